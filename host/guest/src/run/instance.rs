//! An instance that can be saved once it has started, and put back to that state after each run.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use drp_core::limits::Limits;
use drp_core::program::{Fault, Host};

use super::image::Image;
use super::link::Links;
use super::session::{Session, State};
use super::{Context, Stop, Terms};
use crate::cost::Prices;
use crate::rewrite::{RESTORE, SAVE};
use crate::{Callee, Code, Item, Machine, fault};

/// An instance that wrote or grew by more than this is not kept, so that its pages go back to the system.
const MAX_RESTORED_BYTES: usize = 16 << 20;
/// Nor is one whose start reaches further into its memories than this, since its image would last as long as its code.
const MAX_IMAGE_BYTES: usize = 128 << 20;

pub struct Instance {
    machine: Box<dyn Machine + Send>,
    links: Links,
    state: State,
    saved: Option<Saved>,
    /// What the counts of depth hold. None after a run that stopped halfway.
    depth: Option<u32>,
    written: Vec<Range<usize>>,
    reply: Vec<u8>,
}

struct Saved {
    state: State,
    sizes: Vec<usize>,
    images: Arc<[Image]>,
    /// The functions that put the globals back.
    restores: Vec<Item>,
    /// A limit on depth under which it is known to start.
    depth: u32,
}

/// For code of the host's own, which calls nothing.
struct Nobody;

impl Callee for Nobody {
    fn serve(&mut self, _: &mut dyn Machine, _: u32, _: &mut [u64]) -> Result<(), Stop> {
        Err(fault("restore an instance", "it called the host").into())
    }
}

impl Instance {
    /// An instance that has taken no step.
    pub fn blank(code: &dyn Code, terms: Terms<'_>) -> Result<Self, Fault> {
        let mut machine = code.machine()?;
        let links = Links::new(&mut *machine, terms)?;
        let (written, reply) = (Vec::new(), Vec::new());
        Ok(Self { machine, links, state: State::default(), saved: None, depth: None, written, reply })
    }

    pub fn steps(&self) -> usize {
        self.state.steps
    }

    /// Whether a blank instance would get as far under these limits. Too little fuel has the same outcome anywhere.
    pub fn suits(&self, limits: &Limits) -> bool {
        self.saved.as_ref().is_some_and(|saved| saved.depth <= limits.depth && saved.state.memory <= limits.memory)
    }

    /// Runs `job`, which also says whether the guest's calls all returned.
    pub fn enter<T>(
        &mut self,
        terms: Terms<'_>,
        host: &mut dyn Host,
        job: impl FnOnce(&mut Context<'_, '_>) -> (T, bool),
    ) -> T {
        let Self { machine, links, state, .. } = self;
        let fuel = terms.limits.fuel.min(1 << 62);
        machine.set(links.fuel, state.executed.cast_signed() - fuel.cast_signed());
        let depth = terms.limits.depth.min(Limits::MAX.depth);
        if self.depth != Some(depth) {
            links.depths.iter().flatten().for_each(|count| machine.set(*count, depth.into()));
            links.may_leave.iter().flatten().for_each(|global| machine.set(*global, 1));
            machine.set(links.cause, 0);
        }
        let (prices, reply) = (Prices::of(terms.format), std::mem::take(&mut self.reply));
        let mut session =
            Session { terms, prices, links, state, host, reply, is_stale: false, has_asked: false, drops: 0 };
        let (result, returned) = job(&mut Context { machine: &mut **machine, session: &mut session });
        self.depth = returned.then_some(depth);
        if session.reply.capacity() <= 1 << 16 {
            self.reply = session.reply;
        }
        result
    }

    /// Makes the present state the one to go back to. Instances that took the same steps share their `images`.
    pub fn save(&mut self, terms: Terms<'_>, images: &OnceLock<Arc<[Image]>>) -> Result<(), Stop> {
        let machine = &mut *self.machine;
        let mut restores = Vec::new();
        for (index, instance) in terms.plan.instances.iter().enumerate() {
            if terms.plan.modules[instance.module].has_state {
                let save = machine.export(index, SAVE)?;
                machine.call(save, &mut [], &mut Nobody)?;
                restores.push(machine.export(index, RESTORE)?);
            }
        }
        let mut written = vec![Vec::new(); self.links.memories.len()];
        self.links.memories.iter().zip(&mut written).for_each(|(memory, list)| memory.take_written(machine, list));
        if written.iter().filter_map(|list| list.last()).map(|last| last.end).sum::<usize>() > MAX_IMAGE_BYTES {
            return Err(fault("keep an instance", "its memory is too large").into());
        }
        let memories = self.links.memories.iter().zip(&written);
        let images = images.get_or_init(|| memories.map(|(memory, list)| Image::of(machine, memory, list)).collect());
        machine.set(self.links.spoiled, 0);
        self.saved = Some(Saved {
            state: self.state.clone(),
            sizes: self.links.memories.iter().map(|memory| memory.size).collect(),
            images: images.clone(),
            depth: terms.limits.depth,
            restores,
        });
        Ok(())
    }

    /// Goes back to the saved state, if that can be done. No table or segment has changed since.
    pub fn restore(mut self: Box<Self>) -> Option<Box<Self>> {
        let (saved, machine) = (self.saved.as_ref()?, &mut *self.machine);
        for ((memory, image), &size) in self.links.memories.iter_mut().zip(&*saved.images).zip(&saved.sizes) {
            // Some CPUs write the first bytes of a store that then traps past the end, before it is marked.
            if self.depth.is_none() {
                memory.mark(machine, memory.size.saturating_sub(1), 0);
            }
            memory.take_written(machine, &mut self.written);
            if self.written.iter().map(Range::len).sum::<usize>().max(memory.size - size) > MAX_RESTORED_BYTES {
                return None;
            }
            image.put_back(machine, memory, &self.written);
            if std::mem::replace(&mut memory.size, size) > size && !machine.shrink(memory.data, size) {
                return None;
            }
        }
        for restore in &saved.restores {
            machine.call(*restore, &mut [], &mut Nobody).ok()?;
        }
        self.state.reset_to(&saved.state);
        Some(self)
    }
}
