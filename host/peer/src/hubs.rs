//! Having hubs hold all that a node subscribes to, without being told each time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use drp_core::{BlobId, ObjectId};
use drp_kernel::{Error, Handle};
use drp_net::Multiaddr;
use drp_protocol::Peer;
use futures::{StreamExt, stream};
use n0_future::task::spawn;
use n0_future::time::timeout;
use parking_lot::Mutex;
use tokio::sync::watch;
use web_time::Instant;

use crate::LocalPeer;

/// How often to look whether a hub has come or gone.
const LOOK: Duration = Duration::from_millis(250);
/// When to ask again after a failure, and after a refusal.
const AGAIN: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(300));
const AT_ONCE: usize = 8;

/// The addresses at which a node looks for hubs.
pub struct Hubs {
    peer: LocalPeer,
    tokens: Mutex<BTreeMap<Multiaddr, Arc<Mutex<String>>>>,
    changed: watch::Sender<()>,
}

/// What one hub has answered since it connected. It is asked afresh in each connection, as it may have lost its disk.
#[derive(Default)]
struct Answers {
    held: BTreeMap<ObjectId, BTreeSet<BlobId>>,
    put_off: BTreeMap<ObjectId, Instant>,
}

impl Hubs {
    pub fn new(peer: LocalPeer) -> Self {
        Self { peer, tokens: Mutex::default(), changed: watch::Sender::new(()) }
    }

    /// From now on, asks the node at this address whenever it is connected and is a hub.
    pub fn add(&self, address: Multiaddr, token: String) {
        let mut tokens = self.tokens.lock();
        let shared = tokens.entry(address.clone()).or_insert_with(|| {
            let shared = Arc::<Mutex<String>>::default();
            spawn(attend(self.peer.clone(), address, shared.clone(), self.changed.subscribe()));
            shared
        });
        if !token.is_empty() {
            *shared.lock() = token;
        }
    }

    /// The node may have a new object or blob.
    pub fn look_again(&self) {
        self.changed.send_replace(());
    }
}

async fn attend(peer: LocalPeer, address: Multiaddr, token: Arc<Mutex<String>>, mut changed: watch::Receiver<()>) {
    let mut connection: Option<(Peer, Answers)> = None;
    while let Ok(has_changed) = timeout(LOOK, changed.changed()).await.map_or(Ok(false), |it| it.map(|()| true)) {
        let hub = peer.peer_at(&address).filter(|hub| peer.kernel.is_hub(*hub));
        let is_new = connection.as_ref().map(|(hub, _)| *hub) != hub;
        if is_new {
            connection = hub.map(|hub| (hub, Answers::default()));
        }
        let Some((hub, answers)) = &mut connection else { continue };
        let is_due = answers.put_off.extract_if(.., |_, until| *until <= Instant::now()).count() > 0;
        if is_new || has_changed || is_due {
            let token = token.lock().clone();
            answers.complete(&peer, (*hub, &address), &token).await;
        }
    }
}

impl Answers {
    /// Asks for all that the hub is not known to hold.
    async fn complete(&mut self, peer: &LocalPeer, (hub, address): (Peer, &Multiaddr), token: &str) {
        let mut earlier = std::mem::take(&mut self.held);
        let mut asks = Vec::new();
        for object in peer.kernel.subscriptions().into_iter().filter(|it| !self.put_off.contains_key(&it.id())) {
            let held = earlier.remove(&object.id());
            asks.push(async move { (object.id(), hold(peer, hub, &object, held, token).await) });
        }
        let mut answers = stream::iter(asks).buffer_unordered(AT_ONCE);
        while let Some((object, answer)) = answers.next().await {
            let wait = match answer {
                Ok(blobs) => {
                    self.held.insert(object, blobs);
                    continue;
                }
                Err(Error::Forbidden(why)) => {
                    tracing::warn!("{address} does not hold object {object}: {why}");
                    AGAIN.1
                }
                Err(_) => AGAIN.0,
            };
            self.put_off.insert(object, Instant::now() + wait);
        }
    }
}

/// `held` is the blobs that the hub has, if it has the object. Returns those that it has afterwards.
async fn hold(
    peer: &LocalPeer,
    hub: Peer,
    object: &Handle,
    held: Option<BTreeSet<BlobId>>,
    token: &str,
) -> Result<BTreeSet<BlobId>, Error> {
    let whole: BTreeSet<_> = object.blobs().into_iter().filter(|it| it.stored == it.size).map(|it| it.blob).collect();
    let Some(held) = held else { return peer.kernel.hold_at(hub, object, token).await.map(|_| whole) };
    for blob in whole.difference(&held) {
        peer.kernel.hold_blob_at(hub, (object.id(), *blob), token).await?;
    }
    Ok(whole)
}
