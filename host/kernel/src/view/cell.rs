//! Cells of the state, for people to look at.

use drp_core::{Contents, Key, hex};
use serde::Serialize;

/// A cell shows at most this many items, and this many bytes in all.
const SHOWN: (usize, usize) = (100, 4 << 10);

/// Bytes as text where they are text, and otherwise in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Item {
    Text(String),
    Hex(String),
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cell {
    pub path: Vec<String>,
    /// `value`, `joined`, `counter`, `multi`, `text` or `list`.
    pub kind: &'static str,
    pub values: Vec<Item>,
    /// Whether it is cut to 100 items or to 4 KiB.
    pub truncated: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cells {
    pub cells: Vec<Cell>,
    /// Whether cells follow the last one.
    pub more: bool,
}

impl Cell {
    pub(crate) fn new(key: &Key, contents: Contents) -> Self {
        let (kind, items) = match contents {
            Contents::Value(bytes) => ("value", vec![bytes]),
            Contents::Joined(bytes) => ("joined", vec![bytes]),
            Contents::Counter(total) => ("counter", vec![total.to_string().into_bytes().into()]),
            Contents::Multi(values) => ("multi", values),
            Contents::Text(text) => ("text", vec![text.into_bytes().into()]),
            Contents::List(values) => ("list", values),
        };
        let (mut values, mut room) = (Vec::new(), SHOWN.1);
        for bytes in items.iter().take(SHOWN.0) {
            let plain = |text: &&str| kind == "text" || text.chars().all(|c| !c.is_control() || "\t\r\n".contains(c));
            values.push(match str::from_utf8(bytes).ok().filter(plain) {
                Some(text) => Item::Text(text[..text.floor_char_boundary(room)].into()),
                None => Item::Hex(hex(&bytes[..bytes.len().min(room)])),
            });
            match room.checked_sub(bytes.len()) {
                Some(left) => room = left,
                None => return Self { path: key.path(), kind, values, truncated: true },
            }
        }
        Self { path: key.path(), kind, values, truncated: items.len() > SHOWN.0 }
    }
}
