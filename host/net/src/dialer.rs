//! The peers that this node is trying to reach, and when to try each again.

use std::time::Duration;

use libp2p::core::transport::ListenerId;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError};
use libp2p::{Multiaddr, PeerId, Swarm};
use web_time::Instant;

use crate::address;
use crate::behaviour::Behaviour;

const FIRST_DELAY: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(5);
/// Peers that were not configured are tried at `SLOW_DELAY` after `QUICK_TRIES`, and dropped after about a day.
const QUICK_TRIES: u32 = 30;
const SLOW_DELAY: Duration = Duration::from_secs(60);
const MAX_TRIES: u32 = 1500;
/// A link that ends sooner counts as a failure, or a peer that hangs up at once would be redialled in a tight loop.
const STABLE: Duration = Duration::from_secs(5);
const MAX_TARGETS: usize = 1024;
const MAX_DIALLING: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Configured,
    Relay,
    /// Named once, remembered, or sharing a topic.
    Wanted,
}

struct Target {
    reason: Reason,
    addresses: Vec<Multiaddr>,
    /// Who is there: named by the address, or else learned from the last connection.
    id: Option<PeerId>,
    tries: u32,
    due: Instant,
    dialling: Option<ConnectionId>,
    reservation: Option<ListenerId>,
}

impl Target {
    fn back_off(&mut self) {
        let slow = self.reason == Reason::Wanted && self.tries > QUICK_TRIES;
        let delay = if slow { SLOW_DELAY } else { MAX_DELAY.min(FIRST_DELAY * (1 << self.tries.min(10))) };
        // Two peers that redial each other in step would collide every time.
        let jitter = 0.5 + (crate::random() % 512) as f64 / 1024.0;
        (self.tries, self.due) = (self.tries.saturating_add(1), Instant::now() + delay.mul_f64(jitter));
    }

    fn options(&self) -> Option<DialOpts> {
        let first = self.addresses.first()?;
        Some(match address::named(first) {
            Some(id) => {
                DialOpts::peer_id(id).addresses(self.addresses.clone()).condition(PeerCondition::Disconnected).build()
            }
            None => first.clone().into(),
        })
    }
}

#[derive(Default)]
pub(crate) struct Dialer {
    targets: Vec<Target>,
}

impl Dialer {
    /// Starts trying `addresses`, which all name the same peer or are a single address.
    pub fn add(&mut self, reason: Reason, addresses: Vec<Multiaddr>) {
        let Some(id) = addresses.first().map(address::named) else { return };
        let same = |target: &&mut Target| {
            target.reason == reason
                && match id {
                    Some(_) => target.addresses.first().and_then(address::named) == id,
                    None => target.addresses == addresses,
                }
        };
        if let Some(target) = self.targets.iter_mut().find(same) {
            if let Some(id) = id {
                target.addresses = address::usable(id, addresses.into_iter().chain(target.addresses.drain(..)));
            }
            target.due = Instant::now();
            return;
        }
        if self.targets.len() >= MAX_TARGETS {
            let wanted = self.targets.iter().enumerate().filter(|(_, target)| target.reason == Reason::Wanted);
            if let Some((hopeless, _)) = wanted.max_by_key(|(_, target)| target.tries) {
                self.targets.swap_remove(hopeless);
            }
        }
        let due = Instant::now();
        self.targets.push(Target { reason, addresses, id, tries: 0, due, dialling: None, reservation: None });
    }

    pub fn is_configured(&self, id: &PeerId) -> bool {
        self.targets.iter().any(|target| target.reason != Reason::Wanted && target.id == Some(*id))
    }

    pub fn is_relay(&self, id: &PeerId) -> bool {
        self.targets.iter().any(|target| target.reason == Reason::Relay && target.id == Some(*id))
    }

    pub fn connected(&mut self, connection: ConnectionId, id: PeerId) {
        if let Some(target) = self.targets.iter_mut().find(|target| target.dialling == Some(connection)) {
            (target.dialling, target.id) = (None, Some(id));
        }
    }

    pub fn failed(&mut self, connection: ConnectionId, error: &DialError) {
        let Some(index) = self.targets.iter().position(|target| target.dialling == Some(connection)) else { return };
        let target = &mut self.targets[index];
        if target.tries == 3 && target.reason != Reason::Wanted {
            tracing::warn!(address = ?target.addresses, %error, "cannot reach a configured peer; still trying");
        }
        target.dialling = None;
        target.back_off();
        let stranger = target.reason == Reason::Wanted && matches!(error, DialError::WrongPeerId { .. });
        if matches!(error, DialError::LocalPeerId { .. }) || (stranger && target.tries > QUICK_TRIES) {
            self.targets.swap_remove(index);
        }
    }

    /// Schedules the redial of a peer whose link lasted `age`.
    pub fn disconnected(&mut self, id: PeerId, age: Duration) {
        for target in self.targets.iter_mut().filter(|target| target.id == Some(id)) {
            if age > STABLE {
                target.tries = 0;
            }
            target.back_off();
        }
    }

    /// Stops trying a peer, unless it is configured.
    pub fn forget(&mut self, id: PeerId) {
        self.targets.retain(|target| target.reason != Reason::Wanted || target.id != Some(id));
    }

    pub fn listener_closed(&mut self, listener: ListenerId) {
        if let Some(target) = self.targets.iter_mut().find(|target| target.reservation == Some(listener)) {
            target.reservation = None;
            target.back_off();
        }
    }

    pub fn hurry(&mut self) {
        let now = Instant::now();
        self.targets.iter_mut().for_each(|target| (target.tries, target.due) = (0, now));
    }

    /// Dials and reserves what is due, and returns when to be called again.
    pub fn advance(&mut self, swarm: &mut Swarm<Behaviour>, now: Instant) -> Option<Instant> {
        self.targets.retain(|target| target.reason != Reason::Wanted || target.tries < MAX_TRIES);
        let mut dialling: Vec<_> =
            self.targets.iter().filter(|target| target.dialling.is_some()).map(|target| target.id).collect();
        let mut waits = Vec::new();
        for target in self.targets.iter_mut().filter(|target| target.dialling.is_none()) {
            let connected = target.id.filter(|id| swarm.is_connected(id));
            let unreserved = target.reason == Reason::Relay && target.reservation.is_none();
            if (connected.is_some() && !unreserved) || target.id.is_some_and(|id| swarm.behaviour().gate.is_banned(&id))
            {
                continue;
            }
            if target.due > now {
                waits.push(target.due);
            } else if let (Some(id), Some(first)) = (connected, target.addresses.first()) {
                target.reservation = swarm.listen_on(address::with_id(first, id).with(Protocol::P2pCircuit)).ok();
            } else if (target.reason != Reason::Wanted || dialling.len() < MAX_DIALLING)
                && (target.id.is_none() || !dialling.contains(&target.id))
                && let Some(options) = target.options()
            {
                let connection = options.connection_id();
                if swarm.dial(options).is_ok() {
                    target.dialling = Some(connection);
                    dialling.push(target.id);
                } else {
                    target.back_off();
                    waits.push(target.due);
                }
            }
        }
        waits.into_iter().min()
    }
}
