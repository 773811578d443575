//! Writing to an object. Each method returns once its vertex is durable.

use std::collections::BTreeSet;
use std::sync::Arc;

use drp_core::abi::{ByteForm, Kind};
use drp_core::codec::{Bytes, Wire};
use drp_core::program::Failure;
use drp_core::{Action, Base, Domain, Frozen, Pinning, Ref, Replica, ShutOut, Version, transact_with, wire};
use drp_protocol::{Fate, Standing};
use parking_lot::Mutex;
use serde_json::Value;

use super::Handle;
use crate::disk::Table;
use crate::error::quoted;
use crate::objects::{Transaction, Turn};
use crate::platform::Op;
use crate::view::{Batched, Entry, Resent, Unsent, Updated};
use crate::{Author, Error, ObjectId, Role, VertexHash};

/// A reply is filed under the hour of its write, and looked for in that hour and the next.
const HOUR_MS: u64 = 3_600_000;
const MAX_KEY_BYTES: usize = 128;

fn parse_base(text: &str) -> Result<Version, Error> {
    let whole = text.parse().ok().filter(|base: &Version| base.digest.is_some());
    whole.ok_or_else(|| {
        Error::Malformed(format!("`base` is {}: expected the whole `version` of a query's reply", quoted(text)))
    })
}

/// One update of a batch.
#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Call {
    pub function: String,
    #[serde(default)]
    pub args: Vec<Value>,
}

/// What must hold for a batch to be written.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Conditions {
    /// For at least an hour, a repeat with this key makes no vertex. It gets the first reply, or an error if that write
    /// is void or its outcome unknown. At most 128 bytes.
    pub key: Option<String>,
    /// A query's [`version`](crate::view::Answer::version), which the object must still have.
    pub version: Option<String>,
    /// A query's version too. The calls' indexes mean what they did there, and the calls meet all later writes, this node's
    /// own too, as concurrent ones. A version that the node does not keep is [`Error::Gone`].
    pub base: Option<String>,
    /// The only objects that immediate signals may reach. Default: all that the node holds.
    pub reach: Option<Arc<BTreeSet<ObjectId>>>,
    /// The form of each `list<u8>` in the results. A repeat with a key gets that of the first reply.
    pub bytes: ByteForm,
}

/// What is kept of a write that had a key.
struct Reply {
    calls: [u8; 16],
    vertex: Ref,
    results: Bytes,
}
wire!(struct Reply { calls, vertex, results });

fn digest(value: &impl Wire) -> [u8; 16] {
    let hash = Domain::Digest.hash(&value.to_bytes());
    std::array::from_fn(|index| hash[index])
}

fn reply_key(hour: u64, key: &[u8]) -> Vec<u8> {
    Table::Reply.key([&hour.to_be_bytes(), key].concat())
}

pub(crate) fn expired_replies(wall: u64) -> Op {
    Op::DeleteRange(reply_key(0, &[]), reply_key((wall / HOUR_MS).saturating_sub(1), &[]))
}

/// Whether a write that is repeated is final. One that is not known to be applied is an error.
fn is_final(standing: Standing, vertex: VertexHash) -> Result<bool, Error> {
    let write = format!("the write with that idempotency key, vertex {vertex},");
    let void = |how, failure: Failure| Failure { reason: format!("{write} is {how}: {failure}"), ..failure }.into();
    match standing {
        Standing::Held(Fate::Applied) => Ok(false),
        Standing::Ended(Fate::Applied) => Ok(true),
        Standing::Held(Fate::Void(failure)) => Err(void("void, though it may stand again until it is final", failure)),
        Standing::Ended(Fate::Void(failure)) => Err(void("void for good", failure)),
        Standing::Asking => Err(Error::Unavailable(format!(
            "{write} is final in a snapshot that this node skipped to, and it is asking the keepers whether it was \
             applied; try again"
        ))),
        Standing::Held(Fate::Unknown) | Standing::Ended(Fate::Unknown) => Err(Error::Conflict(format!(
            "{write} is over, and its outcome is unknown: no keeper has told this node whether it was applied; read the \
             state before writing again with a new key"
        ))),
    }
}

