//! Why a request to a node changed nothing.

use drp_core::abi::{Abi, Kind, Type};
use drp_core::codec::DecodeError;
use drp_core::program::{Failure, FailureKind, Fault};
use drp_protocol::{ImportError, PresenceError, RecordError, RequestError};
use serde_json::Value;

/// Why a request failed. Each message says what was wrong and, where there is one, the mend.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument, id, component or bundle is not what it should be.
    #[error("{0}")]
    Malformed(String),
    /// This node's key lacks the role, or its allowlist lacks the blueprint.
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    /// A name, a path or an idempotency key is taken.
    #[error("{0}")]
    Conflict(String),
    #[error("the object has changed since that version; read it again")]
    Stale,
    /// The node never had that version, or no longer keeps it.
    #[error("{0}")]
    Gone(String),
    /// The request came too soon after others like it.
    #[error("{0}")]
    TooMany(String),
    #[error("{0}")]
    TooLarge(String),
    /// The function returned `err` with this payload, or the object's rules forbid the change.
    #[error("{reason}")]
    Refused { reason: String, value: Option<Value> },
    #[error("{0}")]
    Trapped(String),
    /// The call passed the object's limit of fuel, memory, depth or size.
    #[error("{0}")]
    OverLimit(String),
    /// No peer or quorum answered, or this machine cannot run the object now. A later try may succeed.
    #[error("{0}")]
    Unavailable(String),
    /// Another process holds the data directory.
    #[error("{0}")]
    InUse(String),
    /// The disk, the store or the network failed.
    #[error("{0}")]
    Internal(String),
}

impl Error {
    /// The stable name of this kind of error, as in the HTTP API.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::Forbidden(_) => "forbidden",
            Self::NotFound(_) => "not-found",
            Self::Conflict(_) | Self::InUse(_) => "conflict",
            Self::Stale => "stale",
            Self::Gone(_) => "gone",
            Self::TooMany(_) => "too-many",
            Self::TooLarge(_) => "too-large",
            Self::Refused { .. } => "refused",
            Self::Trapped(_) => "trapped",
            Self::OverLimit(_) => "over-limit",
            Self::Unavailable(_) => "unavailable",
            Self::Internal(_) => "internal",
        }
    }

    /// Why one of the named functions failed, which had this much fuel. A refusal gets the payload of its `err`.
    pub(crate) fn of_call<'a>(
        error: drp_core::Error,
        abi: &Abi,
        (kind, fuel): (Kind, u64),
        names: impl Iterator<Item = &'a str>,
    ) -> Self {
        let drp_core::Error::Failed(mut failure) = error else { return error.into() };
        if failure.is_out_of_fuel() {
            failure.reason += &match kind {
                Kind::Query => format!(
                    ": this node gives a query {fuel}; ask for a page at a time, or raise its setting `objects.query_fuel`"
                ),
                _ => format!(
                    ": the object's limit is {fuel}; divide the work among calls, or have the owner raise it with \
                     `drp limits OBJECT --fuel N`"
                ),
            };
        }
        match failure.into() {
            Self::Refused { reason, .. } => {
                let mut payloads = names.filter_map(|name| match &abi.function(kind, name)?.result {
                    Some(Type::Result { err: Some(payload), .. }) => Some(payload),
                    _ => None,
                });
                let value = payloads.find_map(|payload| match **payload {
                    Type::String => Some(reason.as_str().into()),
                    _ => serde_json::from_str(&reason).ok(),
                });
                Self::Refused { reason, value }
            }
            other => other,
        }
    }

    pub(crate) fn cut_short() -> Self {
        Self::internal("the request was cut short by a fault; see the node's log")
    }

    pub(crate) fn stopping() -> Self {
        Self::Unavailable("the node is stopping".into())
    }

    pub(crate) fn malformed(problem: impl ToString) -> Self {
        Self::Malformed(problem.to_string())
    }

    pub(crate) fn internal(problem: impl ToString) -> Self {
        Self::Internal(problem.to_string())
    }
}

impl From<Failure> for Error {
    fn from(Failure { kind, reason, detail }: Failure) -> Self {
        let reason = if detail.is_empty() { reason } else { format!("{reason}\n{detail}") };
        match kind {
            FailureKind::Refused => Self::Refused { reason, value: None },
            FailureKind::Trapped => Self::Trapped(reason),
            FailureKind::Limit => Self::OverLimit(reason),
            FailureKind::Forbidden => Self::Forbidden(reason),
        }
    }
}

impl From<drp_core::Error> for Error {
    fn from(error: drp_core::Error) -> Self {
        use drp_core::Error::*;
        match error {
            Failed(failure) => failure.into(),
            Malformed(error) => error.into(),
            Function { .. } => {
                Self::NotFound(format!("{:.300}; `drp abi` lists its updates and queries", error.to_string()))
            }
            Unfit(_) | SendsSignals => Self::Refused { reason: error.to_string(), value: None },
            Gone(reason) => Self::Gone(reason),
            Fault(_) | AwaitsState => Self::Unavailable(error.to_string()),
            other => Self::malformed(other),
        }
    }
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::TooLarge { .. } => Self::TooLarge(error.to_string()),
            DecodeError::Malformed(problem) => Self::malformed(problem),
            _ => Self::malformed(error),
        }
    }
}

impl From<drp_core::abi::AbiError> for Error {
    fn from(error: drp_core::abi::AbiError) -> Self {
        Self::malformed(error)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        drp_core::Error::from(fault).into()
    }
}

impl From<ImportError> for Error {
    fn from(error: ImportError) -> Self {
        match error {
            ImportError::Finality(drp_core::FinalityError::Fault(fault)) => fault.into(),
            ImportError::Conflict | ImportError::Finality(drp_core::FinalityError::Contradiction(_)) => {
                Self::Conflict(error.to_string())
            }
            ImportError::Read(_) => Self::internal(error),
            ImportError::Decode(error @ DecodeError::TooLarge { .. }) => error.into(),
            _ => Self::Malformed(format!("the bundle is refused: {error}")),
        }
    }
}

impl From<RequestError> for Error {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Disputed => Self::Conflict(error.to_string()),
            RequestError::NoKeepers => Self::Refused { reason: error.to_string(), value: None },
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<PresenceError> for Error {
    fn from(error: PresenceError) -> Self {
        match error {
            PresenceError::TooLarge => Self::TooLarge(error.to_string()),
            PresenceError::Outsider => Self::Forbidden(error.to_string()),
            PresenceError::TooOften | PresenceError::Crowded => Self::TooMany(error.to_string()),
        }
    }
}

macro_rules! internal {
    ($($source:ty),*) => {$(
        impl From<$source> for Error {
            fn from(error: $source) -> Self {
                Self::internal(error)
            }
        }
    )*};
}
internal!(RecordError, drp_protocol::LoadError);

/// Someone's words for an error message: escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(200).collect::<String>())
}
