//! Following objects and queries, many over one connection.

use std::collections::BTreeMap;

use drp_kernel::view::Event;
use drp_kernel::{Error, Handle, Kernel};
use futures::stream::{self, AbortHandle, Abortable, BoxStream, SelectAll, unfold};
use futures::{FutureExt, StreamExt};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Problem, Scope};

const MAX_WATCHES: usize = 1024;

pub enum Item {
    Event(Event),
    Outcome(Result<Value, Error>),
}

/// Nothing is computed until the stream is read, so a slow listener costs nothing.
pub async fn follow(object: &Handle, query: Option<&str>, args: Vec<Value>) -> Result<BoxStream<'static, Item>, Error> {
    Ok(match query {
        Some(query) => {
            let watch = object.watch(query, args).await?;
            unfold(watch, async |mut watch| Some((Item::Outcome(watch.next().await?), watch))).boxed()
        }
        None => unfold(object.events().await?, async |mut it| Some((Item::Event(it.next().await?), it))).boxed(),
    })
}

impl Item {
    pub fn into_json(self) -> Value {
        match self {
            Self::Event(event) => json!(event),
            Self::Outcome(Ok(result)) => json!({ "type": "result", "result": result }),
            Self::Outcome(Err(error)) => json!({ "type": "error", "error": Problem::from(error) }),
        }
    }
}

/// What a client says.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", deny_unknown_fields)]
pub enum Request {
    Hello {
        token: String,
    },
    Watch {
        id: u32,
        object: String,
        query: Option<String>,
        #[serde(default)]
        args: Vec<Value>,
    },
    Unwatch {
        id: u32,
    },
    Ping {},
}

/// The watches of one connection, after its `hello`.
pub struct Watches {
    kernel: Kernel,
    scope: Scope,
    streams: SelectAll<Abortable<BoxStream<'static, Value>>>,
    live: BTreeMap<u32, AbortHandle>,
}

impl Watches {
    pub fn new(kernel: Kernel, scope: Scope) -> Self {
        Self { kernel, scope, streams: SelectAll::new(), live: BTreeMap::new() }
    }

    /// Returns the answer, if it is due at once. An error ends the connection.
    pub fn take(&mut self, request: Request) -> Result<Option<Value>, Problem> {
        match request {
            Request::Ping {} => return Ok(Some(json!({ "type": "pong" }))),
            Request::Hello { .. } => return Err(Problem::malformed("`hello` comes only once")),
            Request::Unwatch { id } => _ = self.live.remove(&id).inspect(AbortHandle::abort),
            Request::Watch { id, .. } if self.live.len() >= MAX_WATCHES && !self.live.contains_key(&id) => {
                let problem = Problem::new("too-large", format!("a connection has at most {MAX_WATCHES} watches"));
                return Ok(Some(ended(id, problem)));
            }
            Request::Watch { id, object, query, args } => {
                let (stop, registration) = AbortHandle::new_pair();
                self.live.insert(id, stop).inspect(AbortHandle::abort);
                let messages = watch(id, self.scope.object(&self.kernel, &object), query, args);
                self.streams.push(Abortable::new(messages, registration));
            }
        }
        Ok(None)
    }

    /// None while there is no watch. It can be cancelled without losing a message.
    pub async fn next(&mut self) -> Option<Value> {
        let message = self.streams.next().await?;
        if message["type"] == "ended" {
            self.live.retain(|id, _| message["id"] != *id);
        }
        Some(message)
    }
}

fn ended(id: u32, error: Problem) -> Value {
    json!({ "type": "ended", "id": id, "error": error })
}

fn watch(
    id: u32,
    object: Result<Handle, Problem>,
    query: Option<String>,
    args: Vec<Value>,
) -> BoxStream<'static, Value> {
    let message = move |item: Item| {
        let is_event = matches!(item, Item::Event(_));
        let mut message =
            if is_event { json!({ "type": "event", "event": item.into_json() }) } else { item.into_json() };
        message["id"] = id.into();
        message
    };
    let started = async move {
        let followed = async { Ok(follow(&object?, query.as_deref(), args).await?) };
        let (items, end) = match followed.await {
            Ok(items) => (items, Problem::new("not-found", "the object was removed")),
            Err(problem) => (stream::empty().boxed(), problem),
        };
        items.map(message).chain(stream::iter([ended(id, end)]))
    };
    started.flatten_stream().boxed()
}
