//! From a keystroke's request until its watchers have the delta, over HTTP.

use std::io::Write;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use drp_tests::Rng;
use drp_tests::bench::{Bench, Figure, Target, quantile};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;

use crate::process::{Connection, Process, route};

const WATCHERS: usize = 1000;
/// The cases take turns, so that a slow spell of the machine does not fall on one alone.
const TURNS: usize = 10;
const KEYSTROKES: usize = 30;

type Stream = BufReader<TcpStream>;

/// The next server-sent event, with all that frames it.
async fn event(stream: &mut Stream) -> Result<String> {
    let mut event = String::new();
    while !(event.contains("data:") && event.ends_with("\n\n\r\n")) {
        ensure!(stream.read_line(&mut event).await? > 0, "the stream ended");
    }
    Ok(event)
}

struct Typist {
    connection: Connection,
    object: String,
    watchers: Vec<Stream>,
    caret: usize,
    times: Vec<Duration>,
    /// The longest delta.
    sent: String,
}

impl Typist {
    /// Its text has been written in pieces of 50 characters, all over the place.
    async fn new(node: &Process, size: usize, watchers: usize) -> Result<Self> {
        let mut connection = node.connect().await?;
        let object = route(&connection.ask("POST", "/v1/objects", r#"{"blueprint": "text"}"#).await?)?;
        let (mut rng, piece) = (Rng::new(0), "é".to_owned() + &"piece, ".repeat(7));
        let splice = |count| json!({"function": "splice", "args": [rng.below(50 * count + 1), 0, piece]});
        for calls in Vec::from_iter((0..size / 50).map(splice)).chunks(1000) {
            connection.send("POST", &format!("{object}/batch"), Value::from(calls).to_string().as_bytes()).await?;
        }
        let mut streams = Vec::new();
        for _ in 0..watchers {
            let mut stream = node.connect().await?.open(&format!("{object}/events?query=text&deltas=true")).await?;
            ensure!(event(&mut stream).await?.len() > size, "the first event lacks the text");
            streams.push(stream);
        }
        Ok(Self { connection, object, watchers: streams, caret: size / 2, times: Vec::new(), sent: String::new() })
    }

    async fn press(&mut self) -> Result<()> {
        let (path, start) = (format!("{}/updates/splice", self.object), Instant::now());
        self.connection.send("POST", &path, format!(r#"[{}, 0, "x"]"#, self.caret).as_bytes()).await?;
        let expected = format!(r#""at":{},"delete":0,"insert":"x""#, self.caret);
        for watcher in &mut self.watchers {
            let delta = event(watcher).await?;
            ensure!(delta.contains(&expected), "a watcher got {delta:.300}");
            if delta.len() > self.sent.len() && !delta.contains(":\n") {
                self.sent = delta;
            }
        }
        self.times.push(start.elapsed());
        self.caret += 1;
        Ok(())
    }
}

/// A thread that writes each message that it is given to every stream, and does nothing else.
async fn bare_sender() -> Result<(mpsc::Sender<String>, Vec<Stream>)> {
    let (listener, mut near, mut far) = (std::net::TcpListener::bind("127.0.0.1:0")?, Vec::new(), Vec::new());
    for _ in 0..WATCHERS {
        near.push(BufReader::new(TcpStream::connect(listener.local_addr()?).await?));
        far.push(listener.accept().and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream))?);
    }
    let (sender, messages) = mpsc::channel::<String>();
    std::thread::spawn(move || {
        messages.iter().try_for_each(|it| far.iter_mut().try_for_each(|far| far.write_all(it.as_bytes())))
    });
    Ok((sender, near))
}

pub async fn run(bench: &mut Bench) -> Result<()> {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })?;
    let (node, (sender, mut bare_streams), mut bare) = (Process::start(None).await?, bare_sender().await?, Vec::new());
    let mut typists = Vec::new();
    for (size, watchers) in [(10_000, 1), (1_000_000, 1), (10_000, WATCHERS)] {
        typists.push(Typist::new(&node, size, watchers).await?);
    }
    for _ in 0..TURNS {
        for typist in &mut typists {
            for _ in 0..KEYSTROKES {
                typist.press().await?;
            }
        }
        for _ in 0..KEYSTROKES {
            let start = Instant::now();
            sender.send(typists[2].sent.clone())?;
            for stream in &mut bare_streams {
                event(stream).await?;
            }
            bare.push(start.elapsed());
        }
    }
    let ([small, large, crowd], bare) = ([0, 1, 2].map(|it| quantile(&typists[it].times, 0.5)), quantile(&bare, 0.5));
    bench.compare("watchers: a keystroke in 1 MB, median", large, ("in 10 KB", small), Target::AtMost(2.0));
    bench.limit("watchers: its delta", Figure::Bytes(typists[1].sent.len() as f64), Figure::Bytes(299.0));
    bench.compare(
        "watchers: a keystroke for 1,000, median",
        crowd,
        ("for one + bare sending", small + bare),
        Target::AtMost(2.0),
    );
    Ok(())
}
