//! What a sequence's visible elements hold. Typing gives consecutive ids, so they are kept in blocks of 64.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Id, Item};

const BLOCK: u64 = u64::BITS as u64;

/// It holds no room for absent elements, so scattered ids cost little more than adjacent ones.
#[derive(Clone, Default)]
struct Block {
    /// A bit for each element that is here.
    present: u64,
    items: Vec<Item>,
}

/// The bits below `end`.
fn below(end: u64) -> u64 {
    1_u64.unbounded_shl(end as u32).wrapping_sub(1)
}

impl Block {
    /// Where the items of these elements are, or would go.
    fn indices(&self, bits: &Range<u64>) -> Range<usize> {
        let index = |bit| (self.present & below(bit)).count_ones() as usize;
        index(bits.start)..index(bits.end)
    }
}

/// Divides consecutive ids into the first id of each block, and the bits in it.
fn parts(first: Id, len: u64) -> impl Iterator<Item = (Id, Range<u64>)> {
    let end = first.number + len;
    let starts = std::iter::successors(Some(first.number), |number| Some((number / BLOCK + 1) * BLOCK));
    starts.take_while(move |number| *number < end).map(move |number| {
        let base = number - number % BLOCK;
        (Id { number: base, ..first }, number - base..BLOCK.min(end - base))
    })
}

#[derive(Clone, Default)]
pub(super) struct Items(BTreeMap<Id, Block>);

impl Items {
    /// The items of whichever of `len` consecutive ids are here.
    pub fn range(&self, first: Id, len: u64) -> impl Iterator<Item = &Item> {
        parts(first, len).filter_map(|(base, bits)| self.0.get(&base).map(|it| &it.items[it.indices(&bits)])).flatten()
    }

    /// Gives `len` consecutive ids the next `len` of `items`.
    pub fn insert(&mut self, first: Id, len: u64, mut items: impl Iterator<Item = Item>) {
        for (base, bits) in parts(first, len) {
            let (block, count) = (self.0.entry(base).or_default(), (bits.end - bits.start) as usize);
            if block.items.is_empty() {
                block.items.reserve_exact(count);
            }
            match block.indices(&bits) {
                at if at.start == block.items.len() => block.items.extend(items.by_ref().take(count)),
                at => drop(block.items.splice(at, items.by_ref().take(count))),
            }
            block.present |= below(bits.end) & !below(bits.start);
        }
    }

    pub fn remove(&mut self, first: Id, len: u64) -> Vec<Item> {
        let mut removed = Vec::with_capacity(len as usize);
        for (base, bits) in parts(first, len) {
            let Some(block) = self.0.get_mut(&base) else { continue };
            removed.extend(block.items.drain(block.indices(&bits)));
            block.present &= !below(bits.end) | below(bits.start);
            if block.present == 0 {
                self.0.remove(&base);
            }
        }
        removed
    }
}
