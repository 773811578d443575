//! Hole punching, mostly between two homes that are each behind a NAT, in network namespaces with no way out.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use drp_net::{Multiaddr, NetConfig};
use futures::{AsyncReadExt, FutureExt};
use libp2p::dcutr;
use libp2p::multiaddr::Protocol;
use tokio::net::TcpListener;

use crate::agent::{Agent, Status, runs};
use crate::netns::Namespace;
use crate::peers::{self, Node, listening, soon};
use crate::raw::{Raw, delimited, field};

const QUIC: &str = "udp/0/quic-v1";
const TCP: &str = "tcp/0";

/// Which port a router shows to the outside.
#[derive(Clone, Copy, PartialEq)]
enum Ports {
    Kept,
    /// Another than the node's own, but the same for every destination.
    Changed,
    PerDestination,
}

fn circuit(status: &Status) -> Option<&Multiaddr> {
    status.addresses.iter().find(|address| address.iter().any(|part| part == Protocol::P2pCircuit))
}

/// Two nodes that hold a reservation at one relay, and have not met.
struct Homes {
    relay: Agent,
    east: Agent,
    west: Agent,
    _namespaces: Vec<Namespace>,
}

impl Homes {
    fn new(test: &str, transport: &str, ports: Ports) -> Self {
        let internet = Namespace::new().unwrap();
        let mut namespaces = Vec::new();
        for (link, public) in [("east", "198.51.100"), ("west", "203.0.113")] {
            let (router, home) = (Namespace::new().unwrap(), Namespace::new().unwrap());
            internet.link(link, &format!("{public}.1/24"), &router, &format!("{public}.2/24")).unwrap();
            let private = format!("10.0.{}", namespaces.len());
            router.link("lan", &format!("{private}.1/24"), &home, &format!("{private}.2/24")).unwrap();
            router.route_via(&format!("{public}.1")).unwrap();
            home.route_via(&format!("{private}.1")).unwrap();
            router.nat(link, ports == Ports::PerDestination).unwrap();
            if ports == Ports::Changed {
                let rule = format!("oifname \"{link}\" meta l4proto {{ tcp, udp }} masquerade to :20000");
                router.nft(&format!("insert rule ip router hide {rule}")).unwrap();
            }
            namespaces.extend([home, router]);
        }
        let config = NetConfig { relay_server: true, ..listening(&format!("/ip4/198.51.100.1/{transport}")) };
        let mut relay = Agent::start(test, Some(&internet), &config);
        let config = NetConfig { relays: relay.status().addresses, ..listening(&format!("/ip4/0.0.0.0/{transport}")) };
        let [mut east, mut west] = [0, 2].map(|home| Agent::start(test, Some(&namespaces[home]), &config));
        for agent in [&mut east, &mut west] {
            agent.until("it has a reservation", |status| circuit(status).is_some());
        }
        namespaces.push(internet);
        Self { relay, east, west, _namespaces: namespaces }
    }

    /// Has one find the other by a key.
    fn meet(&mut self) {
        self.east.tell("provide");
        self.west.tell("find");
    }

    fn punch_and_outlive_the_relay(mut self) {
        self.meet();
        let [relay_id, east_id, west_id] = [&mut self.relay, &mut self.east, &mut self.west].map(|it| it.status().id);
        self.east.until("the hole is punched", |status| status.direct.contains(&west_id));
        self.west.until("the hole is punched", |status| status.direct.contains(&east_id));
        drop(self.relay);
        self.east.until("the relay is missed", |status| !status.direct.contains(&relay_id));
        self.west.until("the relay is missed", |status| !status.direct.contains(&relay_id));
        self.east.reaches(&mut self.west, "there");
        self.west.reaches(&mut self.east, "back");
    }
}

#[test]
fn nodes_behind_nats_punch_a_hole_and_outlive_their_relay() {
    const TEST: &str = "nat::nodes_behind_nats_punch_a_hole_and_outlive_their_relay";
    if runs(TEST) {
        Homes::new(TEST, QUIC, Ports::Kept).punch_and_outlive_the_relay();
    }
}

