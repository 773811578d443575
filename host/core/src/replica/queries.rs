//! Queries, and keeping their values up to date.
//!
//! A watcher keeps the [`Reading`] of a query's last run, and tells it which cells have been [touched](Replica::take_touched)
//! since. For as long as the reading [holds](Replica::holds), the answer stands. An answer that is a text stands through
//! edits of that text too, which a [`TextTrail`] collects.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Error, Notice, Replica};
use crate::abi::{Kind, Type};
use crate::codec::Wire;
use crate::exec::{self, Context, Executed, Mode, Reads};
use crate::limits::Limits;
use crate::machine::Machine;
use crate::program::{Failure, FailureKind, Invocation};
use crate::state::trail::Trail;
use crate::state::{Site, Touched};
use crate::{Author, BlueprintId, Key, Splice, Terms};

/// What a query that succeeded gave.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// In canonical form.
    Value(Vec<u8>),
    /// The text of this cell.
    Text(Key),
}

/// One run of a query.
pub struct Queried {
    pub outcome: Result<Answer, Failure>,
    pub fuel: u64,
    pub log: String,
    pub reading: Option<Reading>,
}

/// All that a query's outcome depended on.
pub struct Reading {
    reads: Reads,
    ran_under: (BlueprintId, Terms),
}

impl Reading {
    pub fn note(&mut self, touched: &Touched) {
        self.reads.note(touched);
    }
}

/// Collects the edits of one text, for as long as its replica is in memory.
pub struct TextTrail {
    trail: Arc<Mutex<Trail>>,
    own: Site,
}

impl TextTrail {
    /// The edits since the last call, and whether any call has tried to make one. None if they were too many to keep, or
    /// if the replica is gone.
    pub fn take(&self) -> Option<(Vec<Splice>, bool)> {
        let trail = std::mem::take(&mut *self.trail.lock());
        let is_touched = trail.is_touched;
        trail.into_edits(self.own).filter(|_| Arc::weak_count(&self.trail) > 0).map(|edits| (edits, is_touched))
    }
}

impl Machine {
    /// A query decides nothing, so its `fuel` is the node's choice.
    pub(super) fn query(
        &mut self,
        (author, has_role): (Author, &dyn Fn(&str) -> bool),
        (function, args): (&str, &[u8]),
        fuel: u64,
        noted: bool,
    ) -> Result<Queried, Error> {
        let declared = self.program.abi().callable(Kind::Query, function)?;
        declared.check_args(args)?;
        let (is_string, ran_under) = (declared.output() == Some(&Type::String), (self.program.id(), self.terms));
        let (context, state) = self.context((author, 0, self.genesis.time), has_role);
        let context = Context { limits: Limits { fuel, ..context.limits }, ..context };
        let calls = [Invocation { kind: Kind::Query, function, args }];
        let Executed { run, output, reads, .. } = exec::execute(&context, state, Mode::Read { noted }, &calls)?;
        let outcome = run.outcome.and_then(|mut values| match output.answer {
            None => Ok(Answer::Value(values.pop().unwrap_or_default())),
            Some(key) if is_string => Ok(Answer::Text(key)),
            Some(_) => {
                Err(Failure::new(FailureKind::Trapped, "only a query that returns a string can answer with a text"))
            }
        });
        Ok(Queried { outcome, fuel: run.fuel, log: run.log, reading: reads.map(|reads| Reading { reads, ran_under }) })
    }

    pub(super) fn value(&self, answer: Answer) -> Result<Vec<u8>, Error> {
        match answer {
            Answer::Value(value) => Ok(value),
            Answer::Text(key) => Ok(exec::text(&self.state, &key, (0, u32::MAX), &mut { u64::MAX })?.to_bytes()),
        }
    }
}

impl Replica {
    /// Runs a query with its arguments and value in JSON.
    pub fn query_json(&mut self, function: &str, args: &[serde_json::Value]) -> Result<serde_json::Value, Error> {
        let args = self.function(Kind::Query, function)?.args_from_json(args)?;
        let (value, _) = self.query(function, &args)?;
        Ok(self.function(Kind::Query, function)?.output_to_json(&value)?)
    }

    /// Runs a query within the object's own limits, and returns its value in canonical form with the fuel that it used.
    pub fn query(&mut self, function: &str, args: &[u8]) -> Result<(Vec<u8>, u64), Error> {
        self.query_within(function, args, self.trust.terms.limits.fuel)
    }

    /// The same with other `fuel`.
    pub fn query_within(&mut self, function: &str, args: &[u8], fuel: u64) -> Result<(Vec<u8>, u64), Error> {
        self.need_state()?;
        self.settle()?;
        self.query_as_it_stands((function, args), fuel)
    }

    pub(super) fn query_as_it_stands(&mut self, call: (&str, &[u8]), fuel: u64) -> Result<(Vec<u8>, u64), Error> {
        let Queried { outcome, fuel, .. } = self.run_query(call, fuel, false)?;
        Ok((self.value(outcome?)?, fuel))
    }

    fn run_query(&mut self, call: (&str, &[u8]), fuel: u64, noted: bool) -> Result<Queried, Error> {
        let author = self.author();
        let has_role = |asked: &str| self.access.held_by(author).any(|(_, role)| role.implies(asked));
        let mut queried = self.machine.query((author, &has_role), call, fuel, noted)?;
        if !queried.log.is_empty() {
            self.notify(Notice::Log(std::mem::take(&mut queried.log)));
        }
        Ok(queried)
    }

    /// Runs a query for a watcher, who is to note all that is touched from now on.
    pub fn watch(&mut self, call: (&str, &[u8]), fuel: u64) -> Result<Queried, Error> {
        self.need_state()?;
        self.settle()?;
        let mut queried = self.run_query(call, fuel, true)?;
        queried.reading.iter_mut().for_each(|reading| reading.reads.trust());
        Ok(queried)
    }

    /// An answer in canonical form, in the present state.
    pub fn value(&self, answer: Answer) -> Result<Vec<u8>, Error> {
        self.machine.value(answer)
    }

    /// The cells that may have changed since the last call.
    pub fn take_touched(&mut self) -> Touched {
        self.machine.state.take_touched()
    }

    /// Whether a query would do as it did, as of the last `settle` and as far as `fuel` can tell. If not, the reading
    /// is of no further use.
    pub fn holds(&mut self, reading: &mut Reading, fuel: u64) -> bool {
        let (author, is_alike) = (self.author(), reading.ran_under == (self.program().id(), self.trust.terms));
        let has_role = |asked: &str| self.access.held_by(author).any(|(_, role)| role.implies(asked));
        let (context, state) = self.machine.context((author, 0, self.machine.genesis.time), &has_role);
        is_alike && reading.reads.hold(&context, state, fuel)
    }

    pub fn follow_text(&mut self, key: &Key) -> TextTrail {
        let trail = Arc::default();
        self.machine.state.follow_text(key, &trail);
        TextTrail { trail, own: Site::new(&self.id(), &self.author().0) }
    }
}
