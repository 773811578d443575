//! The imports for trees, whose items move.
//!
//! An item is a record of its place, at `n/ID`, and an element in the list of its parent's children, at `c/PARENT`. Its
//! state lies at `s/ID` wherever it is, so edits follow it. Calls run one after another, so a move takes the item from
//! wherever it then is, which leaves one copy, and can see whether it would close a cycle.

use super::cells::{charge_read, charge_write, value};
use super::pins::Tag;
use super::sequences::{At, name, sequence};
use super::{Session, misuse};
use crate::Key;
use crate::codec::Wire;
use crate::fuel::{self, charge};
use crate::program::{Abort, Failure, FailureKind, Reply, TreeEdit};
use crate::state::sequence::{Content, ElementId};

const PLACES: &str = "n";
const CHILDREN: &str = "c";
const STATES: &str = "s";
const MAX_ID_BYTES: usize = 256;

struct Place {
    parent: String,
    element: ElementId,
}
crate::wire!(struct Place { parent, element });

fn cell(tree: &Key, part: &str, id: &str) -> Result<Key, Failure> {
    let path = tree.path().into_iter().chain([part.into(), id.into()]);
    Key::from_path(path).map_err(|error| Failure::new(FailureKind::Limit, error.to_string()))
}

impl Session<'_> {
    fn place(&self, tree: &Key, id: &str, fuel: &mut u64) -> Result<Option<Place>, Abort> {
        charge(fuel, fuel::WRITE + (tree.as_bytes().len() + id.len()) as u64 * fuel::WRITE_BYTE)?;
        if id.len() > MAX_ID_BYTES {
            return Ok(None);
        }
        let Some((bytes, _)) = value(self.state, &cell(tree, PLACES, id)?)? else { return Ok(None) };
        Ok(Some(Place::from_bytes(&bytes).map_err(|_| misuse("a cell of a tree was written by another function"))?))
    }

    fn index_in(&self, tree: &Key, Place { parent, element }: &Place) -> Result<u32, Abort> {
        let key = cell(tree, CHILDREN, parent)?;
        let found = self.state.get(&key)?;
        Ok(sequence(&key, &found, false)?.and_then(|list| list.index_of(*element)).map_or(0, |(index, _)| index as u32))
    }

    /// What keeps an item from going under its new parent.
    fn obstacle(&self, edit: &TreeEdit, exists: bool, fuel: &mut u64) -> Result<Option<&'static str>, Abort> {
        let TreeEdit { key, id, parent, is_new, .. } = edit;
        match (is_new, exists) {
            _ if !(1..=MAX_ID_BYTES).contains(&id.len()) => return Ok(Some("an item's id has 1 to 256 bytes")),
            (true, true) => return Ok(Some("the tree has an item with that id already")),
            (false, false) => return Ok(Some("the tree has no item with that id")),
            _ => {}
        }
        let mut above = parent.to_string();
        while !above.is_empty() {
            match self.place(key, &above, fuel)? {
                None => return Ok(Some("the tree has no item with the parent's id")),
                Some(_) if *is_new => break,
                Some(_) if above == **id => return Ok(Some("an item cannot move into itself")),
                Some(place) => above = place.parent,
            }
        }
        Ok(None)
    }

    pub(super) fn tree_put(&mut self, edit: &TreeEdit, fuel: &mut u64) -> Result<Reply, Abort> {
        let TreeEdit { key, id, parent, at, .. } = edit;
        let old = self.place(key, id, fuel)?;
        let obstacle = self.obstacle(edit, old.is_some(), fuel)?;
        // A call that worked for its author is not refused for what a concurrent one did.
        let worked = self.pins.take(Tag::Tree, key.as_bytes(), fuel, |pin| obstacle.is_none().write(pin))? == [1];
        match (worked, obstacle) {
            (true, None) => {}
            (true, Some(_)) => {
                // Or the call's next item under that parent would take this one's place.
                self.pins.take(Tag::Splice, cell(key, CHILDREN, parent)?.as_bytes(), fuel, |_| {})?;
                return Ok(Reply::Flag(false));
            }
            (false, obstacle) => return Ok(Reply::Error(obstacle.unwrap_or("it failed for its author").into())),
        }
        let sibling = old.as_ref().filter(|old| old.parent == **parent);
        let own = sibling.map(|old| self.index_in(key, old)).transpose()?;
        let before = at.map_or(At::End, |at| At::Index(at.saturating_add(own.is_some_and(|own| at >= own).into())));
        let list = cell(key, CHILDREN, parent)?;
        charge_write(&list, id.len(), fuel)?;
        let Ok(Some(element)) = self.splice(&list, (before, 0), (Content::Value(id.as_bytes()), false), fuel)? else {
            return Ok(Reply::Error(format!("index {} is past the parent's last child", at.unwrap_or(0))));
        };
        if let Some(old) = old {
            self.list_remove(&cell(key, CHILDREN, &old.parent)?, &name(old.element), fuel)?;
        }
        let place = Place { parent: parent.to_string(), element }.to_bytes();
        self.put(&cell(key, PLACES, id)?, place.into(), false, fuel)?;
        Ok(Reply::Flag(true))
    }

    pub(super) fn tree_remove(&mut self, tree: &Key, id: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        let Some(place) = self.place(tree, id, fuel)? else { return Ok(Reply::Flag(false)) };
        self.list_remove(&cell(tree, CHILDREN, &place.parent)?, &name(place.element), fuel)?;
        let mut doomed = vec![id.to_owned()];
        while let Some(id) = doomed.pop() {
            let key = cell(tree, CHILDREN, &id)?;
            let found = self.state.get(&key)?;
            for (element, child) in sequence(&key, &found, false)?.into_iter().flat_map(|it| it.values(0, it.len())) {
                charge_read(child.len(), &mut 0, fuel)?;
                let child = String::from_utf8_lossy(child);
                // A merge of two objects can list an item where it is not.
                let is_here = |place: Place| (&place.parent, place.element) == (&id, element);
                doomed.extend(self.place(tree, &child, fuel)?.is_some_and(is_here).then(|| child.into()));
            }
            drop(found);
            for part in [CHILDREN, PLACES, STATES] {
                self.delete(&cell(tree, part, &id)?, fuel)?;
            }
        }
        Ok(Reply::Flag(true))
    }

    pub(super) fn tree_place(&self, tree: &Key, id: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        let Some(place) = self.place(tree, id, fuel)? else { return Ok(Reply::Place(None)) };
        let index = self.index_in(tree, &place)?;
        Ok(Reply::Place(Some((place.parent, index))))
    }
}
