//! Whoever follows an object. Nothing here waits for them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use async_broadcast::{Receiver, Sender};
use parking_lot::Mutex;

use super::feed::{Feed, Reader, Wait};
use super::slot::After;
use super::source::moment;
use super::{Job, Objects, Query, Slot, Turn};
use crate::Error;
use crate::metrics::count;
use crate::view::{Event, Update};

/// The events that a listener may fall behind by.
const EVENT_BACKLOG: usize = 1024;

#[derive(Default)]
pub struct Listeners {
    events: Mutex<Option<Sender<Event>>>,
    /// By function and arguments.
    feeds: Mutex<BTreeMap<(String, String), Weak<Feed>>>,
    changes: AtomicU64,
    /// Whether a refresh of the feeds is queued.
    is_due: AtomicBool,
    /// Whether a feed shows a fault of the node, which may pass without any change.
    should_retry: AtomicBool,
    ended: AtomicBool,
}

impl Listeners {
    pub fn listen(&self) -> Receiver<Event> {
        let mut sender = self.events.lock();
        // The channel closes when its last listener goes.
        if let Some(listener) = sender.as_ref().map(Sender::new_receiver).filter(|listener| !listener.is_closed()) {
            return listener;
        }
        let (mut events, listener) = async_broadcast::broadcast(EVENT_BACKLOG);
        events.set_overflow(true);
        *sender = (!self.ended.load(SeqCst)).then_some(events);
        listener
    }

    pub(super) fn emit(&self, event: Event) {
        self.events.lock().take_if(|events| events.try_broadcast(event).is_err());
    }

    /// Joins the feed of a query.
    pub fn watch(&self, query: Query, takes_changes: bool) -> Reader {
        let name = (query.function.clone(), serde_json::Value::from(&query.args[..]).to_string());
        let mut feeds = self.feeds.lock();
        if feeds.len().is_power_of_two() {
            feeds.retain(|_, feed| feed.strong_count() > 0);
        }
        let feed = feeds.get(&name).and_then(Weak::upgrade).unwrap_or_else(|| Arc::new(Feed::new(query)));
        feeds.insert(name, Arc::downgrade(&feed));
        self.changes.fetch_add(self.take_retry().into(), SeqCst);
        Reader::new(feed, takes_changes, self.changes.load(SeqCst))
    }

    pub(super) fn take_retry(&self) -> bool {
        self.should_retry.swap(false, SeqCst)
    }

    fn fail(&self, feed: &Feed, error: Error, changes: u64) {
        let mut source = feed.source.lock();
        source.is_apart = false;
        self.should_retry.store(true, SeqCst);
        feed.publish(source.fail(error, feed.audience()), changes);
    }

    /// After a panic, which may have taken a refresh or its updates with it.
    pub(super) fn recover(&self) {
        self.is_due.store(false, SeqCst);
        self.feeds().iter().for_each(|feed| self.fail(feed, Error::cut_short(), self.changes.load(SeqCst)));
    }

    pub(super) fn feeds(&self) -> Vec<Arc<Feed>> {
        self.feeds.lock().values().filter_map(Weak::upgrade).collect()
    }

    /// Counts a change, and returns a job if watchers wait for one. The thread that made the change runs it, which saves
    /// waking them once to ask and again to be answered.
    pub(super) fn changed(&self) -> Option<Job> {
        self.changes.fetch_add(1, SeqCst);
        self.feeds().iter().any(|feed| feed.bell.total_listeners() > 0).then(|| self.refresh()).flatten()
    }

    fn refresh(&self) -> Option<Job> {
        (!self.is_due.swap(true, SeqCst)).then(|| Job::Run(Box::new(refresh)))
    }

    pub fn end(&self) {
        self.ended.store(true, SeqCst);
        self.events.lock().take();
        self.feeds().iter().for_each(|feed| _ = feed.bell.notify(usize::MAX));
    }
}

