//! The tests that span crates: real components, simulated networks and real processes.
