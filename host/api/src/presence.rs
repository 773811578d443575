//! The routes for presence.

use axum::Json;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::extract::{Body, Object};
use crate::problem::Reply;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Announcement {
    /// Leaving it out is an error, and not a way to leave.
    #[serde(deserialize_with = "Value::deserialize")]
    data: Value,
    #[serde(default)]
    session: String,
}

pub async fn set(Object(object): Object, Body(Announcement { data, session }): Body<Announcement>) -> Reply {
    object.set_presence(&session, &data).await?;
    Ok(Json(json!({})))
}

pub async fn list(Object(object): Object) -> Reply {
    Ok(Json(json!({ "present": object.presence().await? })))
}
