//! Carrying certified signals: proving this object's to others, and taking in theirs.

use std::collections::BTreeMap;

use super::{Error, Replica};
use crate::codec::{Bytes, Wire};
use crate::mail::{self, Letter, Mail};
use crate::state::{State, merkle};
use crate::{Action, Key, Lineage, ObjectId, Proof};

/// The certified outbox and inbox cells, ready to prove.
#[derive(Default)]
pub(super) struct Mailbag(BTreeMap<Key, (Bytes, merkle::Path)>);

impl Mailbag {
    pub fn new(certified: &State) -> Self {
        let mut tree = None;
        let cells = certified.range(..).enumerate().filter(|(_, (key, _))| key.is_system());
        let prove = |(index, (key, cell)): (usize, (&Key, &crate::state::Cell))| {
            (key.clone(), (cell.to_bytes().into(), tree.get_or_insert_with(|| certified.tree()).path(index)))
        };
        Self(cells.map(prove).collect())
    }
}

impl Replica {
    /// What a stranger needs to trust the certificate of `epoch`. None unless it is in the [`chain`](Self::chain).
    pub fn lineage(&self, epoch: u64) -> Option<Lineage> {
        let index = self.chain.iter().position(|certificate| certificate.statement.epoch == epoch)?;
        let (last, earlier) = self.chain[..=index].split_last()?;
        let mut keepers = &self.genesis().keepers;
        let handovers = earlier.iter().filter(|it| *std::mem::replace(&mut keepers, &it.statement.keepers) != *keepers);
        Some(Lineage { genesis: self.genesis().clone(), handovers: handovers.cloned().collect(), last: last.clone() })
    }

    /// Proves what a cell held at the latest certificate.
    pub fn prove(&self, key: &Key) -> Result<Proof, Error> {
        let lineage =
            self.lineage(self.trust.epoch).ok_or_else(|| Error::Unfit("the object has no certificate yet".into()))?;
        let (_, state) = self.snapshot.decode()?;
        let found = state.range(..).enumerate().find(|(_, (found, _))| *found == key);
        let (index, (_, cell)) =
            found.ok_or_else(|| Error::Unfit(format!("the certified state has no cell at {:?}", key.path())))?;
        Ok(Proof { lineage, key: key.clone(), cell: cell.to_bytes().into(), path: state.tree().path(index) })
    }

    /// The signals that wait for a receipt, final or not, with their targets and numbers.
    pub fn outbox(&self) -> impl Iterator<Item = (ObjectId, u64, Letter)> {
        mail::outbox(&self.machine.state)
    }

    /// The objects for which final signals are waiting.
    pub fn mail_targets(&self) -> Vec<ObjectId> {
        let waiting = self.mailbag.0.keys().filter(|key| self.machine.state.get(key).is_some());
        let mut targets: Vec<_> = waiting.filter_map(mail::parse_outbox).map(|(target, _)| target).collect();
        targets.dedup();
        targets
    }

    /// Proofs for `target`: the final receipt for its signals, and up to `most` final signals numbered from `first`.
    pub fn parcel(&self, target: ObjectId, first: u64, most: usize) -> Vec<Proof> {
        let Some(lineage) = self.lineage(self.trust.epoch) else { return Vec::new() };
        let letters = self.mailbag.0.range(mail::outbox_key(target, first)..=mail::outbox_key(target, u64::MAX));
        let letters = letters.filter(|(key, _)| self.machine.state.get(key).is_some()).take(most);
        let prove = |(key, (cell, path)): (&Key, &(Bytes, merkle::Path))| Proof {
            lineage: lineage.clone(),
            key: key.clone(),
            cell: cell.clone(),
            path: path.clone(),
        };
        self.mailbag.0.get_key_value(&mail::inbox_key(target)).into_iter().chain(letters).map(prove).collect()
    }

    /// The number of the next signal that this object will take from `sender`.
    pub fn expects(&self, sender: ObjectId) -> u64 {
        mail::inbox(&self.machine.state, sender).count
    }

    /// Verifies mail from another object and writes it as a vertex. False if it is genuine but of no use now.
    pub fn deliver(&mut self, proof: Proof, now: u64) -> Result<bool, Error> {
        let mail = mail::verify(self.id(), &proof)?;
        self.settle()?;
        let sender = proof.statement().object;
        let usable = self.machine.check_witness(&proof).is_ok();
        self.report();
        let due = match mail {
            Mail::Letter(number, _) => number == self.expects(sender),
            Mail::Receipt(count) => {
                self.machine.state.range(mail::outbox_key(sender, 0)..mail::outbox_key(sender, count)).next().is_some()
            }
        };
        if usable && due {
            self.write_verified(Action::Deliver(Box::new(proof)), now)?;
        }
        Ok(usable && due)
    }
}