struct Batch {
    calls: Vec<Call>,
    conditions: Conditions,
    base: Option<Version>,
    /// The state at the base, if the object's replica is not near it.
    then: Mutex<Option<Frozen>>,
}

/// How far a batch has got.
enum Stage<T> {
    Done(Batched),
    /// It needs a copy of the state at its base.
    Far,
    Next(T),
}

impl Batch {
    fn encode(&self, replica: &Replica) -> Result<Vec<drp_core::Call>, Error> {
        let encode = |call: &Call| {
            let function = replica.function(Kind::Update, &call.function)?;
            Ok(drp_core::Call::new(function.name.clone(), function.args_from_json(&call.args)?))
        };
        self.calls.iter().map(encode).collect()
    }

    fn key(&self, turn: &Turn) -> Option<[u8; 16]> {
        self.conditions.key.clone().map(|key| digest(&(turn.slot.id, key)))
    }

    fn prepare(&self, turn: &mut Turn) -> Result<Stage<(Vec<drp_core::Call>, Pinning)>, Error> {
        let calls = self.encode(turn.replica()?)?;
        let hour = turn.wall() / HOUR_MS;
        for key in self.key(turn).iter().flat_map(|key| [hour, hour.saturating_sub(1)].map(|at| reply_key(at, key))) {
            let Some(bytes) = turn.get(&key)? else { continue };
            let reply = Reply::from_bytes(&bytes).map_err(Error::internal)?;
            turn.replica()?.settle()?;
            // The write may have gone with an earlier copy of the object.
            let Some(standing) = turn.object()?.0.standing(&reply.vertex) else { continue };
            if reply.calls != digest(&calls) {
                return Err(Error::Conflict("that idempotency key was used for other calls; use a new one".into()));
            }
            let results = serde_json::from_slice(&reply.results).map_err(Error::internal)?;
            let is_final = is_final(standing, reply.vertex.hash)?;
            return Ok(Stage::Done(self.reply(results, reply.vertex, is_final)));
        }
        let (now, replica) = (turn.wall(), turn.replica()?);
        let is_present =
            |wanted: &str| [replica.version(), replica.version().short()].iter().any(|it| it.to_string() == wanted);
        if self.conditions.version.as_ref().is_some_and(|wanted| !is_present(wanted)) {
            return Err(Error::Stale);
        }
        let Some(base) = self.base.filter(|base| *base != replica.version()) else {
            return Ok(Stage::Next((calls, Pinning::Now)));
        };
        let mut then = self.then.lock();
        let base = match then.as_mut() {
            Some(then) => Some(Base::Copy(then)),
            None => replica.is_near(base)?.map(Base::Near),
        };
        let Some(base) = base else { return Ok(Stage::Far) };
        let pinned = replica.pin(calls, base, now).map_err(|error| self.explain(error, replica))?;
        Ok(Stage::Next((pinned, Pinning::Based)))
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.calls.iter().map(|call| call.function.as_str())
    }

    fn explain(&self, error: drp_core::Error, replica: &Replica) -> Error {
        Error::of_call(error, replica.abi(), (Kind::Update, replica.trust().terms.limits.fuel), self.names())
    }

    fn reply(&self, results: Vec<Value>, vertex: Ref, is_final: bool) -> Batched {
        Batched { results, vertex: vertex.hash, seq: self.base.map(|_| vertex.seq), is_final }
    }

