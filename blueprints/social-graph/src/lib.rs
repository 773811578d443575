//! Users and their posts: algorithm 2 of the DRP paper, with the `gmap-gset` blueprint as a field.

use drp_sdk::{GrowMap, GrowSet, Map, Result, State, TwoPhaseSet, blueprint, context, ensure};
use gmap_gset::GMapGSet;
use serde::{Deserialize, Serialize};
use wit::Post;

const MAX_POST_BYTES: usize = 64 << 10;
/// Far more than any id that `add-post` returns.
const MAX_ID_BYTES: usize = 256;

#[derive(State)]
struct SocialGraph {
    users: GrowSet<String>,
    user_timestamps: GMapGSet<String, u64>,
    /// By author, so that no call can reach another author's posts.
    feeds: GrowMap<String, Feed>,
}

#[derive(State)]
struct Feed {
    posts: TwoPhaseSet<String>,
    bodies: Map<String, Body>,
}

#[derive(Serialize, Deserialize)]
struct Body {
    content: String,
    timestamp: u64,
}

#[blueprint]
impl SocialGraph {
    fn add_user(&mut self, timestamp: u64) {
        let user = context::author();
        self.users.insert(&user);
        self.user_timestamps.add(&user, timestamp);
    }

    fn add_post(&mut self, content: String, timestamp: u64) -> Result<String> {
        ensure!(content.len() <= MAX_POST_BYTES, "a post may have {MAX_POST_BYTES} bytes, not {}", content.len());
        let (id, mut feed) = (context::operation(), self.feeds.entry(&context::author()));
        feed.posts.insert(&id);
        feed.bodies.set(&id, Body { content, timestamp });
        Ok(id)
    }

    fn remove_post(&mut self, id: String) -> Result {
        let mut feed = self.feeds.entry(&context::author());
        let own = id.len() <= MAX_ID_BYTES && feed.posts.contains(&id);
        ensure!(own, "you have no post with this id, and only its author can remove a post");
        feed.posts.remove(&id);
        feed.bodies.remove(&id);
        Ok(())
    }

    fn users(&self) -> Vec<String> {
        self.users.items()
    }

    fn users_page(&self, after: Option<String>, limit: u32) -> Vec<String> {
        self.users.page(after.as_ref(), limit)
    }

    fn posts(&self) -> Vec<Post> {
        let mut posts: Vec<_> =
            self.users().into_iter().flat_map(|user| self.posts_page(user, None, u32::MAX)).collect();
        posts.sort_by_key(|post| post.timestamp);
        posts
    }

    fn posts_page(&self, user: String, after: Option<String>, limit: u32) -> Vec<Post> {
        if !context::is_id(&user) || !self.users.contains(&user) {
            return Vec::new();
        }
        let (added, feed) = (self.user_timestamps.get(&user).pop_last(), self.feeds.entry(&user));
        let shown = |id: String| {
            let Body { content, timestamp } = feed.bodies.get(&id).filter(|body| Some(body.timestamp) > added)?;
            Some(Post { id, user: user.clone(), content, timestamp })
        };
        feed.posts.iter_after(after.as_ref()).filter_map(shown).take(limit as usize).collect()
    }
}
