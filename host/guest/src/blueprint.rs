//! A plan joined with its compiled code.

use drp_core::abi::{Abi, Kind};
use drp_core::codec::{Reader, Wire, put_bytes};
use drp_core::limits::Limits;
use drp_core::program::{Detached, Failure, FailureKind, Fault, Host, Invocation, Program, Run};
use drp_core::{BlueprintId, Format};

use crate::error::refuse;
use crate::load::Lifted;
use crate::run::{Context, Shelf, Terms};
use crate::{Code, LoadError, Plan, Stop};

/// A blueprint that is ready to run, from any number of threads at once, on the stack of the thread that calls it.
pub struct Blueprint {
    plan: Plan,
    code: Box<dyn Code>,
    max_memory: u64,
    /// In the order of [`Format::ALL`].
    shelves: [Shelf; Format::ALL.len()],
}

impl Blueprint {
    /// Asks the component for its ranks. A run that needs over `max_memory` bytes of linear memory ends in a fault.
    pub fn new(plan: Plan, code: Box<dyn Code>, max_memory: u64) -> Result<Self, LoadError> {
        let shelves = Format::ALL.map(|format| Shelf::new(&plan, format));
        let mut blueprint = Self { plan, code, max_memory, shelves };
        if let Some(rank) = &blueprint.plan.rank {
            let ranks = blueprint.ask_ranks(rank)?;
            let ranked = blueprint.plan.abi.functions.iter_mut().filter(|function| is_ranked(function.kind));
            ranked.zip(ranks).for_each(|(function, rank)| function.rank = rank);
            // Most blueprints never run in that format, and its instance would only take up memory.
            blueprint.shelves[0] = Shelf::new(&blueprint.plan, Format::One);
        }
        Ok(blueprint)
    }

    /// Frees the instances that it keeps between runs.
    pub fn drop_idle(&self) {
        self.shelves.iter().for_each(Shelf::clear);
    }

    /// Ranks are the same in every format, so they are asked for in the first.
    fn ask_ranks(&self, rank: &Lifted) -> Result<Vec<i32>, LoadError> {
        let limits = Limits { memory: Limits::MAX.memory, ..Limits::default() };
        let mut asked = "";
        let run = self.execute(&limits, &mut Detached::new(Format::One), |context| {
            let ranked = self.plan.abi.functions.iter().filter(|function| is_ranked(function.kind));
            let answers = ranked.map(|function| {
                asked = &function.name;
                Ok(context.call(rank, &function.name.to_bytes())?.bytes)
            });
            answers.collect()
        })?;
        match run.outcome {
            Ok(answers) => {
                let read = |answer: &Vec<u8>| drp_core::abi::value::read_signed(&mut Reader::new(answer));
                answers.iter().map(read).collect::<Result<_, _>>().map_err(LoadError::invalid)
            }
            Err(Failure { reason, detail, .. }) => {
                refuse!("`rank` failed for `{asked}`: {reason}; make it answer from the name alone. {detail}")
            }
        }
    }

    fn execute(
        &self,
        limits: &Limits,
        host: &mut dyn Host,
        job: impl FnOnce(&mut Context<'_, '_>) -> Result<Vec<Vec<u8>>, Stop>,
    ) -> Result<Run, Fault> {
        let format = host.format();
        let terms = Terms { plan: &self.plan, format, limits, max_memory: self.max_memory };
        self.shelves[usize::from(format.number()) - 1].run(&*self.code, terms, host, job)
    }

    fn invoke(&self, context: &mut Context<'_, '_>, what: &Invocation<'_>) -> Result<Vec<u8>, Stop> {
        let mut functions = self.plan.abi.functions.iter().zip(&self.plan.functions);
        let Some((function, lifted)) = functions.find(|(f, _)| f.kind == what.kind && *f.name == *what.function) else {
            let reason = format!("the blueprint has no {} `{}`", what.kind, what.function);
            return Err(Failure::new(FailureKind::Trapped, reason).into());
        };
        let output = context.call(lifted, what.args)?;
        if output.refused { Err(Stop::refusal(function, &output.bytes)) } else { Ok(output.bytes) }
    }
}

fn is_ranked(kind: Kind) -> bool {
    matches!(kind, Kind::Update | Kind::Receiver)
}

impl Program for Blueprint {
    fn id(&self) -> BlueprintId {
        self.plan.id
    }

    fn abi(&self) -> &Abi {
        &self.plan.abi
    }

    fn format(&self) -> Format {
        self.plan.format
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.execute(limits, host, |context| {
            let mut results = Vec::with_capacity(calls.len());
            for (index, invocation) in calls.iter().enumerate() {
                context.session.host.begin(index);
                results.push(self.invoke(context, invocation)?);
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
        let Some(merge) = &self.plan.merge else {
            let reason = "the blueprint joins values but has no `merge`; export drp:blueprint/semantics";
            return Ok(Run { outcome: Err(Failure::new(FailureKind::Trapped, reason)), fuel: 0, log: String::new() });
        };
        let mut args = Vec::with_capacity(ours.len() + theirs.len() + 64);
        (path.len() as u64).write(&mut args);
        path.iter().for_each(|segment| segment.write(&mut args));
        put_bytes(&mut args, ours);
        put_bytes(&mut args, theirs);
        self.execute(limits, host, |context| {
            context.session.host.begin(0);
            Ok(vec![Reader::new(&context.call(merge, &args)?.bytes).bytes()?.to_vec()])
        })
    }
}
