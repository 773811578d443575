//! `drp graph`: hash graphs and the signals between them, as text or for Graphviz.

use std::collections::BTreeMap;

use anyhow::Result;
use serde_json::{Value, json};

use super::look::{action, status};
use super::{Context, items, plain, short};
use crate::client::{Client, route};
use crate::text::say;

/// The authors that get a column of their own. The rest share the last.
const MAX_LANES: usize = 16;

/// A signal, between vertices where they are shown and otherwise between objects.
struct Edge {
    from: (String, Option<String>),
    to: (String, Option<String>),
    certified: bool,
}

pub fn run(context: &Context, client: &Client, objects: &[String], limit: usize, dot: bool) -> Result<()> {
    let read = |object: &String| {
        let (info, log) =
            (client.get(&route(object, ""))?, client.get(&route(object, &format!("/log?limit={limit}")))?);
        Ok(json!({ "object": info["object"], "name": info["name"], "entries": log["entries"], "more": log["more"] }))
    };
    let graphs: Vec<Value> = objects.iter().map(read).collect::<Result<_>>()?;
    context.show(&json!({ "objects": graphs }), |_| if dot { graphviz(&graphs) } else { text(&graphs) })
}

fn title(graph: &Value) -> String {
    graph["name"]
        .as_str()
        .map_or_else(|| short(&graph["object"]), |name| format!("{name} ({})", short(&graph["object"])))
}

fn signals(graphs: &[Value]) -> Vec<Edge> {
    let entries =
        || graphs.iter().flat_map(|graph| items(&graph["entries"]).iter().map(|it| (plain(&graph["object"]), it)));
    let mut edges: Vec<Edge> = Vec::new();
    for (object, entry) in entries() {
        edges.extend(items(&entry["signals"]).iter().map(|signal| Edge {
            from: (object.clone(), Some(plain(&entry["vertex"]))),
            to: (plain(&signal["object"]), None),
            certified: signal["certified"] == true,
        }));
    }
    // A certified signal does not name the vertex that posted it, so only an immediate one joins its two ends.
    for (object, entry) in entries().filter(|(_, entry)| !entry["origin"].is_null()) {
        let origin = &entry["origin"];
        let (from, vertex) =
            ((plain(&origin["object"]), origin["vertex"].as_str().map(Into::into)), plain(&entry["vertex"]));
        match edges.iter_mut().find(|edge| !edge.certified && edge.from == from && edge.to == (object.clone(), None)) {
            Some(edge) => edge.to.1 = Some(vertex),
            None => edges.push(Edge { from, to: (object, Some(vertex)), certified: origin["certified"] == true }),
        }
    }
    edges
}

fn text(graphs: &[Value]) -> Result<()> {
    for graph in graphs {
        say(title(graph))?;
        let entries = items(&graph["entries"]);
        // Each author's lane, and its first and last row.
        let mut lanes: BTreeMap<String, (usize, usize, usize)> = BTreeMap::new();
        for (row, entry) in entries.iter().enumerate() {
            let lane = lanes.len().min(MAX_LANES - 1);
            lanes.entry(plain(&entry["author"])).or_insert((lane, row, row)).2 = row;
        }
        for (row, entry) in entries.iter().enumerate() {
            let mut marks = vec!["  "; lanes.len().min(MAX_LANES)];
            lanes.values().filter(|(_, first, last)| (first..last).contains(&&row)).for_each(|it| marks[it.0] = "│ ");
            marks[lanes[&plain(&entry["author"])].0] = match entry {
                _ if entry["status"] == "void" => "× ",
                _ if entry["forked"] == true => "◆ ",
                _ if entry["final"] == true => "● ",
                _ => "○ ",
            };
            let deps: Vec<_> = items(&entry["deps"]).iter().map(short).collect();
            let after = if deps.is_empty() { "genesis".into() } else { deps.join(" ") };
            say(format!("  {}{}  {}  after {after}", marks.concat(), short(&entry["vertex"]), action(entry)))?;
        }
        say("")?;
    }
    for Edge { from, to, certified } in signals(graphs) {
        let end = |(object, vertex): (String, Option<String>)| {
            let name = graphs.iter().find(|it| it["object"] == object).map_or(format!("{object:.8}"), title);
            vertex.map_or(name.clone(), |vertex| format!("{name} {vertex:.8}"))
        };
        say(format!("{} {} {}", end(from), if certified { "══certified══▶" } else { "──immediate──▶" }, end(to)))?;
    }
    say("A column for each author, oldest first. ○ applied  ● final  × void  ◆ forked")
}

fn graphviz(graphs: &[Value]) -> Result<()> {
    let quoted = |text: String| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
    let shown =
        |vertex: &str| graphs.iter().flat_map(|it| items(&it["entries"])).any(|entry| entry["vertex"] == vertex);
    let mut lines = vec!["digraph drp {".to_owned(), "  node [shape=box, style=rounded];".into()];
    for graph in graphs {
        let object = &graph["object"];
        lines.push(format!("  subgraph \"cluster_{}\" {{", plain(object)));
        lines.push(format!("    {object} [label={}, shape=folder];", quoted(title(graph))));
        for entry in items(&graph["entries"]) {
            let (vertex, summary) = (&entry["vertex"], plain(&entry["summary"]));
            let label = format!("{summary:.60}\n{} #{}: {}", short(&entry["author"]), entry["seq"], status(entry));
            let colour = if entry["status"] == "void" { "red" } else { "black" };
            let style = if entry["final"] == true { "rounded,filled" } else { "rounded" };
            lines.push(format!(
                "    {vertex} [label={}, color={colour}, fillcolor=gray90, style=\"{style}\"];",
                quoted(label)
            ));
            let mut deps: Vec<_> = items(&entry["deps"]).iter().filter(|dep| shown(&plain(dep))).collect();
            deps.extend(deps.is_empty().then_some(object));
            lines.extend(deps.iter().map(|dep| format!("    {dep} -> {vertex};")));
        }
        lines.push("  }".into());
    }
    for Edge { from, to, certified } in signals(graphs) {
        let [from, to] = [from, to].map(|(object, vertex)| {
            if !graphs.iter().any(|graph| graph["object"] == object) {
                lines.push(format!("  \"{object}\" [label=\"{object:.8}\", shape=folder];"));
            }
            vertex.filter(|vertex| shown(vertex)).unwrap_or(object)
        });
        let kind = if certified { "certified" } else { "immediate" };
        lines.push(format!("  \"{from}\" -> \"{to}\" [style=dashed, color=blue, label={kind}];"));
    }
    say(format!("{}\n}}", lines.join("\n")))
}
