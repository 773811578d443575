//! The host's replicated types and the Rust SDK over them, through a guest that exposes each one.

mod cells;
mod forged;
mod history;
mod markers;
mod merge;
mod sdk;
mod sequence;
pub mod twins;

use drp_tests::{Lab, rust_guest};
use serde_json::json;

use crate::blueprints::support::lab_of;

fn types(replicas: usize, seed: u64) -> Lab {
    lab_of(rust_guest("rust-types"), json!([]), replicas, seed)
}
