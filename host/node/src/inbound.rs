//! Hands each event of the network to the object or the fetch that it concerns. Nothing here blocks.

use std::sync::{Arc, Weak};
use std::time::Duration;

use drp_core::ObjectId;
use drp_core::codec::DecodeError;
use drp_protocol::{Cost, Frame, Input, Message, Peer, Verdict};

use crate::handle::expired_replies;
use crate::metrics::count;
use crate::net::{Event, Events, Permit, peer_id};
use crate::objects::{Job, Slot};
use crate::shared::Shared;
use crate::{Multiaddr, disk};

/// The peers' addresses that are kept for the next start.
const MAX_REMEMBERED: usize = 64;
const TIDY_EVERY: Duration = Duration::from_secs(60);

pub async fn run(node: Weak<Shared>, mut events: Events, mut remembered: Vec<Multiaddr>) {
    let mut tidying = tokio::time::interval_at(tokio::time::Instant::now() + TIDY_EVERY, TIDY_EVERY);
    loop {
        let event = tokio::select! {
            Some(event) = events.recv() => Some(event),
            _ = tidying.tick() => None,
        };
        let Some(shared) = node.upgrade() else { return };
        match event {
            Some(Event::Remember(address)) => remember(&shared, &mut remembered, address),
            Some(event) => dispatch(&shared, event),
            None => tidy(&shared),
        }
    }
}

fn subscribed(shared: &Shared, object: ObjectId) -> Option<Arc<Slot>> {
    shared.objects.get(object).filter(|slot| slot.is_subscribed())
}

fn tell(shared: &Arc<Shared>, object: ObjectId, input: Input) {
    if let Some(slot) = subscribed(shared, object) {
        slot.post(shared, Job::Input(input, None));
    }
}

fn dispatch(shared: &Arc<Shared>, event: Event) {
    match event {
        Event::Connected(peer) => {
            tracing::debug!(peer = ?peer_id(peer), "connected");
            shared.fetches.connected();
        }
        Event::Disconnected(peer) => {
            tracing::debug!(peer = ?peer_id(peer), "disconnected");
            let mut left = Vec::new();
            shared.topics.write().retain(|object, peers| {
                left.extend(peers.extract_if(.., |found| *found == peer).map(|_| *object));
                !peers.is_empty()
            });
            left.into_iter().for_each(|object| tell(shared, object, Input::Left(peer)));
        }
        Event::Subscribed(peer, object) => {
            let mut topics = shared.topics.write();
            let peers = topics.entry(object).or_insert_with(|| Vec::with_capacity(1));
            if !peers.contains(&peer) {
                peers.push(peer);
            }
            drop(topics);
            tell(shared, object, Input::Joined(peer));
        }
        Event::Unsubscribed(peer, object) => {
            if let std::collections::hash_map::Entry::Occupied(mut topic) = shared.topics.write().entry(object) {
                topic.get_mut().retain(|found| *found != peer);
                if topic.get().is_empty() {
                    topic.remove();
                }
            }
            tell(shared, object, Input::Left(peer));
        }
        Event::Gossip { peer, object, bytes, ticket, permit } => match subscribed(shared, object) {
            Some(slot) => {
                shared.charge(peer, Cost::bytes(bytes.len() as u64));
                slot.post(shared, Job::Gossip { peer, bytes, ticket, permit });
            }
            None => shared.net.verdict(ticket, Verdict::Ignore),
        },
        Event::Message { peer, bytes, permit } => on_frame(shared, peer, &bytes, permit),
        Event::Provider { key, peer } => shared.fetches.provider(key, peer),
        Event::Misbehaved(peer, reason) => {
            tracing::warn!(peer = ?peer_id(peer), reason, "banned a peer that broke the framing");
            count(&shared.counters.bans, 1);
        }
        Event::Remember(_) => {}
    }
}

fn on_frame(shared: &Arc<Shared>, peer: Peer, bytes: &[u8], permit: Permit) {
    count(&shared.counters.sync_received, bytes.len() as u64);
    shared.charge(peer, Cost::bytes(bytes.len() as u64));
    match Frame::decode(bytes) {
        Ok(Frame::Object(object, message)) => match subscribed(shared, object) {
            Some(slot) => slot.post(shared, Job::Input(Input::Message(peer, message), Some(permit))),
            None if message.is_request() => shared.send(peer, &Frame::Object(object, Message::Absent)),
            None => {}
        },
        Ok(Frame::Get { blob, offset }) => shared.serve(peer, blob, offset, permit),
        Ok(Frame::Part { blob, total, offset, data }) => shared.fetches.part(blob, peer, (total, offset, data), permit),
        // A later release may speak a later version.
        Err(DecodeError::Version { .. }) => {}
        Err(error) => shared.ban(peer, &error.to_string()),
    }
}

fn remember(shared: &Arc<Shared>, remembered: &mut Vec<Multiaddr>, address: Multiaddr) {
    if !remembered.contains(&address) {
        remembered.truncate(MAX_REMEMBERED - 1);
        remembered.insert(0, address);
        save(shared, disk::addresses("peers", remembered));
    }
}

fn tidy(shared: &Arc<Shared>) {
    shared.budgets.lock().tidy(shared.clock.now());
    shared.fetches.tidy();
    save(shared, expired_replies());
}

fn save(shared: &Arc<Shared>, op: crate::store::Op) {
    let node = shared.clone();
    // A store that fails says so at the next write, and in its health.
    shared.pool.spawn(move || drop(node.disk.commit(vec![op], false)));
}
