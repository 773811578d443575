//! Asking the keepers what became of the writes in a snapshot that their author skipped to.

use std::collections::BTreeMap;

use drp_core::codec::Wire;
use drp_core::{Author, Domain, Identity, ObjectId, Ref, Replica, Signature, Trust, quorum, wire};

use super::fates::{Fate, Fates, Run, fate_in};

/// A question is repeated after this long, doubling each time, and this often.
const REPEAT_MS: u64 = 250;
const ATTEMPTS: u32 = 7;
/// The writes that are asked about. Older ones stay unknown.
const MAX_OPEN: usize = 65_536;
/// The bytes of an account's runs, which must fit in gossip. What is left out takes another question.
const MAX_RUNS_BYTES: usize = 32 << 10;

/// What the last 64 bytes of a message sign.
fn digest(object: ObjectId, kind: u8, message: &impl Wire) -> [u8; 32] {
    let bytes = message.to_bytes();
    Domain::Outcome.hash(&[&object.0[..], &[kind], &bytes[..bytes.len() - size_of::<Signature>()]].concat())
}

/// An author asks about its writes from `first` to `last`, which is its last final one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    pub author: Author,
    first: u64,
    last: u64,
    /// Makes a repeat a new message, since gossip drops what it has seen.
    nonce: u64,
    signature: Signature,
}
wire!(struct Question { author, first, last, nonce, signature });

impl Question {
    pub fn verify(&self, object: ObjectId) -> bool {
        self.author.verify(Domain::Outcome, &digest(object, 0, self), &self.signature)
    }

    /// The answer of a keeper on which the author's writes are final up to `final_seq`. One that is behind gives none.
    pub(crate) fn answer(&self, keeper: &Identity, object: ObjectId, fates: &Fates, final_seq: u64) -> Option<Account> {
        let Self { author, first, nonce, .. } = *self;
        let (mut last, mut runs, mut bytes) = (self.last, Vec::new(), 0);
        for run in fates.from(&author, first).take_while(|run| run.first <= self.last) {
            bytes += run.to_bytes().len();
            if bytes > MAX_RUNS_BYTES {
                last = last.min(run.first - 1);
                break;
            }
            runs.push(run);
        }
        if first > last || self.last > final_seq {
            return None;
        }
        let mut account = Account { keeper: keeper.author(), author, first, last, runs, nonce, signature: [0; 64] };
        account.signature = keeper.sign(Domain::Outcome, &digest(object, 1, &account));
        Some(account)
    }
}

/// A keeper's word on an author's final writes from `first` to `last`. Those that no run names are applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    pub keeper: Author,
    pub author: Author,
    first: u64,
    last: u64,
    runs: Vec<Run>,
    nonce: u64,
    signature: Signature,
}
wire!(struct Account { keeper, author, first, last, runs, nonce, signature });

impl Account {
    pub fn verify(&self, object: ObjectId) -> bool {
        self.keeper.verify(Domain::Outcome, &digest(object, 1, self), &self.signature)
    }

    fn fate(&self, seq: u64) -> Option<&Fate> {
        (self.first..=self.last).contains(&seq).then(|| fate_in(&self.runs, seq))
    }
}

/// A write that the keepers may still account for.
#[derive(Clone, Debug)]
pub(crate) struct Open {
    pub vertex: Ref,
    /// Whether watchers last heard that it was void.
    pub was_void: bool,
    /// Whether they have heard that it is unknown.
    pub announced: bool,
}
wire!(struct Open { vertex, was_void, announced });

/// One node's questions about one object.
#[derive(Default)]
pub(crate) struct Inquiry {
    /// Oldest first.
    open: Vec<Open>,
    /// Each keeper's latest.
    accounts: BTreeMap<Author, Account>,
    /// When to ask next, and how often it has.
    next: Option<(u64, u32)>,
}

impl Inquiry {
    pub fn new(open: Vec<Open>, now: u64) -> Self {
        let mut inquiry = Self { open, ..Self::default() };
        inquiry.resume(now);
        inquiry
    }

    /// What has to be stored.
    pub fn open(&self) -> &[Open] {
        &self.open
    }

    pub fn add(&mut self, vertex: Ref, was_void: bool) {
        self.open.push(Open { vertex, was_void, announced: false });
    }

    pub fn close(&mut self, vertex: &Ref) {
        self.open.retain(|open| open.vertex != *vertex);
    }

    /// Starts asking afresh, because someone new may be listening.
    pub fn resume(&mut self, now: u64) {
        self.next = (!self.open.is_empty()).then_some((now, 0));
    }

    pub fn deadline(&self) -> Option<u64> {
        self.next.map(|(at, _)| at)
    }

    /// Whether it is asking about this write, and has not yet had to call it unknown.
    pub fn awaits(&self, vertex: &Ref) -> bool {
        self.next.is_some() && self.open.iter().any(|open| open.vertex == *vertex && !open.announced)
    }

    /// Takes a keeper's verified account, and returns the writes that are decided by now.
    pub fn hear(&mut self, account: Account, trust: &Trust, now: u64) -> Vec<(Open, Fate)> {
        self.accounts.insert(account.keeper, account);
        self.accounts.retain(|keeper, _| trust.keepers.contains(keeper));
        let (keepers, mut decided) = (trust.keepers.len(), Vec::new());
        // Of this many, one is honest.
        let enough = keepers - quorum(keepers) + 1;
        self.open.retain(|open| {
            let said: Vec<_> = self.accounts.values().filter_map(|account| account.fate(open.vertex.seq)).collect();
            let agreed = |fate: &&&Fate| {
                let needed = if ***fate == Fate::Unknown { keepers - enough + 1 } else { enough };
                said.iter().filter(|other| other == fate).count() >= needed
            };
            let fate = said.iter().find(agreed);
            decided.extend(fate.map(|fate| (open.clone(), (*fate).clone())));
            fate.is_none()
        });
        if !decided.is_empty() {
            self.resume(now);
        }
        decided
    }

    /// The question to publish now, if any, and the writes to announce as unknown for the time being.
    pub fn poll(&mut self, replica: &Replica, alone: bool, now: u64) -> (Option<Question>, Vec<Open>) {
        let Some((_, attempts)) = self.next.take_if(|(at, _)| *at <= now) else { return (None, Vec::new()) };
        let mut unknown: Vec<_> = self.open.drain(..self.open.len().saturating_sub(MAX_OPEN)).collect();
        let first = self.open.iter().map(|open| open.vertex.seq).min().filter(|_| attempts < ATTEMPTS && !alone);
        let Some(first) = first else {
            for open in self.open.iter_mut().filter(|open| !open.announced) {
                unknown.push(open.clone());
                open.announced = true;
            }
            return (None, unknown);
        };
        self.next = Some((now + (REPEAT_MS << attempts), attempts + 1));
        let (author, last) = (replica.author(), replica.final_seq(&replica.author()));
        let mut question = Question { author, first, last, nonce: now, signature: [0; 64] };
        question.signature = replica.identity().sign(Domain::Outcome, &digest(replica.id(), 0, &question));
        (Some(question), unknown)
    }
}
