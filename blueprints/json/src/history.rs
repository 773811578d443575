//! Undo and redo.
//!
//! Each edit leaves a note of where it was, what it left there and what was there before. An undo acts only where it still
//! finds what the note says was left, so it never takes away another author's edit. It leaves notes in turn, for the redo.

use drp_sdk::Result;
use drp_sdk::host::editing::{self, Step};
use drp_sdk::host::{crdt, state};

use crate::cells::{self, COPY, PAGES, Reader, put_bytes, put_number};
use crate::moves::{self, Destination};
use crate::pack::Pack;
use crate::register::Stamp;
use crate::render::render_within;
use crate::route::{Route, mark_as_copy};
use crate::slot::Node;
use crate::strings;

/// The bytes of a value that an undo can bring back.
const MAX_KEPT: usize = 1_100_000;
/// The bytes of a value that is compared with what was left. A larger one must not have been edited inside at all.
const MAX_COMPARED: usize = 64 << 10;
/// The same for one that was moved, which is compared only where a copy stands for it.
const MAX_RECOGNISED: usize = 4 << 10;

const REPLACED: u64 = 0;
const REMOVED: u64 = 1;
const MOVED: u64 = 2;
const SPLICED: u64 = 3;

/// What a place held.
pub enum Before {
    Nothing,
    Json(String),
    TooLarge,
}

impl Before {
    pub fn of(node: Option<&Node>) -> Self {
        node.map_or(Self::Nothing, |node| render_within(node, MAX_KEPT).map_or(Self::TooLarge, Self::Json))
    }

    fn read(from: &mut Reader<'_>) -> Result<Option<Pack>> {
        match from.number() {
            0 => Ok(None),
            1 => Pack::new(&from.text(), &[]).map(Some),
            _ => Err("the value that this write replaced or removed was over 1 MB, so it was not kept".into()),
        }
    }
}

/// Zero for a value that is too large.
fn digest(node: &Node, most: usize) -> u64 {
    render_within(node, most).map_or(0, |json| cells::hash(0, json.as_bytes()) | 1)
}

fn begin(kind: u64, route: &Route, node: Option<&Node>) -> Vec<u8> {
    let mut note = Vec::with_capacity(route.0.len() + 64);
    put_number(&mut note, kind);
    put_bytes(&mut note, &route.0);
    note.extend_from_slice(&node.map_or(0, Node::id).to_le_bytes());
    note
}

/// Notes that a place has got a value, which may just have been written from a pack, or with none that it has lost one.
pub fn replaced(route: &Route, now: Option<(&Node, Option<&Pack>)>, before: &Before) {
    let mut note = begin(if now.is_some() { REPLACED } else { REMOVED }, route, now.map(|(node, _)| node));
    match now {
        Some((_, Some(pack))) if !pack.has_pages() => note.extend((cells::hash(0, pack.text()) | 1).to_le_bytes()),
        Some((_, Some(pack))) if pack.size() > MAX_COMPARED => note.extend([0; 8]),
        Some((node, _)) => note.extend(digest(node, 2 * MAX_COMPARED).to_le_bytes()),
        None => {}
    }
    match before {
        Before::Nothing => note.push(0),
        Before::Json(json) => {
            note.push(1);
            put_bytes(&mut note, json.as_bytes());
        }
        Before::TooLarge => note.push(2),
    }
    editing::remember(&note);
}

pub fn moved(node: &Node, from: &Route) {
    let mut note = begin(MOVED, &node.route, Some(node));
    note.extend(digest(node, MAX_RECOGNISED).to_le_bytes());
    put_bytes(&mut note, &from.0);
    editing::remember(&note);
}

/// The note for a splice. The host undoes that by ids, so the rest serves only where a copy stands for the string.
pub fn spliced(node: &Node, at: u32, inserted: &str, removed: &str) -> Vec<u8> {
    let mut note = begin(SPLICED, &node.route, Some(node));
    put_number(&mut note, at.into());
    [inserted, removed].into_iter().for_each(|text| put_bytes(&mut note, text.as_bytes()));
    note
}

/// False when there is nothing to take back.
pub fn revert(redo: bool) -> Result<bool> {
    let Some(steps) = editing::recall(redo) else { return Ok(false) };
    for Step { note, change } in steps {
        Stamp::renew();
        let from = &mut Reader(&note);
        let (kind, route, id) = (from.number(), Route(from.bytes().into()), from.word());
        if kind == REMOVED {
            Before::read(from)?.map_or(Ok(()), |pack| restore(&route, &pack))?;
            continue;
        }
        let Some((slot, node, is_copy)) = route.value(id) else { continue };
        match kind {
            REPLACED if is_as_left(&node, from.word()) => {
                slot.replace(&node, Before::read(from)?.as_ref()).iter().for_each(mark_as_copy);
            }
            MOVED => {
                let (left, back) = (from.word(), Route(from.bytes().into()));
                let is_other = is_copy && left != 0 && left != digest(&node, 2 * MAX_RECOGNISED);
                if let Some(vacancy) =
                    back.follow().0.vacancy().filter(|_| !is_other && !moves::is_moved_by_other(&node))
                {
                    // It may leave the copy that it is a part of.
                    is_copy.then(|| mark_as_copy(&node));
                    moves::carry(&slot, (&node, &[]), Destination::Back(vacancy))?;
                }
            }
            SPLICED => unsplice(&node, from, (!is_copy).then_some(&change))?,
            _ => {}
        }
    }
    Ok(true)
}

fn is_as_left(node: &Node, left: u64) -> bool {
    match left {
        0 => state::scan(&node.home, None, 3).iter().all(|child| [PAGES, COPY].contains(&&*child.name)),
        _ => digest(node, 4 * MAX_COMPARED) == left,
    }
}

/// Brings back what was removed, unless something has taken its place.
fn restore(route: &Route, pack: &Pack) -> Result {
    let Some(vacancy) = route.follow().0.vacancy() else { return Ok(()) };
    let node = vacancy.fill(pack)?.shown();
    mark_as_copy(&node);
    replaced(&node.route, Some((&node, Some(pack))), &Before::Nothing);
    Ok(())
}

fn unsplice(node: &Node, from: &mut Reader<'_>, change: Option<&Vec<u8>>) -> Result {
    let (at, inserted, removed) = (from.number() as u32, from.text(), from.text());
    let Some(path) = strings::open(node, true) else { return Ok(()) };
    let count = inserted.chars().count() as u32;
    match change {
        Some(change) => editing::text_revert(&path, change, &spliced(node, at, &removed, &inserted)),
        None if at <= crdt::length(&path) && crdt::text_read(&path, at, count) == inserted => {
            strings::splice(node, &path, at, count, &removed)?;
        }
        None => {}
    }
    Ok(())
}
