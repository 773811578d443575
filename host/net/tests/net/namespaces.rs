//! What loopback cannot show, in network namespaces with no way out.

use drp_net::NetConfig;

use crate::agent::{self, Agent};
use crate::netns::{self, Namespace};
use crate::peers::listening;

const ANY_QUIC: &str = "/ip4/0.0.0.0/udp/0/quic-v1";
const ANY_TCP: &str = "/ip4/0.0.0.0/tcp/0";

fn runs(test: &str) -> bool {
    !agent::serve() && netns::available(test)
}

/// Two machines, 192.0.2.1 and 192.0.2.2, on one wire.
fn neighbours() -> [Namespace; 2] {
    let [one, two] = [(); 2].map(|()| Namespace::new().unwrap());
    one.link("wire", "192.0.2.1/24", &two, "192.0.2.2/24").unwrap();
    [one, two]
}

/// Starts a relay and two nodes behind a NAT each, and has one find the other by a key.
fn behind_nats(test: &str, symmetric: bool) -> ([Agent; 3], Vec<Namespace>) {
    let internet = Namespace::new().unwrap();
    let mut namespaces = Vec::new();
    for (link, public) in [("east", "198.51.100"), ("west", "203.0.113")] {
        let (router, home) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        internet.link(link, &format!("{public}.1/24"), &router, &format!("{public}.2/24")).unwrap();
        let private = format!("10.0.{}", namespaces.len());
        router.link("lan", &format!("{private}.1/24"), &home, &format!("{private}.2/24")).unwrap();
        router.route_via(&format!("{public}.1")).unwrap();
        home.route_via(&format!("{private}.1")).unwrap();
        router.nat(link, symmetric).unwrap();
        namespaces.extend([home, router]);
    }
    let config = NetConfig { relay_server: true, ..listening("/ip4/198.51.100.1/udp/0/quic-v1") };
    let mut relay = Agent::start(test, Some(&internet), &config);
    let config = NetConfig { relays: relay.status().addresses, ..listening(ANY_QUIC) };
    let [mut east, mut west] = [0, 2].map(|home| Agent::start(test, Some(&namespaces[home]), &config));
    for agent in [&mut east, &mut west] {
        agent.until("it has a reservation", |it| it.addresses.iter().any(|it| it.to_string().contains("circuit")));
    }
    east.tell("provide");
    west.tell("find");
    namespaces.push(internet);
    ([relay, east, west], namespaces)
}

#[test]
fn nodes_behind_nats_punch_a_hole_and_outlive_their_relay() {
    const TEST: &str = "namespaces::nodes_behind_nats_punch_a_hole_and_outlive_their_relay";
    if !runs(TEST) {
        return;
    }
    let ([relay, mut east, mut west], _namespaces) = behind_nats(TEST, false);
    east.until("the hole is punched", |status| status.direct.len() == 2);
    west.until("the hole is punched", |status| status.direct.len() == 2);
    drop(relay);
    east.until("the relay is missed", |status| status.direct.len() == 1);
    west.until("the relay is missed", |status| status.direct.len() == 1);
    east.reaches(&mut west, "there");
    west.reaches(&mut east, "back");
}

#[test]
fn nodes_behind_symmetric_nats_talk_through_their_relay() {
    const TEST: &str = "namespaces::nodes_behind_symmetric_nats_talk_through_their_relay";
    if !runs(TEST) {
        return;
    }
    let ([_relay, mut east, mut west], _namespaces) = behind_nats(TEST, true);
    let (east_id, west_id) = (east.status().id, west.status().id);
    east.until("the circuit opens", |status| status.relayed.contains(&west_id));
    west.until("the circuit opens", |status| status.relayed.contains(&east_id));
    east.reaches(&mut west, "there");
    west.reaches(&mut east, "back");
    assert_eq!(east.status().relayed, [west_id]);
}

