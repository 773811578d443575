//! Hubs, which hold objects for others.

use drp_core::ObjectId;
use drp_kernel::{Error, HubPolicy};
use drp_tests::sim::{Sim, seeds};
use drp_tests::{Lab, LabOptions};

use crate::upheaval::bad_weather;

const HUB: usize = 2;
/// By then an object that nobody uses has had its snapshot, left memory and been stowed.
const QUIET_MS: u64 = 900_000;

/// Nodes 2 and 3 are hubs, and node 0 has a journal with these keepers. Nobody is connected.
fn network(seed: u64, keepers: &[usize], policy: impl Fn(&mut HubPolicy)) -> (Sim, ObjectId) {
    let mut sim = Sim::new(seed, 4);
    sim.nodes[HUB..].iter_mut().for_each(|node| policy(node.hub.insert(HubPolicy::default())));
    let id = sim.journal(&LabOptions { replicas: 1, keepers: keepers.into(), seed, ..LabOptions::default() });
    (sim, id)
}

#[track_caller]
fn assert_stowed(sim: &mut Sim, hub: usize, id: ObjectId) {
    assert!(sim.run_until(QUIET_MS, |sim| !sim.nodes[hub].serves(id)), "it stays on the topic");
    assert_eq!(["drp_objects", "drp_hub_objects"].map(|name| sim.nodes[hub].metric(name)), [0, 1]);
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, reason: &str) {
    assert!(matches!(&result, Err(Error::Forbidden(why)) if why.contains(reason)), "{result:?}");
}

#[test]
fn two_nodes_that_are_never_online_together_share_an_object_that_a_hub_keeps() {
    seeds(10, |seed| {
        let (mut sim, id) = network(seed, &[HUB], |_| ());
        sim.connect(0, HUB);
        assert_eq!(sim.hold_at(0, HUB, id, ""), Ok(Lab::author(HUB)));
        sim.disconnect(0, HUB);
        bad_weather(&mut sim);
        for (turn, node) in [1, 0, 1, 0, 1].into_iter().enumerate() {
            assert_stowed(&mut sim, HUB, id);
            if sim.rng.chance(50) {
                sim.restart(HUB, 0);
                sim.run(2000);
            }
            sim.connect(node, HUB);
            if turn == 0 {
                sim.join(node, id);
                assert!(sim.run_until(300_000, |sim| sim.nodes[node].serves(id)));
            }
            assert!(sim.notes(node, id, 20, 500));
            let level = |sim: &mut Sim| {
                sim.nodes[HUB].status(id).zip(sim.nodes[node].status(id)).is_some_and(|(a, b)| a.is_level_with(&b))
            };
            assert!(sim.run_until(300_000, level));
            sim.run(2000);
            sim.disconnect(node, HUB);
        }
        assert_stowed(&mut sim, HUB, id);
        sim.connect(0, HUB);
        assert!(sim.run_until(300_000, |sim| sim.epoch(0, id) == 5));
        sim.connect(1, HUB);
        sim.converge(id, 300_000);
    });
}

#[test]
fn hubs_keep_each_other_current_but_not_awake() {
    let (mut sim, id) = network(0, &[0], |_| ());
    sim.connect_all();
    [HUB, 3].into_iter().for_each(|hub| _ = sim.hold_at(0, hub, id, "").unwrap());
    sim.disconnect(0, 3);
    assert_stowed(&mut sim, 3, id);
    assert!(sim.nodes[HUB].serves(id) && sim.note(0, id));
    sim.run(10_000);
    [0, HUB].into_iter().for_each(|node| sim.crash(node));
    assert_stowed(&mut sim, 3, id);
    sim.join(1, id);
    sim.converge(id, 10_000);
}

