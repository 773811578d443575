//! The commands and their flags.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use drp_node::{Author, Multiaddr};

use crate::config::{Format, Level};

const EXAMPLES: &str = "\
Examples:
  drp demo                                   three nodes write, partition, heal and agree
  drp run &                                  start a node
  drp create counter --open --name tally     make an object
  drp call tally add 5                       write to it
  drp ticket tally                           print what `drp subscribe` needs on another node

An OBJECT or BLUEPRINT is an id, a unique prefix of at least four digits, or a name.";

const ARGUMENTS: &str = "\
An ARG for a string, char or enum is taken as it is typed, a list<u8> may be base64, and any other is JSON. Put `--` before one that starts with a
dash and is no number.";

fn multiaddr(text: &str) -> Result<Multiaddr, &'static str> {
    text.trim().parse().map_err(|_| "write an address like /ip4/192.0.2.1/tcp/4001 or /dns/HOST/udp/4001/quic-v1")
}

/// A host for Distributed Real-time Programs: WebAssembly blueprints, replicated as signed objects.
#[derive(Parser)]
#[command(name = "drp", version, after_help = EXAMPLES)]
pub struct Cli {
    /// The node's data directory [default: the platform's]
    #[arg(long, global = true, env = "DRP_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Print the HTTP API's JSON
    #[arg(long, global = true)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show three real nodes writing, partitioned and healed
    Demo {
        /// Instead, serve a shared text pad and a physics arena, in which each tab is a peer, until interrupted
        #[arg(long)]
        serve: bool,
    },
    /// Run a node
    #[command(
        after_help = "Example:\n  drp run --listen /ip4/0.0.0.0/udp/4001/quic-v1 --peer /dns/HOST/udp/4001/quic-v1"
    )]
    Run(Run),
    #[command(flatten)]
    Use(Use),
    /// Put, get and list blobs: large bytes that an object's state names by their hash
    #[command(subcommand)]
    Blob(Blob),
    #[command(flatten)]
    Look(Look),
    #[command(flatten)]
    Govern(Govern),
    #[command(flatten)]
    Operate(Operate),
    #[command(flatten)]
    Develop(Develop),
    /// Print a shell's completions
    #[command(after_help = "Example:\n  drp completions bash > ~/.local/share/bash-completion/completions/drp")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Run {
    /// An address to listen on [default: QUIC and TCP on loopback]
    #[arg(long, value_name = "MULTIADDR", value_parser = multiaddr)]
    pub listen: Vec<Multiaddr>,
    /// A peer to stay connected to
    #[arg(long, value_name = "MULTIADDR", value_parser = multiaddr)]
    pub peer: Vec<Multiaddr>,
    /// Where to serve the HTTP API [default: loopback, on the last run's port if it is free]
    #[arg(long, value_name = "HOST:PORT")]
    pub api: Option<String>,
    /// Keep everything in memory, with new keys
    #[arg(long)]
    pub ephemeral: bool,
    /// Keep final vertices. The directory remembers this until --archive=false
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub archive: Option<bool>,
    /// Hold the objects that others ask this node to, within the policy in the settings
    #[arg(long)]
    pub hub: bool,
    /// Find peers on the local network
    #[arg(long)]
    pub mdns: bool,
    /// A relay through which peers can reach this node
    #[arg(long, value_name = "MULTIADDR", value_parser = multiaddr)]
    pub relay: Vec<Multiaddr>,
    /// Relay for others, within limits
    #[arg(long)]
    pub relay_server: bool,
    /// An address to advertise besides those listened on
    #[arg(long, value_name = "MULTIADDR", value_parser = multiaddr)]
    pub external: Vec<Multiaddr>,
    /// Let pages of this web origin connect to a WebSocket listener, or any with `*`
    #[arg(long, value_name = "ORIGIN")]
    pub origin: Vec<String>,
    /// Run only this blueprint, by standard name or full hash. Repeat it for more
    #[arg(long, value_name = "BLUEPRINT")]
    pub allow: Vec<String>,
    /// Replace the operator's token
    #[arg(long)]
    pub new_token: bool,
    /// How much to log [default: info]
    #[arg(long, value_name = "LEVEL")]
    pub log_level: Option<Level>,
    /// How to log [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<Format>,
    /// A TOML file of settings [default: config.toml in the data directory]
    #[arg(long, env = "DRP_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
}

