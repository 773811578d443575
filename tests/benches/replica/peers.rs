//! Runs the other libraries, which `tests/bench` builds from `tests/peers`. Each checks its own result.

use std::io::{Seek, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use drp_tests::root;
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// What a library took for a trace.
#[derive(Deserialize)]
pub struct Figures {
    edit_seconds: f64,
    load_seconds: f64,
    pub saved_bytes: f64,
}

impl Figures {
    pub fn editing(&self) -> Duration {
        Duration::from_secs_f64(self.edit_seconds)
    }

    /// Loading the saved document and reading its text.
    pub fn loading(&self) -> Duration {
        Duration::from_secs_f64(self.load_seconds)
    }
}

/// Runs a process to its end and reads the JSON that it prints.
pub fn output<T: DeserializeOwned>(command: &mut Command) -> Result<T> {
    let output = command.stderr(Stdio::inherit()).output().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} ended with {}", output.status);
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// Replays a trace on `automerge`, `loro` or `yrs`.
pub fn replay(library: &str, trace: &str, edits_per_commit: usize) -> Result<Figures> {
    let binary = std::env::var_os("DRP_PEERS").context("DRP_PEERS is not set; run tests/bench, which builds it")?;
    let trace = drp_tests::traces::folder().join(format!("{trace}.json.gz"));
    output(Command::new(binary).arg(library).arg(trace).arg(edits_per_commit.to_string()))
}

/// Plays the events that `counter.js` describes on ts-drp, and gives the time of each merge by writer 0.
pub fn ts_drp(events: &serde_json::Value) -> Result<Vec<Duration>> {
    let mut input = tempfile::tempfile()?;
    input.write_all(events.to_string().as_bytes())?;
    input.rewind()?;
    let script = root().join("tests/peers/ts-drp/counter.js");
    let seconds: Vec<f64> = output(Command::new("node").arg(script).stdin(input))?;
    Ok(seconds.into_iter().map(Duration::from_secs_f64).collect())
}
