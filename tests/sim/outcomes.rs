//! What an author is told of the writes in a snapshot that it skips to.

use drp_core::{Domain, Format, ObjectId};
use drp_tests::Lab;
use drp_tests::sim::{Conduct, Sim};

use crate::journal_in;

const AUTHOR: usize = 4;

/// Four keepers have made `count` claims of the author final, of which every other one is void. It has heard nothing
/// since, and they no longer have the vertices.
fn missed(format: Format, count: u64) -> (Sim, ObjectId) {
    let (mut sim, id) = journal_in(format, 0, 5, 5, &[0, 1, 2, 3]);
    (1..4).for_each(|keeper| sim.connect(keeper - 1, keeper));
    (0..count).step_by(2).for_each(|slot| assert!(sim.claim(0, id, slot)));
    sim.run(10);
    (0..count).for_each(|slot| assert!(sim.claim(AUTHOR, id, slot)));
    sim.carry(AUTHOR, 0, id).unwrap().unwrap();
    sim.run(10_000);
    sim.snapshot(0, id).unwrap();
    sim.run(200_000);
    (sim, id)
}

#[test]
fn an_author_learns_thousands_of_outcomes_through_a_single_peer() {
    for format in [Format::One, Format::Two] {
        let (mut sim, id) = missed(format, 4000);
        sim.connect(AUTHOR, 0);
        sim.run(60_000);
        assert_eq!(sim.with(AUTHOR, id, |object, _| object.trusted().len()), 1);
        // With the 2,000 claims of the keeper's own.
        assert_eq!(sim.check_outcomes(id, true, &[]), [4000, 2000, 0]);
    }
}

#[test]
fn in_format_2_the_snapshot_tells_the_latest_outcomes_when_no_keeper_does() {
    let (mut sim, id) = missed(Format::Two, 40);
    sim.corrupt(3, Conduct::Silent, None, 0);
    sim.connect(AUTHOR, 3);
    sim.run(120_000);
    assert_eq!(sim.check_outcomes(id, true, &[]), [40, 20, 0]);
}

#[test]
fn one_faulty_keeper_cannot_make_an_author_believe_a_false_outcome() {
    let (mut sim, id) = missed(Format::One, 1);
    sim.corrupt(3, Conduct::Silent, None, 0);
    sim.connect(AUTHOR, 3);
    assert!(sim.run_until(10_000, |sim| sim.epoch(AUTHOR, id) > 0));
    // An account of seq 1 that names no void write.
    let account = [&Lab::author(3).0[..], &Lab::author(AUTHOR).0, &[1, 1, 0, 0]].concat();
    let digest = Domain::Outcome.hash(&[&id.0[..], &[1], &account].concat());
    let lie = [&[2, 5][..], &account, &Lab::identity(3).sign(Domain::Outcome, &digest)].concat();
    sim.transmit(3, AUTHOR, Some(id), lie.into());
    sim.run(60_000);
    assert!(sim.is_connected(3, AUTHOR), "the account was not genuine");
    assert_eq!(sim.check_outcomes(id, true, &[AUTHOR]), [1, 0, 1]);

    sim.replica(AUTHOR, id, |_| ());
    sim.connect(AUTHOR, 0);
    sim.run(5000);
    assert_eq!(sim.check_outcomes(id, true, &[]), [1, 1, 0]);
}
