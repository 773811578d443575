//! Connections, partitions, and the gossip mesh.

use drp_core::codec::Bytes;
use drp_core::{Domain, ObjectId, Rng};
use drp_kernel::platform;
use drp_protocol::{Frame, Gossip, MAX_FRAME_BYTES, MAX_GOSSIP_BYTES, Message, Peer, Verdict};

use super::machine::Outgoing;
use super::{Event, Sim};

/// The peers that a node forwards gossip to.
const MESH: usize = 6;
/// How long a node ignores gossip that it has seen, whatever its verdict was.
const SEEN_MS: u64 = 60_000;
/// The length that precedes a message on a stream.
const PREFIX_BYTES: usize = 4;

/// How the network treats messages. Direct ones keep their order, and gossip does not.
#[derive(Clone, Copy, Debug)]
pub struct Weather {
    /// The least and the most, in milliseconds.
    pub delay: (u64, u64),
    /// The percentage of direct messages that are lost.
    pub direct_loss: usize,
    /// The percentage of gossip that is lost on each hop.
    pub gossip_loss: usize,
    /// How fast direct messages cross each connection, each way.
    pub bytes_per_ms: u64,
}

impl Default for Weather {
    fn default() -> Self {
        Self { delay: (5, 25), direct_loss: 0, gossip_loss: 0, bytes_per_ms: u64::MAX }
    }
}

/// What a node has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub direct_bytes: u64,
    pub direct_messages: u64,
    pub gossip_bytes: u64,
    /// The messages that it began, without those that it forwarded.
    pub published: u64,
    /// The direct messages that do more than compare heads or pass evidence on.
    pub working_messages: u64,
}

pub(super) struct Connection {
    serial: u64,
    /// When the last direct message in each direction arrives.
    clear_at: [u64; 2],
}

pub(super) struct Packet {
    from: usize,
    to: usize,
    connection: u64,
    /// None for a direct message.
    topic: Option<ObjectId>,
    bytes: Vec<u8>,
}

/// The network key of a node. A hostile one takes a new `generation` to get round a ban.
pub(super) fn peer(node: usize, generation: u32) -> Peer {
    let mut key = [0; 32];
    key[..4].copy_from_slice(&(node as u32).to_le_bytes());
    key[4..8].copy_from_slice(&generation.to_le_bytes());
    Peer(key)
}

pub(super) fn node_of(peer: Peer) -> usize {
    u32::from_le_bytes(std::array::from_fn(|index| peer.0[index])) as usize
}

/// Whether a frame is one that replicas go on sending when nothing happens.
fn is_idle(frame: &[u8]) -> bool {
    let idle =
        |message: &Message| matches!(message, Message::Hello { .. } | Message::Reply { .. } | Message::Evidence(_));
    matches!(Frame::decode(frame), Ok(Frame::Object(_, message)) if idle(&message))
}

fn pair(a: usize, b: usize) -> (usize, usize) {
    (a.min(b), a.max(b))
}

impl Sim {
    /// Keeps two nodes connected whenever they can be.
    pub fn connect(&mut self, a: usize, b: usize) {
        if a != b {
            self.nodes[a].dials.insert(b);
            self.nodes[b].dials.insert(a);
            self.refresh(a, b);
        }
    }

    pub fn disconnect(&mut self, a: usize, b: usize) {
        self.nodes[a].dials.remove(&b);
        self.nodes[b].dials.remove(&a);
        self.refresh(a, b);
    }

    pub fn connect_all(&mut self) {
        (0..self.nodes.len()).for_each(|a| (0..a).for_each(|b| self.connect(a, b)));
    }

    /// Connects each of the first `count` nodes to `dials` earlier ones, chosen at random.
    pub fn connect_randomly(&mut self, count: usize, dials: usize) {
        for a in (1..count).flat_map(|a| std::iter::repeat_n(a, dials)) {
            let b = self.rng.below(a);
            self.connect(a, b);
        }
    }

    pub fn is_connected(&self, a: usize, b: usize) -> bool {
        self.connections.contains_key(&pair(a, b))
    }

    /// Cuts these nodes off from the rest, in place of any earlier partition. Unless it is `noticed`, connections stay
    /// open and lose everything.
    pub fn partition(&mut self, apart: &[usize], noticed: bool) {
        for (index, node) in self.nodes.iter_mut().enumerate() {
            node.side = (apart.contains(&index), noticed && apart.contains(&index));
        }
        (0..self.nodes.len()).for_each(|node| self.refresh_node(node));
    }

