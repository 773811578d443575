//! Who is present at an object.

use std::collections::BTreeMap;

use drp_core::Author;

use super::{Action, NodeView, Object};
use crate::presence::{MAX_PRESENCE_BYTES, MAX_SESSION_BYTES, PRESENCE_MS};
use crate::{Cost, Gossip, Message, Peer, Presence, Verdict};

/// The messages in a second from one session, and from all of one author's. Twice as many may come at once.
const RATES: (u64, u64) = (30, 300);
/// The sessions that are present, in all and of one author.
const MAX_SESSIONS: (usize, usize) = (1024, 256);
/// Those that are remembered, with the ones that have left.
const MAX_REMEMBERED: usize = 4096;
/// How far an author's clock may be from this node's.
const MAX_SKEW_MS: u64 = 300_000;

/// Why this node's presence was not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PresenceError {
    #[error(
        "presence may have {MAX_PRESENCE_BYTES} bytes of JSON, and its session a name of {MAX_SESSION_BYTES} bytes"
    )]
    TooLarge,
    #[error("this node's key has no role in the object, so its presence is not passed on; ask an admin for one")]
    Outsider,
    #[error("presence may be sent {} times a second from a session, and {} times from a node", RATES.0, RATES.1)]
    TooOften,
    #[error("an object may have {} sessions present, and {} of one node", MAX_SESSIONS.0, MAX_SESSIONS.1)]
    Crowded,
}

/// The time, in microseconds, up to which messages have used a rate.
#[derive(Clone, Copy, Default)]
struct Pace(u64);

impl Pace {
    /// After one more message. None if that puts it over `lead` seconds ahead.
    fn after(self, (rate, lead): (u64, u64), now: u64) -> Option<Self> {
        Some(Self(self.0.max(now * 1000) + 1_000_000 / rate)).filter(|next| next.0 <= (now + lead * 1000) * 1000)
    }
}

struct Seat {
    latest: Presence,
    /// When it expires, if it has data. If not, when it is forgotten.
    until: u64,
    pace: Pace,
}

#[derive(Default)]
pub(super) struct Present {
    seats: BTreeMap<(Author, String), Seat>,
    paces: BTreeMap<Author, Pace>,
    /// No seat expires before this.
    pub due: Option<u64>,
}

impl Present {
    fn live(&self) -> impl Iterator<Item = &Seat> {
        self.seats.values().filter(|seat| seat.latest.data.is_some())
    }

    fn make_room(&mut self, author: Author, now: u64) -> Result<(), PresenceError> {
        let own = self.live().filter(|seat| seat.latest.author == author).count();
        if self.live().count() >= MAX_SESSIONS.0 || own >= MAX_SESSIONS.1 {
            return Err(PresenceError::Crowded);
        }
        let left = self.seats.iter().filter(|(_, seat)| seat.latest.data.is_none());
        let oldest = left.min_by_key(|(_, seat)| seat.until).map(|(name, _)| name.clone());
        oldest.filter(|_| self.seats.len() >= MAX_REMEMBERED).map(|oldest| self.seats.remove(&oldest));
        self.paces.retain(|_, pace| pace.0 > now * 1000);
        Ok(())
    }
}

impl Object {
    pub fn present(&self) -> impl Iterator<Item = &Presence> {
        self.present.live().map(|seat| &seat.latest)
    }

