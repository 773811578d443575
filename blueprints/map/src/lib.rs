//! A map of strings, set-wins or delete-wins as its creator chose.

use drp_sdk::{Cell, DeleteWinsMap, Result, SetWinsMap, State, blueprint, ensure};
use wit::Policy;

/// A key is a path segment, and a whole path has 8 KiB.
const MAX_KEY_BYTES: usize = 8000;
/// A cell holds 1 MiB.
const MAX_VALUE_BYTES: usize = 1_000_000;

#[derive(State)]
struct Strings {
    policy: Cell<Policy>,
    set_wins: SetWinsMap<String, String>,
    delete_wins: DeleteWinsMap<String, String>,
}

#[blueprint(serde)]
impl Strings {
    fn create(&mut self, policy: Policy) {
        self.policy.set(&policy);
        if matches!(policy, Policy::DeleteWins) {
            self.delete_wins.put_markers_aside();
        }
    }

    fn migrate(&mut self) {
        if matches!(self.policy(), Policy::DeleteWins) {
            self.delete_wins.keep_markers_in_place();
        }
    }

    fn set(&mut self, key: String, value: String) -> Result {
        check("key", &key, MAX_KEY_BYTES)?;
        check("value", &value, MAX_VALUE_BYTES)?;
        match self.policy() {
            Policy::SetWins => self.set_wins.set(&key, value),
            Policy::DeleteWins => self.delete_wins.set(&key, value),
        }
        Ok(())
    }

    fn delete(&mut self, key: String) -> Result {
        check("key", &key, MAX_KEY_BYTES)?;
        match self.policy() {
            Policy::SetWins => self.set_wins.remove(&key),
            Policy::DeleteWins => self.delete_wins.remove(&key),
        }
        Ok(())
    }

    fn get(&self, key: String) -> Option<String> {
        check("key", &key, MAX_KEY_BYTES).ok()?;
        match self.policy() {
            Policy::SetWins => self.set_wins.get(&key),
            Policy::DeleteWins => self.delete_wins.get(&key),
        }
    }

    fn entries(&self) -> Vec<(String, String)> {
        match self.policy() {
            Policy::SetWins => self.set_wins.entries(),
            Policy::DeleteWins => self.delete_wins.entries(),
        }
    }

    fn page(&self, after: Option<String>, limit: u32) -> Vec<(String, String)> {
        match self.policy() {
            Policy::SetWins => self.set_wins.page(after.as_ref(), limit),
            Policy::DeleteWins => self.delete_wins.page(after.as_ref(), limit),
        }
    }

    fn policy(&self) -> Policy {
        self.policy.get().unwrap_or(Policy::SetWins)
    }
}

fn check(what: &str, text: &str, limit: usize) -> Result {
    ensure!(text.len() <= limit, "the {what} has {} bytes, over the limit of {limit}", text.len());
    Ok(())
}
