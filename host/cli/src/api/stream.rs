//! One watch as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use drp_api::{Named, Options, Problem, Subject, follow};
use futures::StreamExt;
use serde::Deserialize;

use super::Shared;
use super::tokens::Grant;

#[derive(Deserialize)]
pub struct Follow {
    query: Option<String>,
    args: Option<String>,
    #[serde(default)]
    deltas: bool,
}

pub async fn events(
    State(api): Shared,
    Named(name): Named,
    Extension(grant): Extension<Arc<Grant>>,
    Options(Follow { query, args, deltas }): Options<Follow>,
) -> Result<impl IntoResponse, Problem> {
    let object = grant.scope.object(&api.node.local_peer().kernel, &name)?;
    let args = serde_json::from_str(args.as_deref().unwrap_or("[]"));
    let args = args.map_err(|error| Problem::malformed(format!("`args` must be a JSON array: {error}")))?;
    let items = follow(&object, Subject { query, args, deltas }).await?.take_until(async move { grant.ended().await });
    let events = items.map(|item| item.encode(None));
    let events = events.map(|(kind, json)| Ok::<_, Infallible>(sse::Event::default().event(kind).data(json)));
    Ok(Sse::new(events).keep_alive(KeepAlive::default()))
}
