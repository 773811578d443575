//! Large JSON texts of several shapes. Each has at least the given number of bytes, and members out of order.

use serde_json::Value;

use crate::Rng;

/// About 70 bytes.
pub fn record(id: usize) -> String {
    format!(r#"{{"id":{id},"name":"Item {id}","done":{},"tags":["a","b"],"score":{}}}"#, id.is_multiple_of(3), id % 97)
}

/// An array of small records.
pub fn records(size: usize) -> String {
    format!("[{}]", items(size, record).join(","))
}

/// A balanced tree of objects.
pub fn deep(size: usize) -> String {
    match size.checked_sub(28) {
        Some(rest @ 20..) => {
            format!(r#"{{"size":{size},"left":{},"right":{}}}"#, deep(rest.div_ceil(2)), deep(rest.div_ceil(2)))
        }
        _ => format!(r#"{{"leaf":"{}"}}"#, "x".repeat(size.saturating_sub(11))),
    }
}

/// An array of arrays of 1,000 floats.
pub fn floats(size: usize) -> String {
    let mut rng = Rng::new(0);
    let mut float = || format!("{}.{:05}5", rng.below(1000), rng.below(100_000));
    let row = |_| format!("[{}]", std::iter::repeat_with(&mut float).take(1000).collect::<Vec<_>>().join(","));
    format!("[{}]", items(size, row).join(","))
}

/// One object, whose names are `prefix` and a number.
pub fn members(size: usize, prefix: &str) -> String {
    let mut members = items(size, |n| format!(r#""{prefix}{n}":{}"#, n % 10));
    Rng::new(0).shuffle(&mut members);
    format!("{{{}}}", members.join(","))
}

/// One of these texts as `json` reads it back.
pub fn sorted(text: &str) -> String {
    let mut value: Value = serde_json::from_str(text).expect("it is JSON");
    value.sort_all_objects();
    value.to_string()
}

fn items(size: usize, mut item: impl FnMut(usize) -> String) -> Vec<String> {
    let (mut items, mut total) = (Vec::new(), 0);
    while total < size {
        let next = item(items.len());
        total += next.len() + 1;
        items.push(next);
    }
    items
}