#[test]
fn a_hole_is_punched_over_tcp() {
    const TEST: &str = "nat::a_hole_is_punched_over_tcp";
    if runs(TEST) {
        Homes::new(TEST, TCP, Ports::Kept).punch_and_outlive_the_relay();
    }
}

#[test]
fn nodes_that_dial_each_other_at_once_punch_a_tcp_hole_at_the_first_attempt() {
    const TEST: &str = "nat::nodes_that_dial_each_other_at_once_punch_a_tcp_hole_at_the_first_attempt";
    const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
    if !runs(TEST) {
        return;
    }
    // Two punches spoil each other only if they interleave in a certain way.
    for _ in 0..20 {
        let Homes { east, west, .. } = &mut Homes::new(TEST, TCP, Ports::Kept);
        let [to_east, to_west] = [east.status(), west.status()].map(|status| circuit(&status).unwrap().clone());
        let began = Instant::now();
        east.tell(&format!("dial {to_west}"));
        west.tell(&format!("dial {to_east}"));
        for agent in [east, west] {
            agent.until("the hole is punched", |status| status.direct.len() == 2);
        }
        assert!(began.elapsed() < HANDSHAKE_TIMEOUT);
    }
}

#[test]
fn a_hole_is_punched_through_nats_that_change_the_port() {
    const TEST: &str = "nat::a_hole_is_punched_through_nats_that_change_the_port";
    if runs(TEST) {
        for transport in [TCP, QUIC] {
            Homes::new(TEST, transport, Ports::Changed).punch_and_outlive_the_relay();
        }
    }
}

#[test]
fn a_peer_that_pushes_false_addresses_does_not_spoil_a_hole_punch() {
    const TEST: &str = "nat::a_peer_that_pushes_false_addresses_does_not_spoil_a_hole_punch";
    if runs(TEST) {
        let mut homes = Homes::new(TEST, TCP, Ports::Kept);
        homes.east.tell("mislead");
        homes.punch_and_outlive_the_relay();
    }
}

#[test]
fn nodes_behind_symmetric_nats_talk_through_their_relay() {
    const TEST: &str = "nat::nodes_behind_symmetric_nats_talk_through_their_relay";
    if !runs(TEST) {
        return;
    }
    let mut homes = Homes::new(TEST, QUIC, Ports::PerDestination);
    homes.meet();
    let Homes { east, west, .. } = &mut homes;
    let (east_id, west_id) = (east.status().id, west.status().id);
    east.until("the circuit opens", |status| status.relayed.contains(&west_id));
    west.until("the circuit opens", |status| status.relayed.contains(&east_id));
    east.reaches(west, "there");
    west.reaches(east, "back");
    assert_eq!(east.status().relayed, [west_id]);
}

#[tokio::test]
async fn a_peer_gets_three_attempts_at_a_hole_on_one_circuit() {
    let mut relay = Node::start(NetConfig { relay_server: true, ..listening(peers::TCP) }).await;
    let mut node = relay.join(NetConfig { listen: Vec::new(), ..NetConfig::default() }).await;
    let mut raw = Raw::dialled_through(&relay, &node).await;
    let mut undialled = Vec::new();
    for attempt in 0..20 {
        let target = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = Multiaddr::from(Ipv4Addr::LOCALHOST).with(Protocol::Tcp(target.local_addr().unwrap().port()));
        let (connect, sync) = ([vec![8, 100], field(2, address.as_ref())].concat(), [8, 0xac, 2]);
        let mut stream = raw.send(dcutr::PROTOCOL_NAME, &[delimited(&connect), delimited(&sync)].concat()).await;
        soon("the node answers", stream.read_to_end(&mut Vec::new())).await.unwrap();
        if attempt < 3 {
            soon("the node dials", target.accept()).await.unwrap();
        } else {
            undialled.push(target);
        }
    }
    node.talk(&mut relay).await;
    assert!(undialled.iter().all(|target| target.accept().now_or_never().is_none()));
}
