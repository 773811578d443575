//! Getting a genesis or a blueprint from peers, and giving them.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::codec::{Bytes, Wire};
use drp_protocol::{Cost, Definition, Fetch, Object, Peer, Record, Step};
use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::blueprints::Blueprints;
use crate::disk::Disk;
use crate::peers::Peers;
use crate::platform::{Permit, Platform, System};
use crate::progress::{Progress, Running};
use crate::view::TaskKind;
use crate::{BlueprintId, Error, ObjectId};

/// A fetch fails when it has got no further for this long.
const PATIENCE_MS: u64 = 12_000;
const MAX_EXTENSIONS: usize = 8;
const POLL_MS: u64 = 250;
/// How often the providers are looked up again.
const SEARCH_MS: u64 = 3000;

/// Takes a fetch's result. It must not block.
pub type Done<T> = Box<dyn FnOnce(Result<T, Error>) + Send>;

/// The result that `start` hands to its argument.
pub async fn result_of<T: Send + 'static>(start: impl FnOnce(Done<T>)) -> Result<T, Error> {
    let (done, result) = oneshot::channel();
    start(Box::new(move |result| drop(done.send(result))));
    result.await.map_err(|_| Error::stopping())?
}

/// One definition on its way, for however many want it.
struct Download {
    fetch: Fetch,
    /// Whose peers to ask first.
    object: Option<ObjectId>,
    providers: Vec<Peer>,
    furthest: usize,
    give_up_at: u64,
    search_at: u64,
    task: Running,
    waiting: Vec<Done<Bytes>>,
}

pub struct Fetches {
    system: Arc<dyn System>,
    disk: Disk,
    peers: Arc<Peers>,
    blueprints: Arc<Blueprints>,
    progress: Progress,
    /// None once the node is stopping.
    downloads: Mutex<Option<BTreeMap<Definition, Download>>>,
    /// The blueprint last asked for, since its parts are asked for one after another.
    served: Mutex<Option<(BlueprintId, Bytes)>>,
}

impl Fetches {
    pub fn new(platform: &Platform, peers: Arc<Peers>, blueprints: Arc<Blueprints>, progress: Progress) -> Self {
        let (system, disk, downloads) =
            (platform.system.clone(), platform.disk.clone(), Mutex::new(Some(BTreeMap::new())));
        Self { system, disk, peers, blueprints, progress, downloads, served: Mutex::default() }
    }

    /// Fetches a definition, asking the peers of `object` first.
    pub fn fetch(&self, definition: Definition, object: Option<ObjectId>, done: Done<Bytes>) {
        let now = self.system.now();
        let begin = || Download {
            fetch: Fetch::new(definition),
            object,
            providers: Vec::new(),
            furthest: 0,
            give_up_at: now + PATIENCE_MS,
            search_at: now + POLL_MS,
            task: self.progress.begin(TaskKind::Sync, drp_core::hex(&definition.key()), None),
            waiting: Vec::new(),
        };
        if let Some(downloads) = &mut *self.downloads.lock() {
            let download = downloads.entry(definition).or_insert_with(begin);
            // A newcomer gets the full patience, but a stream of them cannot keep a hopeless download alive.
            if download.waiting.len() < MAX_EXTENSIONS {
                download.give_up_at = now + PATIENCE_MS;
            }
            download.object = object.or(download.object);
            download.waiting.push(done);
        }
        self.poll();
    }

    /// Makes sure that a component is stored. One that is `vouched` for by an object need not be a valid blueprint.
    pub fn fetch_blueprint(&self, id: BlueprintId, object: Option<ObjectId>, vouched: bool, done: Done<()>) {
        let allowed = self.blueprints.allow(id);
        if allowed.is_err() || self.blueprints.holds(id) {
            return done(allowed);
        }
        let (system, blueprints) = (self.system.clone(), self.blueprints.clone());
        let keep = move |component: Bytes| {
            if !vouched {
                blueprints.compile(id, || Ok(component.clone()))?;
            }
            blueprints.keep(&component).map(drop)
        };
        let fetched = move |fetched: Result<_, _>| system.spawn(Box::new(move || done(fetched.and_then(keep))));
        self.fetch(Definition::Blueprint(id), object, Box::new(fetched));
    }

    /// Asks whoever is due to be asked.
    pub fn poll(&self) {
        self.advance(|_, _| Vec::new());
    }

