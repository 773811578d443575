//! How typed state maps onto the host's cells.

use std::borrow::Borrow;
use std::fmt::{self, Display};
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::host;
use crate::host::state::Entry;

/// A handle to a part of an object's state. Derive it for a struct whose fields are all `State`.
pub trait State {
    /// The handle for the cells at and beneath `path`. Makes no host call.
    fn at(path: Path) -> Self;

    /// Joins two values of the [`Joined`](crate::Joined) cell at `path`, which is relative to this state.
    /// None when there is no such cell.
    fn merge(_path: &[String], _ours: &[u8], _theirs: &[u8]) -> Option<Vec<u8>> {
        None
    }
}

/// Anything that serde can write and read. Stored as postcard, which records fields by position and not by name.
pub trait Value: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Value for T {}

/// A key of a map or an item of a set, such as a string or an integer. Its text is a path segment, so it must parse
/// back from what it displays.
///
/// # Paging order
///
/// `keys`, `entries` and `items` read everything and sort it by `Ord`. `page` and `iter` read only what they return, so
/// they follow the host's order, which is that of the bytes of each key's text. For strings the two are the same, but
/// the integer 10 comes before 2. Either way, the last key of a page is the `after` of the next.
pub trait Key: Display + FromStr + Ord {}

impl<T: Display + FromStr + Ord> Key for T {}

/// A reference to a key or to a borrowed form of it, so that a map with `String` keys takes a `&str`.
pub trait AsKey<K>: Copy {
    /// The key's text.
    fn segment(self) -> String;
}

impl<K: Borrow<Q>, Q: ToString + ?Sized> AsKey<K> for &Q {
    fn segment(self) -> String {
        self.to_string()
    }
}

/// A place in the state: at most 160 segments and 8 KiB.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path(Vec<String>);

impl Path {
    /// The place of the whole state.
    pub const fn root() -> Self {
        Self(Vec::new())
    }

    /// The place called `name` beneath this one.
    pub fn child(&self, name: impl Into<String>) -> Self {
        let mut segments = Vec::with_capacity(self.0.len() + 1);
        segments.extend_from_slice(&self.0);
        segments.push(name.into());
        Self(segments)
    }

    /// The place several names beneath this one.
    pub(crate) fn join(&self, names: &[&str]) -> Self {
        Self(self.0.iter().cloned().chain(names.iter().map(|name| (*name).to_owned())).collect())
    }

    /// The form that the functions in [`host`] take.
    pub fn segments(&self) -> &Vec<String> {
        &self.0
    }

    /// Removes everything at and beneath this place.
    pub fn delete(&self) {
        host::state::delete(&self.0);
    }

    /// What `read` makes of each child, in the order of `K`. It gives none for a child that is hidden.
    pub(crate) fn entries<K: Key, T>(&self, read: impl FnMut(Entry) -> Option<(K, T)>) -> Vec<(K, T)> {
        let mut entries: Vec<_> = host::state::scan(&self.0, None, u32::MAX).into_iter().filter_map(read).collect();
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        entries
    }

    pub(crate) fn keys<K: Key>(&self) -> Vec<K> {
        self.entries(|child| Some((self.key(&child.name), ()))).into_iter().map(|(key, ())| key).collect()
    }

    /// The key that a child's name stands for.
    pub(crate) fn key<K: Key>(&self, name: &str) -> K {
        name.parse().unwrap_or_else(|_| self.child(name).changed_type())
    }

    /// Reads a value that was stored here.
    pub(crate) fn decode<T: Value>(&self, bytes: &[u8]) -> T {
        decode(bytes).unwrap_or_else(|| self.changed_type())
    }

    fn changed_type(&self) -> ! {
        panic!("the state at {self} was written as another type; convert it in `migrate`")
    }
}

impl Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("/"))
    }
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let room = if size_of_val(value) == 0 { 0 } else { 64 };
    postcard::to_extend(value, Vec::with_capacity(room)).unwrap_or_else(|error| panic!("cannot store a value: {error}"))
}

/// None unless `bytes` is exactly one `T`.
pub(crate) fn decode<T: Value>(bytes: &[u8]) -> Option<T> {
    postcard::take_from_bytes(bytes).ok().and_then(|(value, rest)| rest.is_empty().then_some(value))
}
