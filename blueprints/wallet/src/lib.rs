//! A shared balance that is never negative.

use drp_sdk::{BoundedCounter, Result, State, blueprint};

#[derive(State)]
struct Wallet {
    coins: BoundedCounter,
}

#[blueprint]
impl Wallet {
    fn create(&mut self, balance: u64) -> Result {
        self.coins.add(balance)
    }

    // Coins arrive, then are reserved, then are spent: the order that voids the fewest concurrent calls.
    #[rank(-2)]
    fn deposit(&mut self, n: u64) -> Result<u64> {
        self.coins.add(n).map(|()| self.balance())
    }

    #[rank(-2)]
    fn release(&mut self, n: u64) -> Result<u64> {
        self.coins.release(n).map(|()| self.balance())
    }

    #[rank(-1)]
    fn reserve(&mut self, who: String, n: u64) -> Result<u64> {
        self.coins.reserve(&who, n).map(|()| self.balance())
    }

    fn spend(&mut self, n: u64) -> Result<u64> {
        self.coins.spend(n).map(|()| self.balance())
    }

    fn balance(&self) -> u64 {
        self.coins.value()
    }

    fn unreserved(&self) -> u64 {
        self.coins.unreserved()
    }

    fn reservations(&self) -> Vec<(String, u64)> {
        self.coins.reservations()
    }
}
