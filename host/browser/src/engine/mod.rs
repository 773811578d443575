//! Blueprints on the browser's own engine, and on an interpreter for the runs that it cannot finish.

mod machine;
mod modules;

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, Weak};

use drp_core::BlueprintId;
use drp_core::abi::Abi;
use drp_core::limits::Limits;
use drp_core::program::{Fault, Host, Invocation, Program, Run};
use drp_guest::{Blueprint, LoadError, Plan};
use drp_kernel::Error;
use drp_kernel::platform::Engine;
use parking_lot::Mutex;
use send_wrapper::SendWrapper;

pub use self::modules::Engines;
use self::modules::{Kind, Modules};

/// Chromium has room for about 125 memories in a process, which other peers and the page's own modules share.
const MAX_KEPT_MEMORIES: usize = 48;

#[derive(Clone)]
pub struct Browser {
    engines: SendWrapper<Engines>,
    /// The one whose instances go next comes first.
    blueprints: Arc<Mutex<VecDeque<Weak<Blueprint>>>>,
}

impl Browser {
    pub fn new(engines: Engines) -> Self {
        Self { engines: SendWrapper::new(engines), blueprints: Arc::default() }
    }

    fn prepare(&self, component: &[u8], kind: Kind) -> Result<Arc<Blueprint>, LoadError> {
        self.make_room();
        let (plan, modules) = Plan::read(component)?;
        let blueprint =
            Arc::new(Blueprint::new(plan, Box::new(Modules::new(&self.engines, modules, kind)?), u64::MAX)?);
        let mut blueprints = self.blueprints.lock();
        blueprints.retain(|it| it.strong_count() > 0);
        blueprints.push_back(Arc::downgrade(&blueprint));
        Ok(blueprint)
    }

    fn make_room(&self) {
        let mut blueprints = self.blueprints.lock();
        for _ in (0..blueprints.len()).take_while(|_| machine::memories() > MAX_KEPT_MEMORIES) {
            blueprints[0].upgrade().inspect(|blueprint| blueprint.drop_idle());
            blueprints.rotate_left(1);
        }
    }
}

impl Engine for Browser {
    fn load(&self, component: &[u8], _: &dyn Fn(u64, u64)) -> Result<Arc<dyn Program>, Error> {
        let (first, spare) = match self.prepare(component, Kind::Compiled) {
            Err(LoadError::Fault(_)) => (self.prepare(component, Kind::Interpreted), None),
            compiled => (compiled, Some((component.into(), OnceLock::new()))),
        };
        let first = first.map_err(|error| match error {
            LoadError::Invalid(_) => Error::Malformed(error.to_string()),
            LoadError::Fault(fault) => Error::Unavailable(fault.0),
        })?;
        Ok(Arc::new(Guest { browser: self.clone(), first, spare }))
    }
}

struct Guest {
    browser: Browser,
    first: Arc<Blueprint>,
    /// The component for the interpreter, unless the first is on that already.
    spare: Option<(Vec<u8>, OnceLock<Arc<Blueprint>>)>,
}

impl Guest {
    fn attempt(
        &self,
        host: &mut dyn Host,
        run: impl Fn(&Blueprint, &mut dyn Host) -> Result<Run, Fault>,
    ) -> Result<Run, Fault> {
        self.browser.make_room();
        match (run(&self.first, host), &self.spare) {
            (Err(fault), Some((component, kept))) if host.restart() => {
                let prepare = || self.browser.prepare(component, Kind::Interpreted);
                let interpreted = kept.get().cloned().map_or_else(prepare, Ok);
                let interpreted = interpreted.map_err(|error| Fault(format!("{fault}, and {error}")))?;
                run(kept.get_or_init(|| interpreted), host)
            }
            (ran, _) => ran,
        }
    }
}

impl Program for Guest {
    fn id(&self) -> BlueprintId {
        self.first.id()
    }

    fn abi(&self) -> &Abi {
        self.first.abi()
    }

    fn format(&self) -> drp_core::Format {
        self.first.format()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.attempt(host, |blueprint, host| blueprint.run(calls, limits, host))
    }

    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault> {
        self.attempt(host, |blueprint, host| blueprint.merge(path, ours, theirs, limits, host))
    }
}
