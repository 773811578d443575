//! Seeded histories in which a map must read just as one whose markers all stay in place, as the first SDK kept them.

use std::sync::Arc;

use drp_core::Lookup;
use drp_core::program::Program;
use drp_tests::{Lab, Rng};
use serde_json::Value;

use crate::blueprints::support::{Drive, lab_of};

const REPLICAS: usize = 3;
const STEPS: u64 = 80;
/// Markers lie beneath the empty key, beside a cell called `layout`.
const KEYS: [&str; 3] = ["", "layout", "é"];

/// One blueprint, as the first SDK and today's built it.
pub struct Twins {
    pub old: Arc<dyn Program>,
    pub new: Arc<dyn Program>,
    pub create: Value,
    /// The update that sets a key, or removes it for none.
    pub write: fn(&str, Option<u8>) -> (&'static str, Value),
    pub query: &'static str,
}

/// Moves every replica to `next` at a snapshot of what replica 0 holds. All else is then in flight.
pub fn upgrade(lab: &mut Lab, next: &Arc<dyn Program>) {
    let (now, library) = (lab.now, |_| Lookup::Ready(next.clone()));
    let (owner, others) = lab.replicas.split_first_mut().unwrap();
    owner.upgrade(&**next, now).unwrap();
    let cut = owner.cut();
    let certificate = Lab::sign(owner.preview(&cut, &library).unwrap(), [0]);
    owner.certify(&certificate, &library).unwrap();
    assert_eq!(owner.program().id(), next.id());
    for replica in others {
        replica.install(std::slice::from_ref(&certificate), owner.snapshot().clone(), &library).unwrap();
    }
}

impl Twins {
    /// Two objects write, sync, take snapshots and merge each other. On even seeds they start with the new blueprint,
    /// and on odd seeds they are upgraded to it on the way.
    pub fn compare(&self, seed: u64) {
        let (mut rng, upgrades) = (Rng::new(seed), seed % 2 == 1);
        let objects = |program: &Arc<dyn Program>| {
            [0, 1].map(|object| lab_of(program.clone(), self.create.clone(), REPLICAS, seed * 2 + object))
        };
        let mut worlds = [objects(&self.old), objects(if upgrades { &self.old } else { &self.new })];
        let upgrade_at = upgrades.then(|| 10 + rng.below(30) as u64);
        for step in 0..STEPS {
            if upgrade_at == Some(step) {
                worlds[0].iter_mut().for_each(|lab| self.around(lab, |lab| lab.compact(|_| true)));
                worlds[1].iter_mut().for_each(|lab| self.around(lab, |lab| upgrade(lab, &self.new)));
            }
            let (object, replica, from) = (rng.below(2), rng.below(REPLICAS), rng.below(REPLICAS));
            let (action, time) = (rng.below(20), 2_000_000 + rng.below(50) as u64 * STEPS + step);
            let (function, args) = (self.write)(KEYS[rng.below(KEYS.len())], rng.chance(60).then_some(step as u8));
            let [expected, found] = worlds.each_mut().map(|labs| {
                let [lab, other] = labs.get_disjoint_mut([object, 1 - object]).unwrap();
                // In any order, but never equal.
                lab.now = time;
                match action {
                    0 => assert_eq!(lab.absorb(other).skipped, []),
                    1 => lab.compact(|_| true),
                    2..8 => lab.send(from, replica).unwrap(),
                    _ => drop(lab.ok(replica, function, args.clone())),
                }
                [0, replica].map(|replica| lab.query(replica, self.query, &[]).unwrap())
            });
            assert_eq!(found, expected, "seed {seed}, step {step}");
        }
        let healed = |lab: &mut Lab| lab.agreed(self.query, Value::Array(Vec::new()));
        let [expected, found] = worlds.each_mut().map(|labs| labs.each_mut().map(healed));
        assert_eq!(found, expected, "seed {seed}, healed");
    }

    /// Removes a key before and after `change`, so that a map with no `migrate` can tell that it is an old one.
    fn around(&self, lab: &mut Lab, change: impl FnOnce(&mut Lab)) {
        let (function, args) = (self.write)("other", None);
        lab.ok(0, function, args.clone());
        change(lab);
        lab.ok(0, function, args);
    }
}
