//! `drp watch` and `drp presence`.

use anyhow::{Context as _, Result};
use serde_json::{Value, json};

use super::arguments::function;
use super::look::rows;
use super::{Context, items, plain, short};
use crate::args::Arguments;
use crate::client::{Client, Need, escape, route};
use crate::text::{note, one_line, say};

/// An object's event, on one line.
pub fn describe(event: &Value) -> String {
    let text = |field| one_line(&plain(&event[field]));
    let whose = || if event["own"] == true { "your".into() } else { format!("{}'s", short(&event["author"])) };
    match event["type"].as_str().unwrap_or_default() {
        "changed" => {
            format!("changed: vertices {}, heads {}, epoch {}", event["vertices"], event["heads"], event["epoch"])
        }
        "void" => format!("void: {} vertex {}: {}", whose(), short(&event["vertex"]), text("reason")),
        "applied" => format!("applied again: {} vertex {}", whose(), short(&event["vertex"])),
        "event" => format!("event: {} {}", text("name"), text("data")),
        "final" => format!("final: epoch {}", event["epoch"]),
        "ended" => match items(&event["vertices"]) {
            [vertex] => format!("ended {}: your vertex {}", text("status"), short(vertex)),
            vertices => format!("ended {}: {} of your vertices", text("status"), vertices.len()),
        },
        "presence" if event["data"].is_null() => format!("left: {} {}", short(&event["author"]), text("session")),
        "presence" => {
            format!("present: {} {} {}", short(&event["author"]), text("session"), one_line(&event["data"].to_string()))
        }
        "log" => format!("log: {}", text("text")),
        "alarm" => format!("alarm: {}", text("message")),
        "lagged" => "lagged: some events were missed".into(),
        _ => event.to_string(),
    }
}

pub fn run(context: &Context, object: &str, query: Option<&str>, args: &Arguments, deltas: bool) -> Result<()> {
    let (client, events) = (context.client(Need::Service)?, route(object, "/events"));
    let Some(query) = query else {
        return client.stream(&events, |event| context.show(&event, |event| say(describe(event))));
    };
    let args = json!(args.values(|| Ok(function(&client.get(&route(object, "/abi"))?, "queries", query)))?);
    let path = format!("{events}?query={}&args={}", escape(query), escape(&args.to_string()));
    let path = if deltas { path + "&deltas=true" } else { path };
    // What becomes of this node's own writes goes to stderr. The values follow once that stream is live.
    let (aside, (live, started)) = (Client::new(client.address.clone()), std::sync::mpsc::channel());
    let mut live = Some(live);
    std::thread::spawn(move || {
        aside.stream(&events, |event| {
            live.take().map(|live| live.send(()));
            if (event["own"] == true && event["type"] != "presence")
                || event["type"] == "alarm"
                || event["status"] == "unknown"
            {
                note(describe(&event));
            }
            Ok(())
        })
    });
    // If that failed, so will the query, which says why.
    let _ = started.recv();
    client.stream(&path, |outcome| {
        context.show(&outcome, |outcome| match outcome.get("result") {
            Some(result) => say(plain(result)),
            None if outcome["type"] == "delta" => {
                items(&outcome["changes"]).iter().try_for_each(|it| say(it.to_string()))
            }
            None => {
                note(format!("error: {}", plain(&outcome["error"]["message"])));
                Ok(())
            }
        })
    })
}

pub fn presence(context: &Context, object: &str, data: Option<&str>, session: &str) -> Result<()> {
    let data = data
        .map(serde_json::from_str::<Value>)
        .transpose()
        .context("the data is not JSON; a string needs its quotes")?;
    let (client, path) = (context.client(Need::Service)?, route(object, "/presence"));
    let Some(data) = data else {
        let row = |it: &Value| vec![plain(&it["author"]), plain(&it["session"]), it["data"].to_string()];
        return context
            .show(&client.get(&path)?, |reply| rows("KEY SESSION DATA", items(&reply["present"]).iter().map(row)));
    };
    context.show(&client.post(&path, &json!({ "data": data, "session": session }))?, |_| Ok(()))
}
