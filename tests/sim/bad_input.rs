//! Peers that send too much, stall or lie.

use std::cell::Cell;
use std::rc::Rc;

use drp_core::codec::{Bytes, Wire};
use drp_core::{Body, Call, Certificate, MAX_PENDING, MAX_PENDING_PER_SOURCE, ObjectId, Signatures, compress, pack};
use drp_protocol::reconcile::MAX_SYMBOLS;
use drp_protocol::{Allowance, Cost, Frame, Gossip, Heads, Input, MAX_FRAME_BYTES, Message};
use drp_tests::Lab;
use drp_tests::sim::{Conduct, Sim, craft};

use crate::memory::peak;
use crate::{assert_blamed, journal, journal_in, puppet, statement, vertices};

const MIB: usize = 1 << 20;

/// Node 1 holds a few notes, and node 0 is a puppet connected to it.
fn victim() -> (Sim, ObjectId) {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    assert!(sim.notes(1, id, 10, 0));
    puppet(&mut sim, 0, 1);
    (sim, id)
}

#[test]
fn frames_that_are_oversized_or_cut_off_are_refused() {
    let whole = Frame::Object(ObjectId::default(), Message::Parcel([0; 100].into())).encode();
    for (bytes, reason) in [(vec![1; MAX_FRAME_BYTES + 1], "over the limit"), (whole[..90].to_vec(), "cut off")] {
        let (mut sim, _) = victim();
        sim.transmit(0, 1, None, bytes.into());
        assert!(peak(|| sim.run(100)) < MIB);
        assert_blamed(&sim, 1, reason);
    }
}

#[test]
fn decompression_bombs_are_refused_before_they_are_unpacked() {
    let mut bomb = Vec::new();
    compress::compress(&vec![0; 64 * MIB], &mut bomb);
    let honest_header = Some(64 * MIB as u64).to_bytes().len();
    let understated = [&Some(1000_u64).to_bytes(), &bomb[honest_header..]].concat();
    for (bomb, reason) in [(bomb, "over the limit"), (understated, "damaged")] {
        let pack = Bytes::from([&[1], &bomb[..]].concat());
        for path in 0..3 {
            let (mut sim, id) = victim();
            match path {
                0 => sim.transmit(0, 1, Some(id), Gossip::Vertices(pack.clone()).encode().into()),
                1 => sim.send(0, 1, &Frame::Object(id, Message::Vertices { key: [0; 16], pack: pack.clone() })),
                _ => sim.send(0, 1, &Frame::Object(id, Message::Parcel(bomb.as_slice().into()))),
            }
            assert!(peak(|| sim.run(100)) < MIB);
            assert_blamed(&sim, 1, reason);
        }
    }
}

#[test]
fn a_pack_that_expands_by_repeating_itself_is_refused() {
    let (mut sim, id) = victim();
    let (author, mut items) = (Lab::identity(0), Vec::<drp_core::Signed>::new());
    let deps = (0..32).map(|number| craft::orphan(id, &author, number, 0).vertex.reference());
    let grants: Vec<_> = deps.collect();
    for _ in 0..2000 {
        let body = craft::note(id, &author, items.last().map(|last| last.vertex.reference()), 0, 0);
        items.push(craft::sign(&author, Body { grants: grants.clone(), ..body }));
    }
    let bytes = craft::gossip(&pack::strip(items));
    assert!(bytes.len() < 5000);
    sim.transmit(0, 1, Some(id), bytes);
    assert!(peak(|| sim.run(100)) < 4 * MIB);
    assert_blamed(&sim, 1, "over the limit");
}

