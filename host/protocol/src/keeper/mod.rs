//! One keeper's part in agreeing on the next certificate: a threshold logical clock with three ticks a round.
//!
//! Keepers announce, vote on the leader's statement, and commit. More than two thirds of them advance each tick.
//! Timeouts only choose when to try another leader; [`Promises`] keep it safe.

mod rules;
mod tick;

use std::collections::BTreeMap;

use drp_core::codec::{DecodeError, Reader, Wire};
use drp_core::{
    Author, Certificate, CertificateHash, Domain, Identity, Ref, Signature, Signatures, Statement, Trust,
    ballot_digest, quorum,
};

pub use self::rules::Promises;
pub use self::tick::{Say, Tick, Votes, Wish};

/// A round with a quorum present lasts this long, and this much longer each time, up to the cap.
const ROUND_MS: u64 = 1500;
const MAX_ROUND_MS: u64 = 120_000;
/// How long a leader waits for the announced heads to arrive.
const GATHER_MS: u64 = 200;
/// Messages are repeated after the first of these, doubling up to the second.
const REPEAT_MS: (u64, u64) = (300, 8000);

/// What a keeper stores.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ballot {
    pub after: CertificateHash,
    pub promises: Promises<CertificateHash>,
    /// The statement with a quorum's votes from the latest round known.
    pub best: Option<(Statement, Votes)>,
}

impl Wire for Ballot {
    fn write(&self, out: &mut Vec<u8>) {
        let Promises { round, vote, lock } = self.promises;
        (self.after, (round, (vote, lock))).write(out);
        self.best.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (after, (round, (vote, lock))) = from.get()?;
        Ok(Self { after, promises: Promises { round, vote, lock }, best: from.get()? })
    }
}

/// The keeper's view of its replica.
pub trait Judge {
    /// Some of the heads. Empty when there is nothing to certify.
    fn heads(&self) -> Vec<Ref>;
    fn holds(&self, vertex: &Ref) -> bool;
    /// A statement for all that is held, if one can be made now.
    fn propose(&mut self) -> Option<Statement>;
    /// Whether the statement is what its cut gives. None until that can be told.
    fn check(&mut self, statement: &Statement) -> Option<bool>;
}

/// What a poll asks for. The ballot must be durable before the rest leaves the node.
#[derive(Debug, Default)]
pub struct Polled {
    pub ballot: Option<Ballot>,
    pub ticks: Vec<Tick>,
    pub certificate: Option<Certificate>,
}

/// The latest of each kind of message from one keeper, so that no keeper can fill memory.
#[derive(Default)]
struct Heard {
    announce: Option<(u64, Vec<Ref>)>,
    proposal: Option<(u64, (Statement, Option<Votes>))>,
    vote: Option<(u64, (CertificateHash, Signature))>,
    commit: Option<(u64, (CertificateHash, Signature))>,
}

fn keep_latest<T>(slot: &mut Option<(u64, T)>, round: u64, value: T) {
    if slot.as_ref().is_none_or(|(known, _)| *known < round) {
        *slot = Some((round, value));
    }
}

pub struct Keeper {
    identity: Identity,
    trust: Trust,
    ballot: Ballot,
    heard: BTreeMap<Author, Heard>,
    /// What this keeper has said in the current round, and its last commit.
    said: Vec<(u64, Say)>,
    /// When a quorum was first present in the current round.
    quorate_since: Option<u64>,
    /// The round whose proposal was found wrong.
    refused: Option<u64>,
    repeat_at: Option<u64>,
    repeat_ms: u64,
}

impl Keeper {
    /// None unless `identity` is one of the keepers that sign after `trust`. A ballot of an earlier epoch is ignored.
    pub fn new(identity: &Identity, trust: &Trust, ballot: Option<Ballot>) -> Option<Self> {
        let fresh = Ballot { after: trust.hash, ..Ballot::default() };
        trust.keepers.contains(&identity.author()).then(|| Self {
            identity: identity.clone(),
            trust: trust.clone(),
            ballot: ballot.filter(|ballot| ballot.after == trust.hash).unwrap_or(fresh),
            heard: BTreeMap::new(),
            said: Vec::new(),
            quorate_since: None,
            refused: None,
            repeat_at: None,
            repeat_ms: REPEAT_MS.0,
        })
    }

