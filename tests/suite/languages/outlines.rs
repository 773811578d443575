//! Trees, undo, cursors and answers, through the outliner.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::sync::{Arc, Mutex, OnceLock};

use drp_core::Format;
use drp_core::program::{Failure, Program};
use drp_tests::{Lab, LabOptions, Rng, guest, load};
use serde_json::{Value, json};

use super::histories::Anonymous;
use super::{call, column, failure, in_each, refusal, try_call};

in_each!("outline" in [rust, ts, python, c]:
    items_are_added_moved_and_removed,
    a_refusal_says_why,
    concurrent_moves_leave_one_copy,
    concurrent_moves_close_no_cycle,
    an_edit_follows_a_moved_item,
    an_addition_gives_way_to_a_concurrent_call,
    each_write_is_undone_and_redone,
    undo_leaves_the_other_authors_text,
    undo_passes_over_what_is_gone,
    a_cursor_follows_edits,
    a_forged_cursor_is_refused,
    a_bookmark_is_found_by_its_id,
    the_first_format_is_refused,
);

/// Not through `load_guest`, since the oracle lacks `editing`.
fn program(name: &str) -> Arc<dyn Program> {
    type Slot = Arc<OnceLock<Arc<dyn Program>>>;
    static LOADED: Mutex<BTreeMap<String, Slot>> = Mutex::new(BTreeMap::new());
    let slot = LOADED.lock().unwrap().entry(name.into()).or_default().clone();
    slot.get_or_init(|| load(&fs::read(guest(name)).unwrap())).clone()
}

/// Two replicas that both hold `a`, `b` and `c` at the top. Replica 0 wrote them.
fn shared(guest: &str) -> Lab {
    let mut lab = Lab::new(program(guest), &[], &LabOptions::default()).unwrap();
    for (item, text) in [("a", "one"), ("b", "two"), ("c", "café 🙂")] {
        assert_eq!(call(&mut lab, 0, "add", json!([item, null, null, text])), true);
    }
    lab.exchange().unwrap();
    lab
}

fn try_ask(lab: &mut Lab, replica: usize, query: &str, args: Value) -> Result<Value, Failure> {
    lab.query(replica, query, args.as_array().unwrap()).map_err(failure)
}

#[track_caller]
fn ask(lab: &mut Lab, query: &str, args: Value) -> Value {
    try_ask(lab, 0, query, args).unwrap()
}

/// The items under `parent`, as in `a=one [b=two], c=three`.
fn draw(lab: &mut Lab, replica: usize, parent: &Value) -> String {
    let lines = try_ask(lab, replica, "lines", json!([parent, 0, u32::MAX])).unwrap();
    let line = |line: &Value| {
        let own = format!("{}={}", line["id"].as_str().unwrap(), line["text"].as_str().unwrap());
        if line["children"] == 0 { own } else { format!("{own} [{}]", draw(lab, replica, &line["id"])) }
    };
    lines.as_array().unwrap().iter().map(line).collect::<Vec<_>>().join(", ")
}

/// Heals all partitions and draws the outline, on which all replicas must agree.
#[track_caller]
fn outline(lab: &mut Lab) -> String {
    lab.exchange().unwrap();
    assert!(lab.agrees().unwrap());
    draw(lab, 0, &Value::Null)
}

fn items_are_added_moved_and_removed(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "add", json!(["d", "a", null, ""]));
    call(lab, 0, "add", json!(["é", "a", 0, "first"]));
    assert_eq!(call(lab, 0, "move", json!(["a", null, 1])), true);
    assert_eq!(outline(lab), "b=two, a=one [é=first, d=], c=café 🙂");
    assert_eq!(ask(lab, "lines", json!([null, 1, 1])), json!([{"id": "a", "text": "one", "children": 2}]));
    assert_eq!(column(&ask(lab, "lines", json!(["a", 1, 5])), "id"), json!(["d"]));
    assert_eq!(ask(lab, "place", json!(["c"])), json!({"parent": null, "index": 2}));
    assert_eq!(ask(lab, "place", json!(["d"])), json!({"parent": "a", "index": 1}));
    assert_eq!(ask(lab, "text", json!(["c"])), "café 🙂");
    assert_eq!(ask(lab, "text", json!(["d"])), "");

    assert_eq!(call(lab, 1, "remove", json!(["a"])), true);
    assert_eq!(call(lab, 1, "remove", json!(["d"])), false);
    call(lab, 1, "add", json!(["é", null, null, "again"]));
    assert_eq!(outline(lab), "b=two, c=café 🙂, é=again");
    assert_eq!(ask(lab, "place", json!(["d"])), Value::Null);
}

