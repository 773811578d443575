//! Snapshots: all that is final, as a certificate names it. This module hides which format they are in.

mod ledger;
mod paged;
mod whole;

use std::sync::Arc;

pub(crate) use self::ledger::Ledger;
pub use self::ledger::Settled;
pub(crate) use self::paged::{Change, Sites, check_resident, history_key};
pub use self::whole::{CHUNK_BYTES, Manifest, Whole};
use crate::pages::Head;
use crate::program::Fault;
use crate::state::State;

/// A final state. Cheap to clone.
#[derive(Clone, Debug)]
pub enum Snapshot {
    /// In format 1, and in any format what `create` left.
    Whole(Whole),
    Paged(Arc<Head>),
}

impl Snapshot {
    /// What a certificate names as its `contents`.
    pub fn hash(&self) -> [u8; 32] {
        match self {
            Self::Whole(whole) => whole.manifest().hash(),
            Self::Paged(head) => head.hash().0,
        }
    }

    pub fn whole(&self) -> Option<&Whole> {
        if let Self::Whole(whole) = self { Some(whole) } else { None }
    }

    pub fn head(&self) -> Option<&Arc<Head>> {
        if let Self::Paged(head) = self { Some(head) } else { None }
    }

    /// The cells of a snapshot that has been opened before.
    pub(crate) fn state(&self) -> Result<State, Fault> {
        match self {
            Self::Whole(whole) => whole.decode().map(|(_, state)| state).map_err(|error| Fault(error.to_string())),
            Self::Paged(head) => State::over(head),
        }
    }

    pub(crate) fn open(&self) -> Result<(Ledger, State), crate::FinalityError> {
        match self {
            Self::Whole(whole) => Ok(whole.decode()?),
            Self::Paged(head) => Ok((paged::read_ledger(head)?, State::over(head)?)),
        }
    }
}
