//! Real editing histories through the `text` component.

use drp_tests::traces::Trace;
use serde_json::json;

use super::support::{Drive, lab};

fn check(name: &str, agents: usize) {
    let Some(trace) = Trace::read(name) else { return };
    assert_eq!(trace.agents(), agents);
    // The last replica writes nothing and receives it all.
    let mut lab = lab("text", json!([]), agents + 1);
    trace.replay(&mut lab).unwrap();
    lab.sync();
    for replica in 0..=agents {
        assert!(lab.ask(replica, "text", json!([])) == trace.end_content, "replica {replica} reads another text");
        assert_eq!(lab.ask(replica, "length", json!([])), trace.end_content.chars().count());
        assert_eq!(lab.replicas[replica].held_count(), trace.transactions.len());
        assert_eq!(lab.voids(replica), [""; 0]);
    }
}

#[test]
fn automerge_paper() {
    check("automerge-paper", 1);
}

#[test]
fn friendsforever() {
    check("friendsforever", 2);
}

#[test]
fn json_crdt_patch() {
    check("json-crdt-patch", 1);
}

#[test]
fn sveltecomponent() {
    check("sveltecomponent", 1);
}
