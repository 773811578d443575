//! A link is all the connections to one peer, from `Connected` to `Disconnected`.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libp2p::core::ConnectedPoint;
use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId, identify, ping};
use n0_future::task::AbortHandle;
use tokio::sync::mpsc;
use web_time::Instant;

use crate::behaviour::KADEMLIA;
use crate::dialer::Reason;
use crate::driver::Driver;
use crate::frames::{self, End, Inbox, Queue};
use crate::gate::Opened;
use crate::topics::Interest;
use crate::{Event, Outbox, PeerInfo, address};

/// Up to this many links are kept even when they have no use.
const SPARE_LINKS: usize = 32;
/// How long a direct connection must have lasted before the relayed one beside it is closed.
const PROVEN: Duration = Duration::from_secs(5);

struct Connection {
    address: Multiaddr,
    dialled: bool,
    relayed: bool,
    since: Instant,
    tasks: Vec<AbortHandle>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.tasks.iter().for_each(AbortHandle::abort);
    }
}

pub(crate) struct Link {
    /// Random, and sent first on every connection. A peer that sees it change knows that this node has forgotten the
    /// old link, as after a crash, and starts afresh too. Otherwise gossipsub would never repeat its subscriptions.
    number: u64,
    since: Instant,
    connections: HashMap<ConnectionId, Connection>,
    pub inbox: Arc<Inbox>,
    queue: Queue,
    pub interest: Interest,
    /// Whether the peer uses this node as its relay.
    pub relay_client: bool,
    /// Where the peer can be dialled, the addresses that have worked first.
    addresses: Vec<Multiaddr>,
    identified: bool,
    remembered: HashSet<Multiaddr>,
}

impl Driver {
    pub fn connected(&mut self, id: PeerId, connection: ConnectionId, endpoint: &ConnectedPoint, first: bool) {
        let gate = &self.swarm.behaviour().gate;
        // Beside the closing connections of an ended link, gossipsub would take this one for more of the same.
        if gate.offline || gate.is_banned(&id) || (!first && !self.links.contains_key(&id)) {
            return self.hang_up(id);
        }
        let (dialled, relayed) = (endpoint.is_dialer(), endpoint.is_relayed());
        let address = match endpoint {
            ConnectedPoint::Listener { local_addr, .. } if relayed => address::with_id(local_addr, id),
            _ => address::with_id(endpoint.get_remote_address(), id),
        };
        if first {
            self.begin_link(id, address.clone(), relayed);
        }
        let Some(link) = self.links.get_mut(&id) else { return };
        if dialled {
            link.addresses = address::usable(id, [address.clone()].into_iter().chain(link.addresses.drain(..)));
        }
        let state = Connection { address, dialled, relayed, since: Instant::now(), tasks: Vec::new() };
        link.connections.insert(connection, state);
        self.show_route(id);
    }

    fn begin_link(&mut self, id: PeerId, address: Multiaddr, relayed: bool) {
        let Some(peer) = address::peer_of(&id) else { return };
        let (sender, queue) = mpsc::unbounded_channel();
        let rate = f64::from(self.config.peer_bytes_per_second);
        let link = Link {
            number: crate::random(),
            since: Instant::now(),
            connections: HashMap::new(),
            inbox: Arc::new(Inbox::new(peer, self.incoming.share(peer), rate, self.sink.clone())),
            queue: Arc::new(queue.into()),
            interest: Interest::new(&self.config),
            relay_client: false,
            addresses: Vec::new(),
            identified: false,
            remembered: HashSet::new(),
        };
        self.links.insert(id, link);
        self.score(id);
        let info = PeerInfo { peer, id, address, relayed, round_trip: None };
        self.shared.peers.write().insert(peer, Outbox { info, budget: self.outgoing.share(peer), queue: sender });
        (self.sink)(Event::Connected(peer));
        for key in self.discovery.connected(&id) {
            (self.sink)(Event::Provider { key, peer });
        }
    }

    /// Updates what `Net::peers` says of the way to a peer.
    fn show_route(&self, id: PeerId) {
        if let Some(link) = self.links.get(&id)
            && let Some(best) = link.connections.values().min_by_key(|it| (it.relayed, !it.dialled, it.since))
            && let Some(outbox) = self.shared.peers.write().get_mut(&link.inbox.peer)
        {
            (outbox.info.address, outbox.info.relayed) = (best.address.clone(), best.relayed);
        }
    }

    /// Closes one connection, and the link if it was the last.
    pub fn close(&mut self, id: PeerId, connection: ConnectionId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        if link.connections.remove(&connection).is_none() {
            return;
        }
        self.swarm.close_connection(connection);
        if link.connections.is_empty() { self.end_link(id) } else { self.show_route(id) }
    }

    pub fn hang_up(&mut self, id: PeerId) {
        // It fails only if there is no connection left to close.
        let _ = self.swarm.disconnect_peer_id(id);
        self.end_link(id);
    }

    fn end_link(&mut self, id: PeerId) {
        let Some(link) = self.links.remove(&id) else { return };
        link.inbox.close();
        self.shared.peers.write().remove(&link.inbox.peer);
        self.peer_topics -= link.interest.topics.len();
        (self.sink)(Event::Disconnected(link.inbox.peer));
        // A link that ended before the peer could name its topics says nothing about its worth.
        if link.interest.shared > 0 {
            self.dialer.add(Reason::Wanted, link.addresses);
        } else if link.since.elapsed() > PROVEN && !self.swarm.behaviour().gate.offline {
            self.dialer.forget(id);
        }
        self.dialer.disconnected(id, link.since.elapsed());
        self.wake();
    }

