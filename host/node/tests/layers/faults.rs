//! The store through power cuts, failing disks and damage.

use std::io::ErrorKind;

use drp_core::Rng;
use drp_node::store::{Op, StoreError};

use crate::disk::{Disk, Model, after_crash, contents, put, random_ops, range};

const JOURNAL: std::ops::Range<usize> = 4096..1 << 20;

/// A run of commits and restarts.
#[derive(Default)]
struct Run {
    /// The contents before any commit and after each, with the length of the disk's log when that commit began.
    states: Vec<(usize, Model)>,
    /// The length of the log when a state had been promised to last, and the number of that state.
    promises: Vec<(usize, usize)>,
}

impl Run {
    /// Goes on until the first error.
    fn play(&mut self, disk: &Disk, seed: u64, steps: usize) -> Result<(), StoreError> {
        let (mut rng, mut model) = (Rng::new(seed), Model::new());
        self.states.push((0, model.clone()));
        let mut store = disk.open()?;
        for step in 1..=steps {
            let mut ops = random_ops(&mut rng, &mut model);
            // A commit that is too large for the journal, and leaves the model small.
            if step == steps / 3 {
                ops.extend([put(b"large", &vec![7; JOURNAL.end]), Op::Delete(b"large".into())]);
            }
            let durable = rng.chance(60);
            self.states.push((disk.state().log.len(), model.clone()));
            store.commit(ops, durable).inspect_err(|error| {
                assert_eq!(store.commit(vec![put(b"after", b"an error")], true).as_ref(), Err(error));
                assert_eq!(store.failure().as_ref(), Some(error));
            })?;
            if durable {
                self.promises.push((disk.state().log.len(), step));
            }
            if step == steps / 2 {
                store.shrink()?;
                self.promises.push((disk.state().log.len(), step));
            }
            if step == steps / 3 * 2 {
                store.flush()?;
                drop(store);
                store = disk.open()?;
            }
        }
        Ok(())
    }

    /// Checks that a file left after `changes` holds a whole number of commits, among them all that were promised.
    fn check(&self, file: Vec<u8>, changes: usize, case: &str) {
        let store = Disk::holding(file).open().unwrap_or_else(|error| panic!("{case}: {error}"));
        let promised = self.promises.iter().rfind(|(at, _)| *at <= changes).map_or(0, |(_, state)| *state);
        let found = contents(&store);
        let mut allowed = self.states[promised..].iter().filter(|(began, _)| *began <= changes);
        assert!(allowed.any(|(_, state)| *state == found), "{case}: not a state from {promised} on");
        store.commit(vec![put(b"still", b"writable")], true).unwrap();
    }
}

#[test]
fn a_power_cut_at_any_write_or_sync_keeps_every_durable_commit() {
    let start = Disk::formatted();
    for seed in 0..2 {
        let (disk, mut run, mut rng) = (Disk::holding(start.clone()), Run::default(), Rng::new(seed));
        run.play(&disk, seed, 36).unwrap();
        let log = disk.state().log.clone();
        for changes in 0..=log.len() {
            for percent in [0, 50, 90, 100] {
                let file = after_crash(&start, &log[..changes], percent, &mut rng);
                run.check(file, changes, &format!("seed {seed}, {percent}% written after change {changes}"));
            }
        }
    }
}

#[test]
fn a_power_cut_during_recovery_loses_nothing() {
    let (disk, mut model, mut rng) = (Disk::default(), Model::new(), Rng::new(1));
    let store = disk.open().unwrap();
    (0..30).for_each(|_| store.commit(random_ops(&mut rng, &mut model), true).unwrap());
    let crashed = disk.state().bytes.clone();
    let recovering = Disk::holding(crashed.clone());
    drop(recovering.open().unwrap());
    let log = recovering.state().log.clone();
    for (changes, percent) in (0..=log.len()).flat_map(|changes| [(changes, 50), (changes, 100)]) {
        let store = Disk::holding(after_crash(&crashed, &log[..changes], percent, &mut rng)).open().unwrap();
        assert!(contents(&store) == model, "{percent}% written after change {changes}");
    }
}

