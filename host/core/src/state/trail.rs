//! The edits of one text since a watcher last heard of it.
//!
//! Whatever changes the text, a write or the undo and redo of a replay, reports which characters came and went at which
//! index. That alone gives a right delta. Their ids then cancel what a replay only took away and put back, so that the
//! delta holds the real edits and moves no caret.

use std::collections::BTreeMap;

use super::sequence::{ElementId, Shift};
use super::{Site, Stamp};

/// The effort that a trail may take before a whole text is cheaper. A piece that is passed counts as one byte.
const MAX_EFFORT: usize = 16 << 20;
/// What keeping a piece counts as.
const PIECE: usize = 100;

/// One edit of a delta. It counts code points, in the text that the edits before it have left.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Splice {
    pub at: u64,
    pub delete: u64,
    pub insert: String,
    /// If one of this node's own vertices inserted that, its `seq`.
    pub seq: Option<u64>,
}

struct Chars {
    first: ElementId,
    chars: Vec<char>,
    by: Option<Stamp>,
}

/// A stretch of the old text or of the new one.
enum Piece {
    Kept(u64),
    Gone(Chars),
    New(Chars),
}

impl Piece {
    /// In the new text.
    fn len(&self) -> u64 {
        match self {
            Self::Kept(len) => *len,
            Self::Gone(_) => 0,
            Self::New(new) => new.chars.len() as u64,
        }
    }

    fn split_off(&mut self, at: u64) -> Self {
        match self {
            Self::Kept(len) => Self::Kept(std::mem::replace(len, at) - at),
            Self::Gone(it) | Self::New(it) => {
                let first = ElementId { number: it.first.number + at, ..it.first };
                Self::New(Chars { first, chars: it.chars.split_off(at as usize), by: it.by })
            }
        }
    }
}

/// The pieces on both sides of the last edit, since the next is usually near it. The text goes on after them all.
#[derive(Default)]
pub(crate) struct Trail {
    before: Vec<Piece>,
    /// Nearest last.
    after: Vec<Piece>,
    /// The length of those before.
    at: u64,
    effort: usize,
    /// Whether a call has tried to edit the text, with or without effect.
    pub is_touched: bool,
}

impl Trail {
    pub fn is_lost(&self) -> bool {
        self.effort > MAX_EFFORT
    }

    pub fn lose(&mut self) {
        *self = Self { effort: MAX_EFFORT + 1, ..Self::default() };
    }

    /// Takes the next piece, or its first `most` characters.
    fn next(&mut self, most: u64) -> Piece {
        let mut piece = self.after.pop().unwrap_or(Piece::Kept(most));
        if piece.len() > most {
            self.effort += if matches!(piece, Piece::New(_)) { piece.len() as usize / 16 } else { 0 };
            self.after.push(piece.split_off(most));
        }
        self.effort += 1;
        piece
    }

    fn pass(&mut self, piece: Piece) {
        self.at += piece.len();
        self.before.push(piece);
    }

    pub fn add(&mut self, shift: &Shift) {
        let (Shift { at, text, appears, by, .. }, mut first) = (shift, shift.first);
        self.effort += PIECE + text.len();
        if self.is_lost() {
            return self.lose();
        }
        while let Some(piece) = self.before.pop_if(|_| self.at > *at) {
            (self.at, self.effort) = (self.at - piece.len(), self.effort + 1);
            self.after.push(piece);
        }
        while self.at < *at {
            let piece = self.next(at - self.at);
            self.pass(piece);
        }
        if *appears {
            return self.pass(Piece::New(Chars { first, chars: text.chars().collect(), by: *by }));
        }
        let (mut chars, mut left) = (text.chars(), text.chars().count() as u64);
        while left > 0 {
            let piece = self.next(left);
            let (len, chars) = (piece.len(), chars.by_ref().take(piece.len() as usize).collect());
            match piece {
                Piece::Kept(_) => self.pass(Piece::Gone(Chars { first, chars, by: None })),
                Piece::Gone(_) => self.pass(piece),
                Piece::New(_) => {}
            }
            (first.number, left) = (first.number + len, left - len);
        }
    }

    /// The edits in order of place. None if the trail is lost.
    pub fn into_edits(self, own: Site) -> Option<Vec<Splice>> {
        let (mut delta, is_lost) = (Delta { edits: Vec::new(), at: 0, own }, self.is_lost());
        let (mut gone, mut new) = (Vec::new(), Vec::new());
        for piece in self.before.into_iter().chain(self.after.into_iter().rev()).chain([Piece::Kept(0)]) {
            match piece {
                Piece::Gone(chars) => gone.push(chars),
                Piece::New(chars) => new.push(chars),
                Piece::Kept(len) => {
                    delta.replace(&std::mem::take(&mut gone), &std::mem::take(&mut new));
                    delta.at += len;
                }
            }
        }
        (!is_lost).then_some(delta.edits)
    }
}

struct Delta {
    edits: Vec<Splice>,
    /// How far the new text has come.
    at: u64,
    own: Site,
}

impl Delta {
    /// Puts `new` in the place of `gone`, and keeps the characters that are in both.
    fn replace(&mut self, gone: &[Chars], new: &[Chars]) {
        let (mut old, mut len, mut passed) = (BTreeMap::new(), 0, 0);
        for piece in gone {
            old.insert(piece.first, (len, &piece.chars));
            len += piece.chars.len() as u64;
        }
        let index_of = |id: ElementId, character: char| {
            let (first, (start, chars)) = old.range(..=id).next_back().filter(|(first, _)| first.site == id.site)?;
            let offset = id.number - first.number;
            (chars.get(usize::try_from(offset).ok()?) == Some(&character)).then_some(start + offset)
        };
        let mut last = None;
        for Chars { first, chars, by } in new {
            let seq = by.filter(|by| by.site == self.own).map(|by| by.seq);
            for (number, character) in (first.number..).zip(chars) {
                match index_of(ElementId { number, ..*first }, *character).filter(|index| *index >= passed) {
                    Some(index) => {
                        self.delete(index - passed, last.take());
                        passed = index + 1;
                    }
                    None => {
                        if last.replace(seq) != Some(seq) {
                            self.edits.push(Splice { at: self.at, seq, ..Splice::default() });
                        }
                        self.edits.last_mut().into_iter().for_each(|edit| edit.insert.push(*character));
                    }
                }
                self.at += 1;
            }
        }
        self.delete(len - passed, last);
    }

    /// An insertion that has just `ended` takes the removal in.
    fn delete(&mut self, count: u64, ended: Option<Option<u64>>) {
        match self.edits.last_mut().filter(|_| ended.is_some()) {
            Some(edit) => edit.delete = count,
            None if count > 0 => self.edits.push(Splice { at: self.at, delete: count, ..Splice::default() }),
            None => {}
        }
    }
}
