//! Snapshots in pages: fetching them, collecting them, and moving an object to them.

use std::cell::Cell;
use std::rc::Rc;

use drp_core::codec::Bytes;
use drp_core::pages::MAX_PAGE_BYTES;
use drp_core::{Format, ObjectId, compress};
use drp_kernel::Fork;
use drp_protocol::Message;
use drp_tests::sim::{Doom, Sim, craft, seeds};
use drp_tests::{LabOptions, snapshot_sizes, stored_pages};

use crate::{assert_blamed, journal, journal_in, keep_past};

/// Nodes 0 and 1 have a snapshot of 2 MB, and no longer its vertices. Node 2 has heard nothing.
fn ahead() -> (Sim, ObjectId) {
    let (mut sim, id) = journal(0, 3, 3, &[0]);
    keep_past(&mut sim, 0);
    sim.connect(0, 1);
    assert!(sim.notes(0, id, 2000, 1000));
    sim.snapshot(0, id).unwrap();
    assert!(sim.run_until(5000, |sim| sim.epoch(1, id) == sim.epoch(0, id)));
    sim.run(150_000);
    sim.disconnect(0, 1);
    (sim, id)
}

/// Node 2 gets half of the snapshot from node 1, and after that what `change` makes of each page.
fn fetch_half(change: fn(&Bytes) -> Option<Bytes>) -> Sim {
    let ((mut sim, id), sent) = (ahead(), Rc::new(Cell::new(0)));
    sim.script(1, move |message| match message {
        Message::Pages(pages)
            if sent.replace(sent.get() + pages.iter().map(|it| it.1.len()).sum::<usize>()) > 1 << 20 =>
        {
            let changed: Option<_> = pages.iter().map(|(hash, page)| Some((*hash, change(page)?))).collect();
            Vec::from_iter(changed.map(Message::Pages))
        }
        other => vec![other],
    });
    sim.connect(1, 2);
    sim.run(2000);
    assert_eq!(sim.epoch(2, id), 0);
    let before = sim.nodes[0].traffic.direct_bytes;
    sim.connect(0, 2);
    sim.converge(id, 120_000);
    let rest = sim.nodes[0].traffic.direct_bytes - before;
    assert!(rest < 1_400_000, "what had come was fetched again: {rest} bytes");
    sim
}

#[test]
fn a_forged_page_is_refused_and_the_rest_is_asked_of_another_peer() {
    assert_blamed(&fetch_half(|page| Some(craft::damage(page))), 2, "page");
}

#[test]
fn an_oversized_page_is_refused_and_the_rest_is_asked_of_another_peer() {
    let bomb = |_: &Bytes| {
        let mut bomb = Vec::new();
        compress::compress(&vec![0; 100 * MAX_PAGE_BYTES], &mut bomb);
        Some(bomb.into())
    };
    assert_blamed(&fetch_half(bomb), 2, "page");
}

#[test]
fn pages_that_never_come_are_asked_of_another_peer() {
    assert_eq!(fetch_half(|_| None).nodes[2].blamed, []);
}

#[test]
fn a_peer_that_missed_a_write_fetches_only_the_pages_that_it_changed() {
    let (mut sim, id) = ahead();
    assert!(sim.note(0, id));
    sim.snapshot(0, id).unwrap();
    sim.run(150_000);
    let before = sim.nodes[0].traffic.direct_bytes;
    sim.connect(0, 1);
    assert!(sim.run_until(5000, |sim| sim.epoch(1, id) == sim.epoch(0, id)));
    assert_eq!(sim.with(1, id, |object, _| object.trusted().len()), 1);
    let sent = sim.nodes[0].traffic.direct_bytes - before;
    assert!(sent < 50_000, "{sent} bytes");
}

