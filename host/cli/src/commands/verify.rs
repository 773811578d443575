//! `drp verify`: checking a bundle or a proof with no node.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use drp_node::ObjectId;
use drp_node::view::Proven;
use serde_json::{Value, json};

use super::look::{contents, fields};
use super::{Context, plain};
use crate::client::{advance, progress_bar};
use crate::text::{decode, open_bytes, say, table};

/// A proof holds its cell, in hexadecimal.
const MAX_PROOF_BYTES: u64 = 2 << 30;

pub fn run(context: &Context, file: &Path, expected: Option<ObjectId>, with: Option<&Path>) -> Result<()> {
    let source = open_bytes(file)?;
    let (mut report, names): (_, &[_]) = match read_proof(&source)? {
        Some(proof) => {
            let mut report = json!(proof);
            if let Some(other) = with {
                compare(&proof, other)?;
                report["history"] = "one".into();
            }
            (report, &["object", "epoch", "state_root", "path", "value", "no_cell_at", "goes_back_to", "history"])
        }
        None => {
            ensure!(with.is_none(), "--with compares two proofs, and this is none");
            let bar = progress_bar();
            let mut progress = |done, total| advance(&bar, "verify".into(), done, Some(total));
            let names = &["object", "blueprint", "state_hash", "epoch", "vertices", "certificates", "evidence"];
            (json!(drp_node::verify_from(source, &mut progress)?), names)
        }
    };
    let found = plain(&report["object"]);
    ensure!(expected.is_none_or(|object| object.to_string() == found), "it is of another object, {found}");
    if context.json {
        return say(report);
    }
    let shown = |field: &str, show: &dyn Fn(&Value) -> String| Value::from(report.get(field).map(show));
    (report["path"], report["value"], report["no_cell_at"], report["goes_back_to"]) = (
        shown("cell", &|cell| cell["path"].to_string()),
        shown("cell", &contents),
        shown("absent", &Value::to_string),
        shown("earlier", &|earlier| format!("{} at epoch {}", plain(&earlier["certificate"]), earlier["epoch"])),
    );
    report["certificates"] =
        format!("{} replayed, {} trusted by signature", report["replayed"], report["trusted"]).into();
    table(&fields(&report, names))
}

fn compare(proof: &Proven, file: &Path) -> Result<()> {
    let other = read_proof(&open_bytes(file)?).and_then(|other| other.context("it is no proof"));
    let other = other.with_context(|| file.display().to_string())?;
    ensure!(
        proof.shares_history(&other)?,
        "the certificates are rivals: the keepers of {} certified epoch {} twice",
        proof.object,
        proof.epoch.min(other.epoch)
    );
    Ok(())
}

/// None for a bundle. What it says beside the proof must be what the proof shows.
fn read_proof(file: &File) -> Result<Option<Proven>> {
    let mut bytes = Vec::new();
    file.take(3).read_to_end(&mut bytes)?;
    if bytes == b"DRP" {
        return Ok(None);
    }
    file.take(MAX_PROOF_BYTES).read_to_end(&mut bytes)?;
    let claim = decode(&bytes).ok().and_then(|text| serde_json::from_str::<Value>(&text).ok());
    let claim = claim.context("this is not a drp bundle, and not the JSON of a proof")?;
    let digits = claim["proof"].as_str().context("it is JSON without a `proof`")?.trim().as_bytes();
    let byte = |pair: &[u8]| drp_core::unhex::<1>(str::from_utf8(pair).ok()?).map(|[byte]| byte);
    let proof =
        Proven::check(&digits.chunks(2).map(byte).collect::<Option<Vec<_>>>().context("`proof` is not hexadecimal")?)?;
    let shown = json!(proof);
    for field in ["object", "epoch", "certificate", "state_root", "cell", "absent", "earlier"] {
        ensure!(
            claim.get(field).is_none_or(|claimed| *claimed == shown[field]),
            "its `{field}` is not what the proof shows"
        );
    }
    Ok(Some(proof))
}
