//! Faults of sync and gossip that similar systems have shipped.

use drp_core::{AccessMode, Body, Offender, pack};
use drp_protocol::{Gossip, Message, RequestError};
use drp_tests::sim::{Journal, Sim, craft};
use drp_tests::{Lab, LabOptions};

use crate::{journal, puppet, vertices};

#[test]
fn a_writers_clock_is_a_year_off() {
    const YEAR: u64 = 365 * 24 * 3_600_000;
    let (mut sim, id) = journal(0, 3, 3, &[]);
    sim.connect_all();
    sim.write(0, id, |replica, now| replica.call(vec![Journal::note(1, 0)], now + YEAR)).unwrap().unwrap();
    sim.write(1, id, |replica, now| replica.call(vec![Journal::note(2, 0)], now - YEAR)).unwrap().unwrap();
    sim.converge(id, 100);
    assert_eq!(vertices(&mut sim, 2, id).len(), 2);
}

#[test]
fn a_relay_strips_deps_or_replays_into_another_object() {
    for replays in [false, true] {
        let (mut sim, id) = journal(0, 3, 2, &[]);
        let other = sim.journal(&LabOptions { replicas: 3, seed: 1, ..LabOptions::default() });
        sim.connect(0, 1);
        assert!(sim.note(0, id) && sim.note(0, other));
        sim.run(100);
        assert!(sim.note(1, id) && sim.note(1, other));
        let forged = match replays {
            true => vertices(&mut sim, 1, id).remove(0),
            false => craft::alter(&vertices(&mut sim, 1, other)[1], |body| body.deps.clear()),
        };
        sim.disconnect(0, 1);
        puppet(&mut sim, 1, 2);
        sim.transmit(1, 2, Some(other), craft::gossip(&[forged]));
        sim.run(100);
        assert!(vertices(&mut sim, 2, other).is_empty());
        assert!(sim.nodes[2].blamed[0].1.contains("no valid signature"), "{:?}", sim.nodes[2].blamed);
    }
}

#[test]
fn a_forbidden_vertex_arrives_as_a_missing_parent() {
    for forged in [false, true] {
        let mut sim = Sim::new(0, 2);
        let id = sim.journal(&LabOptions { access: AccessMode::Members, ..LabOptions::default() });
        let granted = sim.write(0, id, |replica, now| replica.grant(Lab::author(1), "writer".parse().unwrap(), now));
        let (member, stranger) = (Lab::identity(1), Lab::identity(9));
        let parent = craft::sign(if forged { &member } else { &stranger }, craft::note(id, &stranger, None, 7, 0));
        let (deps, grants) = (vec![parent.vertex.reference()], vec![granted.unwrap().unwrap().vertex]);
        let child = craft::sign(&member, Body { deps, grants, ..craft::note(id, &member, None, 8, 0) });
        let pack = pack::encode(&[parent]);
        sim.script(1, move |message| match message {
            Message::Hello { mut status, nonce } | Message::Reply { mut status, nonce } => {
                status.digest = [1; 32];
                vec![Message::Reply { status, nonce }]
            }
            Message::NeedSymbols { key, .. } | Message::Vertices { key, .. } | Message::End { key, .. } => {
                vec![Message::Vertices { key, pack: pack.as_slice().into() }]
            }
            _ => Vec::new(),
        });
        sim.connect(0, 1);
        sim.transmit(1, 0, Some(id), craft::gossip(&[child]));
        sim.run(1000);
        let counts = [7, 8].map(|number| sim.query(0, id, "count", &[number.into()]));
        assert_eq!(counts, [0, i32::from(!forged)].map(serde_json::Value::from));
        assert_eq!(sim.nodes[0].blamed.len(), usize::from(forged));
    }
}

