//! Seeded concurrent histories, in which each language must answer every call and query as Rust does.

use std::collections::BTreeSet;
use std::sync::Arc;

use drp_core::BlueprintId;
use drp_core::abi::Abi;
use drp_core::limits::Limits;
use drp_core::program::{FailureKind, Fault, Host, Invocation, Program, Run};
use drp_tests::{Lab, LabOptions, Rng, load_guest};
use serde_json::{Value, json};

use super::{in_each, settled, try_call};

in_each!("tasks" in [ts, python, c]: the_task_list_matches_rust, every_other_type_matches_rust);

const REPLICAS: usize = 3;
const WORDS: [&str; 4] = ["a", "~b", "\u{ff5e}", "🙂 \"c\""];
const STEPS: &str = "register-set register-clear map-set map-remove strict-set strict-remove ban-add ban-remove \
    once-add once-remove cells-set cells-remove list-insert list-remove tallies-add nested-add nested-bump \
    nested-remove peaks-join stock-add stock-reserve stock-release stock-spend";

type Update = (&'static str, Value);

fn the_task_list_matches_rust(guest: &str) {
    let update = |rng: &mut Rng| {
        let (index, word) = (rng.below(4), WORDS[rng.below(WORDS.len())]);
        match rng.below(11) {
            0 | 1 => ("add", json!([null, word])),
            2 => ("add", json!([index, word])),
            3 | 4 => ("edit", json!([index, rng.below(3), rng.below(2), word])),
            5 => ("remove", json!([index])),
            6 => ("tag", json!([index, word])),
            7 => ("untag", json!([index, word])),
            8 => ("report", json!([index, rng.below(110), rng.below(7)])),
            9 => ("rename", json!([word])),
            _ => ("finish-all", json!([])),
        }
    };
    let applied: BTreeSet<_> =
        (0..4).flat_map(|seed| compare(guest, seed, &["tasks", "summary"], update)).map(|(name, _)| name).collect();
    assert_eq!(applied.len(), 8, "only {applied:?} succeeded");
}

fn every_other_type_matches_rust(guest: &str) {
    let steps: Vec<_> = STEPS.split_whitespace().collect();
    // Each history stays with a few neighbouring steps, so that they meet often.
    for (seed, group) in (0..).zip([0..4, 4..8, 8..12, 12..15, 15..19, 15..18, 19..23]) {
        let group = &steps[group];
        let update = |rng: &mut Rng| ("poke", json!([rng.pick(group), WORDS[2 + rng.below(2)], rng.below(5)]));
        let applied = compare(guest, seed, &["peek"], update);
        let applied: BTreeSet<_> = applied.iter().map(|(_, args)| args[0].as_str().unwrap()).collect();
        assert_eq!(applied, group.iter().copied().collect());
    }
}

/// A blueprint under a name that all languages share. Concurrent insertions at one place are sorted by a hash that
/// covers the object's id, and so the blueprint's, and only histories of one object can be compared.
pub(super) struct Anonymous(pub Arc<dyn Program>);

impl Program for Anonymous {
    fn id(&self) -> BlueprintId {
        BlueprintId([0; 32])
    }

    fn abi(&self) -> &Abi {
        self.0.abi()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.0.run(calls, limits, host)
    }

    fn merge(&self, path: &[String], a: &[u8], b: &[u8], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.0.merge(path, a, b, limits, host)
    }
}

/// Runs one history in `guest` and in Rust, and returns the updates that succeeded.
fn compare(guest: &str, seed: u64, queries: &[&str], update: impl Fn(&mut Rng) -> Update) -> Vec<Update> {
    let options = LabOptions { replicas: REPLICAS, seed, ..LabOptions::default() };
    let lab = |guest| Lab::new(Arc::new(Anonymous(load_guest(guest))), &[json!("chores")], &options).unwrap();
    let mut labs = [guest, "tasks-rust"].map(lab);
    let (mut rng, mut applied) = (Rng::new(seed), Vec::new());
    for step in 0..60 {
        let (replica, context) = (rng.below(REPLICAS), format!("seed {seed}, step {step}"));
        if rng.chance(30) {
            let from = rng.below(REPLICAS);
            labs.iter_mut().for_each(|lab| lab.send(from, replica).unwrap());
            for query in queries {
                same(&mut labs, &context, |lab| lab.query(replica, query, &[]).unwrap());
            }
        } else {
            let (function, args) = update(&mut rng);
            let outcome = same(&mut labs, &format!("{context}, {function}{args}"), |lab| {
                try_call(lab, replica, function, args.clone()).map_err(|failure| {
                    assert_eq!(failure.kind, FailureKind::Refused, "{failure:?}");
                    failure.reason
                })
            });
            applied.extend(outcome.ok().map(|_| (function, args)));
        }
    }
    for query in queries {
        same(&mut labs, &format!("seed {seed}, healed"), |lab| settled(lab, query));
    }
    applied
}

fn same<T: PartialEq + std::fmt::Debug>(labs: &mut [Lab; 2], context: &str, ask: impl FnMut(&mut Lab) -> T) -> T {
    let [found, expected] = labs.each_mut().map(ask);
    assert_eq!(found, expected, "{context}");
    found
}
