//! Making proofs of what is final.

use std::ops::Bound;

use super::{Error, Replica};
use crate::codec::Wire;
use crate::pages::Head;
use crate::program::Fault;
use crate::snapshot::history_key;
use crate::{Absence, Ancestry, Certificate, CertificateHash, Claim, Genesis, Key, Lineage, Proof, Snapshot, Trust};

/// What a stranger needs to trust the last of a chain.
pub(super) fn lineage<'a>(
    genesis: &Genesis,
    mut chain: impl DoubleEndedIterator<Item = &'a Certificate>,
) -> Option<Lineage> {
    let (last, mut keepers) = (chain.next_back()?.clone(), &genesis.keepers);
    let handovers = chain.filter(|it| *std::mem::replace(&mut keepers, &it.statement.keepers) != *keepers);
    Some(Lineage { genesis: genesis.clone(), handovers: handovers.cloned().collect(), last })
}

/// None unless the snapshot that `lineage` certifies names a certificate of `epoch`.
pub(super) fn ancestry(head: &Head, lineage: Lineage, epoch: u64) -> Result<Option<Ancestry>, Fault> {
    let found = head.prove_in_ledger(history_key(epoch).as_bytes())?;
    Ok(found.and_then(|(hash, path)| {
        Some(Ancestry { lineage, epoch, hash: CertificateHash::from_bytes(&hash).ok()?, path })
    }))
}

impl Replica {
    /// What a stranger needs to trust the certificate of `epoch`. None unless it is in the [`chain`](Self::chain).
    pub fn lineage(&self, epoch: u64) -> Option<Lineage> {
        let index = self.chain.iter().position(|certificate| certificate.statement.epoch == epoch)?;
        lineage(self.genesis(), self.chain[..=index].iter())
    }

    /// The hash of the certificate of `epoch` in this replica's history, if it knows that. For 0 it is the genesis's.
    pub(super) fn certificate_hash(&self, epoch: u64) -> Result<Option<CertificateHash>, Fault> {
        let recorded = self.snapshot.head().zip(self.lineage(self.trust.epoch));
        let recorded = recorded.map(|(head, lineage)| ancestry(head, lineage, epoch)).transpose()?.flatten();
        let held = self.lineage(epoch).map(|lineage| lineage.last.statement.hash());
        Ok(held.or(recorded.map(|it| it.hash)).or((epoch == 0).then(|| Trust::new(self.genesis()).hash)))
    }

    fn latest_lineage(&self) -> Result<Lineage, Error> {
        self.lineage(self.trust.epoch).ok_or_else(|| {
            Error::Unfit("the object has no certificate yet; if it has keepers, `drp snapshot` makes one".into())
        })
    }

    /// Proves what a cell held at the latest certificate.
    pub fn prove(&self, key: &Key) -> Result<Proof, Error> {
        let lineage = self.latest_lineage()?;
        let found = match &self.snapshot {
            Snapshot::Paged(head) => head.cells.prove(key.as_bytes())?,
            Snapshot::Whole(_) => {
                let state = self.snapshot.state()?;
                let mut cells = state.cells(Bound::Unbounded)?.loaded().map_while(Result::ok).enumerate();
                let found = cells.find(|(_, (found, _))| found == key);
                found.map(|(index, (_, cell))| (cell.to_bytes().into(), state.tree().path(index)))
            }
        };
        let absent = || Error::Unfit(format!("the certified state has no cell at {:?}", key.path()));
        found.map(|(cell, path)| Proof { lineage, key: key.clone(), cell, path }).ok_or_else(absent)
    }

    fn head_for(&self, what: &str) -> Result<&Head, Error> {
        let whole =
            || Error::Unfit(format!("format 1 cannot prove {what}; move the object with `drp format OBJECT 2`"));
        self.snapshot.head().map(|head| &**head).ok_or_else(whole)
    }

    /// Proves that the state at the latest certificate has no cell at a path.
    pub fn prove_absent(&self, key: &Key) -> Result<Claim, Error> {
        let (lineage, cells) = (self.latest_lineage()?, &self.head_for("that a cell is absent")?.cells);
        if cells.get(key.as_bytes())?.is_some() {
            return Err(Error::Unfit(format!("the certified state has a cell at {:?}", key.path())));
        }
        Ok(Claim::Absence(Absence { lineage, key: key.clone(), pages: cells.pages_towards(key.as_bytes())? }))
    }

    /// Proves which certificate of an earlier `epoch` the latest one goes back to.
    pub fn prove_ancestry(&self, epoch: u64) -> Result<Claim, Error> {
        let (lineage, head) = (self.latest_lineage()?, self.head_for("an earlier certificate")?);
        let unknown = || {
            let latest = self.trust.epoch;
            Error::Unfit(format!(
                "give an epoch from 1 on that is before the latest, {latest}, and no earlier than the object's last in format 1"
            ))
        };
        ancestry(head, lineage, epoch)?.map(Claim::Ancestry).ok_or_else(unknown)
    }
}
