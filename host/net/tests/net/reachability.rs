//! What a node learns of its own addresses from AutoNAT and identify, and what it refuses to learn.
//!
//! AutoNAT passes over private and documentation addresses. So these namespaces, which have no way out, use the
//! retired 6to4 range 192.88.99.0/24.

use std::time::Duration;

use drp_net::{Multiaddr, NetConfig, Periods};
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::StreamProtocol;
use libp2p_stream::IncomingStreams;

use crate::agent::{self, Agent, Status, runs};
use crate::netns::{self, Namespace};
use crate::peers::{ANY_QUIC, ANY_TCP, Node, TCP, listening, soon, until};
use crate::raw::{GOSSIP, Raw, delimited, field, subscriptions};

const AUTONAT: StreamProtocol = StreamProtocol::new("/libp2p/autonat/1.0.0");

/// The internet at 192.88.99.1, a router at 192.88.99.2, and the home behind it at 10.0.0.2.
fn street() -> [Namespace; 3] {
    let [internet, router, home] = [(); 3].map(|()| Namespace::new().unwrap());
    internet.link("wan", "192.88.99.1/24", &router, "192.88.99.2/24").unwrap();
    router.link("lan", "10.0.0.1/24", &home, "10.0.0.2/24").unwrap();
    home.route_via("10.0.0.1").unwrap();
    [internet, router, home]
}

fn is_public(status: &Status) -> bool {
    status.addresses.iter().any(|address| address.to_string().starts_with("/ip4/192.88.99.2/"))
}

/// With the periods of a real node, and a router that drops what nobody asked for.
#[test]
fn a_hidden_node_stops_serving_lookups_unless_it_has_a_relay_or_an_external_address() {
    const TEST: &str = "reachability::a_hidden_node_stops_serving_lookups_unless_it_has_a_relay_or_an_external_address";
    if !runs(TEST) {
        return;
    }
    let [internet, router, home] = street();
    router.nat("wan", false).unwrap();
    let config = NetConfig { relay_server: true, ..listening("/ip4/192.88.99.1/udp/0/quic-v1") };
    let mut server = Agent::start(TEST, Some(&internet), &config);
    let peers = server.status().addresses;
    let listen = [ANY_TCP, ANY_QUIC].map(|address| address.parse().unwrap()).into();
    let plain = NetConfig { peers: peers.clone(), listen, ..NetConfig::default() };
    let relayed = NetConfig { relays: peers, ..plain.clone() };
    let forwarded = NetConfig { external: vec!["/ip4/192.88.99.3/tcp/5001".parse().unwrap()], ..plain.clone() };
    let mut nodes = [plain, relayed, forwarded].map(|config| Agent::start(TEST, Some(&home), &config));
    assert!(nodes[0].tell("lookup").serves_lookups);
    let serving = nodes.each_mut().map(|node| {
        assert!(!is_public(&node.until("it knows that it is hidden", |status| status.reachable == Some(false))));
        node.tell("lookup").serves_lookups
    });
    assert_eq!(serving, [false, true, true]);
}

#[test]
fn a_forwarded_port_is_advertised_while_it_works() {
    const TEST: &str = "reachability::a_forwarded_port_is_advertised_while_it_works";
    if !runs(TEST) {
        return;
    }
    let [internet, router, home] = street();
    // With no filter this router refuses a connection at once, so a failed probe does not wait for a timeout.
    let chains = "table ip router {
        chain hide { type nat hook postrouting priority 100; oifname \"wan\" masquerade; }
        chain ports { type nat hook prerouting priority -100; }
    }";
    router.nft(chains).unwrap();
    let mut server = Agent::start(TEST, Some(&internet), &listening("/ip4/192.88.99.1/tcp/0"));
    let config = NetConfig { peers: server.status().addresses, ..listening("/ip4/0.0.0.0/tcp/4001") };
    let periods = Periods { probe: Duration::from_millis(500), ..Periods::default() };
    let mut node = Agent::timed(TEST, Some(&home), &config, periods);
    node.until("it knows that it is hidden", |status| status.reachable == Some(false));
    // False addresses must not crowd the true one out of the probes.
    node.tell("mislead");

    router.nft("add rule ip router ports iifname \"wan\" tcp dport 4001 dnat to 10.0.0.2").unwrap();
    let status = node.until("the port is advertised", |status| status.reachable == Some(true) && is_public(status));
    assert!(status.addresses.contains(&format!("/ip4/192.88.99.2/tcp/4001/p2p/{}", status.id).parse().unwrap()));
    assert!(node.tell("lookup").serves_lookups);

    router.nft("flush chain ip router ports").unwrap();
    let status = node.until("it knows that it is hidden again", |status| status.reachable == Some(false));
    assert!(!is_public(&status), "{status:?}");
    assert!(!node.tell("lookup").serves_lookups);
}

