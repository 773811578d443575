//! The commands that look around.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Context, graph, items, joined, plain, short};
use crate::args::Look;
use crate::client::{Client, Need, Refusal, escape, option, route};
use crate::text::{one_line, table};

pub fn run(context: &Context, command: Look) -> Result<()> {
    let client = &context.client(Need::Data)?;
    let list = |path: &str, field: &str, heading: &str, row: &dyn Fn(&Value) -> Vec<String>| {
        context.show(&client.get(path)?, |reply| rows(heading, items(&reply[field]).iter().map(row)))
    };
    match command {
        Look::Status { object: None } => context.show(&client.get("/v1/node")?, |node| node_status(client, node)),
        Look::Status { object: Some(object) } => context.show(&client.get(&route(&object, ""))?, object_status),
        Look::Objects => list("/v1/objects", "objects", "OBJECT NAME BLUEPRINT VERTICES EPOCH SUBSCRIBED", &|it| {
            let cells = ["vertices", "epoch", "subscribed"].map(|field| cell(&it[field]));
            [cell(&it["object"]), cell(&it["name"]), short(&it["blueprint"])].into_iter().chain(cells).collect()
        }),
        Look::Blueprints => list("/v1/blueprints", "blueprints", "BLUEPRINT NAME BYTES", &|it| {
            let names: Vec<_> =
                items(&it["local_names"]).iter().chain([&it["name"]]).filter_map(Value::as_str).collect();
            vec![cell(&it["blueprint"]), names.join(" "), cell(&it["size"])]
        }),
        Look::Peers => {
            list("/v1/peers", "peers", "PEER ADDRESS", &|it| vec![cell(&it["peer"]), cell(&it["addresses"])])
        }
        Look::Certificates { object } => list(
            &route(&object, "/certificates"),
            "certificates",
            "EPOCH VERTICES ROOT BLUEPRINT SIGNERS CHECK",
            &|it| {
                let signers = items(&it["signers"]).iter().map(short).collect::<Vec<_>>().join(" ");
                vec![
                    cell(&it["epoch"]),
                    cell(&it["vertices"]),
                    cell(&it["state_root"]),
                    short(&it["blueprint"]),
                    signers,
                    if it["trusted"] == true { "trusted" } else { "recomputed" }.into(),
                ]
            },
        ),
        Look::Members { object } => context.show(&client.get(&route(&object, "/members"))?, |reply| {
            let members = items(&reply["members"]).iter().map(|it| vec![cell(&it["who"]), cell(&it["roles"])]);
            rows("KEY ROLES", [vec![cell(&reply["owner"]), "owner".into()]].into_iter().chain(members))
        }),
        Look::Abi { name } => context.show(&abi(client, &name)?, |abi| {
            let create = Some(("create", &abi["create"])).filter(|(_, function)| !function.is_null());
            let kinds = [("update", "updates"), ("query", "queries"), ("receiver", "receivers")];
            let others =
                kinds.into_iter().flat_map(|(kind, field)| items(&abi[field]).iter().map(move |it| (kind, it)));
            let row = |(kind, it): (&str, &Value)| {
                let rank = if it["rank"] == 0 { String::new() } else { format!("rank {}", it["rank"]) };
                vec![kind.into(), plain(&it["signature"]), rank]
            };
            table(&create.into_iter().chain(others).map(row).collect::<Vec<_>>())
        }),
        Look::Log { object, limit, before } => {
            let before = before.map(|position| format!("&before={position}")).unwrap_or_default();
            let path = route(&object, &format!("/log?limit={limit}{before}"));
            list(&path, "entries", "POSITION VERTEX AUTHOR SEQ STATUS ACTION", &|it| {
                vec![
                    cell(&it["position"]),
                    short(&it["vertex"]),
                    short(&it["author"]),
                    cell(&it["seq"]),
                    status(it),
                    action(it),
                ]
            })
        }
        Look::Versions { object, at } => {
            context.show(&client.get(&route(&object, &format!("/versions{}", option("at", at))))?, |reply| {
                let mut reply = reply.clone();
                reply["kept"] =
                    items(&reply["kept"]).iter().map(|it| format!("epochs {} to {}", it[0], it[1])).collect();
                table(&fields(&reply, &["version", "time", "epoch", "count", "vertices", "kept"]))
            })
        }
        Look::State { object } => context.show(&state(client, &object)?, |reply| {
            rows(
                "PATH KIND VALUE",
                items(&reply["cells"]).iter().map(|it| vec![it["path"].to_string(), cell(&it["kind"]), contents(it)]),
            )
        }),
        Look::Graph { objects, limit, dot } => graph::run(context, client, &objects, limit, dot),
    }
}

