//! The bodies of the fuzz targets: one for each decoder that reads what a peer, a file or a disk supplies.
//!
//! A target may refuse its input. It may not panic, hang, or accept a second encoding of a canonical value.

mod developer;
mod pages;
mod sample;
mod target;

use std::fmt::Debug;
use std::sync::LazyLock;

use drp_core::abi::{Function, Kind, Type};
use drp_core::codec::{Bytes, Wire};
use drp_core::compress::{compress, decompress};
use drp_core::{Action, Body, Certificate, Evidence, Genesis, Pack, Replica, Snapshot, Trust, Vertex, pack};
use drp_core::{Claim, LogEntry, VertexHash, Whole};
use drp_protocol::keeper::Ballot;
use drp_protocol::reconcile::{Decoder, Encoder};
use drp_protocol::{
    BlobMessage, Bundle, Config, Definition, Fetch, Frame, Gossip, HubMessage, Object, Outline, Record, Write,
};
use serde_json::Value;

pub use self::developer::{component, component_text, scenario};
pub use self::pages::page;
use self::sample::{CONVERSATIONS, Desk, PEER, Said, Speaker, TARGET};
pub use self::target::Target;
use crate::Lab;
use crate::sim::{craft, seeds};

macro_rules! targets {
    ($($name:ident: $corpus:expr,)*) => {
        pub const TARGETS: &[Target] = &[$(Target { name: stringify!($name), run: $name, corpus: || $corpus }),*];
    };
}

targets! {
    frame: said(false).chain(Definition::Genesis(TARGET).part(b"part", 0).into_iter().chain([outline()]).map(|part| part.encode())).collect(),
    gossip: said(true).chain(inquiry()).collect(),
    conversation: CONVERSATIONS.iter().zip([false, true]).map(|(it, archive)| (archive, it.clone()).to_bytes()).collect(),
    symbols: [3, 20].map(|count| [vec![count], Encoder::new(&[0; 16], hashes(3)).produce(count.into()).unwrap_or_default()].concat()).into(),
    compressed: [10, 2000].map(|size| { let mut out = Vec::new(); compress(&vec![7; size], &mut out); out }).into(),
    pack: [1, 3].map(|steps| pack::encode(&sample::replica(0, 0, steps).take_written())).into(),
    vertex: bodies(),
    genesis: vec![sample::genesis(0).to_bytes()],
    certificate: founder(|replica| vec![replica.chain()[0].to_bytes()]),
    proof: founder(claims),
    evidence: founder(|replica| replica.evidence().map(Wire::to_bytes).collect()),
    snapshot: certified().snapshot().whole().into_iter().flat_map(Whole::chunks).map(Vec::from).collect(),
    page: pages::corpus(),
    checkpoint: sample::replica(0, 0, CHECKPOINTED).checkpoint().into_iter().flatten().collect(),
    log_entry: founder(|replica| replica.log(u64::MAX).map(|entry| entry.to_bytes()).collect()),
    ballot: vec![Ballot::default().to_bytes()],
    records: records_corpus(),
    bundle: bundle_corpus(),
    abi_value: vec![every_type().args_from_json(&every_value()).expect("the values fit")],
    abi_json: vec![Value::from(every_value()).to_string().into()],
    component: developer::components(),
    component_text: developer::TEXTS.map(Vec::from).into(),
    scenario: developer::scenarios(),
}

fn said(gossip: bool) -> impl Iterator<Item = Vec<u8>> {
    CONVERSATIONS.iter().flatten().filter(move |said| said.0 == gossip).map(|said| said.1.to_vec())
}

/// A question about outcomes and an account with one void write. Neither signature is genuine.
fn inquiry() -> [Vec<u8>; 2] {
    let (key, void) = ([7; 32], [1, 1, 1, 1, 0, 1, b'?', 0]);
    [[&[2, 4][..], &key, &[1, 2, 0], &[0; 64]].concat(), [&[2, 5][..], &key, &key, &[1, 2], &void, &[0; 65]].concat()]
}

fn outline() -> Frame {
    let mut outline = Outline::default();
    outline.push(b"blob");
    let (blob, last) = (outline.id(b"blob"), Bytes::from(&b"blob"[..]));
    Frame::Blob { object: TARGET, blob, item: None, message: BlobMessage::Outline(outline, last) }
}

