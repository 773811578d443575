//! The routes about the node itself: peers, blueprints and health.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use drp_core::BlueprintId;
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_kernel::Ticket;
use drp_peer::LocalPeer;
use drp_peer::view::{BlueprintInfo, NodeInfo};
use serde::Deserialize;
use serde_json::json;

use crate::extract::{Body, Named, Options, Upload};
use crate::problem::{Problem, Reply};

pub type Shared = State<LocalPeer>;

pub async fn describe(State(peer): Shared) -> Json<NodeInfo> {
    Json(peer.info())
}

pub async fn peers(State(peer): Shared) -> Reply {
    Ok(Json(json!({ "peers": peer.peers() })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Connect {
    address: String,
}

pub async fn connect(State(peer): Shared, Body(body): Body<Connect>) -> Reply {
    Ok(Json(json!({ "peer": peer.connect(Ticket::address(&body.address)?).await?.to_string() })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    online: bool,
}

pub async fn network(State(peer): Shared, Body(Network { online }): Body<Network>) -> Reply {
    peer.set_online(online).await;
    Ok(Json(json!({ "online": online })))
}

pub async fn blueprints(State(peer): Shared) -> Reply {
    Ok(Json(json!({ "blueprints": peer.kernel.blueprints() })))
}

#[derive(Deserialize)]
pub struct Naming {
    name: Option<String>,
}

impl Naming {
    async fn apply(self, peer: &LocalPeer, blueprint: BlueprintId) -> Reply {
        if let Some(name) = self.name {
            peer.kernel.name_blueprint(blueprint, name).await?;
        }
        Ok(Json(json!({ "blueprint": blueprint })))
    }
}

pub async fn deploy(
    State(peer): Shared,
    Options(naming): Options<Naming>,
    Upload(component): Upload<MAX_BLUEPRINT_BYTES>,
) -> Reply {
    naming.apply(&peer, peer.kernel.deploy(component).await?).await
}

pub async fn blueprint(State(peer): Shared, Named(name): Named) -> Reply<BlueprintInfo> {
    Ok(Json(peer.kernel.blueprint(&name).await?))
}

pub async fn component(State(peer): Shared, Named(name): Named) -> Result<Vec<u8>, Problem> {
    Ok(peer.kernel.component(&name).await?)
}

pub async fn fetch(State(peer): Shared, Options(naming): Options<Naming>, Named(name): Named) -> Reply {
    let blueprint: BlueprintId = match name.parse() {
        Ok(hash) => hash,
        Err(_) => peer.kernel.blueprint(&name).await?.summary.blueprint,
    };
    peer.kernel.fetch(blueprint).await?;
    naming.apply(&peer, blueprint).await
}

pub async fn progress(State(peer): Shared) -> Reply {
    Ok(Json(json!({ "tasks": peer.kernel.tasks() })))
}

pub async fn metrics(State(peer): Shared) -> impl IntoResponse {
    let lines = peer.kernel.metrics().into_iter().map(|drp_kernel::Metric { name, help, value, .. }| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
    });
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], lines.collect::<String>())
}

pub async fn health(State(peer): Shared) -> Reply {
    // This route needs no token, so it leaves out the cause, which names a path.
    peer.kernel.health().map_err(|_| Problem::new("unavailable", "the store has stopped; see the node's log"))?;
    Ok(Json(json!({ "status": "ok" })))
}
