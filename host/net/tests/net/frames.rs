//! The stream of messages to a peer: sizes, broken frames and back-pressure.

use std::time::Duration;

use drp_net::{Event, MAX_FRAME_BYTES, PEER_BUDGET, peer_of};
use drp_protocol::Peer;
use futures::{AsyncWriteExt, StreamExt};
use libp2p::{Stream, StreamProtocol, SwarmBuilder, noise, tcp, yamux};

use crate::peers::{Node, QUIC, TCP, listening, until};

/// Connects to `node` as a bare libp2p peer, and returns a stream that is ready for frames.
async fn raw_stream(node: &mut Node) -> (Peer, Stream) {
    const PROTOCOL: StreamProtocol = StreamProtocol::new("/drp/frames/1");
    let builder = SwarmBuilder::with_new_identity().with_tokio();
    let builder = builder.with_tcp(tcp::Config::new(), noise::Config::new, yamux::Config::default).unwrap();
    let builder = builder.with_behaviour(|_| libp2p_stream::Behaviour::new()).unwrap();
    let mut swarm = builder.with_swarm_config(|config| config.with_idle_connection_timeout(Duration::MAX)).build();
    let (peer, mut control) = (peer_of(swarm.local_peer_id()).unwrap(), swarm.behaviour().new_control());
    tokio::spawn(control.accept(PROTOCOL).unwrap().collect::<Vec<_>>());
    swarm.dial(node.address()).unwrap();
    tokio::spawn(swarm.count());
    node.connected(peer).await;
    let mut stream = control.open_stream(node.net.id(), PROTOCOL).await.unwrap();
    stream.write_all(b"link one").await.unwrap();
    (peer, stream)
}

#[tokio::test]
async fn an_operation_over_64_kib() {
    for transport in [QUIC, TCP] {
        let (a, mut b) = Node::pair(transport).await;
        for len in [0, 1, 65_537, MAX_FRAME_BYTES] {
            let mut bytes = vec![0; len];
            blake3::Hasher::new().finalize_xof().fill(&mut bytes);
            assert!(a.net.send(b.peer(), bytes.clone()));
            assert!(b.message().await == bytes, "{len} bytes changed on the way");
        }
        assert!(!a.net.send(b.peer(), vec![0; MAX_FRAME_BYTES + 1]));
    }
}

#[tokio::test]
async fn an_oversized_frame_is_refused_by_its_length_alone() {
    let (mut node, mut honest) = Node::pair(TCP).await;
    for len in [MAX_FRAME_BYTES as u32 + 1, u32::MAX] {
        let (peer, mut stream) = raw_stream(&mut node).await;
        stream.write_all(&len.to_be_bytes()).await.unwrap();
        stream.flush().await.unwrap();
        node.take("a ban", |event| matches!(event, Event::Misbehaved(it, _) if *it == peer)).await;
        node.disconnected(peer).await;
    }
    node.talk(&mut honest).await;
}

#[tokio::test]
async fn a_cut_off_frame_is_dropped_without_blame() {
    let mut node = Node::start(listening(TCP)).await;
    for cut in [&b"\0\0"[..], b"\0\0\0\x09half"] {
        let (peer, mut stream) = raw_stream(&mut node).await;
        stream.write_all(&[b"\0\0\0\x05whole", cut].concat()).await.unwrap();
        stream.close().await.unwrap();
        assert_eq!(node.message().await, b"whole");
        node.disconnected(peer).await;
        assert!(!node.backlog().iter().any(|event| matches!(event, Event::Message { .. } | Event::Misbehaved(..))));
    }
}

#[tokio::test]
async fn a_slow_reader_holds_its_sender_back_and_loses_nothing() {
    const SIZE: usize = 1 << 20;
    // Each message also counts for a little more than its bytes.
    const HELD: usize = PEER_BUDGET / SIZE - 1;
    let messages = |node: &mut Node| node.backlog().iter().filter(|it| matches!(it, Event::Message { .. })).count();
    let (mut reader, sender) = Node::pair(QUIC).await;
    let mut other = reader.join(listening(QUIC)).await;
    let mut sent = 0;
    until("both budgets are full", || {
        let full = messages(&mut reader) >= HELD;
        while sender.net.send(reader.peer(), vec![sent; SIZE]) {
            sent += 1;
        }
        full
    })
    .await;
    assert!(usize::from(sent) < 2 * HELD + 8, "{sent} were taken");
    assert!(other.net.send(reader.peer(), Vec::new()));
    reader.take("the other peer", |event| matches!(event, Event::Message { bytes, .. } if bytes.is_empty())).await;
    assert_eq!(messages(&mut reader), HELD);
    for number in 0..sent {
        assert_eq!(reader.message().await[0], number);
    }
    reader.talk(&mut other).await;
}
