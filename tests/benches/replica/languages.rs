//! What a call costs in each guest language, on the counter that `drp new` makes.

use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::Call;
use drp_core::abi::Kind;
use drp_dev::Language;
use drp_tests::bench::{Bench, Figure, timed};
use drp_tests::{Lab, LabOptions, load, template};

use crate::ROUNDS;

const CALLS: u32 = 2000;

pub fn calls(bench: &mut Bench) -> Result<()> {
    for language in Language::ALL {
        let component = std::fs::read(template(language))?;
        let mut lab = Lab::new(load(&component), &[], &LabOptions { replicas: 1, ..LabOptions::default() })?;
        let replica = &mut lab.replicas[0];
        let add = Call::new("add", replica.function(Kind::Update, "add")?.args_from_json(&[1.into()])?);
        for (batch, how) in [(1, "as its own vertex"), (100, "in a batch of 100")] {
            let mut least = Duration::MAX;
            for _ in 0..ROUNDS {
                let mut write = |_| replica.call(vec![add.clone(); batch as usize], lab.now).map(drop);
                let (time, done) = timed(|| (0..CALLS / batch).try_for_each(&mut write));
                least = done.map(|()| least.min(time))?;
            }
            bench.note(&format!("{language}, a call {how}"), least / CALLS);
        }
        ensure!(replica.query_json("value", &[])? == 2 * ROUNDS * CALLS as usize, "the {language} counter is wrong");
        bench.note(&format!("{language}, the component"), Figure::Bytes(component.len() as f64));
    }
    Ok(())
}
