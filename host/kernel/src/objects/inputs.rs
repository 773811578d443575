//! Peers' messages and timers, which load an object only if its stand-in cannot deal with them.

use drp_protocol::{Frame, Input, Message, NodeView, Peer, Verdict};

use super::Turn;
use super::view::View;
use crate::platform::Judge;

/// An object without peers looks for some after the first of these, doubling up to the second. One that has peers
/// looks at the second, in case they are only a part of its network.
const SEARCH_MS: (u64, u64) = (2000, 600_000);

impl Turn {
    fn send(&self, peer: Peer, message: Message) {
        self.objects.peers.send(peer, &Frame::Object(self.slot.id, message));
    }

    pub(super) fn on_input(&mut self, input: Input) {
        if matches!(input, Input::Message(peer, _) if !self.objects.peers.allows(peer)) {
            return;
        }
        let answer = match (self.dormant(), &input) {
            (Some(dormant), Input::Joined(peer)) => Some(Some((*peer, dormant.hello()))),
            (Some(dormant), Input::Message(peer, message)) => {
                dormant.handle(message).map(|answer| answer.map(|answer| (*peer, answer)))
            }
            (Some(_), Input::Left(_)) => Some(None),
            _ => None,
        };
        match answer {
            Some(answer) => answer.into_iter().for_each(|(peer, message)| self.send(peer, message)),
            None => self.handle(|_| input),
        }
    }

    pub(super) fn on_gossip(&mut self, peer: Peer, bytes: Vec<u8>, judge: Judge) {
        if !self.objects.peers.allows(peer) || self.awaken().is_none() {
            return judge(Verdict::Ignore);
        }
        self.handle(|loaded| {
            let number = loaded.number();
            loaded.tickets.insert(number, judge);
            Input::Gossip { peer, bytes: bytes.into(), ticket: number }
        });
    }

    pub(super) fn on_tick(&mut self) {
        (self.residence.timer, self.is_timed) = (None, true);
        let (objects, slot) = (self.objects.clone(), self.slot.clone());
        let (node, now) = (View::of(&objects, &slot), objects.system.now());
        let is_due = self.residence.past_expires.take_if(|at| *at <= now).is_some();
        if let Some(dormant) = self.dormant().filter(|_| !is_due) {
            let (peers, hello) = (dormant.poll(|| node.peers(), now), dormant.hello());
            peers.into_iter().for_each(|peer| self.send(peer, hello.clone()));
        } else {
            self.awaken();
        }
        let (at, gap) = self.residence.search;
        if node.subscribed && now >= at {
            let lonely = node.peers().is_empty();
            if at > 0 || lonely {
                objects.peers.network().find_providers(slot.id.0);
            }
            let gap = if lonely { (2 * gap).clamp(SEARCH_MS.0, SEARCH_MS.1) } else { 0 };
            self.residence.search = (now + if lonely { gap } else { SEARCH_MS.1 }, gap);
        } else if gap == 0 && at > now + SEARCH_MS.0 && node.peers().is_empty() {
            self.residence.search.0 = now;
        }
    }
}
