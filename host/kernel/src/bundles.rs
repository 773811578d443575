//! Objects as files. A bundle is checked whole, apart from the node, before anything is kept.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::program::Program;
use drp_core::{BlueprintId, Identity, Lookup, Replica};
use drp_protocol::{Bundle, Config, Imported, NodeView, Object, Peer, Record, RecordError};

use crate::blueprints::lookup;
use crate::objects::Added;
use crate::platform::Engine;
use crate::view::{Merged, Skipped, TaskKind, Verified};
use crate::{Error, Handle, Kernel};

/// The bytes of all the components in a bundle, unpacked.
const MAX_COMPONENT_BYTES: usize = 1 << 30;

type Compile<'a> = &'a dyn Fn(BlueprintId, Bytes) -> Result<Arc<dyn Program>, Error>;

/// A node with no records and no peers, and only the bundle's blueprints.
struct Apart<'a> {
    now: u64,
    components: BTreeMap<BlueprintId, Bytes>,
    compile: Compile<'a>,
    /// The components that the object turned out to need.
    used: RefCell<BTreeMap<BlueprintId, Bytes>>,
}

impl Apart<'_> {
    fn load(&self, id: BlueprintId) -> Option<Result<Arc<dyn Program>, Error>> {
        let component = self.components.get(&id)?;
        self.used.borrow_mut().insert(id, component.clone());
        Some((self.compile)(id, component.clone()))
    }
}

impl NodeView for Apart<'_> {
    fn now(&self) -> u64 {
        self.now
    }

    fn read(&self, _: Record) -> Result<Option<Bytes>, RecordError> {
        Ok(None)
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

fn rebuild(
    bundle: &Bundle,
    (identity, config, seed, now): (Identity, Config, u64, u64),
    compile: Compile<'_>,
    progress: &mut dyn FnMut(usize),
) -> Result<Rebuilt, Error> {
    let (mut apart, mut size) = (Apart { now, components: BTreeMap::new(), compile, used: RefCell::default() }, 0);
    for component in bundle.blueprints() {
        let component = component?;
        size += component.len();
        drp_core::codec::at_most(size, MAX_COMPONENT_BYTES, "the size of a bundle's blueprints")?;
        apart.components.insert(BlueprintId::of(&component), component.into());
    }
    let first = bundle.genesis.blueprint;
    let program =
        apart.load(first).ok_or_else(|| Error::Malformed(format!("the bundle lacks its blueprint {first}")))?;
    let mut object = Object::create(Replica::new(bundle.genesis.clone(), identity, program?)?, config, seed, now);
    let imported = object.import(bundle, &apart, progress)?;
    let mut used = apart.used.take();
    for vertex in object.replica().vertices() {
        if let drp_core::Action::Upgrade(next) = &vertex.action {
            used.extend(apart.components.remove_entry(next));
        }
    }
    Ok(Rebuilt { object, imported, components: used.into_values().collect() })
}

/// Checks a bundle with no node: the certificates from the genesis on, and a replay of whatever history it holds.
///
/// It blocks, and calls `progress` with the sections done and their number.
pub fn verify(engine: &dyn Engine, bundle: &[u8], progress: &mut dyn FnMut(usize, usize)) -> Result<Verified, Error> {
    let bundle = Bundle::decode(bundle)?;
    // Nothing that it signs or says goes anywhere.
    let nobody = (Identity::from_secret([0; 32]), Config::default(), 0, 0);
    let compile = |_, component: Bytes| engine.load(&component, &|_, _| ());
    let Rebuilt { mut object, imported, .. } =
        rebuild(&bundle, nobody, &compile, &mut |done| progress(done, bundle.sections.len()))?;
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
    async fn rebuild(&self, bytes: Vec<u8>) -> Result<(Bundle, Rebuilt), Error> {
        self.blocking(move |parts| {
            let bundle = Bundle::decode(&{ bytes })?;
            let total = Some(bundle.sections.len() as u64);
            let task = parts.progress.begin(TaskKind::Import, bundle.genesis.id(), total);
            let node =
                (parts.objects.identity().clone(), parts.objects.config(), parts.system.seed()?, parts.system.now());
            let compile = |id, component| parts.blueprints.compile(id, || Ok(component));
            let rebuilt = rebuild(&bundle, node, &compile, &mut |done| task.set(done as u64, total))?;
            Ok((bundle, rebuilt))
        })
        .await
    }

    /// Takes in a bundle, through the same checks as anything from a peer, and subscribes to its object.
    pub async fn import(&self, bundle: Vec<u8>) -> Result<Handle, Error> {
        let (bundle, Rebuilt { object, components, .. }) = self.rebuild(bundle).await?;
        self.blocking(move |parts| components.iter().try_for_each(|it| parts.blueprints.keep(it).map(drop))).await?;
        let handle = match self.0.objects.add(object, true, None).await? {
            Added::New(slot) => return Ok(self.handle(slot)),
            Added::Held(slot) => self.handle(slot),
        };
        let total = Some(bundle.sections.len() as u64);
        let task = self.0.progress.begin(TaskKind::Import, handle.id(), total);
        let import = handle.run(move |turn| {
            let (object, node) = turn.object()?;
            object.import(&bundle, &node, &mut |done| task.set(done as u64, total))?;
            turn.set_subscribed(true, None)
        });
        import.await.map(|()| handle)
    }
}

impl Handle {
    /// The object as one file, with its blueprints, and with its whole history where this node has that.
    pub async fn export(&self) -> Result<Vec<u8>, Error> {
        let export = self.run(|turn| {
            let (object, node) = turn.object()?;
            Ok(object.export(&node)?)
        });
        let (mut bundle, blueprints) = export.await?;
        self.kernel
            .blocking(move |parts| {
                // An upgrade that is void, or not final yet, may name a blueprint that never came.
                for id in blueprints.into_iter().filter(|id| parts.blueprints.holds(*id)) {
                    bundle.add_blueprint(&parts.blueprints.component(id)?);
                }
                Ok(bundle.encode())
            })
            .await
    }

    /// Folds the state in a bundle of another object, of the same blueprint, into this one as signed writes.
    pub async fn merge(&self, bundle: Vec<u8>) -> Result<Merged, Error> {
        let (_, Rebuilt { mut object, .. }) = self.kernel.rebuild(bundle).await?;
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
