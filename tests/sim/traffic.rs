//! What the protocol sends.

use drp_tests::sim::{crowd_traffic, sync_traffic};

#[test]
fn a_thousand_nodes_converge() {
    let traffic = crowd_traffic(1000, 20);
    println!("{traffic:?}");
    assert!(traffic.mean_bytes < 200 << 10, "{traffic:?}");
}

fn check_sync_traffic(shared: usize, sizes: &[usize]) {
    let splits = sizes.iter().flat_map(|size| [(*size, 0), (size / 2, size - size / 2)]);
    for traffic in sync_traffic(shared, &splits.chain([(0, 0)]).collect::<Vec<_>>()) {
        println!("{traffic:?}");
        let allowed = if traffic.missing_bytes == 0 { 499 } else { 2 * traffic.missing_bytes + 4000 };
        assert!(traffic.bytes <= allowed, "{traffic:?}");
    }
}

#[test]
fn sync_traffic_follows_the_difference() {
    check_sync_traffic(5000, &[1, 2, 100, 1000]);
}

#[test]
#[ignore = "part of the long run"]
fn sync_traffic_follows_the_difference_on_a_long_history() {
    check_sync_traffic(100_000, &[1, 2, 100, 10_000]);
}
