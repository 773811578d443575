//! Certificates, compaction and forks.

use drp_core::codec::Wire;
use drp_core::{
    Certificate, CertificateError, Contents, Evidence, FinalityError, Format, Key, Notice, Proof, Signatures, Snapshot,
    StateHash, Statement, Terms, Whole,
};
use drp_tests::{Lab, LabOptions, Rng, standard};
use serde_json::json;

use super::native::{STEPS, call, native};
use super::support::*;

#[test]
fn a_bad_certificate_is_refused_and_local_data_is_kept() {
    use CertificateError::*;
    let mut lab = Lab::new(native(), &[], &LabOptions { keepers: vec![0, 1, 2, 3], ..kept(5) }).unwrap();
    note(&mut lab, 0, 1);
    let old = finalise(&mut lab, 0, &[4], &[]);
    note(&mut lab, 0, 2);
    lab.send(0, 4).unwrap();
    note(&mut lab, 4, 3);
    let cut = lab.replicas[0].cut();
    let true_one = lab.replicas[0].preview(&cut, NO_LIBRARY).unwrap();
    let signed = |signers: &[usize]| Lab::sign(true_one.clone(), signers.iter().copied());
    let lie = |change: &dyn Fn(&mut Statement)| {
        let mut statement = true_one.clone();
        change(&mut statement);
        Lab::sign(statement, 0..3)
    };
    let first_signer = signed(&[0, 1, 2]).signatures.signers().next().unwrap();
    let replica = &mut lab.replicas[4];
    for (certificate, expected) in [
        (signed(&[0, 1]), TooFew { found: 2, needed: 3 }.into()),
        (signed(&[]), TooFew { found: 0, needed: 3 }.into()),
        (signed(&[0, 1, 1]), Repeated.into()),
        (signed(&[0, 1, 4]), Stranger(Lab::author(4)).into()),
        (Certificate { round: 1, ..signed(&[0, 1, 2]) }, Signature(first_signer).into()),
        (old, Stale { found: 1, known: 1 }.into()),
        (lie(&|it| it.object = Default::default()), Object.into()),
        (lie(&|it| it.previous = Default::default()), Chain.into()),
        (lie(&|it| it.previous_root = Default::default()), Chain.into()),
        (lie(&|it| it.authority = Default::default()), Chain.into()),
        (lie(&|it| it.epoch = 3), FinalityError::Behind),
        (lie(&|it| it.cut[0].hash = Default::default()), FinalityError::Behind),
        (lie(&|it| it.cut.clear()), FinalityError::Mismatch(2)),
        (lie(&|it| it.root = StateHash([7; 32])), FinalityError::Mismatch(2)),
        (lie(&|it| it.contents = [7; 32]), FinalityError::Mismatch(2)),
        (lie(&|it| it.keepers.truncate(1)), FinalityError::Mismatch(2)),
        (lie(&|it| it.blueprint = Default::default()), FinalityError::Mismatch(2)),
    ] {
        assert_eq!(replica.certify(&certificate, NO_LIBRARY), Err(expected));
        assert_eq!((replica.trust().epoch, replica.held_count(), value(replica)), (1, 2, noted(&[1, 2, 3])));
    }
    let entries = replica.certify(&signed(&[1, 2, 3]), NO_LIBRARY).unwrap();
    assert_eq!(entries.iter().map(|it| (it.position, it.is_final)).collect::<Vec<_>>(), [(1, true)]);
    assert_eq!((replica.held_count(), value(replica)), (1, noted(&[1, 2, 3])));
}

