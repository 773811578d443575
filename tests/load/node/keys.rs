//! Maps with many keys, in which cost is to follow what changed.

use std::cell::Cell;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use drp_tests::Rng;
use drp_tests::bench::Figure::{self, Bytes, PerSecond};
use drp_tests::bench::{Bench, Target, quantile};
use serde_json::{Value, json};

use crate::process::{Connection, Process, route};

const BATCH: usize = 1000;
const PAGE: usize = 10_000;

/// The arguments of `set`: 100 bytes, of which 90 are random digits.
fn entry(number: usize) -> Value {
    let mut rng = Rng::new(number as u64);
    let digits: String = (0..6).map(|_| format!("{:015x}", rng.next_u64() >> 4)).collect();
    json!([format!("{number:010}"), digits])
}

/// A map on a node of its own, whose keys are the numbers below `count`.
struct Map {
    node: Process,
    route: String,
    count: usize,
    rng: Rng,
}

impl Map {
    /// Writes the keys in this order and makes them final. Also gives the rate.
    async fn fill(order: impl ExactSizeIterator<Item = usize>) -> Result<(Self, Figure)> {
        let (node, count) = (Process::start(None).await?, order.len());
        let route = route(&node.ask("POST", "/v1/objects", r#"{"blueprint": "map", "args": ["set-wins"]}"#).await?)?;
        let mut calls = order.map(|number| json!({ "function": "set", "args": entry(number) }));
        let (mut connection, start) = (node.connect().await?, Instant::now());
        for _ in 0..count / BATCH {
            let batch = Value::from_iter(calls.by_ref().take(BATCH)).to_string();
            connection.send("POST", &format!("{route}/batch"), batch.as_bytes()).await?;
        }
        node.ask("POST", &format!("{route}/snapshots"), "").await?;
        let rate = PerSecond(count as f64 / start.elapsed().as_secs_f64());
        Ok((Self { node, route, count, rng: Rng::new(0) }, rate))
    }

    /// The time to replace the value of some key.
    async fn write(&self, connection: &mut Connection, rng: &mut Rng) -> Result<Duration> {
        let args = json!([entry(rng.below(self.count))[0], entry(rng.next_u64() as usize)[1]]).to_string();
        let start = Instant::now();
        connection.send("POST", &format!("{}/updates/set", self.route), args.as_bytes()).await?;
        Ok(start.elapsed())
    }

    async fn snapshot_of_a_write(&mut self) -> Result<Duration> {
        let (mut connection, mut rng) = (self.node.connect().await?, Rng::new(self.rng.next_u64()));
        self.write(&mut connection, &mut rng).await?;
        let start = Instant::now();
        connection.send("POST", &format!("{}/snapshots", self.route), b"").await?;
        Ok(start.elapsed())
    }

    /// The time from starting the process to its first answer, of that answer alone, and its memory then.
    async fn restart(&mut self) -> Result<(Duration, Duration, u64)> {
        self.node.stop()?;
        let (start, key) = (Instant::now(), json!([entry(self.rng.below(self.count))[0]]).to_string());
        self.node.resume(None).await?;
        let asked = Instant::now();
        let answer = self.node.ask("POST", &format!("{}/queries/get", self.route), &key).await?;
        ensure!(answer["result"].is_string(), "a key is missing");
        Ok((start.elapsed(), asked.elapsed(), self.node.resident()? as u64))
    }

    async fn joiner(&self) -> Result<Process> {
        let joiner = Process::start(Some(&self.node)).await?;
        joiner.ask("PUT", &format!("{}/subscription", self.route), "").await?;
        Ok(joiner)
    }

    /// All that a stopped peer receives until it has the snapshot of one more write. The restart drops that write's
    /// vertex, so pages have to travel.
    async fn catch_up(&mut self, peer: &mut Process) -> Result<u64> {
        peer.stop()?;
        self.snapshot_of_a_write().await?;
        self.restart().await?;
        peer.resume(Some(&self.node)).await?;
        let hash = self.node.ask("GET", &self.route, "").await?["state_hash"].take();
        while peer.ask("GET", &self.route, "").await?["state_hash"] != hash {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        peer.metric("drp_network_received_bytes_total").await
    }

    /// The times of one client's writes: with nothing else going on, and of those that meet a snapshot. Another client
    /// asks for those, one straight after the other. The two kinds take turns.
    async fn writes(&self) -> Result<[Vec<Duration>; 2]> {
        let (mut writer, mut keeper) = (self.node.connect().await?, self.node.connect().await?);
        let (mut rng, mut calm, mut during) = (Rng::new(1), Vec::new(), Vec::new());
        let path = format!("{}/snapshots", self.route);
        for _ in 0..10 {
            for _ in 0..200 {
                calm.push(self.write(&mut writer, &mut rng).await?);
            }
            keeper.send("POST", &path, b"").await?;
            for _ in 0..100 {
                self.write(&mut writer, &mut rng).await?;
                let is_over = Cell::new(false);
                let snapshot = async { keeper.send("POST", &path, b"").await.map(|_| is_over.set(true)) };
                let writes = async {
                    while !is_over.get() {
                        during.push(self.write(&mut writer, &mut rng).await?);
                    }
                    anyhow::Ok(())
                };
                futures::future::try_join(snapshot, writes).await?;
            }
        }
        Ok([calm, during])
    }

    /// Checks every entry that a node has.
    async fn read_all(&self, node: &Process) -> Result<()> {
        let (mut connection, path) = (node.connect().await?, format!("{}/queries/page", self.route));
        for start in (0..self.count).step_by(PAGE) {
            let after = start.checked_sub(1).map(|last| entry(last)[0].take());
            let page = connection.ask("POST", &path, &json!([after, PAGE]).to_string()).await?;
            let page = page["result"].as_array().context("a page is no list")?;
            ensure!(page.iter().cloned().eq((start..start + PAGE).map(entry)), "the page from {start} is wrong");
        }
        Ok(())
    }
}

/// The median of each map's figures. The maps take turns.
async fn medians<T: Ord + Copy>(rounds: usize, mut measure: impl AsyncFnMut(usize) -> Result<T>) -> Result<[T; 2]> {
    let mut all = [Vec::new(), Vec::new()];
    for turn in 0..2 * rounds {
        all[turn % 2].push(measure(turn % 2).await?);
    }
    Ok(all.map(|figures| quantile(&figures, 0.5)))
}

pub async fn against_a_tenth(bench: &mut Bench) -> Result<()> {
    let (large, rate) = Map::fill(0..1_000_000).await?;
    bench.note("keys: writing 1,000,000 in order", rate);
    let mut maps = [large, Map::fill(0..100_000).await?.0];
    let mut row = |name: &str, [large, small]: [Figure; 2]| {
        bench.compare(&format!("keys: {name}"), large, ("100,000 keys", small), Target::AtMost(2.0));
    };
    let bytes = |figures: [u64; 2]| figures.map(|bytes| Bytes(bytes as f64));
    row(
        "start-up and the first query",
        medians(9, async |map| Ok(maps[map].restart().await?.0)).await?.map(Into::into),
    );
    row("that query alone", medians(9, async |map| Ok(maps[map].restart().await?.1)).await?.map(Into::into));
    row("memory then", bytes(medians(3, async |map| Ok(maps[map].restart().await?.2)).await?));
    row(
        "a snapshot of one write",
        medians(51, async |map| maps[map].snapshot_of_a_write().await).await?.map(Into::into),
    );
    let mut peers = [maps[0].joiner().await?, maps[1].joiner().await?];
    row(
        "bytes to catch up by one write",
        bytes(medians(7, async |map| maps[map].catch_up(&mut peers[map]).await).await?),
    );
    drop(peers);

    let times = maps[0].writes().await?;
    for (percent, target) in [(50, Target::None), (95, Target::None), (99, Target::AtMost(5.0))] {
        let [calm, during] = times.each_ref().map(|times| quantile(times, f64::from(percent) / 100.0));
        bench.compare(&format!("keys: a write during a snapshot, p{percent}"), during, ("a calm one", calm), target);
    }

    let mut shuffled = Vec::from_iter(0..1_000_000);
    Rng::new(0).shuffle(&mut shuffled);
    let scattered = Map::fill(shuffled.into_iter()).await?.1;
    bench.compare("keys: writing 1,000,000 in no order", scattered, ("in order", rate), Target::None);
    Ok(())
}

pub async fn ten_million(bench: &mut Bench) -> Result<()> {
    let (map, rate) = Map::fill(0..10_000_000).await?;
    bench.note("huge: writing 10,000,000 keys", rate);
    let start = Instant::now();
    let joiner = map.joiner().await?;
    bench.note("huge: joining", start.elapsed());
    let start = Instant::now();
    map.read_all(&joiner).await?;
    bench.note("huge: reading them all", start.elapsed());
    map.read_all(&map.node).await?;
    for (row, node) in [("writing, serving and reading", &map.node), ("joining and reading", &joiner)] {
        bench.limit(&format!("huge: most memory in {row}"), Bytes(node.peak_resident()?), Bytes(f64::from(512 << 20)));
    }
    bench.compare("huge: the store", Bytes(map.node.store_bytes()?), ("the entries", Bytes(1e9)), Target::None);
    Ok(())
}
