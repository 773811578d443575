//! What a sequence's elements hold, in the order in which they came.
//!
//! Nothing is taken out when an element is removed, so a removal and its undo cost the same at any length.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Id;

/// What an insertion brings: a character for each element of a text, or one element of a list.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Text(&'a str),
    Value(&'a [u8]),
}

impl Content<'_> {
    pub fn elements(self) -> u64 {
        match self {
            Self::Text(text) if text.is_ascii() => text.len() as u64,
            Self::Text(text) => text.chars().count() as u64,
            Self::Value(_) => 1,
        }
    }
}

/// Characters by index. They take a byte each for as long as all are ASCII.
#[derive(Clone)]
pub(crate) enum Chars {
    Narrow(String),
    Wide(Vec<char>),
}

impl Default for Chars {
    fn default() -> Self {
        Self::Narrow(String::new())
    }
}

impl Chars {
    pub fn len(&self) -> usize {
        match self {
            Self::Narrow(text) => text.len(),
            Self::Wide(chars) => chars.len(),
        }
    }

    /// The memory that they take.
    pub fn weight(&self) -> usize {
        match self {
            Self::Narrow(text) => text.capacity(),
            Self::Wide(chars) => chars.capacity() * size_of::<char>(),
        }
    }

    pub fn push(&mut self, more: &str) {
        match self {
            Self::Narrow(text) if more.is_ascii() => text.push_str(more),
            Self::Narrow(text) => *self = Self::Wide(text.chars().chain(more.chars()).collect()),
            Self::Wide(chars) => chars.extend(more.chars()),
        }
    }

    fn truncate(&mut self, len: usize) {
        match self {
            Self::Narrow(text) => text.truncate(len),
            Self::Wide(chars) => chars.truncate(len),
        }
    }

    pub fn copy(&self, range: Range<usize>, out: &mut String) {
        match self {
            Self::Narrow(text) => out.push_str(&text[range]),
            Self::Wide(chars) => out.extend(&chars[range]),
        }
    }
}

/// A text uses only `chars`, and a list only `values` and their `ends`.
#[derive(Clone, Default)]
pub(super) struct Items {
    pub chars: Chars,
    values: Vec<u8>,
    ends: Vec<usize>,
    /// The first id and the first index of each stretch of consecutive ids.
    stretches: Vec<(Id, usize)>,
    by_id: BTreeMap<Id, usize>,
}

impl Items {
    pub fn len(&self) -> usize {
        self.chars.len() + self.ends.len()
    }

    /// About the memory that they take.
    pub fn weight(&self) -> usize {
        self.chars.weight() + self.values.capacity() + 8 * self.ends.capacity() + 64 * self.stretches.len()
    }

    /// The indices of `len` consecutive ids, all of which have been given contents.
    pub fn indices(&self, mut first: Id, len: u64) -> impl Iterator<Item = Range<usize>> {
        let end = first.number + len;
        std::iter::from_fn(move || {
            let stretch = *self.by_id.range(..=first).next_back().filter(|_| first.number < end)?.1;
            let (id, start) = self.stretches[stretch];
            let limit = self.stretches.get(stretch + 1).map_or(self.len(), |next| next.1);
            let start = start + (first.number - id.number) as usize;
            let count = (end - first.number).min((limit - start) as u64);
            first = first.plus(count);
            Some(start..start + count as usize)
        })
    }

    pub fn value(&self, index: usize) -> &[u8] {
        &self.values[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    /// Says that the contents from `index` on belong to the ids from `first` on.
    pub fn name(&mut self, first: Id, index: usize) {
        if self.stretches.last().is_none_or(|(id, start)| id.plus((index - start) as u64) != first) {
            self.by_id.insert(first, self.stretches.len());
            self.stretches.push((first, index));
        }
    }

    /// Adds contents, which [`name`](Self::name) gives their ids.
    pub fn push(&mut self, content: Content<'_>) {
        match content {
            Content::Text(text) => self.chars.push(text),
            Content::Value(value) => {
                self.values.extend_from_slice(value);
                self.ends.push(self.values.len());
            }
        }
    }

    /// Gives `len` ids from `first` on what the ids from `theirs` on hold in `other`.
    pub fn copy_from(&mut self, first: Id, other: &Self, theirs: Id, len: u64) {
        self.name(first, self.len());
        for range in other.indices(theirs, len) {
            if other.ends.is_empty() {
                let mut text = String::new();
                other.chars.copy(range, &mut text);
                self.push(Content::Text(&text));
            } else {
                range.for_each(|index| self.push(Content::Value(other.value(index))));
            }
        }
    }

    /// Takes back the contents that were added last.
    pub fn pop(&mut self, count: u64) {
        let len = self.len() - count as usize;
        self.chars.truncate(len);
        self.ends.truncate(len);
        self.values.truncate(self.ends.last().copied().unwrap_or(0));
        while let Some((id, _)) = self.stretches.pop_if(|(_, start)| *start >= len) {
            self.by_id.remove(&id);
        }
    }
}
