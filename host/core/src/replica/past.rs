//! Earlier states within an epoch: reading them, and writing as their reader meant.
//!
//! A graph only grows, so each [`Version`] is a prefix of it. To get there, the replica puts the later vertices last and
//! undoes them. They are redone afterwards, like any that an arrival has displaced.

use super::{Error, Frozen, Replica};
use crate::codec::{Short, Wire};
use crate::exec::Renumbering;
use crate::graph::Slot;
use crate::machine::Pass;
use crate::order::Splice;
use crate::state::Site;
use crate::version::NOWHERE;
use crate::{Action, Call, Domain, Signed, Version};

/// The most vertices that are undone to reach a version while writes wait.
const NEAR: usize = 4096;

/// The state that a write's indexes refer to.
pub enum Base<'a> {
    /// One that the replica [is near](Replica::is_near).
    Near(Version),
    Copy(&'a mut Frozen),
}

impl Replica {
    fn version_of(&self, count: Slot, heads: [u8; 32]) -> Version {
        let digest = Domain::Digest.hash(&(self.trust.hash, heads).to_bytes());
        Version { epoch: self.trust.epoch, count, digest: digest.first_chunk().copied() }
    }

    pub fn version(&self) -> Version {
        self.version_of(self.graph.len(), self.digest())
    }

    /// Gives its place to a version that is only a digest, if it is a recent one.
    pub fn locate(&self, wanted: Version) -> Version {
        if wanted.epoch != NOWHERE {
            return wanted;
        }
        let mut recent = self.graph.digests().take(NEAR + 1).map(|(count, heads)| self.version_of(count, heads));
        recent.find(|found| found.digest == wanted.digest).unwrap_or(wanted)
    }

    /// The same version with its digest, if the graph has it.
    pub fn find_version(&self, wanted: Version) -> Option<Version> {
        let is_held = wanted.epoch == self.trust.epoch && wanted.count <= self.graph.len();
        let found = is_held.then(|| self.version_of(wanted.count, self.graph.digest_at(wanted.count)));
        found.filter(|found| wanted.digest.is_none() || *found == wanted)
    }

    /// The time that the last vertex of such a version claims.
    pub fn time_at(&self, version: Version) -> Option<u64> {
        version.count.checked_sub(1).filter(|last| *last < self.graph.len()).map(|last| self.graph[last].time)
    }

    /// Where the order stops being that of the first `count` vertices alone.
    fn parting(&self, count: Slot) -> usize {
        (count..self.graph.len()).map(|slot| self.order.position(slot)).fold(self.order.slots().len(), usize::min)
    }

    /// The same version with its digest, if it is quickly reached.
    pub fn is_near(&mut self, wanted: Version) -> Result<Option<Version>, Error> {
        self.need_state()?;
        self.settle()?;
        let wanted = self.locate(wanted);
        let is_recent = self.graph.len().checked_sub(wanted.count).is_some_and(|later| later as usize <= NEAR);
        let found = is_recent.then(|| self.find_version(wanted)).flatten();
        Ok(found.filter(|found| self.parting(found.count) >= self.floor.max(self.done.saturating_sub(NEAR))))
    }

    /// Runs `look` in the state of the first `count` vertices. The next `settle` redoes the rest.
    fn visit<T>(&mut self, count: Slot, look: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        self.arrange()?;
        let from = self.parting(count);
        let tail = self.order.slots()[from..].to_vec();
        let (mut earlier, later): (Vec<_>, Vec<_>) = tail.iter().partition(|slot| **slot < count);
        earlier.extend(later);
        self.reorder(Splice { from, tail: earlier })?;
        let governed = self.graph.governing.last().is_some_and(|last| *last >= count);
        let then = governed.then(|| self.ledger.access.resolve(&self.graph, |slot| slot < count));
        let now = then.map(|then| std::mem::replace(&mut self.access, then));
        self.access_changed = governed;
        let seen =
            self.arrange().and_then(|()| self.advance(count as usize)).map_err(Error::from).and_then(|()| look(self));
        if let Some(now) = now {
            (self.access, self.access_changed) = (now, true);
        }
        self.reorder(Splice { from, tail })?;
        seen
    }

    fn held(&self, version: Version) -> Result<Slot, Error> {
        self.need_state()?;
        let unknown = || Error::Gone(format!("this node has never had version {version}; read the object again"));
        self.find_version(version).map(|found| found.count).ok_or_else(unknown)
    }

    /// Like [`query_within`](Self::query_within), at a version of this epoch.
    pub fn query_at(&mut self, version: Version, call: (&str, &[u8]), fuel: u64) -> Result<Vec<u8>, Error> {
        let (value, _) = self.visit(self.held(version)?, |replica| replica.query_as_it_stands(call, fuel))?;
        Ok(value)
    }

    pub fn freeze_at(&mut self, version: Version) -> Result<Frozen, Error> {
        self.visit(self.held(version)?, |replica| Ok(replica.copy()))
    }

    /// Takes in vertices from this node's own log in the order in which they were admitted, which `receive` may not keep.
    pub fn restore_log(&mut self, items: Vec<Signed>) {
        let first = self.graph.len();
        for item in items {
            if !self.has(&item.vertex.reference()) {
                self.append(item);
            }
        }
        self.govern(first);
    }

    /// Gives calls the pins that they would have got at `base`, had this node's next vertex been written there. With them
    /// the calls meet all that came later, also this node's own writes, as any concurrent call would.
    pub fn pin(&mut self, calls: Vec<Call>, base: Base<'_>, now: u64) -> Result<Vec<Call>, Error> {
        let action = Action::Calls(calls);
        self.check_action(&action)?;
        if self.may_write(self.author()) {
            self.rejoin_aside();
        }
        let body = crate::Body { action, ..self.next_body(now)?.0 };
        let (roles, lane) =
            (Vec::from_iter(self.access.held_by(body.author).map(|it| it.1.clone())), self.machine.lane);
        let run = |machine: &mut crate::machine::Machine, history: &_| {
            let (mark, has_role) = (machine.state.mark(), |asked: &str| roles.iter().any(|role| role.implies(asked)));
            machine.lane = lane;
            let applied = machine.apply(&body, &has_role, Pass::Author(history), &mut None)?;
            machine.state.roll_back(mark);
            applied.failure.map_or(Ok(applied.output.pins), |failure| Err(Error::from(failure)))
        };
        let pins = match base {
            Base::Near(version) => self.visit(self.held(version)?, |then| run(&mut then.machine, &then.history)),
            Base::Copy(then) => run(&mut then.machine, &self.history),
        };
        self.settle()?;
        let mut ids = Renumbering::new(Site::new(&self.id(), &self.author().0));
        let pinned =
            |(call, pins): (&Call, Short)| Call { pins: ids.apply(&pins, &self.machine.state), ..call.clone() };
        Ok(body.action.calls().iter().zip(pins?).map(pinned).collect())
    }
}
