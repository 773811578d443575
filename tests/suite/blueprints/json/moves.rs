//! Values that move.

use std::collections::BTreeSet;

use drp_tests::sim::seeds;
use drp_tests::{Lab, Rng, standard};
use serde_json::{Value, json};

use super::model::pointers;
use super::{call, document, edit, race, read, stored};
use crate::blueprints::support::{Drive, lab_of, members, void_unseen};

/// The results of a move and a concurrent edit, when that comes after the move as well as before it.
fn race_a_move(start: &Value, moves: &[Value], other: &Value) -> [Value; 2] {
    [false, true].map(|is_final| {
        let mut lab = document(start.clone());
        moves.iter().for_each(|change| edit(&mut lab, 0, change));
        edit(&mut lab, 1, other);
        if is_final {
            lab.compact(|_| false);
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0]);
        read(&mut lab, 0)
    })
}

#[test]
fn edits_follow_a_value_wherever_it_moves() {
    let start = json!({"a": [{"n": [1], "s": "ab"}, 7], "b": []});
    let (across, item) = (json!(["move", "/a/0", "/b/0"]), json!({"n": [1], "s": "ab"}));
    let cases = [
        (json!(["set", "/a/0/m", 2]), json!({"a": [7], "b": [{"m": 2, "n": [1], "s": "ab"}]})),
        (json!(["insert", "/a/0/n/0", 0]), json!({"a": [7], "b": [{"n": [0, 1], "s": "ab"}]})),
        (json!(["splice", "/a/0/s", 1, 0, "-"]), json!({"a": [7], "b": [{"n": [1], "s": "a-b"}]})),
        (json!(["set", "/a/0", 5]), json!({"a": [7], "b": [5]})),
        (json!(["remove", "/a/0"]), json!({"a": [7], "b": []})),
        (json!(["insert", "/a/0", 5]), json!({"a": [5, 7], "b": [item]})),
        (json!(["move", "/a/1", "/a/0/n/-"]), json!({"a": [], "b": [{"n": [1, 7], "s": "ab"}]})),
        (json!(["move", "/a/0/n", "/n"]), json!({"a": [7], "b": [{"s": "ab"}], "n": [1]})),
    ];
    for (other, expected) in cases {
        assert_eq!(race_a_move(&start, std::slice::from_ref(&across), &other), [expected.clone(), expected], "{other}");
    }
    let expected = json!({"b": [{"n": [0, 1], "s": "ab"}]});
    let results = race_a_move(&start, &[across, json!(["remove", "/a"])], &json!(["insert", "/a/0/n/0", 0]));
    assert_eq!(results, [expected.clone(), expected]);
}

#[test]
fn concurrent_moves_leave_one_copy_and_no_cycle() {
    let results = race(&json!([1, 2, 3]), [json!(["move", "/0", "/2"]), json!(["move", "/0", "/1"])]);
    assert_eq!(results, [json!([2, 1, 3]), json!([2, 3, 1])]);
    let results = race(&json!({"a": {}, "b": {}}), [json!(["move", "/a", "/b/a"]), json!(["move", "/b", "/a/b"])]);
    assert_eq!(results, [json!({"b": {"a": {}}}), json!({"a": {"b": {}}})]);
    let results = race(&json!({"a": 1, "b": {}}), [json!(["move", "/a", "/b/a"]), json!(["remove", "/b"])]);
    assert_eq!(results, [json!({"a": 1}), json!({"a": 1})]);
}

#[test]
fn its_authors_later_edits_reach_a_value_whose_move_gave_way() {
    let start = json!({"a": [1], "b": [2], "c": [[3]]});
    let later = [json!(["insert", "/a/0/0", 4]), json!(["insert", "/a/1", 5]), json!(["remove", "/a/0/1"])];
    for (first, from, expected) in [
        (json!(["move", "/a", "/b/-"]), "/b", json!({"b": [4, [5, 1]], "c": [[3]]})),
        (json!(["remove", "/c"]), "/c/0", json!({"a": [5, 1], "b": [2]})),
        (json!(["remove", "/a"]), "/b", json!({"b": [4], "c": [[3]]})),
    ] {
        let mut lab = document(start.clone());
        edit(&mut lab, 0, &first);
        edit(&mut lab, 1, &json!(["move", from, "/a/0"]));
        later.iter().for_each(|change| edit(&mut lab, 1, change));
        lab.sync();
        assert_eq!((read(&mut lab, 0), lab.voids(0)), (expected, Vec::new()), "{first}");
    }
}

#[test]
fn a_batch_with_a_base_edits_the_element_that_it_has_inserted() {
    let mut lab = document(json!([]));
    let base = lab.replicas[0].version();
    edit(&mut lab, 0, &json!(["insert", "/0", 1]));
    let batch = [
        json!(["insert", "/0", {"s": "a"}]),
        json!(["set", "/0/list", [1]]),
        json!(["splice", "/0/s", 1, 0, "b"]),
        json!(["move", "/0/s", "/0/list/0"]),
        json!(["splice", "/0/list/0", 2, 0, "c"]),
    ];
    lab.based(0, base, &Vec::from_iter(batch.iter().map(call))).unwrap();
    let found = read(&mut lab, 0);
    assert!(found.as_array().unwrap().contains(&json!({"list": ["abc", 1]})), "{found}");
}

