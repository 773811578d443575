//! The imports for undo. [`crate::undo`] has the idea.

use smallvec::SmallVec;

use super::cells::{charge_read, charge_write};
use super::pins::Tag;
use super::sequences::{At, read_id, sequence, write_id};
use super::{Mode, Session, forged_pin, misuse};
use crate::Key;
use crate::codec::{Reader, Wire};
use crate::fuel::{self, Prices, charge};
use crate::program::{Abort, Reply, Step, TextEdit};
use crate::state::sequence::{Change, Content, ElementId, Undo};
use crate::undo::Forward;

/// What looking at one span for one forward costs.
const FORWARD_FUEL: u64 = 10;
/// Each forward can double the spans of a made-up step.
const MAX_SPANS: usize = 1 << 20;

/// Edits of one text under one note, which become one step. Only a write of this node has any.
pub(super) struct Edits {
    key: Key,
    note: Box<[u8]>,
    steps: SmallVec<[Undo; 2]>,
}

impl Edits {
    #[inline]
    pub fn add(&mut self, step: Undo) {
        if !self.steps.last_mut().is_some_and(|last| last.absorb(&step)) {
            self.steps.push(step);
        }
    }
}

/// The first number for the text that comes back, and what follows each stretch of it.
type Returns = (u64, Vec<Option<ElementId>>);

fn last_of(first: ElementId, text: &str) -> ElementId {
    ElementId { number: first.number.saturating_add(Content::Text(text).elements()).saturating_sub(1), ..first }
}

impl Session<'_> {
    fn open_edits(&mut self, key: &Key, note: &[u8]) {
        // Not `memcmp`, which takes a slow path for the dangling pointer of an empty note.
        let goes_on = |it: &Edits| it.key == *key && it.note.iter().eq(note);
        if self.context.history.is_some() && !self.edits.as_ref().is_some_and(goes_on) {
            self.close_edits();
            self.edits = Some(Edits { key: key.clone(), note: note.into(), steps: SmallVec::new() });
        }
    }

    /// It must come before anything that could remove their text's cell.
    pub(super) fn close_edits(&mut self) {
        let Some(Edits { key, note, steps }) = self.edits.take().filter(|edits| !edits.steps.is_empty()) else {
            return;
        };
        let found = self.state.get(&key).ok().flatten();
        if let Ok(Some(text)) = sequence(&key, &found, true) {
            let change = text.change(&steps, self.context.stamp.site);
            self.output.undo.remember(&note, Some((&key, &change)));
        }
    }

    pub(super) fn remember(&mut self, note: &[u8], fuel: &mut u64) -> Result<Reply, Abort> {
        charge(fuel, note.len() as u64 * fuel::READ_BYTE)?;
        if self.context.history.is_some() {
            self.close_edits();
            self.output.undo.remember(note, None);
        }
        Ok(Reply::Done)
    }

    pub(super) fn recall(&mut self, redo: bool, fuel: &mut u64) -> Result<Reply, Abort> {
        self.close_edits();
        let history = self.context.history.filter(|_| matches!(self.mode, Mode::Author));
        let steps = || history.and_then(|history| self.output.undo.peek(history, redo)).to_bytes();
        let pin = self.pins.take_long(Tag::Steps, &[redo.into()], fuel, steps)?;
        let (steps, mut total) = (Option::<Vec<Step>>::from_bytes(&pin).map_err(|_| forged_pin())?, 0);
        for step in steps.iter().flatten() {
            charge_read(step.note.len() + step.change.len(), &mut total, fuel)?;
        }
        if steps.is_some() {
            self.output.undo.take(redo);
        }
        Ok(Reply::Steps(steps))
    }

    pub(super) fn text_edit(&mut self, edit: &TextEdit, fuel: &mut u64) -> Result<Reply, Abort> {
        let TextEdit { key, at, remove, insert, note } = edit;
        charge(fuel, note.len() as u64 * fuel::READ_BYTE)?;
        self.open_edits(key, note);
        self.text_splice(key, (At::Index(*at), *remove), (insert, true), fuel)
    }

    pub(super) fn text_revert(
        &mut self,
        key: &Key,
        change: &[u8],
        note: &[u8],
        fuel: &mut u64,
    ) -> Result<Reply, Abort> {
        charge_write(key, 0, fuel)?;
        charge(fuel, change.len() as u64 * fuel::WRITE_BYTE + note.len() as u64 * fuel::READ_BYTE)?;
        let Change { mut inserted, removed } =
            Change::from_bytes(change).map_err(|_| misuse("`text-revert` takes the change of a step from `recall`"))?;
        for forward in &self.output.undo.forwards {
            charge(fuel, FORWARD_FUEL * (1 + inserted.len() as u64))?;
            if forward.key == *key {
                forward.extend(&mut inserted);
                fuel::within(inserted.len(), MAX_SPANS, "the number of stretches of text that one undo removes")?;
            }
        }
        let Some((mut number, rights)) = self.pin_returns(key, &removed, fuel)? else { return Ok(Reply::Done) };
        self.open_edits(key, note);
        let (stamp, price) = (self.context.stamp, Prices::of(self.context.format).removed_element);
        let (edits, forwards) = (&mut self.edits, &mut self.output.undo.forwards);
        self.state.edit_sequence(key, true, |text, undo| {
            let undo = &mut |step| {
                edits.iter_mut().for_each(|edits| edits.add(step));
                undo(step);
            };
            for (number, len) in inserted {
                charge(fuel, fuel::STEP)?;
                text.remove((ElementId { site: stamp.site, number }, len), price, fuel, undo)?;
            }
            for ((first, chars), right) in removed.iter().zip(rights) {
                charge(fuel, fuel::WRITE)?;
                let (last, len) = (last_of(*first, chars), Content::Text(chars).elements());
                // What a void write removed is still there.
                if let Some((index, true)) = text.index_of(last).filter(|_| len > 0) {
                    let new =
                        text.insert(stamp, (number, [Some(last), right], index), Content::Text(chars), fuel, undo)?;
                    let forward = Forward { key: key.clone(), old: first.number, len, new: new.number };
                    forwards.extend((first.site == stamp.site).then_some(forward));
                }
                number = number.saturating_add(len);
            }
            Ok(Reply::Done)
        })?
    }

    /// None where there is no text.
    fn pin_returns(
        &mut self,
        key: &Key,
        removed: &[(ElementId, String)],
        fuel: &mut u64,
    ) -> Result<Option<Returns>, Abort> {
        let found = self.state.get(key)?;
        let (stamp, text, lane) = (self.context.stamp, sequence(key, &found, true)?, self.lane());
        let pin = self.pins.take_long(Tag::Returns, key.as_bytes(), fuel, || {
            let Some(text) = text else { return Vec::new() };
            let mut pin = text.next_number_in(lane, stamp).to_bytes();
            let gaps = removed.iter().map(|(first, chars)| text.gap_after(last_of(*first, chars)));
            gaps.for_each(|gap| write_id(gap.and_then(|gap| gap[1]), stamp.site, &mut pin));
            pin
        })?;
        if pin.is_empty() || text.is_none() {
            return Ok(None);
        }
        let mut from = Reader::new(&pin);
        let number = from.get().map_err(|_| forged_pin())?;
        let rights = removed.iter().map(|_| read_id(&mut from, stamp.site)).collect::<Result<_, _>>();
        Ok(Some((number, rights.map_err(|_| forged_pin())?)))
    }
}
