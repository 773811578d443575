//! Doing what a peer asks of a hub.

use drp_core::{BlobId, Domain};
use drp_protocol::{Ask, Cost, Frame, HubAnswer, HubMessage, Peer, Service};

use super::HubPolicy;
use super::leases::Usage;
use crate::kernel::Parts;
use crate::{Author, Error, Handle, Kernel, ObjectId};

/// The requests that are under way at once, for all peers and for one. The others are told to wait.
const MAX_SERVING: (usize, usize) = (1024, 64);

impl HubPolicy {
    fn admit(&self, Ask { key, token, .. }: &Ask) -> Result<(), Error> {
        // Comparing hashes takes a time that says nothing of the secret.
        let hash = |token: &String| Domain::Digest.hash(token.trim().as_bytes());
        let has_token = !token.trim().is_empty() && self.tokens.iter().any(|known| hash(known) == hash(token));
        if has_token || self.keys.contains(key) || self.keys.is_empty() && self.tokens.is_empty() {
            return Ok(());
        }
        Err(Error::Forbidden(match token.is_empty() {
            true => format!("key {key} is not in the hub's `hub.keys`, and no token was given"),
            false => format!("key {key} is not in the hub's `hub.keys`, and the token is not in its `hub.tokens`"),
        }))
    }
}

impl Kernel {
    pub(super) fn on_ask(&self, peer: Peer, ask: Ask) {
        let (parts, object, service) = (self.0.clone(), ask.object, ask.service);
        parts.peers.charge(peer, Cost::bytes(Cost::SIGNATURE));
        let answer = move |parts: &Parts, answer| {
            parts.peers.send(peer, &Frame::Hub(HubMessage::Answer(object, service, answer)));
        };
        if ask.token.len() > Ask::MAX_TOKEN_BYTES || ask.reach.1.len() > Ask::MAX_HEADS {
            return answer(&parts, HubAnswer::Refused("a token may have 1,024 bytes, and a request 128 heads".into()));
        }
        let mut serving = self.0.hub.serving.lock();
        let has_room =
            serving.len() < MAX_SERVING.0 && serving.values().filter(|it| **it == peer).count() < MAX_SERVING.1;
        if !has_room || serving.contains_key(&object) || !parts.peers.allows(peer) {
            return answer(&parts, HubAnswer::Wait);
        }
        serving.insert(object, peer);
        let kernel = self.clone();
        self.0.system.clone().detach(async move {
            let result = kernel.serve(&ask).await;
            parts.hub.serving.lock().remove(&object);
            answer(
                &parts,
                match result {
                    Ok(()) => HubAnswer::Done(kernel.author()),
                    Err(Error::Forbidden(why) | Error::Malformed(why) | Error::TooLarge(why)) => {
                        HubAnswer::Refused(why)
                    }
                    Err(Error::Unavailable(why) | Error::NotFound(why)) => HubAnswer::Failed(why),
                    // Its words may name the hub's files.
                    Err(error) => {
                        tracing::warn!(%object, error = ?error.to_string(), "cannot do what a tenant asks");
                        HubAnswer::Failed("it has a fault, which its log names".into())
                    }
                },
            );
        });
    }

    async fn serve(&self, ask: &Ask) -> Result<(), Error> {
        let policy = self.0.hub.policy.clone();
        let policy =
            policy.ok_or_else(|| Error::Forbidden("that node is no hub; it would need `drp run --hub`".into()))?;
        if !ask.verify(self.0.peers.network().peer()) {
            return Err(Error::Forbidden("the request's signature is not valid for this hub".into()));
        }
        match ask.service {
            // A key that has lost its place can still take its objects away.
            Service::Release => self.release(ask.object, ask.key).await,
            Service::Hold => policy.admit(ask).map(|()| self.hold(policy, ask))?.await,
            Service::Blob(blob) => {
                policy.admit(ask).map(|()| self.hold_blob(policy, (ask.object, blob), ask.key))?.await
            }
        }?;
        // What came from peers is not durable by itself, and the asker may now delete its own copy.
        self.with_disk(|disk| disk.commit(Vec::new(), true)).await
    }

