//! What is wrong with a value, and where.

use std::fmt::Display;
use std::sync::Arc;

use super::{Function, Kind, Type};
use crate::codec::DecodeError;

/// A value or a call that does not fit an ABI.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AbiError {
    #[error("`{signature}` takes {takes} argument{}, not {given}", if *takes == 1 { "" } else { "s" })]
    Count { signature: String, takes: usize, given: usize },
    /// `place` starts with the parameter's name, as in `task.tags[2]`, and `ty` is the WIT type there.
    #[error("parameter `{place}` of `{function}` must be {ty}: {problem}")]
    Argument { function: Arc<str>, place: String, ty: String, problem: String },
    #[error("bytes follow the last argument of `{function}`")]
    Trailing { function: Arc<str> },
    #[error("cannot read `{place}` of `{function}`: {problem}")]
    Output { function: Arc<str>, place: String, problem: String },
    #[error("the new blueprint lacks the {kind} `{signature}`; keep it, since calls to it may still arrive")]
    Dropped { kind: Kind, signature: String },
    #[error("`{before}` became `{after}`; keep its parameter types, and add a function for the new ones")]
    Changed { before: String, after: String },
    #[error("the new blueprint lacks `merge`; keep exporting drp:blueprint/semantics")]
    DroppedMerge,
}

/// A fault inside a value. It gathers its place on the way out, so that success allocates nothing.
#[derive(Debug)]
pub(super) struct Mismatch(Box<Details>);

#[derive(Debug)]
struct Details {
    problem: String,
    place: String,
    ty: Option<String>,
}

impl Mismatch {
    pub fn new(problem: impl Display) -> Self {
        Self(Box::new(Details { problem: problem.to_string(), place: String::new(), ty: None }))
    }

    /// Names the innermost type only.
    pub fn of(mut self, ty: &Type) -> Self {
        self.0.ty.get_or_insert_with(|| clip(&ty.to_string(), 400));
        self
    }

    pub fn at_index(mut self, index: usize) -> Self {
        self.0.place.insert_str(0, &format!("[{index}]"));
        self
    }

    pub fn at_field(mut self, name: &str) -> Self {
        self.0.place.insert_str(0, &format!(".{name}"));
        self
    }

    pub fn in_param(self, function: &Function, (name, ty): &(String, Type)) -> AbiError {
        let Details { problem, place, ty } = *self.of(ty).0;
        let (function, place) = (function.name.clone(), format!("{name}{place}"));
        AbiError::Argument { function, place, ty: ty.unwrap_or_default(), problem }
    }

    pub fn in_result(self, function: &Function) -> AbiError {
        let Details { problem, place, .. } = *self.0;
        AbiError::Output { function: function.name.clone(), place: format!("result{place}"), problem }
    }
}

impl From<DecodeError> for Mismatch {
    fn from(error: DecodeError) -> Self {
        Self::new(error)
    }
}

/// At most `limit` characters of `text`, with a mark where it was cut.
pub(super) fn clip(text: &str, limit: usize) -> String {
    text.char_indices().nth(limit).map_or_else(|| text.to_owned(), |(end, _)| format!("{}...", &text[..end]))
}
