//! A command's way to its node: the one that runs in the data directory, or else one inside this process.

use std::io::{BufRead, BufReader, IsTerminal, Read};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use drp_node::directory::{DATABASE, Directory};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;
use ureq::AsSendBody;
use ureq::http::Request;

use crate::api::{self, Address, Server};
use crate::config::Config;
use crate::text::note;

/// How long a command waits for a directory that another command has open, or for a node that is starting.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long a `drp run &` on the line before gets to lock its directory: before a command makes a new node there, and
/// before one that needs it running does without.
const STARTING: (Duration, Duration) = (Duration::from_millis(300), Duration::from_secs(2));
const POLL: Duration = Duration::from_millis(20);
/// How long a request runs before a progress bar is shown, and how often that is refreshed.
const PROGRESS: Duration = Duration::from_millis(200);

/// What a command needs of a node that it has to start itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// The data alone.
    Data,
    /// The data of a node that exists already.
    Stored,
    /// The data, but only after waiting a moment for a node that was started just before.
    Addresses,
    /// The remembered and the configured peers too.
    Peers,
    /// As the command may run for long, to listen and to serve other commands as well.
    Service,
    /// It makes sense only with a node that stays.
    Running,
}

/// An error that the node answered with.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub code: String,
    message: String,
    /// As the node wrote it.
    pub reply: Value,
}

pub struct Client {
    pub address: Address,
    agent: ureq::Agent,
    /// The node inside this process.
    own: Option<(tokio::runtime::Runtime, Server)>,
}

