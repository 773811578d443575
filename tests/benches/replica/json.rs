//! Large documents on `json`: one `set`, reading it back, and the memory that it takes.

use std::io::Write;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use drp_core::abi::Kind;
use drp_core::{AccessMode, Call};
use drp_tests::bench::{Bench, Figure, Target, resident, timed};
use drp_tests::{LabOptions, documents};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::station::Origin;
use crate::{ROUNDS, peers};

/// Makes this binary store the document in a file once. Like a peer, each run then starts with an empty heap.
pub const STORE: &str = "--json";
const SIZE: usize = 3_000_000;

/// What `tests/peers` prints too.
#[derive(Serialize, Deserialize)]
struct Stored {
    write: Duration,
    read: Duration,
    /// How much the process grew. Only drp reports it.
    memory: Option<u64>,
}

fn store(text: &str) -> Result<Stored> {
    let options = LabOptions { access: AccessMode::Members, keepers: vec![0], ..LabOptions::default() };
    let mut replica = Origin::new("json", &options)?.replica(0)?;
    let (args, now) = ([Value::from(""), text.into()], replica.genesis().time);
    let before = resident(std::process::id());
    let (write, written) = timed(|| -> Result<_> {
        let args = replica.function(Kind::Update, "set")?.args_from_json(&args)?;
        replica.call(vec![Call::new("set", args)], now)?;
        Ok(replica.take_written())
    });
    written?;
    let (read, value) = timed(|| replica.query_json("get", &args[..1]));
    let memory = resident(std::process::id()).zip(before).map(|(after, before)| after.saturating_sub(before));
    ensure!(value? == documents::sorted(text), "the document has the wrong text");
    Ok(Stored { write, read, memory })
}

pub fn store_here(file: &str) -> Result<()> {
    println!("{}", serde_json::to_string(&store(&std::fs::read_to_string(file)?)?)?);
    Ok(())
}

/// The least of each figure for each command. They take turns, so that a slow spell does not fall on one alone.
fn least<const N: usize>(mut commands: [Command; N]) -> Result<Vec<Stored>> {
    let mut least: Vec<Stored> = commands.iter_mut().map(peers::output).collect::<Result<_>>()?;
    for _ in 1..ROUNDS {
        for (least, command) in least.iter_mut().zip(&mut commands) {
            let Stored { write, read, memory } = peers::output(command)?;
            *least =
                Stored { write: write.min(least.write), read: read.min(least.read), memory: memory.min(least.memory) };
        }
    }
    Ok(least)
}

pub fn large(bench: &mut Bench) -> Result<()> {
    let ours = std::env::current_exe()?.into_os_string();
    let peer = std::env::var_os("DRP_PEERS").context("DRP_PEERS is not set; run tests/bench, which builds it")?;
    let shapes = [
        ("records", documents::records(SIZE)),
        ("deep objects", documents::deep(SIZE)),
        ("floats", documents::floats(SIZE)),
    ];
    for (shape, text) in shapes {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(text.as_bytes())?;
        let command = |program, args: &[&str]| {
            let mut command = Command::new(program);
            command.args(args).arg(file.path());
            command
        };
        let [automerge, loro, yrs] = ["automerge", "loro", "yrs"].map(|library| command(&peer, &["json", library]));
        let figures = least([command(&ours, &[STORE]), automerge, loro, yrs])?;

        let baselines = [("Automerge", Target::AtMost(1.0)), ("Loro", Target::None), ("Yrs", Target::None)];
        let (drp, peers) = (&figures[0], baselines.into_iter().zip(&figures[1..]));
        for ((title, target), peer) in peers.clone() {
            bench.compare(&format!("3 MB of {shape}, one set"), drp.write, (title, peer.write), target);
        }
        for ((title, target), peer) in peers {
            bench.compare(&format!("3 MB of {shape}, reading it back"), drp.read, (title, peer.read), target);
        }
        match drp.memory.map(|memory| Figure::Bytes(memory as f64)) {
            Some(memory) => {
                let baseline = ("its text", Figure::Bytes(text.len() as f64));
                bench.compare(&format!("3 MB of {shape}, memory"), memory, baseline, Target::AtMost(10.0));
            }
            None => eprintln!("SKIPPED json memory: this system does not report resident memory"),
        }
    }
    Ok(())
}
