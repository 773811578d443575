//! What a query read, so that it runs again only when that has changed.
//!
//! A guest is deterministic, so its value follows from the host's replies. The requests that name a changed cell are
//! served again, without the guest. If each gets its old reply, the value stands.

use std::collections::{BTreeMap, BTreeSet};

use super::{Context, Mode, Session};
use crate::codec::Wire;
use crate::program::{Abort, Reply, Request};
use crate::state::{State, Touched};
use crate::{Domain, Key};

/// A query whose requests take more memory than this runs again after every change.
const MAX_BYTES: usize = 24 << 20;
/// What keeping a request takes, besides its key and its text.
const READ_BYTES: usize = 200;

struct Read {
    request: Request,
    /// Of the reply. None if serving it again would not tell.
    digest: Option<[u8; 32]>,
}

#[derive(Default)]
pub(crate) struct Reads {
    /// By the cell that each is about, with those beneath it. Roles are under the empty key, which every change touches.
    by_key: BTreeMap<Key, Vec<Read>>,
    bytes: usize,
    /// The keys of those that have to be served again. None stands for all.
    suspects: Option<BTreeSet<Key>>,
}

fn digest(reply: &Reply) -> [u8; 32] {
    Domain::Digest.hash(&reply.to_bytes())
}

fn text_of(request: &Request) -> &str {
    use Request::*;
    match request {
        HasRole(text) | Position(_, text) | ListFind(_, text) | TreePlace(_, text) | TextSeed(_, text) => text,
        Scan { after: Some(text), .. } => text,
        _ => "",
    }
}

impl Reads {
    pub fn add(&mut self, request: Request, reply: &Result<Reply, Abort>) {
        let is_role = matches!(request, Request::HasRole(_));
        let Some(key) = request.key().cloned().or(is_role.then(Key::default)) else { return };
        if matches!(request, Request::TextAnswer(_)) {
            return;
        }
        self.bytes = self.bytes.saturating_add(READ_BYTES + 2 * key.as_bytes().len() + text_of(&request).len());
        if self.bytes > MAX_BYTES {
            self.by_key.clear();
        } else {
            let digest = reply.as_ref().ok().filter(|_| !matches!(request, Request::TextSeed(..))).map(digest);
            self.by_key.entry(key).or_default().push(Read { request, digest });
        }
    }

    /// Says that the state is still the one that was read.
    pub fn trust(&mut self) {
        self.suspects = Some(BTreeSet::new());
    }

    pub fn note(&mut self, touched: &Touched) {
        let Some((suspects, touched)) = self.suspects.as_mut().zip(touched.0.as_ref()) else {
            return self.suspects = None;
        };
        if self.by_key.len() <= touched.len() {
            let is_touched = |key: &&Key| touched.range(*key..).next().is_some_and(|next| next.is_within(key));
            suspects.extend(self.by_key.keys().filter(is_touched).cloned());
        } else {
            suspects.extend(touched.iter().flat_map(Key::prefixes).filter(|key| self.by_key.contains_key(key)));
        }
        suspects.insert(Key::default());
    }

    /// Whether the query would get the same replies now. False too if finding out takes more than `fuel`.
    pub fn hold(&mut self, context: &Context<'_>, state: &mut State, mut fuel: u64) -> bool {
        let mut session = Session::new(context, state, Mode::Read { noted: false });
        let is_same = |read: &Read| {
            read.digest.is_some_and(|old| session.serve(&read.request, &mut fuel).is_ok_and(|new| digest(&new) == old))
        };
        self.bytes <= MAX_BYTES
            && match self.suspects.replace(BTreeSet::new()) {
                Some(keys) => keys.iter().filter_map(|key| self.by_key.get(key)).flatten().all(is_same),
                None => self.by_key.values().flatten().all(is_same),
            }
    }
}
