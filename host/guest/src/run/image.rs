//! A memory with its map of written chunks, and the image that puts those back.

use std::ops::Range;

use crate::rewrite::{CHUNK, OVERHANG};
use crate::{Item, Machine};

const ZEROS: [u8; 4096] = [0; 4096];
const ONES: [u8; 4096] = [1; 4096];

#[derive(Clone, Copy)]
pub struct Memory {
    pub data: Item,
    pub map: Item,
    pub size: usize,
}

/// What a memory held when its instance was saved. All beyond it was zero.
pub struct Image(Vec<u8>);

impl Memory {
    /// Marks a range that the host writes.
    pub fn mark(&self, machine: &mut dyn Machine, at: usize, length: usize) {
        fill(machine, self.map, at / CHUNK..(at + length) / CHUNK + 1, &ONES);
    }

    /// Lists the ranges that were written since this was last called.
    pub fn take_written(&self, machine: &mut dyn Machine, written: &mut Vec<Range<usize>>) {
        written.clear();
        // A bulk write may mark two chunks past the end.
        let map = machine.read(self.map, 0, self.size / CHUNK + 64).unwrap_or_default();
        let (groups, _) = map.as_chunks::<64>();
        for (group, marks) in groups.iter().enumerate().filter(|(_, marks)| **marks != [0; 64]) {
            for (word, marks) in marks.as_chunks::<8>().0.iter().enumerate() {
                let mut marks = u64::from_le_bytes(*marks);
                while marks != 0 {
                    let chunk = group * 64 + word * 8 + marks.trailing_zeros() as usize / 8;
                    marks &= marks - 1;
                    match written.last_mut() {
                        Some(last) if last.end == chunk => last.end += 1,
                        _ => written.push(chunk..chunk + 1),
                    }
                }
            }
        }
        for chunks in written {
            fill(machine, self.map, chunks.clone(), &ZEROS);
            *chunks = (chunks.start * CHUNK).min(self.size)..(chunks.end * CHUNK + OVERHANG).min(self.size);
        }
    }
}

impl Image {
    /// `written` is all that was ever written.
    pub fn of(machine: &dyn Machine, memory: &Memory, written: &[Range<usize>]) -> Self {
        let mut image = vec![0; written.last().map_or(0, |last| last.end)];
        for range in written {
            let bytes = machine.read(memory.data, range.start, range.len()).unwrap_or_default();
            image[range.clone()].copy_from_slice(&bytes);
        }
        Self(image)
    }

    pub fn put_back(&self, machine: &mut dyn Machine, memory: &Memory, written: &[Range<usize>]) {
        for range in written {
            let held = self.0.len().clamp(range.start, range.end);
            if held > range.start {
                machine.write(memory.data, range.start, &self.0[range.start..held]);
            }
            fill(machine, memory.data, held..range.end, &ZEROS);
        }
    }
}

fn fill(machine: &mut dyn Machine, memory: Item, mut range: Range<usize>, pattern: &[u8]) {
    while !range.is_empty() {
        let length = range.len().min(pattern.len());
        machine.write(memory, range.start, &pattern[..length]);
        range.start += length;
    }
}
