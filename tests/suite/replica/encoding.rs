//! Round trips through the canonical encoding and through packs.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use drp_core::codec::{DecodeError, Wire};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::{Action, Body, Call, Key, Origin, Pack, Ref, Sent, Signed, compress};
use drp_tests::{Lab, Rng};

use super::support::*;

/// The value comes back, no prefix is a value, and whatever else decodes has exactly that encoding.
fn assert_canonical<T: Wire + PartialEq + Debug>(value: &T) {
    let bytes = value.to_bytes();
    assert_eq!(&T::from_bytes(&bytes).unwrap(), value);
    assert!(T::from_bytes(&[&bytes[..], &[0]].concat()).is_err());
    for at in 0..bytes.len() {
        assert!(T::from_bytes(&bytes[..at]).is_err(), "{value:?} cut at {at}");
        for byte in [0, 1, 0x80, 0xff] {
            let mut changed = bytes.clone();
            changed[at] = byte;
            assert!(T::from_bytes(&changed).ok().is_none_or(|other| other.to_bytes() == changed), "{changed:?}");
        }
    }
}

#[test]
fn plain_values_have_one_encoding() {
    (0..64).for_each(|shift| assert_canonical(&(u64::MAX >> shift, (i64::MIN >> shift, i64::MAX >> shift))));
    assert_canonical(&(u32::MAX, u128::MAX));
    assert_canonical(&BTreeMap::from([(1_u8, Some("é".to_string())), (2, None)]));
    assert_canonical(&Key::from_path(["a\0", "", "é"]).unwrap());
    assert_eq!(Vec::<u8>::from_bytes(&u64::MAX.to_bytes()), Err(DecodeError::Truncated));
}

#[test]
fn every_action_survives_its_encoding_and_a_pack() {
    let mut lab = open_lab(1);
    let vertex = note(&mut lab, 0, 1);
    let certificate = lab.snapshot(0).unwrap();
    let (object, blueprint, who) = (lab.replicas[0].id(), certificate.statement.blueprint, Lab::author(1));
    let (key, call) = (Key::from_path(["value"]).unwrap(), Call { pins: [1, 7, 0][..].into(), ..Call::new("f", [1]) });
    let actions = [
        Action::Calls(vec![call.clone(), call.clone()]),
        Action::Link,
        Action::Leave,
        Action::Grant { who, role: role("writer"), after: vec![vertex] },
        Action::Revoke { who, role: role("judge"), seen: vec![vertex] },
        Action::Transfer(who),
        Action::Keepers(vec![who]),
        Action::Upgrade(blueprint),
        Action::Deliver(Box::new(lab.replicas[0].prove(&key).unwrap())),
        Action::Merge(vec![(key, [1, 2].into())]),
        Action::Signal(Box::new((call, Origin { object, blueprint, vertex, deps: vec![vertex] }))),
    ];
    let (mut items, mut rng) = (Vec::<Signed>::new(), Rng::new(0));
    for action in actions {
        let (author, last) = (rng.below(2), items.last().map(|item| item.vertex.reference()));
        let previous = items.iter().map(|it| it.vertex.reference()).rfind(|it| it.author == Lab::author(author));
        let mut deps: Vec<Ref> = last.into_iter().chain([vertex]).collect();
        deps.sort_unstable();
        let sent = vec![Sent { object, heads: vec![vertex] }; rng.below(2)];
        let (time, epoch, grants) = (rng.next_u64(), rng.below(2) as u64, vec![vertex]);
        items.push(sign(author, Body { deps, time, epoch, grants, action, sent, ..body(object, author, previous) }));
    }
    items.iter().for_each(|item| assert_canonical(&Arc::clone(&item.vertex)));
    assert_canonical(&certificate);
    assert_canonical(lab.replicas[0].genesis());
    for _ in 0..20 {
        assert_eq!(pack::decode(object, &pack::encode(&items), MAX_PACK_BYTES).unwrap(), items);
        rng.shuffle(&mut items);
    }
    assert!(matches!(pack::decode(object, &pack::encode(&items), 1000), Err(DecodeError::TooLarge { .. })));
}

#[test]
fn a_compression_bomb_is_refused_by_its_declared_or_its_real_size() {
    let mut bomb = Vec::new();
    compress::compress(&vec![0; 1 << 20], &mut bomb);
    assert!(matches!(compress::decompress(&bomb, 1000), Err(DecodeError::TooLarge { .. })));
    let liar = [&Some(1000_u64).to_bytes()[..], &bomb[Some(1_u64 << 20).to_bytes().len()..]].concat();
    assert!(matches!(compress::decompress(&liar, 1000), Err(DecodeError::Malformed(_))));
}

#[test]
fn packs_are_admitted_one_by_one_and_do_not_grow_as_they_are_passed_on() {
    let mut lab = open_lab(2);
    for _ in 0..100 {
        for writer in 0..2 {
            (0..50).for_each(|n| _ = note(&mut lab, writer, n));
            lab.send(writer, 1 - writer).unwrap();
        }
    }
    let mut items = everything(&mut lab.replicas[0]);
    for hop in 0..4 {
        let mut relay = newcomer(&lab.replicas[0], 10 + hop);
        // Its own vertices shift the places where a pack can end.
        (0..100).for_each(|n| drop(relay.call(vec![super::native::call("note", n)], 0).unwrap()));
        for contents in pack::divide(&items) {
            assert!(contents.len() <= 4096, "hop {hop} has a pack of {}", contents.len());
            relay.receive(Pack::open(relay.id(), &pack::encode(&contents), MAX_PACK_BYTES).unwrap(), 0, 0).unwrap();
            assert_eq!(relay.pending_count(), 0);
        }
        assert_eq!(relay.held_count(), items.len() + 100);
        items = everything(&mut relay);
    }
}
