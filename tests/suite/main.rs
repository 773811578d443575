//! Replicas of real components in memory.
