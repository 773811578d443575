//! The store on a sound disk.

use std::fs;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use drp_core::Rng;
use drp_node::directory::{DATABASE, Directory};
use drp_node::store::{Op, Store, StoreError};

use crate::disk::{Change, Disk, Model, after_crash, contents, put, random_key, random_ops, range};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

fn until(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn agrees(store: &Store, model: &mut Model, rng: &mut Rng) {
    for _ in 0..300 {
        store.commit(random_ops(rng, model), rng.chance(5)).unwrap();
        let (from, to) = (random_key(rng), random_key(rng));
        assert_eq!(store.get(&from).unwrap().as_ref(), model.get(&from));
        assert!(
            range(store, &from, &to).unwrap().iter().eq(model.iter().filter(|(key, _)| (&from..&to).contains(key)))
        );
    }
}

#[test]
fn a_store_agrees_with_a_map_and_reopens() {
    agrees(&Store::memory().unwrap(), &mut Model::new(), &mut Rng::new(0));
    let folder = tempfile::tempdir().unwrap();
    let (directory, mut model) = (Directory::open(folder.path()).unwrap(), Model::new());
    for seed in 1..6 {
        let store = Store::open(&directory).unwrap();
        assert!(contents(&store) == model);
        agrees(&store, &mut model, &mut Rng::new(seed));
    }
}

#[test]
fn a_scan_sees_the_store_as_it_was_and_can_stop() {
    let store = Disk::default().open().unwrap();
    store.commit((0..9).map(|key| put(&[key], b"old")).collect(), false).unwrap();
    let mut seen = Vec::new();
    let visit = |key: &[u8], _: &[u8]| {
        store.commit(vec![Op::DeleteRange(vec![0], vec![9])], true).unwrap();
        store.shrink().unwrap();
        seen.push(key[0]);
        if key[0] < 5 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    store.scan(&[2], &[9], visit).unwrap();
    assert_eq!((seen, contents(&store)), (vec![2, 3, 4, 5], Model::new()));
}

#[test]
fn a_commit_that_is_not_durable_soon_reaches_the_disk() {
    let start = Disk::formatted();
    let disk = Disk::holding(start.clone());
    let store = disk.open().unwrap();
    store.commit(vec![put(b"key", b"value")], false).unwrap();
    until(|| {
        let file = after_crash(&start, &disk.state().log, 0, &mut Rng::new(0));
        Disk::holding(file).open().unwrap().get(b"key").unwrap().is_some()
    });
}

#[test]
fn a_durable_commit_is_one_small_write_and_one_sync() {
    let disk = Disk::default();
    let store = disk.open().unwrap();
    let cheap = (0..200u8).filter(|key| {
        disk.state().log.clear();
        store.commit(vec![put(&[*key], &[0; 200])], true).unwrap();
        matches!(&disk.state().log[..], [Change::Write(_, record), Change::Sync] if record.len() < 256)
    });
    // The others met a checkpoint.
    assert!(cheap.count() > 180);
}

#[test]
fn concurrent_commits_share_a_sync() {
    const WRITERS: u8 = 32;
    let disk = Disk::default();
    let store = disk.open().unwrap();
    let (before, start) = (disk.syncs(), Barrier::new(usize::from(WRITERS) + 1));
    disk.state().stalled = true;
    std::thread::scope(|scope| {
        for key in 0..WRITERS {
            let (store, start) = (&store, &start);
            scope.spawn(move || {
                start.wait();
                store.commit(vec![put(&[key], b"value")], true).unwrap();
                assert!(store.get(&[key]).unwrap().is_some());
            });
        }
        start.wait();
        until(|| disk.syncs() > before);
        // A slow disk.
        std::thread::sleep(Duration::from_millis(300));
        disk.resume();
    });
    assert!(disk.syncs() - before < usize::from(WRITERS) / 4, "{} syncs", disk.syncs() - before);
    let file = disk.state().bytes.clone();
    assert_eq!(contents(&Disk::holding(file).open().unwrap()).len(), usize::from(WRITERS));
}

#[test]
fn the_file_stops_growing_when_old_keys_go_as_new_ones_come() {
    let folder = tempfile::tempdir().unwrap();
    let directory = Directory::open(folder.path()).unwrap();
    let store = Store::open(&directory).unwrap();
    let (mut largest, mut shrunk) = ([0; 10], Vec::new());
    for batch in 0..10_000u32 {
        let keys = (batch * 100..batch * 100 + 100).map(u32::to_be_bytes);
        let mut ops: Vec<_> = keys.map(|key| put(&key, &[1; 100])).collect();
        if batch % 50 == 49 {
            ops.push(Op::DeleteRange(Vec::new(), (batch * 100 - 256).to_be_bytes().into()));
        }
        store.commit(ops, batch % 100 == 0).unwrap();
        let tenth = &mut largest[batch as usize / 1000];
        *tenth = store.size().max(*tenth);
        if batch == 999 || batch == 9999 {
            store.shrink().unwrap();
            shrunk.push(store.size());
        }
    }
    println!("the largest size in each 100,000 keys: {largest:?}; shrunk after the first and last: {shrunk:?}");
    assert!(shrunk[1] <= shrunk[0] + shrunk[0] / 20 && shrunk[1] < 5 << 18, "{shrunk:?}");
    assert_eq!(contents(&store).len(), 356);
    // Of 104 MB written, 0.6 MB is held at a time. Beside the journal there is room for three checkpoints of that, in
    // half-full pages, and for one doubling of the file.
    assert!(largest.iter().all(|size| *size < 8 << 20), "{largest:?}");
}

#[test]
fn a_backup_taken_during_writes_is_a_whole_store() {
    let (folder, restored) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let directory = Directory::open(folder.path()).unwrap();
    let store = Store::open(&directory).unwrap();
    let counts = |count: u32| vec![put(&[0], &count.to_le_bytes()), put(&[254], &count.to_le_bytes())];
    // More than one batch of the copy lies between the two counts.
    store.commit((1..=100).map(|key| put(&[key], &[key; 100_000])).chain(counts(0)).collect(), false).unwrap();
    let path = restored.path().join(DATABASE);
    std::thread::scope(|scope| {
        let copying = scope.spawn(|| store.backup(&path).unwrap());
        (1..).take_while(|_| !copying.is_finished()).for_each(|count| store.commit(counts(count), false).unwrap());
    });
    let before = fs::read(&path).unwrap();
    assert!(store.backup(&path).unwrap_err().to_string().contains("exists already"));
    assert!(fs::read(&path).unwrap() == before);
    assert!(matches!(store.backup(&restored.path().join("no/folder")), Err(StoreError::Backup { .. })));
    assert_eq!((store.failure(), fs::read_dir(restored.path()).unwrap().count()), (None, 1));

    let copy = contents(&Store::open(&Directory::open(restored.path()).unwrap()).unwrap());
    assert_eq!(copy[&vec![0]], copy[&vec![254]]);
    assert!((1..=100).all(|key| copy[&vec![key]] == [key; 100_000]));
}

#[test]
fn a_file_that_is_no_store_is_named_and_kept() {
    for bytes in [&b""[..], &[b'x'; 5000]] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(DATABASE);
        fs::write(&path, bytes).unwrap();
        let error = Store::open(&Directory::open(folder.path()).unwrap()).err().unwrap();
        assert!(error.to_string().starts_with(&format!("{} is damaged", path.display())), "{error}");
        assert_eq!(fs::read(&path).unwrap(), bytes);
    }
}

#[test]
#[ignore = "prints timings"]
fn the_cost_of_a_commit() {
    let folder = tempfile::tempdir().unwrap();
    let directory = Directory::open(folder.path()).unwrap();
    let store = Store::open(&directory).unwrap();
    let mut file = fs::File::create(folder.path().join("plain")).unwrap();
    (0..256).for_each(|_| file.write_all(&[0; 4096]).unwrap());
    file.sync_all().unwrap();
    std::io::Seek::rewind(&mut file).unwrap();
    let mut times = [const { Vec::new() }; 3];
    for number in 0..2000u32 {
        for (kind, times) in times.iter_mut().enumerate() {
            let began = Instant::now();
            match kind {
                0 => file.write_all(&[1; 512]).and_then(|()| file.sync_data()).unwrap(),
                _ => store.commit(vec![put(&number.to_be_bytes(), &[1; 200])], kind == 2).unwrap(),
            }
            times.push(began.elapsed());
        }
    }
    for (name, times) in ["a bare write and fdatasync", "a commit", "a durable commit"].iter().zip(&mut times) {
        times.sort();
        println!("{name}: median {:?}", times[times.len() / 2]);
    }
    assert_eq!(contents(&store).len(), 2000);
}
