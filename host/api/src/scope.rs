//! The objects that a request may touch.

use std::collections::BTreeSet;
use std::sync::Arc;

use drp_core::ObjectId;
use drp_kernel::{Handle, Kernel};

use crate::Problem;

/// Some objects, or all.
#[derive(Clone)]
pub struct Scope(pub Option<Arc<BTreeSet<ObjectId>>>);

impl Scope {
    pub const ALL: Self = Self(None);

    pub fn covers(&self, object: ObjectId) -> bool {
        self.0.as_ref().is_none_or(|objects| objects.contains(&object))
    }

    pub fn object(&self, kernel: &Kernel, name: &str) -> Result<Handle, Problem> {
        match kernel.object(name) {
            Ok(object) if self.covers(object.id()) => Ok(object),
            // Anything more would tell a limited token which other names and ids exist.
            Err(error) if self.0.is_none() || name.parse().is_ok_and(|id| self.covers(id)) => Err(error.into()),
            _ => Err(Problem::forbidden("the token is not for that object")),
        }
    }
}
