use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::host::crdt;
use crate::{Cell, Path, Result, State, context, ensure};

/// The holders of one [`BoundedCounter`], whose every call reads them all.
const MAX_HOLDERS: usize = 1000;

/// A sum that starts at zero. Concurrent additions all count.
pub struct Counter {
    path: Path,
}

impl State for Counter {
    fn at(path: Path) -> Self {
        Self { path }
    }
}

impl Counter {
    /// Adds `amount`, which may be negative. Fails when the total would not fit.
    pub fn add(&mut self, amount: i64) -> Result {
        crdt::counter_add(self.path.segments(), amount)
    }

    /// The sum of all additions.
    pub fn value(&self) -> i64 {
        crdt::counter_value(self.path.segments())
    }
}

/// A counter with reservations, which is never negative.
///
/// Anyone may spend the unreserved part, and of two concurrent spends of its last unit one is void. A reserved part
/// can be spent only by its holder, so no concurrent spend can void a spend that the reservation covers.
///
/// It is one plain cell on purpose. The join of two replicas that each spent the last unit would be negative, and a
/// reservation means nothing without the balance that it came from, so `drp merge` must take all of it or none.
#[derive(State)]
pub struct BoundedCounter {
    shares: Cell<Shares>,
}

#[derive(Default, Serialize, Deserialize)]
struct Shares {
    unreserved: u64,
    reserved: BTreeMap<String, u64>,
}

impl Shares {
    fn total(&self) -> u64 {
        self.unreserved + self.reserved.values().sum::<u64>()
    }

    fn held(&self, who: &str) -> u64 {
        self.reserved.get(who).copied().unwrap_or(0)
    }

    fn hold(&mut self, who: &str, amount: u64) {
        match amount {
            0 => self.reserved.remove(who),
            _ => self.reserved.insert(who.into(), amount),
        };
    }
}

impl BoundedCounter {
    /// Everything, reserved or not.
    pub fn value(&self) -> u64 {
        self.shares.get_or_default().total()
    }

    /// The part that anyone may spend or reserve.
    pub fn unreserved(&self) -> u64 {
        self.shares.get_or_default().unreserved
    }

    /// The part that only the author with the key `who` may spend.
    pub fn reserved(&self, who: &str) -> u64 {
        self.shares.get_or_default().held(who)
    }

    /// Each holder's key and reservation.
    pub fn reservations(&self) -> Vec<(String, u64)> {
        self.shares.get_or_default().reserved.into_iter().collect()
    }

    /// Adds to the unreserved part. Fails when the total would not fit.
    pub fn add(&mut self, amount: u64) -> Result {
        let mut shares = self.shares.get_or_default();
        ensure!(shares.total().checked_add(amount).is_some(), "overflow: the total would not fit in 64 bits");
        shares.unreserved += amount;
        self.shares.set(&shares);
        Ok(())
    }

    /// Sets `amount` of the unreserved part aside for the author with the key `who`. There can be 1,000 holders.
    pub fn reserve(&mut self, who: &str, amount: u64) -> Result {
        ensure!(context::is_id(who), "a reservation is for an author's key: 64 lower-case hexadecimal digits");
        let mut shares = self.shares.get_or_default();
        ensure!(amount <= shares.unreserved, "cannot reserve {amount}: only {} is unreserved", shares.unreserved);
        shares.unreserved -= amount;
        shares.hold(who, shares.held(who) + amount);
        ensure!(shares.reserved.len() <= MAX_HOLDERS, "only {MAX_HOLDERS} authors can hold a reservation at once");
        self.shares.set(&shares);
        Ok(())
    }

    /// Returns `amount` of the author's own reservation to the unreserved part.
    pub fn release(&mut self, amount: u64) -> Result {
        let (author, mut shares) = (context::author(), self.shares.get_or_default());
        let held = shares.held(&author);
        ensure!(amount <= held, "cannot release {amount}: only {held} is reserved for you");
        shares.hold(&author, held - amount);
        shares.unreserved += amount;
        self.shares.set(&shares);
        Ok(())
    }

    /// Takes `amount` from the author's reservation if that covers it. Otherwise takes from the unreserved part, and
    /// only what that lacks from the reservation.
    pub fn spend(&mut self, amount: u64) -> Result {
        let (author, mut shares) = (context::author(), self.shares.get_or_default());
        let (held, unreserved) = (shares.held(&author), shares.unreserved);
        // Pinned, so that a replay never takes more of the reservation than the author's later spends count on.
        let share = context::pin("reserved", if amount <= held { amount } else { amount.saturating_sub(unreserved) });
        let own = share.min(amount).min(held);
        ensure!(amount - own <= unreserved, "cannot spend {amount}: only {} is available", own + unreserved);
        shares.hold(&author, held - own);
        shares.unreserved -= amount - own;
        self.shares.set(&shares);
        Ok(())
    }
}
