//! Replicas of real components in memory.

mod blueprints;
mod check;
mod languages;
mod replica;
mod short_of_memory;
mod types;