#[test]
fn an_endless_stream_of_symbols_is_cut_short() {
    let (mut sim, id) = victim();
    let certificate = sim.nodes[1].status(id).unwrap().certificate;
    let (key, heads) = ([0; 16], Heads { sample: Vec::new(), complete: false });
    let (mut next, mut symbols) = (Some(Message::Pull { key, certificate, heads, count: 100_000 }), 0);
    let peer = sim.nodes[0].peer;
    let used = peak(|| {
        while let Some(message) = next.take() {
            let output = sim.with(1, id, |object, node| {
                object.handle(Input::Message(peer, message), node);
                object.flush(node)
            });
            for action in output.actions {
                if let drp_protocol::Action::Send(_, Frame::Object(_, Message::NeedSymbols { count, .. })) = action {
                    symbols += count as usize;
                    next = Some(Message::Symbols { key, symbols: vec![7; 13 * count as usize].into() });
                }
            }
        }
    });
    assert!((100_000..=MAX_SYMBOLS).contains(&symbols) && used < 32 * MIB, "{symbols} symbols, {used} bytes");
}

#[test]
fn endless_requests_for_symbols_are_refused() {
    for count in [1, u32::MAX] {
        let (mut sim, id) = journal(0, 2, 2, &[]);
        assert!(sim.note(0, id));
        sim.script(0, move |message| match message {
            Message::Vertices { key, .. } => vec![Message::NeedSymbols { key, count, heads: None }; 100],
            other => vec![other],
        });
        sim.connect(0, 1);
        assert!(peak(|| sim.run(500)) < MIB);
        assert_blamed(&sim, 1, "without end");
    }
}

#[test]
fn a_flood_of_orphans_is_held_within_the_bound_and_then_dropped() {
    let (mut sim, id) = journal(0, 6, 6, &[]);
    sim.connect(4, 5);
    (0..4).for_each(|node| puppet(&mut sim, node, 5));
    let flood = |sim: &mut Sim, nodes: &[usize]| {
        for node in nodes.iter().cycle().take(700 * nodes.len()) {
            let bytes = craft::gossip(&[craft::orphan(id, &Lab::identity(*node), sim.serial(), 55_000)]);
            // The simulator would keep each message until its verdict, and that is not the node's memory.
            let input = Input::Gossip { peer: sim.nodes[*node].peer, bytes, ticket: 0 };
            sim.with(5, id, |object, node| {
                object.handle(input, node);
                object.flush(node)
            });
        }
    };
    let one = peak(|| flood(&mut sim, &[0]));
    let all = one + peak(|| flood(&mut sim, &[1, 2]));
    assert!(one < MAX_PENDING_PER_SOURCE + MIB && all < MAX_PENDING + 2 * MIB, "{one} and {all} bytes");
    assert!(one > MAX_PENDING_PER_SOURCE / 2);
    sim.now += 60_000;
    sim.with(5, id, |object, node| object.flush(node));
    assert_eq!(sim.replica(5, id, |replica| replica.pending_count()), 0);
}

#[test]
fn a_peer_over_budget_is_made_to_wait_and_is_not_banned() {
    let (mut sim, id) = journal(0, 3, 3, &[]);
    let generous = Allowance::default();
    let (burst, per_second) = (Cost { replay: 100, ..generous.burst }, Cost { replay: 100, ..generous.per_second });
    sim.nodes[2].allowance = Allowance { burst, per_second };
    sim.crash(2);
    sim.start(2);
    sim.connect(0, 1);
    sim.connect(1, 2);
    assert!(sim.notes(2, id, 300, 0));
    sim.converge(id, 500);
    sim.corrupt(0, Conduct::Backdate, None, 10_000);
    sim.run(10_000);
    assert!(sim.nodes[2].metric("drp_peer_throttled_total") > 0 && sim.is_connected(1, 2));
    sim.converge(id, 60_000);
}

