//! A JSON document that many can edit at once.
//!
//! What one call writes is stored as text that never changes: a [`pack`]. A later edit inside it is a small cell that
//! shadows the text, so a write costs what it changes, and a read copies whatever nobody has edited. [`cells`] has the
//! layout.

mod array;
mod cells;
mod counts;
mod edits;
mod merge;
mod pack;
mod pointer;
mod register;
mod render;
mod slot;
mod unpacked;

use array::Array;
use drp_sdk::{Path, Result, State, blueprint, context, ensure};
use pack::{Kind, Pack};
use slot::{Node, Slot};

struct Document;

impl State for Document {
    fn at(_: Path) -> Self {
        Self
    }

    /// Only `drp merge` gets here, since [`cells::store`] empties a cell before it joins.
    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        let join = if path.last()?.starts_with(cells::REGISTER) { register::join } else { counts::join };
        Some(join(ours, theirs))
    }
}

/// Where a pointer led for the call's author.
enum Place {
    Root,
    Member(Slot),
    Element(Array, u32),
    End(Array),
    /// Inside something that a concurrent call removed or replaced. The edit goes with it.
    Gone,
}

#[blueprint]
impl Document {
    fn set(&mut self, pointer: String, json: String) -> Result {
        let (place, pack) = prepare(&pointer, &json)?;
        place.set(&pack)
    }

    fn insert(&mut self, pointer: String, json: String) -> Result {
        match prepare(&pointer, &json)? {
            (Place::Element(array, index), pack) => array.insert(index, &pack),
            (place, pack) => place.set(&pack),
        }
    }

    fn merge(&mut self, pointer: String, json: String) -> Result {
        match prepare(&pointer, &json)? {
            (Place::End(array), pack) => array.push(&pack),
            (place, _) => merge::merge(place.slot()?, pack::parse(&json)?),
        }
    }

    fn remove(&mut self, pointer: String) -> Result {
        match follow(&pointer::steps(&pointer)?)? {
            Place::Root => Err("the whole document cannot be removed; set it to `{}` or `null`".into()),
            Place::Member(slot) => {
                // Pinned, so that two concurrent removals both succeed.
                ensure!(context::pin("found", !slot.nodes().is_empty()), "there is nothing at {pointer:?}");
                slot.clear();
                Ok(())
            }
            Place::Element(array, index) => array.remove(index),
            Place::End(_) => Err("`-` is the place after the last element; remove by index".into()),
            Place::Gone => Ok(()),
        }
    }

    fn get(&self, pointer: String) -> Result<Option<String>> {
        Ok(find(&pointer)?.pop().map(render::render))
    }

    fn conflicts(&self, pointer: String) -> Result<Vec<String>> {
        let nodes = find(&pointer)?;
        // A shared container is there once for each author who created it.
        let is_last = |at: &usize| !nodes[at + 1..].iter().any(|later| later.is(&nodes[*at]));
        Ok((0..nodes.len()).filter(is_last).map(|at| render::render(nodes[at].clone())).collect())
    }
}

impl Place {
    fn slot(self) -> Result<Option<Slot>> {
        match self {
            Self::Root => Ok(Some(Slot::root())),
            Self::Member(slot) => Ok(Some(slot)),
            Self::Element(array, index) => array.get(index),
            Self::End(_) => Err("`-` can only be the last step of a pointer".into()),
            Self::Gone => Ok(None),
        }
    }

    fn set(self, pack: &Pack) -> Result {
        if let Self::End(array) = self {
            return array.push(pack);
        }
        if let Some(slot) = self.slot()? {
            slot.set(pack);
        }
        Ok(())
    }
}

/// Checks the arguments of a write.
fn prepare(pointer: &str, json: &str) -> Result<(Place, Pack)> {
    let steps = pointer::steps(pointer)?;
    let pack = Pack::new(json, &steps)?;
    Ok((follow(&steps)?, pack))
}

/// Follows a pointer through the containers and elements that the author saw.
fn follow(steps: &[String]) -> Result<Place> {
    let mut place = Place::Root;
    for step in steps {
        let Some(slot) = place.slot()? else { return Ok(Place::Gone) };
        let nodes = slot.nodes();
        let Some(seen) = slot::pin_container(nodes.last()) else {
            return Err(format!("there is no object or array to hold {step:?}; set its parent first"));
        };
        place = match nodes.into_iter().find(|node| node.is_called(&seen)) {
            None => Place::Gone,
            Some(node) if node.kind() == Kind::Object => Place::Member(node.member(step)),
            Some(node) if step == "-" => Place::End(Array::new(node)),
            Some(node) => Place::Element(Array::new(node), pointer::index(step)?),
        };
    }
    Ok(place)
}

/// The values at a pointer, oldest first. A query has no pins, so it follows the document as it stands.
fn find(pointer: &str) -> Result<Vec<Node>> {
    let slot = follow(&pointer::steps(pointer)?).and_then(Place::slot);
    Ok(slot.ok().flatten().map_or_else(Vec::new, |slot| slot.nodes()))
}