#[test]
fn dying_in_a_move_a_snapshot_or_a_collection_loses_nothing_and_leaves_no_garbage() {
    seeds(12, |seed| {
        let (mut sim, id) = journal_in(Format::One, seed, 2, 2, &[0]);
        keep_past(&mut sim, seed / 6 * 20_000);
        let (doom, victim) =
            ([Doom::Pages, Doom::Snapshot, Doom::Collection][seed as usize % 3], seed as usize / 3 % 2);
        sim.connect_all();
        assert!(sim.notes(1, id, 300, 500));
        sim.converge(id, 5000);
        sim.nodes[victim].doom(Some(doom));
        sim.begin(0, id, async |object| object.set_format(Format::Two).await);
        for _ in 0..4 {
            sim.run(3000);
            sim.notes(1, id, 20, 500);
            sim.run(3000);
            sim.begin(0, id, async |object| object.snapshot().await);
        }
        sim.run(400_000);
        sim.converge(id, 0);
        assert!(sim.has_died(victim), "{doom:?} never came");
        for node in 0..2 {
            let (format, stored, used) =
                sim.replica(node, id, |it| (it.trust().terms.format, stored_pages(it), snapshot_sizes(it).len()));
            assert_eq!((format, stored), (Format::Two, used));
        }
    });
}

#[test]
fn a_fork_goes_on_when_the_keeper_is_lost_and_others_join_it() {
    for format in [Format::One, Format::Two] {
        let (mut sim, id) = journal_in(format, 0, 3, 2, &[0]);
        sim.connect_all();
        assert!(sim.notes(0, id, 200, 500));
        sim.snapshot(0, id).unwrap();
        sim.converge(id, 5000);
        sim.crash(0);
        assert!(sim.note(1, id));
        let forked = sim.begin(1, id, async |object| object.fork(Fork::default()).await.map(|fork| fork.id()));
        let fork = sim.wait(&forked).unwrap();
        sim.join(2, fork);
        assert!(sim.note(1, fork));
        assert_eq!(sim.snapshot(1, fork).unwrap(), 2);
        sim.converge(fork, 10_000);
        let count = |sim: &mut Sim, node, id| sim.replica(node, id, |replica| drp_tests::cells(replica).len());
        assert_eq!(count(&mut sim, 2, fork), count(&mut sim, 1, id) + 1);
    }
}

#[test]
fn a_peer_that_has_caught_up_keeps_no_old_snapshot_in_use() {
    let (mut sim, id) = ahead();
    sim.connect(0, 2);
    sim.converge(id, 5000);
    sim.run(100);
    assert!(sim.note(0, id));
    sim.snapshot(0, id).unwrap();
    sim.run(1000);
    let (stored, used) = sim.replica(0, id, |it| (stored_pages(it), snapshot_sizes(it).len()));
    assert_eq!(stored, used);
}

#[test]
fn archives_keep_a_forks_first_snapshot_and_all_its_history() {
    let mut sim = Sim::new(0, 4);
    sim.nodes[..3].iter_mut().for_each(|node| node.config.archive = true);
    keep_past(&mut sim, 60_000);
    let id = sim.journal(&LabOptions { replicas: 1, ..LabOptions::default() });
    assert!(sim.notes(0, id, 100, 500));
    let forked = sim.begin(0, id, async |object| object.fork(Fork::default()).await.map(|fork| fork.id()));
    let fork = sim.wait(&forked).unwrap();
    for _ in 0..3 {
        assert!(sim.note(0, fork));
        sim.snapshot(0, fork).unwrap();
        sim.stop(0, 0);
        sim.run(200_000);
    }
    sim.connect(0, 1);
    sim.join(1, fork);
    sim.converge(fork, 10_000);
    sim.run(200_000);
    [2, 3].into_iter().for_each(|node| sim.carry(1, node, fork).unwrap().unwrap());
    sim.run(200_000);
    for node in 1..4 {
        let found = sim.with(node, fork, |object, _| (object.vertex_count(), object.trusted().to_vec()));
        assert_eq!((found, &sim.nodes[node].alarms), ((if node < 3 { 3 } else { 0 }, vec![(1, 1)]), &vec![]));
    }
    let (stored, used) = sim.replica(3, fork, |it| (stored_pages(it), snapshot_sizes(it).len()));
    assert_eq!(stored, used);
}
