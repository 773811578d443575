//! Reading bundles. One is checked to its end, apart from the node's objects, before anything is kept.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Seek};
use std::sync::Arc;

use drp_core::codec::{Bytes, at_most, ensure};
use drp_core::pages::{PageCache, Pages};
use drp_core::program::Program;
use drp_core::{BlueprintId, Identity, Lookup, Replica};
use drp_protocol::{BundleReader, Config, ImportError, Imported, NodeView, Object, Peer, Record, RecordError, Section};

use crate::blueprints::lookup;
use crate::disk::Disk;
use crate::objects::{Added, Unstored};
use crate::platform::Engine;
use crate::view::{Merged, Skipped, TaskKind, Verified};
use crate::{Error, Handle, Kernel};

/// The components in a bundle, and their bytes when they are unpacked.
const MAX_COMPONENTS: (usize, usize) = (256, 1 << 30);
/// The cache of a check that has no node.
const CACHE_BYTES: usize = 64 << 20;

type Compile<'a> = &'a dyn Fn(BlueprintId, Bytes) -> Result<Arc<dyn Program>, Error>;
/// Takes how much of a bundle is done, and how much there is.
type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// A node with no records and no peers, and only the bundle's blueprints.
struct Apart<'a> {
    now: u64,
    pages: Pages,
    components: RefCell<BTreeMap<BlueprintId, Bytes>>,
    compile: Compile<'a>,
    /// The components that the object turned out to need.
    used: RefCell<BTreeSet<BlueprintId>>,
}

impl Apart<'_> {
    fn take_blueprint(&self, section: &Section) -> Result<(), ImportError> {
        let Some(component) = section.component()? else { return Ok(()) };
        let mut components = self.components.borrow_mut();
        let is_new = components.insert(BlueprintId::of(&component), component).is_none();
        ensure(is_new, "the bundle has a blueprint twice")?;
        at_most(components.len(), MAX_COMPONENTS.0, "the number of blueprints in a bundle")?;
        let size = components.values().map(|component| component.len()).sum();
        Ok(at_most(size, MAX_COMPONENTS.1, "the size of a bundle's blueprints")?)
    }

    fn load(&self, id: BlueprintId) -> Option<Result<Arc<dyn Program>, Error>> {
        let component = self.components.borrow().get(&id)?.clone();
        self.used.borrow_mut().insert(id);
        Some((self.compile)(id, component))
    }
}

impl NodeView for Apart<'_> {
    fn now(&self) -> u64 {
        self.now
    }

    fn read(&self, _: Record) -> Result<Option<Bytes>, RecordError> {
        Ok(None)
    }

    fn pages(&self) -> Pages {
        self.pages.clone()
    }

    fn blueprint(&self, id: BlueprintId) -> Lookup {
        self.load(id).map_or(Lookup::Missing, lookup)
    }

    fn peers(&self) -> Vec<Peer> {
        Vec::new()
    }

    fn may_hold(&self, _: Peer) -> bool {
        false
    }
}

/// A bundle's object, rebuilt and not yet stored.
struct Rebuilt {
    object: Object,
    imported: Imported,
    components: Vec<Bytes>,
}

fn sections<R: Read + Seek>(
    mut bundle: BundleReader<R>,
    progress: Progress<'_>,
) -> impl Iterator<Item = Result<Section, ImportError>> {
    std::iter::from_fn(move || {
        let (done, total) = bundle.progress();
        progress(done, total);
        bundle.next()
    })
}

