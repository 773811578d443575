//! Looking into a replica.

use drp_core::compress::decompress;
use drp_core::pages::{MAX_PAGE_BYTES, Walk};
use drp_core::{Contents, Key, Replica, Snapshot};

/// All of the blueprint's cells.
pub fn cells(replica: &Replica) -> Vec<(Key, Contents)> {
    replica.cells(None).and_then(Iterator::collect).expect("the cells can be read")
}

/// The size of each chunk or page of its snapshot, uncompressed.
pub fn snapshot_sizes(replica: &Replica) -> Vec<usize> {
    match replica.snapshot() {
        Snapshot::Whole(whole) => whole.chunks().map(<[u8]>::len).collect(),
        Snapshot::Paged(head) => {
            let mut walk = Walk::new(replica.id(), head.hash());
            let pages = std::iter::from_fn(|| walk.read(head.pages()).expect("the snapshot is whole"));
            pages.map(|page| decompress(&page, MAX_PAGE_BYTES).expect("it is a page").len()).collect()
        }
    }
}

/// The pages in its store, in use or not.
pub fn stored_pages(replica: &Replica) -> usize {
    replica.pages().store().list(None, usize::MAX).expect("the store can be read").len()
}
