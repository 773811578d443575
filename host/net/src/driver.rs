//! The task that owns the swarm. It never blocks and never waits for the application.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use drp_core::ObjectId;
use drp_protocol::{Peer, Verdict};
use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::identity::Keypair;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionId, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm, identify, kad, relay};
use n0_future::task::JoinSet;
use tokio::sync::mpsc;
use web_time::Instant;

use crate::behaviour::{Behaviour, BehaviourEvent};
use crate::budget::{Permit, Pool, Rate};
use crate::dialer::{Dialer, Reason};
use crate::discovery::Discovery;
use crate::frames::End;
use crate::gossip::{self, Topics};
use crate::links::Link;
use crate::records::Key;
use crate::transport::{self, Reach};
use crate::{Event, NetConfig, NetError, Options, Shared, Sink, Ticket, address, place};

const IDLE_TICK: Duration = Duration::from_secs(1);
const BUSY_TICK: Duration = Duration::from_millis(50);
const SWEEP: Duration = Duration::from_secs(30);
const FAREWELL: Duration = Duration::from_secs(2);
const OFFENCE_BAN: Duration = Duration::from_secs(60);
const MAX_BAN: Duration = Duration::from_secs(365 * 24 * 3600);
/// Gossip from all peers together gets the rate of this many.
const FULL_RATE_PEERS: f64 = 4.0;

pub(crate) enum Command {
    Subscribe(ObjectId),
    Unsubscribe(ObjectId),
    Publish(ObjectId, Vec<u8>, Permit),
    Verdict(Ticket, Verdict),
    Provide(Key),
    StopProviding(Key),
    FindProviders(Key),
    Dial(Reason, Multiaddr),
    Ban(Peer, Duration),
    SetOnline(bool),
    Shutdown,
}

pub(crate) struct Driver {
    pub swarm: Swarm<Behaviour>,
    pub config: NetConfig,
    pub shared: Arc<Shared>,
    pub sink: Sink,
    pub reach: Arc<Reach>,
    pub listeners: Vec<ListenerId>,
    pub listening: Vec<Multiaddr>,
    pub links: HashMap<PeerId, Link>,
    /// The readers and writers of all links.
    pub streams: JoinSet<(PeerId, ConnectionId, Result<(), End>)>,
    pub incoming: Pool,
    pub outgoing: Pool,
    pub topics: Topics,
    /// The sum of all peers' topics.
    pub peer_topics: usize,
    pub gossip_rate: Rate,
    /// Recent invalid messages, kept across reconnects.
    pub strikes: HashMap<PeerId, u32>,
    pub dialer: Dialer,
    pub discovery: Discovery,
    /// When the dialer and discovery next get a turn.
    due: Instant,
    next_sweep: Instant,
}

impl Driver {
    pub fn new(
        secret: [u8; 32],
        Options { config, websocket, periods }: Options,
        remembered: Vec<Multiaddr>,
        shared: Arc<Shared>,
        sink: Sink,
    ) -> Result<Self, NetError> {
        if config.max_connections == 0 || config.max_handshakes == 0 || config.peer_bytes_per_second < 1 << 20 {
            let rule = "max_connections and max_handshakes must be at least 1, and peer_bytes_per_second 1048576";
            return Err(NetError::setup(rule));
        }
        let mut named = config.peers.iter().chain(&config.relays).chain(&config.external);
        if let Some(bad) = named.find(|address| !address::is_dialable(address)) {
            return Err(NetError::Address(bad.clone()));
        }
        let key = Keypair::ed25519_from_bytes(secret).map_err(NetError::setup)?;
        let id = key.public().to_peer_id();
        let reach = Arc::new(Reach::new(&config));
        let mut dialer = Dialer::default();
        for (reason, addresses) in [(Reason::Configured, &config.peers), (Reason::Relay, &config.relays)] {
            addresses.iter().for_each(|address| dialer.add(reason, vec![address.clone()]));
        }
        for address in remembered.into_iter().filter(|address| address::is_dialable(address) && reach.allows(address)) {
            dialer.add(Reason::Wanted, vec![address]);
        }
        let topics = Topics::default();
        let (relayed, relay_client) = relay::client::new(id);
        let direct = place::transport(&key, &websocket, &config.listen)?;
        let transport = transport::build(&key, (relayed, direct), reach.clone(), shared.counters.clone())?;
        let behaviour = Behaviour::new(&key, &config, periods, relay_client, topics.clone())?;
        let options = place::swarm_config().with_per_connection_event_buffer_size(4);
        Ok(Self {
            swarm: Swarm::new(transport, behaviour, id, options),
            gossip_rate: crate::topics::gossip_rate(&config, FULL_RATE_PEERS),
            config,
            shared,
            sink,
            reach,
            listeners: Vec::new(),
            listening: Vec::new(),
            links: HashMap::new(),
            streams: JoinSet::new(),
            incoming: Pool::new(),
            outgoing: Pool::new(),
            topics,
            peer_topics: 0,
            strikes: HashMap::new(),
            dialer,
            discovery: Discovery::new(id),
            due: Instant::now(),
            next_sweep: Instant::now() + SWEEP,
        })
    }

