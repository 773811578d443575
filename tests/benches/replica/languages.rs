//! What a call costs in each guest language, on the counter that `drp new` makes.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::Call;
use drp_core::abi::Kind;
use drp_core::program::Program;
use drp_dev::Language;
use drp_tests::bench::{Bench, Figure, Target, timed};
use drp_tests::{Lab, LabOptions, load, template};

use crate::ROUNDS;

const CALLS: u32 = 2000;

/// The time of one call, when each vertex has `batch` of them.
fn call(program: Arc<dyn Program>, batch: u32) -> Result<Duration> {
    let mut lab = Lab::new(program, &[], &LabOptions { replicas: 1, ..LabOptions::default() })?;
    let replica = &mut lab.replicas[0];
    let add = Call::new("add", replica.function(Kind::Update, "add")?.args_from_json(&[1.into()])?);
    let mut least = Duration::MAX;
    for _ in 0..ROUNDS {
        let mut write = |_| replica.call(vec![add.clone(); batch as usize], lab.now).map(drop);
        let (time, done) = timed(|| (0..CALLS / batch).try_for_each(&mut write));
        least = done.map(|()| least.min(time))?;
    }
    ensure!(replica.query_json("value", &[])? == ROUNDS * CALLS as usize, "the counter is wrong");
    Ok(least / CALLS)
}

pub fn calls(bench: &mut Bench) -> Result<()> {
    for language in Language::ALL {
        let component = std::fs::read(template(language))?;
        let (own, fresh) = (load(&component), Arc::new(drp_oracle::Blueprint::load(&component)?));
        let target =
            if matches!(language, Language::Js | Language::Python) { Target::AtMost(0.4) } else { Target::None };
        let row = format!("{language}, a call as its own vertex");
        bench.compare(&row, call(own.clone(), 1)?, ("in a fresh pooled instance", call(fresh, 1)?), target);
        bench.note(&format!("{language}, a call in a batch of 100"), call(own, 100)?);
        bench.note(&format!("{language}, the component"), Figure::Bytes(component.len() as f64));
    }
    Ok(())
}
