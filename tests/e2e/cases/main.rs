//! The `drp` binary, as separate processes on loopback.
