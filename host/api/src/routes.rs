//! The routes, with who may use each.

use axum::routing::MethodRouter;
use drp_peer::LocalPeer;
use serde::{Deserialize, Serialize};

use crate::{Problem, blobs, calls, hubs, node, objects, presence};

/// What a route needs, or a token has. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    #[serde(skip_deserializing)]
    Public,
    Read,
    Write,
    #[serde(skip_deserializing)]
    Operator,
}

pub struct Route<S> {
    pub method: &'static str,
    pub path: &'static str,
    pub access: Access,
    pub handler: MethodRouter<S>,
}

/// A list of [`Route`]s, from lines of access, method, path and handler.
#[macro_export]
macro_rules! routes {
    ($($access:ident $method:ident $path:literal => $handler:path;)*) => {
        vec![$($crate::Route {
            method: stringify!($method),
            path: $path,
            access: $crate::Access::$access,
            handler: axum::routing::on(axum::routing::MethodFilter::$method, $handler),
        }),*]
    };
}

/// Those that every node has, for a router with any state. A request needs a [`Scope`](crate::Scope) among its extensions.
pub fn shared_routes<S>(peer: &LocalPeer) -> impl Iterator<Item = Route<S>> {
    let bound = |Route { method, path, access, handler }: Route<LocalPeer>| Route {
        method,
        path,
        access,
        handler: handler.with_state(peer.clone()),
    };
    unbound_routes().into_iter().map(bound)
}

pub async fn other_method() -> Problem {
    Problem::new("method-not-allowed", "the route takes another method; see /openapi.json")
}

pub fn unbound_routes() -> Vec<Route<LocalPeer>> {
    routes! {
        Read GET "/v1/node" => node::describe;
        Operator GET "/v1/peers" => node::peers;
        Operator POST "/v1/peers" => node::connect;
        Operator PUT "/v1/network" => node::network;
        Operator GET "/v1/blueprints" => node::blueprints;
        Operator POST "/v1/blueprints" => node::deploy;
        Operator GET "/v1/blueprints/{blueprint}" => node::blueprint;
        Operator PUT "/v1/blueprints/{blueprint}" => node::fetch;
        Operator GET "/v1/blueprints/{blueprint}/component" => node::component;
        Operator GET "/v1/progress" => node::progress;

        Read GET "/v1/objects" => objects::list;
        Operator POST "/v1/objects" => objects::create;
        Operator POST "/v1/bundles" => objects::import;
        Read GET "/v1/objects/{object}" => objects::describe;
        Operator DELETE "/v1/objects/{object}" => objects::remove;
        Read GET "/v1/objects/{object}/abi" => objects::abi;
        Write POST "/v1/objects/{object}/updates/{function}" => calls::call;
        Write POST "/v1/objects/{object}/batch" => calls::batch;
        Read POST "/v1/objects/{object}/queries/{function}" => calls::query;
        Read GET "/v1/objects/{object}/versions" => calls::versions;
        Read GET "/v1/objects/{object}/presence" => presence::list;
        Write POST "/v1/objects/{object}/presence" => presence::set;
        Read GET "/v1/objects/{object}/blobs" => blobs::list;
        Write POST "/v1/objects/{object}/blobs" => blobs::put;
        Read GET "/v1/objects/{object}/blobs/{blob}" => blobs::get;
        Operator PUT "/v1/objects/{object}/subscription" => objects::subscribe;
        Operator DELETE "/v1/objects/{object}/subscription" => objects::unsubscribe;
        Operator POST "/v1/objects/{object}/holds" => hubs::hold;
        Operator POST "/v1/objects/{object}/releases" => hubs::release;
        Read GET "/v1/objects/{object}/ticket" => objects::ticket;
        Write POST "/v1/objects/{object}/sync" => objects::sync;
        Read GET "/v1/objects/{object}/bundle" => objects::export;
        Read GET "/v1/objects/{object}/state" => objects::state;
        Read GET "/v1/objects/{object}/log" => objects::log;
        Read GET "/v1/objects/{object}/vertices/{vertex}" => objects::vertex;
        Read GET "/v1/objects/{object}/members" => objects::members;
        Operator POST "/v1/objects/{object}/grants" => objects::grant;
        Operator POST "/v1/objects/{object}/revocations" => objects::revoke;
        Operator POST "/v1/objects/{object}/transfers" => objects::transfer;
        Operator POST "/v1/objects/{object}/keepers" => objects::keepers;
        Operator POST "/v1/objects/{object}/upgrades" => objects::upgrade;
        Operator POST "/v1/objects/{object}/format" => objects::format;
        Operator POST "/v1/objects/{object}/limits" => objects::limits;
        Operator POST "/v1/objects/{object}/forks" => objects::fork;
        Operator POST "/v1/objects/{object}/snapshots" => objects::snapshot;
        Read GET "/v1/objects/{object}/certificates" => objects::certificates;
        Read POST "/v1/objects/{object}/proofs" => objects::prove;
        Operator POST "/v1/objects/{object}/merges" => objects::merge;
        Operator POST "/v1/objects/{object}/resend" => objects::resend;

        Public GET "/metrics" => node::metrics;
        Public GET "/healthz" => node::health;
    }
}
