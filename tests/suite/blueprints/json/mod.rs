//! A JSON document addressed by pointers.

mod concurrent;
mod input;
mod model;
mod moves;
mod objects;
mod shared;
mod sizes;
mod strings;
mod undo;
mod upgrade;

use drp_core::Contents;
use drp_tests::Lab;
use serde_json::{Value, json};

use super::support::{Drive, lab};

fn document(start: Value) -> Lab {
    let mut lab = lab("json", json!([]), 2);
    lab.ok(0, "set", json!(["", start.to_string()]));
    lab.sync();
    lab
}

fn read(lab: &mut Lab, replica: usize) -> Value {
    serde_json::from_str(&text(lab, replica, "")).unwrap()
}

/// Reads a place as text.
fn text(lab: &mut Lab, replica: usize, pointer: &str) -> String {
    lab.ask(replica, "get", json!([pointer])).as_str().unwrap_or_else(|| panic!("nothing is at {pointer}")).into()
}

/// The bytes of a replica's keys and values, and the number of its cells and list elements.
fn stored(lab: &Lab, replica: usize) -> (usize, usize) {
    drp_tests::cells(&lab.replicas[replica]).into_iter().fold((0, 0), |(bytes, count), (key, contents)| {
        let values = match contents {
            Contents::Value(value) | Contents::Joined(value) => vec![value],
            Contents::Multi(values) | Contents::List(values) => values,
            Contents::Text(text) => vec![text.into_bytes().into()],
            other => panic!("a document holds {other:?}"),
        };
        let size = key.as_bytes().len() + values.iter().map(|value| value.len()).sum::<usize>();
        (bytes + size, count + values.len().max(1))
    })
}

/// An edit is a function and its arguments, with a value in place of JSON text.
fn call(edit: &Value) -> (&str, Value) {
    let (function, args) = (edit[0].as_str().unwrap(), &edit.as_array().unwrap()[1..]);
    (
        function,
        if matches!(function, "set" | "insert" | "merge") {
            json!([args[0], args[1].to_string()])
        } else {
            json!(args)
        },
    )
}

#[track_caller]
fn edit(lab: &mut Lab, replica: usize, edit: &Value) {
    let (function, args) = call(edit);
    lab.ok(replica, function, args);
}

/// The results of two concurrent edits: with the second claiming the later time, and with the first.
#[track_caller]
fn race(start: &Value, edits: [Value; 2]) -> [Value; 2] {
    [[0, 1], [1, 0]].map(|order| {
        let mut lab = document(start.clone());
        order.into_iter().for_each(|replica| edit(&mut lab, replica, &edits[replica]));
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0]);
        read(&mut lab, 0)
    })
}
