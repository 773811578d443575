//! Steps that many of these tests take.

use std::sync::Arc;

use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::program::{FailureKind, Program};
use drp_core::{
    AccessMode, Action, Body, Certificate, Domain, Error, Invalid, Library, LogEntry, Lookup, ObjectId, Pack, Receipt,
    Ref, Replica, Role, Signed, Vertex,
};
use drp_tests::{Lab, LabOptions};

use super::native::{call, native};

pub const NO_LIBRARY: Library<'static> = &|_| Lookup::Missing;

/// An open object that replica 0 keeps.
pub fn kept(replicas: usize) -> LabOptions {
    LabOptions { replicas, keepers: vec![0], ..LabOptions::default() }
}

pub fn open_lab(replicas: usize) -> Lab {
    Lab::new(native(), &[], &kept(replicas)).unwrap()
}

pub fn members_lab(replicas: usize) -> Lab {
    Lab::new(native(), &[], &LabOptions { access: AccessMode::Members, ..kept(replicas) }).unwrap()
}

pub fn role(name: &str) -> Role {
    name.parse().unwrap()
}

pub fn note(lab: &mut Lab, replica: usize, n: u8) -> Ref {
    let now = lab.tick();
    lab.replicas[replica].call(vec![call("note", n)], now).unwrap().vertex
}

pub fn grant(lab: &mut Lab, by: usize, to: usize, name: &str) -> Ref {
    let now = lab.tick();
    lab.replicas[by].grant(Lab::author(to), role(name), now).unwrap().vertex
}

pub fn revoke(lab: &mut Lab, by: usize, from: usize, name: &str) -> Ref {
    let now = lab.tick();
    lab.replicas[by].revoke(Lab::author(from), role(name), now).unwrap().vertex
}

/// A `note` by replica `author` that follows `previous`, for a test to alter and [`sign`].
pub fn body(object: ObjectId, author: usize, previous: Option<Ref>) -> Body {
    Body {
        object,
        author: Lab::author(author),
        seq: previous.map_or(1, |previous| previous.seq + 1),
        previous: previous.map(|previous| previous.hash),
        deps: Vec::new(),
        time: 0,
        epoch: 0,
        grants: Vec::new(),
        action: Action::Calls(vec![call("note", 0)]),
        sent: Vec::new(),
    }
}

pub fn sign(signer: usize, body: Body) -> Signed {
    let vertex = Arc::new(Vertex::new(body).unwrap());
    Signed { signature: Some(Arc::new(Lab::identity(signer).sign(Domain::Vertex, &vertex.hash().0))), vertex }
}

/// Hands vertices over exactly as given, from source 1.
pub fn offer(replica: &mut Replica, items: &[Signed]) -> Result<Receipt, Invalid> {
    replica.receive(Pack::open(replica.id(), &pack::encode(items), MAX_PACK_BYTES)?, 1, 0)
}

pub fn everything(replica: &mut Replica) -> Vec<Signed> {
    replica.select(|_| true)
}

pub fn log(replica: &mut Replica) -> Vec<LogEntry> {
    replica.settle().unwrap();
    replica.log(u64::MAX).collect()
}

pub fn order(replica: &mut Replica) -> Vec<Ref> {
    log(replica).iter().map(|entry| entry.vertex.reference()).collect()
}

/// Whether a vertex is in the order and not void.
pub fn stands(replica: &mut Replica, vertex: Ref) -> bool {
    log(replica).iter().any(|entry| entry.vertex.reference() == vertex && entry.outcome.failure.is_none())
}

pub fn value(replica: &mut Replica) -> u64 {
    replica.query_json("value", &[]).unwrap().as_str().unwrap().parse().unwrap()
}

/// The native blueprint's value after these notes.
pub fn noted(notes: &[u8]) -> u64 {
    notes.iter().fold(1, |value, n| super::native::step(value, "note", *n).unwrap())
}

pub fn failure<T: std::fmt::Debug>(result: Result<T, Error>) -> FailureKind {
    match result {
        Err(Error::Failed(failure)) => failure.kind,
        other => panic!("expected a failure, found {other:?}"),
    }
}

/// A new replica of the same object at its genesis, with the key of replica `index`.
pub fn newcomer(of: &Replica, index: usize) -> Replica {
    Replica::new(of.genesis().clone(), Lab::identity(index), of.program().clone()).unwrap()
}

/// What a node opens after a restart: the snapshot and the stored vertices, with nothing executed yet.
pub fn restart(old: &mut Replica) -> Replica {
    let (genesis, identity, program) = (old.genesis().clone(), old.identity().clone(), old.program().clone());
    let mut new = match old.chain() {
        [] => Replica::new(genesis, identity, program),
        chain => Replica::restore(genesis, identity, program, chain.to_vec(), old.snapshot().clone()),
    }
    .unwrap();
    for items in pack::divide(&everything(old)) {
        new.receive(Pack::restore(new.id(), &pack::encode(&items)).unwrap(), 0, 0).unwrap();
    }
    assert_eq!(new.digest(), old.digest());
    new
}

/// Brings `to` up to the snapshot of `from`, without the history.
pub fn install(lab: &mut Lab, from: usize, to: usize) {
    let [from, to] = lab.replicas.get_disjoint_mut([from, to]).unwrap();
    let chain: Vec<_> = from.chain().iter().filter(|it| it.statement.epoch > to.trust().epoch).cloned().collect();
    to.install(&chain, from.snapshot().clone(), &|_| Lookup::Ready(from.program().clone())).unwrap();
}

/// Certifies all that replica `at` holds, and has each of `followers` fetch the cut and recompute it.
pub fn finalise(lab: &mut Lab, at: usize, followers: &[usize], programs: &[Arc<dyn Program>]) -> Certificate {
    let library = |id| programs.iter().find(|it| it.id() == id).map_or(Lookup::Missing, |it| Lookup::Ready(it.clone()));
    let (cut, keepers) = (lab.replicas[at].cut(), lab.replicas[at].trust().keepers.clone());
    let statement = lab.replicas[at].preview(&cut, &library).unwrap();
    let signers = (0..lab.replicas.len()).filter(|index| keepers.contains(&Lab::author(*index)));
    let certificate = Lab::sign(statement, signers);
    for follower in followers.iter().filter(|follower| **follower != at) {
        lab.replicas[*follower].want(&cut);
        lab.send(at, *follower).unwrap();
        lab.replicas[*follower].certify(&certificate, &library).unwrap();
    }
    lab.replicas[at].certify(&certificate, &library).unwrap();
    certificate
}
