//! The `drp` binary: its commands, and the HTTP API that they and applications talk to.

mod api;
mod args;
mod client;
mod commands;
mod config;
mod text;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let Err(error) = commands::run(args::Cli::parse()) else { return ExitCode::SUCCESS };
    // Whoever reads the output, such as `head`, has seen enough.
    if error.downcast_ref::<text::Unwritten>().is_some_and(|unwritten| unwritten.0.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(std::io::stderr(), "error: {}", text::safe(&format!("{error:#}")));
    ExitCode::FAILURE
}
