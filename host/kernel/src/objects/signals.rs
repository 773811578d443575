//! A write that reaches several objects, through immediate signals, and is stored in one commit.
//!
//! Which objects it reaches is known only by running it. It waits for objects only before it starts, and in the order of
//! their ids, so no two writes can wait for each other. On meeting another that is at work it is undone, and starts
//! again with that one among those it waits for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use drp_core::{ObjectId, Replica};

use super::{Objects, Slot, Turn};
use crate::Error;

/// Sole use of each object from when it is first named until all are stored.
pub struct Transaction {
    objects: Arc<Objects>,
    origin: Turn,
    others: BTreeMap<ObjectId, Turn>,
    reach: Option<Arc<BTreeSet<ObjectId>>>,
    /// Why an object could not be had, other than that this node lacks it.
    failure: Option<Error>,
    busy: Option<Arc<Slot>>,
}

impl Transaction {
    /// `work` must change nothing when it fails, as it may be run again.
    pub async fn run<T: Send + 'static>(
        objects: &Arc<Objects>,
        origin: Arc<Slot>,
        reach: Option<Arc<BTreeSet<ObjectId>>>,
        work: impl Fn(&mut Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        // The lock travels with the work, which goes on even if the caller goes away.
        let alone = origin.signalling.clone().lock_owned().await;
        let (system, objects) = (&objects.system, objects.clone());
        let transact = move || {
            let (_alone, mut awaited) = (alone, BTreeMap::from([(origin.id, origin.clone())]));
            loop {
                let mut others: BTreeMap<_, _> =
                    awaited.iter().filter_map(|(id, slot)| Some((*id, Turn::begin(&objects, slot, true)?))).collect();
                let origin = others.remove(&origin.id).ok_or_else(Error::stopping)?;
                let mut this =
                    Self { objects: objects.clone(), origin, others, reach: reach.clone(), failure: None, busy: None };
                let result = work(&mut this).map_err(|error| this.failure.take().unwrap_or(error));
                let mut turns: Vec<_> = this.others.values_mut().chain([&mut this.origin]).collect();
                let stored = Turn::finish(&objects, &mut turns);
                match this.busy {
                    Some(busy) if result.is_err() => drop(awaited.insert(busy.id, busy)),
                    _ => return result.and_then(|value| stored.map(|()| value)),
                }
            }
        };
        system.run(transact).await
    }

    /// The object whose update sends the first signals.
    pub fn origin(&mut self) -> &mut Turn {
        &mut self.origin
    }
}

impl drp_core::Objects for Transaction {
    fn replica(&mut self, object: ObjectId) -> Option<&mut Replica> {
        if self.reach.as_ref().is_some_and(|reach| !reach.contains(&object)) {
            self.failure =
                Some(Error::Forbidden(format!("the token is not for object {object}, which this call signals")));
            return None;
        }
        let is_origin = object == self.origin.slot.id;
        if !is_origin && !self.others.contains_key(&object) {
            let slot = self.objects.find(object).map_err(|error| self.failure = Some(error)).ok()??;
            let turn = Turn::begin(&self.objects, &slot, false);
            self.busy = turn.is_none().then_some(slot);
            self.others.insert(object, turn?);
        }
        let turn = if is_origin { &mut self.origin } else { self.others.get_mut(&object)? };
        turn.writer().map_err(|error| self.failure = Some(error)).ok()
    }
}
