//! Writers that overlap without pause.

use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::abi::Kind;
use drp_core::{Call, Replica};
use drp_tests::Rng;
use drp_tests::bench::{Bench, Target, verifying};
use serde_json::{Value, json};

use crate::peers;
use crate::writers::{Behaviour, Event, Spent, Writers};

/// The two lengths of history that are compared.
const YOUNG: usize = 1000;
const OLD: usize = 100_000;
/// The cost at a length is that of this many operations from there on, over this many stretches.
const STRETCH: usize = 1000;
const STRETCHES: u32 = 10;

fn call(replica: &Replica, function: &str, args: &[Value]) -> Result<Call> {
    let function = replica.function(Kind::Update, function)?;
    Ok(Call::new(function.name.clone(), function.args_from_json(args)?))
}

fn adding(replica: &Replica, _: usize, _: &mut Rng) -> Result<Vec<Call>> {
    Ok(vec![call(replica, "add", &[json!(1)])?])
}

/// A player ticks in every frame, and steers in two of each second's.
pub fn playing(replica: &Replica, frame: usize, rng: &mut Rng) -> Result<Vec<Call>> {
    let mut calls = Vec::new();
    if frame == 0 {
        calls.push(call(replica, "join", &[])?);
    }
    if frame == 0 || rng.below(30) == 0 {
        calls.push(call(replica, "drive", &[(); 2].map(|()| json!(rng.below(401) as f64 - 200.0)))?);
    }
    calls.push(call(replica, "tick", &[])?);
    Ok(calls)
}

struct Aging {
    writers: Writers,
    /// The first [`OLD`] operations, and a bare verification of the signatures that came with them.
    whole: (Spent, Duration),
    /// An operation at each length.
    young: Duration,
    old: Duration,
}

/// Baselines take turns with what they are compared to, so that a slow spell of the machine falls on both.
fn age(blueprint: &str, count: usize, behaviour: Behaviour) -> Result<Aging> {
    let mut writers = Writers::new(blueprint, count, behaviour, 0)?;
    let (mut whole, mut bare) = (Spent::default(), Duration::ZERO);
    for _ in 0..10 {
        let spent = writers.run(OLD / 10)?;
        bare += verifying(spent.merges as usize);
        whole = Spent {
            writing: whole.writing + spent.writing,
            merging: whole.merging + spent.merging,
            merges: whole.merges + spent.merges,
        };
    }
    // The young objects are kept, or each would grow into the memory of the last for free.
    let (mut young, mut old, mut kept) = (Duration::ZERO, Duration::ZERO, Vec::new());
    for seed in 0..STRETCHES {
        let mut fresh = Writers::new(blueprint, count, behaviour, seed.into())?;
        fresh.run(YOUNG)?;
        young += fresh.run(STRETCH)?.total();
        old += writers.run(STRETCH)?.total();
        kept.push(fresh);
    }
    writers.check()?;
    let operations = STRETCHES * STRETCH as u32;
    Ok(Aging { writers, whole: (whole, bare), young: young / operations, old: old / operations })
}

pub fn physics(bench: &mut Bench, count: usize) -> Result<()> {
    let Aging { mut writers, whole: (spent, bare), young, old } = age("physics", count, playing)?;
    let players = writers.station.object.replica_mut().query_json("players", &[])?;
    let circle = |player: &Value| ["x", "y", "radius"].map(|field| player[field].as_f64().unwrap_or(f64::NAN));
    let circles: Vec<_> = players.as_array().into_iter().flatten().map(circle).collect();
    let apart = |[x, y, r]: [f64; 3], [u, v, s]: [f64; 3]| (x - u).hypot(y - v) >= r + s - 1e-9;
    let all_apart = (0..circles.len()).all(|one| circles[..one].iter().all(|other| apart(circles[one], *other)));
    ensure!(circles.len() == count && all_apart, "a circle is missing, or two overlap");

    let row = format!("physics, {count} writers, CPU for 100,000 operations");
    bench.compare(&row, spent.total(), ("verifying their signatures", bare), Target::AtMost(5.0));
    let row = format!("physics, {count} writers, an operation at 100,000");
    bench.compare(&row, old, ("at 1,000", young), Target::AtMost(1.2));
    Ok(())
}

fn check_sum(writers: &mut Writers) -> Result<()> {
    let replica = writers.station.object.replica_mut();
    ensure!(replica.query_json("value", &[])? == replica.held_count(), "the counter has the wrong sum");
    Ok(())
}

pub fn flat(bench: &mut Bench) -> Result<()> {
    let Aging { mut writers, young, old, .. } = age("counter", 2, adding)?;
    check_sum(&mut writers)?;
    bench.compare("counter, 2 writers, an operation at 100,000", old, ("at 1,000", young), Target::AtMost(1.2));
    Ok(())
}

/// The mean of the merges among operations 750 to 850, with the same writes and arrivals on both sides.
pub fn counter(bench: &mut Bench) -> Result<()> {
    let mut writers = Writers::new("counter", 2, adding, 0)?;
    writers.events = Some(Vec::new());
    writers.run(750)?;
    let Spent { merging, merges, .. } = writers.run(100)?;
    writers.check()?;
    check_sum(&mut writers)?;

    let event = |event| match event {
        Event::Write { at, writer } => json!({ "at": at, "writer": writer }),
        Event::Arrive { at, from, to } => json!({ "at": at, "writer": to, "from": from }),
    };
    let theirs = peers::ts_drp(&writers.events.into_iter().flatten().map(event).collect())?;
    let theirs = theirs.iter().rev().take(merges as usize).sum::<Duration>() / merges;
    let row = "counter, 2 writers, a merge at 800 operations";
    bench.compare(row, merging / merges, ("ts-drp", theirs), Target::AtMost(1.0 / 500.0));
    Ok(())
}
