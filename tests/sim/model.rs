//! A model checker for the locking rule. It explores every order of events over the production [`Promises`].
//!
//! Of four keepers, the faulty ones have voted for and committed to everything, and any leader may propose anything. An
//! honest keeper may at any moment enter a later round, vote with any justification that can be proved, or commit on a
//! quorum's votes. No event is forced, which covers lost and late messages. A restart keeps only the promises, which
//! are all that the model has.

use std::collections::HashSet;

use drp_core::quorum;
use drp_protocol::keeper::Promises;

const KEEPERS: usize = 4;
const MAX_ROUNDS: usize = 4;

/// How many honest keepers signed each of two values in each round.
type Tally = [[u8; 2]; MAX_ROUNDS];

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    /// Sorted, since the keepers are interchangeable.
    honest: Vec<Promises<u8>>,
    votes: Tally,
    commits: Tally,
}

struct Model {
    rounds: u64,
    faulty: usize,
    vote: fn(&mut Promises<u8>, u8, Option<u64>) -> bool,
}

impl Model {
    /// The honest signatures that make a quorum.
    fn needed(&self) -> u8 {
        (quorum(KEEPERS) - self.faulty) as u8
    }

    fn quorums(&self, tally: Tally, value: u8) -> impl Iterator<Item = u64> {
        (0..self.rounds).filter(move |round| tally[*round as usize][usize::from(value)] >= self.needed())
    }

    fn count(&self, tally: &mut Tally, round: u64, value: u8) {
        let count = &mut tally[round as usize][usize::from(value)];
        *count = (*count + 1).min(self.needed());
    }

    fn successors(&self, state: &State, keeper: usize, mut visit: impl FnMut(State)) {
        let promises = state.honest[keeper];
        let mut step = |promises, State { mut honest, votes, commits }| {
            honest[keeper] = promises;
            honest.sort_unstable();
            visit(State { honest, votes, commits });
        };
        if promises.round + 1 < self.rounds {
            let mut next = promises;
            next.enter(promises.round + 1);
            step(next, state.clone());
        }
        for value in 0..2 {
            for justified in self.quorums(state.votes, value).map(Some).chain([None]) {
                let mut next = promises;
                if (self.vote)(&mut next, value, justified) {
                    let mut state = state.clone();
                    self.count(&mut state.votes, next.round, value);
                    step(next, state);
                }
            }
            for round in self.quorums(state.votes, value) {
                let mut next = promises;
                if next.commit(round, value) {
                    let mut state = state.clone();
                    self.count(&mut state.commits, round, value);
                    step(next, state);
                }
            }
        }
    }

    /// The commits that certify both values, if any run leads there.
    fn find_fault(&self) -> Option<Tally> {
        let honest = vec![Promises::default(); KEEPERS - self.faulty];
        let start = State { honest, votes: Tally::default(), commits: Tally::default() };
        let (mut seen, mut open, mut decided) = (HashSet::from([start.clone()]), vec![start], HashSet::new());
        while let Some(state) = open.pop() {
            let certified = [0, 1].map(|value| self.quorums(state.commits, value).last());
            if certified.iter().all(Option::is_some) {
                return Some(state.commits);
            }
            decided.insert(certified);
            for keeper in 0..state.honest.len() {
                self.successors(&state, keeper, |next| open.extend(seen.insert(next.clone()).then_some(next)));
            }
        }
        println!("{} states in {} rounds", seen.len(), self.rounds);
        assert_eq!(decided.len() as u64, 1 + 2 * self.rounds, "each value must be certifiable in each round");
        None
    }
}

#[test]
fn the_locking_rule_is_safe_for_four_keepers() {
    assert_eq!(Model { rounds: 3, faulty: 1, vote: Promises::vote }.find_fault(), None);
}

#[test]
#[ignore = "part of the long run"]
fn the_locking_rule_is_safe_for_four_rounds() {
    assert_eq!(Model { rounds: 4, faulty: 1, vote: Promises::vote }.find_fault(), None);
}

#[test]
fn the_fault_is_found_when_the_lock_is_removed() {
    fn vote(promises: &mut Promises<u8>, value: u8, justified: Option<u64>) -> bool {
        let lock = promises.lock.take();
        let voted = promises.vote(value, justified);
        promises.lock = lock;
        voted
    }
    assert!(Model { rounds: 2, faulty: 1, vote }.find_fault().is_some());
}

#[test]
fn the_fault_is_found_when_older_votes_unlock() {
    fn vote(promises: &mut Promises<u8>, value: u8, justified: Option<u64>) -> bool {
        let lock = promises.lock.take_if(|_| justified.is_some());
        let voted = promises.vote(value, justified);
        promises.lock = promises.lock.or(lock);
        voted
    }
    assert!(Model { rounds: 3, faulty: 1, vote }.find_fault().is_some());
}

#[test]
fn the_fault_is_found_when_two_keepers_are_faulty() {
    assert!(Model { rounds: 1, faulty: 2, vote: Promises::vote }.find_fault().is_some());
}
