//! Finding objects by id, prefix or name, and adding and removing them.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::{ObjectId, hex};
use drp_protocol::{Doubt, Object};
use parking_lot::RwLock;

use super::slot::{Meta, Slot};
use crate::Error;
use crate::disk::{Disk, Table};
use crate::error::quoted;
use crate::net::MAX_TOPICS;
use crate::shared::Shared;

const MAX_NAME_CHARS: usize = 64;
/// A shorter prefix is more likely a mistyped name.
const MIN_PREFIX: usize = 4;

#[derive(Default)]
struct Index {
    slots: BTreeMap<ObjectId, Arc<Slot>>,
    names: BTreeMap<String, ObjectId>,
}

pub struct Registry(RwLock<Index>);

/// The one hash that starts with the hexadecimal `prefix`.
pub fn by_prefix(prefix: &str, hashes: impl Iterator<Item = [u8; 32]>) -> Result<Option<[u8; 32]>, Error> {
    let prefix = prefix.trim().to_ascii_lowercase();
    let mut matching = hashes.filter(|hash| prefix.len() >= MIN_PREFIX && hex(hash).starts_with(&prefix));
    match (matching.next(), matching.next()) {
        (Some(a), Some(b)) => {
            Err(Error::Malformed(format!("both {} and {} start with {prefix}; give more digits", hex(&a), hex(&b))))
        }
        (found, _) => Ok(found),
    }
}

pub fn check_name(name: &str) -> Result<(), Error> {
    let plain =
        name.starts_with(char::is_alphanumeric) && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    match plain && name.chars().count() <= MAX_NAME_CHARS && name.parse::<ObjectId>().is_err() {
        true => Ok(()),
        false => Err(Error::Malformed(format!(
            "{} is not a name: use up to {MAX_NAME_CHARS} letters, digits, `-`, `_` and `.`, starting with a \
             letter or digit",
            quoted(name)
        ))),
    }
}

impl Index {
    fn check_free(&self, name: Option<&str>, id: ObjectId) -> Result<(), Error> {
        match name.and_then(|name| self.names.get_key_value(name)).filter(|(_, holder)| **holder != id) {
            Some((name, holder)) => Err(Error::Conflict(format!("the name {name:?} is taken by object {holder}"))),
            None => Ok(()),
        }
    }

    fn insert(&mut self, slot: Arc<Slot>) {
        self.names.extend(slot.meta().name.map(|name| (name, slot.id)));
        self.slots.insert(slot.id, slot);
    }
}

impl Registry {
    pub fn open(disk: &Disk) -> Result<Self, Error> {
        let mut index = Index::default();
        for (id, meta) in disk.all(Table::Object)? {
            index.insert(Arc::new(Slot::new(ObjectId(id), meta, None)));
        }
        Ok(Self(RwLock::new(index)))
    }

    pub fn get(&self, id: ObjectId) -> Option<Arc<Slot>> {
        self.0.read().slots.get(&id).cloned()
    }

    pub fn all(&self) -> Vec<Arc<Slot>> {
        self.0.read().slots.values().cloned().collect()
    }

    /// Finds an object by id, local name or unique prefix.
    pub fn resolve(&self, name: &str) -> Result<Arc<Slot>, Error> {
        let index = self.0.read();
        let id = match name.parse().ok().or_else(|| index.names.get(name.trim()).copied()) {
            Some(id) => Some(id),
            None => by_prefix(name, index.slots.keys().map(|id| id.0))?.map(ObjectId),
        };
        id.and_then(|id| index.slots.get(&id).cloned()).ok_or_else(|| {
            Error::NotFound(format!(
                "this node holds no object {}; `drp objects` lists them, and `drp subscribe` adds one",
                quoted(name)
            ))
        })
    }

    /// Fails unless the object could take the name now.
    pub fn check_free(&self, name: Option<&str>, id: ObjectId) -> Result<(), Error> {
        name.map_or(Ok(()), check_name)?;
        self.0.read().check_free(name, id)
    }

    pub fn rename(&self, id: ObjectId, name: &str) -> Result<(), Error> {
        let mut index = self.0.write();
        index.check_free(Some(name), id)?;
        index.names.retain(|_, holder| *holder != id);
        index.names.insert(name.into(), id);
        Ok(())
    }

    pub fn forget(&self, id: ObjectId) {
        let mut index = self.0.write();
        index.slots.remove(&id);
        index.names.retain(|_, holder| *holder != id);
    }
}

impl Shared {
    /// Stores an object that is new to this node, and subscribes to it. The caller makes sure that it is not held.
    /// It is a `copy` unless this node has just created it.
    pub async fn add(
        self: &Arc<Self>,
        mut object: Object,
        copy: bool,
        name: Option<String>,
    ) -> Result<Arc<Slot>, Error> {
        let id = object.replica().id();
        let read = move |shared: &Arc<Self>| {
            Ok((shared.disk.get::<u64>(Table::Removed, id.0)?, shared.disk.get::<u64>(Table::Node, "restored")?))
        };
        let (removed, restored_at) = self.blocking(read).await?;
        let (genesis, forgotten) = (object.replica().genesis(), removed.unwrap_or(0));
        let restored = removed.is_some()
            || genesis.creator == self.identity.author()
            || restored_at.is_some_and(|at| genesis.time < at);
        object.set_doubt(Doubt { unreconciled: copy, restored: copy && restored });
        let slot = Arc::new(Slot::new(id, Meta::new(&object, name.clone(), forgotten), Some(object)));
        {
            let mut index = self.objects.0.write();
            index.check_free(name.as_deref(), id)?;
            if index.slots.len() >= MAX_TOPICS {
                return Err(Error::TooLarge(format!("a node holds at most {MAX_TOPICS} objects; remove one")));
            }
            index.insert(slot.clone());
        }
        // The caller may go away, and the object must then still be either whole or absent.
        let (shared, adding) = (self.clone(), slot.clone());
        let added = self.runtime.spawn(async move {
            let stored = adding.set_subscribed(&shared, true, None).await;
            stored.inspect_err(|_| shared.objects.forget(id))
        });
        added.await.map_err(Error::internal)?.map(|()| slot)
    }
}
