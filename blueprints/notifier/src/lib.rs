//! Passes a message along a chain of objects by immediate signals.

use drp_sdk::{List, Result, State, blueprint, signals};
use wit::Note;

#[derive(State)]
struct Notifier {
    notes: List<Note>,
}

#[blueprint(serde)]
impl Notifier {
    fn notify(&mut self, message: String, route: Vec<String>) -> Result {
        self.receive(message, route)
    }

    fn receive(&mut self, message: String, route: Vec<String>) -> Result {
        if let Some((next, rest)) = route.split_first() {
            signals::send(next, "receive", (&message, rest))?;
        }
        self.notes.push(&Note { message, sender: signals::sender().map(|origin| origin.object) })?;
        Ok(())
    }

    fn notes(&self) -> Vec<Note> {
        self.notes.items()
    }

    fn slice(&self, at: u32, count: u32) -> Vec<Note> {
        self.notes.slice(at, count).into_iter().map(|(_, note)| note).collect()
    }
}
