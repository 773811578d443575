//! Replicas of real components in memory.

mod languages;
mod replica;
