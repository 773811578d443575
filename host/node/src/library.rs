//! The blueprints that a node holds: standard and stored components, and their compiled code.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, LazyLock, Weak};

use drp_core::codec::Bytes;
use drp_core::{BlueprintId, Lookup};
use drp_wasm::{Blueprint, Runtime};
use parking_lot::{Mutex, RwLock};

use crate::Error;
use crate::disk::{Disk, Table};
use crate::error::quoted;
use crate::objects::{by_prefix, check_name};
use crate::shared::Shared;
use crate::store::Op;
use crate::view::{BlueprintSummary, TaskKind};

/// The blueprints that stay compiled in memory when no loaded object uses them.
const RECENT: usize = 8;
const MAX_NAMES: usize = 10_000;

static STANDARD: LazyLock<BTreeMap<&str, (BlueprintId, &[u8])>> = LazyLock::new(|| {
    static FILES: include_dir::Dir<'_> = include_dir::include_dir!("$CARGO_MANIFEST_DIR/standard");
    let named = |file: &'static include_dir::File<'_>| {
        let name = file.path().to_str()?.strip_suffix(".wasm")?;
        Some((name, (BlueprintId::of(file.contents()), file.contents())))
    };
    FILES.files().filter_map(named).collect()
});

/// The component of a standard blueprint.
pub fn standard(name: &str) -> Option<&'static [u8]> {
    STANDARD.get(name).map(|(_, component)| *component)
}

/// The names of the standard blueprints, sorted.
pub fn standard_names() -> impl Iterator<Item = &'static str> {
    STANDARD.keys().copied()
}

fn standard_by_id(id: BlueprintId) -> Option<(&'static str, &'static [u8])> {
    STANDARD.iter().find(|(_, (found, _))| *found == id).map(|(name, (_, component))| (*name, *component))
}

pub struct Library {
    pub runtime: Runtime,
    allowed: Option<BTreeSet<BlueprintId>>,
    sizes: RwLock<BTreeMap<BlueprintId, u64>>,
    names: RwLock<BTreeMap<String, BlueprintId>>,
    /// Held from reading the names until their change is stored.
    naming: Mutex<()>,
    /// Each has its own lock, so that a long compile holds up only those who need its result.
    compiled: Mutex<BTreeMap<BlueprintId, Arc<Mutex<Weak<Blueprint>>>>>,
    recent: Mutex<VecDeque<Arc<Blueprint>>>,
}

impl Library {
    pub fn open(disk: &Disk, runtime: Runtime, allowed: Option<&[String]>) -> Result<Self, Error> {
        let id = |name: &String| {
            STANDARD.get(name.trim()).map(|(id, _)| *id).or_else(|| name.parse().ok()).ok_or_else(|| {
                Error::Malformed(format!("the allowed blueprint {name:?} is neither a standard name nor a full hash"))
            })
        };
        let sizes = disk.all(Table::ComponentSize)?.into_iter().map(|(id, size)| (BlueprintId(id), size));
        Ok(Self {
            runtime,
            allowed: allowed.map(|names| names.iter().map(id).collect()).transpose()?,
            sizes: RwLock::new(sizes.collect()),
            names: RwLock::new(disk.get(Table::Node, "blueprints")?.unwrap_or_default()),
            naming: Mutex::default(),
            compiled: Mutex::default(),
            recent: Mutex::default(),
        })
    }

    pub fn allow(&self, id: BlueprintId) -> Result<(), Error> {
        match self.allowed.as_ref().is_none_or(|allowed| allowed.contains(&id)) {
            true => Ok(()),
            false => Err(Error::Forbidden(format!("blueprint {id} is not in this node's `allowed_blueprints`"))),
        }
    }

    pub fn holds(&self, id: BlueprintId) -> bool {
        standard_by_id(id).is_some() || self.sizes.read().contains_key(&id)
    }

    pub fn stored(&self) -> Vec<BlueprintId> {
        self.sizes.read().keys().copied().collect()
    }

    pub fn describe(&self, blueprint: BlueprintId) -> Option<BlueprintSummary> {
        let standard = standard_by_id(blueprint);
        let size = standard.map(|(_, bytes)| bytes.len() as u64).or_else(|| self.sizes.read().get(&blueprint).copied());
        let local_names =
            self.names.read().iter().filter(|(_, id)| **id == blueprint).map(|(name, _)| name.clone()).collect();
        Some(BlueprintSummary { blueprint, local_names, name: standard.map(|(name, _)| name), size: size? })
    }

    /// The standard blueprints by name, then the others.
    pub fn all(&self) -> Vec<BlueprintId> {
        let others = self.stored().into_iter().filter(|id| standard_by_id(*id).is_none());
        STANDARD.values().map(|(id, _)| *id).chain(others).collect()
    }

