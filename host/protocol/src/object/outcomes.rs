//! Telling this node how each of its writes ended, and other authors how theirs did.

use std::collections::BTreeSet;
use std::sync::Arc;

use drp_core::codec::Wire;
use drp_core::program::{Failure, FailureKind};
use drp_core::{Author, Ended, Ending, LogEntry, Notice, Outcome, Ref, Settled, Vertex, VertexHash, wire};

use super::log::last_within;
use super::storage::stored;
use super::{Action, NodeView, Object};
use crate::outcomes::{Fates, Inquiry, Open};
use crate::{Account, Cost, Fate, Gossip, Peer, Question, Record, RecordError, Verdict};

/// In this long, questions are taken from this many authors, one from each.
const QUESTIONS: (u64, usize) = (200, 16);
/// A node's first look at a log without recorded fates goes this far back.
const RECALLED: usize = 1024;
const MAX_FORKED: usize = 4096;

/// One of this node's writes that is over, and that is in no epoch which this node computed.
#[derive(Clone)]
struct Listed {
    position: u64,
    vertex: Arc<Vertex>,
    fate: Fate,
}
wire!(struct Listed { position, vertex, fate });

#[derive(Default)]
pub(super) struct Outcomes {
    fates: Fates,
    listed: Vec<Listed>,
    /// The latest of this node's final writes that share their `seq` with another.
    forked: Vec<(VertexHash, Fate)>,
    pub inquiry: Inquiry,
    /// When the present stretch of questions ends, and who has asked in it.
    askers: (u64, BTreeSet<Author>),
    /// Whether the stored record is up to date.
    stored: bool,
}

impl Outcomes {
    /// The entries that the log adds to those of the epochs that this node computed, oldest first.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = LogEntry> {
        self.listed.iter().map(|Listed { position, vertex, fate }| LogEntry {
            position: *position,
            vertex: vertex.clone(),
            outcome: Outcome {
                failure: if let Fate::Void(why) = fate { Some(why.clone()) } else { None },
                ..Outcome::default()
            },
            forked: false,
            is_final: true,
            is_known: *fate != Fate::Unknown,
        })
    }
}

/// How one of this node's writes stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It is not final, and so far has this fate.
    Held(Fate),
    /// It is final, and the keepers are being asked about it.
    Asking,
    Ended(Fate),
}

/// The kind of a [`Fate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Applied,
    Void,
    Unknown,
}

impl From<&Fate> for End {
    fn from(fate: &Fate) -> Self {
        match fate {
            Fate::Applied => Self::Applied,
            Fate::Void(_) => Self::Void,
            Fate::Unknown => Self::Unknown,
        }
    }
}

fn shut_out() -> Fate {
    let reason = "a snapshot shut it out, because this node's key also wrote elsewhere; `drp resend` makes it again";
    Fate::Void(Failure::new(FailureKind::Refused, reason))
}

/// A snapshot has no room for reasons.
fn recorded(settled: Settled) -> Fate {
    match settled {
        Settled::Applied => Fate::Applied,
        Settled::Void(kind) => {
            Fate::Void(Failure::new(kind, "the snapshot records it as void, and no keeper has said why"))
        }
        Settled::Unknown => Fate::Unknown,
    }
}

impl Object {
    /// None for a write that this copy of the object never had. Settle the replica first.
    pub fn standing(&self, vertex: &Ref) -> Option<Standing> {
        let (replica, Outcomes { fates, listed, forked, inquiry, .. }) = (&self.replica, &self.outcomes);
        if let Some(outcome) = replica.outcome(vertex) {
            return Some(Standing::Held(Fate::of(outcome.failure.as_ref())));
        }
        if inquiry.awaits(vertex) {
            return Some(Standing::Asking);
        }
        let listed = listed.iter().rev().find(|it| it.vertex.hash() == vertex.hash).map(|it| it.fate.clone());
        let is_shut_out = || replica.shut_out().iter().any(|it| it.certain && it.vertex.hash() == vertex.hash);
        let is_over = || replica.is_settled(vertex) || replica.aside().iter().any(|it| it.vertex.hash() == vertex.hash);
        let recorded = || is_over().then(|| fates.get(&vertex.author, vertex.seq).clone());
        let forked = || forked.iter().find(|(hash, _)| *hash == vertex.hash).map(|(_, fate)| fate.clone());
        listed.or_else(forked).or_else(|| is_shut_out().then(shut_out)).or_else(recorded).map(Standing::Ended)
    }

