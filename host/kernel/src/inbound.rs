//! Hands each event of the network, and each timer, to the part that it concerns. Nothing here blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use drp_core::codec::DecodeError;
use drp_protocol::{BlobMessage, Cost, Definition, Frame, Gossip, Input, Message, Peer, Verdict};

use crate::handle::expired_replies;
use crate::metrics::count;
use crate::objects::{Job, Slot};
use crate::platform::{Event, Permit};
use crate::{Kernel, ObjectId};

/// How often what has expired is cleared away.
const TIDY_MS: u64 = 60_000;

impl Kernel {
    /// Does all that is due, and asks for the next tick.
    pub fn tick(&self) {
        let (parts, now) = (&self.0, self.0.system.now());
        if parts.objects.is_stopping() {
            return;
        }
        parts.objects.tick();
        parts.fetches.poll();
        parts.blobs.tick(&parts.objects);
        parts.asks.poll();
        self.tick_hub();
        if parts.tidied_at.fetch_update(Relaxed, Relaxed, |at| (now >= at + TIDY_MS).then_some(now)).is_ok() {
            parts.peers.tidy();
            parts.fetches.tidy();
            let (disk, expired) = (parts.disk.clone(), expired_replies(parts.system.wall()));
            // A store that fails says so at the next write, and in its health.
            parts.system.spawn(Box::new(move || drop(disk.commit(vec![expired], false))));
        }
        parts.system.wake_at(parts.tidied_at.load(Relaxed) + TIDY_MS);
    }

    /// Takes what the network reports.
    pub fn receive(&self, event: Event) {
        let parts = &self.0;
        match event {
            _ if parts.objects.is_stopping() => {}
            Event::Connected(peer) => {
                self.greet_as_hub(peer);
                parts.fetches.poll();
            }
            Event::Disconnected(peer) => {
                parts.hub.on_disconnected(peer);
                parts.peers.left(peer, ..).into_iter().for_each(|object| self.tell(object, Input::Left(peer)));
            }
            Event::Subscribed(peer, object) => {
                parts.peers.joined(peer, object);
                if self.may_be_stowed(object) {
                    self.want(object, None)
                } else {
                    self.tell(object, Input::Joined(peer))
                }
            }
            Event::Unsubscribed(peer, object) => {
                parts.peers.left(peer, object..=object);
                self.tell(object, Input::Left(peer));
            }
            Event::Gossip { peer, object, bytes, judge, permit } => {
                match self.subscribed(object).filter(|_| !self.declines(object, &bytes)) {
                    Some(slot) => {
                        parts.peers.charge(peer, Cost::bytes(bytes.len() as u64));
                        parts.objects.post(&slot, Job::Gossip { peer, bytes, judge, permit });
                    }
                    None => judge(Verdict::Ignore),
                }
            }
            Event::Message { peer, bytes, permit } => self.on_frame(peer, &bytes, permit),
            Event::Provider { key, peer } => parts.fetches.on_provider(key, peer),
            Event::Banned => count(&parts.counters.bans, 1),
        }
    }

    fn subscribed(&self, object: ObjectId) -> Option<Arc<Slot>> {
        self.0.objects.registry().get(object).filter(|slot| slot.is_subscribed())
    }

    /// A hub takes no vertices for an object that is full.
    fn declines(&self, object: ObjectId, gossip: &[u8]) -> bool {
        self.0.hub.is_full(object) && matches!(Gossip::decode(gossip), Ok(Gossip::Vertices(_)))
    }

    fn tell(&self, object: ObjectId, input: Input) {
        if let Some(slot) = self.subscribed(object) {
            self.0.objects.post(&slot, Job::Input(input, None));
        }
    }

    fn offers(&self, definition: Definition) -> bool {
        match definition {
            Definition::Genesis(object) => self.subscribed(object).is_some(),
            Definition::Blueprint(blueprint) => self.0.blueprints.holds(blueprint),
        }
    }

    fn on_frame(&self, peer: Peer, bytes: &[u8], permit: Permit) {
        let parts = &self.0;
        count(&parts.counters.sync_received, bytes.len() as u64);
        let frame = match Frame::decode(bytes) {
            Ok(Frame::Blob { object, blob, item, message }) if message != BlobMessage::Get => {
                // What this node asked for is not the peer's to pay for.
                let was_asked_for = parts.blobs.transfers.receive(peer, (object, blob, item), message);
                return parts.peers.charge(peer, Cost::bytes(if was_asked_for { 0 } else { bytes.len() as u64 }));
            }
            frame => frame,
        };
        parts.peers.charge(peer, Cost::bytes(bytes.len() as u64));
        match frame {
            Ok(
                frame @ (Frame::Object(object, _)
                | Frame::Blob { object, .. }
                | Frame::Get { definition: Definition::Genesis(object), .. }),
            ) if self.may_be_stowed(object) => self.want(object, Some((peer, frame, permit))),
            Ok(frame) => self.dispatch(peer, frame, permit),
            // A later release may speak a later version.
            Err(DecodeError::Version { .. }) => {}
            Err(error) => parts.peers.ban(peer, &error.to_string()),
        }
    }

    pub(crate) fn dispatch(&self, peer: Peer, frame: Frame, permit: Permit) {
        let parts = &self.0;
        match frame {
            Frame::Object(object, message) if message.brings_data() && parts.hub.is_full(object) => {}
            Frame::Object(object, message) => match self.subscribed(object) {
                Some(slot) => parts.objects.post(&slot, Job::Input(Input::Message(peer, message), Some(permit))),
                None if message.is_request() => parts.peers.send(peer, &Frame::Object(object, Message::Absent)),
                None => {}
            },
            Frame::Get { definition, offset } if self.offers(definition) => {
                parts.fetches.serve(peer, definition, offset, permit)
            }
            Frame::Get { .. } => {}
            Frame::Part { definition, total, offset, data } => {
                parts.fetches.on_part(peer, definition, total, offset, &data)
            }
            Frame::Blob { object, blob, item, .. } => match self.subscribed(object) {
                Some(_) => parts.blobs.serve(peer, (object, blob, item), permit),
                None => parts.peers.send(peer, &Frame::Blob { object, blob, item, message: BlobMessage::Lacks }),
            },
            Frame::Hub(message) => self.on_hub_message(peer, message),
        }
    }
}
