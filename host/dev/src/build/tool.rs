//! Runs other programs.

use std::io;
use std::path::Path;
use std::process::{Command, Stdio};

use super::BuildError;

/// Runs a command with all its output on stderr. `install` is the command that installs the program, for the error
/// when it is missing.
pub(crate) fn run(command: &mut Command, install: &str) -> Result<(), BuildError> {
    let status = command.stdin(Stdio::null()).stdout(io::stderr()).status();
    match status.map_err(|error| not_started(command, install, error))? {
        status if status.success() => Ok(()),
        status => Err(BuildError::Failed { command: describe(command), status }),
    }
}

/// Asks a program something, silently. Its trimmed stdout, or none when it is missing or fails.
pub(crate) fn ask(command: &mut Command) -> Option<String> {
    let output = command.stdin(Stdio::null()).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn not_started(command: &Command, install: &str, error: io::Error) -> BuildError {
    match error.kind() {
        io::ErrorKind::NotFound => {
            BuildError::MissingTool { tool: command.get_program().display().to_string(), install: install.into() }
        }
        _ => BuildError::Io { path: command.get_program().into(), error },
    }
}

/// The program and its first arguments, without their folders: enough to tell the steps of a build apart.
fn describe(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let words = words.take_while(|word| !word.as_encoded_bytes().starts_with(b"-")).take(3);
    words.map(|word| Path::new(word).file_name().unwrap_or(word).to_string_lossy()).collect::<Vec<_>>().join(" ")
}

/// The command that installs a system tool here: Debian's packages with apt, or else Homebrew's on macOS.
pub(super) fn system_install(debian: &str, homebrew: &str) -> String {
    match cfg!(target_os = "macos") {
        true => format!("brew install {homebrew}"),
        false => format!("sudo apt-get install -y {debian}"),
    }
}
