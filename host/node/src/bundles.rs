//! Objects as files. A bundle is checked whole, apart from the node, before anything is kept.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::{BlueprintId, Identity, Lookup, Replica};
use drp_protocol::{Blob, Bundle, Config, Imported, Object, Peer, Record, ShelfError, Surroundings};
use drp_wasm::{Blueprint, Runtime};

use crate::clock::wall;
use crate::library::lookup;
use crate::shared::{Shared, random, seed};
use crate::view::{Merged, Skipped, TaskKind, Verified};
use crate::{Error, Handle, Node};

/// The bytes of all the components in a bundle, unpacked.
const MAX_COMPONENT_BYTES: usize = 1 << 30;

type Compile<'a> = &'a dyn Fn(BlueprintId, Bytes) -> Result<Arc<Blueprint>, Error>;

/// Surroundings with no records and no peers, and only the bundle's blueprints.
struct Apart<'a> {
    now: u64,
    components: BTreeMap<BlueprintId, Bytes>,
    compile: Compile<'a>,
    /// The components that the object turned out to need.
    used: RefCell<BTreeMap<BlueprintId, Bytes>>,
}

impl Apart<'_> {
    fn load(&self, id: BlueprintId) -> Option<Result<Arc<Blueprint>, Error>> {
        let component = self.components.get(&id)?;
        self.used.borrow_mut().insert(id, component.clone());
        Some((self.compile)(id, component.clone()))
    }
}

impl Surroundings for Apart<'_> {
    fn now(&self) -> u64 {
        self.now
    }

    fn read(&self, _: Record) -> Result<Option<Bytes>, ShelfError> {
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
    (identity, config, now): (Identity, Config, u64),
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
    let mut object = Object::create(Replica::new(bundle.genesis.clone(), identity, program?)?, config, seed()?, now);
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
pub fn verify(bundle: &[u8], progress: &mut dyn FnMut(usize, usize)) -> Result<Verified, Error> {
    let (bundle, runtime) = (Bundle::decode(bundle)?, Runtime::new(drp_wasm::Options::default())?);
    let nobody = (Identity::from_secret(random()?), Config::default(), wall());
    let compile = |_, component: Bytes| Ok(runtime.load(&component)?);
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

impl Shared {
    async fn rebuild(self: &Arc<Self>, bytes: Vec<u8>) -> Result<(Bundle, Rebuilt), Error> {
        self.blocking(move |shared| {
            let bundle = Bundle::decode(&{ bytes })?;
            let total = Some(bundle.sections.len() as u64);
            let task = shared.progress.begin(TaskKind::Import, bundle.genesis.id(), total);
            let node = (shared.identity.clone(), shared.config, shared.clock.now());
            let compile = |id, component| shared.compile(id, || Ok(component));
            let rebuilt = rebuild(&bundle, node, &compile, &mut |done| task.set(done as u64, total))?;
            Ok((bundle, rebuilt))
        })
        .await
    }
}

impl Node {
    /// Takes in a bundle, through the same checks as anything from a peer, and subscribes to its object.
    pub async fn import(&self, bundle: Vec<u8>) -> Result<Handle, Error> {
        let shared = &self.0;
        let (bundle, Rebuilt { object, components, .. }) = shared.rebuild(bundle).await?;
        shared.blocking(move |shared| components.iter().try_for_each(|it| shared.keep(it).map(drop))).await?;
        let id = object.replica().id();
        let adding = shared.fetches.turn(Blob::Genesis(id)).await;
        let Some(slot) = shared.objects.get(id) else { return Ok(self.handle(shared.add(object, true, None).await?)) };
        drop((adding, object));
        let handle = self.handle(slot);
        let import = handle.run(move |turn| {
            let total = Some(bundle.sections.len() as u64);
            let task = turn.shared.progress.begin(TaskKind::Import, id, total);
            let (object, around) = turn.object()?;
            Ok(object.import(&bundle, &around, &mut |done| task.set(done as u64, total))?)
        });
        import.await?;
        handle.slot.set_subscribed(shared, true, None).await.map(|()| handle)
    }
}

impl Handle {
    /// The object as one file, with its blueprints, and with its whole history where this node has that.
    pub async fn export(&self) -> Result<Vec<u8>, Error> {
        let export = self.run(|turn| {
            let (object, around) = turn.object()?;
            Ok(object.export(&around)?)
        });
        let (mut bundle, blueprints) = export.await?;
        self.shared
            .blocking(move |shared| {
                // An upgrade that is void, or not final yet, may name a blueprint that never came.
                for id in blueprints.into_iter().filter(|id| shared.library.holds(*id)) {
                    bundle.add_blueprint(&shared.component(id)?);
                }
                Ok(bundle.encode())
            })
            .await
    }

    /// Folds the state in a bundle of another object, of the same blueprint, into this one as signed writes.
    pub async fn merge(&self, bundle: Vec<u8>) -> Result<Merged, Error> {
        let (_, Rebuilt { mut object, .. }) = self.shared.rebuild(bundle).await?;
        let merged = self.run(move |turn| Ok(turn.writer()?.merge(object.replica_mut(), wall())?)).await?;
        Ok(Merged {
            vertices: merged.vertices.iter().map(|vertex| vertex.hash).collect(),
            joined: merged.joined,
            skipped: merged.skipped.into_iter().map(|(path, reason)| Skipped { path, reason }).collect(),
            is_final: false,
        })
    }
}
