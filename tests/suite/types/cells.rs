//! Counters, registers, sets, maps and joined cells against their causal models.

use std::collections::BTreeMap;

use drp_tests::{Lab, Rng, rust_guest};
use serde_json::{Value, json};

use super::history::{Model, Seen, explore};
use super::types;
use crate::blueprints::support::{Drive, lab_of};

/// A write of a value to a key, or the key's removal.
struct Write {
    key: i32,
    value: Option<String>,
    time: u64,
    past: Seen,
}

#[derive(Default)]
struct Writes(Vec<Write>);

/// They sort differently as numbers and as text.
const KEYS: [i32; 3] = [-1, 2, 10];

impl Writes {
    fn draw(&mut self, keys: &[i32], lab: &Lab, seen: &Seen, rng: &mut Rng) -> (i32, Option<String>) {
        let (key, value) = (*rng.pick(keys).unwrap(), rng.chance(65).then(|| format!("e\u{301}👍🏽{}", self.0.len())));
        self.0.push(Write { key, value: value.clone(), time: lab.now, past: seen.clone() });
        (key, value)
    }

    fn of(&self, key: i32, seen: &Seen) -> Vec<(usize, &Write)> {
        seen.iter().map(|number| (*number, &self.0[*number])).filter(|(_, write)| write.key == key).collect()
    }

    /// The values of the writes to a key that no other write to it had seen, oldest first. None is a removal.
    fn latest(&self, key: i32, seen: &Seen) -> Vec<Option<String>> {
        let all = self.of(key, seen);
        let mut latest = all.clone();
        latest.retain(|(number, _)| all.iter().all(|(_, other)| !other.past.contains(number)));
        latest.sort_by_key(|(_, write)| write.time);
        latest.into_iter().map(|(_, write)| write.value.clone()).collect()
    }

    fn write_wins(&self, key: i32, seen: &Seen) -> Option<String> {
        self.latest(key, seen).into_iter().flatten().last()
    }

    fn removal_wins(&self, key: i32, seen: &Seen) -> Option<String> {
        self.write_wins(key, seen).filter(|_| !self.latest(key, seen).contains(&None))
    }
}

#[derive(Default)]
struct Registers(Writes);

impl Model for Registers {
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng) {
        let (_, value) = self.0.draw(&[0], lab, seen, rng);
        lab.ok(replica, "write", json!([value]));
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let values: Vec<_> = self.0.latest(0, seen).into_iter().flatten().collect();
        assert_eq!(lab.ask(replica, "multi-register", json!([])), json!(values));
        assert_eq!(lab.ask(replica, "register", json!([])), json!(values.last()));
    }
}

#[test]
fn registers_follow_their_model() {
    explore::<Registers>(40, 60, types);
}

#[derive(Default)]
struct Sets(Writes);

impl Model for Sets {
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng) {
        let (item, value) = self.0.draw(&KEYS, lab, seen, rng);
        for kind in ["add-wins", "remove-wins", "two-phase"].into_iter().chain(value.is_some().then_some("grow")) {
            lab.ok(replica, if value.is_some() { "set-insert" } else { "set-remove" }, json!([kind, item]));
        }
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let ever = |item, added| self.0.of(item, seen).iter().any(|(_, write)| write.value.is_some() == added);
        let kinds: [(&str, &dyn Fn(i32) -> bool); 4] = [
            ("grow", &|item| ever(item, true)),
            ("two-phase", &|item| ever(item, true) && !ever(item, false)),
            ("add-wins", &|item| self.0.write_wins(item, seen).is_some()),
            ("remove-wins", &|item| self.0.removal_wins(item, seen).is_some()),
        ];
        for (kind, holds) in kinds {
            let items: Value = KEYS.into_iter().filter(|item| holds(*item)).collect();
            assert_eq!(lab.ask(replica, "set-items", json!([kind])), items, "{kind}");
        }
    }
}

#[test]
fn sets_follow_their_models() {
    explore::<Sets>(24, 60, types);
}

#[derive(Default)]
struct Maps(Writes);

