//! A compiled blueprint, and one run of it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use drp_core::BlueprintId;
use drp_core::abi::{Abi, Kind};
use drp_core::codec::{Reader, Wire, put_bytes};
use drp_core::limits::Limits;
use drp_core::program::{Abort, Detached, Failure, FailureKind, Fault, Host, Invocation, Program, Run};
use wasmtime::component::{Component, ComponentExportIndex, Instance, InstancePre};

use crate::LoadError;
use crate::canon::{Args, Output, untyped};
use crate::error::{fault, refuse};
use crate::guest::{Context, Guest, charge, fuel_left};
use crate::load::{Export, Job, Layout, Outline, hook_export, instrument};
use crate::machine::Machine;
use crate::outcome::{classify, fail, refusal, while_instantiating};

/// Stands in for the object's fuel while no code of the guest's runs.
const UNMETERED: u64 = 1 << 62;

/// A blueprint that is ready to run, from any number of threads at once.
pub struct Blueprint {
    id: BlueprintId,
    abi: Abi,
    machine: Arc<Machine>,
    max_memory: u64,
    linked: InstancePre<Guest>,
    /// In the order of the ABI's functions.
    functions: Vec<ComponentExportIndex>,
    merge: Option<ComponentExportIndex>,
    set_depth: Vec<ComponentExportIndex>,
    starts: Vec<ComponentExportIndex>,
    startup_fuel: u64,
}

impl Blueprint {
    pub fn load(bytes: &[u8]) -> Result<Self, LoadError> {
        let (id, machine, max_memory) = (BlueprintId::of(bytes), Machine::shared()?, u64::MAX);
        let (outline, layout) = (Outline::read(bytes)?, &Layout::read(bytes)?);
        let linker = crate::imports::linker(&machine.engine, &outline.imports)?;
        let compiled = Component::new(&machine.engine, instrument(bytes, layout)?).map_err(LoadError::invalid)?;
        let linked = linker.instantiate_pre(&compiled).map_err(LoadError::invalid)?;
        let component = linked.component();
        let find = |Export { interface, name }: &Export| {
            let parent = interface.as_deref().and_then(|interface| component.get_export_index(None, interface));
            let index = component.get_export_index(parent.as_ref(), name.as_str());
            index.ok_or_else(|| LoadError::invalid(format_args!("its export `{name}` is not a function of its own")))
        };
        let hooks = |job| -> Result<Vec<_>, LoadError> {
            let positions = layout.hooks.iter().enumerate().filter(|(_, hook)| hook.job == job);
            positions.map(|(position, _)| find(&Export { interface: None, name: hook_export(position) })).collect()
        };
        let rank = outline.rank.as_ref().map(find).transpose()?;
        let mut blueprint = Self {
            functions: outline.exports.iter().map(find).collect::<Result<_, _>>()?,
            merge: outline.merge.as_ref().map(find).transpose()?,
            set_depth: hooks(Job::SetDepth)?,
            starts: hooks(Job::Start)?,
            startup_fuel: layout.fuel(),
            abi: outline.abi,
            id,
            machine,
            max_memory,
            linked,
        };
        if let Some(rank) = rank {
            blueprint.ask_ranks(&rank)?;
        }
        Ok(blueprint)
    }

    fn ask_ranks(&mut self, rank: &ComponentExportIndex) -> Result<(), LoadError> {
        let is_ranked = |kind| matches!(kind, Kind::Update | Kind::Receiver);
        let limits = Limits { memory: Limits::MAX.memory, ..Limits::default() };
        let mut asked = "";
        let run = self.execute(&limits, &mut Detached::new(drp_core::Format::One), |store, instance| {
            let ranked = self.abi.functions.iter().filter(|function| is_ranked(function.kind));
            let answers = ranked.map(|function| {
                asked = &function.name;
                Ok(call(store, instance, rank, &function.name.to_bytes())?.bytes)
            });
            answers.collect()
        })?;
        let answers = match run.outcome {
            Ok(answers) => answers,
            Err(Failure { reason, detail, .. }) => {
                refuse!("`rank` failed for `{asked}`: {reason}; make it answer from the name alone. {detail}")
            }
        };
        for (function, answer) in self.abi.functions.iter_mut().filter(|function| is_ranked(function.kind)).zip(answers)
        {
            function.rank = drp_core::abi::value::read_signed(&mut Reader::new(&answer)).map_err(LoadError::invalid)?;
        }
        Ok(())
    }

