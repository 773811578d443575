//! The queries that give a part of a listing.

use drp_tests::Lab;
use serde_json::{Value, json};

use super::support::{Drive, key, lab};

type Add = fn(&str) -> (&'static str, Value);

/// Checks that pages of several sizes are full and add up to `whole`. `before` are the arguments ahead of `after`.
#[track_caller]
fn pages_make(lab: &mut Lab, query: &str, before: &[Value], whole: &Value, key_of: fn(&Value) -> &Value) {
    let whole = whole.as_array().unwrap();
    assert!(whole.len() > 2);
    let mut page = |after: &Value, limit| lab.query(0, query, &[before, &[after.clone(), json!(limit)]].concat());
    assert_eq!(page(&Value::Null, 0).unwrap(), json!([]));
    for limit in [1, 2, 33, u32::MAX as usize] {
        let mut after = &Value::Null;
        for expected in whole.chunks(limit) {
            assert_eq!(page(after, limit).unwrap(), json!(expected), "{limit} after {after}");
            after = key_of(expected.last().unwrap());
        }
        assert_eq!(page(after, limit).unwrap(), json!([]));
    }
}

/// Each policy's object with the keys `0000` up, and its update that adds a key.
fn filled(keys: usize) -> impl Iterator<Item = (Lab, &'static str, Add)> {
    let policies = [("map", "set-wins"), ("map", "delete-wins"), ("set", "add-wins"), ("set", "remove-wins")];
    policies.into_iter().map(move |(name, policy)| {
        let add: Add = if name == "map" { |key| ("set", json!([key, key])) } else { |key| ("add", json!([key])) };
        let mut lab = lab(name, json!([policy]), 2);
        lab.batch(0, (0..keys).map(|key| add(&format!("{key:04}"))));
        (lab, name, add)
    })
}

#[test]
fn pages_of_a_map_or_set_are_full_whatever_is_hidden() {
    for (mut lab, name, add) in filled(120) {
        let (remove, list) = if name == "map" { ("delete", "entries") } else { ("remove", "items") };
        lab.batch(0, ["", "\0", "\u{ff5e}", "🙂"].map(add));
        lab.sync();
        lab.batch(0, (5..70).map(|key| (remove, json!([format!("{key:04}")]))));
        lab.batch(1, (10..60).map(|key| add(&format!("{key:04}"))));
        let whole = lab.agreed(list, json!([]));
        pages_make(&mut lab, "page", &[], &whole, |entry| entry.get(0).unwrap_or(entry));
        // `after` need not be a key, nor even short enough for one.
        for after in ["0069".to_owned(), format!("0069{}", "x".repeat(20_000))] {
            let page = lab.ask(0, "page", json!([after, 1]));
            assert_eq!(page[0].get(0).unwrap_or(&page[0]), "0070");
        }
    }
}

#[test]
fn a_page_costs_the_same_in_a_larger_map_or_set() {
    for ((mut small, ..), (mut large, ..)) in filled(200).zip(filled(2000)) {
        for args in [json!([null, 100]), json!(["0050", 1])] {
            assert_eq!(large.fuel("page", args.clone()), small.fuel("page", args));
        }
    }
}

#[test]
fn a_slice_counts_code_points_and_stops_at_the_end() {
    let mut lab = lab("text", json!([]), 1);
    lab.ok(0, "splice", json!([0, 0, "a👩‍🔬 gone bc"]));
    lab.ok(0, "splice", json!([4, 6, ""]));
    for (at, count, part) in [(0, 2, "a👩"), (3, 2, "🔬b"), (4, u32::MAX, "bc"), (1, 0, ""), (u32::MAX, u32::MAX, "")]
    {
        assert_eq!(lab.ask(0, "slice", json!([at, count])), part);
    }
    let short = lab.fuel("slice", json!([1, 4]));
    lab.ok(0, "splice", json!([6, 0, "x".repeat(100_000)]));
    assert_eq!(lab.fuel("slice", json!([1, 4])), short);
}

#[test]
fn notes_and_the_keys_of_a_map_of_sets_come_in_parts() {
    let (mut notifier, mut map) = (lab("notifier", json!([]), 1), lab("gmap-gset", json!([]), 1));
    for word in ["d", "", "b", "c"] {
        notifier.ok(0, "notify", json!([word, []]));
        map.ok(0, "add", json!([word, "v"]));
    }
    let notes = notifier.ask(0, "notes", json!([]));
    assert_eq!(notifier.ask(0, "slice", json!([1, 2])), json!([notes[1], notes[2]]));
    assert_eq!(notifier.ask(0, "slice", json!([3, 2])), json!([notes[3]]));
    pages_make(&mut map, "page", &[], &json!(["", "b", "c", "d"]), |key| key);
}

#[test]
fn users_and_the_posts_of_each_come_in_pages() {
    let mut lab = lab("social-graph", json!([]), 4);
    (0..3).for_each(|user| drop(lab.ok(user, "add-user", json!([3]))));
    let ids: Vec<_> = (0..12).map(|time| lab.ok(1, "add-post", json!(["hello", time]))).collect();
    lab.ok(1, "remove-post", json!([ids[7]]));
    lab.ok(3, "add-post", json!(["of no user", 9]));
    let users = lab.agreed("users", json!([]));
    pages_make(&mut lab, "users-page", &[], &users, |user| user);

    let mut posts = lab.ask(0, "posts", json!([])).as_array().unwrap().clone();
    posts.sort_by(|a, b| a["id"].as_str().cmp(&b["id"].as_str()));
    assert_eq!(posts.len(), 7);
    pages_make(&mut lab, "posts-page", &[json!(key(1))], &json!(posts), |post| &post["id"]);
    for user in [key(0), key(3), "x".repeat(10_000)] {
        assert_eq!(lab.ask(0, "posts-page", json!([user, null, 9])), json!([]));
    }
}
