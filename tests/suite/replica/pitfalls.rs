//! Faults that similar systems shipped.

use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::{AccessMode, Body, FinalityError, Invalid, Notice, Signed, StateHash, Statement, Vertex};
use drp_tests::{Lab, LabOptions, load, standard};
use serde_json::json;

use super::native::native;
use super::support::*;

#[test]
fn two_writers_overlap_without_pause() {
    let (mut lab, mut in_flight) = (open_lab(2), std::collections::VecDeque::new());
    let mut run = |frames: usize| {
        let before = lab.replicas[0].work();
        for frame in 0..2 * frames {
            note(&mut lab, frame % 2, 0);
            in_flight.push_back((1 - frame % 2, lab.replicas[frame % 2].take_written()));
            if in_flight.len() > 5 {
                let (to, vertices) = in_flight.pop_front().unwrap();
                lab.deliver(to, &vertices).unwrap();
            }
        }
        let after = lab.replicas[0].work();
        (after.executed + after.reused - before.executed - before.reused, after.undone - before.undone)
    };
    let [_, early, _, late] = [10, 100, 1500, 100].map(&mut run);
    assert!(early.1 > 0);
    assert_eq!(late, early);
}

#[test]
fn a_chain_of_100_000_vertices() {
    let work = || {
        let mut lab = open_lab(2);
        note(&mut lab, 1, 1);
        (0..100_000).for_each(|_| _ = note(&mut lab, 0, 0));
        lab.exchange().unwrap();
        assert!(lab.agrees().unwrap());
        assert_eq!(finalise(&mut lab, 0, &[1], &[]).statement.vertices, 100_001);
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

#[test]
fn mul_then_add_concurrent_with_add() {
    let mut lab = Lab::new(standard("add-mul"), &[json!(1)], &kept(2)).unwrap();
    for (replica, function, n) in [(0, "mul", 2), (0, "add", 10), (1, "add", 100)] {
        lab.call(replica, function, &[json!(n)]).unwrap();
    }
    lab.exchange().unwrap();
    assert!((0..2).all(|replica| lab.query(replica, "value", &[]).unwrap() == (1 + 100) * 2 + 10));
}

#[test]
fn a_grant_and_a_map_write_share_a_key() {
    let options = LabOptions { access: AccessMode::Members, ..kept(3) };
    let (mut lab, key) = (Lab::new(standard("map"), &[json!("delete-wins")], &options).unwrap(), json!(Lab::author(2)));
    grant(&mut lab, 0, 1, "writer");
    lab.exchange().unwrap();
    grant(&mut lab, 0, 2, "writer");
    lab.call(1, "delete", std::slice::from_ref(&key)).unwrap();
    lab.call(1, "set", &[key.clone(), json!("data")]).unwrap();
    lab.exchange().unwrap();
    assert!(lab.replicas.iter().all(|replica| replica.may_write(Lab::author(2))));
    assert_eq!(lab.query(2, "get", &[key]).unwrap(), "data");
}

#[test]
fn a_writers_clock_is_a_year_off() {
    let (mut lab, year) = (open_lab(3), 365 * 86_400_000);
    for (writer, now) in [(0, 51 * year), (1, 49 * year)] {
        lab.now = now;
        note(&mut lab, writer, writer as u8);
    }
    lab.now = 50 * year;
    lab.exchange().unwrap();
    note(&mut lab, 2, 2);
    assert_eq!(value(&mut lab.replicas[2]), noted(&[1, 0, 2]));
}

#[test]
fn a_relay_strips_a_vertexs_deps_or_replays_it_into_another_object() {
    let mut lab = open_lab(2);
    note(&mut lab, 0, 1);
    lab.exchange().unwrap();
    note(&mut lab, 1, 2);
    let written = lab.replicas[1].take_written();
    let vertex = Arc::new(Vertex::new(Body { deps: Vec::new(), ..Body::clone(&written[0].vertex) }).unwrap());
    let stripped = Signed { vertex, ..written[0].clone() };
    assert!(matches!(offer(&mut lab.replicas[0], &[stripped]), Err(Invalid::Signature { .. })));
    let mut other = Lab::new(native(), &[], &LabOptions { seed: 1, ..kept(1) }).unwrap();
    assert!(matches!(offer(&mut other.replicas[0], &written), Err(Invalid::Signature { .. })));
}

#[test]
fn a_forbidden_vertex_arrives_as_a_missing_parent() {
    let mut lab = members_lab(2);
    let (object, granted) = (lab.replicas[0].id(), grant(&mut lab, 0, 1, "writer"));
    let parent = sign(5, body(object, 5, None));
    let child = sign(1, Body { deps: vec![parent.vertex.reference()], grants: vec![granted], ..body(object, 1, None) });
    let replica = &mut lab.replicas[0];
    offer(replica, std::slice::from_ref(&child)).unwrap();
    assert!(offer(replica, &[Signed { signature: child.signature.clone(), ..parent.clone() }]).is_err());
    assert_eq!(offer(replica, std::slice::from_ref(&parent)).unwrap().admitted, 2);
    assert!(!stands(replica, parent.vertex.reference()) && stands(replica, child.vertex.reference()));
    assert_eq!(value(replica), noted(&[0]));
}

#[test]
fn a_peer_states_a_state_hash() {
    let mut lab = open_lab(2);
    let cut = [note(&mut lab, 0, 1)];
    lab.exchange().unwrap();
    let statement = lab.replicas[0].preview(&cut, NO_LIBRARY).unwrap();
    let lie = Lab::sign(Statement { root: StateHash([7; 32]), ..statement.clone() }, [0]);
    assert_eq!(lab.replicas[1].certify(&lie, NO_LIBRARY), Err(FinalityError::Mismatch(1)));
    assert_eq!(lab.replicas[1].state_hash(), Ok(statement.root));
}

#[test]
fn a_late_joiner_reads_a_revoked_writers_earlier_writes() {
    let mut lab = members_lab(4);
    grant(&mut lab, 0, 1, "writer");
    lab.send(0, 1).unwrap();
    note(&mut lab, 1, 1);
    lab.send(1, 0).unwrap();
    revoke(&mut lab, 0, 1, "writer");
    lab.send(0, 2).unwrap();
    lab.snapshot(0).unwrap();
    install(&mut lab, 0, 3);
    for joiner in &mut lab.replicas[2..] {
        assert_eq!((value(joiner), joiner.may_write(Lab::author(1))), (noted(&[1]), false));
    }
}

#[test]
fn one_key_writes_from_two_places() {
    let mut lab = open_lab(2);
    lab.replicas.push(newcomer(&lab.replicas[0], 1));
    for (place, n) in [(1, 1), (2, 2), (1, 3), (2, 4)] {
        note(&mut lab, place, n);
    }
    lab.exchange().unwrap();
    note(&mut lab, 2, 5);
    lab.exchange().unwrap();
    for replica in &mut lab.replicas {
        assert_eq!(value(replica), noted(&[1, 2, 3, 4, 5]));
        assert_eq!(log(replica).iter().filter(|entry| entry.forked).count(), 4);
        let [Notice::Evidence(evidence)] = &replica.take_notices()[..] else { panic!("one report is due") };
        evidence.verify(replica.id()).unwrap();
    }
    finalise(&mut lab, 0, &[1, 2], &[]);
    assert!(lab.replicas.iter().all(|replica| replica.shut_out().is_empty() && replica.evidence().count() == 1));
}

#[test]
fn a_snapshot_arrives_while_an_offline_edit_is_held() {
    let mut lab = open_lab(3);
    note(&mut lab, 0, 1);
    lab.send(0, 1).unwrap();
    note(&mut lab, 1, 2);
    let edit = lab.replicas[1].take_written();
    lab.deliver(2, &edit).unwrap();
    assert_eq!(lab.replicas[2].pending_count(), 1);
    lab.snapshot(0).unwrap();
    for holder in 1..3 {
        install(&mut lab, 0, holder);
        assert_eq!((value(&mut lab.replicas[holder]), lab.replicas[holder].pending_count()), (noted(&[1, 2]), 0));
    }
}

#[test]
fn many_authors_write_and_nobody_joins_the_heads() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    offer(replica, &(1..=1200).map(|author| sign(author, body(object, author, None))).collect::<Vec<_>>()).unwrap();
    let (expected, work) = (value(replica), replica.work());
    assert_eq!((value(replica), replica.work(), replica.heads().len()), (expected, work, 1200));
    // A cut has room for only some of them, and the next cuts take the rest.
    (0..3).for_each(|_| drop(lab.snapshot(0).unwrap()));
    assert_eq!(lab.replicas[0].final_count(), 1200);
}

#[test]
fn merge_x_y_differs_from_merge_y_x() {
    let mut lab = open_lab(2);
    for (replica, n) in [(0, 4), (1, 1)] {
        lab.call(replica, "mix", &[json!(n)]).unwrap();
    }
    lab.exchange().unwrap();
    assert!(lab.replicas.iter_mut().all(|replica| (value(replica), replica.held_count()) == (41, 2)));
}

#[test]
fn a_rebuild_changes_the_codes_hash() {
    // A custom section named "x" changes the bytes and nothing else.
    let rebuilt = load(&[&drp_tests::prebuilt("counter")[..], &[0, 2, 1, b'x']].concat());
    let mut lab = Lab::new(standard("counter"), &[], &kept(2)).unwrap();
    lab.call(0, "add", &[json!(5)]).unwrap();
    lab.call(1, "add", &[json!(2)]).unwrap();
    lab.replicas[0].upgrade(&*rebuilt, 0).unwrap();
    let statement = finalise(&mut lab, 0, &[1], &[rebuilt]).statement;
    assert_ne!(statement.blueprint, lab.replicas[1].genesis().blueprint);
    assert_eq!((statement.object, lab.query(1, "value", &[]).unwrap()), (lab.replicas[1].genesis().id(), json!(7)));
}

#[test]
fn an_operation_over_64_kib() {
    let (mut lab, text) = (Lab::new(standard("text"), &[], &kept(2)).unwrap(), "é".repeat(100_000));
    let splice = lab.replicas[0].function(Kind::Update, "splice").unwrap();
    let call = drp_core::Call::new("splice", splice.args_from_json(&[json!(0), json!(0), json!(text)]).unwrap());
    lab.replicas[0].call(vec![call], 0).unwrap();
    lab.exchange().unwrap();
    assert_eq!(lab.query(1, "text", &[]).unwrap(), text);
}
