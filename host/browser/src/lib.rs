//! A drp node for a browser's worker, or for one of Node's. `host/web/src/peer` is its other half.
//!
//! It has one thread. The script gives it a file and two WebAssembly engines, and passes it the pages' requests.
#![cfg(target_family = "wasm")]

mod api;
pub mod engine;
mod log;
mod standard;
mod storage;
mod work;

use std::sync::Arc;

use drp_core::Identity;
use drp_core::limits::Limits;
use drp_kernel::disk::{Disk, Table};
use drp_kernel::platform::System;
use drp_kernel::{Error, Settings, Ticket};
use drp_net::{Net, NetConfig};
use drp_peer::{Hubs, LocalPeer, Parts, RealTime};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{future_to_promise, spawn_local};

use self::engine::{Browser, Engines};
use self::standard::Library;
use self::storage::{File, Store};

/// Quicker than the standard one.
#[global_allocator]
static ALLOCATOR: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();

const CACHE_BYTES: usize = 64 << 20;

/// What a page has asked of the network.
#[derive(serde::Deserialize)]
struct Wishes {
    peers: Vec<String>,
    relays: Vec<String>,
    hold: bool,
    token: String,
}

#[wasm_bindgen]
pub struct Node {
    peer: LocalPeer,
    hubs: Arc<Hubs>,
    store: Arc<Store>,
    router: axum::Router,
}

/// Throws the error as the API words it, in JSON.
fn thrown(error: Error) -> JsValue {
    serde_json::json!(drp_api::Problem::from(error)).to_string().into()
}

#[wasm_bindgen]
impl Node {
    /// With no file, all is kept in memory. `report` gets the warnings.
    pub async fn start(
        engines: Engines,
        library: Library,
        file: Option<File>,
        report: log::Report,
    ) -> Result<Node, JsValue> {
        log::send_to(report);
        Self::open(engines, library, file).await.map_err(thrown)
    }

    /// Takes up replicating. Until then it talks to nobody, and runs only what it is asked to.
    pub fn resume(&self) {
        self.peer.kernel.resume();
        let peer = self.peer.clone();
        spawn_local(async move { peer.set_online(true).await });
    }

    pub fn author(&self) -> String {
        self.peer.kernel.author().to_string()
    }

    /// Adds a page's peers and relays, given in JSON, to those of other pages.
    pub fn join(&self, wishes: &str) -> Result<(), JsValue> {
        let wishes = serde_json::from_str(wishes).map_err(|error| Error::Malformed(format!("bad options: {error}")));
        let Wishes { peers, relays, hold, token } = wishes.map_err(thrown)?;
        let read = |addresses: Vec<String>| addresses.iter().map(|it| address(it)).collect::<Result<Vec<_>, _>>();
        let (peers, relays) = (read(peers).map_err(thrown)?, read(relays).map_err(thrown)?);
        for address in peers {
            self.peer.stay_with(address.clone());
            if hold {
                self.hubs.add(address, token.clone());
            }
        }
        relays.into_iter().for_each(|address| self.peer.net.listen_through(address));
        Ok(())
    }

    /// Does the store's upkeep, and throws once it can store nothing more. It is due every second.
    pub fn save(&self) -> Result<(), JsValue> {
        self.store.checkpoint().map_err(thrown)
    }

    /// Finishes the work under way, saves it and hangs up.
    #[wasm_bindgen(unchecked_return_type = "Promise<void>")]
    pub fn stop(&self) -> js_sys::Promise {
        let (peer, store) = (self.peer.clone(), self.store.clone());
        future_to_promise(async move {
            let saved = peer.kernel.stop().await.and_then(|()| store.checkpoint());
            peer.net.shutdown().await;
            saved.map(|()| JsValue::UNDEFINED).map_err(thrown)
        })
    }
}

impl Node {
    async fn open(engines: Engines, library: Library, file: Option<File>) -> Result<Self, Error> {
        let system = Arc::new(RealTime::new(work::spawn));
        let store = Arc::new(Store::open(file)?);
        let disk = Disk::open(store.clone())?;
        let (author, network) = keys(&disk, &*system)?;
        let settings = Settings {
            identity: Identity::from_secret(author),
            config: Default::default(),
            idle_ms: 60_000,
            cache_bytes: CACHE_BYTES,
            query_fuel: Limits::MAX.fuel,
            blob_quota: 16 << 30,
            blob_grace_ms: 86_400_000,
            allowance: Default::default(),
            hub: None,
            standard: standard::from(&library),
            allowed: None,
        };
        let (remembered, named) = (disk.addresses("peers")?, disk.addresses("named")?);
        let config = NetConfig { listen: Vec::new(), ..NetConfig::default() };
        let network = Net::start(network, config, remembered.clone()).await;
        let network = network.map_err(|error| Error::Internal(error.to_string()))?;
        let engine = Arc::new(Browser::new(engines));
        let peer = LocalPeer::start(Parts { system, disk, engine, settings, network, remembered }).await?;
        peer.set_online(false).await;
        named.into_iter().for_each(|address| peer.net.dial(address));
        Ok(Self { hubs: Hubs::new(peer.clone()).into(), router: api::router(&peer), peer, store })
    }
}

/// The author's and the network's secrets. They are in the store, so a browser that evicts it leaves no key behind to
/// fork its chains.
fn keys(disk: &Disk, system: &dyn System) -> Result<([u8; 32], [u8; 32]), Error> {
    if let Some(keys) = disk.get(Table::Node, "keys")? {
        return Ok(keys);
    }
    let mut keys = ([0; 32], [0; 32]);
    system.random(&mut keys.0).and_then(|()| system.random(&mut keys.1))?;
    disk.commit(vec![Table::Node.put("keys", &keys)], true).map(|()| keys)
}

fn address(text: &str) -> Result<drp_net::Multiaddr, Error> {
    Ticket::address(text).ok().filter(drp_net::is_websocket).ok_or_else(|| {
        let text: String = text.chars().take(200).collect();
        Error::Malformed(format!(
            "{text:?} is not a WebSocket address, such as /dns/hub.example/tcp/443/tls/ws; a tab can dial no other kind"
        ))
    })
}