/// A function's arguments.
#[derive(Args, Default)]
pub struct Arguments {
    #[arg(value_name = "ARG", allow_negative_numbers = true, long_help = ARGUMENTS)]
    pub args: Vec<String>,
    /// Read the arguments as a JSON array from a file, or `-` for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "args")]
    pub args_file: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Use {
    /// Check and store a component, or fetch one from peers; print its hash
    Deploy {
        #[arg(value_name = "FILE|HASH")]
        source: PathBuf,
        /// A name for it on this node. Deploying another under the name moves it
        #[arg(long)]
        name: Option<String>,
    },
    /// Make an object; print its id
    #[command(after_help = "Examples:\n  drp create counter --name tally\n  drp create set add-wins --open")]
    Create(Create),
    /// Make an object that starts with another's state and limits; print its id
    #[command(after_help = "Example:\n  drp fork notes --members --name notes-2")]
    Fork {
        object: String,
        /// Let its members keep their roles
        #[arg(long)]
        members: bool,
        #[command(flatten)]
        terms: Terms,
    },
    /// Run an update; print its value
    #[command(after_help = "Examples:\n  drp call tally add 5\n  drp call notes splice 0 0 'Hello'")]
    Call {
        object: String,
        function: String,
        #[command(flatten)]
        args: Arguments,
        /// For an hour, a repeat with this key gets the first reply and writes nothing
        #[arg(long)]
        key: Option<String>,
        /// Let its indexes mean what they did at this version, which `drp --json query` prints
        #[arg(long, value_name = "VERSION")]
        base: Option<String>,
    },
    /// Run a query; print its value
    #[command(after_help = "Examples:\n  drp query tally value\n  drp query tally value --at 3")]
    Query {
        object: String,
        function: String,
        #[command(flatten)]
        args: Arguments,
        /// Read an earlier version. EPOCH is a snapshot, and EPOCH.COUNT is that many vertices later
        #[arg(long, value_name = "VERSION")]
        at: Option<String>,
    },
    /// Follow a query, or without one the object's events
    #[command(after_help = "Examples:\n  drp watch tally value\n  drp watch tally")]
    Watch {
        object: String,
        function: Option<String>,
        #[command(flatten)]
        args: Arguments,
        /// Print the value once, and then only what changes in it
        #[arg(long, requires = "function")]
        deltas: bool,
    },
    /// List who is present at an object, or tell its peers what you are doing, for 30 seconds
    #[command(after_help = "Examples:\n  drp presence notes\n  drp presence notes '{\"line\": 12}'")]
    Presence {
        object: String,
        /// `null` leaves
        #[arg(value_name = "JSON")]
        doing: Option<String>,
        /// A name that tells it from this node's other sessions
        #[arg(long, default_value = "", hide_default_value = true, requires = "doing")]
        session: String,
    },
    /// Print what another node needs to subscribe
    Ticket { object: String },
    /// Replicate an object, given its ticket or id
    #[command(after_help = "Example:\n  drp --data b subscribe \"$(drp --data a ticket tally)\" --name tally")]
    Subscribe {
        #[arg(value_name = "TICKET|OBJECT")]
        object: String,
        /// A name for it on this node
        #[arg(long)]
        name: Option<String>,
    },
    /// Stop replicating an object, and keep its data
    Unsubscribe { object: String },
    /// Reconcile an object with its peers now
    Sync { object: String },
    /// Have a hub keep an object and its blobs available; print the hub's key
    #[command(after_help = "Example:\n  drp hold notes /dns/hub.example/tcp/4001")]
    Hold {
        object: String,
        #[arg(value_name = "MULTIADDR", value_parser = multiaddr)]
        hub: Multiaddr,
        /// A token from the hub's operator
        #[arg(long, env = "DRP_HOLD_TOKEN", hide_env_values = true)]
        token: Option<String>,
    },
    /// Have a hub stop holding an object for this node
    Release {
        object: String,
        #[arg(value_name = "MULTIADDR", value_parser = multiaddr)]
        hub: Multiaddr,
    },
    /// Write an object as one file, blueprint included
    #[command(after_help = "Example:\n  drp export tally tally.drp")]
    Export {
        object: String,
        /// [default: standard output]
        file: Option<PathBuf>,
    },
    /// Check a bundle and subscribe to its object; print its id
    Import { file: PathBuf },
}

#[derive(Args)]
pub struct Create {
    /// A name, a hash, or a component's file to deploy first
    pub blueprint: PathBuf,
    #[command(flatten)]
    pub args: Arguments,
    #[command(flatten)]
    pub terms: Terms,
    /// Its format. Nodes of earlier releases may know only 1 [default: 2]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2))]
    pub format: Option<u8>,
}

/// What a new object and a fork both take.
#[derive(Args)]
pub struct Terms {
    /// Let anyone write, not only members
    #[arg(long)]
    pub open: bool,
    /// A name for it on this node
    #[arg(long)]
    pub name: Option<String>,
    /// A key that certifies snapshots. Repeat it for more [default: this node's]
    #[arg(long, value_name = "KEY")]
    pub keeper: Vec<Author>,
    /// Let nothing ever become final
    #[arg(long, conflicts_with = "keeper")]
    pub no_keepers: bool,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args, serde::Serialize)]
