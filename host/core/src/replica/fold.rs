//! Keeps the state equal to the fold of the order, undoing and redoing only what an arrival displaces.

use std::sync::Arc;

use super::Replica;
use crate::access::Standing;
use crate::exec::Transcript;
use crate::graph::Slot;
use crate::machine::{Applied, Pass};
use crate::order::Splice;
use crate::program::{Event, Failure, FailureKind, Fault};
use crate::state::Mark;
use crate::{Action, Body, Evidence, Outcome, Ref};

/// The notices that wait to be taken. Later ones are dropped; the log still has every outcome.
const MAX_NOTICES: usize = 65_536;

/// Something that watchers should hear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// A vertex is void, on arrival or because something displaced it.
    Void(Ref, Failure),
    /// A vertex that was void stands again.
    Applied(Ref),
    Event(Ref, Event),
    /// What a guest logged.
    Log(String),
    Evidence(Evidence),
    /// This many of this node's own writes were left out of a snapshot by a fork of its chain.
    ShutOut(usize),
    /// The same befell this write of another author, and maybe later ones. That author's node may not know of it.
    PassedOver(Ref),
}

/// Optimisations that never change a result. They can be turned off to test just that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortcuts {
    /// Skip the guest for a displaced vertex whose reads are unchanged.
    pub reuse_effects: bool,
    /// Redo only the displaced suffix, not everything since the snapshot.
    pub undo_suffix: bool,
}

impl Default for Shortcuts {
    fn default() -> Self {
        Self { reuse_effects: true, undo_suffix: true }
    }
}

/// What executing a vertex left behind.
#[derive(Default)]
pub(super) struct Effect {
    pub mark: Mark,
    pub standing: Standing,
    pub transcript: Option<Transcript>,
    pub outcome: Option<Arc<Outcome>>,
    /// The outcome that watchers last heard of.
    pub reported: Option<Arc<Outcome>>,
}

pub(super) fn forbidden(body: &Body) -> Failure {
    let needed = match &body.action {
        Action::Grant { role, .. } | Action::Revoke { role, .. } if role.as_str() == "admin" => "the owner",
        Action::Keepers(_) | Action::Upgrade(_) | Action::Terms(_) | Action::Transfer(_) => "the owner",
        Action::Grant { .. } | Action::Revoke { .. } | Action::Merge(_) => "an admin",
        Action::Leave => "a holder of the role",
        _ => "a writer",
    };
    Failure::new(FailureKind::Forbidden, format!("{} lacks permission: it is not {needed}", body.author))
}

impl Replica {
    pub fn set_shortcuts(&mut self, shortcuts: Shortcuts) {
        self.shortcuts = shortcuts;
    }

    /// Orders and executes all that has been admitted. After a fault the state is that of a prefix of the order, and a
    /// later call goes on from there.
    pub fn settle(&mut self) -> Result<(), Fault> {
        self.arrange()?;
        self.advance(self.order.slots().len())?;
        self.report();
        Ok(())
    }

    /// Like [`settle`](Self::settle), but stops after the last new vertex, for when more of a long branch is on its way.
    /// What sorts later would only be displaced again by each part, and waits for the next `settle`.
    pub fn settle_arrivals(&mut self) -> Result<(), Fault> {
        let arrivals = self.order.slots().len() as Slot..self.graph.len();
        self.arrange()?;
        self.advance(arrivals.map(|slot| self.order.position(slot) + 1).max().unwrap_or(0))?;
        self.report();
        Ok(())
    }

    /// Whether every admitted vertex has been executed.
    pub fn is_current(&self) -> bool {
        self.done == self.graph.len() as usize
    }

