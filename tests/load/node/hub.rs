//! A hub with many objects, of which few are in use.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use drp_node::{Create, Multiaddr, Node, ObjectId, Ticket};
use drp_tests::Rng;
use drp_tests::bench::Figure::{Bytes, PerSecond};
use drp_tests::bench::{Bench, Target, quantile};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use crate::process::Process;

const FEW: usize = 10_000;
const IN_USE: usize = 1000;
const OPENINGS: usize = 101;
const AT_ONCE: usize = 48;
/// Objects come far faster than in real use, so they are stowed sooner.
const CONFIG: &str = "is_hub = true\nhub.objects_per_key = 2_000_000\nobjects.idle_seconds = 1";
const PATIENCE: Duration = Duration::from_secs(3 * 3600);

/// A hub that has stowed counters which are at 1, and a node that uses some of them.
struct Filled {
    hub: Process,
    address: Multiaddr,
    unused: Vec<ObjectId>,
    user: Node,
}

impl Filled {
    /// Each object comes from a tenant, as any would.
    async fn new(count: usize, bench: &mut Bench) -> Result<Self> {
        let (mut hub, tenant) = (Process::configured(CONFIG, None).await?, Node::builder().start().await?);
        let address =
            Ticket::address(hub.ask("GET", "/v1/node", "").await?["addresses"][0].as_str().context("no address")?)?;
        let hand_over = async |_| {
            let counter = tenant.create("counter", Create::default()).await?;
            counter.call("add", vec![json!(1)]).await?;
            tenant.hold_at(address.clone(), &counter, "").await?;
            counter.remove().await.map(|()| counter.id())
        };
        let start = Instant::now();
        let mut unused: Vec<_> = stream::iter(0..count).map(hand_over).buffer_unordered(AT_ONCE).try_collect().await?;
        bench.note(&format!("hub: taking {count} objects"), PerSecond(count as f64 / start.elapsed().as_secs_f64()));
        tenant.shutdown().await?;
        while hub.metric("drp_objects").await? > 0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bench.note("hub: its memory then", Bytes(hub.resident()?));
        hub.stop()?;
        hub.resume(None).await?;
        ensure!(hub.metric("drp_hub_objects").await? == count as u64, "objects are missing");
        Rng::new(0).shuffle(&mut unused);
        let mut filled = Self { hub, address, unused, user: Node::builder().start().await? };
        for _ in 0..IN_USE {
            filled.open().await?;
        }
        Ok(filled)
    }

    /// From subscribing to a stowed object until its value is read.
    async fn open(&mut self) -> Result<Duration> {
        let ticket =
            Ticket { object: self.unused.pop().context("all are in use")?, addresses: vec![self.address.clone()] };
        let start = Instant::now();
        let value = self.user.subscribe(&ticket, None).await?.query("value", Vec::new()).await?.result;
        ensure!(value == 1, "a write is missing");
        Ok(start.elapsed())
    }
}

async fn compare(bench: &mut Bench) -> Result<()> {
    let many = std::env::var("DRP_HUB_OBJECTS").map_or(Ok(1_000_000), |count| count.parse())?;
    let (mut hubs, mut times) =
        ([Filled::new(many, bench).await?, Filled::new(FEW, bench).await?], [Vec::new(), Vec::new()]);
    for turn in 0..2 * OPENINGS {
        times[turn % 2].push(hubs[turn % 2].open().await?);
    }
    let (baseline, target) = ("with 10,000", Target::AtMost(2.0));
    let [large, small] = times.map(|times| quantile(&times, 0.5));
    bench.compare(&format!("hub: opening one of {many}"), large, (baseline, small), target);
    let [large, small] = [hubs[0].hub.resident()?, hubs[1].hub.resident()?].map(Bytes);
    bench.compare("hub: memory with 1,000 in use", large, (baseline, small), target);
    bench.note("hub: the store for each object", Bytes(hubs[0].hub.store_bytes()? / many as f64));
    Ok(())
}

pub fn run(bench: &mut Bench) -> Result<()> {
    crate::runtime()?.block_on(async { tokio::time::timeout(PATIENCE, compare(bench)).await.context("it timed out")? })
}
