//! Sorts whatever stopped a guest into a failure, which every replica shares, or a fault of this machine.

use std::fmt::Write;

use drp_core::abi::{Function, Type};
use drp_core::codec::Reader;
use drp_core::limits::{Limits, MAX_REPLY_BYTES};
use drp_core::program::{Abort, Failure, FailureKind};
use wasmtime::{Error, OutOfMemory, Trap, WasmBacktrace};

use crate::cost::MAX_REASON_BYTES;
use crate::error::fault;

/// Stops the guest with a failure.
pub fn fail(kind: FailureKind, reason: impl Into<String>) -> Error {
    Abort::from(Failure::new(kind, reason)).into()
}

pub fn over_limit(reason: String) -> Error {
    fail(FailureKind::Limit, reason)
}

pub fn too_large() -> Error {
    over_limit(format!("a value is over the size limit of {} MiB", MAX_REPLY_BYTES >> 20))
}

/// Marks an error of instantiation. No guest code runs there, so all but a trap or a limit is the machine's fault.
pub fn while_instantiating(error: Error) -> Error {
    match error.is::<Abort>() || error.is::<Trap>() {
        true => error,
        false => Abort::from(fault("start an instance of the blueprint", error)).into(),
    }
}

/// Ends a run whose function returned `err` with this payload.
pub fn refusal(function: &Function, payload: &[u8]) -> Error {
    let reason = match &function.result {
        Some(Type::Result { err: Some(ty), .. }) if **ty == Type::String => {
            Reader::new(payload).str().ok().map(str::to_owned)
        }
        Some(Type::Result { err: Some(_), .. }) => function.error_to_json(payload).ok().map(|json| json.to_string()),
        _ => None,
    };
    let mut reason = reason.unwrap_or_else(|| format!("`{}` refused the call", function.name));
    reason.truncate(reason.floor_char_boundary(MAX_REASON_BYTES));
    reason.shrink_to_fit();
    fail(FailureKind::Refused, reason)
}

/// `last_words` is the end of what the guest logged, where a panic's message is.
pub fn classify(error: &Error, limits: &Limits, last_words: &str) -> Abort {
    let mut failure = match (error.downcast_ref::<Abort>(), error.downcast_ref::<Trap>()) {
        (Some(Abort::Failure(failure)), _) => failure.clone(),
        (Some(fault), _) => return fault.clone(),
        (_, Some(Trap::StackOverflow)) => return fault("run the blueprint", "the native stack overflowed").into(),
        (_, Some(Trap::OutOfFuel)) => Failure::out_of_fuel(),
        (_, Some(Trap::NullReference)) => {
            Failure::new(FailureKind::Limit, format!("the call passed the depth limit of {}", limits.depth))
        }
        (_, Some(trap)) => {
            let cause = trap.to_string();
            let cause = cause.trim_start_matches("wasm trap: ");
            Failure::new(FailureKind::Trapped, format!("the blueprint trapped: {cause}"))
        }
        _ if error.is::<OutOfMemory>() => return fault("run the blueprint", error.root_cause()).into(),
        // wasmtime's own words could vary between builds, so they stay out of the reason.
        _ => Failure {
            kind: FailureKind::Trapped,
            reason: "the blueprint trapped: it passed an invalid value or used a denied function".into(),
            detail: format!("{:.1000}\n", error.root_cause().to_string()),
        },
    };
    if failure.kind != FailureKind::Refused {
        explain(&mut failure.detail, last_words, error.downcast_ref());
    }
    failure.into()
}

fn explain(detail: &mut String, last_words: &str, backtrace: Option<&WasmBacktrace>) {
    for text in [std::mem::take(detail).as_str(), last_words] {
        text.trim_matches('\n').lines().for_each(|line| _ = writeln!(detail, "{line}"));
    }
    let frames = backtrace.map_or(&[][..], WasmBacktrace::frames);
    for repeats in frames.chunk_by(|a, b| (a.func_index(), a.func_name()) == (b.func_index(), b.func_name())) {
        let frame = &repeats[0];
        let name = frame.func_name().map_or_else(|| format!("<wasm function {}>", frame.func_index()), str::to_owned);
        _ = writeln!(detail, "  at {name}{}", if repeats.len() > 1 { " (repeated)" } else { "" });
    }
    detail.truncate(detail.trim_end().len());
}
