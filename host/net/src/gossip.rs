//! Gossipsub, set up for very many quiet topics and for payloads that carry their own signatures.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use drp_core::ObjectId;
use libp2p::gossipsub::{
    self, DataTransform, IdentTopic, Message, MessageAuthenticity, MessageId, PeerScoreParams, PeerScoreThresholds,
    RawMessage, TopicHash, TopicSubscriptionFilter, ValidationMode,
};
use parking_lot::RwLock;

use crate::{MAX_GOSSIP_BYTES, MAX_TOPICS, NetError};

pub(crate) type Gossipsub = gossipsub::Behaviour<Screen, ObjectTopics>;
/// The topics of this node.
pub(crate) type Topics = Arc<RwLock<HashSet<ObjectId>>>;

/// A new connection is told all topics in one request.
const MAX_REQUEST_BYTES: usize = MAX_TOPICS * 80;
/// A peer's score is minus its recent invalid messages. At this many its gossip is no longer heard.
pub(crate) const MAX_STRIKES: u32 = 8;

pub(crate) fn topic(object: ObjectId) -> IdentTopic {
    IdentTopic::new(object.to_string())
}

pub(crate) fn object(topic: &TopicHash) -> Option<ObjectId> {
    let text = topic.as_str();
    drp_core::unhex(text).filter(|_| !text.bytes().any(|byte| byte.is_ascii_uppercase())).map(ObjectId)
}

pub(crate) fn build(topics: Topics) -> Result<Gossipsub, NetError> {
    let config = gossipsub::ConfigBuilder::default()
        .protocol_id("/drp/gossip/1", gossipsub::Version::V1_1)
        .validation_mode(ValidationMode::Anonymous)
        .validate_messages()
        .message_id_fn(|message| {
            let mut hasher = blake3::Hasher::new();
            MessageId::new(hasher.update(message.topic.as_str().as_bytes()).update(&message.data).finalize().as_bytes())
        })
        .flood_publish(true)
        .max_transmit_size(MAX_REQUEST_BYTES)
        .max_control_message_size(MAX_REQUEST_BYTES)
        .connection_handler_queue_len(2048)
        // A heartbeat visits every topic, and advertising ids would make it visit every recent message for each.
        // Sync repairs losses instead. The history only has to outlast the wait for a verdict.
        .heartbeat_interval(Duration::from_secs(4))
        .heartbeat_initial_delay(Duration::ZERO)
        .history_gossip(0)
        .history_length(3)
        .duplicate_cache_time(Duration::from_secs(20))
        .build()
        .map_err(NetError::setup)?;
    let anonymous = MessageAuthenticity::Anonymous;
    let mut gossip =
        Gossipsub::new_with_subscription_filter_and_transform(anonymous, config, ObjectTopics, Screen(topics))
            .map_err(NetError::setup)?;
    // Being quiet, slow or behind a shared address is no offence, and topic parameters would cost memory per peer.
    let weights = PeerScoreParams {
        app_specific_weight: 1.0,
        ip_colocation_factor_weight: 0.0,
        behaviour_penalty_weight: 0.0,
        slow_peer_weight: 0.0,
        retain_score: Duration::from_secs(1),
        ..PeerScoreParams::default()
    };
    let cutoff = 0.5 - f64::from(MAX_STRIKES);
    let thresholds = PeerScoreThresholds {
        gossip_threshold: cutoff,
        publish_threshold: cutoff,
        graylist_threshold: cutoff,
        opportunistic_graft_threshold: 0.0,
        ..PeerScoreThresholds::default()
    };
    gossip.with_peer_score(weights, thresholds).map_err(NetError::setup)?;
    Ok(gossip)
}

/// Drops oversized messages and those for other topics, which gossipsub would cache without ever showing them.
pub(crate) struct Screen(Topics);

impl DataTransform for Screen {
    fn inbound_transform(&self, raw: RawMessage) -> io::Result<Message> {
        let wanted = object(&raw.topic).is_some_and(|object| self.0.read().contains(&object));
        if !wanted || raw.data.len() > MAX_GOSSIP_BYTES || raw.key.is_some() {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(Message { source: None, data: raw.data, sequence_number: None, topic: raw.topic })
    }

    fn outbound_transform(&self, _: &TopicHash, data: Vec<u8>) -> io::Result<Vec<u8>> {
        Ok(data)
    }
}

/// Admits topics that name an object. The driver bounds their number, as it can also hang up.
pub(crate) struct ObjectTopics;

impl TopicSubscriptionFilter for ObjectTopics {
    fn can_subscribe(&mut self, topic: &TopicHash) -> bool {
        object(topic).is_some()
    }
}
