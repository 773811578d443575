//! Merging another object's state.

use drp_core::program::FailureKind;
use drp_core::{Action, Error, Genesis};
use drp_tests::{Lab, Rng, rust_guest, standard};
use serde_json::{Value, json};

use super::types;
use crate::blueprints::support::{Drive, lab, lab_of};

/// One random write to a type that can be joined.
pub fn scribble(lab: &mut Lab, replica: usize, rng: &mut Rng) {
    let (n, word) = (rng.below(4), format!("w{}é", rng.below(1000)));
    let maybe = rng.chance(70).then_some(&word);
    let (function, args) = match rng.below(13) {
        0 => ("count", json!([n as i64 - 2])),
        1 => ("write", json!([maybe])),
        2 => ("set-insert", json!([rng.pick(&["grow", "two-phase", "add-wins", "remove-wins"]), n])),
        3 => ("set-remove", json!([rng.pick(&["two-phase", "add-wins", "remove-wins"]), n])),
        4 => ("map-write", json!([rng.pick(&["set-wins", "delete-wins"]), n.to_string(), maybe])),
        5 => ("raise", json!([rng.below(1000)])),
        6 => ("score", json!([n.to_string(), 1])),
        7 => ("give", json!([n.to_string(), word])),
        8 => ("kick", json!([n.to_string()])),
        9 | 10 => {
            let length = lab.ask(replica, "list-items", json!([])).as_array().unwrap().len();
            let at = rng.below(length + 1);
            if at < length && n == 0 { ("list-remove", json!([at])) } else { ("list-insert", json!([at, word])) }
        }
        _ => {
            let length = lab.ask(replica, "text", json!([])).as_str().unwrap().chars().count();
            let at = rng.below(length + 1);
            ("splice", json!([at, n.min(length - at), word]))
        }
    };
    lab.ok(replica, function, args);
}

fn everything(lab: &mut Lab, replica: usize) -> Vec<Value> {
    let plain = ["counter", "multi-register", "list-items", "text", "highest", "players"].map(|it| (it, json!([])));
    let sets = ["grow", "two-phase", "add-wins", "remove-wins"].map(|kind| ("set-items", json!([kind])));
    let maps = ["set-wins", "delete-wins"].map(|kind| ("map-entries", json!([kind])));
    plain.into_iter().chain(sets).chain(maps).map(|(query, args)| lab.ask(replica, query, args)).collect()
}

#[test]
fn objects_that_merge_each_other_in_any_order_read_the_same() {
    for seed in 0..20 {
        let (mut labs, mut rng) = ([0, 1, 2].map(|object| types(2, seed * 3 + object)), Rng::new(seed));
        let absorb = |labs: &mut [Lab; 3], pair: [usize; 2]| {
            let [ours, theirs] = labs.get_disjoint_mut(pair).unwrap();
            let merged = ours.absorb(theirs);
            assert_eq!(merged.skipped, [], "seed {seed}");
            merged
        };
        for _ in 0..100 {
            let object = rng.below(3);
            match rng.below(20) {
                0 | 1 => drop(absorb(&mut labs, [object, (object + 1 + rng.below(2)) % 3])),
                2 | 3 => labs[object].sync(),
                4 => labs[object].compact(|_| true),
                _ => scribble(&mut labs[object], rng.below(2), &mut rng),
            }
        }
        labs.iter_mut().for_each(Lab::sync);
        for pair in [[0, 1], [0, 2], [2, 1], [2, 0], [1, 0]] {
            absorb(&mut labs, pair);
        }
        let expected = everything(&mut labs[0], 0);
        for lab in &mut labs {
            lab.sync();
            assert_eq!(everything(lab, 1), expected, "seed {seed}");
        }
        assert_eq!(absorb(&mut labs, [1, 2]).vertices, [], "seed {seed}: a repeated merge wrote something");
    }
}

#[test]
fn each_type_joins_in_its_own_way_and_the_rest_is_named() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| types(2, seed));
    for (lab, word, n) in [(&mut ours, "ours", 3), (&mut theirs, "theirs", 4)] {
        lab.ok(0, "count", json!([n]));
        lab.ok(0, "raise", json!([n]));
        lab.ok(0, "splice", json!([0, 0, word]));
        lab.ok(0, "put", json!([word]));
        lab.ok(0, "set-insert", json!(["add-wins", n]));
        lab.now += n;
        lab.ok(0, "write", json!([word]));
    }
    theirs.ok(0, "deposit", json!([5]));
    let merged = ours.absorb(&mut theirs);
    let reason = "the values differ, and a cell written by `put` has no merge";
    assert_eq!(merged.skipped, [(vec!["cell".to_owned()], reason.to_owned())]);
    assert_eq!(merged.vertices.len(), 1);

    ours.sync();
    assert!(matches!(ours.replicas[1].log(u64::MAX).next_back().unwrap().vertex.action, Action::Merge(_)));
    let read = ["counter", "highest", "cell", "multi-register", "coins"].map(|it| ours.ask(1, it, json!([])));
    assert_eq!(json!(read), json!([7, 4, "ours", ["ours", "theirs"], 5]));
    assert_eq!(ours.ask(1, "set-items", json!(["add-wins"])), json!([3, 4]));
    assert!(["ourstheirs", "theirsours"].contains(&ours.ask(1, "text", json!([])).as_str().unwrap()));

    // A second merge brings only what is new, removals too.
    theirs.ok(0, "count", json!([1]));
    theirs.ok(0, "splice", json!([0, 6, ""]));
    theirs.ok(0, "set-remove", json!(["add-wins", 4]));
    assert_eq!(ours.absorb(&mut theirs).joined, 3);
    assert_eq!(json!(["counter", "text"].map(|it| ours.agreed(it, json!([])))), json!([8, "ours"]));
    assert_eq!(ours.ask(1, "set-items", json!(["add-wins"])), json!([3]));
}

