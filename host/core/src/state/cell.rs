//! The kinds of cell.

use std::collections::BTreeMap;

use super::Versions;
use super::sequence::Sequence;
use crate::codec::{Bytes, DecodeError, Reader, Wire};
use crate::{Domain, ObjectId};

/// A short name for one writer in one object. Two objects share none, so their states can be merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Site(pub [u8; 16]);

impl Site {
    pub fn new(object: &ObjectId, writer: &[u8; 32]) -> Self {
        let hash = Domain::Site.hash([object.0, *writer].as_flattened());
        Self(std::array::from_fn(|index| hash[index]))
    }
}

impl Wire for Site {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get().map(Self)
    }
}

/// Names the vertex that wrote something.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub site: Site,
    pub seq: u64,
}
crate::wire!(struct Stamp { site, seq });

#[derive(Clone)]
pub(crate) enum Cell {
    Value { bytes: Bytes, writer: Stamp, joined: bool },
    Counter(Counter),
    Multi(Versions),
    Sequence(Box<Sequence>),
}
crate::wire!(enum Cell {
    0 => Value { bytes, writer, joined }, 1 => Counter(counter), 2 => Multi(versions), 3 => Sequence(sequence),
});

/// What one site has added and subtracted. Both only grow, so tallies join by their maximum.
pub(crate) type Tally = (u128, u128);

#[derive(Clone, Default)]
pub(crate) struct Counter {
    pub tallies: BTreeMap<Site, Tally>,
    pub total: i64,
}

impl Counter {
    /// None when the total does not fit.
    pub fn new(tallies: BTreeMap<Site, Tally>) -> Option<Self> {
        let add = |sum: Tally, tally: &Tally| Some((sum.0.checked_add(tally.0)?, sum.1.checked_add(tally.1)?));
        let (up, down) = tallies.values().try_fold((0, 0), add)?;
        let total = i64::try_from(i128::try_from(up).ok()? - i128::try_from(down).ok()?).ok()?;
        Some(Self { tallies, total })
    }

    /// Puts back a site's tally and the total.
    pub fn restore(&mut self, site: Site, (tally, total): (Option<Tally>, i64)) {
        match tally {
            Some(tally) => self.tallies.insert(site, tally),
            None => self.tallies.remove(&site),
        };
        self.total = total;
    }
}

impl Wire for Counter {
    fn write(&self, out: &mut Vec<u8>) {
        self.tallies.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Self::new(from.get()?).ok_or(DecodeError::Malformed("a counter's total is out of range"))
    }
}

/// What a cell holds, for people to look at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contents {
    Value(Bytes),
    Joined(Bytes),
    Counter(i64),
    Multi(Vec<Bytes>),
    Text(String),
    List(Vec<Bytes>),
}

impl Cell {
    /// The first byte of an encoded cell of these kinds, and the first two of a text.
    pub const VALUE: u8 = 0;
    pub const MULTI: u8 = 2;
    pub const TEXT: [u8; 2] = [3, 1];

    pub fn is_sequence(start: [u8; 2]) -> bool {
        start[0] == Self::TEXT[0]
    }

    /// The first byte of its encoding.
    pub fn tag(&self) -> u8 {
        match self {
            Self::Value { .. } => Self::VALUE,
            Self::Counter(_) => 1,
            Self::Multi(_) => Self::MULTI,
            Self::Sequence(_) => Self::TEXT[0],
        }
    }

    /// About the memory that it takes, given the bytes of its encoding.
    pub fn weight(&self, encoded: usize) -> usize {
        match self {
            Self::Value { .. } => encoded,
            Self::Counter(counter) => 600 + 96 * counter.tallies.len(),
            Self::Multi(versions) => encoded + 128 * versions.len(),
            Self::Sequence(sequence) => sequence.weight(),
        }
    }

    /// What a snapshot in format 2 keeps of it, if anything.
    ///
    /// No late write needs a version that has been replaced. A merge does, but for an object's own sites the ledger
    /// tells it as much.
    pub fn final_bytes(&self, is_own: impl Fn(&Site) -> bool) -> Option<Vec<u8>> {
        let is_kept = |(site, version): &(&Site, &super::Version)| version.value.is_some() || !is_own(site);
        match self {
            Self::Multi(versions) if !versions.iter().all(|it| is_kept(&it)) => {
                let kept: Versions = versions.iter().filter(is_kept).map(|(site, it)| (*site, it.clone())).collect();
                (kept.len() > 0).then(|| Self::Multi(kept).to_bytes())
            }
            _ => Some(self.to_bytes()),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Value { .. } => "a value",
            Self::Counter(_) => "a counter",
            Self::Multi(_) => "a multi-value cell",
            Self::Sequence(sequence) if sequence.text => "a text",
            Self::Sequence(_) => "a list",
        }
    }

    /// Differs whenever two cells do, apart from who wrote a value.
    pub fn fingerprint(&self) -> Vec<u8> {
        match self {
            Self::Value { bytes, .. } => bytes.to_vec(),
            other => other.to_bytes(),
        }
    }

    pub fn contents(&self) -> Contents {
        match self {
            Self::Value { bytes, joined: false, .. } => Contents::Value(bytes.clone()),
            Self::Value { bytes, .. } => Contents::Joined(bytes.clone()),
            Self::Counter(counter) => Contents::Counter(counter.total),
            Self::Multi(versions) => Contents::Multi(versions.values()),
            Self::Sequence(text) if text.text => Contents::Text(text.string()),
            Self::Sequence(list) => Contents::List(list.values(0, list.len()).map(|(_, value)| value.into()).collect()),
        }
    }
}
