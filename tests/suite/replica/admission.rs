//! What is invalid, what waits, and how much may wait.

use std::sync::Arc;

use drp_core::codec::DecodeError;
use drp_core::limits::{Limits, MAX_DEPS};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::program::FailureKind;
use drp_core::{
    Action, Body, Call, Error, Invalid, MAX_PENDING, MAX_PENDING_PER_SOURCE, ObjectId, Pack, Ref, Signed, Vertex,
};
use drp_tests::{Lab, LabOptions, load, root};

use super::native::{call, native};
use super::support::*;

fn unknown(seq: u64) -> Ref {
    Ref { author: Lab::author(99), seq, hash: Default::default() }
}

#[test]
fn a_vertex_that_no_valid_signature_covers_is_invalid() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let first = sign(1, body(object, 1, None));
    let second = sign(1, body(object, 1, Some(first.vertex.reference())));
    let bare = |item: &Signed| Signed { signature: None, ..item.clone() };
    let altered = sign(1, Body { time: 9, ..body(object, 1, None) });
    for items in [
        vec![sign(2, body(object, 1, None))],
        vec![bare(&first)],
        vec![first.clone(), bare(&second)],
        vec![bare(&altered), second.clone()],
        vec![Signed { signature: first.signature.clone(), ..altered.clone() }],
    ] {
        assert!(matches!(offer(replica, &items), Err(Invalid::Signature { .. })), "{items:?}");
    }
    assert_eq!((replica.held_count(), replica.pending_count()), (0, 0));
    assert_eq!(offer(replica, &[bare(&first), second]).unwrap().admitted, 2);
}

#[test]
fn a_pack_that_is_cut_off_or_damaged_anywhere_yields_no_other_vertices() {
    for writes in [2, 40] {
        let mut lab = open_lab(2);
        for n in 0..writes {
            note(&mut lab, usize::from(n % 2), n);
            lab.exchange().unwrap();
        }
        let (object, items) = (lab.replicas[0].id(), pack::strip(everything(&mut lab.replicas[0])));
        let bytes = pack::encode(&items);
        for at in 0..bytes.len() {
            assert!(Pack::open(object, &bytes[..at], MAX_PACK_BYTES).is_err(), "cut at {at}");
            for bit in [1, 16, 128] {
                let mut damaged = bytes.clone();
                damaged[at] ^= bit;
                if let Ok(pack) = Pack::open(object, &damaged, MAX_PACK_BYTES) {
                    assert!(pack.vertices().all(|item| items.contains(item)), "bit {bit} at {at}");
                }
            }
        }
    }
}

#[test]
fn a_call_that_does_not_fit_the_abi_refuses_its_whole_pack() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let good = sign(1, body(object, 1, None));
    let bad = |call| [good.clone(), sign(2, Body { action: Action::Calls(vec![call]), ..body(object, 2, None) })];
    for name in ["absent", "value", "take"] {
        assert_eq!(offer(replica, &bad(call(name, 0))), Err(Invalid::Function(name.into())));
        assert!(matches!(replica.call(vec![call(name, 0)], 0), Err(Error::Function { .. })));
    }
    for args in [&[][..], &[1, 2]] {
        assert!(matches!(offer(replica, &bad(Call::new("note", args))), Err(Invalid::Arguments(_))));
        assert!(matches!(replica.call(vec![Call::new("note", args)], 0), Err(Error::Arguments(_))));
    }
    assert_eq!((replica.held_count(), replica.pending_count()), (0, 0));
}

