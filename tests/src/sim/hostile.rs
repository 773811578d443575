//! Byzantine peers. Each runs the real protocol, so that it knows what honest nodes know, and departs from it.

use drp_core::codec::Bytes;
use drp_core::{Body, Certificate, CertificateHash, Domain, Identity, ObjectId, Ref, Signatures, Statement};
use drp_core::{Lookup, Signed, ballot_digest};
use drp_protocol::keeper::{Say, Tick};
use drp_protocol::{BlobMessage, Frame, Gossip, Heads, Message, Status};

use super::machine::Outgoing;
use super::network::{node_of, peer};
use super::{Event, Sim, craft};

/// How a hostile node behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conduct {
    /// Alters and invents vertices, certificates, ticks, chunks, pages and blobs. It evades each ban with a new network key.
    Forge,
    /// Signs two vertices for each `seq`, and shows them to different peers.
    Equivocate,
    /// Writes with the earliest time and epoch, and no dependencies.
    Backdate,
    /// Forwards nothing, claims to have news, and never answers a request for it.
    Withhold,
    /// Forwards nothing, claims to be level or ahead, and ends each pull as if it had sent everything.
    Lie,
    /// Sends orphans, greetings and pulls without pause.
    Flood,
    /// A keeper that is connected and publishes nothing.
    Silent,
    /// A keeper that proposes two statements, and votes for and commits to every one that it hears of.
    DoubleVote,
    /// Does only what a test makes it do, besides following the protocol.
    Scripted,
}

type Script = Box<dyn FnMut(Message) -> Vec<Message>>;

pub(super) struct Hostile {
    conduct: Conduct,
    /// When it stops acting of its own accord. It goes on mistreating its peers' requests.
    until: u64,
    generation: u32,
    last: Option<Ref>,
    grant: Option<Ref>,
    script: Option<Script>,
}

impl Sim {
    /// Turns a node hostile. For `ms` it attacks its journals, writing under `grant` if it has one.
    pub fn corrupt(&mut self, node: usize, conduct: Conduct, grant: Option<Ref>, ms: u64) {
        let until = self.now + ms;
        self.nodes[node].hostile = Some(Hostile { conduct, until, generation: 0, last: None, grant, script: None });
        self.schedule(self.now, Event::Mischief(node));
    }

    /// Turns a node hostile, and replaces each direct message that it would send with what `script` makes of it.
    pub fn script(&mut self, node: usize, script: impl FnMut(Message) -> Vec<Message> + 'static) {
        self.corrupt(node, Conduct::Scripted, None, 0);
        self.hostile(node).script = Some(Box::new(script));
    }

    fn hostile(&mut self, node: usize) -> &mut Hostile {
        self.nodes[node].hostile.as_mut().expect("the node is hostile")
    }

    fn conduct(&self, node: usize) -> Option<Conduct> {
        self.nodes[node].hostile.as_ref().map(|hostile| hostile.conduct)
    }

    fn junk(&mut self) -> [u8; 32] {
        Domain::Digest.hash(&self.rng.next_u64().to_le_bytes())
    }

    fn false_status(&mut self, like: Status) -> Status {
        let status = Status { digest: self.junk(), ..like };
        match self.rng.chance(30) {
            true => Status { epoch: like.epoch + 1, certificate: CertificateHash(self.junk()), ..status },
            false => status,
        }
    }

    /// Sees a direct message before the node does. True if it keeps it from the node.
    pub(super) fn intercept(&mut self, node: usize, from: usize, bytes: &[u8]) -> bool {
        let Some(conduct @ (Conduct::Withhold | Conduct::Lie)) = self.conduct(node) else { return false };
        let Ok(Frame::Object(id, message)) = Frame::decode(bytes) else { return false };
        let answer = match (conduct, message) {
            (Conduct::Lie, Message::Hello { status, nonce }) if self.rng.chance(50) => Message::Reply { status, nonce },
            (_, Message::Hello { status, nonce }) => Message::Reply { status: self.false_status(status), nonce },
            (Conduct::Lie, Message::Pull { key, .. }) => {
                Message::End { key, packs: 0, heads: Heads { sample: Vec::new(), complete: true } }
            }
            (Conduct::Lie, Message::GetCertificates { .. }) => {
                Message::Certificates { chain: Vec::new(), manifest: Default::default() }
            }
            _ => return true,
        };
        self.send(node, from, &Frame::Object(id, answer));
        true
    }

