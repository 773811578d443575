//! Facts about the running call, and what it can tell the outside.

use serde::Serialize;

use crate::state::{decode, encode};
use crate::{Value, host};

pub use host::context::{author, has_role, log, object, operation, random, time};

/// A number in `0.0..1.0` from the stream of [`random`].
pub fn random_fraction() -> f64 {
    (random() >> 11) as f64 / (1u64 << 53) as f64
}

/// Returns `value` on the author's node, and the author's value on every replay.
///
/// A pin is the author's input, so check it as you would an argument. One that is not a `T` counts as missing, and
/// the replay gets its own `value`.
pub fn pin<T: Value>(name: &str, value: T) -> T {
    decode(&host::context::pin(name, &encode(&value))).unwrap_or(value)
}

/// Tells watchers that something happened, with `data` as JSON. The event stands or falls with the call.
pub fn emit(name: &str, data: &(impl Serialize + ?Sized)) {
    let data = serde_json::to_string(data).unwrap_or_else(|error| panic!("cannot emit `{name}`: {error}"));
    host::context::emit(name, &data);
}

/// Whether `text` has the form of an author's key or an object's id: 64 lower-case hexadecimal digits.
pub fn is_id(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}
