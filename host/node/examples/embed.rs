//! Two nodes inside one program, sharing a text: `cargo run --release --example embed`.

use drp_node::{Create, Error, Node};
use serde_json::json;

#[tokio::main]
async fn main() -> Result<(), Error> {
    // Add `.data(directory)` to keep a node's keys and objects between runs.
    let (here, there) = (Node::builder().start().await?, Node::builder().start().await?);

    let text = here.create("text", Create::default()).await?;
    text.grant(there.author(), "writer".parse()?).await?;
    text.call("splice", vec![json!(0), json!(0), json!("Hello")]).await?;

    let copy = there.subscribe(&text.ticket(), None).await?;
    let mut watch = text.watch("text", vec![]).await?;
    copy.call("splice", vec![json!(5), json!(0), json!(", world")]).await?;

    while let Some(value) = watch.next().await.transpose()? {
        println!("{value}");
        if value == "Hello, world" {
            break;
        }
    }
    here.shutdown().await?;
    there.shutdown().await
}

#[test]
fn the_example_runs_to_its_end() {
    assert_eq!(main(), Ok(()));
}
