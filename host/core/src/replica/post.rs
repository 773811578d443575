//! Carrying certified signals: proving this object's to others, and taking in theirs.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Error, Replica};
use crate::codec::Wire;
use crate::mail::{self, Letter, Mail};
use crate::state::{Cell, State, merkle};
use crate::{Action, Author, Key, ObjectId, Proof, SENDER_ROLE, Snapshot};

/// What became of genuine mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    Written,
    /// It is applied already, is not next, or is of another history than the mail before it.
    Useless,
    /// Admins have named the object's senders, and this is not one.
    Unnamed,
    /// The blueprint refuses it, and there is no room for a refusal now.
    Deferred,
    /// A receipt for other signals than the final ones here. Its sender follows a rival history of this object.
    Rival,
}

/// The host's certified cells. In format 1 each has its path, which would take a pass over the whole state to find later.
#[derive(Default)]
pub(super) struct Mailbag(BTreeMap<Key, (Arc<Cell>, Option<merkle::Path>)>);

impl Mailbag {
    pub fn new(certified: &State, snapshot: &Snapshot) -> Self {
        let cells: Vec<_> = certified.host_cells(&Key::system(&[])).collect();
        let tree = snapshot.whole().filter(|_| !cells.is_empty()).map(|_| certified.tree());
        // They sort last.
        let path = |back: usize| tree.as_ref().map(|tree| tree.path(tree.len() - back));
        Self(
            cells
                .into_iter()
                .rev()
                .zip(1..)
                .map(|((key, cell), back)| (key.clone(), (cell.clone(), path(back))))
                .collect(),
        )
    }
}

impl Replica {
    /// The signals that wait for a receipt, final or not, with their targets and numbers.
    pub fn outbox(&self) -> impl Iterator<Item = (ObjectId, u64, Letter)> {
        mail::outbox(&self.machine.state)
    }

    /// The objects for which final signals are waiting.
    pub fn mail_targets(&self) -> Vec<ObjectId> {
        let waiting = self.mailbag.0.keys().filter(|key| self.machine.state.host_cell(key).is_some());
        let mut targets: Vec<_> = waiting.filter_map(mail::parse_outbox).map(|(target, _)| target).collect();
        targets.dedup();
        targets
    }

    /// Proofs for `target`: the final receipt for its signals, and up to `most` final signals numbered from `first`.
    pub fn parcel(&self, target: ObjectId, first: u64, most: usize) -> Vec<Proof> {
        let Some(lineage) = self.lineage(self.trust.epoch) else { return Vec::new() };
        let letters = self.mailbag.0.range(mail::outbox_key(target, first)..=mail::outbox_key(target, u64::MAX));
        let letters = letters.filter(|(key, _)| self.machine.state.host_cell(key).is_some()).take(most);
        let prove = |(key, (cell, path)): (&Key, &(Arc<Cell>, Option<merkle::Path>))| {
            // If a page cannot be read, the rest goes with a later parcel.
            let path = path.clone().or_else(|| Some(self.snapshot.head()?.cells.prove(key.as_bytes()).ok()??.1))?;
            Some(Proof { lineage: lineage.clone(), key: key.clone(), cell: cell.to_bytes().into(), path })
        };
        self.mailbag.0.get_key_value(&mail::inbox_key(target)).into_iter().chain(letters).map_while(prove).collect()
    }

    /// The number of the next signal that this object will take from `sender`.
    pub fn expects(&self, sender: ObjectId) -> u64 {
        mail::inbox(&self.machine.state, sender).count
    }

    /// The claimed times of the deliveries that are not final and that the blueprint refused.
    pub fn refusal_times(&self) -> impl Iterator<Item = u64> {
        let refused = |effect: &super::Effect| effect.outcome.as_ref().is_some_and(|it| it.refusal.is_some());
        self.effects.iter().zip(0..).filter(move |(effect, _)| refused(effect)).map(|(_, slot)| self.graph[slot].time)
    }

    /// Verifies mail from another object and writes it as a vertex.
    ///
    /// Anyone can send mail, and a refused signal costs a vertex like any other. So unless an admin has named the sender,
    /// a refusal is written only if `has_room` agrees. It sees the state with that refusal in it.
    pub fn deliver(&mut self, proof: Proof, now: u64, has_room: impl FnOnce(&Self) -> bool) -> Result<Delivery, Error> {
        let mail = mail::verify(self.id(), &proof)?;
        self.settle()?;
        let sender = proof.statement().object;
        let named = self.access.held_by(Author(sender.0)).any(|(_, role)| role.as_str() == SENDER_ROLE);
        let usable = self.machine.check_witness(&proof).is_ok();
        self.report();
        let obstacle = match mail {
            _ if !usable => Some(Delivery::Useless),
            Mail::Receipt(count) => self.check_receipt(&proof, count),
            Mail::Letter(number, _) if number != self.expects(sender) => Some(Delivery::Useless),
            // This object's own signals come back whoever is named.
            Mail::Letter(_, letter) if letter.refusal.is_some() && mail::has_posted(&self.machine.state, sender) => {
                None
            }
            Mail::Letter(..) => (!named && self.access.is_held(SENDER_ROLE)).then_some(Delivery::Unnamed),
        };
        if let Some(obstacle) = obstacle {
            return Ok(obstacle);
        }
        self.seal_if_long();
        let draft = self.draft(Action::Deliver(Box::new(proof)), super::Pinning::Now, now)?;
        if draft.applied.refusal.is_some() && !named && !has_room(self) {
            self.machine.state.roll_back(draft.mark);
            return Ok(Delivery::Deferred);
        }
        self.commit(draft, Vec::new())?;
        self.report();
        Ok(Delivery::Written)
    }

    /// Executing a receipt goes by its count alone, so its author makes sure that it counts these very signals.
    fn check_receipt(&self, proof: &Proof, count: u64) -> Option<Delivery> {
        let Some(last) = count.checked_sub(1) else { return Some(Delivery::Useless) };
        let key = mail::outbox_key(proof.statement().object, last);
        let certified = self.mailbag.0.get(&key).map(|(cell, _)| &**cell);
        match (mail::confirms(self.machine.state.host_cell(&key), proof), mail::confirms(certified, proof)) {
            (_, Some(false)) => Some(Delivery::Rival),
            (Some(true), _) => None,
            _ => Some(Delivery::Useless),
        }
    }
}
