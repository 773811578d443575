//! Objects that are upgraded from `unpacked.wasm`, the released component that has a cell for every value.

use std::sync::{Arc, LazyLock};

use drp_core::Lookup;
use drp_core::program::Program;
use drp_tests::{Lab, Rng, load, standard};
use serde_json::json;

use super::model::{Intent, any_edit, assert_reads, random_edit};
use super::{edit, read, stored};
use crate::blueprints::support::{Drive, lab_of};

fn released(seed: u64) -> Lab {
    static PROGRAM: LazyLock<Arc<dyn Program>> = LazyLock::new(|| load(include_bytes!("unpacked.wasm")));
    lab_of(PROGRAM.clone(), json!([]), 3, seed)
}

/// What the other replicas have not sent to replica 0 is in flight.
pub fn upgrade(lab: &mut Lab) {
    let (next, now): (Arc<dyn Program>, _) = (standard("json"), lab.tick());
    let library = |_| Lookup::Ready(next.clone());
    lab.replicas[0].upgrade(&*next, now).unwrap();
    let cut = lab.replicas[0].cut();
    let certificate = Lab::sign(lab.replicas[0].preview(&cut, &library).unwrap(), [0]);
    for replica in (0..lab.replicas.len()).rev() {
        lab.send(0, replica).unwrap();
        lab.replicas[replica].certify(&certificate, &library).unwrap();
        assert_eq!(lab.replicas[replica].program().id(), next.id());
    }
}

#[test]
fn a_document_and_its_conflicts_are_kept() {
    let mut lab = released(0);
    edit(&mut lab, 0, &json!(["set", "/x", {"a": [1]}]));
    edit(&mut lab, 1, &json!(["set", "/x", "two"]));
    edit(&mut lab, 2, &json!(["set", "/x", 3]));
    lab.sync();
    upgrade(&mut lab);
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!([r#"{"a":[1]}"#, r#""two""#, "3"]));
    edit(&mut lab, 1, &json!(["merge", "/x", {"b": 4}]));
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!([r#"{"b":4}"#]));
    edit(&mut lab, 0, &json!(["set", "", 1]));
    assert_eq!(stored(&lab, 0).1, 1, "the old cells outlived their values");
}

#[test]
fn the_deepest_document_can_be_edited_and_read() {
    let (mut lab, nested) = (released(0), |leaf: &str| r#"{"a":["#.repeat(32) + leaf + &"]}".repeat(32));
    lab.ok(0, "set", json!(["", nested("1")]));
    upgrade(&mut lab);
    lab.ok(0, "set", json!(["/a/0".repeat(32), "2"]));
    assert_eq!(lab.agreed("get", json!([""])), nested("2"));
}

#[test]
fn edits_before_across_and_after_an_upgrade_act_as_on_a_plain_value() {
    for seed in 0..12 {
        let (mut lab, mut rng, mut plain) = (released(seed), Rng::new(seed), json!({}));
        if seed % 2 == 1 {
            edit(&mut lab, 1, &json!(["set", "", plain]));
        }
        for step in 0..90 {
            match step {
                30 => lab.sync(),
                60 => upgrade(&mut lab),
                _ => {}
            }
            let change =
                if step >= 60 { any_edit(&mut plain, &mut rng) } else { random_edit(&mut plain, false, &mut rng) };
            edit(&mut lab, 1, &change);
            if step >= 60 {
                assert_reads(&mut lab, 1, &mut plain, &change);
            }
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0], "seed {seed}");
    }
}

#[test]
fn concurrent_edits_of_an_array_keep_their_intent_across_an_upgrade() {
    for seed in 0..6 {
        let (mut lab, mut rng) = (released(seed), Rng::new(seed));
        let mut intent = Intent::start(&mut lab, 8);
        lab.sync();
        for step in 0..70 {
            if step == 40 {
                upgrade(&mut lab);
            } else if rng.chance(15) {
                lab.send(rng.below(3), rng.below(3)).unwrap();
            }
            intent.edit(&mut lab, rng.below(3), &mut rng);
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0], "seed {seed}");
        intent.check(&mut lab, 2);
    }
}

#[test]
fn a_call_in_flight_leaves_the_final_writes_that_it_had_not_seen() {
    let mut lab = released(0);
    edit(&mut lab, 0, &json!(["set", "", {"both": 0, "kept": 0, "replaced": {}}]));
    lab.sync();
    for change in [json!(["set", "/both", 1]), json!(["set", "/kept", [1]]), json!(["set", "/replaced", {}])] {
        edit(&mut lab, 0, &change);
    }
    for change in [json!(["set", "/both", 2]), json!(["remove", "/kept"]), json!(["set", "/replaced/n", 2])] {
        edit(&mut lab, 1, &change);
    }
    upgrade(&mut lab);
    assert_eq!(lab.agreed("conflicts", json!(["/both"])), json!(["1", "2"]));
    assert_eq!(read(&mut lab, 0), json!({"both": 2, "kept": [1], "replaced": {}}));
}
