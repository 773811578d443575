//! Carrying the pins of shut-out writes over to the vertices that repeat them.
//!
//! A repeat keeps its pins, so that it touches what its author saw and not what now stands at the same index. But the
//! elements that the shut-out branch inserted may share their ids with those of the branch that won. So in each sequence
//! the author's ids, from the shut-out branch's first on, move past all that are in use.

use std::collections::BTreeMap;

use super::pins::Tag;
use super::sequences::{Splice, read_id, write_id};
use crate::Key;
use crate::codec::{Reader, Short, put_bytes};
use crate::state::sequence::ElementId;
use crate::state::{Cell, Site, State};

pub(crate) struct Renumbering {
    own: Site,
    /// By cell key: the first number that moves, and how far.
    moves: BTreeMap<Vec<u8>, (u64, u64)>,
}

impl Renumbering {
    pub fn new(own: Site) -> Self {
        Self { own, moves: BTreeMap::new() }
    }

    /// The pins for a repeat of a call. Give it every call of the branch in order, repeated or not.
    pub fn apply(&mut self, pins: &[u8], state: &State) -> Short {
        let (mut from, mut out) = (Reader::new(pins), Vec::new());
        while let (Ok(name), Ok(value)) = (from.bytes(), from.bytes()) {
            let moved = match name.split_first() {
                Some((tag, key)) if *tag == Tag::Splice as u8 => self.splice(key, value, state),
                Some((tag, key)) if *tag == Tag::Element as u8 => self.element(key, value),
                _ => None,
            };
            put_bytes(&mut out, name);
            put_bytes(&mut out, moved.as_deref().unwrap_or(value));
        }
        out.into()
    }

    fn first_free(&self, key: &[u8], state: &State) -> u64 {
        // A page that cannot be read fails the repeat itself.
        let found = Key::parse(key).ok().and_then(|key| state.get(&key).ok().flatten());
        match found.as_deref().map(std::sync::Arc::as_ref) {
            Some(Cell::Sequence(sequence)) => sequence.first_free(self.own),
            _ => 0,
        }
    }

    fn moved(&self, key: &[u8], id: ElementId) -> ElementId {
        match self.moves.get(key) {
            Some((first, by)) if id.site == self.own && id.number >= *first => {
                ElementId { number: id.number.saturating_add(*by), ..id }
            }
            _ => id,
        }
    }

    fn element(&self, key: &[u8], pin: &[u8]) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        write_id(read_id(&mut Reader::new(pin), self.own).ok()?.map(|id| self.moved(key, id)), self.own, &mut out);
        Some(out)
    }

    fn splice(&mut self, key: &[u8], pin: &[u8], state: &State) -> Option<Vec<u8>> {
        let Splice { insert, remove } = Splice::read(pin, self.own, u64::MAX).ok()?;
        if let Some((number, _)) = insert.filter(|_| !self.moves.contains_key(key)) {
            self.moves.insert(key.into(), (number, self.first_free(key, state).saturating_sub(number)));
        }
        let (site, boundary) = (self.own, self.moves.get(key).map_or(0, |(first, _)| *first));
        let insert = insert.map(|(number, gap)| {
            (self.moved(key, ElementId { site, number }).number, gap.map(|end| end.map(|id| self.moved(key, id))))
        });
        // A run that was typed across the fork has a part that stays and a part that moves.
        let parts = remove.into_iter().flat_map(|(first, len)| {
            let stays = if first.site == site { boundary.saturating_sub(first.number).min(len) } else { len };
            [(first, stays), (ElementId { number: first.number + stays, ..first }, len - stays)]
        });
        let remove = parts.filter(|(_, len)| *len > 0).map(|(first, len)| (self.moved(key, first), len));
        let mut moved = Vec::new();
        Splice { insert, remove: remove.collect() }.write(site, &mut moved);
        Some(moved)
    }
}
