//! A peer behind a link that takes many epochs to carry a snapshot.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

use drp_e2e::{Node, PATIENCE, agree, until};
use serde_json::json;

use crate::support::carry;

const BYTES_PER_SECOND: f64 = 500_000.0;

fn pump(mut from: TcpStream, mut to: TcpStream) {
    let mut buffer = [0; 16 << 10];
    from.set_read_timeout(Some(PATIENCE)).unwrap();
    while let Ok(count @ 1..) = from.read(&mut buffer)
        && to.write_all(&buffer[..count]).is_ok()
    {
        std::thread::sleep(Duration::from_secs_f64(count as f64 / BYTES_PER_SECOND));
    }
    _ = to.shutdown(Shutdown::Both);
}

/// An address on loopback whose first few connections lead slowly to `node`.
fn throttle(node: &Node) -> String {
    let port = node.addresses().iter().find_map(|it| it.split("/tcp/").nth(1)?.split('/').next()?.parse::<u16>().ok());
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), port.unwrap());
    let address = format!("/ip4/127.0.0.1/tcp/{}", listener.local_addr().unwrap().port());
    std::thread::spawn(move || {
        for near in listener.incoming().take(8).map(Result::unwrap) {
            let Ok(far) = TcpStream::connect(("127.0.0.1", port)) else { return };
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            std::thread::spawn(move || pump(near, far));
            std::thread::spawn(move || pump(back.0, back.1));
        }
    });
    address
}

#[test]
fn a_slow_peer_is_heard_and_catches_up_while_snapshots_keep_coming() {
    let (mut keeper, peer) = (Node::start(&[]), Node::start(&[]));
    let [from, to] = [1_000_000, 0].map(|coins| keeper.create("vault", json!([coins])));
    keeper.call(&to, "trust", json!([from]));
    carry(&keeper, &peer, &from);
    peer.call(&from, "transfer", json!([to, 777_000]));
    // About 2 MB of state that does not compress.
    let mut rng = drp_tests::Rng::new(0);
    let mut call = |_| json!({ "function": "trust", "args": [(0..4).map(|_| format!("{:016x}", rng.next_u64())).collect::<String>()] });
    for _ in 0..12 {
        keeper.post(&format!("/v1/objects/{from}/batch"), (0..5000).map(&mut call).collect());
    }
    keeper.snapshot(&from);
    keeper.restart();

    peer.post("/v1/peers", json!({ "address": throttle(&keeper) }));
    let epoch = |node: &Node| node.info(&from)["epoch"].as_u64().unwrap();
    let transfer = || {
        keeper.call(&from, "transfer", json!([to, 1]));
        keeper.snapshot(&from)
    };
    until("the peer's write is credited", || transfer() > 0 && keeper.query(&to, "balance").as_u64() >= Some(777_000));
    until("the peer keeps up", || transfer() <= epoch(&peer) + 2 && epoch(&peer) > 20);
    agree(&[&keeper, &peer], &from);
    assert_eq!(peer.info(&from)["trusted"].as_array().map(Vec::len), Some(1), "it took more than one snapshot");
    assert!(peer.metric("drp_sync_received_bytes_total") < 4_000_000);
}
