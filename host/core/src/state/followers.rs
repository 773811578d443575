//! Tells watchers which cells have changed, and how the texts that they follow have.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::sequence::Shift;
use super::trail::Trail;
use super::{Cell, State};
use crate::Key;

/// With more changed cells than this, all count as changed.
const MAX_TOUCHED: usize = 4096;

/// The cells that may have changed since they were last asked for. None stands for all.
#[derive(Default)]
pub struct Touched(pub(crate) Option<BTreeSet<Key>>);

#[derive(Default)]
pub(super) struct Followers {
    touched: Touched,
    trails: BTreeMap<Key, Vec<Weak<Mutex<Trail>>>>,
}

impl Followers {
    #[inline]
    pub fn touch(&mut self, key: &Key) {
        if let Some(touched) = &mut self.touched.0
            && !touched.contains(key)
        {
            touched.insert(key.clone());
            self.touched.0.take_if(|touched| touched.len() > MAX_TOUCHED);
        }
    }

    #[inline]
    pub fn follow(&self, key: &Key) -> bool {
        !self.trails.is_empty() && self.trails.contains_key(key)
    }

    fn tell(&mut self, key: &Key, mut tell: impl FnMut(&mut Trail)) {
        let Some(trails) = self.trails.get_mut(key) else { return };
        trails.retain(|trail| trail.upgrade().map(|trail| tell(&mut trail.lock())).is_some());
        if trails.is_empty() {
            self.trails.remove(key);
        }
    }

    pub fn shift(&mut self, key: &Key, shifts: &[Shift]) {
        self.tell(key, |trail| {
            trail.is_touched = true;
            shifts.iter().for_each(|shift| trail.add(shift));
        });
    }
}

impl State {
    /// The first answer is that all have changed.
    pub fn take_touched(&mut self) -> Touched {
        std::mem::replace(&mut self.followers.touched, Touched(Some(BTreeSet::new())))
    }

    /// Adds each change of the text at `key` to `trail`, for as long as that exists.
    pub fn follow_text(&mut self, key: &Key, trail: &Arc<Mutex<Trail>>) {
        let trails = &mut self.followers.trails;
        trails.retain(|_, trails| {
            trails.retain(|trail| trail.strong_count() > 0);
            !trails.is_empty()
        });
        trails.entry(key.clone()).or_default().push(Arc::downgrade(trail));
    }

    /// Reports that all of a text has come or gone.
    fn sweep(&mut self, key: &Key, appears: bool) {
        let shifts = self.get(key).ok().and_then(|cell| match cell.as_deref().map(Arc::as_ref) {
            Some(Cell::Sequence(text)) if text.text => Some(text.sweep(appears).collect()),
            other => other.is_none().then(Vec::new),
        });
        match shifts {
            Some(shifts) => self.followers.shift(key, &shifts),
            None => self.followers.tell(key, Trail::lose),
        }
    }

    /// Makes a change that may put another cell at `key`.
    #[inline]
    pub(super) fn exchange<T>(&mut self, key: &Key, change: impl FnOnce(&mut Self) -> T) -> T {
        self.followers.touch(key);
        if !self.followers.follow(key) {
            return change(self);
        }
        self.sweep(key, false);
        let result = change(self);
        self.sweep(key, true);
        result
    }

    /// Gives way to a state that reads the same, and returns the old one.
    pub fn renew(&mut self, same: Self) -> Self {
        let followers = std::mem::take(&mut self.followers);
        std::mem::replace(self, Self { followers, ..same })
    }

    /// Gives way to any state.
    pub fn replace_with(&mut self, other: Self) {
        let keys = Vec::from_iter(self.followers.trails.keys().cloned());
        keys.iter().for_each(|key| self.sweep(key, false));
        self.renew(other);
        keys.iter().for_each(|key| self.sweep(key, true));
        self.followers.touched = Touched::default();
    }
}
