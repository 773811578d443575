//! For whom a hub holds each object, and what that counts against their quotas. Its methods block.
//!
//! An object counts in full for each of its tenants, and once for the hub.

use drp_core::wire;
use parking_lot::Mutex;

use super::HubPolicy;
use crate::disk::{Disk, Table};
use crate::platform::Op;
use crate::{Author, Error, ObjectId};

/// The keys for which one object is held.
const MAX_TENANTS: usize = 256;

#[derive(Clone, Default, PartialEq)]
pub struct Lease {
    pub tenants: Vec<Author>,
    /// Its size when it was last measured, and what has been written since.
    pub measured: u64,
    pub added: u64,
}
wire!(struct Lease { tenants, measured, added });

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Usage {
    pub objects: u64,
    pub bytes: u64,
}
wire!(struct Usage { objects, bytes });

impl Lease {
    fn usage(&self, counts: bool) -> Usage {
        if counts { Usage { objects: 1, bytes: self.measured + self.added } } else { Usage::default() }
    }
}

impl Usage {
    fn with(self, old: Self, new: Self) -> Self {
        let objects = (self.objects + new.objects).saturating_sub(old.objects);
        Self { objects, bytes: (self.bytes + new.bytes).saturating_sub(old.bytes) }
    }

    fn check(self, whose: &str, [objects, bytes]: [(u64, &str); 2]) -> Result<(), Error> {
        let over = [(self.objects, objects, "objects"), (self.bytes, bytes, "bytes")];
        match over.into_iter().find(|(used, (most, _), _)| used > most) {
            Some((used, (most, setting), unit)) => Err(Error::Forbidden(format!(
                "{whose} would come to {used} {unit}, and the hub's `hub.{setting}` is {most}"
            ))),
            None => Ok(()),
        }
    }
}

pub struct Leases {
    disk: Disk,
    /// Held from reading a lease until its change is stored.
    changing: Mutex<()>,
    total: Mutex<Usage>,
}

impl Leases {
    pub fn open(disk: Disk) -> Result<Self, Error> {
        Ok(Self {
            total: disk.get(Table::Node, "hub")?.unwrap_or(Usage::default()).into(),
            disk,
            changing: Mutex::default(),
        })
    }

    /// It does not block.
    pub fn total(&self) -> Usage {
        *self.total.lock()
    }

    /// None for an object that is held for nobody, such as the operator's own.
    pub fn get(&self, object: ObjectId) -> Result<Option<Lease>, Error> {
        self.disk.get(Table::Lease, object.0)
    }

    fn usage(&self, key: Author) -> Result<Usage, Error> {
        Ok(self.disk.get(Table::Usage, key.0)?.unwrap_or_default())
    }

    /// Fails unless the hub has room for `more`, and so has one of these `keys`.
    pub fn check(&self, policy: &HubPolicy, keys: &[Author], more: Usage) -> Result<(), Error> {
        self.check_hub(policy, more).and_then(|()| self.check_keys(policy, keys, more))
    }

    fn check_hub(&self, policy: &HubPolicy, more: Usage) -> Result<(), Error> {
        let quotas = [(policy.objects, "objects"), (policy.bytes, "bytes")];
        self.total().with(Usage::default(), more).check("all that the hub holds", quotas)
    }

    fn check_keys(&self, policy: &HubPolicy, keys: &[Author], more: Usage) -> Result<(), Error> {
        let quotas = [(policy.objects_per_key, "objects_per_key"), (policy.bytes_per_key, "bytes_per_key")];
        let mut checked = Ok(());
        for key in keys {
            checked = self.usage(*key)?.with(Usage::default(), more).check("what is held for the key", quotas);
            if checked.is_ok() {
                break;
            }
        }
        checked
    }

    /// Makes `key` a tenant, within the quotas. False if it is one already.
    pub fn add(&self, policy: &HubPolicy, object: ObjectId, key: Author) -> Result<bool, Error> {
        self.change(object, |lease| {
            if lease.tenants.contains(&key) {
                return Ok(false);
            }
            if lease.tenants.len() >= MAX_TENANTS {
                return Err(Error::Forbidden(format!("the hub holds the object for {MAX_TENANTS} keys already")));
            }
            self.check_hub(policy, lease.usage(lease.tenants.is_empty()))?;
            self.check_keys(policy, &[key], lease.usage(true))?;
            lease.tenants.push(key);
            Ok(true)
        })
    }

    pub fn drop_tenant(&self, object: ObjectId, key: Author) -> Result<(), Error> {
        self.change(object, |lease| {
            lease.tenants.retain(|tenant| *tenant != key);
            Ok(())
        })
    }

    /// Changes a lease, and all that it counts in. One without tenants is deleted.
    pub fn change<T>(&self, object: ObjectId, change: impl FnOnce(&mut Lease) -> Result<T, Error>) -> Result<T, Error> {
        let _changing = self.changing.lock();
        let old = self.get(object)?.unwrap_or_default();
        let mut new = old.clone();
        let result = change(&mut new)?;
        if new == old || old.tenants.is_empty() && new.tenants.is_empty() {
            return Ok(result);
        }
        let total = self.total().with(old.usage(!old.tenants.is_empty()), new.usage(!new.tenants.is_empty()));
        let lease = if new.tenants.is_empty() {
            Op::Delete(Table::Lease.key(object.0))
        } else {
            Table::Lease.put(object.0, &new)
        };
        let mut ops = vec![Table::Node.put("hub", &total), lease];
        for key in std::collections::BTreeSet::from_iter(old.tenants.iter().chain(&new.tenants)) {
            let usage =
                self.usage(*key)?.with(old.usage(old.tenants.contains(key)), new.usage(new.tenants.contains(key)));
            ops.push(if usage.objects == 0 {
                Op::Delete(Table::Usage.key(key.0))
            } else {
                Table::Usage.put(key.0, &usage)
            });
        }
        self.disk.commit(ops, false)?;
        *self.total.lock() = total;
        Ok(result)
    }
}