    /// Sees what the node asks of its network, and may change or drop it.
    pub(super) fn tamper(&mut self, node: usize, outgoing: Outgoing) -> Option<Outgoing> {
        let Some(conduct) = self.conduct(node) else { return Some(outgoing) };
        match (conduct, outgoing) {
            (_, Outgoing::Send(peer, bytes)) if self.nodes[node_of(peer)].peer == peer => {
                let frames =
                    self.tamper_with_frame(node, Frame::decode(&bytes).expect("a node's own frame can be read"));
                frames.iter().for_each(|frame| self.send(node, node_of(peer), frame));
                None
            }
            (Conduct::Withhold | Conduct::Lie | Conduct::Silent, Outgoing::Publish(..) | Outgoing::Verdict { .. }) => {
                None
            }
            (Conduct::DoubleVote, Outgoing::Publish(id, bytes)) => match Gossip::decode(&bytes) {
                Ok(Gossip::Tick(tick)) if !matches!(tick.say, Say::Announce { .. }) => {
                    self.propose_twice(node, id, *tick);
                    None
                }
                _ => Some(Outgoing::Publish(id, bytes)),
            },
            (_, outgoing) => Some(outgoing),
        }
    }

    fn tamper_with_frame(&mut self, node: usize, mut frame: Frame) -> Vec<Frame> {
        let Hostile { conduct, script, .. } = self.hostile(node);
        match (conduct, script, &mut frame) {
            (_, Some(script), Frame::Object(id, message)) => {
                return script(message.clone()).into_iter().map(|message| Frame::Object(*id, message)).collect();
            }
            (Conduct::Withhold, _, Frame::Part { offset: 1.., .. }) => return Vec::new(),
            (
                Conduct::Forge,
                _,
                Frame::Part { data: bytes, .. }
                | Frame::Blob { message: BlobMessage::Piece(bytes), .. }
                | Frame::Object(
                    _,
                    Message::Vertices { pack: bytes, .. }
                    | Message::History { pack: Some(bytes), .. }
                    | Message::Chunk { data: bytes, .. }
                    | Message::Symbols { symbols: bytes, .. },
                ),
            ) => *bytes = craft::damage(bytes),
            (Conduct::Forge, _, Frame::Object(_, Message::Pages(pages))) => {
                pages.iter_mut().for_each(|(_, bytes)| *bytes = craft::damage(bytes));
            }
            (Conduct::Withhold, _, Frame::Blob { item: Some(_), .. }) => return Vec::new(),
            _ => {}
        }
        vec![frame]
    }

    /// Sees gossip before the node's object does.
    pub(super) fn overhear(&mut self, node: usize, id: ObjectId, bytes: &[u8]) {
        if self.conduct(node) == Some(Conduct::DoubleVote)
            && let Ok(Gossip::Tick(tick)) = Gossip::decode(bytes)
            && let Say::Propose { statement, .. } = &tick.say
        {
            let (mut some, other) = (self.subscribers(node, id), CertificateHash(self.junk()));
            let rest: Vec<_> = some.extract_if(.., |_| self.rng.chance(40)).collect();
            self.back(node, id, &tick, statement.hash(), &some);
            self.back(node, id, &tick, other, &rest);
        }
    }

