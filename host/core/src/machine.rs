//! The state, and what one vertex does to it.

use std::sync::Arc;

use crate::abi::Kind;
use crate::exec::{self, Context, Executed, Mode, Output, Transcript};
use crate::limits::MAX_REFUSAL_CHARS;
use crate::mail::{self, Letter, Mail};
use crate::program::{Abort, Event, Failure, FailureKind, Fault, Invocation, Program, Sender, Signal};
use crate::state::sequence::Lane;
use crate::state::{Site, Stamp, State};
use crate::undo::History;
use crate::{Action, Author, Body, Evidence, Genesis, ObjectId, Proof, Terms};

/// How a vertex fared in its place in the order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Why the vertex is void. None when it is applied.
    pub failure: Option<Failure>,
    pub events: Vec<Event>,
    /// The certified signals that it put in the outbox.
    pub posted: Vec<Signal>,
    /// For a delivery that counts as applied, why the blueprint did not take the signal.
    pub refusal: Option<String>,
}
crate::wire!(struct Outcome { failure, events, posted, refusal });

/// Counts of what a replica has done since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    pub admitted: u64,
    /// Vertices for which the guest ran.
    pub executed: u64,
    /// Displaced vertices whose effects were reused without the guest.
    pub reused: u64,
    pub undone: u64,
    pub fuel: u64,
}

/// What applying a vertex gave.
#[derive(Default)]
pub(crate) struct Applied {
    pub failure: Option<Failure>,
    pub refusal: Option<String>,
    pub output: Output,
    pub results: Vec<Vec<u8>>,
    pub fuel: u64,
    pub log: String,
}

impl From<Failure> for Applied {
    fn from(failure: Failure) -> Self {
        Self { failure: Some(failure), ..Self::default() }
    }
}

impl Applied {
    /// None for the usual case, a vertex that is applied and has nothing to tell.
    pub fn take_outcome(&mut self) -> Option<Arc<Outcome>> {
        let (events, posted) = (std::mem::take(&mut self.output.events), std::mem::take(&mut self.output.posted));
        let outcome = Outcome { failure: self.failure.take(), events, posted, refusal: self.refusal.take() };
        (outcome != Outcome::default()).then(|| Arc::new(outcome))
    }
}

