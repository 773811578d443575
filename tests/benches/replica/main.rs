//! The benchmarks that run in memory. `tests/bench` builds the peers and starts this; docs/performance.md has the method.

mod arena;
mod branches;
mod browser;
mod compile;
mod json;
mod languages;
mod live;
mod peers;
mod prices;
mod station;
mod trace;
mod traffic;
mod writers;

use std::process::ExitCode;

use drp_tests::bench::Bench;

/// A time is the least of this many runs, for drp and for its baseline alike.
const ROUNDS: usize = 3;

type Workload = fn(&mut Bench) -> anyhow::Result<()>;

const WORKLOADS: [(&str, Workload); 21] = [
    ("trace", trace::editing),
    ("bundle", trace::bundle),
    ("snapshot", trace::snapshot),
    ("scale", trace::scale),
    ("json", json::large),
    ("physics-two", |bench| live::physics(bench, 2)),
    ("physics-sixteen", |bench| live::physics(bench, 16)),
    ("physics-sixty-four", |bench| live::physics(bench, 64)),
    ("arena", arena::crowded),
    ("counter", live::counter),
    ("flat", live::flat),
    ("branches", branches::merging),
    ("languages", languages::calls),
    ("prices", prices::prices),
    ("compile", compile::shapes),
    ("deploy", compile::second),
    ("sync", traffic::sync),
    ("crowd", traffic::crowd),
    ("browser-editing", browser::editing),
    ("browser-keystrokes", browser::keystrokes),
    ("browser-download", browser::download),
];

fn main() -> anyhow::Result<ExitCode> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [flag, plan] if flag == trace::REPLAY => return trace::replay_here(plan).map(|()| ExitCode::SUCCESS),
        [flag, file] if flag == compile::COMPILE => return compile::compile_here(file).map(|()| ExitCode::SUCCESS),
        [flag, file] if flag == json::STORE => return json::store_here(file).map(|()| ExitCode::SUCCESS),
        _ => {}
    }
    let Some(mut bench) = Bench::from_args() else { return Ok(ExitCode::SUCCESS) };
    for (name, workload) in WORKLOADS {
        if bench.wants(name) {
            workload(&mut bench).map_err(|error| error.context(format!("the workload {name} failed")))?;
        }
    }
    Ok(bench.finish())
}
