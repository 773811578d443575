//! `drp merge` of two documents.

use drp_tests::{Lab, Rng, standard};
use serde_json::json;

use super::model::Intent;
use super::{edit, read};
use crate::blueprints::support::{Drive, lab_of};

fn two(seed: u64) -> [Lab; 2] {
    [1, 2].map(|object| lab_of(standard("json"), json!([]), 2, 2 * seed + object))
}

#[test]
fn two_documents_merge_member_by_member() {
    let [mut ours, mut theirs] = two(0);
    edit(&mut ours, 0, &json!(["set", "/ours", [1]]));
    edit(&mut theirs, 0, &json!(["set", "/theirs", {"list": [2]}]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    edit(&mut ours, 0, &json!(["insert", "/theirs/list/0", 1]));
    edit(&mut theirs, 0, &json!(["insert", "/theirs/list/-", 3]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    ours.sync();
    assert_eq!(read(&mut ours, 1), json!({"ours": [1], "theirs": {"list": [1, 2, 3]}}));
}

#[test]
fn a_merge_keeps_conflicts_and_brings_nothing_back() {
    let [mut ours, mut theirs] = two(0);
    edit(&mut theirs, 0, &json!(["set", "/map", {"packed": 1, "both": 1}]));
    edit(&mut theirs, 0, &json!(["set", "/map/written", 1]));
    edit(&mut theirs, 0, &json!(["merge", "/shared", {"old": 1}]));
    edit(&mut ours, 0, &json!(["merge", "/shared", {"ours": 1}]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    assert_eq!(read(&mut ours, 0)["shared"], json!({"old": 1, "ours": 1}));

    for pointer in ["/map/packed", "/map/written", "/shared"] {
        edit(&mut ours, 0, &json!(["remove", pointer]));
    }
    edit(&mut ours, 0, &json!(["merge", "/shared", {"new": 1}]));
    edit(&mut theirs, 0, &json!(["set", "/map/both", 2]));
    edit(&mut ours, 0, &json!(["set", "/map/both", 3]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    assert_eq!(read(&mut ours, 0), json!({"map": {"both": 3}, "shared": {"new": 1}}));
    assert_eq!(ours.agreed("conflicts", json!(["/map/both"])), json!(["2", "3"]));
    assert_eq!(ours.absorb(&mut theirs).joined, 0);
}

#[test]
fn an_array_that_both_edit_keeps_every_intent() {
    for (seed, length) in (0..).zip([3, 70, 70, 4200]) {
        let (mut labs, mut rng) = (two(seed), Rng::new(seed));
        let mut intent = Intent::start(&mut labs[0], length);
        let [first, second] = &mut labs;
        second.absorb(first);
        for _ in 0..60 {
            let [ours, theirs] = labs.get_disjoint_mut(if rng.chance(50) { [0, 1] } else { [1, 0] }).unwrap();
            if rng.chance(15) {
                assert_eq!(ours.absorb(theirs).skipped, []);
            }
            intent.edit(ours, 0, &mut rng);
        }
        let [ours, theirs] = &mut labs;
        ours.absorb(theirs);
        theirs.absorb(ours);
        ours.sync();
        intent.check(ours, 1);
        assert_eq!(read(ours, 1), read(theirs, 0));
    }
}
