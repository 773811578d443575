//! Bounds what compiling a component takes, from its bytes alone, so that every node refuses the same ones.
//!
//! A compiler's time and memory follow the number of instructions, and also products that a few bytes can make huge:
//! values times blocks, the values that meet where paths join times those paths, and the nesting of loops. The weights
//! are fitted to the shapes in the `compile` benchmark, so that a unit of work takes at most about 6 µs and 1 KB.

use wasmparser::Operator::{self, *};
use wasmparser::{BlockType, ElementItems, ModuleArity, Payload, ValType};

use super::emit::Local;
use super::function::Checker;
use super::operators;
use crate::LoadError;
use crate::cost::MAX_STACK_PER_DEPTH;

/// The work of one function. It bounds the memory of one compiling thread.
const MAX_FUNCTION_WORK: u64 = 1_000_000;
/// The work of a component: this much, and more for each byte, up to a limit.
const FREE_WORK: u64 = 100_000;
const WORK_PER_BYTE: u64 = 8;
const MAX_WORK: u64 = 100_000_000;
/// WebAssembly's own limit.
const MAX_LOCALS: u32 = 50_000;

/// Why a function is refused.
pub enum Problem {
    Invalid(LoadError),
    /// Follows "is too complex to compile: ".
    Complex(&'static str),
}

impl<T: Into<LoadError>> From<T> for Problem {
    fn from(error: T) -> Self {
        Self::Invalid(error.into())
    }
}

impl Problem {
    pub fn of(self, subject: impl FnOnce() -> String) -> LoadError {
        match self {
            Self::Invalid(error) => error,
            Self::Complex(why) => LoadError::invalid(format_args!("{} is too complex to compile: {why}", subject())),
        }
    }
}

/// The work that is left for one component.
pub struct Budget {
    left: u64,
    stack_per_depth: u32,
}

impl Budget {
    pub fn new(component_bytes: usize, parts: u32) -> Self {
        let left = MAX_WORK.min(FREE_WORK + component_bytes as u64 * WORK_PER_BYTE);
        Self { left, stack_per_depth: MAX_STACK_PER_DEPTH / parts.max(1) }
    }

    pub fn afford(&self, work: &Work) -> Result<(), Problem> {
        match work.total() {
            total if total > MAX_FUNCTION_WORK => Err(Problem::Complex(
                "it is too long, nests too deeply or has too many values across branches; split it up",
            )),
            total if total > self.left => Err(Problem::Complex(
                "it takes the component over the work allowed for its size; use fewer values across branches and calls",
            )),
            _ => Ok(()),
        }
    }

    pub fn spend(&mut self, work: &Work) {
        self.left -= work.total();
    }

    pub fn afford_stack(&self, bytes_per_depth: u32) -> Result<(), Problem> {
        match bytes_per_depth > self.stack_per_depth {
            true => Err(Problem::Complex("its frame may take more stack than its depth allows for; split it up")),
            false => Ok(()),
        }
    }
}

/// An open block.
#[derive(Clone, Copy, Default)]
struct Label {
    /// The paths that lead to it.
    paths: u64,
    /// The values that a branch to it carries.
    arity: u64,
    /// The count of assignments when it was opened.
    assignments: u64,
    /// The loops around its body.
    loops: u64,
}

/// What has been counted of one function.
#[derive(Default)]
pub struct Work {
    instructions: u64,
    blocks: u64,
    /// Work that is not instructions.
    joins: u64,
    /// The sum of the depths of its loops.
    loop_depths: u64,
    labels: Vec<Label>,
    /// Those where paths met, each with the assignments within it.
    closed: Vec<Label>,
    assignments: u64,
    /// For each local, the block that last assigned it. None once it has been read in another.
    locals: Vec<Option<u64>>,
    /// The locals whose values pass from one block to another.
    carried: u64,
    operands: u32,
    computed_bytes: u32,
}

impl Work {
    pub fn function(checker: &Checker) -> Result<Self, Problem> {
        let locals = checker.len_locals();
        if locals + Local::COUNT > MAX_LOCALS {
            return Err(Problem::Complex("it has too many locals; split it up"));
        }
        let arity = checker.label_block(0).and_then(|(ty, _)| checker.block_type_arity(ty)).unwrap_or_default();
        Ok(Self {
            instructions: 60 + u64::from(locals) / 8 + 8 * u64::from(arity.0 + arity.1),
            blocks: 1,
            labels: vec![Label { paths: 1, arity: arity.1.into(), ..Label::default() }],
            locals: vec![Some(0); locals as usize],
            ..Self::default()
        })
    }

    fn total(&self) -> u64 {
        let live = self.carried + u64::from(self.operands);
        let crowded = self.instructions * live / 4096;
        let long = self.instructions * self.instructions / (1 << 20);
        self.instructions + self.joins + live * (8 * self.blocks + self.loop_depths) / 128 + crowded + long
    }

    /// The parameters, locals and operands.
    pub fn slots(&self) -> u32 {
        self.locals.len() as u32 + self.operands
    }

    /// The bytes of stack that a frame may need. A compiler may keep a computed value across a call to use it again,
    /// which takes two instructions: one to make it and one to use it.
    pub fn stack(&self) -> u32 {
        256 + 16 * self.slots() + self.computed_bytes / 2
    }

