//! What each peer may cost this node.
//!
//! A peer over its budget is only made to wait, since an honest relay cannot know what a vertex will cost here. A ban is
//! for what the sender could have checked itself, and it expires.

use foldhash::HashMap;

use crate::Peer;

/// How long a peer that sent something invalid is shut out, in milliseconds.
pub const BAN_MS: u64 = 10 * 60 * 1000;

/// An amount of each thing that is budgeted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Bytes unpacked or sent. A signature check counts as 4 KiB.
    pub bytes: u64,
    /// Bytes added to the pending set.
    pub pending: u64,
    pub fuel: u64,
    /// Vertices undone, to make room for the peer's.
    pub replay: u64,
}

impl Cost {
    /// What a signature check counts as.
    pub const SIGNATURE: u64 = 4 << 10;

    pub fn bytes(bytes: u64) -> Self {
        Self { bytes, ..Self::default() }
    }

    fn parts(self) -> [u64; 4] {
        [self.bytes, self.pending, self.fuel, self.replay]
    }
}

/// A token bucket for each part of a [`Cost`].
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub burst: Cost,
    pub per_second: Cost,
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            burst: Cost { bytes: 2 << 30, pending: 64 << 20, fuel: 100_000_000_000, replay: 5_000_000 },
            per_second: Cost { bytes: 64 << 20, pending: 1 << 20, fuel: 1_000_000_000, replay: 100_000 },
        }
    }
}

/// All peers together may add this many times one peer's allowance to the pending sets.
const SHARED_PENDING: u64 = 4;

#[derive(Clone, Copy, Default)]
struct Account {
    spent: [u64; 4],
    at: u64,
    banned_until: u64,
}

impl Account {
    fn refill(&mut self, rates: Cost, now: u64) {
        let elapsed = now.saturating_sub(self.at);
        for (spent, rate) in self.spent.iter_mut().zip(rates.parts()) {
            *spent = spent.saturating_sub(rate.saturating_mul(elapsed) / 1000);
        }
        self.at = self.at.max(now);
    }
}

/// The accounts of a node's peers, over all objects.
#[derive(Default)]
pub struct Budgets {
    allowance: Allowance,
    accounts: HashMap<Peer, Account>,
    shared: Account,
}

impl Budgets {
    pub fn new(allowance: Allowance) -> Self {
        Self { allowance, ..Self::default() }
    }

    fn account(&self, peer: Peer, now: u64) -> Account {
        let mut account = self.accounts.get(&peer).copied().unwrap_or_default();
        account.refill(self.allowance.per_second, now);
        account
    }

    pub fn charge(&mut self, peer: Peer, cost: Cost, now: u64) {
        let mut account = self.account(peer, now);
        account.spent.iter_mut().zip(cost.parts()).for_each(|(spent, more)| *spent = spent.saturating_add(more));
        self.accounts.insert(peer, account);
        self.shared.refill(self.allowance.per_second, now);
        self.shared.spent[1] += cost.pending.div_ceil(SHARED_PENDING);
    }

    pub fn ban(&mut self, peer: Peer, now: u64) {
        self.accounts.insert(peer, Account { banned_until: now + BAN_MS, ..self.account(peer, now) });
    }

    pub fn is_banned(&self, peer: Peer, now: u64) -> bool {
        self.account(peer, now).banned_until > now
    }

    /// Whether to look at the peer's messages now.
    pub fn allows(&self, peer: Peer, now: u64) -> bool {
        let (Account { spent: [bytes, _, fuel, replay], banned_until, .. }, most) =
            (self.account(peer, now), self.allowance.burst);
        banned_until <= now && bytes <= most.bytes && fuel <= most.fuel && replay <= most.replay
    }

    /// Whether the peer has half of its bytes left. Blobs get no more than that, so that they never hold up its writes.
    pub fn has_spare(&self, peer: Peer, now: u64) -> bool {
        self.account(peer, now).spent[0] <= self.allowance.burst.bytes / 2
    }

    /// Whether to hold the peer's vertices while they cannot be admitted.
    pub fn may_hold(&self, peer: Peer, now: u64) -> bool {
        let mut shared = self.shared;
        shared.refill(self.allowance.per_second, now);
        self.account(peer, now).spent[1].max(shared.spent[1]) <= self.allowance.burst.pending
    }

    /// Forgets the peers that owe nothing.
    pub fn tidy(&mut self, now: u64) {
        self.accounts.retain(|_, account| {
            account.refill(self.allowance.per_second, now);
            account.banned_until > now || account.spent != [0; 4]
        });
    }
}
