//! The model that replication is tested against: each write to a journal is applied once or not at all, and its author
//! is told which.

use std::collections::BTreeMap;

use drp_core::codec::Wire;
use drp_core::{ObjectId, VertexHash};
use drp_kernel::view::Batched;
use drp_kernel::{Call, Conditions};
use serde_json::json;

use super::user::Answer;
use super::{Journal, Sim};

/// A write that an honest node's user has made, under its number as the idempotency key.
pub(super) struct Note {
    node: usize,
    object: ObjectId,
    /// Its padding, or the slot that it claims.
    kind: Result<usize, u64>,
    /// Once it is acknowledged.
    vertex: Option<VertexHash>,

    /// Whether its node has been restored since, and so may have lost it and its key.
    forgotten: bool,
}

#[derive(Default)]
pub(super) struct Notes {
    all: BTreeMap<u64, Note>,
    /// Events can come before the acknowledgement.
    ends: BTreeMap<(usize, VertexHash), &'static str>,
}

impl Notes {
    pub fn hear(&mut self, node: usize, status: &'static str, vertices: Vec<VertexHash>) {
        for vertex in vertices {
            let before = self.ends.insert((node, vertex), status);
            let is_known = |status: &str| status != "unknown";
            assert!(
                before.is_none_or(|it| it == status || !is_known(it) || !is_known(status)),
                "{vertex} ended {before:?}, and then {status}"
            );
        }
    }

    pub fn forget(&mut self, node: usize) {
        self.all.values_mut().filter(|note| note.node == node).for_each(|note| note.forgotten = true);
        self.ends.retain(|(of, _), _| *of != node);
    }

    fn heard(&self, note: &Note) -> Option<&'static str> {
        self.ends.get(&(note.node, note.vertex?)).copied()
    }
}

impl Sim {
    fn send_note(&mut self, number: u64) -> Answer<Batched> {
        let Note { node, object, kind, .. } = self.notes.all[&number];
        let call = match kind {
            Ok(padding) => {
                Call { function: "note".into(), args: vec![json!(number), Journal::padding(number, padding).into()] }
            }
            Err(slot) => Call { function: "claim".into(), args: vec![json!(number), json!(slot)] },
        };
        let mut conditions = Conditions::default();
        conditions.key = Some(number.to_string());
        self.request(node, async move |kernel| kernel.object(&object.to_string())?.batch(vec![call], conditions).await)
    }

    /// Sends them in one burst. True if all were acknowledged.
    fn send_notes(&mut self, node: usize, numbers: &[u64]) -> bool {
        let answers: Vec<_> = numbers.iter().map(|number| self.send_note(*number)).collect();
        self.work(node);
        let acknowledged = numbers.iter().zip(answers).filter_map(|(number, answer)| {
            let vertex = answer.take()?.ok()?.vertex;
            let first = *self.notes.all.get_mut(number)?.vertex.get_or_insert(vertex);
            assert_eq!(first, vertex, "a repeat of note {number} made another vertex");
            Some(())
        });
        acknowledged.count() == numbers.len()
    }

    fn new_notes(&mut self, node: usize, object: ObjectId, count: usize, kind: Result<usize, u64>) -> bool {
        let numbers: Vec<u64> = (0..count).map(|_| self.serial()).collect();
        self.nodes[node].serves(object) && {
            let note = |number: &u64| (*number, Note { node, object, kind, vertex: None, forgotten: false });
            self.notes.all.extend(numbers.iter().map(note));
            self.send_notes(node, &numbers)
        }
    }

    /// Writes new notes to a journal in one burst, each with `padding` bytes that do not compress. True if they were
    /// acknowledged, and then [`converge`](Self::converge) expects each of them once on every honest node.
    pub fn notes(&mut self, node: usize, id: ObjectId, count: usize, padding: usize) -> bool {
        self.new_notes(node, id, count, Ok(padding))
    }

    /// One small note.
    pub fn note(&mut self, node: usize, id: ObjectId) -> bool {
        self.notes(node, id, 1, 0)
    }