pub fn rows(heading: &str, rows: impl Iterator<Item = Vec<String>>) -> Result<()> {
    table(&[heading.split(' ').map(Into::into).collect()].into_iter().chain(rows).collect::<Vec<_>>())
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::Array(_) => joined(value, " "),
        _ => plain(value),
    }
}

/// A line for each field, and for each item of a list.
pub fn fields(reply: &Value, names: &[&str]) -> Vec<Vec<String>> {
    let lines = |name: &&str| {
        let values = reply[name].as_array().map_or(std::slice::from_ref(&reply[name]), Vec::as_slice);
        let label = name.replace('_', " ");
        values.iter().filter(|value| !value.is_null()).map(move |value| vec![label.clone(), cell(value)])
    };
    names.iter().flat_map(lines).collect()
}

fn node_status(client: &Client, node: &Value) -> Result<()> {
    let mut node = node.clone();
    (node["key"], node["address"]) = (node["id"].take(), node["addresses"].take());
    node["running"] = (!client.is_own()).into();
    node["objects"] = items(&client.get("/v1/objects")?["objects"]).len().into();
    if !client.is_own() {
        node["api"] = client.address.url.as_str().into();
        node["peers"] = items(&client.get("/v1/peers")?["peers"]).len().into();
    }
    table(&fields(&node, &["key", "peer", "version", "running", "api", "address", "archive", "objects", "peers"]))
}

fn object_status(object: &Value) -> Result<()> {
    let mut object = object.clone();
    let limits = ["fuel", "memory", "depth"].map(|limit| format!("{limit} {}", object["limits"][limit])).join(", ");
    (object["limits"], object["heads"]) = (limits.into(), items(&object["heads"]).len().into());
    (object["keeper"], object["alarm"]) = (object["keepers"].take(), object["alarms"].take());
    object["trusted"] = items(&object["trusted"]).iter().map(|it| format!("epochs {} to {}", it[0], it[1])).collect();
    let names = "object name blueprint forked_from state_hash vertices heads pending epoch final trusted access owner keeper format \
                 limits subscribed peers outbox shut_out paused alarm";
    table(&fields(&object, &names.split(' ').collect::<Vec<_>>()))
}

fn abi(client: &Client, name: &str) -> Result<Value> {
    let unknown = |error: &anyhow::Error| error.downcast_ref::<Refusal>().is_some_and(|it| it.code == "not-found");
    match client.get(&route(name, "/abi")) {
        Err(error) if unknown(&error) => match client.get(&format!("/v1/blueprints/{}", escape(name))) {
            Err(error) if unknown(&error) => anyhow::bail!("this node holds no object or blueprint {name:?}"),
            blueprint => Ok(blueprint?["abi"].take()),
        },
        abi => abi,
    }
}

/// Every page of cells, as one.
fn state(client: &Client, object: &str) -> Result<Value> {
    let mut cells: Vec<Value> = Vec::new();
    loop {
        let after =
            cells.last().map(|last| format!("&after={}", escape(&last["path"].to_string()))).unwrap_or_default();
        let page = client.get(&route(object, &format!("/state?limit=1000{after}")))?;
        cells.extend_from_slice(items(&page["cells"]));
        if page["more"] != true {
            return Ok(json!({ "cells": cells, "more": false }));
        }
    }
}

/// What a cell holds, on one line.
pub fn contents(cell: &Value) -> String {
    let item = |item: &Value| match item.get("hex") {
        Some(hex) => format!("0x{}", plain(hex)),
        None if cell["kind"] == "counter" => plain(&item["text"]),
        None => item["text"].to_string(),
    };
    let values = items(&cell["values"]).iter().map(item).chain((cell["truncated"] == true).then(|| "…".into()));
    values.collect::<Vec<_>>().join(" ")
}

/// Whether a log entry is applied, final and forked.
pub fn status(entry: &Value) -> String {
    let marks = ["final", "forked"].into_iter().filter(|mark| entry[mark] == true).map(String::from);
    [plain(&entry["status"])].into_iter().chain(marks).collect::<Vec<_>>().join(", ")
}

/// What a log entry did, with its signals and why it failed.
pub fn action(entry: &Value) -> String {
    let kind = |signal: &Value| if signal["certified"] == true { "certified" } else { "immediate" };
    let mut parts = vec![plain(&entry["summary"])];
    let origin = Some(&entry["origin"]).filter(|origin| !origin.is_null());
    parts.extend(origin.map(|it| format!("<- {} signal from {}", kind(it), short(&it["object"]))));
    parts.extend(
        items(&entry["signals"]).iter().map(|it| format!("-> {} signal to {}", kind(it), short(&it["object"]))),
    );
    parts.extend(items(&entry["events"]).iter().map(|event| format!("[event {:.40}]", plain(&event["name"]))));
    parts.extend(entry["reason"].as_str().map(|reason| format!("({reason:.200})")));
    one_line(&parts.join("  "))
}