    /// Takes a genuine message that is newer than its session's last. `lead` is how bursty its source may be.
    fn seat(&mut self, presence: Presence, lasts: u64, lead: u64) -> Result<(), PresenceError> {
        let (name, now) = ((presence.author, presence.session.clone()), self.now);
        if !self.replica.has_a_role(presence.author) {
            return Err(PresenceError::Outsider);
        }
        let old = self.present.seats.get(&name);
        let (old_pace, is_news) =
            (old.map(|it| it.pace), old.and_then(|it| it.latest.data.as_ref()) != presence.data.as_ref());
        let joins = old.is_none_or(|old| old.latest.data.is_none() && presence.data.is_some());
        let own = self.present.paces.get(&name.0).copied().unwrap_or_default().after((RATES.1, lead), now);
        let pace = old_pace.unwrap_or_default().after((RATES.0, lead), now);
        // A session that is present can always leave.
        let leaves = (is_news && presence.data.is_none())
            .then(|| (own.unwrap_or(Pace(now * 1000 + lead * 1_000_000)), old_pace.unwrap_or_default()));
        let (own, pace) = own.zip(pace).or(leaves).ok_or(PresenceError::TooOften)?;
        if joins {
            self.present.make_room(name.0, now)?;
        }
        let until = now + if presence.data.is_some() { lasts } else { 2 * MAX_SKEW_MS };
        if presence.data.is_some() {
            self.present.due = Some(self.present.due.map_or(until, |due| due.min(until)));
        }
        if is_news {
            self.act(Action::Presence(presence.clone()));
        }
        self.present.paces.insert(name.0, own);
        self.present.seats.insert(name, Seat { latest: presence, until, pace });
        Ok(())
    }

    /// Tells the object's peers what one of this node's sessions is doing, or with no `data` that it has left.
    pub fn set_presence(
        &mut self,
        session: String,
        data: Option<String>,
        node: &dyn NodeView,
    ) -> Result<(), PresenceError> {
        self.now = node.now();
        let last = self.present.seats.get(&(self.replica.author(), session.clone())).map_or(0, |seat| seat.latest.time);
        let time = node.wall().max(last + 1);
        let presence = Presence::new(self.replica.identity(), self.replica.id(), (session, data), time);
        if !presence.fits() {
            return Err(PresenceError::TooLarge);
        }
        self.seat(presence.clone(), PRESENCE_MS, 2)?;
        self.publish(&Gossip::Presence(Box::new(presence)));
        Ok(())
    }

    /// The error is the sender's fault.
    pub(super) fn on_presence(
        &mut self,
        peer: Peer,
        presence: Presence,
        lasts: u64,
        node: &dyn NodeView,
    ) -> Result<Verdict, String> {
        let last = self.present.seats.get(&(presence.author, presence.session.clone())).map(|seat| seat.latest.time);
        if Some(presence.time) <= last || presence.time.abs_diff(node.wall()) > MAX_SKEW_MS {
            return Ok(Verdict::Ignore);
        }
        self.act(Action::Charge(peer, Cost::bytes(Cost::SIGNATURE)));
        if !presence.verify(self.replica.id()) {
            return Err("a presence message is forged or oversized".into());
        }
        // The network bunches messages, and a relay may know of a role or a seat that this node does not.
        Ok(self.seat(presence, lasts.min(PRESENCE_MS), 4).map_or(Verdict::Ignore, |()| Verdict::Accept))
    }

    /// Tells a peer that has just come who is here.
    pub(super) fn introduce(&mut self, peer: Peer) {
        let all = Vec::from_iter(self.present.live().map(|it| (it.latest.clone(), it.until.saturating_sub(self.now))));
        if !all.is_empty() {
            self.send(peer, Message::Present(all));
        }
    }

    pub(super) fn on_introduction(&mut self, peer: Peer, all: Vec<(Presence, u64)>, node: &dyn NodeView) {
        let mut all = all.into_iter().take(MAX_SESSIONS.0);
        if let Err(reason) =
            all.try_for_each(|(presence, lasts)| self.on_presence(peer, presence, lasts, node).map(drop))
        {
            self.blame(peer, reason);
        }
    }

    pub(super) fn poll_presence(&mut self) {
        let (Present { seats, due, .. }, now) = (&mut self.present, self.now);
        if due.is_none_or(|due| due > now) {
            return;
        }
        seats.retain(|_, seat| seat.until > now || seat.latest.data.is_some());
        for seat in seats.values_mut().filter(|seat| seat.until <= now) {
            (seat.latest.data, seat.until) = (None, now + 2 * MAX_SKEW_MS);
            self.output.actions.push(Action::Presence(seat.latest.clone()));
        }
        self.present.due = self.present.live().map(|seat| seat.until).min();
    }
}
