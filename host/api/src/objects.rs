//! The routes about objects.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use drp_core::limits::Limits;
use drp_core::{AccessMode, Author, Format, Role, VertexHash};
use drp_kernel::{Create, Fork, NewLimits, Ticket};
use drp_peer::view::{Cells, Entry, Log, Members, Merged, ObjectInfo, Resent};
use n0_future::time::timeout;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Scope;
use crate::extract::{Body, Named, Object, Options, STALL, Spooled};
use crate::node::Shared;
use crate::problem::{Problem, Reply};

const PAGE: usize = 100;

fn done((): ()) -> Reply {
    Ok(Json(json!({})))
}

fn written(vertex: VertexHash) -> Reply {
    Ok(Json(json!({ "vertex": vertex, "final": false })))
}

pub async fn list(State(peer): Shared, Extension(scope): Extension<Scope>) -> Reply {
    let mut objects = peer.kernel.objects().await;
    objects.retain(|summary| scope.covers(summary.object));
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
    format: Format,
    #[serde(default)]
    limits: Limits,
}

pub async fn create(State(peer): Shared, Body(body): Body<NewObject>) -> Reply {
    let mut terms = Create::default().args(body.args);
    (terms.access, terms.keepers, terms.name, terms.limits) = (body.access, body.keepers, body.name, body.limits);
    terms.format = body.format;
    Ok(Json(json!({ "object": peer.kernel.create(&body.blueprint, terms).await?.id() })))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NewFork {
    access: AccessMode,
    members: bool,
    keepers: Option<Vec<Author>>,
    name: Option<String>,
    format: Format,
    limits: NewLimits,
}

pub async fn fork(Object(object): Object, Body(body): Body<NewFork>) -> Reply {
    if body.format == Format::One {
        return Err(Problem::malformed("a fork is in format 2"));
    }
    let mut terms = Fork::default();
    (terms.access, terms.members, terms.keepers) = (body.access, body.members, body.keepers);
    (terms.name, terms.limits) = (body.name, body.limits);
    Ok(Json(json!({ "object": object.fork(terms).await?.id() })))
}

pub async fn import(State(peer): Shared, Spooled(bundle): Spooled) -> Reply {
    Ok(Json(json!({ "object": peer.kernel.import(bundle).await?.id() })))
}

/// An export keeps its snapshot's pages from being collected, so it ends if the client stops reading.
pub async fn export(Object(object): Object) -> Result<impl IntoResponse, Problem> {
    let (mut export, (sender, pieces)) = (object.export_pieces().await?, tokio::sync::mpsc::channel(1));
    n0_future::task::spawn(async move {
        let mut goes_on = true;
        while goes_on {
            let piece = export.next().await;
            goes_on = matches!(piece, Ok(Some(_))) & matches!(timeout(STALL, sender.send(piece)).await, Ok(Ok(())));
        }
    });
    let next = async |mut pieces: tokio::sync::mpsc::Receiver<_>| {
        let piece =
            pieces.recv().await.unwrap_or_else(|| Err(drp_kernel::Error::Unavailable("the export stalled".into())));
        piece.map(|piece: Option<Vec<u8>>| piece.map(|piece| (piece, pieces)))
    };
    let body = axum::body::Body::from_stream(futures::stream::try_unfold(pieces, next));
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], body))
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subscription {
    #[serde(default)]
    addresses: Vec<String>,
    name: Option<String>,
}

pub async fn subscribe(State(peer): Shared, Named(name): Named, Body(body): Body<Subscription>) -> Reply {
    let ticket = Ticket {
        object: name.parse().or_else(|_| peer.kernel.object(&name).map(|held| held.id()))?,
        addresses: body.addresses.iter().map(|address| Ticket::address(address)).collect::<Result<_, _>>()?,
    };
    Ok(Json(json!({ "object": peer.subscribe(&ticket, body.name).await?.id() })))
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
    fn role(&self) -> Result<Role, drp_kernel::Error> {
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Move {
    format: Format,
}

pub async fn format(Object(object): Object, Body(Move { format }): Body<Move>) -> Reply {
    object.set_format(format).await?;
    Ok(Json(json!({ "format": format })))
}

pub async fn limits(Object(object): Object, Body(limits): Body<NewLimits>) -> Reply {
    Ok(Json(json!({ "limits": object.set_limits(limits).await? })))
}

pub async fn snapshot(Object(object): Object) -> Reply {
    Ok(Json(json!({ "epoch": object.snapshot().await? })))
}

pub async fn certificates(Object(object): Object) -> Reply {
    Ok(Json(json!({ "certificates": object.certificates().await? })))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wanted {
    path: Option<Vec<String>>,
    absent: Option<Vec<String>>,
    earlier: Option<u64>,
}

pub async fn prove(Object(object): Object, Body(Wanted { path, absent, earlier }): Body<Wanted>) -> Reply {
    Ok(Json(match (path, absent, earlier) {
        (Some(path), None, None) => json!(object.prove(&path).await?),
        (None, Some(path), None) => json!(object.prove_absent(&path).await?),
        (None, None, Some(epoch)) => json!(object.prove_earlier(epoch).await?),
        _ => return Err(Problem::malformed("give one of `path`, `absent` and `earlier`")),
    }))
}

pub async fn merge(Object(object): Object, Spooled(bundle): Spooled) -> Reply<Merged> {
    Ok(Json(object.merge_from(bundle).await?))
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
