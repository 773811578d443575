//! The routes that ask a hub for something.

use axum::Json;
use axum::extract::State;
use drp_node::Ticket;
use serde::Deserialize;
use serde_json::json;

use super::extract::{Body, Named, Object};
use super::node::Shared;
use super::problem::Reply;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hold {
    hub: String,
    token: Option<String>,
}

pub async fn hold(State(api): Shared, Object(object): Object, Body(Hold { hub, token }): Body<Hold>) -> Reply {
    let key = api.node.hold_at(Ticket::address(&hub)?, &object, &token.unwrap_or_default()).await?;
    Ok(Json(json!({ "key": key })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Release {
    hub: String,
}

/// The object need not be on this node any more.
pub async fn release(State(api): Shared, Named(name): Named, Body(Release { hub }): Body<Release>) -> Reply {
    let object = name.parse().or_else(|_| api.node.object(&name).map(|held| held.id()))?;
    api.node.release_from(Ticket::address(&hub)?, object).await?;
    Ok(Json(json!({})))
}
