//! One watch as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use drp_api::{Item, Named, Options, Problem, follow};
use futures::StreamExt;
use serde::Deserialize;

use super::Shared;
use super::tokens::Grant;

#[derive(Deserialize)]
pub struct Follow {
    query: Option<String>,
    args: Option<String>,
}

pub async fn events(
    State(api): Shared,
    Named(name): Named,
    Extension(grant): Extension<Arc<Grant>>,
    Options(Follow { query, args }): Options<Follow>,
) -> Result<impl IntoResponse, Problem> {
    let object = grant.scope.object(&api.node.local_peer().kernel, &name)?;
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
