//! Short forms for driving a [`Lab`]. Arguments are one JSON array.

use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::program::{Failure, Program};
use drp_core::{AccessMode, Action, Base, Call, Error, Lookup, Merged, Pinning, Version};
use drp_tests::{Lab, LabOptions, Rng, standard};
use serde_json::Value;

/// Replica 0 is the keeper. Labs of different seeds are different objects.
pub fn lab_of(program: Arc<dyn Program>, args: Value, replicas: usize, seed: u64) -> Lab {
    let options = LabOptions { replicas, keepers: vec![0], seed, ..LabOptions::default() };
    Lab::new(program, args.as_array().unwrap(), &options).unwrap()
}

pub fn lab(name: &str, args: Value, replicas: usize) -> Lab {
    lab_of(standard(name), args, replicas, 0)
}

/// Three replicas, of which the first can make the others' writes void.
pub fn members(program: Arc<dyn Program>, seed: u64) -> Lab {
    let options =
        LabOptions { replicas: 3, keepers: vec![0], access: AccessMode::Members, seed, ..LabOptions::default() };
    let mut lab = Lab::new(program, &[], &options).unwrap();
    (1..3).for_each(|replica| admit(&mut lab, replica));
    lab.sync();
    lab
}

fn admit(lab: &mut Lab, replica: usize) {
    let now = lab.tick();
    lab.replicas[0].grant(Lab::author(replica), "writer".parse().unwrap(), now).unwrap();
    lab.send(0, replica).unwrap();
}

/// Makes void the writes of one of the [`members`] that replica 0 has not seen, and lets it write again. Returns how many
/// of the vertices that it holds are void then.
pub fn void_unseen(lab: &mut Lab, replica: usize) -> usize {
    let now = lab.tick();
    lab.replicas[0].revoke(Lab::author(replica), "writer".parse().unwrap(), now).unwrap();
    admit(lab, replica);
    lab.replicas[replica].settle().unwrap();
    lab.voids(replica).len()
}

pub fn key(replica: usize) -> String {
    Lab::author(replica).to_string()
}

fn calls<'a>(replica: &drp_core::Replica, updates: impl IntoIterator<Item = (&'a str, Value)>) -> Vec<Call> {
    let call = |(function, args): (&str, Value)| {
        let args = replica.function(Kind::Update, function).unwrap().args_from_json(args.as_array().unwrap());
        Call::new(function, args.unwrap())
    };
    updates.into_iter().map(call).collect()
}

pub trait Drive {
    /// An update that must succeed.
    fn ok(&mut self, replica: usize, function: &str, args: Value) -> Value;

    /// An update that must fail for a reason that holds `cause`, and leave neither a change nor a vertex.
    fn fails(&mut self, replica: usize, function: &str, args: Value, cause: &str) -> Failure;

    fn ask(&mut self, replica: usize, function: &str, args: Value) -> Value;

    /// Updates that must succeed, in one vertex.
    fn batch<'a>(&mut self, replica: usize, updates: impl IntoIterator<Item = (&'a str, Value)>);

    /// Updates in one vertex, whose indexes mean what they did at `base`.
    fn based(&mut self, replica: usize, base: Version, updates: &[(&str, Value)]) -> Result<(), Error>;

    /// What a query costs on replica 0.
    fn fuel(&mut self, function: &str, args: Value) -> u64;

    /// Exchanges everything, and checks that the replicas agree.
    fn sync(&mut self);

    /// A query after [`Drive::sync`].
    fn agreed(&mut self, function: &str, args: Value) -> Value;

    /// Why each void vertex in a replica's log is void.
    fn voids(&self, replica: usize) -> Vec<String>;

    /// Certifies what replica 0 holds. The replicas that `skips` picks decode the snapshot, and the rest recompute it.
    fn compact(&mut self, skips: impl FnMut(usize) -> bool);

    /// Picks one of three replicas and any time for its next write. By these chances in a hundred it first hears from
    /// another, or else all compact.
    fn stir(&mut self, rng: &mut Rng, chances: (usize, usize)) -> usize;

    /// Merges replica 0 of another object into replica 0 of this one.
    fn absorb(&mut self, other: &mut Lab) -> Merged;
}

