//! What cursors, undo and watchers need of a sequence.

use super::tree::Count;
use super::{Content, ElementId, Gap, Id, Sequence, Undo};
use crate::state::{Site, Stamp};

/// Characters that came into view or left it. `at` counts those that were in view before them.
#[derive(Clone)]
pub(crate) struct Shift {
    pub at: u64,
    pub first: ElementId,
    pub text: String,
    pub appears: bool,
    /// The vertex that inserted them, if that is how they came.
    pub by: Option<Stamp>,
}

/// What one author did to a text, by ids.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Change {
    /// The first number and the length of each stretch of the author's own elements.
    pub inserted: Vec<(u64, u64)>,
    pub removed: Vec<(ElementId, String)>,
}
crate::wire!(struct Change { inserted, removed });
crate::wire!(struct ElementId { site, number });

impl Sequence {
    /// A text whose ids depend on nothing but its length.
    pub fn seeded(text: &str) -> Self {
        let mut sequence = Self::new(true);
        if !text.is_empty() {
            // Nothing that a call can pass is too long for an empty sequence.
            _ = sequence.insert(Stamp::default(), (0, [None; 2], 0), Content::Text(text), &mut 1, &mut drop);
        }
        sequence
    }

    /// The visible elements before this one, and whether it is removed.
    pub fn index_of(&self, id: ElementId) -> Option<(u64, bool)> {
        self.index(self.local(id)?)
    }

    fn index(&self, id: Id) -> Option<(u64, bool)> {
        let (at, offset) = self.find(id)?;
        let removed = self.tree.run(at).removed;
        Some((self.tree.position(at, Count::Visible) + if removed { 0 } else { offset }, removed))
    }

    /// The gap directly after an element, removed or not.
    pub fn gap_after(&self, id: ElementId) -> Option<Gap> {
        let next = self.following(Some(self.find(self.local(id)?)?));
        Some([Some(id), next.map(|(at, offset)| self.public(self.tree.run(at).id.plus(offset)))])
    }

    fn contents(&self, first: Id, len: u64) -> String {
        let mut text = String::new();
        self.items.indices(first, len).for_each(|range| self.items.chars.copy(range, &mut text));
        text
    }

    /// Tells whoever follows this text of a stretch of one run.
    #[inline]
    pub(super) fn shift(&mut self, (first, len): (Id, u64), appears: bool, by: Option<Stamp>) {
        if self.shifts.is_some() {
            let at = self.index(first).map_or(0, |(at, _)| at);
            let shift = Shift { at, first: self.public(first), text: self.contents(first, len), appears, by };
            self.shifts.get_or_insert_default().push(shift);
        }
    }

    /// What makes the whole text appear, or go.
    pub fn sweep(&self, appears: bool) -> impl Iterator<Item = Shift> {
        self.stretches(0, self.len()).scan(0, move |next, (first, len)| {
            let at = std::mem::replace(next, if appears { *next + len } else { 0 });
            Some(Shift { at, first: self.public(first), text: self.contents(first, len), appears, by: None })
        })
    }

    /// What `own` did in these steps, which nothing has made permanent. It leaves out what they typed and then removed.
    pub fn change(&self, steps: &[Undo], own: Site) -> Change {
        let mut change = Change::default();
        for step in steps {
            match *step {
                Undo::Insert { id, len, .. } => change.inserted.push((id.number, len)),
                Undo::Remove { mut id, len } => {
                    let new = change.inserted.first().filter(|_| self.public(id).site == own);
                    let end = new.map_or(u64::MAX, |(first, _)| *first).min(id.number + len);
                    // Another author's text may stand between two of its runs.
                    while let Some((at, offset)) = self.find(id).filter(|_| id.number < end) {
                        let len = (self.tree.run(at).len - offset).min(end - id.number);
                        change.removed.push((self.public(id), self.contents(id, len)));
                        id = id.plus(len);
                    }
                }
            }
        }
        change
    }
}
