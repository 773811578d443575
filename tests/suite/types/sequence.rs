//! Texts and lists.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use drp_core::{Domain, unhex};
use drp_tests::{Lab, Rng, standard};
use serde_json::{Value, json};

use super::history::{Model, Seen, explore};
use super::types;
use crate::blueprints::support::{Drive, lab_of};

fn text(replicas: usize, seed: u64) -> Lab {
    lab_of(standard("text"), json!([]), replicas, seed)
}

fn chars(lab: &mut Lab, replica: usize) -> Vec<char> {
    lab.ask(replica, "text", json!([])).as_str().unwrap().chars().collect()
}

/// The hash that settles a tie, from the id that `list-insert` returns.
fn id_hash(id: &Value) -> [u8; 32] {
    let (site, number) = id.as_str().unwrap().split_once('-').unwrap();
    Domain::Element.hash(&[&unhex::<16>(site).unwrap()[..], &number.parse::<u64>().unwrap().to_le_bytes()].concat())
}

/// An element in the tree of Weidner and Kleppmann's FugueMax, which is built quite unlike the host's runs.
struct Node {
    parent: Option<usize>,
    is_right_child: bool,
    /// What followed a right child when it was inserted.
    next: Option<usize>,
    hash: [u8; 32],
    inserted_by: usize,
    removed_by: Seen,
}

#[derive(Default)]
struct Tree {
    nodes: Vec<Node>,
    /// Every node, in the order of the tree.
    order: Vec<usize>,
    writes: usize,
}

impl Tree {
    fn known(&self, seen: &Seen) -> Vec<usize> {
        self.order.iter().copied().filter(|node| seen.contains(&self.nodes[*node].inserted_by)).collect()
    }

    fn visible(&self, seen: &Seen) -> Vec<usize> {
        self.known(seen).into_iter().filter(|node| self.nodes[*node].removed_by.is_disjoint(seen)).collect()
    }

    fn walk(&self, at: Option<usize>, out: &mut Vec<usize>) {
        let position = |next: Option<usize>| self.order.iter().position(|it| Some(*it) == next).unwrap_or(usize::MAX);
        let mut children: Vec<_> = self.nodes.iter().enumerate().filter(|(_, node)| node.parent == at).collect();
        children.sort_by_key(|(_, node)| (Reverse(position(node.next)), node.hash));
        let (right, left): (Vec<_>, Vec<_>) = children.into_iter().partition(|(_, node)| node.is_right_child);
        left.into_iter().for_each(|(child, _)| self.walk(Some(child), out));
        out.extend(at);
        right.into_iter().for_each(|(child, _)| self.walk(Some(child), out));
    }
}

impl Model for Tree {
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng) {
        let (known, visible) = (self.known(seen), self.visible(seen));
        // Near the ends, where concurrent writers meet.
        let places = [0, 1.min(visible.len()), visible.len(), rng.below(visible.len())];
        let at = *rng.pick(&places).unwrap();
        if at < visible.len() && rng.chance(25) {
            lab.ok(replica, "list-remove", json!([at]));
            self.nodes[visible[at]].removed_by.insert(self.writes);
        } else {
            let hash = id_hash(&lab.ok(replica, "list-insert", json!([at, self.nodes.len().to_string()])));
            let left = at.checked_sub(1).map(|before| visible[before]);
            let right = known.get(known.iter().position(|it| Some(*it) == left).map_or(0, |it| it + 1)).copied();
            let taken = known.iter().any(|it| self.nodes[*it].parent == left && self.nodes[*it].is_right_child);
            let (parent, next) = if taken { (right, None) } else { (left, right) };
            let (inserted_by, removed_by) = (self.writes, Seen::new());
            self.nodes.push(Node { parent, is_right_child: !taken, next, hash, inserted_by, removed_by });
            let mut order = Vec::new();
            self.walk(None, &mut order);
            self.order = order;
        }
        self.writes += 1;
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let items: Value = self.visible(seen).iter().map(usize::to_string).collect();
        assert_eq!(lab.ask(replica, "list-items", json!([])), items);
    }
}

#[test]
fn a_list_follows_its_model() {
    explore::<Tree>(80, 70, types);
}

/// Every character is used once. A splice acts as on a string, a replica shows what it has seen inserted and not
/// removed, and no two characters are ever seen in both orders.
#[derive(Default)]
struct Characters {
    /// What each write inserted and removed.
    writes: Vec<[Vec<char>; 2]>,
    used: u32,
    before: BTreeSet<(char, char)>,
}

impl Model for Characters {
    fn write(&mut self, lab: &mut Lab, replica: usize, _: &Seen, rng: &mut Rng) {
        let mut plain = chars(lab, replica);
        let at = rng.below(plain.len() + 1);
        let delete = rng.below(6.min(plain.len() - at + 1));
        let mut fresh = |_| {
            // Emoji, combining marks, ASCII and CJK in turn.
            let first = [0x1f600, 0x300, 0x21, 0x4e00][self.used as usize % 4];
            self.used += 1;
            char::from_u32(first + (self.used - 1) / 4).unwrap()
        };
        let inserted: Vec<char> = (0..rng.below(6)).map(&mut fresh).collect();
        lab.ok(replica, "splice", json!([at, delete, String::from_iter(&inserted)]));
        let removed = plain.splice(at..at + delete, inserted.clone()).collect();
        assert_eq!(chars(lab, replica), plain);
        self.writes.push([inserted, removed]);
    }

    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen) {
        let all = |side: usize| seen.iter().flat_map(|it| self.writes[*it][side].clone()).collect::<BTreeSet<_>>();
        let (expected, shown) = (&all(0) - &all(1), chars(lab, replica));
        assert_eq!((shown.len(), BTreeSet::from_iter(shown.clone())), (expected.len(), expected));
        assert_eq!(lab.ask(replica, "length", json!([])), shown.len());
        for (index, later) in shown.iter().enumerate() {
            for earlier in &shown[..index] {
                assert!(!self.before.contains(&(*later, *earlier)), "{earlier:?} and {later:?} changed places");
                self.before.insert((*earlier, *later));
            }
        }
    }
}

