//! The node, for the application.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use drp_core::program::{Detached, FailureKind, Program};
use drp_core::{Genesis, Replica};
use drp_protocol::{Blob, Object};
use futures::future::join_all;
use libp2p::multiaddr::Protocol;
use serde_json::Value;

use crate::disk::{self, Table};
use crate::net::is_loopback;
use crate::objects::Slot;
use crate::shared::{Shared, random, seed};
use crate::store::Op;
use crate::ticket::MAX_ADDRESSES;
use crate::view::{BlueprintInfo, BlueprintSummary, NodeInfo, ObjectSummary, PeerSummary, Task};
use crate::{AccessMode, Author, BlueprintId, Builder, Error, Handle, Limits, Metric, Multiaddr, PeerId, Ticket};

/// How long [`Node::connect`] waits, and how often it looks.
const CONNECT: (Duration, Duration) = (Duration::from_secs(10), Duration::from_millis(10));

/// The terms of a new object. All but the name are part of its id.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Create {
    /// The arguments of the blueprint's `create`.
    pub args: Vec<Value>,
    pub access: AccessMode,
    /// Who certifies snapshots. Default: this node. With an empty list nothing becomes final.
    pub keepers: Option<Vec<Author>>,
    pub limits: Limits,
    /// A name for the object on this node.
    pub name: Option<String>,
}

impl Create {
    pub fn args(self, args: Vec<Value>) -> Self {
        Self { args, ..self }
    }

    /// Lets anyone write.
    pub fn open(self) -> Self {
        Self { access: AccessMode::Open, ..self }
    }

    pub fn keepers(self, keepers: Vec<Author>) -> Self {
        Self { keepers: Some(keepers), ..self }
    }

    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

/// A running node. It is cheap to clone, and runs until [`shutdown`](Self::shutdown) or until every clone and
/// [`Handle`] is dropped.
#[derive(Clone)]
pub struct Node(pub(crate) Arc<Shared>);

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Node").field(&self.author()).finish()
    }
}

impl Node {
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// The key that signs this node's writes.
    pub fn author(&self) -> Author {
        self.0.identity.author()
    }

    pub fn info(&self) -> NodeInfo {
        NodeInfo {
            id: self.author(),
            addresses: self.0.net.addresses(),
            peer: self.0.net.id().to_string(),
            version: env!("CARGO_PKG_VERSION"),
            archive: self.0.config.archive,
            online: self.0.online.load(Relaxed),
        }
    }

    /// Checks, compiles and stores a component, as binary or text, and offers it to peers.
    pub async fn deploy(&self, component: Vec<u8>) -> Result<BlueprintId, Error> {
        let deploy = move |shared: &Arc<Shared>| {
            let component = drp_wasm::from_text(&component)?;
            shared.compile(BlueprintId::of(&component), || Ok(component.as_slice().into()))?;
            shared.keep(&component)
        };
        self.0.blocking(deploy).await
    }

    /// Gives a blueprint a name on this node, which then no longer means what it did.
    pub async fn name_blueprint(&self, blueprint: BlueprintId, name: String) -> Result<(), Error> {
        self.0.blocking(move |shared| shared.name_blueprint(blueprint, name)).await
    }

    /// Fetches a blueprint from any peer that has it, unless this node does.
    pub async fn fetch(&self, blueprint: BlueprintId) -> Result<(), Error> {
        self.0.fetch_blueprint(blueprint, None).await?;
        self.0.blocking(move |shared| shared.adopt(blueprint).map(drop)).await
    }

    /// The standard blueprints, then the stored ones.
    pub fn blueprints(&self) -> Vec<BlueprintSummary> {
        self.0.library.all().into_iter().filter_map(|id| self.0.library.describe(id)).collect()
    }

    /// Describes a blueprint, given its name, hash or a unique prefix.
    pub async fn blueprint(&self, name: &str) -> Result<BlueprintInfo, Error> {
        let id = self.0.library.resolve(name)?;
        let abi = self.0.blocking(move |shared| Ok(shared.blueprint(id)?.abi().to_json())).await?;
        let summary = self.0.library.describe(id).ok_or_else(|| Error::NotFound(format!("no blueprint {id}")))?;
        Ok(BlueprintInfo { summary, abi })
    }

    /// The bytes of a blueprint, given its name, hash or a unique prefix.
    pub async fn component(&self, name: &str) -> Result<Vec<u8>, Error> {
        let id = self.0.library.resolve(name)?;
        self.0.blocking(move |shared| Ok(shared.component(id)?.to_vec())).await
    }

