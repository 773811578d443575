//! Builds blueprints without the `drp` binary, and prints their components' paths.

use std::path::Path;
use std::process::ExitCode;

fn main() -> ExitCode {
    let dirs: Vec<_> = std::env::args_os().skip(1).collect();
    if dirs.is_empty() {
        eprintln!("usage: build DIR..");
        return ExitCode::FAILURE;
    }
    for dir in dirs {
        match drp_dev::build(Path::new(&dir)) {
            Ok(component) => println!("{}", component.display()),
            Err(error) => {
                eprintln!("error: {error}");
                return ExitCode::FAILURE;
            }
        }
    }
    ExitCode::SUCCESS
}
