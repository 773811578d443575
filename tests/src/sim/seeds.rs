//! Choosing the seeds of a run, and naming the one that fails.

use std::ops::Range;

const VARIABLE: &str = "DRP_SEEDS";

/// Prints its seed when a panic drops it.
struct Current(u64);

impl Drop for Current {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {0} failed; replay it with {VARIABLE}={0}", self.0);
        }
    }
}

fn parse(text: &str) -> Option<Range<u64>> {
    match text.split_once("..") {
        Some((first, end)) => Some(first.parse().ok()?..end.parse().ok()?).filter(|range| !range.is_empty()),
        None => text.parse().ok().and_then(|seed: u64| Some(seed..seed.checked_add(1)?)),
    }
}

/// Runs `case` for the first `quick` seeds, or for those that `DRP_SEEDS` names: `17` or `0..1000`.
pub fn seeds(quick: u64, mut case: impl FnMut(u64)) {
    let chosen = std::env::var(VARIABLE).map(|text| parse(&text).expect("DRP_SEEDS is like 17 or 0..1000"));
    for seed in chosen.unwrap_or(0..quick) {
        let _current = Current(seed);
        case(seed);
    }
}
