//! Answering a peer's pull, a few packs at a time.

use std::cmp::Reverse;
use std::collections::VecDeque;

use drp_core::{Certificate, Ref, Signed, Snapshot, pack};

use super::pull::STALL_MS;
use super::{Action, NodeView, Object};
use crate::bundle::compressed;
use crate::reconcile::{self, Decoder, MAX_SYMBOLS};
use crate::{Cost, Heads, Message, Peer, Status};

/// The peers served at once. Each costs about 40 bytes for every vertex held, and at most 8 MiB of symbols.
const MAX_SERVES: usize = 16;
/// The puller's heads that are remembered during an exchange of symbols.
const MAX_KNOWN: usize = 32;
/// The packs, and their bytes, that may be on their way to one peer.
const WINDOW: (usize, usize) = (4, 4 << 20);
/// What an offer of pages counts as at most, since a peer can ask for the same ones again and again.
const MAX_OFFER_BYTES: usize = 64 << 20;
/// A puller executes each pack before it asks for more, which can take a while.
const PATIENCE_MS: u64 = 6 * STALL_MS;

enum Stage {
    Symbols { decoder: Option<Box<Decoder>>, asked: usize, theirs: usize, known: Vec<Ref> },
    Sending { packs: VecDeque<Vec<Signed>>, in_flight: VecDeque<usize>, end: Option<Message> },
    Final(Box<Offer>),
}

/// The snapshot that a peer was offered. It may take longer over the chunks than the epoch lasts.
#[derive(Clone)]
pub(super) struct Offer {
    snapshot: Snapshot,
    certificate: Option<Certificate>,
    /// The bytes of it that the peer has been sent.
    sent: usize,
}

impl Offer {
    /// The bytes that the peer has to fetch, as far as that is known.
    pub fn size(&self) -> usize {
        self.snapshot
            .whole()
            .map_or(self.sent.min(MAX_OFFER_BYTES), |whole| whole.chunks().len() * drp_core::CHUNK_BYTES)
    }
}

pub(super) struct Serve {
    key: [u8; 16],
    stage: Stage,
    /// The heads, and the number of the latest local request, when the set to send was chosen.
    heads: Heads,
    request: u64,
    pub expires: u64,
}

impl Serve {
    pub fn offer(&self) -> Option<&Offer> {
        if let Stage::Final(offer) = &self.stage { Some(offer) } else { None }
    }

    pub fn note_sent(&mut self, bytes: usize) {
        if let Stage::Final(offer) = &mut self.stage {
            offer.sent = offer.sent.saturating_add(bytes);
        }
    }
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
            if count == 0 && !heads.complete {
                return self.on_pull_from_ahead(peer, key, &heads.sample);
            }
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

    /// The peer has settled vertices that this replica still holds, so it says how far it has each author's chain.
    fn on_pull_from_ahead(&mut self, peer: Peer, key: [u8; 16], ends: &[Ref]) {
        self.act(Action::Charge(peer, Cost::bytes(8 * self.replica.held_count() as u64)));
        self.begin_serve(peer, key, Stage::Sending { packs: VecDeque::new(), in_flight: VecDeque::new(), end: None });
        let ends: foldhash::HashMap<_, _> = ends.iter().map(|end| (end.author, end.seq)).collect();
        let missing = self.replica.select(|vertex| ends.get(&vertex.author).is_none_or(|end| vertex.seq > *end));
        self.begin_sending(peer, &missing);
    }

