//! Changing an object's terms, and forking it.

use drp_core::program::{Detached, FailureKind, Program};
use drp_core::{Format, Genesis, Terms};

use super::Handle;
use crate::names::check_name;
use crate::objects::Added;
use crate::view::TaskKind;
use crate::{AccessMode, Author, Error, Limits};

/// The limits to change. The others stay as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NewLimits {
    pub fuel: Option<u64>,
    pub memory: Option<u64>,
    pub depth: Option<u32>,
}

impl NewLimits {
    fn over(self, old: Limits) -> Limits {
        let Self { fuel, memory, depth } = self;
        Limits {
            fuel: fuel.unwrap_or(old.fuel),
            memory: memory.unwrap_or(old.memory),
            depth: depth.unwrap_or(old.depth),
        }
    }
}

/// The terms of a fork.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fork {
    pub access: AccessMode,
    /// Whether the members keep their roles. This node is the owner, and another owner becomes an admin.
    pub members: bool,
    /// Who certifies snapshots. Default: this node. With an empty list nothing more becomes final.
    pub keepers: Option<Vec<Author>>,
    /// Default: those of the object that is forked.
    pub limits: NewLimits,
    /// A name for the fork on this node.
    pub name: Option<String>,
}

/// Fails if the limits are out of range, or leave no room to start an instance.
pub(crate) fn check_limits(program: &dyn Program, Terms { format, limits }: Terms) -> Result<(), Error> {
    limits.check()?;
    let memory_only = Limits { memory: limits.memory, ..Limits::default() };
    let failure = program.run(&[], &memory_only, &mut Detached::new(format))?.outcome.err();
    match failure.filter(|it| it.kind == FailureKind::Limit && limits.memory < Limits::default().memory) {
        Some(why) => Err(Error::OverLimit(format!("the blueprint cannot start: {why}"))),
        None => Ok(()),
    }
}

/// The keepers of a new object, in order.
pub(crate) fn keepers_or(creator: Author, named: Option<Vec<Author>>) -> Vec<Author> {
    let mut keepers = named.unwrap_or_else(|| vec![creator]);
    keepers.sort_unstable();
    keepers.dedup();
    keepers
}

fn refused(reason: &str) -> Error {
    Error::Refused { reason: reason.into(), value: None }
}

impl Handle {
    /// Moves the object to a later format, and returns once a snapshot has made that final. Only its owner may.
    ///
    /// Its id stays, and writes that are on their way apply. Nodes that do not know the format can no longer follow it.
    pub async fn set_format(&self, format: Format) -> Result<(), Error> {
        let change = move |old: Terms| match format < old.format {
            true => Err(refused("an object cannot go back to an earlier format")),
            false => Ok(Terms { format, ..old }),
        };
        self.set_terms(change).await.map(drop)
    }

    /// Changes the object's limits, and returns them once a snapshot has put them in force. Only its owner may.
    pub async fn set_limits(&self, limits: NewLimits) -> Result<Limits, Error> {
        let change = move |old: Terms| match limits.over(old.limits) {
            limits if old.format == Format::One && limits != old.limits => {
                Err(refused("limits are fixed in format 1; first move the object with `drp format OBJECT 2`"))
            }
            limits => Ok(Terms { limits, ..old }),
        };
        self.set_terms(change).await.map(|terms| terms.limits)
    }

    async fn set_terms(
        &self,
        change: impl FnOnce(Terms) -> Result<Terms, Error> + Send + 'static,
    ) -> Result<Terms, Error> {
        let write = self.run(|turn| {
            let (now, replica) = (turn.wall(), turn.writer()?);
            let coming = replica.coming_terms()?;
            let wanted = change(coming)?;
            if wanted != coming {
                check_limits(&**replica.program(), wanted)?;
                replica.set_terms(wanted, now)?;
            }
            Ok((wanted, wanted == coming && wanted == replica.trust().terms))
        });
        let (wanted, is_in_force) = write.await?;
        if is_in_force {
            return Ok(wanted);
        }
        self.snapshot().await.map_err(|error| match error {
            Error::Unavailable(why) => {
                Error::Unavailable(format!("the change is written and waits for a snapshot: {why}"))
            }
            other => other,
        })?;
        match self.run(|turn| Ok(turn.replica()?.trust().terms)).await? {
            terms if terms == wanted => Ok(terms),
            _ => Err(Error::Conflict("a concurrent change took this one's place; `drp log` shows both".into())),
        }
    }

    /// Makes a new object in format 2 that starts with this one's present state, final or not, and that this node owns.
    ///
    /// It needs no role here and no keeper, so it is also the way out when the keepers are lost or have split. Certified
    /// signals are not carried over, and of the blobs only those that this node has.
    pub async fn fork(&self, terms: Fork) -> Result<Self, Error> {
        let Fork { access, members, keepers, limits, name } = terms;
        name.as_deref().map_or(Ok(()), check_name)?;
        self.kernel.0.objects.registry().check_free(name.as_deref(), Default::default())?;
        let (state, parent, creator) =
            (self.run(|turn| Ok(turn.replica()?.freeze()?)).await?, self.id(), self.kernel.author());
        let copy = self.kernel.blocking(move |parts| {
            let (format, limits, blueprint) = (Format::default(), limits.over(state.limits()), state.program().id());
            check_limits(&**state.program(), Terms { format, limits })?;
            let (nonce, time, args) = (parts.system.bytes()?, parts.system.wall(), Default::default());
            let (first_keepers, forked_from) = (vec![creator], Some(state.parent));
            let genesis = Genesis {
                format,
                blueprint,
                creator,
                nonce,
                time,
                args,
                access,
                keepers: first_keepers,
                limits,
                forked_from,
            };
            let (task, space) = (parts.progress.begin(TaskKind::Fork, parent, None), parts.objects.spaces().fresh()?);
            let heirs = (keepers_or(creator, keepers), members);
            let replica = state.fork(genesis, heirs, space.pages.clone(), &mut |cells| task.set(cells, None))?;
            // Before it is stored, so that it never lacks them. If it never is, they go as any unnamed ones do.
            parts.blobs.store.share(parent, replica.id(), parts.system.wall())?;
            parts.objects.begin_with(replica, space)
        });
        let (Added::New(slot) | Added::Held(slot)) = self.kernel.0.objects.add(copy.await?, false, name).await?;
        Ok(self.kernel.handle(slot))
    }
}