#[test]
fn a_joiner_refuses_a_corrupt_snapshot_and_a_wrong_root() {
    for format in Format::ALL {
        let [mut lab, mut other] =
            [(); 2].map(|()| Lab::new(native(), &[], &LabOptions { format, ..kept(2) }).unwrap());
        note(&mut lab, 0, 1);
        note(&mut lab, 1, 2);
        note(&mut other, 0, 3);
        let (certificate, _) = (lab.snapshot(0).unwrap(), other.snapshot(0).unwrap());
        let snapshot = lab.replicas[0].snapshot().clone();
        let wrong_root = Lab::sign(Statement { root: StateHash([7; 32]), ..certificate.statement.clone() }, [0]);
        let mut wrong =
            vec![(wrong_root, snapshot.clone()), (certificate.clone(), other.replicas[0].snapshot().clone())];
        if let Some(whole) = snapshot.whole() {
            let mut bytes: Vec<u8> = whole.chunks().flatten().copied().collect();
            assert!(whole.manifest().matches(0, &bytes));
            *bytes.last_mut().unwrap() ^= 1;
            assert!(!whole.manifest().matches(0, &bytes));
            wrong.push((certificate, Snapshot::Whole(Whole::new(bytes.into()).unwrap())));
        }
        for (certificate, snapshot) in wrong {
            assert_eq!(lab.replicas[1].install(&[certificate], snapshot, NO_LIBRARY), Err(FinalityError::Mismatch(1)));
            assert_eq!(value(&mut lab.replicas[1]), noted(&[2]));
        }
    }
}

#[test]
fn final_vertices_sort_first_and_are_ignored_when_they_come_again() {
    let mut lab = open_lab(2);
    note(&mut lab, 1, 1);
    note(&mut lab, 0, 2);
    let history = everything(&mut lab.replicas[0]);
    lab.send(0, 1).unwrap();
    assert_eq!(value(&mut lab.replicas[1]), noted(&[1, 2]));
    finalise(&mut lab, 0, &[1], &[]);
    assert_eq!(offer(&mut lab.replicas[1], &history).unwrap().fresh, 0);
    assert_eq!(value(&mut lab.replicas[1]), noted(&[2, 1]));
}

#[test]
fn a_joiner_follows_only_the_changes_of_keepers() {
    let mut lab = open_lab(4);
    for epoch in 1..=30 {
        note(&mut lab, 0, epoch);
        if epoch == 5 || epoch == 10 {
            lab.replicas[0].set_keepers(vec![Lab::author(usize::from(epoch / 5))], 0).unwrap();
            assert!(lab.replicas[0].is_urgent());
        }
        lab.snapshot(0).unwrap();
    }
    let (chain, snapshot) = (lab.replicas[0].chain().to_vec(), lab.replicas[0].snapshot().clone());
    let epochs: Vec<_> = chain.iter().map(|certificate| certificate.statement.epoch).collect();
    assert_eq!(epochs, [5, 10, 23, 24, 25, 26, 27, 28, 29, 30]);
    assert_eq!(lab.replicas[3].install(&chain[1..], snapshot, NO_LIBRARY), Err(CertificateError::Chain.into()));
    install(&mut lab, 0, 3);
    assert_eq!(restart(&mut lab.replicas[3]).trust(), lab.replicas[0].trust());

    note(&mut lab, 3, 0);
    let cut = lab.replicas[3].cut();
    let by_the_retired = Lab::sign(lab.replicas[3].preview(&cut, NO_LIBRARY).unwrap(), [0]);
    let refusal = CertificateError::Stranger(Lab::author(0)).into();
    assert_eq!(lab.replicas[3].certify(&by_the_retired, NO_LIBRARY), Err(refusal));
}

#[test]
fn every_cell_can_be_proved_and_no_altered_proof_verifies() {
    let mut lab = Lab::new(standard("map"), &[json!("set-wins")], &kept(1)).unwrap();
    assert!(lab.replicas[0].prove(&Key::from_path(["absent"]).unwrap()).is_err());
    let mut last = None;
    for n in 0..9 {
        lab.call(0, "set", &[json!(n.to_string()), json!("certified")]).unwrap();
        lab.snapshot(0).unwrap();
        let cells: Vec<(Key, Contents)> = drp_tests::cells(&lab.replicas[0]);
        lab.call(0, "set", &[json!("0"), json!(format!("later {n}"))]).unwrap();
        assert!(cells.len() > n);
        for (key, contents) in cells {
            assert_eq!(last.insert(lab.replicas[0].prove(&key).unwrap()).verify(), Ok(contents));
        }
    }
    assert!(lab.replicas[0].prove(&Key::from_path(["absent"]).unwrap()).is_err());
    let bytes = last.unwrap().to_bytes();
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        assert!(!Proof::from_bytes(&altered).is_ok_and(|proof| proof.verify().is_ok()), "byte {at}");
    }
}

