//! Pages that the keepers vouch for.

use std::sync::LazyLock;

use drp_core::codec::{Bytes, Wire};
use drp_core::compress::{compress, decompress};
use drp_core::pages::{Head, MAX_PAGE_BYTES, Pages, Walk, hash_of};
use drp_core::{Certificate, PageHash, Replica, Snapshot};

use super::sample::{self, Speaker};
use crate::Lab;

/// The sample's certificates, and its pages: the head, the cells' and the ledger's.
static SAMPLE: LazyLock<(Vec<Certificate>, Vec<Bytes>)> = LazyLock::new(|| {
    let founder = Speaker::founder();
    let replica = founder.object.replica();
    let mut walk = Walk::new(replica.id(), PageHash(replica.snapshot().hash()));
    (replica.chain().to_vec(), std::iter::from_fn(|| walk.read(replica.pages()).expect("it is whole")).collect())
});

fn plain(stored: &[u8]) -> Vec<u8> {
    decompress(stored, MAX_PAGE_BYTES).expect("it is a page").into()
}

pub fn corpus() -> Vec<Vec<u8>> {
    [0, 1].map(|tree| [vec![tree], plain(&SAMPLE.1[1 + usize::from(tree)])].concat()).into()
}

/// The first byte chooses the tree whose root the rest replaces. The replica goes on from that snapshot.
pub fn page(bytes: &[u8]) -> Option<()> {
    let (tree, bytes) = bytes.split_first()?;
    let (pages, mut chain, id) = (Pages::default(), SAMPLE.0.clone(), sample::genesis(0).id());
    let put = |bytes: &[u8]| {
        let mut stored = Vec::new();
        compress(bytes, &mut stored);
        let hash = hash_of(&stored).ok()?;
        pages.store().write(vec![(hash, stored.into())]).ok().map(|()| hash)
    };
    let mut roots = [put(&plain(&SAMPLE.1[1]))?, put(&plain(&SAMPLE.1[2]))?];
    *roots.get_mut(usize::from(*tree))? = put(bytes)?;
    let head = put(&(u8::MAX, (roots[0], roots[1])).to_bytes())?;
    let mut walk = Walk::new(id, head);
    while walk.read(&pages).ok()?.is_some() {}
    chain.last_mut()?.statement.contents = head.0;
    let snapshot = Snapshot::Paged(Head::open(&pages, id, head).ok()?);
    let replica = Replica::restore(sample::genesis(0), Lab::identity(0), sample::program(), chain, snapshot).ok()?;
    let mut lab = Lab { replicas: vec![replica], now: 0 };
    lab.replicas[0].cells(None).ok()?.map_while(Result::ok).for_each(|(key, _)| drop(key.path()));
    (0..3).for_each(|n| _ = sample::step(&mut lab.replicas[0], n));
    lab.replicas[0].state_hash().ok().map(drop)
}
