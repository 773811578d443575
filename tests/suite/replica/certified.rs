//! Certified signals: from a final outbox to a receiver that never sees the sender's graph.

use drp_core::codec::Wire;
use drp_core::limits::MAX_REFUSAL_CHARS;
use drp_core::{Action, Body, CertificateError, Delivery, Error, Invalid, ObjectId, Offender, Proof};
use drp_tests::{Lab, LabOptions, Rng, standard};
use serde_json::json;

use super::native::native;
use super::support::*;

fn id(lab: &Lab) -> ObjectId {
    lab.replicas[0].id()
}

fn vault(seed: u64) -> Lab {
    Lab::new(standard("vault"), &[json!(100)], &LabOptions { seed, ..kept(2) }).unwrap()
}

/// A vault, and another that trusts it.
fn pair() -> (Lab, Lab) {
    let (sender, mut receiver) = (vault(0), vault(1));
    receiver.call(0, "trust", &[json!(id(&sender))]).unwrap();
    receiver.exchange().unwrap();
    (sender, receiver)
}

fn transfer(from: &mut Lab, to: &Lab, n: u64) {
    from.call(0, "transfer", &[json!(id(to)), json!(n)]).unwrap();
}

fn balance(lab: &mut Lab) -> u64 {
    lab.query(0, "balance", &[]).unwrap().as_u64().unwrap()
}

fn parcel(from: &Lab, to: &Lab) -> Vec<Proof> {
    from.replicas[0].parcel(id(to), 0, 100)
}

fn take(lab: &mut Lab, carrier: usize, proof: &Proof) -> bool {
    let now = lab.tick();
    lab.replicas[carrier].deliver(proof.clone(), now, |_| true).unwrap() == Delivery::Written
}

/// Makes all that `from` holds final and carries its mail. Returns how many items were of use.
fn carry(from: &mut Lab, to: &mut Lab) -> usize {
    if from.replicas[0].held_count() > 0 {
        finalise(from, 0, &[1], &[]);
    }
    parcel(from, to).iter().filter(|proof| take(to, 0, proof)).count()
}

#[test]
fn a_transfer_leaves_only_when_final_and_its_receipt_empties_the_outbox() {
    let (mut a, mut b) = pair();
    transfer(&mut a, &b, 30);
    assert!(a.replicas[0].is_urgent() && a.replicas[0].mail_targets().is_empty() && parcel(&a, &b).is_empty());
    assert_eq!(carry(&mut a, &mut b), 1);
    assert_eq!((balance(&mut a), balance(&mut b), a.replicas[0].mail_targets()), (70, 130, vec![id(&b)]));

    assert_eq!(carry(&mut b, &mut a), 1);
    assert_eq!((a.replicas[0].outbox().count(), a.replicas[0].mail_targets()), (0, vec![]));
    assert_eq!((carry(&mut a, &mut b), carry(&mut b, &mut a)), (0, 0));
}

#[test]
fn signals_apply_once_and_in_order_however_many_carry_them() {
    let (mut a, mut b) = pair();
    [1, 2, 4].into_iter().for_each(|n| transfer(&mut a, &b, n));
    a.snapshot(0).unwrap();
    let proofs = parcel(&a, &b);
    assert!(!take(&mut b, 0, &proofs[1]));
    for carrier in 0..2 {
        assert!(take(&mut b, carrier, &proofs[0]) && !take(&mut b, carrier, &proofs[0]));
    }
    // A dishonest carrier signs deliveries that an honest one would not.
    for (author, proof) in (5..).zip([&proofs[2], &proofs[0]]) {
        let action = Action::Deliver(Box::new(proof.clone()));
        b.deliver(1, &[sign(author, Body { action, ..body(id(&b), author, None) })]).unwrap();
    }
    b.exchange().unwrap();
    assert!(b.agrees().unwrap());
    assert_eq!(balance(&mut b), 101);

    b.snapshot(0).unwrap();
    b.replicas[0] = restart(&mut b.replicas[0]);
    a.replicas[0] = restart(&mut a.replicas[0]);
    assert_eq!(parcel(&a, &b).iter().map(|proof| take(&mut b, 0, proof)).collect::<Vec<_>>(), [false, true, true]);
    assert_eq!(balance(&mut b), 107);
}

