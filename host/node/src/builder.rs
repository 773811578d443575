//! Starting a node.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use drp_core::Identity;
use drp_core::pages::PageCache;
use drp_kernel::Settings;
use drp_kernel::disk::{self, Disk, Table};
use drp_kernel::platform::System;
use drp_peer::{LocalPeer, Parts, RealTime, wall};
use drp_protocol::Config;
use multiaddr::Protocol;

use crate::directory::Directory;
use crate::net::{Events, Net, Options, is_loopback};
use crate::platform::{Files, Pool, Wasmtime};
use crate::standard::STANDARD;
use crate::{Error, HubPolicy, Limits, Multiaddr, NetConfig, Node, WebSocketConfig};

/// Some minutes of work.
const MAX_QUERY_FUEL: u64 = 1_000_000_000_000;

/// A node's settings. With none, it keeps everything in memory and listens on loopback.
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until `start`"]
pub struct Builder {
    data: Option<PathBuf>,
    network: Option<NetConfig>,
    websocket: WebSocketConfig,
    archive: Option<bool>,
    config: Config,
    idle: Duration,
    allowed: Option<Vec<String>>,
    max_memory: Option<u64>,
    cache_bytes: usize,
    query_fuel: u64,
    blob_quota: u64,
    blob_grace: Duration,
    hub: Option<HubPolicy>,
}

/// What is read from the disk before the network starts.
struct Opened {
    settings: Settings,
    network: [u8; 32],
    files: Arc<Files>,
    disk: Disk,
    engine: Wasmtime,
    remembered: Vec<Multiaddr>,
    /// Where the node listened when it last chose its own ports.
    listened: Vec<Multiaddr>,
    named: Vec<Multiaddr>,
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self {
            data: None,
            network: Some(NetConfig::default()),
            websocket: WebSocketConfig::default(),
            archive: None,
            config: Config::default(),
            idle: Duration::from_secs(60),
            allowed: None,
            max_memory: None,
            cache_bytes: PageCache::DEFAULT_BUDGET,
            query_fuel: Limits::MAX.fuel,
            blob_quota: 16 << 30,
            blob_grace: Duration::from_secs(86_400),
            hub: None,
        }
    }

    /// Keeps the node's keys and objects in this directory, which is created if it is missing and locked while the
    /// node runs. Default: in memory, with new keys.
    pub fn data(self, directory: impl Into<PathBuf>) -> Self {
        Self { data: Some(directory.into()), ..self }
    }

    /// Where to listen and whom to dial. Default: ports on loopback and peers, both as in the last run.
    pub fn network(self, network: NetConfig) -> Self {
        Self { network: Some(network), ..self }
    }

    /// Listens nowhere and dials nobody, and loads only the objects that are used. Writes reach peers in a later run.
    pub fn offline(self) -> Self {
        Self { network: None, ..self }
    }

    /// Whether to keep final vertices. The directory remembers this, so history is dropped only after an explicit
    /// `false`. Default: as last time, and at first no.
    pub fn archive(self, archive: bool) -> Self {
        Self { archive: Some(archive), ..self }
    }

    /// As a keeper, starts a round once an object has this many vertices that are not final. In format 2 it also does at
    /// as many KiB of them, but not below 8 MiB. Default: 10,000.
    pub fn snapshot_vertices(mut self, vertices: usize) -> Self {
        self.config.snapshot_vertices = vertices.max(1);
        self
    }

    /// As a keeper, starts a round once a vertex has waited this long. Default: ten minutes.
    pub fn snapshot_age(mut self, age: Duration) -> Self {
        self.config.snapshot_age_ms = milliseconds(age);
        self
    }

    /// The longest that an idle object goes without comparing heads with a peer. Default: 30 seconds.
    pub fn sync_interval(mut self, interval: Duration) -> Self {
        self.config.sync_interval_ms = milliseconds(interval);
        self
    }

    /// The signals that an object may refuse in an hour, unless an admin has named their senders. Further ones wait,
    /// since each refusal is a vertex. Default: 100.
    pub fn refusals_per_hour(mut self, refusals: usize) -> Self {
        self.config.refusals_per_hour = refusals;
        self
    }

    /// How long versions can still be read, and be a write's base, after a snapshot has ended their epoch. An archive
    /// keeps them for ever. Default: a day.
    pub fn history(mut self, age: Duration) -> Self {
        self.config.history_ms = milliseconds(age);
        self
    }

    /// The bytes that those epochs may take for each object. Beyond that the oldest go sooner. Default: 1 MiB.
    pub fn history_bytes(mut self, bytes: u64) -> Self {
        self.config.history_bytes = bytes;
        self
    }

    /// How long an unused object stays in memory. One that waits for a snapshot or a peer stays. Default: a minute.
    pub fn idle(self, idle: Duration) -> Self {
        Self { idle, ..self }
    }

    /// Runs only these blueprints, given by standard name or full hash. Default: any.
    pub fn allow_blueprints(self, blueprints: Vec<String>) -> Self {
        Self { allowed: Some(blueprints), ..self }
    }

    /// The most linear memory, in bytes, that this machine gives one call. An object whose limits allow more, and whose
    /// call needs it, pauses. Default: all that the object allows.
    pub fn max_guest_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// The memory, in bytes, for the pages of all objects' final states. It never changes an outcome. Default: 256 MiB.
    pub fn cache_bytes(self, bytes: usize) -> Self {
        Self { cache_bytes: bytes, ..self }
    }

    /// The fuel for a query, up to 10^12. It gets the object's own limit if that is higher. Default: 10,000,000,000.
    pub fn query_fuel(self, fuel: u64) -> Self {
        Self { query_fuel: fuel.min(MAX_QUERY_FUEL), ..self }
    }

    /// The bytes that all blobs may take. Each counts in full, even while only a part of it is here, and 16 KiB more.
    /// Default: 16 GiB.
    pub fn blob_quota(self, bytes: u64) -> Self {
        Self { blob_quota: bytes, ..self }
    }

    /// How long a blob that its object's state does not name is kept at least. Default: a day.
    pub fn blob_grace(self, grace: Duration) -> Self {
        Self { blob_grace: grace, ..self }
    }

    /// Which pages may connect to a WebSocket listener, and its certificate. Default: pages from loopback, and none.
    pub fn websocket(self, websocket: WebSocketConfig) -> Self {
        Self { websocket, ..self }
    }

    /// Makes the node a hub, which holds the objects that others ask it to. Default: it holds only its own.
    pub fn hub(self, policy: HubPolicy) -> Self {
        Self { hub: Some(policy), ..self }
    }

    /// Opens the store and starts the network. It must be called inside a tokio runtime.
    pub async fn start(self) -> Result<Node, Error> {
        // The threads are the node's own, so that it never uses up the application's.
        let (pool, online) = (Pool::default(), self.network.is_some());
        let time = Arc::new(RealTime::new(move |work| pool.spawn(work)));
        let (system, builder): (Arc<dyn System>, _) = (time.clone(), self.clone());
        let for_keys = system.clone();
        let mut opened = system.run(move || builder.open(&for_keys)).await?;
        if !online {
            (opened.remembered, opened.named) = Default::default();
        }
        let network = opened.listen(self.network, &self.websocket).await?;

        let Opened { settings, files, disk, engine, remembered, named, .. } = opened;
        let engine = Arc::new(engine);
        let peer = LocalPeer::start(Parts { system: time, disk, engine, settings, network, remembered }).await?;
        named.into_iter().for_each(|address| peer.net.dial(address));
        if online {
            peer.kernel.resume();
        }
        Ok(Node { peer, files })
    }

    fn open(self, system: &Arc<dyn System>) -> Result<Opened, Error> {
        let directory = self.data.as_deref().map(Directory::open).transpose()?;
        let had_key = directory.as_ref().map_or(Ok(false), Directory::has_key)?;
        let (author, network, cache) = match &directory {
            Some(directory) => (directory.author_secret()?, directory.network_secret()?, Some(directory.cache()?)),
            None => (system.bytes()?, system.bytes()?, None),
        };
        let engine = Wasmtime::new(drp_wasm::Options { cache, max_memory: self.max_memory, ..Default::default() })?;
        let files = Arc::new(Files::open(directory)?);
        let disk = Disk::open_beside_key(files.clone(), had_key.then(wall))?;
        let archived = disk.get(Table::Node, "archive")?.unwrap_or(false);
        let archive = self.archive.unwrap_or(archived);
        if archive != archived {
            disk.commit(vec![Table::Node.put("archive", &archive)], true)?;
        }
        let settings = Settings {
            identity: Identity::from_secret(author),
            config: Config { archive, ..self.config },
            idle_ms: milliseconds(self.idle),
            cache_bytes: self.cache_bytes,
            query_fuel: self.query_fuel,
            blob_quota: self.blob_quota,
            blob_grace_ms: milliseconds(self.blob_grace),
            hub: self.hub,
            allowance: Default::default(),
            standard: STANDARD.clone(),
            allowed: self.allowed,
        };
        let [remembered, listened, named] = ["peers", "listen", "named"].map(|name| disk.addresses(name));
        Ok(Opened {
            settings,
            network,
            files,
            disk,
            engine,
            remembered: remembered?,
            listened: listened?,
            named: named?,
        })
    }
}

