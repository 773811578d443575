//! Every route, with who may use it.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodFilter, MethodRouter, on};

use super::guard::guard;
use super::problem::Problem;
use super::tokens::Access;
use super::{Api, assets, blobs, calls, hubs, node, objects, socket, stream};

struct Route {
    #[cfg(test)]
    method: &'static str,
    path: &'static str,
    access: Access,
    handler: MethodRouter<Arc<Api>>,
}

macro_rules! routes {
    ($($access:ident $method:ident $path:literal => $handler:path;)*) => {
        vec![$(Route {
            #[cfg(test)]
            method: stringify!($method),
            path: $path,
            access: Access::$access,
            handler: on(MethodFilter::$method, $handler),
        }),*]
    };
}

fn routes() -> Vec<Route> {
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
        Operator GET "/v1/tokens" => node::tokens;
        Operator POST "/v1/tokens" => node::create_token;
        Operator DELETE "/v1/tokens/{token}" => node::revoke_token;
        Operator POST "/v1/backups" => node::backup;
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
        Read GET "/v1/objects/{object}/events" => stream::events;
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

        Public GET "/v1/ws" => socket::upgrade;
        Public GET "/metrics" => node::metrics;
        Public GET "/healthz" => node::health;
        Public GET "/openapi.json" => assets::openapi;
        Public GET "/" => assets::file;
    }
}

pub(super) fn router(api: &Arc<Api>) -> Router {
    let guarded = |access| from_fn_with_state((api.clone(), access), guard);
    let unknown = async || Problem::new("not-found", "there is no such route; /openapi.json lists them");
    let other_method = async || Problem::new("method-not-allowed", "the route takes another method; see /openapi.json");
    let add =
        |router: Router<_>, route: Route| router.route(route.path, route.handler.route_layer(guarded(route.access)));
    (routes().into_iter().fold(Router::new(), add))
        .method_not_allowed_fallback(other_method.layer(guarded(Access::Public)))
        .route("/v1/{*unknown}", axum::routing::any(unknown.layer(guarded(Access::Read))))
        .fallback(assets::file.layer(guarded(Access::Public)))
        .with_state(api.clone())
}

#[test]
fn the_routes_and_their_access_are_those_in_the_openapi_description() {
    let description: serde_json::Value = serde_json::from_str(assets::OPENAPI).unwrap();
    let mut described = Vec::new();
    for (path, operations) in description["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            described.push(format!("{path} {} {}", method.to_uppercase(), operation["x-access"]));
        }
    }
    let line = |route: &Route| format!("{} {} {}", route.path, route.method, serde_json::json!(route.access));
    let mut served: Vec<_> = routes().iter().map(line).collect();
    served.sort();
    described.sort();
    assert_eq!(served, described);
}
