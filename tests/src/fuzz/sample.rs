//! An object that uses every kind of cell, pin and message, to give the targets something valid to start from.

use std::sync::{Arc, LazyLock};

use drp_core::abi::{Abi, Function, Kind, Type};
use drp_core::codec::{Bytes, Wire};
use drp_core::limits::Limits;
use drp_core::pages::Pages;
use drp_core::program::{Abort, Fault, Host, Invocation, Program, Request, Run, Signal};
use drp_core::{BlueprintId, Call, Genesis, Key, Lookup, ObjectId, Replica};
use drp_protocol::{Action, Config, Frame, Input, MemoryRecords, Message, NodeView, Object, Peer, Record, RecordError};

use crate::{Lab, LabOptions};

pub const PEER: Peer = Peer([1; 32]);
/// The object that the sample posts signals to.
pub const TARGET: ObjectId = ObjectId([2; 32]);

/// Its one update, `step(n)`, makes one of each request that pins something or writes a cell.
struct Sampler(Abi);

impl Sampler {
    fn requests(n: u32) -> [Request; 11] {
        let key = |name: &str| Key::from_path(["cells", name]).expect("the path is short");
        let value = Bytes::from(n.to_bytes());
        let signal = Signal { target: TARGET.to_string(), function: "take".into(), args: "[]".into() };
        [
            Request::Raced(key("value")),
            Request::Put(key("value"), value.clone()),
            Request::Join(key("joined"), value.clone()),
            Request::CounterAdd(key("counter"), i64::from(n) - 3),
            Request::MultiWrite(key("multi"), Some(value.clone())),
            Request::TextSplice { key: key("text"), at: n % 3, remove: n % 2, insert: "añb".into() },
            Request::TextRead { key: key("text"), start: 0, count: 100 },
            Request::ListInsert { key: key("list"), at: Some(n % 2), value: value.clone() },
            Request::ListAt(key("list"), n % 3),
            Request::Pin("pin".into(), value),
            if n == 0 { Request::Post(Box::new(signal)) } else { Request::Time },
        ]
    }
}

impl Program for Sampler {
    fn id(&self) -> BlueprintId {
        BlueprintId::of(b"sampler")
    }

    fn abi(&self) -> &Abi {
        &self.0
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let mut fuel = limits.fuel;
        let results = calls.iter().enumerate().map(|(index, call)| {
            host.begin(index);
            let requests = Self::requests(u32::from_bytes(call.args).expect("the host checked the arguments"));
            requests.into_iter().try_for_each(|request| host.request(request, &mut fuel).map(drop)).map(|()| Vec::new())
        });
        let outcome = match results.collect() {
            Ok(results) => Ok(results),
            Err(Abort::Failure(failure)) => Err(failure),
            Err(Abort::Fault(fault)) => return Err(fault),
        };
        Ok(Run { outcome, fuel: limits.fuel - fuel, log: String::new() })
    }

    fn merge(&self, _: &[String], ours: &[u8], theirs: &[u8], _: &Limits, _: &mut dyn Host) -> Result<Run, Fault> {
        Ok(Run { outcome: Ok(vec![ours.max(theirs).to_vec()]), fuel: 1, log: String::new() })
    }
}

pub fn program() -> Arc<dyn Program> {
    let params = vec![("n".into(), Type::U32)];
    let step = Function { kind: Kind::Update, name: "step".into(), params, result: None, rank: 0 };
    Arc::new(Sampler(Abi { functions: vec![step], merges: true }))
}

/// The sample starts in format 1, and its founder moves it on.
pub fn genesis(seed: u64) -> Genesis {
    let options = LabOptions { keepers: vec![0], seed, format: drp_core::Format::One, ..LabOptions::default() };
    Lab::genesis(&*program(), &[], &options).expect("it takes no arguments")
}

pub fn later_terms() -> drp_core::Terms {
    drp_core::Terms { format: drp_core::Format::Two, limits: Limits::default() }
}

pub fn step(replica: &mut Replica, n: u32) -> Result<(), drp_core::Error> {
    replica.call(vec![Call::new("step", n.to_bytes())], n.into()).map(drop)
}

/// A replica that has made some steps.
pub fn replica(seed: u64, author: usize, steps: u32) -> Replica {
    let mut replica = Replica::new(genesis(seed), Lab::identity(author), program()).expect("the genesis is valid");
    (0..steps).for_each(|n| step(&mut replica, n).expect("a step succeeds"));
    replica
}

