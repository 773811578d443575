//! Replicas of real components in memory.

mod blueprints;
mod languages;
mod replica;
mod types;
