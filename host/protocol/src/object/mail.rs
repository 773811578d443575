//! Carrying certified signals to their targets, until a receipt comes back.

use std::collections::BTreeSet;

use drp_core::codec::{Bytes, Wire};
use drp_core::compress::decompress;
use drp_core::{Delivery, Error, Format, Mail, ObjectId, Proof, Replica};

use super::{Action, Object};
use crate::bundle::compressed;
use crate::{Cost, Message, Peer, Record};

/// The signals in a parcel.
const MAX_LETTERS: usize = 64;
/// The bytes of a parcel's proofs, unpacked.
const MAX_PARCEL_BYTES: usize = 8 << 20;
/// A parcel is sent again after the first of these, doubling up to the second.
const RETRY_MS: (u64, u64) = (500, 30_000);

/// The refusals in an outbox that no receipt has answered. Further ones wait.
const MAX_UNANSWERED: usize = 1000;
const HOUR_MS: u64 = 3_600_000;

const RESTORED: &str = "this copy was restored, so signals for it wait until it has reconciled with a peer; if no peer is \
    ahead, run `drp snapshot`";
const DEFERRED: &str = "signals that the blueprint refuses are waiting, as the object has refused too many; an admin can \
    name its only senders with `drp grant OBJECT SENDER signal-sender`";

/// When the final refusals of the last hour were made, by any node.
#[derive(Default)]
pub(super) struct Refusals {
    times: Vec<u64>,
    unstored: bool,
}

impl Refusals {
    pub fn new(times: Vec<u64>) -> Self {
        Self { times, unstored: false }
    }

    pub fn note(&mut self, times: impl Iterator<Item = u64>, now: u64) {
        self.times.retain(|time| time.saturating_add(HOUR_MS) > now);
        for time in times {
            self.times.push(time.min(now));
            self.unstored = true;
        }
    }

    /// Whether there is room for the refusal that `replica` is about to write.
    fn allow(&self, replica: &Replica, per_hour: usize, now: u64) -> bool {
        let times = self.times.iter().copied().chain(replica.refusal_times());
        times.filter(|time| time.saturating_add(HOUR_MS) > now).count() < per_hour
            && replica.outbox().filter(|(_, _, letter)| letter.refusal.is_some()).count() <= MAX_UNANSWERED
    }
}

/// Where mail should go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// To the target on this node if it is here, and otherwise to some of its subscribers.
    Nearest,
    /// To the target on this node and to some of its subscribers too.
    Everywhere,
    /// Back to a peer, or for none to the target on this node.
    Back(Option<Peer>),
}

pub(super) struct Retry {
    pub at: u64,
    attempts: u32,
}

fn parcel(mut proofs: Vec<Proof>) -> Option<Message> {
    while proofs.len() > 1 && proofs.to_bytes().len() > MAX_PARCEL_BYTES {
        proofs.truncate(proofs.len() / 2);
    }
    let parcel = if proofs.first()?.lineage.format() == Format::One { Message::Parcel } else { Message::LaterParcel };
    Some(parcel(compressed(&proofs.to_bytes())))
}

fn open(bytes: &Bytes) -> Result<Vec<Proof>, Error> {
    let proofs = Vec::<Proof>::from_bytes(&decompress(bytes, MAX_PARCEL_BYTES)?)?;
    drp_core::codec::at_most(proofs.len(), MAX_LETTERS + 1, "the number of signals in a parcel")?;
    Ok(proofs)
}

impl Object {
    /// Sends what has just become final: signals, and receipts to `senders`.
    pub(super) fn post_after_snapshot(&mut self, senders: BTreeSet<ObjectId>) {
        for target in self.replica.mail_targets().into_iter().chain(senders) {
            self.mail.insert(target, Retry { at: self.now, attempts: 0 });
        }
    }

    pub(super) fn poll_mail(&mut self) {
        if std::mem::take(&mut self.refusals.unstored) {
            self.put(Record::Refusals, self.refusals.times.to_bytes());
        }
        let due: Vec<_> = self.mail.extract_if(.., |_, retry| retry.at <= self.now).collect();
        let waiting = if due.is_empty() { Vec::new() } else { self.replica.mail_targets() };
        for (target, Retry { attempts, .. }) in due {
            if attempts == 0 || waiting.contains(&target) {
                let route = if attempts == 0 { Route::Nearest } else { Route::Everywhere };
                self.mail_to(target, route, parcel(self.replica.parcel(target, 0, MAX_LETTERS)));
            }
            if waiting.contains(&target) {
                let at = self.now + (RETRY_MS.0 << attempts.min(8)).min(RETRY_MS.1);
                self.mail.insert(target, Retry { at, attempts: attempts + 1 });
            }
        }
    }