impl Model for Maps {
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng) {
        let (key, value) = self.0.draw(&KEYS, lab, seen, rng);
        let now = lab.now;
        for kind in ["set-wins", "delete-wins"] {
            lab.now = now;
            lab.ok(replica, "map-write", json!([kind, key.to_string(), value]));
        }
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        for kind in ["set-wins", "delete-wins"] {
            let read = if kind == "set-wins" { Writes::write_wins } else { Writes::removal_wins };
            let entry = |key: i32| Some((key.to_string(), read(&self.0, key, seen)?));
            let entries: BTreeMap<_, _> = KEYS.into_iter().filter_map(entry).collect();
            assert_eq!(lab.ask(replica, "map-entries", json!([kind])), json!(Vec::from_iter(entries)), "{kind}");
        }
    }
}

#[test]
fn maps_follow_their_models() {
    explore::<Maps>(24, 60, types);
}

#[derive(Default)]
struct Numbers(Vec<i64>);

impl Model for Numbers {
    fn write(&mut self, lab: &mut Lab, replica: usize, _: &Seen, rng: &mut Rng) {
        let n = rng.below(2001) as i64 - 1000;
        self.0.push(n);
        lab.ok(replica, "count", json!([n]));
        lab.ok(replica, "raise", json!([n.abs()]));
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let numbers = || seen.iter().map(|number| self.0[*number]);
        assert_eq!(lab.ask(replica, "counter", json!([])), numbers().sum::<i64>());
        assert_eq!(lab.ask(replica, "highest", json!([])), numbers().map(i64::abs).max().unwrap_or(0));
    }
}

#[test]
fn a_counter_is_a_sum_and_a_joined_cell_a_join() {
    explore::<Numbers>(16, 50, types);
}

/// A key of a nested map has lives: odd while it is present. A score belongs to the life that its author saw.
#[derive(Default)]
struct Lives(Vec<(u64, i64)>);

impl Lives {
    fn life(&self, seen: &Seen) -> u64 {
        seen.iter().map(|number| self.0[*number].0).max().unwrap_or(0)
    }
}

impl Model for Lives {
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng) {
        let (life, n) = (self.life(seen), rng.below(1000) as i64);
        if rng.chance(20) {
            lab.ok(replica, "kick", json!(["p"]));
            self.0.push((life.next_multiple_of(2), 0));
        } else {
            lab.ok(replica, "score", json!(["p", n]));
            self.0.push((life | 1, n));
        }
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let life = self.life(seen);
        let score: i64 = seen.iter().map(|number| self.0[*number]).filter(|it| it.0 == life).map(|it| it.1).sum();
        let players = if life % 2 == 1 { json!([{"name": "p", "score": score, "items": []}]) } else { json!([]) };
        assert_eq!(lab.ask(replica, "players", json!([])), players);
    }
}

#[test]
fn a_nested_map_follows_its_model() {
    explore::<Lives>(30, 60, types);
}

/// A merge that appends a digit. Its result is the order of the writes, on which replicas that have seen the same agree.
#[derive(Default)]
struct Lawless(BTreeMap<(u64, Seen), Value>);

impl Model for Lawless {
    fn write(&mut self, lab: &mut Lab, replica: usize, _: &Seen, rng: &mut Rng) {
        lab.ok(replica, "mix", json!([1 + rng.below(9)]));
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let value = lab.ask(replica, "value", json!([]));
        let epoch = lab.replicas[replica].trust().epoch;
        assert_eq!(self.0.entry((epoch, seen.clone())).or_insert(value.clone()), &value);
    }
}

#[test]
fn a_lawless_merge_converges() {
    let lawless = |replicas, seed| lab_of(rust_guest("rust-lawless"), json!([]), replicas, seed);
    let mut lab = lawless(3, 0);
    for (replica, digit) in [(2, 1), (0, 2), (1, 3), (0, 3)] {
        lab.ok(replica, "mix", json!([digit]));
    }
    assert_eq!(lab.agreed("value", json!([])), 1233);
    explore::<Lawless>(20, 50, lawless);
}
