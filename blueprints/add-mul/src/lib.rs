//! Two operations that do not commute, ordered by rank.

use drp_sdk::{Cell, Result, State, blueprint};

#[derive(State)]
struct AddMul {
    value: Cell<i64>,
}

#[blueprint]
impl AddMul {
    fn create(&mut self, start: i64) {
        self.value.set(&start);
    }

    fn add(&mut self, n: i64) -> Result<i64> {
        self.store(self.value().checked_add(n))
    }

    #[rank(1)]
    fn mul(&mut self, n: i64) -> Result<i64> {
        self.store(self.value().checked_mul(n))
    }

    fn value(&self) -> i64 {
        self.value.get_or_default()
    }

    fn store(&mut self, value: Option<i64>) -> Result<i64> {
        let value = value.ok_or("overflow: the value would not fit in 64 bits")?;
        self.value.set(&value);
        Ok(value)
    }
}
