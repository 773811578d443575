//! Reuses a run without the guest.
//!
//! A guest starts fresh and is deterministic, so all that it does follows from the host's replies. If its recorded
//! requests get the same replies in a vertex's new place, it would do the same again, and serving them is the whole run.

use smallvec::SmallVec;

use super::{Context, Mode, Output, Session};
use crate::codec::{DecodeError, Reader, Wire};
use crate::program::{Element, Failure, Host, Reply, Request, Run, Sender, TextEdit, TreeEdit};
use crate::state::State;

/// The bytes that a transcript may hold for a vertex, and again for each of its calls. A longer run is repeated.
const ROOM: usize = 32 << 10;
const ROOM_PER_CALL: usize = 1 << 10;

// These encodings never leave memory.
crate::wire!(enum Request {
    0 => Get(key), 1 => Put(key, value), 2 => Delete(key), 3 => Scan { key, after, limit }, 4 => Join(key, value),
    5 => Raced(key), 6 => CounterAdd(key, amount), 7 => CounterValue(key), 8 => MultiWrite(key, value),
    9 => MultiRead(key), 10 => Length(key), 11 => TextSplice { key, at, remove, insert },
    12 => TextRead { key, start, count }, 13 => ListInsert { key, at, value }, 14 => ListAt(key, index),
    15 => ListRemove(key, id), 16 => ListRead { key, start, count }, 17 => Object, 18 => Author, 19 => Operation,
    20 => Time, 21 => HasRole(role), 22 => Random(count), 23 => Pin(name, value), 24 => Emit(event), 25 => Send(signal),
    26 => Post(signal), 27 => Sender, 28 => Cursor(key, at), 29 => Position(key, cursor), 30 => TextAnswer(key),
    31 => TextSeed(key, text), 32 => TextEdit(edit), 33 => TextRevert { key, change, note }, 34 => Remember(note),
    35 => Recall(redo), 36 => ListFind(key, id), 37 => ListInsertAfter { key, id, value }, 38 => TreePut(edit),
    39 => TreeRemove(key, id), 40 => TreePlace(key, id),
});
crate::wire!(enum Reply {
    0 => Done, 1 => Error(reason), 2 => Flag(flag), 3 => Signed(number), 4 => Unsigned(number), 5 => Text(text),
    6 => Value(value), 7 => Values(values), 8 => Entries(entries), 9 => Elements(elements), 10 => Sender(sender),
    11 => Steps(steps), 12 => Found(found), 13 => Place(place),
});
crate::wire!(struct TextEdit { key, at, remove, insert, note });
crate::wire!(struct TreeEdit { key, id, parent, at, is_new });
crate::wire!(struct Element { id, value, removed });
crate::wire!(struct Sender { object, blueprint, certified });

/// The guest's own fuel and its failure, if any. Then for each step: its call, the request, the cost and the reply.
pub(crate) struct Transcript(SmallVec<[u8; 24]>);

/// A transcript while its run goes on.
pub(super) struct Recording {
    steps: Vec<u8>,
    room: usize,
    host_fuel: u64,
}

impl Recording {
    pub fn new(calls: usize) -> Self {
        Self { steps: Vec::with_capacity(224 + 32 * calls), room: ROOM + calls * ROOM_PER_CALL, host_fuel: 0 }
    }

    /// False once the transcript is too large to keep.
    pub fn record(&mut self, call: usize, request: &Request, reply: &Reply, cost: u64) -> bool {
        // The vertex alone decides these replies and their cost, which then counts as the guest's.
        if matches!(
            request,
            Request::Object | Request::Author | Request::Operation | Request::Time | Request::Random(_)
        ) {
            return true;
        }
        (call as u64).write(&mut self.steps);
        request.write(&mut self.steps);
        cost.write(&mut self.steps);
        reply.write(&mut self.steps);
        self.host_fuel += cost;
        self.steps.len() <= self.room
    }

    pub fn close(mut self, run: &Run) -> Transcript {
        let steps = self.steps.len();
        (run.fuel.saturating_sub(self.host_fuel), run.outcome.as_ref().err().cloned()).write(&mut self.steps);
        let head = self.steps.len() - steps;
        self.steps.rotate_right(head);
        Transcript(SmallVec::from_slice(&self.steps))
    }
}

impl Transcript {
    /// Serves the recorded requests again. None, with the state as it was, when the guest has to run.
    pub fn reuse(&self, context: &Context<'_>, state: &mut State, mode: Mode<'_>) -> Option<Result<Output, Failure>> {
        let (mark, mut from) = (state.mark(), Reader::new(&self.0));
        let (guest_fuel, failure): (u64, Option<Failure>) = from.get().ok()?;
        let mut session = Session::new(context, state, mode);
        // A run that succeeded still does if it fits. One that failed may have run out, so it must cost the same.
        let mut fuel = context.limits.fuel.saturating_sub(if failure.is_none() { guest_fuel } else { 0 });
        let mut replied = Vec::with_capacity(256);
        let mut step = |from: &mut Reader<'_>| -> Result<bool, DecodeError> {
            let (call, request, cost, before) = (from.get::<u64>()?, from.get()?, from.get::<u64>()?, fuel);
            session.begin(call as usize);
            let Ok(reply) = session.serve(&request, &mut fuel) else { return Ok(false) };
            replied.clear();
            reply.write(&mut replied);
            // No encoding is the start of another, so the recorded reply needs no length.
            Ok(from.take(replied.len())? == replied && (failure.is_none() || before - fuel == cost))
        };
        let mut same = true;
        while same && !from.rest().is_empty() {
            same = step(&mut from) == Ok(true);
        }
        let output = session.finish();
        if !same || failure.is_some() {
            state.roll_back(mark);
        }
        same.then(|| failure.map_or(Ok(output), Err))
    }
}
