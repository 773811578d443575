use crate::host::crdt;
use crate::{Cell, CellMap, Path, Result, State, context, ensure};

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
/// It is made of plain cells on purpose. The join of two replicas that each spent the last unit would be negative,
/// so `drp merge` must report them rather than add them up.
#[derive(State)]
pub struct BoundedCounter {
    total: Cell<u64>,
    unreserved: Cell<u64>,
    reserved: CellMap<String, u64>,
}

impl BoundedCounter {
    /// Everything, reserved or not.
    pub fn value(&self) -> u64 {
        self.total.get_or_default()
    }

    /// The part that anyone may spend or reserve.
    pub fn unreserved(&self) -> u64 {
        self.unreserved.get_or_default()
    }

    /// The part that only the author with the key `who` may spend.
    pub fn reserved(&self, who: &str) -> u64 {
        self.reserved.get(who).unwrap_or(0)
    }

    /// Each holder's key and reservation.
    pub fn reservations(&self) -> Vec<(String, u64)> {
        self.reserved.entries()
    }

    /// Adds to the unreserved part. Fails when the total would not fit.
    pub fn add(&mut self, amount: u64) -> Result {
        let total = self.value().checked_add(amount).ok_or("the total would not fit in 64 bits")?;
        self.total.set(&total);
        self.unreserved.set(&(self.unreserved() + amount));
        Ok(())
    }

    /// Sets `amount` of the unreserved part aside for the author with the key `who`.
    pub fn reserve(&mut self, who: &str, amount: u64) -> Result {
        ensure!(context::is_id(who), "a reservation is for an author's key: 64 lower-case hexadecimal digits");
        let unreserved = self.unreserved();
        ensure!(amount <= unreserved, "cannot reserve {amount}: only {unreserved} is unreserved");
        self.unreserved.set(&(unreserved - amount));
        self.set_reserved(who, self.reserved(who) + amount);
        Ok(())
    }

    /// Returns `amount` of the author's own reservation to the unreserved part.
    pub fn release(&mut self, amount: u64) -> Result {
        let author = context::author();
        let held = self.reserved(&author);
        ensure!(amount <= held, "cannot release {amount}: only {held} is reserved for you");
        self.set_reserved(&author, held - amount);
        self.unreserved.set(&(self.unreserved() + amount));
        Ok(())
    }

    /// Takes `amount` from the author's reservation if that covers it. Otherwise takes from the unreserved part, and
    /// only what that lacks from the reservation.
    pub fn spend(&mut self, amount: u64) -> Result {
        let author = context::author();
        let (held, unreserved) = (self.reserved(&author), self.unreserved());
        // Pinned, so that a replay never takes more of the reservation than the author's later spends count on.
        let share = context::pin("reserved", if amount <= held { amount } else { amount.saturating_sub(unreserved) });
        let own = share.min(amount).min(held);
        ensure!(amount - own <= unreserved, "cannot spend {amount}: only {} is available", own + unreserved);
        if own > 0 {
            self.set_reserved(&author, held - own);
        }
        self.unreserved.set(&(unreserved - (amount - own)));
        self.total.set(&(self.value() - amount));
        Ok(())
    }

    fn set_reserved(&mut self, who: &str, amount: u64) {
        match amount {
            0 => self.reserved.remove(who),
            _ => self.reserved.set(who, &amount),
        }
    }
}
