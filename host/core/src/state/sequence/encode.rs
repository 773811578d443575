//! A sequence's canonical form: its sites in order, its runs in order, then the visible items in order.

use super::{Chars, Clock, Content, Id, MAX_ELEMENTS, MAX_NUMBER, Run, Sequence};
use crate::codec::{DecodeError, Reader, Wire, ensure, put_bytes};
use crate::state::Site;

crate::wire!(struct Clock { next, seq });

impl Wire for Sequence {
    fn write(&self, out: &mut Vec<u8>) {
        self.text.write(out);
        let mut renumbered = vec![0_u32; self.sites.len()];
        let mut sites = Vec::new();
        for index in self.site_index.values().map(|index| *index as usize).filter(|at| self.sites[*at].1.next > 0) {
            renumbered[index] = sites.len() as u32;
            sites.push(self.sites[index]);
        }
        sites.write(out);
        (self.starts.len() as u64).write(out);
        let mut last = 0;
        for run in self.tree.runs() {
            // Numbers are written as differences, which are small for neighbours.
            for (id, base) in [(Some(run.id), last), (run.left, last), (run.right, run.id.number)] {
                id.map_or(0, |id| renumbered[id.site as usize] + 1).write(out);
                if let Some(id) = id {
                    (id.number.wrapping_sub(base) as i64).write(out);
                }
            }
            (run.len << 1 | u64::from(run.removed)).write(out);
            last = run.id.number + run.len;
        }
        if !self.text {
            self.values(0, self.len()).for_each(|(_, value)| put_bytes(out, value));
        }
        put_bytes(out, if self.text { self.string() } else { String::new() }.as_bytes());
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let mut sequence = Self::new(from.get()?);
        let sites: Vec<(Site, Clock)> = from.get()?;
        ensure(sites.is_sorted_by(|a, b| a.0 < b.0), "a sequence's sites are out of order")?;
        ensure(sites.iter().all(|site| (1..MAX_NUMBER).contains(&site.1.next)), "an element number is out of range")?;
        sequence.site_index = sites.iter().map(|site| site.0).zip(0..).collect();
        sequence.sites = sites;
        sequence.read_runs(from)?;
        sequence.read_items(from)?;
        Ok(sequence)
    }
}

impl Sequence {
    /// Reads only the characters of an encoded text, from after its flag.
    pub fn read_chars(encoded: &[u8]) -> Result<Chars, DecodeError> {
        let (mut from, mut chars) = (Reader::new(encoded), Chars::default());
        from.get::<Vec<(Site, Clock)>>()?;
        for _ in 0..from.count()? {
            for _ in 0..3 {
                if from.get::<u32>()? > 0 {
                    from.get::<u64>()?;
                }
            }
            from.get::<u64>()?;
        }
        chars.push(from.str()?);
        from.finish().map(|()| chars)
    }

    fn read_id(&self, from: &mut Reader<'_>, base: u64) -> Result<Option<Id>, DecodeError> {
        let Some(site) = from.get::<u32>()?.checked_sub(1) else { return Ok(None) };
        let number = base.wrapping_add(from.get::<i64>()? as u64);
        let known = self.sites.get(site as usize).is_some_and(|(_, clock)| number < clock.next);
        ensure(known, "an element number is out of range").map(|()| Some(Id { site, number }))
    }

    fn read_runs(&mut self, from: &mut Reader<'_>) -> Result<(), DecodeError> {
        let (mut after, mut last, mut total) = (None, 0, 0);
        let mut starts = Vec::new();
        for _ in 0..from.count()? {
            let id = self.read_id(from, last)?.ok_or(DecodeError::Malformed("a run has no id"))?;
            let (left, right) = (self.read_id(from, last)?, self.read_id(from, id.number)?);
            let size: u64 = from.get()?;
            let run = Run { id, len: size >> 1, left, right, removed: size & 1 == 1 };
            (last, total) = (id.number + run.len, total + run.len);
            let fits = run.len > 0 && total <= MAX_ELEMENTS && last <= self.sites[id.site as usize].1.next;
            ensure(fits, "a run's length is out of range")?;
            ensure(!after.is_some_and(|at| self.tree.run(at).continues_with(&run)), "a run is split")?;
            let at = self.tree.insert(after, run);
            starts.push((id, at));
            after = Some(at);
        }
        starts.sort_unstable();
        ensure(starts.is_sorted_by(|a, b| a.0.plus(self.tree.run(a.1).len) <= b.0), "runs overlap")?;
        self.starts = starts.into_iter().collect();
        let mut neighbours = self.tree.runs().flat_map(|run| [run.left, run.right]).flatten();
        ensure(neighbours.all(|id| self.find(id).is_some()), "an element's neighbour is missing")
    }

    fn read_items(&mut self, from: &mut Reader<'_>) -> Result<(), DecodeError> {
        for _ in 0..if self.text { 0 } else { self.len() } {
            self.items.push(Content::Value(from.bytes()?));
        }
        self.items.push(Content::Text(from.str()?));
        ensure(self.items.len() as u64 == self.len(), "a sequence's contents do not match its runs")?;
        let mut index = 0;
        for run in self.tree.runs().filter(|run| !run.removed) {
            self.items.name(run.id, index);
            index += run.len as usize;
        }
        Ok(())
    }
}
