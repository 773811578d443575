//! Strings that are spliced.
//!
//! A string is packed like any scalar until its first splice, which seeds a text of the host's in its home. From then on
//! that text is the string. Seeds have the same ids everywhere, so concurrent first splices merge too.

use drp_sdk::Result;
use drp_sdk::host::{crdt, editing, state};

use crate::cells::{COPY, Path, TEXT, beneath};
use crate::history;
use crate::pack::{Kind, Packed};
use crate::slot::{Node, Source};

/// The text in a scalar's home, if it has one.
pub fn text_in(home: &Path) -> Option<Path> {
    let next = state::scan(home, Some(COPY), 1).pop();
    next.filter(|entry| entry.name == TEXT).map(|_| beneath(home, [TEXT.into()]))
}

/// A string that has not been spliced.
pub fn packed(node: &Node) -> Option<String> {
    let (Source::Packed(text, pages), Kind::Scalar) = (&node.source, node.kind()) else { return None };
    let mut json = Vec::new();
    Packed::new(text, &node.home[..*pages]).expand(&mut json);
    serde_json::from_slice(&json).ok()
}

/// The text of a value, seeded if need be. None unless the value is a string.
pub fn open(node: &Node, for_good: bool) -> Option<Path> {
    text_in(&node.home).or_else(|| {
        let path = beneath(&node.home, [TEXT.into()]);
        editing::text_seed(&path, &packed(node)?);
        if let (Source::Packed(text, pages), true) = (&node.source, for_good) {
            Packed::new(text, &node.home[..*pages]).free();
        }
        Some(path)
    })
}

pub fn splice(node: &Node, path: &Path, at: u32, delete: u32, insert: &str) -> Result {
    let removed = if delete > 0 { crdt::text_read(path, at, delete) } else { String::new() };
    editing::text_edit(path, at, delete, insert, &history::spliced(node, at, insert, &removed))
}