#[test]
fn a_full_disk_or_an_io_error_at_any_change_is_named_and_a_restart_finds_every_durable_commit() {
    let (start, mut rng, mut errors) = (Disk::formatted(), Rng::new(0), 0);
    for at in 0.. {
        let full = at % 2 == 0;
        let (disk, mut run) = (Disk::holding(start.clone()), Run::default());
        disk.state().fail_at = Some((at, if full { ErrorKind::StorageFull } else { ErrorKind::TimedOut }));
        // A failure while the store closes has nobody to be reported to.
        if let Err(error) = run.play(&disk, 7, 24) {
            errors += 1;
            let cause = if full { "the disk that holds test.db is full" } else { "write test.db: timed out" };
            assert!(error.to_string().contains(cause), "at change {at}: {error}");
        }
        let state = disk.state();
        if state.fail_at.is_some() {
            break;
        }
        run.check(state.bytes.clone(), state.log.len(), &format!("a restart after change {at} failed"));
        let file = after_crash(&start, &state.log, 50, &mut rng);
        run.check(file, state.log.len(), &format!("a power cut after change {at} failed"));
    }
    assert!(errors > 30, "only {errors} failures were reported");
}

#[test]
fn a_read_error_is_named_and_not_taken_for_damage() {
    let disk = Disk::holding(Disk::formatted());
    disk.state().fail_reads = true;
    assert!(matches!(disk.open(), Err(StoreError::Io { reason, .. }) if reason.contains("a bad sector")));
    assert!(disk.state().log.is_empty());
}

/// A file that was closed cleanly, and what it holds.
fn filled() -> (Vec<u8>, Model) {
    let (disk, mut model, mut rng) = (Disk::default(), Model::new(), Rng::new(3));
    for _ in 0..2 {
        let store = disk.open().unwrap();
        (0..60).for_each(|_| store.commit(random_ops(&mut rng, &mut model), false).unwrap());
    }
    let bytes = disk.state().bytes.clone();
    (bytes, model)
}

/// Returns whether the damage was noticed. If not, it must have done no harm.
fn noticed(file: Vec<u8>, model: &Model, case: &str) -> bool {
    let disk = Disk::holding(file);
    match disk.open().and_then(|store| range(&store, &[], &[255])) {
        Ok(found) => assert!(found == *model, "{case}: the contents changed in silence"),
        Err(error) => {
            assert!(matches!(&error, StoreError::Corrupt { name, .. } if name == "test.db"), "{case}: {error}");
            assert!(disk.state().log.is_empty(), "{case}: the file was written to");
            return true;
        }
    }
    false
}

#[test]
fn a_corrupt_store_is_named_and_never_overwritten() {
    let ((file, model), mut rng) = (filled(), Rng::new(5));
    let used = (JOURNAL.end..file.len()).step_by(4096).filter(|page| file[*page] != 0);
    let in_pages: Vec<_> = used.flat_map(|page| [page, page + 2, page + rng.below(200)]).collect();
    let mut caught = 0;
    for at in (0..80).step_by(7).chain(JOURNAL.end..JOURNAL.end + 320).chain(in_pages) {
        let mut damaged = file.clone();
        damaged[at] ^= 1 << rng.below(8);
        caught += usize::from(noticed(damaged, &model, &format!("byte {at}")));
    }
    assert!(caught > 100, "only {caught} changes mattered");
    for bit in 0..8 {
        // This byte says which of redb's two commits is the last.
        let mut damaged = file.clone();
        damaged[JOURNAL.end + 9] ^= 1 << bit;
        noticed(damaged, &model, &format!("flag {bit}"));
    }
}

#[test]
fn a_truncated_store_is_named_and_never_overwritten() {
    let (file, model) = filled();
    for len in [1, 79, 4096, JOURNAL.end, JOURNAL.end + 1, JOURNAL.end + 320, JOURNAL.end + 4096, JOURNAL.end + 20_000]
    {
        assert!(noticed(file[..len].to_vec(), &model, &format!("{len} bytes")));
    }
    for len in (JOURNAL.end..file.len()).step_by(5 * 4096).chain([file.len() - 1]) {
        noticed(file[..len].to_vec(), &model, &format!("{len} bytes"));
    }
}

#[test]
fn damage_within_the_journal_is_not_taken_for_its_end() {
    let disk = Disk::holding(Disk::formatted());
    // A checkpoint in between would leave the first record without a use.
    let mut file = loop {
        let store = disk.open().unwrap();
        let before = disk.syncs();
        (0..3).for_each(|number| store.commit(vec![put(&[number], b"value")], true).unwrap());
        let file = disk.state().bytes.clone();
        if disk.syncs() == before + 3 {
            break file;
        }
    };
    file[JOURNAL.start + 25] ^= 1;
    assert!(noticed(file, &Model::new(), "the first record"));
}

#[test]
fn a_later_format_is_refused_untouched() {
    let mut file = Disk::formatted();
    file[12] = 2;
    let checksum = blake3::hash(&file[..48]);
    file[48..80].copy_from_slice(checksum.as_bytes());
    let disk = Disk::holding(file);
    assert_eq!(disk.open().err(), Some(StoreError::Version { name: "test.db".into(), found: 2 }));
    assert!(disk.state().log.is_empty());
}