/// Whether this process is alone in a namespace that has 192.88.99.1. If not, runs `test` again in one.
fn is_isolated(test: &str) -> bool {
    const MARK: &str = "DRP_TEST_ISOLATED";
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    if netns::available(test) {
        let namespace = Namespace::new().unwrap();
        namespace.run("ip", &["address", "add", "192.88.99.1/32", "dev", "lo"]).unwrap();
        let mut command = namespace.command(std::env::current_exe().unwrap());
        let report =
            String::from_utf8(command.args(["--exact", test]).env(MARK, "1").output().unwrap().stdout).unwrap();
        assert!(report.contains("ok. 1 passed"), "{report}");
    }
    false
}

/// Answers the next probe by claiming to have dialled `address`.
async fn claim(probes: &mut IncomingStreams, address: &Multiaddr) {
    let (_, mut stream) = soon("a probe comes", probes.next()).await.unwrap();
    stream.read_to_end(&mut Vec::new()).await.unwrap();
    let success = [vec![8, 0], field(3, address.as_ref())].concat();
    stream.write_all(&delimited(&[vec![8, 1], field(3, &success)].concat())).await.unwrap();
    stream.close().await.unwrap();
}

#[tokio::test]
async fn the_addresses_that_a_peer_confirms_are_filtered_capped_and_expire() {
    if !is_isolated("reachability::the_addresses_that_a_peer_confirms_are_filtered_capped_and_expire") {
        return;
    }
    let periods = Periods { probe: Duration::from_millis(150), ..Periods::default() };
    let node = Node::timed(listening("/ip4/192.88.99.1/tcp/4001"), periods).await;
    let (listener, id) = (node.address(), node.net.id());
    let own = |address: &str| format!("{address}/p2p/{id}").parse::<Multiaddr>().unwrap();
    let plausible = |host: u8| own(&format!("/ip4/192.88.99.{host}/tcp/4001"));
    let mut probes = Raw::connect(listener.clone()).await.accept(AUTONAT);

    let circuit = format!("{listener}/p2p-circuit");
    let elsewhere = ["/ip4/192.88.99.9/tcp/22", "/ip4/192.88.99.9/udp/4001/quic-v1", "/dns4/peer.invalid/tcp/4001"];
    let unusable = ["/ip4/127.0.0.1/tcp/4001", "/ip4/0.0.0.0/tcp/4001", "/ip4/10.0.0.1/tcp/4001", &circuit];
    for address in elsewhere.into_iter().chain(unusable) {
        claim(&mut probes, &own(address)).await;
    }
    claim(&mut probes, &plausible(10)).await;
    until("an address is confirmed", || node.net.addresses().contains(&plausible(10))).await;
    assert_eq!(node.net.addresses(), [listener.clone(), plausible(10)]);

    for host in 11..=20 {
        claim(&mut probes, &plausible(host)).await;
    }
    until("the last is confirmed", || node.net.addresses().contains(&plausible(20))).await;
    assert!(node.net.addresses().len() <= 1 + 4, "{:?}", node.net.addresses());

    drop(probes);
    until("all have expired", || node.net.addresses() == [listener.clone()]).await;
}

#[test]
#[cfg(target_os = "linux")]
fn ten_thousand_pushed_addresses_take_under_2_mb() {
    const TEST: &str = "reachability::ten_thousand_pushed_addresses_take_under_2_mb";
    if agent::serve() {
        return;
    }
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let mut node = Agent::start(TEST, None, &listening(TCP));
    let mut raw = runtime.block_on(Raw::connect(node.tell("subscribe 1").addresses.remove(0)));
    let _topic = runtime.block_on(raw.send(GOSSIP, &subscriptions(0..1, true)));
    let before = node.until("they share a topic", |status| status.peer_topics == 1).resident_kb;
    runtime.block_on(raw.push_observed_addresses(10_000));
    // A node remembers where a peer on its topics listens, which shows that it heeds this peer's pushes.
    runtime.block_on(raw.push(&field(2, "/ip4/127.0.0.1/tcp/1".parse::<Multiaddr>().unwrap().as_ref())));
    let after = node.until("the last push is heeded", |status| !status.remembered.is_empty()).resident_kb;
    let grown = after.saturating_sub(before);
    println!("{grown} KiB for 10,000 pushes");
    assert!(grown < 2000, "{grown} KiB");
}