#[test]
fn a_move_that_makes_no_sense_is_refused() {
    let deep = format!("{}1{}", "[".repeat(63), "]".repeat(63));
    let mut lab = document(json!({"a": {"b": [1]}, "deep": serde_json::from_str::<Value>(&deep).unwrap()}));
    for (from, to, cause) in [
        ("/a", "/a/b/0", "cannot move into itself"),
        ("", "/a/c", "whole document"),
        ("/a", "", "whole document"),
        ("/c", "/d", "there is nothing at"),
        ("/a/b/1", "/d", "outside a length of 1"),
        ("/a/b/0", "/a/b/1", "outside a length of 1"),
        ("/a", "/c/d", "set its parent first"),
        ("/deep", "/a/deep", "nested 64 deep"),
    ] {
        lab.fails(0, "move", json!([from, to]), cause);
    }
}

#[test]
fn a_large_value_outlives_the_container_that_it_left_and_goes_with_the_one_that_it_entered() {
    let large = json!({"numbers": Vec::from_iter(0..5000), "text": "long ".repeat(500)});
    let mut lab = document(json!({"old": {"large": large, "other": Vec::from_iter(0..500)}, "new": []}));
    edit(&mut lab, 0, &json!(["move", "/old/large", "/new/0"]));
    edit(&mut lab, 0, &json!(["remove", "/old"]));
    assert_eq!(read(&mut lab, 0), json!({"new": [large]}));
    edit(&mut lab, 0, &json!(["remove", "/new"]));
    assert_eq!(stored(&lab, 0).1, 3, "only the document and the two removals are left");
}

/// The pointer of each item in a tree of `{"id", "kids"}`, by id.
fn items(tree: &Value) -> Vec<(u64, String)> {
    let mut all = Vec::new();
    pointers(tree, String::new(), &mut all);
    all.into_iter().filter_map(|pointer| Some((tree.pointer(&pointer)?["id"].as_u64()?, pointer))).collect()
}

#[test]
fn moves_never_lose_or_copy_an_item_and_edits_reach_theirs() {
    let mut voids = 0;
    seeds(40, |seed| {
        let (mut lab, mut rng, has_voids) = (members(standard("json"), seed), Rng::new(seed), seed % 2 == 1);
        let item = |id: u64| json!({"id": id, "kids": []});
        edit(&mut lab, 0, &json!(["set", "", {"kids": Vec::from_iter((0..6).map(item))}]));
        lab.sync();
        let (mut count, mut marks) = (6, Vec::new());
        let view = |lab: &mut Lab, replica: usize| (lab.replicas[replica].version(), read(lab, replica));
        let mut views = [0, 1, 2].map(|replica| view(&mut lab, replica));
        for step in 0..90 {
            let replica = lab.stir(&mut rng, (25, 5));
            if has_voids && replica == 2 && rng.chance(25) {
                voids += void_unseen(&mut lab, replica);
            }
            if rng.chance(70) || views[replica].0.epoch != lab.replicas[replica].version().epoch {
                views[replica] = view(&mut lab, replica);
            }
            let (base, tree) = &views[replica];
            let all = items(tree);
            assert_eq!(BTreeSet::from_iter(all.iter().map(|(id, _)| id)).len(), all.len());
            let (id, from) = rng.pick(&all).unwrap();
            let parents =
                all.iter().map(|(_, it)| &**it).filter(|it| !format!("{it}/").starts_with(&format!("{from}/")));
            let list = format!("{}/kids", rng.pick(&Vec::from_iter(parents.chain([""]))).unwrap());
            let room = tree.pointer(&list).unwrap().as_array().unwrap().len() + 1;
            // The one whose writes may become void only moves.
            let change = match if has_voids && replica == 2 { 9 } else { rng.below(10) } {
                0 => {
                    count += 1;
                    // What is written through a void move goes with it.
                    let to = if has_voids { "/kids/0".into() } else { format!("{list}/{}", rng.below(room)) };
                    json!(["insert", to, item(count - 1)])
                }
                1..4 if !has_voids => {
                    marks.push((*id, step.to_string()));
                    json!(["set", format!("{from}/{step}"), true])
                }
                _ => {
                    let is_sibling = from.rsplit_once('/').unwrap().0 == list;
                    json!(["move", from, format!("{list}/{}", rng.below(room - usize::from(is_sibling)))])
                }
            };
            let written = lab.based(replica, *base, &[call(&change)]);
            assert!(written.is_ok() || (has_voids && change[0] == "move"), "{change}: {written:?}");
        }
        lab.sync();
        assert!(has_voids || lab.voids(0).is_empty());
        let tree = read(&mut lab, 2);
        let mut all = items(&tree);
        all.sort();
        assert!(all.iter().map(|(id, _)| *id).eq(0..count), "{tree}");
        assert!(marks.iter().all(|(id, name)| tree.pointer(&all[*id as usize].1).unwrap()[name] == true));
        edit(&mut lab, 0, &json!(["set", "", 1]));
        assert_eq!(stored(&lab, 0).1, 1);
    });
    assert!(voids > 0);
}

#[test]
fn of_two_documents_that_both_moved_a_value_a_merge_keeps_our_place() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("json"), json!([]), 1, seed));
    edit(&mut ours, 0, &json!(["set", "/a", {"n": 1}]));
    theirs.absorb(&mut ours);
    edit(&mut ours, 0, &json!(["move", "/a", "/ours"]));
    edit(&mut theirs, 0, &json!(["move", "/a", "/theirs"]));
    assert_eq!(ours.absorb(&mut theirs).skipped.len(), 1);
    edit(&mut ours, 0, &json!(["set", "/ours/m", 2]));
    assert_eq!(read(&mut ours, 0), json!({"ours": {"m": 2, "n": 1}, "theirs": null}));
}
