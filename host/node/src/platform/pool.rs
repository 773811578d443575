//! Threads for work that may block. The one that was at work last gets the next piece, since its caches are warm.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

/// The threads that run guests and wait for the disk. This many objects can be slow before another waits.
const MAX_THREADS: usize = 64;
/// A thread ends when it has had no work for this long.
const IDLE: Duration = Duration::from_secs(10);

type Work = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Queue {
    work: VecDeque<Work>,
    /// What each idle thread waits on, the latest last.
    idle: Vec<Arc<Condvar>>,
    threads: usize,
    closed: bool,
}

/// Dropping it drops the work that has not begun, and does not wait for the rest.
#[derive(Default)]
pub struct Pool(Arc<Mutex<Queue>>);

impl Pool {
    pub fn spawn(&self, work: Work) {
        let mut queue = self.0.lock();
        queue.work.push_back(work);
        if let Some(idle) = queue.idle.pop() {
            drop(queue);
            idle.notify_one();
        } else if queue.threads < MAX_THREADS {
            let shared = self.0.clone();
            match std::thread::Builder::new().name("drp-object".into()).spawn(move || serve(&shared)) {
                Ok(_) => queue.threads += 1,
                // The work stays queued for a thread that there is, or for the next attempt.
                Err(error) => tracing::error!(%error, "cannot start a thread"),
            }
        }
    }
}

fn serve(queue: &Mutex<Queue>) {
    let (mut queue, wake) = (queue.lock(), Arc::new(Condvar::new()));
    while !queue.closed {
        if let Some(work) = queue.work.pop_front() {
            // The panic has been printed, and whoever waits for the work learns that it was cut short.
            MutexGuard::unlocked(&mut queue, || drop(catch_unwind(AssertUnwindSafe(work))));
            continue;
        }
        queue.idle.push(wake.clone());
        let timed_out = wake.wait_for(&mut queue, IDLE).timed_out();
        queue.idle.retain(|other| !Arc::ptr_eq(other, &wake));
        if timed_out && queue.work.is_empty() {
            break;
        }
    }
    queue.threads -= 1;
}

impl Drop for Pool {
    fn drop(&mut self) {
        let mut queue = self.0.lock();
        queue.closed = true;
        queue.idle.iter().for_each(|idle| _ = idle.notify_one());
        let unbegun = std::mem::take(&mut queue.work);
        drop(queue);
        drop(unbegun);
    }
}

#[test]
fn work_that_blocks_or_panics_holds_up_no_other() {
    let (pool, (sender, done)) = (Pool::default(), std::sync::mpsc::channel());
    // It opens only once that many run at the same time.
    let barrier = Arc::new(std::sync::Barrier::new(MAX_THREADS));
    pool.spawn(Box::new(|| panic!("this is part of the test")));
    for _ in 0..3 * MAX_THREADS {
        let (barrier, sender) = (barrier.clone(), sender.clone());
        pool.spawn(Box::new(move || sender.send(barrier.wait().is_leader()).unwrap()));
    }
    drop(sender);
    assert_eq!(done.iter().filter(|leads| *leads).count(), 3);
    assert_eq!(pool.0.lock().threads, MAX_THREADS);
}
