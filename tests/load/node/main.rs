//! The workloads that need real nodes. `DRP_BIN` names the binary, and `TMPDIR` the disk.

mod hub;
mod join;
mod keys;
mod latency;
mod process;
mod scale;
mod watchers;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use drp_tests::bench::Bench;

/// The longest that one workload may take.
const PATIENCE: Duration = Duration::from_secs(1200);

/// A runtime on the calling thread alone.
fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?)
}

fn bounded(workload: impl Future<Output = Result<()>>) -> Result<()> {
    runtime()?.block_on(async { tokio::time::timeout(PATIENCE, workload).await.context("the workload timed out")? })
}

fn main() -> Result<ExitCode> {
    let Some(mut bench) = Bench::from_args() else { return Ok(ExitCode::SUCCESS) };
    if bench.wants("join") {
        bounded(join::run(&mut bench))?;
    }
    if bench.wants("latency") {
        latency::run(&mut bench)?;
    }
    if bench.wants("http") {
        bounded(scale::durable_writes(&mut bench))?;
    }
    if bench.wants("watchers") {
        bounded(watchers::run(&mut bench))?;
    }
    if bench.wants("idle") {
        bounded(scale::idle_objects(&mut bench))?;
    }
    if bench.wants("million") {
        bounded(scale::million(&mut bench))?;
    }
    if bench.wants("keys") {
        bounded(keys::against_a_tenth(&mut bench))?;
    }
    if bench.wants("huge") {
        bounded(keys::ten_million(&mut bench))?;
    }
    if bench.wants("hub") {
        hub::run(&mut bench)?;
    }
    Ok(bench.finish())
}