    pub(super) fn load_outcomes(&mut self, node: &dyn NodeView) -> Result<(), RecordError> {
        if let Some((fates, (listed, (forked, open)))) = stored(node, Record::Outcomes)? {
            let inquiry = Inquiry::new(open, self.now);
            self.outcomes = Outcomes { fates, listed, forked, inquiry, stored: true, ..Outcomes::default() };
            return Ok(());
        }
        // Records from before fates were kept show only what is still in the log.
        let (mut fates, mut entries) = (Fates::default(), Vec::new());
        self.read_log(self.replica.final_count(), node, |entry| (entries.push(entry), entries.len() < RECALLED).1)?;
        self.replica.final_tips().for_each(|tip| fates.set(tip.author, (1, tip.seq), Fate::Unknown));
        entries.iter().for_each(|it| fates.set(it.vertex.author, (it.vertex.seq, it.vertex.seq), Fate::Applied));
        fates.record(&entries);
        self.outcomes.fates = fates;
        Ok(())
    }

    /// After an epoch that this node computed, with the chain `breaks` that it held before.
    pub(super) fn note_final(&mut self, entries: &[LogEntry], breaks: &[Ref]) {
        for vertex in breaks.iter().filter(|vertex| self.replica.is_settled(vertex)) {
            self.outcomes.fates.note_break(vertex);
            self.outcomes.stored = false;
        }
        self.outcomes.stored &= !self.outcomes.fates.record(entries);
        let author = self.replica.author();
        let own = || entries.iter().filter(|it| it.vertex.author == author && !it.vertex.action.is_automatic());
        let forked = own().filter(|entry| entry.forked);
        self.outcomes.forked.extend(forked.map(|it| (it.vertex.hash(), Fate::of(it.outcome.failure.as_ref()))));
        if !self.outcomes.listed.is_empty() {
            // What was set aside has come back.
            let (hashes, before) = (BTreeSet::from_iter(own().map(|it| it.vertex.hash())), self.outcomes.listed.len());
            self.outcomes.listed.retain(|it| !hashes.contains(&it.vertex.hash()));
            self.outcomes.stored &= self.outcomes.listed.len() == before;
        }
        let end = |entry: &LogEntry| if entry.outcome.failure.is_some() { End::Void } else { End::Applied };
        self.announce_ends(own().map(|entry| (entry.vertex.hash(), end(entry))).collect());
        self.note_ended();
    }

    /// After skipping from an epoch with these tips.
    pub(super) fn note_skipped(&mut self, before: &[Ref]) {
        for tip in self.replica.final_tips() {
            let old = before.binary_search_by_key(&tip.author, |old| old.author).map_or(0, |at| before[at].seq);
            if tip.seq > old {
                self.outcomes.fates.set(tip.author, (old + 1, tip.seq), Fate::Unknown);
            }
        }
        self.outcomes.stored = false;
        self.note_ended();
    }

    fn note_ended(&mut self) {
        let (ended, mut ends, count) = (self.replica.take_ended(), Vec::new(), self.replica.final_count());
        // Nobody has told where in the snapshot they are, so the skipped writes are listed at its end.
        let mut later = ended.iter().filter(|it| it.how == Ending::Skipped).count() as u64;
        for Ended { vertex, how, was_void } in ended {
            let (reference, position) = (vertex.reference(), count.saturating_sub(later.max(1)));
            let fate = match &how {
                Ending::Skipped => recorded(self.replica.final_fate(&reference.author, reference.seq)),
                Ending::ShutOut { certain: false } => Fate::Unknown,
                Ending::ShutOut { certain: true } => shut_out(),
                Ending::Revoked(failure) => Fate::of(Some(failure)),
            };
            // A shut-out write shares its `seq` with another, which may have had any fate.
            let by_seq = if matches!(how, Ending::ShutOut { .. }) { Fate::Unknown } else { fate.clone() };
            self.outcomes.fates.set(reference.author, (reference.seq, reference.seq), by_seq);
            later -= u64::from(how == Ending::Skipped);
            // The keepers are asked for what the snapshot does not say: an outcome, or why a write is void.
            if how == Ending::Skipped && fate != Fate::Applied {
                self.outcomes.inquiry.add(reference, was_void);
                self.outcomes.inquiry.resume(self.now);
            } else {
                ends.push(self.tell(reference, was_void, &fate));
            }
            self.outcomes.listed.push(Listed { position, vertex, fate });
            self.outcomes.stored = false;
        }
        self.outcomes.listed = last_within(std::mem::take(&mut self.outcomes.listed).into_iter(), |it| &it.vertex);
        self.announce_ends(ends);
    }

    /// Corrects what watchers last heard.
    fn tell(&mut self, vertex: Ref, was_void: bool, fate: &Fate) -> (VertexHash, End) {
        match fate {
            Fate::Void(failure) if !was_void => self.act(Action::Notice(Notice::Void(vertex, failure.clone()))),
            Fate::Applied if was_void => self.act(Action::Notice(Notice::Applied(vertex))),
            _ => {}
        }
        (vertex.hash, fate.into())
    }

