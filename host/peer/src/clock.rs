//! The kernel's time and randomness, beside whatever runs its work.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use drp_kernel::platform::System;
use drp_kernel::{Error, WeakKernel};
use tokio::sync::Notify;
use web_time::{Instant, SystemTime};

/// Takes the work of [`System::spawn`].
type Workers = Box<dyn Fn(Box<dyn FnOnce() + Send>) + Send + Sync>;

/// Milliseconds since 1970 by the system's clock.
pub fn wall() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

struct Clock {
    started: (Instant, u64),
    /// When the next tick is due.
    due: AtomicU64,
    earlier: Notify,
}

impl Clock {
    fn now(&self) -> u64 {
        self.started.1 + self.started.0.elapsed().as_millis() as u64
    }
}

/// A [`System`] in real time.
pub struct RealTime {
    clock: Arc<Clock>,
    workers: Workers,
}

impl RealTime {
    pub fn new(workers: impl Fn(Box<dyn FnOnce() + Send>) + Send + Sync + 'static) -> Self {
        let clock = Clock { started: (Instant::now(), wall()), due: u64::MAX.into(), earlier: Notify::new() };
        Self { clock: Arc::new(clock), workers: Box::new(workers) }
    }

    /// Gives the kernel its ticks, for as long as it lives.
    pub(crate) fn keep_time(&self, kernel: WeakKernel) -> impl Future<Output = ()> + use<> {
        let clock = self.clock.clone();
        async move {
            while let Some(kernel) = kernel.upgrade() {
                if clock.due.load(SeqCst) <= clock.now() {
                    clock.due.store(u64::MAX, SeqCst);
                    kernel.tick();
                }
                drop(kernel);
                let wait = Duration::from_millis(clock.due.load(SeqCst).saturating_sub(clock.now()).min(60_000));
                _ = n0_future::time::timeout(wait, clock.earlier.notified()).await;
            }
        }
    }
}

impl System for RealTime {
    fn now(&self) -> u64 {
        self.clock.now()
    }

    fn wall(&self) -> u64 {
        wall()
    }

    fn wake_at(&self, at: u64) {
        if at < self.clock.due.fetch_min(at, SeqCst) {
            self.clock.earlier.notify_one();
        }
    }

    fn random(&self, bytes: &mut [u8]) -> Result<(), Error> {
        getrandom::fill(bytes).map_err(|error| Error::Internal(error.to_string()))
    }

    fn spawn(&self, work: Box<dyn FnOnce() + Send>) {
        (self.workers)(work);
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        self.clock.earlier.notify_one();
    }
}
