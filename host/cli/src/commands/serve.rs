//! `drp run`.

use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use drp_node::directory::Directory;
use drp_node::{Error, Node};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::Context;
use crate::api::{self, Address, Server};
use crate::args::Run;
use crate::config::{Config, Format, Level, Log};

/// How long to wait for a directory that a short command has open.
const PATIENCE: Duration = Duration::from_secs(10);

fn configure(data: &Path, flags: Run) -> Result<Config> {
    fn replace<T>(setting: &mut Vec<T>, given: Vec<T>) {
        if !given.is_empty() {
            *setting = given;
        }
    }
    let mut config = Config::load(data, flags.config.as_deref())?;
    replace(&mut config.network.listen, flags.listen);
    replace(&mut config.network.peers, flags.peer);
    replace(&mut config.network.relays, flags.relay);
    replace(&mut config.network.external, flags.external);
    replace(&mut config.websocket.origins, flags.origin);
    config.network.mdns |= flags.mdns;
    config.network.relay_server |= flags.relay_server;
    config.is_hub |= flags.hub;
    config.ephemeral |= flags.ephemeral;
    config.archive = flags.archive.or(config.archive);
    config.api.listen = flags.api.or(config.api.listen);
    config.allowed_blueprints = Some(flags.allow).filter(|names| !names.is_empty()).or(config.allowed_blueprints);
    config.log.level = flags.log_level.unwrap_or(config.log.level);
    config.log.format = flags.log_format.unwrap_or(config.log.format);
    Ok(config)
}

fn start_logging(log: &Log) {
    let (ours, libraries) = match log.level {
        Level::Error => (LevelFilter::ERROR, LevelFilter::ERROR),
        Level::Warn => (LevelFilter::WARN, LevelFilter::ERROR),
        Level::Info => (LevelFilter::INFO, LevelFilter::ERROR),
        Level::Debug => (LevelFilter::DEBUG, LevelFilter::WARN),
        Level::Trace => (LevelFilter::TRACE, LevelFilter::DEBUG),
    };
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal());
    // A log on a full disk must not stop the node.
    let lines = lines.log_internal_errors(false);
    let lines = if log.format == Format::Json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };
    let filter = Targets::new().with_default(libraries).with_target("drp", ours);
    tracing_subscriber::registry().with(lines).with(filter).init();
}

/// Returns at SIGTERM or SIGINT. They are caught from this call on, not from the first poll.
pub fn interrupted() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut term, mut int) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(async move {
            tokio::select! { _ = term.recv() => {}, _ = int.recv() => {} }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// Starts the node. An ephemeral one still locks the directory, which holds its `api.json`.
async fn start(data: &Path, config: &Config) -> Result<(Node, Option<Directory>), Error> {
    let lock = config.ephemeral.then(|| Directory::open(data)).transpose()?;
    Ok((config.builder(data).start().await?, lock))
}

pub fn run(context: &Context, flags: Run) -> Result<()> {
    let data = &context.data()?;
    let new_token = flags.new_token;
    let mut config = configure(data, flags)?;
    config.log.format = if context.json { Format::Json } else { config.log.format };
    start_logging(&config.log);
    let refuse_second = || match Address::of(data) {
        Some(other) => {
            bail!("a node is already running in {}, at {}; choose another --data", data.display(), other.url)
        }
        None => Ok(()),
    };
    refuse_second()?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let interrupted = interrupted()?;
        let chosen = match &config.api.listen {
            Some(address) => Some(api::bind(address).await?),
            None => None,
        };
        let deadline = Instant::now() + PATIENCE;
        let (node, _lock) = loop {
            match start(data, &config).await {
                Err(Error::InUse(_)) if Instant::now() < deadline => {
                    refuse_second()?;
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                started => break started?,
            }
        };
        if new_token {
            api::renew_operator(&node).await?;
        }
        let listener = match chosen {
            Some(listener) => listener,
            None => api::bind_as_before(&node).await?,
        };
        if !listener.local_addr()?.ip().is_loopback() {
            tracing::warn!("the API is plain HTTP beyond loopback, so its tokens travel unencrypted; put TLS in front");
        }
        let mut server = Server::start(node, listener, &config.api).await?;
        server.announce(data)?;
        let info = server.node.info();
        info.addresses.iter().for_each(|address| tracing::info!(%address, "listening"));
        tracing::info!(key = %info.id, api = %server.address.url, archive = info.archive, data = ?data, "running");
        interrupted.await;
        tracing::info!("stopping");
        tokio::select! {
            stopped = server.stop() => stopped,
            () = self::interrupted()? => bail!("stopped at once by a second signal; no acknowledged write is lost"),
        }
    })
}
