//! The resource handles of an instance's parts, and the borrows of the calls in progress.

use wasmtime_environ::component::TypeResourceTableIndex as Table;

use crate::cost::MAX_HANDLES;
use crate::{Plan, Stop};

#[derive(Clone, Copy)]
enum Kind {
    Owned {
        loans: u32,
    },
    /// With the position of the call that must drop it.
    Borrowed {
        call: usize,
    },
}

#[derive(Clone, Copy)]
struct Handle {
    table: Table,
    representation: u32,
    kind: Kind,
}

/// A guest can see the numbers. They start at 1, and the last to be freed is the first to be used again.
#[derive(Clone, Default)]
struct Part {
    slots: Vec<Option<Handle>>,
    free: Vec<u32>,
}

#[derive(Clone, Default)]
struct Call {
    lent: Vec<(Table, u32)>,
    borrowed: u32,
}

#[derive(Clone, Default)]
pub struct Handles {
    parts: Vec<Part>,
    calls: Vec<Call>,
    /// Handles and loans.
    live: usize,
}

impl Handles {
    /// No call is in progress in `saved`.
    pub fn reset_to(&mut self, saved: &Self) {
        self.parts.clone_from(&saved.parts);
        self.calls.clear();
        self.calls.shrink_to(16);
        self.live = saved.live;
    }

    pub fn enter_call(&mut self) {
        self.calls.push(Call::default());
    }

    pub fn exit_call(&mut self, plan: &Plan) -> Result<(), Stop> {
        let call = self.calls.pop().unwrap_or_default();
        if call.borrowed > 0 {
            return Err(Stop::invalid("a borrowed handle was not dropped before the call ended"));
        }
        for (table, number) in call.lent {
            if let Kind::Owned { loans } = &mut self.find(plan, table, number)?.kind {
                *loans -= 1;
                self.live -= 1;
            }
        }
        Ok(())
    }

    pub fn add_owned(&mut self, plan: &Plan, table: Table, representation: u32) -> Result<u32, Stop> {
        self.add(plan, Handle { table, representation, kind: Kind::Owned { loans: 0 } })
    }

    pub fn add_borrowed(&mut self, plan: &Plan, table: Table, representation: u32) -> Result<u32, Stop> {
        self.call()?.borrowed += 1;
        self.add(plan, Handle { table, representation, kind: Kind::Borrowed { call: self.calls.len() - 1 } })
    }

    pub fn representation(&mut self, plan: &Plan, table: Table, number: u32) -> Result<u32, Stop> {
        Ok(self.find(plan, table, number)?.representation)
    }

    /// Lends a handle until the present call ends.
    pub fn lend(&mut self, plan: &Plan, table: Table, number: u32) -> Result<u32, Stop> {
        let handle = self.find(plan, table, number)?;
        let representation = handle.representation;
        if let Kind::Owned { loans } = &mut handle.kind {
            *loans += 1;
            self.count()?;
            self.call()?.lent.push((table, number));
        }
        Ok(representation)
    }

    /// Returns the representation if the handle owned its resource.
    pub fn remove(&mut self, plan: &Plan, table: Table, number: u32) -> Result<Option<u32>, Stop> {
        let Handle { representation, kind, .. } = *self.find(plan, table, number)?;
        let part = self.part(plan, table);
        part.slots[number as usize - 1] = None;
        part.free.push(number);
        self.live -= 1;
        match kind {
            Kind::Owned { loans: 0 } => Ok(Some(representation)),
            Kind::Owned { .. } => Err(Stop::invalid(format_args!("handle {number} was given up while it was lent"))),
            Kind::Borrowed { call } => {
                self.calls[call].borrowed -= 1;
                Ok(None)
            }
        }
    }

    pub fn remove_owned(&mut self, plan: &Plan, table: Table, number: u32) -> Result<u32, Stop> {
        self.remove(plan, table, number)?.ok_or_else(|| Stop::invalid(format_args!("handle {number} is only borrowed")))
    }

    fn call(&mut self) -> Result<&mut Call, Stop> {
        self.calls.last_mut().ok_or_else(|| Stop::invalid("a handle was borrowed outside a call"))
    }

    fn count(&mut self) -> Result<(), Stop> {
        self.live += 1;
        match self.live {
            ..=MAX_HANDLES => Ok(()),
            _ => Err(Stop::invalid(format_args!("it holds over {MAX_HANDLES} handles"))),
        }
    }

    fn add(&mut self, plan: &Plan, handle: Handle) -> Result<u32, Stop> {
        self.count()?;
        let part = self.part(plan, handle.table);
        let number = part.free.pop().unwrap_or_else(|| {
            part.slots.push(None);
            part.slots.len() as u32
        });
        part.slots[number as usize - 1] = Some(handle);
        Ok(number)
    }

    fn part(&mut self, plan: &Plan, table: Table) -> &mut Part {
        self.parts.resize_with(plan.parts, Part::default);
        &mut self.parts[plan.resources[table.as_u32() as usize].part]
    }

    fn find(&mut self, plan: &Plan, table: Table, number: u32) -> Result<&mut Handle, Stop> {
        let slot = self.part(plan, table).slots.get_mut(number.wrapping_sub(1) as usize);
        let handle = slot.and_then(Option::as_mut).filter(|handle| handle.table == table);
        handle.ok_or_else(|| Stop::invalid(format_args!("it has no handle {number} of that type")))
    }
}
