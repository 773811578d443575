//! Starts `drp` processes and talks to them. Whatever goes wrong is a panic that says what the process printed.
//!
//! ```no_run
//! use drp_e2e::{Node, agree};
//! use serde_json::json;
//!
//! let (a, b) = (Node::start(&[]), Node::start(&[]));
//! let id = a.create("counter", json!([]));
//! b.join(&a, &id);
//! assert_eq!(b.drp(&["call", &id, "add", "5"]).ok(), "5");
//! agree(&[&a, &b], &id);
//! ```

mod api;
mod node;
mod process;
mod wait;

pub use api::{Api, Reply, Request};
pub use node::{Node, agree, binary, drp};
pub use process::{Output, Process};
pub use wait::{PATIENCE, until, until_eq, until_ok};
