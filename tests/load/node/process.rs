//! A `drp run` process, and an HTTP client light enough to share two cores with it.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Killed when it is dropped.
pub struct Process {
    child: std::process::Child,
    data: tempfile::TempDir,
    api: Value,
}

pub struct Connection {
    stream: BufReader<TcpStream>,
    token: String,
}

impl Process {
    /// Starts a node with the default settings, connected to `peer`.
    pub async fn start(peer: Option<&Self>) -> Result<Self> {
        let data = tempfile::tempdir()?;
        let mut command = std::process::Command::new(std::env::var_os("DRP_BIN").context("set DRP_BIN")?);
        command.args(["run", "--log-level", "error", "--data"]).arg(data.path()).stdin(Stdio::null());
        let mut node = Self { child: command.spawn()?, data, api: Value::Null };
        while node.api.is_null() {
            ensure!(node.child.try_wait()?.is_none(), "the node did not start");
            tokio::time::sleep(Duration::from_millis(5)).await;
            node.api = serde_json::from_slice(&std::fs::read(node.data.path().join("api.json")).unwrap_or_default())
                .unwrap_or_default();
        }
        if let Some(peer) = peer {
            let address = peer.ask("GET", "/v1/node", "").await?["addresses"][0].take();
            node.ask("POST", "/v1/peers", &format!(r#"{{"address": {address}}}"#)).await?;
        }
        Ok(node)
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
