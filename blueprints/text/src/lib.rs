//! A text that many can edit at once.

use drp_sdk::history::{self, Step};
use drp_sdk::{Result, State, Text, blueprint};

#[derive(State)]
struct Document {
    text: Text,
}

#[blueprint]
impl Document {
    fn splice(&mut self, at: u32, delete: u32, insert: String) -> Result {
        self.text.edit(at, delete, &insert, &())
    }

    fn undo(&mut self) -> bool {
        revert(&mut self.text, history::undo())
    }

    fn redo(&mut self) -> bool {
        revert(&mut self.text, history::redo())
    }

    fn text(&self) -> String {
        self.text.answer()
    }

    fn slice(&self, at: u32, count: u32) -> String {
        self.text.slice(at, count)
    }

    fn length(&self) -> u32 {
        self.text.len()
    }

    fn cursor(&self, at: u32) -> Result<String> {
        self.text.cursor(at)
    }

    fn position(&self, cursor: String) -> Result<u32> {
        self.text.position(&cursor)
    }
}

fn revert(text: &mut Text, steps: Option<Vec<Step<()>>>) -> bool {
    steps.iter().flatten().for_each(|step| text.revert(step));
    steps.is_some()
}
