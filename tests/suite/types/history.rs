//! Random histories with lying clocks, partial delivery and snapshots, beside a record of who had seen what.

use std::collections::BTreeSet;

use drp_tests::{Lab, Rng};

use crate::blueprints::support::Drive;

const REPLICAS: usize = 4;

/// Writes by their number in the history.
pub type Seen = BTreeSet<usize>;

/// What a type should read, from causality alone.
pub trait Model: Default {
    /// Makes the next write, whose number is the count of those before it, and records it. It claims `lab.now + 1`.
    fn write(&mut self, lab: &mut Lab, replica: usize, seen: &Seen, rng: &mut Rng);

    /// Compares a replica with what the writes that it has seen should give.
    fn check(&mut self, lab: &mut Lab, replica: usize, seen: &Seen);
}

/// Checks a replica after every step. Every other seed takes snapshots on the way.
pub fn explore<M: Model>(seeds: u64, steps: u64, lab: impl Fn(usize, u64) -> Lab) {
    for seed in 0..seeds {
        println!("seed {seed}");
        let (mut lab, mut rng, mut model) = (lab(REPLICAS, seed), Rng::new(seed), M::default());
        let (mut seen, mut writes) = (vec![Seen::new(); REPLICAS], 0);
        let chatter = 10 + rng.below(40);
        for step in 0..steps {
            let replica = rng.below(REPLICAS);
            if rng.chance(chatter) {
                let from = rng.below(REPLICAS);
                lab.send(from, replica).unwrap();
                seen[replica] = &seen[replica] | &seen[from];
            } else if seed % 2 == 1 && rng.chance(6) {
                lab.compact(|_| rng.chance(50));
                seen = seen.iter().map(|own| own | &seen[0]).collect();
            } else {
                // In any order, but never equal.
                lab.now = 1_000_000 + rng.below(50) as u64 * steps + step;
                model.write(&mut lab, replica, &seen[replica], &mut rng);
                seen[replica].insert(writes);
                writes += 1;
            }
            model.check(&mut lab, replica, &seen[replica]);
        }
        lab.sync();
        model.check(&mut lab, 1, &(0..writes).collect());
        assert_eq!(lab.voids(1), [""; 0]);
    }
}
