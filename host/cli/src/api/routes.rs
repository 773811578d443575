//! The server's routes: those that every node has, and its own.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::middleware::from_fn_with_state;
use drp_api::{Access, Problem, Route, other_method, routes, shared_routes};

use super::guard::guard;
use super::{Api, assets, operator, socket, stream};

fn own_routes() -> Vec<Route<Arc<Api>>> {
    routes! {
        Operator GET "/v1/tokens" => operator::tokens;
        Operator POST "/v1/tokens" => operator::create_token;
        Operator DELETE "/v1/tokens/{token}" => operator::revoke_token;
        Operator POST "/v1/backups" => operator::backup;
        Read GET "/v1/objects/{object}/events" => stream::events;
        Public GET "/v1/ws" => socket::upgrade;
        Public GET "/openapi.json" => assets::openapi;
        Public GET "/" => assets::file;
    }
}

pub(super) fn router(api: &Arc<Api>) -> Router {
    let guarded = |access| from_fn_with_state((api.clone(), access), guard);
    let unknown = async || Problem::new("not-found", "there is no such route; /openapi.json lists them");
    let add =
        |router: Router<_>, route: Route<_>| router.route(route.path, route.handler.route_layer(guarded(route.access)));
    (shared_routes(api.node.local_peer()).chain(own_routes()).fold(Router::new(), add))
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
    fn line<S>(route: Route<S>) -> String {
        format!("{} {} {}", route.path, route.method, serde_json::json!(route.access))
    }
    let mut served: Vec<_> =
        drp_api::unbound_routes().into_iter().map(line).chain(own_routes().into_iter().map(line)).collect();
    served.sort();
    described.sort();
    assert_eq!(served, described);
}
