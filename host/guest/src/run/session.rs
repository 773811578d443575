//! One run: its host, its limits and its meters.

use drp_core::Format;
use drp_core::limits::Limits;
use drp_core::program::{Failure, Host, Run};

use super::handles::Handles;
use super::link::Links;
use super::{Log, Stop, Trap};
use crate::canon::{Lowerer, Output, Source};
use crate::cost::{FREE_MEMORY, MAX_TABLE_ELEMENTS, MEMORY_PER_FUEL, Prices};
use crate::load::{Callable, Lifted};
use crate::rewrite::Cause;
use crate::{Machine, Plan};

/// What a run is held to.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub plan: &'a Plan,
    pub format: Format,
    pub limits: &'a Limits,
    /// The most linear memory that this machine gives it.
    pub max_memory: u64,
}

/// What the host keeps of an instance, and saves with it.
#[derive(Clone, Default)]
pub struct State {
    /// How many of the plan's steps have been taken.
    pub steps: usize,
    /// Fuel used by instructions, as of the last time that anybody looked.
    pub executed: u64,
    /// Fuel used otherwise. It is never taken from the guest's own count, which decides where the guest stops.
    pub charged: u64,
    /// The bytes of all memories.
    pub memory: u64,
    /// The part that the host has forbidden to call out. Adapters use globals for that.
    pub confined: Option<usize>,
    pub handles: Handles,
    pub log: Log,
}

pub struct Session<'a> {
    pub terms: Terms<'a>,
    pub prices: &'static Prices,
    pub links: &'a mut Links,
    pub state: &'a mut State,
    pub host: &'a mut dyn Host,
    /// Whether the guest has run since its fuel was read.
    pub is_stale: bool,
    pub has_asked: bool,
    /// The destructors that are running.
    pub drops: u32,
    /// Holds a host call's result until it is lowered.
    pub reply: Vec<u8>,
}

/// A session, while no guest code is running above it.
pub struct Context<'a, 's> {
    pub machine: &'a mut dyn Machine,
    pub session: &'a mut Session<'s>,
}

impl<'s> Context<'_, 's> {
    pub fn plan(&self) -> &'s Plan {
        self.session.terms.plan
    }

    /// The fuel that the run has left, after instructions, memory and host calls.
    pub fn fuel_left(&mut self) -> u64 {
        let Session { terms, links, state, is_stale, .. } = &mut *self.session;
        if std::mem::take(is_stale) {
            state.executed = terms.limits.fuel.saturating_add_signed(self.machine.get(links.fuel));
        }
        let memory = state.memory.saturating_sub(FREE_MEMORY) / MEMORY_PER_FUEL;
        terms.limits.fuel.saturating_sub(state.executed).saturating_sub(state.charged).saturating_sub(memory)
    }

    /// Takes `cost` whether or not that much is left.
    pub fn spend(&mut self, cost: u64) {
        self.session.state.charged = self.session.state.charged.saturating_add(cost);
    }

    /// Takes `cost` and returns the fuel that is left, or stops the guest if none is.
    pub fn charge(&mut self, cost: u64) -> Result<u64, Stop> {
        self.spend(cost);
        match self.fuel_left() {
            0 => Err(Failure::out_of_fuel().into()),
            left => Ok(left),
        }
    }

    /// Charges for what only some formats price. The others do not even look at the fuel there.
    pub fn surcharge(&mut self, cost: u64) -> Result<(), Stop> {
        if cost == 0 { Ok(()) } else { self.charge(cost).map(drop) }
    }

    pub fn call_core(&mut self, function: Callable, slots: &mut [u64]) -> Result<(), Stop> {
        let function = self.callable(function)?;
        let result = self.machine.call(function, slots, self.session);
        self.session.is_stale = true;
        result
    }

    /// Calls a function during which its part may not call out.
    pub fn call_confined(&mut self, part: usize, function: Callable, slots: &mut [u64]) -> Result<(), Stop> {
        let global = self.session.links.may_leave[part];
        global.iter().for_each(|global| self.machine.set(*global, 0));
        self.session.state.confined = Some(part);
        self.call_core(function, slots)?;
        self.session.state.confined = None;
        global.iter().for_each(|global| self.machine.set(*global, 1));
        Ok(())
    }

    pub fn leave(&mut self, part: usize) -> Result<(), Stop> {
        let is_confined = self.session.state.confined == Some(part)
            || self.session.links.may_leave[part].is_some_and(|global| self.machine.get(global) == 0);
        if is_confined { Err(Trap::CannotLeave.into()) } else { Ok(()) }
    }

    /// Calls an export with arguments in canonical form, which have been checked against its type.
    pub fn call(&mut self, function: &Lifted, args: &[u8]) -> Result<Output, Stop> {
        let plan = self.plan();
        let mut slots = [0; 16];
        self.session.state.handles.enter_call();
        let cost = Lowerer::new(self, function.options, args).params(function.params, &mut slots)?;
        self.call_core(function.core, &mut slots)?;
        self.session.state.handles.exit_call(plan)?;
        let output = Output::lift(&mut Source::new(self, function.options), &plan.types, function.results, slots[0])?;
        if let Some(post_return) = function.post_return {
            self.call_confined(function.options.part, post_return, &mut slots)?;
        }
        self.charge(cost + output.cost())?;
        Ok(output)
    }

    /// What the run came to.
    pub fn conclude(&mut self, outcome: Result<Vec<Vec<u8>>, Stop>) -> Result<Run, drp_core::program::Fault> {
        let Terms { plan, limits, .. } = self.session.terms;
        let outcome = outcome.map_err(|stop| self.with_cause(stop));
        let left = self.fuel_left();
        let log = &self.session.state.log;
        let outcome = match outcome {
            Ok(results) => Ok(results),
            Err(stop) => Err(stop.explain(plan, &log.last_words())?),
        };
        // The guest looks at its fuel only now and then, so it can get further than that reaches.
        let outcome = match outcome {
            Err(Failure { detail, .. }) if left == 0 => Err(Failure { detail, ..Failure::out_of_fuel() }),
            Ok(_) if left == 0 => Err(Failure::out_of_fuel()),
            outcome => outcome,
        };
        Ok(Run { outcome, fuel: limits.fuel - left, log: log.text() })
    }

    /// The added code stops a guest with `unreachable`, and leaves its reason in a global.
    fn with_cause(&mut self, stop: Stop) -> Stop {
        let limits = self.session.terms.limits;
        let recorded = self.machine.get(self.session.links.cause);
        let Some(cause) = Cause::ALL.into_iter().find(|cause| *cause as i64 == recorded) else { return stop };
        stop.because(match cause {
            Cause::Fuel => {
                self.spend(limits.fuel);
                Failure::out_of_fuel().into()
            }
            Cause::Depth => Stop::over_limit(format!("the call passed the depth limit of {}", limits.depth)),
            Cause::TableLimit => Stop::over_limit(format!("a table passed the limit of {MAX_TABLE_ELEMENTS} elements")),
            Cause::NullFunction => Trap::NullFunction.into(),
            Cause::NotANumber => Trap::NotANumber.into(),
        })
    }
}

impl State {
    /// As `clone_from`, but keeps the room for calls.
    pub fn reset_to(&mut self, saved: &Self) {
        let mut handles = std::mem::take(&mut self.handles);
        handles.reset_to(&saved.handles);
        *self = Self { handles, log: saved.log.clone(), ..*saved };
    }
}
