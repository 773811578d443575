//! The routes about objects.

use std::sync::Arc;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::{Extension, Json};
use drp_node::view::{Answer, Batched, Cells, Entry, Log, Members, Merged, ObjectInfo, Proof, Resent, Updated};
use drp_node::{AccessMode, Author, Call, Conditions, Create, Limits, MAX_BUNDLE_BYTES, Role, Ticket, VertexHash};
use serde::Deserialize;
use serde_json::{Value, json};

use super::extract::{Body, Named, Object, Options, Upload};
use super::node::Shared;
use super::problem::{Problem, Reply};
use super::tokens::Grant;

const PAGE: usize = 100;

fn done((): ()) -> Reply {
    Ok(Json(json!({})))
}

fn written(vertex: VertexHash) -> Reply {
    Ok(Json(json!({ "vertex": vertex, "final": false })))
}

pub async fn list(State(api): Shared, Extension(grant): Extension<Arc<Grant>>) -> Reply {
    let mut objects = api.node.objects().await;
    objects.retain(|summary| grant.covers(summary.object));
    Ok(Json(json!({ "objects": objects })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewObject {
    blueprint: String,
    #[serde(default)]
    args: Vec<Value>,
    #[serde(default)]
    access: AccessMode,
    keepers: Option<Vec<Author>>,
    name: Option<String>,
    #[serde(default)]
    format: drp_node::Format,
    #[serde(default)]
    limits: Limits,
}

pub async fn create(State(api): Shared, Body(body): Body<NewObject>) -> Reply {
    let mut terms = Create::default().args(body.args);
    (terms.access, terms.keepers, terms.name, terms.limits) = (body.access, body.keepers, body.name, body.limits);
    terms.format = body.format;
    Ok(Json(json!({ "object": api.node.create(&body.blueprint, terms).await?.id() })))
}

pub async fn import(State(api): Shared, Upload(bundle): Upload<MAX_BUNDLE_BYTES>) -> Reply {
    Ok(Json(json!({ "object": api.node.import(bundle).await?.id() })))
}

pub async fn export(Object(object): Object) -> Result<Vec<u8>, Problem> {
    Ok(object.export().await?)
}

pub async fn describe(Object(object): Object) -> Reply<ObjectInfo> {
    Ok(Json(object.info().await?))
}

pub async fn remove(Object(object): Object) -> Reply {
    done(object.remove().await?)
}

pub async fn abi(Object(object): Object) -> Reply {
    Ok(Json(object.abi().await?))
}

fn conditions(headers: &HeaderMap, grant: &Grant) -> Result<Conditions, Problem> {
    let text = |name: &str| {
        let value = headers.get(name).map(|value| value.to_str().map(str::to_owned));
        value.transpose().map_err(|_| Problem::malformed(format!("the {name} header must be ASCII")))
    };
    let mut conditions = Conditions::default();
    conditions.key = text("idempotency-key")?;
    conditions.version = text("if-match")?.map(|version| version.trim_matches('"').into());
    conditions.reach = grant.reach.clone();
    Ok(conditions)
}

pub async fn call(
    Object(object): Object,
    Named(function): Named,
    Extension(grant): Extension<Arc<Grant>>,
    headers: HeaderMap,
    Body(args): Body<Vec<Value>>,
) -> Reply<Updated> {
    Ok(Json(object.batch(vec![Call { function, args }], conditions(&headers, &grant)?).await?.into()))
}

pub async fn batch(
    Object(object): Object,
    Extension(grant): Extension<Arc<Grant>>,
    headers: HeaderMap,
    Body(calls): Body<Vec<Call>>,
) -> Reply<Batched> {
    Ok(Json(object.batch(calls, conditions(&headers, &grant)?).await?))
}

pub async fn query(Object(object): Object, Named(function): Named, Body(args): Body<Vec<Value>>) -> Reply<Answer> {
    Ok(Json(object.query(&function, args).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subscription {
    #[serde(default)]
    addresses: Vec<String>,
    name: Option<String>,
}

pub async fn subscribe(State(api): Shared, Named(name): Named, Body(body): Body<Subscription>) -> Reply {
    let ticket = Ticket {
        object: name.parse().or_else(|_| api.node.object(&name).map(|held| held.id()))?,
        addresses: body.addresses.iter().map(|address| Ticket::address(address)).collect::<Result<_, _>>()?,
    };
    Ok(Json(json!({ "object": api.node.subscribe(&ticket, body.name).await?.id() })))
}

pub async fn unsubscribe(Object(object): Object) -> Reply {
    done(object.unsubscribe().await?)
}

pub async fn ticket(Object(object): Object) -> Reply {
    let ticket = object.ticket();
    Ok(Json(json!({ "ticket": ticket.to_string(), "object": ticket.object, "addresses": ticket.addresses })))
}

pub async fn sync(Object(object): Object) -> Reply {
    done(object.sync().await?)
}

#[derive(Deserialize)]
pub struct Page {
    after: Option<String>,
    before: Option<u64>,
    limit: Option<usize>,
}

pub async fn state(Object(object): Object, Options(page): Options<Page>) -> Reply<Cells> {
    let after = page.after.map(|path| serde_json::from_str::<Vec<String>>(&path)).transpose();
    let after = after.map_err(|_| Problem::malformed("`after` must be a JSON array of strings"))?;
    Ok(Json(object.cells(after.as_deref(), page.limit.unwrap_or(PAGE)).await?))
}

pub async fn log(Object(object): Object, Options(page): Options<Page>) -> Reply<Log> {
    Ok(Json(object.log(page.before, page.limit.unwrap_or(PAGE)).await?))
}

pub async fn vertex(Object(object): Object, Named(hash): Named) -> Reply<Entry> {
    Ok(Json(object.vertex(hash.parse().map_err(Problem::malformed)?).await?))
}

pub async fn members(Object(object): Object) -> Reply<Members> {
    Ok(Json(object.members().await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Membership {
    who: Author,
    role: Option<String>,
}

impl Membership {
    fn role(&self) -> Result<Role, drp_node::Error> {
        Ok(self.role.as_deref().unwrap_or("writer").parse()?)
    }
}

pub async fn grant(Object(object): Object, Body(body): Body<Membership>) -> Reply {
    written(object.grant(body.who, body.role()?).await?)
}

pub async fn revoke(Object(object): Object, Body(body): Body<Membership>) -> Reply {
    written(object.revoke(body.who, body.role()?).await?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Heir {
    who: Author,
}

pub async fn transfer(Object(object): Object, Body(body): Body<Heir>) -> Reply {
    written(object.transfer(body.who).await?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keepers {
    keepers: Vec<Author>,
    #[serde(default)]
    check: bool,
}

pub async fn keepers(Object(object): Object, Body(body): Body<Keepers>) -> Reply {
    let warning = object.doubt_keepers(body.keepers.clone()).await?;
    let Json(mut reply) = if body.check { Json(json!({})) } else { written(object.set_keepers(body.keepers).await?)? };
    reply["warning"] = warning.into();
    Ok(Json(reply))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Upgrade {
    blueprint: String,
}

pub async fn upgrade(Object(object): Object, Body(body): Body<Upgrade>) -> Reply {
    written(object.upgrade(&body.blueprint).await?)
}

pub async fn snapshot(Object(object): Object) -> Reply {
    Ok(Json(json!({ "epoch": object.snapshot().await? })))
}

pub async fn certificates(Object(object): Object) -> Reply {
    Ok(Json(json!({ "certificates": object.certificates().await? })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Place {
    path: Vec<String>,
}

pub async fn prove(Object(object): Object, Body(body): Body<Place>) -> Reply<Proof> {
    Ok(Json(object.prove(&body.path).await?))
}

pub async fn merge(Object(object): Object, Upload(bundle): Upload<MAX_BUNDLE_BYTES>) -> Reply<Merged> {
    Ok(Json(object.merge(bundle).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Resend {
    #[serde(default)]
    vertices: Vec<VertexHash>,
    #[serde(default)]
    discard: bool,
}

pub async fn resend(Object(object): Object, Body(Resend { vertices, discard }): Body<Resend>) -> Reply<Resent> {
    Ok(Json(match discard {
        true => object.discard(vertices).await.map(|()| Resent::default())?,
        false => object.resend(vertices).await?,
    }))
}
