//! State in pages behaves like state in memory, whatever the cache holds.

use std::sync::Arc;

use drp_core::abi::{Abi, Function, Kind, Type};
use drp_core::codec::{Bytes, Wire};
use drp_core::limits::Limits;
use drp_core::pages::{MemoryPages, PageCache, PageStore, Pages};
use drp_core::program::{Abort, Fault, Host, Invocation, Program, Reply, Request, Run};
use drp_core::{BlueprintId, Call, Claim, Error, Evidence, Format, Key, Replica, Terms};
use drp_tests::{Lab, LabOptions, Rng, cells, snapshot_sizes};

use super::support::*;

/// Its one update makes the requests that it is given, and returns the replies.
struct Script(Abi);

impl Script {
    fn invoke(call: &Invocation<'_>, host: &mut dyn Host, fuel: &mut u64) -> Result<Vec<u8>, Abort> {
        let mut replies = Vec::new();
        for request in Vec::<Request>::from_bytes(&Bytes::from_bytes(call.args).unwrap()).unwrap() {
            let request = match (request, replies.last()) {
                (Request::ListRemove(key, _), Some(Reply::Elements(found))) => {
                    Request::ListRemove(key, found[0].id.as_str().into())
                }
                (request, _) => request,
            };
            replies.push(host.request(request, fuel)?);
        }
        Ok(replies.to_bytes())
    }
}

impl Program for Script {
    fn id(&self) -> BlueprintId {
        BlueprintId::of(b"script")
    }

    fn abi(&self) -> &Abi {
        &self.0
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let mut fuel = limits.fuel;
        let outcome = match Self::invoke(&calls[0], host, &mut fuel) {
            Ok(replies) => Ok(vec![replies]),
            Err(Abort::Failure(failure)) => Err(failure),
            Err(Abort::Fault(fault)) => return Err(fault),
        };
        Ok(Run { outcome, fuel: limits.fuel - fuel, log: String::new() })
    }

    fn merge(&self, _: &[String], _: &[u8], _: &[u8], _: &Limits, _: &mut dyn Host) -> Result<Run, Fault> {
        unreachable!("its ABI has no merge")
    }
}

fn lab(format: Format, seed: u64) -> Lab {
    let params = vec![("requests".into(), Type::List(Box::new(Type::U8)))];
    let run = Function { kind: Kind::Update, name: "run".into(), params, result: None, rank: 0 };
    let program = Arc::new(Script(Abi { functions: vec![run], merges: false }));
    Lab::new(program, &[], &LabOptions { format, seed, ..kept(3) }).unwrap()
}

/// The replies and the fuel.
fn ask(lab: &mut Lab, replica: usize, requests: &[Request]) -> Result<(Vec<Reply>, u64), Error> {
    let (call, now) = (Call::new("run", Bytes::from(requests.to_vec().to_bytes()).to_bytes()), lab.tick());
    let written = lab.replicas[replica].call(vec![call], now)?;
    Ok((Wire::from_bytes(&written.results[0]).unwrap(), written.fuel))
}

fn key(path: &[&str]) -> Key {
    Key::from_path(path).unwrap()
}