    fn on_pull_request(&mut self, peer: Peer, key: [u8; 16], heads: &Heads, theirs: usize) {
        let ours = self.replica.held_count();
        self.act(Action::Charge(peer, Cost::bytes(8 * ours as u64)));
        let asked = ours.abs_diff(theirs).saturating_mul(3) / 2 + 6;
        let known = heads.sample.iter().copied().filter(|head| self.replica.has(head)).take(MAX_KNOWN).collect();
        self.begin_serve(peer, key, Stage::Symbols { decoder: None, asked: asked.min(MAX_SYMBOLS / 2), theirs, known });
        if let Some(missing) = heads.complete.then(|| self.replica.beyond(&heads.sample)).flatten() {
            self.begin_sending(peer, &missing);
        } else if theirs < ours / 4 || ours <= 2 {
            let all = self.replica.select_beyond(&heads.sample, |_| true);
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
        let Stage::Symbols { decoder, asked, theirs, known } = &mut serve.stage else { return };
        let key = serve.key;
        let decoder = decoder.get_or_insert_with(|| {
            serve.heads = heads;
            Box::new(Decoder::new(&key, self.replica.hashes()))
        });
        let missing = match decoder.absorb(symbols, *asked) {
            Err(error) => return self.blame(peer, error),
            Ok(true) => {
                let only: foldhash::HashSet<u64> = decoder.ours_only().collect();
                self.replica.select_beyond(known, |vertex| only.contains(&reconcile::item(&key, &vertex.hash)))
            }
            Ok(false) => {
                *asked = decoder.received() / 2 + 4;
                if decoder.received() + *asked
                    <= MAX_SYMBOLS.min(ours.saturating_add(*theirs).saturating_mul(3).max(256))
                {
                    let count = *asked as u32;
                    return self.send(peer, Message::NeedSymbols { key, count, heads: None });
                }
                self.replica.select_beyond(known, |_| true)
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
    pub(super) fn on_serve_final(&mut self, peer: Peer, message: &Message, node: &dyn NodeView) {
        let answer = match *message {
            Message::GetCertificates { from } => self.offer(peer, from, node),
            Message::GetChunk { index } => self.serves.get_mut(&peer).and_then(|serve| {
                let data = compressed(serve.offer()?.snapshot.whole()?.chunks().nth(index as usize)?);
                serve.note_sent(data.len());
                Some(Message::Chunk { index, data })
            }),
            Message::GetPages(ref wanted) => self.pages_message(peer, wanted),
            Message::GetHistory { epoch, index } => self.history_message(epoch, index, node),
            _ => None,
        };
        if answer.is_some() {
            self.requests.progressed = self.now;
            self.renew_offer(peer);
        }
        if !matches!(message, Message::GetPages(_)) {
            self.act(Action::Charge(peer, Cost::bytes(drp_core::CHUNK_BYTES as u64)));
        }
        self.send(peer, answer.unwrap_or(Message::Absent));
    }

    /// An offer keeps its snapshot and the history after it, which a peer at this replica's epoch has no more use for.
    pub(super) fn end_offer(&mut self, peer: Peer, theirs: &Status) {
        if theirs.epoch >= self.replica.trust().epoch {
            self.serves.retain(|served, serve| *served != peer || serve.offer().is_none());
        }
    }

    pub(super) fn renew_offer(&mut self, peer: Peer) {
        if let Some(serve) = self.serves.get_mut(&peer).filter(|serve| serve.offer().is_some()) {
            serve.expires = self.now + PATIENCE_MS;
        }
    }

    /// A peer whose download broke off is offered the same snapshot again, while the history after it is at hand.
    fn offer(&mut self, peer: Peer, from: u64, node: &dyn NodeView) -> Option<Message> {
        let is_of_use = |offer: &&Offer| {
            let epoch = offer.certificate.as_ref().map_or(0, |it| it.statement.epoch);
            offer.sent > 0 && from < epoch && self.history_from() <= epoch
        };
        let offer = self.serves.get(&peer).and_then(Serve::offer).filter(is_of_use).cloned().unwrap_or_else(|| Offer {
            snapshot: self.replica.snapshot().clone(),
            certificate: self.replica.chain().last().cloned(),
            sent: 0,
        });
        let theirs = self.links.get(&peer).and_then(|link| link.status).filter(|status| status.epoch == from);
        let differs = |ours: &Certificate| theirs.is_some_and(|theirs| theirs.certificate != ours.statement.hash());
        let chain = match (self.certificate(from, node).ok()?.filter(differs), &offer.certificate) {
            // That shows the peer that it follows another history, and it has no use for the rest.
            (Some(rival), _) => vec![rival],
            (None, Some(last)) => self.certificates(from, last, node).ok()?,
            (None, None) => Vec::new(),
        };
        let manifest = offer.snapshot.whole().map(|whole| whole.manifest().clone()).unwrap_or_default();
        self.begin_serve(peer, [0; 16], Stage::Final(Box::new(offer)));
        Some(Message::Certificates { chain, manifest })
    }

    fn history_message(&mut self, epoch: u64, index: u64, node: &dyn NodeView) -> Option<Message> {
        if !(self.history_from()..self.replica.trust().epoch).contains(&epoch) {
            return None;
        }
        Some(match self.history_pack(epoch, index, node).ok()? {
            Some((pack, next)) => Message::History { pack: Some(pack), next, certificate: None },
            None => {
                let certificate = Some(Box::new(self.stored_certificate(epoch + 1, node).ok()?));
                Message::History { pack: None, next: 0, certificate }
            }
        })
    }
}
