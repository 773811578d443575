//! The node, for the application.

use std::io::{Read, Seek};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use drp_kernel::platform::System;
use drp_kernel::{Kernel, MAX_ADDRESSES, disk};
use drp_protocol::Peer;
use multiaddr::Protocol;

use crate::net::{Net, is_loopback};
use crate::platform::{Files, from_text};
use crate::view::{BlueprintInfo, BlueprintSummary, NodeInfo, ObjectSummary, PeerSummary, Task};
use crate::{Author, BlueprintId, Builder, Create, Error, Handle, Metric, Multiaddr, ObjectId, PeerId, Ticket};

/// How long [`Node::connect`] waits, and how often it looks.
const CONNECT: (Duration, Duration) = (Duration::from_secs(10), Duration::from_millis(10));

/// A running node. It is cheap to clone, and runs until [`shutdown`](Self::shutdown) or until every clone and
/// [`Handle`] is dropped.
#[derive(Clone)]
pub struct Node {
    pub(crate) kernel: Kernel,
    pub(crate) system: Arc<dyn System>,
    pub(crate) files: Arc<Files>,
    pub(crate) net: Net,
    pub(crate) online: Arc<AtomicBool>,
}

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
        self.kernel.author()
    }

    pub fn info(&self) -> NodeInfo {
        NodeInfo {
            id: self.author(),
            addresses: self.net.addresses(),
            peer: self.net.id().to_string(),
            version: env!("CARGO_PKG_VERSION"),
            archive: self.kernel.config().archive,
            online: self.online.load(Relaxed),
        }
    }

    /// Checks, compiles and stores a component, as binary or text, and offers it to peers.
    pub async fn deploy(&self, component: Vec<u8>) -> Result<BlueprintId, Error> {
        let component = self.system.run(move || from_text(&component)).await?;
        self.kernel.deploy(component).await
    }

    /// Gives a blueprint a name on this node, which then no longer means what it did.
    pub async fn name_blueprint(&self, blueprint: BlueprintId, name: String) -> Result<(), Error> {
        self.kernel.name_blueprint(blueprint, name).await
    }

    /// Fetches a blueprint from any peer that has it, unless this node does.
    pub async fn fetch(&self, blueprint: BlueprintId) -> Result<(), Error> {
        self.kernel.fetch(blueprint).await
    }

    /// The standard blueprints, then the stored ones.
    pub fn blueprints(&self) -> Vec<BlueprintSummary> {
        self.kernel.blueprints()
    }

    /// Describes a blueprint, given its name, hash or a unique prefix.
    pub async fn blueprint(&self, name: &str) -> Result<BlueprintInfo, Error> {
        self.kernel.blueprint(name).await
    }

    /// The bytes of a blueprint, given its name, hash or a unique prefix.
    pub async fn component(&self, name: &str) -> Result<Vec<u8>, Error> {
        self.kernel.component(name).await
    }

    /// Makes an object that this node owns, from a blueprint's name, hash or a unique prefix.
    pub async fn create(&self, blueprint: &str, terms: Create) -> Result<Handle, Error> {
        self.kernel.create(blueprint, terms).await
    }

    /// Replicates an object from now on. One that is new here is fetched, verified and reconciled before this returns.
    /// One that is held is reconciled if a peer is at hand.
    pub async fn subscribe(&self, ticket: &Ticket, name: Option<String>) -> Result<Handle, Error> {
        drp_core::codec::at_most(ticket.addresses.len(), MAX_ADDRESSES, "the number of addresses in a ticket")?;
        ticket.addresses.iter().for_each(|address| self.net.dial(address.clone()));
        let handle = self.kernel.subscribe(ticket.object, name).await?;
        self.remember(&ticket.addresses).await?;
        self.kernel.catch_up(&handle, !ticket.addresses.is_empty()).await.map(|()| handle)
    }

    /// Takes in a bundle, through the same checks as anything from a peer, and subscribes to its object.
    pub async fn import(&self, bundle: Vec<u8>) -> Result<Handle, Error> {
        self.import_from(std::io::Cursor::new(bundle)).await
    }

    /// The same for a bundle in a file, of any size.
    pub async fn import_from(&self, bundle: impl Read + Seek + Send + 'static) -> Result<Handle, Error> {
        self.kernel.import(bundle).await
    }

    /// An empty file on the node's disk that is gone once it is closed, for a bundle that is being received.
    pub async fn scratch_file(&self) -> Result<std::fs::File, Error> {
        let files = self.files.clone();
        self.system.run(move || files.scratch()).await
    }

    /// An object that this node holds, by id, local name or unique prefix.
    pub fn object(&self, name: &str) -> Result<Handle, Error> {
        self.kernel.object(name)
    }

    /// The objects that this node holds, in the order of their ids.
    pub async fn objects(&self) -> Vec<ObjectSummary> {
        self.kernel.objects().await
    }

    pub fn peers(&self) -> Vec<PeerSummary> {
        let summary =
            |info: crate::net::PeerInfo| PeerSummary { peer: info.id.to_string(), addresses: vec![info.address] };
        self.net.peers().into_iter().map(summary).collect()
    }

    /// Keeps the addresses beyond loopback that the user named, since only such an address lets a node with the default
    /// settings look beyond it again after a restart.
    async fn remember(&self, addresses: &[Multiaddr]) -> Result<(), Error> {
        let mut named: Vec<_> = addresses.iter().filter(|address| !is_loopback(address)).cloned().collect();
        if named.is_empty() {
            return Ok(());
        }
        let keep = move |disk: &disk::Disk| {
            let mut earlier = disk.addresses("named")?;
            earlier.retain(|address| !named.contains(address));
            named.extend(earlier);
            named.truncate(MAX_ADDRESSES);
            disk.commit(vec![disk::addresses("named", &named)], false)
        };
        self.kernel.with_disk(keep).await
    }

    /// Dials a peer, and redials it while the node runs. Returns once it is connected.
    pub async fn connect(&self, address: Multiaddr) -> Result<PeerId, Error> {
        let known: Vec<_> = self.net.peers().into_iter().map(|info| info.id).collect();
        self.net.dial(address.clone());
        let is_it = |info: &crate::net::PeerInfo| match (address.iter().last(), address.iter().next()) {
            (Some(Protocol::P2p(id)), _) => info.id == id,
            (_, Some(Protocol::Ip4(_) | Protocol::Ip6(_))) => address.iter().zip(&info.address).all(|(a, b)| a == b),
            _ => address.iter().zip(&info.address).all(|(a, b)| a == b) || !known.contains(&info.id),
        };
        let connected = async {
            loop {
                match self.net.peers().into_iter().find(is_it) {
                    Some(info) => return info.id,
                    None => tokio::time::sleep(CONNECT.1).await,
                }
            }
        };
        let late = |_| Error::Unavailable(format!("{address} has not answered; the node keeps dialling it"));
        let peer = tokio::time::timeout(CONNECT.0, connected).await.map_err(late)?;
        self.remember(&[address]).await.map(|()| peer)
    }

    /// Has the hub at `address` hold an object, and those of its blobs that are whole here. Returns the hub's key once
    /// it has them on its disk. `token` is empty unless the hub's operator has given one.
    pub async fn hold_at(&self, address: Multiaddr, object: &Handle, token: &str) -> Result<Author, Error> {
        self.kernel.hold_at(self.connect_hub(address).await?, object, token).await
    }

    /// Has it stop holding an object for this node. It deletes the object once it holds it for nobody.
    pub async fn release_from(&self, address: Multiaddr, object: ObjectId) -> Result<(), Error> {
        self.kernel.release_from(self.connect_hub(address).await?, object).await
    }

    /// A token must reach no other peer, such as one that happened to connect meanwhile.
    async fn connect_hub(&self, address: Multiaddr) -> Result<Peer, Error> {
        self.connect(address.clone()).await?;
        let is_it = |info: &crate::net::PeerInfo| match address.iter().last() {
            Some(Protocol::P2p(id)) => info.id == id,
            _ => info.address == address || info.address == address.clone().with(Protocol::P2p(info.id)),
        };
        let unsure =
            || Error::Unavailable(format!("cannot tell which peer is at {address}; end it in the hub's /p2p/ID"));
        self.net.peers().into_iter().find(is_it).map(|info| info.peer).ok_or_else(unsure)
    }

    /// Cuts every link to other nodes and returns once they are gone, or starts redialling. Local work goes on.
    pub async fn set_online(&self, online: bool) {
        self.online.store(online, Relaxed);
        self.net.set_online(online);
        while !self.online.load(Relaxed) && !self.net.peers().is_empty() && !self.kernel.is_stopping() {
            tokio::time::sleep(CONNECT.1).await;
        }
    }

    /// The syncs, imports and compiles that are running.
    pub fn tasks(&self) -> Vec<Task> {
        self.kernel.tasks()
    }

    pub fn metrics(&self) -> Vec<Metric> {
        self.kernel.metrics()
    }

    /// Fails once the node can store nothing more.
    pub fn health(&self) -> Result<(), Error> {
        self.kernel.health()
    }

    /// Reads a value that the application keeps in the node's store, and so in its backups.
    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        self.kernel.setting(name).await
    }

    /// Stores such a value durably. It is never sent to peers.
    pub async fn set_setting(&self, name: &str, value: Vec<u8>) -> Result<(), Error> {
        self.kernel.set_setting(name, value).await
    }

    /// Finishes the work under way, saves checkpoints, hangs up and releases the data directory. Every clone and handle
    /// fails from then on.
    pub async fn shutdown(&self) -> Result<(), Error> {
        let (saved, files) = (self.kernel.stop().await, self.files.clone());
        self.net.shutdown().await;
        self.system.run(move || files.close()).await.and(saved)
    }
}
