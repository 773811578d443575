//! One query that is being watched, however many watch it.
//!
//! Its [`Source`] runs in the object's turns, and only while a watcher waits. What that finds goes into a short line of
//! updates, from which each watcher takes at its own pace. One that falls off the line's end gets the whole value.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Query;
use super::source::{Found, Source};
use crate::view::{Content, Update};

/// The updates that a watcher may fall behind by, and their bytes.
const BACKLOG: (usize, usize) = (256, 4 << 20);

pub struct Feed {
    pub(super) query: Query,
    pub(super) source: Mutex<Source>,
    line: Mutex<Line>,
    /// Rung when the line has changed.
    pub(super) bell: event_listener::Event,
}

/// Who is watching.
#[derive(Clone, Copy, Default)]
pub(super) struct Audience {
    pub wants_changes: bool,
    pub wants_whole: bool,
    /// Whether a watcher is waiting for the whole value, changed or not.
    pub is_asked: bool,
}

#[derive(Default)]
struct Line {
    /// Counts the updates so far.
    number: u64,
    recent: VecDeque<Arc<Update>>,
    bytes: usize,
    /// The whole value after the last of them, if it is at hand.
    whole: Option<Arc<Update>>,
    /// What `checked` was when that was made.
    whole_at: Option<u64>,
    /// The number of the last that changed the value.
    changed_at: u64,
    /// Whether that one is sure to have changed it.
    is_news: bool,
    /// How many of the object's changes it has taken in.
    checked: Option<u64>,
    /// The watchers that take changes, and those that take only values.
    watchers: [usize; 2],
    is_asked: bool,
}

/// One watcher's place in a feed.
pub struct Reader {
    pub feed: Arc<Feed>,
    takes_changes: bool,
    /// The number of the last update that it has.
    seen: Option<u64>,
    /// Its first value must show this many of the object's changes.
    since: u64,
    /// Whether its last whole value is known to differ from the one before, which saves comparing them.
    pub is_news: bool,
}

/// Why a watcher gets nothing now.
pub enum Wait {
    ForChange,
    ForRefresh,
}

impl Feed {
    pub(super) fn new(query: Query) -> Self {
        Self { query, source: Mutex::default(), line: Mutex::default(), bell: Default::default() }
    }

    pub(super) fn audience(&self) -> Audience {
        let line = self.line.lock();
        Audience { wants_changes: line.watchers[0] > 0, wants_whole: line.watchers[1] > 0, is_asked: line.is_asked }
    }

    /// Passes on what the source found after this many of the object's changes.
    pub(super) fn publish(&self, Found { step, whole, is_news }: Found, checked: u64) {
        let mut line = self.line.lock();
        if let Some(step) = step {
            line.number += 1;
            if !matches!(&step.content, Content::Changes(none) if none.is_empty()) {
                (line.whole, line.changed_at, line.is_news) = (None, line.number, is_news);
            }
            if matches!(step.content, Content::Whole(_)) {
                (line.recent, line.bytes) = Default::default();
            } else {
                line.bytes += step.json().len();
                line.recent.push_back(step);
            }
            while line.recent.len() > BACKLOG.0 || (line.bytes > BACKLOG.1 && line.recent.len() > 1) {
                line.bytes -= line.recent.pop_front().map_or(0, |oldest| oldest.json().len());
            }
        }
        line.is_asked &= whole.is_none();
        if whole.is_some() {
            (line.whole, line.whole_at) = (whole, Some(checked));
        }
        line.checked = line.checked.max(Some(checked));
        drop(line);
        self.bell.notify(usize::MAX);
    }
}

impl Reader {
    /// `since` is the number of the object's changes so far.
    pub(super) fn new(feed: Arc<Feed>, takes_changes: bool, since: u64) -> Self {
        let mut line = feed.line.lock();
        line.watchers[usize::from(!takes_changes)] += 1;
        // The value that is at hand may be that of a version which is long gone.
        if takes_changes && (line.checked != line.whole_at || line.checked < Some(since)) {
            line.whole = None;
        }
        line.is_asked |= line.whole.is_none();
        drop(line);
        Self { feed, takes_changes, seen: None, since, is_news: false }
    }

    /// The next update, when the object has had this many `changes`.
    pub fn next(&mut self, changes: u64) -> Result<Arc<Update>, Wait> {
        let mut line = self.feed.line.lock();
        let last = if self.takes_changes { line.number } else { line.changed_at };
        if self.seen >= Some(last) || line.checked < Some(self.since) {
            return Err(if line.checked < Some(changes) { Wait::ForRefresh } else { Wait::ForChange });
        }
        let behind = self.seen.filter(|_| self.takes_changes).and_then(|seen| usize::try_from(last - seen).ok());
        if let Some(index) = behind.and_then(|behind| line.recent.len().checked_sub(behind)) {
            self.seen = self.seen.map(|seen| seen + 1);
            return Ok(line.recent[index].clone());
        }
        line.is_asked |= line.whole.is_none();
        self.is_news = line.is_news && self.seen == last.checked_sub(1);
        line.whole.clone().inspect(|_| self.seen = Some(line.number)).ok_or(Wait::ForRefresh)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.feed.line.lock().watchers[usize::from(!self.takes_changes)] -= 1;
    }
}