    pub fn stream_opened(&mut self, id: PeerId, connection: ConnectionId, opened: Opened) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let Some(state) = link.connections.get_mut(&connection) else { return };
        let (inbox, number, queue) = (link.inbox.clone(), link.number, link.queue.clone());
        state.tasks.push(match opened {
            Opened::Inbound(stream) => self.streams.spawn(async move { (id, connection, inbox.read(stream).await) }),
            Opened::Outbound(stream) => {
                self.streams.spawn(async move { (id, connection, frames::write(stream, number, queue).await) })
            }
            // A plain libp2p relay speaks none of this node's own protocols, and is still of use.
            Opened::Failed if self.is_relay(&id) => return,
            Opened::Failed => return self.close(id, connection),
        });
    }

    pub fn stream_ended(&mut self, id: PeerId, connection: ConnectionId, end: End) {
        if !self.links.get(&id).is_some_and(|link| link.connections.contains_key(&connection)) {
            return;
        }
        match end {
            End::Broken => self.close(id, connection),
            End::Restarted => self.hang_up(id),
            End::Oversized => self.misbehaved(id, "it sent a frame over the size limit"),
        }
    }

    pub fn identified(&mut self, id: PeerId, connection: ConnectionId, info: identify::Info) {
        let Some(link) = self.links.get_mut(&id) else { return };
        if link.connections.get(&connection).is_some_and(|connection| !connection.relayed) {
            let own_relay = self.dialer.is_relay(&id);
            self.swarm.behaviour_mut().inbound.observed((id, connection), own_relay, info.observed_addr);
        }
        // A distant peer's loopback addresses would lead to this machine.
        let near = link.connections.values().any(|connection| address::is_loopback(&connection.address));
        let claimed = info.listen_addrs.into_iter().filter(|address| near || !address::is_loopback(address));
        let dialled = link.connections.values().filter(|it| it.dialled).map(|it| it.address.clone());
        link.addresses = address::usable(id, dialled.chain(claimed).filter(|address| self.reach.allows(address)));
        if info.protocols.contains(&KADEMLIA) {
            let kad = &mut self.swarm.behaviour_mut().kad;
            // Replaced, since a peer that kept naming new addresses would grow its entry without end.
            kad.remove_peer(&id);
            for address in &link.addresses {
                kad.add_address(&id, address.clone());
            }
            if !std::mem::replace(&mut link.identified, true) {
                self.discovery.peer_appeared(kad);
            }
        }
        self.remember(id);
        self.wake();
    }

    /// Reports a few addresses of a peer that shares a topic, or that this node has dialled.
    pub fn remember(&mut self, id: PeerId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        if link.interest.shared > 0 || link.connections.values().any(|connection| connection.dialled) {
            for address in &link.addresses {
                if link.remembered.len() < 4 && link.remembered.insert(address.clone()) {
                    (self.sink)(Event::Remember(address.clone()));
                }
            }
        }
    }

    pub fn pinged(&mut self, ping: ping::Event) {
        let Some(link) = self.links.get(&ping.peer) else { return };
        match ping.result {
            Ok(time) => {
                if let Some(outbox) = self.shared.peers.write().get_mut(&link.inbox.peer) {
                    outbox.info.round_trip = Some(time);
                }
            }
            Err(ping::Failure::Unsupported) => {}
            Err(_) => self.close(ping.peer, ping.connection),
        }
    }

    fn is_relay(&self, id: &PeerId) -> bool {
        let mut connections = self.links.values().flat_map(|link| link.connections.values());
        self.dialer.is_relay(id) || connections.any(|connection| address::relay_of(&connection.address) == Some(*id))
    }

    /// Closes connections that a better or older one makes needless, and idle links when there are many.
    pub fn close_spare_connections(&mut self) {
        let crowded = self.links.len() > self.config.max_connections as usize / 2;
        let (mut replaced, mut idle) = (Vec::new(), Vec::new());
        for (id, link) in &self.links {
            if link.connections.values().any(|it| !it.relayed && it.since.elapsed() > PROVEN) {
                replaced.extend(link.connections.iter().filter(|(_, it)| it.relayed).map(|(key, _)| (*id, *key)));
            }
            // Each reachability probe leaves a connection behind, and they would add up to the limit for one peer.
            let mut ages: Vec<_> = link.connections.iter().filter(|(_, it)| it.dialled && !it.relayed).collect();
            ages.sort_by_key(|(_, it)| it.since);
            replaced
                .extend(ages.iter().skip(1).filter(|(_, it)| it.since.elapsed() > PROVEN).map(|(key, _)| (*id, **key)));
            let used = link.inbox.used.swap(false, Relaxed) || link.interest.shared > 0 || link.relay_client;
            // Only the side that dialled knows whether it needs the link, so the other leaves it while it has room.
            let ours = link.connections.values().all(|connection| connection.dialled);
            if !used && (ours || crowded) && !self.dialer.is_configured(id) && !self.is_relay(id) {
                idle.push(*id);
            }
        }
        idle.truncate(self.links.len().saturating_sub(SPARE_LINKS.min(self.config.max_connections as usize / 2)));
        replaced.into_iter().for_each(|(id, connection)| self.close(id, connection));
        idle.into_iter().for_each(|id| self.hang_up(id));
    }
}