#[test]
fn a_relay_is_not_blamed_for_calls_that_it_could_not_check_yet() {
    let (mut sim, id) = journal(0, 3, 3, &[2]);
    sim.connect(0, 1);
    sim.connect(1, 2);
    assert!(sim.note(0, id));
    sim.converge(id, 200);
    sim.snapshot(2, id).unwrap();
    sim.converge(id, 200);
    // The keeper is an epoch ahead, and the relay does not hear of it.
    (sim.weather.direct_loss, sim.weather.gossip_loss) = (100, 100);
    assert!(sim.note(2, id));
    sim.snapshot(2, id).unwrap();
    sim.weather.gossip_loss = 0;
    puppet(&mut sim, 0, 1);
    let (settled, fresh) = (Lab::identity(0), Lab::identity(9));
    let action = drp_core::Action::Calls(vec![Call::new("nothing", [])]);
    let invalid = craft::sign(&settled, Body { epoch: 2, action, ..craft::note(id, &settled, None, 0, 0) });
    sim.transmit(0, 1, Some(id), craft::gossip(&[invalid, craft::sign(&fresh, craft::note(id, &fresh, None, 0, 0))]));
    sim.run(100);
    sim.weather.direct_loss = 0;
    sim.converge(id, 10_000);
    assert_blamed(&sim, 1, "does not offer");
}

#[test]
fn sync_moves_on_from_peers_that_stall_or_lie() {
    for (conduct, peers, ms) in
        [(Conduct::Withhold, 3, 4000), (Conduct::Withhold, 12, 40_000), (Conduct::Lie, 30, 4000)]
    {
        let (mut sim, id) = journal(0, 2 + peers, 2 + peers, &[]);
        assert!(sim.notes(0, id, 10, 0));
        for node in 2..2 + peers {
            sim.corrupt(node, conduct, None, ms);
            sim.connect(node, 1);
        }
        sim.run(100);
        sim.connect(0, 1);
        sim.converge(id, ms);
    }
}

#[test]
fn peers_that_drip_vertices_for_ever_cannot_keep_every_place() {
    let (mut sim, id) = journal(0, 6, 6, &[]);
    assert!(sim.notes(0, id, 10, 0));
    for node in 2..6 {
        sim.corrupt(node, Conduct::Withhold, None, 1);
        sim.connect(node, 1);
    }
    let wanted = vertices(&mut sim, 0, id).pop().unwrap().vertex.reference();
    for step in 0..40 {
        for node in 2..6 {
            let author = Lab::identity(100 + sim.serial() as usize);
            let pack = pack::encode(&[craft::sign(&author, craft::note(id, &author, None, 0, 0))]).into();
            sim.send(node, 1, &Frame::Object(id, Message::Vertices { key: [0; 16], pack }));
        }
        sim.run(2000);
        if step == 5 {
            sim.connect(0, 1);
        }
    }
    assert!(sim.replica(1, id, |replica| replica.has(&wanted)));
}

#[test]
fn a_corrupt_chunk_is_refused_and_the_download_resumes_elsewhere() {
    let (mut sim, id) = journal_in(drp_core::Format::One, 0, 3, 3, &[0]);
    sim.connect(0, 1);
    assert!(sim.notes(0, id, 4, 600 << 10) && sim.note(2, id));
    sim.snapshot(0, id).unwrap();
    assert!(sim.run_until(5000, |sim| sim.epoch(1, id) == 1));
    // By now neither has the epoch's vertices any more.
    sim.run(150_000);
    sim.script(1, |message| match message {
        Message::Chunk { index: index @ 3.., data } => vec![Message::Chunk { index, data: craft::damage(&data) }],
        other => vec![other],
    });
    sim.connect(1, 2);
    sim.run(1000);
    assert_blamed(&sim, 2, "chunk of the snapshot is corrupt");
    assert!(sim.nodes[2].alarms[0].contains("corrupt"));
    assert_eq!((sim.epoch(2, id), vertices(&mut sim, 2, id).len()), (0, 1));
    sim.disconnect(0, 1);
    let before = sim.nodes[0].traffic.direct_bytes;
    sim.connect(0, 2);
    sim.converge(id, 1000);
    assert!(sim.nodes[0].traffic.direct_bytes - before < MIB as u64);
}

