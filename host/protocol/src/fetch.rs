//! Fetches a genesis or a blueprint by its hash, from whichever peer answers.

use std::collections::{BTreeMap, VecDeque};

use drp_core::codec::Bytes;
use drp_core::limits::{MAX_BLUEPRINT_BYTES, MAX_CREATE_BYTES};
use drp_core::{BlueprintId, Domain};

use crate::{Definition, Frame, Peer};

/// The first part is small, since every peer that has the definition sends it.
const FIRST_PART: usize = 32 << 10;
const PART: usize = 1 << 20;
const STALL_MS: u64 = 5000;
const ASK_AGAIN_MS: u64 = 1000;
/// The peers asked at once.
const FAN_OUT: usize = 16;

fn part_len(offset: usize, total: usize) -> usize {
    total.saturating_sub(offset).min(if offset == 0 { FIRST_PART } else { PART })
}

impl Definition {
    /// The key of its provider records.
    pub fn key(&self) -> [u8; 32] {
        match self {
            Self::Genesis(object) => object.0,
            Self::Blueprint(blueprint) => blueprint.0,
        }
    }

    /// The answer to a `Get`, from a node that holds the definition's `bytes`.
    pub fn part(self, bytes: &[u8], offset: u64) -> Option<Frame> {
        let start = usize::try_from(offset).ok()?;
        let data = bytes.get(start..start + part_len(start, bytes.len()))?.into();
        Some(Frame::Part { definition: self, total: bytes.len() as u64, offset, data })
    }

    fn limit(&self) -> usize {
        match self {
            Self::Genesis(_) => 2 * MAX_CREATE_BYTES,
            Self::Blueprint(_) => MAX_BLUEPRINT_BYTES,
        }
    }

    /// By the hash alone: a peer is not to blame for a genesis of a format that this release cannot read.
    fn names(&self, bytes: &[u8]) -> bool {
        match self {
            Self::Genesis(object) => Domain::Genesis.hash(bytes) == object.0,
            Self::Blueprint(blueprint) => BlueprintId::of(bytes) == *blueprint,
        }
    }
}

/// What a [`Fetch`] wants done.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Send(Peer, Frame),
    /// The peer sent bytes that the hash does not name.
    Blame(Peer),
    Done(Bytes),
}

struct Download {
    peer: Peer,
    total: usize,
    bytes: Vec<u8>,
}

/// One definition on its way. The caller decides when to give up.
pub struct Fetch {
    definition: Definition,
    asked: BTreeMap<Peer, u64>,
    /// The peers that answered. The first is sending the rest.
    downloads: VecDeque<Download>,
    last_part: u64,
}

impl Fetch {
    pub fn new(definition: Definition) -> Self {
        Self { definition, asked: BTreeMap::new(), downloads: VecDeque::new(), last_part: 0 }
    }

    /// The bytes received and expected.
    pub fn progress(&self) -> Option<(usize, usize)> {
        self.downloads.front().map(|download| (download.bytes.len(), download.total))
    }

    /// Call this every so often, and when a peer connects. `peers` are those worth asking, likeliest first.
    pub fn poll(&mut self, peers: &[Peer], now: u64) -> Vec<Step> {
        if !self.downloads.is_empty() {
            if now < self.last_part + STALL_MS {
                return Vec::new();
            }
            self.downloads.pop_front();
            return self.proceed(now);
        }
        let mut due: Vec<_> = peers.iter().map(|peer| (self.asked.get(peer).copied(), *peer)).collect();
        due.retain(|(asked, _)| asked.is_none_or(|asked| now >= asked + ASK_AGAIN_MS));
        due.sort_by_key(|(asked, _)| *asked);
        let ask = |(_, peer)| {
            let first = self.asked.insert(peer, now) != Some(now);
            first.then_some(Step::Send(peer, Frame::Get { definition: self.definition, offset: 0 }))
        };
        due.into_iter().take(FAN_OUT).filter_map(ask).collect()
    }

    /// Takes the fields of a `Part`.
    pub fn receive(&mut self, peer: Peer, total: u64, offset: u64, data: &[u8], now: u64) -> Vec<Step> {
        let [total, offset] = [total, offset].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        if total > self.definition.limit() || data.len() != part_len(offset, total) {
            return vec![Step::Blame(peer)];
        }
        match self.downloads.iter().position(|download| download.peer == peer) {
            Some(0) if (offset, total) == (self.downloads[0].bytes.len(), self.downloads[0].total) => {
                self.downloads[0].bytes.extend_from_slice(data);
            }
            None if offset == 0 && self.asked.contains_key(&peer) && self.downloads.len() < FAN_OUT => {
                self.downloads.push_back(Download { peer, total, bytes: data.to_vec() });
                if self.downloads.len() > 1 {
                    return Vec::new();
                }
            }
            _ => return Vec::new(),
        }
        self.proceed(now)
    }

    fn proceed(&mut self, now: u64) -> Vec<Step> {
        let mut steps = Vec::new();
        self.last_part = now;
        while let Some(download) = self.downloads.front() {
            if download.bytes.len() < download.total {
                let offset = download.bytes.len() as u64;
                steps.push(Step::Send(download.peer, Frame::Get { definition: self.definition, offset }));
                break;
            }
            if self.definition.names(&download.bytes) {
                steps.push(Step::Done(download.bytes.as_slice().into()));
                break;
            }
            steps.push(Step::Blame(download.peer));
            self.downloads.pop_front();
        }
        steps
    }
}
