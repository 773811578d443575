//! Calls to the `receivers` of other objects.
//!
//! Arguments are a tuple, such as `(7,)` or `("hello", true)`, or `()` for none. They travel as JSON, so a struct's
//! field names must be those of the receiver's WIT record.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Result, ensure, host};

pub use host::signals::{Origin, sender};

/// Sends an immediate signal to an object on the author's node. It runs after this call returns, and if it fails this
/// call is refused too.
pub fn send(target: &str, function: &str, args: impl Serialize) -> Result {
    host::signals::send(target, function, &to_json(&args)?);
    Ok(())
}

/// Sends a certified signal. Once this call is final the target applies it exactly once, or this object's `refused`
/// receiver is called. Fails when the object has no keepers.
pub fn post(target: &str, function: &str, args: impl Serialize) -> Result {
    host::signals::post(target, function, &to_json(&args)?)
}

/// The sender of the running signal. Fails unless its keepers vouch for it.
pub fn certified_sender() -> Result<Origin> {
    sender().filter(|origin| origin.certified).ok_or_else(|| "this function takes only certified signals".into())
}

/// Reads the `args` that `refused` hands back, as the tuple that was posted.
pub fn parse_args<T: DeserializeOwned>(args: &str) -> Result<T> {
    serde_json::from_str(args).map_err(|error| format!("these are not the signal's arguments: {error}"))
}

fn to_json(args: &impl Serialize) -> Result<String> {
    let json = serde_json::to_string(args).map_err(|error| format!("cannot write a signal's arguments: {error}"))?;
    if json == "null" {
        return Ok("[]".into());
    }
    ensure!(json.starts_with('['), "a signal's arguments must be a tuple; write a single one as `(value,)`");
    Ok(json)
}
