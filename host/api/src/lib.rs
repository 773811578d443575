//! The API as a server and a browser tab both offer it: routes and watches, with no sockets or tokens.

mod blobs;
mod calls;
mod extract;
mod hubs;
mod node;
mod objects;
mod presence;
mod problem;
mod routes;
mod scope;
mod watches;

pub use extract::{Body, MAX_JSON_BYTES, Named, Options};
pub use problem::{Problem, Reply};
pub use routes::{Access, Route, other_method, shared_routes, unbound_routes};
pub use scope::Scope;
pub use watches::{Item, Request, Subject, Watches, follow};