#[test]
fn a_refused_transfer_is_refunded_once() {
    let (mut a, mut b) = (vault(0), vault(1));
    transfer(&mut a, &b, 30);
    carry(&mut a, &mut b);
    assert!(log(&mut b.replicas[0])[0].outcome.refusal.as_ref().unwrap().contains("does not trust"));
    assert_eq!((balance(&mut a), balance(&mut b)), (70, 100));
    for _ in 0..2 {
        carry(&mut b, &mut a);
        carry(&mut a, &mut b);
        assert_eq!((balance(&mut a), balance(&mut b)), (100, 100));
    }
    assert_eq!(a.replicas[0].outbox().count() + b.replicas[0].outbox().count(), 0);
}

#[test]
fn no_refusal_jams_the_line_or_bounces_for_ever() {
    let [mut a, mut b] = [0, 1].map(|seed| Lab::new(native(), &[], &LabOptions { seed, ..kept(2) }).unwrap());
    let signals = [("reject", "[1]"), ("absent", "[]"), ("refused", "[]"), ("take", "{"), ("take", "[1]")];
    for (function, args) in signals {
        a.call(0, "post", &[json!(id(&b)), json!(function), json!(args)]).unwrap();
    }
    assert_eq!(carry(&mut a, &mut b), 5);
    let reasons: Vec<_> = b.replicas[0].outbox().map(|(_, _, letter)| letter.refusal.unwrap().len()).collect();
    assert_eq!((reasons.len(), reasons[0]), (4, MAX_REFUSAL_CHARS));
    // The sender has no `refused`, and takes the four refusals and the receipt all the same.
    assert_eq!([carry(&mut b, &mut a), carry(&mut a, &mut b), carry(&mut b, &mut a)], [5, 1, 0]);
    assert_eq!(a.replicas[0].outbox().count() + b.replicas[0].outbox().count(), 0);
}

#[test]
fn a_forged_altered_or_misaddressed_signal_has_no_effect() {
    let (mut a, mut b) = pair();
    transfer(&mut a, &b, 30);
    let certificate = a.snapshot(0).unwrap();
    let genuine = parcel(&a, &b).remove(0);
    let refused = vault(2).replicas[0].deliver(genuine.clone(), 0, |_| true);
    assert_eq!(refused, Err(Error::Certificate(CertificateError::Address)));

    let mut forged = genuine.clone();
    forged.lineage.last = Lab::sign(certificate.statement, [1]);
    let bytes = genuine.to_bytes();
    let altered = (0..bytes.len()).filter_map(|at| {
        let mut bytes = bytes.clone();
        bytes[at] ^= 1;
        Proof::from_bytes(&bytes).ok()
    });
    let (object, replica) = (id(&b), &mut b.replicas[0]);
    for proof in altered.chain([forged]) {
        let action = Action::Deliver(Box::new(proof.clone()));
        assert!(matches!(replica.deliver(proof, 0, |_| true), Err(Error::Certificate(_))));
        assert!(matches!(replica.write(action.clone(), 0), Err(Error::Certificate(_))));
        assert!(matches!(offer(replica, &[sign(5, Body { action, ..body(object, 5, None) })]), Err(Invalid::Proof(_))));
    }
    assert_eq!((b.replicas[0].held_count(), balance(&mut b)), (1, 100));
}

#[test]
fn an_immediate_signal_cannot_pose_as_a_certified_one() {
    let (a, mut b) = pair();
    let vertex = order(&mut b.replicas[0])[0];
    let origin = drp_core::Origin { object: id(&a), blueprint: a.replicas[0].program().id(), vertex, deps: Vec::new() };
    let credit = b.replicas[0].abi().function(drp_core::abi::Kind::Receiver, "credit").unwrap();
    let args = credit.args_from_json(&[json!(5)]).unwrap();
    let signal = |name: &str| Action::Signal(Box::new((drp_core::Call::new(name, args.clone()), origin.clone())));
    assert_eq!(failure(b.replicas[0].write(signal("credit"), 0)), drp_core::program::FailureKind::Refused);
    assert!(matches!(b.replicas[0].write(signal("refused"), 0), Err(Error::Function { .. })));
    let posing = sign(5, Body { action: signal("refused"), ..body(id(&b), 5, None) });
    assert_eq!(offer(&mut b.replicas[0], &[posing]), Err(Invalid::Function("refused".into())));
}

