//! The imports for texts and lists. An empty pin records that the author's index was out of range.

use std::ops::Range;
use std::sync::Arc;

use super::cells::{charge_read, charge_write, wrong_kind};
use super::pins::Tag;
use super::{Session, forged_pin};
use crate::codec::{Bytes, DecodeError, Reader, Wire, ensure};
use crate::fuel::{self, Prices, charge};
use crate::limits::MAX_REPLY_BYTES;
use crate::program::{Abort, Element, Failure, Reply};
use crate::state::sequence::{Chars, Content, ElementId, Gap, Sequence};
use crate::state::{Cell, Found, Site, State};
use crate::{Key, hex, unhex};

pub(super) fn sequence<'a>(
    key: &Key,
    found: &'a Option<Found<'_>>,
    text: bool,
) -> Result<Option<&'a Sequence>, Failure> {
    match found.as_deref().map(Arc::as_ref) {
        None => Ok(None),
        Some(Cell::Sequence(sequence)) if sequence.text == text => Ok(Some(sequence)),
        Some(other) => Err(wrong_kind(key, other, if text { "a text" } else { "a list" })),
    }
}

pub(super) fn name(id: ElementId) -> String {
    format!("{}-{}", hex(&id.site.0), id.number)
}

pub(super) fn parse(text: &str) -> Option<ElementId> {
    let (site, number) = text.split_once('-')?;
    Some(ElementId { site: Site(unhex(site)?), number: number.parse().ok()? }).filter(|id| name(*id) == text)
}

fn element(id: ElementId, value: Option<&[u8]>) -> Element {
    Element { id: name(id), value: value.map(Bytes::from).unwrap_or_default(), removed: value.is_none() }
}

fn read_text(chars: &Chars, ranges: impl Iterator<Item = Range<usize>>, fuel: &mut u64) -> Result<String, Failure> {
    let mut text = String::new();
    for mut range in ranges {
        while !range.is_empty() {
            // The limit is checked before each character, so near it they go one at a time.
            let count = range.len().min(MAX_REPLY_BYTES.saturating_sub(text.len()) / char::MAX_LEN_UTF8).max(1);
            charge(fuel, count as u64 * 10 * fuel::READ_BYTE)?;
            fuel::within(text.len(), MAX_REPLY_BYTES, "the size of a read")?;
            chars.copy(range.start..range.start + count, &mut text);
            range.start += count;
        }
    }
    Ok(text)
}

/// Up to `count` code points of a text from `start`.
pub(crate) fn text(state: &State, key: &Key, (start, count): (u32, u32), fuel: &mut u64) -> Result<String, Abort> {
    if let Some(chars) = state.stored_chars(key)? {
        let [start, end] = [start, start.saturating_add(count)].map(|index| chars.len().min(index as usize));
        return Ok(read_text(&chars, std::iter::once(start..end), fuel)?);
    }
    let found = state.get(key)?;
    let Some(text) = sequence(key, &found, true)? else { return Ok(String::new()) };
    let (chars, ranges) = text.chars(start.into(), count.into());
    Ok(read_text(chars, ranges, fuel)?)
}

/// Writes an id. The author's own elements, the usual case, need no site.
pub(super) fn write_id(id: Option<ElementId>, own: Site, out: &mut Vec<u8>) {
    let Some(id) = id else { return out.push(0) };
    if id.site == own {
        out.push(1);
    } else {
        (2_u8, id.site).write(out);
    }
    id.number.write(out);
}

pub(super) fn read_id(from: &mut Reader<'_>, own: Site) -> Result<Option<ElementId>, DecodeError> {
    let site = match from.get::<u8>()? {
        0 => return Ok(None),
        1 => own,
        tag => ensure(tag == 2, "an element id").and_then(|()| from.get())?,
    };
    Ok(Some(ElementId { site, number: from.get()? }))
}

/// Where a splice is asked for.
#[derive(Clone, Copy)]
pub(super) enum At {
    Index(u32),
    End,
    After(ElementId),
}

/// A splice by ids: where to insert, and what to remove.
#[derive(Default)]
pub(super) struct Splice {
    pub insert: Option<(u64, Gap)>,
    pub remove: smallvec::SmallVec<[(ElementId, u64); 1]>,
}