/// A node with one peer, and a clock that moves at each flush.
#[derive(Clone, Default)]
pub struct Desk {
    pub records: MemoryRecords,
    pub pages: Pages,
    now: u64,
}

impl NodeView for Desk {
    fn now(&self) -> u64 {
        self.now
    }
    fn read(&self, record: Record) -> Result<Option<Bytes>, RecordError> {
        Ok(self.records.get(record))
    }
    fn pages(&self) -> Pages {
        self.pages.clone()
    }
    fn blueprint(&self, blueprint: BlueprintId) -> Lookup {
        Some(program()).filter(|program| program.id() == blueprint).map_or(Lookup::Invalid, Lookup::Ready)
    }
    fn peers(&self) -> Vec<Peer> {
        vec![PEER]
    }
    fn may_hold(&self, _: Peer) -> bool {
        true
    }
}

/// A message, and whether it is gossip.
pub type Said = (bool, Bytes);

pub struct Speaker {
    pub object: Object,
    pub desk: Desk,
}

impl Speaker {
    pub fn new(replica: Replica, archive: bool) -> Self {
        let desk = Desk { pages: replica.pages().clone(), ..Desk::default() };
        Self {
            object: Object::create(replica, Config { archive, replay_vertices: 0, ..Config::default() }, 0, 0),
            desk,
        }
    }

    /// The one who joins the sample, with writes of its own.
    pub fn joiner(archive: bool) -> Self {
        Self::new(replica(0, 1, 3), archive)
    }

    /// False if the message is no frame about an object.
    pub fn hear(&mut self, (gossip, bytes): &Said) -> bool {
        let input = match (gossip, Frame::decode(bytes)) {
            (true, _) => Input::Gossip { peer: PEER, bytes: bytes.clone(), ticket: 0 },
            (false, Ok(Frame::Object(_, message))) => Input::Message(PEER, message),
            _ => return false,
        };
        self.object.handle(input, &self.desk);
        true
    }

    pub fn flush(&mut self) -> Vec<Said> {
        self.desk.now += 20;
        let output = self.object.flush(&self.desk);
        self.desk.records.apply(output.writes);
        let said = output.actions.into_iter().filter_map(|action| match action {
            Action::Publish(bytes) => Some((true, bytes.into())),
            Action::Send(_, frame) => Some((false, frame.encode().into())),
            Action::Mail { target, message, .. } => Some((false, Frame::Object(target, message).encode().into())),
            _ => None,
        });
        said.collect()
    }

    /// An archive with two epochs behind it, a fork, and from now on a second keeper and format 2.
    pub fn founder() -> Self {
        let mut founder = Self::new(replica(0, 0, 5), true);
        for twin in [1, 2] {
            let mut replica = replica(0, 2, 0);
            step(&mut replica, twin).expect("a step succeeds");
            founder.hear(&(true, crate::sim::craft::gossip(&replica.take_written())));
        }
        founder.object.handle(Input::Snapshot { request: 0 }, &founder.desk);
        founder.flush();
        founder.object.replica_mut().set_keepers(vec![Lab::author(0), Lab::author(1)], 0).expect("it is the owner");
        founder.object.replica_mut().set_terms(later_terms(), 0).expect("it is the owner");
        founder.object.handle(Input::Snapshot { request: 0 }, &founder.desk);
        founder.flush();
        (1..4).for_each(|n| step(founder.object.replica_mut(), n).expect("a step succeeds"));
        founder.flush();
        founder
    }
}

/// All that the founder says to a joiner, until they have taken a snapshot together.
fn conversation(archive: bool) -> Vec<Said> {
    let (mut founder, mut joiner, mut said) = (Speaker::founder(), Speaker::joiner(archive), Vec::new());
    founder.object.handle(Input::Joined(PEER), &founder.desk);
    founder.object.handle(Input::Snapshot { request: 0 }, &founder.desk);
    for _ in 0..500 {
        for message in founder.flush() {
            if !matches!(Frame::decode(&message.1), Ok(Frame::Object(_, Message::Parcel(_) | Message::LaterParcel(_))))
            {
                joiner.hear(&message);
                joiner.flush().iter().for_each(|answer| _ = founder.hear(answer));
                said.push(message);
            }
        }
        if joiner.object.status().epoch == 3 {
            return said;
        }
    }
    panic!("the sample's keepers took no snapshot");
}

/// With a joiner that takes the snapshot, and with one that replays history.
pub static CONVERSATIONS: LazyLock<[Vec<Said>; 2]> = LazyLock::new(|| [false, true].map(conversation));
