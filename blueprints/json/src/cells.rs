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
//! | `p` | The pages of the pack that was written here. |
//! | `~` | The counts of an array. |
//!
//! The document is the step "" of the empty path. `drp merge` joins cells in the order of their paths, over
//! several vertices if they are many. So a home sorts before the list or register that leads to it, and counts sort
//! after what they count.

use drp_sdk::host::state::{self, Entry};

pub type Path = Vec<String>;

pub const HOMES: char = '#';
pub const INSERTED: char = '+';
pub const REMOVED: char = '-';
pub const REGISTER: char = '=';
pub const PAGES: &str = "p";
pub const COUNTS: &str = "~";

/// How many children or elements one host call reads. Its reply may have 64 MiB.
pub const BATCH: u32 = 4096;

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

pub fn children(path: &Path) -> Vec<Entry> {
    let mut all = state::scan(path, None, BATCH);
    let mut read = all.len();
    while read == BATCH as usize {
        let mut more = state::scan(path, all.last().map(|last| &*last.name), BATCH);
        read = more.len();
        all.append(&mut more);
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

/// Reads a cell that this blueprint wrote.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(count);
        self.0 = rest;
        taken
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