#[test]
fn a_hub_serves_only_the_keys_and_tokens_of_its_policy_and_says_why() {
    let (mut sim, id) = network(0, &[], |it| (it.keys, it.tokens) = (vec![Lab::author(1)], vec!["secret".into()]));
    sim.connect_all();
    assert_refused(sim.hold_at(0, 1, id, ""), "no hub");
    assert_refused(sim.hold_at(0, HUB, id, ""), "no token was given");
    assert_refused(sim.hold_at(0, HUB, id, "guess"), "the token is not in");
    assert_eq!(sim.nodes[HUB].metric("drp_objects"), 0);
    sim.hold_at(0, HUB, id, "secret").unwrap();
    sim.join(1, id);
    sim.converge(id, 5000);
    sim.hold_at(1, HUB, id, "").unwrap();

    // It goes with its last tenant, and nobody else can end that.
    for (node, held) in [(3, 1), (0, 1), (0, 1), (1, 0)] {
        sim.release_from(node, HUB, id).unwrap();
        assert_eq!(["drp_objects", "drp_hub_objects"].map(|name| sim.nodes[HUB].metric(name)), [held; 2]);
    }
    assert_eq!(sim.nodes[HUB].metric("drp_hub_bytes"), 0);
}

#[test]
fn an_object_over_its_quota_is_served_but_grows_no_more_until_there_is_room() {
    let (mut sim, id) = network(0, &[], |policy| (policy.objects_per_key, policy.bytes_per_key) = (2, 1_000_000));
    let [second, third] = [1, 2].map(|seed| sim.journal(&LabOptions { replicas: 1, seed, ..LabOptions::default() }));
    sim.connect(0, HUB);
    assert!(sim.notes(0, second, 5, 100_000));
    [id, second].into_iter().for_each(|id| _ = sim.hold_at(0, HUB, id, "").unwrap());
    assert_refused(sim.hold_at(0, HUB, third, ""), "`hub.objects_per_key` is 2");

    for _ in 0..8 {
        assert!(sim.notes(0, id, 1, 100_000));
        sim.run(3000);
    }
    assert_refused(sim.hold_at(0, HUB, id, ""), "`hub.bytes_per_key` is 1000000");
    sim.restart(HUB, 0);
    sim.run(100_000);
    assert!((1_000_000..1_200_000).contains(&sim.nodes[HUB].metric("drp_hub_bytes")));
    let held = sim.replica(HUB, id, |replica| replica.held_count());
    sim.connect(1, HUB);
    sim.join(1, id);
    assert!(
        held < 8
            && sim.run_until(5000, |sim| sim.nodes[1].serves(id) && sim.replica(1, id, |it| it.held_count()) == held)
    );

    sim.release_from(0, HUB, second).unwrap();
    sim.converge(id, 200_000);
    assert!(sim.nodes.iter().all(|node| node.blamed.is_empty()));
}

#[test]
fn a_restored_hub_does_not_certify_by_itself_what_it_had_stowed() {
    let (mut sim, id) = network(0, &[HUB], |_| ());
    sim.connect(0, HUB);
    sim.hold_at(0, HUB, id, "").unwrap();
    sim.disconnect(0, HUB);
    assert_stowed(&mut sim, HUB, id);
    let backup = sim.nodes[HUB].disk();
    sim.restore(HUB, &backup);
    sim.connect(0, HUB);
    assert!(sim.note(0, id));
    sim.run(2 * QUIET_MS);
    assert_eq!((sim.is_level(id), sim.epoch(0, id)), (true, 0));
    assert_eq!(sim.snapshot(HUB, id), Ok(1));
}

#[test]
fn no_tenant_can_take_away_what_the_operator_has_subscribed_to() {
    let (mut sim, id) = network(0, &[], |_| ());
    sim.connect(0, HUB);
    sim.hold_at(0, HUB, id, "").unwrap();
    sim.join(HUB, id);
    sim.release_from(0, HUB, id).unwrap();
    assert_eq!(["drp_objects", "drp_hub_objects"].map(|name| sim.nodes[HUB].metric(name)), [1, 0]);
}

#[test]
fn a_release_that_overlaps_a_hold_leaves_no_object_without_a_lease() {
    let (mut sim, id) = network(0, &[], |_| ());
    sim.connect(0, HUB);
    let hub = sim.nodes[HUB].peer;
    let held = sim.request(0, async move |it| it.hold_at(hub, &it.object(&id.to_string())?, "").await);
    sim.weather.delay = (300, 300);
    assert!(sim.note(0, id));
    sim.run(100);
    sim.release_from(0, HUB, id).unwrap();
    sim.wait(&held).unwrap();
    sim.run(10_000);
    assert_eq!(sim.nodes[HUB].metric("drp_objects"), sim.nodes[HUB].metric("drp_hub_objects"));
}
