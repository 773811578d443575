//! Strings that merge.

use serde_json::json;

use super::{document, edit, race, read};
use crate::blueprints::support::Drive;

#[test]
fn concurrent_splices_of_a_string_both_apply_even_its_first() {
    for text in ["héllo \"🌍\"".into(), "hello".to_owned() + &" and more".repeat(200)] {
        let edits = [json!(["splice", "/a/0", 0, 1, "J"]), json!(["splice", "/a/0", 5, 0, "\n"])];
        let chars = Vec::from_iter(text.chars());
        let expected =
            json!({"a": [format!("J{}\n{}", String::from_iter(&chars[1..5]), String::from_iter(&chars[5..]))]});
        assert_eq!(race(&json!({"a": [text]}), edits), [expected.clone(), expected]);
    }
    let edits = [json!(["splice", "/s", 0, 0, "x"]), json!(["set", "/s", "new"])];
    assert_eq!(race(&json!({"s": "old"}), edits), [json!({"s": "new"}), json!({"s": "new"})]);
}

#[test]
fn a_cursor_from_before_the_first_splice_survives_that_and_a_move() {
    let mut lab = document(json!({"s": "hello", "other": "hello", "list": []}));
    let cursor = lab.ask(1, "cursor", json!(["/s", 3]));
    assert_eq!(lab.ask(0, "position", json!(["/s", cursor])), 3);
    edit(&mut lab, 0, &json!(["splice", "/s", 0, 0, "oh "]));
    edit(&mut lab, 1, &json!(["move", "/s", "/list/0"]));
    assert_eq!(lab.agreed("position", json!(["/list/0", cursor])), 6);
    assert_eq!(lab.agreed("text", json!(["/list/0"])), "oh hello");
    assert_eq!(lab.agreed("text", json!(["/other"])), "hello");
    let error = lab.query(0, "position", &[json!("/other"), cursor]).unwrap_err();
    assert!(error.to_string().contains("not a cursor"), "{error}");
}

#[test]
fn a_splice_of_anything_else_is_refused() {
    let start = json!({"n": 1, "list": [], "s": "ab"});
    let mut lab = document(start.clone());
    for (pointer, at, cause) in [
        ("/n", 0, "no string"),
        ("/list", 0, "no string"),
        ("/none", 0, "nothing at"),
        ("/s", 3, "outside a length of 2"),
    ] {
        lab.fails(0, "splice", json!([pointer, at, 0, "x"]), cause);
    }
    assert!(lab.query(0, "text", &[json!("/n")]).unwrap_err().to_string().contains("no string"));
    assert_eq!(read(&mut lab, 0), start);
}
