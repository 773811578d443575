//! A number that anyone can add to.

use drp_sdk::{Counter, Result, State, blueprint};

#[derive(State)]
struct Tally {
    total: Counter,
}

#[blueprint]
impl Tally {
    fn add(&mut self, n: i64) -> Result<i64> {
        self.total.add(n)?;
        Ok(self.total.value())
    }

    fn value(&self) -> i64 {
        self.total.value()
    }
}
