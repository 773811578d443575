//! Following an object. A listener that falls behind misses events, and never holds the object up.

use std::collections::VecDeque;
use std::sync::Arc;

use async_broadcast::{Receiver, RecvError};
use serde_json::Value;

use super::Handle;
use crate::Error;
use crate::objects::{Query, Reader, Slot};
use crate::view::{Content, Event, Present, Update};

/// An object's events, starting with one [`Event::Changed`] and who is present.
#[derive(Debug)]
pub struct Events {
    first: VecDeque<Event>,
    later: Receiver<Event>,
}

impl Events {
    /// Those from now on, with no first one.
    pub(crate) fn of(slot: &Slot) -> Self {
        Self { first: VecDeque::new(), later: slot.listeners.listen() }
    }
    /// None once the object is removed or the node stops. It can be cancelled without losing an event.
    pub async fn next(&mut self) -> Option<Event> {
        if let Some(first) = self.first.pop_front() {
            return Some(first);
        }
        match self.later.recv_direct().await {
            Ok(event) => Some(event),
            Err(RecvError::Overflowed(_)) => Some(Event::Lagged),
            Err(RecvError::Closed) => None,
        }
    }
}

/// A query's value once, and from then on what changes in it. All watchers of a query share each run of it.
pub struct Follow {
    object: Handle,
    reader: Reader,
    first: Option<Arc<Update>>,
}

impl std::fmt::Debug for Follow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Follow").field(&self.object).finish()
    }
}

impl Follow {
    /// A caller that is far behind gets the whole value again. None once the object is removed or the node stops. It can be
    /// cancelled without losing a change.
    pub async fn next(&mut self) -> Option<Arc<Update>> {
        match self.first.take() {
            None => self.object.kernel.0.objects.next_update(&self.object.slot, &mut self.reader).await,
            first => first,
        }
    }
}

/// A query's outcome: at once, and then whenever it differs from the last one given.
#[derive(Debug)]
pub struct Watch {
    values: Follow,
    last: Option<Result<Arc<Value>, Error>>,
}

impl Watch {
    /// None once the object is removed or the node stops. It can be cancelled without losing a change.
    pub async fn next(&mut self) -> Option<Result<Value, Error>> {
        self.next_shared().await?;
        self.last.clone().map(|outcome| outcome.map(Arc::unwrap_or_clone))
    }

    /// The same without a copy of the value. Its content is always whole.
    pub async fn next_shared(&mut self) -> Option<Arc<Update>> {
        loop {
            let update = self.values.next().await?;
            let Content::Whole(outcome) = &update.content else { continue };
            let last = self.last.replace(outcome.clone());
            if last.is_none_or(|last| self.values.reader.is_news || last != *outcome) {
                return Some(update);
            }
        }
    }
}

impl Handle {
    pub async fn events(&self) -> Result<Events, Error> {
        self.run(|turn| {
            let (object, _) = turn.object()?;
            let first = std::iter::once(Event::changed(object)).chain(present(object).map(Event::Presence)).collect();
            Ok(Events { first, ..Events::of(&turn.slot) })
        })
        .await
    }

    async fn join(&self, function: &str, args: Vec<Value>, takes_changes: bool) -> Result<Follow, Error> {
        let reader = self.slot.listeners.watch(Query::new(function, args), takes_changes);
        let mut follow = Follow { object: self.clone(), reader, first: None };
        let Some(first) = follow.next().await else {
            return self.run(|turn| turn.object().map(drop)).await.and(Err(Error::stopping()));
        };
        match &first.content {
            Content::Whole(Err(error @ (Error::NotFound(_) | Error::Malformed(_)))) => Err(error.clone()),
            _ => Ok(Follow { first: Some(first), ..follow }),
        }
    }

    /// Follows a query. An unknown function or wrong arguments fail here; what the blueprint refuses is an outcome.
    pub async fn watch(&self, function: &str, args: Vec<Value>) -> Result<Watch, Error> {
        Ok(Watch { values: self.join(function, args, false).await?, last: None })
    }

    /// The same, with changes in place of each new value.
    pub async fn follow(&self, function: &str, args: Vec<Value>) -> Result<Follow, Error> {
        self.join(function, args, true).await
    }

    /// Tells the object's peers what a `session` of this node is doing, for the next 30 seconds. Null says that it has left.
    pub async fn set_presence(&self, session: &str, data: &Value) -> Result<(), Error> {
        let (session, data) = (session.to_owned(), (!data.is_null()).then(|| data.to_string()));
        self.run(|turn| {
            let (object, node) = turn.object()?;
            Ok(object.set_presence(session, data, &node)?)
        })
        .await
    }

    /// The sessions that are present, this node's too.
    pub async fn presence(&self) -> Result<Vec<Present>, Error> {
        self.run(|turn| Ok(present(turn.object()?.0).collect())).await
    }
}

fn present(object: &drp_protocol::Object) -> impl Iterator<Item = Present> {
    object.present().map(|presence| Present::new(presence, object.replica().author()))
}
