//! Places that hold values, and the values in them.
//!
//! A place starts with what its container was written with: its *base*. Whoever writes there has seen that, so the
//! first write replaces it. Each written value has a home of its own, so two that were written concurrently never mix.
//! Only shared containers have one home between them.

use drp_sdk::context;
use drp_sdk::host::state;
use serde::{Deserialize, Serialize};

use crate::cells::{self, HOMES, Path, REGISTER, beneath, marked};
use crate::pack::{Kind, Pack, Packed};
use crate::register::{Register, Seen, Stamp, Value};
use crate::unpacked::{self, Container};

pub enum Base {
    None,
    /// The text, and the length of the home that has its pages.
    Packed(Vec<u8>, usize),
    Unpacked(Path),
}

pub struct Slot {
    /// The container's home.
    parent: Path,
    step: String,
    base: Base,
}

/// One value in a place.
#[derive(Clone)]
pub struct Node {
    pub home: Path,
    /// The call that wrote it, unless it is the base.
    stamp: Option<Stamp>,
    pub source: Source,
}

/// What a value was before any edits inside it.
#[derive(Clone)]
pub enum Source {
    /// As in [`Base::Packed`].
    Packed(Vec<u8>, usize),
    Unpacked(Container),
}

/// How a pin names a container. Calls from before an upgrade hold the second and third form, with a call's long name.
#[derive(Serialize, Deserialize)]
pub enum Name {
    Base,
    Object(String),
    Array(String),
    Written([u8; 8]),
}

/// The container that the author went into, given the value that shows now.
pub fn pin_container(shown: Option<&Node>) -> Option<Name> {
    context::pin("in", shown.filter(|node| node.kind() != Kind::Scalar).map(Node::name))
}

/// The values that the author's write replaced, given those that stand now.
pub fn pin_seen(standing: Seen) -> Seen {
    context::pin("s", standing)
}

/// The last segment of a written value's home.
pub fn home_name(stamp: Stamp, value: &Value) -> String {
    let name = value.shared.unwrap_or(stamp.name());
    (0..11).map(|digit| char::from(b'0' + (name >> (6 * digit) & 63) as u8)).collect()
}

impl Slot {
    pub fn root() -> Self {
        Self::new(&[], "", Base::Unpacked(unpacked::root()))
    }

    pub fn new(parent: &[String], step: &str, base: Base) -> Self {
        Self { parent: parent.into(), step: step.into(), base }
    }

    /// The concurrent values, oldest first. The last one shows.
    pub fn nodes(&self) -> Vec<Node> {
        let register = self.register();
        let mut nodes = self.base_nodes(&register);
        nodes.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        nodes
    }

    pub fn set(&self, pack: &Pack) {
        let (own, mut register) = (Stamp::own(), self.register());
        self.remove_seen(&mut register, own);
        pack.store(&self.put(register, own, None, pack.text()).home);
    }

    /// Writes an empty container, or joins the one of that kind that a concurrent call shared here.
    pub fn share(&self, kind: Kind) -> Node {
        let (own, mut register) = (Stamp::own(), self.register());
        // The first is named alike in every object, for `drp merge`. A later one must not meet its leftovers.
        let fresh = if register.is_unwritten() { kind as u64 } else { own.name() };
        self.remove_seen(&mut register, own);
        let text = if kind == Kind::Object { b"{}" } else { b"[]" };
        let standing = register.values().rev().find_map(|(_, value)| value.shared.filter(|_| value.text == text));
        self.put(register, own, Some(standing.unwrap_or(fresh)), text)
    }

    /// Removes the values that the author saw.
    pub fn clear(&self) {
        let mut register = self.register();
        self.remove_seen(&mut register, Stamp::own());
        cells::store(&self.cell(REGISTER), &register.encode());
    }

    /// Deletes all that is stored for an element that has left its array.
    pub fn erase(&self) {
        match &self.base {
            Base::Packed(text, pages) if *pages <= self.parent.len() => {
                Packed::new(text, &self.parent[..*pages]).free()
            }
            Base::Unpacked(path) => state::delete(path),
            _ => {}
        }
        state::delete(&self.cell(HOMES));
        state::delete(&self.cell(REGISTER));
    }

    pub fn base_home(&self) -> Path {
        self.home(String::new())
    }

    fn base_nodes(&self, register: &Register) -> Vec<Node> {
        let node = |source| Node { home: self.base_home(), stamp: None, source };
        match &self.base {
            Base::Packed(text, pages) if register.is_unwritten() => vec![node(Source::Packed(text.clone(), *pages))],
            Base::Unpacked(path) => {
                let mut values = unpacked::values(path);
                // The document is an object from the start, with no call to write it.
                if self.parent.is_empty() && values.is_empty() && register.is_unwritten() {
                    values.push(unpacked::Value::Container(Container::new(Kind::Object, path, String::new())));
                }
                let open = |value| match value {
                    unpacked::Value::Scalar(text) => node(Source::Packed(text, 0)),
                    unpacked::Value::Container(it) => {
                        Node { home: self.home(it.name.clone()), ..node(Source::Unpacked(it)) }
                    }
                };
                values.into_iter().map(open).collect()
            }
            _ => Vec::new(),
        }
    }

