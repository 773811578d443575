//! How many unread bytes a transport holds for a peer.

use std::net::Ipv4Addr;
use std::time::Duration;

use drp_net::{Event, Multiaddr, PEER_BUDGET};
use futures::AsyncWriteExt as _;
use libp2p::multiaddr::Protocol;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

use crate::peers::{Node, QUIC, TCP, listening, soon};
use crate::raw::Raw;

const MIB: usize = 1 << 20;
/// Yamux widens its window when half of it is used within two round trips, which is easy on so long a path.
const ROUND_TRIP: Duration = Duration::from_millis(300);

/// An address that leads one connection to `node`, and delays what comes back.
async fn distant(node: &Node) -> Multiaddr {
    let Some(Protocol::Tcp(port)) = node.address().iter().nth(1) else { panic!("the node is not on TCP") };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = Multiaddr::from(Ipv4Addr::LOCALHOST).with(Protocol::Tcp(listener.local_addr().unwrap().port()));
    tokio::spawn(async move {
        let (mut from_peer, mut to_peer) = listener.accept().await.unwrap().0.into_split();
        let (mut from_node, mut to_node) = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.unwrap().into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_peer, &mut to_node).await });
        let (sender, mut delayed) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = from_node.read(&mut buffer).await {
                sender.send((Instant::now() + ROUND_TRIP, buffer[..len].to_vec())).unwrap();
            }
        });
        while let Some((due, bytes)) = delayed.recv().await {
            sleep_until(due).await;
            to_peer.write_all(&bytes).await.unwrap();
        }
    });
    address
}

/// Sends to a node that deals with no message, and returns how many whole MiB it took beyond those that it delivered.
async fn unread(node: &mut Node, address: Multiaddr) -> usize {
    // Each message also counts for a little more than its bytes.
    const HELD: usize = PEER_BUDGET / MIB - 1;
    let frame = [(MIB as u32).to_be_bytes().into(), vec![0; MIB]].concat();
    let (mut stream, mut sent) = (Raw::connect(address).await.frames().await, 0);
    let mut is_full = || node.backlog().iter().filter(|event| matches!(event, Event::Message { .. })).count() == HELD;
    let sending = async {
        loop {
            let mut writing = stream.write_all(&frame);
            // That a window is shut shows only by time passing.
            while timeout(4 * ROUND_TRIP, &mut writing).await.map(Result::unwrap).is_err() {
                if is_full() {
                    return sent - HELD;
                }
            }
            sent += 1;
        }
    };
    soon("the window is shut", sending).await
}

#[tokio::test]
async fn a_yamux_window_widens_by_at_most_8_mib() {
    let mut node = Node::start(listening(TCP)).await;
    let address = distant(&node).await;
    let unread = unread(&mut node, address).await;
    println!("{unread} MiB unread");
    assert!((2..=8).contains(&unread), "{unread} MiB");
}

#[tokio::test]
async fn a_quic_stream_holds_at_most_4_mib() {
    let mut node = Node::start(listening(QUIC)).await;
    let address = node.address();
    let unread = unread(&mut node, address).await;
    assert!((1..=4).contains(&unread), "{unread} MiB");
}
