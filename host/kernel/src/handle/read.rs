//! Reading an object. A reply never shows a write of this node that is not stored yet.

use drp_core::abi::ByteForm;
use drp_core::codec::Wire;
use drp_core::{Claim, Evidence, Key, Replica, Version, quorum};
use drp_protocol::NodeView;
use serde_json::Value;

use super::Handle;
use crate::error::quoted;
use crate::objects::Query;
use crate::view::{self, Answer, Cell, Cells, Entry, Fork, Log, Member, Members, ObjectInfo, Versions};
use crate::{Author, Error, VertexHash};

/// The most entries or cells in a page.
const MAX_PAGE: usize = 1000;
/// A page of the log ends once its vertices have this many bytes.
const MAX_PAGE_BYTES: usize = 8 << 20;

fn page(limit: usize) -> Result<usize, Error> {
    let fits = (1..=MAX_PAGE).contains(&limit);
    if fits { Ok(limit) } else { Err(Error::Malformed(format!("`limit` must be from 1 to {MAX_PAGE}"))) }
}

fn parse_at(text: Option<&str>) -> Result<Option<Version>, Error> {
    let parse =
        |text: &str| text.parse().map_err(|error| Error::Malformed(format!("`at` is {}: {error}", quoted(text))));
    text.map(parse).transpose()
}

fn members(replica: &Replica) -> Members {
    let mut members = Members { owner: replica.genesis().creator, members: Vec::new() };
    for (who, roles) in replica.members() {
        let (owns, roles): (Vec<_>, Vec<_>) = roles.iter().map(ToString::to_string).partition(|role| role == "owner");
        members.owner = if owns.is_empty() { members.owner } else { who };
        members.members.extend((!roles.is_empty()).then_some(Member { who, roles }));
    }
    members
}

