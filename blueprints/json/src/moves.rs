//! Values that have moved.
//!
//! A value keeps its home for life, so edits find it wherever it is. Its new place holds a *link* with its id, and its
//! *anchor*, at `a/ID`, has the rest: its home, its text and its place. Calls run one after another, so a move takes the
//! value from wherever it then is, which leaves one copy, and can see whether it would close a cycle.
//!
//! Deleting a home must spare the values that have moved out of it, and take those that have moved in. Marks beneath `m`
//! mirror the paths to both, so one scan tells whether there are any.

use drp_sdk::Result;
use drp_sdk::host::state;

use crate::array::Array;
use crate::cells::{self, HOMES, Id, Path, Reader, beneath, marked, put_bytes, put_number};
use crate::history::{self, Before};
use crate::pack::{Pack, Packed};
use crate::register::Stamp;
use crate::render;
use crate::route::{Route, Target, Vacancy};
use crate::slot::{Node, Slot, Source};

/// Marks the home of a value that has moved. With an id after it, it marks a link.
const MARK: char = '!';
/// No way up through values that have moved is longer, unless merging two objects has made a cycle.
const MAX_LINKS: usize = 1024;

pub struct Anchor {
    /// The home of its container and its step there. A link in any other place is a leftover of a merge of two objects.
    place: Path,
    pub home: Path,
    pub text: Vec<u8>,
    /// The author who put it there.
    by: u64,
    route: Route,
}

/// Where a value is to go.
pub enum Destination {
    Member(Slot),
    /// Before an index that the author saw, or at the end.
    Index(Array, Option<u32>),
    /// Where it was.
    Back(Vacancy),
}

fn name(id: Id) -> String {
    cells::short_name(id)
}

fn anchor_cell(id: Id) -> Path {
    vec!["a".into(), name(id)]
}

fn marks(path: &[String]) -> Path {
    std::iter::once("m".into()).chain(path.iter().cloned()).collect()
}

fn link_mark(place: &[String], id: Id) -> Path {
    beneath(&marks(place), [marked(MARK, &name(id))])
}

impl Anchor {
    fn read(id: Id) -> Option<Self> {
        let bytes = state::get(&anchor_cell(id))?;
        let mut from = Reader(&bytes);
        let [place, home] = [(); 2].map(|()| (0..from.number()).map(|_| from.text()).collect());
        Some(Self { place, home, text: from.bytes().into(), by: from.word(), route: Route(from.bytes().into()) })
    }

    fn write(&self, id: Id) {
        let mut out = Vec::with_capacity(256 + self.text.len());
        for path in [&self.place, &self.home] {
            put_number(&mut out, path.len() as u64);
            path.iter().for_each(|segment| put_bytes(&mut out, segment.as_bytes()));
        }
        put_bytes(&mut out, &self.text);
        out.extend_from_slice(&self.by.to_le_bytes());
        put_bytes(&mut out, &self.route.0);
        state::put(&anchor_cell(id), &out);
    }

    /// That of the link in a container's `step`.
    pub fn of_link(id: Id, container: &[String], step: &str) -> Option<Self> {
        Self::read(id).filter(|anchor| anchor.place == beneath(container, [marked(HOMES, step)]))
    }

    pub fn into_node(self, stamp: Option<Stamp>, route: Route) -> Node {
        Node {
            source: Source::Packed(self.text, self.home.len()),
            home: self.home,
            stamp,
            route,
            link: Some(self.place),
        }
    }
}

/// A value that has moved.
pub fn node(id: Id) -> Option<Node> {
    Anchor::read(id).map(|anchor| anchor.into_node(None, Route::default()))
}

/// The same with its place.
pub fn locate(id: Id) -> Option<(Slot, Node)> {
    let (Target::Slot(slot), _) = Anchor::read(id)?.route.follow() else { return None };
    slot.nodes().into_iter().rfind(|node| node.id() == id).map(|node| (slot, node))
}

/// Whether another author has been the last to move it.
pub fn is_moved_by_other(node: &Node) -> bool {
    Anchor::read(node.id()).is_some_and(|anchor| anchor.by != Stamp::own().site)
}

/// Deletes all beneath a path but the values that have moved out, and with it those that have moved in.
pub fn clear(path: &Path) {
    let marked = cells::children(&marks(path));
    if marked.is_empty() {
        return state::delete(path);
    }
    if marked[0].name.strip_prefix(MARK) == Some("") {
        return;
    }
    for child in cells::children(path) {
        if marked.binary_search_by(|mark| mark.name.cmp(&child.name)).is_err() {
            state::delete(&beneath(path, [child.name]));
        }
    }
    for mark in marked {
        match mark.value {
            Some(id) => delete_link(path, Reader(&id).word()),
            None => clear(&beneath(path, [mark.name])),
        }
    }
}

