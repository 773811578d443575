//! Replicas of real components in memory.

mod replica;
