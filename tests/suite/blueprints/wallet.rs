//! A balance that is never negative, and how an author hears of a void spend.

use drp_core::Notice;
use drp_tests::{Rng, standard};
use serde_json::json;

use super::support::{Drive, key, lab, lab_of};

#[test]
fn the_loser_of_the_last_coin_is_told_why_and_told_again_when_the_spend_stands() {
    let mut lab = lab("wallet", json!([1]), 3);
    lab.ok(0, "spend", json!([1]));
    lab.ok(1, "spend", json!([1]));
    let loser = lab.replicas[1].heads().next().unwrap();
    assert_eq!(lab.replicas[1].take_notices(), []);

    lab.send(0, 1).unwrap();
    let reason = "cannot spend 1: only 0 is available";
    let notices = lab.replicas[1].take_notices();
    assert!(matches!(&notices[..], [Notice::Void(vertex, why)] if *vertex == loser && why.reason == reason));
    assert_eq!(lab.voids(1), [reason]);
    assert_eq!(lab.ask(1, "balance", json!([])), 0);

    // A deposit ranks before the spends that are concurrent with it.
    lab.ok(2, "deposit", json!([1]));
    assert_eq!(lab.agreed("balance", json!([])), 0);
    assert_eq!(lab.replicas[1].take_notices(), [Notice::Applied(loser)]);
    assert_eq!(lab.voids(1), [""; 0]);
}

#[test]
fn a_reserved_spend_is_never_void_and_the_coins_add_up() {
    let mut voided = 0;
    for seed in 0..40 {
        let (mut lab, mut rng) = (lab_of(standard("wallet"), json!([20]), 3, seed), Rng::new(seed));
        lab.ok(0, "reserve", json!([key(2), 8]));
        lab.sync();
        let (mut reserved, mut amounts) = (8, std::collections::BTreeMap::new());
        for _ in 0..30 {
            let (replica, n) = (rng.below(3), 1 + rng.below(4) as i64);
            lab.now = 1_000_000 + rng.below(1000) as u64;
            let (function, change) = if rng.chance(15) { ("deposit", n) } else { ("spend", -n) };
            if rng.chance(20) {
                lab.send(rng.below(3), replica).unwrap();
            } else if replica == 2 && change < 0 && n > reserved {
                continue;
            } else if lab.call(replica, function, &[json!(n)]).is_ok() {
                amounts.insert(lab.replicas[replica].heads().next().unwrap(), change);
                reserved += if replica == 2 { change.min(0) } else { 0 };
            } else {
                assert_ne!(replica, 2, "seed {seed}: a reserved spend was refused");
            }
        }
        lab.sync();
        let mut balance = 20;
        for entry in lab.replicas[0].log(u64::MAX).skip(1) {
            if entry.outcome.failure.is_some() {
                assert_ne!(entry.vertex.author.to_string(), key(2), "seed {seed}");
                voided += 1;
            } else {
                balance += amounts[&entry.vertex.reference()];
                assert!(balance >= 0, "seed {seed}");
            }
        }
        assert_eq!(lab.ask(1, "balance", json!([])), balance, "seed {seed}");
        assert_eq!(lab.ask(1, "unreserved", json!([])), balance - reserved, "seed {seed}");
    }
    assert!(voided > 20, "only {voided} unreserved spends lost a race");
}

#[test]
fn only_the_holder_can_use_a_reservation() {
    let mut lab = lab("wallet", json!([10]), 2);
    lab.ok(0, "reserve", json!([key(1), 7]));
    lab.fails(0, "spend", json!([4]), "only 3 is available");
    lab.fails(0, "release", json!([1]), "only 0 is reserved for you");
    lab.fails(0, "reserve", json!([key(0), 4]), "only 3 is unreserved");
    lab.fails(0, "reserve", json!(["bob", 1]), "an author's key");
    lab.fails(0, "deposit", json!([u64::MAX - 9]), "overflow");
    lab.sync();
    lab.ok(1, "release", json!([1]));
    assert_eq!(lab.ok(1, "spend", json!([8])), 2);
    assert_eq!(lab.agreed("reservations", json!([])), json!([[key(1), 2]]));
}

#[test]
fn a_merge_brings_no_reservation_without_its_coins() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("wallet"), json!([10]), 2, seed));
    theirs.ok(0, "reserve", json!([key(1), 5]));
    let merged = ours.absorb(&mut theirs);
    assert_eq!((merged.joined, merged.skipped.len()), (0, 1));
    assert_eq!(ours.agreed("reservations", json!([])), json!([]));
    assert_eq!(ours.ask(1, "balance", json!([])), 10);
}