fn a_refusal_says_why(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "move", json!(["b", "a", null]));
    let cases = [
        ("add", json!(["a", null, null, ""]), "the tree has an item with that id already"),
        ("add", json!(["", null, null, ""]), "an item's id has 1 to 256 bytes"),
        ("add", json!(["x".repeat(257), null, null, ""]), "an item's id has 1 to 256 bytes"),
        ("add", json!(["d", "x", null, ""]), "the tree has no item with the parent's id"),
        ("add", json!(["d", "a", 2, ""]), "index 2 is past the parent's last child"),
        ("add", json!(["d", null, u32::MAX, ""]), "index 4294967295 is past the parent's last child"),
        ("move", json!(["x", null, null]), "the tree has no item with that id"),
        ("move", json!(["a", "a", null]), "an item cannot move into itself"),
        ("move", json!(["a", "b", null]), "an item cannot move into itself"),
        ("move", json!(["a", null, 2]), "index 2 is past the parent's last child"),
        ("splice", json!(["x", 0, 0, "!"]), "there is no such item"),
        ("splice", json!(["c", 5, 2, "!"]), "the range 5..7 is outside a length of 6"),
    ];
    for (function, args, reason) in cases {
        assert_eq!(refusal(try_call(lab, 0, function, args)), reason);
    }
    assert_eq!(refusal(try_ask(lab, 0, "text", json!(["x"]))), "there is no such item");
    assert_eq!(refusal(try_ask(lab, 0, "cursor", json!(["a", 4]))), "position 4 is outside a length of 3");
    assert_eq!(outline(lab), "a=one [b=two], c=café 🙂");
    call(lab, 0, "undo", json!([]));
    assert_eq!(outline(lab), "a=one, b=two, c=café 🙂");
}

fn concurrent_moves_leave_one_copy(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "move", json!(["c", "a", null]));
    call(lab, 1, "move", json!(["c", "b", null]));
    assert_eq!(outline(lab), "a=one, b=two [c=café 🙂]");
}

fn concurrent_moves_close_no_cycle(guest: &str) {
    let lab = &mut shared(guest);
    assert_eq!(call(lab, 0, "move", json!(["a", "b", null])), true);
    assert_eq!(call(lab, 1, "move", json!(["b", "a", null])), true);
    assert_eq!(outline(lab), "b=two [a=one], c=café 🙂");
}

fn an_edit_follows_a_moved_item(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "move", json!(["c", "a", null]));
    call(lab, 0, "splice", json!(["c", 0, 0, "le "]));
    call(lab, 1, "splice", json!(["c", 5, 1, "noir"]));
    call(lab, 1, "add", json!(["d", "c", null, "milk"]));
    assert_eq!(outline(lab), "a=one [c=le café noir [d=milk]], b=two");
}

fn an_addition_gives_way_to_a_concurrent_call(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "add", json!(["d", "a", null, "ours"]));
    call(lab, 0, "remove", json!(["c"]));
    call(lab, 1, "add", json!(["d", "b", null, "theirs"]));
    call(lab, 1, "add", json!(["e", "c", null, "orphan"]));
    assert_eq!(outline(lab), "a=one [d=ours], b=two");
    assert!(lab.replicas[0].log(u64::MAX).all(|entry| entry.outcome.failure.is_none()));
}

