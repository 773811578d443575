//! The routes that ask a hub for something.

use axum::Json;
use axum::extract::State;
use drp_kernel::Ticket;
use serde::Deserialize;
use serde_json::json;

use crate::extract::{Body, Named, Object};
use crate::node::Shared;
use crate::problem::Reply;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hold {
    hub: String,
    token: Option<String>,
}

pub async fn hold(State(peer): Shared, Object(object): Object, Body(Hold { hub, token }): Body<Hold>) -> Reply {
    let key = peer.hold_at(Ticket::address(&hub)?, &object, &token.unwrap_or_default()).await?;
    Ok(Json(json!({ "key": key })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Release {
    hub: String,
}

/// The object need not be on this node any more.
pub async fn release(State(peer): Shared, Named(name): Named, Body(Release { hub }): Body<Release>) -> Reply {
    let object = name.parse().or_else(|_| peer.kernel.object(&name).map(|held| held.id()))?;
    peer.release_from(Ticket::address(&hub)?, object).await?;
    Ok(Json(json!({})))
}
