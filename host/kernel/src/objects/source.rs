//! Keeps a watched query's value up to date, with as little work as the change allows.
//!
//! | What changed | Work |
//! | --- | --- |
//! | Nothing that the query read | None |
//! | The text that it answers with | Its edits are passed on |
//! | Something else that it read | It runs again, and the two values are compared |

use std::sync::Arc;

use drp_core::{Answer, Frozen, Key, Queried, Reading, Replica, TextTrail, Touched, Version};
use serde_json::Value;

use super::Query;
use super::feed::Audience;
use super::queries::QUICK_FUEL;
use crate::Error;
use crate::view::{Content, Update, changes};

/// A watcher of changes is told a newer version after this many vertices, so that it stays cheap as a write's base.
const STALE_AFTER: u32 = 1024;

/// A version, and the `seq` of this node's last write in it.
pub(super) type Moment = (Version, u64);
type Outcome = Result<Arc<Value>, Error>;

pub(super) fn moment(replica: &Replica) -> Moment {
    (replica.version(), replica.last_seq())
}

#[derive(Default)]
pub(super) struct Found {
    /// What has happened since the last one, if anything.
    pub step: Option<Arc<Update>>,
    pub whole: Option<Arc<Update>>,
    /// Whether the value was compared with the last.
    pub is_news: bool,
}

enum Shown {
    Value(Outcome),
    /// The trail is missing until watchers have the text.
    Text(Key, Option<TextTrail>),
}

#[derive(Default)]
pub(super) struct Source {
    /// None if the query has to run again.
    reading: Option<Reading>,
    shown: Option<Shown>,
    /// When it was last brought up to date, and when watchers were last told.
    checked: Option<Version>,
    told: Option<Moment>,
    /// Whether the query is running beside the object's turns.
    pub is_apart: bool,
    /// How often it has run since that was last counted.
    pub runs: u64,
}

impl Source {
    pub fn note(&mut self, touched: &Touched) {
        self.reading.iter_mut().for_each(|reading| reading.note(touched));
    }

    /// Goes on with a replica that has just been loaded.
    pub fn resume(&mut self, replica: &mut Replica) {
        if let Some(Shown::Text(key, trail @ Some(_))) = &mut self.shown {
            *trail = (self.checked == Some(replica.version())).then(|| replica.follow_text(key));
        }
    }

    /// Forgets all that it has found, which may not have been stored.
    pub fn fail(&mut self, error: Error, audience: Audience) -> Found {
        let nowhere = (Version { epoch: 0, count: 0, digest: None }, 0);
        self.reading = None;
        self.show_value(Err(error), self.told.unwrap_or(nowhere), audience, true)
    }

    /// None if the query needs more fuel than a first try has.
    pub fn refresh(&mut self, query: &Query, replica: &mut Replica, fuel: u64, audience: Audience) -> Option<Found> {
        let now = moment(replica);
        self.checked = Some(now.0);
        if !self.reading.as_mut().is_some_and(|reading| replica.holds(reading, QUICK_FUEL)) {
            (self.reading, self.runs) = (None, self.runs + 1);
            let ran = query.try_quickly(replica, fuel, |replica, call, fuel| {
                let Queried { outcome, reading, .. } = replica.watch(call, fuel)?;
                self.reading = reading.filter(|_| !outcome.as_ref().is_err_and(|failure| failure.is_out_of_fuel()));
                Ok(outcome?)
            })?;
            let value = match ran {
                Ok(Answer::Text(key)) => {
                    if !matches!(&self.shown, Some(Shown::Text(same, _)) if *same == key) {
                        self.shown = Some(Shown::Text(key, None));
                    }
                    return Some(self.show_text(query, replica, now, audience));
                }
                Ok(Answer::Value(value)) => Ok(value),
                Err(error) => Err(error),
            };
            return Some(self.show_value(query.value(value, replica.abi(), fuel).map(Arc::new), now, audience, true));
        }
        Some(match &self.shown {
            Some(Shown::Value(outcome)) => self.show_value(outcome.clone(), now, audience, audience.is_asked),
            _ => self.show_text(query, replica, now, audience),
        })
    }

