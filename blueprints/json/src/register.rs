//! The writes to one place.
//!
//! A write replaces the values that its author saw, and concurrent ones stay. The host's multi-value cell does the same,
//! but a scan does not return its values, and a call for each member would cost more than all the rest of a read.
//!
//! Each author's last write is kept even when it is replaced, so that `drp merge` cannot bring an older one back.
//! The authors who created a shared container each have a write that names it, and these stand or fall together.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_sdk::context;

use crate::cells::{Reader, put_number};

/// Spreads small numbers over a word. It is odd, so no two give the same product.
pub const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// Names a call.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    /// Its author, in its object.
    pub site: u64,
    seq: u64,
    call: u64,
}

/// How often this vertex has renewed its stamp.
static RENEWALS: AtomicU64 = AtomicU64::new(0);

impl Stamp {
    pub fn own() -> Self {
        let stamp = Self::parse(&context::operation()).expect("the host names a call SITE-SEQ-CALL");
        Self { call: stamp.call | RENEWALS.load(Relaxed) << 44, ..stamp }
    }

    /// Makes the next differ, for a call that may write twice to one place.
    pub fn renew() {
        RENEWALS.fetch_add(1, Relaxed);
    }

    pub fn parse(operation: &str) -> Option<Self> {
        let (site, rest) = operation.split_once('-')?;
        let (seq, call) = rest.split_once('-')?;
        let site = u64::from_str_radix(site.get(..16)?, 16).ok()?;
        Some(Self { site, seq: seq.parse().ok()?, call: call.parse().ok()? })
    }

    /// A shorter name, which only has to differ from those of the other writes to one place.
    pub fn name(self) -> u64 {
        self.site ^ (self.seq << 16 | self.call).wrapping_mul(SPREAD)
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Value {
    pub time: u64,
    /// The name of the shared container that this is. Any other value is named after its call.
    pub shared: Option<u64>,
    /// Packed, and never empty.
    pub text: Vec<u8>,
}

struct Write {
    stamp: Stamp,
    /// None for a removal, and once it is replaced.
    value: Option<Value>,
}

/// The latest `seq` of each other author whose value stood.
pub type Seen = Vec<([u8; 8], u64)>;

#[derive(Default)]
pub struct Register {
    /// The one that shows comes first.
    writes: Vec<Write>,
}

/// The text that shows in an encoded register.
pub fn shown(bytes: &[u8]) -> Option<&[u8]> {
    let mut from = Reader(bytes);
    let length = from.number() as usize;
    (length > 0).then(|| from.take(length))
}

/// Keeps the later write of each author.
pub fn join(ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    let mut register = Register::decode(ours);
    for Write { stamp, value } in Register::decode(theirs).writes {
        // One write is replaced in one object and stands in the other: having no value is the later state.
        let is_later = |ours: &Write| (stamp, &ours.value) > (ours.stamp, &value);
        if register.writes.iter().find(|ours| ours.stamp.site == stamp.site).is_none_or(is_later) {
            register.put(stamp, value);
        }
    }
    register.encode()
}

impl Register {
    pub fn decode(bytes: &[u8]) -> Self {
        let (mut from, mut writes) = (Reader(bytes), Vec::new());
        while !from.0.is_empty() {
            let length = from.number() as usize;
            let value = (length > 0).then(|| Value {
                text: from.take(length).to_vec(),
                time: from.number(),
                shared: (from.number() == 1).then(|| from.word()),
            });
            writes.push(Write { stamp: Stamp { site: from.word(), seq: from.number(), call: from.number() }, value });
        }
        Self { writes }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        for Write { stamp, value } in &self.writes {
            put_number(&mut out, value.as_ref().map_or(0, |value| value.text.len() as u64));
            if let Some(Value { time, shared, text }) = value {
                out.extend_from_slice(text);
                put_number(&mut out, *time);
                put_number(&mut out, shared.is_some().into());
                if let Some(name) = shared {
                    out.extend_from_slice(&name.to_le_bytes());
                }
            }
            out.extend_from_slice(&stamp.site.to_le_bytes());
            put_number(&mut out, stamp.seq);
            put_number(&mut out, stamp.call);
        }
        out
    }

    pub fn is_unwritten(&self) -> bool {
        self.writes.is_empty()
    }

    /// The values that stand, oldest first.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = (Stamp, &Value)> {
        self.writes.iter().rev().filter_map(|write| Some((write.stamp, write.value.as_ref()?)))
    }

    /// What a write by `own` sees here.
    pub fn seen(&self, own: Stamp) -> Seen {
        let others = self.values().filter(|(stamp, _)| stamp.site != own.site);
        others.map(|(stamp, _)| (stamp.site.to_le_bytes(), stamp.seq)).collect()
    }

    /// Removes the author's own value and those that it saw.
    pub fn remove(&mut self, own: Stamp, seen: &Seen) {
        let saw = |stamp: Stamp| {
            stamp.site == own.site || seen.iter().any(|it| it.0 == stamp.site.to_le_bytes() && stamp.seq <= it.1)
        };
        let ended: Vec<_> = self.values().filter(|(stamp, _)| saw(*stamp)).filter_map(|it| it.1.shared).collect();
        let ends = |stamp, value: &Value| saw(stamp) || value.shared.is_some_and(|name| ended.contains(&name));
        let removed: Vec<_> = self.values().filter(|(stamp, value)| ends(*stamp, value)).map(|it| it.0).collect();
        removed.into_iter().chain([own]).for_each(|stamp| self.put(stamp, None));
    }

    /// Makes this its author's last write.
    pub fn put(&mut self, stamp: Stamp, value: Option<Value>) {
        let rank = |write: &Write| (write.value.as_ref().map(|value| value.time), write.stamp.site);
        let write = Write { stamp, value };
        self.writes.retain(|other| other.stamp.site != stamp.site);
        self.writes.insert(self.writes.partition_point(|other| rank(other) > rank(&write)), write);
    }
}