#[test]
fn certificates_with_too_few_repeated_or_wrong_signers_are_refused_and_reported() {
    let cases: [(&[usize], &str); 4] =
        [(&[0, 1], "needs 3"), (&[0, 1, 1], "repeated"), (&[0, 1, 9], "not a keeper"), (&[0, 1, 2], "not valid")];
    for ((signers, reason), by_gossip) in cases.into_iter().flat_map(|case| [(case, false), (case, true)]) {
        let (mut sim, id) = journal(0, 5, 5, &[0, 1, 2, 3]);
        sim.connect(0, 4);
        assert!(sim.note(4, id));
        sim.run(100);
        let mut bad = Lab::sign(statement(&mut sim, 0, id), signers.iter().copied());
        let Signatures::Ed25519(signatures) = &mut bad.signatures;
        signatures[0].1[0] ^= u8::from(reason == "not valid");
        if by_gossip {
            sim.transmit(0, 4, Some(id), Gossip::Certificate(Box::new(bad.clone())).encode().into());
        }
        sim.script(0, move |message| match message {
            Message::Reply { mut status, nonce } if !by_gossip => {
                (status.epoch, status.certificate) = (1, bad.statement.hash());
                vec![Message::Reply { status, nonce }]
            }
            Message::Certificates { manifest, .. } => {
                vec![Message::Certificates { chain: vec![bad.clone()], manifest }]
            }
            _ => Vec::new(),
        });
        sim.run(3000);
        assert_blamed(&sim, 4, reason);
        assert!(sim.nodes[4].alarms[0].contains(reason));
        assert_eq!((sim.epoch(4, id), vertices(&mut sim, 4, id).len()), (0, 1));
    }
}

#[test]
fn an_old_certificate_that_is_replayed_is_reported_and_changes_nothing() {
    let (mut sim, id) = journal(0, 2, 2, &[1]);
    let mut first: Option<Certificate> = None;
    for _ in 0..10 {
        assert!(sim.note(1, id));
        sim.snapshot(1, id).unwrap();
        first = first.or(sim.replica(1, id, |replica| replica.chain().first().cloned()));
    }
    sim.run(100_000);
    puppet(&mut sim, 0, 1);
    sim.transmit(0, 1, Some(id), Gossip::Certificate(Box::new(first.unwrap())).encode().into());
    sim.run(1000);
    assert!(sim.nodes[1].alarms[0].contains("already final"));
    assert_eq!(sim.epoch(1, id), 10);
    sim.converge(id, 0);
}

#[test]
fn a_fetch_gets_past_peers_that_forge_or_stall() {
    let (mut sim, id) = journal(0, 6, 5, &[]);
    for (node, conduct) in (1..).zip([Conduct::Forge, Conduct::Withhold, Conduct::Forge, Conduct::Withhold]) {
        sim.corrupt(node, conduct, None, 0);
        sim.connect(node, 5);
    }
    assert!(sim.note(0, id));
    sim.join(5, id);
    sim.run(1000);
    sim.connect(0, 5);
    sim.converge(id, 60_000);
    assert_blamed(&sim, 5, "hash does not name");
}

#[test]
fn an_archive_waits_for_a_slow_peer_with_history() {
    let mut sim = Sim::new(0, 3);
    (sim.nodes[0].config.archive, sim.nodes[2].config.archive) = (true, true);
    let id = sim.journal(&drp_tests::LabOptions { replicas: 3, keepers: vec![0], ..Default::default() });
    sim.connect(0, 1);
    for _ in 0..3 {
        assert!(sim.note(0, id));
        sim.snapshot(0, id).unwrap();
    }
    sim.run(1000);
    let stalls = Rc::new(Cell::new(true));
    let stalling = stalls.clone();
    sim.script(0, move |it| Vec::from_iter((!matches!(it, Message::History { .. }) || !stalling.get()).then_some(it)));
    sim.connect_all();
    sim.run(5000);
    stalls.set(false);
    sim.converge(id, 30_000);
    assert_eq!(sim.with(2, id, |object, _| object.vertex_count()), 3);
}