pub struct Limits {
    /// The fuel for one vertex. A new object has 500000000
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fuel: Option<u64>,
    /// The memory for one vertex or query. A new object has 134217728
    #[arg(long, value_name = "BYTES")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<u64>,
    /// The call depth. A new object has 16384
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth: Option<u32>,
}

#[derive(Subcommand)]
pub enum Blob {
    /// Store a file beside an object; print its hash. It is kept while the object's state names that
    #[command(after_help = "Example:\n  drp call album set cover \"$(drp blob put album photo.jpg)\"")]
    Put {
        object: String,
        /// `-` is standard input
        file: PathBuf,
    },
    /// Write a blob out, fetching from peers what this node lacks. If it breaks off, run it again
    Get {
        object: String,
        #[arg(value_name = "HASH")]
        blob: drp_node::BlobId,
        /// [default: standard output]
        file: Option<PathBuf>,
    },
    /// List the blobs that this node has of an object, whole or in part
    List { object: String },
}

#[derive(Subcommand)]
pub enum Look {
    /// Describe the node, or an object
    Status { object: Option<String> },
    /// List the objects
    Objects,
    /// List the standard and the stored blueprints
    Blueprints,
    /// List the connected peers
    Peers,
    /// List the functions of an object or a blueprint
    Abi {
        #[arg(value_name = "OBJECT|BLUEPRINT")]
        name: String,
    },
    /// Show an object's history, with what is void and what is final
    Log {
        object: String,
        /// The most entries, up to 1000
        #[arg(long, short = 'n', default_value_t = 100)]
        limit: usize,
        /// End just before this position
        #[arg(long, value_name = "POSITION")]
        before: Option<u64>,
    },
    /// Describe an object's present version, and list the epochs whose versions can be read
    Versions {
        object: String,
        /// Describe an earlier one
        #[arg(long, value_name = "VERSION")]
        at: Option<String>,
    },
    /// Show an object's cells
    State { object: String },
    /// Draw the hash graphs of objects, and the signals between them
    #[command(after_help = "Example:\n  drp graph shop ledger --dot | dot -Tsvg > graph.svg")]
    Graph {
        #[arg(required = true, value_name = "OBJECT")]
        objects: Vec<String>,
        /// The most vertices of each, up to 1000
        #[arg(long, short = 'n', default_value_t = 50)]
        limit: usize,
        /// Write Graphviz
        #[arg(long)]
        dot: bool,
    },
    /// List an object's owner and members
    Members { object: String },
    /// List an object's certificates
    Certificates { object: String },
}

#[derive(Args)]
pub struct Membership {
    pub object: String,
    /// The member's key, which `drp status` prints on its node
    pub who: Author,
    /// `writer`, `admin`, or a name that the blueprint knows
    #[arg(default_value = "writer")]
    pub role: String,
}

#[derive(Subcommand)]
pub enum Govern {
    /// Grant a role
    #[command(after_help = "Example:\n  drp grant tally KEY writer")]
    Grant(Membership),
    /// Revoke a role, or give up one of this node's own
    Revoke(Membership),
    /// Hand an object's ownership over
    Transfer { object: String, who: Author },
    /// Name an object's keepers, from the next snapshot on
    Keepers {
        object: String,
        #[arg(required = true, value_name = "KEY")]
        keepers: Vec<Author>,
        /// At a terminal, do not ask when too few of them are known to hold the object
        #[arg(long)]
        yes: bool,
    },
    /// Make all that is held final; print the epoch
    Snapshot { object: String },
    /// Move an object to another blueprint, at a snapshot
    #[command(after_help = "Example:\n  drp upgrade tally \"$(drp build)\"")]
    Upgrade {
        object: String,
        #[arg(value_name = "BLUEPRINT|FILE")]
        blueprint: PathBuf,
    },
    /// Move an object to a later format, at a snapshot
    #[command(after_help = "Example:\n  drp format tally 2")]
    Format {
        object: String,
        #[arg(value_parser = clap::value_parser!(u8).range(1..=2))]
        format: u8,
    },
    /// Change an object's limits, at a snapshot; print them
    #[command(after_help = "Example:\n  drp limits notes --fuel 2000000000")]
    Limits {
        object: String,
        #[command(flatten)]
        limits: Limits,
    },
    /// Fold the state in another object's bundle into this one
    Merge { object: String, file: PathBuf },
    /// Write again what a fork of this node's chain shut out
    Resend {
        object: String,
        /// Only these [default: all that are sure to be missing]
        #[arg(value_name = "VERTEX")]
        vertices: Vec<drp_node::VertexHash>,
        /// Forget them for good instead, or all if none is named
        #[arg(long)]
        discard: bool,
    },
    /// Print a proof of what a cell held at the latest certificate
    #[command(after_help = "Example:\n  drp prove tally total > proof.json && drp verify proof.json")]
    Prove {
        object: String,
        /// The cell's path: its segments, or the JSON array that `drp state` shows
        #[arg(value_name = "SEGMENT")]
        path: Vec<String>,
        /// Prove that there is no cell at the path
        #[arg(long)]
        absent: bool,
        /// Prove which certificate of this epoch the latest one goes back to
        #[arg(long, value_name = "EPOCH", conflicts_with_all = ["path", "absent"])]
        earlier: Option<u64>,
    },
    /// Check a bundle or a proof, with no node and no network
    Verify {
        file: PathBuf,
        /// Fail unless it is of the object with this id
        #[arg(long, value_name = "ID")]
        object: Option<drp_node::ObjectId>,
        /// Another proof. Fail unless the certificates of the two are of one history
        #[arg(long, value_name = "FILE")]
        with: Option<PathBuf>,
    },
}

