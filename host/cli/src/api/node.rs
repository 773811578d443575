//! The routes about the node itself: peers, blueprints, tokens and health.

use std::path::PathBuf;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_node::view::{BlueprintInfo, NodeInfo};
use drp_node::{BlueprintId, Ticket};
use serde::Deserialize;
use serde_json::json;

use super::extract::{Body, Named, Options, Upload};
use super::problem::{Problem, Reply};
use super::tokens::{Access, Token};
use super::{Api, guard};

pub type Shared = State<Arc<Api>>;

pub async fn describe(State(api): Shared) -> Json<NodeInfo> {
    Json(api.node.info())
}

pub async fn peers(State(api): Shared) -> Reply {
    Ok(Json(json!({ "peers": api.node.peers() })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Connect {
    address: String,
}

pub async fn connect(State(api): Shared, Body(body): Body<Connect>) -> Reply {
    Ok(Json(json!({ "peer": api.node.connect(Ticket::address(&body.address)?).await?.to_string() })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    online: bool,
}

pub async fn network(State(api): Shared, Body(Network { online }): Body<Network>) -> Reply {
    api.node.set_online(online).await;
    Ok(Json(json!({ "online": online })))
}

pub async fn blueprints(State(api): Shared) -> Reply {
    Ok(Json(json!({ "blueprints": api.node.blueprints() })))
}

#[derive(Deserialize)]
pub struct Naming {
    name: Option<String>,
}

impl Naming {
    async fn apply(self, api: &Api, blueprint: BlueprintId) -> Reply {
        if let Some(name) = self.name {
            api.node.name_blueprint(blueprint, name).await?;
        }
        Ok(Json(json!({ "blueprint": blueprint })))
    }
}

pub async fn deploy(
    State(api): Shared,
    Options(naming): Options<Naming>,
    Upload(component): Upload<MAX_BLUEPRINT_BYTES>,
) -> Reply {
    naming.apply(&api, api.node.deploy(component).await?).await
}

pub async fn blueprint(State(api): Shared, Named(name): Named) -> Reply<BlueprintInfo> {
    Ok(Json(api.node.blueprint(&name).await?))
}

pub async fn component(State(api): Shared, Named(name): Named) -> Result<Vec<u8>, Problem> {
    Ok(api.node.component(&name).await?)
}

pub async fn fetch(State(api): Shared, Options(naming): Options<Naming>, Named(name): Named) -> Reply {
    let blueprint: BlueprintId = match name.parse() {
        Ok(hash) => hash,
        Err(_) => api.node.blueprint(&name).await?.summary.blueprint,
    };
    api.node.fetch(blueprint).await?;
    naming.apply(&api, blueprint).await
}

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

pub async fn progress(State(api): Shared) -> Reply {
    Ok(Json(json!({ "tasks": api.node.tasks() })))
}

pub async fn metrics(State(api): Shared) -> impl IntoResponse {
    let lines = api.node.metrics().into_iter().map(|drp_node::Metric { name, help, value, .. }| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
    });
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], lines.collect::<String>())
}

pub async fn health(State(api): Shared) -> Reply {
    // This route needs no token, so it leaves out the cause, which names a path.
    api.node.health().map_err(|_| Problem::new("unavailable", "the store has stopped; see the node's log"))?;
    Ok(Json(json!({ "status": "ok" })))
}
