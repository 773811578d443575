//! Listening, dialling, limits and bans.

use std::time::{Duration, Instant};

use drp_net::{Event, Net, NetConfig, NetError};
use tokio::time::sleep;

use crate::peers::{Node, QUIC, TCP, bare, listening, new_secret, object, until};

async fn refusal(config: NetConfig) -> NetError {
    Net::start(new_secret(), config, Vec::new()).await.err().expect("it started")
}

#[tokio::test]
async fn two_nodes_exchange_gossip_and_messages_over_quic_and_tcp() {
    for transport in [QUIC, TCP] {
        let (mut a, mut b) = Node::pair(transport).await;
        a.talk(&mut b).await;
        a.share(&mut b, object(1)).await;
        a.net.publish(object(1), b"from a".into());
        b.net.publish(object(1), b"from b".into());
        assert_eq!((b.gossip().await.1, a.gossip().await.1), (b"from a".into(), b"from b".into()));
        until("a ping returns", || b.net.peers()[0].round_trip.is_some()).await;
        let info = b.net.peers().remove(0);
        assert_eq!((info.id, info.address, info.relayed), (a.net.id(), a.address(), false));
        assert!(a.net.traffic().sent > 0 && a.net.traffic().received > 0);
    }
}

#[tokio::test]
async fn a_port_in_use_is_named_and_a_shutdown_frees_it() {
    for transport in [QUIC, TCP] {
        let (holder, _peer) = Node::pair(transport).await;
        let address = bare(holder.address()).to_string();
        let error = refusal(listening(&address)).await;
        assert!(matches!(error, NetError::PortInUse(_)) && error.to_string().contains(&address), "{error}");
        holder.net.shutdown().await;
        assert_eq!(bare(Node::start(listening(&address)).await.address()).to_string(), address);
    }
}

#[tokio::test]
async fn unusable_settings_are_refused() {
    let peers = vec!["/ip4/127.0.0.1/udp/7".parse().unwrap()];
    assert!(matches!(refusal(NetConfig { peers, ..NetConfig::default() }).await, NetError::Address(_)));
    assert!(matches!(refusal(listening("/ip4/127.0.0.1/udp/0")).await, NetError::Listen { .. }));
    let error = refusal(NetConfig { max_connections: 0, ..NetConfig::default() }).await;
    assert!(error.to_string().contains("max_connections"), "{error}");
}

#[tokio::test]
async fn a_configured_peer_is_redialled_after_it_restarts() {
    for (transport, with_id) in [(QUIC, true), (TCP, true), (QUIC, false), (TCP, false)] {
        let mut server = Node::start(listening(transport)).await;
        let port = bare(server.address());
        let peers = vec![if with_id { server.address() } else { port.clone() }];
        let mut client = Node::start(NetConfig { peers, ..listening(transport) }).await;
        for _ in 0..2 {
            client.connected(server.peer()).await;
            server.connected(client.peer()).await;
            client.share(&mut server, object(1)).await;
            client.talk(&mut server).await;
            server.net.shutdown().await;
            client.disconnected(server.peer()).await;
            server = Node::resume(server.secret, listening(&port.to_string()), Vec::new()).await;
        }
    }
}

#[tokio::test]
async fn a_peer_that_returns_before_its_old_connection_ends_is_told_the_topics_again() {
    let (mut server, mut old) = Node::pair(TCP).await;
    server.share(&mut old, object(1)).await;
    old.talk(&mut server).await;
    // With no listener the old one cannot be redialled, and it will not dial: to the server it has crashed.
    old.net.shutdown().await;
    server.disconnected(old.peer()).await;
    let mut old = Node::resume(old.secret, NetConfig { listen: Vec::new(), ..listening(TCP) }, Vec::new()).await;
    old.net.dial(server.address());
    old.subscribed(server.peer(), object(1)).await;
    let config = NetConfig { peers: vec![server.address()], ..listening(TCP) };
    let mut new = Node::resume(old.secret, config, Vec::new()).await;
    old.disconnected(server.peer()).await;
    old.net.shutdown().await;
    new.subscribed(server.peer(), object(1)).await;
}

#[tokio::test]
async fn nodes_that_dial_each_other_at_once_keep_their_messages_in_order() {
    for transport in [QUIC, TCP] {
        let (mut a, mut b) = (Node::start(listening(transport)).await, Node::start(listening(transport)).await);
        a.net.dial(b.address());
        b.net.dial(a.address());
        a.connected(b.peer()).await;
        assert!((0..1000u32).all(|number| a.net.send(b.peer(), number.to_le_bytes().into())));
        for number in 0..1000u32 {
            assert_eq!(b.message().await, number.to_le_bytes());
        }
    }
}

#[tokio::test]
async fn a_connection_idles() {
    let mut pairs = [Node::pair(QUIC).await, Node::pair(TCP).await];
    for (a, b) in &mut pairs {
        a.share(b, object(1)).await;
    }
    // Longer than libp2p's idle timeouts.
    sleep(Duration::from_secs(13)).await;
    for (a, b) in &mut pairs {
        a.talk(b).await;
        assert!(!a.backlog().iter().any(|event| matches!(event, Event::Disconnected(_))));
    }
}

#[tokio::test]
async fn a_ban_keeps_a_peer_out_until_it_expires() {
    let (mut a, mut b) = Node::pair(QUIC).await;
    let (began, time) = (Instant::now(), Duration::from_millis(1500));
    a.net.ban(b.peer(), time);
    a.disconnected(b.peer()).await;
    a.connected(b.peer()).await;
    assert!(began.elapsed() >= time);
    until("both are connected", || b.knows(&a)).await;
    a.talk(&mut b).await;
}

#[tokio::test]
async fn incoming_connections_leave_room_for_dialled_ones() {
    let mut full = Node::start(NetConfig { max_connections: 4, ..listening(TCP) }).await;
    let caller = || NetConfig { listen: Vec::new(), ..NetConfig::default() };
    let admitted = [full.join(caller()).await, full.join(caller()).await, full.join(caller()).await];
    let mut late = Node::start(NetConfig { peers: vec![full.address()], ..caller() }).await;
    late.disconnected(full.peer()).await;
    assert!(!full.knows(&late));
    let friend = Node::start(listening(TCP)).await;
    full.net.dial(friend.address());
    full.connected(friend.peer()).await;
    assert_eq!(full.net.peers().len(), 4);
    friend.net.shutdown().await;
    admitted[0].net.shutdown().await;
    full.connected(late.peer()).await;
}

#[tokio::test]
async fn an_offline_node_is_cut_off_and_comes_back() {
    for transport in [QUIC, TCP] {
        let (mut a, mut b) = Node::pair(transport).await;
        a.share(&mut b, object(1)).await;
        for round in 0..6 {
            let (leaver, other) = if round % 2 == 0 { (&mut a, &mut b) } else { (&mut b, &mut a) };
            leaver.net.set_online(false);
            leaver.disconnected(other.peer()).await;
            other.disconnected(leaver.peer()).await;
            assert!(leaver.net.peers().is_empty() && !leaver.net.send(other.peer(), b"lost".into()));
            leaver.backlog().clear();
            other.backlog().clear();
            leaver.net.set_online(true);
            leaver.subscribed(other.peer(), object(1)).await;
            other.subscribed(leaver.peer(), object(1)).await;
            leaver.talk(other).await;
            leaver.net.publish(object(1), vec![round]);
            assert_eq!(other.gossip().await.1, [round]);
        }
    }
}
