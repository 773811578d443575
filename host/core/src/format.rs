//! The versions of all that replicas must agree on.

use crate::codec::{DecodeError, Reader, Wire};

/// The rules that an object follows. Its genesis names them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
        known.ok_or(DecodeError::Version { what: "the genesis", found })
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