impl Opened {
    /// Starts the network. With no settings it listens nowhere.
    async fn listen(&self, network: Option<NetConfig>, websocket: &WebSocketConfig) -> Result<(Net, Events), Error> {
        let network = network.unwrap_or_else(|| NetConfig { listen: Vec::new(), ..NetConfig::default() });
        let own_ports = network.listen == NetConfig::default().listen && !network.mdns;
        let options = |config| Options { config, websocket: websocket.clone(), ..Options::default() };
        let start = |config| Net::start(self.network, options(config), self.remembered.clone());
        // With the ports of the last run, tickets and what peers remember stay good.
        let again = match own_ports && !self.listened.is_empty() {
            true => start(NetConfig { listen: self.listened.clone(), ..network.clone() }).await.ok(),
            false => None,
        };
        let (net, events) = match again {
            Some(started) => started,
            None => start(network).await.map_err(|error| Error::Internal(error.to_string()))?,
        };
        if own_ports {
            let loopback = net.addresses().into_iter().filter(is_loopback);
            let listening = loopback.filter(|address| !address.iter().any(|part| part == Protocol::P2pCircuit));
            let bare = |address: Multiaddr| address.iter().filter(|part| !matches!(part, Protocol::P2p(_))).collect();
            self.disk.commit(vec![disk::addresses("listen", &listening.map(bare).collect::<Vec<_>>())], false)?;
        }
        Ok((net, events))
    }
}

/// At most ten years, so that sums of times cannot overflow.
fn milliseconds(time: Duration) -> u64 {
    time.as_millis().min(10 * 365 * 86_400_000) as u64
}
