//! Where things are stored.
//!
//! Every value has a *home*: the path beneath which lies all that was edited inside it, so one `delete` removes it. A
//! *step* is a member's name, the position of a packed element, or the id of an inserted one. In a home:
//!
//! | Child | Holds |
//! | --- | --- |
//! | `#STEP` | The homes of the values there. That of the value which came with the container is named by "". |
//! | `+`, `+POSITION` | The list of elements inserted at the end, or before a packed element. |
//! | `-POSITION` | Nothing. That packed element is removed. |
//! | `=STEP` | The register of the writes there. |
//! | `@STEP` | The element that an undo has put in the place of that one. |
//! | `p` | The pages of the pack that was written here. |
//! | `r` | Nothing. This value is a [copy](crate::route) that an undo made. |
//! | `t` | The text of a string that has been spliced. |
//! | `~` | The counts of an array. |
//!
//! Values that have [moved](crate::moves) have more cells, beside the document.
//!
//! The document is the step "" of the empty path. `drp merge` joins cells in the order of their paths, over
//! several vertices if they are many. So a home sorts before the list or register that leads to it, and counts sort
//! after what they count.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use drp_sdk::host::state::{self, Entry};

use crate::register::SPREAD;

pub type Path = Vec<String>;
/// Names a value for life: a hash of its home.
pub type Id = u64;

pub const HOMES: char = '#';
pub const INSERTED: char = '+';
pub const REMOVED: char = '-';
pub const REGISTER: char = '=';
pub const SUCCESSOR: char = '@';
pub const COPY: &str = "r";
pub const TEXT: &str = "t";
pub const PAGES: &str = "p";
pub const COUNTS: &str = "~";

/// How many children or elements one host call reads. Its reply may have 64 MiB.
const BATCH: u32 = 4096;

pub fn beneath<const N: usize>(path: &[String], names: [String; N]) -> Path {
    let mut longer = Vec::with_capacity(path.len() + N);
    longer.extend_from_slice(path);
    longer.extend(names);
    longer
}

pub fn marked(mark: char, step: &str) -> String {
    let mut name = String::with_capacity(step.len() + 1);
    name.push(mark);
    name.push_str(step);
    name
}

pub fn hash(seed: u64, bytes: &[u8]) -> u64 {
    let mix = |hash: u64, word: u64| {
        let mixed = (hash ^ word).wrapping_mul(SPREAD);
        (mixed ^ mixed >> 32).wrapping_mul(SPREAD).rotate_left(29)
    };
    let (words, rest) = bytes.as_chunks();
    let last = rest.iter().fold(1, |word, byte| word << 8 | u64::from(*byte));
    mix(words.iter().fold(seed, |hash, word| mix(hash, u64::from_le_bytes(*word))), last)
}

pub fn id(home: &[String]) -> Id {
    home.iter().fold(0, |id, segment| hash(id, segment.as_bytes()))
}

/// A word as a path segment.
pub fn short_name(word: u64) -> String {
    (0..11).map(|digit| char::from(b'0' + (word >> (6 * digit) & 63) as u8)).collect()
}

/// The bytes that may still be read, while a value is read only if it is small.
static ALLOWANCE: AtomicUsize = AtomicUsize::new(usize::MAX);

/// None if `read` wanted over `most` bytes. It then finds fewer children than there are.
pub fn within<T>(most: usize, read: impl FnOnce() -> T) -> Option<T> {
    ALLOWANCE.store(most, Relaxed);
    Some(read()).filter(|_| ALLOWANCE.swap(usize::MAX, Relaxed) > 0)
}

/// How many children or elements to read next. None once the allowance is used up.
pub fn batch() -> Option<u32> {
    match ALLOWANCE.load(Relaxed) {
        0 => None,
        left => Some((left / 256).clamp(16, BATCH as usize) as u32),
    }
}

pub fn spend(bytes: impl FnOnce() -> usize) {
    if let left @ ..usize::MAX = ALLOWANCE.load(Relaxed) {
        ALLOWANCE.store(left.saturating_sub(bytes()), Relaxed);
    }
}

pub fn children(path: &Path) -> Vec<Entry> {
    let mut all = Vec::<Entry>::new();
    while let Some(batch) = batch() {
        let mut more = state::scan(path, all.last().map(|last| &*last.name), batch);
        spend(|| more.iter().map(|entry| entry.name.len() + entry.value.as_ref().map_or(0, Vec::len)).sum());
        let is_last = more.len() < batch as usize;
        if all.is_empty() {
            all = more
        } else {
            all.append(&mut more)
        }
        if is_last {
            break;
        }
    }
    all
}

/// Like `put`, but `drp merge` joins the cell. A join with an empty cell runs no merge, so this is as cheap.
pub fn store(path: &Path, value: &[u8]) {
    state::delete(path);
    state::join(path, value);
}

/// Appends a number in as few bytes as it needs.
pub fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Reads what this blueprint wrote. A note that an author has forged may panic, which makes the call void.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(count);
        self.0 = rest;
        taken
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        let count = self.number() as usize;
        self.take(count)
    }

    pub fn text(&mut self) -> String {
        str::from_utf8(self.bytes()).expect("it was written as text").into()
    }

    pub fn word(&mut self) -> u64 {
        u64::from_le_bytes(self.take(8).try_into().expect("eight bytes were taken"))
    }

    pub fn number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.0[0];
            self.0 = &self.0[1..];
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}
