//! An outliner.

use drp_sdk::history::{self, Step};
use drp_sdk::{List, Place, Result, State, Text, Tree, blueprint};
use serde::{Deserialize, Serialize};
use wit::{Line, Location};

const BIN: &str = "bin";

#[derive(Serialize, Deserialize)]
enum Note {
    Added { id: String },
    Moved { id: String, from: Place },
    Typed { id: String },
}

#[derive(State)]
struct Item {
    text: Text,
}

#[derive(State)]
struct Outline {
    items: Tree<Item>,
    marks: List<String>,
}

#[blueprint]
impl Outline {
    fn add(&mut self, id: String, parent: Option<String>, at: Option<u32>, text: String) -> Result<bool> {
        let Some(mut item) = self.items.insert(&id, parent.as_deref(), at)? else { return Ok(false) };
        item.text.splice(0, 0, &text)?;
        history::remember(&Note::Added { id });
        Ok(true)
    }

    fn move_(&mut self, id: String, parent: Option<String>, at: Option<u32>) -> Result<bool> {
        self.relocate(&id, parent.as_deref(), at)
    }

    fn remove(&mut self, id: String) -> bool {
        self.items.remove(&id)
    }

    fn splice(&mut self, id: String, at: u32, remove: u32, insert: String) -> Result {
        self.text_of(&id)?.edit(at, remove, &insert, &Note::Typed { id })
    }

    fn undo(&mut self) -> bool {
        self.reverse(history::undo())
    }

    fn redo(&mut self) -> bool {
        self.reverse(history::redo())
    }

    fn mark(&mut self, at: u32, label: String) -> Result<String> {
        self.marks.insert(at, &label)
    }

    fn unmark(&mut self, id: String) -> bool {
        self.marks.remove_id(&id)
    }

    fn lines(&self, parent: Option<String>, start: u32, count: u32) -> Vec<Line> {
        let children = self.items.children(parent.as_deref(), start, count).into_iter();
        children.map(|(id, item)| Line { text: item.text.get(), children: self.items.count(Some(&id)), id }).collect()
    }

    fn place(&self, id: String) -> Option<Location> {
        self.items.place(&id).map(|Place { parent, index }| Location { parent, index })
    }

    fn text(&self, id: String) -> Result<String> {
        Ok(self.text_of(&id)?.answer())
    }

    fn cursor(&self, id: String, at: u32) -> Result<String> {
        self.text_of(&id)?.cursor(at)
    }

    fn position(&self, id: String, cursor: String) -> Result<u32> {
        self.text_of(&id)?.position(&cursor)
    }

    fn mark_index(&self, id: String) -> Option<u32> {
        self.marks.index_of(&id)
    }

    fn text_of(&self, id: &str) -> Result<Text> {
        Ok(self.items.get(id).ok_or("there is no such item")?.text)
    }

    fn relocate(&mut self, id: &str, parent: Option<&str>, at: Option<u32>) -> Result<bool> {
        let from = self.items.place(id);
        let moved = self.items.move_to(id, parent, at)?;
        if let Some(from) = from.filter(|_| moved) {
            history::remember(&Note::Moved { id: id.into(), from });
        }
        Ok(moved)
    }

    /// Passes over what is no longer possible, since a refusal would keep all earlier writes from being undone.
    fn reverse(&mut self, steps: Option<Vec<Step<Note>>>) -> bool {
        for step in steps.iter().flatten() {
            match &step.note {
                Note::Added { id } => {
                    _ = self.items.insert(BIN, None, None);
                    _ = self.relocate(id, Some(BIN), None);
                }
                Note::Moved { id, from } => {
                    if self.relocate(id, from.parent.as_deref(), Some(from.index)).is_err() {
                        _ = self.relocate(id, from.parent.as_deref(), None);
                    }
                }
                Note::Typed { id } => _ = self.text_of(id).map(|mut text| text.revert(step)),
            }
        }
        steps.is_some()
    }
}
