//! What must hold at every moment of a simulation.

use std::collections::{BTreeMap, BTreeSet};

use drp_core::{Author, Certificate, CertificateHash, Genesis, ObjectId, Statement, Trust, quorum};
use drp_kernel::view::Event;
use drp_protocol::Gossip;
use drp_protocol::keeper::Say;

use super::Sim;

/// Watches what honest nodes sign and accept.
#[derive(Default)]
pub struct Referee {
    /// For runs in which a third of the keepers or more are hostile, or have forgotten what they signed.
    pub allows_conflicts: bool,
    /// The messages of snapshot rounds that honest keepers have published.
    pub ticks: u64,
    /// The highest round that one of them has reached.
    pub highest_round: u64,
    /// Each that any node has taken.
    statements: BTreeMap<CertificateHash, Statement>,
    /// Who signs after each of them, and after each genesis.
    keepers: BTreeMap<CertificateHash, Vec<Author>>,
    certified: BTreeMap<(ObjectId, u64), CertificateHash>,
    /// What each node has last called final.
    finals: BTreeMap<(usize, ObjectId), CertificateHash>,
    /// The nodes that were restored, and whose operator has not asked for a snapshot since.
    unvouched: BTreeSet<usize>,
    /// By the certificate before, the round, the keeper and whether it is a commit.
    signed: BTreeMap<(CertificateHash, u64, Author, bool), CertificateHash>,
    /// By the certificate before, the round and the statement.
    commits: BTreeMap<(CertificateHash, u64, CertificateHash), BTreeSet<Author>>,
    /// The statement that can be certified after each certificate, if the hostile keepers sign anything.
    decided: BTreeMap<CertificateHash, CertificateHash>,
}

impl Referee {
    pub(super) fn on_genesis(&mut self, genesis: &Genesis) {
        self.keepers.insert(Trust::new(genesis).hash, genesis.keepers.clone());
    }

    pub(super) fn vouch(&mut self, node: usize) {
        self.unvouched.remove(&node);
    }

    /// Whether `later` is `earlier` or follows from it. None if nobody was seen to take a statement between them.
    fn follows(&self, mut later: CertificateHash, earlier: CertificateHash) -> Option<bool> {
        while self.statements.get(&later)?.epoch > self.statements[&earlier].epoch {
            later = self.statements[&later].previous;
        }
        Some(later == earlier)
    }

    /// Whether two of these nodes hold rival histories as final.
    pub fn is_split(&self, id: ObjectId, nodes: &[usize]) -> bool {
        let finals = || nodes.iter().filter_map(|node| self.finals.get(&(*node, id)).copied());
        finals().any(|a| finals().any(|b| [self.follows(a, b), self.follows(b, a)] == [Some(false); 2]))
    }

    fn note(&mut self, chain: &[Certificate]) {
        for Certificate { statement, .. } in chain {
            self.keepers.insert(statement.hash(), statement.keepers.clone());
            self.statements.insert(statement.hash(), statement.clone());
        }
    }

    fn on_final(&mut self, node: usize, chain: &[Certificate]) {
        self.note(chain);
        for Certificate { statement, .. } in chain.iter().filter(|_| !self.allows_conflicts) {
            let first = self.certified.entry((statement.object, statement.epoch)).or_insert(statement.hash());
            assert_eq!(*first, statement.hash(), "node {node} took a second certificate for epoch {}", statement.epoch);
        }
        let Some(Certificate { statement, .. }) = chain.last() else { return };
        if let Some(before) = self.finals.insert((node, statement.object), statement.hash()) {
            assert_ne!(self.follows(statement.hash(), before), Some(false), "node {node} changed what it called final");
        }
    }
}

impl Sim {
    /// The node has lost what it knew, so it cannot be held to it.
    pub(super) fn forget(&mut self, node: usize) {
        let author = self.nodes[node].identity.author();
        self.referee.finals.retain(|(of, _), _| *of != node);
        self.referee.signed.retain(|(_, _, keeper, _), _| *keeper != author);
        self.referee.allows_conflicts |= self.referee.keepers.values().any(|keepers| *keepers == [author]);
        self.referee.unvouched.insert(node);
        self.notes.forget(node);
        self.at_risk.insert(node);
    }

    pub(super) fn on_event(&mut self, node: usize, id: ObjectId, event: Event) {
        match event {
            Event::Alarm { message } => self.nodes[node].alarms.push(message),
            Event::Ended { status, vertices } => self.notes.hear(node, status, vertices),
            Event::Final { .. } => {
                let Ok(chain) = self.running(node).kernel.inspect(id, |it, _| it.replica().chain().to_vec()) else {
                    return;
                };
                match self.nodes[node].is_honest() {
                    true => self.referee.on_final(node, &chain),
                    false => self.referee.note(&chain),
                }
            }
            _ => {}
        }
    }

    /// Checks what an honest node publishes.
    pub(super) fn witness(&mut self, node: usize, bytes: &[u8]) {
        let tick = match Gossip::decode(bytes).expect("honest gossip can be read") {
            Gossip::Tick(tick) => tick,
            Gossip::Certificate(certificate) => {
                let alone = certificate.signatures.signers().count() == 1;
                assert!(!(alone && self.referee.unvouched.contains(&node)), "restored node {node} certified by itself");
                return self.referee.note(&[*certificate]);
            }
            _ => return,
        };
        self.referee.ticks += 1;
        self.referee.highest_round = self.referee.highest_round.max(tick.round);
        let (Say::Vote { statement, .. } | Say::Commit { statement, .. }) = tick.say else { return };
        let commits = matches!(tick.say, Say::Commit { .. });
        let first = self.referee.signed.entry((tick.after, tick.round, tick.keeper, commits)).or_insert(statement);
        assert_eq!(*first, statement, "keeper {node} signed two statements in round {}", tick.round);
        let keepers = self.referee.keepers.get(&tick.after).filter(|_| commits && !self.referee.allows_conflicts);
        let Some(keepers) = keepers else { return };
        let hostile = self.nodes.iter().filter(|it| !it.is_honest() && keepers.contains(&it.identity.author()));
        let signers = self.referee.commits.entry((tick.after, tick.round, statement)).or_default();
        signers.insert(tick.keeper);
        if signers.len() + hostile.count() >= quorum(keepers.len()) {
            let first = self.referee.decided.entry(tick.after).or_insert(statement);
            assert_eq!(*first, statement, "two statements can be certified after {}", tick.after);
        }
    }
}
