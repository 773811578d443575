//! Copies that may lack what this node's own key did.
//!
//! A key that has forgotten a vertex forks its chain with the next one, and a keeper that has forgotten a certificate
//! signs a rival. So such a copy signs nothing by itself until a peer has shown it what it missed. That peer may be
//! behind too. Other keepers then remember, but a sole keeper has only its operator to go by, and waits for that.

use super::Object;

/// What a copy may have missed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Doubt {
    /// It came from a backup, a bundle or a peer, and has not been reconciled since.
    pub unreconciled: bool,
    /// This node's key may have been at work in the object since the copy was made.
    pub restored: bool,
}

impl Object {
    pub fn doubt(&self) -> Doubt {
        self.doubt
    }

    pub fn set_doubt(&mut self, doubt: Doubt) {
        self.doubt = doubt;
        if doubt.restored {
            self.replica.avoid_forgotten_ids(self.rng.next_u64());
        }
    }

    pub(super) fn may_deliver(&self) -> bool {
        !(self.doubt.restored && self.doubt.unreconciled)
    }

    pub(super) fn may_vote(&self) -> bool {
        self.may_deliver() && !self.waits_for_operator()
    }

    fn waits_for_operator(&self) -> bool {
        self.doubt.restored && self.replica.trust().keepers == [self.replica.author()]
    }

    /// The operator has asked for a snapshot, and so vouches for this copy.
    pub(super) fn lift_doubt(&mut self) {
        self.doubt = Doubt { unreconciled: false, restored: self.doubt.restored && !self.finality.is_keeper() };
    }

    /// Why this keeper leaves vertices waiting.
    pub(super) fn waits_for(&self) -> Option<&'static str> {
        if self.replica.held_count() == 0 || !self.finality.is_keeper() {
            None
        } else if self.waits_for_operator() {
            Some(
                "this copy was restored, so its sole keeper certifies nothing by itself; sync with every peer that may \
                 be ahead, and then run `drp snapshot`",
            )
        } else {
            self.doubt.unreconciled.then_some(
                "this copy was restored or imported, so this keeper certifies nothing until it has reconciled with a \
                 peer; if no peer is ahead, run `drp snapshot`",
            )
        }
    }
}
