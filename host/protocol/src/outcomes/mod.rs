//! What became of final writes.
//!
//! A certificate says which vertices are final, and not which of them are void. A node that recomputes it finds that
//! out, and remembers it for every author in its [`Fates`]. An author that skips to a snapshot does not, so it holds an
//! [`Inquiry`]: it asks the keepers, and believes what more of them say than can be faulty.

mod fates;
mod inquiry;

pub use self::fates::Fate;
pub(crate) use self::fates::Fates;
pub use self::inquiry::{Account, Question};
pub(crate) use self::inquiry::{Inquiry, Open};
