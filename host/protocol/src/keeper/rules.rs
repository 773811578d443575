//! The rules that keep two quorums from committing to different values in one epoch, whatever the timing.
//!
//! A quorum that commits to a value in round r holds more than a third of all keepers that are honest and locked on it.
//! They vote for another only on seeing a quorum's votes for that from a round after r, and no such quorum can form
//! without one of them.

/// What one keeper has promised in one epoch. It is stored before any message that relies on it is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Promises<V> {
    pub round: u64,
    /// The latest vote, with its round.
    pub vote: Option<(u64, V)>,
    /// The latest commit, with its round.
    pub lock: Option<(u64, V)>,
}

impl<V: Copy + Eq> Promises<V> {
    /// Rounds only advance.
    pub fn enter(&mut self, round: u64) {
        self.round = self.round.max(round);
    }

    /// `justified` is an earlier round in which a quorum is proved to have voted for `value`.
    pub fn may_vote(&self, value: V, justified: Option<u64>) -> bool {
        let outranks = |locked: u64| justified.is_some_and(|round| locked < round && round < self.round);
        self.vote.is_none_or(|(round, _)| round < self.round)
            && self.lock.is_none_or(|(round, locked)| locked == value || outranks(round))
    }

    /// Votes in the current round, if the rules allow it.
    pub fn vote(&mut self, value: V, justified: Option<u64>) -> bool {
        let allowed = self.may_vote(value, justified);
        if allowed {
            self.vote = Some((self.round, value));
        }
        allowed
    }

    /// Commits to a value that a quorum voted for in `round`, if that is the current round and this is its first commit.
    pub fn commit(&mut self, round: u64, value: V) -> bool {
        let allowed = round == self.round && self.lock.is_none_or(|(locked, _)| locked < round);
        if allowed {
            self.lock = Some((round, value));
        }
        allowed
    }
}
