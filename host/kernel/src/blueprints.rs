//! The blueprints that a node holds: standard and stored components, and their compiled code.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Weak};

use drp_core::codec::Bytes;
use drp_core::program::Program;
use drp_core::{BlueprintId, Lookup};
use parking_lot::{Mutex, RwLock};

use crate::Error;
use crate::disk::{Disk, Table};
use crate::error::quoted;
use crate::names::{by_prefix, check_name};
use crate::platform::{Engine, Network, Op, Platform};
use crate::progress::Progress;
use crate::view::{BlueprintSummary, TaskKind};

/// The blueprints that stay compiled in memory when no loaded object uses them.
const RECENT: usize = 8;
const MAX_NAMES: usize = 10_000;

/// The components that come with a node, by name.
pub type Standard = BTreeMap<&'static str, Shipped>;

/// A component that comes with a node.
#[derive(Clone)]
pub struct Shipped {
    pub id: BlueprintId,
    pub size: u64,
    /// It may block. A tab downloads the component here.
    pub read: Arc<dyn Fn() -> Result<Bytes, Error> + Send + Sync>,
}

/// Empty until a compile has succeeded.
type Compiled = Mutex<Option<Weak<dyn Program>>>;

/// The methods that return a program or bytes read the disk or compile, so they may block.
pub struct Blueprints {
    engine: Arc<dyn Engine>,
    network: Arc<dyn Network>,
    disk: Disk,
    progress: Progress,
    standard: Standard,
    allowed: Option<BTreeSet<BlueprintId>>,
    sizes: RwLock<BTreeMap<BlueprintId, u64>>,
    names: RwLock<BTreeMap<String, BlueprintId>>,
    /// Held from reading the names until their change is stored.
    naming: Mutex<()>,
    /// Held while a component is stored, since many objects may have waited for the same one.
    keeping: Mutex<()>,
    /// Each has its own lock, so that a long compile holds up only those who need its result.
    compiled: Mutex<BTreeMap<BlueprintId, Arc<Compiled>>>,
    recent: Mutex<VecDeque<Arc<dyn Program>>>,
}

impl Blueprints {
    pub fn open(
        platform: &Platform,
        progress: Progress,
        standard: Standard,
        allowed: Option<&[String]>,
    ) -> Result<Self, Error> {
        let id = |name: &String| {
            standard.get(name.trim()).map(|it| it.id).or_else(|| name.parse().ok()).ok_or_else(|| {
                Error::Malformed(format!("the allowed blueprint {name:?} is neither a standard name nor a full hash"))
            })
        };
        let disk = platform.disk.clone();
        let sizes = disk.all(Table::ComponentSize)?.into_iter().map(|(id, size)| (BlueprintId(id), size));
        Ok(Self {
            engine: platform.engine.clone(),
            network: platform.network.clone(),
            progress,
            allowed: allowed.map(|names| names.iter().map(id).collect()).transpose()?,
            standard,
            sizes: RwLock::new(sizes.collect()),
            names: RwLock::new(disk.get(Table::Node, "blueprints")?.unwrap_or_default()),
            disk,
            naming: Mutex::default(),
            keeping: Mutex::default(),
            compiled: Mutex::default(),
            recent: Mutex::default(),
        })
    }

    fn standard(&self, id: BlueprintId) -> Option<(&'static str, &Shipped)> {
        self.standard.iter().find(|(_, shipped)| shipped.id == id).map(|(name, shipped)| (*name, shipped))
    }

    /// Offers the stored components to peers.
    pub fn provide(&self) {
        self.stored().into_iter().for_each(|id| self.network.set_provided(id.0, true));
    }

    pub fn allow(&self, id: BlueprintId) -> Result<(), Error> {
        match self.allowed.as_ref().is_none_or(|allowed| allowed.contains(&id)) {
            true => Ok(()),
            false => Err(Error::Forbidden(format!("blueprint {id} is not in this node's `allowed_blueprints`"))),
        }
    }

    pub fn holds(&self, id: BlueprintId) -> bool {
        self.standard(id).is_some() || self.sizes.read().contains_key(&id)
    }

    fn stored(&self) -> Vec<BlueprintId> {
        self.sizes.read().keys().copied().collect()
    }

    pub fn describe(&self, blueprint: BlueprintId) -> Option<BlueprintSummary> {
        let standard = self.standard(blueprint);
        let size = standard.map(|(_, shipped)| shipped.size).or_else(|| self.sizes.read().get(&blueprint).copied());
        let local_names =
            self.names.read().iter().filter(|(_, id)| **id == blueprint).map(|(name, _)| name.clone()).collect();
        Some(BlueprintSummary { blueprint, local_names, name: standard.map(|(name, _)| name), size: size? })
    }

    /// The standard blueprints by name, then the others.
    pub fn all(&self) -> Vec<BlueprintId> {
        let others = self.stored().into_iter().filter(|id| self.standard(*id).is_none());
        self.standard.values().map(|it| it.id).chain(others).collect()
    }

