//! The SDK's tree, through the outliner.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use drp_core::program::Program;
use drp_tests::sim::seeds;
use drp_tests::{Lab, Rng, guest, load};
use serde_json::{Value, json};

use super::support::{Drive, members, void_unseen};

static OUTLINE: LazyLock<Arc<dyn Program>> = LazyLock::new(|| load(&std::fs::read(guest("outline-rust")).unwrap()));

/// The id and text of each item beneath `parent`, depth first.
fn items(lab: &mut Lab, replica: usize, parent: &Value) -> Vec<(String, String)> {
    let mut all = Vec::new();
    for line in lab.ask(replica, "lines", json!([parent, 0, u32::MAX])).as_array().unwrap() {
        all.push((line["id"].as_str().unwrap().into(), line["text"].as_str().unwrap().into()));
        if line["children"] != 0 {
            all.extend(items(lab, replica, &line["id"]));
        }
    }
    all
}

#[test]
fn moves_never_lose_or_copy_an_item_and_edits_reach_theirs() {
    let mut voids = 0;
    seeds(30, |seed| {
        let (mut lab, mut rng) = (members(OUTLINE.clone(), seed), Rng::new(seed));
        let mut typed = BTreeMap::from_iter((0..5).map(|id| (format!("first {id}"), 0)));
        lab.batch(0, typed.keys().map(|id| ("add", json!([id, null, null, ""]))));
        lab.sync();
        for step in 0..100 {
            let replica = rng.below(3);
            lab.now = 1_000_000 + rng.below(1000) as u64;
            match rng.below(20) {
                0..5 => lab.send(rng.below(3), replica).unwrap(),
                5 => lab.compact(|_| rng.chance(50)),
                6 => voids += void_unseen(&mut lab, 2),
                _ => {}
            }
            let seen = items(&mut lab, replica, &Value::Null);
            assert_eq!(BTreeMap::from_iter(seen.iter().cloned()).len(), seen.len());
            let [id, under] = [(); 2].map(|()| rng.pick(&seen).unwrap().0.clone());
            let (under, at) = (Some(under).filter(|_| rng.chance(70)), rng.chance(50).then_some(0));
            // The one whose writes become void only moves, and takes its moves back.
            match (replica, rng.below(10)) {
                (2, 0..3) => drop(lab.ok(2, if rng.chance(70) { "undo" } else { "redo" }, json!([]))),
                (_, 0) => {
                    lab.ok(replica, "add", json!([step.to_string(), under, at, ""]));
                    typed.insert(step.to_string(), 0);
                }
                (_, 1..3) => {
                    lab.ok(replica, "splice", json!([id, 0, 0, "x"]));
                    *typed.get_mut(&id).unwrap() += 1;
                }
                _ => {
                    let moved = lab.call(replica, "move", &[json!(id), json!(under), json!(at)]);
                    assert!(moved.is_ok() || moved.unwrap_err().to_string().contains("into itself"));
                }
            }
        }
        lab.sync();
        let mut all = items(&mut lab, 1, &Value::Null);
        all.sort();
        assert_eq!(all, Vec::from_iter(typed.into_iter().map(|(id, count)| (id, "x".repeat(count)))));
    });
    assert!(voids > 0);
}

#[test]
fn a_move_that_gives_way_does_not_displace_the_next_one_of_its_call() {
    let mut lab = members(OUTLINE.clone(), 0);
    lab.ok(1, "add", json!(["p", null, null, ""]));
    lab.batch(1, ["x", "m", "y"].map(|id| ("add", json!([id, "p", null, ""]))));
    lab.batch(1, ["x", "y"].map(|id| ("move", json!([id, null, null]))));
    lab.sync();
    lab.ok(0, "remove", json!(["y"]));
    lab.ok(1, "undo", json!([]));
    lab.sync();
    assert_eq!(Vec::from_iter(items(&mut lab, 0, &json!("p")).into_iter().map(|(id, _)| id)), ["x", "m"]);
}
