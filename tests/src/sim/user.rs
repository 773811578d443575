//! What a node's user does, through the requests that an application makes.

use std::cell::RefCell;
use std::io::Cursor;
use std::rc::Rc;
use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::program::Program;
use drp_core::{Author, BlueprintId, Call, Genesis, ObjectId, Replica, StateHash, Written};
use drp_kernel::{Error, Handle, Kernel};
use drp_protocol::{NodeView, Object};
use futures::task::LocalSpawnExt;
use serde_json::Value;

use super::machine::Machine;
use super::{Event, Journal, Sim};
use crate::{Lab, LabOptions};

/// How often a user looks whether its subscription has come about.
const JOIN_MS: u64 = 1000;

/// The result of a request, once it has one. It never does if the node dies first.
pub type Answer<T> = Rc<RefCell<Option<Result<T, Error>>>>;

impl Sim {
    /// Makes a request. The node takes it up with its next work.
    pub fn request<T: 'static>(
        &mut self,
        node: usize,
        request: impl AsyncFnOnce(Kernel) -> Result<T, Error> + 'static,
    ) -> Answer<T> {
        let (answer, running) = (Answer::default(), self.running(node));
        let (kernel, place) = (running.kernel.clone(), answer.clone());
        let waits = async move { drop(place.replace(Some(request(kernel).await))) };
        running.requests.spawner().spawn_local(waits).expect("the node is running");
        answer
    }

    /// Makes a request of an object, and lets the node do all that it can at once.
    pub fn begin<T: 'static>(
        &mut self,
        node: usize,
        id: ObjectId,
        request: impl AsyncFnOnce(Handle) -> Result<T, Error> + 'static,
    ) -> Answer<T> {
        let answer = self.request(node, async move |kernel| request(kernel.object(&id.to_string())?).await);
        self.work(node);
        answer
    }

    /// The answer to a request that needs no peer. None if the node died first.
    pub fn at_once<T: 'static>(
        &mut self,
        node: usize,
        request: impl AsyncFnOnce(Kernel) -> Result<T, Error> + 'static,
    ) -> Option<Result<T, Error>> {
        let answer = self.request(node, request);
        self.work(node).then(|| answer.take().expect("it needs no peer"))
    }

    /// Lets time pass until a request has its answer.
    pub fn wait<T>(&mut self, answer: &Answer<T>) -> Result<T, Error> {
        assert!(self.run_until(300_000, |_| answer.borrow().is_some()), "no answer came");
        answer.take().expect("it has come")
    }

    /// Returns the epoch afterwards.
    pub fn sync(&mut self, node: usize, id: ObjectId) -> Result<u64, Error> {
        let answer = self.begin(node, id, async |object| object.sync().await);
        self.wait(&answer).map(|()| self.epoch(node, id))
    }

    pub fn snapshot(&mut self, node: usize, id: ObjectId) -> Result<u64, Error> {
        self.referee.vouch(node);
        let answer = self.begin(node, id, async |object| object.snapshot().await);
        self.wait(&answer)
    }

    /// Has a connected `hub` hold one of a node's objects.
    pub fn hold_at(&mut self, node: usize, hub: usize, id: ObjectId, token: &'static str) -> Result<Author, Error> {
        let hub = self.nodes[hub].peer;
        let answer = self.request(node, async move |it| it.hold_at(hub, &it.object(&id.to_string())?, token).await);
        self.work(node);
        self.wait(&answer)
    }

    pub fn release_from(&mut self, node: usize, hub: usize, id: ObjectId) -> Result<(), Error> {
        let hub = self.nodes[hub].peer;
        let answer = self.request(node, async move |kernel| kernel.release_from(hub, id).await);
        self.work(node);
        self.wait(&answer)
    }

    /// Deploys a component on one node, which others can fetch from it.
    pub fn add_blueprint(&mut self, node: usize, component: &[u8], program: Arc<dyn Program>) {
        assert_eq!(BlueprintId::of(component), program.id());
        self.components.insert(program.id(), component.into());
        self.world.programs.lock().entry(program.id()).or_insert(program);
        self.deploy(node, BlueprintId::of(component));
    }

    fn deploy(&mut self, node: usize, blueprint: BlueprintId) {
        let component = self.components[&blueprint].clone();
        self.at_once(node, async move |kernel| kernel.deploy(component).await).expect("it lives").expect("it loads");
    }

    /// Starts an object on a node, as if it had been there when the object was created.
    pub fn hold(&mut self, node: usize, genesis: &Genesis) -> ObjectId {
        self.deploy(node, genesis.blueprint);
        self.referee.on_genesis(genesis);
        let genesis = genesis.clone();
        let found = self.at_once(node, async |kernel| kernel.found(genesis, None).await.map(|object| object.id()));
        found.expect("it lives").expect("the genesis is valid")
    }

    /// Starts a [`Journal`] on the first `options.replicas` nodes.
    pub fn journal(&mut self, options: &LabOptions) -> ObjectId {
        let program = Journal::version(1);
        self.add_blueprint(0, program.component(), program.clone());
        let genesis = Lab::genesis(&*program, &[], options).expect("a journal takes no arguments");
        for node in 0..options.replicas {
            self.hold(node, &genesis);
        }
        genesis.id()
    }

    /// Subscribes to an object of which the node knows only the id, and keeps trying until it holds it.
    pub fn join(&mut self, node: usize, id: ObjectId) {
        self.nodes[node].joining.insert(id);
        if self.nodes[node].up {
            let answer = self.request(node, async move |kernel| kernel.subscribe(id, None).await.map(drop));
            self.schedule(self.now + JOIN_MS, Event::Joining(node, id, answer));
            self.work(node);
        }
    }

    pub(super) fn look_at_join(&mut self, node: usize, id: ObjectId, answer: Answer<()>) {
        match answer.take() {
            Some(Err(_)) if self.nodes[node].joining.contains(&id) => self.join(node, id),
            // A request that died with its node is made again at the next start.
            None if Rc::strong_count(&answer) > 1 => {
                self.schedule(self.now + JOIN_MS, Event::Joining(node, id, answer))
            }
            _ => {}
        }
    }

    /// Takes an object from one node to another as a bundle. None if either died.
    pub fn carry(&mut self, from: usize, to: usize, id: ObjectId) -> Option<Result<(), Error>> {
        let bundle = self.at_once(from, async move |kernel| kernel.object(&id.to_string())?.export().await)?;
        let bundle = bundle.expect("an object can always be exported");
        let scratch = Arc::new(Machine::new(self.world.clone(), Default::default(), 0));
        let scratch = drp_kernel::disk::Disk::open(scratch).expect("an empty disk can be used");
        let verified = drp_kernel::verify(&*self.running(from).machine, scratch, Cursor::new(&bundle), &mut |_, _| ());
        assert!(verified.is_ok(), "the bundle of node {from} does not verify: {verified:?}");
        self.at_once(to, async |kernel| kernel.import(Cursor::new(bundle)).await.map(drop))
    }

    /// Stops a node in order, and starts it again after `ms`.
    pub fn stop(&mut self, node: usize, ms: u64) {
        if let Some(stopped) = self.at_once(node, async |kernel| kernel.stop().await) {
            stopped.expect("it stops");
            self.restart(node, ms);
        }
    }

    /// Runs something on an object in a turn of its own, loading it if need be. None if the node died in that.
    fn try_with<T>(
        &mut self,
        node: usize,
        id: ObjectId,
        run: impl FnOnce(&mut Object, &dyn NodeView) -> T,
    ) -> Option<T> {
        let result = self.running(node).kernel.inspect(id, run);
        self.work(node).then(|| result.unwrap_or_else(|error| panic!("node {node} cannot use {id}: {error}")))
    }

    /// Looks at an object. The node's doom is put off meanwhile.
    pub fn with<T>(&mut self, node: usize, id: ObjectId, run: impl FnOnce(&mut Object, &dyn NodeView) -> T) -> T {
        let doom = self.running(node).machine.inside().doom.take();
        let result = self.try_with(node, id, run).expect("it has no doom");
        self.nodes[node].doom(doom);
        result
    }

    pub fn replica<T>(&mut self, node: usize, id: ObjectId, look: impl FnOnce(&mut Replica) -> T) -> T {
        self.with(node, id, |object, _| look(object.replica_mut()))
    }

    /// Writes anything. None if the node does not hold the object, is down, or went down before it could answer.
    pub fn write<T>(&mut self, node: usize, id: ObjectId, write: impl FnOnce(&mut Replica, u64) -> T) -> Option<T> {
        let write = |object: &mut Object, node: &dyn NodeView| write(object.replica_mut(), node.now());
        self.nodes[node].serves(id).then(|| self.try_with(node, id, write))?
    }

    /// Runs an update with arguments in JSON.
    pub fn call(
        &mut self,
        node: usize,
        id: ObjectId,
        name: &str,
        args: &[Value],
    ) -> Option<Result<Written, drp_core::Error>> {
        self.write(node, id, |replica, now| {
            let args = replica.function(Kind::Update, name)?.args_from_json(args)?;
            replica.call(vec![Call::new(name, args)], now)
        })
    }

    pub fn query(&mut self, node: usize, id: ObjectId, name: &str, args: &[Value]) -> Value {
        self.replica(node, id, |replica| replica.query_json(name, args)).expect("the query runs")
    }

    pub fn state_hash(&mut self, node: usize, id: ObjectId) -> StateHash {
        self.replica(node, id, Replica::state_hash).expect("the machine has no fault")
    }
}