    /// Runs `job` on a fresh instance.
    fn execute(
        &self,
        limits: &Limits,
        host: &mut dyn Host,
        job: impl FnOnce(&mut Context<'_>, Instance) -> wasmtime::Result<Vec<Vec<u8>>>,
    ) -> Result<Run, Fault> {
        let mut turn = self.machine.turn();
        let run = turn.on_stack(|| {
            Guest::with_store(&self.machine.engine, limits, self.max_memory, host, |mut store| {
                let outcome = self.instantiate(&mut store, limits).and_then(|instance| job(&mut store, instance));
                conclude(&store, limits, outcome)
            })
        })?;
        if matches!(run, Err(_) | Ok(Run { outcome: Err(Failure { kind: FailureKind::Limit, .. }), .. })) {
            turn.discard_stack();
        }
        run
    }

    fn instantiate(&self, store: &mut Context<'_>, limits: &Limits) -> wasmtime::Result<Instance> {
        store.set_fuel(UNMETERED)?;
        charge(store, self.startup_fuel)?;
        let instance = self.linked.instantiate(&mut *store).map_err(while_instantiating)?;
        for set_depth in self.set_depth.iter().filter(|_| limits.depth != Limits::default().depth) {
            let depth = limits.depth.min(Limits::MAX.depth);
            instance.get_typed_func::<(u32,), ()>(&mut *store, set_depth)?.call(&mut *store, (depth,))?;
        }
        store.set_fuel(limits.fuel)?;
        self.starts.iter().try_for_each(|start| call(store, instance, start, &[]).map(drop))?;
        Ok(instance)
    }

    fn invoke(&self, store: &mut Context<'_>, instance: Instance, what: &Invocation<'_>) -> wasmtime::Result<Vec<u8>> {
        let mut functions = self.abi.functions.iter().zip(&self.functions);
        let Some((function, index)) = functions.find(|(f, _)| f.kind == what.kind && *f.name == *what.function) else {
            return Err(fail(FailureKind::Trapped, format!("the blueprint has no {} `{}`", what.kind, what.function)));
        };
        let output = call(store, instance, index, what.args)?;
        if output.refused { Err(refusal(function, &output.bytes)) } else { Ok(output.bytes) }
    }
}

impl Program for Blueprint {
    fn id(&self) -> BlueprintId {
        self.id
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.execute(limits, host, |store, instance| {
            let mut results = Vec::with_capacity(calls.len());
            for (index, invocation) in calls.iter().enumerate() {
                store.data_mut().host().begin(index);
                results.push(self.invoke(store, instance, invocation)?);
            }
            Ok(results)
        })
    }

    /// The result is the merged value's own bytes, with no length before them.
    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault> {
        let Some(merge) = &self.merge else {
            let reason = "the blueprint joins values but has no `merge`; export drp:blueprint/semantics";
            return Ok(Run { outcome: Err(Failure::new(FailureKind::Trapped, reason)), fuel: 0, log: String::new() });
        };
        let mut args = Vec::with_capacity(ours.len() + theirs.len() + 64);
        (path.len() as u64).write(&mut args);
        path.iter().for_each(|segment| segment.write(&mut args));
        put_bytes(&mut args, ours);
        put_bytes(&mut args, theirs);
        self.execute(limits, host, |store, instance| {
            store.data_mut().host().begin(0);
            Ok(vec![Reader::new(&call(store, instance, merge, &args)?.bytes).bytes()?.to_vec()])
        })
    }
}

impl std::fmt::Debug for Blueprint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Blueprint").field(&self.id).finish()
    }
}

fn call(
    store: &mut Context<'_>,
    instance: Instance,
    index: &ComponentExportIndex,
    bytes: &[u8],
) -> wasmtime::Result<Output> {
    let function = instance.get_func(&mut *store, index);
    let function = function.ok_or_else(|| Abort::from(fault("run the blueprint", "an export is missing")))?;
    let cost = AtomicU64::new(0);
    let output = untyped(function).call(&mut *store, Args { bytes, cost: &cost })?;
    charge(store, cost.into_inner() + output.cost())?;
    Ok(output)
}

fn conclude(store: &Context<'_>, limits: &Limits, outcome: wasmtime::Result<Vec<Vec<u8>>>) -> Result<Run, Fault> {
    let log = &store.data().log;
    let left = fuel_left(store);
    let outcome = match outcome.map_err(|error| classify(&error, limits, &log.last_words())) {
        Err(Abort::Fault(fault)) => return Err(fault),
        // wasmtime looks at fuel only now and then, so a guest can get further than its fuel reaches.
        Err(Abort::Failure(Failure { detail, .. })) if left == 0 => Err(Failure { detail, ..Failure::out_of_fuel() }),
        Ok(_) if left == 0 => Err(Failure::out_of_fuel()),
        Err(Abort::Failure(failure)) => Err(failure),
        Ok(results) => Ok(results),
    };
    Ok(Run { outcome, fuel: limits.fuel - left, log: log.text() })
}
