//! A JSON document that many can edit at once.
//!
//! What one call writes is stored as text that never changes: a [`pack`]. A later edit inside it is a small cell that
//! shadows the text, so a write costs what it changes, and a read copies whatever nobody has edited. [`cells`] has the
//! layout.

mod array;
mod cells;
mod counts;
mod edits;
mod history;
mod merge;
mod moves;
mod pack;
mod place;
mod pointer;
mod register;
mod render;
mod route;
mod slot;
mod strings;
mod unpacked;

use drp_sdk::host::editing;
use drp_sdk::{Path, Result, State, blueprint, context, ensure};
use moves::Destination;
use pack::Pack;
use place::Place;
use slot::Node;

/// The bytes of a value that is checked against the document's limits when it moves further in.
const MAX_CHECKED: usize = 1 << 20;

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

#[blueprint]
impl Document {
    fn set(&mut self, pointer: String, json: String) -> Result {
        let (place, pack) = prepare(&pointer, &json)?;
        place.set(&pack)
    }

    fn insert(&mut self, pointer: String, json: String) -> Result {
        match prepare(&pointer, &json)? {
            (Place::Element(array, index), pack) => array.insert(Some(index), &pack),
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
        let place = Place::at(&pointer::steps(&pointer)?)?;
        match &place {
            Place::Root => return Err("the whole document cannot be removed; set it to `{}` or `null`".into()),
            Place::End(_) => return Err("`-` is the place after the last element; remove by index".into()),
            // Pinned, so that two concurrent removals both succeed.
            Place::Member(slot) => {
                ensure!(context::pin("found", !slot.nodes().is_empty()), "there is nothing at {pointer:?}");
            }
            _ => {}
        }
        let sighting = place.sight()?;
        sighting.moved().into_iter().for_each(|(slot, node)| drop(slot.replace(&node, None)));
        sighting.slot.into_iter().for_each(|slot| slot.clear());
        Ok(())
    }

    /// It goes after concurrent edits, so that it takes nothing into a container that one of them removes.
    #[rank(1)]
    fn move_(&mut self, from: String, to: String) -> Result {
        let [old, new] = [pointer::steps(&from)?, pointer::steps(&to)?];
        ensure!(!old.is_empty() && !new.is_empty(), "the whole document cannot be moved or moved onto");
        ensure!(new.len() <= old.len() || !new.starts_with(&old), "{from:?} cannot move into itself");
        let sighting = Place::at(&old)?.sight()?;
        ensure!(sighting.known.is_some(), "there is nothing at {from:?}");
        let (hidden, item) = (sighting.hidden(), sighting.item());
        let to = match Place::at(&new)? {
            Place::Member(slot) => Some(Destination::Member(slot)),
            Place::End(array) => Some(Destination::Index(array, None)),
            Place::Element(array, index) => {
                let (last, parent) = (old.len() - 1, &new[..new.len() - 1]);
                let is_later = old[..last] == *parent && pointer::index(&old[last]).is_ok_and(|own| own <= index);
                Some(Destination::Index(array, Some(index.saturating_add(is_later.into()))))
            }
            Place::Root | Place::Gone => None,
        };
        match (item, to) {
            (Some((source, value)), Some(to)) => {
                if new.len() > old.len() || pointer::name_bytes(&new) > pointer::name_bytes(&old) {
                    render::render_within(&value, MAX_CHECKED).map(|json| Pack::new(&json, &new)).transpose()?;
                }
                moves::carry(&source, (&value, &hidden), to)
            }
            (item, to) => moves::give_way(item.as_ref().map(|(source, value)| (source, value)), to),
        }
    }

    fn splice(&mut self, pointer: String, at: u32, delete: u32, insert: String) -> Result {
        let sighting = Place::at(&pointer::steps(&pointer)?)?.sight()?;
        ensure!(sighting.known.is_some(), "there is nothing at {pointer:?}; set it to a string first");
        let Some((_, node)) = sighting.value() else { return Ok(()) };
        strings::splice(&node, &strings::open(&node, true).ok_or_else(|| no_string(&pointer))?, at, delete, &insert)
    }

    fn undo(&mut self) -> Result<bool> {
        history::revert(false)
    }

    fn redo(&mut self) -> Result<bool> {
        history::revert(true)
    }

    fn text(&self, pointer: String) -> Result<String> {
        let node = find(&pointer)?.pop().ok_or_else(|| no_string(&pointer))?;
        match strings::text_in(&node.home).inspect(|path| editing::text_answer(path)) {
            Some(_) => Ok(String::new()),
            None => strings::packed(&node).ok_or_else(|| no_string(&pointer)),
        }
    }

    fn cursor(&self, pointer: String, at: u32) -> Result<String> {
        editing::cursor(&string(&pointer)?, at)
    }

    fn position(&self, pointer: String, cursor: String) -> Result<u32> {
        editing::position(&string(&pointer)?, &cursor)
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

/// Checks the arguments of a write.
fn prepare(pointer: &str, json: &str) -> Result<(Place, Pack)> {
    let steps = pointer::steps(pointer)?;
    let pack = Pack::new(json, &steps)?;
    Ok((Place::at(&steps)?, pack))
}

/// The values at a pointer, oldest first. A query has no pins, so it follows the document as it stands.
fn find(pointer: &str) -> Result<Vec<Node>> {
    let slot = Place::at(&pointer::steps(pointer)?).and_then(Place::slot);
    Ok(slot.ok().flatten().map_or_else(Vec::new, |slot| slot.nodes()))
}

fn no_string(pointer: &str) -> String {
    format!("there is no string at {pointer:?}")
}

/// The text at a pointer, for a query.
fn string(pointer: &str) -> Result<cells::Path> {
    find(pointer)?.pop().and_then(|node| strings::open(&node, false)).ok_or_else(|| no_string(pointer))
}
