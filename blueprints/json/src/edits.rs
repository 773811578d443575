//! Sorts the children of a container's home by the place that they are about.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hash, Hasher};

use drp_sdk::host::state::Entry;

use crate::cells::{HOMES, INSERTED, REGISTER, REMOVED};
use crate::pack::text::{compare, number};
use crate::register::SPREAD;

/// What is stored for one place.
#[derive(Clone, Copy, Default)]
pub struct Edit<'a> {
    pub step: &'a str,
    pub register: Option<&'a [u8]>,
    /// Whether a value there has pages, or edits inside it.
    pub has_homes: bool,
}

impl<'a> Edit<'a> {
    pub fn none(step: &'a str) -> Self {
        Self { step, ..Self::default() }
    }
}

/// The edited places, in the order of their steps.
pub struct Edits<'a> {
    homes: &'a [Entry],
    registers: &'a [Entry],
}

impl<'a> Edits<'a> {
    pub fn new(entries: &'a [Entry]) -> Self {
        Self { homes: with_mark(entries, HOMES), registers: with_mark(entries, REGISTER) }
    }
}

impl<'a> Iterator for Edits<'a> {
    type Item = Edit<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Edit<'a>> {
        let order = match (self.homes, self.registers) {
            ([homes, ..], [register, ..]) => compare(homes.name.as_bytes(), register.name.as_bytes(), 1),
            ([], _) => Ordering::Greater,
            (_, []) => Ordering::Less,
        };
        let homes = if order.is_le() { self.homes.split_off_first() } else { None };
        let register = if order.is_ge() { self.registers.split_off_first() } else { None };
        let step = step(homes.or(register)?);
        Some(Edit { step, register: register.and_then(|entry| entry.value.as_deref()), has_homes: homes.is_some() })
    }
}

/// What happened at and before a packed element.
#[derive(Default)]
pub struct Change<'a> {
    /// The name of the list before it.
    pub list: Option<&'a str>,
    pub is_removed: bool,
    pub edit: Edit<'a>,
}

pub type ByStep<'a> = HashMap<Step<'a>, Edit<'a>, BuildHasherDefault<StepHasher>>;

#[derive(Default)]
pub struct ArrayEdits<'a> {
    pub packed: BTreeMap<u32, Change<'a>>,
    pub inserted: ByStep<'a>,
    /// Whether there is a list at the end.
    pub has_end: bool,
}

impl<'a> ArrayEdits<'a> {
    pub fn new(entries: &'a [Entry]) -> Self {
        let mut edits = Self::default();
        edits.inserted.reserve(entries.len());
        for entry in with_mark(entries, INSERTED) {
            match step(entry) {
                "" => edits.has_end = true,
                position => edits.at(position).list = Some(&entry.name),
            }
        }
        with_mark(entries, REMOVED).iter().for_each(|entry| edits.at(step(entry)).is_removed = true);
        for edit in Edits::new(entries) {
            // No position has as many digits as an id has.
            if edit.step.len() > 16 {
                edits.inserted.insert(Step(edit.step), edit);
            } else {
                edits.at(edit.step).edit = edit;
            }
        }
        edits
    }

    fn at(&mut self, position: &str) -> &mut Change<'a> {
        self.packed.entry(number(position.as_bytes())).or_default()
    }
}

/// An inserted element's step, compared and hashed by whole words. The usual ways cost ten times the fuel.
#[derive(Eq)]
pub struct Step<'a>(pub &'a str);

impl PartialEq for Step<'_> {
    fn eq(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.0.as_bytes(), other.0.as_bytes());
        let same = |(ours, theirs): (&[u8; 8], &[u8; 8])| u64::from_le_bytes(*ours) == u64::from_le_bytes(*theirs);
        ours.len() == theirs.len()
            && ours.as_chunks().0.iter().zip(theirs.as_chunks().0).all(same)
            && ours.last_chunk().zip(theirs.last_chunk()).is_some_and(same)
    }
}

impl Hash for Step<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write(self.0.as_bytes());
    }
}

/// Hashes the two ends of a step, which hold its list or author and its number.
#[derive(Default)]
pub struct StepHasher(u64);

impl Hasher for StepHasher {
    fn write(&mut self, bytes: &[u8]) {
        if let Some((start, end)) = bytes.first_chunk().zip(bytes.last_chunk()) {
            let mixed =
                (u64::from_le_bytes(*start).wrapping_mul(SPREAD) ^ u64::from_le_bytes(*end)).wrapping_mul(SPREAD);
            self.0 = (mixed ^ mixed >> 32).wrapping_mul(SPREAD) >> 32;
        }
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

fn with_mark(entries: &[Entry], mark: char) -> &[Entry] {
    let (first, mark) = (|entry: &Entry| entry.name.as_bytes()[0], mark as u8);
    match entries {
        // The usual container has one edit.
        [only] => &entries[..usize::from(first(only) == mark)],
        _ => &entries[entries.partition_point(|it| first(it) < mark)..entries.partition_point(|it| first(it) <= mark)],
    }
}

#[inline(always)]
fn step(entry: &Entry) -> &str {
    &entry.name[1..]
}
