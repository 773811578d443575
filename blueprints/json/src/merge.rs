//! The update `merge`, which writes a value leaf by leaf.
//!
//! It goes into the containers that its author saw, like any edit. Where the author saw none of the right kind it
//! shares one, so that concurrent merges fill the same container.

use std::collections::BTreeMap;

use drp_sdk::Result;
use serde_json::value::RawValue;

use crate::array::Array;
use crate::pack::{Kind, Pack, parse};
use crate::slot::{Node, Slot, pin_container, pin_seen};

/// `value` is within the document's limits. Without a slot, a concurrent call has removed the place and nothing is
/// written, but the pins are still taken so that the leaves after it get their own.
pub fn merge(slot: Option<Slot>, value: &RawValue) -> Result {
    let text = value.get();
    match (Kind::of(text.as_bytes()), slot) {
        (Kind::Scalar, Some(slot)) => slot.set(&Pack::new(text, &[])?),
        (Kind::Scalar, None) => drop(pin_seen(Vec::new())),
        (Kind::Object, slot) => {
            let object = enter(slot, Kind::Object);
            for (name, member) in parse::<BTreeMap<String, &RawValue>>(text)? {
                merge(object.as_ref().map(|object| object.member(&name)), member)?;
            }
        }
        (Kind::Array, slot) => {
            let Some(array) = enter(slot, Kind::Array).map(Array::new) else { return Ok(()) };
            for element in parse::<Vec<&RawValue>>(text)? {
                array.push(&Pack::new(element.get(), &[])?)?;
            }
        }
    }
    Ok(())
}

/// The container to write into. None when it is gone.
fn enter(slot: Option<Slot>, kind: Kind) -> Option<Node> {
    let nodes = slot.as_ref().map_or_else(Vec::new, Slot::nodes);
    let is_root = slot.as_ref().is_some_and(|slot| slot.parent.is_empty());
    match (pin_container(nodes.last().filter(|node| node.kind() == kind), is_root), slot) {
        (Some(seen), _) => seen.find(nodes).filter(|node| node.kind() == kind),
        (None, Some(slot)) => Some(slot.share(kind)),
        (None, None) => {
            pin_seen(Vec::new());
            None
        }
    }
}
