//! A write that reaches several objects, through immediate signals, and is stored in one commit.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use drp_core::{ObjectId, Objects, Replica};

use super::{Slot, Turn};
use crate::Error;
use crate::shared::Shared;

/// Sole use of each object from when it is first named until all are stored.
pub struct Transaction {
    shared: Arc<Shared>,
    turns: BTreeMap<ObjectId, Turn>,
    reach: Option<Arc<BTreeSet<ObjectId>>>,
    /// Why an object could not be had, other than that this node lacks it.
    failure: Option<Error>,
}

impl Transaction {
    pub async fn run<T: Send + 'static>(
        shared: &Arc<Shared>,
        reach: Option<Arc<BTreeSet<ObjectId>>>,
        work: impl FnOnce(&mut Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        // The lock travels with the work, which goes on even if the caller goes away.
        let alone = shared.signalling.clone().lock_owned().await;
        let transact = move |shared: &Arc<Shared>| {
            let _alone = alone;
            let mut transaction = Self { shared: shared.clone(), turns: BTreeMap::new(), reach, failure: None };
            let result = work(&mut transaction).map_err(|error| transaction.failure.take().unwrap_or(error));
            let stored = Turn::finish(shared, &mut transaction.turns.values_mut().collect::<Vec<_>>());
            result.and_then(|value| stored.map(|()| value))
        };
        shared.blocking(transact).await
    }

    pub fn turn(&mut self, slot: &Arc<Slot>) -> &mut Turn {
        match self.turns.entry(slot.id) {
            Entry::Occupied(turn) => turn.into_mut(),
            Entry::Vacant(turn) => turn.insert(Turn::begin(&self.shared, slot)),
        }
    }
}

impl Objects for Transaction {
    fn replica(&mut self, object: ObjectId) -> Option<&mut Replica> {
        if !self.turns.contains_key(&object) {
            if self.reach.as_ref().is_some_and(|reach| !reach.contains(&object)) {
                self.failure =
                    Some(Error::Forbidden(format!("the token is not for object {object}, which this call signals")));
                return None;
            }
            self.turn(&self.shared.objects.get(object)?);
        }
        self.turns.get_mut(&object)?.replica().map_err(|error| self.failure = Some(error)).ok()
    }
}
