//! Arrays.
//!
//! The elements that an array was written with are known for good by their *position* in its pack. Later ones go in a
//! host list for the gap before a position, or for the end, where the host keeps their order. An index is pinned as a
//! position, so it means the element that the author saw whatever happens around it.

use std::borrow::Cow;
use std::rc::Rc;

use drp_sdk::host::{crdt, editing, state};
use drp_sdk::{Result, context, ensure};
use serde::{Deserialize, Serialize};

use crate::cells::{INSERTED, Path, REMOVED, Reader, SUCCESSOR, beneath, marked, put_bytes, put_number};
use crate::counts::Counts;
use crate::history::{self, Before};
use crate::pack::{Kind, Pack, Packed};
use crate::route::{Route, Target};
use crate::slot::{Base, Node, Slot, Source};

#[derive(Clone)]
pub struct Array {
    node: Rc<Node>,
}

/// Names an element for good.
#[derive(Clone)]
pub struct Element {
    /// Its own, or that of the element that its list is before.
    position: Option<u32>,
    /// In that list. Empty for a packed element.
    id: String,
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

impl Element {
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_number(out, self.position.map_or(0, |position| u64::from(position) + 1));
        put_bytes(out, self.id.as_bytes());
    }

    pub fn decode(from: &mut Reader<'_>) -> Self {
        Self { position: from.number().checked_sub(1).map(|position| position as u32), id: from.text() }
    }

    fn step(&self) -> String {
        match self.position {
            Some(position) if self.id.is_empty() => position.to_string(),
            gap => step(gap, &self.id).into(),
        }
    }
}

impl Array {
    pub fn new(node: Node) -> Self {
        Self { node: Rc::new(node) }
    }

    pub fn home(&self) -> &Path {
        &self.node.home
    }

    /// Whether an index into this value is pinned here, and not only by the host.
    pub fn pins_index(node: &Node) -> bool {
        matches!(&node.source, Source::Packed(text, _) if Kind::of(text) == Kind::Array && text != b"[]")
    }

    /// Passes over such a pin, for an array that is gone.
    pub fn pass_pin() {
        context::pin("at", Spot::End(0));
    }

    /// The element at `index`, or none when a concurrent call removed it.
    pub fn get(&self, index: u32) -> Result<Option<Slot>> {
        let (position, at) = match self.spot(index)? {
            Spot::Packed(position) => return Ok(self.packed_slot(position, index)),
            Spot::Before(position, at) => (Some(position), at),
            Spot::End(at) => (None, at),
        };
        let outside = |_| format!("index {index} is outside a length of {}", self.len());
        let crdt::Element { id, value, removed } = crdt::list_at(&self.list(position), at).map_err(outside)?;
        Ok((!removed).then(|| self.inserted_slot(Element { position, id }, value, index)))
    }

    /// An element, or what an undo has put in its place. Nothing is pinned.
    pub fn find(self, mut element: Element, index: u32) -> Target {
        while let Some(next) = state::get(&self.successor(&element)) {
            element = Element::decode(&mut Reader(&next));
        }
        let slot = match element.position {
            Some(position) if position >= self.positions() => return Target::Nowhere,
            Some(position) if element.id.is_empty() => self.packed_slot(position, index),
            gap => match editing::list_find(&self.list(gap), &element.id) {
                Some(found) => found.value.map(|value| self.inserted_slot(element.clone(), value, index)),
                None => return Target::Nowhere,
            },
        };
        slot.map_or(Target::Gap(self, element, index), Target::Slot)
    }

    /// The element that is at `index` now.
    pub fn at(&self, index: u32) -> Option<Slot> {
        let (position, at) = match self.locate(index) {
            Spot::Packed(position) => return self.packed_slot(position, index),
            Spot::Before(position, at) => (Some(position), at),
            Spot::End(at) => (None, at),
        };
        let crdt::Element { id, value, .. } = crdt::list_read(&self.list(position), at, 1).pop()?;
        Some(self.inserted_slot(Element { position, id }, value, index))
    }

    pub fn push(&self, pack: &Pack) -> Result {
        self.insert(None, pack)
    }

    pub fn insert(&self, index: Option<u32>, pack: &Pack) -> Result {
        let slot = self.add(index, pack)?;
        let home = slot.base_home();
        let (source, route) = (Source::Packed(pack.text().into(), home.len()), slot.route);
        let node = Node { home, stamp: None, source, route, link: None };
        history::replaced(&node.route, Some((&node, Some(pack))), &Before::Nothing);
        Ok(())
    }

