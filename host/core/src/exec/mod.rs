//! Runs calls against an object's state, serving the guest's imports.

mod cells;
mod cursors;
mod merge;
pub(crate) mod pins;
mod reads;
mod renumber;
mod sequences;
mod transcript;
mod trees;
mod undo;

use std::sync::Arc;

pub(crate) use self::pins::have_steps;
use self::pins::{Pins, Tag};
pub(crate) use self::reads::Reads;
pub(crate) use self::renumber::Renumbering;
use self::sequences::At;
pub(crate) use self::sequences::text;
use self::transcript::Recording;
pub(crate) use self::transcript::Transcript;
use crate::codec::{Short, Wire};
use crate::fuel::{self, charge};
use crate::limits::{Limits, MAX_EVENT_BYTES, MAX_SIGNAL_BYTES, MAX_SIGNALS};
use crate::program::{
    Abort, Event, Failure, FailureKind, Fault, Host, Invocation, Program, Reply, Request, Run, Sender, Signal,
};
use crate::state::sequence::Lane;
use crate::state::{Cell, Mark, Stamp, State};
use crate::undo::{Draft, History};
use crate::{Author, Domain, Format, Key, ObjectId, hex, mail};

/// What a run may know about itself.
pub(crate) struct Context<'a> {
    pub program: &'a dyn Program,
    pub format: Format,
    pub limits: Limits,
    pub object: ObjectId,
    pub author: Author,
    pub stamp: Stamp,
    pub time: u64,
    pub has_role: &'a dyn Fn(&str) -> bool,
    pub sender: Option<Sender>,
    /// Whether the object has keepers, without which no certified signal could leave.
    pub kept: bool,
    /// Only the author's run heeds it.
    pub lane: Option<Lane>,
    /// Given for a write that this node is making.
    pub history: Option<&'a History>,
}

/// Where pins come from.
#[derive(Clone, Copy)]
pub(crate) enum Mode<'a> {
    /// A query: nothing may be written. What it reads may be `noted`.
    Read { noted: bool },
    /// The author's run, which makes the pins.
    Author,
    /// A vertex with its calls' pins. A run outside any author's control has none.
    Replay(&'a [crate::Call]),
}

impl<'a> Mode<'a> {
    fn pins(self, call: usize) -> &'a [u8] {
        if let Self::Replay(calls) = self { calls.get(call).map_or(&[], |call| &call.pins) } else { &[] }
    }

    fn first_pins(self) -> Pins<'a> {
        let mut pins = Pins::default();
        match self {
            Self::Author => pins = Pins::authoring(),
            _ => _ = pins.next_call(self.pins(0)),
        }
        pins
    }
}

/// What a successful run leaves besides its changes to state.
#[derive(Default)]
pub(crate) struct Output {
    pub events: Vec<Event>,
    pub sent: Vec<Signal>,
    pub posted: Vec<Signal>,
    /// For each call, on the author's run.
    pub pins: Vec<Short>,
    pub undo: Draft,
    /// The text that is a query's value.
    pub answer: Option<Key>,
}

pub(crate) struct Session<'a> {
    context: &'a Context<'a>,
    state: &'a mut State,
    /// Where the state was before the run.
    mark: Mark,
    mode: Mode<'a>,
    call: usize,
    pins: Pins<'a>,
    draws: u64,
    event_bytes: usize,
    output: Output,
    transcript: Option<Recording>,
    reads: Option<Reads>,
    edits: Option<undo::Edits>,
    /// A text that only this query sees.
    seeded: Option<(Key, Arc<Cell>)>,
}

/// A finished run. Its changes are in the state if it succeeded, and undone if not.
pub(crate) struct Executed {
    pub run: Run,
    pub output: Output,
    pub transcript: Option<Transcript>,
    pub reads: Option<Reads>,
}

