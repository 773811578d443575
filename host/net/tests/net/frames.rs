//! The stream of messages to a peer: sizes, broken frames and back-pressure.

use std::time::{Duration, Instant};

use drp_net::{Event, MAX_FRAME_BYTES, PEER_BUDGET};
use drp_protocol::Peer;
use futures::AsyncWriteExt;
use libp2p::Stream;
use tokio::time::sleep;

use crate::peers::{Node, QUIC, TCP, listening, until};
use crate::raw::Raw;

/// How long a frame that has begun may pause.
const STALL: Duration = Duration::from_secs(20);

/// Connects to `node` as a bare libp2p peer, and returns a stream that is ready for frames.
async fn raw_stream(node: &mut Node) -> (Peer, Stream) {
    let mut raw = Raw::connect(node.address()).await;
    node.connected(raw.peer).await;
    (raw.peer, raw.frames().await)
}

async fn write(stream: &mut Stream, bytes: &[u8]) {
    stream.write_all(bytes).await.unwrap();
    stream.flush().await.unwrap();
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
async fn stalled_frames_end_their_connections_without_blame_and_hold_up_no_small_message() {
    let (mut node, mut honest) = Node::pair(TCP).await;
    let (quiet, mut quiet_stream) = raw_stream(&mut node).await;
    write(&mut quiet_stream, b"\0\0\0\x05first").await;
    assert_eq!(node.message().await, b"first");

    // In a length, in a body, and in as many of the largest frames as the node will hold at once.
    let began = Instant::now();
    let largest = (MAX_FRAME_BYTES as u32).to_be_bytes();
    let mut stalled = Vec::new();
    for start in [&b"\0\0"[..], b"\0\0\0\x09half"].into_iter().chain([&largest[..]; 9]) {
        let (peer, mut stream) = raw_stream(&mut node).await;
        write(&mut stream, start).await;
        stalled.push((peer, stream));
    }
    // This one never pauses for long, but is far too slow.
    let (slow, mut stream) = raw_stream(&mut node).await;
    write(&mut stream, &1000u32.to_be_bytes()).await;
    tokio::spawn(async move {
        while stream.write_all(b"x").await.is_ok() && stream.flush().await.is_ok() {
            sleep(Duration::from_secs(1)).await;
        }
    });

    node.talk(&mut honest).await;
    assert!(!node.backlog().iter().any(|event| matches!(event, Event::Disconnected(_))));
    assert!(honest.net.send(node.peer(), vec![7; MAX_FRAME_BYTES]));
    assert_eq!(node.message().await.len(), MAX_FRAME_BYTES);
    assert!(began.elapsed() >= STALL, "the stalled frames held no room, or lost it early");
    for peer in stalled.iter().map(|(peer, _)| *peer).chain([slow]) {
        node.disconnected(peer).await;
    }
    assert!(began.elapsed() < 2 * STALL);

    // A pause between frames is no stall.
    write(&mut quiet_stream, b"\0\0\0\x06second").await;
    assert_eq!(node.message().await, b"second");
    assert!(node.net.peers().iter().any(|info| info.peer == quiet));
    assert!(!node.backlog().iter().any(|event| matches!(event, Event::Message { .. } | Event::Misbehaved(..))));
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