fn requests(rng: &mut Rng) -> Vec<Request> {
    // A folder mostly holds one kind of cell, and now and then a call fails for using it as another.
    let kind = rng.below(5);
    let folder = ["value", "counter", "multi", "text", "list"][if rng.chance(3) { rng.below(5) } else { kind }];
    let (group, name) = (rng.below([12, 3][kind / 3]).to_string(), rng.below([30, 1][kind / 3]).to_string());
    let (parent, key) = (key(&[folder, &group]), key(&[folder, &group, &name]));
    let size = rng.below(40) * [1, 1, 5, 300][rng.below(4)];
    let (value, at) = (Bytes::from(vec![rng.next_u64() as u8; size]), rng.below(1 + size) as u32);
    match (rng.below(20), kind) {
        (0, _) => vec![Request::Delete(if rng.chance(30) { parent } else { key })],
        (1, _) => vec![Request::Scan { key: self::key(&[folder]), after: Some(group.into()), limit: 5 }],
        (2 | 3, _) => vec![Request::Scan { key: parent, after: rng.chance(50).then(|| name.into()), limit: 1 + at }],
        (4..=6, 0) => vec![Request::Get(key.clone()), Request::Raced(key)],
        (_, 0) => vec![Request::Put(key, value)],
        (_, 1) => vec![Request::CounterAdd(key.clone(), i64::from(at) - 9), Request::CounterValue(key)],
        (_, 2) => vec![Request::MultiRead(key.clone()), Request::MultiWrite(key, rng.chance(60).then_some(value))],
        (4..=9, 3) => vec![Request::Length(key.clone()), Request::TextRead { key, start: at, count: 50 }],
        (_, 3) => {
            let insert = ["a", "b", "ü"][rng.below(3) * rng.below(2)].repeat(size / 2).into();
            vec![Request::TextSplice { key, at: at / 8, remove: rng.below(3) as u32 * at / 4, insert }]
        }
        (4..=6, _) => vec![Request::ListRead { key, start: at % 4, count: 3 }],
        (7..=10, _) => vec![Request::ListAt(key.clone(), at % 5), Request::ListRemove(key, "".into())],
        _ => vec![Request::ListInsert { key, at: rng.chance(50).then_some(at % 3), value }],
    }
}

fn with_cache(mut lab: Lab, budget: usize) -> Lab {
    let cache = Arc::new(PageCache::new(budget));
    let pages = || Pages::new(Arc::new(MemoryPages::default()), cache.clone());
    lab.replicas = lab.replicas.into_iter().map(|replica| replica.with_pages(pages())).collect();
    lab
}

#[test]
fn any_cache_gives_the_outcomes_and_fuel_of_any_other_and_the_replies_of_a_state_in_memory() {
    for seed in 0..6 {
        // They are one object. The first takes no snapshot, so it stays in format 1 and keeps all in memory.
        let mut labs = [1 << 30, 1 << 30, 30_000, 0].map(|budget| with_cache(lab(Format::One, seed), budget));
        let terms = Terms { format: Format::Two, limits: Limits::default() };
        labs.iter_mut().for_each(|lab| _ = lab.replicas[0].set_terms(terms, 0).unwrap());
        let mut rng = Rng::new(seed);
        for step in 0..300 {
            let (replica, other) = (rng.below(3), rng.below(3));
            if step % 40 == 20 {
                labs.iter_mut().for_each(|lab| lab.exchange().unwrap());
                for lab in &mut labs[1..] {
                    finalise(lab, 0, &[1], &[]);
                    install(lab, 0, 2);
                    lab.replicas[replica] = restart(&mut lab.replicas[replica]);
                }
            } else if rng.chance(25) {
                labs.iter_mut().for_each(|lab| lab.send(other, replica).unwrap());
            } else {
                let script: Vec<_> = (0..1 + rng.below(12)).flat_map(|_| requests(&mut rng)).collect();
                let [model, large, small, none] = labs.each_mut().map(|lab| ask(lab, replica, &script));
                assert!(large == small && large == none, "seed {seed}, step {step}");
                assert!(model.map(|it| it.0) == large.map(|it| it.0), "seed {seed}, step {step}");
            }
        }
        labs.iter_mut().for_each(|lab| lab.exchange().unwrap());
        let is_standing = |(_, cell): &(Key, _)| *cell != drp_core::Contents::Multi(Vec::new());
        let standing = |lab: &Lab| Vec::from_iter(cells(&lab.replicas[2]).into_iter().filter(is_standing));
        assert!(labs.iter().all(|lab| standing(lab) == standing(&labs[0])), "seed {seed}");
        let hash = labs[1].replicas[0].state_hash();
        assert!(labs[1..].iter_mut().all(|lab| lab.agrees().unwrap() && lab.replicas[2].state_hash() == hash));
        assert_eq!(Ok(labs[3].snapshot(0).unwrap().statement.root), hash, "seed {seed}");
        assert!(snapshot_sizes(&labs[3].replicas[0]).len() > 20, "seed {seed} fills too few pages");
    }
}

