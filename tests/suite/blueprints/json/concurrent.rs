//! The documented results of concurrent edits.

use serde_json::{Value, json};

use super::{document, edit, race};
use crate::blueprints::support::Drive;

#[test]
fn concurrent_edits_have_the_documented_result_in_either_order() {
    let start = json!({"list": [{"n": 1}, {"n": 2}], "map": {"a": 1}});
    let list = |list: Value| json!({"list": list, "map": {"a": 1}});
    let map = |map: Value| json!({"list": start["list"], "map": map});
    let cases = [
        (json!(["insert", "/list/0", 0]), json!(["set", "/list/1/n", 9]), list(json!([0, {"n": 1}, {"n": 9}]))),
        (json!(["insert", "/list/0", 0]), json!(["remove", "/list/0"]), list(json!([0, {"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/1", 9]), list(json!([9]))),
        (json!(["remove", "/list/0"]), json!(["insert", "/list/2", 9]), list(json!([{"n": 2}, 9]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/0/n", 9]), list(json!([{"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/0", 9]), list(json!([{"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["remove", "/list/0"]), list(json!([{"n": 2}]))),
        (json!(["set", "/map/b", 2]), json!(["set", "/map/c", 3]), map(json!({"a": 1, "b": 2, "c": 3}))),
        (json!(["remove", "/map/a"]), json!(["remove", "/map/a"]), map(json!({}))),
        (json!(["remove", "/map/a"]), json!(["set", "/map/a", 2]), map(json!({"a": 2}))),
        (json!(["set", "/map", [1]]), json!(["set", "/map/b", 2]), map(json!([1]))),
        (json!(["set", "/map", {}]), json!(["set", "/map/b", 2]), map(json!({}))),
        (json!(["remove", "/list"]), json!(["insert", "/list/-", 3]), json!({"map": {"a": 1}})),
    ];
    for (first, second, expected) in cases {
        let case = format!("{first} with {second}");
        assert_eq!(race(&start, [first, second]), [expected.clone(), expected], "{case}");
    }
}

#[test]
fn of_concurrent_types_the_later_shows_whole_and_the_other_is_a_conflict() {
    let edits = [json!(["set", "/x", {"0": "member"}]), json!(["set", "/x", ["element"]])];
    assert_eq!(race(&json!({"x": 1}), edits.clone()), [json!({"x": ["element"]}), json!({"x": {"0": "member"}})]);

    let mut lab = document(json!({}));
    (0..2).for_each(|replica| edit(&mut lab, replica, &edits[replica]));
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!([r#"{"0":"member"}"#, r#"["element"]"#]));
    edit(&mut lab, 0, &json!(["set", "/x", null]));
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!(["null"]));
    assert_eq!(drp_tests::cells(&lab.replicas[1]).len(), 2, "the replaced containers left cells behind");
}

#[test]
fn runs_that_are_inserted_at_one_place_do_not_interleave() {
    for (place, backwards) in [0, 1, 2].into_iter().flat_map(|place| [(place, false), (place, true)]) {
        let mut lab = document(json!([7, 7]));
        for step in 0..6 {
            let index = if backwards { place } else { place + step / 2 };
            edit(&mut lab, step % 2, &json!(["insert", format!("/{index}"), step % 2]));
        }
        let digits = lab.agreed("get", json!([""])).as_str().unwrap().replace(['[', ',', ']'], "");
        assert!(matches!(&digits[place..place + 6], "000111" | "111000"), "{digits} at {place}");
    }
}
