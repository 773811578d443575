//! When to snapshot, this node's part as a keeper, and taking up certificates.

use drp_core::codec::Wire;
use drp_core::{
    Action as Does, BlueprintId, Certificate, CertificateError, Evidence, FinalityError, Format, Ref, Replica,
    Snapshot, Statement,
};

use super::{Action, NodeView, Object};
use crate::keeper::{Ballot, Judge, Keeper, Say, Tick, Wish};
use crate::{Cost, Gossip, Peer, Record, Verdict};

/// How long a signal, a revocation or a change of keepers waits for more to share its snapshot.
const URGENT_MS: u64 = 50;
/// Writers are granted at most one snapshot in this time, and a request lapses after twice as long.
const WISH_MS: u64 = 500;
/// How long gossip gets to bring the vertices that a round or a certificate names, before a peer is asked.
const GRACE_MS: u64 = 150;
/// How long finality waits for a blueprint before it tries again. A later upgrade may have replaced the one that needs it.
const NEED_MS: u64 = 30_000;
/// Fewer bytes of vertices than this never call for a round by their size.
const MIN_SNAPSHOT_BYTES: usize = 8 << 20;
/// The heads that a keeper announces.
const ANNOUNCED: usize = 16;

pub(super) struct Finality {
    keeper: Option<Keeper>,
    /// A verified certificate for the next epoch that waits for vertices or a blueprint.
    pub next: Option<Certificate>,
    /// The blueprint being fetched, and when to see whether it is still needed.
    pub needs: Option<(BlueprintId, u64)>,
    /// Since when vertices have been held that are not final, and since when urgent ones.
    oldest: Option<u64>,
    urgent: Option<u64>,
    /// When a writer last asked for a snapshot, and whether that was in this epoch.
    last_wish: u64,
    wished: bool,
    /// After a fault, or a state too large to certify, when to try again.
    retry_at: u64,
}

impl Finality {
    pub fn new(replica: &Replica, ballot: Option<Ballot>) -> Self {
        let keeper = Keeper::new(replica.identity(), replica.trust(), ballot);
        Self { keeper, next: None, needs: None, oldest: None, urgent: None, last_wish: 0, wished: false, retry_at: 0 }
    }

    pub fn hurry(&mut self, now: u64) {
        self.keeper.iter_mut().for_each(|keeper| keeper.hurry(now));
    }

    pub fn is_keeper(&self) -> bool {
        self.keeper.is_some()
    }

    pub fn is_waiting(&self) -> bool {
        self.next.is_some() || self.needs.is_some()
    }
}

struct ReplicaJudge<'a> {
    replica: &'a mut Replica,
    node: &'a dyn NodeView,
    /// Whether to leave the replica alone for now.
    blocked: bool,
    error: Option<FinalityError>,
}

impl ReplicaJudge<'_> {
    fn preview(&mut self, cut: &[Ref]) -> Option<Result<Statement, ()>> {
        if self.blocked {
            return None;
        }
        match self.replica.preview(cut, &|blueprint| self.node.blueprint(blueprint)) {
            Ok(statement) => Some(Ok(statement)),
            Err(FinalityError::Cut) => Some(Err(())),
            Err(error) => {
                self.error = Some(error);
                None
            }
        }
    }
}

impl Judge for ReplicaJudge<'_> {
    fn heads(&self) -> Vec<Ref> {
        self.replica.heads().take(ANNOUNCED).collect()
    }

    fn holds(&self, vertex: &Ref) -> bool {
        self.replica.has(vertex)
    }

    fn propose(&mut self) -> Option<Statement> {
        let cut = self.replica.cut();
        self.preview(&cut)?.ok()
    }

    fn check(&mut self, statement: &Statement) -> Option<bool> {
        let found = self.preview(&statement.cut)?;
        Some(found.as_ref() == Ok(statement) && !self.replica.evades_revocation(&statement.cut))
    }
}