fn fill(lab: &mut Lab, count: usize) {
    let put = |index| Request::Put(key(&["queue", &format!("{index:06}")]), vec![0; 50].into());
    ask(lab, 0, &Vec::from_iter((0..count).map(put))).unwrap();
    lab.snapshot(0).unwrap();
}

#[test]
fn a_checkpoint_remembers_what_was_removed_from_the_pages() {
    let mut lab = lab(Format::Two, 0);
    fill(&mut lab, 1000);
    for index in 0..400 {
        ask(&mut lab, 0, &[Request::Delete(key(&["queue", &format!("{:06}", index * 7 % 500)]))]).unwrap();
    }
    let (checkpoint, mut restarted) = (lab.replicas[0].checkpoint().unwrap().unwrap(), restart(&mut lab.replicas[0]));
    assert!(restarted.resume(&checkpoint));
    assert_eq!(restarted.state_hash(), lab.replicas[0].state_hash());
    assert_eq!((cells(&restarted).len(), restarted.work().executed), (600, 256));
}

#[test]
fn removed_keys_leave_nothing_in_the_snapshot() {
    let mut lab = lab(Format::Two, 0);
    let write = |value: Option<Bytes>| {
        Vec::from_iter((0..2000).map(|index| Request::MultiWrite(key(&["map", &index.to_string()]), value.clone())))
    };
    ask(&mut lab, 1, &write(Some([1].into()))).unwrap();
    lab.exchange().unwrap();
    finalise(&mut lab, 0, &[1, 2], &[]);
    ask(&mut lab, 2, &write(None)).unwrap();
    lab.exchange().unwrap();
    let before = lab.replicas[0].state_hash();
    assert_eq!(Ok(lab.snapshot(0).unwrap().statement.root), before);
    assert_eq!((cells(&lab.replicas[0]).len(), snapshot_sizes(&lab.replicas[0]).len()), (0, 2));
}

#[test]
fn a_page_that_is_not_at_hand_pauses_the_replica_and_is_no_outcome() {
    let (mut lab, store) = (lab(Format::Two, 0), Arc::new(MemoryPages::default()));
    let pages = Pages::new(store.clone(), Arc::new(PageCache::new(0)));
    lab.replicas[1] = newcomer(&lab.replicas[0], 1).with_pages(pages);
    fill(&mut lab, 1000);
    install(&mut lab, 0, 1);
    let script = [Request::Put(key(&["mark"]), [1].into()), Request::Delete(key(&["queue"]))];
    ask(&mut lab, 0, &script).unwrap();

    let names = store.list(None, usize::MAX).unwrap();
    let all: Vec<_> = names.iter().map(|name| (*name, store.read(*name).unwrap().unwrap())).collect();
    store.remove(&names[names.len() / 2..], false).unwrap();
    assert!(lab.send(0, 1).unwrap_err().to_string().contains("is not in the store"));
    assert!(matches!(ask(&mut lab, 1, &script), Err(Error::Fault(_))));
    store.write(all).unwrap();
    assert_eq!(lab.replicas[1].state_hash(), lab.replicas[0].state_hash());
    assert_eq!(Vec::from_iter(cells(&lab.replicas[1]).into_iter().map(|(key, _)| key)), [key(&["mark"])]);
}

#[test]
fn a_frozen_state_keeps_its_cells_through_later_writes_and_snapshots() {
    let mut lab = lab(Format::Two, 0);
    fill(&mut lab, 500);
    let text = |insert: &str| Request::TextSplice { key: key(&["text"]), at: 0, remove: 0, insert: insert.into() };
    ask(&mut lab, 0, &[text("before")]).unwrap();
    let (frozen, expected) = (lab.replicas[0].freeze().unwrap(), cells(&lab.replicas[0]));
    ask(&mut lab, 0, &[text("after"), Request::Delete(key(&["queue"]))]).unwrap();
    lab.snapshot(0).unwrap();
    let (mut collector, pages) = (drp_core::pages::Collector::default(), lab.replicas[0].pages());
    (0..10).for_each(|_| collector.step(pages).unwrap());

    let genesis = drp_core::Genesis { forked_from: Some(frozen.parent), ..lab.replicas[0].genesis().clone() };
    let fork: Replica = frozen.fork(genesis, (vec![Lab::author(0)], false), Pages::default(), &mut drop).unwrap();
    assert!(cells(&fork) == expected);
}