    /// Finds a blueprint by name, hash or unique prefix.
    pub fn resolve(&self, name: &str) -> Result<BlueprintId, Error> {
        // A local name comes first, so that a standard blueprint of a later release cannot take it over.
        if let Some(id) = self.names.read().get(name.trim()).or(self.standard.get(name.trim()).map(|it| &it.id)) {
            return Ok(*id);
        }
        by_prefix(name, self.all().into_iter().map(|id| id.0))?.map(BlueprintId).ok_or_else(|| {
            let standard = self.standard.keys().copied().collect::<Vec<_>>().join(", ");
            Error::NotFound(format!("this node has no blueprint {}; deploy it, or use one of {standard}", quoted(name)))
        })
    }

    /// The same for an object in this format. A standard blueprint that needs format 2 has a stand-in for format 1.
    pub fn resolve_in(&self, name: &str, format: drp_core::Format) -> Result<BlueprintId, Error> {
        let (id, stand_in) = (self.resolve(name)?, format!("{}-format{}", name.trim(), format.number()));
        Ok(self.standard.get(&*stand_in).filter(|_| self.standard(id).is_some()).map_or(id, |shipped| shipped.id))
    }

    pub fn component(&self, id: BlueprintId) -> Result<Bytes, Error> {
        let bytes = match (self.disk.component(id)?, self.standard(id)) {
            (Some(stored), Some(_)) if BlueprintId::of(&stored) == id => return Ok(stored.into()),
            (_, Some((_, shipped))) => Some((shipped.read)()?),
            (stored, None) => stored.map(Bytes::from),
        };
        let bytes = bytes.ok_or_else(|| Error::NotFound(format!("this node has no blueprint {id}; deploy it")))?;
        match BlueprintId::of(&bytes) == id {
            true => Ok(bytes),
            false => Err(Error::Internal(format!("the stored blueprint {id} is corrupt; restore it from a backup"))),
        }
    }

    pub fn assemble(&self, component: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.engine.assemble(component)
    }

    /// Compiles the component with this hash, unless it is in memory.
    pub fn compile(
        &self,
        id: BlueprintId,
        component: impl FnOnce() -> Result<Bytes, Error>,
    ) -> Result<Arc<dyn Program>, Error> {
        self.allow(id)?;
        let entry = self.compiled.lock().entry(id).or_default().clone();
        let mut entry = entry.lock();
        if let Some(blueprint) = entry.as_ref().and_then(Weak::upgrade) {
            return Ok(blueprint);
        }
        // An entry that someone else refers to may be in the middle of a compile.
        self.compiled
            .lock()
            .retain(|_, it| Arc::strong_count(it) > 1 || it.lock().as_ref().is_some_and(|it| it.strong_count() > 0));
        let task = self.progress.begin(TaskKind::Compile, id, None);
        let blueprint = self.engine.load(&component()?, &|done, total| task.set(done, Some(total)))?;
        *entry = Some(Arc::downgrade(&blueprint));
        let mut recent = self.recent.lock();
        recent.truncate(RECENT - 1);
        recent.push_front(blueprint.clone());
        Ok(blueprint)
    }

    pub fn load(&self, id: BlueprintId) -> Result<Arc<dyn Program>, Error> {
        self.compile(id, || self.component(id))
    }

    /// A blueprint for an object to keep using. A standard one is stored too, as a later release may ship another.
    pub fn adopt(&self, id: BlueprintId) -> Result<Arc<dyn Program>, Error> {
        let blueprint = self.load(id)?;
        if !self.sizes.read().contains_key(&id) && self.standard(id).is_some() {
            self.keep(&self.component(id)?)?;
        }
        Ok(blueprint)
    }

    pub fn name(&self, id: BlueprintId, name: String) -> Result<(), Error> {
        check_name(&name)?;
        self.adopt(id)?;
        let (_naming, mut names) = (self.naming.lock(), self.names.read().clone());
        if self.standard.contains_key(name.as_str()) && !names.contains_key(&name) {
            return Err(Error::Conflict(format!("{name:?} is the name of a standard blueprint; choose another")));
        }
        names.insert(name, id);
        drp_core::codec::at_most(names.len(), MAX_NAMES, "the number of blueprints' names")?;
        self.disk.commit(vec![Table::Node.put("blueprints", &names)], true)?;
        *self.names.write() = names;
        Ok(())
    }

    /// Stores a component, valid or not: an invalid one is what proves that an upgrade to it failed.
    pub fn keep(&self, component: &[u8]) -> Result<BlueprintId, Error> {
        let (id, size) = (BlueprintId::of(component), component.len() as u64);
        let is_new = || !self.sizes.read().contains_key(&id);
        if let Some(_keeping) = is_new().then(|| self.keeping.lock()).filter(|_| is_new()) {
            let put = Op::Put(Table::Component.key(id.0), component.into());
            self.disk.commit(vec![put, Table::ComponentSize.put(id.0, &size)], true)?;
            self.sizes.write().insert(id, size);
            self.network.set_provided(id.0, true);
        }
        Ok(id)
    }
}

/// What the protocol needs to know of an attempt to load a blueprint.
pub fn lookup(loaded: Result<Arc<dyn Program>, Error>) -> Lookup {
    match loaded {
        Ok(blueprint) => Lookup::Ready(blueprint),
        Err(Error::Malformed(_)) => Lookup::Invalid,
        Err(_) => Lookup::Missing,
    }
}
