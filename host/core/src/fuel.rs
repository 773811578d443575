//! What host calls cost. These figures decide outcomes, so changing one changes the protocol.

use crate::Format;
use crate::codec::at_most;
use crate::limits::MAX_VALUE_BYTES;
use crate::program::{Failure, FailureKind, Reply};

/// Every host call.
pub const CALL: u64 = 500;
/// Each cell, version or run that a call visits.
pub const STEP: u64 = 200;
/// Each byte that a call reads.
pub const READ_BYTE: u64 = 2;
/// Each byte that a call adds to state or to the vertex.
pub const WRITE_BYTE: u64 = 20;
/// Each cell or element that a call writes or removes.
pub const WRITE: u64 = 300;
/// Starting an instance for `merge`.
pub const INSTANCE: u64 = 50_000;

/// What differs between the formats.
pub(crate) struct Prices {
    /// Each byte inserted into a text.
    pub inserted_byte: u64,
    /// Each character removed from a text. Its run costs a [`STEP`] besides.
    pub removed_element: u64,
}

impl Prices {
    pub fn of(format: Format) -> Self {
        match format {
            Format::One => Self { inserted_byte: WRITE, removed_element: WRITE },
            _ => Self { inserted_byte: WRITE_BYTE, removed_element: 0 },
        }
    }
}

/// Takes `cost` from `fuel`. Using the last unit fails too, as it does for the guest.
pub fn charge(fuel: &mut u64, cost: u64) -> Result<(), Failure> {
    *fuel = fuel.saturating_sub(cost);
    if *fuel == 0 { Err(Failure::out_of_fuel()) } else { Ok(()) }
}

/// Fails a call whose `size` passes `limit`.
pub(crate) fn within(size: usize, limit: usize, what: &'static str) -> Result<(), Failure> {
    at_most(size, limit, what).map_err(|error| Failure::new(FailureKind::Limit, error.to_string()))
}

/// Draws `count` bytes from the stream of `seed`.
pub(crate) fn random(seed: &[u8; 32], draws: &mut u64, count: u32, fuel: &mut u64) -> Result<Reply, Failure> {
    within(count as usize, MAX_VALUE_BYTES, "the number of random bytes")?;
    charge(fuel, u64::from(count) * READ_BYTE)?;
    let mut bytes = vec![0; count as usize];
    blake3::Hasher::new_keyed(seed).update(&draws.to_le_bytes()).finalize_xof().fill(&mut bytes);
    *draws += 1;
    Ok(Reply::Value(Some(bytes.into())))
}