#[test]
fn a_custom_cell_goes_through_the_blueprints_merge() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(rust_guest("rust-lawless"), json!([]), 2, seed));
    ours.ok(0, "mix", json!([1]));
    theirs.ok(0, "mix", json!([2]));
    ours.absorb(&mut theirs);
    assert_eq!(ours.agreed("value", json!([])), 12);
}

#[test]
fn a_counter_that_would_overflow_is_named() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("counter"), json!([]), 1, seed));
    ours.ok(0, "add", json!([i64::MAX]));
    theirs.ok(0, "add", json!([1]));
    assert_eq!(ours.absorb(&mut theirs).skipped, [(vec!["total".into()], "the counter would overflow".into())]);
}

#[test]
fn a_large_state_takes_several_vertices_and_a_cell_too_large_for_one_is_named() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| types(2, seed));
    for key in 0..5 {
        theirs.ok(0, "map-write", json!(["set-wins", key.to_string(), "v".repeat(900_000)]));
        theirs.ok(0, "list-insert", json!([null, "v".repeat(900_000)]));
    }
    let merged = ours.absorb(&mut theirs);
    assert_eq!((merged.vertices.len(), merged.joined), (2, 5));
    assert!(matches!(&merged.skipped[..], [(path, why)] if path == &["list"] && why.contains("a vertex has room")));
    assert_eq!(ours.agreed("map-entries", json!(["set-wins"])).as_array().unwrap().len(), 5);
}

#[test]
fn a_merge_takes_an_admin_and_another_object_of_the_same_blueprint() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("counter"), json!([]), 2, seed));
    theirs.ok(0, "add", json!([1]));
    let [owner, writer] = &mut ours.replicas[..] else { unreachable!() };
    let denied = writer.merge(&mut theirs.replicas[0], 0);
    assert!(matches!(denied, Err(Error::Failed(failure)) if failure.kind == FailureKind::Forbidden));
    assert!(owner.merge(writer, 0).unwrap_err().to_string().contains("import it instead"));
    let text = &mut lab("text", json!([]), 1).replicas[0];
    assert!(owner.merge(text, 0).unwrap_err().to_string().contains("runs blueprint"));
    assert_eq!(owner.held_count() + writer.held_count(), 0);
}

#[test]
fn a_removal_that_a_snapshot_has_dropped_still_wins_in_both_directions() {
    let (mut first, mut second) = (set(1, 0, &["stays", "goes"]), set(1, 1, &[]));
    second.absorb(&mut first);
    first.ok(0, "remove", json!(["goes"]));
    first.compact(|_| true);
    first.absorb(&mut second);
    second.absorb(&mut first);
    assert_eq!([first, second].map(|mut lab| lab.ask(0, "items", json!([]))), [json!(["stays"]), json!(["stays"])]);
}

fn set(replicas: usize, seed: u64, items: &[&str]) -> Lab {
    let mut lab = lab_of(standard("set"), json!(["add-wins"]), replicas, seed);
    items.iter().for_each(|item| _ = lab.ok(0, "add", json!([item])));
    lab
}

#[test]
fn a_merge_that_arrives_late_brings_back_nothing_that_was_removed_meanwhile() {
    let (mut first, mut second) = (set(2, 0, &["item"]), set(1, 1, &[]));
    first.replicas[0].grant(Lab::author(1), "admin".parse().unwrap(), 0).unwrap();
    first.sync();
    second.absorb(&mut first);
    // With a third object's version beside the first one's, the cell is worth merging back.
    let mut third = set(1, 2, &["item"]);
    second.absorb(&mut third);
    first.replicas[1].merge(&mut second.replicas[0], 0).unwrap();
    first.ok(0, "remove", json!(["item"]));
    first.compact(|_| true);
    first.sync();
    third.ok(0, "remove", json!(["item"]));
    first.absorb(&mut third);
    assert_eq!(first.agreed("items", json!([])), json!([]));
}

#[test]
fn a_fork_takes_removals_from_its_parent_but_none_from_the_other_side_of_a_split() {
    let [mut parent, mut rival] = [["a", "b"], ["c", "d"]].map(|items| set(1, 0, &items));
    parent.compact(|_| true);
    rival.compact(|_| true);
    let (frozen, mut fork) = (parent.replicas[0].freeze().unwrap(), set(1, 1, &[]));
    let genesis =
        Genesis { forked_from: Some(frozen.parent), args: Default::default(), ..fork.replicas[0].genesis().clone() };
    fork.replicas[0] = frozen.fork(genesis, (vec![Lab::author(0)], false), Default::default(), &mut drop).unwrap();
    fork.absorb(&mut rival);
    assert_eq!(fork.ask(0, "items", json!([])), json!(["a", "b", "c", "d"]));

    let genesis = fork.replicas[0].genesis().clone();
    fork.replicas[0] = frozen.fork(genesis, (vec![Lab::author(0)], false), Default::default(), &mut drop).unwrap();
    parent.ok(0, "remove", json!(["a"]));
    parent.compact(|_| true);
    fork.absorb(&mut parent);
    assert_eq!(fork.ask(0, "items", json!([])), json!(["b"]));
}