    pub fn heal(&mut self) {
        self.partition(&[], true);
    }

    /// Whether no message is on its way.
    pub fn is_quiet(&self) -> bool {
        self.in_flight == 0
    }

    pub(super) fn refresh_node(&mut self, a: usize) {
        self.nodes[a].dials.clone().into_iter().for_each(|b| self.refresh(a, b));
    }

    /// Opens or closes the connection as things stand, and tells both ends.
    pub(super) fn refresh(&mut self, a: usize, b: usize) {
        let accepts = |a: usize, b: usize| {
            let (ours, theirs) = (&self.nodes[a], &self.nodes[b]);
            let ban = ours.running.as_ref().and_then(|running| running.bans.get(&theirs.peer));
            ours.up && ours.dials.contains(&b) && ban.is_none_or(|until| *until <= self.now)
        };
        let open = accepts(a, b) && accepts(b, a) && self.nodes[a].side.1 == self.nodes[b].side.1;
        if open == self.is_connected(a, b) {
            return;
        }
        let connection = Connection { serial: self.serial(), clear_at: [0; 2] };
        _ = if open { self.connections.insert(pair(a, b), connection) } else { self.connections.remove(&pair(a, b)) };
        for (ours, theirs) in [(a, b), (b, a)] {
            let peer = self.nodes[theirs].peer;
            if open {
                self.running(ours).machine.inside().connected.push(peer);
                self.receive(ours, platform::Event::Connected(peer));
                let topics = self.nodes[theirs].objects();
                topics.into_iter().for_each(|id| self.receive(ours, platform::Event::Subscribed(peer, id)));
            } else if self.nodes[ours].up {
                self.running(ours).machine.inside().connected.retain(|other| *other != peer);
                self.receive(ours, platform::Event::Disconnected(peer));
            }
        }
    }

    /// Does what a node has asked of its network.
    pub(super) fn carry_out(&mut self, node: usize, outgoing: Outgoing) {
        match self.tamper(node, outgoing) {
            Some(Outgoing::Subscribe(id, subscribed)) => self.set_subscribed(node, id, subscribed),
            Some(Outgoing::Publish(id, bytes)) => {
                if self.nodes[node].is_honest() {
                    self.witness(node, &bytes);
                }
                self.publish(node, id, &bytes);
            }
            Some(Outgoing::Send(peer, bytes)) if self.nodes[node_of(peer)].peer == peer => {
                assert!(bytes.len() <= MAX_FRAME_BYTES, "node {node} sent a frame of {} bytes", bytes.len());
                self.nodes[node].traffic.working_messages += u64::from(!is_idle(&bytes));
                self.transmit(node, node_of(peer), None, bytes.into());
            }
            Some(Outgoing::Verdict { object, source, bytes, verdict }) => match verdict {
                Verdict::Accept => self.forward(node, object, source, &bytes),
                Verdict::Reject => assert!(!self.nodes[source].is_honest(), "honest {source}'s gossip is rejected"),
                Verdict::Ignore => {}
            },
            Some(Outgoing::Ban(peer, ms, reason)) => self.ban(node, peer, ms, reason),
            Some(Outgoing::Send(..)) | None => {}
        }
    }

    fn set_subscribed(&mut self, node: usize, id: ObjectId, subscribed: bool) {
        let topics = &mut self.running(node).topics;
        _ = if subscribed { topics.insert(id) } else { topics.remove(&id) };
        self.nodes[node].joining.remove(&id);
        self.listen(node, id);
        let event = if subscribed { platform::Event::Subscribed } else { platform::Event::Unsubscribed };
        self.neighbours(node).into_iter().for_each(|other| self.receive(other, event(self.nodes[node].peer, id)));
    }

    fn ban(&mut self, node: usize, peer: Peer, ms: u64, reason: String) {
        let (culprit, until) = (node_of(peer), self.now + ms);
        assert!(!self.nodes[culprit].is_honest(), "node {node} blames honest node {culprit}: {reason}");
        if self.nodes[node].is_honest() {
            self.nodes[node].blamed.push((culprit, reason));
            self.running(node).bans.insert(peer, until);
            self.refresh(node, culprit);
            self.schedule(until, Event::Redial(node, culprit));
        }
    }

    /// The connected nodes on an object's topic.
    pub(super) fn subscribers(&self, node: usize, id: ObjectId) -> Vec<usize> {
        self.neighbours(node).into_iter().filter(|other| self.nodes[*other].serves(id)).collect()
    }

