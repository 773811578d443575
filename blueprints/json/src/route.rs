//! Routes: pointers that name containers by id and elements for good, so that they can be followed in a later call.
//!
//! What an undo brings back is a *copy*, with other ids. It is marked, and a route that meets one goes on by the names and
//! indexes that it had when it was made.

use drp_sdk::Result;
use drp_sdk::host::state;

use crate::array::{Array, Element};
use crate::cells::{self, Id, Reader, put_bytes, put_number};
use crate::moves;
use crate::pack::{Kind, Pack};
use crate::slot::{Node, Slot};

/// Each step from the document, or from a value that has moved: its container's id, and a name or an element.
#[derive(Clone, Default)]
pub struct Route(pub Vec<u8>);

/// Where a route leads now.
pub enum Target {
    Slot(Slot),
    /// An element that has been removed from this array, and the index that it had.
    Gap(Array, Element, u32),
    /// An index into a copy, where only the route's maker knows whether it means an element or the gap before one.
    Index(Array, u32),
    Nowhere,
}

impl Target {
    fn slot(self) -> Option<Slot> {
        match self {
            Self::Slot(slot) => Some(slot),
            Self::Index(array, index) => array.at(index),
            _ => None,
        }
    }

    /// The place, if it has room for a value to come back.
    pub fn vacancy(self) -> Option<Vacancy> {
        match self {
            Self::Slot(slot) => slot.nodes().is_empty().then_some(Vacancy::Member(slot)),
            Self::Gap(array, element, index) => Some(Vacancy::Element(array, Some(element), index)),
            Self::Index(array, index) => Some(Vacancy::Element(array, None, index)),
            Self::Nowhere => None,
        }
    }
}

pub enum Vacancy {
    Member(Slot),
    /// The arguments of [`Array::add_for`].
    Element(Array, Option<Element>, u32),
}

impl Vacancy {
    /// Without a note.
    pub fn fill(self, pack: &Pack) -> Result<Slot> {
        match self {
            Self::Member(slot) => {
                slot.fill(pack);
                Ok(slot)
            }
            Self::Element(array, element, index) => array.add_for(element.as_ref(), index, pack),
        }
    }
}

impl Route {
    fn step(&self, container: &Node, rest: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut longer = Vec::with_capacity(self.0.len() + 64);
        longer.extend_from_slice(&self.0);
        longer.extend_from_slice(&container.id().to_le_bytes());
        rest(&mut longer);
        Self(longer)
    }

    pub fn to_member(object: &Node, name: &str) -> Self {
        object.route.step(object, |out| {
            put_number(out, 0);
            put_bytes(out, name.as_bytes());
        })
    }

    pub fn to_element(array: &Node, element: &Element, index: u32) -> Self {
        array.route.step(array, |out| {
            put_number(out, u64::from(index) + 1);
            element.encode(out);
        })
    }

    /// Each step's container, its index plus one or zero for a name, and the rest of it.
    fn steps(&self) -> Vec<(Id, u64, &[u8])> {
        let (mut from, mut steps) = (Reader(&self.0), Vec::new());
        while !from.0.is_empty() {
            let (id, index, rest) = (from.word(), from.number(), from.0);
            if index > 0 {
                from.number();
            }
            from.bytes();
            steps.push((id, index, &rest[..rest.len() - from.0.len()]));
        }
        steps
    }

    /// With the indexes that it has once an `element` has `come` or gone. Its last step changes only if that `counts` it.
    pub fn shifted(&self, element: &Self, (come, counts): (bool, bool)) -> Self {
        let Some((array, at @ 1.., _)) = element.steps().pop() else { return self.clone() };
        let (steps, mut out) = (self.steps(), Vec::with_capacity(self.0.len() + 1));
        for (number, (id, index, rest)) in (1..).zip(&steps) {
            let shifts = *id == array && index + u64::from(come) > at && (counts || number < steps.len());
            out.extend_from_slice(&id.to_le_bytes());
            put_number(&mut out, index.saturating_add_signed(if come { 1 } else { -1 } * i64::from(shifts)));
            out.extend_from_slice(rest);
        }
        Self(out)
    }

    /// Where it leads, and whether that is inside a copy.
    pub fn follow(&self) -> (Target, bool) {
        let (mut from, mut target, mut in_copy) = (Reader(&self.0), Target::Slot(Slot::root()), false);
        while !from.0.is_empty() {
            let id = from.word();
            let found = target.slot().and_then(|slot| find(&slot, id, in_copy));
            let found = found.or_else(|| moves::node(id).map(|node| (node, false)));
            in_copy = found.as_ref().is_some_and(|(_, is_copy)| *is_copy);
            let of_kind = |kind| found.map(|(node, _)| node).filter(|node| node.kind() == kind);
            target = match from.number().checked_sub(1) {
                None => {
                    let name = from.text();
                    of_kind(Kind::Object).map_or(Target::Nowhere, |object| Target::Slot(object.member(&name)))
                }
                Some(index) => {
                    let element = Element::decode(&mut from);
                    of_kind(Kind::Array).map(Array::new).map_or(Target::Nowhere, |array| match in_copy {
                        true => Target::Index(array, index as u32),
                        false => array.find(element, index as u32),
                    })
                }
            };
        }
        (target, in_copy)
    }

    /// The value that was at its end, wherever it is, and whether that is a copy.
    pub fn value(&self, id: Id) -> Option<(Slot, Node, bool)> {
        let (target, in_copy) = self.follow();
        if let Some(slot) = target.slot()
            && let Some((node, is_copy)) = find(&slot, id, in_copy)
        {
            return Some((slot, node, is_copy));
        }
        moves::locate(id).map(|(slot, node)| (slot, node, false))
    }
}

/// A value in its place, or the copy that stands for it there.
fn find(slot: &Slot, id: Id, in_copy: bool) -> Option<(Node, bool)> {
    let mut nodes = slot.nodes();
    if let Some(at) = nodes.iter().rposition(|node| node.id() == id) {
        return Some((nodes.swap_remove(at), false));
    }
    let is_copy = |node: &Node| in_copy || state::get(&mark(node)).is_some();
    nodes.pop().filter(|node| is_copy(node) && moves::node(id).is_none()).map(|node| (node, true))
}

fn mark(node: &Node) -> cells::Path {
    cells::beneath(&node.home, [cells::COPY.into()])
}

pub fn mark_as_copy(node: &Node) {
    state::put(&mark(node), &[]);
}
