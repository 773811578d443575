//! What loopback cannot show, in network namespaces with no way out.

use drp_net::NetConfig;

use crate::agent::{Agent, runs};
use crate::netns::Namespace;
use crate::peers::{ANY_TCP, listening};

/// Two machines, 192.0.2.1 and 192.0.2.2, on one wire.
fn neighbours() -> [Namespace; 2] {
    let [one, two] = [(); 2].map(|()| Namespace::new().unwrap());
    one.link("wire", "192.0.2.1/24", &two, "192.0.2.2/24").unwrap();
    [one, two]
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
