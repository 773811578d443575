//! What an author can undo and redo.
//!
//! Only the author's node keeps this, so other replicas pay nothing for it and removed text stays in no snapshot. An undo
//! carries its steps in a pin, and the blueprint acts on them as it would on any argument.
//!
//! Text that an undo brings back is inserted anew, under other ids. A *forward* says which, so that the undo of the write
//! that first typed it finds it again.

use std::collections::VecDeque;

use crate::Key;
use crate::codec::{Bytes, DecodeError, Reader, Wire, put_bytes};
use crate::program::Step;
use crate::state::sequence::Change;

/// The writes that can be undone, and the same for redoing.
const MAX_WRITES: usize = 4096;
/// The bytes of their steps. One write's must fit in a vertex, and a larger one ends what can be undone.
const MAX_BYTES: usize = 3 << 20;
const MAX_FORWARDS: usize = 65_536;

/// The author's `len` elements from the number `old` on have come back from `new` on.
#[derive(Clone)]
pub(crate) struct Forward {
    pub key: Key,
    pub old: u64,
    pub len: u64,
    pub new: u64,
}
crate::wire!(struct Forward { key, old, len, new });

impl Forward {
    /// Adds to `spans` what has come back of them.
    pub fn extend(&self, spans: &mut Vec<(u64, u64)>) {
        for index in 0..spans.len() {
            let (first, len) = spans[index];
            let (start, end) = (first.max(self.old), first.saturating_add(len).min(self.old + self.len));
            spans.extend((start < end).then(|| (self.new + (start - self.old), end - start)));
        }
    }
}

#[derive(Clone, Default)]
struct Stack {
    /// The steps of each write, oldest first: a note, and for a text its key and the change.
    writes: VecDeque<Bytes>,
    bytes: usize,
}

impl Stack {
    fn push(&mut self, steps: Bytes) {
        self.bytes += steps.len();
        self.writes.push_back(steps);
        while let Some(oldest) = self.writes.pop_front_if(|_| self.bytes > MAX_BYTES) {
            self.bytes -= oldest.len();
        }
        if self.writes.len() > MAX_WRITES {
            self.bytes -= self.writes.pop_front().map_or(0, |oldest| oldest.len());
        }
    }

    fn pop(&mut self) -> Option<Bytes> {
        self.writes.pop_back().inspect(|newest| self.bytes -= newest.len())
    }
}

impl Wire for Stack {
    fn write(&self, out: &mut Vec<u8>) {
        Vec::from(self.writes.clone()).write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let mut stack = Self::default();
        from.get::<Vec<Bytes>>()?.into_iter().for_each(|steps| stack.push(steps));
        Ok(stack)
    }
}

/// What this node's author can undo and redo in one object.
#[derive(Clone, Default)]
pub struct History {
    /// For undoing, and for redoing.
    stacks: (Stack, Stack),
    forwards: Vec<Forward>,
}
crate::wire!(struct History { stacks, forwards });

/// What a run does to the history, if it becomes a vertex. Each pair is by whether it is for redoing.
#[derive(Default)]
pub(crate) struct Draft {
    /// How many of the history's writes it has taken.
    taken: [usize; 2],
    added: [smallvec::SmallVec<[Vec<u8>; 1]>; 2],
    /// The stack whose last write takes further steps, and whether that write is an undo or a redo.
    open: Option<(usize, bool)>,
    pub forwards: Vec<Forward>,
}

impl Draft {
    pub fn remember(&mut self, note: &[u8], change: Option<(&Key, &Change)>) {
        let (stack, _) = *self.open.get_or_insert_with(|| {
            (self.taken[1], self.added[1]) = (usize::MAX, Default::default());
            self.added[0].push(Vec::with_capacity(64));
            (0, false)
        });
        let Some(steps) = self.added[stack].last_mut().filter(|steps| steps.len() <= MAX_BYTES) else { return };
        put_bytes(steps, note);
        change.is_some().write(steps);
        if let Some((key, change)) = change {
            key.write(steps);
            change.write(steps);
        }
    }

    /// Whether an undo or a redo is under way. It ends with its call, whereas other calls of a vertex are undone together.
    pub fn is_reversing(&self) -> bool {
        matches!(self.open, Some((_, true)))
    }

    pub fn close(&mut self) {
        self.open = None;
    }

    /// The steps of the next write to undo or redo, newest first.
    pub fn peek(&self, history: &History, redo: bool) -> Option<Vec<Step>> {
        let stack = if redo { &history.stacks.1 } else { &history.stacks.0 };
        let kept = || stack.writes.iter().rev().nth(self.taken[usize::from(redo)]).map(|steps| &steps[..]);
        let mut from = Reader::new(self.added[usize::from(redo)].last().map(Vec::as_slice).or_else(kept)?);
        let mut steps = Vec::new();
        while let Ok((note, change)) = from.get::<(Bytes, Option<(Key, Change)>)>() {
            let change = change.map(|(key, mut change)| {
                let forwards = history.forwards.iter().filter(|forward| forward.key == key);
                forwards.for_each(|forward| forward.extend(&mut change.inserted));
                change.to_bytes().into()
            });
            steps.push(Step { note, change: change.unwrap_or_default() });
        }
        steps.reverse();
        Some(steps)
    }

    /// Takes that write, and begins its opposite.
    pub fn take(&mut self, redo: bool) {
        let (from, to) = (usize::from(redo), usize::from(!redo));
        if self.added[from].pop().is_none() {
            self.taken[from] = self.taken[from].saturating_add(1);
        }
        self.added[to].push(Vec::new());
        self.open = Some((to, true));
    }
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.stacks.0.writes.is_empty() && self.stacks.1.writes.is_empty()
    }

    pub(crate) fn commit(&mut self, Draft { taken, added, forwards, .. }: Draft) {
        for ((stack, taken), added) in [&mut self.stacks.0, &mut self.stacks.1].into_iter().zip(taken).zip(added) {
            (0..taken).map_while(|_| stack.pop()).for_each(drop);
            added.into_iter().for_each(|steps| stack.push(steps.into()));
        }
        self.forwards.extend(forwards);
        self.forwards.drain(..self.forwards.len().saturating_sub(MAX_FORWARDS));
    }
}
