//! The commands that govern an object, and that prove what it certified.

use std::io::IsTerminal;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use serde_json::{Value, json};

use super::look::fields;
use super::objects::{deploy, read_component};
use super::{Context, items, plain, verify};
use crate::args::{Govern, Membership};
use crate::client::{Need, route};
use crate::text::{note, one_line, open_bytes, say, table};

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
            .show_field(&context.client(Need::Peers)?.request("POST", &route(&object, "/snapshots"), "")?, "epoch"),
        Govern::Upgrade { object, blueprint } => upgrade(context, &object, &blueprint),
        Govern::Merge { object, file } => {
            let bundle = open_bytes(&file)?;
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
        Govern::Format { object, format } => {
            let reply = context.client(Need::Peers)?.post(&route(&object, "/format"), &json!({ "format": format }))?;
            context.show_field(&reply, "format")
        }
        Govern::Limits { object, limits } => {
            let reply = context.client(Need::Peers)?.post(&route(&object, "/limits"), &json!(limits))?;
            context.show(&reply, |reply| table(&fields(&reply["limits"], &["fuel", "memory", "depth"])))
        }
        Govern::Prove { object, path, absent, earlier } => {
            // `drp state` shows a path as a JSON array.
            let path = if let [only] = &path[..] { serde_json::from_str(only).unwrap_or(path) } else { path };
            let wanted = match earlier {
                Some(epoch) => json!({ "earlier": epoch }),
                None if absent => json!({ "absent": path }),
                None => json!({ "path": path }),
            };
            say(context.client(Need::Data)?.post(&route(&object, "/proofs"), &wanted)?)
        }
        Govern::Verify { file, object, with } => verify::run(context, &file, object, with.as_deref())
            .with_context(|| format!("{} does not verify", file.display())),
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
        .request("POST", &route(object, "/snapshots"), "")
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