#[test]
fn skipping_to_a_snapshot_accuses_no_honest_author() {
    let mut lab = open_lab(3);
    note(&mut lab, 1, 1);
    lab.exchange().unwrap();
    // Replica 2 holds an author's final tip, and not the cut that leads to it.
    note(&mut lab, 0, 2);
    finalise(&mut lab, 0, &[], &[]);
    install(&mut lab, 0, 2);
    let notices = lab.replicas[2].take_notices();
    assert!(!notices.iter().any(|notice| matches!(notice, Notice::PassedOver(_))), "{notices:?}");
}

#[test]
fn writes_that_a_fork_shut_out_are_reported_and_can_be_sent_again() {
    for recomputes in [true, false] {
        let mut lab = open_lab(2);
        note(&mut lab, 1, 1);
        let backup = restart(&mut lab.replicas[1]);
        note(&mut lab, 1, 2);
        note(&mut lab, 1, 3);
        lab.send(1, 0).unwrap();

        lab.replicas[1] = backup;
        let lost = [note(&mut lab, 1, 4), note(&mut lab, 1, 5)];
        note(&mut lab, 1, 6);
        finalise(&mut lab, 0, if recomputes { &[1] } else { &[] }, &[]);
        if !recomputes {
            install(&mut lab, 0, 1);
        }
        let replica = &mut lab.replicas[1];
        assert_eq!(value(replica), noted(&[1, 2, 3, 6]));
        assert!(replica.take_notices().contains(&Notice::ShutOut(replica.shut_out().len())));
        // Without the history it cannot tell whether its first write is in the snapshot, and says so.
        let listed: Vec<_> = replica.shut_out().iter().map(|it| (it.vertex.seq, it.certain)).collect();
        assert_eq!(
            listed,
            if recomputes { vec![(2, true), (3, true)] } else { vec![(1, false), (2, false), (3, true)] }
        );
        replica.set_shut_out(
            replica.shut_out().iter().filter(|it| lost.contains(&it.vertex.reference())).cloned().collect(),
        );

        assert!(replica.resend(|_| true, 0).iter().all(|(_, result)| result.is_ok()) && replica.shut_out().is_empty());
        lab.exchange().unwrap();
        assert_eq!(value(&mut lab.replicas[0]), noted(&[1, 2, 3, 6, 4, 5]));
    }
}

#[test]
fn a_snapshot_that_contradicts_what_is_final_is_refused() {
    // The rival history lacks the final write, has another at its seq, or counts too few vertices for its chains.
    for (rival_writes, vertices_less) in [(0, 0), (1, 0), (2, 1)] {
        let (mut lab, mut rival) = (open_lab(2), open_lab(2));
        note(&mut lab, 1, 1);
        lab.send(1, 0).unwrap();
        finalise(&mut lab, 0, &[1], &[]);
        (0..rival_writes).for_each(|_| _ = note(&mut rival, 1, 2));
        rival.send(1, 0).unwrap();
        let certify = |_| (note(&mut rival, 0, 3), finalise(&mut rival, 0, &[], &[])).1.statement;
        let mut last = (0..3).map(certify).last().unwrap();
        last.vertices -= vertices_less;
        let snapshot = rival.replicas[0].snapshot().clone();
        let installed = lab.replicas[1].install(&[Lab::sign(last, [0])], snapshot, NO_LIBRARY);
        assert_eq!(installed, Err(FinalityError::Contradiction(3)));
        assert_eq!((value(&mut lab.replicas[1]), lab.replicas[1].trust().epoch), (noted(&[1]), 1));
    }
}

