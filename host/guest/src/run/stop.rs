//! Why a guest stopped: a failure, which every replica shares, or a fault of this machine.
//!
//! A failure's reason can enter an object's state, as that of a refused signal. So the words here are frozen.

use std::fmt::{Display, Write};

use drp_core::abi::{Function, Type};
use drp_core::codec::{DecodeError, Reader};
use drp_core::limits::MAX_REPLY_BYTES;
use drp_core::program::{Abort, Failure, FailureKind, Fault};

use crate::Plan;
use crate::cost::MAX_REASON_BYTES;

/// Ends a run.
#[derive(Debug)]
pub struct Stop(Box<Stopped>);

#[derive(Debug)]
struct Stopped {
    abort: Abort,
    frames: Vec<Frame>,
}

/// A function that was running, by the indices of its module in the plan and of itself in the rewritten module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    pub module: usize,
    pub function: u32,
}

/// What WebAssembly or the canonical ABI forbids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    Unreachable,
    MemoryOutOfBounds,
    TableOutOfBounds,
    NullFunction,
    WrongSignature,
    IntegerOverflow,
    DivisionByZero,
    NotANumber,
    CannotEnter,
    CannotLeave,
    InvalidChar,
    InvalidCase,
    StringOutOfBounds,
    ListOutOfBounds,
    Unaligned,
}

impl Trap {
    fn words(self) -> &'static str {
        match self {
            Self::Unreachable => "wasm `unreachable` instruction executed",
            Self::MemoryOutOfBounds => "out of bounds memory access",
            Self::TableOutOfBounds => "undefined element: out of bounds table access",
            Self::NullFunction => "uninitialized element",
            Self::WrongSignature => "indirect call type mismatch",
            Self::IntegerOverflow => "integer overflow",
            Self::DivisionByZero => "integer divide by zero",
            Self::NotANumber => "invalid conversion to integer",
            Self::CannotEnter => "cannot enter component instance",
            Self::CannotLeave => "cannot leave component instance",
            Self::InvalidChar => "invalid `char` bit pattern",
            Self::InvalidCase => "invalid variant discriminant",
            Self::StringOutOfBounds => "string content out-of-bounds",
            Self::ListOutOfBounds => "list content out-of-bounds",
            Self::Unaligned => "unaligned pointer",
        }
    }
}

impl From<Abort> for Stop {
    fn from(abort: Abort) -> Self {
        Self(Box::new(Stopped { abort, frames: Vec::new() }))
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Abort::Failure(failure).into()
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Abort::Fault(fault).into()
    }
}

impl From<Trap> for Stop {
    fn from(trap: Trap) -> Self {
        Self::trapped(trap.words())
    }
}

impl From<DecodeError> for Stop {
    fn from(error: DecodeError) -> Self {
        Self::invalid(error)
    }
}

impl Stop {
    /// Says where it happened, innermost first, unless a nested call has already said so.
    #[must_use]
    pub fn at(mut self, frames: impl Iterator<Item = Frame>) -> Self {
        if self.0.frames.is_empty() {
            self.0.frames.extend(frames);
        }
        self
    }

    pub(crate) fn trapped(words: &str) -> Self {
        Failure::new(FailureKind::Trapped, format!("the blueprint trapped: {words}")).into()
    }

    /// A misuse of the host that has no reason of its own.
    pub(crate) fn invalid(detail: impl Display) -> Self {
        let reason = "the blueprint trapped: it passed an invalid value or used a denied function".into();
        Failure { kind: FailureKind::Trapped, reason, detail: format!("{:.1000}", detail.to_string()) }.into()
    }

    pub(crate) fn over_limit(reason: String) -> Self {
        Failure::new(FailureKind::Limit, reason).into()
    }

    pub(crate) fn too_large() -> Self {
        Self::over_limit(format!("a value is over the size limit of {} MiB", MAX_REPLY_BYTES >> 20))
    }

    /// Ends a run whose function returned `err` with this payload.
    pub(crate) fn refusal(function: &Function, payload: &[u8]) -> Self {
        let reason = match &function.result {
            Some(Type::Result { err: Some(ty), .. }) if **ty == Type::String => {
                Reader::new(payload).str().ok().map(str::to_owned)
            }
            Some(Type::Result { err: Some(_), .. }) => function.error_to_json(payload).ok().map(|it| it.to_string()),
            _ => None,
        };
        let mut reason = reason.unwrap_or_else(|| format!("`{}` refused the call", function.name));
        reason.truncate(reason.floor_char_boundary(MAX_REASON_BYTES));
        reason.shrink_to_fit();
        Failure::new(FailureKind::Refused, reason).into()
    }

    /// The same place, for another reason.
    pub(crate) fn because(self, other: Self) -> Self {
        other.at(self.0.frames.into_iter())
    }

    /// `last_words` is the end of what the guest logged, where a panic's message is.
    pub(crate) fn explain(self, plan: &Plan, last_words: &str) -> Result<Failure, Fault> {
        let Stopped { abort, frames } = *self.0;
        let mut failure = match abort {
            Abort::Fault(fault) => return Err(fault),
            Abort::Failure(failure) if failure.kind == FailureKind::Refused => return Ok(failure),
            Abort::Failure(failure) => failure,
        };
        let detail = &mut failure.detail;
        for text in [std::mem::take(detail).as_str(), last_words] {
            text.trim_matches('\n').lines().for_each(|line| _ = writeln!(detail, "{line}"));
        }
        for repeats in frames.chunk_by(Frame::eq) {
            let name = plan.modules[repeats[0].module].function_name(repeats[0].function);
            _ = writeln!(detail, "  at {name}{}", if repeats.len() > 1 { " (repeated)" } else { "" });
        }
        detail.truncate(detail.trim_end().len());
        Ok(failure)
    }
}
