//! What is taken as a pointer and as JSON, and how it reads back.

use drp_tests::Rng;
use serde_json::{Value, json};

use super::{document, stored, text};
use crate::blueprints::support::Drive;

#[test]
fn bad_pointers_and_bad_json_are_refused() {
    let mut lab = document(json!({"list": [1], "n": 1}));
    for (pointer, cause) in [
        ("list", "starts with `/`"),
        ("/~", "write `~` as `~0`"),
        ("/a~2", "write `~` as `~0`"),
        ("/missing/a", "set its parent first"),
        ("/n/a", "set its parent first"),
        ("/list/2", "outside a length of 1"),
        ("/list/01", "is no index"),
        ("/list/+0", "is no index"),
        ("/list/4294967296", "is no index"),
        ("/list/-/a", "the last step"),
        (&"/a".repeat(65), "64 steps"),
        (&format!("/{}", "a".repeat(2049)), "2048 bytes"),
    ] {
        lab.fails(0, "set", json!([pointer, "1"]), cause);
        lab.fails(0, "insert", json!([pointer, "1"]), cause);
        lab.fails(0, "merge", json!([pointer, "1"]), cause);
        lab.fails(0, "remove", json!([pointer]), cause);
    }
    lab.fails(0, "remove", json!(["/missing"]), "there is nothing at");
    lab.fails(0, "remove", json!([""]), "the whole document");
    for text in ["", "{", "1 2", "NaN", "[1e999]", r#""\ud800""#, r#"{"\ud800": 1}"#, &"[".repeat(100_000)] {
        lab.fails(0, "set", json!(["/a", text]), "not valid JSON");
        lab.fails(0, "merge", json!(["/a", text]), "not valid JSON");
    }
    assert_eq!(lab.ask(0, "get", json!(["/list/7"])), json!(null));
    assert!(lab.query(0, "get", &[json!("list")]).is_err());
}

#[test]
fn a_document_works_up_to_its_limits_and_not_past_them() {
    let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
    let mut lab = document(json!({}));
    lab.ok(0, "set", json!(["/a", nested(63)]));
    assert_eq!(lab.agreed("get", json!(["/a"])), nested(63));
    lab.fails(0, "set", json!(["/a", nested(64)]), "nested 64 deep");
    lab.fails(0, "set", json!(["/a", nested(100_000)]), "nested 64 deep");

    // One level at a time, each container has a name of its own, which makes the longest paths.
    let mut pointer = format!("/{}", "k".repeat(1980));
    lab.ok(0, "set", json!([pointer, "[]"]));
    for _ in 0..62 {
        pointer.push_str("/0");
        lab.ok(0, "insert", json!([pointer, "[]"]));
    }
    lab.fails(0, "insert", json!([pointer.clone() + "/0", "[]"]), "nested 64 deep");
    lab.ok(0, "insert", json!([pointer + "/0", "123456789012345678901234567890.10"]));
    assert!(lab.agreed("get", json!([""])).as_str().unwrap().contains("[123456789012345678901234567890.10]"));

    let large = json!((0..2000).map(|n| json!({"id": n, "name": "item"})).collect::<Vec<_>>()).to_string();
    lab.ok(0, "set", json!(["/a", large]));
    assert!(lab.agreed("get", json!(["/a"])) == large);
}

#[test]
fn names_and_scalars_work_up_to_their_limits_and_not_past_them() {
    let named = |length: usize| json!({"b": {"\n".repeat(length): 1}}).to_string();
    let string = |length: usize| format!("[\"{}\"]", "s".repeat(length - 2));
    for function in ["set", "merge"] {
        let mut lab = document(json!({}));
        lab.fails(0, function, json!(["/a", named(2047)]), "may have 2048 bytes");
        lab.fails(0, function, json!(["/s", string(1_000_001)]), "may have 1000000 bytes");
        for (pointer, value) in [("/a", named(2046)), ("/s", string(1_000_000))] {
            lab.ok(0, function, json!([pointer, value]));
            assert!(text(&mut lab, 0, pointer) == value);
        }
    }
}

