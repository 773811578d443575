//! Reuses a run without the guest.
//!
//! A guest starts fresh and is deterministic, so all that it does follows from the host's replies. If its recorded
//! requests get the same replies in a vertex's new place, it would do the same again, and serving them is the whole run.

use super::{Context, Mode, Output, Session};
use crate::program::{Failure, Host, Reply, Request, Run};
use crate::state::State;

/// The memory that a transcript may hold for a vertex, and again for each of its calls. A longer run is repeated.
const ROOM: usize = 32 << 10;
const ROOM_PER_CALL: usize = 1 << 10;

struct Step {
    call: u32,
    request: Request,
    reply: Reply,
    cost: u64,
}

pub(crate) struct Transcript {
    steps: Vec<Step>,
    room: usize,
    guest_fuel: u64,
    failure: Option<Box<Failure>>,
}

fn weight(request: &Request, reply: &Reply) -> usize {
    let asked = match request {
        Request::Put(_, value) | Request::Join(_, value) | Request::Pin(_, value) => value.len(),
        Request::TextSplice { insert, .. } => insert.len(),
        _ => 0,
    };
    let replied = match reply {
        Reply::Text(text) => text.len(),
        Reply::Value(value) => value.as_ref().map_or(0, |value| value.len()),
        Reply::Values(values) => values.len() * 16,
        Reply::Entries(entries) => entries.iter().map(|(name, _)| name.len() + 40).sum(),
        Reply::Elements(elements) => elements.len() * 96,
        _ => 0,
    };
    size_of::<Step>() + asked + replied
}

impl Transcript {
    pub(super) fn new(calls: usize) -> Self {
        Self { steps: Vec::with_capacity(calls), room: ROOM + calls * ROOM_PER_CALL, guest_fuel: 0, failure: None }
    }

    /// False once the transcript is too large to keep.
    pub(super) fn record(&mut self, call: usize, request: Request, reply: &Reply, cost: u64) -> bool {
        // The vertex alone decides these replies and their cost, which then counts as the guest's.
        if matches!(
            request,
            Request::Object | Request::Author | Request::Operation | Request::Time | Request::Random(_)
        ) {
            return true;
        }
        let Some(room) = self.room.checked_sub(weight(&request, reply)) else { return false };
        self.room = room;
        self.steps.push(Step { call: call as u32, request, reply: reply.clone(), cost });
        true
    }

    pub(super) fn close(mut self, run: &Run) -> Self {
        self.steps.shrink_to_fit();
        self.guest_fuel = run.fuel.saturating_sub(self.steps.iter().map(|step| step.cost).sum());
        self.failure = run.outcome.as_ref().err().cloned().map(Box::new);
        self
    }

    /// Serves the recorded requests again. None, with the state as it was, when the guest has to run.
    pub fn reuse(&self, context: &Context<'_>, state: &mut State, mode: Mode<'_>) -> Option<Result<Output, Failure>> {
        let mark = state.mark();
        let mut session = Session::new(context, state, mode);
        // A run that succeeded still does if it fits. One that failed may have run out, so it must cost the same.
        let mut fuel = context.limits.fuel.saturating_sub(if self.failure.is_none() { self.guest_fuel } else { 0 });
        let same = self.steps.iter().all(|step| {
            session.begin(step.call as usize);
            let before = fuel;
            session.serve(&step.request, &mut fuel).is_ok_and(|reply| reply == step.reply)
                && (self.failure.is_none() || before - fuel == step.cost)
        });
        let output = session.finish();
        if !same || self.failure.is_some() {
            state.roll_back(mark);
        }
        same.then(|| self.failure.as_ref().map_or(Ok(output), |failure| Err((**failure).clone())))
    }
}
