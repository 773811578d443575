use std::marker::PhantomData;

use crate::host::crdt;
use crate::state::encode;
use crate::{Path, State, Value};

/// A value whose concurrent writes are all kept, until someone who has seen them writes again.
pub struct MultiRegister<T> {
    path: Path,
    value: PhantomData<T>,
}

impl<T> State for MultiRegister<T> {
    fn at(path: Path) -> Self {
        Self { path, value: PhantomData }
    }
}

impl<T: Value> MultiRegister<T> {
    /// The values that nothing has replaced, oldest first by claimed time.
    pub fn values(&self) -> Vec<T> {
        crdt::multi_read(self.path.segments()).iter().map(|bytes| self.path.decode(bytes)).collect()
    }

    /// Replaces the values that the author saw.
    pub fn set(&mut self, value: &T) {
        crdt::multi_write(self.path.segments(), Some(&encode(value)));
    }

    /// Removes the values that the author saw.
    pub fn clear(&mut self) {
        crdt::multi_write(self.path.segments(), None);
    }
}

/// A last-writer-wins value. A write replaces those that its author saw, whatever the clocks say. Of concurrent
/// writes, the one with the latest claimed time shows.
pub struct Register<T> {
    versions: MultiRegister<T>,
}

impl<T> State for Register<T> {
    fn at(path: Path) -> Self {
        Self { versions: State::at(path) }
    }
}

impl<T: Value> Register<T> {
    /// The value, or none when the register is empty.
    pub fn get(&self) -> Option<T> {
        self.versions.values().pop()
    }

    /// Replaces the value.
    pub fn set(&mut self, value: &T) {
        self.versions.set(value);
    }

    /// Empties the register. A concurrent write stays.
    pub fn clear(&mut self) {
        self.versions.clear();
    }
}
