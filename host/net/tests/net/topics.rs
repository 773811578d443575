//! The limits on topics: a node's own, one peer's and all peers'.

use drp_net::{Event, MAX_TOPICS};
use futures::AsyncWriteExt;

use crate::gossip::hears_of_topics;
use crate::peers::{Node, QUIC, TCP, listening, object, soon, until};
use crate::raw::{GOSSIP, Raw, subscriptions};

/// Waits until peers have joined `count` more topics, and nothing else has happened to them.
async fn joins(node: &mut Node, count: usize) {
    let mut joined = 0;
    until("the topics are joined", || {
        for event in node.backlog().drain(..) {
            assert!(matches!(event, Event::Subscribed(..) | Event::Connected(_)), "{event:?}");
            joined += usize::from(matches!(event, Event::Subscribed(..)));
        }
        joined >= count
    })
    .await;
    assert_eq!(joined, count);
}

#[tokio::test]
async fn a_node_joins_no_more_topics_than_its_peers_allow() {
    let (full, mut peer) = Node::pair(QUIC).await;
    (0..MAX_TOPICS + 10).for_each(|number| full.net.subscribe(object(number)));
    hears_of_topics(&mut peer, MAX_TOPICS).await;
    // A new connection is told them all in one request.
    full.net.set_online(false);
    peer.disconnected(full.peer()).await;
    assert!(!peer.backlog().iter().any(|event| matches!(event, Event::Subscribed(..) | Event::Misbehaved(..))));
    full.net.set_online(true);
    hears_of_topics(&mut peer, MAX_TOPICS).await;

    full.net.unsubscribe(object(0));
    peer.take("a topic to end", |event| matches!(event, Event::Unsubscribed(_, it) if *it == object(0))).await;
    full.net.subscribe(object(MAX_TOPICS));
    peer.subscribed(full.peer(), object(MAX_TOPICS)).await;
}

#[tokio::test]
async fn a_peer_that_joins_one_topic_too_many_is_banned() {
    let mut node = Node::start(listening(TCP)).await;
    let mut raw = Raw::connect(node.address()).await;
    let mut stream = raw.send(GOSSIP, &subscriptions(0..MAX_TOPICS, true)).await;
    joins(&mut node, MAX_TOPICS).await;
    stream.write_all(&subscriptions(MAX_TOPICS..MAX_TOPICS + 1, true)).await.unwrap();
    assert_eq!(node.banned(raw.peer).await, "it joined too many topics");
    node.disconnected(raw.peer).await;
    assert!(!node.backlog().iter().any(|event| matches!(event, Event::Subscribed(..))));
}

#[tokio::test]
async fn a_peer_that_keeps_joining_and_leaving_is_banned_after_its_burst() {
    let mut node = Node::start(listening(TCP)).await;
    let mut raw = Raw::connect(node.address()).await;
    let round = [subscriptions(0..4096, true), subscriptions(0..4096, false)].concat();
    let mut stream = raw.send(GOSSIP, &round).await;
    soon("the node hangs up", async { while stream.write_all(&round).await.is_ok() {} }).await;
    assert_eq!(node.banned(raw.peer).await, "it joins and leaves topics too fast");
    let changes = node.backlog().iter().filter(|it| matches!(it, Event::Subscribed(..) | Event::Unsubscribed(..)));
    assert!(changes.count() >= 4 * MAX_TOPICS);
}

#[tokio::test]
async fn when_all_peers_have_a_million_topics_a_newcomer_may_have_only_1024() {
    let mut node = Node::start(listening(TCP)).await;
    let (most, mut crowd) = (subscriptions(0..MAX_TOPICS, true), Vec::new());
    for _ in 0..32 {
        let mut raw = Raw::connect(node.address()).await;
        crowd.push((raw.peer, raw.send(GOSSIP, &most).await));
        joins(&mut node, MAX_TOPICS).await;
    }
    let mut newcomer = Raw::connect(node.address()).await;
    let mut stream = newcomer.send(GOSSIP, &subscriptions(0..1024, true)).await;
    joins(&mut node, 1024).await;
    stream.write_all(&subscriptions(1024..1025, true)).await.unwrap();
    node.disconnected(newcomer.peer).await;
    assert!(node.backlog().is_empty(), "it was blamed, or its last topic was taken");

    // A peer that leaves makes room.
    node.net.ban(crowd[0].0, std::time::Duration::ZERO);
    node.disconnected(crowd[0].0).await;
    let _stream = Raw::connect(node.address()).await.send(GOSSIP, &most).await;
    joins(&mut node, MAX_TOPICS).await;
}
