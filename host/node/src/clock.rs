//! Time, and the timers of all objects.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use drp_core::ObjectId;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::objects::Job;
use crate::shared::Shared;

/// Milliseconds since 1970 by the system's clock, which is what a write claims.
pub fn wall() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

pub struct Clock {
    started: (Instant, u64),
    timers: Mutex<BTreeSet<(u64, ObjectId)>>,
    earlier: Notify,
}

impl Clock {
    pub fn new() -> Self {
        Self { started: (Instant::now(), wall()), timers: Mutex::default(), earlier: Notify::new() }
    }

    /// Like [`wall`], but setting the system's clock does not move it, so timers neither stall nor fire at once.
    pub fn now(&self) -> u64 {
        self.started.1 + self.started.0.elapsed().as_millis() as u64
    }

    /// Moves an object's one timer.
    pub fn set(&self, object: ObjectId, old: u64, at: u64) {
        let mut timers = self.timers.lock();
        timers.remove(&(old, object));
        if timers.first().is_none_or(|(first, _)| at < *first) {
            self.earlier.notify_one();
        }
        timers.insert((at, object));
    }

    /// Gives each object a turn when its timer is due.
    pub async fn run(self: Arc<Self>, node: Weak<Shared>) {
        while let Some(shared) = node.upgrade() {
            let (due, next) = {
                let mut timers = self.timers.lock();
                let later = timers.split_off(&(self.now() + 1, ObjectId::default()));
                (std::mem::replace(&mut *timers, later), timers.first().map(|(at, _)| *at))
            };
            for slot in due.into_iter().filter_map(|(_, object)| shared.objects.get(object)) {
                slot.post(&shared, Job::Tick);
            }
            drop(shared);
            let wait = next.map_or(u64::MAX, |at| at.saturating_sub(self.now())).min(60_000);
            let _ = tokio::time::timeout(Duration::from_millis(wait), self.earlier.notified()).await;
        }
    }
}
