//! Local writes. A write runs first, and becomes a vertex only if it succeeds.

use std::sync::Arc;

use super::fold::forbidden;
use super::{Error, Notice, Replica};
use crate::abi::{Function, Kind};
use crate::access::Standing;
use crate::codec::at_most;
use crate::exec::Transcript;
use crate::graph::Slot;
use crate::limits::{MAX_CALLS, MAX_DEPS, MAX_GRANTS};
use crate::machine::{Applied, Pass};
use crate::program::{Failure, FailureKind, Program};
use crate::state::Mark;
use crate::{Action, Author, Body, Call, Domain, Ref, Role, Sent, Signed, Terms, Vertex};

/// Whether this many vertices and bytes are due for a signature, so that every signed stretch fits a pack.
fn is_long((vertices, bytes): (Slot, usize)) -> bool {
    vertices >= 1024 || bytes >= 2 << 20
}

/// A write that succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    pub vertex: Ref,
    /// Each call's value in canonical form.
    pub results: Vec<Vec<u8>>,
    pub fuel: u64,
}

/// Where a write's pins come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pinning {
    /// From the state as it stands.
    Now,
    /// The calls have them, from [`Replica::pin`].
    Based,
    /// The calls have them from an earlier vertex, which they repeat. That leaves alone what can be undone.
    Repeated,
}

/// A write that has run but is not in the graph yet. Its changes are in the state.
pub(super) struct Draft {
    body: Body,
    /// The vertices that come first, when one cannot name all the heads.
    links: Vec<Vertex>,
    pub mark: Mark,
    standing: Standing,
    transcript: Option<Transcript>,
    pub applied: Applied,
}

impl Replica {
    /// Looks up an update or a query.
    pub fn function(&self, kind: Kind, name: &str) -> Result<&Function, Error> {
        self.abi().callable(kind, name)
    }

    /// Runs updates as one vertex.
    pub fn call(&mut self, calls: Vec<Call>, now: u64) -> Result<Written, Error> {
        self.write(Action::Calls(calls), now)
    }

    pub fn grant(&mut self, who: Author, role: Role, now: u64) -> Result<Written, Error> {
        self.write(Action::Grant { after: self.access.latest_revocations(who, &role), who, role }, now)
    }

    /// Revokes a role from above, or gives up one's own.
    pub fn revoke(&mut self, who: Author, role: Role, now: u64) -> Result<Written, Error> {
        if who != self.author() || role.as_str() == "owner" {
            let seen = self.graph.tips(&who).into_iter().take(MAX_DEPS).collect();
            return self.write(Action::Revoke { who, role, seen }, now);
        }
        let mut written = Err(Error::Unfit(format!("this node does not hold the role {role}")));
        let held: Vec<Ref> = self.access.held_by(who).filter(|(_, held)| **held == role).map(|(by, _)| by).collect();
        for grant in held {
            let draft = self.run(Action::Leave, Some(grant), Pinning::Now, now)?;
            written = Ok(self.commit(draft, Vec::new())?);
        }
        written
    }

    /// Hands ownership over. The old owner keeps only the roles that were granted to it.
    pub fn transfer(&mut self, heir: Author, now: u64) -> Result<Written, Error> {
        self.write(Action::Transfer(heir), now)
    }

    /// Names the keepers from the next snapshot on.
    pub fn set_keepers(&mut self, mut keepers: Vec<Author>, now: u64) -> Result<Written, Error> {
        self.need_keepers()?;
        keepers.sort_unstable();
        keepers.dedup();
        self.write(Action::Keepers(keepers), now)
    }

    /// Moves to `program` at the next snapshot, after trying its migration on the present state.
    pub fn upgrade(&mut self, program: &dyn Program, now: u64) -> Result<Written, Error> {
        self.need_keepers()?;
        let draft = self.draft(Action::Upgrade(program.id()), Pinning::Now, now)?;
        let tried = self.migrate(program);
        self.machine.state.roll_back(draft.mark);
        tried?;
        self.commit(draft, Vec::new())
    }

    /// Changes the format and the limits at the next snapshot.
    pub fn set_terms(&mut self, terms: Terms, now: u64) -> Result<Written, Error> {
        self.need_keepers()?;
        terms.check()?;
        self.write(Action::Terms(terms), now)
    }

    /// The terms after a snapshot of all that is held.
    pub fn coming_terms(&mut self) -> Result<Terms, Error> {
        self.settle()?;
        let allowed = self.order.slots().iter().rev().filter(|slot| self.effects[**slot as usize].standing.allowed);
        let mut named = allowed.filter(|_| self.urgent).filter_map(|slot| match self.graph.glance(*slot).action {
            Action::Terms(terms) => Some(terms),
            _ => None,
        });
        Ok(named.next().unwrap_or(self.trust.terms))
    }

