use std::marker::PhantomData;

use crate::host::{crdt, editing};
use crate::{Path, Result, State};

/// Items in order, each with state and with children, which can move. With no parents it is a list whose items move.
///
/// Edits follow an item wherever it goes. Concurrent moves leave one copy, where the last in the object's order put it, and
/// one that would close a cycle does nothing. A `parent` of none is the top.
pub struct Tree<S> {
    path: Path,
    items: PhantomData<S>,
}

/// Where an item of a [`Tree`] is.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Place {
    /// None at the top.
    pub parent: Option<String>,
    /// Among that one's children.
    pub index: u32,
}

impl<S: State> State for Tree<S> {
    fn at(path: Path) -> Self {
        Self { path, items: PhantomData }
    }

    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        S::merge(path.get(2..)?, ours, theirs)
    }
}

impl<S: State> Tree<S> {
    /// Adds an empty item at an index, or for none at the end. [`operation`](crate::context::operation) makes a good `id`.
    ///
    /// Fails for an id that is taken, a missing parent or an index past the end. None when a concurrent call took the id or
    /// removed the parent.
    pub fn insert(&mut self, id: &str, parent: Option<&str>, at: Option<u32>) -> Result<Option<S>> {
        Ok(editing::tree_insert(self.path.segments(), id, parent.unwrap_or(""), at)?.then(|| self.state(id)))
    }

    /// Moves an item with all beneath it, to have the index `at`, or for none to the end.
    ///
    /// Fails for a missing item or parent, an index past the end, or a move into itself. False when a concurrent call has
    /// made it impossible.
    pub fn move_to(&mut self, id: &str, parent: Option<&str>, at: Option<u32>) -> Result<bool> {
        editing::tree_move(self.path.segments(), id, parent.unwrap_or(""), at)
    }

    /// Removes an item with its state and all beneath it. False when the tree does not hold it.
    pub fn remove(&mut self, id: &str) -> bool {
        editing::tree_remove(self.path.segments(), id)
    }

    /// The state of an item. None when the tree does not hold it.
    pub fn get(&self, id: &str) -> Option<S> {
        self.place(id).map(|_| self.state(id))
    }

    /// Where an item is now.
    pub fn place(&self, id: &str) -> Option<Place> {
        let editing::Place { parent, index } = editing::tree_place(self.path.segments(), id)?;
        Some(Place { parent: Some(parent).filter(|parent| !parent.is_empty()), index })
    }

    /// The ids and state of up to `count` children from `start`, as the tree stands now.
    pub fn children(&self, parent: Option<&str>, start: u32, count: u32) -> Vec<(String, S)> {
        let elements = crdt::list_read(self.list(parent).segments(), start, count);
        let ids = elements.into_iter().filter_map(|element| String::from_utf8(element.value).ok());
        ids.map(|id| (self.state(&id), id)).map(|(state, id)| (id, state)).collect()
    }

    /// The number of children.
    pub fn count(&self, parent: Option<&str>) -> u32 {
        crdt::length(self.list(parent).segments())
    }

    fn list(&self, parent: Option<&str>) -> Path {
        self.path.join(&["c", parent.unwrap_or("")])
    }

    fn state(&self, id: &str) -> S {
        S::at(self.path.join(&["s", id]))
    }
}
