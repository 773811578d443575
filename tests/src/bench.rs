//! What the benchmarks share: choosing workloads, printing rows, and the baselines that need no peer.

use std::fmt;
use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use ed25519_dalek::{Signer, SigningKey};
use rustix::time::{ClockId, clock_gettime};

/// A measured quantity.
#[derive(Clone, Copy, Debug)]
pub enum Figure {
    Time(Duration),
    Bytes(f64),
    PerSecond(f64),
}

impl From<Duration> for Figure {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

impl Figure {
    fn value(self) -> f64 {
        match self {
            Self::Time(time) => time.as_secs_f64(),
            Self::Bytes(value) | Self::PerSecond(value) => value,
        }
    }
}

/// At least three significant digits.
fn digits(value: f64) -> String {
    let decimals = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 6.0) } else { 0.0 };
    format!("{value:.*}", decimals as usize)
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units: &[(f64, &str)] = match self {
            Self::Time(_) => &[(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")],
            Self::Bytes(_) => &[(1e9, "GB"), (1e6, "MB"), (1e3, "KB"), (1.0, "B")],
            Self::PerSecond(_) => &[(1.0, "/s")],
        };
        let (scale, unit) = units.iter().find(|(scale, _)| self.value() >= *scale).unwrap_or(&units[units.len() - 1]);
        f.pad(&format!("{} {unit}", digits(self.value() / scale)))
    }
}

/// What the ratio of a figure to its baseline must be.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// The ratio is only reported.
    None,
}

/// One run of a benchmark binary. It prints each row as soon as it is measured.
pub struct Bench {
    filters: Vec<String>,
    started: bool,
    met: usize,
    missed: Vec<String>,
}

impl Bench {
    /// Takes the arguments as filters. None unless `cargo bench` started this, so that `cargo test` measures nothing.
    pub fn from_args() -> Option<Self> {
        let (flags, filters): (Vec<_>, _) = std::env::args().skip(1).partition(|arg| arg.starts_with('-'));
        flags.iter().any(|flag| flag == "--bench").then(|| Self { filters, started: false, met: 0, missed: Vec::new() })
    }

    /// Whether the workload is to run: there is no filter, or its name contains one.
    pub fn wants(&self, workload: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| workload.contains(filter))
    }

    /// A figure with nothing beside it.
    pub fn note(&mut self, row: &str, figure: impl Into<Figure>) {
        self.print([row, &figure.into().to_string(), "", "", "", "", ""]);
    }

    /// A figure beside a named baseline in the same unit.
    pub fn compare<F: Into<Figure>>(&mut self, row: &str, figure: F, (name, baseline): (&str, F), target: Target) {
        let (figure, baseline) = (figure.into(), baseline.into());
        let ratio = figure.value() / baseline.value();
        let (bound, holds) = match target {
            Target::AtMost(most) => (format!("≤ {most}"), Some(ratio <= most)),
            Target::AtLeast(least) => (format!("≥ {least}"), Some(ratio >= least)),
            Target::None => (String::new(), None),
        };
        let verdict = holds.map_or("", |holds| if holds { "met" } else { "MISSED" });
        self.print([row, &figure.to_string(), name, &baseline.to_string(), &digits(ratio), &bound, verdict]);
        match holds {
            Some(true) => self.met += 1,
            Some(false) => self.missed.push(row.into()),
            None => {}
        }
    }

    /// A figure with a fixed upper bound.
    pub fn limit(&mut self, row: &str, figure: Figure, most: Figure) {
        self.compare(row, figure, ("the limit", most), Target::AtMost(1.0));
    }

    fn print(&mut self, cells: [&str; 7]) {
        if !std::mem::replace(&mut self.started, true) {
            self.print(["workload", "drp", "baseline", "", "ratio", "target", ""]);
        }
        let [row, figure, name, baseline, ratio, target, verdict] = cells;
        let line = format!("{row:<52} {figure:>9}  {name:<30} {baseline:>9} {ratio:>8}  {target:<7} {verdict}");
        println!("{}", line.trim_end());
    }

    /// Sums up. A missed target is a failure.
    pub fn finish(self) -> ExitCode {
        if self.started {
            println!("\ntargets: {} met, {} missed", self.met, self.missed.len());
        }
        self.missed.iter().for_each(|row| println!("  missed: {row}"));
        ExitCode::from(u8::from(!self.missed.is_empty()))
    }
}

/// The CPU time of this process so far, over all its threads and with the kernel's share.
pub fn cpu_time() -> Duration {
    read(ClockId::ProcessCPUTime)
}

fn read(clock: ClockId) -> Duration {
    Duration::try_from(clock_gettime(clock)).expect("CPU time is not negative")
}

/// This thread's CPU time for `work`. Other load on the machine cannot stretch a baseline that is measured so.
fn on_cpu(work: impl FnOnce()) -> Duration {
    let start = read(ClockId::ThreadCPUTime);
    work();
    read(ClockId::ThreadCPUTime) - start
}

/// The time that `work` takes on the wall clock, with its result.
pub fn timed<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed(), result)
}

/// The sample below which `fraction` of the samples lie: 0.5 for the median.
pub fn quantile<T: Ord + Copy>(samples: &[T], fraction: f64) -> T {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable();
    sorted[((sorted.len() as f64 * fraction) as usize).min(sorted.len() - 1)]
}

/// A process's resident memory in bytes. None where there is no `/proc`.
pub fn resident(pid: u32) -> Option<u64> {
    status_bytes(pid, "VmRSS:")
}

/// The most that it has been.
pub fn peak_resident(pid: u32) -> Option<u64> {
    status_bytes(pid, "VmHWM:")
}

fn status_bytes(pid: u32, field: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

/// As long as what a vertex's signature covers.
fn message(index: usize) -> [u8; 38] {
    let mut message = [7; 38];
    message[..8].copy_from_slice(&(index as u64).to_le_bytes());
    message
}

/// The time of `count` Ed25519 signatures on one core, and nothing else.
pub fn signing(count: usize) -> Duration {
    let key = SigningKey::from_bytes(&[1; 32]);
    on_cpu(|| (0..count).for_each(|index| _ = black_box(key.sign(&message(index)))))
}

/// The time of `count` strict Ed25519 verifications on one core, with the key already parsed.
pub fn verifying(count: usize) -> Duration {
    let key = SigningKey::from_bytes(&[1; 32]);
    let signed: Vec<_> = (0..count.min(1024)).map(message).map(|message| (message, key.sign(&message))).collect();
    let (key, signed) = (key.verifying_key(), signed.iter().cycle().take(count));
    on_cpu(|| signed.for_each(|(message, signature)| key.verify_strict(message, signature).expect("it is valid")))
}
