//! What a new epoch does to the vertices that a replica held. Each is settled, kept for later, or void for good.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::fold::forbidden;
use super::post::Mailbag;
use super::{Effect, Notice, Replica, ShutOut};
use crate::order::Order;
use crate::program::{Failure, Program};
use crate::snapshot::Ledger;
use crate::{Certificate, Snapshot, Trust, Vertex};

/// The certificates kept in memory besides those that changed the keepers.
const RECENT_CERTIFICATES: usize = 8;

/// One of this node's own writes that left the graph without a place in a log that this node computed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ended {
    pub vertex: Arc<Vertex>,
    pub how: Ending,
    /// Whether watchers last heard that it was void.
    pub was_void: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It is final, applied or void, in a snapshot that this node skipped to.
    Skipped,
    /// See [`ShutOut`].
    ShutOut { certain: bool },
    /// A final revocation made it void, and nothing builds on it.
    Revoked(Failure),
}

impl Replica {
    /// What has ended since the last call.
    pub fn take_ended(&mut self) -> Vec<Ended> {
        std::mem::take(&mut self.ended)
    }

    /// Starts a new epoch, whose state is already in place. `included` marks the held vertices that are known to be
    /// final, and `exact` says that no others are.
    pub(super) fn enter(
        &mut self,
        (snapshot, ledger, program): (Snapshot, Ledger, Arc<dyn Program>),
        trust: Trust,
        certificates: &[Certificate],
        included: &[bool],
        exact: bool,
    ) {
        // A transcript holds what the guest used, and how it ended under the limits of its time.
        let runs_alike = (program.id(), trust.terms) == (self.program().id(), self.trust.terms);
        self.machine.follow(&trust);
        (self.trust, self.mailbag) = (trust, Mailbag::new(&self.machine.state, &snapshot));
        (self.snapshot, self.ledger, self.machine.program) = (snapshot, ledger, program);
        self.extend_chain(certificates);

        let (graph, effects) = (std::mem::take(&mut self.graph), std::mem::take(&mut self.effects));
        self.access_version += u64::from(!exact || !graph.governing.is_empty());
        let void = self.set_aside(&graph);
        let (author, shut_out, mut passed_over) = (self.author(), self.shut_out.len(), BTreeSet::new());
        for (slot, (vertex, effect)) in graph.vertices().zip(effects.into_items()).enumerate() {
            let how = if void[slot] {
                Ending::Revoked(forbidden(vertex))
            } else if !self.ledger.settles(&vertex.reference()) {
                let transcript = effect.transcript.filter(|_| runs_alike);
                self.effects.push(Effect { transcript, reported: effect.reported, ..Effect::default() });
                self.graph.push(graph.signed(slot as u32), self.rank(&vertex.action));
                continue;
            } else if !included[slot] {
                Ending::ShutOut { certain: exact || self.ledger.shuts_out(&vertex.reference()) }
            } else if exact {
                continue;
            } else {
                Ending::Skipped
            };
            if vertex.action.is_automatic() {
                continue;
            }
            if vertex.author == author {
                if let Ending::ShutOut { certain } = how {
                    self.shut_out.push(ShutOut { vertex: vertex.clone(), certain });
                }
                let was_void = effect.reported.is_some_and(|outcome| outcome.failure.is_some());
                self.ended.push(Ended { vertex: vertex.clone(), how, was_void });
            } else if how == (Ending::ShutOut { certain: true }) && passed_over.insert(vertex.author) {
                self.notify(Notice::PassedOver(vertex.reference()));
            }
        }
        if self.shut_out.len() > shut_out {
            self.notify(Notice::ShutOut(self.shut_out.len() - shut_out));
        }

        self.access = self.ledger.access.resolve(&self.graph, |_| true);
        (self.order, self.done, self.floor, self.handed_out) = (Order::default(), 0, 0, 0);
        (self.access_changed, self.urgent) = (false, false);
        self.touched.clear();
        self.wanted.clear();
        self.retry_pending();
    }

    fn extend_chain(&mut self, certificates: &[Certificate]) {
        self.chain.extend_from_slice(certificates);
        let (mut keepers, mut age) = (self.genesis().keepers.clone(), self.chain.len());
        self.chain.retain(|Certificate { statement, .. }| {
            age -= 1;
            std::mem::replace(&mut keepers, statement.keepers.clone()) != keepers || age < RECENT_CERTIFICATES
        });
    }
}
