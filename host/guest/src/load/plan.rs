//! A component as core modules, and how they are joined.

use drp_core::abi::Abi;
use drp_core::{BlueprintId, Format};
use wasmtime_environ::component::{ComponentTypes, InterfaceType, StringEncoding, Transcode, TypeResourceTableIndex};

use crate::imports::Hosted;
use crate::rewrite::{Extent, Shape};
use crate::{LoadError, Signature};

/// All that running a blueprint takes, apart from compiled code.
pub struct Plan {
    pub(crate) id: BlueprintId,
    /// The first that it can run in.
    pub(crate) format: drp_core::Format,
    /// With every rank still 0.
    pub(crate) abi: Abi,
    /// In the order of the ABI's functions.
    pub(crate) functions: Vec<Lifted>,
    pub(crate) rank: Option<Lifted>,
    pub(crate) merge: Option<Lifted>,
    pub(crate) types: ComponentTypes,
    pub(crate) modules: Vec<Shape>,
    /// In the order in which they are made.
    pub(crate) instances: Vec<CoreInstance>,
    pub(crate) memories: Vec<Extent>,
    /// The functions that the host gives the guest, by their id.
    pub(crate) builtins: Vec<(Signature, Builtin)>,
    /// By [`Callable`].
    pub(crate) callables: Vec<Def>,
    /// How many instances of components there are. Each is called a part here, whether or not it has code.
    pub(crate) parts: usize,
    /// By the index of a table of resources.
    pub(crate) resources: Vec<Resource>,
    pub(crate) startup_fuel: u64,
}

/// A core function that the host calls.
#[derive(Clone, Copy)]
pub struct Callable(pub usize);

/// Something that a module imports or the host calls.
#[derive(Clone)]
pub enum Def {
    Export {
        instance: usize,
        name: String,
    },
    Memory(usize),
    /// The global that says whether a part may call out.
    MayLeave(usize),
    Builtin(usize),
}

pub struct CoreInstance {
    pub module: usize,
    /// None for an adapter between parts.
    pub part: Option<usize>,
    /// What the module imported before it was rewritten.
    pub imports: Vec<Def>,
    /// By the module's own indices.
    pub memories: Vec<usize>,
    /// The builtin that stands for its `memory.grow`.
    pub grow: usize,
    pub start: Option<Callable>,
}

/// Where a function's values lie, and how.
#[derive(Clone, Copy)]
pub struct Options {
    pub part: usize,
    pub encoding: StringEncoding,
    pub memory: Option<usize>,
    pub realloc: Option<Callable>,
}

/// An exported function.
pub struct Lifted {
    pub core: Callable,
    pub post_return: Option<Callable>,
    pub options: Options,
    /// Each is a tuple.
    pub params: InterfaceType,
    pub results: InterfaceType,
}

pub enum Builtin {
    Import {
        hosted: Hosted,
        options: Options,
        params: InterfaceType,
        results: InterfaceType,
    },
    /// An import that no blueprint may use, and why.
    Denied {
        part: usize,
        reason: String,
    },
    Grow {
        instance: usize,
    },
    Transcode {
        how: Transcode,
        from: usize,
        to: usize,
    },
    NewResource(TypeResourceTableIndex),
    ReadResource(TypeResourceTableIndex),
    DropResource(TypeResourceTableIndex),
    PassOwned,
    PassBorrowed,
    EnterPart,
    ExitPart,
    Trap,
}

/// A resource type, as one part sees it.
#[derive(Clone, Copy, Default)]
pub struct Resource {
    pub part: usize,
    /// Whether that part defined it.
    pub is_own: bool,
    pub destructor: Option<Callable>,
}

/// One step towards an instance that is ready for calls.
#[derive(Clone, Copy)]
pub enum Step {
    Instantiate(usize),
    Start(Callable),
}

impl Plan {
    /// Checks a binary component. Returns its plan, and the core modules for an engine to compile.
    ///
    /// A module has no data and no initial sizes in it, so blueprints that share an interpreter get the same bytes.
    pub fn read(component: &[u8]) -> Result<(Self, Vec<Vec<u8>>), LoadError> {
        super::flatten::flatten(component)
    }

    pub(crate) fn steps(&self, format: Format) -> Vec<Step> {
        let instances = self.instances.iter().enumerate();
        let steps = instances.flat_map(|(index, it)| [Some(Step::Instantiate(index)), it.start.map(Step::Start)]);
        let mut steps: Vec<_> = steps.flatten().collect();
        // The specification runs a start function before the next module is instantiated. Format 1 runs them all last.
        if format == Format::One {
            steps.sort_by_key(|step| matches!(step, Step::Start(_)));
        }
        steps
    }
}
