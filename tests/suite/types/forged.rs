//! Pins and merged cells are their author's input. Whatever they hold, every replica comes to the same result.

use std::sync::Arc;

use drp_core::codec::{Reader, Wire, put_bytes};
use drp_core::limits::MAX_VALUE_BYTES;
use drp_core::{Action, Body, Domain, Error, Key, Signed, Vertex};
use drp_tests::{Lab, Rng, standard};
use serde_json::{Value, json};

use super::merge::scribble;
use super::types;
use crate::blueprints::support::{Drive, key, lab, lab_of};

/// The replica that forges. It is cut off afterwards, since it holds the vertex as it really ran.
const FORGER: usize = 2;

/// Passes the value of each pin in the forger's last vertex through `change`, and gives the result to the others.
fn forge(lab: &mut Lab, mut change: impl FnMut(&mut Vec<u8>)) {
    let mut forger = lab.replicas.remove(FORGER);
    let mut body = Body::clone(&forger.take_written().pop().unwrap().vertex);
    let Action::Calls(calls) = &mut body.action else { unreachable!() };
    let (mut from, mut pins) = (Reader::new(&calls[0].pins), Vec::new());
    while let (Ok(name), Ok(value)) = (from.bytes(), from.bytes()) {
        let mut value = value.to_vec();
        change(&mut value);
        put_bytes(&mut pins, name);
        put_bytes(&mut pins, &value);
    }
    calls[0].pins = pins.into();
    let vertex = Arc::new(Vertex::new(body).unwrap());
    let signature = Some(Arc::new(Lab::identity(FORGER).sign(Domain::Vertex, &vertex.hash().0)));
    let signed = [Signed { vertex, signature }];
    for replica in 0..FORGER {
        lab.deliver(replica, &signed).unwrap();
        assert!(lab.replicas[replica].has(&signed[0].vertex.reference()));
    }
}

fn garble(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.below(bytes.len());
    match rng.below(6) {
        _ if bytes.is_empty() => bytes.push(rng.below(3) as u8),
        0 => bytes.truncate(at),
        1 => bytes.extend_from_within(at..),
        2 => drop(bytes.splice(at..=at, (u64::MAX >> rng.below(4)).to_bytes())),
        3 => bytes[at] = rng.below(4) as u8,
        _ => bytes[at] ^= 1 << rng.below(8),
    }
}

/// The replicas agree on the state and on what is void, and a snapshot of it can be read back.
fn assert_sound(lab: &mut Lab) -> usize {
    lab.sync();
    let voids = lab.voids(0);
    assert_eq!(voids, lab.voids(1));
    lab.compact(|_| true);
    lab.sync();
    voids.len()
}

#[test]
fn garbled_pins_are_applied_or_void_alike_on_every_replica() {
    let mut outcomes = [0; 2];
    for seed in 0..300 {
        let (mut lab, mut rng) = (types(3, seed), Rng::new(seed));
        for replica in 0..2 {
            lab.ok(replica, "splice", json!([0, 0, "abc"]));
            lab.ok(replica, "write", json!(["v"]));
            lab.ok(replica, "give", json!(["p", "item"]));
        }
        lab.ok(0, "put", json!(["v"]));
        lab.ok(0, "deposit", json!([5]));
        lab.sync();
        let calls = [
            ("splice", json!([2, 3, "xy"])),
            ("splice", json!([1, 0, "xy"])),
            ("write", json!(["w"])),
            ("put", json!(["w"])),
            ("give", json!(["p", "more"])),
            ("discard", json!(["p", 1])),
            ("kick", json!(["p"])),
            ("spend", json!([2])),
        ];
        let (function, args) = rng.pick(&calls).unwrap().clone();
        lab.ok(1, function, args.clone());
        lab.ok(FORGER, function, args);
        forge(&mut lab, |pin| garble(pin, &mut rng));
        lab.ok(0, "splice", json!([1, 1, "after"]));
        outcomes[assert_sound(&mut lab).min(1)] += 1;
    }
    assert!(outcomes.iter().all(|count| *count > 50), "applied and void: {outcomes:?}");
}