    fn need_keepers(&self) -> Result<(), Error> {
        match self.trust.keepers.is_empty() {
            true => Err(Error::Unfit("this takes effect at a snapshot, and the object has no keepers".into())),
            false => Ok(()),
        }
    }

    /// Writes any action as it is given. Prefer the methods above, which fill in what the author has seen.
    pub fn write(&mut self, action: Action, now: u64) -> Result<Written, Error> {
        if let Action::Deliver(proof) = &action {
            crate::mail::verify(self.id(), proof)?;
        }
        self.write_with(action, Pinning::Now, now)
    }

    /// Calls that have their pins run like a vertex that arrives late, but they are refused where that would be void.
    pub fn write_with(&mut self, action: Action, pinning: Pinning, now: u64) -> Result<Written, Error> {
        self.seal_if_long();
        let draft = self.draft(action, pinning, now)?;
        if !draft.applied.output.sent.is_empty() {
            self.machine.state.roll_back(draft.mark);
            return Err(Error::SendsSignals);
        }
        let written = self.commit(draft, Vec::new())?;
        self.report();
        Ok(written)
    }

    /// Signs this node's newest vertex, which covers the earlier ones. Whatever hands vertices out does this first.
    pub fn seal(&mut self) {
        let (count, _) = std::mem::take(&mut self.unsealed);
        let (slots, mut stretch) = (self.graph.len() - count..self.graph.len(), (0, 0));
        for slot in slots.clone() {
            // One write can make many vertices, as links or as signals.
            stretch = (stretch.0 + 1, stretch.1 + self.graph.vertex(slot).size());
            if slot + 1 == slots.end || is_long(stretch) {
                let signature = self.identity.sign(Domain::Vertex, &self.graph[slot].hash.0);
                self.graph.sign(slot, Arc::new(signature));
                stretch = (0, 0);
            }
            self.written.push(self.graph.signed(slot));
        }
    }

    pub(super) fn seal_if_long(&mut self) {
        if is_long(self.unsealed) {
            self.seal();
        }
    }

    /// An empty vertex after this node's last, and the links that gather the heads it has no room for.
    pub(super) fn next_body(&self, now: u64) -> Result<(Body, Vec<Vertex>), Error> {
        let author = self.author();
        let latest = self.graph.latest(&author).map(|slot| self.graph.reference(slot));
        let settled = self.ledger.tips.get(&author).map(|tip| (tip.seq, tip.hashes.first().copied()));
        let (seq, previous) = latest.map(|it| (it.seq, Some(it.hash))).or(settled).unwrap_or((0, None));
        let mut grants: smallvec::SmallVec<[_; 2]> = self.access.held_by(author).collect();
        grants.sort_by_key(|(_, role)| (role.level(), !role.implies("writer"), *role));
        if grants.len() > MAX_GRANTS {
            grants.dedup_by_key(|(_, role)| *role);
        }
        let mut body = Body {
            object: self.id(),
            author,
            seq: seq + 1,
            previous,
            deps: self.graph.heads().filter(|head| Some(*head) != latest).collect(),
            time: now,
            epoch: self.trust.epoch,
            grants: grants.iter().take(MAX_GRANTS).map(|(by, _)| *by).collect(),
            action: Action::Link,
            sent: Vec::new(),
        };
        body.deps.sort_unstable();
        let mut links = Vec::new();
        while body.deps.len() > MAX_DEPS {
            let deps = body.deps.split_off(body.deps.len() - MAX_DEPS);
            let rest = std::mem::take(&mut body.deps);
            let link = Vertex::new(Body { deps, ..body.clone() })?;
            (body.seq, body.previous, body.deps) = (body.seq + 1, Some(link.hash()), rest);
            links.push(link);
        }
        Ok((body, links))
    }

    /// Refuses what other nodes would find invalid.
    pub(super) fn check_action(&self, action: &Action) -> Result<(), Error> {
        match action {
            Action::Calls(calls) => {
                at_most(calls.len(), MAX_CALLS, "the number of calls in a vertex")?;
                crate::codec::ensure(!calls.is_empty(), "a batch needs at least one call")?;
                calls
                    .iter()
                    .try_for_each(|call| Ok(self.function(Kind::Update, &call.function)?.check_args(&call.args)?))
            }
            Action::Signal(signal) => {
                let Call { function: name, args, .. } = &signal.0;
                let receiver = self.abi().function(Kind::Receiver, name).filter(|_| &**name != "refused");
                Ok(receiver
                    .ok_or_else(|| Error::Function { kind: "receiver", name: name.to_string() })?
                    .check_args(args)?)
            }
            Action::Grant { role, .. } | Action::Revoke { role, .. } if role.level() == 0 => {
                Err(Error::Unfit("ownership is transferred, not granted or revoked".into()))
            }
            _ => Ok(()),
        }
    }

