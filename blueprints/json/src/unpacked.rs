//! The cells of an object that was upgraded from a `json` without packs.
//!
//! There every place is a multi-value cell, and a container keeps its members, or its list and elements, beneath its
//! name. These cells are read where they are, as what newer writes shadow. So an upgrade costs nothing, however large
//! the document, and the host's pins in calls that were in flight still name the right lists and cells.

use drp_sdk::host::crdt;

use crate::cells::{Path, Reader, beneath};
use crate::pack::Kind;

pub enum Value {
    Scalar(Vec<u8>),
    Container(Container),
}

#[derive(Clone)]
pub struct Container {
    pub kind: Kind,
    /// That of the call that wrote it, or "" if it came inside another.
    pub name: String,
    pub path: Path,
}

impl Container {
    pub fn new(kind: Kind, place: &[String], name: String) -> Self {
        Self { kind, path: beneath(place, [name.clone()]), name }
    }
}

pub fn root() -> Path {
    vec!["root".into()]
}

/// The values in a place, oldest first.
pub fn values(path: &Path) -> Vec<Value> {
    let decode = |bytes: &Vec<u8>| {
        let mut from = Reader(bytes);
        let (tag, _length) = (from.number(), from.number());
        let container = |kind| Value::Container(Container::new(kind, path, String::from_utf8_lossy(from.0).into()));
        match tag {
            0 => Value::Scalar(from.0.to_vec()),
            1 => container(Kind::Object),
            _ => container(Kind::Array),
        }
    };
    crdt::multi_read(path).iter().map(decode).collect()
}

/// Removes the values that the author saw.
pub fn clear(path: &Path) {
    crdt::multi_write(path, None);
}
