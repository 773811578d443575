//! Names for the states that one replica has been in.

use std::fmt;
use std::str::FromStr;

use crate::{hex, unhex};

/// The state that the snapshot of `epoch` and the first `count` vertices that this node admitted after it fold to.
///
/// It is written in letters and digits, as `EPOCHxCOUNTxDIGEST`. The digest names those vertices, so equal versions mean
/// equal states on any node. Without it, `EPOCH.COUNT` is a place in this node's own past, and `EPOCH` a snapshot. The
/// digest alone has no place until a replica [locates](crate::Replica::locate) it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    pub epoch: u64,
    pub count: u32,
    pub digest: Option<[u8; 12]>,
}

/// Text that is no [`Version`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected the `version` of a query's reply, or a place in the past as EPOCH or EPOCH.COUNT")]
pub struct ParseVersionError;

/// The epoch of a version that is only a digest.
pub(crate) const NOWHERE: u64 = u64::MAX;

impl Version {
    /// The digest alone, which is how a query on an object in format 1 gives its version.
    pub fn short(self) -> Self {
        Self { epoch: NOWHERE, count: 0, ..self }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.digest {
            None => write!(f, "{}.{}", self.epoch, self.count),
            Some(digest) if self.epoch == NOWHERE => f.write_str(&hex(&digest)),
            Some(digest) => write!(f, "{}x{}x{}", self.epoch, self.count, hex(&digest)),
        }
    }
}

fn number<T: FromStr + ToString>(text: &str) -> Result<T, ParseVersionError> {
    text.parse().ok().filter(|number: &T| number.to_string() == text).ok_or(ParseVersionError)
}

impl FromStr for Version {
    type Err = ParseVersionError;

    fn from_str(text: &str) -> Result<Self, ParseVersionError> {
        let text = text.trim();
        if let digest @ Some(_) = unhex(text) {
            return Ok(Self { epoch: NOWHERE, count: 0, digest });
        }
        let (epoch, count, digest) = match Vec::from_iter(text.splitn(3, 'x'))[..] {
            [epoch, count, digest] => (epoch, count, Some(unhex(digest).ok_or(ParseVersionError)?)),
            _ => text.split_once('.').map_or((text, "0", None), |(epoch, count)| (epoch, count, None)),
        };
        Ok(Self { epoch: number(epoch)?, count: number(count)?, digest })
    }
}
