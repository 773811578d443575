//! The `drp` binary: its commands, and the HTTP API that they and applications talk to.

mod api;
mod args;
mod client;
mod commands;
mod config;
mod text;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::Parser;

/// An object moves between threads, and glibc would keep its peak memory in each thread's arena.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = args::Cli::parse();
    let json = cli.json;
    let Err(error) = commands::run(cli) else { return ExitCode::SUCCESS };
    // Whoever reads the output, such as `head`, has seen enough.
    if error.downcast_ref::<text::Unwritten>().is_some_and(|unwritten| unwritten.0.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    match error.downcast_ref::<client::Refusal>() {
        Some(refusal) if json => text::note(&refusal.reply),
        _ => text::note(format!("error: {error:#}")),
    }
    ExitCode::FAILURE
}