    fn announce_ends(&mut self, ends: Vec<(VertexHash, End)>) {
        for kind in [End::Applied, End::Void, End::Unknown] {
            let vertices: Vec<_> = ends.iter().filter(|(_, end)| *end == kind).map(|(hash, _)| *hash).collect();
            self.output.actions.extend((!vertices.is_empty()).then_some(Action::Ended(kind, vertices)));
        }
    }

    pub(super) fn poll_outcomes(&mut self, node: &dyn NodeView) {
        if self.outcomes.inquiry.deadline().is_some_and(|at| at <= self.now) {
            let (question, unknown) = self.outcomes.inquiry.poll(&self.replica, node.peers().is_empty(), self.now);
            self.outcomes.stored &= unknown.is_empty();
            let mut ends = Vec::new();
            for Open { vertex, was_void, .. } in unknown.into_iter().filter(|it| !it.announced) {
                let fate = self.void_or_unknown(&vertex);
                if fate != Fate::Unknown {
                    self.outcomes.inquiry.close(&vertex);
                }
                ends.push(self.tell(vertex, was_void, &fate));
            }
            self.announce_ends(ends);
            if let Some(question) = question {
                self.answer(&question).into_iter().for_each(|own| self.hear(own));
                self.publish(&Gossip::Question(question));
            }
        }
        if self.replica.trust().epoch > 0 && !std::mem::replace(&mut self.outcomes.stored, true) {
            let Outcomes { fates, listed, forked, inquiry, .. } = &mut self.outcomes;
            forked.drain(..forked.len().saturating_sub(MAX_FORKED));
            fates.trim(&self.replica.author());

            let bytes =
                [fates.to_bytes(), listed.to_bytes(), forked.to_bytes(), inquiry.open().to_vec().to_bytes()].concat();
            self.put(Record::Outcomes, bytes);
        }
    }

    /// How a write ended that no keeper accounts for.
    fn void_or_unknown(&self, vertex: &Ref) -> Fate {
        Some(self.outcomes.fates.get(&vertex.author, vertex.seq))
            .filter(|it| **it != Fate::Applied)
            .map_or(Fate::Unknown, Fate::clone)
    }

    fn answer(&self, question: &Question) -> Option<Account> {
        let (replica, fates) = (&self.replica, &self.outcomes.fates);
        let answer = || question.answer(replica.identity(), replica.id(), fates, replica.final_seq(&question.author));
        self.finality.is_keeper().then(answer)?
    }

    pub(super) fn on_question(&mut self, peer: Peer, question: &Question) -> Result<Verdict, String> {
        let (until, askers) = &mut self.outcomes.askers;
        if *until <= self.now {
            (*until, *askers) = (self.now + QUESTIONS.0, BTreeSet::new());
        }
        if askers.len() >= QUESTIONS.1 || askers.contains(&question.author) || !self.replica.knows(&question.author) {
            return Ok(Verdict::Ignore);
        }
        if !question.verify(self.replica.id()) {
            return Err("a question about outcomes is forged".into());
        }
        askers.insert(question.author);
        self.act(Action::Charge(peer, Cost::bytes(2 * Cost::SIGNATURE)));
        self.answer(question).into_iter().for_each(|account| self.publish(&Gossip::Account(Box::new(account))));
        Ok(Verdict::Accept)
    }

    pub(super) fn on_account(&mut self, peer: Peer, account: Account) -> Result<Verdict, String> {
        if !self.replica.trust().keepers.contains(&account.keeper) {
            return Ok(Verdict::Ignore);
        }
        self.act(Action::Charge(peer, Cost::bytes(Cost::SIGNATURE)));
        if !account.verify(self.replica.id()) {
            return Err("a keeper's account of outcomes is forged".into());
        }
        if account.author == self.replica.author() {
            self.hear(account);
        }
        Ok(Verdict::Accept)
    }

    fn hear(&mut self, account: Account) {
        let mut ends = Vec::new();
        for (Open { vertex, was_void, announced }, fate) in
            self.outcomes.inquiry.hear(account, self.replica.trust(), self.now)
        {
            let fate = if fate == Fate::Unknown { self.void_or_unknown(&vertex) } else { fate };
            if !announced || fate != Fate::Unknown {
                ends.push(self.tell(vertex, was_void, &fate));
            }
            let listed = self.outcomes.listed.iter_mut().filter(|it| it.vertex.hash() == vertex.hash);
            listed.for_each(|it| it.fate = fate.clone());
            self.outcomes.fates.set(vertex.author, (vertex.seq, vertex.seq), fate);
            self.outcomes.stored = false;
        }
        self.announce_ends(ends);
    }
}
