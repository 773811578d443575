//! Reads a stored pack.

use std::borrow::Cow;

use drp_sdk::host::state::{self, Entry};

use super::text::{close, number, take_item, take_through};
use super::{Kind, REFERENCE, array_page, object_page};
use crate::cells::{self, PAGES, Path, beneath};

/// Packed text, with the home that has its pages.
#[derive(Clone, Copy)]
pub struct Packed<'a, 'h> {
    text: &'a [u8],
    home: &'h [String],
}

/// Neighbouring items of a container.
pub struct Run<'a> {
    /// Empty for a container without pages.
    name: String,
    pub items: Cow<'a, [u8]>,
}

impl Run<'_> {
    /// In an object, whether the next run starts after `name`.
    pub fn reaches_name(&self, name: &str) -> bool {
        self.name.strip_prefix('0').is_none_or(|next| name < next)
    }

    /// In an array, the position where the next run starts.
    pub fn end(&self) -> u32 {
        if self.name.is_empty() { u32::MAX } else { number(self.name.as_bytes()) }
    }
}

impl<'a, 'h> Packed<'a, 'h> {
    pub fn new(text: &'a [u8], home: &'h [String]) -> Self {
        Self { text, home }
    }

    /// The number of elements in an array.
    pub fn len(text: &[u8]) -> u32 {
        match text {
            [REFERENCE, ..] => text.rsplit(|byte| *byte == b'.').next().map_or(0, number),
            _ => count(&text[1..text.len() - 1]),
        }
    }

    /// The value of an object's member.
    pub fn member(self, name: &str) -> Option<Vec<u8>> {
        let run = self.run_after(|| object_page(Some(name)));
        take_through(&mut &*run.items, name).1.map(Vec::from)
    }

    /// The element at a position that the array has.
    pub fn element(self, position: u32) -> Vec<u8> {
        let run = self.run_after(|| array_page(position));
        let mut items = &*run.items;
        let first = if run.name.is_empty() { 0 } else { run.end() - count(items) };
        (first..position).for_each(|_| _ = take_item(&mut items));
        take_item(&mut items).into()
    }

    /// All the items of a container.
    pub fn runs(self) -> impl Iterator<Item = Run<'a>> + use<'a> {
        let (only, pages) = match self.text[0] {
            REFERENCE => (None, cells::children(&self.part(self.text).0)),
            _ => (Some(self.only_run()), Vec::new()),
        };
        only.into_iter().chain(pages.into_iter().map(page))
    }

    /// Appends the text with its references filled in. It may be any stretch of whole items.
    pub fn expand(self, out: &mut Vec<u8>) {
        let mut rest = self.text;
        while let Some(at) = find_reference(rest) {
            out.extend_from_slice(&rest[..at]);
            let (kind, (path, after)) = (Kind::of(&rest[at..]), self.part(&rest[at..]));
            let brackets = match kind {
                Kind::Scalar => None,
                Kind::Object => Some(*b"{}"),
                Kind::Array => Some(*b"[]"),
            };
            out.extend(brackets.map(|[open, _]| open));
            for run in cells::children(&path).into_iter().map(page) {
                Packed::new(&run.items, self.home).expand(out);
                out.extend(brackets.map(|_| b','));
            }
            if let Some([_, bracket]) = brackets {
                close(out, bracket);
            }
            rest = after;
        }
        out.extend_from_slice(rest);
    }

    /// Deletes the parts of a value that is gone from a pack that stays.
    pub fn free(self) {
        let mut rest = self.text;
        while let Some(at) = find_reference(rest) {
            let (path, after) = self.part(&rest[at..]);
            for run in cells::children(&path).into_iter().map(page) {
                Packed::new(&run.items, self.home).free();
            }
            state::delete(&path);
            rest = after;
        }
    }

    /// Stores the parts of a value in another home too.
    pub fn copy_parts(self, to: &[String]) {
        let mut rest = self.text;
        while let Some(at) = find_reference(rest) {
            let (path, after) = self.part(&rest[at..]);
            for run in cells::children(&path).into_iter().map(page) {
                state::put(&[to, &path[self.home.len()..], &[run.name]].concat(), &run.items);
                Packed::new(&run.items, self.home).copy_parts(to);
            }
            rest = after;
        }
    }

    fn run_after(self, name: impl FnOnce() -> String) -> Run<'a> {
        if self.text[0] != REFERENCE {
            return self.only_run();
        }
        page(state::scan(&self.part(self.text).0, Some(&name()), 1).pop().expect("the last page reaches the end"))
    }

    fn only_run(self) -> Run<'a> {
        Run { name: String::new(), items: Cow::Borrowed(&self.text[1..self.text.len() - 1]) }
    }

    /// Where the pages are for the reference that starts `text`, and what follows it.
    fn part(self, text: &[u8]) -> (Path, &[u8]) {
        let digits = text[2..].iter().take_while(|byte| byte.is_ascii_digit()).map(|digit| char::from(*digit));
        let length = text[2..].iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'.')).count();
        (beneath(self.home, [PAGES.into(), digits.collect()]), &text[2 + length..])
    }
}

fn page<'a>(entry: Entry) -> Run<'a> {
    Run { name: entry.name, items: Cow::Owned(entry.value.unwrap_or_default()) }
}

fn count(mut items: &[u8]) -> u32 {
    let mut count = 0;
    while !items.is_empty() {
        take_item(&mut items);
        count += 1;
    }
    count
}

fn find_reference(text: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    // Eight bytes at a time: only a reference has a byte below 2, and subtracting borrows from its top bit.
    let is_clear = |word: &&[u8; 8]| {
        let word = u64::from_le_bytes(**word);
        word.wrapping_sub(2 * ONES) & !word & (0x80 * ONES) == 0
    };
    let clear = 8 * text.as_chunks().0.iter().take_while(is_clear).count();
    if text.len() - clear < 8 && text.last_chunk().is_some_and(|last| is_clear(&last)) {
        return None;
    }
    text[clear..].iter().position(|byte| *byte == REFERENCE).map(|at| clear + at)
}