    /// The nodes that are connected to this one.
    pub fn neighbours(&self, node: usize) -> Vec<usize> {
        self.nodes[node].dials.iter().copied().filter(|other| self.is_connected(node, *other)).collect()
    }

    pub fn send(&mut self, from: usize, to: usize, frame: &Frame) {
        self.transmit(from, to, None, frame.encode().into());
    }

    /// Sends any bytes over one connection, on a topic or directly.
    pub fn transmit(&mut self, from: usize, to: usize, topic: Option<ObjectId>, bytes: Bytes) {
        let Some(connection) = self.connections.get_mut(&pair(from, to)) else { return };
        let Weather { delay: (least, most), direct_loss, gossip_loss, bytes_per_ms } = self.weather;
        let bytes_per_ms = bytes_per_ms.min(self.nodes[from].bytes_per_ms).min(self.nodes[to].bytes_per_ms);
        let mut at = self.now + least + self.rng.below((most - least + 1) as usize) as u64;
        let (traffic, size) = (&mut self.nodes[from].traffic, (bytes.len() + PREFIX_BYTES) as u64);
        if topic.is_some() {
            traffic.gossip_bytes += size;
        } else {
            traffic.direct_bytes += size;
            traffic.direct_messages += 1;
            at = at.max(connection.clear_at[usize::from(from < to)]) + size / bytes_per_ms;
            connection.clear_at[usize::from(from < to)] = at;
        }
        let lost = self.rng.chance(if topic.is_some() { gossip_loss } else { direct_loss });
        if !lost && self.nodes[from].side == self.nodes[to].side {
            let packet = Packet { from, to, connection: connection.serial, topic, bytes: bytes.to_vec() };
            self.in_flight += 1;
            self.schedule(at, Event::Arrive(packet));
        }
    }

    /// False if the node has seen this gossip lately.
    fn first_sight(&mut self, node: usize, id: ObjectId, bytes: &[u8]) -> bool {
        let now = self.now;
        let until = self.running(node).seen.entry((id, Domain::Digest.hash(bytes))).or_default();
        let first = *until <= now;
        if first {
            *until = now + SEEN_MS;
        }
        first
    }

    /// A node's own messages go to all of its subscribers.
    pub fn publish(&mut self, node: usize, id: ObjectId, bytes: &[u8]) {
        assert!(bytes.len() <= MAX_GOSSIP_BYTES, "node {node} published {} bytes", bytes.len());
        self.nodes[node].traffic.published += 1;
        if self.first_sight(node, id, bytes) {
            let bytes = Bytes::from(bytes);
            self.subscribers(node, id).into_iter().for_each(|to| self.transmit(node, to, Some(id), bytes.clone()));
        }
    }

    /// Both ends rank a connection alike, so meshes are mostly mutual.
    fn forward(&mut self, node: usize, id: ObjectId, source: usize, bytes: &Bytes) {
        let mut mesh = self.subscribers(node, id);
        mesh.sort_by_key(|other| {
            let (a, b) = pair(node, *other);
            Rng::new((a as u64) << 40 | (b as u64) << 8 | u64::from(id.0[0])).next_u64()
        });
        for to in mesh.into_iter().take(MESH).filter(|to| *to != source) {
            self.transmit(node, to, Some(id), bytes.clone());
        }
    }

    pub(super) fn arrive(&mut self, Packet { from, to, connection, topic, bytes }: Packet) {
        self.in_flight -= 1;
        if self.connections.get(&pair(from, to)).is_none_or(|open| open.serial != connection) {
            return;
        }
        if self.traces {
            let what = match topic {
                Some(_) => format!("{:?}", Gossip::decode(&bytes)),
                None => format!("{:?}", Frame::decode(&bytes)),
            };
            eprintln!("{} {from} > {to}, {} bytes: {what:.200}", self.now - super::START, bytes.len());
        }
        let (peer, permit) = (self.nodes[from].peer, Box::new(()));
        match topic {
            Some(object) if self.nodes[to].serves(object) && self.first_sight(to, object, &bytes) => {
                self.overhear(to, object, &bytes);
                let (machine, copy) = (self.running(to).machine.clone(), Bytes::from(&bytes[..]));
                let judge = Box::new(move |verdict| {
                    machine.post(Outgoing::Verdict { object, source: from, bytes: copy, verdict })
                });
                self.receive(to, platform::Event::Gossip { peer, object, bytes, judge, permit });
            }
            None if !self.intercept(to, from, &bytes) => {
                self.receive(to, platform::Event::Message { peer, bytes, permit });
            }
            _ => {}
        }
    }
}