    /// A note that is void unless it is the first in the order to claim its slot.
    pub fn claim(&mut self, node: usize, id: ObjectId, slot: u64) -> bool {
        self.new_notes(node, id, 1, Err(slot))
    }

    /// Repeats one of a node's writes under its key: one that got no answer, if there is one.
    pub fn retry(&mut self, node: usize) {
        let own = self.notes.all.iter().filter(|(_, note)| note.node == node && !note.forgotten);
        let (unanswered, answered): (Vec<_>, Vec<_>) = own.partition(|(_, note)| note.vertex.is_none());
        let chosen = self.rng.pick(&unanswered).or_else(|| self.rng.pick(&answered)).map(|(number, _)| **number);
        if let Some(number) = chosen.filter(|number| self.nodes[node].serves(self.notes.all[number].object)) {
            self.send_notes(node, &[number]);
        }
    }

    /// How often each of an object's notes is applied on a node.
    fn counts(&mut self, node: usize, id: ObjectId) -> Vec<(u64, i64)> {
        let numbers: Vec<u64> =
            self.notes.all.iter().filter(|(_, note)| note.object == id).map(|(it, _)| *it).collect();
        self.replica(node, id, |replica| {
            let mut count = |number: u64| replica.query("count", &number.to_bytes()).expect("the query runs").0;
            numbers
                .into_iter()
                .map(|number| (number, i64::from_bytes(&count(number)).expect("it is a count")))
                .collect()
        })
    }

    /// Checks a node's state: no note is applied twice, and each that nothing can have made void is applied.
    #[track_caller]
    pub(super) fn check_notes(&mut self, node: usize, id: ObjectId) {
        for (number, count) in self.counts(node, id) {
            let note = &self.notes.all[&number];
            let is_safe = note.vertex.is_some() && note.kind.is_ok() && !self.at_risk.contains(&note.node);
            assert!((i64::from(is_safe)..=1).contains(&count), "note {number} is applied {count} times");
        }
    }

    /// Checks that what each node has been told of its own writes is true of its own state. With `all_final`, it must
    /// know each outcome, unless it is among those that `may_not_know`. Returns how many are applied, void and unknown.
    #[track_caller]
    pub fn check_outcomes(&mut self, id: ObjectId, all_final: bool, may_not_know: &[usize]) -> [usize; 3] {
        let mut tally = [0; 3];
        for node in self.holders(id).into_iter().filter(|node| self.nodes[*node].serves(id)).collect::<Vec<_>>() {
            for (number, count) in self.counts(node, id) {
                let note = &self.notes.all[&number];
                if note.node != node || note.forgotten || note.vertex.is_none() {
                    continue;
                }
                let (heard, repeat) = (self.notes.heard(note), self.send_note(number));
                self.work(node);
                let status = match repeat.take().expect("a repeat needs no peer") {
                    Ok(reply) if reply.is_final => "applied",
                    Err(error) if error.to_string().contains("void for good") => "void",
                    Err(error) if error.to_string().contains("outcome is unknown") => "unknown",
                    other => {
                        let ends = all_final || heard.is_some_and(|heard| heard != "unknown");
                        assert!(
                            !ends || self.at_risk.contains(&node) && !all_final,
                            "note {number} of node {node} has not ended: {other:?}"
                        );
                        continue;
                    }
                };
                let what =
                    format!("note {number} of node {node} is {status}, was heard as {heard:?}, and counts {count}");
                // An event goes with a node that dies as it stores the outcome.
                assert!(heard == Some(status) || self.doomed.contains(&node) || !all_final, "{what}");
                let kind =
                    ["applied", "void", "unknown"].iter().position(|it| *it == status).expect("it is one of them");
                assert!([count == 1, count == 0, !all_final || may_not_know.contains(&node)][kind], "{what}");
                assert_ne!(heard, Some(if count == 1 { "void" } else { "applied" }), "{what}");
                tally[kind] += 1;
            }
        }
        tally
    }
}
