//! Members, roles and ownership.

use drp_e2e::{Node, agree};
use serde_json::json;

use crate::support::holdings;

/// The first node owns a `members` counter, which the others read.
fn club<const N: usize>() -> ([Node; N], String) {
    let nodes = [(); N].map(|()| Node::start(&[]));
    let id = nodes[0].drp(&["create", "counter"]).ok();
    nodes[1..].iter().for_each(|node| node.join(&nodes[0], &id));
    (nodes, id)
}

#[test]
fn only_members_write_and_what_they_wrote_outlasts_them() {
    let ([owner, guest], id) = club();
    guest.drp(&["call", &id, "add", "1"]).fails(&["writer"]);
    guest.drp(&["grant", &id, &guest.key()]).fails(&["admin"]);
    assert_eq!(guest.info(&id)["vertices"], 0);

    owner.drp(&["grant", &id, &guest.key()]).ok();
    agree(&[&owner, &guest], &id);
    guest.drp(&["members", &id]).shows(&[&format!("{}  owner", owner.key()), &format!("{}  writer", guest.key())]);
    guest.drp(&["call", &id, "add", "5"]).ok();
    agree(&[&owner, &guest], &id);

    owner.drp(&["revoke", &id, &guest.key(), "writer"]).ok();
    agree(&[&owner, &guest], &id);
    guest.update(&id, "add", json!([1])).send().fails(403, "writer");
    let late = Node::start(&[]);
    late.join(&guest, &id);
    assert_eq!(late.query(&id, "value"), 5);
}

#[test]
fn a_revocation_voids_the_writes_that_it_had_not_seen() {
    let ([owner, guest], id) = club();
    owner.drp(&["grant", &id, &guest.key()]).ok();
    agree(&[&owner, &guest], &id);
    let mut watch = guest.spawn(&["watch", &id, "value"]);
    watch.prints("0\n");
    guest.set_online(false);
    guest.call(&id, "add", json!([5]));
    owner.drp(&["revoke", &id, &guest.key()]).ok();
    guest.set_online(true);
    watch.prints("void: your vertex");
    guest.drp(&["sync", &id]).ok();
    assert_eq!([owner.query(&id, "value"), guest.query(&id, "value")], [0, 0]);
    assert_eq!(guest.info(&id)["state_hash"], owner.info(&id)["state_hash"]);
}

#[test]
fn authority_flows_down_and_ownership_moves() {
    let ([owner, admin, heir], id) = club();
    let all = [&owner, &admin, &heir];
    owner.drp(&["grant", &id, &admin.key(), "admin"]).ok();
    agree(&all, &id);
    admin.drp(&["grant", &id, &heir.key(), "auditor"]).ok();
    agree(&all, &id);
    let before = holdings(&admin);
    admin.drp(&["grant", &id, &heir.key(), "admin"]).fails(&["owner"]);
    admin.drp(&["transfer", &id, &heir.key()]).fails(&["owner"]);
    admin.drp(&["keepers", &id, &admin.key()]).fails(&["owner"]);
    heir.drp(&["call", &id, "add", "1"]).fails(&["writer"]);
    assert_eq!(holdings(&admin), before);

    owner.drp(&["transfer", &id, &heir.key()]).ok();
    agree(&all, &id);
    assert_eq!(admin.info(&id)["owner"], heir.key());
    owner.drp(&["call", &id, "add", "1"]).fails(&["writer"]);
    heir.drp(&["revoke", &id, &admin.key(), "admin"]).ok();
    heir.drp(&["call", &id, "add", "2"]).ok();
    agree(&all, &id);
    admin.drp(&["call", &id, "add", "1"]).fails(&["writer"]);
    assert_eq!(owner.query(&id, "value"), 2);
}

#[test]
fn a_grant_or_revocation_that_may_be_a_slip_gets_a_note() {
    let node = Node::default();
    let (id, key) = (node.drp(&["create", "counter"]).ok(), "ab".repeat(32));
    for (command, role, note) in [
        ("grant", "writter", Some("is a label")),
        ("revoke", "writer", Some("did not hold `writer`")),
        ("grant", "writer", None),
        ("revoke", "writer", None),
    ] {
        let output = node.drp(&[command, &id, &key, role]);
        assert!(note.map_or(output.stderr.is_empty(), |note| output.stderr.contains(note)), "{output:?}");
        assert_eq!(output.ok().len(), 64);
    }
}
