//! The executor's own charges and limits. They decide outcomes, so changing one changes the protocol.

/// Fuel for each value that crosses between guest and host: a number, a string, a list, a record or a case.
pub const VALUE: u64 = 20;
/// Fuel for each byte of a string or a byte list that crosses.
pub const BYTE: u64 = 1;
/// The bytes of linear memory that cost no fuel.
pub const FREE_MEMORY: u64 = 2 << 20;
/// The bytes of further memory that one unit of fuel buys.
pub const MEMORY_PER_FUEL: u64 = 16;
/// The bytes of a core module's sections, other than code, that one unit of fuel instantiates.
pub const STARTUP_BYTES_PER_FUEL: u64 = 16;

/// A frame counts once more for each this many parameters, locals and operands.
pub const SLOTS_PER_FRAME: u32 = 32;
/// A frame counts once more for each this many bytes of code, since a compiler may keep any computed value in it.
pub const CODE_PER_FRAME: u32 = 4096;

/// How deeply components and modules may nest.
pub const MAX_NESTING: u32 = 8;
/// The components with code that a blueprint may be composed of. Each counts its own depth.
pub const MAX_PARTS: u32 = 4;
/// The instances of modules and nested components in a component.
pub const MAX_INSTANCES: u32 = 128;
/// The linear memories of a component.
pub const MAX_MEMORIES: u32 = 4;
/// The tables of a component.
pub const MAX_TABLES: u32 = 8;
/// The elements of one table.
pub const MAX_TABLE_ELEMENTS: usize = 100_000;
/// The resource handles that a guest holds, or polls, at once.
pub const MAX_HANDLES: usize = 100_000;
/// The bytes of the reason that an `err` gives.
pub const MAX_REASON_BYTES: usize = 4 << 10;
