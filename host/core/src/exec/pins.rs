//! A call's pins: named values in the order that the author's run made them.

use crate::codec::{DecodeError, Reader, Short, Wire, put_bytes};
use crate::fuel::{self, charge};
use crate::limits::{MAX_VALUE_BYTES, MAX_VERTEX_BYTES};
use crate::program::Failure;

/// Who made a pin. It is the first byte of the name, so a blueprint's names cannot meet the built-ins'.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Tag {
    Blueprint = 0,
    Raced = 1,
    Versions = 2,
    Splice = 3,
    Element = 4,
    Steps = 5,
    Returns = 6,
    Tree = 7,
}

#[derive(Default)]
pub(super) struct Pins<'a> {
    /// On the author's run, the present call's pins so far.
    made: Option<Vec<u8>>,
    /// On a replay, those that have not been looked at, and those that were passed over.
    rest: &'a [u8],
    skipped: Vec<(&'a [u8], &'a [u8])>,
    /// Holds the latest value that was not found among them.
    fresh: Vec<u8>,
}

/// Checks that bytes are a list of pins.
pub(crate) fn check(pins: &[u8]) -> Result<(), DecodeError> {
    let mut from = Reader::new(pins);
    while !from.rest().is_empty() {
        from.bytes()?;
        from.bytes()?;
    }
    Ok(())
}

/// Whether a call with these pins is an undo or a redo.
pub(crate) fn have_steps(pins: &[u8]) -> bool {
    let mut from = Reader::new(pins);
    std::iter::from_fn(|| from.bytes().ok()).step_by(2).any(|name| name.first() == Some(&(Tag::Steps as u8)))
}

impl<'a> Pins<'a> {
    pub fn authoring() -> Self {
        Self { made: Some(Vec::new()), ..Self::default() }
    }

    /// Turns to a call that has these `pins`. On the author's run, returns those that the call before it made.
    pub fn next_call(&mut self, pins: &'a [u8]) -> Option<Short> {
        self.rest = pins;
        self.skipped.clear();
        self.made.as_mut().map(|made| Short::from_slice(made.drain(..).as_slice()))
    }

    /// The next pin of this name, or else what `fresh` writes.
    ///
    /// The author's run must cost exactly what a replay in the same state does, or a call near the fuel limit would
    /// stand on one node only. So `fresh` is free, and both pay for the pin's size.
    pub fn take(
        &mut self,
        tag: Tag,
        name: &[u8],
        fuel: &mut u64,
        fresh: impl FnOnce(&mut Vec<u8>),
    ) -> Result<&[u8], Failure> {
        let value = match self.find(tag, name, fuel)? {
            Some(pinned) => pinned,
            None => {
                self.fresh.clear();
                self.fresh.reserve(64);
                fresh(&mut self.fresh);
                &self.fresh
            }
        };
        fuel::within(value.len(), MAX_VALUE_BYTES, "the size of a pin")?;
        charge(fuel, (name.len() + value.len()) as u64 * fuel::WRITE_BYTE)?;
        if let Some(out) = &mut self.made {
            out.reserve(name.len() + value.len() + 3);
            (name.len() as u64 + 1).write(out);
            out.push(tag as u8);
            out.extend_from_slice(name);
            put_bytes(out, value);
            fuel::within(out.len(), MAX_VERTEX_BYTES, "the size of a call's pins")?;
        }
        Ok(value)
    }

    /// The same for a value that may be too long for one pin. A full pin says that another follows.
    pub fn take_long(
        &mut self,
        tag: Tag,
        name: &[u8],
        fuel: &mut u64,
        fresh: impl FnOnce() -> Vec<u8>,
    ) -> Result<Vec<u8>, Failure> {
        let (fresh, mut value) = (std::cell::LazyCell::new(fresh), Vec::new());
        loop {
            let next = |pin: &mut Vec<u8>| pin.extend(fresh.iter().skip(value.len()).take(MAX_VALUE_BYTES));
            let part = self.take(tag, name, fuel, next)?;
            value.extend_from_slice(part);
            if part.len() < MAX_VALUE_BYTES {
                return Ok(value);
            }
        }
    }

    fn find(&mut self, tag: Tag, name: &[u8], fuel: &mut u64) -> Result<Option<&'a [u8]>, Failure> {
        let Self { made: None, rest, skipped, .. } = self else { return Ok(None) };
        let matches = |found: &[u8]| found.split_first() == Some((&(tag as u8), name));
        charge(fuel, skipped.len() as u64 * (fuel::READ_BYTE * name.len() as u64 + 10))?;
        if let Some(index) = skipped.iter().position(|(found, _)| matches(found)) {
            return Ok(Some(skipped.remove(index).1));
        }
        let mut from = Reader::new(rest);
        while let (Ok(found), Ok(value)) = (from.bytes(), from.bytes()) {
            *rest = from.rest();
            if matches(found) {
                return Ok(Some(value));
            }
            charge(fuel, fuel::STEP)?;
            skipped.push((found, value));
        }
        Ok(None)
    }
}