impl Object {
    /// When this keeper's own policy calls for a round.
    fn snapshot_due(&self) -> Option<u64> {
        let Finality { oldest, urgent, last_wish, wished, .. } = self.finality;
        // Until they are final, changes are in memory. A snapshot in format 1 would not free that.
        let room = self.config.snapshot_vertices.saturating_mul(1 << 10).max(MIN_SNAPSHOT_BYTES);
        let is_full = self.replica.trust().terms.format != Format::One && self.replica.held_bytes() >= room;
        let is_long = self.replica.held_count() >= self.config.snapshot_vertices;
        let now = is_full || is_long || self.requests.wants_snapshot();
        let wished = wished && self.now < last_wish + 2 * WISH_MS;
        let by_age = oldest.filter(|_| !self.doubt.unreconciled)?.saturating_add(self.config.snapshot_age_ms);
        Some(if now || wished { 0 } else { urgent.map_or(by_age, |since| by_age.min(since + URGENT_MS)) })
    }

    pub(super) fn finality_deadline(&self) -> Option<u64> {
        let retry = Some(self.finality.retry_at).filter(|at| *at > self.now);
        let keeper =
            self.finality.keeper.as_ref().filter(|_| self.may_vote()).and_then(|keeper| match keeper.is_active() {
                true => keeper.deadline(self.now),
                false => self.snapshot_due(),
            });
        retry.into_iter().chain(keeper).chain(self.finality.needs.map(|(_, until)| until)).min()
    }

    pub(super) fn poll_finality(&mut self, node: &dyn NodeView) {
        let held = self.replica.held_count() > 0;
        self.finality.oldest = held.then(|| self.finality.oldest.unwrap_or(self.now));
        self.finality.urgent = self.replica.is_urgent().then(|| self.finality.urgent.unwrap_or(self.now));
        let blocked = self.finality.needs.is_some() || self.now < self.finality.retry_at;
        let due = self.snapshot_due().is_some_and(|at| at <= self.now);
        let may_vote = self.may_vote();
        if let Some(keeper) = self.finality.keeper.as_mut().filter(|_| may_vote) {
            let mut judge = ReplicaJudge { replica: &mut self.replica, node, blocked, error: None };
            let polled = keeper.poll(&mut judge, due, self.now);
            if let Some(error) = judge.error {
                self.note_obstacle(&error);
            }
            if let Some(ballot) = polled.ballot {
                self.put(Record::Ballot, ballot.to_bytes());
                self.output.durable = true;
            }
            if self.replica.trust().keepers.len() > 1 {
                polled.ticks.into_iter().for_each(|tick| self.publish(&Gossip::Tick(Box::new(tick))));
            }
            if let Some(certificate) =
                polled.certificate.filter(|_| self.finality.next.is_none() && !self.storage.disputed)
            {
                self.publish(&Gossip::Certificate(Box::new(certificate.clone())));
                self.finality.next = Some(certificate);
            }
        }
        if let Some(next) = self.finality.next.take_if(|_| !blocked) {
            match self.certify(&next, node) {
                Ok(()) => self.poll_finality(node),
                Err(FinalityError::Behind | FinalityError::Blueprint(_) | FinalityError::Fault(_)) => {
                    self.finality.next = Some(next);
                }
                Err(_) => {}
            }
        }
    }

    /// Asks for what is missing, and reports what is wrong.
    fn note_obstacle(&mut self, error: &FinalityError) {
        match error {
            FinalityError::Blueprint(blueprint)
                if self.finality.needs.is_none_or(|(needed, _)| needed != *blueprint) =>
            {
                self.finality.needs = Some((*blueprint, self.now + NEED_MS));
                self.act(Action::NeedBlueprint(*blueprint));
            }
            FinalityError::Fault(_) | FinalityError::Snapshot(_) => {
                self.finality.retry_at = self.now + 10_000;
                self.alarm(format!("a snapshot failed: {error}"));
            }
            FinalityError::Mismatch(_) => {
                self.alarm(format!("{error}; this node keeps its own state and does not follow the keepers"));
                self.storage.disputed = true;
                self.store_chain();
            }
            FinalityError::Contradiction(_) => self.alarm(
                "a peer's snapshot contradicts what this node holds as final, so the keepers have signed two \
                 histories; this node keeps its own"
                    .into(),
            ),
            _ => {}
        }
    }