#[test]
fn a_cell_is_proved_absent_only_where_there_is_none() {
    let mut lab = lab(Format::Two, 0);
    fill(&mut lab, 3000);
    let (replica, present) = (&lab.replicas[0], key(&["queue", "001500"]));
    assert!(replica.prove_absent(&present).is_err());
    for path in [&["a"][..], &["queue"], &["queue", "0015"], &["queue", "001500", "below"], &["z"]] {
        let Ok(Claim::Absence(mut absence)) = replica.prove_absent(&key(path)) else { panic!("{path:?}") };
        absence.verify().unwrap();
        for index in (0..3000).step_by(50) {
            absence.key = key(&["queue", &format!("{index:06}")]);
            assert!(absence.verify().is_err(), "the proof for {path:?} hides cell {index}");
        }
    }
}

#[test]
fn certificates_a_thousand_epochs_apart_are_shown_to_be_one_history_or_rivals() {
    let step = |lab: &mut Lab, value: u8| {
        ask(lab, 0, &[Request::Put(key(&["cell"]), [value].into())]).unwrap();
        lab.snapshot(0).unwrap().statement.hash()
    };
    let (mut lab, mut twin) = (lab(Format::Two, 0), lab(Format::Two, 0));
    let (first, rival) = (step(&mut lab, 1), step(&mut twin, 2));
    (0..1100).for_each(|_| _ = step(&mut lab, 1));
    let claim = lab.replicas[0].prove_ancestry(1).unwrap();
    let Claim::Ancestry(ancestry) = claim.clone() else { panic!("{claim:?}") };
    assert!(ancestry.verify().is_ok() && ancestry.hash == first && first != rival);

    let (object, ancestry) = (lab.replicas[0].id(), Box::new(ancestry));
    let against =
        |lab: &Lab| Evidence::Descent { ancestry: ancestry.clone(), rival: lab.replicas[0].lineage(1).unwrap().into() };
    against(&twin).verify(object).unwrap();
    let mut same = self::lab(Format::Two, 0);
    step(&mut same, 1);
    assert!(against(&same).verify(object).is_err());

    let bytes = claim.to_bytes();
    assert!(bytes.len() < 2000);
    for index in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[index] ^= 1;
        let verifies = matches!(Claim::from_bytes(&altered), Ok(Claim::Ancestry(it)) if it.verify().is_ok());
        assert!(!verifies, "byte {index} does not count");
    }
}

#[test]
fn a_history_that_moved_later_or_never_is_refused_as_a_rival() {
    let terms = Terms { format: Format::Two, limits: Limits::default() };
    let [mut ours, theirs, unmoved] = [(0, 1), (3, 5), (9, 5)].map(|(moves_at, epochs)| {
        let mut lab = lab(Format::One, 0);
        for epoch in 0..epochs {
            if epoch == moves_at {
                lab.replicas[0].set_terms(terms, 0).unwrap();
            }
            fill(&mut lab, 1);
        }
        lab
    });
    let followed = ours.replicas[0].trust().extend(unmoved.replicas[0].chain().last().unwrap());
    assert_eq!(followed.err(), Some(drp_core::CertificateError::Chain));
    let (chain, snapshot) = (theirs.replicas[0].chain().last().cloned(), theirs.replicas[0].snapshot().clone());
    let installed = ours.replicas[0].install(chain.as_slice(), snapshot, NO_LIBRARY);
    assert_eq!(installed, Err(drp_core::FinalityError::Contradiction(5)));
}
