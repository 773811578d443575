//! Arrays.
//!
//! The elements that an array was written with are known for good by their *position* in its pack. Later ones go in a
//! host list for the gap before a position, or for the end, where the host keeps their order. An index is pinned as a
//! position, so it means the element that the author saw whatever happens around it.

use std::borrow::Cow;

use drp_sdk::host::{crdt, state};
use drp_sdk::{Result, context, ensure};
use serde::{Deserialize, Serialize};

use crate::cells::{INSERTED, Path, REMOVED, beneath, marked};
use crate::counts::Counts;
use crate::pack::{Pack, Packed};
use crate::slot::{Base, Node, Slot, Source};

pub struct Array {
    node: Node,
}

/// Where an index leads.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Spot {
    Packed(u32),
    /// A position, and an index into the list before it.
    Before(u32, u32),
    End(u32),
}

/// The step of an inserted element. An id is unique only in its list, and half of its author's name is enough.
pub fn step(gap: Option<u32>, id: &str) -> Cow<'_, str> {
    match gap {
        Some(position) => Cow::Owned(position.to_string() + "-" + &id[16..]),
        None => Cow::Borrowed(&id[16..]),
    }
}

impl Array {
    pub fn new(node: Node) -> Self {
        Self { node }
    }

    /// The element at `index`, or none when a concurrent call removed it.
    pub fn get(&self, index: u32) -> Result<Option<Slot>> {
        Ok(match self.spot(index)? {
            Spot::Packed(position) => self.packed_slot(position),
            Spot::Before(position, at) => self.inserted(Some(position), at, index)?.map(|(_, slot)| slot),
            Spot::End(at) => self.inserted(None, at, index)?.map(|(_, slot)| slot),
        })
    }

    pub fn push(&self, pack: &Pack) -> Result {
        self.add(None, None, pack)
    }

    pub fn insert(&self, index: u32, pack: &Pack) -> Result {
        let added = match self.spot(index)? {
            Spot::Packed(position) => self.add(Some(position), None, pack),
            Spot::Before(position, at) => self.add(Some(position), Some(at), pack),
            Spot::End(at) => self.add(None, Some(at), pack),
        };
        added.map_err(|_| format!("the range {index}..{index} is outside a length of {}", self.len()))
    }

    pub fn remove(&self, index: u32) -> Result {
        let (gap, at) = match self.spot(index)? {
            Spot::Packed(position) => {
                let Some(slot) = self.packed_slot(position) else { return Ok(()) };
                slot.erase();
                state::put(&self.removal(position), &[]);
                self.count(Some(position), -1);
                return Ok(());
            }
            Spot::Before(position, at) => (Some(position), at),
            Spot::End(at) => (None, at),
        };
        if let Some((id, slot)) = self.inserted(gap, at, index)? {
            slot.erase();
            crdt::list_remove(&self.list(gap), &id);
            self.count(gap, -1);
        }
        Ok(())
    }

    fn spot(&self, index: u32) -> Result<Spot> {
        let positions = self.positions();
        if positions == 0 {
            return Ok(Spot::End(index));
        }
        let now = match self.counts(positions, |counts| counts.locate(index)) {
            Ok((position, at)) if at < crdt::length(&self.list(Some(position))) => Spot::Before(position, at),
            Ok((position, _)) => Spot::Packed(position),
            Err(total) => Spot::End(index - total),
        };
        let seen = context::pin("at", now);
        if let Spot::Packed(position) | Spot::Before(position, _) = seen {
            ensure!(position < positions, "the call pins an element that the array never had");
        }
        Ok(seen)
    }

    fn add(&self, gap: Option<u32>, at: Option<u32>, pack: &Pack) -> Result {
        let id = crdt::list_insert(&self.list(gap), at, pack.text())?;
        if pack.has_pages() {
            pack.store(&Slot::new(&self.node.home, &step(gap, &id), Base::None).base_home());
        }
        self.count(gap, 1);
        Ok(())
    }

    fn packed_slot(&self, position: u32) -> Option<Slot> {
        let Source::Packed(text, pages) = &self.node.source else { return None };
        state::get(&self.removal(position)).is_none().then(|| {
            let element = Packed::new(text, &self.node.home[..*pages]).element(position);
            Slot::new(&self.node.home, &position.to_string(), Base::Packed(element, *pages))
        })
    }

    /// The id and place of an element in a list, unless a concurrent call removed it. `index` is for the error.
    fn inserted(&self, gap: Option<u32>, at: u32, index: u32) -> Result<Option<(String, Slot)>> {
        let list = self.list(gap);
        let outside = |_| format!("index {index} is outside a length of {}", self.len());
        let crdt::Element { id, value, removed } = crdt::list_at(&list, at).map_err(outside)?;
        let base = match value.is_empty() {
            true => Base::Unpacked(beneath(&list, [id.clone()])),
            false => Base::Packed(value, self.node.home.len() + 2),
        };
        let slot = Slot::new(&self.node.home, &step(gap, &id), base);
        Ok((!removed).then_some((id, slot)))
    }

    fn len(&self) -> u32 {
        self.counts(self.positions(), |counts| counts.total()) + crdt::length(&self.list(None))
    }

    fn positions(&self) -> u32 {
        if let Source::Packed(text, _) = &self.node.source { Packed::len(text) } else { 0 }
    }

    /// Records a change in a gap or at its position. Nothing comes after the end, so that needs no count.
    fn count(&self, gap: Option<u32>, change: i64) {
        if let Some(position) = gap {
            self.counts(self.positions(), |counts| counts.add(position, change));
        }
    }

    fn counts<T>(&self, positions: u32, with: impl FnOnce(Counts<'_>) -> T) -> T {
        let measure = |position| {
            let is_removed = state::get(&self.removal(position)).is_some();
            i64::from(crdt::length(&self.list(Some(position)))) - i64::from(is_removed)
        };
        with(Counts { home: &self.node.home, positions, measure: &measure })
    }

    fn list(&self, gap: Option<u32>) -> Path {
        match (&self.node.source, gap) {
            (Source::Unpacked(container), _) => container.path.clone(),
            (_, Some(position)) => beneath(&self.node.home, [marked(INSERTED, &position.to_string())]),
            (_, None) => beneath(&self.node.home, [INSERTED.into()]),
        }
    }

    fn removal(&self, position: u32) -> Path {
        beneath(&self.node.home, [marked(REMOVED, &position.to_string())])
    }
}
