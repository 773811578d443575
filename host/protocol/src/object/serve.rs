//! Answering a peer's pull, a few packs at a time.

use std::cmp::Reverse;
use std::collections::VecDeque;

use drp_core::{Signed, Snapshot, pack};

use super::pull::STALL_MS;
use super::{Action, Object, Surroundings};
use crate::bundle::compressed;
use crate::reconcile::{self, Decoder, MAX_SYMBOLS};
use crate::{Cost, Heads, Message, Peer};

/// The peers served at once. Each costs about 40 bytes for every vertex held, and at most 8 MiB of symbols.
const MAX_SERVES: usize = 16;
/// The packs, and their bytes, that may be on their way to one peer.
const WINDOW: (usize, usize) = (4, 4 << 20);
/// A puller executes each pack before it asks for more, which can take a while.
const PATIENCE_MS: u64 = 6 * STALL_MS;

enum Stage {
    Symbols { decoder: Option<Box<Decoder>>, asked: usize, theirs: usize },
    Sending { packs: VecDeque<Vec<Signed>>, in_flight: VecDeque<usize>, end: Option<Message> },
    Snapshot(Snapshot),
}

pub(super) struct Serve {
    key: [u8; 16],
    stage: Stage,
    /// The heads, and the number of the latest local request, when the set to send was chosen.
    heads: Heads,
    request: u64,
    pub expires: u64,
}

impl Object {
    pub(super) fn poll_serves(&mut self) {
        self.serves.retain(|_, serve| serve.expires > self.now);
    }

    /// When all places are taken, the peer that has asked most often loses its own, or else the one silent longest.
    fn begin_serve(&mut self, peer: Peer, key: [u8; 16], stage: Stage) {
        let link = self.links.entry(peer).or_default();
        link.asked = link.asked.saturating_add(1);
        if self.serves.len() >= MAX_SERVES && !self.serves.contains_key(&peer) {
            let asked = |peer: &Peer| Reverse(self.links.get(peer).map_or(0, |link| link.asked));
            if let Some((&loser, _)) = self.serves.iter().min_by_key(|(peer, serve)| (asked(peer), serve.expires)) {
                self.serves.remove(&loser);
                self.send(loser, Message::Absent);
            }
        }
        let serve =
            Serve { key, stage, heads: self.heads(), request: self.requests.count, expires: self.now + PATIENCE_MS };
        self.serves.insert(peer, serve);
    }

    pub(super) fn on_serve(&mut self, peer: Peer, message: Message) {
        if let Message::Pull { key, certificate, heads, count } = message {
            if certificate != self.replica.trust().hash {
                self.send(peer, Message::Absent);
                return self.hello(peer);
            }
            return self.on_pull_request(peer, key, &heads, usize::try_from(count).unwrap_or(usize::MAX));
        }
        let Some(serve) = self.serves.get_mut(&peer) else { return };
        match message {
            Message::Symbols { key, symbols } if key == serve.key => self.on_symbols(peer, &symbols),
            Message::More { key } if key == serve.key => {
                if let Stage::Sending { in_flight, .. } = &mut serve.stage
                    && in_flight.pop_front().is_some()
                {
                    self.requests.progressed = self.now;
                    self.send_packs(peer);
                }
            }
            Message::Pulled { key } if key == serve.key => {
                let link = self.links.entry(peer).or_default();
                link.gave = link.gave.max(serve.request);
                self.serves.remove(&peer);
            }
            _ => {}
        }
    }

    fn on_pull_request(&mut self, peer: Peer, key: [u8; 16], heads: &Heads, theirs: usize) {
        let ours = self.replica.held_count();
        self.act(Action::Charge(peer, Cost::bytes(8 * ours as u64)));
        let asked = ours.abs_diff(theirs).saturating_mul(3) / 2 + 6;
        self.begin_serve(peer, key, Stage::Symbols { decoder: None, asked: asked.min(MAX_SYMBOLS / 2), theirs });
        if let Some(missing) = heads.complete.then(|| self.replica.beyond(&heads.sample)).flatten() {
            self.begin_sending(peer, &missing);
        } else if theirs < ours / 4 || ours <= 2 {
            let all = self.replica.select(|_| true);
            self.begin_sending(peer, &all);
        } else {
            let (count, heads) = (asked.min(MAX_SYMBOLS / 2) as u32, Some(self.heads()));
            self.send(peer, Message::NeedSymbols { key, count, heads });
        }
    }