fn founder<T>(look: impl FnOnce(&Replica) -> T) -> T {
    look(Speaker::founder().object.replica())
}

/// A replica with one snapshot in format 1.
fn certified() -> Replica {
    let mut lab = Lab { replicas: vec![sample::replica(0, 0, 5)], now: 0 };
    lab.snapshot(0).expect("it is the keeper");
    lab.replicas.remove(0)
}

fn canonical<T: Wire + Debug>(bytes: &[u8]) -> Option<T> {
    let value = T::from_bytes(bytes).ok()?;
    assert_eq!(value.to_bytes(), bytes, "{value:?} has two encodings");
    Some(value)
}

pub fn frame(bytes: &[u8]) -> Option<()> {
    let frame = Frame::decode(bytes).ok()?;
    assert_eq!(frame.encode(), bytes);
    match frame {
        Frame::Get { definition, offset } => _ = definition.part(bytes, offset),
        Frame::Part { definition, total, offset, data } => {
            let mut fetch = Fetch::new(definition);
            fetch.poll(&[PEER], 0);
            fetch.receive(PEER, total, offset, &data, 0);
        }
        Frame::Blob { blob, message: BlobMessage::Outline(outline, last), .. } => _ = outline.describes(blob, &last),
        Frame::Hub(HubMessage::Ask(ask)) => assert!(!ask.verify(PEER), "a request is forged"),
        Frame::Object(..) | Frame::Blob { .. } | Frame::Hub(_) => {}
    }
    Some(())
}

pub fn gossip(bytes: &[u8]) -> Option<()> {
    Gossip::decode(bytes).ok().map(|gossip| assert_eq!(gossip.encode(), bytes))
}

/// A live object hears a series of messages, and must still be able to load what it stored.
pub fn conversation(bytes: &[u8]) -> Option<()> {
    let (archive, messages): (bool, Vec<Said>) = Wire::from_bytes(bytes).ok()?;
    let mut joiner = Speaker::joiner(archive);
    for message in &messages {
        joiner.hear(message);
        joiner.flush();
    }
    joiner.flush();
    let loaded = Object::load(Lab::identity(1), Config::default(), 0, &joiner.desk).expect("it loads what it stored");
    // The epochs just compacted are served from memory, so a reload may have less history and never more.
    let live = joiner.object.status();
    let history_from = live.history_from.max(loaded.status().history_from);
    assert_eq!(loaded.status(), drp_protocol::Status { history_from, ..live });
    (loaded.status().epoch == 3).then_some(())
}

fn hashes(count: u8) -> impl Iterator<Item = VertexHash> {
    (0..count).map(|index| VertexHash([index; 32]))
}

pub fn symbols(bytes: &[u8]) -> Option<()> {
    let (count, bytes) = bytes.split_first()?;
    Decoder::new(&[0; 16], hashes(8)).absorb(bytes, usize::from(*count)).ok().map(drop)
}

pub fn compressed(bytes: &[u8]) -> Option<()> {
    decompress(bytes, 4096).ok().map(|plain| assert!(plain.len() <= 4096))
}

pub fn pack(bytes: &[u8]) -> Option<()> {
    let id = sample::genesis(0).id();
    let items = pack::decode(id, bytes, 1 << 20).ok()?;
    assert_eq!(pack::decode(id, &pack::encode(&items), 1 << 20).as_ref(), Ok(&items));
    Pack::open(id, bytes, 1 << 20).ok().map(drop)
}

fn bodies() -> Vec<Vec<u8>> {
    let mut owner = sample::replica(0, 0, 6);
    owner.merge(&mut sample::replica(1, 1, 4), 0).expect("the owner may merge");
    let role = || "writer".parse().expect("it is a role");
    owner.grant(Lab::author(1), role(), 0).expect("the owner may grant");
    owner.revoke(Lab::author(1), role(), 0).expect("the owner may revoke");
    owner.set_terms(sample::later_terms(), 0).expect("the owner may move it");
    owner.transfer(Lab::author(1), 0).expect("the owner may transfer");
    owner.vertices().skip(4).map(Wire::to_bytes).collect()
}

