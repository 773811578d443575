//! Watches every run of a blueprint, whether on its author's replica or in a replay.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use drp_core::abi::Abi;
use drp_core::codec::Bytes;
use drp_core::limits::Limits;
use drp_core::program::{Abort, FailureKind, Fault, Host, Invocation, Program, Reply, Request, Run};
use drp_core::{BlueprintId, Key};

use super::report::{FindingKind, MERGE, Problem, Tallies};

/// The distinct values that are kept of each cell, to test the merge laws on.
const VALUES_PER_CELL: usize = 4;

/// A blueprint under observation.
pub struct Probe {
    program: Arc<dyn Program>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
pub struct Seen {
    pub tallies: Tallies,
    pub traps: Vec<Problem>,
    /// By path, values that were joined or joined with.
    pub joined: BTreeMap<Vec<String>, Vec<Bytes>>,
    /// Of all runs together.
    pub fuel: u64,
}

impl Probe {
    pub fn new(program: Arc<dyn Program>) -> Self {
        Self { program, seen: Mutex::default() }
    }

    pub fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seen {
    fn keep(&mut self, path: Vec<String>, value: Bytes) {
        let values = self.joined.entry(path).or_default();
        if values.len() < VALUES_PER_CELL && !values.contains(&value) {
            values.push(value);
        }
    }
}

impl Program for Probe {
    /// A fixed id, so that ids and random numbers in a saved history stay the same when the blueprint is rebuilt.
    fn id(&self) -> BlueprintId {
        BlueprintId([0; 32])
    }

    fn abi(&self) -> &Abi {
        self.program.abi()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let mut tap = Tap { host, joins: Vec::new() };
        let run = self.program.run(calls, limits, &mut tap)?;
        // A trial makes no batches.
        let [call] = calls else { return Ok(run) };
        let mut seen = self.seen();
        seen.fuel += run.fuel;
        match &run.outcome {
            Ok(_) => {
                seen.tallies.function(call.kind, call.function).spend(run.fuel);
                tap.joins.into_iter().for_each(|(key, value)| seen.keep(key.path(), value));
            }
            Err(failure) if matches!(failure.kind, FailureKind::Trapped | FailureKind::Limit) => {
                let kind = if failure.kind == FailureKind::Limit { FindingKind::Limit } else { FindingKind::Trap };
                let message = format!("`{}` failed: {failure}\n{}", call.function, failure.detail);
                seen.traps.push(Problem::new(kind, call.function, message.trim_end()));
            }
            Err(_) => {}
        }
        Ok(run)
    }

    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault> {
        let run = self.program.merge(path, ours, theirs, limits, host)?;
        let mut seen = self.seen();
        seen.fuel += run.fuel;
        if run.outcome.is_ok() {
            let tally = seen.tallies.row(MERGE);
            tally.calls += 1;
            tally.spend(run.fuel);
            // The cell's value may have come from `put`.
            seen.keep(path.into(), ours.into());
        }
        Ok(run)
    }
}

/// Passes requests on, and notes the joins.
struct Tap<'a> {
    host: &'a mut dyn Host,
    joins: Vec<(Key, Bytes)>,
}

impl Host for Tap<'_> {
    fn format(&self) -> drp_core::Format {
        self.host.format()
    }
    fn begin(&mut self, call: usize) {
        self.host.begin(call);
    }

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        if let Request::Join(key, value) = &request {
            self.joins.push((key.clone(), value.clone()));
        }
        self.host.request(request, fuel)
    }
}