#[test]
fn a_snapshot_drops_a_void_branch_unless_a_member_built_on_it() {
    for builds in [false, true] {
        let mut lab = members_lab(3);
        (1..3).for_each(|member| _ = grant(&mut lab, 0, member, "writer"));
        lab.exchange().unwrap();
        let void = [note(&mut lab, 2, 1), note(&mut lab, 2, 2)];
        lab.send(2, 1).unwrap();
        builds.then(|| note(&mut lab, 1, 3));
        revoke(&mut lab, 0, 2, "writer");
        finalise(&mut lab, 0, &[1, 2], &[]);
        assert_eq!(lab.replicas.iter().map(|it| it.held_count()).collect::<Vec<_>>(), [0, 3 * usize::from(builds), 0]);
        let ended = lab.replicas[2].take_ended();
        assert_eq!(ended.iter().map(|it| it.vertex.reference()).collect::<Vec<_>>(), void);

        grant(&mut lab, 0, 2, "writer");
        lab.send(0, 2).unwrap();
        assert_eq!(note(&mut lab, 2, 4).seq, 3);
        lab.exchange().unwrap();
        assert!(lab.agrees().unwrap() && lab.replicas.iter().all(|replica| replica.evidence().count() == 0));
        assert!(void.iter().all(|vertex| !stands(&mut lab.replicas[0], *vertex)));
    }
}

#[test]
fn a_cut_of_too_many_heads_still_takes_the_revocation() {
    let mut lab = open_lab(2);
    let id = lab.replicas[0].id();
    grant(&mut lab, 0, 1, "editor");
    lab.send(0, 1).unwrap();
    let crowd: Vec<_> = (10..610).map(|author| sign(author, body(id, author, None))).collect();
    let (write, revocation) = (note(&mut lab, 1, 1), revoke(&mut lab, 0, 1, "editor"));
    lab.deliver(1, &crowd).unwrap();
    lab.send(0, 1).unwrap();
    let replica = &mut lab.replicas[1];
    let cut = replica.cut();
    assert!(cut.contains(&write) && cut.contains(&revocation) && !replica.evades_revocation(&cut));
    assert!(replica.evades_revocation(&[write]));
}

#[test]
fn evidence_must_prove_what_it_claims() {
    let mut lab = open_lab(1);
    let object = lab.replicas[0].id();
    let first = sign(1, body(object, 1, None));
    let second = sign(1, body(object, 1, Some(first.vertex.reference())));
    let unsigned_rival = sign(2, drp_core::Body { time: 1, ..body(object, 1, None) });
    for other in [second, first.clone(), unsigned_rival] {
        let pair = (first.vertex.reference(), other.vertex.reference());
        let proof = Some(drp_core::pack::encode(&[first.clone(), other]).into());
        assert!(Evidence::Fork { pair, proof }.verify(object).is_err());
    }
    note(&mut lab, 0, 1);
    let certificate = lab.snapshot(0).unwrap();
    let conflict = |rival| Evidence::Conflict { lineage: Box::new(lab.replicas[0].lineage(1).unwrap()), rival };
    let other = Statement { root: StateHash([7; 32]), ..certificate.statement.clone() };
    let unsigned = Certificate { signatures: Signatures::Ed25519(Vec::new()), ..Lab::sign(other.clone(), [0]) };
    assert!(conflict(Box::new(certificate)).verify(object).is_err());
    assert!(conflict(Box::new(unsigned)).verify(object).is_err());
    conflict(Box::new(Lab::sign(other, [0]))).verify(object).unwrap();
}

/// Replica 1 goes offline, makes `edits`, and returns after 100 snapshots of `others`. An object of format 1 moves to
/// format 2 at the tenth.
fn return_after_100_snapshots(lab: &mut Lab, edits: impl Fn(&mut Lab), others: impl Fn(&mut Lab, usize)) {
    lab.exchange().unwrap();
    edits(lab);
    let signed_once = lab.replicas[1].take_written();
    for epoch in 0..100 {
        others(lab, epoch);
        if epoch == 9 {
            lab.replicas[0].set_terms(Terms { format: Format::Two, limits: Default::default() }, 0).unwrap();
        }
        lab.snapshot(0).unwrap();
    }
    install(lab, 0, 1);
    assert_eq!(everything(&mut lab.replicas[1]), signed_once);
    for _ in 0..2 {
        lab.deliver(0, &signed_once).unwrap();
        lab.deliver(0, &signed_once).unwrap();
        assert!(lab.agrees().unwrap());
        if lab.replicas[0].held_count() > 0 {
            finalise(lab, 0, &[1], &[]);
        }
    }
    assert_eq!((lab.replicas[0].trust().epoch, lab.replicas[1].shut_out()), (101, &[][..]));
}

