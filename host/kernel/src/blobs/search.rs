//! Finding blobs' names in bytes that only the blueprint understands: as 64 hexadecimal digits, or as the 32 bytes.

use std::collections::{BTreeSet, HashSet};

use drp_core::{BlobId, unhex};

pub struct Search {
    /// A bit for the first two bytes of each name, which rules most places out at once.
    starts: Box<[u64; 1024]>,
    missing: HashSet<BlobId>,
    found: BTreeSet<BlobId>,
}

fn bit(start: [u8; 2]) -> (usize, u64) {
    let number = usize::from(u16::from_le_bytes(start));
    (number / 64, 1 << (number % 64))
}

impl Search {
    pub fn new(names: Vec<BlobId>) -> Self {
        let mut starts = Box::new([0; 1024]);
        names.iter().map(|name| bit([name.0[0], name.0[1]])).for_each(|(word, bit)| starts[word] |= bit);
        Self { starts, missing: names.into_iter().collect(), found: BTreeSet::new() }
    }

    fn may_start(&self, start: [u8; 2]) -> bool {
        let (word, bit) = bit(start);
        self.starts[word] & bit != 0
    }

    pub fn look(&mut self, bytes: &[u8]) {
        let raw = bytes.array_windows().filter(|name: &&[u8; 32]| self.may_start([name[0], name[1]])).copied();
        let digits = bytes.split(|byte| !byte.is_ascii_hexdigit()).flat_map(|run| run.windows(64));
        let digits = digits.filter_map(|digits| str::from_utf8(digits).ok());
        let spelled = digits.filter(|it| unhex(&it[..4]).is_some_and(|start| self.may_start(start))).filter_map(unhex);
        let named: Vec<_> = raw.chain(spelled).map(BlobId).filter(|name| self.missing.contains(name)).collect();
        self.found.extend(named.into_iter().filter(|name| self.missing.remove(name)));
    }

    /// Whether any name has not been found yet.
    pub fn is_open(&self) -> bool {
        !self.missing.is_empty()
    }

    pub fn found(self) -> BTreeSet<BlobId> {
        self.found
    }
}

#[test]
fn a_name_is_found_in_either_form_wherever_it_stands() {
    let [lower, upper, raw, cut, absent] = [1, 2, 3, 4, 5].map(|seed| BlobId(drp_core::Domain::Digest.hash(&[seed])));
    let mut search = Search::new(vec![lower, upper, raw, cut, absent]);
    search.look(format!("{{\"photo\":\"abc{lower}0\"}}").as_bytes());
    search.look(upper.to_string().to_uppercase().as_bytes());
    search.look(&[&b"\x20"[..], &raw.0].concat());
    search.look(format!("{cut:.63}").as_bytes());
    assert!(search.is_open());
    assert_eq!(search.found(), [lower, upper, raw].into());
}
