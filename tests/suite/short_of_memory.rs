//! A machine that lacks memory which the object allows.

use drp_core::{Error, Replica};
use drp_dev::{CheckError, CheckOptions, check};
use drp_tests::{Lab, LabError, LabOptions};
use drp_wasm::{Options, Runtime};

const GROWER: &[u8] = br#"(component
    (core module $m (memory 1) (func (export "grow") (result i32) (memory.grow (i32.const 64))))
    (core instance $i (instantiate $m))
    (func $grow (result s32) (canon lift (core func $i "grow")))
    (instance $updates (export "grow" (func $grow)))
    (export "updates" (instance $updates)))"#;

#[test]
fn the_object_pauses_and_no_outcome_is_recorded() {
    let cramped = Runtime::new(Options { max_memory: Some(1 << 20), ..Options::default() }).unwrap();
    let cramped = cramped.load(&drp_wasm::from_text(GROWER).unwrap()).unwrap();
    let mut lab = Lab::new(drp_tests::load(GROWER), &[], &LabOptions::default()).unwrap();
    lab.replicas[1] = Replica::new(lab.replicas[0].genesis().clone(), Lab::identity(1), cramped.clone()).unwrap();

    assert!(matches!(lab.call(1, "grow", &[]), Err(Error::Fault(_))));
    assert_eq!(lab.call(0, "grow", &[]).unwrap(), 1);
    assert!(matches!(lab.send(0, 1), Err(LabError::Replica(Error::Fault(_)))));
    let paused = &mut lab.replicas[1];
    assert!(paused.state_hash().is_err());
    assert_eq!((paused.held_count(), paused.log(u64::MAX).count()), (1, 0));
    assert_eq!(paused.take_notices(), []);

    assert!(matches!(check(cramped, &CheckOptions::default()), Err(CheckError::Host(_))), "it is no finding");
}
