//! Packs: what one call wrote, as text that never changes.
//!
//! Packed text is JSON as `get` returns it, with no spaces and with sorted members. A value that would be longer than
//! [`PAGE`] is a numbered *part*, and the text holds a reference in its place. So any packed text is short, and an
//! unedited value is read by copying.
//!
//! A scalar part is one cell, so no string is ever split. The items of an object or array are divided into pages. Each
//! is named after where the next one starts, which lets one scan find the page for a member or a position.

mod read;
mod scalar;
mod sort;
pub mod text;
mod write;

use drp_sdk::Result;
use drp_sdk::host::state;
pub use read::Packed;
use serde::Deserialize;

use crate::cells::{Id, PAGES, beneath, marked};

/// A page ends with the item that takes it past this many bytes. An edit reads a page for each large container that
/// it passes, and the host needs about 200 bytes for a cell.
const PAGE: usize = 512;

/// Starts a reference. JSON text cannot hold this byte. The kind's letter and the part's number follow, and for an
/// array a dot and its length.
const REFERENCE: u8 = 1;
const LINK: u8 = 2;

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Kind {
    Scalar = b's',
    Object = b'o',
    Array = b'a',
}

impl Kind {
    /// Of JSON or packed text.
    pub fn of(text: &[u8]) -> Self {
        match text {
            [b'{', ..] | [REFERENCE, b'o', ..] => Self::Object,
            [b'[', ..] | [REFERENCE, b'a', ..] => Self::Array,
            _ => Self::Scalar,
        }
    }
}

/// A checked value that is ready to be stored.
pub struct Pack {
    text: Vec<u8>,
    pages: Vec<Page>,
}

struct Page {
    part: u32,
    name: String,
    items: Vec<u8>,
}

/// The value that some text links to, if it is a [link](crate::moves). A link is never inside other text.
#[inline(always)]
pub fn linked(text: &[u8]) -> Option<Id> {
    if let [LINK, id @ ..] = text { id.try_into().ok().map(Id::from_le_bytes) } else { None }
}

impl Pack {
    pub fn link(id: Id) -> Self {
        Self { text: [&[LINK], &id.to_le_bytes()[..]].concat(), pages: Vec::new() }
    }

    /// Of `{}` or `[]`.
    pub fn empty(text: &[u8]) -> Self {
        Self { text: text.into(), pages: Vec::new() }
    }

    /// The bytes of its pages.
    pub fn size(&self) -> usize {
        self.pages.iter().map(|page| page.items.len()).sum()
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    pub fn has_pages(&self) -> bool {
        !self.pages.is_empty()
    }

    pub fn store(&self, home: &[String]) {
        for pages in self.pages.chunk_by(|a, b| a.part == b.part) {
            let mut path = beneath(home, [PAGES.into(), pages[0].part.to_string(), String::new()]);
            for page in pages {
                path[home.len() + 2].clone_from(&page.name);
                state::put(&path, &page.items);
            }
        }
    }
}

/// The name of an object's page, from the first member of the next.
fn object_page(next: Option<&str>) -> String {
    next.map_or_else(|| "1".into(), |name| marked('0', name))
}

/// The name of an array's page, from the position after its last.
fn array_page(end: u32) -> String {
    format!("{end:08}")
}

pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| format!("not valid JSON: {error}"))
}
