//! Tools for blueprint authors: templates, builds, checks and bindings.

mod bindings;
mod build;
mod check;
mod lab;
mod new;

pub use bindings::{CLIENT, bindings};
pub use build::build_rust;
pub use build::{BuildError, Language, UnknownLanguage, build, sources};
pub use check::{
    CheckError, CheckOptions, Finding, FindingKind, FunctionReport, Report, ScenarioReport, check, run_scenarios,
};
pub use lab::{Lab, LabError, LabOptions};
pub use new::{NewError, new};