    /// Takes up a run on a copy of the state. Only a turn can follow a text, so that counts as any other value here.
    pub fn take_apart(
        &mut self,
        query: &Query,
        ran: Result<Queried, drp_core::Error>,
        (state, fuel): (&Frozen, u64),
        (then, audience): (Moment, Audience),
    ) -> Found {
        let value = ran.and_then(|Queried { outcome, reading, .. }| {
            self.reading = reading.filter(|_| !matches!(outcome, Ok(Answer::Text(_))));
            state.value(outcome?)
        });
        self.show_value(query.value(value, state.abi(), fuel).map(Arc::new), then, audience, true)
    }

    /// An update with no changes, if the version that watchers have is getting old.
    fn renewal(&self, now: Moment, audience: Audience) -> Option<Content> {
        let is_old = |(told, _): Moment| told.epoch != now.0.epoch || told.count + STALE_AFTER <= now.0.count;
        (audience.wants_changes && self.told.is_some_and(is_old)).then(|| Content::Changes(Vec::new()))
    }

    fn tell(&mut self, step: Option<Content>, whole: Option<Outcome>, now: Moment) -> Found {
        let step = step.map(|step| Update::new(now, step)).inspect(|_| self.told = Some(now));
        let is_whole = |step: &&Arc<Update>| matches!(step.content, Content::Whole(_));
        let whole = step.as_ref().filter(is_whole).cloned().or(whole.map(|it| Update::new(now, Content::Whole(it))));
        Found { step, whole, is_news: false }
    }

    fn show_value(&mut self, new: Outcome, now: Moment, audience: Audience, gives_whole: bool) -> Found {
        let old = self.shown.replace(Shown::Value(new.clone()));
        let is_news = matches!(old, Some(Shown::Value(_)));
        let step = match (old, &new) {
            (Some(Shown::Value(Ok(old))), Ok(new)) if Arc::ptr_eq(&old, new) || old == *new => {
                self.renewal(now, audience)
            }
            (Some(Shown::Value(Err(old))), Err(new)) if old == *new => None,
            (Some(Shown::Value(Ok(old))), Ok(new)) if audience.wants_changes => {
                Some(Content::Changes(changes(&old, new)))
            }
            _ => Some(Content::Whole(new.clone())),
        };
        let whole = (gives_whole || step.is_some()).then_some(new);
        Found { is_news, ..self.tell(step, whole, now) }
    }

    fn show_text(&mut self, query: &Query, replica: &mut Replica, now: Moment, audience: Audience) -> Found {
        let Some(Shown::Text(key, trail)) = &mut self.shown else { return Found::default() };
        let (edits, key) = (trail.as_ref().and_then(TextTrail::take), key.clone());
        if edits.is_none() {
            *trail = Some(replica.follow_text(&key));
        }
        let read = || query.value(replica.value(Answer::Text(key.clone())), replica.abi(), u64::MAX).map(Arc::new);
        // An editor waits to hear of its own write, even of one that changed nothing.
        let is_own = self.told.is_some_and(|(_, seq)| seq != now.1);
        let step = match edits {
            Some((edits, is_touched)) if edits.is_empty() && !(is_touched && is_own) => self.renewal(now, audience),
            Some((edits, _)) => Some(Content::Changes(edits.into_iter().map(Into::into).collect())),
            None => Some(Content::Whole(read())),
        };
        let is_changed = matches!(&step, Some(Content::Changes(changes)) if !changes.is_empty());
        let whole = (audience.is_asked || (audience.wants_whole && is_changed)).then(read);
        if matches!(step, Some(Content::Whole(Err(_)))) || matches!(whole, Some(Err(_))) {
            self.shown = Some(Shown::Text(key, None));
        }
        self.tell(step, whole, now)
    }
}
