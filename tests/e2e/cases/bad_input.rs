//! Each mistake gets an error that names it, and changes nothing.

use std::fs::File;
use std::net::{TcpListener, UdpSocket};

use drp_e2e::{Node, agree};
use drp_protocol::{Bundle, Section};
use serde_json::json;

use crate::support::{HOSTILE, holdings, pair};

#[test]
fn what_is_no_blueprint_is_refused_at_deploy() {
    let node = Node::start(&[]);
    let before = holdings(&node);
    let with_updates = |items: &str, exports: &str| {
        format!(r#"(component {items} (instance $updates {exports}) (export "updates" (instance $updates)))"#).into()
    };
    let asynchronous = r#"(core module $m (func (export "f"))) (core instance $i (instantiate $m))
        (type $t (func async)) (func $f (type $t) (canon lift (core func $i "f")))"#;
    let cases: [(Vec<u8>, &str); 8] = [
        (Vec::new(), "not WebAssembly"),
        (b"fn main() {}".into(), "not WebAssembly"),
        (b"\0asm\x01\0\0\0".into(), "a core module, not a component"),
        (drp_tests::prebuilt("counter")[..1000].into(), "not a valid blueprint"),
        (b"(component)".into(), "add `export updates;`"),
        (with_updates(r#"(import "acme:shop/cart" (instance (export "add" (func))))"#, ""), "acme:shop/cart"),
        (with_updates("(type $file (resource (rep i32)))", r#"(export "file" (type $file))"#), "resource `file`"),
        (with_updates(asynchronous, r#"(export "wait" (func $f))"#), "`wait` is async"),
    ];
    for (component, message) in cases {
        node.drp(&["deploy", &node.write("given.wasm", &component)]).fails(&["given.wasm", message]);
        node.request("POST", "/v1/blueprints").bytes(component).send().fails(400, message);
    }
    File::create(node.path("huge.wasm")).unwrap().set_len((64 << 20) + 1).unwrap();
    node.drp(&["deploy", "huge.wasm"]).fails(&["huge.wasm", "64 MiB"]);
    node.drp(&["deploy", "missing.wasm"]).fails(&["missing.wasm", "No such file"]);
    node.drp(&["deploy", "data"]).fails(&["folder", "drp build"]);
    assert_eq!(holdings(&node), before);
}

#[test]
fn a_wrong_argument_or_name_is_named() {
    let node = Node::start(&[]);
    node.drp(&["create", "wallet", "10", "--name", "purse"]).ok();
    let (before, nobody) = (holdings(&node), "ab".repeat(32));
    let cases: &[(&[&str], &[&str])] = &[
        (&["call", "purse", "spend", "many"], &["`n`", "u64", "many"]),
        (&["call", "purse", "spend", "-1"], &["`n`", "u64"]),
        (&["call", "purse", "spend", "1.5"], &["`n`", "u64"]),
        (&["call", "purse", "spend", "18446744073709551616"], &["`n`", "u64"]),
        (&["call", "purse", "spend"], &["n: u64", "1 argument"]),
        (&["call", "purse", "spend", "1", "2"], &["n: u64", "1 argument"]),
        (&["call", "purse", "spend", "11"], &["11"]),
        (&["call", "purse", "steal"], &["steal", "drp abi"]),
        (&["call", "purse", "balance"], &["no update", "balance"]),
        (&["query", "purse", "spend", "1"], &["no query", "spend"]),
        (&["watch", "purse", "nothing"], &["no query", "nothing"]),
        (&["call", &nobody, "spend", "1"], &["no object", "subscribe"]),
        (&["query", "pruse", "balance"], &["no object", "pruse"]),
        (&["status", ""], &["no object"]),
        (&["status", "../node"], &["no object"]),
        (&["subscribe", "nonsense@nowhere"], &["nowhere", "address"]),
        (&["create", "walet"], &["walet"]),
        (&["create", "wallet"], &["balance: u64"]),
        (&["create", "set", "both-win"], &["add-wins", "remove-wins"]),
        (&["create", "counter", "1"], &["argument"]),
        (&["create", "counter", "--name", "purse"], &["purse"]),
        (&["create", "counter", "--name", "a/b"], &["name"]),
        (&["create", "counter", "--fuel", "0"], &["fuel"]),
        (&["create", "wallet", "1", "--memory", "1"], &["memory"]),
        (&["grant", "purse", "somebody"], &["somebody"]),
        (&["grant", "purse", &nobody, "Big Boss"], &["role"]),
        (&["export", "purse", "no/such/folder"], &["no/such/folder"]),
    ];
    for (command, message) in cases {
        node.drp(command).fails(message);
    }
    assert_eq!(holdings(&node), before);
}

#[test]
fn an_object_that_no_peer_has_is_not_subscribed_to() {
    let (a, b, _) = pair("counter", json!([]));
    let (before, nobody) = (holdings(&b), "ab".repeat(32));
    let tries = [(&b, "subscribe"), (&a, "deploy")].map(|(node, command)| node.spawn(&[command, &nobody]));
    tries.into_iter().for_each(|command| command.finish().fails(&["no peer has", &nobody]));
    assert_eq!(holdings(&b), before);
}

#[test]
fn a_forged_or_cut_off_bundle_is_refused_whole() {
    let (author, holder, stranger) = (Node::start(&[]), Node::start(&[]), Node::start(&[]));
    let export = |id: &str| author.on("GET", id, "/bundle").send().body;
    let [id, other] = [(); 2].map(|()| author.create("counter", json!([])));
    holder.request("POST", "/v1/bundles").bytes(export(&id)).send().ok();
    for n in 1..=3 {
        author.call(&id, "add", json!([n]));
        author.call(&other, "add", json!([n]));
    }
    let good = export(&id);

    // These get a new checksum, so only the vertices' own checks can catch them.
    let resealed = |change: &dyn Fn(&mut Vec<u8>)| {
        let mut bundle = Bundle::decode(&good).unwrap();
        let Some(Section::Vertices(pack)) = bundle.sections.last_mut() else { panic!("the bundle ends in vertices") };
        let mut bytes = pack.to_vec();
        change(&mut bytes);
        *pack = bytes.into();
        bundle.encode()
    };
    let mut transplanted = Bundle::decode(&good).unwrap();
    transplanted.sections = Bundle::decode(&export(&other)).unwrap().sections;
    let cases = [
        (b"hello".to_vec(), "not a drp bundle"),
        (good[..good.len() - 1].into(), "cut off"),
        (good[..good.len() / 2].into(), "cut off"),
        (resealed(&|pack| pack.truncate(pack.len() - 9)), "refused"),
        (resealed(&|pack| *pack.iter_mut().nth_back(20).unwrap() ^= 1), "refused"),
        (transplanted.encode(), "refused"),
    ];
    let before = [holdings(&holder), holdings(&stranger)];
    for (bundle, message) in cases {
        let file = author.write("bad.drp", &bundle);
        holder.drp(&["import", &file]).fails(&["bad.drp", message]);
        stranger.request("POST", "/v1/bundles").bytes(bundle).send().fails(400, message);
        stranger.drp(&["verify", &file]).fails(&["does not verify"]);
    }
    assert_eq!([holdings(&holder), holdings(&stranger)], before);
    holder.request("POST", "/v1/bundles").bytes(resealed(&|_| ())).send().ok();
    assert_eq!(holder.query(&id, "value"), 6);
}

#[test]
fn a_port_in_use_is_named() {
    let (tcp, udp) = (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (tcp, udp) = (tcp.local_addr().unwrap(), udp.local_addr().unwrap());
    let (other, mut node) = (Node::start(&[]), Node::default());
    node.drp(&["run", "--api", &tcp.to_string()]).fails(&[&tcp.to_string(), "in use"]);
    let taken = [format!("/ip4/127.0.0.1/tcp/{}", tcp.port()), format!("/ip4/127.0.0.1/udp/{}/quic-v1", udp.port())];
    // Another node's sockets may allow sharing, which a plain one does not.
    let of_a_node = other.addresses().into_iter().map(|address| address.split("/p2p/").next().unwrap().to_owned());
    for address in taken.into_iter().chain(of_a_node) {
        node.drp(&["run", "--listen", &address]).fails(&[&address, "in use"]);
    }
    assert!(!node.data.join("api.json").exists());
    node.run(&[]);
}

#[test]
fn a_hostile_guest_is_refused_and_the_node_goes_on_serving() {
    let (a, b) = (Node::start(&[]), Node::start(&[]));
    let id = a.create(&a.drp(&["deploy", &a.write("hostile.wat", HOSTILE)]).ok(), json!([]));
    b.join(&a, &id);
    let cases = [("spin", "fuel"), ("recurse", "depth"), ("hog", "memory"), ("crash", "trapped")];
    for (done, (function, message)) in cases.into_iter().enumerate() {
        a.update(&id, function, json!([])).send().fails(422, message);
        b.drp(&["call", &id, function]).fails(&[message]);
        assert_eq!(a.info(&id)["vertices"], done);
        assert_eq!(a.call(&id, "count", json!([])), 1, "each call has a fresh instance");
    }
    agree(&[&a, &b], &id);
    assert_eq!(b.query(&id, "peek"), 1);
}
