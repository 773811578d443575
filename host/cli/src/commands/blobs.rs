//! `drp blob`.

use std::fs::File;
use std::io::{IsTerminal, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use drp_node::BlobId;
use serde_json::json;

use super::{Context, items, plain};
use crate::args::Blob;
use crate::client::{Client, Need, route};
use crate::text::{copy_out, open_bytes, table};

pub fn run(context: &Context, command: Blob) -> Result<()> {
    match command {
        Blob::Put { object, file } => {
            let bytes = open_bytes(&file)?;
            let reply = context.client(Need::Data)?.request("POST", &route(&object, "/blobs"), &bytes);
            context.show_field(&reply.with_context(|| format!("cannot put {}", file.display()))?, "blob")
        }
        Blob::Get { object, blob, file } => {
            let (client, path) = (context.client(Need::Peers)?, route(&object, &format!("/blobs/{blob}")));
            let Some(file) = file.filter(|file| file != "-") else {
                ensure!(!std::io::stdout().is_terminal(), "a blob may be binary; name a file or redirect the output");
                return client.with_progress(|| copy_out(client.send("GET", &path, "", &[])?));
            };
            let size = client.with_progress(|| save(&client, &path, blob, &file))?;
            context.show(&json!({ "path": file, "size": size }), |_| Ok(()))
        }
        Blob::List { object } => context.show(&context.client(Need::Data)?.get(&route(&object, "/blobs"))?, |reply| {
            let rows = items(&reply["blobs"])
                .iter()
                .map(|it| ["blob", "size", "stored"].map(|field| plain(&it[field])).into());
            table(&[vec!["BLOB".into(), "BYTES".into(), "HERE".into()]].into_iter().chain(rows).collect::<Vec<_>>())
        }),
    }
}

/// Goes on from what an earlier try left beside `file`, which gets its name only once it is whole.
fn save(client: &Client, path: &str, blob: BlobId, file: &Path) -> Result<u64> {
    let failed = || format!("cannot write {}", file.display());
    if file.exists() && !file.is_file() {
        let mut bytes = client.send("GET", path, "", &[])?;
        return File::create(file).and_then(|mut file| std::io::copy(&mut bytes, &mut file)).with_context(failed);
    }
    let partial = file.with_added_extension(format!("{blob:.8}.partial"));
    // Asking for the last byte again keeps the range inside a blob that was all there.
    let start = partial.metadata().map_or(0, |it| it.len().saturating_sub(1));
    let range = format!("bytes={start}-");
    let mut bytes = client.send("GET", path, "", &Vec::from_iter((start > 0).then_some(("range", range.as_str()))))?;
    let mut out =
        File::options().read(true).write(true).create(true).truncate(false).open(&partial).with_context(failed)?;
    out.seek(SeekFrom::Start(start)).with_context(failed)?;
    let size = start
        + std::io::copy(&mut bytes, &mut out).context("the blob broke off; the same command goes on from here")?;
    if start > 0 && out.rewind().and_then(|()| Ok(blake3::Hasher::new().update_reader(&out)?.finalize()))? != blob.0 {
        std::fs::remove_file(&partial).with_context(failed)?;
        return save(client, path, blob, file);
    }
    out.sync_all().and_then(|()| std::fs::rename(&partial, file)).with_context(failed).map(|()| size)
}
