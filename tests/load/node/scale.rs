//! Many clients, many objects, and many operations.

use std::cell::Cell;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use drp_tests::bench::Figure::{Bytes, PerSecond};
use drp_tests::bench::{Bench, Target, signing};
use futures::future::try_join_all;

use crate::join;
use crate::process::{Connection, Process, route};

const CLIENTS: usize = 64;
const COUNTER: &str = r#"{"blueprint": "counter", "access": "open"}"#;

/// Does `work` `count` times over [`CLIENTS`] connections, each of which waits for its reply.
async fn share(
    node: &Process,
    count: usize,
    work: impl AsyncFn(&mut Connection, usize) -> Result<()>,
) -> Result<Duration> {
    let (connections, next) = (try_join_all((0..CLIENTS).map(|_| node.connect())).await?, Cell::new(0));
    let client = async |mut connection| {
        while next.get() < count {
            work(&mut connection, next.replace(next.get() + 1)).await?;
        }
        anyhow::Ok(())
    };
    let start = Instant::now();
    // Unlike a join, this polls only the clients whose replies have come.
    let mut clients: futures::stream::FuturesUnordered<_> = connections.into_iter().map(client).collect();
    while futures::TryStreamExt::try_next(&mut clients).await?.is_some() {}
    Ok(start.elapsed())
}

/// A request, and so a vertex, for each addition.
async fn add(node: &Process, object: &str, count: usize) -> Result<Duration> {
    let path = format!("{object}/updates/add");
    share(node, count, async |connection, _| connection.send("POST", &path, b"[1]").await.map(drop)).await
}

pub async fn durable_writes(bench: &mut Bench) -> Result<()> {
    const WRITES: usize = 100_000;
    let node = Process::start(None).await?;
    let object = route(&node.ask("POST", "/v1/objects", COUNTER).await?)?;
    let time = add(&node, &object, WRITES).await?;
    ensure!(node.ask("POST", &format!("{object}/queries/value"), "").await?["result"] == WRITES, "writes are missing");
    let rate = |time: Duration| PerSecond(WRITES as f64 / time.as_secs_f64());
    let baseline = ("signing on one core", rate(signing(WRITES)));
    bench.compare("http: durable writes from 64 clients", rate(time), baseline, Target::AtLeast(0.25));
    Ok(())
}

/// Each object has a write and a second subscriber. None has been idle for long enough to leave memory by design, so
/// this is the most that they take.
pub async fn idle_objects(bench: &mut Bench) -> Result<()> {
    const OBJECTS: usize = 10_000;
    let first = Process::start(None).await?;
    let second = Process::start(Some(&first)).await?;
    let before = [first.resident()?, second.resident()?];
    share(&first, OBJECTS, async |connection, _| {
        let object = route(&connection.ask("POST", "/v1/objects", COUNTER).await?)?;
        connection.send("POST", &format!("{object}/updates/add"), b"[1]").await.map(drop)
    })
    .await?;
    let objects = first.ask("GET", "/v1/objects", "").await?["objects"].take();
    share(&second, OBJECTS, async |connection, index| {
        let object = route(&objects[index])?;
        connection.send("PUT", &format!("{object}/subscription"), b"").await?;
        ensure!(
            connection.ask("POST", &format!("{object}/queries/value"), "").await?["result"] == 1,
            "a write is missing"
        );
        Ok(())
    })
    .await?;
    for ((row, node), before) in [("creator", &first), ("subscriber", &second)].into_iter().zip(before) {
        let each = Bytes((node.resident()? - before) / OBJECTS as f64);
        bench.limit(&format!("idle: memory for each of 10,000, on the {row}"), each, Bytes(50e3));
    }
    Ok(())
}

pub async fn million(bench: &mut Bench) -> Result<()> {
    let node = Process::start(None).await?;
    let object = route(&node.ask("POST", "/v1/objects", COUNTER).await?)?;
    let measure = async |more, total| {
        // The joiners were killed, and the node keeps recent history in memory for as long as it thinks them present.
        for online in [false, true] {
            node.ask("PUT", "/v1/network", &format!(r#"{{"online": {online}}}"#)).await?;
        }
        add(&node, &object, more).await?;
        node.ask("POST", &format!("{object}/snapshots"), "").await?;
        anyhow::Ok((Bytes(node.resident()?), Bytes(node.store_bytes()?), join::time(&node, &object, total, 15).await?))
    };
    let (early, late) = (measure(100_000, 100_000).await?, measure(900_000, 1_000_000).await?);
    let (baseline, flat) = ("after 100,000", Target::AtMost(1.2));
    bench.compare("million: memory after 1,000,000 operations", late.0, (baseline, early.0), flat);
    bench.compare("million: disk", late.1, (baseline, early.1), flat);
    bench.compare("million: time to join", late.2, (baseline, early.2), flat);
    Ok(())
}
