//! The standard blueprints, as the prebuilt components that ship.

mod json;
mod limits;
mod pages;
mod physics;
mod prebuilt;
mod social_graph;
pub mod support;
mod text;
mod traces;
mod trees;
mod wallet;