#[derive(Subcommand)]
pub enum Operate {
    /// Print the address that opens the console, signed in
    Console,
    /// Dial a peer, and redial it while the node runs
    Connect {
        #[arg(value_name = "MULTIADDR", value_parser = multiaddr)]
        address: Multiaddr,
    },
    /// Make, list and revoke limited tokens
    #[command(subcommand)]
    Token(Token),
    /// Delete an object and its history from this node
    Remove { object: String },
    /// Copy the node's store and keys to a new folder, while it runs
    Backup { folder: PathBuf },
    /// Copy a backup into a data directory that holds no node
    #[command(after_help = "Example:\n  drp --data /var/lib/drp restore /backups/monday")]
    Restore { folder: PathBuf },
}

#[derive(Subcommand)]
pub enum Token {
    /// Make a token for some objects; print its secret
    #[command(after_help = "Example:\n  drp token create shop --object tally --write --origin http://localhost:5173")]
    Create {
        /// A label for people
        name: String,
        #[arg(long, required = true)]
        object: Vec<String>,
        /// Allow updates as well as reads
        #[arg(long)]
        write: bool,
        /// A web origin that may use it
        #[arg(long)]
        origin: Vec<String>,
    },
    /// List the tokens, without their secrets
    List,
    /// Revoke a token and end its streams
    Revoke { id: String },
}

#[derive(Subcommand)]
pub enum Develop {
    /// Start a blueprint from a counter
    #[command(after_help = "Example:\n  drp new tally --lang js && drp deploy \"$(drp build tally)\"")]
    New {
        dir: PathBuf,
        /// rust, js, python or c
        #[arg(long, default_value = "rust")]
        lang: drp_dev::Language,
    },
    /// Build a blueprint; print its component's path
    Build {
        #[arg(default_value = ".")]
        dir: PathBuf,
    },
    /// Look for concurrency bugs in a blueprint
    #[command(
        after_help = "Examples:\n  drp check \"$(drp build)\" --invariant solvent\n  drp check wallet --scenario cases.json"
    )]
    Check(Check),
    /// Rebuild on save, and run the blueprint on a pair of replicas
    Dev {
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// The arguments of `create`
        #[command(flatten)]
        args: Arguments,
    },
    /// Print a typed TypeScript client for a blueprint
    #[command(after_help = "Example:\n  drp bindings counter > counter.ts")]
    Bindings {
        #[arg(value_name = "BLUEPRINT|FILE")]
        blueprint: PathBuf,
    },
}

#[derive(Args)]
pub struct Check {
    /// A component's file, or a blueprint that the node holds
    pub component: PathBuf,
    /// A query that must always return true
    #[arg(long, value_name = "QUERY")]
    pub invariant: Vec<String>,
    /// Run the cases in this file in every delivery order, in place of generated calls
    #[arg(long, value_name = "FILE")]
    pub scenario: Vec<PathBuf>,
    /// The arguments of `create`, as a JSON array [default: generated]
    #[arg(long, value_name = "JSON")]
    pub create: Option<String>,
    /// Choose other histories
    #[arg(long)]
    pub seed: Option<u64>,
    /// The number of histories [default: 100]
    #[arg(long)]
    pub runs: Option<usize>,
    /// The steps in each [default: 40]
    #[arg(long)]
    pub steps: Option<usize>,
    /// The replicas in each [default: 3]
    #[arg(long)]
    pub replicas: Option<usize>,
    /// Write the failing histories to a file, for --scenario
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
}

#[test]
fn the_commands_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
