//! Following objects and queries, many over one connection.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use drp_kernel::view::{Content, Event, Update};
use drp_kernel::{Error, Handle, Kernel};
use futures::stream::{self, AbortHandle, Abortable, BoxStream, SelectAll, unfold};
use futures::{FutureExt, StreamExt};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Problem, Scope};

const MAX_WATCHES: usize = 1024;

pub enum Item {
    Event(Event),
    Value(Arc<Update>),
    /// For a watcher of deltas, who is told versions too.
    Update(Arc<Update>),
}

/// What a watch asks for.
pub struct Subject {
    pub query: Option<String>,
    pub args: Vec<Value>,
    pub deltas: bool,
}

/// Nothing is computed until a stream is read, so a slow listener costs nothing.
pub async fn follow(
    object: &Handle,
    Subject { query, args, deltas }: Subject,
) -> Result<BoxStream<'static, Item>, Error> {
    Ok(match query {
        Some(query) if deltas => {
            unfold(object.follow(&query, args).await?, async |mut it| Some((Item::Update(it.next().await?), it)))
                .boxed()
        }
        Some(query) => {
            let watch = object.watch(&query, args).await?;
            unfold(watch, async |mut watch| Some((Item::Value(watch.next_shared().await?), watch))).boxed()
        }
        None if deltas => return Err(Error::Malformed("`deltas` needs a `query`".into())),
        None => unfold(object.events().await?, async |mut it| Some((Item::Event(it.next().await?), it))).boxed(),
    })
}

impl Item {
    /// Its type, and its JSON. On a socket it has the `id` of its watch.
    pub fn encode(&self, id: Option<u32>) -> (String, String) {
        let finish = |mut message: Value| {
            id.into_iter().for_each(|id| message["id"] = id.into());
            (message["type"].as_str().unwrap_or_default().to_owned(), message.to_string())
        };
        let update = match self {
            Self::Event(event) if id.is_some() => return finish(json!({ "type": "event", "event": event })),
            Self::Event(event) => return finish(json!(event)),
            Self::Value(update) | Self::Update(update) => update,
        };
        let (kind, field) = match &update.content {
            Content::Whole(Err(error)) => {
                return finish(json!({ "type": "error", "error": Problem::from(error.clone()) }));
            }
            Content::Whole(Ok(_)) => ("result", "result"),
            _ => ("delta", "changes"),
        };
        // The value's own text is made once for all its watchers.
        let mut text = String::with_capacity(update.json().len() + 128);
        text.extend([r#"{"type":""#, kind, r#"",""#, field, r#"":"#, update.json()]);
        if matches!(self, Self::Update(_)) {
            _ = write!(text, r#","version":"{}","seq":{}"#, update.version, update.seq);
        }
        id.into_iter().for_each(|id| _ = write!(text, r#","id":{id}"#));
        (kind.into(), text + "}")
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
        #[serde(default)]
        deltas: bool,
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
    streams: SelectAll<Abortable<Messages>>,
    live: BTreeMap<u32, AbortHandle>,
}

impl Watches {
    pub fn new(kernel: Kernel, scope: Scope) -> Self {
        Self { kernel, scope, streams: SelectAll::new(), live: BTreeMap::new() }
    }

    /// Returns the answer, if it is due at once. An error ends the connection.
    pub fn take(&mut self, request: Request) -> Result<Option<String>, Problem> {
        match request {
            Request::Ping {} => return Ok(Some(json!({ "type": "pong" }).to_string())),
            Request::Hello { .. } => return Err(Problem::malformed("`hello` comes only once")),
            Request::Unwatch { id } => _ = self.live.remove(&id).inspect(AbortHandle::abort),
            Request::Watch { id, .. } if self.live.len() >= MAX_WATCHES && !self.live.contains_key(&id) => {
                let problem = Problem::new("too-large", format!("a connection has at most {MAX_WATCHES} watches"));
                return Ok(Some(ended(id, problem)));
            }
            Request::Watch { id, object, query, args, deltas } => {
                let (stop, registration) = AbortHandle::new_pair();
                self.live.insert(id, stop).inspect(AbortHandle::abort);
                let messages = watch(id, self.scope.object(&self.kernel, &object), Subject { query, args, deltas });
                self.streams.push(Abortable::new(messages, registration));
            }
        }
        Ok(None)
    }

    /// The next message's text. None while there is no watch. It can be cancelled without losing a message.
    pub async fn next(&mut self) -> Option<String> {
        let (message, ends) = self.streams.next().await?;
        ends.map(|id| self.live.remove(&id));
        Some(message)
    }
}

fn ended(id: u32, error: Problem) -> String {
    json!({ "type": "ended", "id": id, "error": error }).to_string()
}

/// A watch's messages. The last comes with its id.
type Messages = BoxStream<'static, (String, Option<u32>)>;

fn watch(id: u32, object: Result<Handle, Problem>, subject: Subject) -> Messages {
    let started = async move {
        let followed = async { Ok(follow(&object?, subject).await?) };
        let (items, end) = match followed.await {
            Ok(items) => (items, Problem::new("not-found", "the object was removed")),
            Err(problem) => (stream::empty().boxed(), problem),
        };
        items.map(move |item| (item.encode(Some(id)).1, None)).chain(stream::iter([(ended(id, end), Some(id))]))
    };
    started.flatten_stream().boxed()
}