    /// Finds a blueprint by name, hash or unique prefix.
    pub fn resolve(&self, name: &str) -> Result<BlueprintId, Error> {
        // A local name comes first, so that a standard blueprint of a later release cannot take it over.
        if let Some(id) = self.names.read().get(name.trim()).or(STANDARD.get(name.trim()).map(|(id, _)| id)) {
            return Ok(*id);
        }
        by_prefix(name, self.all().into_iter().map(|id| id.0))?.map(BlueprintId).ok_or_else(|| {
            let standard = standard_names().collect::<Vec<_>>().join(", ");
            Error::NotFound(format!("this node has no blueprint {}; deploy it, or use one of {standard}", quoted(name)))
        })
    }
}

/// These read the disk or compile, so they run on the pool.
impl Shared {
    pub fn component(&self, id: BlueprintId) -> Result<Bytes, Error> {
        let bytes = match standard_by_id(id) {
            Some((_, component)) => Some(component.into()),
            None => self.disk.component(id)?.map(Bytes::from),
        };
        let bytes = bytes.ok_or_else(|| Error::NotFound(format!("this node has no blueprint {id}; deploy it")))?;
        match BlueprintId::of(&bytes) == id {
            true => Ok(bytes),
            false => Err(Error::Internal(format!("the stored blueprint {id} is corrupt; restore it from a backup"))),
        }
    }

    /// Compiles the component with this hash, unless it is in memory.
    pub fn compile(
        &self,
        id: BlueprintId,
        component: impl FnOnce() -> Result<Bytes, Error>,
    ) -> Result<Arc<Blueprint>, Error> {
        self.library.allow(id)?;
        let entry = self.library.compiled.lock().entry(id).or_default().clone();
        let mut entry = entry.lock();
        if let Some(blueprint) = entry.upgrade() {
            return Ok(blueprint);
        }
        // An entry that someone else refers to may be in the middle of a compile.
        self.library.compiled.lock().retain(|_, it| Arc::strong_count(it) > 1 || it.lock().strong_count() > 0);
        let _task = self.progress.begin(TaskKind::Compile, id, None);
        let blueprint = self.library.runtime.load(&component()?)?;
        *entry = Arc::downgrade(&blueprint);
        let mut recent = self.library.recent.lock();
        recent.truncate(RECENT - 1);
        recent.push_front(blueprint.clone());
        Ok(blueprint)
    }

    pub fn blueprint(&self, id: BlueprintId) -> Result<Arc<Blueprint>, Error> {
        self.compile(id, || self.component(id))
    }

    /// A blueprint for an object to keep using. A standard one is stored too, as a later release may ship another.
    pub fn adopt(&self, id: BlueprintId) -> Result<Arc<Blueprint>, Error> {
        let blueprint = self.blueprint(id)?;
        standard_by_id(id).map_or(Ok(id), |(_, component)| self.keep(component))?;
        Ok(blueprint)
    }

    pub fn name_blueprint(&self, id: BlueprintId, name: String) -> Result<(), Error> {
        check_name(&name)?;
        self.adopt(id)?;
        let (_naming, mut names) = (self.library.naming.lock(), self.library.names.read().clone());
        if STANDARD.contains_key(name.as_str()) && !names.contains_key(&name) {
            return Err(Error::Conflict(format!("{name:?} is the name of a standard blueprint; choose another")));
        }
        names.insert(name, id);
        drp_core::codec::at_most(names.len(), MAX_NAMES, "the number of blueprints' names")?;
        self.disk.commit(vec![Table::Node.put("blueprints", &names)], true)?;
        *self.library.names.write() = names;
        Ok(())
    }

    /// Stores a component, valid or not: an invalid one is what proves that an upgrade to it failed.
    pub fn keep(&self, component: &[u8]) -> Result<BlueprintId, Error> {
        let (id, size) = (BlueprintId::of(component), component.len() as u64);
        if !self.library.sizes.read().contains_key(&id) {
            let put = Op::Put(Table::Component.key(id.0), component.into());
            self.disk.commit(vec![put, Table::ComponentSize.put(id.0, &size)], true)?;
            self.library.sizes.write().insert(id, size);
            self.net.provide(id.0);
        }
        Ok(id)
    }
}

/// What the protocol needs to know of an attempt to load a blueprint.
pub fn lookup(loaded: Result<Arc<Blueprint>, Error>) -> Lookup {
    match loaded {
        Ok(blueprint) => Lookup::Ready(blueprint),
        Err(Error::Malformed(_)) => Lookup::Invalid,
        Err(_) => Lookup::Missing,
    }
}