#[test]
fn mdns_finds_a_neighbour_that_opted_in() {
    const TEST: &str = "namespaces::mdns_finds_a_neighbour_that_opted_in";
    if !runs(TEST) {
        return;
    }
    let [one, two] = neighbours();
    let mut silent = Agent::start(TEST, Some(&two), &listening(ANY_TCP));
    silent.status();
    let config = NetConfig { mdns: true, ..NetConfig::default() };
    let (mut a, mut b) = (Agent::start(TEST, Some(&one), &config), Agent::start(TEST, Some(&two), &config));
    let id = b.status().id;
    a.until("they meet", |status| status.direct == [id.clone()]);
    a.reaches(&mut b, "hello");
    assert!(silent.status().direct.is_empty());
}

#[test]
fn a_partition_is_noticed_and_heals() {
    const TEST: &str = "namespaces::a_partition_is_noticed_and_heals";
    if !runs(TEST) {
        return;
    }
    let [one, two] = neighbours();
    let mut pairs = ["/ip4/192.0.2.1/udp/0/quic-v1", "/ip4/192.0.2.1/tcp/0"].map(|address| {
        let mut server = Agent::start(TEST, Some(&one), &listening(address));
        let config = NetConfig { peers: server.status().addresses, ..NetConfig::default() };
        [server, Agent::start(TEST, Some(&two), &config)]
    });
    let mut all_have = |peers: usize| {
        for agent in pairs.iter_mut().flatten() {
            agent.until(&format!("it has {peers} peers"), |status| status.direct.len() == peers);
        }
    };
    all_have(1);
    two.partition().unwrap();
    all_have(0);
    two.heal().unwrap();
    all_have(1);
    for [server, client] in &mut pairs {
        client.reaches(server, "healed");
    }
}

#[test]
fn a_default_node_touches_only_loopback_until_it_is_given_an_address_beyond() {
    const TEST: &str = "namespaces::a_default_node_touches_only_loopback_until_it_is_given_an_address_beyond";
    if !runs(TEST) {
        return;
    }
    let [here, there] = neighbours();
    here.route_via("192.0.2.2").unwrap();
    let rule = "type filter hook output priority 0; oifname != \"lo\" meta l4proto { tcp, udp } counter;";
    here.nft(&format!("table inet watch {{\n chain leaving {{ {rule} }}\n}}")).unwrap();
    let quiet = || here.nft("list table inet watch").unwrap().contains("packets 0 ");

    // A local peer claims an address beyond, and the node has every reason to try it once that peer is gone.
    let external = vec!["/ip4/192.0.2.2/tcp/4001".parse().unwrap(), "/dns4/peer.invalid/tcp/4001".parse().unwrap()];
    let mut lure = Agent::start(TEST, Some(&here), &NetConfig { external, ..NetConfig::default() });
    let mut node = Agent::start(TEST, Some(&here), &NetConfig::default());
    node.tell(&format!("dial {}", lure.tell("provide").addresses[0]));
    lure.tell("subscribe 1");
    node.tell("subscribe 1");
    node.until("they share a topic", |status| status.peer_topics == 1);
    lure.reaches(&mut node, "hello");
    drop(lure);
    node.tell("find");
    node.until("the peer is missed", |status| status.direct.is_empty());
    let mut witness = Agent::start(TEST, Some(&here), &NetConfig::default());
    node.tell(&format!("dial {}", witness.status().addresses[0]));
    node.until("the dialer has had its turn", |status| status.direct.len() == 1);
    let sockets = here.run("ss", &["--no-header", "--all", "--numeric", "--tcp", "--udp"]).unwrap();
    let local: Vec<_> = sockets.lines().map(|line| line.split_whitespace().nth(4).unwrap()).collect();
    assert!(local.len() >= 4 && local.iter().all(|address| address.starts_with("127.0.0.1:")), "{sockets}");
    assert!(quiet());

    let mut bootstrap = Agent::start(TEST, Some(&there), &listening("/ip4/192.0.2.2/tcp/0"));
    let peers = bootstrap.status().addresses;
    let config = NetConfig { peers: peers.clone(), ..listening("/ip4/192.0.2.2/udp/0/quic-v1") };
    let mut provider = Agent::start(TEST, Some(&there), &config);
    let id = provider.tell("provide").id;
    node.tell(&format!("dial {}", peers[0]));
    node.tell("find");
    node.until("it reaches the provider", |status| status.direct.contains(&id));
    assert!(!quiet());
}