#[test]
fn a_malformed_body_is_no_vertex() {
    let base = body(open_lab(1).replicas[0].id(), 1, None);
    for body in [
        Body { seq: 0, ..base.clone() },
        Body { seq: 2, ..base.clone() },
        Body { seq: u64::MAX, previous: Some(Default::default()), ..base.clone() },
        Body { deps: vec![unknown(1), unknown(1)], ..base.clone() },
        Body { deps: (0..=MAX_DEPS as u64).map(unknown).collect(), ..base.clone() },
        Body { grants: (0..33).map(unknown).collect(), ..base.clone() },
        Body { action: Action::Calls(Vec::new()), ..base.clone() },
        Body { action: Action::Calls(vec![Call { pins: [9][..].into(), ..call("note", 0) }]), ..base.clone() },
        Body { action: Action::Leave, ..base.clone() },
        Body { action: Action::Keepers(Vec::new()), ..base.clone() },
        Body { action: Action::Grant { who: base.author, role: role("owner"), after: Vec::new() }, ..base.clone() },
    ] {
        assert!(Vertex::new(body.clone()).is_err(), "{body:?}");
    }
    let huge = Body { action: Action::Calls(vec![Call::new("note", vec![0; 4 << 20])]), ..base };
    assert!(matches!(Vertex::new(huge), Err(DecodeError::TooLarge { .. })));
}

#[test]
fn a_pack_of_another_object_is_refused_at_any_epoch() {
    let other = Lab::new(native(), &[], &LabOptions { seed: 1, ..kept(1) }).unwrap().replicas[0].id();
    for epoch in [0, 1] {
        let bytes = pack::encode(&[sign(1, Body { epoch, ..body(other, 1, None) })]);
        let pack = Pack::open(other, &bytes, MAX_PACK_BYTES).unwrap();
        assert!(open_lab(1).replicas[0].receive(pack, 1, 0).is_err());
    }
}

#[test]
fn a_vertex_waits_for_the_snapshot_that_its_author_knew() {
    let mut lab = open_lab(2);
    note(&mut lab, 0, 1);
    lab.exchange().unwrap();
    let certificate = lab.snapshot(0).unwrap();
    note(&mut lab, 0, 2);
    lab.send(0, 1).unwrap();
    let (object, replica) = (lab.replicas[1].id(), &mut lab.replicas[1]);
    let action = Action::Calls(vec![call("absent", 0)]);
    offer(replica, &[sign(2, Body { epoch: 1, action, ..body(object, 2, None) })]).unwrap();
    assert_eq!((replica.pending_count(), value(replica)), (2, noted(&[1])));
    replica.certify(&certificate, NO_LIBRARY).unwrap();
    assert_eq!((replica.pending_count(), replica.held_count(), value(replica)), (0, 1, noted(&[1, 2])));
}

#[test]
fn floods_of_orphans_stay_within_bounds_and_spare_an_honest_source() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let parent = sign(1, body(object, 1, None));
    offer(replica, &[sign(1, body(object, 1, Some(parent.vertex.reference())))]).unwrap();
    // Small on the wire and large in memory.
    let action = Action::Calls(vec![call("note", 0); 10_000]);
    for time in 0..120 {
        let orphan = sign(2, Body { time, deps: vec![unknown(1)], action: action.clone(), ..body(object, 2, None) });
        let source = 2 + time / 40;
        replica.receive(Pack::open(object, &pack::encode(&[orphan]), MAX_PACK_BYTES).unwrap(), source, 5).unwrap();
        assert!(replica.pending_bytes(source) <= MAX_PENDING_PER_SOURCE);
        assert!((1..5).map(|source| replica.pending_bytes(source)).sum::<usize>() <= MAX_PENDING);
    }
    assert!(replica.pending_count() * 10_000 * size_of::<Call>() <= MAX_PENDING);
    assert_eq!(offer(replica, &[parent]).unwrap().admitted, 2);

    replica.expire_pending(5, Some(2));
    assert_eq!((replica.pending_bytes(2), replica.pending_bytes(3) > 0), (0, true));
    replica.expire_pending(6, None);
    assert_eq!(replica.pending_count(), 0);
}

#[test]
fn a_long_chain_that_arrives_backwards_is_admitted_once_its_start_does() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let next = |last: &Signed| Some(sign(1, body(object, 1, Some(last.vertex.reference()))));
    let mut chain: Vec<_> = std::iter::successors(Some(sign(1, body(object, 1, None))), next).take(3000).collect();
    chain.reverse();
    assert_eq!(offer(replica, &chain[..2999]).unwrap().admitted, 0);
    assert_eq!(offer(replica, &chain[2999..]).unwrap().admitted, 3000);
}

