//! A node's HTTP API.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};
use ureq::http::{self, HeaderMap, HeaderValue};

use crate::wait::{PATIENCE, until_ok};

/// The operator's way to one run of a node.
#[derive(Clone)]
pub struct Api {
    pub url: String,
    pub token: String,
    agent: ureq::Agent,
}

#[must_use]
pub struct Request {
    agent: ureq::Agent,
    request: http::Request<Vec<u8>>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Request {
    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.request.headers_mut().insert(name, HeaderValue::from_str(value).expect("it is a header's value"));
        self
    }

    /// Sends another token than the operator's.
    pub fn token(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub fn anonymous(mut self) -> Self {
        self.request.headers_mut().remove("authorization");
        self
    }

    pub fn bytes(mut self, body: impl Into<Vec<u8>>) -> Self {
        *self.request.body_mut() = body.into();
        self
    }

    pub fn json(self, body: Value) -> Self {
        self.header("content-type", "application/json").bytes(body.to_string())
    }

    fn run(self) -> Result<http::Response<ureq::Body>, ureq::Error> {
        match self.request.method().as_str() {
            "POST" | "PUT" => self.agent.run(self.request),
            _ => self.agent.run(self.request.map(drop)),
        }
    }

    /// Fails when there is no whole answer, as when the node is killed.
    pub fn try_send(self) -> Result<Reply, ureq::Error> {
        let (head, body) = self.run()?.into_parts();
        let body = body.into_with_config().limit(u64::MAX).read_to_vec()?;
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body })
    }

    #[track_caller]
    pub fn send(self) -> Reply {
        self.try_send().expect("the node answers")
    }

    /// The status alone, so that a stream is not waited for.
    #[track_caller]
    pub fn status(self) -> u16 {
        self.run().expect("the node answers").status().as_u16()
    }

    /// Repeats the request while the node answers that a later try may succeed, which a busy machine can cause.
    #[track_caller]
    pub fn insist(self) -> Value {
        let attempt = || match (Self { agent: self.agent.clone(), request: self.request.clone() }).send() {
            reply if reply.status == 503 => Err(reply.text()),
            reply => Ok(reply),
        };
        until_ok(&format!("{} is available", self.request.uri()), attempt).ok()
    }

    /// The server-sent events that answer the request, until the stream ends.
    #[track_caller]
    pub fn events(self) -> impl Iterator<Item = Value> {
        let response = self.run().expect("the node answers");
        assert_eq!(response.status(), 200);
        let lines = BufReader::new(response.into_body().into_reader()).lines();
        lines.filter_map(|line| {
            let line = line.expect("the stream goes on, or ends in order");
            Some(serde_json::from_str(line.strip_prefix("data:")?).expect("an event is JSON"))
        })
    }
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The JSON of a success.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).expect("the reply is JSON")
    }

    /// Asserts an error in the API's form, with this status and with `part` in its message.
    #[track_caller]
    pub fn fails(self, status: u16, part: &str) {
        let error = &serde_json::from_slice::<Value>(&self.body).unwrap_or_default()["error"];
        let fits = error["code"].is_string() && error["message"].as_str().is_some_and(|it| it.contains(part));
        assert!(self.status == status && fits, "expected {status} {part:?}, got {} {:.500}", self.status, self.text());
    }
}

#[track_caller]
fn text(value: &Value) -> String {
    value.as_str().expect("it is a string").into()
}

impl Api {
    /// From the contents of `api.json`.
    pub fn new(address: &Value) -> Self {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let config = config.timeout_global(Some(PATIENCE)).max_idle_connections(64).max_idle_connections_per_host(64);
        Self { url: text(&address["url"]), token: text(&address["token"]), agent: config.build().into() }
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        let request = http::Request::builder().method(method).uri(format!("{}{path}", self.url)).body(Vec::new());
        Request { agent: self.agent.clone(), request: request.expect("it is a route") }.token(&self.token)
    }

    /// A request for a route under `/v1/objects/ID`.
    pub fn on(&self, method: &str, object: &str, rest: &str) -> Request {
        self.request(method, &format!("/v1/objects/{object}{rest}"))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.request("GET", path).send().ok()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        self.request("POST", path).json(body).send().ok()
    }

    /// The key that signs the node's writes.
    pub fn key(&self) -> String {
        text(&self.get("/v1/node")["id"])
    }

    pub fn addresses(&self) -> Vec<String> {
        serde_json::from_value(self.get("/v1/node")["addresses"].take()).expect("it is a list of addresses")
    }

    /// One of the node's addresses.
    pub fn address(&self) -> String {
        self.addresses().swap_remove(0)
    }

    #[track_caller]
    pub fn deploy(&self, component: impl Into<Vec<u8>>) -> String {
        text(&self.request("POST", "/v1/blueprints").bytes(component).send().ok()["blueprint"])
    }

    /// Makes an open object that this node keeps.
    #[track_caller]
    pub fn create(&self, blueprint: &str, args: Value) -> String {
        self.create_with(json!({ "blueprint": blueprint, "args": args, "access": "open" }))
    }

    #[track_caller]
    pub fn create_with(&self, terms: Value) -> String {
        text(&self.post("/v1/objects", terms)["object"])
    }

    /// Dials `other` and subscribes to its object.
    #[track_caller]
    pub fn join(&self, other: &Self, object: &str) {
        self.on("PUT", object, "/subscription").json(json!({ "addresses": other.addresses() })).insist();
    }

    pub fn update(&self, object: &str, function: &str, args: Value) -> Request {
        self.on("POST", object, &format!("/updates/{function}")).json(args)
    }

    /// Runs an update, and returns its result.
    #[track_caller]
    pub fn call(&self, object: &str, function: &str, args: Value) -> Value {
        self.update(object, function, args).send().ok()["result"].take()
    }

    /// Runs a query without arguments.
    #[track_caller]
    pub fn query(&self, object: &str, function: &str) -> Value {
        self.post(&format!("/v1/objects/{object}/queries/{function}"), json!([]))["result"].take()
    }

    #[track_caller]
    pub fn info(&self, object: &str) -> Value {
        self.get(&format!("/v1/objects/{object}"))
    }

    /// The latest entries of the log, oldest first.
    #[track_caller]
    pub fn log(&self, object: &str) -> Vec<Value> {
        let entries = self.get(&format!("/v1/objects/{object}/log?limit=1000"))["entries"].take();
        serde_json::from_value(entries).expect("it is a list")
    }

    /// Makes all that the node holds final, and returns the epoch.
    #[track_caller]
    pub fn snapshot(&self, object: &str) -> u64 {
        self.on("POST", object, "/snapshots").insist()["epoch"].as_u64().expect("it is a number")
    }

    /// Cuts the node's links, or lets it dial again.
    pub fn set_online(&self, online: bool) {
        self.request("PUT", "/v1/network").json(json!({ "online": online })).send().ok();
    }

    #[track_caller]
    pub fn metric(&self, name: &str) -> u64 {
        let metrics = self.request("GET", "/metrics").send().text();
        let value = metrics.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        value.unwrap_or_else(|| panic!("there is no metric {name}"))
    }
}
