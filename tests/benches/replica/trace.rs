//! The `automerge-paper` editing trace on `text`.

use std::process::Command;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use drp_core::{AccessMode, Call, Replica};
use drp_protocol::{Action, Bundle, Config, Input, Object};
use drp_tests::bench::{Bench, Figure, Target, resident, signing, timed};
use drp_tests::traces::Trace;
use drp_tests::{Lab, LabOptions, Rng, prebuilt, runtime};
use serde::{Deserialize, Serialize};

use crate::station::{Origin, Station};
use crate::{ROUNDS, peers};

pub const NAME: &str = "automerge-paper";
/// Makes this binary replay the trace once. Like a peer, each run then starts with an empty heap.
pub const REPLAY: &str = "--replay";

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Plan {
    /// Each pass writes the document again, after the last.
    passes: u32,
    edits_per_vertex: usize,
    vertices_per_signature: usize,
}

const CHAINED: Plan = Plan { passes: 1, edits_per_vertex: 1, vertices_per_signature: 64 };
const SIGNED: Plan = Plan { vertices_per_signature: 1, ..CHAINED };
const BATCHED: Plan = Plan { edits_per_vertex: 1000, ..SIGNED };

#[derive(Serialize, Deserialize)]
struct Replayed {
    time: Duration,
    /// How much the process grew.
    memory: Option<u64>,
}

/// The kind of object that `drp create` makes.
fn origin() -> Result<Origin> {
    Origin::new("text", &LabOptions { access: AccessMode::Members, keepers: vec![0], ..LabOptions::default() })
}

fn edits(trace: &Trace) -> usize {
    trace.transactions.iter().map(|transaction| transaction.patches.len()).sum()
}

fn check(replica: &mut Replica, expected: &str) -> Result<()> {
    ensure!(replica.query_json("text", &[])? == expected, "the document has the wrong text");
    Ok(())
}

fn replay(trace: &Trace, plan: Plan) -> Result<(Replica, Replayed)> {
    let mut replica = origin()?.replica(0)?;
    let splice = replica.function(drp_core::abi::Kind::Update, "splice")?;
    let (name, length): (Arc<str>, _) = (splice.name.clone(), trace.end_content.chars().count() as u32);
    let mut encoded = Vec::new();
    for pass in 0..plan.passes {
        for (at, delete, insert) in trace.transactions.iter().flat_map(|transaction| &transaction.patches) {
            let args = [(pass * length + at).into(), (*delete).into(), insert.as_str().into()];
            encoded.push(splice.args_from_json(&args)?);
        }
    }
    let (mut rng, mut now, before) = (Rng::new(0), replica.genesis().time, resident(std::process::id()));
    let (time, done) = timed(|| -> Result<()> {
        for (count, edits) in (1..).zip(encoded.chunks(plan.edits_per_vertex)) {
            // The trace has no times. Even ones would compress to nothing, so these are as uneven as a typist's.
            now += 50 + rng.below(400) as u64;
            replica.call(edits.iter().map(|args| Call::new(name.clone(), &args[..])).collect(), now)?;
            if count % plan.vertices_per_signature == 0 {
                replica.take_written();
            }
        }
        replica.take_written();
        Ok(())
    });
    done?;
    let memory = resident(std::process::id()).zip(before).map(|(after, before)| after.saturating_sub(before));
    check(&mut replica, &trace.end_content.repeat(plan.passes as usize))?;
    Ok((replica, Replayed { time, memory }))
}

pub fn replay_here(plan: &str) -> Result<()> {
    let (replica, replayed) = replay(&Trace::read(NAME).context("no trace")?, serde_json::from_str(plan)?)?;
    // Freeing millions of vertices one by one would only delay the exit.
    std::mem::forget(replica);
    println!("{}", serde_json::to_string(&replayed)?);
    Ok(())
}

fn replay_apart(plan: Plan) -> Result<Replayed> {
    peers::output(Command::new(std::env::current_exe()?).arg(REPLAY).arg(serde_json::to_string(&plan)?))
}

pub fn vertex_per_edit() -> Result<Duration> {
    Ok(replay_apart(CHAINED)?.time)
}

/// The least time of each run. They take turns, so that a slow spell of the machine does not fall on one alone.
pub fn fastest<const N: usize>(runs: [&dyn Fn() -> Result<Duration>; N]) -> Result<[Duration; N]> {
    let mut least = [Duration::MAX; N];
    for _ in 0..ROUNDS {
        for (least, run) in least.iter_mut().zip(runs) {
            *least = run()?.min(*least);
        }
    }
    Ok(least)
}

pub fn editing(bench: &mut Bench) -> Result<()> {
    let Some(trace) = Trace::read(NAME) else { return Ok(()) };
    let ours = |plan| move || Ok(replay_apart(plan)?.time);
    let peer = |library, batch| move || Ok(peers::replay(library, NAME, batch)?.editing());

    let [time, automerge, loro, yrs] =
        fastest([&vertex_per_edit, &peer("automerge", 1), &peer("loro", 1), &peer("yrs", 1)])?;
    let row = "trace, a vertex per edit, a signature per 64";
    bench.compare(row, time, ("Automerge, a commit per edit", automerge), Target::AtMost(0.3));
    bench.compare(row, time, ("Loro, a commit per edit", loro), Target::None);
    bench.compare(row, time, ("Yrs, a commit per edit", yrs), Target::None);
    if let Some(memory) = replay_apart(CHAINED)?.memory {
        let each = Figure::Bytes(memory as f64 / edits(&trace) as f64);
        bench.limit("trace, memory for a vertex that is not final", each, Figure::Bytes(400.0));
    }

    let [time, bare] = fastest([&ours(SIGNED), &|| Ok(signing(edits(&trace)))])?;
    bench.compare("trace, every vertex signed", time, ("a bare signing loop", bare), Target::AtMost(2.0));

    let [time, automerge, loro_batched, yrs] =
        fastest([&ours(BATCHED), &peer("automerge", 1000), &peer("loro", 1000), &peer("yrs", 1000)])?;
    let row = "trace, 1,000 edits per vertex";
    bench.compare(row, time, ("Automerge, equal batches", automerge), Target::AtMost(0.25));
    bench.compare(row, time, ("Loro, a commit per edit", loro), Target::AtMost(1.0));
    bench.compare(row, time, ("Loro, equal batches", loro_batched), Target::None);
    bench.compare(row, time, ("Yrs, equal batches", yrs), Target::None);
    Ok(())
}

