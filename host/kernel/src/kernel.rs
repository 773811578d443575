//! The node as a whole: putting its parts together, and the requests that concern no one object.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak};

use drp_core::codec::Wire;
use drp_core::{Format, Genesis, Identity, Terms};
use drp_protocol::{Allowance, Config, Definition, NodeView, Object, Status};
use serde_json::Value;

use crate::blobs::{BlobStore, Blobs};
use crate::blueprints::Blueprints;
use crate::disk::{Disk, Table};
use crate::fetch::{Fetches, result_of};
use crate::handle::{check_limits, keepers_or};
use crate::hub::{Asks, Hub, HubPolicy};
use crate::metrics::Counters;
use crate::names::check_name;
use crate::objects::{Added, Objects, Slot, Turn};
use crate::peers::Peers;
use crate::platform::{Op, Platform, Scratch, System};
use crate::progress::Progress;
use crate::view::{BlueprintInfo, BlueprintSummary, ObjectSummary, Task};
use crate::{AccessMode, Author, BlueprintId, Error, Events, Handle, Limits, ObjectId, Standard};

/// A node's key, and its operator's choices.
#[derive(Clone)]
pub struct Settings {
    pub identity: Identity,
    pub config: Config,
    /// How long an unused object stays in memory.
    pub idle_ms: u64,
    /// The bytes of memory for the pages of all objects.
    pub cache_bytes: usize,
    /// The fuel for a query, unless the object's own limit is higher.
    pub query_fuel: u64,
    /// The bytes that all blobs may take.
    pub blob_quota: u64,
    /// How long a blob that no state names is kept at least.
    pub blob_grace_ms: u64,
    /// What each peer may cost.
    pub allowance: Allowance,
    /// Given if the node is a hub.
    pub hub: Option<HubPolicy>,
    pub standard: Standard,
    /// The only blueprints to run, by standard name or full hash.
    pub allowed: Option<Vec<String>>,
}

/// The terms of a new object. All but the name are part of its id.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Create {
    /// The arguments of the blueprint's `create`.
    pub args: Vec<Value>,
    pub access: AccessMode,
    /// Who certifies snapshots. Default: this node. With an empty list nothing becomes final.
    pub keepers: Option<Vec<Author>>,
    /// Default: the latest. Nodes of earlier releases cannot hold an object in a later format than theirs.
    pub format: Format,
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

/// Only requests and events come in through this. No part refers back to it.
pub(crate) struct Parts {
    pub system: Arc<dyn System>,
    pub disk: Disk,
    pub peers: Arc<Peers>,
    pub blueprints: Arc<Blueprints>,
    pub fetches: Arc<Fetches>,
    pub objects: Arc<Objects>,
    pub blobs: Arc<Blobs>,
    pub hub: Hub,
    pub asks: Asks,
    pub progress: Progress,
    pub counters: Arc<Counters>,
    pub tidied_at: AtomicU64,
    /// The vertices admitted when the store last gave its free space back.
    pub shrunk_at: AtomicU64,
}

/// A node. It is cheap to clone, and lives as long as any clone or [`Handle`] does.
#[derive(Clone)]
pub struct Kernel(pub(crate) Arc<Parts>);

/// For the platform's own tasks, which must not keep the node alive.
#[derive(Clone)]
pub struct WeakKernel(Weak<Parts>);

impl WeakKernel {
    pub fn upgrade(&self) -> Option<Kernel> {
        self.0.upgrade().map(Kernel)
    }
}

impl Kernel {
    /// Reads what the node holds, and loads none of it yet. It blocks.
    pub fn open(platform: Platform, settings: &Settings) -> Result<Self, Error> {
        let (progress, counters) = (Progress::default(), Arc::<Counters>::default());
        let (network, system) = (platform.network.clone(), platform.system.clone());
        let peers = Arc::new(Peers::new(network, system, counters.clone(), settings.allowance));
        let (standard, allowed) = (settings.standard.clone(), settings.allowed.as_deref());
        let blueprints = Arc::new(Blueprints::open(&platform, progress.clone(), standard, allowed)?);
        let fetches = Arc::new(Fetches::new(&platform, peers.clone(), blueprints.clone(), progress.clone()));
        let below = (peers.clone(), blueprints.clone(), fetches.clone());
        let objects = Arc::new(Objects::open(&platform, settings, below, counters.clone())?);
        let Platform { system, disk, .. } = platform;
        let store = BlobStore::open(disk.clone(), settings.blob_quota)?;
        let blobs = Arc::new(Blobs::new(store, system.clone(), peers.clone(), settings.blob_grace_ms));
        let (hub, asks) = (Hub::open(disk.clone(), settings.hub.clone())?, Asks::new(system.clone(), peers.clone()));
        let (tidied_at, shrunk_at) = (system.now().into(), 0.into());
        system.wake_at(0);
        let parts = Parts {
            system,
            disk,
            peers,
            blueprints,
            fetches,
            objects,
            blobs,
            hub,
            asks,
            progress,
            counters,
            tidied_at,
            shrunk_at,
        };
        Ok(Self(Arc::new(parts)))
    }

