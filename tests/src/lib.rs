//! What the tests and benchmarks share.
//!
//! [`Lab`] holds several replicas of one object in memory, and [`Rng`] makes seeded choices.

mod components;

pub use components::{load, prebuilt, root, runtime, standard};
pub use drp_core::Rng;
pub use drp_dev::{Lab, LabError, LabOptions};
