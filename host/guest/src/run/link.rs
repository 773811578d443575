//! Builds an instance on a machine, step by step.

use drp_core::Format;
use drp_core::limits::Limits;
use drp_core::program::Fault;

use super::image::Memory;
use super::{Context, Stop, Terms, Trap};
use crate::cost::Prices;
use crate::load::{Callable, Def, Step};
use crate::rewrite::{CHUNK, Segment, Term};
use crate::{Item, Machine, Number, PAGE, fault};

/// A map is as large as that of the largest memory, with room for marks past its end.
const MAP_BYTES: usize = Limits::MAX.memory as usize / CHUNK + PAGE;

/// Where a machine holds the things of a plan. Those that are optional are made when they are first needed.
pub struct Links {
    pub fuel: Item,
    pub cause: Item,
    pub spoiled: Item,
    surcharges: Item,
    /// Each part counts its own depth in format 1. Later formats have one count.
    pub depths: Vec<Option<Item>>,
    pub may_leave: Vec<Option<Item>>,
    pub memories: Vec<Memory>,
    builtins: Vec<Option<Item>>,
    callables: Vec<Option<Item>>,
}

impl Links {
    pub fn new(machine: &mut dyn Machine, Terms { plan, format, .. }: Terms<'_>) -> Result<Self, Fault> {
        Ok(Self {
            fuel: machine.new_global(Number::I64, true, 0)?,
            cause: machine.new_global(Number::I32, true, 0)?,
            spoiled: machine.new_global(Number::I32, true, 0)?,
            surcharges: machine.new_global(Number::I64, false, Prices::of(format).surcharges.into())?,
            depths: vec![None; if format == Format::One { plan.parts } else { 1 }],
            may_leave: vec![None; plan.parts],
            memories: Vec::new(),
            builtins: vec![None; plan.builtins.len()],
            callables: vec![None; plan.callables.len()],
        })
    }
}

/// Makes an item unless it is there.
fn once(slot: &mut Option<Item>, make: impl FnOnce() -> Result<Item, Fault>) -> Result<Item, Fault> {
    Ok(match *slot {
        Some(item) => item,
        None => *slot.insert(make()?),
    })
}

impl Context<'_, '_> {
    /// Takes those of `steps` that have not been taken.
    pub fn take_steps(&mut self, steps: &[Step]) -> Result<(), Stop> {
        if self.session.state.steps == 0 {
            self.charge(self.plan().startup_fuel)?;
        }
        while let Some(step) = steps.get(self.session.state.steps) {
            match *step {
                Step::Instantiate(instance) => self.instantiate(instance)?,
                Step::Start(function) => {
                    self.session.state.handles.enter_call();
                    self.call_core(function, &mut [])?;
                    self.session.state.handles.exit_call(self.session.terms.plan)?;
                    self.charge(0)?;
                }
            }
            self.session.state.steps += 1;
        }
        Ok(())
    }

    pub fn callable(&mut self, Callable(index): Callable) -> Result<Item, Fault> {
        if let Some(item) = self.session.links.callables[index] {
            return Ok(item);
        }
        let item = self.resolve(&self.plan().callables[index])?;
        Ok(*self.session.links.callables[index].insert(item))
    }

    fn resolve(&mut self, def: &Def) -> Result<Item, Fault> {
        let (plan, machine, links) = (self.plan(), &mut *self.machine, &mut *self.session.links);
        match *def {
            Def::Export { instance, ref name } => machine.export(instance, name),
            Def::Memory(memory) => Ok(links.memories[memory].data),
            Def::MayLeave(part) => once(&mut links.may_leave[part], || machine.new_global(Number::I32, true, 1)),
            Def::Builtin(id) => once(&mut links.builtins[id], || machine.new_function(&plan.builtins[id].0, id as u32)),
        }
    }

    fn instantiate(&mut self, index: usize) -> Result<(), Stop> {
        let instance = &self.plan().instances[index];
        let shape = &self.plan().modules[instance.module];
        let mut imports = instance.imports.iter().map(|def| self.resolve(def)).collect::<Result<Vec<_>, _>>()?;
        for extent in &shape.memories {
            let size = extent.initial as usize * PAGE;
            self.reserve(size as u64)?;
            let (data, map) = (self.machine.new_memory(size)?, self.machine.new_memory(MAP_BYTES)?);
            self.session.links.memories.push(Memory { data, map, size });
            imports.push(data);
        }
        let grow = self.resolve(&Def::Builtin(instance.grow))?;
        let (machine, links) = (&mut *self.machine, &mut *self.session.links);
        let limit = self.session.terms.limits.depth.min(Limits::MAX.depth);
        let count = instance.part.unwrap_or(0).min(links.depths.len() - 1);
        let depth = once(&mut links.depths[count], || machine.new_global(Number::I32, true, limit.into()))?;
        imports.extend(instance.memories.iter().map(|memory| links.memories[*memory].map));
        imports.extend([links.fuel, depth, links.cause, links.spoiled, links.surcharges, grow]);
        machine.instantiate(instance.module, &imports)?;
        for (name, value) in &shape.globals {
            let global = machine.export(index, name)?;
            machine.set(global, *value);
        }
        let memory = |segment: &Segment| links.memories[instance.memories[segment.memory]];
        shape.data.iter().try_for_each(|segment| apply(machine, segment, &memory(segment), &imports))
    }

    /// `memory.grow`. A guest sees it fail only at the maximum that it declared itself.
    pub fn grow(&mut self, index: usize, pages: u32) -> Result<u32, Stop> {
        let Memory { data, size, .. } = self.session.links.memories[index];
        let (had, more) = ((size / PAGE) as u64, u64::from(pages) * PAGE as u64);
        let declared = self.plan().memories[index].maximum.filter(|maximum| *maximum < 1 << 16);
        if declared.is_some_and(|maximum| had + u64::from(pages) > maximum) {
            return Ok(u32::MAX);
        } else if pages > 0 {
            self.reserve(more)?;
            self.surcharge(u64::from(pages) * self.session.prices.grown_page)?;
            self.machine.grow(data, more as usize)?;
            self.session.links.memories[index].size += more as usize;
        }
        Ok(had as u32)
    }

    fn reserve(&mut self, bytes: u64) -> Result<(), Stop> {
        let Terms { limits, max_memory, .. } = self.session.terms;
        let (used, limit) = (self.session.state.memory + bytes, limits.memory.min(Limits::MAX.memory));
        if used > limit {
            return Err(Stop::over_limit(format!("the call passed the memory limit of {limit} bytes")));
        } else if used > max_memory {
            let cause = format_args!("it gives one run at most {max_memory} bytes");
            return Err(fault("give the blueprint more memory", cause).into());
        }
        self.session.state.memory = used;
        Ok(())
    }
}

fn apply(machine: &mut dyn Machine, segment: &Segment, memory: &Memory, imports: &[Item]) -> Result<(), Stop> {
    let mut stack = Vec::new();
    for term in &segment.offset {
        let value = match *term {
            Term::Constant(value) => value,
            Term::Import(position) => machine.get(imports[position]) as u32,
            Term::Apply(operation) => {
                let (right, left) = (stack.pop(), stack.pop());
                operation(left.unwrap_or(0), right.unwrap_or(0))
            }
        };
        stack.push(value);
    }
    let at = stack.pop().unwrap_or(0) as usize;
    if at.saturating_add(segment.bytes.len()) > memory.size {
        return Err(Trap::MemoryOutOfBounds.into());
    }
    machine.write(memory.data, at, &segment.bytes);
    memory.mark(machine, at, segment.bytes.len());
    Ok(())
}
