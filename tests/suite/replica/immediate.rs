//! Immediate signals: vertices in several objects of one node, all or none.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::limits::{Limits, MAX_DEPS, MAX_SIGNAL_DEPTH, MAX_SIGNALS};
use drp_core::program::{FailureKind, Program};
use drp_core::{AccessMode, Action, Body, Call, Error, ObjectId, Origin, Ref, Replica, Written, transact};
use drp_tests::{Lab, LabOptions, standard};
use serde_json::{Value, json};

use super::native::{call, native};
use super::support::*;

/// The objects of one node.
#[derive(Default)]
struct Node(BTreeMap<ObjectId, Replica>);

impl Node {
    /// Holds a new object of replica 0's making, under the key of replica 1.
    fn hold(&mut self, program: Arc<dyn Program>, options: LabOptions) -> ObjectId {
        let options = LabOptions { seed: self.0.len() as u64, ..options };
        let replica = Lab::new(program, &[], &options).unwrap().replicas.remove(1);
        let object = replica.id();
        self.0.insert(object, replica);
        object
    }

    fn at(&mut self, object: ObjectId) -> &mut Replica {
        self.0.get_mut(&object).unwrap()
    }

    fn call(&self, object: ObjectId, function: &str, args: Value) -> Call {
        let update = self.0[&object].function(Kind::Update, function).unwrap();
        Call::new(function, update.args_from_json(args.as_array().unwrap()).unwrap())
    }

    fn notify(&mut self, object: ObjectId, message: &str, route: &[ObjectId]) -> Result<Written, Error> {
        let calls = vec![self.call(object, "notify", json!([message, route]))];
        transact(&mut self.0, object, calls, 2_000_000)
    }

    fn send(&self, object: ObjectId, target: impl ToString, function: &str, args: &str) -> Call {
        self.call(object, "send", json!([target.to_string(), function, args]))
    }

    /// Runs a write that must fail, and checks that it leaves no trace in any object.
    fn refuse(&mut self, write: impl FnOnce(&mut Self) -> Result<Written, Error>) -> (FailureKind, String) {
        let view = |it: &mut Replica| (it.state_hash(), it.digest(), log(it), it.is_urgent());
        let before: Vec<_> = self.0.values_mut().map(view).collect();
        self.0.values_mut().for_each(|it| drop((it.take_admitted(), it.take_written(), it.take_notices())));
        let Err(Error::Failed(failure)) = write(self) else { panic!("the write must be refused") };
        assert_eq!(self.0.values_mut().map(view).collect::<Vec<_>>(), before);
        for replica in self.0.values_mut() {
            assert_eq!((replica.take_admitted(), replica.take_written(), replica.take_notices()), Default::default());
        }
        (failure.kind, failure.reason)
    }
}

/// Another author writes to an object after seeing only `seen`, and the node hears of it.
fn concurrent(replica: &mut Replica, author: usize, seen: &[drp_core::Signed], call: Call) -> Ref {
    let mut other = newcomer(replica, author);
    offer(&mut other, seen).unwrap();
    let written = other.call(vec![call], author as u64).unwrap();
    offer(replica, &other.take_written()).unwrap();
    written.vertex
}

fn origin(replica: &mut Replica) -> (Arc<drp_core::Vertex>, Origin) {
    let vertex = log(replica).pop().unwrap().vertex;
    let Action::Signal(signal) = vertex.action.clone() else { panic!("{vertex:?} is no signal") };
    (vertex, signal.1)
}

fn sorted(references: impl IntoIterator<Item = Ref>) -> Vec<Ref> {
    std::collections::BTreeSet::from_iter(references).into_iter().collect()
}

#[test]
fn the_three_objects_of_the_papers_figure_4() {
    let mut node = Node::default();
    let [x, y, z] = [(); 3].map(|()| node.hold(standard("notifier"), kept(2)));
    let plain = node.call(x, "notify", json!(["plain", []]));
    concurrent(node.at(x), 2, &[], plain.clone());
    let seen = everything(node.at(x));
    let [x2, x3] = [3, 4].map(|author| concurrent(node.at(x), author, &seen, plain.clone()));
    let mut seen = Vec::new();
    let [.., y3] = [2, 3, 4].map(|author| {
        let written = concurrent(node.at(y), author, &seen, plain.clone());
        seen = everything(node.at(y));
        written
    });
    let z1 = concurrent(node.at(z), 2, &[], plain.clone());

    let x4 = node.notify(x, "to y", &[y]).unwrap().vertex;
    let (y6, from_x) = origin(node.at(y));
    assert_eq!((from_x.object, from_x.vertex, sorted(from_x.deps)), (x, x4, sorted([x2, x3])));
    assert_eq!(y6.deps, [y3]);
    assert_eq!(log(node.at(x)).pop().unwrap().vertex.sent, [drp_core::Sent { object: y, heads: vec![y3] }]);

    let [y4, y5] = [5, 6].map(|author| concurrent(node.at(y), author, &seen, plain.clone()));
    let y7 = node.notify(y, "to z", &[z]).unwrap().vertex;
    let (z2, from_y) = origin(node.at(z));
    assert_eq!((from_y.vertex, sorted(from_y.deps)), (y7, sorted([y4, y5, y6.reference()])));
    assert_eq!(z2.deps, [z1]);
    let notes = json!([{"message": "plain", "sender": null}, {"message": "to z", "sender": y}]);
    assert_eq!(node.at(z).query_json("notes", &[]).unwrap(), notes);

    // A subscriber of only one of the objects converges.
    for replica in node.0.values_mut() {
        let mut subscriber = newcomer(replica, 9);
        offer(&mut subscriber, &everything(replica)).unwrap();
        assert_eq!(subscriber.state_hash(), replica.state_hash());
        assert!(log(&mut subscriber).iter().all(|entry| entry.outcome.failure.is_none()));
    }
}