/// Escapes one segment of a path, or one value after `?`.
pub fn escape(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    text.bytes().map(|byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") }).collect()
}

/// A route of an object.
pub fn route(object: &str, rest: &str) -> String {
    format!("/v1/objects/{}{rest}", escape(Some(object.trim()).filter(|name| !name.is_empty()).unwrap_or(" ")))
}

impl Client {
    pub fn new(address: Address) -> Self {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
        Self { address, agent: config.timeout_connect(Some(Duration::from_secs(10))).build().into(), own: None }
    }

    pub fn open(data: &Path, need: Need) -> Result<Self> {
        let began = Instant::now();
        let wait = match need {
            Need::Addresses | Need::Running => STARTING.1,
            _ if data.join(DATABASE).exists() => Duration::ZERO,
            _ => STARTING.0,
        };
        loop {
            if let Some(address) = Address::of(data) {
                return Ok(Self::new(address));
            }
            match (began.elapsed() >= wait).then(|| Self::start(data, need)) {
                Some(Err(error)) if is_in_use(&error) && began.elapsed() < PATIENCE => {}
                Some(started) => return started,
                None => {}
            }
            std::thread::sleep(POLL);
        }
    }

    fn start(data: &Path, need: Need) -> Result<Self> {
        let mut config = Config::load(data, std::env::var_os("DRP_CONFIG").as_deref().map(Path::new))?;
        let stored = data.join(DATABASE).exists();
        if need == Need::Running || config.ephemeral || (need == Need::Stored && !stored) {
            // A node that is still starting has the lock.
            data.is_dir().then(|| Directory::open(data)).transpose().map_err(drp_node::Error::from)?;
            ensure!(need != Need::Stored || stored, "{} holds no node; check --data", data.display());
            bail!("no node is running in {}; start one with `drp run`", data.display());
        }
        if !stored && std::io::stderr().is_terminal() {
            note(format!("note: making a new node in {}", data.display()));
        }
        if need == Need::Peers {
            (config.network.listen, config.network.relays, config.network.relay_server) = Default::default();
        }
        let builder = if matches!(need, Need::Data | Need::Stored | Need::Addresses) {
            config.builder(data).offline()
        } else {
            config.builder(data)
        };
        let runtime = tokio::runtime::Runtime::new()?;
        let mut server = runtime.block_on(async {
            Server::start(builder.start().await?, api::bind("127.0.0.1:0").await?, &Default::default()).await
        })?;
        if need == Need::Service {
            server.announce(data)?;
        }
        let mut client = Self::new(server.address.clone());
        client.own = Some((runtime, server));
        Ok(client)
    }

    /// Whether the node ends with this command.
    pub fn is_own(&self) -> bool {
        self.own.is_some()
    }

    /// The reply's body, unread.
    pub fn send<B: AsSendBody>(
        &self,
        method: &str,
        path: &str,
        body: B,
        headers: &[(&str, &str)],
    ) -> Result<Box<dyn Read>> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.address.url));
        let request = request.header("authorization", format!("Bearer {}", self.address.token));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let sent = match method {
            "GET" | "DELETE" => self.agent.run(request.body(())?),
            _ => self.agent.run(request.body(body)?),
        };
        let response = sent.with_context(|| format!("the node at {} did not answer", self.address.url))?;
        let (status, reader) = (response.status(), response.into_body().into_reader());
        if status.is_success() {
            return Ok(Box::new(reader));
        }
        let reply: Value =
            serde_json::from_reader(BufReader::new(reader)).map_err(|_| anyhow!("the node answered {status}"))?;
        let field = |name| reply["error"][name].as_str().unwrap_or_default().to_owned();
        Err(Refusal { code: field("code"), message: field("message"), reply: reply.clone() }.into())
    }

    pub fn bytes(&self, method: &str, path: &str, body: impl AsSendBody, key: Option<&str>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let key = key.map(|key| ("idempotency-key", key));
        self.send(method, path, body, key.as_slice())?
            .read_to_end(&mut bytes)
            .context("the node's reply is cut off")?;
        Ok(bytes)
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.bytes("GET", path, "", None)?)?)
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value> {
        self.request("POST", path, body.to_string().as_bytes())
    }

    /// A request that may take long.
    pub fn request(&self, method: &str, path: &str, body: impl AsSendBody) -> Result<Value> {
        Ok(serde_json::from_slice(&self.with_progress(|| self.bytes(method, path, body, None))?)?)
    }

    /// On a terminal, shows the progress of what the node is doing meanwhile.
    pub fn with_progress<T>(&self, work: impl FnOnce() -> T) -> T {
        let (finished, waiting) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            if std::io::stderr().is_terminal() {
                scope.spawn(move || self.show_progress(&waiting));
            }
            let result = work();
            drop(finished);
            result
        })
    }

    fn show_progress(&self, waiting: &mpsc::Receiver<()>) {
        let bar = progress_bar();
        while waiting.recv_timeout(PROGRESS) == Err(mpsc::RecvTimeoutError::Timeout) {
            let tasks = self.get("/v1/progress").unwrap_or_default();
            let task = tasks["tasks"].as_array().and_then(|tasks| tasks.last()).unwrap_or(&Value::Null);
            let (kind, subject) = (task["kind"].as_str().unwrap_or("waiting"), task["subject"].as_str().unwrap_or(""));
            advance(&bar, format!("{kind} {subject:.8}"), task["done"].as_u64().unwrap_or(0), task["total"].as_u64());
        }
    }

    /// Calls `each` with every server-sent event, until the stream ends.
    pub fn stream(&self, path: &str, mut each: impl FnMut(Value) -> Result<()>) -> Result<()> {
        for line in BufReader::new(self.send("GET", path, "", &[])?).lines().map_while(Result::ok) {
            line.strip_prefix("data:").map_or(Ok(()), |data| each(serde_json::from_str(data)?))?;
        }
        bail!("the stream ended: the node stopped, or the object was removed")
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // What the command wrote is durable already, and the next start does without a checkpoint.
        let _ = self.own.take().map(|(runtime, server)| runtime.block_on(server.stop()));
    }
}

fn is_in_use(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(drp_node::Error::InUse(_)))
}

/// Drawn only on a terminal, and cleared when it is dropped.
pub fn progress_bar() -> ProgressBar {
    ProgressBar::new_spinner().with_finish(indicatif::ProgressFinish::AndClear)
}

/// A bar for work that cannot say how far it is.
pub fn spinner(message: &str) -> ProgressBar {
    let bar = progress_bar();
    advance(&bar, message.into(), 0, None);
    bar.enable_steady_tick(PROGRESS);
    bar
}

pub fn advance(bar: &ProgressBar, message: String, done: u64, total: Option<u64>) {
    let template = match total {
        Some(_) => "{spinner} {msg} [{bar:30}] {percent}% {elapsed}",
        None if done > 0 => "{spinner} {msg} {human_pos} done {elapsed}",
        None => "{spinner} {msg} {elapsed}",
    };
    bar.set_message(message);
    bar.set_style(
        ProgressStyle::with_template(template)
            .unwrap_or_else(|_| ProgressStyle::default_spinner())
            .progress_chars("=> "),
    );
    bar.set_length(total.unwrap_or(0));
    bar.set_position(done);
    bar.tick();
}

/// The end of a path that has this one option, if it is given.
pub fn option(name: &str, value: Option<impl AsRef<str>>) -> String {
    value.map(|value| format!("?{name}={}", escape(value.as_ref()))).unwrap_or_default()
}
