//! A merge that is not commutative, associative or idempotent.

use drp_sdk::{Joined, Merge, State, blueprint};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Digits(u64);

impl Merge for Digits {
    fn merge(self, other: Self) -> Self {
        Self(self.0.wrapping_mul(10).wrapping_add(other.0))
    }
}

#[derive(State)]
struct Lawless {
    digits: Joined<Digits>,
}

#[blueprint]
impl Lawless {
    fn mix(&mut self, n: u64) {
        self.digits.join(&Digits(n));
    }

    fn value(&self) -> u64 {
        self.digits.get().map_or(0, |digits| digits.0)
    }
}
