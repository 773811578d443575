//! Following an object. A listener that falls behind misses events, and never holds the object up.

use serde_json::Value;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use super::Handle;
use crate::Error;
use crate::view::Event;

/// An object's events, starting with one [`Event::Changed`].
#[derive(Debug)]
pub struct Events {
    first: Option<Event>,
    later: Receiver<Event>,
}

impl Events {
    /// None once the object is removed or the node stops. It can be cancelled without losing an event.
    pub async fn next(&mut self) -> Option<Event> {
        if let Some(first) = self.first.take() {
            return Some(first);
        }
        match self.later.recv().await {
            Ok(event) => Some(event),
            Err(RecvError::Lagged(_)) => Some(Event::Lagged),
            Err(RecvError::Closed) => None,
        }
    }
}

/// A query's outcome: at once, and then whenever it differs from the last one given.
#[derive(Debug)]
pub struct Watch {
    object: Handle,
    function: String,
    args: Vec<Value>,
    events: Events,
    /// Whether the object may have changed since the query last ran.
    stale: bool,
    last: Result<Value, Error>,
    unseen: bool,
}

impl Watch {
    /// None once the object is removed or the node stops. It can be cancelled without losing a change.
    pub async fn next(&mut self) -> Option<Result<Value, Error>> {
        while !std::mem::take(&mut self.unseen) {
            while !self.stale {
                self.stale = matches!(self.events.next().await?, Event::Changed { .. } | Event::Lagged);
            }
            // The query is about to see all that these events tell of.
            while !self.events.later.is_empty() {
                let _ = self.events.later.try_recv();
            }
            let outcome = self.object.query(&self.function, self.args.clone()).await.map(|answer| answer.result);
            (self.stale, self.unseen) = (false, outcome != self.last);
            self.last = outcome;
        }
        Some(self.last.clone())
    }
}

impl Handle {
    pub async fn events(&self) -> Result<Events, Error> {
        self.run(|turn| {
            let first = Event::changed(turn.object()?.0);
            Ok(Events { first: Some(first), later: turn.slot.listen() })
        })
        .await
    }

    /// Follows a query. An unknown function or wrong arguments fail here; what the blueprint refuses is an outcome.
    pub async fn watch(&self, function: &str, args: Vec<Value>) -> Result<Watch, Error> {
        let events = Events { first: None, ..self.events().await? };
        match self.query(function, args.clone()).await.map(|answer| answer.result) {
            Err(error @ (Error::NotFound(_) | Error::Malformed(_))) => Err(error),
            last => Ok(Watch {
                object: self.clone(),
                function: function.into(),
                args,
                events,
                stale: false,
                last,
                unseen: true,
            }),
        }
    }
}
