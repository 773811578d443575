//! Places that hold values, and the values in them.
//!
//! A place starts with what its container was written with: its *base*. Whoever writes there has seen that, so the
//! first write replaces it. Each written value has a home of its own, so two that were written concurrently never mix.
//! Only shared containers have one home between them.

use drp_sdk::context;
use drp_sdk::host::state;
use serde::{Deserialize, Serialize};

use crate::array::{Array, Element};
use crate::cells::{self, HOMES, Id, Path, REGISTER, beneath, marked};
use crate::history::{self, Before};
use crate::moves::{self, Anchor};
use crate::pack::{Kind, Pack, Packed, linked};
use crate::register::{Register, Seen, Stamp, Value};
use crate::route::Route;
use crate::unpacked::{self, Container};

#[derive(Clone)]
pub enum Base {
    None,
    /// The text, and the length of the home that has its pages.
    Packed(Vec<u8>, usize),
    Unpacked(Path),
}

#[derive(Clone)]
pub struct Slot {
    /// The container's home.
    pub parent: Path,
    pub step: String,
    pub base: Base,
    pub route: Route,
    /// For a place in an array.
    pub element: Option<(Array, Element)>,
}

/// One value in a place.
#[derive(Clone)]
pub struct Node {
    pub home: Path,
    /// The call that wrote it there, unless it is the base.
    pub stamp: Option<Stamp>,
    pub source: Source,
    /// That of its place.
    pub route: Route,
    /// If it has moved there, the path of the place's homes.
    pub link: Option<Path>,
}

/// What a value was before any edits inside it.
#[derive(Clone)]
pub enum Source {
    /// As in [`Base::Packed`].
    Packed(Vec<u8>, usize),
    Unpacked(Container),
}

/// How a pin names a container. The first four forms tell it only from the other values of its place. They serve for the
/// document, which cannot move, and calls from before an upgrade hold them too.
#[derive(Serialize, Deserialize)]
pub enum Name {
    Base,
    Object(String),
    Array(String),
    Written([u8; 8]),
    /// With whether an index into it takes a pin.
    Known(Known, bool),
}

/// How a pin names a value that may move.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Known {
    id: [u8; 8],
    /// The write that put it in its place, unless it is the base. That finds it where its id is not what its author saw: in
    /// a shared container, and in an element that a write with a base has inserted.
    write: Option<[u8; 8]>,
}

impl Known {
    pub fn of(node: &Node) -> Self {
        Self { id: node.id().to_le_bytes(), write: node.stamp.map(|stamp| stamp.name().to_le_bytes()) }
    }

    pub fn id(self) -> Id {
        Id::from_le_bytes(self.id)
    }

    /// The value, if it is among those of the place where the author saw it.
    pub fn among(self, mut nodes: Vec<Node>) -> Option<Node> {
        let by_write = || nodes.iter().rposition(|node| Self::of(node).write == self.write);
        let at = nodes.iter().rposition(|node| node.id() == self.id());
        at.or_else(|| by_write().filter(|_| moves::node(self.id()).is_none())).map(|at| nodes.swap_remove(at))
    }
}

/// The container that the author went into, given the value that shows now.
pub fn pin_container(shown: Option<&Node>, is_root: bool) -> Option<Name> {
    let name = |node: &Node| if is_root { node.name() } else { Name::Known(Known::of(node), Array::pins_index(node)) };
    context::pin("in", shown.filter(|node| node.kind() != Kind::Scalar).map(name))
}

impl Name {
    /// The container, among the values of the place where the author saw it or wherever it has moved.
    pub fn find(&self, nodes: Vec<Node>) -> Option<Node> {
        let found = match self {
            Self::Known(known, _) => known.among(nodes).or_else(|| moves::node(known.id())),
            _ => nodes.into_iter().find(|node| node.is_called(self)),
        };
        found.filter(|node| node.kind() != Kind::Scalar)
    }
}

