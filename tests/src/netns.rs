//! Network namespaces for tests, joined by veth links. Needs root, util-linux, iproute2 and nftables.
//!
//! A namespace has no name and no link to the machine's own network. It is held by a process that ends when its input
//! closes, so nothing is left behind even if the test is killed.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

/// A network namespace with loopback up and IPv4 forwarding on.
pub struct Namespace {
    holder: Child,
}

/// Whether namespaces with veth links and NAT can be made here. If not, says that `test` is skipped.
pub fn available(test: &str) -> bool {
    let trial = || {
        let (one, other) = (Namespace::new()?, Namespace::new()?);
        one.link("trial", "192.0.2.1/24", &other, "192.0.2.2/24")?;
        one.nat("trial", false)
    };
    // Written past the test harness, which would hide it.
    trial().inspect_err(|error| drop(writeln!(io::stderr(), "SKIPPED {test}: no network namespaces: {error}"))).is_ok()
}

impl Namespace {
    pub fn new() -> io::Result<Self> {
        let script = "ip link set lo up && echo 1 >/proc/sys/net/ipv4/ip_forward && echo ready && exec cat";
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", &format!("exec 2>&1; {script}")]);
        let holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (mut namespace, mut line) = (Self { holder }, String::new());
        // Until it answers, the holder may still be in this process's namespace.
        if let Some(output) = namespace.holder.stdout.as_mut() {
            BufReader::new(output).read_line(&mut line)?;
        }
        match line.trim() {
            "ready" => Ok(namespace),
            "" => Err(io::Error::other("`unshare --net` was refused")),
            complaint => Err(io::Error::other(complaint.to_owned())),
        }
    }

    /// A command that will run inside. The child's id is that of `program` itself.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/proc/{}/ns/net", self.holder.id())).arg("--").arg(program);
        command
    }

    /// Runs a program inside to its end, and returns its output.
    pub fn run(&self, program: &str, args: &[&str]) -> io::Result<String> {
        let output = self.command(program).args(args).output()?;
        if !output.status.success() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            return Err(io::Error::other(format!("`{program} {}` failed: {}", args.join(" "), complaint.trim())));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Joins two namespaces by a link called `name` in both. Addresses are written like `192.0.2.1/24`.
    pub fn link(&self, name: &str, address: &str, other: &Self, other_address: &str) -> io::Result<()> {
        let there = other.holder.id().to_string();
        self.run("ip", &["link", "add", "name", name, "type", "veth", "peer", "name", name, "netns", &there])?;
        for (side, address) in [(self, address), (other, other_address)] {
            side.run("ip", &["address", "add", address, "dev", name])?;
            side.run("ip", &["link", "set", "dev", name, "up"])?;
        }
        Ok(())
    }

    /// Sets the default route.
    pub fn route_via(&self, gateway: &str) -> io::Result<()> {
        self.run("ip", &["route", "add", "default", "via", gateway]).map(drop)
    }

    /// Runs nftables commands, and returns what they print.
    pub fn nft(&self, commands: &str) -> io::Result<String> {
        self.run("nft", &[commands])
    }

    /// Makes this a home router: it hides what leaves by the link `outside`, and lets only answers in.
    ///
    /// A `symmetric` one picks a new port for each destination, which defeats hole punching.
    pub fn nat(&self, outside: &str, symmetric: bool) -> io::Result<()> {
        let ports = if symmetric { "fully-random" } else { "" };
        let unasked = format!("iifname \"{outside}\" ct state new drop");
        let rules = format!(
            "table ip router {{
                chain hide {{ type nat hook postrouting priority 100; oifname \"{outside}\" masquerade {ports}; }}
                chain own {{ type filter hook input priority 0; {unasked}; }}
                chain others {{ type filter hook forward priority 0; {unasked}; }}
            }}"
        );
        self.nft(&rules).map(drop)
    }

    /// Silently drops every packet but those on loopback, until [`Namespace::heal`].
    pub fn partition(&self) -> io::Result<()> {
        let rules = "table inet partition {
            chain arriving { type filter hook prerouting priority 0; iifname != \"lo\" drop; }
            chain leaving { type filter hook postrouting priority 0; oifname != \"lo\" drop; }
        }";
        self.nft(rules).map(drop)
    }

    pub fn heal(&self) -> io::Result<()> {
        self.nft("delete table inet partition").map(drop)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // Both fail only if the holder has ended already.
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}