fn each_write_is_undone_and_redone(guest: &str) {
    let lab = &mut shared(guest);
    assert_eq!(call(lab, 1, "undo", json!([])), false);
    call(lab, 1, "add", json!(["d", "a", null, "new"]));
    call(lab, 1, "splice", json!(["d", 0, 1, "f"]));
    call(lab, 1, "move", json!(["b", "d", null]));
    call(lab, 1, "splice", json!(["d", 0, 2, "🙂"]));
    let stages = [
        "a=one, b=two, c=café 🙂, bin= [d=new]",
        "a=one [d=new], b=two, c=café 🙂",
        "a=one [d=few], b=two, c=café 🙂",
        "a=one [d=few [b=two]], c=café 🙂",
        "a=one [d=🙂w [b=two]], c=café 🙂",
    ];
    assert_eq!(outline(lab), stages[4]);
    for stage in stages[..4].iter().rev() {
        assert_eq!(call(lab, 1, "undo", json!([])), true);
        assert_eq!(outline(lab), *stage);
    }
    assert_eq!(call(lab, 1, "undo", json!([])), false);
    for stage in &stages[1..] {
        assert_eq!(call(lab, 1, "redo", json!([])), true);
        assert_eq!(outline(lab), format!("{stage}, bin="));
    }
    assert_eq!(call(lab, 1, "redo", json!([])), false);

    call(lab, 1, "undo", json!([]));
    call(lab, 1, "splice", json!(["d", 3, 0, "er"]));
    assert_eq!(call(lab, 1, "redo", json!([])), false);
    assert_eq!(outline(lab), "a=one [d=fewer [b=two]], c=café 🙂, bin=");
}

fn undo_leaves_the_other_authors_text(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 0, "splice", json!(["a", 3, 0, " more"]));
    lab.exchange().unwrap();
    call(lab, 1, "splice", json!(["a", 6, 0, "-seen-"]));
    lab.exchange().unwrap();
    call(lab, 0, "undo", json!([]));
    call(lab, 1, "splice", json!(["a", 14, 0, "unseen"]));
    assert_eq!(outline(lab), "a=one-seen-unseen, b=two, c=café 🙂");
    call(lab, 0, "redo", json!([]));
    assert_eq!(outline(lab), "a=one mo-seen-reunseen, b=two, c=café 🙂");
}

fn undo_passes_over_what_is_gone(guest: &str) {
    let lab = &mut shared(guest);
    call(lab, 1, "move", json!(["c", "a", null]));
    call(lab, 1, "splice", json!(["b", 0, 3, "2"]));
    call(lab, 0, "remove", json!(["b"]));
    lab.exchange().unwrap();
    assert_eq!(call(lab, 1, "undo", json!([])), true);
    assert_eq!(outline(lab), "a=one [c=café 🙂]");
    // Its old index is now past the end.
    call(lab, 1, "undo", json!([]));
    assert_eq!(outline(lab), "a=one, c=café 🙂");
}

fn a_cursor_follows_edits(guest: &str) {
    let lab = &mut shared(guest);
    let cursors = [0, 3, 5, 6].map(|at| ask(lab, "cursor", json!(["c", at])));
    call(lab, 0, "splice", json!(["c", 0, 0, "le "]));
    call(lab, 0, "move", json!(["c", "a", null]));
    call(lab, 1, "splice", json!(["c", 2, 2, ""]));
    call(lab, 1, "splice", json!(["c", 4, 0, "!"]));
    assert_eq!(outline(lab), "a=one [c=le ca 🙂!], b=two");
    let positions = cursors.map(|cursor| try_ask(lab, 1, "position", json!(["c", cursor])).unwrap());
    assert_eq!(json!(positions), json!([3, 5, 6, 8]));
}

fn a_forged_cursor_is_refused(guest: &str) {
    let lab = &mut shared(guest);
    let [own, of_another] = ["a", "b"].map(|item| ask(lab, "cursor", json!([item, 1])));
    let altered = own.as_str().unwrap().replacen('-', "-1", 1);
    for forged in [json!(""), json!("end"), json!("end-00000000"), json!(altered), of_another] {
        let reason = refusal(try_ask(lab, 0, "position", json!(["a", forged])));
        assert_eq!(reason, "that is not a cursor for this text or list; get one from `cursor`");
    }

    call(lab, 0, "splice", json!(["a", 1, 0, "z"]));
    let early = json!(["a", ask(lab, "cursor", json!(["a", 1]))]);
    let reason = refusal(try_ask(lab, 1, "position", early.clone()));
    assert_eq!(reason, "the cursor is at an edit that has not come yet, or that is void");
    lab.exchange().unwrap();
    assert_eq!(try_ask(lab, 1, "position", early).unwrap(), 1);
}

