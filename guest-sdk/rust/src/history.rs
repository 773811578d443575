//! Undo and redo.
//!
//! An update [`remember`]s how to take itself back, as a *note* of a type of yours. An update of yours for undoing gets the
//! notes of the author's last write from [`undo`], and does what they say. What it remembers meanwhile is for [`redo`].
//!
//! Only the author's node keeps notes, and it passes them in the vertex. So check a note as you would an argument.

use crate::Value;
use crate::host::editing;
use crate::state::{decode, encode};

/// One thing that a write did.
pub struct Step<T> {
    /// What was given to [`remember`], or to [`Text::edit`](crate::Text::edit).
    pub note: T,
    pub(crate) stored: editing::Step,
}

/// Adds a step to this write.
pub fn remember(note: &impl Value) {
    editing::remember(&encode(note));
}

/// The steps of the author's last write that is not undone, newest first. None when there is no such write.
///
/// A step whose note is not a `T` is left out.
pub fn undo<T: Value>() -> Option<Vec<Step<T>>> {
    recall(false)
}

/// The same for the author's last undo. Any other write that remembers a step leaves nothing to redo.
pub fn redo<T: Value>() -> Option<Vec<Step<T>>> {
    recall(true)
}

fn recall<T: Value>(redo: bool) -> Option<Vec<Step<T>>> {
    let read = |stored: editing::Step| Some(Step { note: decode(&stored.note)?, stored });
    Some(editing::recall(redo)?.into_iter().filter_map(read).collect())
}
