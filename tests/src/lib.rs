//! What the tests and benchmarks share.
//!
//! [`Lab`] holds several replicas of one object in memory, and [`Rng`] makes seeded choices.

pub mod bench;
mod components;
pub mod documents;
pub mod fuzz;
mod guests;
mod looks;
pub mod netns;
pub mod sim;
pub mod traces;

pub use components::{load, prebuilt, root, runtime, standard, text_in};
pub use drp_core::Rng;
pub use drp_dev::{Lab, LabError, LabOptions};
pub use guests::{build_rust, guest, guest_target_dir, load_guest, rust_guest, share_tools, template};
pub use looks::{cells, snapshot_sizes, stored_pages};
