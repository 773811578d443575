//! Vertices in their place in the order, for people to look at.

use std::sync::Arc;

use drp_core::abi::{Abi, Kind};
use drp_core::{Action, LogEntry, Mail, Terms, Vertex};
use serde::Serialize;
use serde_json::Value;

use crate::{Author, Limits, ObjectId, VertexHash};

const MAX_SUMMARY_CHARS: usize = 200;

/// A page of the history, oldest first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Log {
    pub entries: Vec<Entry>,
    /// The vertices in the order since the genesis, kept or not.
    pub total: u64,
    /// Whether older entries are kept.
    pub more: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// Counts from 0 at the genesis. It can change until the vertex is final. A write of this node that a snapshot
    /// skipped over or left out is listed at that snapshot's end.
    pub position: u64,
    pub vertex: VertexHash,
    pub author: Author,
    pub seq: u64,
    /// The author's previous vertex included.
    pub deps: Vec<VertexHash>,
    /// Claimed by the author, in milliseconds since 1970.
    pub time: u64,
    pub epoch: u64,
    pub kind: &'static str,
    pub calls: Vec<Called>,
    pub summary: String,
    /// `applied`, `void`, or for a write of this node in a snapshot that it skipped to, perhaps `unknown`.
    pub status: &'static str,
    /// Why it is void, or why the signal that it delivers was refused.
    pub reason: Option<String>,
    #[serde(rename = "final")]
    pub is_final: bool,
    pub forked: bool,
    pub events: Vec<Emitted>,
    pub signals: Vec<Signalled>,
    pub origin: Option<Origin>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Called {
    pub function: String,
    pub args: Vec<Value>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Emitted {
    pub name: String,
    pub data: String,
}

/// A signal that a vertex sent.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Signalled {
    pub object: ObjectId,
    pub certified: bool,
}

/// The sender of the signal that a vertex carries.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Origin {
    pub object: ObjectId,
    /// Known for an immediate signal.
    pub vertex: Option<VertexHash>,
    pub certified: bool,
}

fn describe(calls: &[Called]) -> String {
    let call = |call: &Called| {
        let args: Vec<_> = call.args.iter().map(Value::to_string).collect();
        format!("{}({})", call.function, args.join(", "))
    };
    calls.iter().take(MAX_SUMMARY_CHARS / 4).map(call).collect::<Vec<_>>().join("; ")
}

impl Entry {
    pub(crate) fn summary(vertex: &Arc<Vertex>, abi: &Abi) -> String {
        let outcome = Default::default();
        Self::new(
            &LogEntry { position: 0, vertex: vertex.clone(), outcome, forked: false, is_final: false, is_known: true },
            abi,
        )
        .summary
    }

    pub(crate) fn new(entry: &LogEntry, abi: &Abi) -> Self {
        let LogEntry { vertex, outcome, .. } = entry;
        let export = if matches!(vertex.action, Action::Signal(_)) { Kind::Receiver } else { Kind::Update };
        let called = |call: &drp_core::Call| Called {
            function: call.function.to_string(),
            args: abi
                .function(export, &call.function)
                .and_then(|it| it.args_to_json(&call.args).ok())
                .unwrap_or_default(),
        };
        let (mut calls, mut origin): (Vec<_>, _) = (vertex.action.calls().iter().map(called).collect(), None);
        let (kind, mut summary) = match &vertex.action {
            Action::Calls(_) => ("calls", describe(&calls)),
            Action::Link => ("link", "gather heads".into()),
            Action::Grant { who, role, .. } => ("grant", format!("grant {role} to {who:.8}")),
            Action::Revoke { who, role, .. } => ("revoke", format!("revoke {role} from {who:.8}")),
            Action::Leave => ("leave", "give up a role".into()),
            Action::Transfer(heir) => ("transfer", format!("transfer ownership to {heir:.8}")),
            Action::Keepers(keepers) => {
                let keepers: Vec<_> = keepers.iter().map(|keeper| format!("{keeper:.8}")).collect();
                ("keepers", format!("appoint the keepers {}", keepers.join(", ")))
            }
            Action::Upgrade(blueprint) => ("upgrade", format!("upgrade to {blueprint:.8}")),
            Action::Terms(Terms { format, limits: Limits { fuel, memory, depth } }) => {
                ("terms", format!("use format {} with fuel {fuel}, memory {memory} and depth {depth}", format.number()))
            }
            Action::Merge(cells) => ("merge", format!("merge cells: {}", cells.len())),
            Action::Signal(signal) => {
                let (object, vertex) = (signal.1.object, Some(signal.1.vertex.hash));
                origin = Some(Origin { object, vertex, certified: false });
                ("signal", describe(&calls))
            }
            Action::Deliver(proof) => {
                origin = Some(Origin { object: proof.statement().object, vertex: None, certified: true });
                let summary = match proof.mail(vertex.object) {
                    Ok(Mail::Letter(_, letter)) => {
                        let args = serde_json::from_str(&letter.args).unwrap_or_default();
                        calls.push(Called { function: letter.function, args });
                        let call = describe(&calls);
                        letter.refusal.map_or(call.clone(), |why| format!("{call} came back: {why}"))
                    }
                    Ok(Mail::Receipt(count)) => format!("receipt for signals: {count}"),
                    Err(error) => error.to_string(),
                };
                ("delivery", summary)
            }
        };
        if summary.chars().nth(MAX_SUMMARY_CHARS).is_some() {
            summary = summary.chars().take(MAX_SUMMARY_CHARS - 1).chain(['…']).collect();
        }
        let immediate = vertex.sent.iter().map(|sent| Signalled { object: sent.object, certified: false });
        let posted = outcome.posted.iter().filter_map(|signal| signal.target.parse().ok());
        let emitted = |event: &drp_core::program::Event| Emitted { name: event.name.clone(), data: event.data.clone() };
        Self {
            position: entry.position,
            vertex: vertex.hash(),
            author: vertex.author,
            seq: vertex.seq,
            deps: vertex.previous.into_iter().chain(vertex.deps.iter().map(|dep| dep.hash)).collect(),
            time: vertex.time,
            epoch: vertex.epoch,
            kind,
            calls,
            summary: summary.replace(char::is_control, " "),
            status: match (entry.is_known, &outcome.failure) {
                (false, _) => "unknown",
                (true, Some(_)) => "void",
                (true, None) => "applied",
            },
            reason: outcome.failure.as_ref().map(|failure| failure.reason.clone()).or_else(|| outcome.refusal.clone()),
            is_final: entry.is_final,
            forked: entry.forked,
            events: outcome.events.iter().map(emitted).collect(),
            signals: immediate.chain(posted.map(|object| Signalled { object, certified: true })).collect(),
            origin,
        }
    }
}