    /// Makes an object that this node owns, from a blueprint's name, hash or a unique prefix.
    pub async fn create(&self, blueprint: &str, terms: Create) -> Result<Handle, Error> {
        let (id, creator) = (self.0.library.resolve(blueprint)?, self.author());
        let Create { args, access, keepers, limits, name } = terms;
        name.as_deref().map_or(Ok(()), crate::objects::check_name)?;
        let mut keepers = keepers.unwrap_or_else(|| vec![creator]);
        keepers.sort_unstable();
        keepers.dedup();
        let object = self.0.blocking(move |shared| {
            let program = shared.blueprint(id)?;
            let args = Genesis::encode_args(program.abi(), &args)?;
            limits.check()?;
            // The limits never change, so an object that cannot even start an instance would be useless for good.
            let empty =
                program.run(&[], &Limits { memory: limits.memory, ..Limits::default() }, &mut Detached::default())?;
            if let Some(why) = empty
                .outcome
                .err()
                .filter(|why| why.kind == FailureKind::Limit && limits.memory < Limits::default().memory)
            {
                return Err(Error::OverLimit(format!("the blueprint cannot start: {why}")));
            }
            let (nonce, time) = (random()?, crate::clock::wall());
            begin(shared, Genesis { blueprint: id, creator, nonce, time, args, access, keepers, limits })
        });
        Ok(self.handle(self.0.add(object.await?, false, name).await?))
    }

    /// Replicates an object from now on. One that is new here is fetched, verified and reconciled before this returns.
    /// One that is held is reconciled if a peer is at hand.
    pub async fn subscribe(&self, ticket: &Ticket, name: Option<String>) -> Result<Handle, Error> {
        let (shared, id) = (&self.0, ticket.object);
        shared.objects.check_free(name.as_deref(), id)?;
        drp_core::codec::at_most(ticket.addresses.len(), MAX_ADDRESSES, "the number of addresses in a ticket")?;
        ticket.addresses.iter().for_each(|address| shared.net.dial(address.clone()));
        let joining = shared.fetches.turn(Blob::Genesis(id)).await;
        let handle = self.handle(match shared.objects.get(id) {
            Some(slot) => slot.set_subscribed(shared, true, name).await.map(|()| slot)?,
            None => {
                let genesis = shared.fetch_genesis(id).await?;
                shared.fetch_blueprint(genesis.blueprint, Some(id)).await?;
                shared.add(shared.blocking(|shared| begin(shared, genesis)).await?, true, name).await?
            }
        });
        drop(joining);
        self.remember(&ticket.addresses).await?;
        let meta = handle.slot.meta();
        let blank = meta.doubt.unreconciled && (meta.vertices, meta.epoch) == (0, 0);
        if !blank && ticket.addresses.is_empty() && shared.peers_of(id).is_empty() {
            return Ok(handle);
        }
        match handle.sync().await {
            // What was held before is readable as it is.
            Err(Error::Unavailable(_)) if !blank => Ok(handle),
            Err(Error::Unavailable(why)) => Err(Error::Unavailable(format!(
                "subscribed to {id}, but its history has not come yet ({why}); the node keeps trying"
            ))),
            synced => synced.map(|()| handle),
        }
    }

    /// An object that this node holds, by id, local name or unique prefix.
    pub fn object(&self, name: &str) -> Result<Handle, Error> {
        self.0.objects.resolve(name).map(|slot| self.handle(slot))
    }

    pub(crate) fn handle(&self, slot: Arc<Slot>) -> Handle {
        Handle { shared: self.0.clone(), slot }
    }

    /// The objects that this node holds, in the order of their ids.
    pub async fn objects(&self) -> Vec<ObjectSummary> {
        let mut objects = Vec::new();
        for slot in self.0.objects.all() {
            // What is stored of an object that was at work when the node stopped may be behind.
            if slot.meta().resting.is_none() && !slot.gauges().loaded {
                let _ = slot.run(&self.0, |turn| turn.object().map(drop)).await;
            }
            let meta = slot.meta();
            objects.push(ObjectSummary {
                object: slot.id,
                name: meta.name,
                blueprint: meta.blueprint,
                subscribed: meta.subscribed,
                vertices: meta.vertices,
                epoch: meta.epoch,
            });
        }
        objects
    }

    pub fn peers(&self) -> Vec<PeerSummary> {
        let summary =
            |info: crate::net::PeerInfo| PeerSummary { peer: info.id.to_string(), addresses: vec![info.address] };
        self.0.net.peers().into_iter().map(summary).collect()
    }

