//! The end of a turn: one flush, one commit, and then the actions, the timer and perhaps sleep.

use drp_protocol::{Action, Dormant, Write};

use super::turn::Loaded;
use super::view::View;
use super::{Gauges, Job, Objects, Turn};
use crate::Error;
use crate::disk::{self, Table};
use crate::metrics::count;
use crate::platform::Op;

/// The bytes of a record's key in the store.
const KEY_BYTES: u64 = 50;

impl Turn {
    /// Flushes these objects, stores all that they wrote in one commit, and then acts on it.
    pub(super) fn finish(objects: &Objects, turns: &mut [&mut Self]) -> Result<(), Error> {
        let (mut ops, mut durable) = (Vec::new(), false);
        for turn in turns.iter_mut().filter(|turn| !turn.residence.removed) {
            durable |= turn.flush(&mut ops);
        }
        for turn in turns.iter_mut() {
            match turn.watches() {
                // Only peers' vertices are at stake, and no commit would make them durable now, so watchers need not wait
                // for it. But this must not overtake an update that does.
                Some(Job::Run(refresh)) if !durable && !turn.has_refreshed => refresh(turn)(Ok(())),
                job => job.into_iter().for_each(|job| turn.objects.post(&turn.slot, job)),
            }
        }
        count(&objects.counters.commits, u64::from(!ops.is_empty()));
        let stored = objects.disk.commit(ops, durable);
        for turn in turns {
            match &stored {
                Ok(()) => turn.conclude(),
                // What is in memory is ahead of the disk, and nothing may be built on it.
                Err(error) => {
                    tracing::error!(object = %turn.slot.id, error = ?error.to_string(), "cannot store the object");
                    let requests = turn.residence.loaded.iter_mut().flat_map(|it| std::mem::take(&mut it.requests));
                    requests.for_each(|(_, request)| drop(request.send(Err(error.clone()))));
                    turn.unload();
                }
            }
        }
        stored
    }

    /// Adds this turn's writes to `ops`, and says whether they must be durable.
    fn flush(&mut self, ops: &mut Vec<Op>) -> bool {
        let (objects, id) = (&self.objects, self.slot.id);
        let (mut durable, mut save_meta) = (self.meta_changed, self.meta_changed);
        let state = &mut self.residence;
        if let Some(Loaded { object, used_at, .. }) = state.loaded.as_deref_mut() {
            let idle = objects.system.now() >= *used_at + objects.idle_ms;
            if objects.is_stopping() || (idle && object.dormant().is_some()) {
                object.save();
            } else if idle {
                // The flush may end the last thing that keeps it in memory.
                object.save_undo();
            }
            let output = object.flush(&View::of(objects, &self.slot));
            state.past_expires = object.past_expires();
            let changed = output.actions.iter().any(|action| matches!(action, Action::Changed));
            *used_at = if changed { objects.system.now() } else { *used_at };
            state.dormant = (objects.is_stopping() || (idle && !changed)).then(|| object.dormant()).flatten();
            let mut meta = self.slot.meta.lock();
            meta.follow(object);
            save_meta |= std::mem::replace(&mut meta.doubt, object.doubt()) != object.doubt();
            if state.dormant.is_some() || !output.writes.is_empty() {
                let resting = state.dormant.as_ref().map(Dormant::status);
                save_meta |= std::mem::replace(&mut meta.resting, resting) != resting;
            }
            let size =
                |write: &Write| if let Write::Put(_, bytes) = write { bytes.len() as u64 + KEY_BYTES } else { 0 };
            count(&self.slot.added, output.writes.iter().map(size).sum());
            ops.extend(output.writes.into_iter().map(|write| disk::record_op(id, write)));
            (durable, self.actions) = (durable || output.durable, output.actions);
        }
        ops.extend(std::mem::take(&mut self.extra).into_iter().map(|(key, value)| Op::Put(key, value)));
        ops.extend(save_meta.then(|| Table::Object.put(id.0, &self.slot.meta())));
        durable
    }

    /// The work for watchers that this turn's change calls for, if it made one.
    fn watches(&self) -> Option<Job> {
        let changed = self.actions.iter().any(|action| matches!(action, Action::Changed));
        (self.slot.listeners.take_retry() || changed).then(|| self.slot.listeners.changed()).flatten()
    }

    fn conclude(&mut self) {
        if self.subscription_changed && !self.residence.removed {
            self.objects.set_on_topic(&self.slot, self.slot.is_subscribed());
            if self.slot.is_subscribed() {
                self.wake_at(0);
            }
        }
        for action in std::mem::take(&mut self.actions) {
            self.act(action);
        }
        // It has a timer of its own, so a request's reply seldom waits for it.
        self.residence.loaded.iter_mut().filter(|_| self.is_timed).for_each(|loaded| loaded.object.collect());
        self.measure();
        if self.residence.dormant.is_some() || self.objects.is_stopping() {
            self.unload();
        }
        let subscribed = self.slot.is_subscribed();
        let deadline = match self.residence.loaded.as_deref() {
            Some(Loaded { object, used_at, .. }) => {
                let idle_at = Some(used_at + self.objects.idle_ms).filter(|at| *at > self.objects.system.now());
                Some(idle_at.map_or(object.deadline(), |at| at.min(object.deadline())))
            }
            None => self.dormant().filter(|_| subscribed).map(|dormant| dormant.deadline()),
        };
        let others = [self.residence.past_expires, self.slot.revisited.expire(self.objects.system.now())];
        deadline.into_iter().chain(others.into_iter().flatten()).for_each(|at| self.wake_at(at));
    }

    /// A later deadline leaves the timer alone: the tick finds nothing to do, and sets it again.
    pub(super) fn wake_at(&mut self, at: u64) {
        if self.residence.timer.is_none_or(|timer| at < timer) {
            self.objects.move_timer(self.slot.id, self.residence.timer.replace(at), at);
        }
    }

    fn measure(&mut self) {
        let Some(Loaded { object, counted, .. }) = self.residence.loaded.as_deref_mut() else { return };
        let (replica, counters) = (object.replica(), &self.objects.counters);
        let (work, before) = (replica.work(), std::mem::replace(counted, replica.work()));
        count(&counters.admitted, work.admitted.saturating_sub(before.admitted));
        count(&counters.executed, work.executed.saturating_sub(before.executed));
        count(&counters.reused, work.reused.saturating_sub(before.reused));
        count(&counters.undone, work.undone.saturating_sub(before.undone));
        count(&counters.fuel, work.fuel.saturating_sub(before.fuel));
        let unfinal = if replica.trust().keepers.is_empty() { 0 } else { replica.held_count() as u64 };
        let mut gauges = self.slot.gauges.lock();
        *gauges = Gauges {
            loaded: true,
            paused: object.paused().is_some(),
            pending: replica.pending_count() as u64,
            unfinal,
            unfinal_since: (unfinal > 0).then(|| gauges.unfinal_since.unwrap_or_else(|| self.objects.system.now())),
            download: object.download(),
        };
    }
}
