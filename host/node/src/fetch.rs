//! Getting a genesis or a blueprint from peers, and giving them.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use drp_core::codec::{Bytes, Wire};
use drp_core::{BlueprintId, Genesis, ObjectId};
use drp_protocol::{Blob, Cost, Fetch, Object, Peer, Step};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::Error;
use crate::net::Permit;
use crate::objects::Around;
use crate::shared::Shared;
use crate::view::TaskKind;

/// A fetch fails when it has got no further for this long.
const PATIENCE_MS: u64 = 12_000;
const POLL: Duration = Duration::from_millis(250);
/// How often the providers are looked up again.
const SEARCH_MS: u64 = 3000;

enum News {
    Connected,
    Provider(Peer),
    /// The fields of a `Part`.
    Part(Peer, (u64, u64, Bytes), Permit),
}

#[derive(Default)]
pub struct Fetches {
    listening: Mutex<BTreeMap<[u8; 32], mpsc::UnboundedSender<News>>>,
    /// One fetch at a time for each blob.
    turns: Mutex<BTreeMap<Blob, Weak<tokio::sync::Mutex<()>>>>,
    /// The blueprint last asked for, since its parts are asked for one after another.
    served: Mutex<Option<(BlueprintId, Bytes)>>,
}

impl Fetches {
    fn tell(&self, key: [u8; 32], news: News) {
        if let Some(fetch) = self.listening.lock().get(&key) {
            let _ = fetch.send(news);
        }
    }

    pub fn connected(&self) {
        self.listening.lock().retain(|_, fetch| fetch.send(News::Connected).is_ok());
    }

    pub fn provider(&self, key: [u8; 32], peer: Peer) {
        self.tell(key, News::Provider(peer));
    }

    pub fn part(&self, blob: Blob, peer: Peer, fields: (u64, u64, Bytes), permit: Permit) {
        self.tell(blob.key(), News::Part(peer, fields, permit));
    }

    pub fn tidy(&self) {
        self.served.lock().take();
        self.listening.lock().retain(|_, fetch| !fetch.is_closed());
        self.turns.lock().retain(|_, turn| turn.strong_count() > 0);
    }

    /// Waits until nobody else is fetching the blob.
    pub async fn turn(&self, blob: Blob) -> tokio::sync::OwnedMutexGuard<()> {
        let turn = {
            let mut turns = self.turns.lock();
            let turn = turns.get(&blob).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(blob, Arc::downgrade(&turn));
            turn
        };
        turn.lock_owned().await
    }
}

impl Shared {
    /// The caller holds the blob's turn.
    pub async fn fetch_genesis(&self, object: ObjectId) -> Result<Genesis, Error> {
        let bytes = self.fetch(Blob::Genesis(object), Some(object)).await?;
        Ok(Genesis::from_bytes(&bytes)?)
    }

    /// Makes sure that a component is stored, asking the peers of `object` first. Unless an object names it, it must be
    /// a valid blueprint.
    pub async fn fetch_blueprint(self: &Arc<Self>, id: BlueprintId, object: Option<ObjectId>) -> Result<(), Error> {
        self.library.allow(id)?;
        let _turn = self.fetches.turn(Blob::Blueprint(id)).await;
        if self.library.holds(id) {
            return Ok(());
        }
        let component = self.fetch(Blob::Blueprint(id), object).await?;
        let held = object.and_then(|object| self.objects.get(object)).is_some();
        self.blocking(move |shared| {
            if !held {
                shared.compile(id, || Ok(component.clone()))?;
            }
            shared.keep(&component).map(drop)
        })
        .await
    }

    async fn fetch(&self, blob: Blob, object: Option<ObjectId>) -> Result<Bytes, Error> {
        let (sender, mut news) = mpsc::unbounded_channel();
        self.fetches.listening.lock().insert(blob.key(), sender);
        let task = self.progress.begin(TaskKind::Sync, drp_core::hex(&blob.key()), None);
        let (mut fetch, mut providers, mut furthest) = (Fetch::new(blob), Vec::new(), 0);
        let (mut give_up, mut search_at) = (self.clock.now() + PATIENCE_MS, self.clock.now() + POLL.as_millis() as u64);
        let mut steps = Vec::new();
        while self.clock.now() < give_up && !self.is_stopping() {
            let now = self.clock.now();
            let mut peers = object.map(|object| self.peers_of(object)).unwrap_or_default();
            peers.extend(providers.iter().copied().chain(self.net.peers().into_iter().map(|info| info.peer)));
            steps.extend(fetch.poll(&peers, now));
            for step in steps.drain(..) {
                match step {
                    Step::Send(peer, frame) => self.send(peer, &frame),
                    Step::Blame(peer) => self.ban(peer, "it sent bytes that their hash does not name"),
                    Step::Done(bytes) => return Ok(bytes),
                }
            }
            match fetch.progress() {
                Some((done, total)) if done > furthest => {
                    task.set(done as u64, Some(total as u64));
                    (furthest, give_up) = (done, now + PATIENCE_MS);
                }
                None if now >= search_at => {
                    self.net.find_providers(blob.key());
                    search_at = now + SEARCH_MS;
                }
                _ => {}
            }
            match tokio::time::timeout(POLL, news.recv()).await {
                Ok(Some(News::Part(peer, (total, offset, data), _permit))) => {
                    steps = fetch.receive(peer, total, offset, &data, self.clock.now());
                }
                Ok(Some(News::Provider(peer))) if !providers.contains(&peer) => providers.push(peer),
                Ok(None) => break,
                _ => {}
            }
        }
        let what = match blob {
            Blob::Genesis(object) => format!("object {object}"),
            Blob::Blueprint(blueprint) => format!("blueprint {blueprint}"),
        };
        Err(Error::Unavailable(match self.net.peers().is_empty() {
            true => format!("cannot fetch {what}: no peer is connected; give a ticket, or run the node with --peer"),
            false => format!("no peer has {what}; check the id, and that a node that holds it is reachable"),
        }))
    }

    /// Answers a peer's `Get`, if this node holds the blob.
    pub fn serve(self: &Arc<Self>, peer: Peer, blob: Blob, offset: u64, permit: Permit) {
        let held = match blob {
            Blob::Genesis(object) => self.objects.get(object).is_some_and(|slot| slot.is_subscribed()),
            Blob::Blueprint(blueprint) => self.library.holds(blueprint),
        };
        if !held {
            return;
        }
        let shared = self.clone();
        self.pool.spawn(move || {
            let _permit = permit;
            if shared.allows(peer)
                && let Ok(bytes) = shared.blob(blob, peer)
                && let Some(part) = blob.part(&bytes, offset)
            {
                shared.charge(peer, Cost::bytes(bytes.len().min(1 << 20) as u64));
                shared.send(peer, &part);
            }
        });
    }

    fn blob(&self, blob: Blob, peer: Peer) -> Result<Bytes, Error> {
        let id = match blob {
            Blob::Genesis(object) => return Ok(Object::stored_genesis(&Around::new(self, object))?.to_bytes().into()),
            Blob::Blueprint(id) => id,
        };
        let mut served = self.fetches.served.lock();
        if let Some((_, component)) = served.as_ref().filter(|(last, _)| *last == id) {
            return Ok(component.clone());
        }
        let component = self.component(id)?;
        self.charge(peer, Cost::bytes(component.len() as u64));
        *served = Some((id, component.clone()));
        Ok(component)
    }
}
