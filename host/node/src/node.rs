//! The node, for the application.

use std::io::{Read, Seek};
use std::sync::Arc;

use drp_peer::LocalPeer;

use crate::platform::Files;
use crate::view::{BlueprintInfo, BlueprintSummary, NodeInfo, ObjectSummary, PeerSummary, Task};
use crate::{Author, BlueprintId, Builder, Create, Error, Handle, Metric, Multiaddr, ObjectId, PeerId, Ticket};

/// A running node. It is cheap to clone, and runs until [`shutdown`](Self::shutdown) or until every clone and
/// [`Handle`] is dropped.
#[derive(Clone)]
pub struct Node {
    pub(crate) peer: LocalPeer,
    pub(crate) files: Arc<Files>,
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

    /// For the HTTP API.
    #[doc(hidden)]
    pub fn local_peer(&self) -> &LocalPeer {
        &self.peer
    }

    /// The key that signs this node's writes.
    pub fn author(&self) -> Author {
        self.peer.kernel.author()
    }

    pub fn info(&self) -> NodeInfo {
        self.peer.info()
    }

    /// Checks, compiles and stores a component, as binary or text, and offers it to peers.
    pub async fn deploy(&self, component: Vec<u8>) -> Result<BlueprintId, Error> {
        self.peer.kernel.deploy(component).await
    }

    /// Gives a blueprint a name on this node, which then no longer means what it did.
    pub async fn name_blueprint(&self, blueprint: BlueprintId, name: String) -> Result<(), Error> {
        self.peer.kernel.name_blueprint(blueprint, name).await
    }

    /// Fetches a blueprint from any peer that has it, unless this node does.
    pub async fn fetch(&self, blueprint: BlueprintId) -> Result<(), Error> {
        self.peer.kernel.fetch(blueprint).await
    }

    /// The standard blueprints, then the stored ones.
    pub fn blueprints(&self) -> Vec<BlueprintSummary> {
        self.peer.kernel.blueprints()
    }

    /// Describes a blueprint, given its name, hash or a unique prefix.
    pub async fn blueprint(&self, name: &str) -> Result<BlueprintInfo, Error> {
        self.peer.kernel.blueprint(name).await
    }

    /// The bytes of a blueprint, given its name, hash or a unique prefix.
    pub async fn component(&self, name: &str) -> Result<Vec<u8>, Error> {
        self.peer.kernel.component(name).await
    }

    /// Makes an object that this node owns, from a blueprint's name, hash or a unique prefix.
    pub async fn create(&self, blueprint: &str, terms: Create) -> Result<Handle, Error> {
        self.peer.kernel.create(blueprint, terms).await
    }

    /// Replicates an object from now on. One that is new here is fetched, verified and reconciled before this returns.
    /// One that is held is reconciled if a peer is at hand.
    pub async fn subscribe(&self, ticket: &Ticket, name: Option<String>) -> Result<Handle, Error> {
        self.peer.subscribe(ticket, name).await
    }

    /// Takes in a bundle, through the same checks as anything from a peer, and subscribes to its object.
    pub async fn import(&self, bundle: Vec<u8>) -> Result<Handle, Error> {
        self.import_from(std::io::Cursor::new(bundle)).await
    }

    /// The same for a bundle in a file, of any size.
    pub async fn import_from(&self, bundle: impl Read + Seek + Send + 'static) -> Result<Handle, Error> {
        self.peer.kernel.import(bundle).await
    }

    /// An object that this node holds, by id, local name or unique prefix.
    pub fn object(&self, name: &str) -> Result<Handle, Error> {
        self.peer.kernel.object(name)
    }

    /// The objects that this node holds, in the order of their ids.
    pub async fn objects(&self) -> Vec<ObjectSummary> {
        self.peer.kernel.objects().await
    }

    pub fn peers(&self) -> Vec<PeerSummary> {
        self.peer.peers()
    }

    /// Dials a peer, and redials it while the node runs. Returns once it is connected.
    pub async fn connect(&self, address: Multiaddr) -> Result<PeerId, Error> {
        self.peer.connect(address).await
    }

    /// Has the hub at `address` hold an object, and those of its blobs that are whole here. Returns the hub's key once
    /// it has them on its disk. `token` is empty unless the hub's operator has given one.
    pub async fn hold_at(&self, address: Multiaddr, object: &Handle, token: &str) -> Result<Author, Error> {
        self.peer.hold_at(address, object, token).await
    }

    /// Has it stop holding an object for this node. It deletes the object once it holds it for nobody.
    pub async fn release_from(&self, address: Multiaddr, object: ObjectId) -> Result<(), Error> {
        self.peer.release_from(address, object).await
    }

    /// Cuts every link to other nodes and returns once they are gone, or starts redialling. Local work goes on.
    pub async fn set_online(&self, online: bool) {
        self.peer.set_online(online).await;
    }

    /// The syncs, imports and compiles that are running.
    pub fn tasks(&self) -> Vec<Task> {
        self.peer.kernel.tasks()
    }

    pub fn metrics(&self) -> Vec<Metric> {
        self.peer.kernel.metrics()
    }

    /// Fails once the node can store nothing more.
    pub fn health(&self) -> Result<(), Error> {
        self.peer.kernel.health()
    }

    /// Reads a value that the application keeps in the node's store, and so in its backups.
    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        self.peer.kernel.setting(name).await
    }

    /// Stores such a value durably. It is never sent to peers.
    pub async fn set_setting(&self, name: &str, value: Vec<u8>) -> Result<(), Error> {
        self.peer.kernel.set_setting(name, value).await
    }

    /// Finishes the work under way, saves checkpoints, hangs up and releases the data directory. Every clone and handle
    /// fails from then on.
    pub async fn shutdown(&self) -> Result<(), Error> {
        let (saved, files) = (self.peer.kernel.stop().await, self.files.clone());
        self.peer.net.shutdown().await;
        self.peer.kernel.system().run(move || files.close()).await.and(saved)
    }
}
