//! Topics and what passes on them.

use std::collections::HashSet;
use std::time::Duration;

use drp_net::{Event, MAX_GOSSIP_BYTES, NetConfig};
use drp_protocol::Verdict;

use crate::agent::{self, Agent};
use crate::peers::{Node, QUIC, TCP, listening, object, until};

pub async fn hears_of_topics(node: &mut Node, count: usize) {
    let mut topics = HashSet::new();
    until("every topic is known", || {
        for event in node.backlog().drain(..) {
            match event {
                Event::Subscribed(_, object) => assert!(topics.insert(object)),
                Event::Disconnected(_) => topics.clear(),
                _ => {}
            }
        }
        topics.len() == count
    })
    .await;
}

async fn reconnect_holding(count: usize, transport: &str) {
    let (mut a, mut b) = Node::pair(transport).await;
    (0..count).for_each(|number| [&a, &b].iter().for_each(|node| node.net.subscribe(object(number))));
    for round in 0..2 {
        hears_of_topics(&mut a, count).await;
        hears_of_topics(&mut b, count).await;
        for batch in (0..count).collect::<Vec<_>>().chunks(1000) {
            let mut unheard: HashSet<_> = batch.iter().map(|number| object(*number)).collect();
            unheard.iter().for_each(|object| a.net.publish(*object, vec![round]));
            while !unheard.is_empty() {
                let (object, bytes, _) = b.gossip().await;
                assert!(unheard.remove(&object) && bytes == [round]);
            }
        }
        a.net.set_online(false);
        b.disconnected(a.peer()).await;
        a.net.set_online(true);
    }
}

#[tokio::test]
async fn a_node_reconnects_holding_101_objects() {
    reconnect_holding(101, QUIC).await;
}

#[tokio::test]
async fn a_node_reconnects_holding_1000_objects() {
    reconnect_holding(1000, TCP).await;
}

#[tokio::test]
async fn a_node_reconnects_holding_10000_objects() {
    reconnect_holding(10_000, QUIC).await;
}

#[test]
#[cfg(target_os = "linux")]
fn a_shared_topic_takes_under_4_kb() {
    const TEST: &str = "gossip::a_shared_topic_takes_under_4_kb";
    if agent::serve() {
        return;
    }
    let mut a = Agent::start(TEST, None, &listening(TCP));
    let mut b = Agent::start(TEST, None, &NetConfig { peers: a.status().addresses, ..listening(TCP) });
    let before = a.until("they connect", |status| status.direct.len() == 1).resident_kb;
    a.tell("subscribe 10000");
    b.tell("subscribe 10000");
    let after = a.until("the topics are shared", |status| status.peer_topics == 10_000).resident_kb;
    let bytes = after.saturating_sub(before) * 1024 / 10_000;
    println!("{bytes} bytes per topic");
    assert!(bytes < 4000, "{bytes} bytes per topic");
}

#[tokio::test]
async fn garbage_on_a_topic() {
    let mut middle = Node::start(listening(TCP)).await;
    // Without listeners the ends can hear each other only through the middle.
    let end = || NetConfig { listen: Vec::new(), ..NetConfig::default() };
    let (mut sender, mut receiver) = (middle.join(end()).await, middle.join(end()).await);
    middle.share(&mut sender, object(1)).await;
    middle.share(&mut receiver, object(1)).await;
    let verdicts = [Some(Verdict::Reject), Some(Verdict::Ignore), None, Some(Verdict::Accept)];
    for (number, verdict) in (0..).zip(verdicts) {
        sender.net.publish(object(1), vec![number]);
        let (_, bytes, ticket) = middle.gossip().await;
        assert_eq!(bytes, [number]);
        verdict.into_iter().for_each(|verdict| middle.net.verdict(ticket.clone(), verdict));
    }
    assert_eq!(receiver.gossip().await.1, [3]);
}

#[tokio::test]
async fn only_rejected_gossip_leads_to_a_ban() {
    let (mut judge, mut sender) = Node::pair(TCP).await;
    judge.share(&mut sender, object(1)).await;
    for number in 0..58 {
        sender.net.publish(object(1), vec![number]);
        let ticket = judge.gossip().await.2;
        judge.net.verdict(ticket, if number < 50 { Verdict::Ignore } else { Verdict::Reject });
    }
    let offender = sender.peer();
    judge.take("a ban", |event| matches!(event, Event::Misbehaved(peer, _) if *peer == offender)).await;
    judge.disconnected(offender).await;
}

#[tokio::test]
async fn a_write_with_no_peer_can_be_published_again() {
    let mut a = Node::start(listening(QUIC)).await;
    a.net.subscribe(object(1));
    a.net.publish(object(1), b"early".into());
    let mut b = a.join(listening(QUIC)).await;
    a.share(&mut b, object(1)).await;
    a.net.publish(object(1), b"early".into());
    assert_eq!(b.gossip().await.1, b"early");
}

#[tokio::test]
async fn a_burst_fills_gossipsubs_queues() {
    let (mut a, mut b) = Node::pair(TCP).await;
    a.share(&mut b, object(1)).await;
    (0..10_000u32).for_each(|number| a.net.publish(object(1), number.to_le_bytes().into()));
    // Sync, which repairs what the burst lost, travels on the stream and is not held up.
    a.talk(&mut b).await;
    let mut later = 0u64;
    until("gossip flows again", || {
        later += 1;
        a.net.publish(object(1), later.to_le_bytes().into());
        b.backlog().iter().any(|event| matches!(event, Event::Gossip { bytes, .. } if bytes.len() == 8))
    })
    .await;
    assert!(!b.backlog().iter().any(|event| matches!(event, Event::Disconnected(_) | Event::Misbehaved(..))));
}

#[tokio::test]
async fn gossip_has_a_size_limit_and_stops_with_the_subscription() {
    let (mut a, mut b) = Node::pair(TCP).await;
    a.share(&mut b, object(1)).await;
    a.share(&mut b, object(2)).await;
    b.net.unsubscribe(object(2));
    a.take("the topic to end", |event| matches!(event, Event::Unsubscribed(_, it) if *it == object(2))).await;
    a.net.publish(object(2), b"unwanted".into());
    a.net.publish(object(1), vec![0; MAX_GOSSIP_BYTES + 1]);
    a.net.publish(object(1), vec![0; MAX_GOSSIP_BYTES]);
    assert_eq!(b.gossip().await.1.len(), MAX_GOSSIP_BYTES);
}

#[tokio::test]
async fn peers_that_share_a_topic_redial_without_being_configured() {
    let (mut a, mut b) = (Node::start(listening(TCP)).await, Node::start(listening(TCP)).await);
    b.net.dial(a.address());
    a.share(&mut b, object(1)).await;
    a.net.ban(b.peer(), Duration::ZERO);
    a.disconnected(b.peer()).await;
    a.subscribed(b.peer(), object(1)).await;
}
