//! A data directory, and the process that serves it.

use std::ffi::OsString;
use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::wait::{until, until_ok};
use crate::{Api, Output, Process};

/// `DRP_BIN`, or else the `drp` in this program's target directory.
pub fn binary() -> PathBuf {
    let beside =
        || std::env::current_exe().ok()?.ancestors().skip(1).take(2).map(|it| it.join("drp")).find(|it| it.is_file());
    let path = std::env::var_os("DRP_BIN").map(PathBuf::from).or_else(beside);
    path.and_then(|path| fs::canonicalize(path).ok()).expect("there is no drp binary; build it, or set DRP_BIN")
}

/// Keeps the caller's own settings from reaching a node.
fn without_settings(mut command: Command) -> Command {
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"DRP_")) {
        command.env_remove(name);
    }
    command
}

/// The binary, with no data directory chosen.
pub fn drp() -> Command {
    without_settings(Command::new(binary()))
}

/// A node, running or not. While it runs it dereferences to its [`Api`].
pub struct Node {
    running: Option<(Process, Api)>,
    flags: Vec<String>,
    launcher: Vec<OsString>,
    pub data: PathBuf,
    home: TempDir,
}

impl Default for Node {
    /// A node that has never run.
    fn default() -> Self {
        let home = tempfile::Builder::new().prefix("drp-e2e-").tempdir().expect("there is a temp folder");
        Self { running: None, flags: Vec::new(), launcher: vec![binary().into()], data: home.path().join("data"), home }
    }
}

impl Deref for Node {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.running.as_ref().expect("the node is running").1
    }
}

impl Node {
    /// A new node under `drp run` with these flags.
    #[track_caller]
    pub fn start(flags: &[&str]) -> Self {
        let mut node = Self::default();
        node.run(flags);
        node
    }

    /// A new running node with this `config.toml`.
    #[track_caller]
    pub fn configured(config: &str) -> Self {
        let mut node = Self::default();
        node.configure(config);
        node.run(&[]);
        node
    }

    /// A node whose every command starts as `launcher` does, which must end in the [`binary`].
    pub fn through(launcher: &Command) -> Self {
        let launcher = [launcher.get_program()].into_iter().chain(launcher.get_args()).map(Into::into).collect();
        Self { launcher, ..Self::default() }
    }

    /// Writes the `config.toml` that the next run reads.
    pub fn configure(&self, config: impl AsRef<[u8]>) {
        let written = fs::create_dir_all(&self.data).and_then(|()| fs::write(self.data.join("config.toml"), config));
        written.expect("the data directory is writable");
    }

    /// The scratch folder that its commands run in.
    pub fn home(&self) -> &Path {
        self.home.path()
    }

    /// The full path of a file in that folder.
    pub fn path(&self, name: &str) -> String {
        self.home().join(name).to_str().expect("the temp folder's path is UTF-8").into()
    }

    /// Writes a file there, and returns its full path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), contents).expect("the temp folder is writable");
        self.path(name)
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = without_settings(Command::new(&self.launcher[0]));
        command.args(&self.launcher[1..]).arg("--data").arg(&self.data).args(args).current_dir(self.home());
        command
    }

    /// Starts a command on this node's directory.
    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::spawn(&mut self.command(args))
    }

    /// Runs one to its end.
    #[track_caller]
    pub fn drp(&self, args: &[&str]) -> Output {
        self.spawn(args).finish()
    }

    /// Starts `drp run`, and waits until it serves.
    #[track_caller]
    pub fn run(&mut self, flags: &[&str]) {
        self.flags = flags.iter().map(ToString::to_string).collect();
        self.restart();
    }

    /// Runs it again with the same flags, after killing it if it runs.
    #[track_caller]
    pub fn restart(&mut self) {
        let mut command = self.command(&["run"]);
        self.serve(command.args(&self.flags));
    }

    /// Starts a command that serves the directory, and waits until it does.
    #[track_caller]
    pub fn serve(&mut self, command: &mut Command) {
        self.kill();
        // A killed node leaves its file behind, and the next run must cope with that.
        let file = self.data.join("api.json");
        let written = || file.metadata().and_then(|it| it.modified()).ok();
        let (stale, mut process) = (written(), Process::spawn(command));
        until("the node serves", || !process.is_running() || written().is_some_and(|at| Some(at) != stale));
        assert!(process.is_running(), "the node ended as it started");
        let address = serde_json::from_slice(&fs::read(&file).expect("it is readable")).expect("api.json is JSON");
        self.running = Some((process, Api::new(&address)));
    }

    pub fn process(&mut self) -> &mut Process {
        &mut self.running.as_mut().expect("the node is running").0
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.running = None;
    }

    /// Sends SIGTERM, asserts a clean exit, and returns the log.
    #[track_caller]
    pub fn stop(&mut self) -> String {
        let (mut process, _) = self.running.take().expect("the node is running");
        process.signal("TERM");
        let output = process.finish();
        assert!(output.status.success(), "{output:#?}");
        output.stderr
    }
}

/// Waits until the nodes have the same heads and epoch, and asserts that their states are then equal.
#[track_caller]
pub fn agree(nodes: &[&Node], object: &str) {
    let infos = until_ok("the nodes hold the same vertices", || {
        let infos: Vec<_> = nodes.iter().map(|node| node.info(object)).collect();
        let place = |info: &serde_json::Value| {
            format!("epoch {}, heads {}, paused {}", info["epoch"], info["heads"], info["paused"])
        };
        let places: Vec<_> = infos.iter().map(place).collect();
        if places.iter().all(|place| *place == places[0]) { Ok(infos) } else { Err(places.join("\n")) }
    });
    let hash = &infos[0]["state_hash"];
    assert!(hash.is_string() && infos.iter().all(|info| info["state_hash"] == *hash), "the states differ: {infos:#?}");
}