#[test]
fn a_text_of_emoji_and_combining_marks_follows_its_model() {
    explore::<Characters>(40, 60, text);
}

#[test]
fn concurrent_words_never_interleave_however_they_are_typed() {
    let words = ["👩‍👩‍👧🇳🇿", "e\u{301}a\u{308}\u{323}", "PLAIN", "日本語です"].map(|word| Vec::from_iter(word.chars()));
    for seed in 0..60 {
        let (mut lab, mut rng) = (text(words.len(), seed), Rng::new(seed));
        lab.ok(0, "splice", json!([0, 0, "<>"]));
        lab.sync();
        for (replica, word) in words.iter().enumerate() {
            // Forwards, backwards, or in any order.
            let mut order = Vec::from_iter(0..word.len());
            match rng.below(3) {
                0 => {}
                1 => order.reverse(),
                _ => rng.shuffle(&mut order),
            }
            for (count, index) in order.iter().enumerate() {
                lab.now = 1_000_000 + rng.below(100) as u64;
                let at = 1 + order[..count].iter().filter(|typed| *typed < index).count();
                lab.ok(replica, "splice", json!([at, 0, word[*index]]));
                if replica == 0 && rng.chance(10) {
                    // The others go on without having seen this.
                    lab.snapshot(0).unwrap();
                }
            }
        }
        let (chain, snapshot) = (lab.replicas[0].chain().to_vec(), lab.replicas[0].snapshot().clone());
        for replica in lab.replicas.iter_mut().skip(1).filter(|_| !chain.is_empty()) {
            replica.install(&chain, snapshot.clone(), &|_| drp_core::Lookup::Missing).unwrap();
        }
        let shown = lab.agreed("text", json!([]));
        let shown = shown.as_str().unwrap();
        let rest = words.iter().fold(shown.to_owned(), |rest, word| rest.replacen(&String::from_iter(word), "|", 1));
        assert_eq!(rest, "<||||>", "seed {seed}: {shown}");
    }
}

#[test]
fn a_tie_goes_to_the_smaller_hash_whatever_the_clocks_say() {
    let mut orders = BTreeSet::new();
    for seed in 0..12 {
        let mut lab = types(3, seed);
        let mut inserted = ["a", "b", "c"].map(|value| {
            let replica = usize::from(value.as_bytes()[0] - b'a');
            (id_hash(&lab.ok(replica, "list-insert", json!([0, value]))), value)
        });
        inserted.sort_unstable();
        let order = inserted.map(|(_, value)| value);
        assert_eq!(lab.agreed("list-items", json!([])), json!(order));
        orders.insert(order);
    }
    assert!(orders.len() > 2);
}

#[test]
fn typing_is_stored_as_one_run_and_costs_the_same_in_a_long_text() {
    // Format 2 adds the hash of the certificate before, and two hashes that name a value too long for its page.
    for (format, overhead) in [(drp_core::Format::One, 50), (drp_core::Format::Two, 50 + 3 * 32)] {
        let options = drp_tests::LabOptions { replicas: 1, keepers: vec![0], format, ..Default::default() };
        type_and_measure(Lab::new(drp_tests::standard(drp_tests::text_in(format)), &[], &options).unwrap(), overhead);
    }
}

fn type_and_measure(mut lab: Lab, overhead: usize) {
    let size = |lab: &mut Lab| {
        lab.snapshot(0).unwrap();
        drp_tests::snapshot_sizes(&lab.replicas[0]).iter().sum::<usize>()
    };
    let fuel = |lab: &mut Lab, at: usize| {
        let before = lab.replicas[0].work().fuel;
        lab.ok(0, "splice", json!([at, 1, "y"]));
        lab.replicas[0].work().fuel - before
    };
    lab.ok(0, "splice", json!([0, 0, "xxx"]));
    let (short, small) = (fuel(&mut lab, 1), size(&mut lab));
    for at in 3..2003 {
        lab.ok(0, "splice", json!([at, 0, "x"]));
    }
    let grown = size(&mut lab) - small;
    assert!(grown < 2000 + overhead, "2000 keystrokes took {grown} bytes");

    // Backwards, so that each character is a run.
    for _ in 0..2000 {
        lab.ok(0, "splice", json!([1000, 0, "x"]));
    }
    assert!(fuel(&mut lab, 2000) < short + short / 20);
}

#[test]
fn an_index_outside_a_list_is_refused() {
    let mut lab = types(1, 0);
    lab.fails(0, "list-remove", json!([0]), "index 0 is outside a length of 0");
    lab.ok(0, "list-insert", json!([null, "a"]));
    for index in [2, u32::MAX] {
        lab.fails(0, "list-insert", json!([index, "b"]), "outside a length of 1");
        lab.fails(0, "list-remove", json!([index - 1]), "outside a length of 1");
    }
    lab.fails(0, "list-insert", json!([0, "x".repeat(1 << 20)]), "the size of a value");
}
