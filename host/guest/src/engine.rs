//! What the executor asks of a WebAssembly engine.
//!
//! The modules use [`FEATURES`](crate::FEATURES), and leave nothing to the engine's choice except this: it must fuse
//! `relaxed_madd` and `relaxed_nmadd`, for which no other instruction can stand.

use std::borrow::Cow;

use drp_core::program::Fault;

use crate::Stop;

/// The bytes of a page of linear memory.
pub const PAGE: usize = 1 << 16;

/// The compiled modules of one [`Plan`](crate::Plan).
pub trait Code: Send + Sync {
    /// A machine with nothing in it.
    fn machine(&self) -> Result<Box<dyn Machine + Send>, Fault>;
}

/// A function, memory, table or global of one machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item(pub u32);

/// The type of a value that crosses between host and guest. It travels as its bits, extended with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Number {
    I32,
    I64,
    F32,
    F64,
}

/// The type of a host function. It has at most 17 parameters and 2 results.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub params: Vec<Number>,
    pub results: Vec<Number>,
}

/// Holds instances of core modules, and runs them.
///
/// Running out of stack or memory is a [`Fault`], never a trap.
pub trait Machine {
    /// A memory of `bytes` zeros, with no maximum.
    fn new_memory(&mut self, bytes: usize) -> Result<Item, Fault>;

    /// An integer global.
    fn new_global(&mut self, ty: Number, mutable: bool, value: i64) -> Result<Item, Fault>;

    /// A function that passes its calls to [`Callee::serve`], under `id`.
    fn new_function(&mut self, signature: &Signature, id: u32) -> Result<Item, Fault>;

    /// Instantiates one of the plan's modules. Instances are numbered from 0. No module has a start function.
    fn instantiate(&mut self, module: usize, imports: &[Item]) -> Result<(), Stop>;

    fn export(&mut self, instance: usize, name: &str) -> Result<Item, Fault>;

    /// Calls a function whose types are all numbers. `slots` has its arguments, and room for its results.
    fn call(&mut self, function: Item, slots: &mut [u64], callee: &mut dyn Callee) -> Result<(), Stop>;

    fn get(&mut self, global: Item) -> i64;

    fn set(&mut self, global: Item, value: i64);

    /// None if any of it is out of bounds.
    fn read(&self, memory: Item, at: usize, length: usize) -> Option<Cow<'_, [u8]>>;

    /// The range is in bounds.
    fn write(&mut self, memory: Item, at: usize, bytes: &[u8]);

    fn grow(&mut self, memory: Item, by_bytes: usize) -> Result<(), Fault>;

    /// Undoes growth, if this engine can. What lies beyond `bytes` is all zeros.
    fn shrink(&mut self, memory: Item, bytes: usize) -> bool;
}

/// Serves the calls that a guest makes to the host.
pub trait Callee {
    /// `slots` has the arguments, and room for the results.
    fn serve(&mut self, machine: &mut dyn Machine, id: u32, slots: &mut [u64]) -> Result<(), Stop>;

    /// The most stack, in bytes, that the guest's frames may be taking up.
    fn stack(&self, _machine: &mut dyn Machine) -> u64 {
        0
    }
}