/// Deletes the value that a place links to, unless it is moving on.
pub fn delete_link(place: &[String], id: Id) {
    let mark = link_mark(place, id);
    if state::get(&mark).is_none() {
        return;
    }
    state::delete(&mark);
    if let Some(anchor) = Anchor::read(id).filter(|anchor| anchor.place == place) {
        state::delete(&anchor_cell(id));
        state::delete(&beneath(&marks(&anchor.home), [MARK.into()]));
        clear(&anchor.home);
    }
}

/// Whether the container with this home is `value` or lies inside it.
fn is_inside(container: &[String], value: &Node) -> bool {
    let mut home = container.to_vec();
    for _ in 0..MAX_LINKS {
        if home.is_empty() || home == value.home {
            return !home.is_empty();
        }
        match Anchor::read(cells::id(&home)) {
            Some(anchor) => home = anchor.place[..anchor.place.len() - 1].into(),
            None => home.truncate(home.len() - 2),
        }
    }
    true
}

/// Makes a value independent of the place that it is in, and returns its text.
fn release(value: &Node) -> Result<Vec<u8>> {
    let text = match (&value.source, &value.link) {
        (Source::Packed(text, _), Some(place)) => {
            state::delete(&link_mark(place, value.id()));
            return Ok(text.clone());
        }
        (Source::Packed(text, pages), None) => {
            if *pages < value.home.len() {
                Packed::new(text, &value.home[..*pages]).copy_parts(&value.home);
            }
            text.clone()
        }
        (Source::Unpacked(_), _) => {
            let pack = Pack::new(&render::render(value.clone()), &[])?;
            clear(&value.home);
            pack.store(&value.home);
            pack.text().into()
        }
    };
    state::put(&beneath(&marks(&value.home), [MARK.into()]), &[]);
    Ok(text)
}

/// Ties a value to the link in `slot`.
fn anchor(value: &Node, text: Vec<u8>, slot: &Slot, route: Route) -> Node {
    let (id, place) = (value.id(), beneath(&slot.parent, [marked(HOMES, &slot.step)]));
    state::put(&link_mark(&place, id), &id.to_le_bytes());
    let anchor = Anchor { place, home: value.home.clone(), text, by: Stamp::own().site, route: route.clone() };
    anchor.write(id);
    anchor.into_node(None, route)
}

/// For a move that a concurrent call has made impossible. Its author's later calls look for the value at the destination.
/// So they find an element that has left, and an anchor that leads them to where the value has stayed.
pub fn give_way(item: Option<(&Slot, &Node)>, to: Option<Destination>) -> Result {
    if let Some(Destination::Index(array, index)) = to {
        let slot = array.add(index, &Pack::empty(b"{}"))?;
        slot.take(&slot.shown(), &[]);
    }
    if let Some((source, value)) = item.filter(|(_, value)| value.link.is_none()) {
        let text = release(value)?;
        source.retract(value);
        source.fill(&Pack::link(value.id()));
        anchor(value, text, source, source.route.clone());
    }
    Ok(())
}

/// Moves a value out of `source`, where it drops those that it has `hidden`. It gives way if that would put the value inside
/// itself.
pub fn carry(source: &Slot, (value, hidden): (&Node, &[Id]), to: Destination) -> Result {
    let container = match &to {
        Destination::Member(slot) | Destination::Back(Vacancy::Member(slot)) => &slot.parent,
        Destination::Index(array, _) | Destination::Back(Vacancy::Element(array, ..)) => array.home(),
    };
    if is_inside(container, value) {
        return give_way(Some((source, value)), Some(to));
    }
    // What replaces one of its own containers cannot be moved back, so an undo writes that one again.
    let replaced = if let Destination::Member(slot) = &to { slot.nodes().pop() } else { None };
    let around = replaced.filter(|old| is_inside(&source.parent, old)).map(|old| Before::of(Some(&old)));
    let (id, text) = (value.id(), release(value)?);
    let (link, was_counted) = (Pack::link(id), !matches!(to, Destination::Back(_)));
    let slot = match to {
        Destination::Member(slot) => {
            source.take(value, hidden);
            let before = slot.overwrite(&link).0;
            if around.is_none() && !matches!(before, Before::Nothing) {
                history::replaced(&slot.route, None, &before);
            }
            slot
        }
        Destination::Index(array, index) => {
            let slot = array.add(index, &link)?;
            source.take(value, hidden);
            slot
        }
        Destination::Back(vacancy) => {
            // An index into a copy counts without the value.
            source.take(value, hidden);
            vacancy.fill(&link)?
        }
    };
    let value = anchor(value, text, &slot, slot.route.shifted(&source.route, (false, was_counted)));
    match around {
        Some(before) => history::replaced(&value.route, Some((&value, None)), &before),
        None => history::moved(&value, &source.route.shifted(&slot.route, (true, false))),
    }
    Ok(())
}
