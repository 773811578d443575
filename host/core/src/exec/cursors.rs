//! The imports that name places in texts and lists, and those that start and show a text.

use std::borrow::Cow;
use std::sync::Arc;

use super::cells::{charge_read, charge_write, wrong_kind};
use super::pins::Tag;
use super::sequences::{name, parse, read_id, sequence, write_id};
use super::{Mode, Session, forged_pin, misuse};
use crate::codec::Reader;
use crate::fuel::{self, Prices, charge};
use crate::program::{Abort, Failure, Fault, Reply};
use crate::state::sequence::Sequence;
use crate::state::{Cell, Found, State};
use crate::{Domain, Key, hex};

/// What a cursor names in place of an element, at the end.
const END: &str = "end";

/// An id is unique only in its cell, so a cursor ends with a checksum of both.
fn cursor(key: &Key, place: &str) -> String {
    format!("{place}-{}", hex(&Domain::Element.hash(&[key.as_bytes(), place.as_bytes()].concat())[..4]))
}

fn any_sequence<'a>(key: &Key, found: &'a Option<Found<'_>>) -> Result<Option<&'a Sequence>, Failure> {
    match found.as_deref().map(Arc::as_ref) {
        None => Ok(None),
        Some(Cell::Sequence(sequence)) => Ok(Some(sequence)),
        Some(other) => Err(wrong_kind(key, other, "a text or a list")),
    }
}

/// A cell, or else the text that this query has seeded there.
fn find<'a>(state: &'a State, seeded: &'a Option<(Key, Arc<Cell>)>, key: &Key) -> Result<Option<Found<'a>>, Fault> {
    Ok(state.get(key)?.or(seeded.as_ref().filter(|(at, _)| at == key).map(|(_, cell)| Cow::Borrowed(cell))))
}

impl Session<'_> {
    pub(super) fn cursor(&mut self, key: &Key, at: u32, fuel: &mut u64) -> Result<Reply, Abort> {
        charge(fuel, fuel::STEP + key.as_bytes().len() as u64 * fuel::READ_BYTE)?;
        let found = find(self.state, &self.seeded, key)?;
        let (own, current) = (self.context.stamp.site, any_sequence(key, &found)?);
        let len = current.map_or(0, Sequence::len);
        let pin = self.pins.take(Tag::Element, key.as_bytes(), fuel, |pin| {
            if u64::from(at) <= len {
                write_id(current.and_then(|it| it.spans(at.into(), 1).next()).map(|(id, _)| id), own, pin);
            }
        })?;
        if pin.is_empty() {
            return Ok(Reply::Error(format!("position {at} is outside a length of {len}")));
        }
        let element = read_id(&mut Reader::new(pin), own).map_err(|_| forged_pin())?;
        Ok(Reply::Text(cursor(key, &element.map_or(END.into(), name))))
    }

    pub(super) fn position(&self, key: &Key, given: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        charge(fuel, fuel::STEP + (key.as_bytes().len() + given.len()) as u64 * fuel::READ_BYTE)?;
        let found = find(self.state, &self.seeded, key)?;
        let current = any_sequence(key, &found)?;
        let Some((place, _)) = given.rsplit_once('-').filter(|(place, _)| cursor(key, place) == given) else {
            return Ok(Reply::Error("that is not a cursor for this text or list; get one from `cursor`".into()));
        };
        let index = match place {
            END => Some(current.map_or(0, Sequence::len)),
            _ => current.zip(parse(place)).and_then(|(current, id)| current.index_of(id)).map(|(index, _)| index),
        };
        let unknown = || Reply::Error("the cursor is at an edit that has not come yet, or that is void".into());
        Ok(index.map_or_else(unknown, Reply::Unsigned))
    }

    pub(super) fn list_find(&self, key: &Key, id: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        let found = self.state.get(key)?;
        let both = sequence(key, &found, false)?.zip(parse(id));
        let element = both.and_then(|(list, id)| Some((list.index_of(id)?.0 as u32, list.get(id)?)));
        charge_read(element.and_then(|(_, value)| value).map_or(0, <[u8]>::len), &mut 0, fuel)?;
        Ok(Reply::Found(element.map(|(index, value)| (index, value.map(Into::into)))))
    }

    pub(super) fn text_seed(&mut self, key: &Key, text: &str, fuel: &mut u64) -> Result<Reply, Abort> {
        charge_write(key, 0, fuel)?;
        if sequence(key, &self.state.get(key)?, true)?.is_none() {
            charge(fuel, text.len() as u64 * Prices::of(self.context.format).inserted_byte)?;
            let cell = Cell::Sequence(Box::new(Sequence::seeded(text)));
            match self.mode {
                Mode::Read { .. } => self.seeded = Some((key.clone(), cell.into())),
                _ => self.state.set(key, cell),
            }
        }
        Ok(Reply::Done)
    }

    pub(super) fn text_answer(&mut self, key: &Key) -> Result<Reply, Abort> {
        if !matches!(self.mode, Mode::Read { .. }) {
            return Err(misuse("only a query can answer with a text").into());
        }
        self.output.answer = Some(key.clone());
        Ok(Reply::Done)
    }
}
