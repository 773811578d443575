//! Whoever follows an object. Nothing here waits for them.

use std::sync::{Arc, Weak};

use async_broadcast::{Receiver, Sender};
use parking_lot::Mutex;

use super::Job;
use crate::view::Event;

/// The events that a listener may fall behind by.
const EVENT_BACKLOG: usize = 1024;

#[derive(Default)]
struct Inner {
    events: Option<Sender<Event>>,
    changes: u64,
    /// Jobs for after the next change, each with a sign of whether its watch still exists. The thread that made the
    /// change runs them, which saves waking the watcher once to ask and again to be answered.
    parked: Vec<(Weak<()>, Job)>,
    ended: bool,
}

#[derive(Default)]
pub struct Listeners(Mutex<Inner>);

impl Listeners {
    pub fn listen(&self) -> Receiver<Event> {
        let mut inner = self.0.lock();
        if let Some(events) = &inner.events {
            let listener = events.new_receiver();
            // The channel closes when its last listener goes.
            if !listener.is_closed() {
                return listener;
            }
        }
        let (mut events, listener) = async_broadcast::broadcast(EVENT_BACKLOG);
        events.set_overflow(true);
        inner.events = (!inner.ended).then_some(events);
        listener
    }

    pub(super) fn emit(&self, event: Event) {
        self.0.lock().events.take_if(|events| events.try_broadcast(event).is_err());
    }

    /// The number of times that the object has changed.
    pub fn changes(&self) -> u64 {
        self.0.lock().changes
    }

    /// Counts a change, and returns the jobs that waited for it.
    pub(super) fn changed(&self) -> impl Iterator<Item = Job> + use<> {
        let mut inner = self.0.lock();
        inner.changes += 1;
        std::mem::take(&mut inner.parked).into_iter().map(|(_, job)| job)
    }

    /// Keeps a job for the change after `seen`, or returns it if that has come. After the end it is dropped.
    pub fn park(&self, seen: u64, watch: &Arc<()>, job: Job) -> Option<Job> {
        let mut inner = self.0.lock();
        if inner.ended || inner.changes != seen {
            return (!inner.ended).then_some(job);
        }
        if inner.parked.len() == inner.parked.capacity() {
            inner.parked.retain(|(watch, _)| watch.strong_count() > 0);
        }
        inner.parked.push((Arc::downgrade(watch), job));
        None
    }

    pub fn end(&self) {
        *self.0.lock() = Inner { ended: true, ..Inner::default() };
    }
}