    /// Runs an action at the end of the order.
    pub(super) fn draft(&mut self, action: Action, pinning: Pinning, now: u64) -> Result<Draft, Error> {
        self.run(action, None, pinning, now)
    }

    /// It acts `under` one grant, or under all that this node holds.
    fn run(&mut self, action: Action, under: Option<Ref>, pinning: Pinning, now: u64) -> Result<Draft, Error> {
        self.need_state()?;
        self.check_action(&action)?;
        self.settle()?;
        let (mut body, links) = self.next_body(now)?;
        body.action = action;
        if matches!(body.action, Action::Transfer(_)) {
            body.grants.truncate(1);
        }
        body.grants = under.map_or(body.grants, |grant| vec![grant]);
        let standing = self.access.standing(&body, None);
        if !standing.allowed {
            return Err(forbidden(&body).into());
        }
        if self.rejoin_aside() {
            return self.run(body.action, under, pinning, now);
        }
        let (mark, mut transcript) = (self.machine.state.mark(), None);
        let has_role = |asked: &str| self.access.roles(&body, standing).any(|role| role.implies(asked));
        let pass = match pinning {
            Pinning::Now => Pass::Author(&self.history),
            Pinning::Based => Pass::Based(&self.history),
            Pinning::Repeated => Pass::Replay,
        };
        let mut applied = self.machine.apply(&body, &has_role, pass, &mut transcript)?;
        if let Some(failure) = applied.failure {
            if !applied.log.is_empty() {
                self.notify(Notice::Log(applied.log));
            }
            return Err(failure.into());
        }
        if pinning == Pinning::Repeated {
            applied.output.undo = Default::default();
        }
        for (call, pins) in body.action.calls_mut().iter_mut().zip(std::mem::take(&mut applied.output.pins)) {
            call.pins = pins;
        }
        Ok(Draft { body, links, mark, standing, transcript, applied })
    }

    /// Makes a draft the last vertex of the order, or undoes it if it is too large for a vertex.
    pub(super) fn commit(&mut self, draft: Draft, sent: Vec<Sent>) -> Result<Written, Error> {
        let Draft { body, links, mark, standing, transcript, mut applied } = draft;
        let vertex = Vertex::new(Body { sent, ..body }).map_err(|error| {
            self.machine.state.roll_back(mark);
            match error {
                crate::codec::DecodeError::TooLarge { .. } => {
                    Failure::new(FailureKind::Limit, error.to_string()).into()
                }
                other => Error::from(other),
            }
        })?;
        let results = std::mem::take(&mut applied.results);
        self.history.commit(std::mem::take(&mut applied.output.undo));
        let written = Written { vertex: vertex.reference(), results, fuel: applied.fuel };
        let first = self.graph.len();
        for link in links {
            let standing = self.access.standing(&link, None);
            let applied = if standing.allowed { Applied::default() } else { forbidden(&link).into() };
            self.push(link, mark, standing, applied);
        }
        self.push(vertex, mark, standing, applied);
        let last = self.graph.len() - 1;
        self.effects[last as usize].transcript = transcript;
        self.place_links(first);
        self.govern(last);
        Ok(written)
    }

    /// Moves the links from `first` on to their places. A link follows only some of the heads, so it may belong before
    /// the end of the order. It changes no state, so nothing has to be undone.
    fn place_links(&mut self, first: Slot) {
        if first + 1 == self.graph.len() {
            return;
        }
        self.order.truncate(first);
        let Some(splice) = self.order.plan(&self.graph) else { return };
        self.order.apply(splice);
        for link in first..self.graph.len() - 1 {
            self.floor += usize::from(self.order.position(link) < self.floor);
        }
        for link in (first..self.graph.len() - 1).rev() {
            let next = self.order.slots()[self.order.position(link) + 1];
            self.effects[link as usize].mark = self.effects[next as usize].mark;
        }
    }

    fn push(&mut self, vertex: Vertex, mark: Mark, standing: Standing, applied: Applied) {
        let slot = self.graph.len();
        self.unsealed = (self.unsealed.0 + 1, self.unsealed.1 + vertex.size());
        self.append(Signed { vertex: Arc::new(vertex), signature: None });
        self.order.push();
        (self.effects[slot as usize].mark, self.effects[slot as usize].standing) = (mark, standing);
        self.record(slot, applied);
    }
}