    fn written(&self, stamp: Stamp, value: &Value) -> Node {
        let home = self.home(home_name(stamp, value));
        Node { stamp: Some(stamp), source: Source::Packed(value.text.clone(), home.len()), home }
    }

    /// Takes what the author saw out of `register` and the base, and deletes its contents.
    fn remove_seen(&self, register: &mut Register, own: Stamp) {
        let mut removed = self.base_nodes(register);
        let unpacked = if let Base::Unpacked(path) = &self.base { Some(path) } else { None };
        let cleared = unpacked.filter(|_| !removed.is_empty()).map(unpacked::clear);
        removed.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        register.remove(own, &pin_seen(register.seen(own)));
        let mut kept = cleared.map_or_else(Vec::new, |()| self.base_nodes(register));
        kept.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        removed.iter().filter(|node| !kept.iter().any(|kept| kept.is(node))).for_each(Node::delete);
    }

    fn put(&self, mut register: Register, own: Stamp, shared: Option<u64>, text: &[u8]) -> Node {
        let value = Value { time: context::time(), shared, text: text.into() };
        let node = self.written(own, &value);
        register.put(own, Some(value));
        cells::store(&self.cell(REGISTER), &register.encode());
        node
    }

    fn register(&self) -> Register {
        state::get(&self.cell(REGISTER)).map_or_else(Register::default, |bytes| Register::decode(&bytes))
    }

    fn cell(&self, mark: char) -> Path {
        beneath(&self.parent, [marked(mark, &self.step)])
    }

    fn home(&self, name: String) -> Path {
        beneath(&self.parent, [marked(HOMES, &self.step), name])
    }
}

impl Node {
    pub fn kind(&self) -> Kind {
        match &self.source {
            Source::Packed(text, _) => Kind::of(text),
            Source::Unpacked(container) => container.kind,
        }
    }

    /// Whether two values of one place are the same. Unpacked scalars have no name to tell by, so they never are.
    pub fn is(&self, other: &Self) -> bool {
        let has_name = |node: &Self| node.stamp.is_some() || node.kind() != Kind::Scalar;
        has_name(self) && has_name(other) && self.home.last() == other.home.last()
    }

    /// Whether this is the container that a pin names.
    pub fn is_called(&self, name: &Name) -> bool {
        let (kind, operation) = match name {
            _ if self.kind() == Kind::Scalar => return false,
            Name::Base => return self.stamp.is_none(),
            Name::Written(name) => return self.stamp.is_some_and(|stamp| stamp.name().to_le_bytes() == *name),
            Name::Object(operation) => (Kind::Object, operation),
            Name::Array(operation) => (Kind::Array, operation),
        };
        let is_named = match (&self.source, self.stamp) {
            (Source::Unpacked(container), _) => container.name == *operation,
            // Written by a call that was in flight too. A place has only one base, whatever that call named it.
            (Source::Packed(..), stamp) => stamp.is_none() || stamp == Stamp::parse(operation),
        };
        is_named && kind == self.kind()
    }

    /// The place of a member in this object.
    pub fn member(&self, name: &str) -> Slot {
        let base = match &self.source {
            Source::Packed(text, pages) => {
                let member = Packed::new(text, &self.home[..*pages]).member(name);
                member.map_or(Base::None, |text| Base::Packed(text, *pages))
            }
            Source::Unpacked(container) => Base::Unpacked(beneath(&container.path, [name.into()])),
        };
        Slot::new(&self.home, name, base)
    }

    fn name(&self) -> Name {
        match (&self.source, self.stamp) {
            (Source::Unpacked(Container { kind: Kind::Object, name, .. }), _) => Name::Object(name.clone()),
            (Source::Unpacked(Container { name, .. }), _) => Name::Array(name.clone()),
            (Source::Packed(..), Some(stamp)) => Name::Written(stamp.name().to_le_bytes()),
            (Source::Packed(..), None) => Name::Base,
        }
    }

    fn delete(&self) {
        match &self.source {
            Source::Packed(text, _) if Packed::is_plain_scalar(text) => return,
            Source::Packed(text, pages) if *pages < self.home.len() => Packed::new(text, &self.home[..*pages]).free(),
            Source::Packed(..) => {}
            Source::Unpacked(container) => state::delete(&container.path),
        }
        state::delete(&self.home);
    }
}
