//! Following an object or a query, and sending that as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Extension;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use drp_node::view::Event;
use drp_node::{Error, Handle};
use futures::StreamExt;
use futures::stream::{BoxStream, unfold};
use serde::Deserialize;
use serde_json::{Value, json};

use super::extract::{Object, Options};
use super::problem::Problem;
use super::tokens::Grant;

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

#[derive(Deserialize)]
pub struct Follow {
    query: Option<String>,
    args: Option<String>,
}

pub async fn events(
    Object(object): Object,
    Extension(grant): Extension<Arc<Grant>>,
    Options(Follow { query, args }): Options<Follow>,
) -> Result<impl IntoResponse, Problem> {
    let args = serde_json::from_str(args.as_deref().unwrap_or("[]"));
    let args = args.map_err(|error| Problem::malformed(format!("`args` must be a JSON array: {error}")))?;
    let items = follow(&object, query.as_deref(), args).await?.take_until(async move { grant.ended().await });
    let events = items.map(Item::into_json).map(|json| {
        Ok::<_, Infallible>(
            sse::Event::default().event(json["type"].as_str().unwrap_or("message")).data(json.to_string()),
        )
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::default()))
}