/// The values that the author's write replaced, given those that stand now.
pub fn pin_seen(standing: Seen) -> Seen {
    context::pin("s", standing)
}

/// The last segment of a written value's home.
pub fn home_name(stamp: Stamp, value: &Value) -> String {
    cells::short_name(value.shared.unwrap_or(stamp.name()))
}

impl Slot {
    pub fn root() -> Self {
        let base = Base::Unpacked(unpacked::root());
        Self { parent: Vec::new(), step: String::new(), base, route: Route::default(), element: None }
    }

    /// The concurrent values, oldest first. The last one shows.
    pub fn nodes(&self) -> Vec<Node> {
        let register = self.register();
        let mut nodes = self.base_nodes(&register);
        nodes.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        nodes
    }

    /// The value of a place that has one.
    pub fn shown(&self) -> Node {
        self.nodes().pop().expect("the place has a value")
    }

    pub fn set(&self, pack: &Pack) {
        let (before, node) = self.overwrite(pack);
        history::replaced(&self.route, Some((&node, Some(pack))), &before);
    }

    /// The same without a note. Returns what showed, and the new value.
    pub fn overwrite(&self, pack: &Pack) -> (Before, Node) {
        let (own, mut register) = (Stamp::own(), self.register());
        let before = self.remove_seen(&mut register, own);
        let node = self.put(register, own, None, pack.text());
        pack.store(&node.home);
        (before, node)
    }

    /// Writes to a place that is empty, without a note.
    pub fn fill(&self, pack: &Pack) -> Node {
        let node = self.put(self.register(), Stamp::own(), None, pack.text());
        pack.store(&node.home);
        node
    }

    /// Removes one value, whoever wrote it, and puts `pack` in its stead unless a concurrent value is left.
    pub fn replace(&self, old: &Node, pack: Option<&Pack>) -> Option<Node> {
        let before = Before::of(Some(old));
        if pack.is_some() {
            self.retract(old)
        } else {
            self.take(old, &[])
        }
        let new = pack.filter(|_| self.nodes().is_empty()).map(|pack| self.fill(pack));
        history::replaced(&self.route, new.as_ref().map(|new| (new, pack)), &before);
        new
    }

    /// Removes one value and those that it has `hidden`, without a note. An element goes with its last value.
    pub fn take(&self, value: &Node, hidden: &[Id]) {
        let others = Vec::from_iter(self.nodes().into_iter().filter(|node| node.home != value.home));
        let is_hidden = |node: &&Node| hidden.contains(&node.id());
        match &self.element {
            Some((array, element)) if others.iter().all(|node| is_hidden(&node)) => array.remove(element, self),
            _ => others.iter().filter(is_hidden).chain([value]).for_each(|node| self.retract(node)),
        }
    }

    /// Removes one value, and leaves its place.
    pub fn retract(&self, value: &Node) {
        let mut register = self.register();
        let is_it = |(stamp, written): &(Stamp, &Value)| self.written(*stamp, written).home == value.home;
        let mut stamps: Vec<_> = register.values().filter(is_it).map(|(stamp, _)| stamp).collect();
        if value.stamp.is_none() {
            stamps.extend(register.is_unwritten().then(Stamp::own));
            if let Base::Unpacked(path) = &self.base {
                unpacked::clear(path);
            }
        }
        stamps.into_iter().for_each(|stamp| register.put(stamp, None));
        cells::store(&self.cell(REGISTER), &register.encode());
        value.delete();
    }

    /// Writes an empty container, or joins the one of that kind that a concurrent call shared here.
    pub fn share(&self, kind: Kind) -> Node {
        let (own, mut register) = (Stamp::own(), self.register());
        // The first is named alike in every object, for `drp merge`. A later one must not meet its leftovers.
        let fresh = if register.is_unwritten() { kind as u64 } else { own.name() };
        let before = self.remove_seen(&mut register, own);
        let text = if kind == Kind::Object { b"{}" } else { b"[]" };
        let standing = register.values().rev().find_map(|(_, value)| value.shared.filter(|_| value.text == text));
        let node = self.put(register, own, Some(standing.unwrap_or(fresh)), text);
        history::replaced(&self.route, Some((&node, Some(&Pack::empty(text)))), &before);
        node
    }