    /// Offers the stored blueprints and replicates the subscribed objects, as in the last run.
    pub fn resume(&self) {
        self.0.blueprints.provide();
        self.0.objects.resume();
    }

    /// Finishes the work under way and saves checkpoints. Every request fails from then on.
    pub async fn stop(&self) -> Result<(), Error> {
        self.0.fetches.stop();
        self.0.asks.stop();
        self.0.blobs.transfers.stop();
        self.0.objects.stop().await
    }

    pub fn is_stopping(&self) -> bool {
        self.0.objects.is_stopping()
    }

    pub fn downgrade(&self) -> WeakKernel {
        WeakKernel(Arc::downgrade(&self.0))
    }

    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Parts) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let parts = self.0.clone();
        self.0.system.run(move || work(&parts)).await
    }

    /// Runs the platform's own work on the node's records.
    pub async fn with_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Disk) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.blocking(|parts| work(&parts.disk)).await
    }

    pub fn system(&self) -> &Arc<dyn System> {
        &self.0.system
    }

    pub fn author(&self) -> Author {
        self.0.objects.identity().author()
    }

    pub fn config(&self) -> Config {
        self.0.objects.config()
    }

    /// Checks, compiles and stores a component, and offers it to peers.
    pub async fn deploy(&self, component: Vec<u8>) -> Result<BlueprintId, Error> {
        self.blocking(move |parts| {
            let component = parts.blueprints.assemble(component)?;
            parts.blueprints.compile(BlueprintId::of(&component), || Ok(component.as_slice().into()))?;
            parts.blueprints.keep(&component)
        })
        .await
    }

    pub async fn name_blueprint(&self, blueprint: BlueprintId, name: String) -> Result<(), Error> {
        self.blocking(move |parts| parts.blueprints.name(blueprint, name)).await
    }

    /// Fetches a blueprint from any peer that has it, unless this node does.
    pub async fn fetch(&self, blueprint: BlueprintId) -> Result<(), Error> {
        result_of(|done| self.0.fetches.fetch_blueprint(blueprint, None, false, done)).await?;
        self.blocking(move |parts| parts.blueprints.adopt(blueprint).map(drop)).await
    }

    pub fn blueprints(&self) -> Vec<BlueprintSummary> {
        self.0.blueprints.all().into_iter().filter_map(|id| self.0.blueprints.describe(id)).collect()
    }

    pub async fn blueprint(&self, name: &str) -> Result<BlueprintInfo, Error> {
        let id = self.0.blueprints.resolve(name)?;
        let abi = self.blocking(move |parts| Ok(parts.blueprints.load(id)?.abi().to_json())).await?;
        let summary = self.0.blueprints.describe(id).ok_or_else(|| Error::NotFound(format!("no blueprint {id}")))?;
        Ok(BlueprintInfo { summary, abi })
    }

    pub async fn component(&self, name: &str) -> Result<Vec<u8>, Error> {
        let id = self.0.blueprints.resolve(name)?;
        self.blocking(move |parts| Ok(parts.blueprints.component(id)?.to_vec())).await
    }

    pub async fn create(&self, blueprint: &str, terms: Create) -> Result<Handle, Error> {
        let (blueprint, creator) = (self.0.blueprints.resolve_in(blueprint, terms.format)?, self.author());
        let Create { args, access, keepers, format, limits, name } = terms;
        name.as_deref().map_or(Ok(()), check_name)?;
        let keepers = keepers_or(creator, keepers);
        let genesis = self.blocking(move |parts| {
            let program = parts.blueprints.load(blueprint)?;
            let args = Genesis::encode_args(program.abi(), &args)?;
            check_limits(&*program, Terms { format, limits })?;
            let (nonce, time) = (parts.system.bytes()?, parts.system.wall());
            Ok(Genesis { format, blueprint, creator, nonce, time, args, access, keepers, limits, forked_from: None })
        });
        self.found(genesis.await?, name).await
    }

    /// Starts an object that nobody has written to yet.
    pub async fn found(&self, genesis: Genesis, name: Option<String>) -> Result<Handle, Error> {
        let object = self.blocking(|parts| parts.objects.begin(genesis)).await?;
        let (Added::New(slot) | Added::Held(slot)) = self.0.objects.add(object, false, name).await?;
        Ok(self.handle(slot))
    }

    /// Replicates an object from now on. One that is new here is fetched as far as its genesis and its blueprint.
    pub async fn subscribe(&self, id: ObjectId, name: Option<String>) -> Result<Handle, Error> {
        self.claim(self.replicate(id, name).await?).await
    }

    /// Makes an object the operator's own, which no tenant of a hub can take away.
    pub(crate) async fn claim(&self, object: Handle) -> Result<Handle, Error> {
        self.blocking(move |parts| parts.hub.forget(object.id()).map(|()| object)).await
    }

    pub(crate) async fn replicate(&self, id: ObjectId, name: Option<String>) -> Result<Handle, Error> {
        let parts = &self.0;
        parts.objects.registry().check_free(name.as_deref(), id)?;
        let slot = match self.blocking(move |parts| parts.objects.find(id)).await? {
            Some(slot) => slot,
            None => {
                let genesis = result_of(|done| parts.fetches.fetch(Definition::Genesis(id), Some(id), done)).await?;
                let genesis = Genesis::from_bytes(&genesis)?;
                result_of(|done| parts.fetches.fetch_blueprint(genesis.blueprint, Some(id), false, done)).await?;
                let object = self.blocking(|parts| parts.objects.begin(genesis)).await?;
                match parts.objects.add(object, true, name.clone()).await? {
                    Added::New(slot) => return Ok(self.handle(slot)),
                    Added::Held(slot) => slot,
                }
            }
        };
        parts.objects.run(&slot, |turn| turn.set_subscribed(true, name)).await.map(|()| self.handle(slot))
    }

    /// Reconciles an object that was just subscribed to, if a peer is at hand or is being `dialled`. That must succeed
    /// only for one that has no history here yet.
    pub async fn catch_up(&self, handle: &Handle, dialled: bool) -> Result<(), Error> {
        let (id, meta) = (handle.id(), handle.slot.meta());
        let blank = meta.doubt.unreconciled && (meta.vertices, meta.epoch) == (0, 0);
        if !blank && !dialled && self.0.peers.of(id).is_empty() {
            return Ok(());
        }
        match handle.sync().await {
            Err(Error::Unavailable(_)) if !blank => Ok(()),
            Err(Error::Unavailable(why)) => Err(Error::Unavailable(format!(
                "subscribed to {id}, but its history has not come yet ({why}); the node keeps trying"
            ))),
            synced => synced,
        }
    }

    /// An object that this node holds, by id, local name or unique prefix. One that is stowed takes its full id, and a
    /// short wait for the disk.
    pub fn object(&self, name: &str) -> Result<Handle, Error> {
        let found = name.parse().ok().map(|id| self.0.objects.find(id)).transpose()?.flatten();
        found.map_or_else(|| self.0.objects.registry().resolve(name), Ok).map(|slot| self.handle(slot))
    }

    pub(crate) fn handle(&self, slot: Arc<Slot>) -> Handle {
        Handle { kernel: self.clone(), slot }
    }

    /// The objects that it replicates, without loading any.
    pub fn subscriptions(&self) -> Vec<Handle> {
        let slots = self.0.objects.registry().all().into_iter();
        slots.filter(|slot| slot.is_subscribed()).map(|slot| self.handle(slot)).collect()
    }

    pub async fn objects(&self) -> Vec<ObjectSummary> {
        let mut objects = Vec::new();
        for slot in self.0.objects.registry().all() {
            // What is stored of an object that was at work when the node stopped may be behind.
            if slot.meta().resting.is_none() && !slot.gauges().loaded {
                let _ = self.0.objects.run(&slot, |turn| turn.object().map(drop)).await;
            }
            let crate::disk::Meta { name, blueprint, subscribed, vertices, epoch, .. } = slot.meta();
            objects.push(ObjectSummary { object: slot.id, name, blueprint, subscribed, vertices, epoch });
        }
        objects
    }

    pub fn tasks(&self) -> Vec<Task> {
        self.0.progress.tasks()
    }

    pub fn health(&self) -> Result<(), Error> {
        self.0.disk.storage().health()
    }

    pub async fn scratch(&self) -> Result<Box<dyn Scratch>, Error> {
        self.with_disk(|disk| disk.storage().scratch()).await
    }

    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let key = Table::Setting.key(name);
        self.with_disk(move |disk| disk.bytes(&key)).await
    }

    pub async fn set_setting(&self, name: &str, value: Vec<u8>) -> Result<(), Error> {
        let put = Op::Put(Table::Setting.key(name), value.into());
        self.with_disk(|disk| disk.commit(vec![put], true)).await
    }
}

/// For a platform that has the node to itself, and looks inside it.
impl Kernel {
    /// What an object would tell a peer, without loading it. None if that is not known.
    pub fn status(&self, id: ObjectId) -> Option<Status> {
        self.0.objects.registry().get(id)?.status()
    }

    /// An object's events from now on, without loading it.
    pub fn listen(&self, id: ObjectId) -> Option<Events> {
        self.0.objects.registry().get(id).map(|slot| Events::of(&slot))
    }

    /// Runs `work` on an object in a turn of its own, on this thread, and returns once that is stored.
    pub fn inspect<T>(&self, id: ObjectId, work: impl FnOnce(&mut Object, &dyn NodeView) -> T) -> Result<T, Error> {
        let slot = self.0.objects.registry().get(id).ok_or_else(|| Error::NotFound(format!("no object {id}")))?;
        Turn::alone(&self.0.objects, &slot, |turn| turn.object().map(|(object, node)| work(object, &node)))
    }
}
