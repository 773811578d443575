//! What must hold at every moment of a simulation.

use std::collections::{BTreeMap, BTreeSet};

use drp_core::{Author, Certificate, CertificateHash, ObjectId, quorum};
use drp_protocol::Gossip;
use drp_protocol::keeper::Say;

use super::Sim;

/// Watches what honest nodes sign and accept.
#[derive(Default)]
pub struct Referee {
    /// For runs in which a third of the keepers or more are hostile.
    pub allows_conflicts: bool,
    /// The messages of snapshot rounds that honest keepers have published.
    pub ticks: u64,
    /// The highest round that one of them has reached.
    pub highest_round: u64,
    certified: BTreeMap<(ObjectId, u64), CertificateHash>,
    /// By the certificate before, the round, the keeper and whether it is a commit.
    signed: BTreeMap<(CertificateHash, u64, Author, bool), CertificateHash>,
    /// By the certificate before, the round and the statement.
    commits: BTreeMap<(CertificateHash, u64, CertificateHash), BTreeSet<Author>>,
    /// The statement that can be certified after each certificate, if the hostile keepers sign anything.
    decided: BTreeMap<CertificateHash, CertificateHash>,
}

impl Referee {
    pub(super) fn on_final(&mut self, node: usize, chain: &[Certificate]) {
        for Certificate { statement, .. } in chain.iter().filter(|_| !self.allows_conflicts) {
            let first = self.certified.entry((statement.object, statement.epoch)).or_insert(statement.hash());
            assert_eq!(*first, statement.hash(), "node {node} took a second certificate for epoch {}", statement.epoch);
        }
    }
}

impl Sim {
    /// Checks what an honest node publishes.
    pub(super) fn witness(&mut self, node: usize, id: ObjectId, bytes: &[u8]) {
        let Gossip::Tick(tick) = Gossip::decode(bytes).expect("honest gossip can be read") else { return };
        self.referee.ticks += 1;
        self.referee.highest_round = self.referee.highest_round.max(tick.round);
        let (Say::Vote { statement, .. } | Say::Commit { statement, .. }) = tick.say else { return };
        let commits = matches!(tick.say, Say::Commit { .. });
        let first = self.referee.signed.entry((tick.after, tick.round, tick.keeper, commits)).or_insert(statement);
        assert_eq!(*first, statement, "keeper {node} signed two statements in round {}", tick.round);
        // A keeper that has just finished the epoch no longer knows who its keepers were.
        let trust = self.replica(node, id, |replica| replica.trust().clone());
        if !commits || trust.hash != tick.after || self.referee.allows_conflicts {
            return;
        }
        let hostile = self.nodes.iter().filter(|it| !it.is_honest() && trust.keepers.contains(&it.identity.author()));
        let signers = self.referee.commits.entry((tick.after, tick.round, statement)).or_default();
        signers.insert(tick.keeper);
        if signers.len() + hostile.count() >= quorum(trust.keepers.len()) {
            let first = self.referee.decided.entry(tick.after).or_insert(statement);
            assert_eq!(*first, statement, "two statements can be certified for epoch {}", trust.epoch + 1);
        }
    }
}
