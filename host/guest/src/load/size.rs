//! The arithmetic of what loading a component copies.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

use crate::cost::{ITEM_BYTES, TYPE_PART_BYTES};

/// An estimate in bytes, which saturates. A component is read before anything is given to it, so a size inside one is a
/// fixed part and a multiple of the largest thing that it is given or has captured.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub fixed: u64,
    given: u64,
}

impl Size {
    pub const ZERO: Self = Self { fixed: 0, given: 0 };
    pub const ITEM: Self = Self { fixed: ITEM_BYTES, given: 0 };
    pub const PART: Self = Self { fixed: TYPE_PART_BYTES, given: 0 };
    pub const GIVEN: Self = Self { fixed: 0, given: 1 };

    pub fn bytes(length: usize) -> Self {
        Self { fixed: length as u64, given: 0 }
    }

    /// An item with this name.
    pub fn named(name: &str) -> Self {
        Self::ITEM + Self::bytes(name.len())
    }

    pub fn times(self, count: u64) -> Self {
        Self { fixed: self.fixed.saturating_mul(count), given: self.given.saturating_mul(count) }
    }

    /// A size that is no less than either.
    pub fn covering(self, other: Self) -> Self {
        Self { fixed: self.fixed.max(other.fixed), given: self.given.max(other.given) }
    }

    /// What a size inside a component comes to for the one that instantiates it, and gives it at most `given`.
    pub fn with(self, given: Self) -> Self {
        Self { given: 0, ..self } + given.times(self.given)
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { fixed: self.fixed.saturating_add(other.fixed), given: self.given.saturating_add(other.given) }
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::ZERO, Add::add)
    }
}
