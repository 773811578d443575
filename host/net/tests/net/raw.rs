//! A bare libp2p peer on the stock transports, whose messages a test writes byte by byte.

use std::net::Ipv4Addr;
use std::ops::Range;
use std::time::Duration;

use drp_net::{Multiaddr, PeerId, peer_of};
use drp_protocol::Peer;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt, io};
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::{NetworkBehaviour, SwarmEvent};
use libp2p::{Stream, StreamProtocol, Swarm, SwarmBuilder, noise, quic, relay, tcp, yamux};
use libp2p_stream::{Control, IncomingStreams};

use crate::peers::{Node, QUIC, object, soon};

pub const GOSSIP: StreamProtocol = StreamProtocol::new("/drp/gossip/1");
pub const KADEMLIA: StreamProtocol = StreamProtocol::new("/drp/kad/1");
const FRAMES: StreamProtocol = StreamProtocol::new("/drp/frames/1");
const IDENTIFY: StreamProtocol = StreamProtocol::new("/ipfs/id/1.0.0");
const PUSH: StreamProtocol = StreamProtocol::new("/ipfs/id/push/1.0.0");

/// Bytes behind their length as a varint, as libp2p's protocols frame a message.
pub fn delimited(bytes: &[u8]) -> Vec<u8> {
    let (mut framed, mut len) = (Vec::new(), bytes.len());
    while len >= 0x80 {
        framed.push(len as u8 | 0x80);
        len >>= 7;
    }
    framed.push(len as u8);
    framed.extend(bytes);
    framed
}

/// A protobuf field that holds bytes or a message.
pub fn field(number: u8, bytes: &[u8]) -> Vec<u8> {
    [vec![(number << 3) | 2], delimited(bytes)].concat()
}

/// A gossipsub request that joins or leaves the topics of these objects.
pub fn subscriptions(objects: Range<usize>, join: bool) -> Vec<u8> {
    let change = |number| field(1, &[vec![8, join.into()], field(2, object(number).to_string().as_bytes())].concat());
    delimited(&objects.flat_map(change).collect::<Vec<_>>())
}

#[derive(NetworkBehaviour)]
struct Behaviour {
    streams: libp2p_stream::Behaviour,
    relay: relay::client::Behaviour,
}

/// A swarm that does the least that keeps a node interested: it says who it is, and reads frames and gossip.
fn swarm(quic: impl FnOnce(quic::Config) -> quic::Config) -> Swarm<Behaviour> {
    let key = Keypair::generate_ed25519();
    let introduction = delimited(&field(1, &key.public().encode_protobuf()));
    let builder = SwarmBuilder::with_existing_identity(key).with_tokio();
    let builder = builder.with_tcp(tcp::Config::new(), noise::Config::new, yamux::Config::default).unwrap();
    let builder = builder.with_quic_config(quic).with_relay_client(noise::Config::new, yamux::Config::default).unwrap();
    let builder = builder.with_behaviour(|_, relay| Behaviour { streams: Default::default(), relay }).unwrap();
    let swarm = builder.with_swarm_config(|config| config.with_idle_connection_timeout(Duration::MAX)).build();
    let mut control = swarm.behaviour().streams.new_control();
    for protocol in [FRAMES, GOSSIP] {
        let discard = |(_, stream)| async move { drop(io::copy(stream, &mut io::sink()).await) };
        tokio::spawn(control.accept(protocol).unwrap().for_each_concurrent(None, discard));
    }
    let mut questions = control.accept(IDENTIFY).unwrap();
    tokio::spawn(async move {
        while let Some((_, mut stream)) = questions.next().await {
            // The node may have hung up by now.
            let _ = stream.write_all(&introduction).await;
            let _ = stream.close().await;
        }
    });
    swarm
}

async fn listen(swarm: &mut Swarm<Behaviour>, address: Multiaddr) -> Multiaddr {
    swarm.listen_on(address).unwrap();
    loop {
        if let SwarmEvent::NewListenAddr { address, .. } = soon("it listens", swarm.select_next_some()).await {
            return address;
        }
    }
}

/// Stays connected until the node hangs up or the runtime ends.
pub struct Raw {
    pub peer: Peer,
    node: PeerId,
    control: Control,
}

impl Raw {
    pub async fn connect(address: Multiaddr) -> Self {
        Self::connect_with(address, |quic| quic).await
    }

    pub async fn connect_with(address: Multiaddr, quic: impl FnOnce(quic::Config) -> quic::Config) -> Self {
        let mut swarm = swarm(quic);
        if address.iter().any(|part| part == Protocol::QuicV1) {
            // QUIC dials from a listener, and with none it would bind every interface.
            listen(&mut swarm, QUIC.parse().unwrap()).await;
        }
        swarm.dial(address).unwrap();
        Self::run_once_connected(swarm).await
    }

    /// Reserves a place at `relay`, and has `node` dial it there.
    pub async fn dialled_through(relay: &Node, node: &Node) -> Self {
        let mut swarm = swarm(|quic| quic);
        node.net.dial(listen(&mut swarm, relay.address().with(Protocol::P2pCircuit)).await);
        Self::run_once_connected(swarm).await
    }

    async fn run_once_connected(mut swarm: Swarm<Behaviour>) -> Self {
        let node = loop {
            match soon("it connects", swarm.select_next_some()).await {
                SwarmEvent::ConnectionEstablished { peer_id, .. } => break peer_id,
                SwarmEvent::OutgoingConnectionError { error, .. } => panic!("{error}"),
                _ => {}
            }
        };
        let (peer, control) = (peer_of(swarm.local_peer_id()).unwrap(), swarm.behaviour().streams.new_control());
        tokio::spawn(swarm.count());
        Self { peer, node, control }
    }

    pub fn accept(&mut self, protocol: StreamProtocol) -> IncomingStreams {
        self.control.accept(protocol).unwrap()
    }

    pub async fn try_open(&mut self, protocol: StreamProtocol) -> Option<Stream> {
        soon("a stream opens or is refused", self.control.open_stream(self.node, protocol)).await.ok()
    }

    /// Opens a stream, and writes `bytes` to it.
    pub async fn send(&mut self, protocol: StreamProtocol, bytes: &[u8]) -> Stream {
        let mut stream = self.try_open(protocol).await.expect("the node refused a stream");
        soon("the node reads", stream.write_all(bytes)).await.unwrap();
        stream.flush().await.unwrap();
        stream
    }

    /// A stream that is ready for frames.
    pub async fn frames(&mut self) -> Stream {
        self.send(FRAMES, b"link one").await
    }

    /// Pushes these fields of an identify message, and waits until the node has read them.
    pub async fn push(&mut self, fields: &[u8]) {
        let mut stream = self.send(PUSH, &delimited(fields)).await;
        // The node ends the stream with a close or a reset.
        let _ = soon("the push is read", stream.read(&mut [0])).await;
    }

    /// Tells the node `count` times that it is seen at a new address. Most are as long as a message allows.
    pub async fn push_observed_addresses(&mut self, count: u32) {
        for number in 0..count {
            let address = match number % 10 {
                0 => Multiaddr::from(Ipv4Addr::from_bits(0x7f01_0000 + number)).with(Protocol::Tcp(4001)),
                _ => Protocol::Dns4(format!("{number:04000}.invalid").into()).into(),
            };
            self.push(&field(4, address.as_ref())).await;
        }
    }
}
