//! Exposes every type of the SDK to the tests.

use drp_sdk::{
    AddWinsSet, BoundedCounter, Cell, Counter, DeleteWinsMap, GrowSet, Joined, List, Merge, MultiRegister, NestedList,
    NestedMap, Register, RemoveWinsSet, Result, SetWinsMap, State, Text, TwoPhaseSet, blueprint, context, ensure,
};
use serde::{Deserialize, Serialize};
use wit::{Call, MapKind, SetKind};

#[derive(Serialize, Deserialize)]
struct Max(u32);

impl Merge for Max {
    fn merge(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}

#[derive(State)]
struct Item {
    name: Register<String>,
    level: Joined<Max>,
}

#[derive(State)]
struct Player {
    score: Counter,
    items: NestedList<Item>,
}

#[derive(State)]
struct Types {
    counter: Counter,
    register: Register<String>,
    multi: MultiRegister<String>,
    grow: GrowSet<i32>,
    two_phase: TwoPhaseSet<i32>,
    add_wins: AddWinsSet<i32>,
    remove_wins: RemoveWinsSet<i32>,
    set_wins: SetWinsMap<String, String>,
    delete_wins: DeleteWinsMap<String, String>,
    list: List<String>,
    text: Text,
    #[state(name = "max")]
    highest: Joined<Max>,
    coins: BoundedCounter,
    cell: Cell<String>,
    races: Counter,
    observed: Cell<(i64, i64)>,
    players: NestedMap<String, Player>,
    last_call: Cell<Call>,
    migrations: Cell<u32>,
}

#[blueprint(serde)]
impl Types {
    fn migrate(&mut self) {
        self.migrations.set(&(self.migrations() + 1));
    }

    fn count(&mut self, n: i64) -> Result {
        self.counter.add(n)
    }

    fn write(&mut self, value: Option<String>) {
        if let Some(value) = value {
            self.register.set(&value);
            self.multi.set(&value);
        } else {
            self.register.clear();
            self.multi.clear();
        }
    }

    fn set_insert(&mut self, kind: SetKind, item: i32) {
        match kind {
            SetKind::Grow => self.grow.insert(&item),
            SetKind::TwoPhase => self.two_phase.insert(&item),
            SetKind::AddWins => self.add_wins.insert(&item),
            SetKind::RemoveWins => self.remove_wins.insert(&item),
        }
    }

    fn set_remove(&mut self, kind: SetKind, item: i32) -> Result {
        match kind {
            SetKind::Grow => return Err("this set only grows".into()),
            SetKind::TwoPhase => self.two_phase.remove(&item),
            SetKind::AddWins => self.add_wins.remove(&item),
            SetKind::RemoveWins => self.remove_wins.remove(&item),
        }
        Ok(())
    }

    fn map_write(&mut self, kind: MapKind, key: String, value: Option<String>) {
        match (kind, value) {
            (MapKind::SetWins, Some(value)) => self.set_wins.set(&key, value),
            (MapKind::SetWins, None) => self.set_wins.remove(&key),
            (MapKind::DeleteWins, Some(value)) => self.delete_wins.set(&key, value),
            (MapKind::DeleteWins, None) => self.delete_wins.remove(&key),
        }
    }

    fn list_insert(&mut self, at: Option<u32>, value: String) -> Result<String> {
        match at {
            Some(at) => self.list.insert(at, &value),
            None => self.list.push(&value),
        }
    }

    fn list_remove(&mut self, at: u32) -> Result {
        self.list.remove(at).map(drop)
    }

    fn splice(&mut self, at: u32, remove: u32, insert: String) -> Result {
        self.text.splice(at, remove, &insert)
    }

    fn raise(&mut self, n: u32) {
        self.highest.join(&Max(n));
    }

    fn deposit(&mut self, n: u64) -> Result {
        self.coins.add(n)
    }

    fn reserve(&mut self, who: String, n: u64) -> Result {
        self.coins.reserve(&who, n)
    }

    fn spend(&mut self, n: u64) -> Result {
        self.coins.spend(n)
    }

    fn put(&mut self, value: String) -> Result {
        self.races.add(self.cell.raced().into())?;
        self.cell.set(&value);
        Ok(())
    }