    /// Lets in the vertices of a round or a certificate, and asks `peer` for those that gossip does not bring.
    fn seek(&mut self, peer: Peer, mut wanted: Vec<Ref>) {
        wanted.extend(self.finality.keeper.iter().flat_map(Keeper::wanted));
        wanted.extend(self.finality.next.iter().flat_map(|next| &next.statement.cut));
        self.replica.want(&wanted);
        if !wanted.iter().all(|head| self.replica.has(head)) {
            let link = self.links.entry(peer).or_default();
            (link.agreed, link.declined) = (None, None);
            self.hello_within(peer, GRACE_MS);
        }
    }

    pub(super) fn on_tick(&mut self, peer: Peer, tick: Tick) -> Result<Verdict, String> {
        if tick.after != self.replica.trust().hash {
            self.hello_within(peer, GRACE_MS);
            return Ok(Verdict::Ignore);
        }
        self.act(Action::Charge(peer, Cost::bytes(2 * Cost::SIGNATURE)));
        if !tick.verify(self.replica.trust()) {
            return Err("a keeper's message is forged".into());
        }
        // Keepers that are not neighbours get these vertices through the nodes between them.
        let named = match &tick.say {
            Say::Announce { heads, .. } => heads.clone(),
            Say::Propose { statement, .. } => statement.cut.clone(),
            _ => Vec::new(),
        };
        if let Some(keeper) = &mut self.finality.keeper {
            keeper.hear(tick.keeper, tick.round, tick.say);
        }
        if !named.is_empty() {
            self.seek(peer, named);
        }
        Ok(Verdict::Accept)
    }

    pub(super) fn on_wish(&mut self, peer: Peer, wish: &Wish) -> Result<Verdict, String> {
        let recent = self.now < self.finality.last_wish + WISH_MS;
        if recent || wish.after != self.replica.trust().hash || !self.replica.may_write(wish.author) {
            return Ok(Verdict::Ignore);
        }
        if !wish.verify() {
            return Err("a request for a snapshot is forged".into());
        }
        (self.finality.last_wish, self.finality.wished) = (self.now, true);
        self.hello_within(peer, GRACE_MS);
        Ok(Verdict::Accept)
    }

    pub(super) fn on_certificate(&mut self, peer: Peer, certificate: Certificate) -> Result<Verdict, String> {
        self.act(Action::Charge(peer, Cost::bytes(certificate.signatures.signers().count() as u64 * Cost::SIGNATURE)));
        let epoch = self.replica.trust().epoch;
        match self.replica.trust().extend(&certificate) {
            Ok(trust) if trust.epoch == epoch + 1 && self.finality.next.is_none() => {
                self.finality.next = Some(certificate);
                self.seek(peer, Vec::new());
                Ok(Verdict::Accept)
            }
            Ok(_) | Err(CertificateError::Chain) => {
                self.hello_within(peer, GRACE_MS);
                Ok(Verdict::Ignore)
            }
            // Several keepers publish each certificate, and gossip can be late, so the sender is not to blame.
            Err(error @ CertificateError::Stale { found, .. }) => {
                if !self.conflicts(&certificate) && !self.replica.chain().iter().any(|it| it.statement.epoch == found) {
                    self.alarm(format!("refused from a peer: {error}"));
                }
                Ok(Verdict::Ignore)
            }
            Err(error) => {
                self.alarm(format!("refused from a peer: {error}"));
                Err(error.to_string())
            }
        }
    }

