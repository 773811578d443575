//! Undo and redo.

use drp_tests::sim::seeds;
use drp_tests::{Rng, standard};
use serde_json::{Value, json};

use super::model::any_edit;
use super::{call, document, edit, read};
use crate::blueprints::support::{Drive, lab_of};

#[test]
fn one_author_can_undo_and_redo_all_the_way() {
    seeds(30, |seed| {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 2, seed), Rng::new(seed));
        let start = json!({"list": ["one", {"two": "2"}, [3, 4]], "map": {"a": "text", "b": []}});
        edit(&mut lab, 1, &json!(["set", "", start]));
        lab.sync();
        let (mut values, mut at, mut story) = (vec![start], 0_usize, Vec::new());
        for _ in 0..120 {
            let count = 1 + rng.below(6);
            match rng.below(10) {
                0..2 => {
                    story.push(format!("undo {count}"));
                    lab.batch(0, vec![("undo", json!([])); count]);
                    at = at.saturating_sub(count);
                }
                2..4 => {
                    story.push(format!("redo {count}"));
                    (0..count).for_each(|_| drop(lab.ok(0, "redo", json!([]))));
                    at = (at + count).min(values.len() - 1);
                }
                4 if rng.chance(20) => lab.compact(|_| true),
                _ => {
                    let mut plain = values[at].clone();
                    let edits = Vec::from_iter((0..=count / 5).map(|_| any_edit(&mut plain, &mut rng)));
                    // A merge may have nothing to write, and is then no step.
                    let edits = [edits, vec![json!(["set", "/step", story.len()])]].concat();
                    plain["step"] = story.len().into();
                    story.push(format!("{:.200}", json!(edits).to_string()));
                    lab.batch(0, edits.iter().map(call));
                    at += 1;
                    values.splice(at.., [plain]);
                }
            }
            let found = read(&mut lab, 0);
            assert!(
                found == values[at],
                "{}\ngave {:.600}\nand not {:.600}",
                story.join("\n"),
                found.to_string(),
                values[at].to_string()
            );
        }
        lab.sync();
    });
}

#[test]
fn an_undo_leaves_what_another_author_has_done_since() {
    let start = json!({"n": 1, "list": [1, 1], "s": "ab", "box": {}});
    let with = |name: &str, value: Value| {
        let mut expected = start.clone();
        expected[name] = value;
        expected
    };
    let cases = [
        (json!(["set", "/n", 2]), json!(["set", "/n", 3]), with("n", json!(3))),
        (json!(["set", "/n", 2]), json!(["set", "/n", 2]), with("n", json!(2))),
        (json!(["remove", "/n"]), json!(["set", "/n", 3]), with("n", json!(3))),
        (json!(["set", "/new", {}]), json!(["set", "/new/x", 1]), with("new", json!({"x": 1}))),
        (json!(["merge", "/new", {"mine": 1}]), json!(["set", "/new/x", 1]), with("new", json!({"x": 1}))),
        (json!(["insert", "/list/1", 1]), json!(["remove", "/list/1"]), start.clone()),
        (json!(["insert", "/list/1", 2]), json!(["insert", "/list/0", 0]), with("list", json!([0, 1, 1]))),
        (json!(["remove", "/list/1"]), json!(["insert", "/list/0", 0]), with("list", json!([0, 1, 1]))),
        (json!(["insert", "/list/1", 2]), json!(["move", "/list/1", "/box/two"]), start.clone()),
        (json!(["splice", "/s", 1, 1, "xy"]), json!(["splice", "/s", 2, 0, "-"]), with("s", json!("a-b"))),
        (json!(["set", "/s", "mine"]), json!(["splice", "/s", 4, 0, "!"]), with("s", json!("mine!"))),
        (json!(["move", "/box", "/list/0"]), json!(["set", "/list/0/x", 1]), with("box", json!({"x": 1}))),
        (json!(["move", "/list/0", "/list/1"]), json!(["move", "/list/1", "/n"]), with("list", json!([1]))),
    ];
    for (mine, theirs, expected) in cases {
        let mut lab = document(start.clone());
        for (replica, change) in [(1, &mine), (0, &theirs), (1, &json!(["undo"]))] {
            edit(&mut lab, replica, change);
            lab.sync();
        }
        assert_eq!(read(&mut lab, 0), expected, "{mine}, then {theirs}");
    }
}

#[test]
fn undoing_among_concurrent_edits_is_never_void() {
    seeds(20, |seed| {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 3, seed), Rng::new(seed));
        for _ in 0..100 {
            let replica = lab.stir(&mut rng, (40, 5));
            let mut plain = read(&mut lab, replica);
            let change = [json!(["undo"]), json!(["undo"]), json!(["redo"])].get(rng.below(7)).cloned();
            edit(&mut lab, replica, &change.unwrap_or_else(|| any_edit(&mut plain, &mut rng)));
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0]);
        edit(&mut lab, 0, &json!(["set", "", 1]));
        assert_eq!(super::stored(&lab, 0).1, 1);
    });
}

#[test]
fn a_large_value_comes_back_up_to_a_megabyte_and_beyond_that_the_undo_says_why_not() {
    let numbers = |count: usize| json!({"data": Vec::from_iter(100_000..100_000 + count)});
    let mut lab = document(numbers(130_000));
    edit(&mut lab, 1, &json!(["remove", "/data"]));
    edit(&mut lab, 1, &json!(["undo"]));
    assert!(read(&mut lab, 1) == numbers(130_000));
    edit(&mut lab, 1, &json!(["set", "", numbers(300_000)]));
    edit(&mut lab, 1, &json!(["remove", "/data"]));
    lab.fails(1, "undo", json!([]), "over 1 MB");
}