impl Splice {
    pub fn write(&self, own: Site, pin: &mut Vec<u8>) {
        self.insert.is_some().write(pin);
        if let Some((number, gap)) = &self.insert {
            number.write(pin);
            gap.iter().for_each(|end| write_id(*end, own, pin));
        }
        for (first, len) in &self.remove {
            write_id(Some(*first), own, pin);
            len.write(pin);
        }
    }

    /// A pin may not remove more than the call asked to.
    pub fn read(pin: &[u8], own: Site, mut most: u64) -> Result<Self, DecodeError> {
        let (from, mut splice) = (&mut Reader::new(pin), Self::default());
        if from.get()? {
            splice.insert = Some((from.get()?, [read_id(from, own)?, read_id(from, own)?]));
        }
        while !from.rest().is_empty() {
            let (first, len) = (read_id(from, own)?, from.get()?);
            let (first, left) = first.zip(most.checked_sub(len)).ok_or(DecodeError::Malformed("a removal"))?;
            splice.remove.push((first, len));
            most = left;
        }
        Ok(splice)
    }
}

impl Session<'_> {
    pub(super) fn length(&self, key: &Key) -> Result<Reply, Abort> {
        if let Some(chars) = self.state.stored_chars(key)? {
            return Ok(Reply::Unsigned(chars.len() as u64));
        }
        match self.state.get(key)?.as_deref().map(Arc::as_ref) {
            None => Ok(Reply::Unsigned(0)),
            Some(Cell::Sequence(sequence)) => Ok(Reply::Unsigned(sequence.len())),
            Some(other) => Err(wrong_kind(key, other, "a text or a list").into()),
        }
    }

    pub(super) fn text_splice(
        &mut self,
        key: &Key,
        range: (At, u32),
        (insert, undoable): (&str, bool),
        fuel: &mut u64,
    ) -> Result<Reply, Abort> {
        charge_write(key, 0, fuel)?;
        charge(fuel, insert.len() as u64 * Prices::of(self.context.format).inserted_byte)?;
        let done = self.splice(key, range, (Content::Text(insert), undoable), fuel)?;
        Ok(done.map_or_else(Reply::Error, |_| Reply::Done))
    }

    pub(super) fn list_insert(&mut self, key: &Key, at: At, value: &Bytes, fuel: &mut u64) -> Result<Reply, Abort> {
        charge_write(key, value.len(), fuel)?;
        let done = self.splice(key, (at, 0), (Content::Value(value), false), fuel)?;
        Ok(done.map_or_else(Reply::Error, |id| Reply::Text(id.map(name).unwrap_or_default())))
    }

    pub(super) fn list_insert_after(
        &mut self,
        key: &Key,
        id: &str,
        value: &Bytes,
        fuel: &mut u64,
    ) -> Result<Reply, Abort> {
        let found = self.state.get(key)?;
        let known = sequence(key, &found, false)?.zip(parse(id)).filter(|(list, id)| list.get(*id).is_some());
        let Some(id) = known.map(|(_, id)| id) else {
            return Ok(Reply::Error("the list never had that element".into()));
        };
        drop(found);
        self.list_insert(key, At::After(id), value, fuel)
    }

    /// The inner error is the guest's to handle.
    pub(super) fn splice(
        &mut self,
        key: &Key,
        (place, remove): (At, u32),
        (content, undoable): (Content<'_>, bool),
        fuel: &mut u64,
    ) -> Result<Result<Option<ElementId>, String>, Abort> {
        let (text, inserts) = (matches!(content, Content::Text(_)), !matches!(content, Content::Text("")));
        let found = self.state.get(key)?;
        let (stamp, current) = (self.context.stamp, sequence(key, &found, text)?);
        let len = current.map_or(0, Sequence::len);
        let (at, gap) = match (place, current) {
            (At::Index(at), _) => (at.into(), None),
            (At::After(id), Some(list)) => (list.index_of(id).map_or(len, |(index, _)| index), list.gap_after(id)),
            _ => (len, None),
        };
        let (remove, lane) = (u64::from(remove), self.lane());
        // An undo may pass over some of its insertions on a replay, so each has a pin of its own.
        let own = if let At::After(id) = place { Some([key.as_bytes(), name(id).as_bytes()].concat()) } else { None };
        let (mut splice, mut is_fresh) = (Splice::default(), false);
        let pin = self.pins.take(Tag::Splice, own.as_deref().unwrap_or(key.as_bytes()), fuel, |pin| {
            let empty = current.is_none().then(Sequence::default);
            let Some(current) = current.or(empty.as_ref()).filter(|_| at + remove <= len) else { return };
            if inserts {
                splice.insert = Some((current.next_number_in(lane, stamp), gap.unwrap_or_else(|| current.gap(at))));
            }
            current.spans(at, remove).for_each(|span| splice.remove.push(span));
            splice.write(stamp.site, pin);
            is_fresh = true;
        })?;
        if pin.is_empty() {
            return Ok(Err(format!("the range {at}..{} is outside a length of {len}", at + remove)));
        }
        if !is_fresh {
            splice = Splice::read(pin, stamp.site, remove).map_err(|_| forged_pin())?;
        }
        drop(found);
        let price = Prices::of(self.context.format).removed_element;
        let mut edits = self.edits.as_mut().filter(|_| undoable);
        self.state.edit_sequence(key, text, |sequence, undo| {
            let undo = &mut |step| {
                edits.iter_mut().for_each(|edits| edits.add(step));
                undo(step);
            };
            let (number, gap) = match splice.insert {
                None if inserts => (sequence.next_number(stamp), sequence.gap(at)),
                pinned => pinned.unwrap_or_default(),
            };
            let id = inserts.then(|| sequence.insert(stamp, (number, gap, at), content, fuel, undo)).transpose()?;
            for span in &splice.remove {
                sequence.remove(*span, price, fuel, undo)?;
            }
            Ok(Ok(id))
        })?
    }

    pub(super) fn list_at(&mut self, key: &Key, index: u32, fuel: &mut u64) -> Result<Reply, Abort> {
        let found = self.state.get(key)?;
        let (own, list) = (self.context.stamp.site, sequence(key, &found, false)?);
        let current = || list?.spans(index.into(), 1).next().map(|(id, _)| id);
        let pin = self.pins.take(Tag::Element, key.as_bytes(), fuel, |pin| write_id(current(), own, pin))?;
        let pinned = read_id(&mut Reader::new(pin), own).map_err(|_| forged_pin())?;
        let look_up = |id| Some(element(id, list?.get(id)?));
        let Some(found) = pinned.and_then(|id| look_up(id).or_else(|| look_up(current()?))) else {
            return Ok(Reply::Error(format!("index {index} is outside a length of {}", list.map_or(0, Sequence::len))));
        };
        charge_read(found.value.len(), &mut 0, fuel)?;
        Ok(Reply::Elements(vec![found]))
    }

    pub(super) fn list_remove(&mut self, key: &Key, id: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        let Some((_, id)) = sequence(key, &self.state.get(key)?, false)?.map(drop).zip(parse(id)) else {
            return Ok(Reply::Flag(false));
        };
        let removed =
            self.state.edit_sequence(key, false, |list, undo| list.remove((id, 1), fuel::WRITE, fuel, undo))??;
        Ok(Reply::Flag(removed > 0))
    }

    pub(super) fn text_read(&self, key: &Key, start: u32, count: u32, fuel: &mut u64) -> Result<Reply, Abort> {
        text(self.state, key, (start, count), fuel).map(Reply::Text)
    }

    pub(super) fn list_read(&self, key: &Key, start: u32, count: u32, fuel: &mut u64) -> Result<Reply, Abort> {
        let found = self.state.get(key)?;
        let (list, mut total) = (sequence(key, &found, false)?, 0);
        let values = list.into_iter().flat_map(|list| list.values(start.into(), count.into()));
        let read = |(id, value): (_, &[u8])| {
            charge_read(value.len() + 48, &mut total, fuel).map(|()| element(id, Some(value)))
        };
        Ok(Reply::Elements(values.map(read).collect::<Result<_, _>>()?))
    }
}
