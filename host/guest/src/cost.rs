//! The executor's own charges and limits. They decide outcomes, so changing one changes the protocol.

use drp_core::Format;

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
/// In format 2, a frame counts at least once for each this many bytes of stack that it may need.
pub const STACK_PER_FRAME: u32 = 4096;
/// The most stack that one unit of depth may need, over all parts of a composition, in any format.
pub const MAX_STACK_PER_DEPTH: u32 = 64 << 10;

/// How deeply components and modules may nest.
pub const MAX_NESTING: u32 = 8;
/// How deeply a component's type declarations may nest, its types refer to others, and its instances and components
/// wrap others. A level can take over 2 KiB of a browser's 500 KB of stack, and wasmparser panics at 128 levels.
pub const MAX_DEFINITION_DEPTH: u8 = 64;
/// The bytes that loading a component may copy, by an estimate in which every use of a definition writes it out again.
pub const MAX_EXPANDED_BYTES: u64 = 256 << 20;
/// What that estimate counts for a definition, import, export or argument, beside its name.
pub const ITEM_BYTES: u64 = 256;
/// What it counts for each type, parameter, field and case in a type, beside the type's own bytes.
pub const TYPE_PART_BYTES: u64 = 128;
/// The times that a component lifts a lowered function, or makes one a canonical option, over all its instances.
pub const MAX_RELAYS: u32 = 64;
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
/// The values in one result. Lists may overlap in guest memory, so its size bounds nothing.
pub const MAX_VALUES: u64 = 1 << 24;
/// The bytes of UTF-16 and Latin-1 strings in one result, or in the arguments of one host call.
pub const MAX_WIDE_BYTES: usize = 128 << 20;

/// What a format charges for work that the host does. The prices of instructions are in `rewrite::operators`.
pub(crate) struct Prices {
    /// Whether slow instructions cost more than one unit.
    pub surcharges: bool,
    /// Making, reading, passing on or dropping a resource handle, or converting a string between composed components.
    pub builtin: u64,
    /// Each byte of such a string.
    pub converted_byte: u64,
    /// Each page that a memory grows by.
    pub grown_page: u64,
    /// A run that leaves an instance that cannot be used again: a fixed part, and a multiple of its start-up fuel.
    pub renewal: (u64, u64),
}

impl Prices {
    pub fn of(format: Format) -> &'static Self {
        match format {
            Format::One => &Self { surcharges: false, builtin: 0, converted_byte: 0, grown_page: 0, renewal: (0, 0) },
            _ => {
                &Self { surcharges: true, builtin: 100, converted_byte: 2, grown_page: 16_384, renewal: (500_000, 16) }
            }
        }
    }
}
