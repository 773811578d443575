//! Moving an object to another blueprint.

use std::sync::Arc;

use drp_core::abi::{Kind, Type};
use drp_core::program::{FailureKind, Program};
use drp_core::{Action, Body, Error, FinalityError, Invalid, Lookup, Notice};
use drp_tests::{Lab, load, standard};
use serde_json::json;

use super::native::{call, function, step, variant};
use super::support::*;

fn migrating() -> Arc<dyn Program> {
    variant("second", |all| {
        all.extend([function(Kind::Migrate, "migrate", &[], 0), function(Kind::Update, "new", &[Type::U8], 0)])
    })
}

/// A note after which the native migration is refused, or is not.
fn note_that(blocks: bool) -> u8 {
    (0..=255).find(|n| noted(&[*n]).is_multiple_of(3) == blocks).unwrap()
}

#[test]
fn an_upgrade_migrates_once_at_the_snapshot_and_old_calls_still_apply() {
    let (mut lab, next, first) = (open_lab(3), migrating(), note_that(false));
    note(&mut lab, 1, 7);
    note(&mut lab, 0, first);
    lab.replicas[0].upgrade(&*next, 0).unwrap();
    assert_eq!(value(&mut lab.replicas[0]), noted(&[first]));
    assert!(matches!(lab.call(0, "new", &[json!(1)]), Err(Error::Function { .. })));
    let cut = lab.replicas[0].cut();
    assert_eq!(lab.replicas[0].preview(&cut, NO_LIBRARY), Err(FinalityError::Blueprint(next.id())));

    finalise(&mut lab, 0, &[1], std::slice::from_ref(&next));
    install(&mut lab, 0, 2);
    lab.exchange().unwrap();
    lab.call(2, "new", &[json!(8)]).unwrap();
    lab.exchange().unwrap();
    let steps = [("note", first), ("picky", 0), ("note", 7), ("new", 8)];
    let expected = steps.iter().fold(1, |value, (function, n)| step(value, function, *n).unwrap());
    for replica in &mut lab.replicas {
        assert_eq!((replica.program().id(), value(&mut restart(replica))), (next.id(), expected));
    }

    // A vertex that is invalid before the upgrade stays so after it, or validity would depend on when it arrives.
    let early = Body { action: Action::Calls(vec![call("new", 0)]), ..body(lab.replicas[2].id(), 5, None) };
    assert_eq!(offer(&mut lab.replicas[2], &[sign(5, early)]), Err(Invalid::Function("new".into())));
}

#[test]
fn an_abi_that_would_break_old_calls_or_a_failing_migration_is_refused() {
    let mut lab = open_lab(1);
    note(&mut lab, 0, note_that(true));
    let replica = &mut lab.replicas[0];
    let before = (replica.state_hash(), replica.digest());
    for (program, names) in [
        (variant("dropped", |all| all.retain(|it| &*it.name != "late")), "late"),
        (variant("deaf", |all| all.retain(|it| &*it.name != "take")), "take"),
        (variant("changed", |all| all[0].params[0].1 = Type::U32), "early"),
    ] {
        assert!(matches!(replica.upgrade(&*program, 0), Err(Error::Unfit(reason)) if reason.contains(names)));
    }
    assert_eq!(failure(replica.upgrade(&*migrating(), 0)), FailureKind::Refused);
    assert_eq!((replica.state_hash(), replica.digest()), before);

    let mut unkept = Lab::new(super::native::native(), &[], &Default::default()).unwrap();
    assert!(matches!(unkept.replicas[0].upgrade(&*migrating(), 0), Err(Error::Unfit(_))));
}

#[test]
fn a_migration_that_fails_only_at_the_snapshot_voids_the_upgrade_everywhere() {
    let (mut lab, next) = (open_lab(2), migrating());
    let (old, upgrade) = (lab.replicas[0].program().id(), lab.replicas[0].upgrade(&*next, 0).unwrap().vertex);
    note(&mut lab, 1, note_that(true));
    lab.send(1, 0).unwrap();
    assert_eq!(finalise(&mut lab, 0, &[1], &[next]).statement.blueprint, old);
    for replica in &mut lab.replicas {
        assert_eq!(value(replica), noted(&[note_that(true)]));
        assert!(matches!(replica.take_notices()[..], [Notice::Void(vertex, _)] if vertex == upgrade));
    }
}

#[test]
fn an_upgrade_to_bytes_that_are_no_blueprint_does_not_stop_finality() {
    let mut lab = open_lab(1);
    let replica = &mut lab.replicas[0];
    let cut = [replica.write(Action::Upgrade(Default::default()), 0).unwrap().vertex];
    let certificate = Lab::sign(replica.preview(&cut, &|_| Lookup::Invalid).unwrap(), [0]);
    let entries = replica.certify(&certificate, &|_| Lookup::Invalid).unwrap();
    assert!(entries[0].outcome.failure.as_ref().unwrap().reason.contains("no valid blueprint"));
    note(&mut lab, 0, 1);
}

#[test]
fn a_real_components_migrate_runs() {
    let version = |answer: u32, migrate: &str| {
        load(
            format!(
                r#"(component
                     (core module $m (func (export "ask") (result i32) i32.const {answer}) (func (export "move") {migrate}))
                     (core instance $i (instantiate $m))
                     (func $ask (result u32) (canon lift (core func $i "ask")))
                     (func (export "migrate") (canon lift (core func $i "move")))
                     (instance $updates (export "ask" (func $ask)))
                     (export "test:versions/updates" (instance $updates)))"#
            )
            .as_bytes(),
        )
    };
    let mut lab = Lab::new(version(1, "nop"), &[], &kept(2)).unwrap();
    assert_eq!(failure(lab.replicas[0].upgrade(&*version(2, "unreachable"), 0)), FailureKind::Trapped);
    assert!(matches!(lab.replicas[0].upgrade(&*standard("counter"), 0), Err(Error::Unfit(_))));
    let next = version(3, "nop");
    lab.replicas[0].upgrade(&*next, 0).unwrap();
    finalise(&mut lab, 0, &[1], &[next]);
    assert_eq!(lab.call(1, "ask", &[]).unwrap(), 3);
}
