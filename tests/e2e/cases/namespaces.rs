//! Relays and partitions, in network namespaces with no way out. Only commands can reach a node there.

use drp_e2e::{Node, binary, until, until_eq, until_ok};
use drp_tests::netns::{Namespace, available};

use crate::support::{items, text};

fn start(namespace: &Namespace, flags: &[&str]) -> Node {
    let mut node = Node::through(&namespace.command(binary()));
    node.run(flags);
    node
}

fn addresses(node: &Node) -> Vec<String> {
    items(&node.drp(&["status", "--json"]).json()["addresses"]).iter().map(|it| text(it).into()).collect()
}

fn subscribe(node: &Node, object: &str) {
    until_ok("the node has subscribed", || match node.drp(&["subscribe", object]) {
        output if output.status.success() => Ok(()),
        output => Err(output.stderr),
    });
}

fn value(node: &Node, id: &str) -> String {
    node.drp(&["query", id, "value"]).ok()
}

#[test]
fn nodes_that_cannot_dial_each_other_replicate_through_a_relay() {
    if !available("nodes_that_cannot_dial_each_other_replicate_through_a_relay") {
        return;
    }
    let [middle, east, west] = [(); 3].map(|()| Namespace::new().unwrap());
    for (side, link, network) in [(&east, "east", "198.51.100"), (&west, "west", "203.0.113")] {
        middle.link(link, &format!("{network}.1/24"), side, &format!("{network}.2/24")).unwrap();
        side.route_via(&format!("{network}.1")).unwrap();
    }
    middle.nft("table inet wall { chain across { type filter hook forward priority 0; policy drop; }; }").unwrap();
    let relay = start(&middle, &["--relay-server", "--listen", "/ip4/198.51.100.1/tcp/4001"]);
    let flags = ["--relay", &addresses(&relay)[0], "--listen", "/ip4/0.0.0.0/tcp/4001"];
    let (a, b) = (start(&east, &flags), start(&west, &flags));
    until("the relay has a place for it", || addresses(&a).iter().any(|address| address.contains("p2p-circuit")));

    let id = a.drp(&["create", "counter", "--open"]).ok();
    subscribe(&b, &a.drp(&["ticket", &id]).ok());
    a.drp(&["call", &id, "add", "1"]).ok();
    b.drp(&["call", &id, "add", "2"]).ok();
    until_eq(|| [value(&a, &id), value(&b, &id)], ["3", "3"]);
    b.drp(&["peers"]).shows(&["p2p-circuit"]);
    assert!(!relay.drp(&["objects"]).ok().contains(&id));
}

#[test]
fn a_partition_made_with_nftables_heals() {
    if !available("a_partition_made_with_nftables_heals") {
        return;
    }
    let [one, two] = [(); 2].map(|()| Namespace::new().unwrap());
    one.link("wire", "192.0.2.1/24", &two, "192.0.2.2/24").unwrap();
    let a = start(&one, &["--listen", "/ip4/192.0.2.1/udp/4001/quic-v1"]);
    let b = start(&two, &["--peer", "/ip4/192.0.2.1/udp/4001/quic-v1"]);
    let id = a.drp(&["create", "add-mul", "1", "--open"]).ok();
    subscribe(&b, &id);

    two.partition().unwrap();
    a.drp(&["call", &id, "add", "7"]).ok();
    b.drp(&["call", &id, "mul", "3"]).ok();
    until("the link is missed", || items(&b.drp(&["peers", "--json"]).json()["peers"]).is_empty());
    assert_eq!([value(&a, &id), value(&b, &id)], ["8", "3"]);
    two.heal().unwrap();
    until_eq(|| [value(&a, &id), value(&b, &id)], ["24", "24"]);
}

#[test]
fn neighbours_find_each_other_by_mdns() {
    if !available("neighbours_find_each_other_by_mdns") {
        return;
    }
    let [one, two] = [(); 2].map(|()| Namespace::new().unwrap());
    one.link("wire", "192.0.2.1/24", &two, "192.0.2.2/24").unwrap();
    let (a, b) = (start(&one, &["--mdns"]), start(&two, &["--mdns"]));
    let id = a.drp(&["create", "add-mul", "6"]).ok();
    subscribe(&b, &id);
    assert_eq!(value(&b, &id), "6");
}
