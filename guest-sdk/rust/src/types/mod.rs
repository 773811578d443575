//! The state types. Each says what concurrent calls do to it.

mod cell;
mod counter;
mod map;
mod markers;
mod nested;
mod register;
mod sequence;
mod set;
mod tree;

pub use cell::{Cell, CellMap, Joined, Merge};
pub use counter::{BoundedCounter, Counter};
pub use map::{DeleteWinsMap, Map, SetWinsMap};
pub use nested::{GrowMap, NestedList, NestedMap};
pub use register::{MultiRegister, Register};
pub use sequence::{List, Text};
pub use set::{AddWinsSet, GrowSet, RemoveWinsSet, Set, TwoPhaseSet};
pub use tree::{Place, Tree};
