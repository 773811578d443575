//! The functions that the host gives a guest's modules.

use drp_core::Format;
use drp_core::limits::Limits;
use wasmtime_environ::Trap as AdapterTrap;
use wasmtime_environ::component::TypeResourceTableIndex as Table;

use super::session::Session;
use super::{Context, Stop, Trap};
use crate::canon::transcode;
use crate::cost::{MAX_PARTS, MAX_STACK_PER_DEPTH, STACK_PER_FRAME};
use crate::load::Builtin;
use crate::{Callee, Machine, fault, imports};

/// Destructors may always nest this deeply in each part, however low the limit on depth is.
const MIN_DROPS: u32 = 1024;

impl Callee for Session<'_> {
    fn serve(&mut self, machine: &mut dyn Machine, id: u32, slots: &mut [u64]) -> Result<(), Stop> {
        self.is_stale = true;
        let (_, builtin) = &self.terms.plan.builtins[id as usize];
        let mut context = Context { machine, session: self };
        match *builtin {
            Builtin::Import { hosted, options, params, results } => {
                context.leave(options.part)?;
                imports::serve(&mut context, hosted, options, (params, results), slots)
            }
            Builtin::Denied { part, ref reason } => context.leave(part).and(Err(Stop::invalid(reason))),
            Builtin::Grow { instance } => {
                let memory = context.plan().instances[instance].memories[slots[1] as usize];
                context.grow(memory, slots[0] as u32).map(|had| slots[0] = had.into())
            }
            Builtin::Trap => Err(adapter_trap(slots[0] as u8)),
            _ => {
                context.surcharge(context.session.prices.builtin)?;
                context.priced(builtin, slots)
            }
        }
    }

    fn stack(&self, machine: &mut dyn Machine) -> u64 {
        let limit = i64::from(self.terms.limits.depth.min(Limits::MAX.depth));
        let depth: i64 = self.links.depths.iter().flatten().map(|left| limit - machine.get(*left)).sum();
        let unit = if self.terms.format == Format::One { MAX_STACK_PER_DEPTH } else { STACK_PER_FRAME };
        depth.cast_unsigned() * u64::from(unit)
    }
}

impl Context<'_, '_> {
    fn priced(&mut self, builtin: &Builtin, slots: &mut [u64]) -> Result<(), Stop> {
        let plan = self.plan();
        let resource = |table: Table| plan.resources[table.as_u32() as usize];
        if let Builtin::NewResource(table) | Builtin::DropResource(table) = *builtin {
            self.leave(resource(table).part)?;
        }
        let handles = &mut self.session.state.handles;
        let [first, from, to] = [0, 1, 2].map(|index| slots.get(index).map_or(0, |slot| *slot as u32));
        let tables = || (Table::from_u32(from), Table::from_u32(to));
        slots[0] = u64::from(match *builtin {
            Builtin::Transcode { how, from, to } => return transcode(self, how, from, to, slots),
            Builtin::NewResource(table) => handles.add_owned(plan, table, first)?,
            Builtin::ReadResource(table) => handles.representation(plan, table, first)?,
            Builtin::DropResource(table) => {
                let owned = handles.remove(plan, table, first)?;
                let Some((representation, destructor)) = owned.zip(resource(table).destructor) else { return Ok(()) };
                // A destructor may be the host's own `resource.drop`, which no count of depth would see.
                let limit = MAX_PARTS * self.session.terms.limits.depth.max(MIN_DROPS);
                if self.session.drops == limit {
                    return Err(Stop::over_limit(format!("destructors nested over {limit} deep")));
                }
                self.session.drops += 1;
                self.call_core(destructor, &mut [representation.into()])?;
                self.session.drops -= 1;
                return Ok(());
            }
            Builtin::PassOwned => {
                let representation = handles.remove_owned(plan, tables().0, first)?;
                handles.add_owned(plan, tables().1, representation)?
            }
            Builtin::PassBorrowed => match handles.lend(plan, tables().0, first)? {
                representation if resource(tables().1).is_own => representation,
                representation => handles.add_borrowed(plan, tables().1, representation)?,
            },
            Builtin::ExitPart => return handles.exit_call(plan),
            _ => {
                handles.enter_call();
                return Ok(());
            }
        });
        Ok(())
    }
}

fn adapter_trap(code: u8) -> Stop {
    Stop::from(match AdapterTrap::from_u8(code) {
        Some(AdapterTrap::CannotEnterComponent) => Trap::CannotEnter,
        Some(AdapterTrap::CannotLeaveComponent) => Trap::CannotLeave,
        Some(AdapterTrap::InvalidChar) => Trap::InvalidChar,
        Some(AdapterTrap::InvalidDiscriminant) => Trap::InvalidCase,
        Some(AdapterTrap::StringOutOfBounds) => Trap::StringOutOfBounds,
        Some(AdapterTrap::ListOutOfBounds) => Trap::ListOutOfBounds,
        Some(AdapterTrap::MemoryOutOfBounds) => Trap::MemoryOutOfBounds,
        Some(AdapterTrap::UnalignedPointer) => Trap::Unaligned,
        other => return fault("run the blueprint", format_args!("an adapter raised {other:?}")).into(),
    })
}
