//! The peer in Chromium. `host/web/bench` does the measuring, each time in a new browser.

use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use drp_tests::bench::{Bench, Figure, Target, quantile};
use drp_tests::traces::{Trace, folder};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::peers;
use crate::trace::{NAME, fastest, vertex_per_edit};

const FRAME: Duration = Duration::from_nanos(1_000_000_000 / 60);

fn measure<T: DeserializeOwned>(args: &[&str]) -> Result<T> {
    let web = drp_tests::root().join("host/web");
    peers::output(Command::new("node").current_dir(web).arg(".build/bench/run.js").args(args))
}

fn milliseconds(time: f64) -> Duration {
    Duration::from_secs_f64(time / 1000.0)
}

pub fn editing(bench: &mut Bench) -> Result<()> {
    if Trace::read(NAME).is_none() {
        return Ok(());
    }
    let file = std::path::absolute(folder().join(format!("{NAME}.json.gz")))?.display().to_string();
    let file = file.as_str();
    let tab = |library| move || measure(&["trace", library, file]).map(milliseconds);
    let [time, native, automerge, loro, yjs] =
        fastest([&tab("drp"), &vertex_per_edit, &tab("automerge"), &tab("loro"), &tab("yjs")])?;
    let row = "browser: trace, a vertex per edit";
    bench.compare(row, time, ("the same, natively", native), Target::AtMost(2.5));
    bench.compare(row, time, ("Automerge's browser build", automerge), Target::AtMost(1.0));
    bench.compare(row, time, ("Loro's", loro), Target::None);
    bench.compare(row, time, ("Yjs", yjs), Target::None);
    Ok(())
}

#[derive(Deserialize)]
struct Keystrokes {
    leading: Vec<f64>,
    following: Vec<f64>,
    bare: Vec<f64>,
}

pub fn keystrokes(bench: &mut Bench) -> Result<()> {
    let Keystrokes { leading, following, bare } = measure(&["keystrokes"])?;
    let [leading, following, bare] =
        [leading, following, bare].map(|times| times.into_iter().map(milliseconds).collect::<Vec<_>>());
    for (tab, times) in [("the leading tab", leading), ("another tab", following)] {
        let row = format!("browser: a keystroke in {tab}");
        for (name, share) in [("median", 0.5), ("p99", 0.99)] {
            let baseline = ("a bare commit", quantile(&bare, share));
            bench.compare(&format!("{row}, {name}"), quantile(&times, share), baseline, Target::None);
        }
        bench.limit(&format!("{row}, p99"), quantile(&times, 0.99).into(), FRAME.into());
    }
    Ok(())
}

pub fn download(bench: &mut Bench) -> Result<()> {
    bench.limit("browser: the download, gzipped", Figure::Bytes(measure(&["download"])?), Figure::Bytes(1_500_000.0));
    Ok(())
}
