//! Bytes on the wire, counted in the simulator.

use std::time::Duration;

use anyhow::Result;
use drp_tests::bench::{Bench, Figure, Target};
use drp_tests::sim::{SyncTraffic, crowd_traffic, sync_traffic};

fn bytes(count: u64) -> Figure {
    Figure::Bytes(count as f64)
}

pub fn sync(bench: &mut Bench) -> Result<()> {
    let differences = [(0, 0), (1, 0), (100, 0), (50, 50), (10_000, 0), (5000, 5000)];
    for SyncTraffic { difference, missing_bytes, bytes: sent, .. } in sync_traffic(100_000, &differences) {
        let row = format!("sync on 100,000 shared, {} and {} missing", difference.0, difference.1);
        if missing_bytes == 0 {
            bench.limit(&row, bytes(sent), bytes(499));
        } else {
            let allowed = ("twice their bytes plus 4 KB", bytes(2 * missing_bytes + 4000));
            bench.compare(&row, bytes(sent), allowed, Target::AtMost(1.0));
        }
    }
    Ok(())
}

pub fn crowd(bench: &mut Bench) -> Result<()> {
    let traffic = crowd_traffic(1000, 20);
    bench.note("1,000 nodes, 20 writes, a snapshot: mean sent", bytes(traffic.mean_bytes));
    bench.note("1,000 nodes, of which gossip", bytes(traffic.mean_gossip_bytes));
    bench.note("1,000 nodes, the most that one sent", bytes(traffic.most_bytes));
    bench.note("1,000 nodes, virtual time to converge", Duration::from_millis(traffic.converged_ms));
    Ok(())
}
