//! Who is on which topic, and what becomes of their gossip.

use std::collections::HashSet;

use drp_core::ObjectId;
use drp_protocol::Verdict;
use libp2p::PeerId;
use libp2p::gossipsub::{self, MessageAcceptance};

use crate::budget::{Rate, cost};
use crate::driver::Driver;
use crate::gossip::{self, MAX_STRIKES};
use crate::{Event, MAX_TOPICS, NetConfig, Ticket};

/// Once all peers' topics add up to this, a peer may have only `FEW_TOPICS`.
const MAX_PEER_TOPICS: usize = 32 * MAX_TOPICS;
const FEW_TOPICS: usize = 1024;
const CHANGES_PER_SECOND: f64 = 4096.0;

/// One peer's part in gossip.
pub(crate) struct Interest {
    pub topics: HashSet<ObjectId>,
    /// How many of them this node has too.
    pub shared: usize,
    changes: Rate,
    bytes: Rate,
}

impl Interest {
    pub fn new(config: &NetConfig) -> Self {
        let changes = Rate::new(CHANGES_PER_SECOND, 4.0 * MAX_TOPICS as f64);
        Self { topics: HashSet::new(), shared: 0, changes, bytes: gossip_rate(config, 1.0) }
    }
}

pub(crate) fn gossip_rate(config: &NetConfig, peers: f64) -> Rate {
    let per_second = f64::from(config.peer_bytes_per_second) / 8.0 * peers;
    Rate::new(per_second, 2.0 * per_second)
}

impl Driver {
    pub fn subscribe(&mut self, object: ObjectId) {
        let mut topics = self.topics.write();
        if topics.len() >= MAX_TOPICS && !topics.contains(&object) {
            return tracing::warn!(%object, "a node joins at most {MAX_TOPICS} topics, so this object gets no gossip");
        }
        if !topics.insert(object) {
            return;
        }
        drop(topics);
        if let Err(error) = self.swarm.behaviour_mut().gossip.subscribe(&gossip::topic(object)) {
            tracing::warn!(%object, %error, "cannot join a topic");
        }
        let sharing = self.links.iter().filter(|(_, link)| link.interest.topics.contains(&object));
        sharing.map(|(id, _)| *id).collect::<Vec<_>>().into_iter().for_each(|id| self.share_topic(id));
    }

    pub fn unsubscribe(&mut self, object: ObjectId) {
        if self.topics.write().remove(&object) {
            self.swarm.behaviour_mut().gossip.unsubscribe(&gossip::topic(object));
            let sharing = self.links.values_mut().filter(|link| link.interest.topics.contains(&object));
            sharing.for_each(|link| link.interest.shared -= 1);
        }
    }

    fn share_topic(&mut self, id: PeerId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.interest.shared += 1;
        if link.interest.shared == 1 {
            self.remember(id);
        }
    }

    pub fn on_gossip(&mut self, event: gossipsub::Event) {
        match event {
            gossipsub::Event::Message { propagation_source: source, message_id, message } => {
                let (ticket, bytes) = (Ticket { message: message_id, source }, message.data);
                if let Some(object) = gossip::object(&message.topic)
                    && let Some(link) = self.links.get_mut(&source)
                    && link.interest.bytes.allows(cost(bytes.len()))
                    && self.gossip_rate.allows(cost(bytes.len()))
                    && let Some(permit) = link.inbox.budget.try_take(bytes.len())
                {
                    (self.sink)(Event::Gossip { peer: link.inbox.peer, object, bytes, ticket, permit });
                } else {
                    self.verdict(&ticket, Verdict::Ignore);
                }
            }
            gossipsub::Event::Subscribed { peer_id, topic, .. } => self.peer_changed(peer_id, &topic, true),
            gossipsub::Event::Unsubscribed { peer_id, topic } => self.peer_changed(peer_id, &topic, false),
            _ => {}
        }
    }

    fn peer_changed(&mut self, id: PeerId, topic: &gossipsub::TopicHash, joined: bool) {
        let (Some(link), Some(object)) = (self.links.get_mut(&id), gossip::object(topic)) else { return };
        let (peer, interest) = (link.inbox.peer, &mut link.interest);
        if !interest.changes.allows(1) {
            return self.misbehaved(id, "it joins and leaves topics too fast");
        }
        let (before, ours) = (interest.topics.len(), self.topics.read().contains(&object));
        if joined == interest.topics.contains(&object) {
            return;
        } else if !joined {
            interest.topics.remove(&object);
            interest.shared -= usize::from(ours);
            self.peer_topics -= 1;
            (self.sink)(Event::Unsubscribed(peer, object));
        } else if before >= MAX_TOPICS {
            return self.misbehaved(id, "it joined too many topics");
        } else if before >= FEW_TOPICS && self.peer_topics >= MAX_PEER_TOPICS {
            tracing::warn!(peer = %id, "hanging up, since this node's peers have too many topics in all");
            return self.hang_up(id);
        } else {
            interest.topics.insert(object);
            self.peer_topics += 1;
            (self.sink)(Event::Subscribed(peer, object));
            if ours {
                self.share_topic(id);
            }
        }
        if before == usize::from(!joined) {
            self.score(id);
        }
    }

    pub fn verdict(&mut self, ticket: &Ticket, verdict: Verdict) {
        let behaviour = self.swarm.behaviour_mut();
        let acceptance = match verdict {
            Verdict::Accept if !behaviour.gate.offline => MessageAcceptance::Accept,
            Verdict::Accept | Verdict::Ignore => MessageAcceptance::Ignore,
            Verdict::Reject => MessageAcceptance::Reject,
        };
        behaviour.gossip.report_message_validation_result(&ticket.message, &ticket.source, acceptance);
        if verdict == Verdict::Reject {
            let strikes = self.strikes.entry(ticket.source).or_default();
            *strikes = strikes.saturating_add(1);
            if *strikes >= MAX_STRIKES && self.links.contains_key(&ticket.source) {
                self.misbehaved(ticket.source, "it keeps gossiping invalid messages");
            }
            self.score(ticket.source);
        }
    }

    /// Halves every peer's strikes.
    pub fn forgive(&mut self) {
        self.strikes.values_mut().for_each(|strikes| *strikes /= 2);
        self.strikes.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.score(id));
        self.strikes.retain(|_, strikes| *strikes > 0);
    }

    pub fn score(&mut self, id: PeerId) {
        let strikes = self.strikes.get(&id).copied().unwrap_or(0);
        // Gossipsub takes quadratic time to graft a peer into many meshes at once. A score just below zero while the
        // peer names its topics leaves that to the next heartbeat, which is linear. Publishing does not wait for it.
        let silent = self.links.get(&id).is_some_and(|link| link.interest.topics.is_empty());
        let deferred = if silent && self.topics.read().len() > FEW_TOPICS { 0.25 } else { 0.0 };
        self.swarm.behaviour_mut().gossip.set_application_score(&id, 0.0 - f64::from(strikes) - deferred);
    }
}
