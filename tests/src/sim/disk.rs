//! A disk that loses what was not durable.

use std::collections::BTreeMap;

use drp_core::Rng;
use drp_core::codec::Bytes;
use drp_kernel::platform::Op;

/// An ordered map with atomic commits. A clone is a backup.
#[derive(Clone, Default)]
pub struct Disk {
    pub values: BTreeMap<Vec<u8>, Bytes>,
    /// For each commit since the last durable one, what its keys held before.
    unsynced: Vec<Vec<(Vec<u8>, Option<Bytes>)>>,
}

impl Disk {
    pub(super) fn commit(&mut self, ops: Vec<Op>, durable: bool) {
        let mut before = Vec::new();
        for op in ops {
            match op {
                Op::Put(key, value) => before.push((key.clone(), self.values.insert(key, value))),
                Op::Delete(key) => before.push((key.clone(), self.values.remove(&key))),
                Op::DeleteRange(from, to) if from < to => {
                    before.extend(self.values.extract_if(from..to, |_, _| true).map(|(key, value)| (key, Some(value))));
                }
                Op::DeleteRange(..) => {}
            }
        }
        self.unsynced.push(before);
        if durable {
            self.unsynced.clear();
        }
    }

    /// Of the commits that were not durable, a random number of the first survive.
    pub(super) fn crash(&mut self, rng: &mut Rng) {
        let kept = rng.below(self.unsynced.len() + 1);
        for (key, value) in std::mem::take(&mut self.unsynced).into_iter().skip(kept).flatten().rev() {
            match value {
                Some(value) => self.values.insert(key, value),
                None => self.values.remove(&key),
            };
        }
    }

    pub fn size(&self) -> usize {
        self.values.iter().map(|(key, value)| key.len() + value.len()).sum()
    }
}