impl Handle {
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Replica) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.run(|turn| {
            let replica = turn.replica()?;
            replica.settle()?;
            read(replica)
        })
        .await
    }

    /// Runs a query, with its arguments and value in JSON. A slow one runs on a copy of the state, while writes go on.
    pub async fn query(&self, function: &str, args: Vec<Value>) -> Result<Answer, Error> {
        self.query_in(ByteForm::Numbers, function, args).await
    }

    /// The same, with each `list<u8>` of its value in this form.
    pub async fn query_in(&self, bytes: ByteForm, function: &str, args: Vec<Value>) -> Result<Answer, Error> {
        self.query_at(None, bytes, function, args).await
    }

    /// The same at an earlier `version`: that of an answer, `EPOCH` for a snapshot, or `EPOCH.COUNT` for the state after
    /// that many more vertices. One that the node does not keep is [`Error::Gone`].
    pub async fn query_at(
        &self,
        version: Option<&str>,
        bytes: ByteForm,
        function: &str,
        args: Vec<Value>,
    ) -> Result<Answer, Error> {
        let query = Query { bytes, ..Query::new(function, args) };
        self.kernel.0.objects.query(&self.slot, query, parse_at(version)?).await
    }

    /// Describes such a version, or the present one, and tells which others the node keeps.
    pub async fn versions(&self, at: Option<&str>) -> Result<Versions, Error> {
        self.kernel.0.objects.versions(&self.slot, parse_at(at)?).await
    }

    /// The functions of the object's present blueprint, as the HTTP API describes them.
    pub async fn abi(&self) -> Result<Value, Error> {
        self.run(|turn| Ok(turn.replica()?.abi().to_json())).await
    }

    /// Describes the object. It answers for a paused object too.
    pub async fn info(&self) -> Result<ObjectInfo, Error> {
        self.run(|turn| {
            let meta = turn.slot.meta();
            let (object, node) = turn.object()?;
            let state_hash = object.replica_mut().state_hash();
            let (replica, genesis) = (object.replica(), object.replica().genesis());
            let fork = |evidence: &Evidence| match evidence {
                Evidence::Fork { pair: (a, b), .. } => {
                    Some(Fork { author: a.author, seq: a.seq, vertices: [a.hash, b.hash] })
                }
                _ => None,
            };
            Ok(ObjectInfo {
                object: replica.id(),
                name: meta.name,
                blueprint: replica.program().id(),
                state_hash: state_hash.as_ref().ok().copied(),
                heads: replica.heads().map(|head| head.hash).collect::<std::collections::BTreeSet<_>>(),
                vertices: object.vertex_count(),
                epoch: replica.trust().epoch,
                access: genesis.access,
                creator: genesis.creator,
                owner: members(replica).owner,
                keepers: replica.trust().keepers.clone(),
                format: replica.trust().terms.format,
                limits: replica.trust().terms.limits,
                forked_from: genesis.forked_from.map(|parent| parent.object),
                subscribed: meta.subscribed,
                pending: replica.pending_count(),
                final_vertices: replica.final_count(),
                peers: node.peers().len(),
                paused: state_hash.err().map(|fault| fault.0),
                alarms: object.alarms().map(Into::into).collect(),
                forks: replica.evidence().filter_map(fork).collect(),
                shut_out: replica.shut_out().len(),
                outbox: replica.outbox().count(),
                trusted: object.trusted().into(),
            })
        })
        .await
    }

    /// Why naming these keepers may end finality for good, if it may: too few of them are known to hold the object.
    pub async fn doubt_keepers(&self, keepers: Vec<Author>) -> Result<Option<String>, Error> {
        self.read(move |replica| {
            let keepers = std::collections::BTreeSet::from_iter(keepers);
            let signed = |key: &Author| replica.chain().iter().any(|it| it.signatures.signers().any(|by| by == *key));
            let is_seen = |key: &&Author| **key == replica.author() || replica.knows(key) || signed(key);
            let unseen: Vec<_> = keepers.iter().filter(|key| !is_seen(key)).map(|key| format!("{key:.8}")).collect();
            let (all, needed) = (keepers.len(), quorum(keepers.len()));
            Ok((all > 0 && all - unseen.len() < needed).then(|| {
                format!(
                    "nothing shows that these keys hold the object: {}. A snapshot needs {needed} of the {all} keepers, \
                     and only they can name others. Unless enough of them subscribe, nothing becomes final ever again",
                    unseen.join(", ")
                )
            }))
        })
        .await
    }

    pub async fn members(&self) -> Result<Members, Error> {
        self.read(|replica| Ok(members(replica))).await
    }

    /// Up to `limit` cells in path order, at most 1,000, from after the path `after`.
    pub async fn cells(&self, after: Option<&[String]>, limit: usize) -> Result<Cells, Error> {
        let (after, limit) = (after.map(Key::from_path).transpose()?, page(limit)?);
        self.read(move |replica| {
            let mut all = replica.cells(after.as_ref())?;
            let show = |cell: Result<(Key, _), _>| cell.map(|(key, contents)| Cell::new(&key, contents));
            Ok(Cells {
                cells: all.by_ref().take(limit).map(show).collect::<Result<_, _>>()?,
                more: all.next().is_some(),
            })
        })
        .await
    }

    /// Up to `limit` entries, at most 1,000, from just before the position `before`, or the newest.
    pub async fn log(&self, before: Option<u64>, limit: usize) -> Result<Log, Error> {
        let limit = page(limit)?;
        self.run(move |turn| {
            let (object, node) = turn.object()?;
            object.replica_mut().settle()?;
            let replica = object.replica();
            let total = replica.final_count() + replica.held_count() as u64;
            let (mut entries, mut bytes, mut next) = (Vec::<Entry>::new(), 0, None);
            object.read_log(before.unwrap_or(total), &node, |entry| {
                next = (entries.len() == limit || bytes > MAX_PAGE_BYTES).then_some(entry.position);
                bytes += entry.vertex.size();
                entries.extend(next.is_none().then(|| Entry::new(&entry, replica.abi())));
                next.is_none()
            })?;
            // The next page starts before this one's first position, so entries that share a position stay together.
            if entries.first().map(|newest| newest.position) != next {
                entries.retain(|entry| Some(entry.position) != next);
            }
            entries.reverse();
            Ok(Log { entries, total, more: next.is_some() })
        })
        .await
    }

    /// One entry of the log, until compaction drops it.
    pub async fn vertex(&self, hash: VertexHash) -> Result<Entry, Error> {
        self.run(move |turn| {
            let (object, node) = turn.object()?;
            object.replica_mut().settle()?;
            let mut found = None;
            object.read_log(u64::MAX, &node, |entry| {
                found = (entry.vertex.hash() == hash).then(|| Entry::new(&entry, object.replica().abi()));
                found.is_none()
            })?;
            found.ok_or_else(|| Error::NotFound(format!("the object has no vertex {hash}, or it was compacted away")))
        })
        .await
    }

    /// Every certificate that changed the keepers and the latest few, oldest first.
    pub async fn certificates(&self) -> Result<Vec<view::Certificate>, Error> {
        self.run(|turn| {
            let (object, _) = turn.object()?;
            Ok(object.replica().chain().iter().map(|it| view::Certificate::new(it, object.trusted())).collect())
        })
        .await
    }

    /// Proves what a cell held at the latest certificate, to someone who knows only the object's id.
    pub async fn prove(&self, path: &[String]) -> Result<view::Proof, Error> {
        let key = Key::from_path(path)?;
        self.run(move |turn| match turn.replica()?.prove(&key) {
            Err(drp_core::Error::Unfit(missing)) => Err(Error::NotFound(missing)),
            proof => view::Proof::check(&proof?.to_bytes()),
        })
        .await
    }

    /// Proves that the state at the latest certificate has no cell at a path. It needs format 2.
    pub async fn prove_absent(&self, path: &[String]) -> Result<view::Proven, Error> {
        let key = Key::from_path(path)?;
        self.claim(move |replica| replica.prove_absent(&key)).await
    }

    /// Proves which certificate of an earlier epoch the latest one goes back to. It needs format 2.
    pub async fn prove_earlier(&self, epoch: u64) -> Result<view::Proven, Error> {
        self.claim(move |replica| replica.prove_ancestry(epoch)).await
    }

    async fn claim(
        &self,
        prove: impl FnOnce(&Replica) -> Result<Claim, drp_core::Error> + Send + 'static,
    ) -> Result<view::Proven, Error> {
        self.run(|turn| view::Proven::check(&prove(turn.replica()?)?.to_bytes())).await
    }
}
