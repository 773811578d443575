//! Keys and scans against plain lists of segments.

use std::collections::BTreeSet;
use std::sync::Arc;

use drp_core::abi::{Abi, Kind};
use drp_core::limits::Limits;
use drp_core::program::{Fault, Host, Invocation, Program, Reply, Request, Run};
use drp_core::{BlueprintId, Key};
use drp_tests::{Lab, LabOptions, Rng};

use super::native::function;

/// Segments that are prefixes of each other, and that end on either side of a word and of a key's inline room.
fn path(rng: &mut Rng, depth: usize) -> Vec<String> {
    let segment = |rng: &mut Rng| "a".repeat([0, 1, 7, 8, 20, 70][rng.below(6)]) + ["", "", "\0", "é"][rng.below(4)];
    (0..depth).map(|_| segment(rng)).collect()
}

fn key(path: &[String]) -> Key {
    Key::from_path(path).unwrap()
}

#[test]
fn keys_compare_like_their_paths() {
    let mut rng = Rng::new(0);
    let paths: Vec<_> = (0..400).map(|index| path(&mut rng, index % 4)).collect();
    for ours in &paths {
        assert_eq!(key(ours).path(), *ours);
        for theirs in &paths {
            assert_eq!((key(ours).cmp(&key(theirs)), key(ours) == key(theirs)), (ours.cmp(theirs), ours == theirs));
        }
    }
}

/// Its one update fills random paths and checks random scans.
struct Scanner(Abi);

impl Program for Scanner {
    fn id(&self) -> BlueprintId {
        BlueprintId::default()
    }

    fn abi(&self) -> &Abi {
        &self.0
    }

    fn run(&self, _: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let (mut rng, mut fuel, mut filled) = (Rng::new(0), limits.fuel, BTreeSet::new());
        for step in 0..1500 {
            let new = path(&mut rng, 1 + step % 3);
            host.request(Request::Put(key(&new), [1].into()), &mut fuel).unwrap();
            filled.insert(new);

            let (parent, after, limit) = (path(&mut rng, step % 3), path(&mut rng, step % 2).pop(), rng.below(30));
            let names: BTreeSet<_> = filled.iter().filter_map(|it| it.strip_prefix(&parent[..])?.first()).collect();
            let entry = |name: &String| {
                let holds = filled.contains(&[&parent[..], std::slice::from_ref(name)].concat());
                (name.clone(), holds.then(|| [1].into()))
            };
            let expected =
                names.into_iter().filter(|name| Some(*name) > after.as_ref()).take(limit).map(entry).collect();
            let scan = Request::Scan { key: key(&parent), after: after.map(Into::into), limit: limit as u32 };
            assert_eq!(host.request(scan, &mut fuel).unwrap(), Reply::Entries(expected), "step {step}");
        }
        Ok(Run { outcome: Ok(vec![Vec::new()]), fuel: limits.fuel - fuel, log: String::new() })
    }

    fn merge(&self, _: &[String], _: &[u8], _: &[u8], _: &Limits, _: &mut dyn Host) -> Result<Run, Fault> {
        Err(Fault("it joins nothing".into()))
    }
}

#[test]
fn a_scan_lists_each_child_once_in_order() {
    let abi = Abi { functions: vec![function(Kind::Update, "check", &[], 0)], merges: false };
    Lab::new(Arc::new(Scanner(abi)), &[], &LabOptions::default()).unwrap().call(0, "check", &[]).unwrap();
}