    /// Writes it in one object's turn, unless it signals others.
    fn write_alone(&self, turn: &mut Turn) -> Result<Stage<()>, Error> {
        let (calls, pinning) = match self.prepare(turn)? {
            Stage::Done(reply) => return Ok(Stage::Done(reply)),
            Stage::Far => return Ok(Stage::Far),
            Stage::Next(calls) => calls,
        };
        let now = turn.wall();
        match turn.writer()?.write_with(Action::Calls(calls), pinning, now) {
            Err(drp_core::Error::SendsSignals) => Ok(Stage::Next(())),
            written => self.conclude(turn, written).map(Stage::Done),
        }
    }

    fn write_together(&self, objects: &mut Transaction) -> Result<Stage<()>, Error> {
        let calls = match self.prepare(objects.origin())? {
            Stage::Done(reply) => return Ok(Stage::Done(reply)),
            Stage::Far => return Ok(Stage::Far),
            Stage::Next(calls) => calls,
        };
        let (id, now) = (objects.origin().slot.id, objects.origin().wall());
        let written = transact_with(objects, id, calls, now);
        self.conclude(objects.origin(), written).map(Stage::Done)
    }

    fn conclude(&self, turn: &mut Turn, written: Result<drp_core::Written, drp_core::Error>) -> Result<Batched, Error> {
        let key = self.key(turn);
        let replica = turn.replica()?;
        let written = written.map_err(|error| self.explain(error, replica))?;
        // The write stands, so a value that is too large for JSON must not be reported as its failure.
        let result = |(name, value): (&str, &Vec<u8>)| {
            let function = replica.function(Kind::Update, name).ok();
            function.and_then(|it| it.output_in(self.conditions.bytes, value).ok()).unwrap_or_default()
        };
        let results: Vec<_> = self.names().zip(&written.results).map(result).collect();
        if let Some(key) = key {
            let stored = serde_json::to_vec(&results).map_err(Error::internal)?.into();
            let reply = Reply { calls: digest(&self.encode(replica)?), vertex: written.vertex, results: stored };
            turn.put(reply_key(turn.wall() / HOUR_MS, &key), reply.to_bytes().into());
        }
        Ok(self.reply(results, written.vertex, false))
    }
}

impl Handle {
    /// Runs one update, with its arguments and value in JSON.
    pub async fn call(&self, function: &str, args: Vec<Value>) -> Result<Updated, Error> {
        Ok(self.batch(vec![Call { function: function.into(), args }], Conditions::default()).await?.into())
    }

    /// Runs updates as one vertex, all or none. If they send immediate signals, the receivers' vertices are part of that.
    pub async fn batch(&self, calls: Vec<Call>, conditions: Conditions) -> Result<Batched, Error> {
        if conditions.key.as_ref().is_some_and(|key| !(1..=MAX_KEY_BYTES).contains(&key.len())) {
            return Err(Error::Malformed(format!("an idempotency key has 1 to {MAX_KEY_BYTES} bytes")));
        }
        let base = conditions.base.as_deref().map(parse_base).transpose()?;
        let (objects, batch) =
            (&self.kernel.0.objects, Arc::new(Batch { calls, conditions, base, then: Mutex::default() }));
        let mut signals = false;
        loop {
            let (this, reach) = (batch.clone(), batch.conditions.reach.clone());
            let stage = match signals {
                false => self.run(move |turn| this.write_alone(turn)).await?,
                true => {
                    Transaction::run(objects, self.slot.clone(), reach, move |all| this.write_together(all)).await?
                }
            };
            match stage {
                Stage::Done(reply) => return Ok(reply),
                Stage::Next(()) => signals = true,
                Stage::Far => {
                    let (then, _) =
                        objects.run_apart(&self.slot, move |objects, slot| objects.freeze(slot, base)).await?;
                    *batch.then.lock() = Some(then);
                }
            }
        }
    }

    async fn govern(
        &self,
        write: impl FnOnce(&mut Replica, u64) -> Result<drp_core::Written, drp_core::Error> + Send + 'static,
    ) -> Result<VertexHash, Error> {
        self.run(|turn| {
            let now = turn.wall();
            Ok(write(turn.writer()?, now)?.vertex.hash)
        })
        .await
    }