    /// Inserts before the element that the author saw at `index`, or at the end, without a note.
    pub fn add(&self, index: Option<u32>, pack: &Pack) -> Result<Slot> {
        let spot = index.map(|index| self.spot(index)).transpose()?;
        let index = index.unwrap_or_else(|| self.len());
        self.add_at(spot, index, pack)
            .map_err(|_| format!("the range {index}..{index} is outside a length of {}", self.len()))
    }

    /// Inserts where an `element` was removed, or with none at `index` as the array stands.
    pub fn add_for(&self, element: Option<&Element>, index: u32, pack: &Pack) -> Result<Slot> {
        let Some(old) = element else {
            return self.add_at((index < self.len()).then(|| self.locate(index)), index, pack);
        };
        let new = match old.position.filter(|_| old.id.is_empty()) {
            // The end of the list before it would be in front of what has been removed there, and may come back.
            Some(own) => {
                let position = Some(own + 1).filter(|next| *next < self.positions());
                Element { position, id: crdt::list_insert(&self.list(position), Some(0), pack.text())? }
            }
            None => Element { id: editing::list_insert_after(&self.list(old.position), &old.id, pack.text())?, ..*old },
        };
        let mut encoded = Vec::new();
        new.encode(&mut encoded);
        state::put(&self.successor(old), &encoded);
        Ok(self.added(new, index, pack))
    }

    fn add_at(&self, spot: Option<Spot>, index: u32, pack: &Pack) -> Result<Slot> {
        let (position, at) = match spot {
            None => (None, None),
            Some(Spot::Packed(position)) => (Some(position), None),
            Some(Spot::Before(position, at)) => (Some(position), Some(at)),
            Some(Spot::End(at)) => (None, Some(at)),
        };
        let id = crdt::list_insert(&self.list(position), at, pack.text())?;
        Ok(self.added(Element { position, id }, index, pack))
    }

    fn added(&self, element: Element, index: u32, pack: &Pack) -> Slot {
        self.count(element.position, 1);
        let slot = self.inserted_slot(element, pack.text().into(), index);
        if pack.has_pages() {
            pack.store(&slot.base_home());
        }
        slot
    }

    /// Removes an element, which has this `slot`, without a note.
    pub fn remove(&self, element: &Element, slot: &Slot) {
        slot.erase();
        match element.position {
            Some(position) if element.id.is_empty() => state::put(&self.removal(position), &[]),
            gap => drop(crdt::list_remove(&self.list(gap), &element.id)),
        }
        self.count(element.position, -1);
    }

    fn locate(&self, index: u32) -> Spot {
        let positions = self.positions();
        if positions == 0 {
            return Spot::End(index);
        }
        match self.counts(positions, |counts| counts.locate(index)) {
            Ok((position, at)) if at < crdt::length(&self.list(Some(position))) => Spot::Before(position, at),
            Ok((position, _)) => Spot::Packed(position),
            Err(total) => Spot::End(index - total),
        }
    }

    fn spot(&self, index: u32) -> Result<Spot> {
        if !Self::pins_index(&self.node) {
            return Ok(Spot::End(index));
        }
        let seen = context::pin("at", self.locate(index));
        if let Spot::Packed(position) | Spot::Before(position, _) = seen {
            ensure!(position < self.positions(), "the call pins an element that the array never had");
        }
        Ok(seen)
    }

    fn slot(&self, element: Element, base: Base, index: u32) -> Slot {
        let (step, route) = (element.step(), Route::to_element(&self.node, &element, index));
        Slot { parent: self.node.home.clone(), step, base, route, element: Some((self.clone(), element)) }
    }

    fn packed_slot(&self, position: u32, index: u32) -> Option<Slot> {
        let Source::Packed(text, pages) = &self.node.source else { return None };
        state::get(&self.removal(position)).is_none().then(|| {
            let base = Base::Packed(Packed::new(text, &self.node.home[..*pages]).element(position), *pages);
            self.slot(Element { position: Some(position), id: String::new() }, base, index)
        })
    }

    fn inserted_slot(&self, element: Element, value: Vec<u8>, index: u32) -> Slot {
        let base = match value.is_empty() {
            true => Base::Unpacked(beneath(&self.list(element.position), [element.id.clone()])),
            false => Base::Packed(value, self.node.home.len() + 2),
        };
        self.slot(element, base, index)
    }

    fn successor(&self, element: &Element) -> Path {
        beneath(&self.node.home, [marked(SUCCESSOR, &element.step())])
    }

    fn len(&self) -> u32 {
        let packed = Some(self.positions()).filter(|positions| *positions > 0);
        packed.map_or(0, |positions| self.counts(positions, |counts| counts.total())) + crdt::length(&self.list(None))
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