/// Brings up to date the feeds that have somebody waiting. The others only take note of what has changed.
fn refresh(turn: &mut Turn) -> After {
    let (objects, slot) = (turn.objects.clone(), turn.slot.clone());
    slot.listeners.is_due.store(false, SeqCst);
    turn.has_refreshed = true;
    let (mut feeds, changes) = (slot.listeners.feeds(), slot.listeners.changes.load(SeqCst));
    let mut replica = turn.replica().and_then(|replica| replica.settle().map(|()| replica).map_err(Error::from));
    if let Ok(touched) = replica.as_mut().map(|replica| replica.take_touched()) {
        feeds.iter().for_each(|feed| feed.source.lock().note(&touched));
    }
    feeds.retain(|feed| feed.bell.total_listeners() > 0 && !feed.source.lock().is_apart);
    let refresh = |feed: &Arc<Feed>| {
        let replica = replica.as_mut().map_err(|error| error.clone())?;
        let (fuel, mut source) = (objects.queries.fuel(replica.trust().terms.limits), feed.source.lock());
        let found = source.refresh(&feed.query, replica, fuel, feed.audience());
        source.is_apart = found.is_none();
        count(&objects.counters.watched, std::mem::take(&mut source.runs));
        Ok(found)
    };
    let found: Vec<Result<_, Error>> = feeds.iter().map(refresh).collect();
    Box::new(move |stored| {
        for (feed, found) in feeds.into_iter().zip(found) {
            match stored.clone().and(found) {
                Ok(Some(found)) => feed.publish(found, changes),
                Ok(None) => objects.refresh_apart(&slot, &feed, changes),
                Err(error) => slot.listeners.fail(&feed, error, changes),
            }
        }
    })
}

impl Objects {
    /// None once the object is removed or the node stops. It can be cancelled without losing an update.
    pub async fn next_update(self: &Arc<Self>, slot: &Arc<Slot>, reader: &mut Reader) -> Option<Arc<Update>> {
        let (listeners, mut bell) = (&slot.listeners, None);
        while !listeners.ended.load(SeqCst) {
            let wait = match reader.next(listeners.changes.load(SeqCst)) {
                Ok(update) => return Some(update),
                Err(wait) => wait,
            };
            // It looks once more after it has begun to listen, or it could miss a ring.
            let Some(rung) = bell.take() else {
                bell = Some(reader.feed.bell.listen());
                continue;
            };
            if let Some(job) = matches!(wait, Wait::ForRefresh).then(|| listeners.refresh()).flatten() {
                self.post(slot, job);
            }
            rung.await;
        }
        None
    }

    fn refresh_apart(self: &Arc<Self>, slot: &Arc<Slot>, feed: &Arc<Feed>, asked_at: u64) {
        let (watched, wanted, slot_of) = (Arc::downgrade(feed), Arc::downgrade(feed), slot.clone());
        let run = move |objects: &Arc<Self>, slot: &Arc<Slot>| {
            Turn::alone(objects, slot, |turn| {
                let replica = turn.replica()?;
                Ok((replica.freeze()?, moment(replica), slot.listeners.changes.load(SeqCst)))
            })
            .map(|(mut state, then, changes)| {
                let Some(feed) = watched.upgrade() else { return };
                let fuel = objects.queries.fuel(state.limits());
                let ran = feed.query.run_on(&mut state, slot, fuel, true);
                let mut source = feed.source.lock();
                source.is_apart = false;
                feed.publish(source.take_apart(&feed.query, ran, (&state, fuel), (then, feed.audience())), changes);
            })
        };
        let (failed, owner) = (Arc::downgrade(feed), slot.clone());
        let done = move |ran: Result<(), Error>| {
            if let Some((error, feed)) = ran.err().zip(failed.upgrade()) {
                owner.listeners.fail(&feed, error, asked_at);
            }
        };
        self.queue_slow(slot_of, move || wanted.strong_count() > 0, run, done);
    }
}