    fn mail_to(&mut self, target: ObjectId, route: Route, message: Option<Message>) {
        self.output.actions.extend(message.map(|message| Action::Mail { target, route, message }));
    }

    pub(super) fn on_mail(&mut self, from: Option<Peer>, message: Message) {
        match message {
            Message::Evidence(evidence) => self.on_evidence(from, *evidence),
            Message::Expect { receiver, next } => {
                let proofs = self.replica.parcel(receiver, next, MAX_LETTERS);
                self.charge_proofs(from, &proofs);
                if proofs.iter().any(|proof| matches!(proof.mail(receiver), Ok(Mail::Letter(..)))) {
                    self.mail_to(receiver, Route::Back(from), parcel(proofs));
                }
            }
            Message::Parcel(bytes) | Message::LaterParcel(bytes) => {
                // After any other error another subscriber, or this one later, may be able to write it.
                let result = open(&bytes).and_then(|proofs| self.on_parcel(from, proofs));
                if let (Err(error @ (Error::Certificate(_) | Error::Malformed(_))), Some(peer)) = (result, from) {
                    self.blame(peer, error);
                }
            }
            _ => {}
        }
    }

    fn charge_proofs(&mut self, from: Option<Peer>, proofs: &[Proof]) {
        let certificates = proofs.iter().flat_map(|proof| proof.lineage.handovers.iter().chain([&proof.lineage.last]));
        let signatures: usize = certificates.map(|certificate| certificate.signatures.signers().count()).sum();
        let bytes: usize = proofs.iter().map(|proof| proof.to_bytes().len()).sum();
        let cost = Cost::bytes(bytes as u64 + signatures as u64 * Cost::SIGNATURE);
        self.output.actions.extend(from.map(|peer| Action::Charge(peer, cost)));
    }

    /// False if the sender's later signals have to wait too.
    fn deliver(&mut self, from: Option<Peer>, proof: Proof) -> Result<bool, Error> {
        let (before, sender) = (self.replica.work().fuel, proof.statement().object);
        let has_room = |replica: &Replica| self.refusals.allow(replica, self.config.refusals_per_hour, self.now);
        let delivery = self.replica.deliver(proof, self.now, has_room)?;
        let cost = Cost { fuel: self.replica.work().fuel - before, ..Cost::default() };
        self.output.actions.extend(from.map(|peer| Action::Charge(peer, cost)));
        match delivery {
            Delivery::Deferred => self.alarm(DEFERRED.into()),
            Delivery::Rival => self.alarm(format!(
                "{sender} has acknowledged other signals than this object sent, so it follows a rival history of this \
                 one; the signals stay in the outbox"
            )),
            _ => {}
        }
        Ok(!matches!(delivery, Delivery::Deferred | Delivery::Unnamed))
    }

    fn on_parcel(&mut self, from: Option<Peer>, proofs: Vec<Proof>) -> Result<(), Error> {
        self.charge_proofs(from, &proofs);
        let (id, mut last) = (self.replica.id(), None);
        let may_write = self.replica.may_write(self.replica.author());
        let mut delivers = may_write && self.may_deliver();
        if may_write && !delivers {
            self.alarm(RESTORED.into());
        }
        for proof in proofs {
            if let Mail::Letter(number, _) = proof.mail(id)? {
                last = Some((proof.statement().object, number));
            }
            delivers = delivers && self.deliver(from, proof)?;
        }
        // Only a parcel with signals is answered, and only once they are all applied, so an exchange always ends.
        if let Some((sender, _)) = last.filter(|(sender, number)| self.replica.expects(*sender) > *number) {
            let next = self.replica.expects(sender);
            self.mail_to(sender, Route::Back(from), parcel(self.replica.parcel(sender, 0, 0)));
            self.mail_to(sender, Route::Back(from), may_write.then_some(Message::Expect { receiver: id, next }));
        }
        Ok(())
    }
}
