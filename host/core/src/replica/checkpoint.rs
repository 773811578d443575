//! Local checkpoints of state that is not final, so that a restart does not execute it all again.

use std::sync::Arc;

use super::Replica;
use crate::Outcome;
use crate::codec::{Reader, Wire};
use crate::program::Fault;

const VERSION: u8 = 1;

/// A checkpoint cannot be undone, so it leaves out this much of the order for late arrivals to displace.
const MARGIN: usize = 256;

struct Header {
    length: u64,
    /// Ties the checkpoint to the vertices, order and permissions that it was made from.
    digest: [u8; 32],
    urgent: bool,
    outcomes: Vec<(u64, Outcome)>,
}
crate::wire!(struct Header { length, digest, urgent, outcomes });

impl Replica {
    fn prefix_digest(&self, length: usize) -> Option<[u8; 32]> {
        let mut bytes = self.trust.hash.to_bytes();
        for slot in self.order.slots().get(..length)? {
            let vertex = self.graph.glance(*slot);
            (vertex.hash(), self.access.standing(&vertex, Some(vertex.hash()))).write(&mut bytes);
        }
        Some(crate::Domain::Digest.hash(&bytes))
    }

    /// The state near the end of the order. None while the order is short.
    pub fn checkpoint(&mut self) -> Result<Option<Vec<u8>>, Fault> {
        self.settle()?;
        let length = self.done.saturating_sub(MARGIN).max(self.floor);
        let Some(digest) = self.prefix_digest(length).filter(|_| length > 0) else { return Ok(None) };
        self.rewind(length)?;
        self.advance(length)?;
        let outcome =
            |(position, slot): (u64, &u32)| Some((position, self.effects[*slot as usize].outcome.as_deref()?.clone()));
        let outcomes = (0..).zip(&self.order.slots()[..length]).filter_map(outcome).collect();
        let mut bytes = vec![VERSION];
        Header { length: length as u64, digest, urgent: self.urgent, outcomes }.write(&mut bytes);
        self.machine.state.write_changes(&mut bytes);
        self.settle().map(|()| Some(bytes))
    }

    /// Takes up a checkpoint, after the stored vertices have been received and before anything is executed. False if it
    /// no longer fits them; the next `settle` then starts from the snapshot.
    pub fn resume(&mut self, checkpoint: &[u8]) -> bool {
        let mut from = Reader::new(checkpoint);
        let read = from.version(VERSION, "the checkpoint").and_then(|()| from.get::<Header>());
        let read = read.and_then(|header| Ok((header, self.machine.state.read_changes(&mut from)?, from.finish()?)));
        let Ok((header, state, ())) = read else { return false };
        let length = usize::try_from(header.length).unwrap_or(usize::MAX);
        let fits = header.outcomes.iter().all(|(position, _)| *position < header.length);
        if !fits || self.done > 0 || self.arrange().is_err() || self.prefix_digest(length) != Some(header.digest) {
            return false;
        }
        for slot in &self.order.slots()[..length] {
            let vertex = self.graph.vertex(*slot);
            self.effects[*slot as usize].standing = self.access.standing(vertex, Some(vertex.hash()));
        }
        for (position, outcome) in header.outcomes {
            let effect = &mut self.effects[self.order.slots()[position as usize] as usize];
            effect.outcome = Some(Arc::new(outcome));
            effect.reported = effect.outcome.clone();
        }
        self.machine.state.replace_with(state);
        (self.done, self.floor, self.urgent) = (length, length, header.urgent);
        true
    }
}
