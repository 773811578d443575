//! The HTTP API and the console. `openapi.json` describes every route.

mod assets;
mod connections;
mod guard;
mod operator;
mod routes;
mod socket;
mod stream;
mod tokens;

use std::fs::{File, TryLockError};
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
pub use drp_api::MAX_JSON_BYTES;
use drp_node::Node;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio::sync::watch;

pub use self::assets::asset;
use self::tokens::Tokens;
pub use self::tokens::renew_operator;
use crate::config;

/// Tells commands where a data directory's node serves.
const ADDRESS_FILE: &str = "api.json";
const PORT_SETTING: &str = "api-port";
/// How long requests under way may take once the server is stopping.
const GRACE: Duration = Duration::from_secs(5);

/// What the routes share.
struct Api {
    node: Node,
    tokens: Tokens,
    origins: Vec<String>,
    hosts: Vec<String>,
    /// Whether only this machine can connect.
    local: bool,
}

type Shared = axum::extract::State<Arc<Api>>;

/// The contents of `api.json`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Address {
    pub url: String,
    pub token: String,
}

impl Address {
    /// Where a data directory's node serves. The file of one that has died may name anyone's port, and has no lock.
    pub fn of(data: &Path) -> Option<Self> {
        let file = File::open(data.join(ADDRESS_FILE)).ok()?;
        matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)).then_some(())?;
        serde_json::from_reader(std::io::BufReader::new(file)).ok()
    }

    /// The token is in the fragment, which a browser does not send.
    pub fn console(&self) -> String {
        format!("{}/#token={}", self.url, self.token)
    }
}

/// A node with its API.
pub struct Server {
    pub node: Node,
    pub address: Address,
    api: Arc<Api>,
    stop: watch::Sender<()>,
    serving: tokio::task::JoinHandle<()>,
    announced: Option<(PathBuf, File)>,
}

pub async fn bind(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| match error.kind() {
        std::io::ErrorKind::AddrInUse => {
            anyhow::anyhow!(
                "cannot serve the API on {address}: the port is in use; stop what holds it or choose another"
            )
        }
        _ => anyhow::anyhow!("cannot serve the API on {address:?}: {error}; write HOST:PORT, as in 127.0.0.1:7700"),
    })
}

/// Binds the loopback port of the last run if it is free, so that apps and bookmarks keep working.
pub async fn bind_as_before(node: &Node) -> Result<TcpListener> {
    let before = node.setting(PORT_SETTING).await?.and_then(|port| String::from_utf8(port).ok());
    if let Some(port) = before
        && let Ok(listener) = bind(&format!("127.0.0.1:{port}")).await
    {
        return Ok(listener);
    }
    let listener = bind("127.0.0.1:0").await?;
    node.set_setting(PORT_SETTING, listener.local_addr()?.port().to_string().into()).await?;
    Ok(listener)
}

impl Server {
    pub async fn start(node: Node, listener: TcpListener, config: &config::Api) -> Result<Self> {
        let bound = listener.local_addr()?;
        let reachable = match bound {
            SocketAddr::V4(it) if it.ip().is_unspecified() => (std::net::Ipv4Addr::LOCALHOST, it.port()).into(),
            SocketAddr::V6(it) if it.ip().is_unspecified() => (std::net::Ipv6Addr::LOCALHOST, it.port()).into(),
            _ => bound,
        };
        let api = Arc::new(Api {
            tokens: Tokens::load(&node).await?,
            origins: config.origins.iter().map(|origin| guard::origin(origin)).collect::<Result<_, _>>()?,
            hosts: config.hosts.clone(),
            local: bound.ip().is_loopback(),
            node: node.clone(),
        });
        let (stop, stopping) = watch::channel(());
        let serving = tokio::spawn(connections::serve(listener, routes::router(&api), stopping));
        let address = Address { url: format!("http://{reachable}"), token: api.tokens.operator.clone() };
        Ok(Self { node, address, api, stop, serving, announced: None })
    }

    /// Writes `api.json`, which only this user can read, and keeps it locked.
    pub fn announce(&mut self, data: &Path) -> Result<()> {
        let path = data.join(ADDRESS_FILE);
        let write = || -> Result<File> {
            let mut file = tempfile::NamedTempFile::new_in(data)?;
            writeln!(file, "{}", serde_json::to_string(&self.address)?)?;
            file.as_file().lock()?;
            Ok(file.persist(&path)?)
        };
        let file = write().with_context(|| format!("cannot write {}", path.display()))?;
        self.announced = Some((path, file));
        Ok(())
    }

    /// Ends the streams, lets other requests finish, and shuts the node down.
    pub async fn stop(self) -> Result<()> {
        // A file that stays behind misleads nobody: commands trust it only while it is locked.
        let _ = self.announced.map(|(path, _lock)| std::fs::remove_file(path));
        self.stop.send_replace(());
        self.api.tokens.end_streams();
        let serving = self.serving.abort_handle();
        let _ = tokio::time::timeout(GRACE, self.serving).await;
        serving.abort();
        Ok(self.node.shutdown().await?)
    }
}
