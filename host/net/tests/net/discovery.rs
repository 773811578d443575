//! Providers, remembered peers and relays, on loopback.

use drp_net::{Event, Multiaddr, NetConfig, RelayLimits};

use crate::peers::{Node, QUIC, TCP, listening, object, until};

async fn finds(seeker: &mut Node, key: [u8; 32], provider: &Node) {
    let wanted = (key, provider.peer());
    seeker.take("a provider", |event| matches!(event, Event::Provider { key, peer } if (*key, *peer) == wanted)).await;
    assert!(seeker.knows(provider));
}

async fn relay(transport: &str, relay_limits: RelayLimits) -> Node {
    Node::start(NetConfig { relay_server: true, relay_limits, ..listening(transport) }).await
}

fn unreachable() -> NetConfig {
    NetConfig { listen: Vec::new(), ..NetConfig::default() }
}

/// A node that can be reached only through `relay`.
async fn behind(relay: &Node) -> Node {
    let node = Node::start(NetConfig { relays: vec![relay.address()], ..unreachable() }).await;
    until("the relay grants a reservation", || !node.net.addresses().is_empty()).await;
    node
}

#[tokio::test]
async fn a_provider_is_found_through_a_bootstrap_peer_that_lacks_the_key() {
    for transport in [QUIC, TCP] {
        let mut bootstrap = Node::start(listening(transport)).await;
        let mut provider = bootstrap.join(listening(transport)).await;
        (0..100).for_each(|number| provider.net.provide(object(number).0));
        let mut seeker = bootstrap.join(unreachable()).await;
        for number in [0, 99, 0] {
            seeker.net.find_providers(object(number).0);
            finds(&mut seeker, object(number).0, &provider).await;
        }
        provider.connected(seeker.peer()).await;
        seeker.talk(&mut provider).await;
    }
}

#[tokio::test]
async fn a_search_outlasts_having_no_peer_and_no_provider() {
    let bootstrap = Node::start(listening(TCP)).await;
    let (mut seeker, provider) = (Node::start(listening(TCP)).await, Node::start(listening(TCP)).await);
    provider.net.provide(object(1).0);
    seeker.net.find_providers(object(1).0);
    seeker.net.dial(bootstrap.address());
    seeker.connected(bootstrap.peer()).await;
    provider.net.dial(bootstrap.address());
    finds(&mut seeker, object(1).0, &provider).await;
}

#[tokio::test]
async fn a_remembered_peer_is_dialled_after_a_restart() {
    let (mut a, mut b) = Node::pair(QUIC).await;
    a.share(&mut b, object(1)).await;
    // It is the side that was dialled, so it can know the address only from the peer itself.
    let Event::Remember(address) = a.take("an address", |event| matches!(event, Event::Remember(_))).await else {
        unreachable!()
    };
    assert_eq!(address, b.address());
    let mut a = {
        a.net.shutdown().await;
        Node::resume(a.secret, unreachable(), vec![Multiaddr::empty(), address]).await
    };
    a.subscribed(b.peer(), object(1)).await;
}

#[tokio::test]
async fn nodes_with_no_listener_find_each_other_and_talk_through_a_relay() {
    for transport in [QUIC, TCP] {
        let mut relay = relay(transport, RelayLimits::default()).await;
        let mut hidden = behind(&relay).await;
        hidden.net.provide(object(1).0);
        let mut seeker = relay.join(unreachable()).await;
        seeker.net.find_providers(object(1).0);
        finds(&mut seeker, object(1).0, &hidden).await;
        seeker.share(&mut hidden, object(1)).await;
        seeker.talk(&mut hidden).await;
        seeker.net.publish(object(1), b"relayed".into());
        assert_eq!(hidden.gossip().await.1, b"relayed");
        assert!(seeker.net.peers().iter().any(|info| info.peer == hidden.peer() && info.relayed));
    }
}

#[tokio::test]
async fn a_reservation_is_renewed_when_the_relay_returns() {
    let relay = relay(TCP, RelayLimits::default()).await;
    let mut hidden = behind(&relay).await;
    let mut caller = Node::start(NetConfig { peers: vec![hidden.address()], ..unreachable() }).await;
    caller.share(&mut hidden, object(1)).await;
    relay.net.set_online(false);
    until("the reservation ends", || hidden.net.addresses().is_empty()).await;
    relay.net.set_online(true);
    caller.subscribed(hidden.peer(), object(1)).await;
    hidden.subscribed(caller.peer(), object(1)).await;
    caller.talk(&mut hidden).await;
}

#[tokio::test]
async fn a_circuit_ends_at_its_limits_and_is_redialled() {
    let few_bytes = RelayLimits { circuit_bytes: 100_000, ..RelayLimits::default() };
    let short = RelayLimits { circuit_seconds: 2, ..RelayLimits::default() };
    for (limits, len) in [(few_bytes, 1_000_000), (short, 0)] {
        let relay = relay(TCP, limits).await;
        let mut hidden = behind(&relay).await;
        let mut caller = Node::start(NetConfig { peers: vec![hidden.address()], ..unreachable() }).await;
        caller.connected(hidden.peer()).await;
        assert!(caller.net.send(hidden.peer(), vec![0; len]));
        hidden.disconnected(caller.peer()).await;
        assert!(!hidden.backlog().iter().any(|it| matches!(it, Event::Message { bytes, .. } if !bytes.is_empty())));
        caller.connected(hidden.peer()).await;
    }
}

#[tokio::test]
async fn a_relay_is_opt_in_and_keeps_to_its_number_of_reservations() {
    let (mut plain, mut small) = (
        Node::start(listening(TCP)).await,
        relay(TCP, RelayLimits { reservations: 1, ..RelayLimits::default() }).await,
    );
    let first = behind(&small).await;
    let mut second = Node::start(NetConfig { relays: vec![small.address(), plain.address()], ..unreachable() }).await;
    for relay in [&mut plain, &mut small] {
        second.connected(relay.peer()).await;
        relay.connected(second.peer()).await;
        for _ in 0..20 {
            second.talk(relay).await;
        }
    }
    assert_eq!(second.net.addresses(), []);
    first.net.shutdown().await;
    until("the place is free", || !second.net.addresses().is_empty()).await;
    let through = small.address().to_string();
    assert!(second.net.addresses().iter().all(|address| address.to_string().starts_with(&through)));
}
