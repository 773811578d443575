//! Rewrites a core module so that any engine runs it to the same outcome.
//!
//! The new module counts its fuel and its depth, makes its NaNs canonical, says why it traps, asks the host before it
//! grows, and marks the memory that it writes. Its memories, their data and the first values of its globals are taken
//! out, and the host supplies them.

mod complexity;
mod emit;
mod function;
mod module;
mod names;
mod operators;
mod values;

use std::sync::Arc;

use wasmtime_environ::EntityIndex;

pub use complexity::Budget;
pub use module::module;
pub use names::Names;

/// The exports that are added. `SAVE` notes the values of the module's globals, and `RESTORE` puts them back.
pub const START: &str = "start";
pub const SAVE: &str = "save";
pub const RESTORE: &str = "restore";

/// Each memory has a map, with a byte for each chunk of this size. A store sets the byte of its address.
pub const CHUNK: usize = 1 << 10;
/// A chunk's mark also covers this many bytes after it, so that one mark serves the stores around a pointer.
pub const OVERHANG: usize = 256;

/// The globals that every module imports, in this order. They follow its own imports, its memories and their maps, and
/// only the function for `memory.grow` follows them.
#[derive(Clone, Copy)]
pub enum Control {
    /// An `i64`: what the guest has used, less its limit.
    Fuel,
    /// An `i32`: the depth that is left.
    Depth,
    /// An `i32`: the [`Cause`] of a trap, or 0.
    Cause,
    /// An `i32`: 1 after a change that cannot be undone, to a table or a segment.
    Spoiled,
    /// An immutable `i64`: 1 if slow instructions and large frames cost more, or else 0.
    Surcharges,
}

impl Control {
    pub const COUNT: u32 = 5;
}

/// Why the added code stops a guest. Some engines cannot tell the last two from other traps.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Fuel = 1,
    Depth,
    TableLimit,
    NullFunction,
    NotANumber,
}

impl Cause {
    pub const ALL: [Self; 5] = [Self::Fuel, Self::Depth, Self::TableLimit, Self::NullFunction, Self::NotANumber];
}

/// Who wrote a module. Only the guest's own functions count their depth.
#[derive(Clone, Copy)]
pub enum Role {
    /// `appended` functions at its end are the host's.
    Guest {
        appended: u32,
    },
    Adapter,
}

/// What the host must know of a rewritten module.
#[derive(Default)]
pub struct Shape {
    /// Those that it defined.
    pub memories: Vec<Extent>,
    pub data: Vec<Segment>,
    /// The exports that the host sets on a new instance.
    pub globals: Vec<(String, i64)>,
    pub has_start: bool,
    /// Whether it exports [`SAVE`] and [`RESTORE`].
    pub has_state: bool,
    pub names: Names,
    /// How many functions it imported before it was rewritten.
    imported_functions: u32,
}

/// The size of a memory, in pages.
#[derive(Clone, Copy)]
pub struct Extent {
    pub initial: u64,
    pub maximum: Option<u64>,
}

/// An active data segment.
pub struct Segment {
    pub memory: usize,
    /// In postfix order.
    pub offset: Vec<Term>,
    pub bytes: Arc<[u8]>,
}

/// A term of a constant expression.
#[derive(Clone, Copy)]
pub enum Term {
    Constant(u32),
    /// The global at this position among all the module's imports.
    Import(usize),
    Apply(fn(u32, u32) -> u32),
}

impl Shape {
    /// The name of a function, by its index in the rewritten module.
    pub fn function_name(&self, index: u32) -> String {
        self.names.get(index - u32::from(index > self.imported_functions))
    }
}

/// Exports are renamed after what they are, so that none can clash with an added one.
pub fn export_name(entity: EntityIndex) -> String {
    match entity {
        EntityIndex::Function(index) => format!("f{}", index.as_u32()),
        EntityIndex::Table(index) => format!("t{}", index.as_u32()),
        EntityIndex::Memory(index) => format!("m{}", index.as_u32()),
        EntityIndex::Global(index) => format!("g{}", index.as_u32()),
        EntityIndex::Tag(index) => format!("e{}", index.as_u32()),
    }
}
