//! `drp demo`: real nodes on loopback, each with its own keys, store and ports.

use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use drp_node::{Create, Handle, HubPolicy, NetConfig, Node};
use serde_json::{Value, json};

use super::Context;
use super::serve::interrupted;
use crate::api::{self, Server};
use crate::config;
use crate::text::say;

/// The longest that the whole story may take.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn run(context: &Context, serve: bool) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        if serve {
            return pages(context).await;
        }
        let home = tempfile::Builder::new().prefix("drp-demo-").tempdir()?;
        let start = |name: &str| Node::builder().data(home.path().join(name)).start();
        let (a, b, c) = tokio::try_join!(start("a"), start("b"), start("c"))?;
        let told = tokio::select! {
            told = tokio::time::timeout(PATIENCE, story(context, [&a, &b, &c])) => told.context("the demo timed out"),
            () = interrupted()? => Err(anyhow::anyhow!("the demo was interrupted")),
        };
        tokio::try_join!(a.shutdown(), b.shutdown(), c.shutdown())?;
        told?
    })
}

/// Waits until the replicas hold the same vertices.
async fn converge(replicas: &[&Handle]) -> Result<()> {
    loop {
        let heads = futures::future::try_join_all(replicas.iter().map(|replica| replica.info())).await?;
        if heads.windows(2).all(|pair| pair[0].heads == pair[1].heads) {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

async fn readings(replicas: [&Handle; 3]) -> Result<Vec<Value>> {
    let mut readings = Vec::new();
    for (node, replica) in ["A", "B", "C"].into_iter().zip(replicas) {
        let (value, info) = (replica.query("value", Vec::new()).await?.result, replica.info().await?);
        readings.push(json!({ "node": node, "value": value, "state_hash": info.state_hash }));
    }
    Ok(readings)
}

/// Figure 3 of the DRP paper.
async fn story(context: &Context, [a, b, c]: [&Node; 3]) -> Result<()> {
    let tell = |line: String| if context.json { Ok(()) } else { say(line) };
    let show = |readings: &[Value]| {
        let line = |it: &Value| {
            format!(
                "  {}  value {:<3} state {}",
                super::plain(&it["node"]),
                it["value"].to_string(),
                super::plain(&it["state_hash"])
            )
        };
        readings.iter().map(line).try_for_each(tell)
    };
    tell("Three nodes on loopback".into())?;
    for (label, node) in [("A", a), ("B", b), ("C", c)] {
        let address = node.info().addresses.into_iter().next().context("a node is not listening")?;
        tell(format!("  {label}  {address}"))?;
        for other in [a, b, c].into_iter().take_while(|other| other.author() != node.author()) {
            other.connect(address.clone()).await?;
        }
    }

    // A custom section gives it a hash that is built into no node, so B and C must fetch it.
    let standard = drp_node::standard("add-mul").context("add-mul is not built in")?;
    let blueprint = a.deploy([standard, b"\x00\x05\x04demo"].concat()).await?;
    let on_a = a.create(&blueprint.to_string(), Create::default().args(vec![json!(1)]).open()).await?;
    tell(format!(
        "\nA deploys add-mul, in which addition sorts before a concurrent multiplication\n  blueprint {blueprint}"
    ))?;
    tell(format!("  object    {}, starting at 1", on_a.id()))?;
    let id = on_a.id().into();
    let (on_b, on_c) = tokio::try_join!(b.subscribe(&id, None), c.subscribe(&id, None))?;
    let all = [&on_a, &on_b, &on_c];
    tell("\nB and C join by the id alone, and fetch the blueprint".into())?;
    show(&readings(all).await?)?;

    for node in [a, b, c] {
        node.set_online(false).await;
    }
    on_a.call("add", vec![json!(7)]).await?;
    on_b.call("mul", vec![json!(3)]).await?;
    tell("\nEvery link is cut. A calls add(7), and B calls mul(3)".into())?;
    show(&readings(all).await?)?;

    tokio::join!(a.set_online(true), b.set_online(true));
    converge(&[&on_a, &on_b]).await?;
    on_a.call("add", vec![json!(2)]).await?;
    converge(&[&on_a, &on_b]).await?;
    tell("\nA and B reconnect, and A calls add(2). C is still cut off".into())?;
    show(&readings(all).await?)?;

    c.set_online(true).await;
    converge(&all).await?;
    let healed = readings(all).await?;
    tell("\nC reconnects".into())?;
    show(&healed)?;
    ensure!(healed.windows(2).all(|pair| pair[0]["state_hash"] == pair[1]["state_hash"]), "the nodes disagree");
    let order: Vec<_> = on_c.log(None, 10).await?.entries.into_iter().map(|entry| entry.summary).collect();
    context.show(&json!({ "object": on_a.id(), "order": order, "nodes": healed }), |_| {
        say(format!("\nAll three agree on the order {} and the result {}", order.join(", "), healed[0]["value"]))
    })
}

async fn pages(context: &Context) -> Result<()> {
    let interrupted = interrupted()?;
    let network = NetConfig { listen: vec!["/ip4/127.0.0.1/tcp/0/ws".parse()?], ..NetConfig::default() };
    let start = async || {
        let node = Node::builder().network(network.clone()).hub(HubPolicy::default()).start().await?;
        Server::start(node, api::bind("127.0.0.1:0").await?, &config::Api::default()).await
    };
    let (first, second) = tokio::try_join!(start(), start())?;
    let mut reply = json!({ "consoles": [first.address.console(), second.address.console()] });
    let board =
        first.node.deploy(api::asset("examples/board.wasm").context("the board is not built in")?.to_vec()).await?;
    for (page, blueprint) in [("board", &*board.to_string()), ("pad", "text"), ("arena", "physics")] {
        let mut ticket = first.node.create(blueprint, Create::default().open().name(page)).await?.ticket();
        let copy = second.node.subscribe(&ticket, Some(page.into())).await?;
        ticket.addresses.extend(copy.ticket().addresses);
        reply[page] = format!("{}/examples/{page}.html#ticket={ticket}", first.address.url).into();
    }
    context.show(&reply, |reply| {
        let [board, pad, arena, a, b] =
            [&reply["board"], &reply["pad"], &reply["arena"], &reply["consoles"][0], &reply["consoles"][1]].map(super::plain);
        say(format!(
            "Kanban board\n  {board}\nShared text pad\n  {pad}\nPhysics arena\n  {arena}\nConsoles of the two hubs\n  {a}\n  {b}\nPress Ctrl-C to stop."
        ))
    })?;
    interrupted.await;
    first.stop().await.and(second.stop().await)
}