    fn observe(&mut self) {
        let now = self.counter.value();
        self.observed.set(&(context::pin("counter", now), now));
    }

    fn score(&mut self, player: String, n: i64) -> Result {
        self.players.entry(&player).score.add(n)
    }

    fn give(&mut self, player: String, item: String) -> Result {
        self.players.entry(&player).items.push()?.name.set(&item);
        Ok(())
    }

    fn upgrade(&mut self, player: String, at: u32, level: u32) -> Result {
        if let Some(mut item) = self.player(&player)?.items.get(at)? {
            item.level.join(&Max(level));
        }
        Ok(())
    }

    fn discard(&mut self, player: String, at: u32) -> Result {
        self.player(&player)?.items.remove(at)
    }

    fn kick(&mut self, player: String) {
        self.players.remove(&player);
    }

    fn introduce(&mut self) {
        self.last_call.set(&Call {
            object: context::object(),
            author: context::author(),
            operation: context::operation(),
            time: context::time(),
            admin: context::has_role("admin"),
            roll: context::random_fraction(),
        });
    }

    fn churn(&mut self, bytes: u32) -> Result {
        let mut blocks: Vec<Vec<u8>> = vec![Vec::new(); 16];
        for round in 1..=4 {
            for (index, block) in blocks.iter_mut().enumerate() {
                block.resize((bytes as usize >> index) * round / 8, index as u8);
            }
        }
        for (index, block) in std::hint::black_box(blocks).iter().enumerate() {
            ensure!(block.iter().step_by(13).all(|byte| *byte == index as u8), "block {index} was overwritten");
        }
        Ok(())
    }

    fn explode(&mut self, message: String) {
        self.cell.set(&message);
        panic!("{message}");
    }

    fn counter(&self) -> i64 {
        self.counter.value()
    }

    fn register(&self) -> Option<String> {
        self.register.get()
    }

    fn multi_register(&self) -> Vec<String> {
        self.multi.values()
    }

    fn set_items(&self, kind: SetKind) -> Vec<i32> {
        match kind {
            SetKind::Grow => self.grow.items(),
            SetKind::TwoPhase => self.two_phase.items(),
            SetKind::AddWins => self.add_wins.items(),
            SetKind::RemoveWins => self.remove_wins.items(),
        }
    }

    fn set_page(&self, kind: SetKind, after: Option<i32>, limit: u32) -> Vec<i32> {
        match kind {
            SetKind::Grow => self.grow.page(after.as_ref(), limit),
            SetKind::TwoPhase => self.two_phase.page(after.as_ref(), limit),
            SetKind::AddWins => self.add_wins.page(after.as_ref(), limit),
            SetKind::RemoveWins => self.remove_wins.page(after.as_ref(), limit),
        }
    }

    fn map_entries(&self, kind: MapKind) -> Vec<(String, String)> {
        match kind {
            MapKind::SetWins => self.set_wins.entries(),
            MapKind::DeleteWins => self.delete_wins.entries(),
        }
    }

    fn list_items(&self) -> Vec<String> {
        self.list.items()
    }

    fn text(&self) -> String {
        self.text.get()
    }

    fn highest(&self) -> u32 {
        self.highest.get().map_or(0, |max| max.0)
    }

    fn coins(&self) -> u64 {
        self.coins.value()
    }

    fn cell(&self) -> Option<String> {
        self.cell.get()
    }

    fn races(&self) -> i64 {
        self.races.value()
    }

    fn observed(&self) -> Option<(i64, i64)> {
        self.observed.get()
    }

    fn players(&self) -> Vec<wit::Player> {
        let item = |item: Item| wit::Item {
            name: item.name.get().unwrap_or_default(),
            level: item.level.get().map_or(0, |max| max.0),
        };
        let player = |(name, player): (String, Player)| wit::Player {
            name,
            score: player.score.value(),
            items: player.items.items().into_iter().map(item).collect(),
        };
        self.players.entries().into_iter().map(player).collect()
    }

    fn last_call(&self) -> Option<Call> {
        self.last_call.get()
    }

    fn migrations(&self) -> u32 {
        self.migrations.get_or_default()
    }

    fn player(&self, name: &str) -> Result<Player> {
        self.players.get(name).ok_or_else(|| format!("there is no player {name:?}"))
    }
}
