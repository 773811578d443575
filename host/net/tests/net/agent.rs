//! A network in a process of its own, which is this test binary run again.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use drp_net::{Event, Multiaddr, Net, NetConfig, Periods, is_loopback};
use serde::{Deserialize, Serialize};

use crate::netns::{self, Namespace};
use crate::peers::{PATIENCE, new_secret, object};
use crate::raw::{KADEMLIA, Raw};

const CONFIG: &str = "DRP_TEST_AGENT";
/// Sets an answer apart from the test harness's own output.
const MARK: &str = "agent: ";

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub id: String,
    pub addresses: Vec<Multiaddr>,
    /// The ids of the connected peers.
    pub direct: Vec<String>,
    pub relayed: Vec<String>,
    pub messages: Vec<String>,
    pub peer_topics: usize,
    pub remembered: Vec<Multiaddr>,
    pub reachable: Option<bool>,
    /// As of the last `lookup`.
    pub serves_lookups: bool,
    pub resident_kb: usize,
}

/// If this process is an agent, obeys its input until that closes. A test that starts agents calls this first.
pub fn serve() -> bool {
    let Ok(config) = std::env::var(CONFIG) else { return false };
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (config, periods) = serde_json::from_str(&config).unwrap();
    let starting = Net::start(new_secret(), drp_net::Options { config, periods, ..Default::default() }, Vec::new());
    let (net, mut events) = runtime.block_on(starting).unwrap();
    let mut status = Status { id: net.id().to_string(), ..Status::default() };
    let visit = async || Raw::connect(net.addresses().into_iter().find(is_loopback).unwrap()).await;
    for line in std::io::stdin().lines().map(Result::unwrap) {
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("dial", address) => net.dial(address.parse().unwrap()),
            ("subscribe", count) => (0..count.parse().unwrap()).for_each(|number| net.subscribe(object(number))),
            ("provide", _) => net.provide(object(0).0),
            ("find", _) => net.find_providers(object(0).0),
            ("say", text) => assert!(net.peers().iter().all(|info| net.send(info.peer, text.into()))),
            ("mislead", _) => runtime.block_on(async { visit().await.push_observed_addresses(100).await }),
            ("lookup", _) => {
                status.serves_lookups = runtime.block_on(async { visit().await.try_open(KADEMLIA).await.is_some() });
            }
            (command, _) => assert_eq!(command, "status"),
        }
        while let Ok(event) = events.try_recv() {
            match event {
                Event::Message { bytes, .. } => status.messages.push(String::from_utf8(bytes).unwrap()),
                Event::Subscribed(..) => status.peer_topics += 1,
                Event::Remember(address) => status.remembered.push(address),
                _ => {}
            }
        }
        status.reachable = net.reachable();
        let peers = net.peers();
        let ids = |relayed| peers.iter().filter(|it| it.relayed == relayed).map(|it| it.id.to_string()).collect();
        (status.addresses, status.direct, status.relayed) = (net.addresses(), ids(false), ids(true));
        let memory = std::fs::read_to_string("/proc/self/status").unwrap();
        status.resident_kb =
            memory.split_whitespace().skip_while(|word| *word != "RssAnon:").nth(1).unwrap().parse().unwrap();
        println!("{MARK}{}", serde_json::to_string(&status).unwrap());
    }
    true
}

/// Whether a test that starts agents in namespaces is to go on.
pub fn runs(test: &str) -> bool {
    !serve() && netns::available(test)
}

pub struct Agent {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Agent {
    /// Runs `test` again as an agent.
    pub fn start(test: &str, namespace: Option<&Namespace>, config: &NetConfig) -> Self {
        Self::timed(test, namespace, config, Periods::default())
    }

    pub fn timed(test: &str, namespace: Option<&Namespace>, config: &NetConfig, periods: Periods) -> Self {
        let program = std::env::current_exe().unwrap();
        let mut command = namespace.map_or_else(|| Command::new(&program), |namespace| namespace.command(&program));
        command.args(["--exact", test, "--nocapture"]).env(CONFIG, serde_json::to_string(&(config, periods)).unwrap());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    pub fn tell(&mut self, command: &str) -> Status {
        writeln!(self.child.stdin.as_mut().unwrap(), "{command}").unwrap();
        let mut lines = (&mut self.output).lines().map(Result::unwrap);
        lines.find_map(|line| Some(serde_json::from_str(line.split_once(MARK)?.1).unwrap())).expect("the agent ended")
    }

    pub fn status(&mut self) -> Status {
        self.tell("status")
    }

    pub fn until(&mut self, what: &str, holds: impl Fn(&Status) -> bool) -> Status {
        let began = Instant::now();
        loop {
            let status = self.status();
            if holds(&status) {
                return status;
            }
            assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}: {status:?}");
            std::thread::sleep(Duration::from_millis(25));
        }
    }

    /// Checks that a message reaches `other`.
    pub fn reaches(&mut self, other: &mut Self, text: &str) {
        self.tell(&format!("say {text}"));
        other.until("the message arrives", |status| status.messages.iter().any(|message| message == text));
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        // Both fail only if the agent has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
