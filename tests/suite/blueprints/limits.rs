//! Bad arguments to the small blueprints.

use drp_core::Format;
use drp_tests::{Lab, LabOptions, standard};
use serde_json::json;

use super::support::{Drive, lab};

#[test]
fn a_splice_outside_the_text_is_refused() {
    let mut lab = lab("text", json!([]), 1);
    lab.fails(0, "splice", json!([1, 0, "x"]), "the range 1..1 is outside a length of 0");
    lab.ok(0, "splice", json!([0, 0, "a👩‍🔬"]));
    assert_eq!(lab.ask(0, "length", json!([])), 4);
    for (at, delete) in [(5, 0), (4, 1), (0, 5), (u32::MAX, u32::MAX), (1, u32::MAX)] {
        lab.fails(0, "splice", json!([at, delete, "x"]), "outside a length of 4");
    }
    lab.ok(0, "splice", json!([4, 0, ""]));
}

#[test]
fn a_long_paste_runs_out_of_fuel_only_in_format_1() {
    let text = |format| {
        Lab::new(standard(drp_tests::text_in(format)), &[], &LabOptions { format, ..LabOptions::default() }).unwrap()
    };
    text(Format::One).fails(0, "splice", json!([0, 0, "x".repeat(2 << 20)]), "fuel");
    text(Format::Two).ok(0, "splice", json!([0, 0, "x".repeat(4_190_000)]));
}

#[test]
fn overflow_is_refused_alone_and_void_in_a_race() {
    for (name, args) in [("counter", json!([])), ("add-mul", json!([0]))] {
        for extreme in [i64::MAX, i64::MIN] {
            let mut lab = lab(name, args.clone(), 2);
            lab.ok(0, "add", json!([extreme]));
            lab.fails(0, "add", json!([extreme.signum()]), "overflow");
            lab.ok(1, "add", json!([extreme.signum()]));
            assert_eq!(lab.agreed("value", json!([])), extreme.to_string());
            assert_eq!(lab.voids(0).len(), 1);
            assert_eq!(lab.voids(0), lab.voids(1));
        }
    }
    lab("add-mul", json!([i64::MIN]), 1).fails(0, "mul", json!([-1]), "overflow");
}

#[test]
fn sets_and_maps_take_any_string_up_to_their_limits() {
    let mut items = ["", "\0", "/", "a\0b", "a", "e\u{301}", "é", "\u{10ffff}", &"k".repeat(8000)].map(String::from);
    let (mut set, mut map) = (lab("set", json!(["remove-wins"]), 2), lab("map", json!(["delete-wins"]), 2));
    for item in &items {
        set.ok(0, "add", json!([item]));
        map.ok(0, "set", json!([item, item]));
    }
    items.sort();
    assert_eq!(set.agreed("items", json!([])), json!(items));
    assert_eq!(map.agreed("entries", json!([])), json!(items.map(|item| [item.clone(), item])));

    let long = "k".repeat(8001);
    set.fails(0, "add", json!([long]), "over the limit of 8000");
    assert_eq!(set.ask(0, "contains", json!([long])), false);
    map.fails(0, "delete", json!([long]), "over the limit of 8000");
    map.ok(0, "set", json!(["k", "v".repeat(1_000_000)]));
    map.fails(0, "set", json!(["k", "v".repeat(1_000_001)]), "over the limit of 1000000");
}
