//! Older vertices in a few dozen bytes each. Most are not looked at again until they become final.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Graph, Slot};
use crate::codec::{DecodeError, Reader, Wire};
use crate::{Body, Ref, Vertex};

/// The newest vertices stay whole, since arrivals often displace them.
const WARM: usize = 1024;

/// Gives each distinct value a number.
pub(super) struct Numbered<T> {
    values: Vec<T>,
    numbers: HashMap<T, u32>,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self { values: Vec::new(), numbers: HashMap::default() }
    }
}

impl<T: Copy + Eq + Hash> Numbered<T> {
    pub fn number(&mut self, value: T) -> u32 {
        if self.values.last() == Some(&value) {
            return self.values.len() as u32 - 1;
        }
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() as u32 - 1
        })
    }

    pub fn get(&self, number: u32) -> T {
        self.values[number as usize]
    }
}

impl Graph {
    pub fn vertex(&self, slot: Slot) -> &Arc<Vertex> {
        self[slot].whole.get_or_init(|| {
            self.thawed.borrow_mut().push(slot);
            self.glance(slot)
        })
    }

    /// Leaves a frozen vertex frozen, for a pass over the whole graph.
    pub fn glance(&self, slot: Slot) -> Arc<Vertex> {
        self[slot]
            .whole
            .get()
            .cloned()
            .unwrap_or_else(|| Arc::new(self.thaw(slot).expect("it reads what `freeze` wrote")))
    }

    /// Freezes all but the newest vertices. Those that were thawed go again at twice that pace, so that reading the
    /// whole graph again and again costs no more than its growth does.
    pub fn cool(&mut self) {
        let mut ice = std::mem::take(&mut self.ice);
        while self.frozen.len() + WARM < self.entries.len() {
            self.frozen.push(ice.len());
            self.freeze(self.frozen.len() as Slot - 1, &mut ice);
            for slot in [self.thawed.get_mut().pop(), self.thawed.get_mut().pop()].into_iter().flatten() {
                self.entries[slot as usize].whole.take();
            }
        }
        self.ice = ice;
    }

    /// A held vertex is named by how far back it is, and any other by its number.
    fn freeze(&mut self, slot: Slot, out: &mut Vec<u8>) {
        let Some(vertex) = self.entries[slot as usize].whole.take() else { return };
        self.object = Some(vertex.object);
        for references in [vertex.previous_ref().as_slice(), &vertex.deps, &vertex.grants] {
            (references.len() as u32).write(out);
            for reference in references {
                let held = self.find(reference).filter(|held| *held < slot).map(|held| 2 * u64::from(slot - held));
                held.unwrap_or_else(|| 2 * u64::from(self.settled.number(*reference)) + 1).write(out);
            }
        }
        (vertex.epoch, vertex.size() as u32).write(out);
        vertex.action.write(out);
        vertex.sent.write(out);
    }

    fn thaw(&self, slot: Slot) -> Result<Vertex, DecodeError> {
        let (entry, Ref { author, seq, hash }) = (&self[slot], self.reference(slot));
        let from = &mut Reader::new(&self.ice[self.frozen[slot as usize]..]);
        let reference = |name: u64| match (name % 2, (name / 2) as u32) {
            (0, back) => self.reference(slot - back),
            (_, number) => self.settled.get(number),
        };
        let mut references =
            || from.get::<Vec<u64>>().map(|names| names.into_iter().map(reference).collect::<Vec<_>>());
        let (previous, deps, grants) = (references()?.pop().map(|it| it.hash), references()?, references()?);
        let object = self.object.ok_or(DecodeError::Malformed("nothing is frozen"))?;
        let ((epoch, size), action, sent) = (from.get()?, from.get()?, from.get()?);
        let body = Body { object, author, seq, previous, deps, time: entry.time, epoch, grants, action, sent };
        Ok(Vertex::known(body, hash, size))
    }
}