impl Drive for Lab {
    #[track_caller]
    fn ok(&mut self, replica: usize, function: &str, args: Value) -> Value {
        match self.call(replica, function, args.as_array().unwrap()) {
            Ok(value) => value,
            Err(error) => panic!("{function} {:.200}: {error:?}", args.to_string()),
        }
    }

    #[track_caller]
    fn fails(&mut self, replica: usize, function: &str, args: Value, cause: &str) -> Failure {
        let look = |lab: &mut Lab| (lab.replicas[replica].state_hash().unwrap(), lab.replicas[replica].held_count());
        let before = look(self);
        match self.call(replica, function, args.as_array().unwrap()) {
            Err(Error::Failed(failure)) if failure.reason.contains(cause) => {
                assert_eq!(look(self), before);
                failure
            }
            other => panic!("{function} {:.200} should fail with {cause:?}: {other:?}", args.to_string()),
        }
    }

    #[track_caller]
    fn ask(&mut self, replica: usize, function: &str, args: Value) -> Value {
        self.query(replica, function, args.as_array().unwrap()).unwrap()
    }

    #[track_caller]
    fn batch<'a>(&mut self, replica: usize, updates: impl IntoIterator<Item = (&'a str, Value)>) {
        let (now, replica) = (self.tick(), &mut self.replicas[replica]);
        replica.call(calls(replica, updates), now).unwrap();
    }

    fn based(&mut self, replica: usize, base: Version, updates: &[(&str, Value)]) -> Result<(), Error> {
        let (now, replica) = (self.tick(), &mut self.replicas[replica]);
        let calls = calls(replica, updates.iter().cloned());
        let pinned = replica.pin(calls, Base::Near(base), now)?;
        replica.write_with(Action::Calls(pinned), Pinning::Based, now).map(drop)
    }

    #[track_caller]
    fn fuel(&mut self, function: &str, args: Value) -> u64 {
        let replica = &mut self.replicas[0];
        let args = replica.function(Kind::Query, function).unwrap().args_from_json(args.as_array().unwrap());
        replica.query(function, &args.unwrap()).unwrap().1
    }

    #[track_caller]
    fn sync(&mut self) {
        self.exchange().unwrap();
        assert!(self.agrees().unwrap(), "the replicas diverged");
    }

    #[track_caller]
    fn agreed(&mut self, function: &str, args: Value) -> Value {
        self.sync();
        self.ask(self.replicas.len() - 1, function, args)
    }

    fn voids(&self, replica: usize) -> Vec<String> {
        self.replicas[replica].log(u64::MAX).filter_map(|entry| Some(entry.outcome.failure?.reason)).collect()
    }

    fn compact(&mut self, mut skips: impl FnMut(usize) -> bool) {
        // A cut cannot be empty.
        if self.replicas[0].held_count() == 0 {
            return;
        }
        let skipping: Vec<_> = (1..self.replicas.len()).map(|replica| (replica, skips(replica))).collect();
        skipping.iter().filter(|(_, skips)| !skips).for_each(|(replica, _)| self.send(0, *replica).unwrap());
        let certificate = self.snapshot(0).unwrap();
        let snapshot = self.replicas[0].snapshot().clone();
        for (replica, skips) in skipping {
            let (replica, library) = (&mut self.replicas[replica], &|_| Lookup::Missing);
            if skips {
                replica.install(std::slice::from_ref(&certificate), snapshot.clone(), library).unwrap();
            } else {
                replica.certify(&certificate, library).unwrap();
            }
        }
    }

    fn stir(&mut self, rng: &mut Rng, (hears, compacts): (usize, usize)) -> usize {
        let replica = rng.below(3);
        self.now = 1_000_000 + rng.below(1000) as u64;
        if rng.chance(hears) {
            self.send(rng.below(3), replica).unwrap();
        } else if rng.chance(compacts) {
            self.compact(|_| rng.chance(50));
        }
        replica
    }

    fn absorb(&mut self, other: &mut Lab) -> Merged {
        let now = self.tick();
        self.replicas[0].merge(&mut other.replicas[0], now).unwrap()
    }
}
