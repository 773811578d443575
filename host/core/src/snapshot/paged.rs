//! The snapshot of format 2: one tree of cells, and one of the ledger and the hashes of all earlier certificates.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use foldhash::HashSet;

use super::Ledger;
use crate::access::Access;
use crate::codec::{DecodeError, Wire, at_most};
use crate::limits::MAX_SNAPSHOT_BYTES;
use crate::pages::{Head, Tree, Writer};
use crate::program::Fault;
use crate::state::Site;
use crate::{Author, CertificateHash, FinalityError, Key, ObjectId, PageHash};

/// The second byte of a ledger's key. The first is that of the host's cells, whose own kinds are lower.
const TERMS: u8 = 0x80;
const TIP: u8 = 0x81;
const UNAPPLIED: u8 = 0x82;
const GRANT: u8 = 0x83;
const REVOCATIONS: u8 = 0x84;
/// It sorts last, and is never loaded whole.
const HISTORY: u8 = 0x90;

pub(crate) type Change = Result<(Key, Option<Vec<u8>>), Fault>;

/// Where the ledger has the hash of an epoch's certificate.
pub(crate) fn history_key(epoch: u64) -> Key {
    Key::system(&[&[HISTORY], &epoch.to_be_bytes()])
}

/// Tells the sites of an object's own authors from those that a merge or a fork has brought.
pub(crate) struct Sites;

impl Sites {
    pub fn own(object: ObjectId, authors: impl Iterator<Item = Author>) -> impl Fn(&Site) -> bool {
        let sites = LazyCell::new(move || HashSet::from_iter(authors.map(|author| Site::new(&object, &author.0))));
        move |site| sites.contains(site)
    }
}

fn entries<'a, K: Wire, V: Wire>(kind: u8, map: &'a BTreeMap<K, V>) -> impl Iterator<Item = (Key, Vec<u8>)> + 'a {
    map.iter().map(move |(key, value)| (Key::system(&[&[kind], &key.to_bytes()]), value.to_bytes()))
}

impl Ledger {
    fn entries(&self) -> BTreeMap<Key, Vec<u8>> {
        let (mode, grants, revocations) = self.access.parts();
        let terms = (Key::system(&[&[TERMS]]), (mode, self.since.clone()).to_bytes());
        let unapplied = self.unapplied.iter().flat_map(|unapplied| entries(UNAPPLIED, unapplied));
        let access = entries(GRANT, grants).chain(entries(REVOCATIONS, revocations));
        entries(TIP, &self.tips).chain(unapplied).chain(access).chain([terms]).collect()
    }

    /// The root of this ledger, made from the `tree` of the one `before`. It adds an `earlier` certificate by epoch.
    pub fn update(
        &self,
        tree: &Tree,
        before: Option<&Self>,
        earlier: Option<(u64, CertificateHash)>,
        out: &mut Writer,
    ) -> Result<PageHash, Fault> {
        let mut old = before.map(Self::entries).unwrap_or_default();
        let differs = |(key, value): &(Key, Vec<u8>)| old.remove(key).as_ref() != Some(value);
        let mut changes: BTreeMap<_, _> =
            self.entries().into_iter().filter(differs).map(|(key, value)| (key, Some(value))).collect();
        changes.extend(old.into_keys().map(|key| (key, None)));
        changes.extend(earlier.map(|(epoch, hash)| (history_key(epoch), Some(hash.to_bytes()))));
        tree.update(changes.into_iter().map(Ok), out)
    }
}

fn put<K: Wire + Ord, V: Wire>(map: &mut BTreeMap<K, V>, key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
    map.insert(K::from_bytes(key)?, V::from_bytes(value)?);
    Ok(())
}

/// Bounds all that a replica holds in memory of a snapshot: the host's cells, and the ledger but for its history. A few
/// pages can describe a gigabyte.
pub(crate) fn check_resident(head: &Head) -> Result<(), FinalityError> {
    let size = head.size_between(Key::system(&[]).as_bytes(), history_key(0).as_bytes())?;
    Ok(at_most(usize::try_from(size).unwrap_or(usize::MAX), MAX_SNAPSHOT_BYTES, "the size of the ledger and the mail")?)
}

pub(super) fn read_ledger(head: &Head) -> Result<Ledger, FinalityError> {
    let (mut terms, mut tips, mut unapplied, mut grants, mut revocations) = Default::default();
    let mut cursor = head.ledger.seek(&[])?;
    while let Some(entry) = cursor.entry() {
        let value = head.ledger.read(entry)?;
        match entry.key().strip_prefix(Key::system(&[]).as_bytes()).unwrap_or_default() {
            [TERMS] => terms = Some(Wire::from_bytes(&value)?),
            [TIP, key @ ..] => put(&mut tips, key, &value)?,
            [UNAPPLIED, key @ ..] => put(&mut unapplied, key, &value)?,
            [GRANT, key @ ..] => put(&mut grants, key, &value)?,
            [REVOCATIONS, key @ ..] => put(&mut revocations, key, &value)?,
            [HISTORY, ..] => break,
            _ => return Err(DecodeError::Malformed("the ledger has an unknown kind of entry").into()),
        }
        cursor.advance()?;
    }
    let (mode, since) = Option::ok_or(terms, DecodeError::Malformed("the ledger lacks the object's terms"))?;
    Ok(Ledger { tips, access: Access::from_parts(mode, grants, revocations), since, unapplied: Some(unapplied) })
}
