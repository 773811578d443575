//! The object's topic. Nothing is forwarded before it has been admitted.

use std::collections::BTreeSet;

use drp_core::codec::Bytes;
use drp_core::pack;
use drp_core::{Ref, Signed};

use super::{Action, Arrival, NodeView, Object};
use crate::message::{MAX_GOSSIP_BYTES, MAX_GOSSIP_UNPACKED};
use crate::{Gossip, Peer, Verdict};

/// How long a pending vertex waits for gossip to bring its dependencies before its sender is asked for them.
const ASK_MS: u64 = 200;
/// How long its verdict waits. Gossipsub forgets the message soon after.
const HOLD_MS: u64 = 2000;
const MAX_HELD: usize = 1024;
/// A message that must be kept whole is held only while fewer than this are.
const MAX_AHEAD: usize = 128;
/// How long a vertex that came by sync waits for its gossip before the other peers are told of it.
const ANNOUNCE_MS: u64 = 100;
const ANNOUNCE_TO: usize = 8;

const LATER_RELEASE: &str = "a peer speaks of the object in a format that this release cannot read; if this node falls \
    behind the others, upgrade drp";

struct Held {
    ticket: u64,
    peer: Peer,
    tips: Vec<Ref>,
    since: u64,
    asked: bool,
    /// A pack that claims a later epoch, with that epoch. Peers that have reached it would blame a relay for its calls.
    ahead: Option<(u64, Bytes)>,
}

#[derive(Default)]
pub(super) struct Gossiping {
    held: Vec<Held>,
    /// What came by sync and has not been passed on.
    unforwarded: BTreeSet<Ref>,
    announce_at: Option<u64>,
}

impl Gossiping {
    pub fn deadline(&self) -> Option<u64> {
        let due = |held: &Held| held.since + if held.asked { HOLD_MS } else { ASK_MS };
        self.held.iter().map(due).chain(self.announce_at).min()
    }
}

impl Object {
    pub(super) fn on_gossip(&mut self, peer: Peer, bytes: &[u8], ticket: u64, node: &dyn NodeView) {
        let verdict = match Gossip::decode(bytes) {
            Ok(Gossip::Vertices(pack)) => match self.admit(peer, &pack, MAX_GOSSIP_UNPACKED, node) {
                Ok(Arrival { receipt, tips, epoch }) => {
                    let ahead = (epoch > self.replica.trust().epoch).then_some((epoch, pack));
                    if ahead.is_none() && tips.iter().all(|tip| self.replica.has(tip)) {
                        let first = tips.iter().filter(|tip| self.gossip.unforwarded.remove(tip)).count() > 0;
                        Ok(if first || receipt.fresh > 0 { Verdict::Accept } else { Verdict::Ignore })
                    } else if receipt.fresh > 0
                        && self.gossip.held.len() < ahead.as_ref().map_or(MAX_HELD, |_| MAX_AHEAD)
                    {
                        return self.gossip.held.push(Held {
                            ticket,
                            peer,
                            tips,
                            since: self.now,
                            asked: false,
                            ahead,
                        });
                    } else {
                        Ok(Verdict::Ignore)
                    }
                }
                Err(invalid) => Err(invalid.to_string()),
            },
            Ok(Gossip::Certificate(certificate)) => self.on_certificate(peer, *certificate),
            Ok(Gossip::Tick(tick)) => self.on_tick(peer, *tick),
            Ok(Gossip::Wish(wish)) => self.on_wish(peer, &wish),
            Ok(Gossip::Question(question)) => self.on_question(peer, &question),
            Ok(Gossip::Account(account)) => self.on_account(peer, *account),
            Ok(Gossip::Presence(presence)) => self.on_presence(peer, *presence, crate::PRESENCE_MS, node),
            // A later release may speak on the same topic.
            Err(drp_core::codec::DecodeError::Version { .. }) => {
                self.alarm(LATER_RELEASE.into());
                Ok(Verdict::Ignore)
            }
            Err(error) => Err(error.to_string()),
        };
        let verdict = verdict.unwrap_or_else(|reason| {
            self.blame(peer, reason);
            Verdict::Reject
        });
        self.act(Action::Verdict(ticket, verdict));
    }

    /// Publishes this node's own vertices, or announces them if they are too large.
    pub(super) fn publish_vertices(&mut self, vertices: &[Signed], encoded: Option<&[u8]>) {
        let small = vertices.iter().map(|item| item.vertex.size()).sum::<usize>() <= MAX_GOSSIP_UNPACKED;
        let encode = || Gossip::Vertices(encoded.map_or_else(|| pack::encode(vertices).into(), Into::into)).encode();
        match small.then(encode).filter(|bytes| bytes.len() <= MAX_GOSSIP_BYTES) {
            Some(bytes) => self.act(Action::Publish(bytes)),
            None => self.announce(vertices.last().map(|last| last.vertex.reference()), 0),
        }
    }

    /// Tells other peers of vertices that gossip may not bring them.
    pub(super) fn announce(&mut self, tips: impl IntoIterator<Item = Ref>, delay: u64) {
        let room = MAX_HELD.saturating_sub(self.gossip.unforwarded.len());
        self.gossip.unforwarded.extend(tips.into_iter().take(room));
        let at = self.gossip.announce_at.get_or_insert(u64::MAX);
        *at = (*at).min(self.now + delay);
    }

    pub(super) fn announce_later(&mut self, tips: Vec<Ref>) {
        self.announce(tips, ANNOUNCE_MS);
    }

    pub(super) fn greet_some(&mut self, node: &dyn NodeView) {
        let mut peers = node.peers();
        self.rng.shuffle(&mut peers);
        peers.into_iter().take(ANNOUNCE_TO).for_each(|peer| self.hello(peer));
    }

    pub(super) fn poll_gossip(&mut self, node: &dyn NodeView) {
        for mut held in std::mem::take(&mut self.gossip.held) {
            if let Some((_, pack)) = held.ahead.take_if(|(epoch, _)| *epoch <= self.replica.trust().epoch)
                && let Err(invalid) = self.admit(held.peer, &pack, MAX_GOSSIP_UNPACKED, node)
            {
                self.blame(held.peer, invalid);
                self.act(Action::Verdict(held.ticket, Verdict::Reject));
            } else if held.ahead.is_none() && held.tips.iter().all(|tip| self.replica.has(tip)) {
                held.tips.iter().for_each(|tip| _ = self.gossip.unforwarded.remove(tip));
                self.act(Action::Verdict(held.ticket, Verdict::Accept));
            } else if self.now >= held.since + HOLD_MS {
                self.act(Action::Verdict(held.ticket, Verdict::Ignore));
            } else {
                if self.now >= held.since + ASK_MS && !std::mem::replace(&mut held.asked, true) {
                    self.hello(held.peer);
                }
                self.gossip.held.push(held);
            }
        }
        let due = self.gossip.announce_at.take_if(|at| *at <= self.now).is_some();
        if due && !std::mem::take(&mut self.gossip.unforwarded).is_empty() {
            self.greet_some(node);
        }
    }
}
