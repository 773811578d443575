use std::marker::PhantomData;

use crate::batches::elements;
use crate::history::Step;
use crate::host::{crdt, editing};
use crate::state::encode;
use crate::{Path, Result, State, Value};

/// Text that many can edit at once. Indexes count code points and mean what the author saw, and concurrent runs of
/// typing never interleave.
pub struct Text {
    path: Path,
}

impl State for Text {
    fn at(path: Path) -> Self {
        Self { path }
    }
}

impl Text {
    /// Removes `remove` code points at `at` and inserts `insert` there. Fails when the range is outside the text.
    ///
    /// Leave that check to this method: a comparison with [`len`](Self::len) would void a call that a concurrent edit
    /// has only moved.
    pub fn splice(&mut self, at: u32, remove: u32, insert: &str) -> Result {
        crdt::text_splice(self.path.segments(), at, remove, insert)
    }

    /// Like [`splice`](Self::splice), and remembers a [step](crate::history) with this note, which should name the text.
    pub fn edit(&mut self, at: u32, remove: u32, insert: &str, note: &impl Value) -> Result {
        editing::text_edit(self.path.segments(), at, remove, insert, &encode(note))
    }

    /// Takes back a step of [`edit`](Self::edit), and remembers the opposite under the same note. It never removes another
    /// author's text.
    pub fn revert<T>(&mut self, step: &Step<T>) {
        editing::text_revert(self.path.segments(), &step.stored.change, &step.stored.note);
    }

    /// Names the place before the code point at `at`, or the end. Fails when `at` is past the end.
    pub fn cursor(&self, at: u32) -> Result<String> {
        editing::cursor(self.path.segments(), at)
    }

    /// Where a [`cursor`](Self::cursor) is now. Fails for one that is not this text's.
    pub fn position(&self, cursor: &str) -> Result<u32> {
        editing::position(self.path.segments(), cursor)
    }

    /// Makes the whole text the value of the running query, which should return this placeholder. Watchers then get each
    /// edit as it was made, at a cost that does not grow with the text.
    pub fn answer(&self) -> String {
        editing::text_answer(self.path.segments());
        String::new()
    }

    /// The whole text.
    pub fn get(&self) -> String {
        self.slice(0, u32::MAX)
    }

    /// Up to `count` code points from `start`.
    pub fn slice(&self, start: u32, count: u32) -> String {
        crdt::text_read(self.path.segments(), start, count)
    }

    /// The number of code points.
    pub fn len(&self) -> u32 {
        crdt::length(self.path.segments())
    }

    /// Whether there is no text.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// A list of whole values. An index means the element that the author saw there, wherever it has moved since.
///
/// For elements that are edited in place, see [`NestedList`](crate::NestedList).
pub struct List<T> {
    path: Path,
    elements: PhantomData<T>,
}

impl<T> State for List<T> {
    fn at(path: Path) -> Self {
        Self { path, elements: PhantomData }
    }
}

impl<T: Value> List<T> {
    /// Appends a value and returns its element's id, which is the same on every replica.
    pub fn push(&mut self, value: &T) -> Result<String> {
        crdt::list_insert(self.path.segments(), None, &encode(value))
    }

    /// Inserts a value before `index` and returns its element's id. Fails when the index is past the end.
    pub fn insert(&mut self, index: u32, value: &T) -> Result<String> {
        crdt::list_insert(self.path.segments(), Some(index), &encode(value))
    }

    /// The value at `index`, or none when a concurrent call removed it. Fails when the index is outside the list.
    pub fn get(&self, index: u32) -> Result<Option<T>> {
        Ok(self.element(index)?.map(|(_, value)| value))
    }

    /// Removes and returns what [`get`](Self::get) would return.
    pub fn remove(&mut self, index: u32) -> Result<Option<T>> {
        let Some((id, value)) = self.element(index)? else { return Ok(None) };
        self.remove_id(&id);
        Ok(Some(value))
    }

    /// Removes an element by id. False when the list does not hold it.
    pub fn remove_id(&mut self, id: &str) -> bool {
        crdt::list_remove(self.path.segments(), id)
    }

    /// Where an element is now. None when the list does not hold it.
    pub fn index_of(&self, id: &str) -> Option<u32> {
        editing::list_find(self.path.segments(), id).filter(|found| found.value.is_some()).map(|found| found.index)
    }

    /// The values, in order.
    pub fn items(&self) -> Vec<T> {
        self.slice(0, u32::MAX).into_iter().map(|(_, value)| value).collect()
    }

    /// The ids and values of up to `count` elements from `start`, as the list stands now.
    pub fn slice(&self, start: u32, count: u32) -> Vec<(String, T)> {
        let elements = crdt::list_read(self.path.segments(), start, count);
        elements.into_iter().map(|element| (element.id, self.path.decode(&element.value))).collect()
    }

    /// The values in order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        elements(&self.path).map(|element| self.path.decode(&element.value))
    }

    /// The number of elements.
    pub fn len(&self) -> u32 {
        crdt::length(self.path.segments())
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn element(&self, index: u32) -> Result<Option<(String, T)>> {
        let element = crdt::list_at(self.path.segments(), index)?;
        Ok((!element.removed).then(|| (element.id, self.path.decode(&element.value))))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}