    pub fn on_provider(&self, key: [u8; 32], peer: Peer) {
        self.advance(|definition, download| {
            if definition.key() == key && !download.providers.contains(&peer) {
                download.providers.push(peer);
            }
            Vec::new()
        });
    }

    pub fn on_part(&self, peer: Peer, of: Definition, total: u64, offset: u64, data: &[u8]) {
        let now = self.system.now();
        self.advance(
            |definition, it| {
                if definition == of { it.fetch.receive(peer, total, offset, data, now) } else { Vec::new() }
            },
        );
    }

    /// Gives each download its `news`, and takes the steps that follow.
    fn advance(&self, mut news: impl FnMut(Definition, &mut Download) -> Vec<Step>) {
        let mut ended = Vec::new();
        self.downloads.lock().iter_mut().for_each(|downloads| {
            downloads.retain(|definition, download| {
                let steps = news(*definition, download);
                let result = self.step(*definition, download, steps);
                result.map(|result| ended.push((std::mem::take(&mut download.waiting), result))).is_none()
            });
        });
        for (waiting, result) in ended {
            waiting.into_iter().for_each(|done| done(result.clone()));
        }
    }

    /// The download's result, once it has one.
    fn step(
        &self,
        definition: Definition,
        download: &mut Download,
        mut steps: Vec<Step>,
    ) -> Option<Result<Bytes, Error>> {
        let (now, connected) = (self.system.now(), self.peers.network().connected());
        let mut peers = download.object.map(|object| self.peers.of(object)).unwrap_or_default();
        peers.extend(download.providers.iter().chain(&connected));
        steps.extend(download.fetch.poll(&peers, now));
        for step in steps {
            match step {
                Step::Send(peer, frame) => self.peers.send(peer, &frame),
                Step::Blame(peer) => self.peers.ban(peer, "it sent bytes that their hash does not name"),
                Step::Done(bytes) => return Some(Ok(bytes)),
            }
        }
        match download.fetch.progress() {
            Some((done, total)) if done > download.furthest => {
                download.task.set(done as u64, Some(total as u64));
                (download.furthest, download.give_up_at) = (done, now + PATIENCE_MS);
            }
            None if now >= download.search_at => {
                self.peers.network().find_providers(definition.key());
                download.search_at = now + SEARCH_MS;
            }
            _ => {}
        }
        self.system.wake_at(now + POLL_MS);
        (now >= download.give_up_at).then(|| Err(unavailable(definition, connected.is_empty())))
    }

    /// Fails all that are under way, and all later ones.
    pub fn stop(&self) {
        let downloads = self.downloads.lock().take();
        drop(downloads);
    }

    /// Answers a peer's `Get` for a definition that this node offers.
    pub fn serve(self: &Arc<Self>, peer: Peer, definition: Definition, offset: u64, permit: Permit) {
        let this = self.clone();
        self.system.spawn(Box::new(move || {
            let _permit = permit;
            if this.peers.allows(peer)
                && let Ok(bytes) = this.read(definition, peer)
                && let Some(part) = definition.part(&bytes, offset)
            {
                this.peers.charge(peer, Cost::bytes(bytes.len().min(1 << 20) as u64));
                this.peers.send(peer, &part);
            }
        }));
    }

    fn read(&self, definition: Definition, peer: Peer) -> Result<Bytes, Error> {
        let id = match definition {
            Definition::Genesis(id) => {
                return Ok(Object::genesis_in(self.disk.record(id, Record::Genesis)?)?.to_bytes().into());
            }
            Definition::Blueprint(id) => id,
        };
        let mut served = self.served.lock();
        if let Some((_, component)) = served.as_ref().filter(|(last, _)| *last == id) {
            return Ok(component.clone());
        }
        let component = self.blueprints.component(id)?;
        self.peers.charge(peer, Cost::bytes(component.len() as u64));
        *served = Some((id, component.clone()));
        Ok(component)
    }

    /// Lets go of the blueprint last served.
    pub fn tidy(&self) {
        self.served.try_lock().map(|mut served| served.take());
    }
}

fn unavailable(definition: Definition, alone: bool) -> Error {
    let what = match definition {
        Definition::Genesis(object) => format!("object {object}"),
        Definition::Blueprint(blueprint) => format!("blueprint {blueprint}"),
    };
    Error::Unavailable(match alone {
        true => format!("cannot fetch {what}: no peer is connected; give a ticket, or run the node with --peer"),
        false => format!("no peer has {what}; check the id, and that a node that holds it is reachable"),
    })
}
