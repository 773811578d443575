//! The JavaScript and Python SDKs convert values by themselves, for cells, pins and signals.

use drp_tests::{Lab, LabOptions, load_guest};
use serde_json::json;

use super::signals::call_beside;
use super::{call, in_each, refusal, settled, try_call};

in_each!("values" in [ts, python]:
    every_wit_value_survives_a_cell_a_pin_and_a_signal,
    equal_collections_have_equal_bytes,
    a_refusal_can_be_any_type,
);

fn object(guest: &str, seed: u64) -> Lab {
    Lab::new(load_guest(guest), &[], &LabOptions { seed, ..LabOptions::default() }).unwrap()
}

fn every_wit_value_survives_a_cell_a_pin_and_a_signal(guest: &str) {
    let full = json!({
        "big-number": "18446744073709551615", "ratio": "-Infinity", "letter": "🙂", "from": "~n1 \"\u{0}é",
        "mood": "very-glad", "shapes": [{"tag": "round-dot", "value": 0.1}, {"tag": "none", "value": null}],
        "maybe": {"tag": "some", "value": null},
        "outcomes": [{"tag": "ok", "value": u32::MAX}, {"tag": "err", "value": "~S"}],
        "pair": [true, 1_u32 << 31], "bytes": [0, 255, 128], "numbers": [u32::MAX, 0], "signs": [-128, 127],
        "wide": [[0.5], [-1], [65535]],
    });
    let empty = json!({
        "big-number": 0, "ratio": 2.5, "letter": "~", "from": "", "mood": "calm", "shapes": [], "maybe": null,
        "outcomes": [], "pair": [false, null], "bytes": [], "numbers": [], "signs": [], "wide": [[], [], []],
    });
    let (mut lab, mut target) = (object(guest, 0), object(guest, 1));
    assert_eq!(settled(&mut lab, "kept"), json!(null));
    for (sample, marks) in [(full, json!(["seen", "set-aside"])), (empty, json!([]))] {
        call(&mut lab, 0, "keep", json!([sample, marks]));
        assert_eq!(settled(&mut lab, "kept"), sample);
        assert_eq!(settled(&mut lab, "marked"), marks);
        let to = json!(target.replicas[0].id().to_string());
        call_beside(&mut lab, &mut target, "forward", &[to]).unwrap();
        assert_eq!(settled(&mut target, "kept"), sample);
    }
}

/// `drp check` compares the bytes of joins, so they must not depend on the order of insertion.
fn equal_collections_have_equal_bytes(guest: &str) {
    let mut pairs = [("b", 8), ("a", -1), ("b", 0), ("b", 16)];
    let stored = [0, 1].map(|_| {
        let mut lab = object(guest, 0);
        pairs.reverse();
        pairs.iter().for_each(|pair| drop(call(&mut lab, 0, "gather", json!(pair))));
        assert_eq!(lab.query(0, "gathered", &[json!("b")]).unwrap(), json!([0, 8, 16]));
        drp_tests::cells(&lab.replicas[0])
            .into_iter()
            .map(|(key, contents)| format!("{key:?} {contents:?}"))
            .collect::<Vec<_>>()
    });
    assert_eq!((stored[0].len(), &stored[0]), (1, &stored[1]));
}

fn a_refusal_can_be_any_type(guest: &str) {
    assert_eq!(refusal(try_call(&mut object(guest, 0), 0, "import", json!(["very-glad"]))), "\"very-glad\"");
}
