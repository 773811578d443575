//! What a node counts.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Kernel;

#[derive(Default)]
pub struct Counters {
    pub admitted: AtomicU64,
    pub executed: AtomicU64,
    pub reused: AtomicU64,
    pub undone: AtomicU64,
    pub fuel: AtomicU64,
    pub watched: AtomicU64,
    pub void: AtomicU64,
    pub gossip_rejected: AtomicU64,
    pub sync_sent: AtomicU64,
    pub sync_received: AtomicU64,
    pub sync_pulls: AtomicU64,
    pub throttled: AtomicU64,
    pub bans: AtomicU64,
    pub certificates: AtomicU64,
    pub alarms: AtomicU64,
    pub commits: AtomicU64,
    pub loads: AtomicU64,
    pub failures: AtomicU64,
}

pub fn count(counter: &AtomicU64, more: u64) {
    counter.fetch_add(more, Relaxed);
}

/// One figure. A name that ends in `_total` counts since the node started; any other is a present level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metric {
    pub name: &'static str,
    pub help: &'static str,
    pub value: u64,
}

impl Kernel {
    pub fn metrics(&self) -> Vec<Metric> {
        let (counters, network, storage) = (&self.0.counters, self.0.peers.network(), self.0.disk.storage());
        let ((sent, received), now) = (network.traffic(), self.0.system.now());
        let objects: Vec<_> = self.0.objects.registry().all().iter().map(|slot| slot.gauges()).collect();
        let sum = |part: fn(&crate::objects::Gauges) -> u64| objects.iter().map(part).sum();
        let lag = objects.iter().filter_map(|it| it.unfinal_since).min().map_or(0, |at| now.saturating_sub(at) / 1000);
        let counted = [
            ("drp_vertices_admitted_total", "Vertices admitted or written.", &counters.admitted),
            ("drp_vertices_executed_total", "Runs of a guest for a vertex.", &counters.executed),
            ("drp_vertices_undone_total", "Vertices displaced, and so replayed.", &counters.undone),
            ("drp_vertices_reused_total", "Replays that did not need the guest.", &counters.reused),
            ("drp_vertices_void_total", "Times that a vertex became void.", &counters.void),
            ("drp_fuel_total", "Fuel used by vertices.", &counters.fuel),
            ("drp_watched_query_runs_total", "Runs of a guest for the watchers of a query.", &counters.watched),
            ("drp_gossip_rejected_total", "Gossiped messages that were invalid.", &counters.gossip_rejected),
            ("drp_sync_pulls_total", "Exchanges begun because a peer's heads differed.", &counters.sync_pulls),
            ("drp_sync_sent_bytes_total", "Bytes of direct messages sent.", &counters.sync_sent),
            ("drp_sync_received_bytes_total", "Bytes of direct messages received.", &counters.sync_received),
            ("drp_peer_throttled_total", "Messages dropped because their peer was over budget.", &counters.throttled),
            ("drp_peer_bans_total", "Peers banned for invalid data.", &counters.bans),
            ("drp_certificates_total", "Certificates accepted.", &counters.certificates),
            ("drp_alarms_total", "Alarms raised.", &counters.alarms),
            ("drp_store_commits_total", "Commits of objects' records.", &counters.commits),
            ("drp_object_loads_total", "Times that an object was read back from the store.", &counters.loads),
            (
                "drp_object_failures_total",
                "Times that an object could not be loaded, or a bug stopped it.",
                &counters.failures,
            ),
        ];
        let read = [
            ("drp_network_sent_bytes_total", "Bytes sent in all protocols.", sent),
            ("drp_network_received_bytes_total", "Bytes received in all protocols.", received),
            ("drp_peers", "Connected peers.", network.connected().len() as u64),
            ("drp_hub_objects", "Objects held for tenants, stowed or not.", self.0.hub.totals().0),
            ("drp_hub_bytes", "What those count against the hub's quota.", self.0.hub.totals().1),
            ("drp_objects", "Objects held, besides those that are stowed.", objects.len() as u64),
            ("drp_objects_loaded", "Objects in memory.", sum(|it| it.loaded.into())),
            ("drp_objects_paused", "Objects paused by a fault of this machine.", sum(|it| it.paused.into())),
            ("drp_vertices_pending", "Vertices that wait for a dependency.", sum(|it| it.pending)),
            ("drp_finality_lag_vertices", "Vertices of loaded objects that wait for keepers.", sum(|it| it.unfinal)),
            ("drp_finality_lag_seconds", "The longest that a loaded object has waited for a certificate.", lag),
            (
                "drp_page_cache_bytes",
                "The memory that loaded pages take.",
                self.0.objects.spaces().cache.weight() as u64,
            ),
            ("drp_slow_queries", "Queries that run beside their objects, or wait to.", self.0.objects.slow_queries()),
            ("drp_blob_bytes", "What blobs count against their quota.", self.0.blobs.store.used()),
            ("drp_store_bytes", "The size of the store.", storage.size()),
            ("drp_store_failed", "1 once an error has stopped the store.", storage.health().is_err().into()),
        ];
        let counted = counted.into_iter().map(|(name, help, counter)| (name, help, counter.load(Relaxed)));
        counted.chain(read).map(|(name, help, value)| Metric { name, help, value }).collect()
    }
}
