//! An object's id with places to find it, as one word.

use std::fmt;
use std::str::FromStr;

use drp_protocol::is_dialable;

use crate::error::quoted;
use crate::{Error, Multiaddr, ObjectId};

/// The most addresses in a ticket.
pub const MAX_ADDRESSES: usize = 32;

/// What another node needs to join an object, written `ID@ADDRESS,ADDRESS`. A bare id is a ticket without addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub object: ObjectId,
    pub addresses: Vec<Multiaddr>,
}

impl Ticket {
    /// Reads the address of a peer.
    pub fn address(text: &str) -> Result<Multiaddr, Error> {
        text.trim().parse().ok().filter(is_dialable).ok_or_else(|| {
            Error::Malformed(format!("{} is not a peer's address, such as /ip4/192.0.2.1/tcp/4001", quoted(text)))
        })
    }
}

impl From<ObjectId> for Ticket {
    fn from(object: ObjectId) -> Self {
        Self { object, addresses: Vec::new() }
    }
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.object)?;
        let separators = std::iter::once('@').chain(std::iter::repeat(','));
        self.addresses.iter().zip(separators).try_for_each(|(address, separator)| write!(f, "{separator}{address}"))
    }
}

impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (object, addresses) = text.trim().split_once('@').unwrap_or((text, ""));
        let addresses = addresses.split_terminator(',').map(Self::address).collect::<Result<_, _>>()?;
        Ok(Self { object: object.parse().map_err(Error::malformed)?, addresses })
    }
}