#[test]
fn garbled_pins_leave_a_json_document_readable() {
    for seed in 0..60 {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 3, seed), Rng::new(seed));
        lab.ok(0, "set", json!(["/a", r#"[{"b": [1, 2]}]"#]));
        lab.sync();
        lab.ok(FORGER, rng.pick(&["set", "insert"]).unwrap(), json!(["/a/0/b/1", "[{}]"]));
        forge(&mut lab, |pin| {
            if rng.chance(25) {
                garble(pin, &mut rng);
            }
        });
        assert_sound(&mut lab);
        let text = lab.ask(1, "get", json!(["/a/0/b"]));
        assert!(serde_json::from_str::<Value>(text.as_str().unwrap()).unwrap().is_array());
    }
}

fn forged_splice(change: impl FnMut(&mut Vec<u8>)) -> Vec<String> {
    let mut lab = lab("text", json!([]), 3);
    lab.ok(0, "splice", json!([0, 0, "abcdef"]));
    lab.sync();
    lab.ok(FORGER, "splice", json!([0, 1, ""]));
    forge(&mut lab, change);
    assert_eq!(lab.agreed("text", json!([])), "abcdef");
    assert_eq!(lab.voids(0), lab.voids(1));
    lab.voids(0)
}

#[test]
fn a_pin_cannot_remove_more_than_the_call_says() {
    assert_eq!(forged_splice(|pin| *pin.last_mut().unwrap() = 6), ["the vertex holds a malformed pin"]);
}

#[test]
fn an_oversized_pin_is_void() {
    let voids = forged_splice(|pin| pin.resize(MAX_VALUE_BYTES + 1, 0));
    assert!(matches!(&voids[..], [reason] if reason.contains("the size of a pin")), "{voids:?}");
}

#[test]
fn a_pin_cannot_spend_what_is_not_there() {
    let mut lab = lab("wallet", json!([10]), 3);
    lab.ok(0, "reserve", json!([key(1), 4]));
    lab.sync();
    lab.ok(0, "spend", json!([6]));
    lab.ok(FORGER, "spend", json!([3]));
    // Claims that a reservation covers it.
    forge(&mut lab, |pin| *pin = vec![3]);
    assert_eq!(lab.agreed("balance", json!([])), 4);
    assert_eq!(lab.voids(1), ["cannot spend 3: only 0 is available"]);
}

/// The cells that merging `theirs` would carry.
fn cells_of(theirs: &mut Lab, mut empty: Lab) -> Vec<(Key, Vec<u8>)> {
    empty.absorb(theirs);
    let Action::Merge(cells) = &empty.replicas[0].vertices().next().unwrap().action else { unreachable!() };
    cells.iter().map(|(key, cell)| (key.clone(), cell.to_vec())).collect()
}

fn merge_cell(lab: &mut Lab, key: &Key, cell: Vec<u8>) -> bool {
    let now = lab.tick();
    match lab.replicas[0].write(Action::Merge(vec![(key.clone(), cell.into())]), now) {
        Ok(_) => true,
        Err(Error::Failed(_)) => false,
        Err(error) => panic!("{error}"),
    }
}

#[test]
fn garbled_cells_are_refused_or_joined_alike_on_every_replica() {
    let mut outcomes = [0; 2];
    for seed in 0..30 {
        let (mut ours, mut theirs, mut rng) = (types(2, seed), types(1, 100 + seed), Rng::new(seed));
        (0..30).for_each(|_| scribble(&mut theirs, 0, &mut rng));
        (0..10).for_each(|_| scribble(&mut ours, 1, &mut rng));
        let cells = cells_of(&mut theirs, types(1, 200));
        let large: Vec<_> = cells.iter().filter(|(key, _)| matches!(&*key.path()[0], "text" | "list")).collect();
        for _ in 0..100 {
            let (key, mut cell) = large.get(rng.below(4)).copied().or(rng.pick(&cells)).unwrap().clone();
            garble(&mut cell, &mut rng);
            outcomes[usize::from(merge_cell(&mut ours, &key, cell))] += 1;
        }
        ours.ok(0, "splice", json!([0, 0, "after"]));
        assert_sound(&mut ours);
    }
    assert!(outcomes.iter().all(|count| *count > 300), "refused and joined: {outcomes:?}");
}

#[test]
fn a_merged_counter_leaves_room_for_later_additions() {
    let mut lab = lab("counter", json!([]), 2);
    let (path, most) = (Key::from_path(["total"]).unwrap(), i128::MAX as u128);
    let counter = |tally: u128| (1_u8, vec![([7_u8; 16], (tally, tally))]).to_bytes();
    assert!(merge_cell(&mut lab, &path, counter(1 << 100)));
    assert!(!merge_cell(&mut lab, &path, counter(most)));
    lab.ok(0, "add", json!([1]));
    assert_sound(&mut lab);
}

#[test]
fn a_merged_text_cannot_push_an_authors_numbers_out_of_range() {
    let mut lab = lab("text", json!([]), 2);
    let site = Domain::Site.hash([lab.replicas[0].id().0, Lab::author(1).0].as_flattened());
    let (site, last): ([u8; 16], u64) = (site[..16].try_into().unwrap(), (1 << 62) - 4);
    // A text of one site and one run: its id, no neighbours, a length of one, and the character.
    let mut cell = ((3_u8, true), vec![(site, (last + 1, 1_u64))]).to_bytes();
    ((1_u64, 1_u32), last as i64).write(&mut cell);
    cell.extend([0, 0, 2, 1, b'x']);
    assert!(merge_cell(&mut lab, &Key::from_path(["text"]).unwrap(), cell));
    lab.sync();
    lab.ok(1, "splice", json!([1, 0, "yz"]));
    lab.fails(1, "splice", json!([3, 0, "!"]), "used up this sequence's element numbers");
    assert_sound(&mut lab);
    assert_eq!(lab.ask(1, "text", json!([])), "xyz");
}
