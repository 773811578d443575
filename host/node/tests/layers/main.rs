//! The layers under the node: the data directory and the store.

mod directory;
mod disk;
mod faults;
mod fuzz;
mod store;
