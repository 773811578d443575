//! Who may use the API: tokens, Host, Origin and the size of a body.

use drp_e2e::{Api, Node};
use serde_json::json;

use crate::support::{holdings, items, open_raw, text};

const APP: &str = "http://localhost:5173";

fn token(node: &Node, object: &str, flags: &[&str]) -> String {
    node.drp(&[&["token", "create", "app", "--object", object], flags].concat()).ok()
}

#[test]
fn every_operation_needs_the_access_that_its_description_states() {
    const LEVELS: [&str; 4] = ["public", "read", "write", "operator"];
    let node = Node::start(&[]);
    let [id, other] = [(); 2].map(|()| node.create("counter", json!([])));
    // Otherwise a sync would wait for a peer.
    node.drp(&["unsubscribe", &id]).ok();
    let (reader, writer) = (token(&node, &id, &[]), token(&node, &id, &["--write"]));
    let (before, description) = (holdings(&node), node.request("GET", "/openapi.json").anonymous().send().ok());

    let mut checked = [0; 4];
    for (route, operations) in description["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let needed = LEVELS.iter().position(|level| operation["x-access"] == *level).unwrap();
            let request = |object: &str| {
                let path = route.replace("{object}", object).replace(['{', '}'], "");
                node.request(&method.to_uppercase(), &path)
            };
            let status = |level| match level {
                0 => request(&id).anonymous().status(),
                1 => request(&id).token(&reader).status(),
                2 => request(&id).token(&writer).status(),
                // The operator is tried on an object that does not exist, so that nothing is removed.
                _ => request("absent").status(),
            };
            for (level, name) in LEVELS.iter().enumerate() {
                let refusal = (level < needed).then_some(if level == 0 { 401 } else { 403 });
                let found = Some(status(level)).filter(|status| matches!(status, 401 | 403 | 405 | 500));
                assert_eq!(found, refusal, "{method} {route} with {name} access");
            }
            if needed > 0 {
                request(&id).token(&"0".repeat(64)).send().fails(401, "token");
            }
            if route.contains("{object}") {
                assert_eq!(request(&other).token(&writer).status(), 403, "{method} {route} on another object");
            }
            checked[needed] += 1;
        }
    }
    assert!(checked.iter().all(|count| *count >= 3), "{checked:?}");
    assert_eq!(holdings(&node), before);
}

#[test]
fn a_limited_token_works_until_it_is_revoked_across_restarts() {
    let mut node = Node::start(&[]);
    let [id, _] = [(); 2].map(|()| node.create("counter", json!([])));
    let (kept, revoked) = (token(&node, &id, &["--write"]), token(&node, &id, &[]));
    let objects = node.request("GET", "/v1/objects").token(&kept).send().ok();
    assert_eq!(items(&objects["objects"]).iter().map(|it| text(&it["object"])).collect::<Vec<_>>(), [&id]);
    let listed = node.drp(&["token", "list", "--json"]).json();
    assert!(!listed.to_string().contains(&kept));
    let reader = items(&listed["tokens"]).iter().find(|token| token["access"] == "read").unwrap();

    let mut values = node.on("GET", &id, "/events?query=value").token(&revoked).events();
    assert_eq!(values.next().unwrap()["result"], 0);
    node.drp(&["token", "revoke", text(&reader["id"])]).ok();
    assert_eq!(values.next(), None);
    node.restart();
    node.on("GET", &id, "").token(&revoked).send().fails(401, "revoked");
    assert_eq!(node.update(&id, "add", json!([1])).token(&kept).send().ok()["result"], 1);
}

#[test]
fn a_token_cannot_write_to_other_objects_through_signals() {
    let node = Node::start(&[]);
    let [covered, other] = [(); 2].map(|()| node.create("notifier", json!([])));
    let writer = token(&node, &covered, &["--write"]);
    let before = holdings(&node);
    node.update(&covered, "notify", json!(["hello", [other]])).token(&writer).send().fails(403, "token");
    assert_eq!(holdings(&node), before);
    let both = token(&node, &covered, &["--write", "--object", &other]);
    node.update(&covered, "notify", json!(["hello", [other]])).token(&both).send().ok();
}