    fn on_symbols(&mut self, peer: Peer, symbols: &[u8]) {
        let (heads, ours) = (self.heads(), self.replica.held_count());
        self.act(Action::Charge(peer, Cost::bytes((symbols.len() + 8 * ours) as u64)));
        let Some(serve) = self.serves.get_mut(&peer) else { return };
        let Stage::Symbols { decoder, asked, theirs } = &mut serve.stage else { return };
        let key = serve.key;
        let decoder = decoder.get_or_insert_with(|| {
            serve.heads = heads;
            Box::new(Decoder::new(&key, self.replica.vertices().map(|vertex| vertex.hash())))
        });
        let missing = match decoder.absorb(symbols, *asked) {
            Err(error) => return self.blame(peer, error),
            Ok(true) => {
                let only: foldhash::HashSet<u64> = decoder.ours_only().collect();
                self.replica.select(|vertex| only.contains(&reconcile::item(&key, &vertex.hash())))
            }
            Ok(false) => {
                *asked = decoder.received() / 2 + 4;
                if decoder.received() + *asked
                    <= MAX_SYMBOLS.min(ours.saturating_add(*theirs).saturating_mul(3).max(256))
                {
                    let count = *asked as u32;
                    return self.send(peer, Message::NeedSymbols { key, count, heads: None });
                }
                self.replica.select(|_| true)
            }
        };
        self.begin_sending(peer, &missing);
    }

    fn begin_sending(&mut self, peer: Peer, vertices: &[Signed]) {
        let Some(serve) = self.serves.get_mut(&peer) else { return };
        let packs = VecDeque::from(pack::divide(vertices));
        let end = Some(Message::End { key: serve.key, packs: packs.len() as u64, heads: serve.heads.clone() });
        serve.stage = Stage::Sending { packs, in_flight: VecDeque::new(), end };
        self.send_packs(peer);
    }

    fn send_packs(&mut self, peer: Peer) {
        while let Some(serve) = self.serves.get_mut(&peer) {
            let Stage::Sending { packs, in_flight, end } = &mut serve.stage else { return };
            let key = serve.key;
            serve.expires = self.now + PATIENCE_MS;
            if !packs.is_empty() && (in_flight.len() >= WINDOW.0 || in_flight.iter().sum::<usize>() >= WINDOW.1) {
                return;
            }
            let Some(items) = packs.pop_front() else {
                return end.take().into_iter().for_each(|end| self.send(peer, end));
            };
            let pack = pack::encode(&items);
            in_flight.push_back(pack.len());
            self.act(Action::Charge(peer, Cost::bytes(items.iter().map(|item| item.vertex.size() as u64).sum())));
            self.send(peer, Message::Vertices { key, pack: pack.into() });
        }
    }

    /// Serves certificates, the snapshot and history.
    pub(super) fn on_serve_final(&mut self, peer: Peer, message: &Message, around: &dyn Surroundings) {
        let answer = match *message {
            Message::GetCertificates { from } => {
                // The peer may take longer over the chunks than this epoch lasts.
                let snapshot = self.replica.snapshot().clone();
                let manifest = snapshot.manifest().clone();
                self.begin_serve(peer, [0; 16], Stage::Snapshot(snapshot));
                let chain = self.replica.chain().iter().filter(|it| it.statement.epoch >= from).cloned().collect();
                Some(Message::Certificates { chain, manifest })
            }
            Message::GetChunk { index } => self.serves.get_mut(&peer).and_then(|serve| {
                let Stage::Snapshot(snapshot) = &serve.stage else { return None };
                serve.expires = self.now + PATIENCE_MS;
                Some(Message::Chunk { index, data: compressed(snapshot.chunks().nth(index as usize)?) })
            }),
            Message::GetHistory { epoch, index } => self.history_message(epoch, index, around),
            _ => None,
        };
        if answer.is_some() {
            self.requests.progressed = self.now;
        }
        self.act(Action::Charge(peer, Cost::bytes(drp_core::CHUNK_BYTES as u64)));
        self.send(peer, answer.unwrap_or(Message::Absent));
    }

    fn history_message(&mut self, epoch: u64, index: u64, around: &dyn Surroundings) -> Option<Message> {
        if !(self.history_from()..self.replica.trust().epoch).contains(&epoch) {
            return None;
        }
        Some(match self.history_pack(epoch, index, around).ok()? {
            Some((pack, next)) => Message::History { pack: Some(pack), next, certificate: None },
            None => {
                let certificate = Some(Box::new(self.stored_certificate(epoch + 1, around).ok()?));
                Message::History { pack: None, next: 0, certificate }
            }
        })
    }
}
