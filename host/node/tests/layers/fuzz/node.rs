//! The fuzz targets for key files, the node's own records, tickets and the stream of frames.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{LazyLock, Once};
use std::time::Duration;

use drp_core::codec::Wire;
use drp_core::hex;
use drp_node::directory::{Directory, DirectoryError};
use drp_node::net::read_frames;
use drp_node::store::{Op, Store};
use drp_node::{Call, Conditions, Create, Error, Handle, Node, Ticket};
use drp_protocol::Peer;

fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(Duration::from_secs(120), work).await.expect("it hangs") })
}

pub fn key_file_corpus() -> Vec<Vec<u8>> {
    let check = blake3::derive_key("drp/1 key file check", &[0xa7; 32]);
    let line = format!("drp-secret-1 {} {}", hex(&[0xa7; 32]), hex(&check[..4]));
    vec![format!("{line}\n").into(), format!("\u{feff}{line}\r\n").into()]
}

/// A key file gives the key that it spells, or is called corrupt. Either way it stays as it is.
pub fn key_file(bytes: &[u8]) -> Option<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("author.key");
    // A temporary file is private, and this way of writing it waits for no disk.
    let file = tempfile::NamedTempFile::new_in(&folder).unwrap();
    std::fs::write(&file, bytes).unwrap();
    file.persist(&path).unwrap();
    let secret = Directory::open(folder.path()).unwrap().author_secret();
    assert_eq!(std::fs::read(path).unwrap(), bytes);
    if matches!(secret, Err(DirectoryError::CorruptKey(_))) {
        return None;
    }
    assert!(String::from_utf8_lossy(bytes).to_lowercase().contains(&hex(&secret.unwrap())));
    Some(())
}

async fn keyed_write(object: &Handle) -> Result<(), Error> {
    let mut conditions = Conditions::default();
    conditions.key = Some("once".into());
    object.batch(vec![Call { function: "count".into(), args: Vec::new() }], conditions).await.map(drop)
}

fn open_store(folder: &Path) -> (Directory, Store) {
    let directory = Directory::open(folder).unwrap();
    directory.write("author.key", &key_file_corpus()[0]).unwrap();
    let store = Store::open(&directory).unwrap();
    (directory, store)
}

/// The store of a node that has used every table.
static RECORDS: LazyLock<Vec<(Vec<u8>, Vec<u8>)>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    drop(open_store(folder.path()));
    block_on(async {
        let node = Node::builder().data(folder.path()).offline().archive(true).start().await?;
        let blueprint = node.deploy(include_bytes!("../../../../../tests/hostile.wat").into()).await?;
        node.name_blueprint(blueprint, "small".into()).await?;
        let removed = node.create("small", Create::default()).await?;
        removed.call("count", Vec::new()).await?;
        removed.remove().await?;
        keyed_write(&node.create("small", Create::default().name("kept")).await?).await?;
        node.shutdown().await
    })
    .unwrap();
    let mut records = vec![(b"nlisten".to_vec(), vec!["/ip4/127.0.0.1/tcp/1".to_owned()].to_bytes())];
    let scanned = open_store(folder.path()).1.scan(&[], &[0xff], |key, value| {
        records.push((key.into(), value.into()));
        ControlFlow::Continue(())
    });
    scanned.map(|()| records).unwrap()
});

/// Components and the records of objects have their own targets. `Meta` and `Reply` have the most fields.
pub fn node_record_corpus() -> Vec<Vec<u8>> {
    let copies = |key: &[u8]| match key[0] {
        b'b' | b'r' => 0,
        b'o' | b'k' => 4,
        _ => 1,
    };
    let records = RECORDS.iter().zip(0..);
    records.flat_map(|((key, value), index)| vec![[&[index], &value[..]].concat(); copies(key)]).collect()
}

/// The panics in the host's code so far. A node survives those of its workers, so they would go unseen.
fn panics() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            let file = panic.location().map_or("", |location| location.file());
            COUNT.fetch_add(usize::from(file.contains("host/") && !file.contains("tests/")), SeqCst);
            report(panic);
        }));
    });
    COUNT.load(SeqCst)
}

/// The index of a record, and its new value. An offline node opens the store, reads, repeats a write and makes another.
pub fn node_record(bytes: &[u8]) -> Option<()> {
    let (index, value) = bytes.split_first()?;
    let changed = (RECORDS.get(usize::from(*index))?.0.clone(), value.to_vec());
    let (folder, before) = (tempfile::tempdir().unwrap(), panics());
    let puts = RECORDS.iter().cloned().chain([changed]).map(|(key, value)| Op::Put(key, value.into()));
    open_store(folder.path()).1.commit(puts.collect(), false).unwrap();
    let used = block_on(async {
        let node = Node::builder().data(folder.path()).offline().start().await?;
        let used = async {
            node.blueprints();
            node.objects().await;
            let object = node.object("kept")?;
            object.info().await?;
            keyed_write(&object).await?;
            object.call("count", Vec::new()).await?;
            object.remove().await
        };
        used.await.and(node.shutdown().await)
    });
    assert_eq!(panics(), before, "a worker panicked");
    used.ok()
}

pub fn ticket_corpus() -> Vec<Vec<u8>> {
    let addresses = ["", "@/ip4/127.0.0.1/tcp/1,/ip6/::1/udp/2/quic-v1", "@/dns4/localhost/tcp/3"];
    addresses.map(|addresses| format!("{}{addresses}", drp_node::ObjectId([7; 32])).into()).into()
}

/// A ticket reads back as it is printed. Nothing is dialled.
pub fn ticket(bytes: &[u8]) -> Option<()> {
    let ticket: Ticket = str::from_utf8(bytes).ok()?.parse().ok()?;
    assert_eq!(ticket.to_string().parse::<Ticket>().unwrap(), ticket);
    Some(())
}

fn framed(messages: &[Vec<u8>]) -> Vec<u8> {
    messages.iter().flat_map(|message| [&(message.len() as u32).to_be_bytes()[..], message].concat()).collect()
}

pub fn frame_stream_corpus() -> Vec<Vec<u8>> {
    let stream = |sizes: [usize; 3]| [b"link one".into(), framed(&sizes.map(|size| vec![0; size]))].concat();
    [[0, 1, 9], [3, 0, 0], [1, 40_000, 2]].map(stream).into()
}

/// The messages that are delivered are the stream's own, and all of them if it ends cleanly.
pub fn frame_stream(bytes: &[u8]) -> Option<()> {
    let (messages, clean) = block_on(read_frames(Peer([1; 32]), bytes));
    let rest = bytes.get(8..).unwrap_or_default().strip_prefix(&framed(&messages)[..]).expect("a message changed");
    assert_eq!(clean, rest.is_empty() && bytes.len() >= 8);
    clean.then_some(())
}