    /// Whether this is a genuine certificate for an epoch that has another here. If so, both are kept.
    pub(super) fn conflicts(&mut self, rival: &Certificate) -> bool {
        let lineage = self.replica.lineage(rival.statement.epoch).filter(|ours| ours.last.statement != rival.statement);
        let evidence =
            lineage.map(|lineage| Evidence::Conflict { lineage: Box::new(lineage), rival: Box::new(rival.clone()) });
        let evidence = evidence.filter(|evidence| evidence.verify(self.replica.id()).is_ok());
        evidence.map(|evidence| self.replica.keep_evidence(evidence)).is_some()
    }

    /// Takes up the next certificate, by recomputing it.
    pub(super) fn certify(&mut self, certificate: &Certificate, node: &dyn NodeView) -> Result<(), FinalityError> {
        if !certificate.statement.cut.iter().all(|head| self.replica.has(head)) {
            self.replica.want(&certificate.statement.cut);
        }
        if certificate.statement.epoch > self.replica.trust().epoch
            && !certificate.statement.cut.iter().all(|head| self.replica.has(head))
        {
            return Err(FinalityError::Behind);
        }
        self.store_vertices();
        let (breaks, ended) =
            (self.replica.chain_breaks(), (self.replica.trust().epoch, self.replica.snapshot().clone()));
        let certified = self.replica.certify(certificate, &|blueprint| node.blueprint(blueprint));
        let entries = certified.inspect_err(|error| self.note_obstacle(error))?;
        let senders = entries.iter().filter_map(|entry| match &entry.vertex.action {
            Does::Deliver(proof) if entry.outcome.failure.is_none() => Some(proof.statement().object),
            _ => None,
        });
        self.post_after_snapshot(senders.collect());
        self.refusals.note(entries.iter().filter(|it| it.outcome.refusal.is_some()).map(|it| it.vertex.time), self.now);
        self.note_final(&entries, &breaks);
        self.store_epoch(std::slice::from_ref(certificate), ended, Some(entries), node);
        self.begin_epoch();
        Ok(())
    }

    /// Skips to a snapshot. Certificates in `chain` that are no longer news are left out.
    pub(super) fn install(
        &mut self,
        chain: &[Certificate],
        snapshot: Snapshot,
        node: &dyn NodeView,
    ) -> Result<(), FinalityError> {
        let chain = &chain[chain.partition_point(|it| it.statement.epoch <= self.replica.trust().epoch)..];
        if chain.is_empty() {
            return Ok(());
        }
        self.store_vertices();
        let (tips, refusals) =
            (Vec::from_iter(self.replica.final_tips()), Vec::from_iter(self.replica.refusal_times()));
        let ended = (self.replica.trust().epoch, self.replica.snapshot().clone());
        let installed = self.replica.install(chain, snapshot, &|blueprint| node.blueprint(blueprint));
        installed.inspect_err(|error| self.note_obstacle(error))?;
        self.post_after_snapshot(Default::default());
        self.refusals.note(refusals.into_iter(), self.now);
        self.note_skipped(&tips);
        self.note_trusted(ended.0 + 1);
        self.store_epoch(chain, ended, None, node);
        if self.config.archive && !self.has_whole_history() {
            let epoch = self.replica.trust().epoch;
            self.alarm(format!("this archive starts at epoch {epoch}, as the history before it was not to be had"));
        }
        self.begin_epoch();
        Ok(())
    }

    fn begin_epoch(&mut self) {
        self.finality = Finality { last_wish: self.finality.last_wish, ..Finality::new(&self.replica, None) };
        self.changed = true;
        if self.replica.snapshot().head().is_some() {
            self.collecting.collector.begin();
        }
        (self.requests.progressed, self.pulls.advanced) = (self.now, self.now);
        self.pulls.tidy_chunks();
        self.act(Action::Final(self.replica.trust().epoch));
    }
}