pub(crate) fn execute(
    context: &Context<'_>,
    state: &mut State,
    mode: Mode<'_>,
    calls: &[Invocation<'_>],
) -> Result<Executed, Fault> {
    let mut session = Session::new(context, state, mode);
    let mark = session.mark;
    session.output.pins.reserve(if matches!(mode, Mode::Author) { calls.len() } else { 0 });
    session.transcript = (!matches!(mode, Mode::Read { .. })).then(|| Recording::new(calls.len()));
    session.reads = matches!(mode, Mode::Read { noted: true }).then(Reads::default);
    let run = context.program.run(calls, &context.limits, &mut session);
    let (transcript, reads) = (session.transcript.take(), session.reads.take());
    let output = session.finish();
    let applied = run.as_ref().is_ok_and(|run| run.outcome.is_ok());
    if !applied {
        state.roll_back(mark);
    }
    let run = run?;
    let transcript = transcript.map(|transcript| transcript.close(&run));
    Ok(Executed { run, output: if applied { output } else { Output::default() }, transcript, reads })
}

fn misuse(reason: impl Into<String>) -> Failure {
    Failure::new(FailureKind::Trapped, reason)
}

fn forged_pin() -> Failure {
    Failure::new(FailureKind::Trapped, "the vertex holds a malformed pin")
}

impl<'a> Session<'a> {
    pub fn new(context: &'a Context<'a>, state: &'a mut State, mode: Mode<'a>) -> Self {
        let (mark, pins, output) = (state.mark(), mode.first_pins(), Output::default());
        let (transcript, reads, edits, seeded) = (None, None, None, None);
        Self {
            context,
            state,
            mark,
            mode,
            call: 0,
            pins,
            draws: 0,
            event_bytes: 0,
            output,
            transcript,
            reads,
            edits,
            seeded,
        }
    }

    fn lane(&self) -> Option<Lane> {
        self.context.lane.filter(|_| matches!(self.mode, Mode::Author))
    }

    fn finish(mut self) -> Output {
        self.close_edits();
        self.output.pins.extend(self.pins.next_call(&[]));
        self.output
    }

    fn serve(&mut self, request: &Request, fuel: &mut u64) -> Result<Reply, Abort> {
        charge(fuel, fuel::CALL)?;
        if matches!(self.mode, Mode::Read { .. }) && writes(request) {
            return Err(misuse("a query cannot write, emit events or send signals").into());
        }
        let Context { object, author, stamp, .. } = self.context;
        Ok(match request {
            Request::Get(key) => self.get(key, fuel)?,
            Request::Put(key, value) => self.put(key, value.clone(), false, fuel)?,
            Request::Delete(key) => self.delete(key, fuel)?,
            Request::Scan { key, after, limit } => self.scan(key, after.as_deref(), *limit, fuel)?,
            Request::Join(key, value) => self.join(key, value, fuel)?,
            Request::Raced(key) => self.raced(key, fuel)?,
            Request::CounterAdd(key, amount) => self.counter_add(key, *amount, fuel)?,
            Request::CounterValue(key) => self.counter_value(key)?,
            Request::MultiWrite(key, value) => self.multi_write(key, value.as_ref(), fuel)?,
            Request::MultiRead(key) => self.multi_read(key, fuel)?,
            Request::Length(key) => self.length(key)?,
            Request::TextSplice { key, at, remove, insert } => {
                self.text_splice(key, (At::Index(*at), *remove), (insert, false), fuel)?
            }
            Request::TextRead { key, start, count } => self.text_read(key, *start, *count, fuel)?,
            Request::ListInsert { key, at, value } => {
                self.list_insert(key, at.map_or(At::End, At::Index), value, fuel)?
            }
            Request::ListAt(key, index) => self.list_at(key, *index, fuel)?,
            Request::ListRemove(key, id) => self.list_remove(key, id, fuel)?,
            Request::ListRead { key, start, count } => self.list_read(key, *start, *count, fuel)?,
            Request::Cursor(key, at) => self.cursor(key, *at, fuel)?,
            Request::Position(key, cursor) => self.position(key, cursor, fuel)?,
            Request::TextAnswer(key) => self.text_answer(key)?,
            Request::TextSeed(key, text) => self.text_seed(key, text, fuel)?,
            Request::TextEdit(edit) => self.text_edit(edit, fuel)?,
            Request::TextRevert { key, change, note } => self.text_revert(key, change, note, fuel)?,
            Request::Remember(note) => self.remember(note, fuel)?,
            Request::Recall(redo) => self.recall(*redo, fuel)?,
            Request::ListFind(key, id) => self.list_find(key, id, fuel)?,
            Request::ListInsertAfter { key, id, value } => self.list_insert_after(key, id, value, fuel)?,
            Request::TreePut(edit) => self.tree_put(edit, fuel)?,
            Request::TreeRemove(key, id) => self.tree_remove(key, id, fuel)?,
            Request::TreePlace(key, id) => self.tree_place(key, id, fuel)?,
            Request::Object => Reply::Text(object.to_string()),
            Request::Author => Reply::Text(author.to_string()),
            Request::Operation => Reply::Text(format!("{}-{}-{}", hex(&stamp.site.0), stamp.seq, self.call)),
            Request::Time => Reply::Unsigned(self.context.time),
            Request::HasRole(role) => Reply::Flag((self.context.has_role)(role)),
            Request::Random(count) => {
                let seed = Domain::Random.hash(&(*stamp, self.call as u64).to_bytes());
                fuel::random(&seed, &mut self.draws, *count, fuel)?
            }
            Request::Pin(name, value) => {
                let pinned =
                    self.pins.take(Tag::Blueprint, name.as_bytes(), fuel, |pin| pin.extend_from_slice(value))?;
                Reply::Value(Some(Arc::from(pinned)))
            }
            Request::Emit(event) => self.emit(event, fuel)?,
            Request::Send(_) if matches!(self.mode, Mode::Replay([])) => {
                return Err(misuse("create, migrate and certified receivers cannot send immediate signals").into());
            }
            Request::Send(signal) => {
                charge_signal(signal, fuel)?;
                fuel::within(self.output.sent.len() + 1, MAX_SIGNALS, "the number of immediate signals")?;
                self.output.sent.push((**signal).clone());
                Reply::Done
            }
            Request::Post(signal) => self.post(signal, fuel)?,
            Request::Sender => Reply::Sender(self.context.sender.map(Box::new)),
        })
    }

    fn emit(&mut self, event: &Event, fuel: &mut u64) -> Result<Reply, Failure> {
        let size = event.name.len() + event.data.len() + 16;
        self.event_bytes += size;
        fuel::within(self.event_bytes, MAX_EVENT_BYTES, "the size of a vertex's events")?;
        charge(fuel, size as u64 * fuel::WRITE_BYTE)?;
        self.output.events.push(event.clone());
        Ok(Reply::Done)
    }

    fn post(&mut self, signal: &Signal, fuel: &mut u64) -> Result<Reply, Failure> {
        charge_signal(signal, fuel)?;
        let Ok(target) = signal.target.parse() else {
            return Ok(Reply::Error("the signal's target is not an object id".into()));
        };
        if !self.context.kept {
            return Ok(Reply::Error("an object without keepers cannot send certified signals".into()));
        }
        mail::post(self.state, target, self.context.program.id(), &signal.function, &signal.args, None);
        self.output.posted.push(signal.clone());
        Ok(Reply::Done)
    }
}

fn charge_signal(signal: &Signal, fuel: &mut u64) -> Result<(), Failure> {
    let size = signal.target.len() + signal.function.len() + signal.args.len();
    fuel::within(size, MAX_SIGNAL_BYTES, "the size of a signal")?;
    charge(fuel, 10 * fuel::WRITE + size as u64 * fuel::WRITE_BYTE)
}

fn writes(request: &Request) -> bool {
    use Request::*;
    matches!(request, Put(..) | Delete(_) | Join(..) | CounterAdd(..) | MultiWrite(..) | Emit(_) | Send(_) | Post(_))
        || matches!(request, TextSplice { .. } | ListInsert { .. } | ListRemove(..) | ListInsertAfter { .. })
        || matches!(request, TextEdit(_) | TextRevert { .. } | Remember(_) | Recall(_) | TreePut(_) | TreeRemove(..))
}

impl Host for Session<'_> {
    fn format(&self) -> Format {
        self.context.format
    }
    fn begin(&mut self, call: usize) {
        if call != self.call {
            (self.call, self.draws) = (call, 0);
            if self.output.undo.is_reversing() {
                self.close_edits();
                self.output.undo.close();
            }
            self.output.pins.extend(self.pins.next_call(self.mode.pins(call)));
        }
    }

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        let before = *fuel;
        let reply = self.serve(&request, fuel);
        let recorded = match (&mut self.transcript, &reply) {
            (Some(transcript), Ok(reply)) => transcript.record(self.call, &request, reply, before - *fuel),
            _ => false,
        };
        if !recorded {
            self.transcript = None;
        }
        if let Some(reads) = &mut self.reads {
            reads.add(request, &reply);
        }
        reply
    }

    fn restart(&mut self) -> bool {
        self.state.roll_back(self.mark);
        (self.call, self.draws, self.event_bytes) = (0, 0, 0);
        (self.pins, self.output, self.transcript) = (self.mode.first_pins(), Output::default(), None);
        (self.edits, self.seeded) = (None, None);
        self.reads.iter_mut().for_each(|reads| *reads = Reads::default());
        true
    }
}
