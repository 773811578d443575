//! Kademlia's provider records, bounded so that others' records can never crowd out this node's own.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::iter;
use std::time::Duration;

use libp2p::kad::store::{Error, RecordStore, Result};
use libp2p::kad::{ProviderRecord, Record, RecordKey};
use libp2p::{Multiaddr, PeerId};
use web_time::Instant;

use crate::{MAX_PROVIDED_KEYS, address};

pub(crate) const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const MAX_RECORDS: usize = 4 * MAX_PROVIDED_KEYS;
const MAX_PROVIDERS: usize = 8192;
const MAX_PROVIDERS_PER_KEY: usize = 16;

pub(crate) type Key = [u8; 32];

pub(crate) struct Records {
    local: PeerId,
    pub own: BTreeSet<Key>,
    /// Each key's providers and their expiry, oldest first.
    others: HashMap<Key, Vec<(PeerId, Instant)>>,
    /// Each provider's number of records and latest addresses.
    providers: HashMap<PeerId, (usize, Vec<Multiaddr>)>,
    count: usize,
}

impl Records {
    pub fn new(local: PeerId) -> Self {
        Self { local, own: BTreeSet::new(), others: HashMap::new(), providers: HashMap::new(), count: 0 }
    }

    pub fn addresses(&self, provider: &PeerId) -> Vec<Multiaddr> {
        self.providers.get(provider).map(|(_, addresses)| addresses.clone()).unwrap_or_default()
    }

    pub fn expire(&mut self, now: Instant) {
        let mut expired = Vec::new();
        for (key, records) in &self.others {
            expired.extend(records.iter().take_while(|(_, expiry)| *expiry <= now).map(|(id, _)| (*key, *id)));
        }
        expired.iter().for_each(|(key, id)| self.forget(key, id));
    }

    fn forget(&mut self, key: &Key, provider: &PeerId) {
        let Some(records) = self.others.get_mut(key) else { return };
        let Some(index) = records.iter().position(|(id, _)| id == provider) else { return };
        records.remove(index);
        if records.is_empty() {
            self.others.remove(key);
        }
        self.count -= 1;
        match self.providers.get_mut(provider) {
            Some((count @ 2.., _)) => *count -= 1,
            _ => drop(self.providers.remove(provider)),
        }
    }
}

impl RecordStore for Records {
    type RecordsIter<'a> = iter::Empty<Cow<'a, Record>>;
    type ProvidedIter<'a> = iter::Empty<Cow<'a, ProviderRecord>>;

    fn get(&self, _: &RecordKey) -> Option<Cow<'_, Record>> {
        None
    }

    /// Values are no part of the protocol.
    fn put(&mut self, _: Record) -> Result<()> {
        Err(Error::MaxRecords)
    }

    fn remove(&mut self, _: &RecordKey) {}

    fn records(&self) -> Self::RecordsIter<'_> {
        iter::empty()
    }

    fn add_provider(&mut self, record: ProviderRecord) -> Result<()> {
        let key = Key::try_from(record.key.as_ref()).map_err(|_| Error::ValueTooLarge)?;
        if record.provider == self.local {
            if self.own.len() >= MAX_PROVIDED_KEYS && !self.own.contains(&key) {
                return Err(Error::MaxProvidedKeys);
            }
            self.own.insert(key);
            return Ok(());
        }
        self.forget(&key, &record.provider);
        let room = match self.providers.get(&record.provider) {
            Some((count, _)) => *count < MAX_PROVIDED_KEYS,
            None => self.providers.len() < MAX_PROVIDERS,
        };
        if !room || self.count >= MAX_RECORDS {
            return Err(Error::MaxProvidedKeys);
        }
        if let Some(records) = self.others.get(&key).filter(|records| records.len() >= MAX_PROVIDERS_PER_KEY) {
            let oldest = records[0].0;
            self.forget(&key, &oldest);
        }
        let records = self.others.entry(key).or_default();
        records.reserve_exact(1);
        records.push((record.provider, Instant::now() + LIFETIME));
        let (count, addresses) = self.providers.entry(record.provider).or_default();
        (*count, *addresses) = (*count + 1, address::usable(record.provider, record.addresses));
        self.count += 1;
        Ok(())
    }

    fn providers(&self, key: &RecordKey) -> Vec<ProviderRecord> {
        let Ok(bytes) = Key::try_from(key.as_ref()) else { return Vec::new() };
        let others = self.others.get(&bytes).into_iter().flatten().rev().map(|(id, _)| *id);
        let all = self.own.contains(&bytes).then_some(self.local).into_iter().chain(others);
        all.map(|id| ProviderRecord::new(key.clone(), id, self.addresses(&id))).collect()
    }

    /// Kademlia would use this to announce everything at once. `Discovery` paces that instead.
    fn provided(&self) -> Self::ProvidedIter<'_> {
        iter::empty()
    }

    fn remove_provider(&mut self, key: &RecordKey, provider: &PeerId) {
        match Key::try_from(key.as_ref()) {
            Ok(key) if *provider == self.local => drop(self.own.remove(&key)),
            Ok(key) => self.forget(&key, provider),
            Err(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_provider_cannot_crowd_out_another_and_records_expire() {
        let [local, greedy, modest] = [(); 3].map(|()| PeerId::random());
        let key = |index: usize| RecordKey::new(blake3::hash(&index.to_le_bytes()).as_bytes());
        let mut records = Records::new(local);
        let mut add = |index, id| records.add_provider(ProviderRecord::new(key(index), id, Vec::new())).is_ok();
        assert_eq!((0..MAX_PROVIDED_KEYS + 9).filter(|index| add(*index, greedy)).count(), MAX_PROVIDED_KEYS);
        assert!(add(0, greedy) && add(0, modest) && add(0, local));
        let found = |records: &Records| records.providers(&key(0)).iter().map(|it| it.provider).collect::<Vec<_>>();
        assert_eq!(found(&records), [local, modest, greedy]);
        records.expire(Instant::now() + LIFETIME);
        assert_eq!((found(&records), records.count, records.providers.len()), (vec![local], 0, 0));
    }
}