    #[cfg_attr(target_family = "wasm", expect(clippy::useless_conversion, reason = "only tokio has its own instants"))]
    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let mut timer = std::pin::pin!(n0_future::time::sleep_until(self.due.into()));
        loop {
            tokio::select! {
                command = commands.recv() => match command {
                    None | Some(Command::Shutdown) => break,
                    Some(command) => self.on_command(command),
                },
                event = self.swarm.select_next_some() => self.on_swarm(event),
                Some(ended) = self.streams.join_next() => {
                    if let Ok((id, connection, result)) = ended {
                        self.stream_ended(id, connection, result.err().unwrap_or(End::Broken));
                    }
                }
                () = &mut timer => self.tick(),
            }
            if timer.deadline() != self.due.into() {
                timer.as_mut().reset(self.due.into());
            }
            // The swarm can stay ready for long, and the connections' tasks may be waiting for this thread.
            tokio::task::coop::consume_budget().await;
        }
        self.stop().await;
    }

    /// Gives the dialer and discovery a turn shortly, once for a whole burst of causes.
    pub fn wake(&mut self) {
        self.due = self.due.min(Instant::now() + Duration::from_millis(1));
    }

    fn tick(&mut self) {
        let now = Instant::now();
        self.due = now + IDLE_TICK;
        self.swarm.behaviour_mut().inbound.expire(now);
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP;
            self.swarm.behaviour_mut().gate.expire(now);
            self.swarm.behaviour_mut().kad.store_mut().expire(now);
            self.forgive();
            self.close_spare_connections();
        }
        if self.swarm.behaviour().gate.offline {
            return;
        }
        if self.discovery.advance(&mut self.swarm.behaviour_mut().kad, now) {
            self.due = now + BUSY_TICK;
        }
        self.due = self.dialer.advance(&mut self.swarm, now).map_or(self.due, |due| due.min(self.due));
    }

    fn on_command(&mut self, command: Command) {
        let behaviour = self.swarm.behaviour_mut();
        match command {
            Command::Subscribe(object) => return self.subscribe(object),
            Command::Unsubscribe(object) => return self.unsubscribe(object),
            Command::Verdict(ticket, verdict) => return self.verdict(&ticket, verdict),
            Command::Publish(object, bytes, _permit) => {
                if !behaviour.gate.offline
                    && let Err(error) = behaviour.gossip.publish(gossip::topic(object), bytes)
                {
                    tracing::trace!(%object, %error, "not gossiped");
                }
                return;
            }
            Command::Provide(key) => self.discovery.provide(&mut behaviour.kad, key),
            Command::StopProviding(key) => behaviour.kad.stop_providing(&kad::RecordKey::new(&key)),
            Command::FindProviders(key) => self.discovery.find(key),
            Command::Dial(_, address) if !place::can_dial(&address) => return,
            Command::Dial(reason, address) if address::is_dialable(&address) => {
                self.reach.allow(&address);
                self.dialer.add(reason, vec![address]);
            }
            Command::Dial(_, address) => tracing::warn!("{}", NetError::Address(address).to_string().escape_debug()),
            Command::Ban(peer, time) => address::peer_id(peer).into_iter().for_each(|id| self.ban(id, time)),
            Command::SetOnline(online) => self.set_online(online),
            Command::Shutdown => {}
        }
        self.wake();
    }

    pub fn set_online(&mut self, online: bool) {
        self.swarm.behaviour_mut().gate.offline = !online;
        if online {
            self.dialer.hurry();
        } else {
            self.links.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.hang_up(id));
        }
    }

    fn ban(&mut self, id: PeerId, time: Duration) {
        self.swarm.behaviour_mut().gate.ban(id, Instant::now() + time.min(MAX_BAN));
        self.swarm.behaviour_mut().kad.remove_peer(&id);
        self.hang_up(id);
    }

    pub fn misbehaved(&mut self, id: PeerId, reason: &'static str) {
        if let Some(peer) = address::peer_of(&id) {
            (self.sink)(Event::Misbehaved(peer, reason));
        }
        self.ban(id, OFFENCE_BAN);
    }

    pub fn on_swarm(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::Behaviour(event) => return self.on_behaviour(event),
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, num_established, .. } => {
                self.dialer.connected(connection_id, peer_id);
                self.connected(peer_id, connection_id, &endpoint, num_established.get() == 1);
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, cause, .. } => {
                tracing::debug!(peer = %peer_id, ?cause, "a connection closed");
                self.close(peer_id, connection_id);
            }
            SwarmEvent::OutgoingConnectionError { connection_id, peer_id, error } => {
                tracing::debug!(peer = ?peer_id, %error, "a dial failed");
                self.dialer.failed(connection_id, &error);
            }
            // A relay names the same addresses again at each renewal.
            SwarmEvent::NewListenAddr { address, .. } if !self.listening.contains(&address) => {
                if !address::is_relayed(&address) {
                    self.swarm.behaviour_mut().advertise(&address, true);
                }
                self.listening.push(address);
                self.publish_addresses();
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => self.stopped_listening(&[address]),
            SwarmEvent::ListenerClosed { listener_id, addresses, reason } => {
                tracing::debug!(?addresses, ?reason, "a listener closed");
                self.dialer.listener_closed(listener_id);
                self.stopped_listening(&addresses);
            }
            SwarmEvent::ExternalAddrConfirmed { .. } | SwarmEvent::ExternalAddrExpired { .. } => {
                self.publish_addresses();
            }
            _ => return,
        }
        self.wake();
    }

    /// Rebuilds what `Net::addresses` returns.
    pub fn publish_addresses(&mut self) {
        let id = *self.swarm.local_peer_id();
        let mut addresses = Vec::new();
        for address in self.listening.iter().chain(self.swarm.external_addresses()) {
            let address = address::with_id(address, id);
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        *self.shared.addresses.write() = addresses;
        self.discovery.announce_all(&mut self.swarm.behaviour_mut().kad);
    }

    async fn stop(mut self) {
        self.set_online(false);
        let closed = async {
            while self.swarm.network_info().num_peers() > 0 {
                self.swarm.select_next_some().await;
            }
        };
        // A peer that does not answer in time finds out by its own timeout.
        let _ = n0_future::time::timeout(FAREWELL, closed).await;
        for listener in std::mem::take(&mut self.listeners) {
            self.swarm.remove_listener(listener);
        }
        self.shared.addresses.write().clear();
        self.free_ports().await;
    }

    fn stopped_listening(&mut self, addresses: &[Multiaddr]) {
        for address in addresses {
            self.listening.retain(|listening| listening != address);
            self.swarm.behaviour_mut().advertise(address, false);
            self.swarm.remove_external_address(address);
            self.publish_addresses();
        }
    }

    fn on_behaviour(&mut self, event: BehaviourEvent) {
        match event {
            BehaviourEvent::Gate((id, connection, opened)) => self.stream_opened(id, connection, opened),
            BehaviourEvent::Gossip(event) => self.on_gossip(event),
            BehaviourEvent::Kad(kad::Event::OutboundQueryProgressed { id, result, step, .. }) => {
                if let kad::QueryResult::GetProviders(Ok(kad::GetProvidersOk::FoundProviders { key, providers })) =
                    result
                    && let Ok(key) = Key::try_from(key.as_ref())
                {
                    providers.into_iter().for_each(|provider| self.provider_found(key, provider));
                }
                if step.last {
                    self.discovery.finished(id);
                    self.wake();
                }
            }
            BehaviourEvent::Identify(identify::Event::Received { peer_id, connection_id, info }) => {
                self.identified(peer_id, connection_id, info);
            }
            BehaviourEvent::Ping(ping) => self.pinged(ping),
            BehaviourEvent::Inbound(event) => self.on_inbound(event),
            _ => {}
        }
    }

    fn provider_found(&mut self, key: Key, id: PeerId) {
        if !self.discovery.found(&key, id) {
            return;
        }
        if let Some(link) = self.links.get(&id) {
            if self.discovery.report(&key, &id) {
                (self.sink)(Event::Provider { key, peer: link.inbox.peer });
            }
            return;
        }
        // Kademlia knows the addresses in an answer only while its query runs, so this cannot wait for the dialer.
        let addresses = self.swarm.behaviour_mut().kad.store_mut().addresses(&id);
        let options = DialOpts::peer_id(id).addresses(addresses).extend_addresses_through_behaviour().build();
        if let Err(error) = self.swarm.dial(options) {
            tracing::debug!(peer = %id, %error, "a provider was not dialled");
        }
    }
}
