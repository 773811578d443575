//! `drp dev`: rebuilds on save, and runs the blueprint on a pair of nodes.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use drp_node::directory::Directory;
use drp_node::view::Event;
use drp_node::{Create, Handle, Node};

use super::serve::interrupted;
use super::watch::describe;
use crate::api::{self, Server};
use crate::args::Arguments;
use crate::text::{note, say};

/// The object's name on both nodes.
const NAME: &str = "dev";
const LOOK_EVERY: Duration = Duration::from_millis(200);

/// A node in memory whose directory holds only the `api.json` that leads commands to it.
async fn start(data: &Path) -> Result<(Server, Directory)> {
    let lock = Directory::open(data).map_err(drp_node::Error::from)?;
    let mut server =
        Server::start(Node::builder().start().await?, api::bind("127.0.0.1:0").await?, &Default::default()).await?;
    server.announce(data)?;
    Ok((server, lock))
}

fn fingerprint(dir: &Path) -> Vec<(PathBuf, Option<(SystemTime, u64)>)> {
    let stamp = |file: &Path| file.metadata().ok().and_then(|it| Some((it.modified().ok()?, it.len())));
    drp_dev::sources(dir).into_iter().map(|file| (file.clone(), stamp(&file))).collect()
}

pub fn run(dir: &Path, args: &Arguments) -> Result<()> {
    drp_dev::Language::detect(dir).ok_or_else(|| drp_dev::BuildError::NoProject(dir.into()))?;
    let runtime = tokio::runtime::Runtime::new()?;
    let ran = runtime.block_on(async {
        let interrupted = interrupted()?;
        let homes = ["a", "b"].map(|name| dir.join(".drp").join(name));
        let ((a, _lock_a), (b, _lock_b)) = (start(&homes[0]).await?, start(&homes[1]).await?);
        std::fs::write(dir.join(".drp/.gitignore"), "*\n")?;
        for ((label, home), server) in ["a", "b"].iter().zip(&homes).zip([&a, &b]) {
            say(format!("replica {label}: drp --data {} call {NAME} FUNCTION ARG..", home.display()))?;
            say(format!("           {}", server.address.console()))?;
        }
        let result = tokio::select! {
            () = interrupted => Ok(()),
            result = follow(dir, args, [&a.node, &b.node]) => result,
        };
        result.and(a.stop().await).and(b.stop().await)
    });
    // A build that is under way need not finish.
    runtime.shutdown_background();
    ran
}

async fn follow(dir: &Path, args: &Arguments, nodes: [&Node; 2]) -> Result<()> {
    loop {
        let built = fingerprint(dir);
        match restart(dir, args, nodes).await {
            Ok(blueprint) => say(format!("ready: blueprint {blueprint:.8} runs as `{NAME}` on both replicas"))?,
            Err(error) => note(format!("error: {error:#}\nwaiting for a change")),
        }
        // Saving can take several writes, so the files must also stand still.
        let mut last = built.clone();
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let now = fingerprint(dir);
            if now != built && now == last {
                break;
            }
            last = now;
        }
    }
}

/// The old object stays until the new blueprint has built and loaded.
async fn restart(dir: &Path, args: &Arguments, [a, b]: [&Node; 2]) -> Result<String> {
    let folder = dir.to_owned();
    let component = tokio::task::spawn_blocking(move || drp_dev::build(&folder)).await??;
    let blueprint = a.deploy(std::fs::read(component)?).await?.to_string();
    let create = a.blueprint(&blueprint).await?.abi["create"].take();
    let terms = Create::default().args(args.values(|| Ok(create))?).open().name(NAME);
    for old in [a, b].into_iter().filter_map(|node| node.object(NAME).ok()) {
        old.remove().await?;
    }
    let first = a.create(&blueprint, terms).await?;
    let second = b.subscribe(&first.ticket(), Some(NAME.into())).await?;
    relay("a", &first).await?;
    relay("b", &second).await.map(|()| blueprint)
}

/// Prints what the guest logs and what becomes of its calls, until the object is removed.
async fn relay(label: &'static str, object: &Handle) -> Result<()> {
    let mut events = object.events().await?;
    tokio::spawn(async move {
        while let Some(event) = events.next().await {
            match event {
                Event::Changed { .. } | Event::Final { .. } => Ok(()),
                Event::Log { text } => text.lines().try_for_each(|line| say(format!("[{label}] log: {line}"))),
                other => say(format!("[{label}] {}", describe(&serde_json::json!(other)))),
            }?;
        }
        anyhow::Ok(())
    });
    Ok(())
}