    fn tell(&mut self, node: usize, id: ObjectId, like: &Tick, say: Say, audience: &[usize]) {
        let tick = Tick::new(&self.nodes[node].identity, like.after, like.round, self.now, say);
        let bytes = Bytes::from(Gossip::Tick(Box::new(tick)).encode());
        audience.iter().for_each(|to| self.transmit(node, *to, Some(id), bytes.clone()));
    }

    /// Votes and commits at once.
    fn back(&mut self, node: usize, id: ObjectId, like: &Tick, statement: CertificateHash, audience: &[usize]) {
        let sign = |domain| self.nodes[node].identity.sign(domain, &ballot_digest(statement, like.round));
        let (vote, commit) = (sign(Domain::Vote), sign(Domain::Commit));
        self.tell(node, id, like, Say::Vote { statement, signature: vote }, audience);
        self.tell(node, id, like, Say::Commit { statement, signature: commit }, audience);
    }

    /// Shows half of its peers another valid statement, whatever it has been locked on.
    fn propose_twice(&mut self, node: usize, id: ObjectId, tick: Tick) {
        let Say::Propose { statement, .. } = &tick.say else { return };
        let choice = self.rng.next_u64() as usize;
        let rival = self.running(node).kernel.inspect(id, |object, _| {
            let replica = object.replica_mut();
            let head = replica.vertices().nth(choice % replica.held_count().max(1))?.reference();
            replica.preview(&[head], &|_| Lookup::Missing).ok()
        });
        let rival = rival.ok().flatten().unwrap_or_else(|| statement.clone());
        let mut peers = self.subscribers(node, id);
        self.rng.shuffle(&mut peers);
        let (some, rest) = peers.split_at(peers.len() / 2);
        self.tell(node, id, &tick, tick.say.clone(), some);
        self.back(node, id, &tick, statement.hash(), some);
        self.tell(node, id, &tick, Say::Propose { statement: rival.clone(), votes: None }, rest);
        self.back(node, id, &tick, rival.hash(), rest);
    }

    pub(super) fn mischief(&mut self, node: usize) {
        if self.now >= self.hostile(node).until {
            return;
        }
        if self.nodes[node].is_up() && self.neighbours(node).len() < self.nodes[node].dials.len() {
            self.change_key(node);
        }
        for id in self.nodes[node].objects() {
            let peers = self.subscribers(node, id);
            let Some(&to) = self.rng.pick(&peers) else { continue };
            match self.hostile(node).conduct {
                Conduct::Forge => {
                    let forgery = self.forgery(node, id);
                    self.transmit(node, to, Some(id), forgery);
                }
                Conduct::Equivocate => {
                    let twins = [self.vertex(node, id, false), self.vertex(node, id, false)];
                    self.hostile(node).last = self.rng.pick(&twins).map(|twin| twin.vertex.reference());
                    let twins = twins.map(|twin| craft::gossip(&[twin]));
                    (0..).zip(peers).for_each(|(turn, to)| self.transmit(node, to, Some(id), twins[turn % 2].clone()));
                }
                Conduct::Backdate => {
                    let vertex = self.vertex(node, id, true);
                    self.hostile(node).last = Some(vertex.vertex.reference());
                    self.publish(node, id, &craft::gossip(&[vertex]));
                }
                Conduct::Withhold | Conduct::Lie => self.boast(node, id, to),
                Conduct::Flood => self.flood(node, id, to),
                Conduct::Silent | Conduct::DoubleVote | Conduct::Scripted => {}
            }
        }
        let next = self.now + 100 + self.rng.below(2000) as u64;
        self.schedule(next, Event::Mischief(node));
    }

    fn change_key(&mut self, node: usize) {
        if self.conduct(node) == Some(Conduct::Forge) {
            let dials = self.nodes[node].dials.clone();
            dials.iter().for_each(|other| self.disconnect(node, *other));
            self.hostile(node).generation += 1;
            self.nodes[node].peer = peer(node, self.hostile(node).generation);
            dials.iter().for_each(|other| self.connect(node, *other));
        }
    }

