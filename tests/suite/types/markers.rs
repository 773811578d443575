//! Where `map` and `set` keep the markers of removed keys. `first-sdk` holds the two as they were first released.

use std::sync::Arc;

use drp_core::fuel;
use drp_core::program::Program;
use drp_tests::{load, standard};
use serde_json::{Value, json};

use super::twins::{Twins, upgrade};
use crate::blueprints::support::{Drive, lab, lab_of};

fn first_map() -> Arc<dyn Program> {
    load(include_bytes!("first-sdk/map.wasm"))
}

#[test]
fn a_map_reads_as_with_markers_in_place_through_races_merges_and_an_upgrade() {
    let write = |key: &str, value: Option<u8>| match value {
        Some(value) => ("set", json!([key, value.to_string()])),
        None => ("delete", json!([key])),
    };
    let twins =
        Twins { old: first_map(), new: standard("map"), create: json!(["delete-wins"]), write, query: "entries" };
    (0..40).for_each(|seed| twins.compare(seed));
}

#[test]
fn a_set_reads_as_with_markers_in_place_through_races_merges_and_an_upgrade() {
    let write = |item: &str, value: Option<u8>| (if value.is_some() { "add" } else { "remove" }, json!([item]));
    let old = load(include_bytes!("first-sdk/set.wasm"));
    let twins = Twins { old, new: standard("set"), create: json!(["remove-wins"]), write, query: "items" };
    (40..50).for_each(|seed| twins.compare(seed));
}

#[test]
fn a_write_in_flight_loses_to_a_removal_even_if_the_map_was_empty_at_the_upgrade() {
    let mut lab = lab_of(first_map(), json!(["delete-wins"]), 3, 0);
    lab.ok(1, "delete", json!(["raced"]));
    lab.ok(1, "delete", json!(["back"]));
    lab.ok(1, "set", json!(["back", "again"]));
    lab.ok(2, "set", json!(["raced", "late"]));
    upgrade(&mut lab, &(standard("map") as _));
    assert_eq!(lab.agreed("entries", json!([])), json!([["back", "again"]]));
    assert_eq!(lab.ask(0, "page", json!([null, 9])), json!([["back", "again"]]));
}

#[test]
fn a_write_replaces_a_marker_although_the_write_between_them_turns_void() {
    let mut lab = super::types(3, 0);
    let write = |value: Value| json!(["delete-wins", "k", value]);
    lab.ok(0, "deposit", json!([1]));
    lab.ok(1, "map-write", write(Value::Null));
    lab.sync();
    lab.ok(0, "spend", json!([1]));
    lab.batch(1, [("spend", json!([1])), ("map-write", write(json!("void")))]);
    lab.send(1, 2).unwrap();
    lab.ok(2, "map-write", write(json!("stands")));
    assert_eq!(lab.agreed("map-entries", json!(["delete-wins"])), json!([["k", "stands"]]));
    assert_eq!(lab.voids(0).len(), 1);
}

#[test]
fn a_listing_pays_nothing_for_markers() {
    const KEYS: u64 = 2000;
    for (name, policy, add, remove, list) in
        [("map", "delete-wins", "set", "delete", "entries"), ("set", "remove-wins", "add", "remove", "items")]
    {
        let mut lab = lab(name, json!([policy]), 1);
        let cost = |lab: &mut drp_tests::Lab| {
            assert_eq!(lab.ask(0, list, json!([])), json!([]));
            [lab.fuel(list, json!([])), lab.fuel("page", json!([null, 100]))]
        };
        let (empty, keys) = (cost(&mut lab), (0..KEYS).map(|key| key.to_string()));
        lab.batch(0, keys.clone().map(|key| (remove, json!([key]))));
        assert_eq!(cost(&mut lab), empty, "{name}");

        lab.batch(0, keys.clone().map(|key| (add, if name == "map" { json!([key, "v"]) } else { json!([key]) })));
        lab.batch(0, keys.map(|key| (remove, json!([key]))));
        // The host passes over a cleared cell in one step, and drops it once it is final.
        for (churned, empty) in cost(&mut lab).into_iter().zip(empty) {
            assert!(churned <= empty + KEYS * fuel::STEP, "{name}: {churned} against {empty}");
        }
        lab.snapshot(0).unwrap();
        assert_eq!(cost(&mut lab), empty, "{name}");
    }
}