fn rebuild(
    bundle: BundleReader<impl Read + Seek>,
    (identity, config, seed, now): (Identity, Config, u64, u64),
    (pages, compile): (Pages, Compile<'_>),
    progress: Progress<'_>,
) -> Result<Rebuilt, Error> {
    let apart = Apart { now, pages, components: RefCell::default(), compile, used: RefCell::default() };
    let (genesis, first) = (bundle.genesis.clone(), bundle.genesis.blueprint);
    let take =
        |section: Result<Section, _>| section.and_then(|section| apart.take_blueprint(&section).map(|()| section));
    let mut sections = sections(bundle, progress).map(take).peekable();
    while let Some(section) = sections.next_if(|section| matches!(section, Ok(Section::Blueprint(_)) | Err(_))) {
        section?;
    }
    let program =
        apart.load(first).ok_or_else(|| Error::Malformed(format!("the bundle lacks its blueprint {first}")))?;
    let replica = Replica::new(genesis, identity, program?)?.with_pages(apart.pages());
    let mut object = Object::create(replica, config, seed, now);
    let imported = object.import(sections, &apart)?;
    let mut used = apart.used.take();
    for vertex in object.replica().vertices() {
        if let drp_core::Action::Upgrade(next) = &vertex.action {
            used.insert(*next);
        }
    }
    let components = apart.components.take().into_iter().filter(|(id, _)| used.contains(id));
    Ok(Rebuilt { object, imported, components: components.map(|(_, component)| component).collect() })
}

/// Checks a bundle with no node: the certificates from the genesis on, and a replay of whatever history it holds.
///
/// It blocks, and unpacks the state's pages into `scratch`.
pub fn verify(
    engine: &dyn Engine,
    scratch: Disk,
    bundle: impl Read + Seek,
    progress: Progress<'_>,
) -> Result<Verified, Error> {
    // Nothing that it signs or says goes anywhere.
    let nobody = (Identity::from_secret([0; 32]), Config::default(), 0, 0);
    let compile = |_, component: Bytes| engine.load(&component, &|_, _| ());
    let pages = crate::pages::alone(scratch, Arc::new(PageCache::new(CACHE_BYTES)));
    let Rebuilt { mut object, imported, .. } =
        rebuild(BundleReader::open(bundle)?, nobody, (pages, &compile), progress)?;
    let replica = object.replica_mut();
    Ok(Verified {
        object: replica.id(),
        blueprint: replica.program().id(),
        state_hash: replica.state_hash()?,
        epoch: replica.trust().epoch,
        vertices: imported.vertices,
        replayed: imported.replayed,
        trusted: imported.trusted,
        evidence: replica.evidence().map(ToString::to_string).collect(),
    })
}

impl Kernel {
    /// Also returns the components that the object needs, and the source.
    async fn rebuild<R: Read + Seek + Send + 'static>(
        &self,
        mut source: R,
    ) -> Result<(Unstored, Vec<Bytes>, R), Error> {
        self.blocking(move |parts| {
            let (bundle, space) = (BundleReader::open(&mut source)?, parts.objects.spaces().fresh()?);
            let task = parts.progress.begin(TaskKind::Import, bundle.genesis.id(), Some(bundle.progress().1));
            let node =
                (parts.objects.identity().clone(), parts.objects.config(), parts.system.seed()?, parts.system.now());
            let compile = |id, component| parts.blueprints.compile(id, || Ok(component));
            let mut progress = |done, total| task.set(done, Some(total));
            let Rebuilt { object, components, .. } =
                rebuild(bundle, node, (space.pages.clone(), &compile), &mut progress)?;
            Ok((Unstored { object, space }, components, source))
        })
        .await
    }

    /// Takes in a bundle, through the same checks as anything from a peer, and subscribes to its object.
    pub async fn import(&self, source: impl Read + Seek + Send + 'static) -> Result<Handle, Error> {
        let (object, components, source) = self.rebuild(source).await?;
        self.blocking(move |parts| components.iter().try_for_each(|it| parts.blueprints.keep(it).map(drop))).await?;
        let handle = match self.0.objects.add(object, true, None).await? {
            Added::New(slot) => return self.claim(self.handle(slot)).await,
            Added::Held(slot) => self.handle(slot),
        };
        let bundle = self.blocking(|_| Ok(BundleReader::open(source)?)).await?;
        let task = self.0.progress.begin(TaskKind::Import, handle.id(), Some(bundle.progress().1));
        let import = handle.run(move |turn| {
            let (object, node) = turn.object()?;
            object.import(sections(bundle, &mut |done, total| task.set(done, Some(total))), &node)?;
            turn.set_subscribed(true, None)
        });
        import.await?;
        self.claim(handle).await
    }
}

impl Handle {
    /// Folds the state in a bundle of another object, of the same blueprint, into this one as signed writes.
    pub async fn merge(&self, bundle: Vec<u8>) -> Result<Merged, Error> {
        self.merge_from(std::io::Cursor::new(bundle)).await
    }

    /// The same, for a bundle in a file.
    pub async fn merge_from(&self, bundle: impl Read + Seek + Send + 'static) -> Result<Merged, Error> {
        let (Unstored { mut object, .. }, ..) = self.kernel.rebuild(bundle).await?;
        let now = self.kernel.0.system.wall();
        let merged = self.run(move |turn| Ok(turn.writer()?.merge(object.replica_mut(), now)?)).await?;
        Ok(Merged {
            vertices: merged.vertices.iter().map(|vertex| vertex.hash).collect(),
            joined: merged.joined,
            skipped: merged.skipped.into_iter().map(|(path, reason)| Skipped { path, reason }).collect(),
            is_final: false,
        })
    }
}
