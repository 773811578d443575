//! The standard blueprints, as the prebuilt components that ship.

mod json;
mod limits;
mod pages;
mod physics;
mod prebuilt;
mod social_graph;
pub mod support;
mod traces;
mod wallet;