    /// Keeps the addresses beyond loopback that the user named, since only such an address lets a node with the default
    /// settings look beyond it again after a restart.
    async fn remember(&self, addresses: &[Multiaddr]) -> Result<(), Error> {
        let mut named: Vec<_> = addresses.iter().filter(|address| !is_loopback(address)).cloned().collect();
        if named.is_empty() {
            return Ok(());
        }
        let keep = move |shared: &Arc<Shared>| {
            let mut earlier = shared.disk.addresses("named")?;
            earlier.retain(|address| !named.contains(address));
            named.extend(earlier);
            named.truncate(MAX_ADDRESSES);
            shared.disk.commit(vec![disk::addresses("named", &named)], false)
        };
        self.0.blocking(keep).await
    }

    /// Dials a peer, and redials it while the node runs. Returns once it is connected.
    pub async fn connect(&self, address: Multiaddr) -> Result<PeerId, Error> {
        let known: Vec<_> = self.0.net.peers().into_iter().map(|info| info.id).collect();
        self.0.net.dial(address.clone());
        let is_it = |info: &crate::net::PeerInfo| match (address.iter().last(), address.iter().next()) {
            (Some(Protocol::P2p(id)), _) => info.id == id,
            (_, Some(Protocol::Ip4(_) | Protocol::Ip6(_))) => address.iter().zip(&info.address).all(|(a, b)| a == b),
            _ => address.iter().zip(&info.address).all(|(a, b)| a == b) || !known.contains(&info.id),
        };
        let connected = async {
            loop {
                match self.0.net.peers().into_iter().find(is_it) {
                    Some(info) => return info.id,
                    None => tokio::time::sleep(CONNECT.1).await,
                }
            }
        };
        let late = |_| Error::Unavailable(format!("{address} has not answered; the node keeps dialling it"));
        let peer = tokio::time::timeout(CONNECT.0, connected).await.map_err(late)?;
        self.remember(&[address]).await.map(|()| peer)
    }

    /// Cuts every link to other nodes and returns once they are gone, or starts redialling. Local work goes on.
    pub async fn set_online(&self, online: bool) {
        self.0.online.store(online, Relaxed);
        self.0.net.set_online(online);
        while !self.0.online.load(Relaxed) && !self.0.net.peers().is_empty() && !self.0.is_stopping() {
            tokio::time::sleep(CONNECT.1).await;
        }
    }

    /// The syncs, imports and compiles that are running.
    pub fn tasks(&self) -> Vec<Task> {
        self.0.progress.tasks()
    }

    pub fn metrics(&self) -> Vec<Metric> {
        crate::metrics::read(&self.0)
    }

    /// Fails once the node can store nothing more.
    pub fn health(&self) -> Result<(), Error> {
        self.0.disk.health()
    }

    /// Reads a value that the application keeps in the node's store, and so in its backups.
    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let key = Table::Setting.key(name);
        self.0.blocking(move |shared| shared.disk.bytes(&key)).await
    }

    /// Stores such a value durably. It is never sent to peers.
    pub async fn set_setting(&self, name: &str, value: Vec<u8>) -> Result<(), Error> {
        let put = Op::Put(Table::Setting.key(name), value.into());
        self.0.blocking(|shared| shared.disk.commit(vec![put], true)).await
    }

    /// Finishes the work under way, saves checkpoints, hangs up and releases the data directory. Every clone and handle
    /// fails from then on.
    pub async fn shutdown(&self) -> Result<(), Error> {
        let shared = &self.0;
        shared.stopping.store(true, Relaxed);
        shared.tasks.lock().iter().for_each(tokio::task::AbortHandle::abort);
        let slots = shared.objects.all();
        // A turn that ends while the node is stopping puts its object away.
        let saved = join_all(slots.iter().map(|slot| slot.run(shared, |_| Ok(())))).await;
        slots.iter().for_each(|slot| slot.listeners.end());
        shared.net.shutdown().await;
        shared.blocking(|shared| shared.disk.close()).await?;
        saved.into_iter().collect()
    }
}

/// Runs `create`. The blueprint is kept only if that succeeds.
fn begin(shared: &Shared, genesis: Genesis) -> Result<Object, Error> {
    let blueprint = genesis.blueprint;
    let replica = Replica::new(genesis, shared.identity.clone(), shared.blueprint(blueprint)?)?;
    shared.adopt(blueprint)?;
    Ok(Object::create(replica, shared.config, seed()?, shared.clock.now()))
}
