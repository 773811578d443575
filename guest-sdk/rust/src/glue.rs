//! What the code that `#[blueprint]` generates calls. Not for direct use.

pub use wit_bindgen;

use crate::{Path, State, context};

pub mod bindings {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package drp:sdk; world guest { include drp:blueprint/host; export drp:blueprint/semantics; }",
        generate_all,
        pub_export_macro: true,
        export_macro_name: "export_semantics",
    });
}

/// The state that an exported function runs on.
pub fn enter<S: State>() -> S {
    log_panics();
    S::at(Path::root())
}

/// Joins two values of the cell at `path`.
pub fn merge<S: State>(path: &[String], ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    log_panics();
    S::merge(path, ours, theirs).unwrap_or_else(|| panic!("the state has no `Joined` cell at {}", path.join("/")))
}

/// A trap carries no message, so the log gets it first.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| context::log(&panic.to_string())));
}