/// Each library's figures for a commit per edit, measured once for the rows about its saved document.
fn libraries() -> Result<&'static [(&'static str, peers::Figures)]> {
    static MEASURED: OnceLock<Vec<(&str, peers::Figures)>> = OnceLock::new();
    if let Some(measured) = MEASURED.get() {
        return Ok(measured);
    }
    let measure = |title: &'static str| Ok((title, peers::replay(&title.to_lowercase(), NAME, 1)?));
    let measured = ["Automerge", "Loro", "Yrs"].into_iter().map(measure).collect::<Result<_>>()?;
    Ok(MEASURED.get_or_init(|| measured))
}

pub fn bundle(bench: &mut Bench) -> Result<()> {
    let Some(trace) = Trace::read(NAME) else { return Ok(()) };
    let mut writer = Station::new(replay(&trace, SIGNED)?.0);
    let (mut bundle, _) = writer.object.export(&writer.node)?;
    bundle.add_blueprint(&prebuilt("text"));
    let bytes = bundle.encode();

    let mut stranger = Station::new(origin()?.replica(1)?);
    let imported = stranger.object.import(Bundle::decode(&bytes)?.parts().map(Ok), &stranger.node)?;
    ensure!(imported.vertices == edits(&trace) as u64, "the bundle lacks part of the history");
    check(stranger.object.replica_mut(), &trace.end_content)?;

    let size = bytes.len() as f64;
    bench.limit(
        "bundle of the full history, per edit",
        Figure::Bytes(size / edits(&trace) as f64),
        Figure::Bytes(16.0),
    );
    for (title, figures) in libraries()? {
        let saved = Figure::Bytes(figures.saved_bytes);
        bench.compare(
            "bundle of the full history",
            Figure::Bytes(size),
            (&format!("{title}, saved"), saved),
            Target::None,
        );
    }
    Ok(())
}

pub fn snapshot(bench: &mut Bench) -> Result<()> {
    let Some(trace) = Trace::read(NAME) else { return Ok(()) };
    let mut keeper = Station::new(replay(&trace, CHAINED)?.0);
    let mut actions = keeper.handle(Input::Snapshot { request: 1 })?;
    for _ in 0..100 {
        if !actions.iter().any(|action| matches!(action, Action::Answer(..))) {
            keeper.node.now = keeper.object.deadline().max(keeper.node.now);
            actions = keeper.flush()?;
        }
    }
    ensure!(keeper.object.replica().final_count() == edits(&trace) as u64, "the snapshot was not taken");

    let open = || {
        let node = keeper.node.restarted()?;
        let (time, opened) = timed(|| -> Result<_> {
            let mut object = Object::load(Lab::identity(0), Config::default(), 0, &node)?;
            Ok((object.replica_mut().query_json("text", &[])?, object))
        });
        ensure!(opened?.0 == *trace.end_content, "the snapshot has the wrong text");
        Ok(time)
    };
    let component = prebuilt("text");
    let load = || {
        let (time, loaded) = timed(|| runtime().load(&component));
        Ok(loaded.map(|_| time)?)
    };
    let [time, code] = fastest([&open, &load])?;
    for (title, figures) in libraries()? {
        let baseline = figures.loading();
        let target = match *title {
            "Automerge" => Target::AtMost(0.1),
            "Loro" => Target::AtMost(5.0),
            _ => Target::None,
        };
        bench.compare("opening a snapshot and reading the text", time, (&format!("{title}, load"), baseline), target);
    }
    bench.note("loading the blueprint from the code cache", code);
    bench.note("what is stored after the snapshot", Figure::Bytes(keeper.node.stored_bytes()? as f64));
    Ok(())
}

pub fn scale(bench: &mut Bench) -> Result<()> {
    if Trace::read(NAME).is_none() {
        return Ok(());
    }
    let (mut short, mut long) = (replay_apart(CHAINED)?, replay_apart(Plan { passes: 10, ..CHAINED })?);
    for _ in 1..ROUNDS {
        short.time = short.time.min(replay_apart(CHAINED)?.time);
        long.time = long.time.min(replay_apart(Plan { passes: 10, ..CHAINED })?.time);
    }
    bench.compare("ten times the trace, time", long.time, ("the trace", short.time), Target::AtMost(12.0));
    match long.memory.zip(short.memory).map(|pair| <[u64; 2]>::from(pair).map(|bytes| Figure::Bytes(bytes as f64))) {
        Some([long, short]) => {
            bench.compare("ten times the trace, memory", long, ("the trace", short), Target::AtMost(12.0))
        }
        None => eprintln!("SKIPPED scale: this system does not report resident memory"),
    }
    Ok(())
}
