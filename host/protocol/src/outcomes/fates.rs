//! Each author's void writes, by `seq`, within a bound.

use std::collections::BTreeMap;

use drp_core::program::Failure;
use drp_core::{Author, LogEntry, Ref, wire};

/// The stretches of void writes that are remembered for this node's key, and as many again for all others.
const MAX_VOID_RUNS: usize = 4096;
const MAX_REASON_CHARS: usize = 512;

/// How a write ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fate {
    Applied,
    Void(Failure),
    Unknown,
}
wire!(enum Fate { 0 => Applied, 1 => Void(failure), 2 => Unknown });

impl Fate {
    /// The same on every node that computed the outcome.
    pub fn of(failure: Option<&Failure>) -> Self {
        let cut = |it: &Failure| Failure::new(it.kind, it.reason.chars().take(MAX_REASON_CHARS).collect::<String>());
        failure.map(cut).map_or(Self::Applied, Self::Void)
    }
}

/// Consecutive writes with one fate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub first: u64,
    pub last: u64,
    pub fate: Fate,
}
wire!(struct Run { first, last, fate });

impl Run {
    fn is_void(&self) -> bool {
        matches!(self.fate, Fate::Void(_))
    }
}

/// The fate of `seq` among runs that are in order, and that leave out what is applied.
pub(super) fn fate_in(runs: &[Run], seq: u64) -> &Fate {
    let run = runs.get(runs.partition_point(|run| run.last < seq));
    run.filter(|run| run.first <= seq).map_or(&Fate::Applied, |run| &run.fate)
}

/// A final write that it does not list is applied. What it has to forget becomes unknown, so it is never wrong.
#[derive(Default)]
pub(crate) struct Fates {
    runs: BTreeMap<Author, Vec<Run>>,
    /// Up to this `seq`, the vertices that lead to an author's final tip need not be the ones that are final.
    broken: BTreeMap<Author, u64>,
}
wire!(struct Fates { runs, broken });

impl Fates {
    pub fn get(&self, author: &Author, seq: u64) -> &Fate {
        fate_in(self.runs.get(author).map_or(&[], Vec::as_slice), seq)
    }

    /// What to tell an author of the vertices that lead to its final tip: the runs that reach `first` or lie beyond it.
    pub(super) fn from(&self, author: &Author, first: u64) -> impl Iterator<Item = Run> {
        let broken = self.broken.get(author).copied().unwrap_or(0);
        let later = self.runs.get(author).into_iter().flatten().filter(move |run| run.last > broken);
        let later = later.map(move |run| Run { first: run.first.max(broken + 1), ..run.clone() });
        let unknown = (broken > 0).then_some(Run { first: 1, last: broken, fate: Fate::Unknown });
        unknown.into_iter().chain(later).filter(move |run| run.last >= first)
    }

    /// Notes that a final vertex follows one that was shut out.
    pub fn note_break(&mut self, vertex: &Ref) {
        self.broken.insert(vertex.author, vertex.seq - 1);
    }

    pub fn set(&mut self, author: Author, (first, last): (u64, u64), fate: Fate) {
        let runs = self.runs.entry(author).or_default();
        // Its neighbours are rewritten too, since it may join them.
        let start = runs.partition_point(|run| run.last.saturating_add(1) < first);
        let end = runs.partition_point(|run| run.first <= last.saturating_add(1)).max(start);
        let before = runs[start..end].first().filter(|run| run.first < first);
        let after = runs[start..end].last().filter(|run| run.last > last);
        let before = before.map(|run| Run { last: first - 1, ..run.clone() });
        let after = after.map(|run| Run { first: last + 1, ..run.clone() });
        let new = (fate != Fate::Applied).then_some(Run { first, last, fate });
        let mut joined: Vec<Run> = [before, new, after].into_iter().flatten().collect();
        joined.dedup_by(|next, run| {
            let joins = run.last + 1 == next.first && run.fate == next.fate;
            run.last = if joins { next.last } else { run.last };
            joins
        });
        runs.splice(start..end, joined);
        if runs.is_empty() {
            self.runs.remove(&author);
        }
    }

