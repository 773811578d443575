//! A set of strings, add-wins or remove-wins as its creator chose.

use drp_sdk::{AddWinsSet, Cell, RemoveWinsSet, Result, State, blueprint, ensure};
use wit::Policy;

/// An item is a path segment, and a whole path has 8 KiB.
const MAX_ITEM_BYTES: usize = 8000;

#[derive(State)]
struct Strings {
    policy: Cell<Policy>,
    add_wins: AddWinsSet<String>,
    remove_wins: RemoveWinsSet<String>,
}

#[blueprint(serde)]
impl Strings {
    fn create(&mut self, policy: Policy) {
        self.policy.set(&policy);
        if matches!(policy, Policy::RemoveWins) {
            self.remove_wins.put_markers_aside();
        }
    }

    fn migrate(&mut self) {
        if matches!(self.policy(), Policy::RemoveWins) {
            self.remove_wins.keep_markers_in_place();
        }
    }

    fn add(&mut self, item: String) -> Result {
        check(&item)?;
        match self.policy() {
            Policy::AddWins => self.add_wins.insert(&item),
            Policy::RemoveWins => self.remove_wins.insert(&item),
        }
        Ok(())
    }

    fn remove(&mut self, item: String) -> Result {
        check(&item)?;
        match self.policy() {
            Policy::AddWins => self.add_wins.remove(&item),
            Policy::RemoveWins => self.remove_wins.remove(&item),
        }
        Ok(())
    }

    fn items(&self) -> Vec<String> {
        match self.policy() {
            Policy::AddWins => self.add_wins.items(),
            Policy::RemoveWins => self.remove_wins.items(),
        }
    }

    fn contains(&self, item: String) -> bool {
        check(&item).is_ok()
            && match self.policy() {
                Policy::AddWins => self.add_wins.contains(&item),
                Policy::RemoveWins => self.remove_wins.contains(&item),
            }
    }

    fn page(&self, after: Option<String>, limit: u32) -> Vec<String> {
        match self.policy() {
            Policy::AddWins => self.add_wins.page(after.as_ref(), limit),
            Policy::RemoveWins => self.remove_wins.page(after.as_ref(), limit),
        }
    }

    fn policy(&self) -> Policy {
        self.policy.get().unwrap_or(Policy::AddWins)
    }
}

fn check(item: &str) -> Result {
    ensure!(item.len() <= MAX_ITEM_BYTES, "the item has {} bytes, over the limit of {MAX_ITEM_BYTES}", item.len());
    Ok(())
}