#[test]
fn a_foreign_host_is_refused() {
    let node = Node::configured("api.hosts = ['drp.example']");
    for path in ["/v1/node", "/", "/metrics", "/healthz"] {
        let with = |host| node.request("GET", path).header("host", host).send();
        for host in ["evil.example", "localhost.evil.example:80", "127.0.0.1.evil.example", "192.0.2.1"] {
            with(host).fails(403, "Host");
        }
        for host in ["localhost:1", "[::1]:1", "DRP.example"] {
            assert_eq!(with(host).status, 200, "{path} on {host}");
        }
    }
}

#[test]
fn an_origin_needs_a_token_that_names_it() {
    let node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    let add =
        |origin: &str, token: &str| node.update(&id, "add", json!([1])).header("origin", origin).token(token).send();
    let preflight = |node: &Api, origin| {
        let request = node.on("OPTIONS", &id, "/updates/add").anonymous().header("origin", origin);
        request.header("access-control-request-method", "POST").send()
    };
    preflight(&node, APP).fails(403, "origin");
    let (app, plain) = (token(&node, &id, &["--write", "--origin", APP]), token(&node, &id, &["--write"]));

    let allowed = preflight(&node, APP);
    assert_eq!((allowed.status, allowed.header("access-control-allow-origin")), (204, Some(APP)));
    assert!(allowed.header("access-control-allow-headers").unwrap().contains("Authorization"));
    for origin in ["http://evil.example", "http://localhost:5174", "null"] {
        for refused in [preflight(&node, origin), add(origin, &app), add(origin, &node.token)] {
            assert_eq!(refused.header("access-control-allow-origin"), None);
            refused.fails(403, "origin");
        }
    }
    add(APP, &plain).fails(403, "origin");
    add(APP, &node.token).fails(403, "origin");
    let reply = add(APP, &app);
    assert_eq!(reply.header("access-control-allow-origin"), Some(APP));
    assert_eq!(reply.ok()["result"], 1);
    assert_eq!(add(&node.url, &node.token).ok()["result"], 2, "the console's own origin is allowed");
}

#[test]
fn an_oversized_body_gets_413() {
    let node = Node::start(&[]);
    let id = node.create("map", json!(["set-wins"]));
    let before = holdings(&node);
    // The length alone is announced, so that the answer does not race with the upload.
    for (route, length) in [
        (format!("/v1/objects/{id}/updates/set"), (16 << 20) + 1),
        ("/v1/blueprints".into(), (64 << 20) + 1),
        ("/v1/bundles".into(), (1_u64 << 40) + 1),
    ] {
        let head = format!("POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}");
        assert_eq!(open_raw(&node, &head).1, 413, "{route}");
    }
    node.update(&id, "set", json!(["k", "x".repeat(16 << 20)])).send().fails(413, "16 MiB");
    node.update(&id, "set", json!(["k", "x".repeat(15 << 20)])).send().fails(422, "over the limit");
    assert_eq!(holdings(&node), before);
}

#[test]
fn a_limited_token_cannot_tell_which_other_objects_exist() {
    let node = Node::start(&[]);
    let (own, other) = (node.create("counter", json!([])), node.drp(&["create", "counter", "--name", "secret"]).ok());
    let (reader, absent) = (token(&node, &own, &[]), "ab".repeat(32));
    for name in ["secret", "nothing", &other, &other[..8], &absent, &absent[..8]] {
        node.on("GET", name, "").token(&reader).send().fails(403, "the token is not for that object");
    }
}

#[test]
fn the_operators_token_can_be_replaced() {
    let mut node = Node::start(&[]);
    let old = node.token.clone();
    node.run(&["--new-token"]);
    let new = node.token.clone();
    node.request("GET", "/v1/node").token(&old).send().fails(401, "token");
    node.run(&[]);
    node.request("GET", "/v1/node").token(&new).send().ok();
}