#[test]
fn a_replay_never_sends_again_and_a_void_sender_leaves_the_receiver_as_it_is() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(native(), kept(2)));
    let calls = vec![call("picky", 0), node.send(a, b, "take", "[1]")];
    assert_eq!(node.at(a).call(calls.clone(), 100), Err(Error::SendsSignals));
    let sender = transact(&mut node.0, a, calls, 100).unwrap().vertex;
    let received = (log(node.at(b)), value(node.at(b)));
    assert_eq!(received.0.len(), 1);

    let mut outcomes = std::collections::BTreeSet::new();
    for author in 2..30 {
        concurrent(node.at(a), author, &[], call("note", author as u8));
        outcomes.insert(stands(node.at(a), sender));
        assert_eq!((log(node.at(b)), value(node.at(b))), received);
    }
    assert_eq!(outcomes.len(), 2, "the sender must have been both void and applied");
}

#[test]
fn a_bad_signal_refuses_the_whole_write_and_names_the_cause() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(native(), kept(2)));
    let closed = node.hold(native(), LabOptions { access: AccessMode::Members, ..kept(2) });
    for (bad, kind, cause) in [
        (node.send(a, ObjectId([7; 32]), "take", "[1]"), FailureKind::Refused, "does not hold"),
        (node.send(a, "nonsense", "take", "[1]"), FailureKind::Refused, "no object id"),
        (node.send(a, b, "absent", "[1]"), FailureKind::Refused, "no such receiver"),
        (node.send(a, b, "note", "[1]"), FailureKind::Refused, "no such receiver"),
        (node.send(a, b, "take", "[256]"), FailureKind::Refused, "types"),
        (node.send(a, b, "take", "[1"), FailureKind::Refused, "types"),
        (node.send(a, b, "reject", "[1]"), FailureKind::Refused, "nono"),
        (node.send(a, closed, "take", "[1]"), FailureKind::Forbidden, "lacks permission"),
    ] {
        let post = node.call(a, "post", json!([b, "take", "[1]"]));
        let calls = vec![call("shout", 0), post, node.send(a, b, "take", "[1]"), bad];
        let (found, reason) = node.refuse(|node| transact(&mut node.0, a, calls, 0));
        assert!(found == kind && reason.contains(cause), "{found:?}: {reason:.200}");
    }
    let flood = vec![node.send(a, b, "take", "[1]"); MAX_SIGNALS + 1];
    assert_eq!(node.refuse(|node| transact(&mut node.0, a, flood.clone(), 0)).0, FailureKind::Limit);
    transact(&mut node.0, a, flood[1..].to_vec(), 0).unwrap();
    assert_eq!(node.at(b).take_written().len(), MAX_SIGNALS);
}

#[test]
fn objects_that_signal_each_other_stop_at_the_depth_limit() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(standard("notifier"), kept(2)));
    let route: Vec<_> = [b, a, a].into_iter().cycle().take(MAX_SIGNAL_DEPTH + 1).collect();
    let (kind, reason) = node.refuse(|node| node.notify(a, "round", &route));
    assert!(kind == FailureKind::Limit && reason.contains("depth"), "{reason}");
    node.notify(a, "round", &route[..MAX_SIGNAL_DEPTH]).unwrap();
    assert_eq!(node.at(a).held_count() + node.at(b).held_count(), MAX_SIGNAL_DEPTH + 1);
    assert_eq!(restart(node.at(a)).state_hash(), node.at(a).state_hash());
}

#[test]
fn a_chain_shares_the_fuel_of_its_first_object() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(native(), kept(2)));
    let calls = vec![node.send(a, b, "take", "[1]")];
    let fuel = transact(&mut node.0, a, calls.clone(), 0).unwrap().fuel + 100;
    let poor = node.hold(native(), LabOptions { limits: Limits { fuel, ..Limits::default() }, ..kept(2) });
    let (kind, reason) = node.refuse(|node| transact(&mut node.0, poor, calls, 0));
    assert!(kind == FailureKind::Limit && reason.contains("signal") && reason.contains("fuel"), "{reason}");
}

#[test]
fn a_refused_signal_also_takes_back_the_links_of_its_sender() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(native(), kept(2)));
    let lone = |author| sign(author, Body { time: author as u64, ..body(a, author, None) });
    offer(node.at(a), &(2..MAX_DEPS + 9).map(lone).collect::<Vec<_>>()).unwrap();
    let calls = vec![node.send(a, b, "reject", "[1]")];
    node.refuse(|node| transact(&mut node.0, a, calls, 0));
    concurrent(node.at(a), 1000, &[], call("early", 0));
    assert_eq!(restart(node.at(a)).state_hash(), node.at(a).state_hash());
}

#[test]
fn signals_that_fill_more_than_a_pack_can_be_stored() {
    let mut node = Node::default();
    let [a, b] = [(); 2].map(|()| node.hold(native(), kept(2)));
    let calls = vec![node.send(a, b, "hoard", "[1]"); 14];
    transact(&mut node.0, a, calls, 0).unwrap();
    assert_eq!(restart(node.at(b)).held_count(), 14);
}