#[test]
fn a_peer_states_a_state_hash() {
    let (mut sim, id) = journal(0, 2, 2, &[0]);
    sim.connect(0, 1);
    assert!(sim.note(0, id));
    sim.converge(id, 100);
    let before = sim.state_hash(1, id);
    let mut statement = crate::statement(&mut sim, 0, id);
    statement.root.0[0] ^= 1;
    puppet(&mut sim, 0, 1);
    sim.transmit(0, 1, Some(id), Gossip::Certificate(Box::new(Lab::sign(statement, [0]))).encode().into());
    sim.run(1000);
    assert!(sim.nodes[1].alarms[0].contains("keeps its own state"), "{:?}", sim.nodes[1].alarms);
    assert_eq!((sim.epoch(1, id), sim.state_hash(1, id)), (0, before));
}

#[test]
fn the_peers_heads_move_during_sync() {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    sim.weather.gossip_loss = 100;
    sim.connect(0, 1);
    assert!(sim.notes(0, id, 30, 0) && sim.notes(1, id, 30, 0));
    let held = [0, 1].map(|node| sim.replica(node, id, |replica| replica.heads().next().unwrap()));
    let synced = sim.begin(0, id, async |object| object.sync().await);
    assert!(sim.run_until(2000, |sim| sim.note(1, id) && synced.borrow().is_some()));
    assert_eq!(synced.take(), Some(Ok(())));
    assert!(sim.replica(0, id, |replica| replica.has(&held[1])) && sim.replica(1, id, |replica| replica.has(&held[0])));
}

#[test]
fn the_peer_answers_not_found_or_leaves_vertices_out() {
    for absent in [false, true] {
        let (mut sim, id) = journal(0, 2, 2, &[]);
        assert!(sim.notes(1, id, 30, 0));
        sim.script(1, move |message| match message {
            Message::Vertices { .. } => Vec::from_iter(absent.then_some(Message::Absent)),
            Message::End { key, heads, .. } => vec![Message::End { key, packs: 0, heads }],
            other => vec![other],
        });
        sim.connect(0, 1);
        assert_eq!(sim.sync(0, id), Err(RequestError::Unreconciled.into()));
    }
}

#[test]
fn a_lost_pack_is_noticed_when_the_named_heads_are_held() {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    let authors = (10..30).map(Lab::identity);
    let heads: Vec<_> = authors.map(|author| craft::sign(&author, craft::note(id, &author, None, 0, 0))).collect();
    for (node, held) in [(0, &heads[1..]), (1, &heads[..])] {
        let pack = drp_core::Pack::open(id, &pack::encode(held), 1 << 20).unwrap();
        sim.write(node, id, |replica, now| replica.receive(pack, 0, now)).unwrap().unwrap();
    }
    sim.script(1, |message| Vec::from_iter(Some(message).filter(|it| !matches!(it, Message::Vertices { .. }))));
    sim.connect(0, 1);
    assert_eq!(sim.sync(0, id), Err(RequestError::Unreconciled.into()));
}

#[test]
fn one_key_writes_from_two_places() {
    let mut sim = Sim::new(0, 4);
    sim.nodes[2].identity = Lab::identity(1);
    let id = sim.journal(&LabOptions { replicas: 3, keepers: vec![0], ..LabOptions::default() });
    assert!(sim.notes(1, id, 3, 0) && sim.notes(2, id, 2, 0));
    sim.connect_all();
    sim.converge(id, 1000);
    assert!(sim.note(2, id));
    sim.converge(id, 1000);
    sim.snapshot(0, id).unwrap();
    // The joiner sees neither branch, so it has to be told.
    sim.join(3, id);
    sim.run(10_000);
    sim.converge(id, 0);
    for node in 0..4 {
        let offenders = sim.replica(node, id, |replica| Vec::from_iter(replica.evidence().map(|it| it.offender())));
        assert_eq!(offenders, [Offender::Author(Lab::author(1))]);
        assert!(sim.nodes[node].alarms[0].contains("forked"));
    }
}

