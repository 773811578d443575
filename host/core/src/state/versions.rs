//! What a multi-value cell holds: the latest write of each site.

use std::collections::BTreeMap;

use super::Site;
use crate::codec::{Bytes, DecodeError, Reader, Wire};

/// A site's latest write. Without a value, all of that site's writes up to `seq` are replaced.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Version {
    pub seq: u64,
    /// The claimed time and the value.
    pub value: Option<(u64, Bytes)>,
}
crate::wire!(struct Version { seq, value });

/// Most cells have one writer, and a map of one entry takes ten times the room.
#[derive(Clone)]
pub(crate) enum Versions {
    One(Site, Version),
    Many(BTreeMap<Site, Version>),
}

impl Versions {
    pub const NONE: Self = Self::Many(BTreeMap::new());

    /// In order of site.
    pub fn iter(&self) -> impl Iterator<Item = (&Site, &Version)> + Clone {
        let (one, many) = match self {
            Self::One(site, version) => (Some((site, version)), Default::default()),
            Self::Many(many) => (None, many.iter()),
        };
        one.into_iter().chain(many)
    }

    pub fn len(&self) -> usize {
        if let Self::Many(many) = self { many.len() } else { 1 }
    }

    pub fn get(&self, wanted: &Site) -> Option<&Version> {
        match self {
            Self::One(site, version) => (site == wanted).then_some(version),
            Self::Many(many) => many.get(wanted),
        }
    }

    /// Returns the site's version before.
    pub fn set(&mut self, site: Site, version: Option<Version>) -> Option<Version> {
        match (&mut *self, version) {
            (Self::One(only, old), Some(version)) if *only == site => Some(std::mem::replace(old, version)),
            (Self::One(only, old), version) => {
                *self = Self::Many([(*only, old.clone())].into());
                self.set(site, version)
            }
            (Self::Many(many), Some(version)) => many.insert(site, version),
            (Self::Many(many), None) => many.remove(&site),
        }
    }

    /// The standing values, oldest first.
    pub fn values(&self) -> Vec<Bytes> {
        let mut live: Vec<_> = self.iter().filter_map(|(_, version)| version.value.as_ref()).collect();
        live.sort_by_key(|(time, _)| *time);
        live.into_iter().map(|(_, value)| value.clone()).collect()
    }
}

impl FromIterator<(Site, Version)> for Versions {
    fn from_iter<I: IntoIterator<Item = (Site, Version)>>(all: I) -> Self {
        let mut all = all.into_iter().peekable();
        match (all.next(), all.peek()) {
            (Some((site, version)), None) => Self::One(site, version),
            (first, _) => Self::Many(first.into_iter().chain(all).collect()),
        }
    }
}

/// As a map.
impl Wire for Versions {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u64).write(out);
        for (site, version) in self.iter() {
            site.write(out);
            version.write(out);
        }
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        if from.rest().first() != Some(&1) {
            return from.get().map(Self::Many);
        }
        from.get::<(u8, (Site, Version))>().map(|(_, (site, version))| Self::One(site, version))
    }
}
