//! Paced announcements of what this node provides, and searches for other providers.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use libp2p::PeerId;
use libp2p::kad::store::RecordStore;
use libp2p::kad::{self, ProviderRecord, QueryId, RecordKey};
use web_time::Instant;

use crate::MAX_PROVIDED_KEYS;
use crate::budget::Rate;
use crate::records::{Key, LIFETIME, Records};

pub(crate) type Kademlia = kad::Behaviour<Records>;

/// Kademlia serves 32 streams on a connection, so announcements and searches together stay below that.
const MAX_ANNOUNCING: usize = 8;
const MAX_SEARCHING: usize = 16;
const RECORDS_PER_SECOND: f64 = 200.0;
/// Each record goes to this many peers, so in a smaller network a new peer should get them all.
const REPLICAS: usize = kad::K_VALUE.get();
const CHURN_ROUND: Duration = Duration::from_secs(3600);
/// A search that finds nobody is repeated for this long, since the record or the first peer may be on its way.
const SEARCH_TIME: Duration = Duration::from_secs(60);

struct Search {
    began: Instant,
    due: Instant,
    running: bool,
    /// Providers named by the current query, and whether each has been reported.
    found: HashMap<PeerId, bool>,
}

pub(crate) struct Discovery {
    local: PeerId,
    /// Keys never yet announced, which go first.
    fresh: VecDeque<Key>,
    /// A round visits `remaining` more keys after `cursor`, so restarting one starves no key.
    cursor: Key,
    remaining: usize,
    last_round: Instant,
    rate: Rate,
    announcing: HashSet<QueryId>,
    searches: HashMap<Key, Search>,
    searching: HashMap<QueryId, Key>,
}

impl Discovery {
    pub fn new(local: PeerId) -> Self {
        Self {
            local,
            fresh: VecDeque::new(),
            cursor: Key::default(),
            remaining: 0,
            last_round: Instant::now(),
            rate: Rate::new(RECORDS_PER_SECOND, RECORDS_PER_SECOND),
            announcing: HashSet::new(),
            searches: HashMap::new(),
            searching: HashMap::new(),
        }
    }

    pub fn provide(&mut self, kad: &mut Kademlia, key: Key) {
        if kad.store_mut().own.contains(&key) {
            return;
        }
        match kad.store_mut().add_provider(ProviderRecord::new(RecordKey::new(&key), self.local, Vec::new())) {
            Ok(()) if self.fresh.len() < MAX_PROVIDED_KEYS => self.fresh.push_back(key),
            Ok(()) => self.announce_all(kad),
            Err(_) => tracing::warn!("a node announces at most {MAX_PROVIDED_KEYS} objects and blueprints"),
        }
    }

    pub fn announce_all(&mut self, kad: &mut Kademlia) {
        (self.remaining, self.last_round) = (kad.store_mut().own.len(), Instant::now());
    }

    pub fn peer_appeared(&mut self, kad: &mut Kademlia) {
        if known_peers(kad) <= REPLICAS || self.last_round.elapsed() > CHURN_ROUND {
            self.announce_all(kad);
            let now = Instant::now();
            self.searches.values_mut().filter(|search| search.found.is_empty()).for_each(|search| search.due = now);
        }
    }

    pub fn find(&mut self, key: Key) {
        let now = Instant::now();
        if self.searches.len() < MAX_PROVIDED_KEYS {
            let new = Search { began: now, due: now, running: false, found: HashMap::new() };
            let search = self.searches.entry(key).or_insert(new);
            (search.began, search.due) = (now, now);
            search.found.clear();
        }
    }

    /// Notes a provider, and returns whether it is new to the search.
    pub fn found(&mut self, key: &Key, provider: PeerId) -> bool {
        let Some(search) = self.searches.get_mut(key) else { return false };
        let new = provider != self.local && search.found.len() < REPLICAS && !search.found.contains_key(&provider);
        if new {
            search.found.insert(provider, false);
        }
        new
    }

    /// Whether a provider that has just been found, and is connected, is still to be reported.
    pub fn report(&mut self, key: &Key, provider: &PeerId) -> bool {
        let reported = self.searches.get_mut(key).and_then(|search| search.found.get_mut(provider));
        reported.is_some_and(|reported| !std::mem::replace(reported, true))
    }

    /// The keys for which a peer that has just connected is to be reported.
    pub fn connected(&mut self, provider: &PeerId) -> Vec<Key> {
        let keys: Vec<_> = self
            .searches
            .iter()
            .filter(|(_, search)| search.found.contains_key(provider))
            .map(|(key, _)| *key)
            .collect();
        keys.into_iter().filter(|key| self.report(key, provider)).collect()
    }

    pub fn finished(&mut self, query: QueryId) {
        self.announcing.remove(&query);
        if let Some(search) = self.searching.remove(&query).and_then(|key| self.searches.get_mut(&key)) {
            search.running = false;
            search.due = Instant::now() + search.began.elapsed().max(Duration::from_millis(100));
        }
    }

    /// Starts the queries that are due, and returns whether more are waiting.
    pub fn advance(&mut self, kad: &mut Kademlia, now: Instant) -> bool {
        // An answered search is kept until its next turn, for the providers that are still being dialled.
        self.searches.retain(|_, search| {
            let answered = search.found.values().any(|reported| *reported);
            let dialling = search.found.values().any(|reported| !*reported);
            search.running || (now - search.began < SEARCH_TIME && (!answered || dialling))
        });
        let peers = known_peers(kad).min(REPLICAS) as u32;
        for (key, search) in &mut self.searches {
            let answered = search.found.values().any(|reported| *reported);
            if !search.running && !answered && search.due <= now && self.searching.len() < MAX_SEARCHING {
                search.running = true;
                search.found.clear();
                self.searching.insert(kad.get_providers(RecordKey::new(key)), *key);
            }
        }
        if now - self.last_round > LIFETIME / 3 {
            self.announce_all(kad);
        }
        let waiting = |this: &Self| peers > 0 && (this.remaining > 0 || !this.fresh.is_empty());
        while waiting(self) && self.announcing.len() < MAX_ANNOUNCING && self.rate.allows(peers) {
            if let Some(key) = self.next_key(kad.store_mut()) {
                self.announcing.extend(kad.start_providing(RecordKey::new(&key)));
            }
        }
        waiting(self) || !self.searches.is_empty()
    }

    fn next_key(&mut self, records: &Records) -> Option<Key> {
        if let Some(key) = self.fresh.pop_front() {
            return records.own.contains(&key).then_some(key);
        }
        self.remaining -= 1;
        self.cursor = *records.own.range((Excluded(self.cursor), Unbounded)).next().or(records.own.first())?;
        Some(self.cursor)
    }
}

fn known_peers(kad: &mut Kademlia) -> usize {
    kad.kbuckets().map(|bucket| bucket.num_entries()).sum()
}
