//! Fetching a genesis or a blueprint from neighbours.

use drp_core::codec::Wire;
use drp_core::{BlueprintId, Genesis, ObjectId};
use drp_protocol::{Blob, Fetch, Input, Peer, Step};

use super::network::node_of;
use super::{Event, Node, Sim};

const POLL_FETCHES_MS: u64 = 250;

impl Sim {
    /// Subscribes to an object of which the node knows only the id.
    pub fn join(&mut self, node: usize, id: ObjectId) {
        self.nodes[node].joining.insert(id, None);
        self.fetch(node, Blob::Genesis(id));
    }

    pub(super) fn fetch(&mut self, node: usize, blob: Blob) {
        if self.nodes[node].fetches.is_empty() {
            self.schedule(self.now, Event::PollFetches(node));
        }
        self.nodes[node].fetches.entry(blob).or_insert_with(|| Fetch::new(blob));
    }

    pub(super) fn poll_fetches(&mut self, node: usize) {
        let peers: Vec<Peer> = self.neighbours(node).into_iter().map(|other| self.nodes[other].peer).collect();
        let fetches = self.nodes[node].fetches.iter_mut();
        let polled: Vec<_> = fetches.map(|(blob, fetch)| (*blob, fetch.poll(&peers, self.now))).collect();
        if !polled.is_empty() {
            self.schedule(self.now + POLL_FETCHES_MS, Event::PollFetches(node));
        }
        polled.into_iter().for_each(|(blob, steps)| self.take_steps(node, blob, steps));
    }

    pub(super) fn take_steps(&mut self, node: usize, blob: Blob, steps: Vec<Step>) {
        for step in steps {
            match step {
                Step::Send(peer, frame) => self.send(node, node_of(peer), &frame),
                Step::Blame(peer) => self.blame(node, peer, "it sent bytes that their hash does not name".into()),
                Step::Done(bytes) => self.fetched(node, blob, &bytes),
            }
        }
    }

    fn fetched(&mut self, index: usize, blob: Blob, bytes: &[u8]) {
        self.nodes[index].fetches.remove(&blob);
        match blob {
            Blob::Genesis(id) => {
                let genesis = Genesis::from_bytes(bytes).expect("a fetch checks what it brings");
                if !self.nodes[index].blueprints.contains(&genesis.blueprint) {
                    self.fetch(index, Blob::Blueprint(genesis.blueprint));
                }
                self.nodes[index].joining.insert(id, Some(genesis));
            }
            Blob::Blueprint(_) => {
                self.nodes[index].blueprints.insert(BlueprintId::of(bytes));
                self.nodes[index].objects().into_iter().for_each(|id| self.input(index, id, Input::Blueprint));
            }
        }
        let Node { joining, blueprints, .. } = &mut self.nodes[index];
        let ready = joining.extract_if(.., |_, it| it.as_ref().is_some_and(|it| blueprints.contains(&it.blueprint)));
        let ready: Vec<Genesis> = ready.filter_map(|(_, genesis)| genesis).collect();
        ready.into_iter().for_each(|genesis| self.open(index, genesis));
    }
}
