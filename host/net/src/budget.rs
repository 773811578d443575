//! Bounds on the bytes that peers can make this node hold, and on how fast they can send them.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use drp_protocol::Peer;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use web_time::Instant;

/// The most bytes in flight for one peer and for all, in each direction.
pub const PEER_BUDGET: usize = 48 << 20;
pub const TOTAL_BUDGET: usize = 256 << 20;
/// Large frames share this part of the total, so that stalled ones leave room for everything else.
const LARGE_BUDGET: usize = TOTAL_BUDGET / 4 * 3;
const LARGE: usize = 64 << 10;

/// What a message counts for: even an empty one takes memory and time.
pub(crate) fn cost(len: usize) -> u32 {
    u32::try_from(len).unwrap_or(u32::MAX).saturating_add(256)
}

/// Holds a message's size against its peer's budget and the total. Drop it when the message has been dealt with.
#[derive(Debug)]
pub struct Permit {
    _held: [Option<OwnedSemaphorePermit>; 3],
}

/// The budget of one direction.
pub(crate) struct Pool {
    /// Weak, so that a share lasts as long as its permits and reconnecting does not renew it.
    peers: HashMap<Peer, Weak<Semaphore>>,
    large: Arc<Semaphore>,
    total: Arc<Semaphore>,
}

impl Pool {
    pub fn new() -> Self {
        let semaphore = |bytes| Arc::new(Semaphore::new(bytes));
        Self { peers: HashMap::new(), large: semaphore(LARGE_BUDGET), total: semaphore(TOTAL_BUDGET) }
    }

    pub fn share(&mut self, peer: Peer) -> Budget {
        self.peers.retain(|_, share| share.strong_count() > 0);
        let own =
            self.peers.get(&peer).and_then(Weak::upgrade).unwrap_or_else(|| Arc::new(Semaphore::new(PEER_BUDGET)));
        self.peers.insert(peer, Arc::downgrade(&own));
        Budget([own, self.large.clone(), self.total.clone()])
    }
}

/// One peer's share of a pool.
#[derive(Clone)]
pub(crate) struct Budget([Arc<Semaphore>; 3]);

impl Budget {
    fn limits(&self, len: usize) -> [Option<Arc<Semaphore>>; 3] {
        let [own, large, total] = &self.0;
        [Some(own.clone()), (len > LARGE).then(|| large.clone()), Some(total.clone())]
    }

    pub fn try_take(&self, len: usize) -> Option<Permit> {
        let mut held = [None, None, None];
        for (slot, limit) in held.iter_mut().zip(self.limits(len)) {
            *slot = limit.map(|limit| limit.try_acquire_many_owned(cost(len))).transpose().ok()?;
        }
        Some(Permit { _held: held })
    }

    pub async fn take(&self, len: usize) -> Permit {
        let mut held = [None, None, None];
        for (slot, limit) in held.iter_mut().zip(self.limits(len)) {
            if let Some(limit) = limit {
                *slot = limit.acquire_many_owned(cost(len)).await.ok();
            }
        }
        Permit { _held: held }
    }
}

/// A token bucket.
pub(crate) struct Rate {
    per_second: f64,
    burst: f64,
    level: f64,
    at: Instant,
}

impl Rate {
    pub fn new(per_second: f64, burst: f64) -> Self {
        Self { per_second, burst, level: burst, at: Instant::now() }
    }

    fn refill(&mut self) {
        let now = Instant::now();
        self.level = self.burst.min(self.level + (now - self.at).as_secs_f64() * self.per_second);
        self.at = now;
    }

    pub fn allows(&mut self, amount: u32) -> bool {
        self.refill();
        let allowed = self.level >= f64::from(amount);
        if allowed {
            self.level -= f64::from(amount);
        }
        allowed
    }

    /// Takes `amount` on credit, and returns the time until the debt is paid.
    pub fn borrow(&mut self, amount: u32) -> Duration {
        self.refill();
        self.level -= f64::from(amount);
        Duration::from_secs_f64((-self.level).max(0.0) / self.per_second)
    }
}
