//! Blobs between nodes, and their collection.

use std::ops::Range;

use drp_core::{BlobId, ObjectId};
use drp_kernel::Error;
use drp_protocol::PIECE_BYTES;
use drp_tests::sim::{BLOB_GRACE_MS, Conduct, Journal, Sim};
use serde_json::json;

use crate::{assert_blamed, journal};

const SIZE: usize = 20 * PIECE_BYTES + 77;

fn put(sim: &mut Sim, node: usize, id: ObjectId, bytes: Vec<u8>) -> Result<BlobId, Error> {
    let answer = sim.begin(node, id, async move |object| {
        let mut writer = object.put_blob(None)?;
        writer.write(&bytes).await?;
        writer.finish().await
    });
    sim.wait(&answer)
}

fn get(sim: &mut Sim, node: usize, id: ObjectId, blob: BlobId, range: Range<usize>) -> Result<Vec<u8>, Error> {
    let answer = sim.begin(node, id, async move |object| {
        let (mut reader, mut bytes) = (object.blob(blob).await?, Vec::new());
        reader.select(range.start as u64..range.end as u64);
        while let Some(more) = reader.next().await? {
            bytes.extend(more);
        }
        Ok(bytes)
    });
    sim.wait(&answer)
}

/// Nodes 0 and 1 have a blob, and node 2 is connected to neither.
fn shared() -> (Sim, ObjectId, BlobId, Vec<u8>) {
    let ((mut sim, id), bytes) = (journal(0, 3, 3, &[0]), Journal::padding(1, SIZE));
    let [blob, again] = [0, 1].map(|node| put(&mut sim, node, id, bytes.clone()).unwrap());
    assert_eq!([blob.0, again.0], [*blake3::hash(&bytes).as_bytes(); 2]);
    (sim, id, blob, bytes)
}

#[test]
fn a_range_fetches_only_its_pieces_and_they_are_kept_through_a_restart() {
    let (mut sim, id, blob, bytes) = shared();
    assert!(matches!(get(&mut sim, 2, id, blob, 0..1), Err(Error::Unavailable(_))));
    sim.connect(0, 2);
    let range = 3 * PIECE_BYTES - 5..10 * PIECE_BYTES + 5;
    assert!(get(&mut sim, 2, id, blob, range.clone()).unwrap() == bytes[range]);
    assert_eq!(sim.nodes[0].traffic.direct_bytes as usize / PIECE_BYTES, 9);
    // Its commit makes the earlier ones durable too.
    assert!(sim.note(2, id));
    sim.restart(2, 100);
    sim.run(1000);
    assert!(get(&mut sim, 2, id, blob, 0..usize::MAX).unwrap() == bytes);
    assert_eq!(sim.nodes[0].traffic.direct_bytes as usize / PIECE_BYTES, 20);
    assert!(matches!(get(&mut sim, 2, id, BlobId([7; 32]), 0..1), Err(Error::NotFound(_))));
}

#[test]
fn pieces_that_are_forged_or_withheld_are_asked_of_another_peer() {
    for conduct in [Conduct::Forge, Conduct::Withhold] {
        let (mut sim, id, blob, bytes) = shared();
        sim.corrupt(0, conduct, None, 0);
        sim.connect(0, 2);
        sim.run(100);
        assert!(get(&mut sim, 2, id, blob, 0..0).unwrap().is_empty());
        sim.connect(1, 2);
        assert!(get(&mut sim, 2, id, blob, 0..SIZE).unwrap() == bytes);
        if conduct == Conduct::Forge {
            assert_blamed(&sim, 2, "blob");
        }
    }
}

#[test]
fn a_blob_crosses_a_link_that_takes_minutes_for_it() {
    let (mut sim, id, blob, bytes) = shared();
    sim.nodes[2].bytes_per_ms = 25;
    sim.connect(0, 2);
    assert!(get(&mut sim, 2, id, blob, 0..SIZE).unwrap() == bytes);
    assert_eq!(sim.nodes[0].traffic.direct_bytes as usize / PIECE_BYTES, 20);
}

#[test]
fn a_blob_is_served_only_through_an_object_that_holds_it() {
    let (mut sim, _, blob, _) = shared();
    let other = sim.journal(&drp_tests::LabOptions { replicas: 3, seed: 1, ..Default::default() });
    sim.connect_all();
    for node in [0, 2] {
        assert!(matches!(get(&mut sim, node, other, blob, 0..1), Err(Error::NotFound(_))));
    }
}

#[test]
fn only_blobs_that_the_state_names_outlive_the_grace_period() {
    let (mut sim, id) = journal(0, 1, 1, &[0]);
    let [raw, spelled, unnamed] = [1, 2, 3].map(|seed| put(&mut sim, 0, id, Journal::padding(seed, SIZE)).unwrap());
    let name = |sim: &mut Sim, number: u64, name: &[u8]| {
        sim.call(0, id, "note", &[json!(number), json!(name)]).unwrap().unwrap()
    };
    name(&mut sim, 1, &[&Journal::padding(0, 100_000), &raw.0[..]].concat());
    name(&mut sim, 2, spelled.to_string().as_bytes());
    let held = |sim: &mut Sim| [raw, spelled, unnamed].map(|blob| get(sim, 0, id, blob, SIZE - 1..SIZE).is_ok());
    sim.run(BLOB_GRACE_MS - 1000);
    assert_eq!(held(&mut sim), [true; 3]);
    sim.restart(0, 0);
    sim.run(5 * BLOB_GRACE_MS);
    assert_eq!(held(&mut sim), [true, true, false]);
    name(&mut sim, 2, b"another");
    sim.run(BLOB_GRACE_MS - 1000);
    assert_eq!(held(&mut sim), [true, true, false]);
    sim.run(2 * BLOB_GRACE_MS);
    assert_eq!(held(&mut sim), [true, false, false]);
    assert_eq!(sim.nodes[0].disk().size() / SIZE, 1);
}

#[test]
fn a_blob_over_the_quota_is_refused_and_takes_no_room() {
    let mut sim = Sim::new(0, 2);
    sim.nodes[1].blob_quota = SIZE as u64 / 2;
    let id = sim.journal(&Default::default());
    sim.connect_all();
    let blob = put(&mut sim, 0, id, Journal::padding(1, SIZE)).unwrap();
    let refusals = [put(&mut sim, 1, id, Journal::padding(2, SIZE)).err(), get(&mut sim, 1, id, blob, 0..1).err()];
    assert!(refusals.iter().all(|it| matches!(it, Some(Error::TooLarge(why)) if why.contains("objects.blob_quota"))));
    sim.run(100);
    assert!(sim.nodes[1].metric("drp_blob_bytes") == 0 && sim.nodes[1].disk().size() < PIECE_BYTES);
    put(&mut sim, 1, id, Journal::padding(3, SIZE / 3)).unwrap();
}

#[test]
fn a_restored_node_keeps_a_blob_that_was_named_after_its_backup() {
    let (mut sim, id) = journal(0, 2, 2, &[1]);
    let blob = put(&mut sim, 0, id, Journal::padding(1, 1000)).unwrap();
    let backup = sim.nodes[0].disk();
    sim.call(1, id, "note", &[json!(1), json!(blob.0)]).unwrap().unwrap();
    sim.restore(0, &backup);
    sim.run(3 * BLOB_GRACE_MS);
    sim.connect_all();
    sim.run(3 * BLOB_GRACE_MS);
    assert_eq!(get(&mut sim, 1, id, blob, 0..1000).unwrap(), Journal::padding(1, 1000));
}