    /// Places new vertices, and undoes whatever they or a change of access displace.
    pub(super) fn arrange(&mut self) -> Result<(), Fault> {
        if let Some(splice) = self.order.plan(&self.graph) {
            self.reorder(splice)?;
        }
        if self.access_changed {
            let changed = self.order.slots()[..self.done].iter().position(|slot| {
                let vertex = self.graph.vertex(*slot);
                self.access.standing(vertex, Some(vertex.hash())) != self.effects[*slot as usize].standing
            });
            self.rewind(changed.unwrap_or(self.done))?;
            self.access_changed = false;
        }
        Ok(())
    }

    pub(super) fn reorder(&mut self, splice: Splice) -> Result<(), Fault> {
        self.rewind(splice.from)?;
        self.order.apply(splice);
        Ok(())
    }

    /// Undoes the order back to `position`, or further if that cannot be undone.
    pub(super) fn rewind(&mut self, mut position: usize) -> Result<(), Fault> {
        if position >= self.done {
            return Ok(());
        }
        if position < self.floor || !self.shortcuts.undo_suffix {
            self.machine.state.replace_with(self.snapshot.state()?);
            (position, self.floor) = (0, 0);
        } else {
            self.machine.state.roll_back(self.effects[self.order.slots()[position] as usize].mark);
        }
        self.machine.work.undone += (self.done - position) as u64;
        self.done = position;
        Ok(())
    }

    /// Executes the order up to `position`.
    pub(super) fn advance(&mut self, position: usize) -> Result<(), Fault> {
        while self.done < position {
            let slot = self.order.slots()[self.done];
            let (vertex, effect) = (self.graph.vertex(slot), &mut self.effects[slot as usize]);
            let standing = self.access.standing(vertex, Some(vertex.hash()));
            (effect.mark, effect.standing) = (self.machine.state.mark(), standing);
            if !self.shortcuts.reuse_effects {
                effect.transcript = None;
            }
            let has_role = |asked: &str| self.access.roles(vertex, standing).any(|role| role.implies(asked));
            let applied = match standing.allowed {
                true => self.machine.apply(vertex, &has_role, Pass::Replay, &mut effect.transcript)?,
                false => forbidden(vertex).into(),
            };
            self.record(slot, applied);
        }
        Ok(())
    }

    /// Notes that the next vertex in the order has been applied.
    pub(super) fn record(&mut self, slot: Slot, mut applied: Applied) {
        let waits = matches!(
            self.graph.vertex(slot).action,
            Action::Keepers(_) | Action::Upgrade(_) | Action::Terms(_) | Action::Deliver(_) | Action::Revoke { .. }
        );
        self.urgent |= applied.failure.is_none() && (waits || !applied.output.posted.is_empty());
        let effect = &mut self.effects[slot as usize];
        effect.outcome = applied.take_outcome();
        if effect.outcome != effect.reported {
            self.touched.push(slot);
        }
        if !applied.log.is_empty() {
            self.notify(Notice::Log(applied.log));
        }
        self.done += 1;
    }

    /// Tells watchers of the outcomes that differ from what they last heard.
    pub(super) fn report(&mut self) {
        for slot in std::mem::take(&mut self.touched) {
            let Some(effect) = self.effects.get_mut(slot as usize).filter(|it| it.outcome != it.reported) else {
                continue;
            };
            let old = std::mem::replace(&mut effect.reported, effect.outcome.clone()).unwrap_or_default();
            let (new, vertex) = (effect.outcome.clone().unwrap_or_default(), self.graph.reference(slot));
            match (&old.failure, &new.failure) {
                (None, Some(failure)) => self.notify(Notice::Void(vertex, failure.clone())),
                (Some(_), None) => self.notify(Notice::Applied(vertex)),
                _ => {}
            }
            if old.events != new.events {
                new.events.iter().for_each(|event| self.notify(Notice::Event(vertex, event.clone())));
            }
        }
        for conflict in std::mem::take(&mut self.machine.conflicts) {
            self.keep_evidence(conflict);
        }
        self.graph.cool();
    }

    pub(super) fn notify(&mut self, notice: Notice) {
        if self.notices.len() < MAX_NOTICES {
            self.notices.push(notice);
        }
    }
}
