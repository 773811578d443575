//! A kernel on libp2p and in real time. A server and a browser tab each add storage, an engine and workers.

mod clock;
mod hubs;
mod network;
pub mod view;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use drp_core::{Author, ObjectId};
use drp_kernel::disk::{self, Disk};
use drp_kernel::platform::{Engine, Platform, System};
use drp_kernel::{Error, Handle, Kernel, MAX_ADDRESSES, Settings, Ticket};
use drp_net::{Events, Multiaddr, Net, PeerId, PeerInfo, is_loopback};
use drp_protocol::Peer;
use multiaddr::Protocol;
use n0_future::task::spawn;
use n0_future::time::{sleep, timeout};

pub use self::clock::{RealTime, wall};
pub use self::hubs::Hubs;
use self::network::{Libp2p, carry_events};
use self::view::{NodeInfo, PeerSummary};

/// How long [`LocalPeer::connect`] waits, and how often it looks.
const CONNECT: (Duration, Duration) = (Duration::from_secs(10), Duration::from_millis(10));

/// What a peer starts from.
pub struct Parts {
    pub system: Arc<RealTime>,
    pub disk: Disk,
    pub engine: Arc<dyn Engine>,
    pub settings: Settings,
    pub network: (Net, Events),
    /// The addresses from the last run that the network was started with.
    pub remembered: Vec<Multiaddr>,
}

/// This node among its peers. It is cheap to clone. `drp_node::Node` documents the methods that it passes on.
#[derive(Clone)]
pub struct LocalPeer {
    pub kernel: Kernel,
    pub net: Net,
    network: Arc<Libp2p>,
    online: Arc<AtomicBool>,
}

impl LocalPeer {
    /// It replicates nothing until the kernel is resumed.
    pub async fn start(parts: Parts) -> Result<Self, Error> {
        let Parts { system: time, disk, engine, settings, network: (net, events), remembered } = parts;
        let (system, network): (Arc<dyn System>, _) = (time.clone(), Arc::new(Libp2p(net.clone(), Default::default())));
        let platform = Platform { system: system.clone(), disk, network: network.clone(), engine };
        let kernel = system.run(move || Kernel::open(platform, &settings)).await?;
        spawn(time.keep_time(kernel.downgrade()));
        spawn(carry_events(kernel.downgrade(), Arc::downgrade(&network), events, remembered));
        Ok(Self { kernel, net, network, online: Arc::new(true.into()) })
    }

    /// Stays connected to a peer, and names it in tickets, as a node must that cannot be dialled itself.
    pub fn stay_with(&self, address: Multiaddr) {
        let mut named = self.network.1.write();
        if !named.contains(&address) {
            named.push(address.clone());
            self.net.stay_with(address);
        }
    }

    pub fn info(&self) -> NodeInfo {
        NodeInfo {
            id: self.kernel.author(),
            addresses: self.net.addresses(),
            peer: self.net.id().to_string(),
            version: env!("CARGO_PKG_VERSION"),
            archive: self.kernel.config().archive,
            online: self.online.load(Relaxed),
        }
    }

    pub async fn subscribe(&self, ticket: &Ticket, name: Option<String>) -> Result<Handle, Error> {
        drp_core::codec::at_most(ticket.addresses.len(), MAX_ADDRESSES, "the number of addresses in a ticket")?;
        ticket.addresses.iter().for_each(|address| self.net.dial(address.clone()));
        let handle = self.kernel.subscribe(ticket.object, name).await?;
        self.remember(&ticket.addresses).await?;
        self.kernel.catch_up(&handle, !ticket.addresses.is_empty()).await.map(|()| handle)
    }

    pub fn peers(&self) -> Vec<PeerSummary> {
        let summary = |info: PeerInfo| PeerSummary { peer: info.id.to_string(), addresses: vec![info.address] };
        self.net.peers().into_iter().map(summary).collect()
    }

    /// Keeps the addresses beyond loopback that the user named, since only such an address lets a node with the default
    /// settings look beyond it again after a restart.
    async fn remember(&self, addresses: &[Multiaddr]) -> Result<(), Error> {
        let mut named: Vec<_> = addresses.iter().filter(|address| !is_loopback(address)).cloned().collect();
        if named.is_empty() {
            return Ok(());
        }
        let keep = move |disk: &disk::Disk| {
            let mut earlier = disk.addresses("named")?;
            earlier.retain(|address| !named.contains(address));
            named.extend(earlier);
            named.truncate(MAX_ADDRESSES);
            disk.commit(vec![disk::addresses("named", &named)], false)
        };
        self.kernel.with_disk(keep).await
    }

    pub async fn connect(&self, address: Multiaddr) -> Result<PeerId, Error> {
        let known: Vec<_> = self.net.peers().into_iter().map(|info| info.id).collect();
        self.net.dial(address.clone());
        let is_it = |info: &PeerInfo| match (address.iter().last(), address.iter().next()) {
            (Some(Protocol::P2p(id)), _) => info.id == id,
            (_, Some(Protocol::Ip4(_) | Protocol::Ip6(_))) => address.iter().zip(&info.address).all(|(a, b)| a == b),
            _ => address.iter().zip(&info.address).all(|(a, b)| a == b) || !known.contains(&info.id),
        };
        let connected = async {
            loop {
                match self.net.peers().into_iter().find(is_it) {
                    Some(info) => return info.id,
                    None => sleep(CONNECT.1).await,
                }
            }
        };
        let late = |_| Error::Unavailable(format!("{address} has not answered; the node keeps dialling it"));
        let peer = timeout(CONNECT.0, connected).await.map_err(late)?;
        self.remember(&[address]).await.map(|()| peer)
    }

    pub async fn hold_at(&self, address: Multiaddr, object: &Handle, token: &str) -> Result<Author, Error> {
        self.kernel.hold_at(self.connect_hub(address).await?, object, token).await
    }

    pub async fn release_from(&self, address: Multiaddr, object: ObjectId) -> Result<(), Error> {
        self.kernel.release_from(self.connect_hub(address).await?, object).await
    }

    /// A token must reach no other peer, such as one that happened to connect meanwhile.
    async fn connect_hub(&self, address: Multiaddr) -> Result<Peer, Error> {
        self.connect(address.clone()).await?;
        let unsure =
            || Error::Unavailable(format!("cannot tell which peer is at {address}; end it in the hub's /p2p/ID"));
        self.peer_at(&address).ok_or_else(unsure)
    }

    /// The connected peer that is known to be at an address.
    fn peer_at(&self, address: &Multiaddr) -> Option<Peer> {
        let is_it = |info: &PeerInfo| match address.iter().last() {
            Some(Protocol::P2p(id)) => info.id == id,
            _ => info.address == *address || info.address == address.clone().with(Protocol::P2p(info.id)),
        };
        self.net.peers().into_iter().find(is_it).map(|info| info.peer)
    }

    pub async fn set_online(&self, online: bool) {
        self.online.store(online, Relaxed);
        self.net.set_online(online);
        while !self.online.load(Relaxed) && !self.net.peers().is_empty() && !self.kernel.is_stopping() {
            sleep(CONNECT.1).await;
        }
    }
}
