//! The routes that only a server has: tokens and backups.

use std::path::PathBuf;

use axum::Json;
use axum::extract::State;
use drp_api::{Access, Body, Named, Problem, Reply};
use serde::Deserialize;
use serde_json::json;

use super::tokens::Token;
use super::{Shared, guard};

pub async fn tokens(State(api): Shared) -> Reply {
    Ok(Json(json!({ "tokens": api.tokens.all().into_values().collect::<Vec<_>>() })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    name: String,
    objects: Vec<String>,
    access: Access,
    #[serde(default)]
    origins: Vec<String>,
}

pub async fn create_token(State(api): Shared, Body(body): Body<NewToken>) -> Reply {
    let mut token = Token {
        id: String::new(),
        name: body.name,
        objects: body.objects.iter().map(|name| api.node.object(name).map(|it| it.id())).collect::<Result<_, _>>()?,
        access: body.access,
        origins: body.origins.iter().map(|origin| guard::origin(origin)).collect::<Result<_, _>>()?,
    };
    let secret = api.tokens.create(&api.node, &mut token).await?;
    let mut reply = json!(token);
    reply["token"] = secret.into();
    Ok(Json(reply))
}

pub async fn revoke_token(State(api): Shared, Named(id): Named) -> Reply {
    api.tokens.revoke(&api.node, &id).await?;
    Ok(Json(json!({})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Backup {
    path: PathBuf,
}

pub async fn backup(State(api): Shared, Body(Backup { path }): Body<Backup>) -> Reply {
    if !path.is_absolute() {
        return Err(Problem::malformed("`path` must be absolute, on the node's machine"));
    }
    api.node.backup(&path).await?;
    Ok(Json(json!({ "path": path })))
}
