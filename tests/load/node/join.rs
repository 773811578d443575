//! A new node fetches, verifies, executes and stores a whole history.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use drp_core::pack;
use drp_protocol::{Bundle, Section};
use drp_tests::bench::{Bench, Target, quantile, verifying};
use drp_tests::{Lab, LabOptions, prebuilt, standard};
use serde_json::json;

use crate::process::{Process, route};

const VERTICES: usize = 100_000;

/// Two writers of a counter without keepers, who sign every vertex and hear from each other after every ten.
fn history() -> Result<Vec<u8>> {
    let mut lab = Lab::new(standard("counter"), &[], &LabOptions::default())?;
    for _ in 0..VERTICES / 20 {
        for writer in (0..20).map(|step| step % 2) {
            lab.call(writer, "add", &[json!(1)])?;
            lab.replicas[writer].seal();
        }
        let written = [0, 1].map(|writer| lab.replicas[writer].take_written());
        lab.deliver(0, &written[1])?;
        lab.deliver(1, &written[0])?;
    }
    let packs = pack::divide(&lab.replicas[0].select(|_| true));
    let sections = packs.iter().map(|items| Section::Vertices(pack::encode(items).into())).collect();
    let mut bundle = Bundle::new(lab.replicas[0].genesis().clone(), sections);
    bundle.add_blueprint(&prebuilt("counter"));
    Ok(bundle.encode())
}

/// The median time for a fresh, connected node to subscribe by id and read the counter.
pub async fn time(source: &Process, object: &str, value: usize, rounds: usize) -> Result<Duration> {
    let (hash, mut times) = (source.ask("GET", object, "").await?["state_hash"].take(), Vec::new());
    for _ in 0..rounds {
        let joiner = Process::start(Some(source)).await?;
        let start = Instant::now();
        joiner.ask("PUT", &format!("{object}/subscription"), "").await?;
        let read = joiner.ask("POST", &format!("{object}/queries/value"), "").await?;
        times.push(start.elapsed());
        ensure!(read["result"] == value && joiner.ask("GET", object, "").await?["state_hash"] == hash, "it differs");
    }
    Ok(quantile(&times, 0.5))
}

pub async fn run(bench: &mut Bench) -> Result<()> {
    let source = Process::start(None).await?;
    let imported = source.connect().await?.send("POST", "/v1/bundles", &history()?).await?;
    let object = route(&serde_json::from_slice(&imported)?)?;
    ensure!(source.ask("GET", &object, "").await?["vertices"] == VERTICES, "the history is not whole");
    let joined = time(&source, &object, VERTICES, 5).await?;
    let baseline = ("verifying 100,000 signatures", verifying(VERTICES));
    bench.compare("join: 100,000 vertices over loopback", joined, baseline, Target::AtMost(0.5));
    Ok(())
}
