//! Finding objects by id, prefix or name.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::Slot;
use crate::disk::{Disk, Meta, Table};
use crate::error::quoted;
use crate::names::{by_prefix, check_name};
use crate::pages::Spaces;
use crate::{Error, ObjectId};

/// The objects of one node, besides those that are stowed. Each takes a topic.
pub const MAX_OBJECTS: usize = 32_768;

#[derive(Default)]
struct Index {
    slots: BTreeMap<ObjectId, Arc<Slot>>,
    names: BTreeMap<String, ObjectId>,
}

pub struct Registry(RwLock<Index>);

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
    pub fn open(disk: &Disk, spaces: &Spaces) -> Result<Self, Error> {
        let mut index = Index::default();
        for (id, meta) in disk.all::<Meta>(Table::Object)? {
            let space = spaces.owned(meta.space.unwrap_or(id));
            index.insert(Arc::new(Slot::new(ObjectId(id), meta, space, None)));
        }
        spaces.remove_all_but(&index.slots.values().map(|slot| slot.space.name()).collect())?;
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

    /// Lists a new object. If its id is taken, that object's slot is returned in its place.
    pub(super) fn add(&self, slot: &Arc<Slot>) -> Result<Option<Arc<Slot>>, Error> {
        let mut index = self.0.write();
        if let Some(held) = index.slots.get(&slot.id) {
            return Ok(Some(held.clone()));
        }
        index.check_free(slot.meta().name.as_deref(), slot.id)?;
        if index.slots.len() >= MAX_OBJECTS {
            return Err(Error::TooLarge(format!("a node holds at most {MAX_OBJECTS} objects; remove one")));
        }
        index.insert(slot.clone());
        Ok(None)
    }

    pub(super) fn rename(&self, id: ObjectId, name: &str) -> Result<(), Error> {
        let mut index = self.0.write();
        index.check_free(Some(name), id)?;
        index.names.retain(|_, holder| *holder != id);
        index.names.insert(name.into(), id);
        Ok(())
    }

    /// Unlists an object, if nothing else refers to its slot and it `may` go. Nothing can then start to use the slot.
    pub(super) fn take_unused(&self, id: ObjectId, may: impl FnOnce(&Slot) -> bool) -> Option<Arc<Slot>> {
        let slots = &mut self.0.write().slots;
        slots.get(&id).is_some_and(|slot| Arc::strong_count(slot) == 1 && may(slot)).then(|| slots.remove(&id))?
    }

    pub(super) fn forget(&self, id: ObjectId) {
        let mut index = self.0.write();
        index.slots.remove(&id);
        index.names.retain(|_, holder| *holder != id);
    }
}
