//! Tools for blueprint authors: templates, builds, checks and bindings.

mod lab;

pub use lab::{Lab, LabError, LabOptions};
