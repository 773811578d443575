//! Local names and short hashes, for objects and blueprints alike.

use drp_core::hex;

use crate::error::quoted;
use crate::{Error, ObjectId};

const MAX_NAME_CHARS: usize = 64;
/// A shorter prefix is more likely a mistyped name.
const MIN_PREFIX: usize = 4;

/// The one hash that starts with the hexadecimal `prefix`.
pub fn by_prefix(prefix: &str, hashes: impl Iterator<Item = [u8; 32]>) -> Result<Option<[u8; 32]>, Error> {
    let prefix = prefix.trim().to_ascii_lowercase();
    let mut matching = hashes.filter(|hash| prefix.len() >= MIN_PREFIX && hex(hash).starts_with(&prefix));
    match (matching.next(), matching.next()) {
        (Some(a), Some(b)) => {
            Err(Error::Malformed(format!("both {} and {} start with {prefix}; give more digits", hex(&a), hex(&b))))
        }
        (found, _) => Ok(found),
    }
}

pub fn check_name(name: &str) -> Result<(), Error> {
    let plain =
        name.starts_with(char::is_alphanumeric) && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    match plain && name.chars().count() <= MAX_NAME_CHARS && name.parse::<ObjectId>().is_err() {
        true => Ok(()),
        false => Err(Error::Malformed(format!(
            "{} is not a name: use up to {MAX_NAME_CHARS} letters, digits, `-`, `_` and `.`, starting with a \
             letter or digit",
            quoted(name)
        ))),
    }
}
