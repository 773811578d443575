//! A `drp run` process, and an HTTP client light enough to share two cores with it.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Killed when it is dropped.
pub struct Process {
    child: Child,
    data: tempfile::TempDir,
    api: Value,
}

pub struct Connection {
    stream: BufReader<TcpStream>,
    token: String,
}

/// The writable memory at which a node fails, in KiB, so that a leak cannot take the machine with it.
const MEMORY_CAP: u32 = 4 << 20;

fn spawn(data: &Path) -> Result<Child> {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit -d {MEMORY_CAP} && exec "$DRP_BIN" run --log-level error --data "$0""#)]);
    Ok(command.arg(data).stdin(Stdio::null()).spawn()?)
}

impl Process {
    /// Starts a node with the default settings, connected to `peer`.
    pub async fn start(peer: Option<&Self>) -> Result<Self> {
        Self::configured("", peer).await
    }

    /// The same with this `config.toml`.
    pub async fn configured(config: &str, peer: Option<&Self>) -> Result<Self> {
        let data = tempfile::tempdir()?;
        std::fs::write(data.path().join("config.toml"), config)?;
        let mut node = Self { child: spawn(data.path())?, data, api: Value::Null };
        node.meet(peer).await.map(|()| node)
    }

    pub fn stop(&mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.child), Signal::TERM)?;
        ensure!(self.child.wait()?.success(), "the node did not stop in order");
        Ok(())
    }

    /// Starts it again after a stop.
    pub async fn resume(&mut self, peer: Option<&Self>) -> Result<()> {
        (self.child, self.api) = (spawn(self.data.path())?, Value::Null);
        self.meet(peer).await
    }

    async fn meet(&mut self, peer: Option<&Self>) -> Result<()> {
        while self.api.is_null() {
            ensure!(self.child.try_wait()?.is_none(), "the node did not start; is DRP_BIN set?");
            tokio::time::sleep(Duration::from_millis(1)).await;
            self.api = serde_json::from_slice(&std::fs::read(self.data.path().join("api.json")).unwrap_or_default())
                .unwrap_or_default();
        }
        if let Some(peer) = peer {
            let address = peer.ask("GET", "/v1/node", "").await?["addresses"][0].take();
            self.ask("POST", "/v1/peers", &format!(r#"{{"address": {address}}}"#)).await?;
        }
        Ok(())
    }

    pub async fn connect(&self) -> Result<Connection> {
        let text = |field| self.api[field].as_str().context("api.json is incomplete");
        let stream = TcpStream::connect(text("url")?.trim_start_matches("http://")).await?;
        stream.set_nodelay(true)?;
        Ok(Connection { stream: BufReader::new(stream), token: text("token")?.into() })
    }

    pub async fn ask(&self, method: &str, path: &str, body: &str) -> Result<Value> {
        self.connect().await?.ask(method, path, body).await
    }

    pub fn resident(&self) -> Result<f64> {
        Ok(drp_tests::bench::resident(self.child.id()).context("this system has no /proc")? as f64)
    }

    pub fn peak_resident(&self) -> Result<f64> {
        Ok(drp_tests::bench::peak_resident(self.child.id()).context("this system has no /proc")? as f64)
    }

    pub async fn metric(&self, name: &str) -> Result<u64> {
        let metrics = String::from_utf8(self.connect().await?.send("GET", "/metrics", b"").await?)?;
        let value = metrics.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        value.context("there is no such metric")
    }

    pub fn store_bytes(&self) -> Result<f64> {
        Ok(self.data.path().join("store.db").metadata()?.len() as f64)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The route of the object in a reply.
pub fn route(reply: &Value) -> Result<String> {
    Ok(format!("/v1/objects/{}", reply["object"].as_str().context("the reply names no object")?))
}

impl Connection {
    pub async fn ask(&mut self, method: &str, path: &str, body: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.send(method, path, body.as_bytes()).await?)?)
    }

    /// Asks for a stream, and leaves all of the answer to be read.
    pub async fn open(mut self, path: &str) -> Result<BufReader<TcpStream>> {
        let head = format!("GET {path} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {}\r\n\r\n", self.token);
        self.stream.write_all(head.as_bytes()).await?;
        Ok(self.stream)
    }

    /// Fails unless the answer is 200.
    pub async fn send(&mut self, method: &str, path: &str, body: &[u8]) -> Result<Vec<u8>> {
        let (token, length) = (&self.token, body.len());
        let head = format!(
            "{method} {path} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\ncontent-length: {length}\r\n\r\n"
        );
        self.stream.write_all(&[head.as_bytes(), body].concat()).await?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            ensure!(self.stream.read_line(&mut head).await? > 0, "the node hung up");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
        let mut reply = vec![0; length.parse()?];
        self.stream.read_exact(&mut reply).await?;
        ensure!(head.starts_with("HTTP/1.1 200"), "{method} {path}: {}", String::from_utf8_lossy(&reply));
        Ok(reply)
    }
}