    /// Takes a verified message for this epoch.
    pub fn hear(&mut self, keeper: Author, round: u64, say: Say) {
        let heard = self.heard.entry(keeper).or_default();
        let mut proved = None;
        match say {
            Say::Announce { heads, lock } => {
                keep_latest(&mut heard.announce, round, heads);
                proved = lock;
            }
            Say::Propose { statement, votes } => keep_latest(&mut heard.proposal, round, (statement, votes)),
            Say::Vote { statement, signature } => keep_latest(&mut heard.vote, round, (statement, signature)),
            Say::Commit { statement, signature } => keep_latest(&mut heard.commit, round, (statement, signature)),
        }
        if proved.as_ref().map(|(_, votes)| votes.round) > self.ballot.best.as_ref().map(|(_, votes)| votes.round) {
            self.ballot.best = proved;
        }
    }

    /// The vertices that the round is about.
    pub fn wanted(&self) -> Vec<Ref> {
        let announced = self.heard.values().filter_map(|heard| heard.announce.as_ref()).flat_map(|(_, heads)| heads);
        announced.chain(self.proposal().iter().flat_map(|(statement, _)| &statement.cut)).copied().collect()
    }

    pub fn is_active(&self) -> bool {
        self.repeat_at.is_some()
    }

    /// Repeats soon, because someone new may be listening.
    pub fn hurry(&mut self, now: u64) {
        self.repeat_ms = REPEAT_MS.0;
        self.repeat_at = self.repeat_at.map(|at| at.min(now + REPEAT_MS.0));
    }

    /// When to poll again, at the latest.
    pub fn deadline(&self, now: u64) -> Option<u64> {
        let gathered = self.quorate_since.map(|since| since + GATHER_MS).filter(|at| *at > now);
        [self.repeat_at, gathered, self.round_ends()].into_iter().flatten().min()
    }

    fn round(&self) -> u64 {
        self.ballot.promises.round
    }

    fn round_ends(&self) -> Option<u64> {
        self.quorate_since.map(|since| since + (ROUND_MS * (self.round() + 1)).min(MAX_ROUND_MS))
    }

    fn leader(&self) -> Author {
        self.trust.keepers[((self.trust.epoch + self.round()) % self.trust.keepers.len() as u64) as usize]
    }

    fn proposal(&self) -> Option<&(Statement, Option<Votes>)> {
        let (round, proposal) = self.heard.get(&self.leader())?.proposal.as_ref()?;
        (*round == self.round()).then_some(proposal)
    }

    fn say(&mut self, round: u64, say: Say, polled: &mut Polled, now: u64) {
        self.hear(self.identity.author(), round, say.clone());
        polled.ticks.push(Tick::new(&self.identity, self.trust.hash, round, now, say.clone()));
        self.said.retain(|(_, earlier)| std::mem::discriminant(earlier) != std::mem::discriminant(&say));
        self.said.push((round, say));
        (self.repeat_at, self.repeat_ms) = (Some(now + REPEAT_MS.0), REPEAT_MS.0);
    }

    /// Does all that is possible now. `due` says that this node itself wants a snapshot.
    pub fn poll(&mut self, judge: &mut dyn Judge, due: bool, now: u64) -> Polled {
        let (mut polled, before) = (Polled::default(), self.ballot.promises);
        let begun = self.ballot.best.is_some() || before != Promises::default();
        let called = due || self.heard.values().any(|heard| heard.announce.is_some());
        if !(self.is_active() || begun || (called && !judge.heads().is_empty())) {
            return polled;
        }
        self.announce(judge, &mut polled, now);
        self.propose(judge, &mut polled, now);
        self.vote(judge, &mut polled, now);
        self.commit(&mut polled, now);
        polled.certificate = self.certificate();
        if self.repeat_at.is_some_and(|at| at <= now) {
            let repeat =
                |(round, say): &(u64, Say)| Tick::new(&self.identity, self.trust.hash, *round, now, say.clone());
            polled.ticks.extend(self.said.iter().map(repeat));
            self.repeat_ms = (self.repeat_ms * 2).min(REPEAT_MS.1);
            self.repeat_at = Some(now + self.repeat_ms);
        }
        polled.ballot = (self.ballot.promises != before).then(|| self.ballot.clone());
        polled
    }

    /// The latest round that at least `count` keepers have reached.
    fn reached_by(&self, count: usize) -> Option<u64> {
        let mut rounds: Vec<u64> = self.heard.values().filter_map(|heard| Some(heard.announce.as_ref()?.0)).collect();
        rounds.sort_unstable();
        rounds.iter().rev().nth(count - 1).copied()
    }

