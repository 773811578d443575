//! The rest of the SDK, and what an ordinary program could make differ between runs.

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicU32, Ordering};

use drp_sdk::{
    BoundedCounter, CellMap, Counter, DeleteWinsMap, GrowMap, Joined, List, MultiRegister, NestedMap, RemoveWinsSet,
    Result, SetWinsMap, State, TwoPhaseSet, context, log,
};

use crate::wit::{Observation, Part, Step};

static CALLS: AtomicU32 = AtomicU32::new(0);

#[derive(State)]
pub struct Probe {
    register: MultiRegister<u32>,
    map: SetWinsMap<String, u32>,
    strict: DeleteWinsMap<String, u32>,
    ban: RemoveWinsSet<String>,
    once: TwoPhaseSet<String>,
    cells: CellMap<String, u32>,
    pub list: List<u32>,
    tallies: GrowMap<String, Counter>,
    nested: NestedMap<String, Counter>,
    peaks: NestedMap<String, Joined<BTreeSet<u32>>>,
    stock: BoundedCounter,
    pub seen: List<Observation>,
}

impl Probe {
    pub fn poke(&mut self, step: Step, key: &str, n: u32) -> Result {
        match step {
            Step::RegisterSet => self.register.set(&n),
            Step::RegisterClear => self.register.clear(),
            Step::MapSet => self.map.set(key, n),
            Step::MapRemove => self.map.remove(key),
            Step::StrictSet => self.strict.set(key, n),
            Step::StrictRemove => self.strict.remove(key),
            Step::StrictInPlace => self.strict.keep_markers_in_place(),
            Step::StrictAside => self.strict.put_markers_aside(),
            Step::BanAdd => self.ban.insert(key),
            Step::BanRemove => self.ban.remove(key),
            Step::OnceAdd => self.once.insert(key),
            Step::OnceRemove => self.once.remove(key),
            Step::CellsSet => self.cells.set(key, &n),
            Step::CellsRemove => self.cells.remove(key),
            Step::ListInsert => _ = self.list.insert(n / 2, &n)?,
            Step::ListRemove => _ = self.list.remove(n)?,
            Step::TalliesAdd => self.tallies.entry(key).add(n.into())?,
            Step::NestedAdd => self.nested.entry(key).add(n.into())?,
            Step::NestedBump => self.nested.get(key).map_or(Ok(()), |mut counter| counter.add(n.into()))?,
            Step::NestedRemove => self.nested.remove(key),
            Step::PeaksJoin => self.peaks.entry(key).join(&[n].into()),
            Step::StockAdd => self.stock.add(n.into())?,
            Step::StockReserve => self.stock.reserve(&context::author(), n.into())?,
            Step::StockRelease => self.stock.release(n.into())?,
            Step::StockSpend => self.stock.spend(n.into())?,
        }
        Ok(())
    }

    pub fn peek(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut line = |part: &str, key: &str, value: i64| lines.push(format!("{part} {key} {value}"));
        self.register.values().into_iter().for_each(|n| line("register", "-", n.into()));
        self.map.entries().into_iter().for_each(|(key, n)| line("map", &key, n.into()));
        self.strict.entries().into_iter().for_each(|(key, n)| line("strict", &key, n.into()));
        self.ban.items().iter().for_each(|key| line("ban", key, 1));
        self.once.items().iter().for_each(|key| line("once", key, 1));
        self.cells.entries().into_iter().for_each(|(key, n)| line("cells", &key, n.into()));
        self.list.items().into_iter().for_each(|n| line("list", "-", n.into()));
        self.tallies.entries().iter().for_each(|(key, counter)| line("tallies", key, counter.value()));
        self.nested.entries().iter().for_each(|(key, counter)| line("nested", key, counter.value()));
        for (key, peak) in self.peaks.entries() {
            line("peaks", &key, peak.get().and_then(|all| all.last().copied()).unwrap_or(0).into());
        }
        line("stock", "all", self.stock.value().cast_signed());
        line("stock", "unreserved", self.stock.unreserved().cast_signed());
        lines
    }

    pub fn page(&self, part: Part, after: Option<&String>, limit: Option<u32>) -> Vec<String> {
        macro_rules! lines {
            ($part:ident, $line:expr) => {
                match limit {
                    Some(limit) => self.$part.page(after, limit).into_iter().map($line).collect(),
                    None if after.is_none() => self.$part.iter().map($line).collect(),
                    None => self.$part.iter_after(after).map($line).collect(),
                }
            };
        }
        let (value, item) = (|(key, n)| format!("{key} {n}"), |key| format!("{key} 1"));
        let count = |(key, counter): (String, Counter)| format!("{key} {}", counter.value());
        match part {
            Part::Map => lines!(map, value),
            Part::Strict => lines!(strict, value),
            Part::Ban => lines!(ban, item),
            Part::Once => lines!(once, item),
            Part::Cells => lines!(cells, value),
            Part::Tallies => lines!(tallies, count),
            Part::Nested => lines!(nested, count),
        }
    }

    /// Rust's `wasm32-unknown-unknown` has no WASI, so the clock and the random number come from the SDK.
    pub fn observe(&mut self) {
        log!("observing");
        let words: HashSet<&str> = "ant bee cat dog eel fox gnu hen".split(' ').collect();
        let observation = Observation {
            clock_millis: context::time(),
            draw: context::random() as u32,
            order: Vec::from_iter(words).join(" "),
            calls: CALLS.fetch_add(1, Ordering::Relaxed) + 1,
        };
        self.seen.push(&observation).expect("the list has room");
    }
}