    /// The lease comes first, so that no crash leaves an object that looks like the operator's own.
    async fn hold(&self, policy: HubPolicy, ask: &Ask) -> Result<(), Error> {
        let (object, key, quotas) = (ask.object, ask.key, policy.clone());
        let lease = self.blocking(move |parts| {
            match parts.objects.find(object)? {
                Some(own) if parts.hub.leases.get(object)?.is_none() && own.is_subscribed() => return Ok(None),
                Some(slot) if !slot.is_subscribed() => {
                    return Err(Error::Forbidden("the hub's operator has stopped replicating the object".into()));
                }
                _ => {}
            }
            parts.hub.leases.add(&quotas, object, key).map(Some)
        });
        let is_new = lease.await?;
        self.0.system.wake_at(0);
        let held = match self.replicate(object, None).await {
            Err(error) if is_new == Some(true) => {
                let undo = self.blocking(move |parts| parts.hub.leases.drop_tenant(object, key));
                return undo.await.and(Err(error));
            }
            held => held?,
        };
        let review = || {
            let (slot, policy) = (held.slot.clone(), policy.clone());
            self.blocking(move |parts| match parts.review(&slot, true)?.zip(parts.hub.leases.get(object)?) {
                Some((_, lease)) => parts.hub.leases.check(&policy, &lease.tenants, Usage::default()),
                None => Ok(()),
            })
        };
        review().await?;
        let synced = held.sync().await;
        review().await.and(synced)?;
        // That may have been with another peer.
        let (epoch, heads) = ask.reach.clone();
        let has_all = held.run(move |turn| {
            turn.replica().map(|it| it.trust().epoch >= epoch && heads.iter().all(|head| it.has_seen(head)))
        });
        has_all.await?.then_some(()).ok_or_else(|| Error::Unavailable("the latest writes have not come yet".into()))
    }

    async fn find(&self, object: ObjectId) -> Result<Option<Handle>, Error> {
        Ok(self.blocking(move |parts| parts.objects.find(object)).await?.map(|slot| self.handle(slot)))
    }

    async fn release(&self, object: ObjectId, key: Author) -> Result<(), Error> {
        let is_last = self.blocking(move |parts| {
            parts.hub.leases.change(object, |lease| {
                // The last tenant stays until the object has gone.
                let is_last = lease.tenants == [key];
                lease.tenants.retain(|tenant| *tenant != key || is_last);
                Ok(is_last)
            })
        });
        if !is_last.await? {
            return Ok(());
        }
        match self.find(object).await? {
            Some(held) => held.remove().await,
            None => self.blocking(move |parts| parts.hub.forget(object)).await,
        }
    }

    async fn hold_blob(&self, policy: HubPolicy, (object, blob): (ObjectId, BlobId), key: Author) -> Result<(), Error> {
        let lease = self.blocking(move |parts| parts.hub.leases.get(object)).await?;
        let refusal = || Error::Forbidden("the hub does not hold the object for this key".into());
        let held = self.find(object).await?.ok_or_else(refusal)?;
        // The operator's own object has no tenants and no quotas, so only its writers may add to it.
        let is_own = lease.is_none() && held.slot.is_subscribed();
        let may_add = match lease {
            Some(lease) => lease.tenants.contains(&key),
            None => is_own && held.run(move |turn| turn.replica().map(|it| it.may_write(key))).await?,
        };
        if !may_add && !held.blobs().iter().any(|it| is_own && it.blob == blob && it.stored == it.size) {
            return Err(refusal());
        }
        let (is_new, slot) = (!self.0.blobs.store.held_by(object).contains(&blob), held.slot.clone());
        let mut reader = held.blob(blob).await?;
        let more = Usage { objects: 0, bytes: if is_new { reader.size() } else { 0 } };
        let count = self.blocking(move |parts| match parts.hub.leases.check(&policy, &[key], more) {
            _ if is_own => Ok(None),
            Err(error) if is_new => parts.blobs.store.release_one(object, blob).and(Err(error)),
            checked => checked.and_then(|()| parts.review(&slot, true)),
        });
        count.await?;
        while reader.next().await?.is_some() {}
        let is_whole = held.blobs().iter().any(|it| it.blob == blob && it.stored == it.size);
        is_whole.then_some(()).ok_or_else(|| Error::Unavailable(format!("blob {blob} was collected as it came")))
    }
}
