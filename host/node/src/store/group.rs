//! Group commit: whoever finds the disk idle writes for everyone who is waiting.

use std::time::Instant;

use drp_store::{CHECKPOINT_BYTES, CHECKPOINT_DELAY, Engine, Fault, Reach, StoreError};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Op;

#[derive(Default)]
struct Queue {
    ops: Vec<Op>,
    reach: Reach,
    /// Groups taken by a leader, and groups written. They differ while one is being written or after it failed.
    taken: u64,
    written: u64,
    /// When the oldest write since the last checkpoint was made.
    unsaved_since: Option<Instant>,
    unsaved_bytes: usize,
    failure: Option<StoreError>,
    closing: bool,
}

pub(super) struct Group {
    pub engine: Engine,
    name: String,
    queue: Mutex<Queue>,
    written: Condvar,
    unsaved: Condvar,
}

impl Group {
    pub fn new(engine: Engine, name: String) -> Self {
        Self { engine, name, queue: Mutex::default(), written: Condvar::new(), unsaved: Condvar::new() }
    }

    pub fn commit(&self, mut ops: Vec<Op>, reach: Reach) -> Result<(), StoreError> {
        let mut queue = self.queue.lock();
        if let Some(failure) = &queue.failure {
            return Err(failure.clone());
        }
        queue.ops.append(&mut ops);
        queue.reach = queue.reach.max(reach);
        let group = queue.taken + 1;
        while queue.written < group {
            if queue.taken == queue.written && queue.failure.is_none() {
                self.lead(&mut queue);
            } else if let Some(failure) = &queue.failure {
                return Err(failure.clone());
            } else {
                self.written.wait(&mut queue);
            }
        }
        Ok(())
    }

    fn lead(&self, queue: &mut MutexGuard<'_, Queue>) {
        let (ops, reach) = (std::mem::take(&mut queue.ops), std::mem::take(&mut queue.reach));
        let bytes = drp_store::size_of(&ops);
        queue.taken += 1;
        match MutexGuard::unlocked(queue, move || self.engine.write(&ops, reach)) {
            Ok(()) if reach >= Reach::Checkpoint => {
                queue.written += 1;
                (queue.unsaved_since, queue.unsaved_bytes) = (None, 0);
            }
            Ok(()) => {
                queue.written += 1;
                queue.unsaved_bytes += bytes;
                if queue.unsaved_since.is_none() || queue.unsaved_bytes > CHECKPOINT_BYTES {
                    queue.unsaved_since.get_or_insert_with(Instant::now);
                    self.unsaved.notify_one();
                }
            }
            Err(fault) => drop(self.fail(queue, fault)),
        }
        self.written.notify_all();
    }

    /// Stops all writing, and returns the first cause.
    fn fail(&self, queue: &mut Queue, fault: Fault) -> StoreError {
        self.engine.freeze();
        queue.failure.get_or_insert_with(|| fault.named(&self.name)).clone()
    }

    /// A failed read stops writing too: nothing should be built on a file that cannot be trusted.
    pub fn read_failed(&self, fault: Fault) -> StoreError {
        let mut queue = self.queue.lock();
        // The read may have failed only because a write just did, and that one knows the cause.
        let writing = queue.taken;
        self.written.wait_while(&mut queue, |queue| queue.written < writing && queue.failure.is_none());
        self.fail(&mut queue, fault)
    }

    pub fn failure(&self) -> Option<StoreError> {
        self.queue.lock().failure.clone()
    }

    /// Makes checkpoints until `close`, and a last one then.
    pub fn keep_saving(&self) {
        let mut queue = self.queue.lock();
        while queue.failure.is_none() {
            let urgent = queue.closing || queue.unsaved_bytes > CHECKPOINT_BYTES;
            match queue.unsaved_since.map(|since| since + CHECKPOINT_DELAY) {
                None if queue.closing => return,
                None => self.unsaved.wait(&mut queue),
                Some(due) if !urgent && Instant::now() < due => drop(self.unsaved.wait_until(&mut queue, due)),
                Some(_) => {
                    if let Err(error) = MutexGuard::unlocked(&mut queue, || self.commit(Vec::new(), Reach::Checkpoint))
                    {
                        tracing::error!(%error, "the store has stopped");
                    }
                }
            }
        }
    }

    pub fn close(&self) {
        self.queue.lock().closing = true;
        self.unsaved.notify_one();
    }
}
