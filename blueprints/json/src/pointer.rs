//! Pointers, checked against the document's limits.

use drp_sdk::{Result, ensure};

/// Objects and arrays inside one another. Each takes two of a path's 160 segments.
pub const MAX_DEPTH: usize = 64;
/// The member names that lead to a value. The rest of a path's 8 KiB is for ids.
pub const MAX_NAME_BYTES: usize = 2048;

/// The unescaped steps of a pointer.
pub fn steps(text: &str) -> Result<Vec<String>> {
    ensure!(text.is_empty() || text.starts_with('/'), "a pointer is empty or starts with `/`, as in `/tasks/0`");
    let escapes_ok = text.split('~').skip(1).all(|rest| rest.starts_with(['0', '1']));
    ensure!(escapes_ok, "in a pointer, write `~` as `~0` and `/` as `~1`");
    let steps = text.split('/').skip(1).take(MAX_DEPTH + 1);
    let steps: Vec<String> = steps.map(|step| step.replace("~1", "/").replace("~0", "~")).collect();
    ensure!(steps.len() <= MAX_DEPTH, "a pointer may have {MAX_DEPTH} steps");
    ensure!(name_bytes(&steps) <= MAX_NAME_BYTES, "a pointer may have {MAX_NAME_BYTES} bytes");
    Ok(steps)
}

pub fn name_bytes(steps: &[String]) -> usize {
    steps.iter().map(String::len).sum()
}

/// A step as an index into an array.
pub fn index(step: &str) -> Result<u32> {
    let plain = step.bytes().all(|digit| digit.is_ascii_digit()) && (step == "0" || !step.starts_with('0'));
    step.parse().ok().filter(|_| plain).ok_or_else(|| format!("the pointer meets an array, where {step:?} is no index"))
}
