//! Having a hub hold an object.

use drp_core::BlobId;
use drp_protocol::{Ask, Peer, Service};

use super::Handle;
use crate::{Author, Error, Kernel, ObjectId};

impl Kernel {
    fn ask(&self, hub: Peer, wanted: (ObjectId, Service), token: &str) -> Ask {
        Ask::new(self.0.objects.identity(), hub, wanted, token.into())
    }

    /// Has a connected hub stop holding an object for this node. It deletes the object once it holds it for nobody.
    pub async fn release_from(&self, hub: Peer, object: ObjectId) -> Result<(), Error> {
        self.0.asks.ask(hub, self.ask(hub, (object, Service::Release), "")).await.map(drop)
    }

    /// Has a connected hub hold an object, and those of its blobs that are whole here. Returns the hub's key once it has
    /// them on its disk.
    pub async fn hold_at(&self, hub: Peer, object: &Handle, token: &str) -> Result<Author, Error> {
        if !object.slot.is_subscribed() {
            return Err(Error::Conflict("this node does not subscribe to the object; subscribe first".into()));
        }
        let mut ask = self.ask(hub, (object.id(), Service::Hold), token);
        let reach =
            object.run(|turn| turn.replica().map(|it| (it.trust().epoch, it.heads().take(Ask::MAX_HEADS).collect())));
        ask.reach = reach.await?;
        let key = self.0.asks.ask(hub, ask).await?;
        for blob in object.blobs().into_iter().filter(|blob| blob.stored == blob.size) {
            self.hold_blob_at(hub, (object.id(), blob.blob), token).await?;
        }
        Ok(key)
    }

    /// Has it hold one more blob of an object that it holds for this node.
    pub async fn hold_blob_at(&self, hub: Peer, (object, blob): (ObjectId, BlobId), token: &str) -> Result<(), Error> {
        self.0.asks.ask(hub, self.ask(hub, (object, Service::Blob(blob)), token)).await.map(drop)
    }
}