#[test]
fn text_edits_made_offline_through_100_snapshots_land_once_and_in_place() {
    let splice = |lab: &mut Lab, who, at: usize, delete: usize, insert: &str| {
        lab.call(who, "splice", &[json!(at), json!(delete), json!(insert)]).unwrap();
    };
    let edits = |lab: &mut Lab| {
        splice(lab, 1, 13, 3, "wolf");
        splice(lab, 1, 7, 0, "er");
        splice(lab, 1, 9, 0, ",");
    };
    // The word that the offline writer extends is itself removed meanwhile.
    let others = |lab: &mut Lab, epoch| if epoch == 0 { splice(lab, 0, 4, 3, "") } else { splice(lab, 0, 0, 0, ".") };
    for format in [Format::One, Format::Two] {
        let mut lab = Lab::new(standard(drp_tests::text_in(format)), &[], &LabOptions { format, ..kept(2) }).unwrap();
        splice(&mut lab, 0, 0, 0, "the old grey fox ran");
        return_after_100_snapshots(&mut lab, edits, others);
        assert_eq!(lab.query(0, "text", &[]).unwrap(), format!("{}the er, grey wolf ran", ".".repeat(99)));
    }
}

#[test]
fn set_edits_made_offline_through_100_snapshots_remove_only_what_they_saw() {
    let edit = |lab: &mut Lab, who, function: &str, item: &str| drop(lab.call(who, function, &[json!(item)]).unwrap());
    let edits = |lab: &mut Lab| {
        ["seen", "added again"].iter().for_each(|item| edit(lab, 1, "remove", item));
        edit(lab, 1, "add", "new");
    };
    let others = |lab: &mut Lab, epoch| {
        let (function, item) =
            [("add", "added again"), ("add", "new"), ("remove", "new"), ("remove", "new")][epoch % 4];
        edit(lab, 0, function, item);
    };
    for format in [Format::One, Format::Two] {
        let mut lab = Lab::new(standard("set"), &[json!("add-wins")], &LabOptions { format, ..kept(2) }).unwrap();
        ["seen", "added again"].iter().for_each(|item| edit(&mut lab, 0, "add", item));
        return_after_100_snapshots(&mut lab, edits, others);
        assert_eq!(lab.query(0, "items", &[]).unwrap(), json!(["added again", "new"]));
    }
}

#[test]
fn pruned_restarted_and_replaying_replicas_agree_and_no_write_is_lost() {
    for seed in 0..100 {
        let (mut rng, mut lab) = (Rng::new(seed), open_lab(4));
        let (mut history, mut writes) = (Vec::new(), 0);
        for _ in 0..80 {
            let (at, now) = (rng.below(4), rng.below(1000) as u64);
            writes += u64::from(lab.replicas[at].call(vec![call(STEPS[rng.below(4)].0, now as u8)], now).is_ok());
            lab.send(at, rng.below(4)).unwrap();
            if rng.chance(5) {
                lab.replicas[at] = restart(&mut lab.replicas[at]);
            }
            if rng.chance(10) && lab.replicas[0].held_count() > 0 {
                let vertices = everything(&mut lab.replicas[0]);
                history.push((vertices, finalise(&mut lab, 0, &[1], &[])));
                if rng.chance(50) {
                    install(&mut lab, 0, 2 + rng.below(2));
                }
            }
        }
        lab.replicas.push(newcomer(&lab.replicas[0], 4));
        for (vertices, certificate) in &history {
            lab.deliver(4, vertices).unwrap();
            lab.replicas[4].certify(certificate, NO_LIBRARY).unwrap();
            assert_eq!(lab.replicas[4].state_hash(), Ok(certificate.statement.root), "seed {seed}");
        }
        for behind in 2..4 {
            if lab.replicas[behind].trust().epoch < history.len() as u64 {
                install(&mut lab, 0, behind);
            }
        }
        lab.exchange().unwrap();
        assert!(lab.agrees().unwrap(), "seed {seed}");
        for replica in &lab.replicas {
            assert_eq!(replica.final_count() + replica.held_count() as u64, writes, "seed {seed}");
            assert_eq!(replica.shut_out(), [], "seed {seed}");
        }
    }
}
