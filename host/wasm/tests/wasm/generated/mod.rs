//! Random blueprints and calls, each compared with the oracle. One instance serves many runs, so this also shows that
//! a restored instance equals a fresh one.

mod composed;
mod imports;

use std::collections::BTreeMap;

use drp_core::abi::Kind;
use drp_core::codec::Wire;
use drp_core::limits::Limits;
use drp_core::program::{Host, Invocation, Program};
use drp_core::{Format, Rng};

use crate::support::*;

/// How many runs ended in each way.
#[derive(Debug, Default)]
struct Seen(BTreeMap<String, usize>);

impl Seen {
    /// Runs the calls, and then again with fuel at and around what they took.
    fn run<H: Host>(
        &mut self,
        blueprint: &Blueprint,
        calls: &[(&str, Vec<u8>)],
        limits: Limits,
        rng: &mut Rng,
        host: impl Fn() -> H,
    ) {
        let calls: Vec<_> =
            calls.iter().map(|(function, args)| Invocation { kind: Kind::Update, function, args }).collect();
        let mut run = |fuel| {
            let run = blueprint.run(&calls, &Limits { fuel, ..limits }, &mut host()).unwrap();
            let reason =
                run.outcome.map_or_else(|failure| failure.reason.replace(char::is_numeric, ""), |_| "ok".into());
            *self.0.entry(reason).or_default() += 1;
            run.fuel
        };
        let used = run(limits.fuel);
        run((used + rng.below(20) as u64).saturating_sub(rng.below(4) as u64).max(1));
        run(1 + rng.below(used as usize + 1) as u64);
    }

    #[track_caller]
    fn expect(&self, reasons: &[&str]) {
        println!("{} runs: {self:#?}", self.0.values().sum::<usize>());
        for reason in reasons {
            assert!(self.0.keys().any(|seen| seen.contains(reason)), "no run ended with {reason:?}");
        }
    }
}

fn released() -> Script {
    Script { format: Format::One, ..Script::default() }
}

#[test]
fn random_modules_come_to_what_they_do_on_the_oracle() {
    let mut seen = Seen::default();
    seeds(60, |rng| {
        let blueprint = load(&drp_oracle::generate::blueprint(rng));
        let names: Vec<_> =
            blueprint.abi().functions.iter().map(|it| &*it.name).filter(|name| *name != "state").collect();
        for _ in 0..8 {
            let mut calls: Vec<_> = (0..=rng.below(2))
                .map(|_| (names[rng.below(names.len())], (rng.next_u64() >> (rng.below(9) * 8).min(63)).to_bytes()))
                .collect();
            calls.extend(rng.chance(70).then(|| ("state", Vec::new())));
            let depth = if rng.chance(20) { 1 + rng.below(6) as u32 } else { 200 };
            let memory = if rng.chance(10) { (1 + rng.below(6) as u64) << 16 } else { 3 << 20 };
            seen.run(&blueprint, &calls, Limits { fuel: 2_500_000, memory, depth }, rng, released);
        }
    });
    seen.expect(&["ok", "out of fuel", "depth limit", "memory limit", "table access", "out of bounds memory"]);
}
