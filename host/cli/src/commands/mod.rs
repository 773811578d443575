//! What each command does.

mod arguments;
mod blobs;
mod demo;
mod dev;
mod develop;
mod govern;
mod graph;
mod look;
mod objects;
mod operate;
mod serve;
mod verify;
mod watch;

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::CommandFactory;
use serde_json::Value;

use crate::args::{Cli, Command};
use crate::client::{Client, Need};
use crate::text::{say, write_out};

/// The flags that every command takes.
pub struct Context {
    data: Option<PathBuf>,
    json: bool,
}

impl Context {
    fn data(&self) -> Result<PathBuf> {
        let standing = || directories::ProjectDirs::from("", "", "drp").map(|dirs| dirs.data_local_dir().into());
        self.data.clone().or_else(standing).context("this user has no home directory; give --data DIR")
    }

    fn client(&self, need: Need) -> Result<Client> {
        Client::open(&self.data()?, need)
    }

    /// Prints the reply itself with `--json`, and otherwise lets `show` print it for people.
    fn show(&self, reply: &Value, show: impl FnOnce(&Value) -> Result<()>) -> Result<()> {
        if self.json { say(reply) } else { show(reply) }
    }

    /// Prints one field of a reply, or nothing when it is null.
    fn show_field(&self, reply: &Value, field: &str) -> Result<()> {
        self.show(reply, |reply| if reply[field].is_null() { Ok(()) } else { say(plain(&reply[field])) })
    }
}

/// A string without its quotes, and anything else as JSON.
fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}

/// The start of an id.
fn short(value: &Value) -> String {
    format!("{:.8}", plain(value))
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn joined(value: &Value, separator: &str) -> String {
    items(value).iter().map(plain).collect::<Vec<_>>().join(separator)
}

pub fn run(Cli { data, json, command }: Cli) -> Result<()> {
    let context = &Context { data, json };
    match command {
        Command::Demo { serve } => demo::run(context, serve),
        Command::Run(flags) => serve::run(context, flags),
        Command::Use(command) => objects::run(context, command),
        Command::Blob(command) => blobs::run(context, command),
        Command::Look(command) => look::run(context, command),
        Command::Govern(command) => govern::run(context, command),
        Command::Operate(command) => operate::run(context, command),
        Command::Develop(command) => develop::run(context, command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "drp", &mut script);
            write_out(&script)
        }
    }
}
