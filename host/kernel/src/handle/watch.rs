//! Following an object. A listener that falls behind misses events, and never holds the object up.

use std::sync::Arc;

use async_broadcast::{Receiver, RecvError};
use futures::channel::oneshot;
use serde_json::Value;

use super::Handle;
use crate::Error;
use crate::objects::{Answered, Query, Slot};
use crate::view::Event;

/// An object's events, starting with one [`Event::Changed`].
#[derive(Debug)]
pub struct Events {
    first: Option<Event>,
    later: Receiver<Event>,
}

impl Events {
    /// Those from now on, with no first one.
    pub(crate) fn of(slot: &Slot) -> Self {
        Self { first: None, later: slot.listeners.listen() }
    }
    /// None once the object is removed or the node stops. It can be cancelled without losing an event.
    pub async fn next(&mut self) -> Option<Event> {
        if let Some(first) = self.first.take() {
            return Some(first);
        }
        match self.later.recv_direct().await {
            Ok(event) => Some(event),
            Err(RecvError::Overflowed(_)) => Some(Event::Lagged),
            Err(RecvError::Closed) => None,
        }
    }
}

type Outcome = Result<Value, Error>;

/// A query's outcome: at once, and then whenever it differs from the last one given.
#[derive(Debug)]
pub struct Watch {
    object: Handle,
    query: Arc<Query>,
    alive: Arc<()>,
    /// The object's changes when the query last ran.
    seen: u64,
    /// The next run, with the changes that it saw.
    running: Option<oneshot::Receiver<Answered>>,
    last: Outcome,
    unseen: bool,
}

impl Watch {
    /// None once the object is removed or the node stops. It can be cancelled without losing a change.
    pub async fn next(&mut self) -> Option<Outcome> {
        let Handle { kernel, slot } = &self.object;
        while !std::mem::take(&mut self.unseen) {
            let running = self.running.get_or_insert_with(|| {
                let (job, ran) = self.query.clone().job();
                slot.listeners
                    .park(self.seen, &self.alive, job)
                    .into_iter()
                    .for_each(|job| kernel.0.objects.post(slot, job));
                ran
            });
            let ran = running.await;
            self.running = None;
            let (seen, outcome) = ran.ok().map(|(seen, answer)| (seen, answer.map(|answer| answer.result)))?;
            (self.seen, self.unseen) = (seen, outcome != self.last);
            self.last = outcome;
        }
        Some(self.last.clone())
    }
}

impl Handle {
    pub async fn events(&self) -> Result<Events, Error> {
        self.run(|turn| {
            let first = Event::changed(turn.object()?.0);
            Ok(Events { first: Some(first), ..Events::of(&turn.slot) })
        })
        .await
    }

    /// Follows a query. An unknown function or wrong arguments fail here; what the blueprint refuses is an outcome.
    pub async fn watch(&self, function: &str, args: Vec<Value>) -> Result<Watch, Error> {
        let seen = self.slot.listeners.changes();
        match self.query(function, args.clone()).await.map(|answer| answer.result) {
            Err(error @ (Error::NotFound(_) | Error::Malformed(_))) => Err(error),
            last => {
                let (object, query) =
                    (self.clone(), Arc::new(Query { function: function.into(), args, bytes: Default::default() }));
                Ok(Watch { object, query, alive: Arc::default(), seen, running: None, last, unseen: true })
            }
        }
    }
}