/// Who runs a vertex. A write that this node is making has what its author can undo.
#[derive(Clone, Copy)]
pub(crate) enum Pass<'a> {
    /// Its author, who makes the pins.
    Author(&'a History),
    /// Its author, who has made them in an earlier state.
    Based(&'a History),
    Replay,
}

pub(crate) struct Machine {
    pub genesis: Genesis,
    pub object: ObjectId,
    pub terms: Terms,
    /// Whether the object has keepers.
    pub kept: bool,
    pub program: Arc<dyn Program>,
    pub state: State,
    pub work: Work,
    /// Conflicting certificates that deliveries brought to light.
    pub conflicts: Vec<Evidence>,
    pub lane: Option<Lane>,
}

fn refused(reason: &str) -> Failure {
    Failure::new(FailureKind::Refused, reason)
}

impl Machine {
    pub fn new(genesis: Genesis, program: Arc<dyn Program>, state: State) -> Self {
        let (object, terms, kept) = (genesis.id(), genesis.terms(), !genesis.keepers.is_empty());
        Self { genesis, object, terms, kept, program, state, work: Work::default(), conflicts: Vec::new(), lane: None }
    }

    /// Takes up what the latest certificate says.
    pub fn follow(&mut self, trust: &crate::Trust) {
        (self.terms, self.kept) = (trust.terms, !trust.keepers.is_empty());
    }

    /// Borrows the state beside a context for `author`.
    pub fn context<'a>(
        &'a mut self,
        (author, seq, time): (Author, u64, u64),
        has_role: &'a dyn Fn(&str) -> bool,
    ) -> (Context<'a>, &'a mut State) {
        let context = Context {
            program: &*self.program,
            format: self.terms.format,
            limits: self.terms.limits,
            object: self.object,
            author,
            stamp: Stamp { site: Site::new(&self.object, &author.0), seq },
            time,
            has_role,
            sender: None,
            kept: self.kept,
            lane: self.lane,
            history: None,
        };
        (context, &mut self.state)
    }

    /// Runs `create` or `migrate` of `program`, if it has one, as the owner and under a site of that epoch's own.
    pub fn initialise(&mut self, program: &dyn Program, kind: Kind, epoch: u64) -> Result<(), Abort> {
        let (function, args) = match kind {
            Kind::Create => ("create", self.genesis.args.clone()),
            _ => ("migrate", Arc::default()),
        };
        if program.abi().function(kind, function).is_none() {
            return Ok(());
        }
        let mut writer = [0; 32];
        writer[..8].copy_from_slice(&epoch.to_le_bytes());
        let stamp = Stamp { site: Site::new(&self.object, &writer), seq: 0 };
        let has_role = |role: &str| matches!(role, "owner" | "admin" | "writer");
        let (context, state) = self.context((self.genesis.creator, 0, self.genesis.time), &has_role);
        let calls = [Invocation { kind, function, args: &args }];
        exec::execute(&Context { program, stamp, ..context }, state, Mode::Replay(&[]), &calls)?.run.outcome?;
        Ok(())
    }

    /// Applies a vertex that has permission. A void vertex leaves the state as it was, and so does a fault.
    pub fn apply(
        &mut self,
        body: &Body,
        has_role: &dyn Fn(&str) -> bool,
        pass: Pass<'_>,
        transcript: &mut Option<Transcript>,
    ) -> Result<Applied, Fault> {
        let mark = self.state.mark();
        let applied = match &body.action {
            Action::Calls(_) | Action::Signal(_) => self.call(body, has_role, pass, transcript),
            Action::Merge(cells) => self.merge(body, has_role, cells),
            Action::Deliver(proof) => self.deliver(body, has_role, proof),
            _ => Ok(Applied::default()),
        };
        let applied = applied.or_else(|abort| {
            self.state.roll_back(mark);
            match abort {
                Abort::Failure(failure) => Ok(failure.into()),
                Abort::Fault(fault) => Err(fault),
            }
        })?;
        self.work.fuel += applied.fuel;
        Ok(applied)
    }

    fn call(
        &mut self,
        body: &Body,
        has_role: &dyn Fn(&str) -> bool,
        pass: Pass<'_>,
        transcript: &mut Option<Transcript>,
    ) -> Result<Applied, Abort> {
        let (mut context, state) = self.context((body.author, body.seq, body.time), has_role);
        let mut kind = Kind::Update;
        if let Action::Signal(signal) = &body.action {
            kind = Kind::Receiver;
            context.sender = Some(Sender { object: signal.1.object, blueprint: signal.1.blueprint, certified: false });
        }
        let calls = body.action.calls();
        let (mode, history) = match pass {
            Pass::Author(history) => (Mode::Author, Some(history)),
            Pass::Based(history) => (Mode::Replay(calls), Some(history)),
            Pass::Replay => (Mode::Replay(calls), None),
        };
        let context = Context { history, ..context };
        if let Some(reused) = transcript.as_ref().and_then(|transcript| transcript.reuse(&context, state, mode)) {
            self.work.reused += 1;
            return Ok(Applied { output: reused?, ..Applied::default() });
        }
        let calls: smallvec::SmallVec<[_; 1]> =
            calls.iter().map(|call| Invocation { kind, function: &call.function, args: &call.args }).collect();
        let mut executed = exec::execute(&context, state, mode, &calls)?;
        *transcript = executed.transcript.take();
        Ok(self.account(executed))
    }

    fn account(&mut self, Executed { run, output, .. }: Executed) -> Applied {
        self.work.executed += 1;
        let (results, failure) =
            run.outcome.map_or_else(|failure| (Vec::new(), Some(failure)), |values| (values, None));
        Applied { failure, refusal: None, output, results, fuel: run.fuel, log: run.log }
    }

    fn merge(
        &mut self,
        body: &Body,
        has_role: &dyn Fn(&str) -> bool,
        cells: &[(crate::Key, crate::codec::Bytes)],
    ) -> Result<Applied, Abort> {
        let (context, state) = self.context((body.author, body.seq, body.time), has_role);
        let mut fuel = context.limits.fuel;
        for (key, cell) in cells {
            context.join_cell(state, key, cell, &mut fuel).map_err(|abort| match abort {
                Abort::Failure(failure) => Failure { reason: format!("{:?}: {failure}", key.path()), ..failure }.into(),
                fault => fault,
            })?;
        }
        Ok(Applied { fuel: context.limits.fuel - fuel, ..Applied::default() })
    }

    /// Fails unless the certificate of `proof` can belong to the same history as the last one used from its sender.
    pub fn check_witness(&mut self, proof: &Proof) -> Result<(), Failure> {
        let new = proof.statement();
        let Some(known) = mail::witness(&self.state, new.object) else { return Ok(()) };
        let old = &known.statement;
        if new.epoch < old.epoch {
            return Err(refused("a later certificate of the sender has been used already"));
        }
        if (new.epoch == old.epoch && new != old) || (new.epoch - 1 == old.epoch && new.previous != old.hash()) {
            let evidence = Evidence::Conflict { lineage: Box::new(proof.lineage.clone()), rival: Box::new(known) };
            self.conflicts.extend(evidence.verify(self.object).ok().map(|()| evidence));
            return Err(refused("the sender's keepers signed conflicting certificates"));
        }
        if new != old && !proof.lineage.passes_through(old) {
            return Err(refused("the certificate is signed by keepers that the sender has replaced"));
        }
        Ok(())
    }

    fn deliver(&mut self, body: &Body, has_role: &dyn Fn(&str) -> bool, proof: &Proof) -> Result<Applied, Abort> {
        let sender = proof.statement().object;
        self.check_witness(proof)?;
        mail::set_witness(&mut self.state, &proof.lineage.last);
        match proof.mail(self.object).map_err(|error| refused(&error.to_string()))? {
            Mail::Receipt(count) => {
                let waiting = self.state.host_cells(&mail::outbox_key(sender, 0)).map(|(key, _)| key.clone());
                let done: Vec<_> = waiting.take_while(|key| *key < mail::outbox_key(sender, count)).collect();
                if done.is_empty() {
                    return Err(refused("the receipt has been applied already").into());
                }
                done.iter().for_each(|key| self.state.set_host_cell(key, None));
                Ok(Applied::default())
            }
            Mail::Letter(number, letter) => {
                let cursor = mail::inbox(&self.state, sender);
                if number < cursor.count {
                    return Err(refused("the signal has been applied already").into());
                }
                if (number, letter.previous) != (cursor.count, cursor.hash) {
                    return Err(refused("the signal does not follow the last one applied from its sender").into());
                }
                mail::set_inbox(&mut self.state, sender, cursor.after(&letter));
                let mut applied = self.receive(body, has_role, sender, &letter)?;
                applied.refusal = applied.failure.take().map(|it| it.reason.chars().take(MAX_REFUSAL_CHARS).collect());
                // A refusal is never refused in turn, or two objects could bounce one for ever.
                if applied.refusal.is_some() && letter.refusal.is_none() && self.kept {
                    let Letter { function, args, .. } = letter;
                    mail::post(&mut self.state, sender, self.program.id(), &function, &args, applied.refusal.clone());
                    applied.output.posted.push(Signal { target: sender.to_string(), function: "refused".into(), args });
                }
                Ok(applied)
            }
        }
    }

    fn receive(
        &mut self,
        body: &Body,
        has_role: &dyn Fn(&str) -> bool,
        sender: ObjectId,
        letter: &Letter,
    ) -> Result<Applied, Fault> {
        let program = self.program.clone();
        let found = match &letter.refusal {
            Some(reason) => {
                let args = serde_json::json!([letter.function, letter.args, reason]).to_string();
                receiver(&*program, "refused", &args, true)
            }
            None => receiver(&*program, &letter.function, &letter.args, false),
        };
        let call = match found {
            Ok(call) => call,
            Err(failure) => return Ok(failure.into()),
        };
        let (mut context, state) = self.context((body.author, body.seq, body.time), has_role);
        context.sender = Some(Sender { object: sender, blueprint: letter.blueprint, certified: true });
        let calls = [Invocation { kind: Kind::Receiver, function: &call.function, args: &call.args }];
        let executed = exec::execute(&context, state, Mode::Replay(&[]), &calls)?;
        Ok(self.account(executed))
    }
}

/// Reads a signal against the receiver's ABI. Only the host may call `refused`.
///
/// A certified signal's refusal becomes state, so these reasons are fixed text and part of the protocol. What helps a
/// person goes in the detail.
pub(crate) fn receiver(program: &dyn Program, name: &str, args: &str, host: bool) -> Result<crate::Call, Failure> {
    let function = program.abi().function(Kind::Receiver, name).filter(|_| host || name != "refused");
    let function = function.ok_or_else(|| refused("the target has no such receiver"))?;
    let wrong = |detail: String| Failure { detail, ..refused("the arguments do not match the receiver's types") };
    let args: Vec<serde_json::Value> = serde_json::from_str(args).map_err(|error| wrong(error.to_string()))?;
    let args = function.args_from_json(&args).map_err(|error| wrong(error.to_string()))?;
    Ok(crate::Call::new(function.name.clone(), args))
}
