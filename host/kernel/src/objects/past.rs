//! Earlier versions that the object's own replica cannot reach quickly.

use std::sync::Arc;

use drp_core::{Frozen, Replica, Version};
use drp_protocol::Revisit;
use parking_lot::Mutex;

use super::view::View;
use super::{Objects, Slot, Turn};
use crate::Error;
use crate::view::Versions;

/// How long an epoch stays in memory after it was last read.
const KEEP_MS: u64 = 60_000;

/// The epoch that was read last, since a slider asks for many of its versions, and when it is to go.
#[derive(Default)]
pub(super) struct Revisited(Mutex<Option<(Revisit, u64)>>);

impl Revisited {
    /// Drops it if it is due, and else says when it will be.
    pub fn expire(&self, now: u64) -> Option<u64> {
        let Some(mut kept) = self.0.try_lock() else { return Some(now + KEEP_MS) };
        kept.take_if(|(_, until)| *until <= now);
        kept.as_ref().map(|(_, until)| *until)
    }
}

fn gone(version: Version) -> Error {
    Error::Gone(format!(
        "this node does not have version {version}: it never had it, or no longer keeps it; `drp versions` lists what it has"
    ))
}

impl Objects {
    /// Runs `look` on a replica of a version's epoch. It blocks, and may take long.
    fn revisit<T>(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        wanted: Version,
        look: impl FnOnce(&mut Replica, Version) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (mut kept, until) = (slot.revisited.0.lock(), self.system.now() + KEEP_MS);
        let approach = Turn::alone(self, slot, |turn| {
            turn.wake_at(until);
            let (object, node) = turn.object()?;
            Ok(object.approach(wanted.epoch, &node)?)
        });
        let (approach, node) = (approach?.ok_or_else(|| gone(wanted))?, View::of(self, slot));
        let revisit = match kept.take().filter(|(kept, _)| kept.replica.trust().epoch == wanted.epoch) {
            Some((revisit, _)) => revisit,
            None => approach.replay(&node)?,
        };
        let (revisit, _) = kept.insert((revisit, until));
        revisit.catch_up(&node)?;
        let version = revisit.replica.find_version(wanted).ok_or_else(|| gone(wanted))?;
        look(&mut revisit.replica, version)
    }

    /// A copy of the present state, or of that `at` a version. It blocks.
    pub fn freeze(self: &Arc<Self>, slot: &Arc<Slot>, at: Option<Version>) -> Result<(Frozen, Version), Error> {
        let near = Turn::alone(self, slot, |turn| {
            let replica = turn.replica()?;
            let Some(at) = at else { return Ok(Ok((replica.freeze()?, replica.version()))) };
            let at = replica.locate(at);
            Ok(replica
                .is_near(at)?
                .map(|near| replica.freeze_at(near).map(|state| (state, near)))
                .transpose()?
                .ok_or(at))
        });
        near?.or_else(|far| self.revisit(slot, far, |replica, found| Ok((replica.freeze_at(found)?, found))))
    }

    /// Describes the present version, or the one `at` a place in the past.
    pub async fn versions(self: &Arc<Self>, slot: &Arc<Slot>, at: Option<Version>) -> Result<Versions, Error> {
        let describe = |replica: &Replica, version: Version, kept| Versions {
            version: version.to_string(),
            time: replica.time_at(version),
            epoch: version.epoch,
            count: version.count,
            vertices: replica.held_count(),
            kept,
        };
        let held = self.run(slot, move |turn| {
            let (object, _) = turn.object()?;
            let (replica, kept) = (object.replica(), object.kept_epochs());
            let at = at.map_or(replica.version(), |at| replica.locate(at));
            Ok(replica.find_version(at).map(|found| describe(replica, found, kept.clone())).ok_or((at, kept)))
        });
        let (at, kept) = match held.await? {
            Ok(found) => return Ok(found),
            Err(elsewhere) => elsewhere,
        };
        let look = move |replica: &mut Replica, found| Ok(describe(replica, found, kept));
        self.run_apart(slot, move |objects, slot| objects.revisit(slot, at, look)).await
    }
}