#[test]
fn an_edit_at_the_greatest_depth_reads_back() {
    for (open, step, close) in [("[0,", "/1", "]"), (r#"{"a":0,"b":"#, "/b", "}")] {
        // Long names and strings make every level a part of its own.
        for padding in [String::new(), "p".repeat(600)] {
            let open = open.replace('0', &format!("[\"{padding}\"]"));
            let nested = |leaf: &str| open.repeat(63) + leaf + &close.repeat(63);
            let mut lab = document(json!({}));
            lab.ok(0, "set", json!(["", nested("1")]));
            assert_eq!(text(&mut lab, 0, ""), nested("1"));
            lab.ok(0, "set", json!([step.repeat(63), "[2]"]));
            assert_eq!(text(&mut lab, 0, ""), nested("[2]"));
            lab.ok(0, "remove", json!([step]));
            assert!(stored(&lab, 0).0 < 1000, "{:?}", stored(&lab, 0));
        }
    }
    let (mut lab, nested) = (document(json!({})), r#"{"a":"#.repeat(64) + "1" + &"}".repeat(64));
    lab.ok(0, "merge", json!(["", nested]));
    assert_eq!(text(&mut lab, 0, ""), nested);
}

#[test]
fn members_are_sorted_and_named_once_and_scalars_stay_as_written() {
    let mut lab = document(json!({}));
    let written = r##" { "b" : [ 1.0 , -0 , 1E+2, 1e-999, "\u0041\/" ] , "\u0061" : 1, "a\u0000": {}, "a" : 2,
        "\"": [ ], "#": null, "prefix--b": 1, "prefix--": 2, "prefix--a": 3, "prefix--b": 4, "\ud83d\ude00": 5 } "##;
    let expected = r##"{"\"":[],"#":null,"a":2,"a\u0000":{},"b":[1.0,-0,1E+2,1e-999,"\u0041\/"],"##.to_owned()
        + r#""prefix--":2,"prefix--a":3,"prefix--b":4,"😀":5}"#;
    for function in ["set", "merge"] {
        lab.ok(0, function, json!([format!("/{function}"), written]));
        assert_eq!(text(&mut lab, 0, &format!("/{function}")), expected);
        assert_eq!(text(&mut lab, 0, &format!("/{function}/\"")), "[]");
    }
}

#[test]
fn mangled_text_is_taken_exactly_when_it_is_json() {
    let valid = r#"{"b": [0, -1.5e+30, true, null], "a\n": {"\u00e9": "x\ud83d\ude00\\", "": false}, "c": [[], {}]}"#;
    let (mut lab, mut rng, mut taken) = (document(json!({})), Rng::new(0), 0);
    for _ in 0..4000 {
        let mut mangled = valid.to_owned();
        for _ in 0..=rng.below(2) {
            let (at, symbols) = (rng.below(mangled.len()), "{}[]\",:\\ \t\u{1}\0-+.019eEud");
            let symbol = rng.below(symbols.len());
            mangled.replace_range(at..at + rng.below(2), &symbols[symbol..symbol + rng.below(2)]);
        }
        match serde_json::from_str::<Value>(&mangled) {
            Ok(mut value) => {
                lab.ok(0, "set", json!(["", mangled]));
                value.sort_all_objects();
                assert_eq!(super::read(&mut lab, 0).to_string(), value.to_string(), "{mangled}");
                taken += 1;
            }
            Err(_) => drop(lab.fails(0, "set", json!(["", mangled]), "not valid JSON")),
        }
    }
    assert!((500..3500).contains(&taken), "{taken} were valid");
}

#[test]
fn a_string_is_whole_in_one_cell_until_it_is_removed() {
    let names: Vec<_> = (0..200_u32).map(|n| blake3::hash(&n.to_le_bytes()).to_string()).collect();
    let mut lab = document(json!({"list": names[..100], "long": names[100..].join(" ")}));
    let cells: Vec<_> = drp_tests::cells(&lab.replicas[0]).into_iter().map(|(_, contents)| contents).collect();
    let holds = |name: &str| {
        let has_name = |value: &[u8]| value.windows(64).any(|window| window == name.as_bytes());
        cells.iter().any(|cell| matches!(cell, drp_core::Contents::Value(value) if has_name(value)))
    };
    assert!(names.iter().all(|name| holds(name)));
    lab.ok(0, "remove", json!(["/list"]));
    lab.ok(0, "set", json!(["/long", "1"]));
    assert!(stored(&lab, 0).0 < 200, "{:?}", stored(&lab, 0));
}