/// The owner signs whatever is decoded, so that its pins and merged cells are executed and then certified.
pub fn vertex(bytes: &[u8]) -> Option<()> {
    let vertex: std::sync::Arc<Vertex> = canonical(bytes)?;
    let mut replica = sample::replica(0, 0, 4);
    let last = replica.heads().next()?;
    let (object, author, previous) = (replica.id(), last.author, Some(last.hash));
    let body = Body { object, author, seq: last.seq + 1, previous, deps: Vec::new(), ..Body::clone(&vertex) };
    let runs = matches!(body.action, Action::Calls(_) | Action::Merge(_));
    let signed = pack::encode(&[craft::sign(replica.identity(), Body::clone(&*Vertex::new(body).ok()?))]);
    let receipt = replica.receive(Pack::open(object, &signed, 1 << 20).ok()?, 0, 0).ok()?;
    let mut lab = Lab { replicas: vec![replica], now: 0 };
    if let Ok(certificate) = lab.snapshot(0) {
        let snapshot = lab.replicas[0].snapshot().clone();
        let mut restored = restore(certificate.clone(), snapshot).expect("its own snapshot can be read");
        assert_eq!(restored.state_hash(), Ok(certificate.statement.root));
    }
    (receipt.admitted == 1 || !runs).then_some(())
}

pub fn genesis(bytes: &[u8]) -> Option<()> {
    canonical::<Genesis>(bytes).map(drop)
}

pub fn certificate(bytes: &[u8]) -> Option<()> {
    Trust::new(&sample::genesis(0)).extend(&canonical(bytes)?).ok().map(drop)
}

fn claims(replica: &Replica) -> Vec<Vec<u8>> {
    let others = [replica.prove_absent(&drp_core::Key::default()), replica.prove_ancestry(1)];
    let others = others.map(|claim| claim.expect("the sample can prove it"));
    replica.parcel(TARGET, 0, 1).into_iter().map(Claim::Cell).chain(others).map(|claim| claim.to_bytes()).collect()
}

pub fn proof(bytes: &[u8]) -> Option<()> {
    match canonical(bytes)? {
        Claim::Cell(proof) => proof.mail(TARGET).ok().and(proof.verify().ok()).map(drop),
        Claim::Absence(absence) => absence.verify().ok(),
        Claim::Ancestry(ancestry) => ancestry.verify().ok(),
    }
}

pub fn evidence(bytes: &[u8]) -> Option<()> {
    canonical::<Evidence>(bytes)?.verify(sample::genesis(0).id()).ok()
}

fn restore(mut certificate: Certificate, snapshot: Snapshot) -> Option<Replica> {
    certificate.statement.contents = snapshot.hash();
    Replica::restore(sample::genesis(0), Lab::identity(1), sample::program(), vec![certificate], snapshot).ok()
}

/// The keepers vouch for whatever is decoded, and the replica goes on from it.
pub fn snapshot(bytes: &[u8]) -> Option<()> {
    static CERTIFICATE: LazyLock<Certificate> = LazyLock::new(|| founder(|replica| replica.chain()[0].clone()));
    let mut replica = restore(CERTIFICATE.clone(), Snapshot::Whole(Whole::new(bytes.into()).ok()?))?;
    replica.cells(None).ok()?.flatten().for_each(|(key, _)| drop(key.path()));
    (0..3).for_each(|n| _ = sample::step(&mut replica, n));
    replica.state_hash().ok().map(drop)
}

/// A few more steps than a checkpoint leaves out.
const CHECKPOINTED: u32 = 260;

pub fn checkpoint(bytes: &[u8]) -> Option<()> {
    static LOG: LazyLock<Pack> = LazyLock::new(|| {
        let mut replica = sample::replica(0, 0, CHECKPOINTED);
        Pack::restore(replica.id(), &pack::encode(&replica.take_admitted())).expect("it is a pack")
    });
    let mut replica = sample::replica(0, 0, 0);
    replica.receive(LOG.clone(), 0, 0).expect("the log is valid");
    replica.resume(bytes).then(|| _ = replica.state_hash())
}

pub fn log_entry(bytes: &[u8]) -> Option<()> {
    canonical::<LogEntry>(bytes).map(drop)
}

pub fn ballot(bytes: &[u8]) -> Option<()> {
    canonical::<Ballot>(bytes).map(drop)
}

const RECORDS: [Record; 9] = [
    Record::Genesis,
    Record::Chain,
    Record::Log(0, 0),
    Record::Log(2, 0),
    Record::Disputes,
    Record::Certificate(1),
    Record::Final(0),
    Record::Outcomes,
    Record::Trusted,
];

