//! What a node does about a fork of its own chain.

use std::sync::Arc;

use super::{Error, Pinning, Replica, Written};
use crate::exec::{Renumbering, have_steps};
use crate::state::Site;
use crate::state::sequence::Lane;
use crate::{Action, Ref, Vertex};

/// One of this node's own writes that a snapshot passed over, because another vertex by its key took that `seq`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShutOut {
    pub vertex: Arc<Vertex>,
    /// False when the node skipped to a snapshot and cannot tell whether the write is part of it.
    pub certain: bool,
}
crate::wire!(struct ShutOut { vertex, certain });

impl Replica {
    /// For a copy that may lack writes of its own key: gives the elements that it inserts other ids than those had.
    pub fn avoid_forgotten_ids(&mut self, seed: u64) {
        self.machine.lane = Some(Lane::new(self.last_seq() + 1, seed));
    }

    /// This node's writes that snapshots passed over, oldest first.
    pub fn shut_out(&self) -> &[ShutOut] {
        &self.shut_out
    }

    /// Restores or clears that list.
    pub fn set_shut_out(&mut self, writes: Vec<ShutOut>) {
        self.shut_out = writes;
    }

    /// Makes each `chosen` shut-out write again, as a new vertex that touches what the old one did. Those that fail stay
    /// on the list.
    pub fn resend(&mut self, chosen: impl Fn(&ShutOut) -> bool, now: u64) -> Vec<(Ref, Result<Written, Error>)> {
        let (mut results, mut ids) = (Vec::new(), Renumbering::new(Site::new(&self.id(), &self.author().0)));
        for write in std::mem::take(&mut self.shut_out) {
            let (mut action, settled) = (write.vertex.action.clone(), self.settle());
            if write.certain || chosen(&write) {
                action.calls_mut().iter_mut().for_each(|call| call.pins = ids.apply(&call.pins, &self.machine.state));
            }
            let result = chosen(&write).then(|| match action {
                Action::Grant { who, role, .. } => self.grant(who, role, now),
                Action::Revoke { who, role, .. } => self.revoke(who, role, now),
                Action::Leave => Err(Error::Unfit("give the role up again with `revoke`".into())),
                // Its steps name elements by ids that the other branch may have given to others.
                action if action.calls().iter().any(|call| have_steps(&call.pins)) => {
                    Err(Error::Unfit("an undo or a redo cannot be repeated; make its edit anew".into()))
                }
                action => settled.map_err(Error::from).and_then(|()| self.write_with(action, Pinning::Repeated, now)),
            });
            let vertex = write.vertex.reference();
            self.shut_out.extend(result.as_ref().is_none_or(Result::is_err).then_some(write));
            results.extend(result.map(|result| (vertex, result)));
        }
        results
    }
}