    /// Grants a role below this node's own.
    pub async fn grant(&self, who: Author, role: Role) -> Result<VertexHash, Error> {
        self.govern(move |replica, now| replica.grant(who, role, now)).await
    }

    /// Revokes a role below this node's own, or gives up one of its own.
    pub async fn revoke(&self, who: Author, role: Role) -> Result<VertexHash, Error> {
        self.govern(move |replica, now| replica.revoke(who, role, now)).await
    }

    /// Hands ownership over. This node keeps only the roles that were granted to it.
    pub async fn transfer(&self, heir: Author) -> Result<VertexHash, Error> {
        self.govern(move |replica, now| replica.transfer(heir, now)).await
    }

    /// Names the keepers from the next snapshot on.
    pub async fn set_keepers(&self, keepers: Vec<Author>) -> Result<VertexHash, Error> {
        self.govern(move |replica, now| replica.set_keepers(keepers, now)).await
    }

    /// Moves to another blueprint at the next snapshot. One whose ABI would break old calls, or whose migration fails on
    /// the present state, is refused.
    pub async fn upgrade(&self, blueprint: &str) -> Result<VertexHash, Error> {
        let format = self.run(|turn| Ok(turn.replica()?.trust().terms.format)).await?;
        let id = self.kernel.0.blueprints.resolve_in(blueprint, format)?;
        let program = self.kernel.blocking(move |parts| parts.blueprints.adopt(id)).await?;
        self.govern(move |replica, now| replica.upgrade(&*program, now)).await
    }

    /// Writes again what a fork of this node's chain shut out: the `named` vertices, or with none, all that are sure to
    /// be missing. A node that skipped to a snapshot cannot always tell. What is not written stays on the list.
    pub async fn resend(&self, named: Vec<VertexHash>) -> Result<Resent, Error> {
        self.run(move |turn| {
            let (now, replica, mut resent) = (turn.wall(), turn.writer()?, Resent::default());
            let named = listed(replica, &named)?;
            let chosen =
                |write: &ShutOut| if named.is_empty() { write.certain } else { named.contains(&write.vertex.hash()) };
            for (old, result) in replica.resend(chosen, now) {
                match result {
                    Ok(written) => resent.vertices.push(written.vertex.hash),
                    Err(error) => resent.failed.push(Unsent { vertex: old.hash, reason: error.to_string() }),
                }
            }
            for ShutOut { vertex, .. } in replica.shut_out().iter().filter(|write| named.is_empty() && !write.certain) {
                let summary = Entry::summary(vertex, replica.abi());
                let reason = format!("{summary} may be in the snapshot already; name it to resend or to discard it");
                resent.failed.push(Unsent { vertex: vertex.hash(), reason });
            }

            Ok(resent)
        })
        .await
    }

    /// Forgets shut-out writes for good: the `named` ones, or with none all, and any that went when the object was
    /// removed.
    pub async fn discard(&self, named: Vec<VertexHash>) -> Result<(), Error> {
        self.run(move |turn| {
            if named.is_empty() {
                turn.give_up_forgotten();
            }
            let replica = turn.replica()?;
            let named = listed(replica, &named)?;
            let stays = |write: &&ShutOut| !named.is_empty() && !named.contains(&write.vertex.hash());
            replica.set_shut_out(replica.shut_out().iter().filter(stays).cloned().collect());
            Ok(())
        })
        .await
    }
}

/// The `named` vertices, which must all be among the shut-out writes.
fn listed(replica: &Replica, named: &[VertexHash]) -> Result<BTreeSet<VertexHash>, Error> {
    let named: BTreeSet<_> = named.iter().copied().collect();
    let listed = replica.shut_out().iter().map(|write| write.vertex.hash()).collect();
    match named.difference(&listed).next() {
        Some(unknown) => Err(Error::NotFound(format!("vertex {unknown} is not among this node's shut-out writes"))),
        None => Ok(named),
    }
}
