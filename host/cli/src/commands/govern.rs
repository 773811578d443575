//! The commands that govern an object, and that check what it certified.

use std::io::IsTerminal;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use drp_node::view::Proof;
use drp_node::{MAX_BUNDLE_BYTES, ObjectId};
use serde_json::{Value, json};

use super::look::{contents, fields};
use super::objects::{deploy, read_component};
use super::{Context, items, plain};
use crate::args::{Govern, Membership};
use crate::client::{Need, advance, progress_bar, route};
use crate::text::{decode, note, one_line, read_bytes, say, table};

pub fn run(context: &Context, command: Govern) -> Result<()> {
    let write = |object: &str, rest: &str, body: Value| {
        context.show_field(&context.client(Need::Data)?.post(&route(object, rest), &body)?, "vertex")
    };
    match command {
        Govern::Grant(Membership { object, who, role }) => {
            write(&object, "/grants", json!({ "who": who, "role": role }))?;
            if !["writer", "admin", drp_core::SENDER_ROLE].contains(&role.as_str()) {
                note(format!("note: `{role}` is a label for the blueprint; only `writer` and `admin` let a key write"));
            }
            Ok(())
        }
        Govern::Revoke(Membership { object, who, role }) => {
            let members = context.client(Need::Data)?.get(&route(&object, "/members"))?;
            write(&object, "/revocations", json!({ "who": who, "role": role }))?;
            let holds = |member: &Value| member["who"] == json!(who) && items(&member["roles"]).contains(&json!(role));
            if !items(&members["members"]).iter().any(holds) {
                note(format!("note: {who:.8} did not hold `{role}` here; `drp members` shows who holds what"));
            }
            Ok(())
        }
        Govern::Transfer { object, who } => write(&object, "/transfers", json!({ "who": who })),
        Govern::Keepers { object, keepers, yes } => {
            let check = json!({ "keepers": keepers, "check": true });
            if let Some(warning) =
                context.client(Need::Data)?.post(&route(&object, "/keepers"), &check)?["warning"].as_str()
            {
                note(format!("warning: {warning}"));
                ensure!(yes || is_confirmed()?, "the keepers are unchanged");
            }
            write(&object, "/keepers", json!({ "keepers": keepers }))
        }
        Govern::Snapshot { object } => context
            .show_field(&context.client(Need::Peers)?.request("POST", &route(&object, "/snapshots"), &[])?, "epoch"),
        Govern::Upgrade { object, blueprint } => upgrade(context, &object, &blueprint),
        Govern::Merge { object, file } => {
            let bundle = read_bytes(&file, MAX_BUNDLE_BYTES)?;
            context.show(&context.client(Need::Data)?.request("POST", &route(&object, "/merges"), &bundle)?, |reply| {
                for cell in items(&reply["skipped"]) {
                    note(format!("not joined: {}: {}", cell["path"], one_line(&plain(&cell["reason"]))));
                }
                say(format!("cells joined: {}, not joined: {}", reply["joined"], items(&reply["skipped"]).len()))
            })
        }
        Govern::Resend { object, vertices, discard } => {
            let body = json!({ "vertices": vertices, "discard": discard });
            let reply = context.client(Need::Data)?.post(&route(&object, "/resend"), &body)?;
            context.show(&reply, |reply| items(&reply["vertices"]).iter().map(plain).try_for_each(say))?;
            let failed = items(&reply["failed"]);
            if !discard && failed.is_empty() && items(&reply["vertices"]).is_empty() {
                note("note: no write of this node is shut out");
            }
            failed.iter().for_each(|it| note(format!("{}: {}", plain(&it["vertex"]), one_line(&plain(&it["reason"])))));
            ensure!(failed.is_empty(), "those writes were not sent; they are kept until they are, or until --discard");
            Ok(())
        }
        Govern::Prove { object, path } => {
            say(context.client(Need::Data)?.post(&route(&object, "/proofs"), &json!({ "path": path }))?)
        }
        Govern::Verify { file, object } => {
            verify(context, &file, object).with_context(|| format!("{} does not verify", file.display()))
        }
    }
}

/// Asks a person at a terminal. A script is not held up.
fn is_confirmed() -> Result<bool> {
    if !(std::io::stdin().is_terminal() && std::io::stderr().is_terminal()) {
        return Ok(true);
    }
    note("Name them all the same? [y/N]");
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    Ok(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
}

fn upgrade(context: &Context, object: &str, source: &Path) -> Result<()> {
    let (component, client) = (read_component(source)?, context.client(Need::Peers)?);
    client.get(&route(object, "/ticket"))?;
    let blueprint = deploy(&client, source, component, None)?;
    let mut written = client.post(&route(object, "/upgrades"), &blueprint)?;
    client
        .request("POST", &route(object, "/snapshots"), &[])
        .context("the upgrade is written, and waits for a snapshot")?;
    // The state may have changed between the trial and the snapshot.
    let running = client.get(&route(object, ""))?["blueprint"].take();
    ensure!(
        running == blueprint["blueprint"],
        "the upgrade failed at its snapshot, and changed nothing; `drp log` says why"
    );
    (written["final"], written["blueprint"]) = (true.into(), running);
    context.show_field(&written, "blueprint")
}

fn verify(context: &Context, file: &Path, expected: Option<ObjectId>) -> Result<()> {
    let bytes = read_bytes(file, MAX_BUNDLE_BYTES)?;
    let as_json = (!bytes.starts_with(b"DRP")).then(|| serde_json::from_str::<Value>(&decode(&bytes).ok()?).ok());
    let (mut report, names): (_, &[_]) = match as_json.flatten() {
        Some(claim) => (json!(check_proof(&claim)?), &["object", "epoch", "state_root", "path", "value"]),
        None => {
            let bar = progress_bar();
            let mut progress = |done, total| advance(&bar, "verify".into(), done as u64, Some(total as u64));
            let names = &["object", "blueprint", "state_hash", "epoch", "vertices", "certificates", "evidence"];
            (json!(drp_node::verify(&bytes, &mut progress)?), names)
        }
    };
    let found = plain(&report["object"]);
    ensure!(expected.is_none_or(|object| object.to_string() == found), "it is of another object, {found}");
    if context.json {
        return say(report);
    }
    report["certificates"] =
        format!("{} replayed, {} trusted by signature", report["replayed"], report["trusted"]).into();
    (report["path"], report["value"]) = (report["cell"]["path"].to_string().into(), contents(&report["cell"]).into());
    table(&fields(&report, names))
}

/// What a proof's file says beside the proof must be what the proof shows.
fn check_proof(claim: &Value) -> Result<Proof> {
    let digits = claim["proof"].as_str().context("it is JSON without a `proof`")?.trim().as_bytes();
    let byte = |pair: &[u8]| drp_core::unhex::<1>(str::from_utf8(pair).ok()?).map(|[byte]| byte);
    let proof =
        Proof::check(&digits.chunks(2).map(byte).collect::<Option<Vec<_>>>().context("`proof` is not hexadecimal")?)?;
    let shown = json!(proof);
    for field in ["object", "epoch", "state_root", "cell"] {
        ensure!(
            claim.get(field).is_none_or(|claimed| *claimed == shown[field]),
            "its `{field}` is not what the proof shows"
        );
    }
    Ok(proof)
}
