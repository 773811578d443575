//! The `drp` binary, as separate processes on loopback or in network namespaces of their own.

mod access;
mod bad_input;
mod commands;
mod develop;
mod discovery;
mod docs;
mod durability;
mod faults;
mod forgetting;
mod formats;
mod guards;
mod http;
mod mixed;
mod namespaces;
mod operations;
mod promises;
mod released;
mod replication;
mod scale;
mod signals;
mod slow_link;
mod snapshots;
mod support;
mod typed;
mod types;