#[test]
fn a_snapshot_arrives_while_an_offline_edit_is_held() {
    let (mut sim, id) = journal(0, 2, 2, &[0]);
    sim.connect(0, 1);
    assert!(sim.note(0, id) && sim.note(1, id));
    sim.converge(id, 100);
    sim.disconnect(0, 1);
    assert!(sim.notes(1, id, 5, 0));
    for _ in 0..100 {
        assert!(sim.note(0, id));
        sim.snapshot(0, id).unwrap();
    }
    sim.connect(0, 1);
    sim.converge(id, 1000);
    assert_eq!(sim.snapshot(1, id), Ok(101));
    sim.converge(id, 1000);
    assert_eq!(sim.nodes[1].alarms, [""; 0]);
}

#[test]
fn joining_a_long_history() {
    let (mut sim, id) = journal(0, 2, 1, &[]);
    assert!(sim.notes(0, id, 20_000, 0));
    sim.weather.delay = (100, 100);
    sim.connect(0, 1);
    sim.join(1, id);
    // Ten round trips, with the genesis and the blueprint.
    sim.converge(id, 2000);
    assert!(sim.nodes[1].traffic.direct_messages < 30, "{:?}", sim.nodes[1].traffic);
}

#[test]
fn a_node_reconnects_holding_101_objects() {
    let mut sim = Sim::new(0, 2);
    sim.nodes[1].idle_ms = 100;
    let ids: Vec<_> = (0..101).map(|seed| sim.journal(&LabOptions { seed, ..LabOptions::default() })).collect();
    sim.connect(0, 1);
    sim.run(5000);
    sim.disconnect(0, 1);
    ids.iter().for_each(|id| assert!(sim.note(0, *id) && sim.note(1, *id)));
    sim.run(5000);
    sim.connect(0, 1);
    sim.run(500);
    ids.iter().for_each(|id| sim.converge(*id, 0));
}

#[test]
fn an_operation_over_64_kib() {
    let (mut sim, id) = journal(0, 3, 3, &[]);
    sim.connect(0, 1);
    sim.connect(1, 2);
    sim.run(100);
    for padding in [65 << 10, 1 << 20] {
        assert!(sim.notes(0, id, 1, padding));
        sim.converge(id, 500);
    }
}

#[test]
fn a_write_just_after_dialling_or_with_no_peer() {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    assert!(sim.note(0, id));
    sim.run(3_600_000);
    sim.weather.gossip_loss = 100;
    sim.connect(0, 1);
    assert!(sim.note(0, id));
    sim.converge(id, 200);
}

#[test]
fn a_burst_fills_the_gossip_queues() {
    let (mut sim, id) = journal(0, 3, 3, &[]);
    sim.connect_all();
    sim.run(100);
    for loss in [50, 100] {
        sim.weather.gossip_loss = loss;
        (0..200).for_each(|_| assert!(sim.note(0, id)));
        sim.converge(id, 2000);
    }
}

#[test]
fn a_connection_idles() {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    sim.connect(0, 1);
    sim.run(3_600_000);
    let before = sim.nodes[0].traffic.direct_bytes;
    sim.run(60_000);
    assert!((1..1000).contains(&(sim.nodes[0].traffic.direct_bytes - before)));
    assert!(sim.note(0, id));
    sim.converge(id, 50);
}

#[test]
fn garbage_on_a_topic() {
    let (mut sim, id) = journal(0, 3, 3, &[]);
    sim.connect(1, 2);
    puppet(&mut sim, 0, 1);
    let later_release = [9, 0, 0];
    sim.transmit(0, 1, Some(id), later_release.into());
    sim.transmit(0, 1, Some(id), craft::gossip(&[craft::orphan(id, &Lab::identity(0), 0, 0)]));
    sim.run(5000);
    assert!(sim.is_connected(0, 1));
    sim.transmit(0, 1, Some(id), [1, 0, 9, 9].into());
    sim.run(5000);
    assert_eq!((sim.is_connected(0, 1), sim.nodes[1].traffic.gossip_bytes), (false, 0));
    sim.run(drp_protocol::BAN_MS);
    assert!(sim.is_connected(0, 1));
}
