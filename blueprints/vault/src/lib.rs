//! Coins that move between objects by certified signals, and are never made or lost on the way.

use drp_sdk::{Cell, CellMap, GrowSet, Result, State, blueprint, context, ensure, signals};

#[derive(State)]
struct Vault {
    /// Wider than an amount, because a refund must fit even after credits have filled the vault. A plain cell, because
    /// joining two replicas' balances would make money.
    coins: Cell<u128>,
    trusted: GrowSet<String>,
    /// What each target was sent and has not refunded, which is the most that it can hand back.
    sent: CellMap<String, u128>,
}

#[blueprint]
impl Vault {
    fn create(&mut self, balance: u64) {
        self.coins.set(&balance.into());
    }

    // Before a concurrent credit, which would otherwise bounce.
    #[rank(-1)]
    fn trust(&mut self, vault: String) -> Result {
        ensure!(context::has_role("admin"), "only an admin can trust a vault");
        check_id(&vault)?;
        self.trusted.insert(&vault);
        Ok(())
    }

    fn transfer(&mut self, to: String, n: u64) -> Result<u64> {
        check_id(&to)?;
        ensure!(n > 0, "a transfer needs at least one coin");
        let coins = self.coins.get_or_default();
        ensure!(u128::from(n) <= coins, "cannot transfer {n}: the balance is {coins}");
        self.coins.set(&(coins - u128::from(n)));
        self.sent.set(&to, &(self.sent.get(&to).unwrap_or(0) + u128::from(n)));
        signals::post(&to, "credit", (n,))?;
        Ok(self.balance())
    }

    fn credit(&mut self, n: u64) -> Result {
        let from = signals::certified_sender()?.object;
        ensure!(self.trusted.contains(&from), "this vault does not trust {from}; an admin must call `trust`");
        let coins = self.coins.get_or_default() + u128::from(n);
        ensure!(coins <= u64::MAX.into(), "the balance would not fit in 64 bits");
        self.coins.set(&coins);
        Ok(())
    }

    fn refused(&mut self, function: String, args: String, reason: String) -> Result {
        let target = signals::certified_sender()?.object;
        ensure!(function == "credit", "this vault sends only `credit`");
        let (n,): (u64,) = signals::parse_args(&args)?;
        let rest = self.sent.get(&target).and_then(|sent| sent.checked_sub(n.into()));
        self.sent.set(&target, &rest.ok_or("this vault did not send that much to the sender")?);
        self.coins.set(&(self.coins.get_or_default() + u128::from(n)));
        // The reason is cut, since an event over its limit would fail the refund.
        context::emit("refunded", &(target, n.to_string(), reason.chars().take(500).collect::<String>()));
        Ok(())
    }

    fn balance(&self) -> u64 {
        saturate(self.coins.get_or_default())
    }

    fn excess(&self) -> u64 {
        saturate(self.coins.get_or_default().saturating_sub(u64::MAX.into()))
    }

    fn trusted(&self) -> Vec<String> {
        self.trusted.items()
    }
}

fn saturate(coins: u128) -> u64 {
    coins.try_into().unwrap_or(u64::MAX)
}

fn check_id(vault: &str) -> Result {
    ensure!(context::is_id(vault), "name a vault by its full id: 64 lower-case hexadecimal digits");
    Ok(())
}