#[test]
fn signals_of_conflicting_certificates_are_never_both_applied() {
    let (mut a, mut b) = pair();
    let mut twin = vault(0);
    transfer(&mut a, &b, 10);
    [20, 40].into_iter().for_each(|n| transfer(&mut twin, &b, n));
    a.snapshot(0).unwrap();
    twin.snapshot(0).unwrap();
    assert!(parcel(&a, &b).iter().all(|proof| take(&mut b, 0, proof)));
    assert!(parcel(&twin, &b).iter().all(|proof| take(&mut b, 1, proof)));
    b.exchange().unwrap();
    assert!(b.agrees().unwrap());
    assert_eq!(balance(&mut b), 110);
    for replica in &b.replicas {
        let evidence = replica.evidence().next().unwrap();
        assert_eq!((evidence.offender(), evidence.verify(replica.id())), (Offender::KeepersOf(id(&a)), Ok(())));
    }
    // Later certificates of the other history do not help it.
    for _ in 0..3 {
        transfer(&mut twin, &b, 1);
        twin.snapshot(0).unwrap();
        for proof in parcel(&twin, &b) {
            assert!(matches!(b.replicas[0].deliver(proof, 0, |_| true), Ok(Delivery::Useless) | Err(Error::Failed(_))));
        }
    }
    assert_eq!(balance(&mut b), 110);
}

#[test]
fn a_receipt_from_a_rival_history_clears_nothing() {
    let (mut a, mut b) = pair();
    let mut twin = vault(0);
    transfer(&mut a, &b, 10);
    transfer(&mut twin, &b, 20);
    a.snapshot(0).unwrap();
    assert_eq!(carry(&mut twin, &mut b), 1);
    b.snapshot(0).unwrap();
    let [receipt] = &parcel(&b, &a)[..] else { panic!("one receipt is due") };
    assert_eq!(a.replicas[0].deliver(receipt.clone(), 0, |_| true), Ok(Delivery::Rival));
    assert_eq!(a.replicas[0].outbox().count(), 1);
    assert!(take(&mut twin, 0, receipt));
    assert_eq!(twin.replicas[0].outbox().count(), 0);
}

#[test]
fn replaced_keepers_cannot_speak_for_the_sender() {
    let (mut a, mut b) = pair();
    let mut retired = vault(0);
    a.replicas[0].set_keepers(vec![Lab::author(1)], 0).unwrap();
    for sender in [&mut a, &mut retired] {
        transfer(sender, &b, 1);
    }
    assert_eq!(carry(&mut a, &mut b), 1);
    for _ in 0..5 {
        transfer(&mut retired, &b, 10);
        assert_eq!(carry(&mut retired, &mut b), 0);
    }
    for _ in 0..2 {
        transfer(&mut a, &b, 2);
        assert_eq!(carry(&mut a, &mut b), 1);
    }
    assert_eq!(balance(&mut b), 105);
}

#[test]
fn coins_are_conserved_under_overspending_duplicate_carriers_and_keeper_changes() {
    for seed in 0..12 {
        let (mut rng, mut vaults) = (Rng::new(seed), [0, 1, 2].map(vault));
        let ids = vaults.each_ref().map(id);
        for (index, vault) in vaults.iter_mut().enumerate() {
            vault.call(0, "trust", &[json!(ids[(index + 1) % 3])]).unwrap();
        }
        let mut in_the_post = Vec::new();
        for _ in 0..120 {
            let (from, replica) = (rng.below(3), rng.below(2));
            let (to, vault) = ((from + 1 + rng.below(2)) % 3, &mut vaults[from]);
            match rng.below(12) {
                0..4 => drop(vault.call(replica, "transfer", &[json!(ids[to]), json!(1 + rng.below(60))])),
                4 => drop(vault.replicas[0].set_keepers(vec![Lab::author(replica)], 0).unwrap()),
                5 => vault.send(replica, 1 - replica).unwrap(),
                6..9 if vault.replicas[replica].held_count() > 0 => drop(finalise(vault, replica, &[0, 1], &[])),
                _ => in_the_post.push((to, vault.replicas[replica].parcel(ids[to], 0, 100))),
            }
            if let Some((to, proofs)) = rng.pick(&in_the_post) {
                proofs.iter().for_each(|proof| _ = take(&mut vaults[*to], replica, proof));
            }
        }
        vaults.iter_mut().for_each(|vault| vault.exchange().unwrap());
        for round in 0..6 * 5 {
            let [from, to] = vaults.get_disjoint_mut([round % 3, (round + 1 + round / 3 % 2) % 3]).unwrap();
            carry(from, to);
        }
        assert!(vaults.iter().all(|vault| vault.replicas[0].outbox().count() == 0), "seed {seed}");
        assert_eq!(vaults.iter_mut().map(balance).sum::<u64>(), 300, "seed {seed}");
    }
}
