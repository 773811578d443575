//! The versions of all that replicas must agree on.

use crate::codec::{DecodeError, Reader, Wire, ensure};
use crate::limits::Limits;

/// The rules that an object follows. Its genesis names them, and its owner can move it to later ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "u8", into = "u8")]
#[non_exhaustive]
pub enum Format {
    /// What every release understands.
    One = 1,
    #[default]
    Two = 2,
}

impl Format {
    pub const ALL: [Self; 2] = [Self::One, Self::Two];

    pub fn number(self) -> u8 {
        self as u8
    }
}

impl From<Format> for u8 {
    fn from(format: Format) -> Self {
        format.number()
    }
}

impl TryFrom<u8> for Format {
    type Error = DecodeError;

    fn try_from(found: u8) -> Result<Self, DecodeError> {
        let known = Self::ALL.into_iter().find(|format| format.number() == found);
        known.ok_or(DecodeError::Version { what: "the object", found })
    }
}

impl Wire for Format {
    fn write(&self, out: &mut Vec<u8>) {
        self.number().write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get::<u8>()?.try_into()
    }
}

/// What an object's vertices are executed under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub format: Format,
    pub limits: Limits,
}

impl Terms {
    /// Fails unless an object can change to them. Format 1 has no way to say that they have changed.
    pub fn check(&self) -> Result<(), DecodeError> {
        ensure(self.format != Format::One, "an object cannot move to format 1").and(self.limits.check())
    }
}

impl Wire for Terms {
    fn write(&self, out: &mut Vec<u8>) {
        (self.format, self.limits).write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let terms = Self { format: from.get()?, limits: from.get()? };
        terms.check().map(|()| terms)
    }
}
