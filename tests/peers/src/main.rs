//! Replays an editing trace on another library, checks the text, and prints the figures as JSON.
//!
//! Usage: `drp-peers automerge|loro|yrs TRACE.json.gz EDITS_PER_COMMIT`, or `drp-peers json automerge|loro|yrs FILE`
//! for the workload in [`json`].

mod json;

use std::fs::File;
use std::io::BufReader;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use automerge::transaction::Transactable;
use automerge::{AutoCommit, ObjType, ROOT, ReadDoc};
use loro::{ExportMode, LoroDoc};
use serde::Deserialize;
use yrs::updates::decoder::Decode;
use yrs::{GetString, ReadTxn, StateVector, Text, Transact, Update};

/// A position, how many characters to delete there, and what to insert.
type Edit = (u32, u32, String);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Trace {
    end_content: String,
    txns: Vec<Transaction>,
}

#[derive(Deserialize)]
struct Transaction {
    patches: Vec<Edit>,
}

trait Peer: Sized {
    fn new() -> Result<Self>;
    /// Makes the edits and commits them together.
    fn commit(&mut self, edits: &[Edit]) -> Result<()>;
    fn text(&self) -> Result<String>;
    /// The library's usual file.
    fn save(&mut self) -> Result<Vec<u8>>;
    fn load(saved: &[u8]) -> Result<Self>;
}

struct Automerge(AutoCommit, automerge::ObjId);

impl Peer for Automerge {
    fn new() -> Result<Self> {
        let mut doc = AutoCommit::new();
        let text = doc.put_object(ROOT, "text", ObjType::Text)?;
        Ok(Self(doc, text))
    }

    fn commit(&mut self, edits: &[Edit]) -> Result<()> {
        for (at, delete, insert) in edits {
            self.0.splice_text(&self.1, *at as usize, *delete as isize, insert)?;
        }
        self.0.commit();
        Ok(())
    }

    fn text(&self) -> Result<String> {
        Ok(self.0.text(&self.1)?)
    }

    fn save(&mut self) -> Result<Vec<u8>> {
        Ok(self.0.save())
    }

    fn load(saved: &[u8]) -> Result<Self> {
        let doc = AutoCommit::load(saved)?;
        let (_, text) = doc.get(ROOT, "text")?.context("the document has no text")?;
        Ok(Self(doc, text))
    }
}

struct Loro(LoroDoc, loro::LoroText);

impl Peer for Loro {
    fn new() -> Result<Self> {
        let doc = LoroDoc::new();
        let text = doc.get_text("text");
        Ok(Self(doc, text))
    }

    fn commit(&mut self, edits: &[Edit]) -> Result<()> {
        for (at, delete, insert) in edits {
            if *delete > 0 {
                self.1.delete(*at as usize, *delete as usize)?;
            }
            if !insert.is_empty() {
                self.1.insert(*at as usize, insert)?;
            }
        }
        self.0.commit();
        Ok(())
    }

    fn text(&self) -> Result<String> {
        Ok(self.1.to_string())
    }

    fn save(&mut self) -> Result<Vec<u8>> {
        Ok(self.0.export(ExportMode::Snapshot)?)
    }

    fn load(saved: &[u8]) -> Result<Self> {
        let doc = LoroDoc::from_snapshot(saved)?;
        let text = doc.get_text("text");
        Ok(Self(doc, text))
    }
}

/// Its positions count bytes, so it needs an ASCII trace.
struct Yrs(yrs::Doc, yrs::TextRef);

impl Peer for Yrs {
    fn new() -> Result<Self> {
        let doc = yrs::Doc::new();
        let text = doc.get_or_insert_text("text");
        Ok(Self(doc, text))
    }

    fn commit(&mut self, edits: &[Edit]) -> Result<()> {
        let mut transaction = self.0.transact_mut();
        for (at, delete, insert) in edits {
            if *delete > 0 {
                self.1.remove_range(&mut transaction, *at, *delete);
            }
            if !insert.is_empty() {
                self.1.insert(&mut transaction, *at, insert);
            }
        }
        Ok(())
    }

    fn text(&self) -> Result<String> {
        Ok(self.1.get_string(&self.0.transact()))
    }

    fn save(&mut self) -> Result<Vec<u8>> {
        Ok(self.0.transact().encode_state_as_update_v2(&StateVector::default()))
    }

    fn load(saved: &[u8]) -> Result<Self> {
        let peer = Self::new()?;
        peer.0.transact_mut().apply_update(Update::decode_v2(saved)?)?;
        Ok(peer)
    }
}

fn measure<P: Peer>(edits: &[Edit], batch: usize, expected: &str) -> Result<serde_json::Value> {
    let mut peer = P::new()?;
    let start = Instant::now();
    edits.chunks(batch).try_for_each(|edits| peer.commit(edits))?;
    let edit_seconds = start.elapsed().as_secs_f64();
    ensure!(peer.text()? == expected, "the edits gave the wrong text");

    let saved = peer.save()?;
    let mut load_seconds = f64::INFINITY;
    for _ in 0..3 {
        let start = Instant::now();
        let loaded = P::load(&saved)?;
        let text = loaded.text()?;
        load_seconds = load_seconds.min(start.elapsed().as_secs_f64());
        ensure!(text == expected, "the saved document has the wrong text");
    }
    Ok(serde_json::json!({ "edit_seconds": edit_seconds, "saved_bytes": saved.len(), "load_seconds": load_seconds }))
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if let [mode, peer, path] = &args[..]
        && mode == "json"
    {
        return json::run(peer, path);
    }
    let [peer, path, batch] = &args[..] else { bail!("usage: drp-peers automerge|loro|yrs TRACE EDITS_PER_COMMIT") };
    let batch = batch.parse::<std::num::NonZeroUsize>().context("EDITS_PER_COMMIT")?.get();
    let file = File::open(path).with_context(|| format!("cannot open {path}"))?;
    let trace: Trace = serde_json::from_reader(BufReader::new(flate2::read::GzDecoder::new(file)))?;
    let edits: Vec<Edit> = trace.txns.into_iter().flat_map(|transaction| transaction.patches).collect();
    let figures = match peer.as_str() {
        "automerge" => measure::<Automerge>(&edits, batch, &trace.end_content),
        "loro" => measure::<Loro>(&edits, batch, &trace.end_content),
        "yrs" => measure::<Yrs>(&edits, batch, &trace.end_content),
        other => bail!("there is no peer named {other:?}"),
    }?;
    println!("{figures}");
    Ok(())
}