    /// Takes in an epoch's log. True if there was anything to remember.
    pub fn record(&mut self, entries: &[LogEntry]) -> bool {
        let mut notable = BTreeMap::new();
        for entry in entries.iter().filter(|entry| entry.forked || entry.outcome.failure.is_some()) {
            let fate = Fate::of(entry.outcome.failure.as_ref());
            // The two sides of a fork share a `seq`, and need not share a fate.
            let known = notable.entry((entry.vertex.author, entry.vertex.seq)).or_insert(fate.clone());
            *known = if *known == fate { fate } else { Fate::Unknown };
        }
        let any = !notable.is_empty();
        notable.into_iter().for_each(|((author, seq), fate)| self.set(author, (seq, seq), fate));
        any
    }

    /// Forgets the oldest void writes of those who have most, so that one author cannot push out the others'.
    pub fn trim(&mut self, own: &Author) {
        let count = |runs: &[Run]| runs.iter().filter(|run| run.is_void()).count();
        let others: Vec<_> = self.runs.iter().filter(|(author, _)| *author != own).map(|(_, it)| count(it)).collect();
        let fits = |share: &usize| others.iter().map(|count| count.min(share)).sum::<usize>() <= MAX_VOID_RUNS;
        let share = std::iter::successors(Some(MAX_VOID_RUNS), |share| Some(share / 2)).find(fits).unwrap_or(0);
        for (author, runs) in &mut self.runs {
            let room = if author == own { MAX_VOID_RUNS } else { share };
            let oldest_void = runs.iter().enumerate().rev().filter(|(_, run)| run.is_void()).nth(room);
            let oldest = oldest_void.map(|(index, _)| index).max(runs.len().checked_sub(2 * room + 2));
            if let Some(index) = oldest {
                let forgotten = Run { first: runs[0].first, last: runs[index].last, fate: Fate::Unknown };
                runs.splice(..=index, [forgotten]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use drp_core::Rng;
    use drp_core::program::FailureKind;

    use super::*;

    fn void(reason: impl ToString) -> Fate {
        Fate::Void(Failure::new(FailureKind::Refused, reason.to_string()))
    }

    #[test]
    fn it_answers_like_a_plain_list() {
        for seed in 0..200 {
            let (mut rng, mut fates, mut plain) = (Rng::new(seed), Fates::default(), vec![Fate::Applied; 40]);
            for _ in 0..30 {
                let first = 1 + rng.below(30);
                let last = first + rng.below(6);
                let fate = [Fate::Applied, Fate::Unknown, void("a"), void("b")][rng.below(4)].clone();
                plain[first..=last].fill(fate.clone());
                fates.set(Author::default(), (first as u64, last as u64), fate);
                assert!((0..40).map(|seq| fates.get(&Author::default(), seq)).eq(&plain), "seed {seed}");
                let runs = plain.chunk_by(|a, b| a == b).filter(|run| run[0] != Fate::Applied).count();
                assert_eq!(fates.from(&Author::default(), 0).count(), runs, "seed {seed}");
            }
        }
    }

    #[test]
    fn a_flood_of_void_writes_costs_only_its_author_and_is_never_called_applied() {
        let (own, quiet, loud, mut fates) = (Author([0; 32]), Author([1; 32]), Author([2; 32]), Fates::default());
        fates.set(quiet, (7, 7), void("quiet"));
        (1..=10_000).for_each(|seq| fates.set(loud, (2 * seq, 2 * seq), void(seq)));
        fates.trim(&own);
        assert_eq!([fates.get(&quiet, 7), fates.get(&loud, 20_000)], [&void("quiet"), &void(10_000)]);
        assert_eq!([fates.get(&loud, 2), fates.get(&loud, 19_999)], [&Fate::Unknown, &Fate::Applied]);
        assert!(fates.from(&loud, 0).count() <= MAX_VOID_RUNS);
    }
}
