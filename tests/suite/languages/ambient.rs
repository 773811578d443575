//! Guests that read the clock, draw random numbers, iterate a hash table and keep a global.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use drp_core::Notice;
use serde_json::json;

use super::{call, column, in_each, list, settled};

in_each!("tasks" in [rust, ts, python, c]: replicas_that_run_at_different_times_agree, what_a_guest_prints_is_logged);

fn replicas_that_run_at_different_times_agree(guest: &str) {
    let mut lab = list(guest, 3);
    let mut times = Vec::new();
    for replica in [0, 1, 0, 1] {
        call(&mut lab, replica, "observe", json!([]));
        times.push(lab.now);
    }
    // So that a guest that could see the real clock would see another time on the replay.
    let later = SystemTime::now() + Duration::from_millis(2);
    while SystemTime::now() < later {
        std::thread::yield_now();
    }
    let seen = settled(&mut lab, "observations");
    let mut clocks: Vec<u64> = serde_json::from_value(column(&seen, "clock-millis")).unwrap();
    clocks.sort_unstable();
    assert_eq!(clocks, times);
    assert_eq!(column(&seen, "calls"), json!([1, 1, 1, 1]), "a global outlasted its vertex");
    let draws: HashSet<u32> = serde_json::from_value(column(&seen, "draw")).unwrap();
    assert_eq!(draws.len(), times.len(), "vertices drew the same number");
    assert_eq!(seen[0]["order"].as_str().unwrap().split(' ').count(), 8);
}

fn what_a_guest_prints_is_logged(guest: &str) {
    let mut lab = list(guest, 1);
    call(&mut lab, 0, "observe", json!([]));
    let notices = lab.replicas[0].take_notices();
    assert!(
        notices.iter().any(|notice| matches!(notice, Notice::Log(text) if text.trim() == "observing")),
        "{notices:?}"
    );
}
