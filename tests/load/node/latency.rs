//! From a write on one node until a watcher on another has the query's new value, beside the least that this needs.

use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use drp_node::{Create, Node};
use drp_tests::bench::{Bench, Target, quantile, signing, timed, verifying};
use futures::StreamExt;
use libp2p::swarm::SwarmEvent;
use libp2p::{Swarm, SwarmBuilder, gossipsub};
use serde_json::json;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

/// The nodes and the bare parts take turns, so that a slow spell of the machine does not fall on one alone.
const TURNS: usize = 8;
const SAMPLES: usize = 250;
/// A write comes to an idle pair, as in real use, and not hard on the heels of the last.
const GAP: Duration = Duration::from_millis(2);
const PATIENCE: Duration = Duration::from_secs(30);

/// The two ends of each measurement run on a runtime each, and tell the time that they start and finish at.
type Marks = mpsc::UnboundedReceiver<Instant>;

async fn next(marks: &mut Marks) -> Result<Instant> {
    tokio::time::timeout(PATIENCE, marks.recv()).await?.context("the far end stopped")
}

async fn through_nodes(far: &Runtime) -> Result<Vec<Duration>> {
    let home = tempfile::tempdir()?;
    let here = Node::builder().data(home.path().join("here")).start().await?;
    let counter = here.create("counter", Create::default().open()).await?;
    let (builder, ticket) = (Node::builder().data(home.path().join("there")), counter.ticket());
    let (mark, mut marks) = mpsc::unbounded_channel();
    let watching = far.spawn(async move {
        let there = builder.start().await?;
        let mut watch = there.subscribe(&ticket, None).await?.watch("value", Vec::new()).await?;
        for expected in 0..=SAMPLES {
            let value = watch.next().await.context("the watch ended")??;
            mark.send(Instant::now())?;
            ensure!(value == expected, "the watcher saw {value} in place of {expected}");
        }
        Ok(there.shutdown().await?)
    });
    next(&mut marks).await?;
    let mut samples = Vec::new();
    for _ in 0..SAMPLES {
        tokio::time::sleep(GAP).await;
        let start = Instant::now();
        counter.call("add", vec![json!(1)]).await?;
        samples.push(next(&mut marks).await? - start);
    }
    watching.await??;
    here.shutdown().await?;
    Ok(samples)
}

/// Unsigned gossipsub over QUIC, which is what the nodes use.
fn swarm(topic: &gossipsub::IdentTopic) -> Result<Swarm<gossipsub::Behaviour>> {
    let mut config = gossipsub::ConfigBuilder::default();
    config
        .validation_mode(gossipsub::ValidationMode::Anonymous)
        .message_id_fn(|message| message.data[..8].to_vec().into());
    let gossip = gossipsub::Behaviour::new(gossipsub::MessageAuthenticity::Anonymous, config.build()?);
    let mut gossip = gossip.map_err(anyhow::Error::msg)?;
    gossip.subscribe(topic)?;
    Ok(SwarmBuilder::with_new_identity().with_tokio().with_quic().with_behaviour(|_| gossip)?.build())
}

async fn bare_hop(far: &Runtime) -> Result<Vec<Duration>> {
    let topic = gossipsub::IdentTopic::new("latency");
    let mut here = swarm(&topic)?;
    here.listen_on("/ip4/127.0.0.1/udp/0/quic-v1".parse()?)?;
    let SwarmEvent::NewListenAddr { address, .. } = here.select_next_some().await else { anyhow::bail!("no address") };
    let (same, (mark, mut marks)) = (topic.clone(), mpsc::unbounded_channel());
    let listening = far.spawn(async move {
        let mut there = swarm(&same)?;
        there.dial(address)?;
        while let Some(event) = there.next().await {
            if let SwarmEvent::Behaviour(gossipsub::Event::Message { .. }) = event {
                mark.send(Instant::now())?;
            }
        }
        anyhow::Ok(())
    });
    while !matches!(here.select_next_some().await, SwarmEvent::Behaviour(gossipsub::Event::Subscribed { .. })) {}
    let mut samples = Vec::new();
    for number in 0..SAMPLES as u64 {
        tokio::select! { () = tokio::time::sleep(GAP) => {}, _ = here.by_ref().count() => {} }
        let start = Instant::now();
        here.behaviour_mut().publish(topic.clone(), number.to_le_bytes().repeat(25))?;
        tokio::select! { end = next(&mut marks) => samples.push(end? - start), _ = here.by_ref().count() => {} }
    }
    listening.abort();
    Ok(samples)
}

/// Overwrites blocks that exist, which is the cheapest kind of sync.
fn bare_sync() -> Result<Vec<Duration>> {
    let mut file = tempfile::tempfile()?;
    file.write_all(&vec![0; 512 * SAMPLES]).and_then(|()| file.sync_all())?;
    let sync = |number: u64| {
        std::thread::sleep(GAP);
        let (time, synced) = timed(|| file.write_all_at(&[1; 200], 512 * number).and_then(|()| file.sync_data()));
        Ok(synced.map(|()| time)?)
    };
    (0..SAMPLES as u64).map(sync).collect()
}

pub fn run(bench: &mut Bench) -> Result<()> {
    let (near, far) =
        (crate::runtime()?, tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?);
    let (mut hops, mut cryptos, mut syncs, mut samples) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..TURNS {
        hops.extend(near.block_on(async { tokio::time::timeout(crate::PATIENCE, bare_hop(&far)).await })??);
        cryptos.push((signing(SAMPLES) + verifying(SAMPLES)) / SAMPLES as u32);
        syncs.extend(bare_sync()?);
        samples.extend(near.block_on(through_nodes(&far))?);
    }
    let [hop, crypto, sync] = [hops, cryptos, syncs].map(|times| quantile(&times, 0.5));
    let floor = ("hop + sign + verify + fsync", hop + crypto + sync);
    bench.compare("latency: write to watcher, median", quantile(&samples, 0.5), floor, Target::AtMost(2.0));
    bench.note("latency: write to watcher, p99", quantile(&samples, 0.99));
    bench.note("latency: a bare gossipsub hop, median", hop);
    bench.note("latency: a bare fsync, median", sync);
    Ok(())
}
