//! Waiting for a condition.

use std::fmt::{Debug, Display};
use std::time::{Duration, Instant};

/// The longest that any one step may take. It only ends a run that hangs, so it is far above what a busy machine needs.
pub const PATIENCE: Duration = Duration::from_secs(300);
const MAX_PAUSE: Duration = Duration::from_millis(200);

/// Tries until `attempt` succeeds, and panics with its last error if it never does.
#[track_caller]
pub fn until_ok<T, E: Display>(what: &str, attempt: impl FnMut() -> Result<T, E>) -> T {
    within(PATIENCE, what, attempt)
}

#[track_caller]
pub(crate) fn within<T, E: Display>(patience: Duration, what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) => assert!(start.elapsed() < patience, "gave up waiting until {what}: {error}"),
        }
        std::thread::sleep((start.elapsed() / 10).clamp(Duration::from_millis(2), MAX_PAUSE));
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    until_ok(what, || holds().then_some(()).ok_or("it is not so"));
}

#[track_caller]
pub fn until_eq<T: PartialEq<U> + Debug, U: Debug>(mut read: impl FnMut() -> T, expected: U) {
    until_ok(&format!("a value is {expected:?}"), || match read() {
        found if found == expected => Ok(()),
        found => Err(format!("it is {found:?}")),
    });
}
