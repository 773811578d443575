//! Why a component could not be loaded.

use std::fmt::Display;

use drp_core::program::Fault;

/// Why a component could not be loaded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    /// The bytes are not a blueprint, here or on any other machine. The text names the item and the mend.
    #[error("not a valid blueprint: {0}")]
    Invalid(String),
    /// This machine could not load them. Another might, and so might this one later.
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl LoadError {
    /// The text may quote names from the component, so it is cut short and its control characters are escaped.
    pub fn invalid(problem: impl Display) -> Self {
        let mut text = String::new();
        for character in problem.to_string().chars().take(2000) {
            match character {
                '\n' => text.push(' '),
                _ if character.is_control() => text.extend(character.escape_default()),
                _ => text.push(character),
            }
        }
        Self::Invalid(text)
    }
}

impl From<wasmparser::BinaryReaderError> for LoadError {
    fn from(error: wasmparser::BinaryReaderError) -> Self {
        Self::invalid(format_args!(
            "{error}; the file is damaged or uses a WebAssembly feature that drp leaves off, so build it again"
        ))
    }
}

/// Fails with [`LoadError::Invalid`], formatting the arguments.
macro_rules! refuse {
    ($($text:tt)*) => { return Err($crate::LoadError::invalid(format_args!($($text)*))) };
}
pub(crate) use refuse;

/// The fault of a machine that failed at `doing`.
pub fn fault(doing: &str, error: impl Display) -> Fault {
    Fault(format!("this machine could not {doing}: {error:#}"))
}
