//! A text that many can edit at once.

use drp_sdk::{Result, State, Text, blueprint};

#[derive(State)]
struct Document {
    text: Text,
}

#[blueprint]
impl Document {
    fn splice(&mut self, at: u32, delete: u32, insert: String) -> Result {
        self.text.splice(at, delete, &insert)
    }

    fn text(&self) -> String {
        self.text.get()
    }

    fn slice(&self, at: u32, count: u32) -> String {
        self.text.slice(at, count)
    }

    fn length(&self) -> u32 {
        self.text.len()
    }
}