    fn vertex(&mut self, node: usize, id: ObjectId, backdated: bool) -> Signed {
        let (identity, number) = (self.nodes[node].identity.clone(), self.serial());
        let Hostile { last, grant, .. } = *self.hostile(node);
        let mut body = Body { grants: grant.into_iter().collect(), ..craft::note(id, &identity, last, number, 0) };
        if !backdated {
            (body.deps, body.epoch) = self.replica(node, id, |it| (it.heads().take(4).collect(), it.trust().epoch));
            body.deps.sort_unstable();
            body.time = self.now;
        }
        craft::sign(&identity, body)
    }

    fn boast(&mut self, node: usize, id: ObjectId, to: usize) {
        if let Some(theirs) = self.nodes[to].status(id) {
            let status = self.false_status(theirs);
            self.send(node, to, &Frame::Object(id, Message::Hello { status, nonce: 0 }));
        }
    }

    fn flood(&mut self, node: usize, id: ObjectId, to: usize) {
        let (identity, first) = (Identity::from_secret(self.junk()), self.serial() << 8);
        let orphans: Vec<_> = (first..first + 4).map(|number| craft::orphan(id, &identity, number, 100)).collect();
        self.transmit(node, to, Some(id), craft::gossip(&orphans));
        let Some(Status { certificate, .. }) = self.nodes[to].status(id) else { return };
        for _ in 0..4 {
            let (junk, count) = (self.junk(), self.rng.next_u64() >> self.rng.below(64));
            let (key, heads) = (std::array::from_fn(|at| junk[at]), Heads { sample: Vec::new(), complete: false });
            self.send(node, to, &Frame::Object(id, Message::Pull { key, certificate, heads, count }));
            self.boast(node, id, to);
        }
    }

    fn forgery(&mut self, node: usize, id: ObjectId) -> Bytes {
        let (identity, junk) = (self.nodes[node].identity.clone(), self.junk());
        let (held, trust) = self.replica(node, id, |replica| (replica.select(|_| true), replica.trust().clone()));
        let victim = self.rng.pick(&held).cloned();
        match (self.rng.below(6), victim) {
            (0, Some(victim)) => craft::gossip(&[craft::alter(&victim, |body| body.time += 1)]),
            (1, Some(victim)) => {
                let body = Body { time: 0, deps: Vec::new(), ..Body::clone(&victim.vertex) };
                craft::gossip(&[craft::sign(&Identity::from_secret(junk), body)])
            }
            (2, _) => {
                let mut tick = Tick::new(&identity, trust.hash, 9, 0, Say::Announce { heads: Vec::new(), lock: None });
                tick.keeper = trust.keepers.first().copied().unwrap_or_default();
                Gossip::Tick(Box::new(tick)).encode().into()
            }
            (3, Some(victim)) => {
                let cut = [victim.vertex.reference()];
                let preview = self.replica(node, id, |replica| replica.preview(&cut, &|_| Lookup::Missing));
                let Ok(statement) = preview else { return junk.into() };
                let statement = Statement { keepers: vec![identity.author()], ..statement };
                let signature = identity.sign(Domain::Commit, &ballot_digest(statement.hash(), 0));
                let signatures = Signatures::Ed25519(trust.keepers.iter().map(|it| (*it, signature)).collect());
                Gossip::Certificate(Box::new(Certificate { statement, round: 0, signatures })).encode().into()
            }
            // A valid vertex, with one that calls nothing and claims an epoch at which not every node can tell.
            (4, _) => {
                let valid = self.vertex(node, id, false);
                self.hostile(node).last = Some(valid.vertex.reference());
                let action = drp_core::Action::Calls(vec![drp_core::Call::new("nothing", [])]);
                let body = Body { epoch: trust.epoch + 1, action, ..craft::note(id, &identity, None, 0, 0) };
                craft::gossip(&[craft::sign(&identity, body), valid])
            }
            _ => [&[1, 0], &junk[..]].concat().into(),
        }
    }
}