    fn announce(&mut self, judge: &dyn Judge, polled: &mut Polled, now: u64) {
        let (keepers, round) = (self.trust.keepers.len(), self.round());
        // Of more keepers than can be faulty, one is honest, so it is safe to follow them.
        let followed = self.reached_by(keepers - quorum(keepers) + 1).unwrap_or(0);
        self.ballot.promises.enter(followed.max(round + u64::from(self.round_ends().is_some_and(|end| end <= now))));
        if self.round() > round || !self.is_active() {
            self.quorate_since = None;
            self.said.retain(|(_, say)| matches!(say, Say::Commit { .. }));
            self.say(self.round(), Say::Announce { heads: judge.heads(), lock: self.ballot.best.clone() }, polled, now);
        }
        if self.reached_by(quorum(keepers)) >= Some(self.round()) {
            self.quorate_since.get_or_insert(now);
        }
    }

    fn propose(&mut self, judge: &mut dyn Judge, polled: &mut Polled, now: u64) {
        let Some(since) = self.quorate_since else { return };
        if self.leader() != self.identity.author() || self.proposal().is_some() {
            return;
        }
        if now < since + GATHER_MS && !self.wanted().iter().all(|head| judge.holds(head)) {
            return;
        }
        let proposal = match self.ballot.best.clone() {
            Some((statement, votes)) => Some((statement, Some(votes))),
            None => judge.propose().map(|statement| (statement, None)),
        };
        if let Some((statement, votes)) = proposal {
            self.say(self.round(), Say::Propose { statement, votes }, polled, now);
        }
    }

    fn vote(&mut self, judge: &mut dyn Judge, polled: &mut Polled, now: u64) {
        let round = self.round();
        if let Some((statement, votes)) = self.proposal().filter(|_| self.refused != Some(round)) {
            let (hash, justified) = (statement.hash(), votes.as_ref().map(|votes| votes.round));
            if self.ballot.promises.may_vote(hash, justified) {
                // A quorum's votes include honest ones, which checked the statement.
                let known_good = justified.is_some() || self.leader() == self.identity.author();
                match if known_good { Some(true) } else { judge.check(statement) } {
                    Some(true) => _ = self.ballot.promises.vote(hash, justified),
                    Some(false) => self.refused = Some(round),
                    None => {}
                }
            }
        }
        let said = self.said.iter().any(|(_, say)| matches!(say, Say::Vote { .. }));
        if let Some((_, statement)) = self.ballot.promises.vote.filter(|(voted, _)| *voted == round && !said) {
            let signature = self.identity.sign(Domain::Vote, &ballot_digest(statement, round));
            self.say(round, Say::Vote { statement, signature }, polled, now);
        }
    }

    /// A quorum's signatures for one statement in one round, among the votes or the commits.
    fn quorum_of(
        &self,
        kind: impl Fn(&Heard) -> Option<(u64, (CertificateHash, Signature))>,
    ) -> Option<(u64, &Statement, Signatures)> {
        let mut tally = BTreeMap::<_, Vec<_>>::new();
        for (keeper, heard) in &self.heard {
            if let Some((round, (statement, signature))) = kind(heard) {
                tally.entry((round, statement)).or_default().push((*keeper, signature));
            }
        }
        let ((round, hash), signatures) =
            tally.into_iter().find(|it| it.1.len() >= quorum(self.trust.keepers.len()))?;
        let proposed = self.heard.values().filter_map(|heard| heard.proposal.as_ref()).map(|(_, (it, _))| it);
        let statement = proposed.chain(self.ballot.best.iter().map(|(it, _)| it)).find(|it| it.hash() == hash)?;
        Some((round, statement, Signatures::Ed25519(signatures)))
    }

    fn commit(&mut self, polled: &mut Polled, now: u64) {
        if let Some((round, statement, signatures)) = self.quorum_of(|heard| heard.vote) {
            let statement = statement.clone();
            if self.ballot.promises.commit(round, statement.hash()) {
                self.ballot.best = Some((statement, Votes { round, signatures }));
            }
        }
        let said = |round| self.said.iter().any(|(at, say)| *at == round && matches!(say, Say::Commit { .. }));
        if let Some((round, statement)) = self.ballot.promises.lock.filter(|(round, _)| !said(*round)) {
            let signature = self.identity.sign(Domain::Commit, &ballot_digest(statement, round));
            self.say(round, Say::Commit { statement, signature }, polled, now);
        }
    }

    fn certificate(&self) -> Option<Certificate> {
        let (round, statement, signatures) = self.quorum_of(|heard| heard.commit)?;
        Some(Certificate { statement: statement.clone(), round, signatures })
    }
}