fn a_bookmark_is_found_by_its_id(guest: &str) {
    let lab = &mut shared(guest);
    let [last, gone] = ["", "gone"].map(|label| call(lab, 0, "mark", json!([0, label])));
    lab.exchange().unwrap();
    let first = call(lab, 1, "mark", json!([0, "first"]));
    assert_eq!(call(lab, 0, "unmark", json!([gone])), true);
    lab.exchange().unwrap();
    let indexes = [first, last, gone, json!("no id")].map(|id| ask(lab, "mark-index", json!([id])));
    assert_eq!(json!(indexes), json!([0, 1, null, null]));
}

fn the_first_format_is_refused(guest: &str) {
    let options = LabOptions { format: Format::One, ..LabOptions::default() };
    let error = Lab::new(program(guest), &[], &options).err().unwrap().to_string();
    assert!(error.contains("needs format 2"), "{error}");
}

const REPLICAS: usize = 3;
const ITEMS: [&str; 5] = ["a", "~b", "🙂", "d/\"e\"", "bin"];
const WORDS: [&str; 4] = ["", "x", "~é", "🙂 \"y\""];

/// The result of each call and query in a seeded history, after its function's name. Under one name the four blueprints
/// make the same object, so even ids and cursors are the same.
fn history(guest: &str) -> Vec<(&'static str, Result<Value, String>)> {
    let options = LabOptions { replicas: REPLICAS, ..LabOptions::default() };
    let lab = &mut Lab::new(Arc::new(Anonymous(program(guest))), &[], &options).unwrap();
    let (mut rng, mut results) = (Rng::new(1), Vec::new());
    let (mut marks, mut cursors) = (vec![json!("none")], vec![json!(["a", "none"])]);
    for _ in 0..600 {
        let replica = rng.below(REPLICAS);
        let (item, word) = (ITEMS[rng.below(ITEMS.len())], WORDS[rng.below(WORDS.len())]);
        let under = Some(ITEMS[rng.below(ITEMS.len())]).filter(|_| rng.chance(50));
        let at = Some(rng.below(3)).filter(|_| rng.chance(50));
        let (function, args) = match rng.below(25) {
            0..3 => ("add", json!([item, under, at, word])),
            3..6 => ("move", json!([item, under, at])),
            6 => ("remove", json!([item])),
            7..11 => ("splice", json!([item, rng.below(3), rng.below(2), word])),
            11..13 => ("undo", json!([])),
            13..15 => ("redo", json!([])),
            15 => ("mark", json!([rng.below(3), word])),
            16 => ("unmark", json!([rng.pick(&marks)])),
            17 => ("mark-index", json!([rng.pick(&marks)])),
            18 => ("place", json!([item])),
            19 => ("text", json!([item])),
            20 => ("cursor", json!([item, rng.below(3)])),
            21 => ("position", json!(rng.pick(&cursors))),
            _ => {
                lab.send(rng.below(REPLICAS), replica).unwrap();
                results.push(("lines", Ok(draw(lab, replica, &Value::Null).into())));
                continue;
            }
        };
        let outcome = match function {
            "mark-index" | "place" | "text" | "cursor" | "position" => try_ask(lab, replica, function, args),
            _ => try_call(lab, replica, function, args),
        };
        match (function, &outcome) {
            ("mark", Ok(id)) => marks.push(id.clone()),
            ("cursor", Ok(cursor)) => cursors.push(json!([item, cursor])),
            _ => {}
        }
        results.push((function, outcome.map_err(|failure| refusal::<()>(Err(failure)))));
    }
    results.push(("lines", Ok(outline(lab).into())));
    results
}

#[test]
fn the_languages_agree_on_a_random_history() {
    let expected = history("outline-rust");
    let worked = expected.iter().filter(|(_, result)| result.as_ref().is_ok_and(|value| *value != false));
    let worked: BTreeSet<_> = worked.map(|(function, _)| function).collect();
    assert_eq!(worked.len(), 14, "only {worked:?} succeeded");
    for guest in ["outline-ts", "outline-python", "outline-c"] {
        for (step, (found, expected)) in history(guest).iter().zip(&expected).enumerate() {
            assert_eq!(found, expected, "{guest}, step {step}");
        }
    }
}
