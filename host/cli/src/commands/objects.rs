//! The commands that make, call and replicate objects.

use std::io::IsTerminal;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_node::Ticket;
use serde_json::{Value, json};

use super::arguments::function;
use super::{Context, items, plain, watch};
use crate::api::MAX_JSON_BYTES;
use crate::args::{Create, Terms, Use};
use crate::client::{Client, Need, Refusal, escape, option, route};
use crate::text::{copy_out, note, open_bytes, read_bytes, say};

const IS_FOLDER: &str = "is a folder; give the component that `drp build` prints";

pub fn run(context: &Context, command: Use) -> Result<()> {
    match command {
        Use::Deploy { source, name } => {
            let need = if is_file(&source) { Need::Data } else { Need::Peers };
            let component = read_component(&source)?;
            context.show_field(&deploy(&context.client(need)?, &source, component, name.as_deref())?, "blueprint")
        }
        Use::Create(terms) => context.show_field(&create(&context.client(Need::Data)?, &terms)?, "object"),
        Use::Fork { object, members, terms } => {
            let forked =
                make(&context.client(Need::Data)?, &route(&object, "/forks"), &terms, json!({ "members": members }));
            context.show_field(&forked?, "object")
        }
        Use::Call { object, function: name, args, key, base } => {
            let client = context.client(Need::Data)?;
            let args = json!(args.values(|| Ok(function(&client.get(&route(&object, "/abi"))?, "updates", &name)))?);
            let (path, body) =
                (route(&object, &format!("/updates/{}{}", escape(&name), option("base", base))), args.to_string());
            ensure!(
                body.len() <= MAX_JSON_BYTES,
                "the arguments are over the size limit of {} MiB",
                MAX_JSON_BYTES >> 20
            );
            let reply = client.bytes("POST", &path, body.as_bytes(), key.as_deref())?;
            context.show_field(&serde_json::from_slice(&reply)?, "result")
        }
        Use::Query { object, function: name, args, at } => {
            let client = context.client(Need::Data)?;
            let args = args.values(|| Ok(function(&client.get(&route(&object, "/abi"))?, "queries", &name)))?;
            let reply = client
                .post(&route(&object, &format!("/queries/{}{}", escape(&name), option("at", at))), &args.into())?;
            context.show(&reply, |reply| say(plain(&reply["result"])))
        }
        Use::Watch { object, function, args, deltas } => {
            watch::run(context, &object, function.as_deref(), &args, deltas)
        }
        Use::Presence { object, doing, session } => watch::presence(context, &object, doing.as_deref(), &session),
        Use::Ticket { object } => {
            let reply = context.client(Need::Addresses)?.get(&route(&object, "/ticket"))?;
            if items(&reply["addresses"]).is_empty() {
                note("note: the ticket has no addresses, as no node is listening; start one with `drp run`");
            }
            context.show_field(&reply, "ticket")
        }
        Use::Subscribe { object, name } => {
            let ticket = object.contains('@').then(|| object.parse::<Ticket>()).transpose()?;
            let (object, addresses) = ticket.map_or((object, Vec::new()), |it| (it.object.to_string(), it.addresses));
            let body = json!({ "addresses": addresses, "name": name }).to_string();
            let reply = context.client(Need::Peers)?.request("PUT", &route(&object, "/subscription"), body.as_bytes());
            context.show_field(&reply?, "object")
        }
        Use::Unsubscribe { object } => {
            let reply = context.client(Need::Data)?.request("DELETE", &route(&object, "/subscription"), "")?;
            context.show(&reply, |_| Ok(()))
        }
        Use::Sync { object } => {
            context.show(&context.client(Need::Peers)?.request("POST", &route(&object, "/sync"), "")?, |_| Ok(()))
        }
        Use::Hold { object, hub, token } => {
            let body = json!({ "hub": hub, "token": token });
            context.show_field(&context.client(Need::Peers)?.post(&route(&object, "/holds"), &body)?, "key")
        }
        Use::Release { object, hub } => {
            context
                .show(&context.client(Need::Peers)?.post(&route(&object, "/releases"), &json!({ "hub": hub }))?, |_| {
                    Ok(())
                })
        }
        Use::Export { object, file } => export(context, &object, file.as_deref().filter(|file| *file != "-")),
        Use::Import { file } => {
            let bundle = open_bytes(&file)?;
            let reply = context.client(Need::Data)?.request("POST", "/v1/bundles", &bundle);
            context.show_field(&reply.with_context(|| format!("cannot import {}", file.display()))?, "object")
        }
    }
}

