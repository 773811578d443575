//! Pages, slices and lazy iteration, which must be the same in every language.

use std::collections::BTreeSet;

use drp_core::limits::Limits;
use drp_tests::{Lab, LabOptions, load_guest};
use serde_json::{Value, json};

use super::in_each;
use crate::blueprints::support::Drive;

in_each!("tasks" in [rust, ts, python, c]:
    pages_are_full_and_in_order_whatever_is_hidden,
    slices_follow_the_list,
    a_page_costs_no_more_in_a_larger_collection,
    listing_a_task_is_cheap,
    a_value_reads_back_whatever_its_length_and_last_letter,
);

/// Each part of the probe, with its steps that add and remove a key, and whether a concurrent removal wins.
const PARTS: [(&str, &str, Option<&str>, bool); 7] = [
    ("map", "map-set", Some("map-remove"), false),
    ("strict", "strict-set", Some("strict-remove"), true),
    ("ban", "ban-add", Some("ban-remove"), true),
    ("once", "once-add", Some("once-remove"), true),
    ("cells", "cells-set", Some("cells-remove"), false),
    ("tallies", "tallies-add", None, false),
    ("nested", "nested-add", Some("nested-remove"), true),
];

/// Without the oracle, which would repeat each of these many runs.
fn probe(name: &str) -> Lab {
    let options =
        LabOptions { limits: Limits { fuel: Limits::MAX.fuel, ..Limits::default() }, ..LabOptions::default() };
    Lab::new(load_guest(name).own.clone(), &[json!("chores")], &options).unwrap()
}

fn numbered(keys: std::ops::Range<usize>) -> Vec<String> {
    keys.map(|key| format!("{key:03}")).collect()
}

fn poke(lab: &mut Lab, replica: usize, step: &str, keys: &[String]) {
    lab.batch(replica, keys.iter().map(|key| ("poke", json!([step, key, 1]))));
}

fn pages_are_full_and_in_order_whatever_is_hidden(guest: &str) {
    let mut lab = probe(guest);
    // The last two sort the other way round in UTF-16.
    let keys = [numbered(0..80), ["", "\u{ff5e}", "🙂"].map(String::from).to_vec()].concat();
    let (removed, raced) = ([numbered(2..42), vec![String::new()]].concat(), numbered(3..40));
    for (part, add, remove, removal_wins) in PARTS {
        let check = |lab: &mut Lab, shown: &BTreeSet<&String>| {
            for after in [None, Some(""), Some("001"), Some("020"), Some("\u{ff5e}"), Some("🙂")] {
                for limit in [Some(0), Some(1), Some(3), Some(35), Some(u32::MAX), None] {
                    let rest = shown.iter().filter(|key| Some(key.as_str()) > after);
                    let lines: Value =
                        rest.take(limit.unwrap_or(u32::MAX) as usize).map(|key| format!("{key} 1")).collect();
                    assert_eq!(lab.ask(0, "page", json!([part, after, limit])), lines, "{part} {after:?} {limit:?}");
                }
            }
        };
        let mut shown = BTreeSet::from_iter(&keys);
        poke(&mut lab, 0, add, &keys);
        assert_eq!(lab.agreed("page", json!([part, null, 2])), json!([" 1", "000 1"]));
        if let Some(remove) = remove {
            poke(&mut lab, 0, remove, &removed);
            poke(&mut lab, 1, add, &raced);
            lab.sync();
            shown.retain(|key| !removed.contains(key) || (raced.contains(key) && !removal_wins));
        }
        check(&mut lab, &shown);
    }
}

fn slices_follow_the_list(guest: &str) {
    let mut lab = probe(guest);
    lab.batch(0, (0..80).flat_map(|n| [("poke", json!(["list-insert", "", n * 2])), ("add", json!([null, "task"]))]));
    lab.batch(0, (0..9).flat_map(|_| [("poke", json!(["list-remove", "", 2])), ("remove", json!([2]))]));
    for start in [0, 1, 70, 71, u32::MAX] {
        for count in [Some(0), Some(3), Some(u32::MAX), None] {
            let kept = (0..2).chain(11..80).skip(start as usize).take(count.unwrap_or(u32::MAX) as usize);
            let (values, numbers): (Vec<_>, Vec<_>) = kept.map(|n| (n * 2, n + 1)).unzip();
            assert_eq!(lab.ask(0, "slice", json!([start, count])), json!([values, numbers]), "{start} {count:?}");
        }
    }
}

fn a_page_costs_no_more_in_a_larger_collection(guest: &str) {
    let mut lab = probe(guest);
    let mut grow = |keys: std::ops::Range<usize>| {
        lab.batch(0, keys.clone().flat_map(|_| [("poke", json!(["list-insert", "", 0])), ("add", json!([null, "t"]))]));
        let mut costs = vec![lab.fuel("slice", json!([5, 10]))];
        for (part, add, remove, _) in PARTS {
            poke(&mut lab, 0, add, &numbered(keys.clone()));
            // These sort ahead of the page.
            let gone: Vec<_> = keys.clone().map(|key| format!("-{key}")).collect();
            if let Some(remove) = remove.filter(|_| part != "nested") {
                poke(&mut lab, 0, remove, &gone);
            }
            costs.push(lab.fuel("page", json!([part, null, 10])));
        }
        costs
    };
    let (small, large) = (grow(0..30), grow(30..300));
    assert!(small.iter().zip(&large).all(|(small, large)| *large < small + small / 10), "{small:?} and {large:?}");
}

/// A task has six fields, like a card on a board. Each bound is a little above the cost.
fn listing_a_task_is_cheap(guest: &str) {
    let mut lab = probe(guest);
    lab.batch(0, (0..100).map(|n| ("add", json!([null, format!("Task {n}: fix the login page")]))));
    let each = lab.fuel("tasks", json!([])) / 100;
    let most = match guest {
        "tasks-ts" => 370_000,
        "tasks-python" => 310_000,
        _ => 20_000,
    };
    assert!(each < most, "a task costs {each}");
}

/// The TypeScript SDK decodes short ASCII values in a cheaper way than others.
fn a_value_reads_back_whatever_its_length_and_last_letter(guest: &str) {
    let mut lab = probe(guest);
    for (length, last) in [0, 59_997, 59_998, 70_000].into_iter().flat_map(|n| ["\u{7f}", "é", "~"].map(|it| (n, it)))
    {
        let name = "x".repeat(length) + last;
        lab.ok(0, "rename", json!([name]));
        assert!(lab.ask(0, "summary", json!([]))["name"] == name, "{length} and {last:?}");
    }
}