/// `count` vertices after `previous`, under one signature. The last also depends on `deps`.
fn stretch(object: ObjectId, author: usize, previous: Option<Ref>, count: usize, deps: &[Ref]) -> Vec<Signed> {
    let (mut items, mut next) = (Vec::new(), body(object, author, previous));
    for _ in 1..count {
        let vertex = Arc::new(Vertex::new(next.clone()).unwrap());
        (next.seq, next.previous) = (vertex.seq + 1, Some(vertex.hash()));
        items.push(Signed { vertex, signature: None });
    }
    items.push(sign(author, Body { deps: deps.to_vec(), ..next }));
    items
}

#[test]
fn stretches_too_long_for_one_pack_are_admitted_unless_they_need_each_other() {
    let length = pack::MAX_PACK_VERTICES * 2 / 3;
    for circle in [false, true] {
        let mut lab = open_lab(1);
        let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
        let root = sign(2, body(object, 2, None));
        let fork_point = stretch(object, 1, None, length, &[])[length - 2].vertex.reference();
        let branch = stretch(object, 1, Some(fork_point), length, &[]);
        let needed = if circle { &branch[0] } else { &root };
        offer(replica, &branch).unwrap();
        offer(replica, &stretch(object, 1, None, length, &[needed.vertex.reference()])).unwrap();
        // The newest burst is tried first, and needs all the others.
        let top = sign(3, Body { deps: vec![branch[length - 1].vertex.reference()], ..body(object, 3, None) });
        offer(replica, &[top, root]).unwrap();
        assert_eq!((replica.held_count(), replica.pending_count()), if circle { (1, 1) } else { (2 * length + 2, 0) });
        // Whatever was admitted can be stored and read back.
        restart(replica);
    }
}

#[test]
fn a_stuck_copy_of_a_vertex_does_not_hold_up_the_honest_one() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let root = sign(3, body(object, 3, None));
    let first = sign(1, Body { deps: vec![root.vertex.reference()], ..body(object, 1, None) });
    let stuck = sign(1, Body { deps: vec![unknown(1)], ..body(object, 1, Some(first.vertex.reference())) });
    offer(replica, std::slice::from_ref(&first)).unwrap();
    let copy = pack::encode(&pack::strip(vec![first.clone(), stuck]));
    replica.receive(Pack::open(object, &copy, MAX_PACK_BYTES).unwrap(), 2, 0).unwrap();
    replica.expire_pending(0, Some(2));
    offer(replica, &[sign(2, Body { deps: vec![first.vertex.reference()], ..body(object, 2, None) })]).unwrap();
    assert_eq!(offer(replica, &[root]).unwrap().admitted, 3);
}

#[test]
fn hostile_guests_are_refused_here_and_void_when_a_peer_signs_them() {
    let hostile = load(&std::fs::read(root().join("tests/hostile.wat")).unwrap());
    let limits = Limits { fuel: 5_000_000, ..Limits::default() };
    let mut lab = Lab::new(hostile, &[], &LabOptions { limits, ..kept(2) }).unwrap();
    for (author, name) in (5..).zip(["spin", "recurse", "hog", "crash"]) {
        let kind = failure(lab.call(0, name, &[]));
        assert!(matches!(kind, FailureKind::Limit | FailureKind::Trapped), "{name}: {kind:?}");
        assert_eq!(lab.replicas[0].held_count(), 0);
        let action = Action::Calls(vec![Call::new(name, [])]);
        let item = sign(author, Body { action, time: author as u64, ..body(lab.replicas[1].id(), author, None) });
        lab.deliver(1, &[item]).unwrap();
        assert_eq!(log(&mut lab.replicas[1]).pop().unwrap().outcome.failure.map(|it| it.kind), Some(kind));
    }
    // Each call has a fresh instance.
    assert_eq!([lab.call(0, "count", &[]).unwrap(), lab.call(0, "count", &[]).unwrap()], [1, 1]);
    finalise(&mut lab, 1, &[0], &[]);
}
