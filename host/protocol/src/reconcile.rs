//! Rateless set reconciliation, after Yang, Gilad and Alizadeh (2024).
//!
//! One side sends an endless series of coded symbols, each the sum of a thinning share of its set. The other subtracts
//! its own series and peels off the difference, which takes about 1.4 symbols for each differing item. Items are
//! 64-bit hashes under a key chosen for the exchange, so nobody can prepare vertices that collide.

use drp_core::codec::{DecodeError, Reader, Wire, ensure};
use drp_core::{Rng, VertexHash, wire};
use siphasher::sip::SipHasher13;

/// The symbols in one exchange, 8 MiB in memory. Past this, sending every vertex is about as cheap.
pub const MAX_SYMBOLS: usize = 1 << 19;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Symbol {
    sum: [u8; 8],
    check: [u8; 4],
    count: u32,
}
wire!(struct Symbol { sum, check, count });

/// An item, and the next symbol that it is part of.
struct Walk {
    item: u64,
    check: u32,
    /// 1, or -1 for an item to take out.
    sign: u32,
    random: Rng,
    next: usize,
}

impl Walk {
    fn new(hasher: &SipHasher13, item: u64, sign: u32) -> Self {
        Self { item, check: hasher.hash(&item.to_le_bytes()) as u32, sign, random: Rng::new(item), next: 0 }
    }

    /// Adds the item to each of its symbols in `symbols`, which start at index `first`.
    fn apply(&mut self, symbols: &mut [Symbol], first: usize, mut visit: impl FnMut(usize)) {
        while let Some(symbol) = symbols.get_mut(self.next - first) {
            symbol.sum = (u64::from_le_bytes(symbol.sum) ^ self.item).to_le_bytes();
            symbol.check = (u32::from_le_bytes(symbol.check) ^ self.check).to_le_bytes();
            symbol.count = symbol.count.wrapping_add(self.sign);
            visit(self.next);
            // Symbol i takes an item with probability 1 / (1 + i / 2). This draws the gap to the next that does.
            let uniform = (self.random.next_u64() as f64 + 1.0) / 2_f64.powi(64);
            let gap = ((self.next as f64 + 1.5) * (1.0 / uniform.sqrt() - 1.0)).ceil();
            self.next = self.next.saturating_add((gap as usize).max(1));
        }
    }
}

/// The name of a vertex in the exchange with this key.
pub fn item(key: &[u8; 16], hash: &VertexHash) -> u64 {
    SipHasher13::new_with_key(key).hash(&hash.0)
}

fn walks(key: &[u8; 16], hashes: impl Iterator<Item = VertexHash>, sign: u32) -> Vec<Walk> {
    let hasher = SipHasher13::new_with_key(key);
    hashes.map(|hash| Walk::new(&hasher, item(key, &hash), sign)).collect()
}

/// Produces a set's symbols.
pub struct Encoder {
    walks: Vec<Walk>,
    produced: usize,
}

impl Encoder {
    pub fn new(key: &[u8; 16], hashes: impl Iterator<Item = VertexHash>) -> Self {
        Self { walks: walks(key, hashes, 1), produced: 0 }
    }

    /// The next `count` symbols, encoded. None past [`MAX_SYMBOLS`], or for so few that the asker is only making work.
    pub fn produce(&mut self, count: usize) -> Option<Vec<u8>> {
        if count <= self.produced / 8 || count > MAX_SYMBOLS - self.produced {
            return None;
        }
        let mut symbols = vec![Symbol::default(); count];
        self.walks.iter_mut().for_each(|walk| walk.apply(&mut symbols, self.produced, drop));
        self.produced += count;
        let mut bytes = Vec::with_capacity(14 * count);
        symbols.iter().for_each(|symbol| symbol.write(&mut bytes));
        Some(bytes)
    }
}

/// Finds which of its own items the other side lacks.
pub struct Decoder {
    hasher: SipHasher13,
    /// Our own items, then each difference found: all that must be taken out of their symbols.
    walks: Vec<Walk>,
    own: usize,
    symbols: Vec<Symbol>,
}

impl Decoder {
    pub fn new(key: &[u8; 16], hashes: impl Iterator<Item = VertexHash>) -> Self {
        let walks = walks(key, hashes, u32::MAX);
        Self { hasher: SipHasher13::new_with_key(key), own: walks.len(), walks, symbols: Vec::new() }
    }

    pub fn received(&self) -> usize {
        self.symbols.len()
    }

    /// Takes exactly `count` more symbols. True once the whole difference is known.
    pub fn absorb(&mut self, bytes: &[u8], count: usize) -> Result<bool, DecodeError> {
        let (mut from, first) = (Reader::new(bytes), self.symbols.len());
        ensure(count <= MAX_SYMBOLS - first, "there are too many symbols")?;
        for _ in 0..count {
            self.symbols.push(from.get()?);
        }
        from.finish()?;
        self.walks.iter_mut().for_each(|walk| walk.apply(&mut self.symbols[first..], first, drop));
        let mut candidates: Vec<usize> = (first..self.symbols.len()).collect();
        while let Some(index) = candidates.pop() {
            let Symbol { sum, check, count: count @ (1 | u32::MAX) } = self.symbols[index] else { continue };
            let mut walk = Walk::new(&self.hasher, u64::from_le_bytes(sum), count.wrapping_neg());
            if walk.check.to_le_bytes() == check {
                // Each honest item empties a symbol. Crafted ones can refill each other for ever.
                ensure(self.walks.len() - self.own < self.symbols.len(), "the symbols describe no set")?;
                walk.apply(&mut self.symbols, 0, |index| candidates.push(index));
                self.walks.push(walk);
            }
        }
        Ok(self.symbols.first() == Some(&Symbol::default()))
    }

    /// The items that only this side has.
    pub fn ours_only(&self) -> impl Iterator<Item = u64> {
        self.walks[self.own..].iter().filter(|walk| walk.sign == 1).map(|walk| walk.item)
    }
}
