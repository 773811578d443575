//! The kinds of cell.

use std::collections::BTreeMap;

use super::sequence::{Item, Sequence};
use crate::codec::{Bytes, DecodeError, Reader, Wire};
use crate::{Domain, ObjectId};

/// A short name for one writer in one object. Two objects share none, so their states can be merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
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
    Value {
        bytes: Bytes,
        writer: Stamp,
        joined: bool,
    },
    Counter(Counter),
    /// The latest write of each site.
    Multi(BTreeMap<Site, Version>),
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
}

impl Wire for Counter {
    fn write(&self, out: &mut Vec<u8>) {
        self.tallies.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Self::new(from.get()?).ok_or(DecodeError::Malformed("a counter's total is out of range"))
    }
}

/// A site's latest write to a multi-value cell. Without a value, all of that site's writes up to `seq` are replaced.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Version {
    pub seq: u64,
    /// The claimed time and the value.
    pub value: Option<(u64, Bytes)>,
}
crate::wire!(struct Version { seq, value });

/// The standing values, oldest first.
pub(crate) fn values(versions: &BTreeMap<Site, Version>) -> Vec<Bytes> {
    let mut live: Vec<_> = versions.values().filter_map(|version| version.value.as_ref()).collect();
    live.sort_by_key(|(time, _)| *time);
    live.into_iter().map(|(_, value)| value.clone()).collect()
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
            Self::Multi(versions) => Contents::Multi(values(versions)),
            Self::Sequence(sequence) => {
                let (mut text, mut list) = (String::new(), Vec::new());
                for (_, item) in sequence.read(0, sequence.len()) {
                    match item {
                        Item::Char(char) => text.push(*char),
                        Item::Value(value) => list.push(value.clone()),
                    }
                }
                if sequence.text { Contents::Text(text) } else { Contents::List(list) }
            }
        }
    }
}
