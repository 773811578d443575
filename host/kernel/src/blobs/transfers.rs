//! Asking an object's peers for the items of blobs. Nothing here blocks.
//!
//! An item is asked of one peer at a time, first of the one that last gave a piece of the blob. It goes on to the next
//! when that one lacks it, lies or is silent, and an earlier one's answer still counts.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::BlobId;
use drp_protocol::{BlobMessage, Frame, Item, Outline, Peer};
use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::peers::Peers;
use crate::platform::System;
use crate::{Error, ObjectId};

const POLL_MS: u64 = 250;
/// When nothing of a blob has come for this long, a further peer is asked,
const SLOW_MS: u64 = 2000;
/// for this long, a silent peer is asked again,
const LOST_MS: u64 = 20_000;
/// and for this long, the request fails.
const PATIENCE_MS: u64 = 65_000;
/// How long other peers are looked for when none at hand has an item.
const SEARCH_MS: u64 = 3000;

pub type Answer = oneshot::Receiver<Result<BlobMessage, Error>>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asked {
    /// It has not answered yet.
    At(u64),
    Busy,
    Lacks,
}

struct Request {
    since: u64,
    asked: BTreeMap<Peer, Asked>,
    waiting: Vec<oneshot::Sender<Result<BlobMessage, Error>>>,
}

#[derive(Default)]
struct Transfer {
    /// What its pieces are checked against.
    outline: Option<Arc<Outline>>,
    requests: BTreeMap<Item, Request>,
    /// Who last gave an item, and when.
    last: Option<(Peer, u64)>,
}

pub struct Transfers {
    system: Arc<dyn System>,
    peers: Arc<Peers>,
    /// None once the node is stopping.
    all: Mutex<Option<BTreeMap<(ObjectId, BlobId), Transfer>>>,
}

impl Transfers {
    pub fn new(system: Arc<dyn System>, peers: Arc<Peers>) -> Self {
        Self { system, peers, all: Mutex::new(Some(BTreeMap::new())) }
    }

    /// Fetches a blob's outline, or given that, one of its pieces. The answer has been checked.
    pub fn fetch(&self, object: ObjectId, blob: BlobId, piece: Option<(&Arc<Outline>, u32)>) -> Answer {
        let (sender, answer) = oneshot::channel();
        if let Some(all) = &mut *self.all.lock() {
            let (transfer, since) = (all.entry((object, blob)).or_default(), self.system.now());
            transfer.outline = transfer.outline.take().or(piece.map(|(outline, _)| outline.clone()));
            let request = transfer.requests.entry(piece.map(|(_, index)| index));
            request
                .or_insert_with(|| Request { since, asked: BTreeMap::new(), waiting: Vec::new() })
                .waiting
                .push(sender);
            self.advance((object, blob), transfer, false);
        }
        answer
    }

    /// Takes a peer's answer. False unless it is an item that was asked for.
    pub fn receive(&self, peer: Peer, (object, blob, item): (ObjectId, BlobId, Item), message: BlobMessage) -> bool {
        let mut all = self.all.lock();
        let Some(transfer) = all.as_mut().and_then(|all| all.get_mut(&(object, blob))) else { return false };
        let Some(asked) = transfer.requests.get_mut(&item).and_then(|it| it.asked.get_mut(&peer)) else { return false };
        let is_sound = match (&message, item.zip(transfer.outline.as_ref())) {
            (BlobMessage::Outline(outline, last), None) => Some(outline.describes(blob, last)),
            (BlobMessage::Piece(piece), Some((index, outline))) => Some(outline.has_piece(index as usize, piece)),
            _ => None,
        };
        *asked = if message == BlobMessage::Busy { Asked::Busy } else { Asked::Lacks };
        match is_sound {
            Some(true) => {
                transfer.last = Some((peer, self.system.now()));
                let waiting = transfer.requests.remove(&item).into_iter().flat_map(|request| request.waiting);
                waiting.for_each(|sender| drop(sender.send(Ok(message.clone()))));
            }
            Some(false) => self.peers.ban(peer, "it sent a part of a blob that the blob's hash does not name"),
            None => {}
        }
        self.advance((object, blob), transfer, false);
        is_sound == Some(true)
    }

    /// Asks whoever is due to be asked, and forgets what nobody waits for.
    pub fn poll(&self) {
        let now = self.system.now();
        self.all.lock().iter_mut().for_each(|all| {
            all.retain(|name, transfer| {
                self.advance(*name, transfer, true);
                !transfer.requests.is_empty() || transfer.last.is_some_and(|(_, at)| now < at + PATIENCE_MS)
            });
        });
    }

    fn advance(&self, (object, blob): (ObjectId, BlobId), transfer: &mut Transfer, is_tick: bool) {
        let (now, mut peers) = (self.system.now(), self.peers.of(object));
        peers.sort_by_key(|peer| transfer.last.is_none_or(|(last, _)| last != *peer));
        transfer.requests.retain(|item, request| {
            request.waiting.retain(|sender| !sender.is_canceled());
            let progressed = transfer.last.map_or(0, |(_, at)| at).max(request.since);
            request.asked.retain(|peer, asked| match *asked {
                Asked::At(at) => peers.contains(peer) && now < at.max(progressed) + LOST_MS,
                Asked::Busy => !is_tick,
                Asked::Lacks => true,
            });
            let is_awaited = |asked: &Asked| matches!(*asked, Asked::At(at) if now < at.max(progressed) + SLOW_MS);
            let next = peers.iter().find(|peer| !request.asked.contains_key(peer));
            if let Some(peer) = next.filter(|_| !request.asked.values().any(is_awaited) && !request.waiting.is_empty())
            {
                request.asked.insert(*peer, Asked::At(now));
                self.peers.send(*peer, &Frame::Blob { object, blob, item: *item, message: BlobMessage::Get });
            }
            let is_hopeless = request.asked.values().all(|asked| *asked == Asked::Lacks);
            if is_hopeless && is_tick {
                self.peers.network().find_providers(object.0);
            }
            if now >= progressed + if is_hopeless { SEARCH_MS } else { PATIENCE_MS } {
                let error = unavailable(blob, peers.is_empty(), is_hopeless);
                request.waiting.drain(..).for_each(|sender| drop(sender.send(Err(error.clone()))));
            }
            !request.waiting.is_empty()
        });
        if !transfer.requests.is_empty() {
            self.system.wake_at(now + POLL_MS);
        }
    }

    /// Fails all that are under way, and all later ones.
    pub fn stop(&self) {
        let all = self.all.lock().take();
        drop(all);
    }
}

fn unavailable(blob: BlobId, is_alone: bool, have_answered: bool) -> Error {
    match (is_alone, have_answered) {
        (true, _) => Error::Unavailable(format!("this node lacks blob {blob}, and no peer of the object is connected")),
        (_, true) => Error::NotFound(format!("neither this node nor the object's connected peers have blob {blob}")),
        _ => Error::Unavailable(format!("the object's peers have stopped sending blob {blob}; what has come is kept")),
    }
}
