//! The main path, with real components.

use drp_tests::{Lab, standard};
use serde_json::json;

use super::support::*;

#[test]
fn add_mul_converges_on_the_papers_result_and_survives_a_snapshot() {
    let mut lab = Lab::new(standard("add-mul"), &[json!(1)], &kept(3)).unwrap();
    assert_eq!(lab.call(0, "mul", &[json!(2)]).unwrap(), 2);
    assert_eq!(lab.call(1, "add", &[json!(12)]).unwrap(), 13);
    lab.exchange().unwrap();
    assert_eq!(lab.query(2, "value", &[]).unwrap(), 26);

    finalise(&mut lab, 0, &[1], &[]);
    install(&mut lab, 0, 2);
    lab.call(2, "add", &[json!(1)]).unwrap();
    lab.exchange().unwrap();
    assert!(lab.agrees().unwrap());
    assert_eq!((lab.replicas[0].final_count(), lab.replicas[0].held_count()), (2, 1));
    assert_eq!(restart(&mut lab.replicas[0]).query_json("value", &[]).unwrap(), 27);
}

#[test]
fn a_counter_resumes_from_a_checkpoint_and_still_takes_a_backdated_write() {
    let mut lab = Lab::new(standard("counter"), &[], &kept(2)).unwrap();
    lab.call(1, "add", &[json!(1000)]).unwrap();
    (0..300).for_each(|_| drop(lab.call(0, "add", &[json!(1)]).unwrap()));
    let checkpoint = lab.replicas[0].checkpoint().unwrap().unwrap();
    lab.replicas[0] = restart(&mut lab.replicas[0]);
    assert!(lab.replicas[0].resume(&checkpoint));
    assert_eq!(lab.query(0, "value", &[]).unwrap(), 300);
    assert_eq!(lab.replicas[0].work().executed, 256);

    lab.exchange().unwrap();
    assert!(lab.agrees().unwrap());
    assert_eq!(lab.query(0, "value", &[]).unwrap(), 1300);
    assert!(!restart(&mut lab.replicas[0]).resume(&checkpoint), "the order has changed under it");
}