/// Whether a word means a file rather than a blueprint's hash, prefix or name.
fn is_file(source: &Path) -> bool {
    let is_component = source.extension().is_some_and(|extension| extension == "wasm" || extension == "wat");
    source.is_file() || is_component || source.to_str().is_none_or(|word| word.contains(std::path::is_separator))
}

/// The component in `source`, if that means a file.
pub fn read_component(source: &Path) -> Result<Option<Vec<u8>>> {
    ensure!(!source.is_dir() || !is_file(source), "{} {IS_FOLDER}", source.display());
    is_file(source).then(|| read_bytes(source, MAX_BLUEPRINT_BYTES)).transpose()
}

/// Stores a component, or without one fetches the blueprint that `source` names.
pub fn deploy(client: &Client, source: &Path, component: Option<Vec<u8>>, name: Option<&str>) -> Result<Value> {
    let name = option("name", name);
    let deployed = match component {
        Some(component) => client.request("POST", &format!("/v1/blueprints{name}"), &component),
        None => client.request("PUT", &format!("/v1/blueprints/{}{name}", escape(&source.to_string_lossy())), ""),
    };
    // A project's folder and its blueprint may well have one name, so the node is asked first.
    let unknown = |error: &anyhow::Error| error.downcast_ref::<Refusal>().is_some_and(|it| it.code == "not-found");
    ensure!(!(source.is_dir() && deployed.as_ref().is_err_and(unknown)), "{} {IS_FOLDER}", source.display());
    deployed.with_context(|| format!("cannot deploy {}", source.display()))
}

fn create(client: &Client, terms: &Create) -> Result<Value> {
    // A file in the working directory does not hide a standard blueprint.
    let word = terms.blueprint.to_string_lossy();
    let blueprint = match drp_node::standard(&word).map_or_else(|| read_component(&terms.blueprint), |_| Ok(None))? {
        Some(component) => plain(&deploy(client, &terms.blueprint, Some(component), None)?["blueprint"]),
        None => word.into(),
    };
    let described = || Ok(client.get(&format!("/v1/blueprints/{}", escape(&blueprint)))?["abi"]["create"].take());
    let mut body = json!({ "blueprint": blueprint, "args": terms.args.values(described)? });
    terms.format.into_iter().for_each(|format| body["format"] = format.into());
    make(client, "/v1/objects", &terms.terms, body)
}

/// Asks for a new object, with the `terms` added to `body`.
fn make(client: &Client, path: &str, terms: &Terms, mut body: Value) -> Result<Value> {
    (body["access"], body["name"]) = (json!(if terms.open { "open" } else { "members" }), json!(terms.name));
    body["keepers"] = json!((terms.no_keepers || !terms.keeper.is_empty()).then_some(&terms.keeper));
    body["limits"] = json!(terms.limits);
    let created = client.post(path, &body)?;
    if !terms.keeper.is_empty() {
        let check = json!({ "keepers": terms.keeper, "check": true });
        let reply = client.post(&route(&plain(&created["object"]), "/keepers"), &check)?;
        reply["warning"].as_str().into_iter().for_each(|warning| note(format!("warning: {warning}")));
    }
    Ok(created)
}

fn export(context: &Context, object: &str, file: Option<&Path>) -> Result<()> {
    ensure!(
        file.is_some() || !std::io::stdout().is_terminal(),
        "a bundle is binary; name a file or redirect the output"
    );
    let client = context.client(Need::Data)?;
    let mut bundle = client.send("GET", &route(object, "/bundle"), "", &[])?;
    let Some(file) = file else { return copy_out(bundle) };
    let mut write = || -> Result<u64> {
        if file.exists() && !file.is_file() {
            return Ok(std::io::copy(&mut bundle, &mut std::fs::File::create(file)?)?);
        }
        // An earlier bundle under this name stays whole until the new one is.
        let folder = std::path::absolute(file)?.with_file_name("");
        ensure!(folder.is_dir(), "there is no such folder");
        let mut partial = tempfile::NamedTempFile::new_in(folder)?;
        let size = std::io::copy(&mut bundle, &mut partial)?;
        partial.as_file().sync_all()?;
        Ok(partial.persist(file).map(|_| size)?)
    };
    let size = write().with_context(|| format!("cannot write {}", file.display()))?;
    context.show(&json!({ "path": file, "size": size }), |_| Ok(()))
}
