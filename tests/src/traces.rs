//! Real editing histories from the `josephg/editing-traces` collection, which is not part of the checkout.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use drp_core::abi::Kind;
use drp_core::{Call, Replica, Signed};
use serde::Deserialize;
use serde_json::json;

use crate::{Lab, LabError, root};

/// Only `friendsforever` is concurrent.
pub const NAMES: [&str; 4] = ["automerge-paper", "friendsforever", "json-crdt-patch", "sveltecomponent"];

/// A history that starts from an empty text.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Trace {
    pub end_content: String,
    #[serde(rename = "txns")]
    pub transactions: Vec<Transaction>,
}

/// Edits that one agent made together.
#[derive(Deserialize)]
pub struct Transaction {
    #[serde(default)]
    pub agent: usize,
    /// In a concurrent trace, the earlier transactions whose merge the positions refer to.
    #[serde(default)]
    pub parents: Vec<usize>,
    /// A position, how many code points to delete there, and what to insert.
    pub patches: Vec<(u32, u32, String)>,
}

/// `DRP_TRACES`, or else `../shared/traces` beside the checkout.
pub fn folder() -> PathBuf {
    std::env::var_os("DRP_TRACES").map_or_else(|| root().join("../shared/traces"), PathBuf::from)
}

impl Trace {
    /// None, after a `SKIPPED` line on stderr, when the trace is not there.
    pub fn read(name: &str) -> Option<Self> {
        let path = folder().join(format!("{name}.json.gz"));
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let _ = writeln!(io::stderr(), "SKIPPED {name}: there is no {}", path.display());
                return None;
            }
            opened => opened.expect("the trace is readable"),
        };
        let mut text = Vec::new();
        flate2::read::GzDecoder::new(file).read_to_end(&mut text).expect("the trace is gzipped");
        Some(serde_json::from_slice(&text).expect("the trace is in the collection's format"))
    }

    pub fn agents(&self) -> usize {
        self.transactions.iter().map(|transaction| transaction.agent + 1).max().unwrap_or(1)
    }

    /// Makes each transaction a vertex on its agent's replica of `text`, which is first given exactly what that agent
    /// had seen.
    pub fn replay(&self, lab: &mut Lab) -> Result<(), LabError> {
        let agents = self.agents();
        let mut written: Vec<Vec<Signed>> = vec![Vec::new(); agents];
        // How many transactions of each agent are held by each replica, and come at or before each transaction.
        let (mut held, mut versions) = (vec![vec![0; agents]; agents], Vec::<Vec<usize>>::new());
        for transaction in &self.transactions {
            let (agent, held) = (transaction.agent, &mut held[transaction.agent]);
            for other in (0..agents).filter(|other| *other != agent) {
                let seen = transaction.parents.iter().map(|parent| versions[*parent][other]).max().unwrap_or(0);
                if seen > held[other] {
                    lab.deliver(agent, &written[other][held[other]..seen])?;
                    held[other] = seen;
                }
            }
            let now = lab.tick();
            let replica = &mut lab.replicas[agent];
            replica.call(transaction.calls(replica), now)?;
            // Handing a vertex out signs it, which a lone agent need not do for each.
            if agents > 1 {
                written[agent].extend(replica.take_written());
                held[agent] += 1;
                versions.push(held.clone());
            }
        }
        Ok(())
    }
}

impl Transaction {
    /// The patches as calls to a replica of `text`.
    pub fn calls(&self, replica: &Replica) -> Vec<Call> {
        let splice = replica.function(Kind::Update, "splice").expect("the blueprint has `splice`");
        let call = |(at, delete, insert): &(u32, u32, String)| {
            let args = splice.args_from_json(&[json!(at), json!(delete), json!(insert)]);
            Call::new("splice", args.expect("`splice` takes a patch"))
        };
        self.patches.iter().map(call).collect()
    }
}