static STORED: LazyLock<Desk> = LazyLock::new(|| Speaker::founder().desk);

fn records_corpus() -> Vec<Vec<u8>> {
    (0..)
        .zip(RECORDS)
        .map(|(index, record)| [&[index], &*STORED.records.get(record).expect("it is stored")].concat())
        .collect()
}

/// The first byte chooses the stored record that the rest replaces.
pub fn records(bytes: &[u8]) -> Option<()> {
    let (index, bytes) = bytes.split_first()?;
    let mut desk = STORED.clone();
    desk.records.apply([Write::Put(*RECORDS.get(usize::from(*index))?, Bytes::from(bytes))]);
    let mut object = Object::load(Lab::identity(0), Config { archive: true, ..Config::default() }, 0, &desk).ok()?;
    object.flush(&desk);
    object.read_log(u64::MAX, &desk, |_| true).and(object.export(&desk)).ok().map(drop)
}

const CHECKSUM_BYTES: usize = 32;

fn bundle_corpus() -> Vec<Vec<u8>> {
    let mut pruned = Speaker::joiner(false);
    CONVERSATIONS[0].iter().for_each(|message| _ = (pruned.hear(message), pruned.flush()));
    let export = |mut speaker: Speaker| {
        let (mut bundle, _) = speaker.object.export(&speaker.desk).expect("the records can be read");
        bundle.add_blueprint(b"sampler");
        let bytes = bundle.encode();
        bytes[..bytes.len() - CHECKSUM_BYTES].to_vec()
    };
    [Speaker::founder(), pruned, Speaker::new(certified(), false)].map(export).into()
}

/// The checksum is added, as no fuzzer would get past it.
pub fn bundle(bytes: &[u8]) -> Option<()> {
    let checksum: [u8; CHECKSUM_BYTES] = drp_core::BlueprintId::of(bytes).0;
    let bundle = Bundle::decode(&[bytes, &checksum].concat()).ok()?;
    bundle.parts().try_for_each(|section| section.component().map(drop)).ok()?;
    let mut importer = Speaker::new(sample::replica(0, 3, 0), false);
    importer.object.import(bundle.parts().map(Ok), &importer.desk).ok().map(drop)
}

fn every_type() -> Function {
    use Type::*;
    let (boxed, names) = (Box::new, || vec!["a".to_owned(), "b".to_owned()]);
    let types = [
        Tuple(vec![Bool, U8, U16, U32, U64, S8, S16, S32, S64]),
        Tuple(vec![F32, F64, Char, String]),
        List(boxed(List(boxed(U16)))),
        List(boxed(U8)),
        Option(boxed(String)),
        Result { ok: Some(boxed(U8)), err: None },
        Record(vec![("a".into(), Enum(names())), ("b".into(), Flags(names()))]),
        Variant(vec![("a".into(), None), ("b".into(), Some(S32))]),
    ];
    let params = types.into_iter().enumerate().map(|(index, ty)| (format!("p{index}"), ty)).collect();
    Function { kind: Kind::Update, name: "every".into(), params, result: None, rank: 0 }
}

fn every_value() -> Vec<Value> {
    let integers =
        (true, (1_u8, (300_u32, (70_000_u32, (1_u64 << 60, (255_u8, (-300_i64, (-70_000_i64, i64::MIN))))))));
    let rest = (1.5_f32.to_le_bytes(), (0.1_f64.to_le_bytes(), (u32::from('ñ'), "text".to_owned())));
    let nested = (vec![vec![1_u32, 500], vec![]], (vec![1_u8, 2], (Some("some".to_owned()), [0_u8, 7, 1, 3, 1, 9])));
    every_type().args_to_json(&(integers, (rest, nested)).to_bytes()).expect("the bytes fit the types")
}

pub fn abi_value(bytes: &[u8]) -> Option<()> {
    let function = every_type();
    function.check_args(bytes).ok()?;
    let json = function.args_to_json(bytes).expect("checked arguments have a JSON form");
    assert_eq!(function.args_from_json(&json).as_deref(), Ok(bytes), "{json:?}");
    Some(())
}

pub fn abi_json(bytes: &[u8]) -> Option<()> {
    let args = every_type().args_from_json(&serde_json::from_slice::<Vec<Value>>(bytes).ok()?).ok()?;
    assert!(abi_value(&args).is_some(), "JSON became bytes that are not canonical");
    Some(())
}
