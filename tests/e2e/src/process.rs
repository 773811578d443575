//! Child processes that cannot outlive their owner.

use std::io::{Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::wait::{PATIENCE, until_ok, within};

/// The lines of output that a failure shows.
const TAIL: usize = 30;

/// A running command, with its output kept in files. It and all that it started end when this is dropped.
pub struct Process {
    name: String,
    child: Child,
    /// Leads the child's process group, and kills it when its input closes, as that does even if the test is killed.
    warden: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// What a finished command left.
#[derive(Debug)]
pub struct Output {
    pub command: String,
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).expect("the output is kept")).into_owned()
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self::with_input(command, &[])
    }

    pub fn with_input(command: &mut Command, input: &[u8]) -> Self {
        let file = || NamedTempFile::new().expect("there is a temp folder");
        let (mut stdin, stdout, stderr) = (file().into_file(), file(), file());
        stdin.write_all(input).and_then(|()| stdin.rewind()).expect("the temp folder has room");
        let mut warden = Command::new("sh");
        warden.args(["-c", "read -r _; kill -KILL 0"]).process_group(0);
        let warden = warden.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("sh runs");
        let [out, err] = [&stdout, &stderr].map(|file| file.reopen().expect("the file exists"));
        let words: Vec<_> = [command.get_program()].into_iter().chain(command.get_args()).collect();
        let name = format!("{:.500}", words.join(" ".as_ref()).to_string_lossy());
        let child = command.process_group(warden.id().cast_signed()).stdin(stdin).stdout(out).stderr(err).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("cannot run `{name}`: {error}")),
            name,
            warden,
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// What it has printed so far.
    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("it is a child").is_none()
    }

    /// Waits until it has printed `text` on either stream.
    #[track_caller]
    pub fn prints(&mut self, text: &str) {
        let printed = until_ok(&format!("`{}` prints {text:?}", self.name), || {
            let running = self.is_running();
            let printed = self.stdout().contains(text) || self.stderr().contains(text);
            if printed || !running { Ok(printed) } else { Err("it has not") }
        });
        assert!(printed, "`{}` ended without printing {text:?}", self.name);
    }

    /// Sends a signal by its name, such as `TERM`.
    pub fn signal(&mut self, signal: &str) {
        assert!(self.is_running(), "`{}` has ended", self.name);
        let sent = Command::new("sh").args(["-c", &format!("kill -{signal} {}", self.id())]).status();
        assert!(sent.is_ok_and(|status| status.success()), "cannot send {signal}");
    }

    #[track_caller]
    pub fn finish(self) -> Output {
        self.finish_within(PATIENCE)
    }

    #[track_caller]
    pub fn finish_within(mut self, patience: Duration) -> Output {
        let what = format!("`{}` ends", self.name);
        let status = within(patience, &what, || self.child.try_wait().expect("it is a child").ok_or("it still runs"));
        Output { command: self.name.clone(), status, stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has ended already. Waiting for the warden closes its input.
        let _ = (self.child.kill(), self.child.wait(), self.warden.wait());
        if std::thread::panicking() {
            let output = self.stdout() + &self.stderr();
            eprintln!("--- {}", self.name);
            output.lines().skip(output.lines().count().saturating_sub(TAIL)).for_each(|line| eprintln!("{line:.400}"));
        }
    }
}

impl Output {
    /// The standard output of a success, without the last line's end.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.status.success(), "`{}`: {}\n{}{}", self.command, self.status, self.stdout, self.stderr);
        self.stdout.strip_suffix('\n').unwrap_or(&self.stdout).into()
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).expect("the output is JSON")
    }

    /// Asserts a success whose standard output has each of `parts`.
    #[track_caller]
    pub fn shows(self, parts: &[&str]) {
        let (command, stdout) = (self.command.clone(), self.ok());
        for part in parts {
            assert!(stdout.contains(part), "`{command}` does not print {part:?}:\n{stdout}");
        }
    }

    /// Asserts an orderly failure that prints no result, and whose error has each of `parts`.
    #[track_caller]
    pub fn fails(self, parts: &[&str]) {
        assert!(matches!(self.status.code(), Some(1 | 2)) && self.stdout.is_empty(), "{self:#?}");
        for part in parts {
            assert!(self.stderr.contains(part), "`{}` does not say {part:?}:\n{}", self.command, self.stderr);
        }
    }
}
