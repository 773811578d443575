//! A blueprint that runs on a stack of its own.

use std::sync::Arc;

use drp_core::BlueprintId;
use drp_core::abi::Abi;
use drp_core::limits::Limits;
use drp_core::program::{Fault, Host, Invocation, Program, Run};
use drp_guest::{Code, LoadError, Plan};

use crate::shared::Shared;

/// A blueprint that is ready to run, from any number of threads at once.
pub struct Blueprint {
    shared: Arc<Shared>,
    guest: drp_guest::Blueprint,
}

impl Blueprint {
    pub(crate) fn new(
        shared: Arc<Shared>,
        plan: Plan,
        code: Box<dyn Code>,
        max_memory: u64,
    ) -> Result<Self, LoadError> {
        let guest = shared.on_stack(|| drp_guest::Blueprint::new(plan, code, max_memory))??;
        Ok(Self { shared, guest })
    }
}

impl Program for Blueprint {
    fn id(&self) -> BlueprintId {
        self.guest.id()
    }

    fn abi(&self) -> &Abi {
        self.guest.abi()
    }

    fn format(&self) -> drp_core::Format {
        self.guest.format()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.shared.on_stack(|| self.guest.run(calls, limits, host))?
    }

    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault> {
        self.shared.on_stack(|| self.guest.merge(path, ours, theirs, limits, host))?
    }
}

impl std::fmt::Debug for Blueprint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Blueprint").field(&self.id()).finish()
    }
}