    /// Removes an element, or the values of a member that the author saw.
    pub fn clear(&self) {
        let before = if let Some((array, element)) = &self.element {
            let before = Before::of(self.nodes().last());
            array.remove(element, self);
            before
        } else {
            let mut register = self.register();
            let before = self.remove_seen(&mut register, Stamp::own());
            cells::store(&self.cell(REGISTER), &register.encode());
            before
        };
        history::replaced(&self.route, None, &before);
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
        moves::clear(&self.cell(HOMES));
        state::delete(&self.cell(REGISTER));
    }

    pub fn base_home(&self) -> Path {
        self.home(String::new())
    }

    fn base_nodes(&self, register: &Register) -> Vec<Node> {
        let node = |source| Node { home: self.base_home(), stamp: None, source, route: self.route.clone(), link: None };
        match &self.base {
            Base::Packed(text, pages) if register.is_unwritten() => {
                vec![self.packed(None, self.base_home(), text, *pages)]
            }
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
        self.packed(Some(stamp), home, &value.text, self.parent.len() + 2)
    }

    fn packed(&self, stamp: Option<Stamp>, home: Path, text: &[u8], pages: usize) -> Node {
        let text = match linked(text).map(|id| Anchor::of_link(id, &self.parent, &self.step)) {
            Some(Some(anchor)) => return anchor.into_node(stamp, self.route.clone()),
            Some(None) => b"null",
            None => text,
        };
        Node { home, stamp, source: Source::Packed(text.into(), pages), route: self.route.clone(), link: None }
    }

    /// Takes what the author saw out of `register` and the base, and deletes its contents.
    fn remove_seen(&self, register: &mut Register, own: Stamp) -> Before {
        let mut removed = self.base_nodes(register);
        let unpacked = if let Base::Unpacked(path) = &self.base { Some(path) } else { None };
        let cleared = unpacked.filter(|_| !removed.is_empty()).map(unpacked::clear);
        removed.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        register.remove(own, &pin_seen(register.seen(own)));
        let mut kept = cleared.map_or_else(Vec::new, |()| self.base_nodes(register));
        kept.extend(register.values().map(|(stamp, value)| self.written(stamp, value)));
        removed.retain(|node| !kept.iter().any(|kept| kept.home == node.home));
        let before = Before::of(removed.last());
        removed.iter().for_each(Node::delete);
        before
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
    pub fn id(&self) -> Id {
        cells::id(&self.home)
    }

    pub fn kind(&self) -> Kind {
        match &self.source {
            Source::Packed(text, _) => Kind::of(text),
            Source::Unpacked(container) => container.kind,
        }
    }

    /// Whether two values of one place are the same. Unpacked scalars have no name to tell by, so they never are.
    pub fn is(&self, other: &Self) -> bool {
        let has_name = |node: &Self| node.stamp.is_some() || node.kind() != Kind::Scalar;
        has_name(self) && has_name(other) && self.home == other.home
    }

    /// Whether this is the container that a pin names.
    fn is_called(&self, name: &Name) -> bool {
        let (kind, operation) = match name {
            _ if self.kind() == Kind::Scalar => return false,
            Name::Known(..) => return false,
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
        Slot { parent: self.home.clone(), step: name.into(), base, route: Route::to_member(self, name), element: None }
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
        if let Some(place) = &self.link {
            return moves::delete_link(place, self.id());
        }
        match &self.source {
            Source::Packed(text, pages) if *pages < self.home.len() => Packed::new(text, &self.home[..*pages]).free(),
            Source::Packed(..) => {}
            Source::Unpacked(container) => state::delete(&container.path),
        }
        moves::clear(&self.home);
    }
}