    /// An engine may compile what starts an instance as one function, and a stub for each type and import.
    pub fn add_section(&mut self, payload: &Payload<'_>) -> Result<(), LoadError> {
        match payload {
            Payload::TypeSection(section) => {
                self.joins += 40 * u64::from(section.count()) + 4 * section.range().len() as u64
            }
            Payload::GlobalSection(section) => self.instructions += 3 * section.range().len() as u64,
            Payload::ElementSection(section) => {
                for element in section.clone() {
                    self.instructions += 40
                        + match element?.items {
                            ElementItems::Functions(items) => 4 * u64::from(items.count()),
                            ElementItems::Expressions(_, items) => 8 * u64::from(items.count()),
                        };
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Counts an instruction that has not been validated yet.
    pub fn add_instruction(
        &mut self,
        operator: &Operator<'_>,
        arity: (u32, u32),
        checker: &Checker,
    ) -> Result<(), Problem> {
        let carries = u64::from(arity.0 + arity.1);
        let (instructions, blocks) = match *operator {
            LocalGet { local_index } => {
                if let Some(local) = self.locals.get_mut(local_index as usize)
                    && local.take_if(|assigned| *assigned != self.blocks).is_some()
                {
                    self.carried += 1;
                }
                (0, 0)
            }
            LocalSet { local_index } | LocalTee { local_index } => {
                if let Some(Some(assigned)) = self.locals.get_mut(local_index as usize) {
                    *assigned = self.blocks;
                }
                self.assignments += 1;
                (0, 0)
            }
            Nop | Drop => (0, 0),
            Block { blockty } | Loop { blockty } | If { blockty } => self.open(operator, blockty, checker),
            Else => (2 + carries, 1),
            End => (2 + self.close(), 1),
            Br { relative_depth } => (2 + self.branch(relative_depth), 0),
            BrIf { relative_depth } => (4 + self.branch(relative_depth), 1),
            Return => (2 + self.branch(self.labels.len().saturating_sub(1) as u32), 0),
            BrTable { ref targets } => {
                let depths = targets.targets().chain([Ok(targets.default())]);
                let carried = depths.map(|depth| depth.map(|depth| 1 + self.branch(depth))).sum::<Result<u64, _>>()?;
                (4 + carried, u64::from(targets.len()))
            }
            Call { .. } | ReturnCall { .. } => (8 + carries + carries * carries / 64, 0),
            CallIndirect { .. } | ReturnCallIndirect { .. } => (30 + carries + carries * carries / 64, 1),
            TableCopy { .. } | TableFill { .. } | TableInit { .. } | TableGrow { .. } => (120, 12),
            MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } => (60, 4),
            MemoryGrow { .. } | TableGet { .. } | TableSet { .. } | RefFunc { .. } | ElemDrop { .. } => (16, 1),
            _ => match operators::access(operator) {
                Some((_, stored)) => (if stored.is_some() { 6 } else { 2 }, 0),
                None if operators::surcharge(operator) > 0 => (8, u64::from(operators::truncated(operator).is_some())),
                None => (if matches!(operator, I32Const { .. } | I64Const { .. }) { 1 } else { 2 }, 0),
            },
        };
        self.instructions += instructions;
        self.blocks += blocks;
        Ok(())
    }

    /// Looks at the stack after an instruction.
    pub fn see_result(&mut self, operator: &Operator<'_>, (_, pushes): (u32, u32), checker: &Checker) {
        self.operands = self.operands.max(checker.operand_stack_height());
        let moves = matches!(operator, LocalGet { .. } | LocalTee { .. } | I32Const { .. } | I64Const { .. });
        if pushes > 0 && !moves {
            let is_integer = matches!(checker.get_operand_type(0), Some(Some(ValType::I32 | ValType::I64)));
            self.computed_bytes += if is_integer { 8 } else { 16 };
        }
    }

    fn open(&mut self, operator: &Operator<'_>, ty: BlockType, checker: &Checker) -> (u64, u64) {
        let (params, results) = checker.block_type_arity(ty).unwrap_or_default();
        let is_block = matches!(operator, Block { .. });
        let paths = if is_block { 1 } else { 2 };
        let mut loops = self.labels.last().map_or(0, |outer| outer.loops);
        if matches!(operator, Loop { .. }) {
            loops += 1;
            self.loop_depths += loops;
            self.joins += loops * loops / 512;
        }
        self.joins += self.labels.len() as u64 / 256;
        self.labels.push(Label { paths, arity: params.max(results).into(), assignments: self.assignments, loops });
        (if is_block { 1 } else { 6 } + u64::from(params + results), if is_block { 0 } else { 2 })
    }

    /// Returns the values that the branch carries.
    fn branch(&mut self, depth: u32) -> u64 {
        let Some(label) = self.labels.iter_mut().rev().nth(depth as usize) else { return 0 };
        label.paths += 1;
        label.arity
    }

    fn close(&mut self) -> u64 {
        let label = self.labels.pop().unwrap_or_default();
        if label.paths > 1 {
            self.closed.push(Label { assignments: self.assignments - label.assignments, ..label });
        }
        self.joins += meeting(label.paths, label.arity);
        label.arity
    }

    /// Each path to a label brings its own value for every local that was assigned on the way and is read elsewhere.
    pub fn finish(&mut self) {
        for Label { paths, arity, assignments, .. } in std::mem::take(&mut self.closed) {
            self.joins += meeting(paths, arity + assignments.min(self.carried)) - meeting(paths, arity);
        }
    }
}

fn meeting(paths: u64, values: u64) -> u64 {
    paths * values * (64 + values) / 256
}
