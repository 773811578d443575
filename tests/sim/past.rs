//! Reading earlier versions, and writing on them.

use drp_core::{Format, ObjectId, Rng};
use drp_kernel::{Call, Conditions, Error};
use drp_protocol::Record;
use drp_tests::LabOptions;
use drp_tests::sim::{Sim, seeds};
use serde_json::{Value, json};

use crate::{ask, standard};

const DAY: u64 = 86_400_000;

fn read(sim: &mut Sim, node: usize, id: ObjectId, at: Option<&str>) -> Result<(String, Value), Error> {
    let at = at.map(str::to_owned);
    let answer =
        ask(sim, node, id, async move |it| it.query_at(at.as_deref(), Default::default(), "text", Vec::new()).await);
    answer.map(|answer| (answer.version, answer.result))
}

fn splice(sim: &mut Sim, id: ObjectId, base: Option<&str>, args: Value) -> Result<(), Error> {
    let (mut conditions, args) = (Conditions::default(), args.as_array().unwrap().clone());
    conditions.base = base.map(str::to_owned);
    ask(sim, 0, id, async |it| it.batch(vec![Call { function: "splice".into(), args }], conditions).await.map(drop))
}

fn kept(sim: &mut Sim, id: ObjectId) -> Vec<(u64, u64)> {
    ask(sim, 0, id, async |it| it.versions(None).await).unwrap().kept
}

fn text(sim: &mut Sim, replicas: usize, format: Format) -> ObjectId {
    standard(
        sim,
        drp_tests::text_in(format),
        &[],
        &LabOptions { replicas, keepers: vec![0], format, ..LabOptions::default() },
    )
}

fn noise(len: usize, rng: &mut Rng) -> String {
    (0..len / 16).map(|_| format!("{:016x}", rng.next_u64())).collect()
}

#[test]
fn every_version_that_a_node_gave_reads_as_it_did_through_snapshots_and_restarts() {
    let mut most_epochs = 0;
    seeds(12, |seed| {
        let (mut sim, mut rng) = (Sim::new(seed, 3), Rng::new(seed));
        for (node, index) in sim.nodes.iter_mut().zip(0..) {
            (node.config.snapshot_vertices, node.config.archive, node.idle_ms) = (5, index == 1, 3000);
            node.config.replay_vertices = seed / 2 % 2 * 1000;
        }
        let id = text(&mut sim, 3, if seed % 2 == 0 { Format::Two } else { Format::One });
        sim.connect_all();
        let mut answers = Vec::new();
        for step in 0..300 {
            let node = rng.below(3);
            match rng.below(40) {
                0 => sim.partition(&[node], true),
                1 | 2 => sim.heal(),
                3 => {
                    sim.stop(node, 10);
                    sim.run(20);
                }
                4 => sim.run(20_000),
                _ => drop(sim.call(
                    node,
                    id,
                    "splice",
                    &[json!(rng.below(9)), json!(rng.below(3)), json!(step.to_string())],
                )),
            }
            sim.run(rng.below(20) as u64);
            // In format 1 an answer has only the digest, which a snapshot between the two requests makes unknown.
            let whole = async |it: drp_kernel::Handle| {
                let answer = it.query("text", Vec::new()).await?;
                Ok((it.versions(Some(&answer.version)).await?.version, answer.result))
            };
            answers.push((node, ask(&mut sim, node, id, whole).or_else(|_| ask(&mut sim, node, id, whole)).unwrap()));
            for _ in 0..if step % 100 == 99 { 40 } else { 1 } {
                let (node, answer) = rng.pick(&answers).unwrap();
                assert_eq!(read(&mut sim, *node, id, Some(&answer.0)).as_ref(), Ok(answer), "node {node}");
            }
        }
        most_epochs = most_epochs.max(sim.epoch(0, id));
        sim.heal();
        sim.converge(id, 120_000);
    });
    assert!(most_epochs > 16, "no two stretches were joined");
}

#[test]
fn a_base_from_an_earlier_epoch_holds_until_its_time_is_up() {
    let mut sim = Sim::new(0, 1);
    let id = text(&mut sim, 1, Format::Two);
    splice(&mut sim, id, None, json!([0, 0, "hello world"])).unwrap();
    sim.snapshot(0, id).unwrap();
    splice(&mut sim, id, None, json!([5, 0, ","])).unwrap();
    let (base, _) = read(&mut sim, 0, id, None).unwrap();
    for word in ["one ", "two "] {
        splice(&mut sim, id, None, json!([0, 0, word])).unwrap();
        sim.snapshot(0, id).unwrap();
    }
    splice(&mut sim, id, Some(&base), json!([7, 5, "there"])).unwrap();
    assert_eq!(read(&mut sim, 0, id, None).unwrap().1, "two one hello, there");
    let places = ["0", "1", "1.1", "1.2", "3"].map(|at| read(&mut sim, 0, id, Some(at)).unwrap().1);
    assert_eq!(places, ["", "hello world", "hello, world", "one hello, world", "two one hello, world"]);
    assert_eq!(kept(&mut sim, id), [(0, 3)]);

    sim.run(DAY + 3_600_000);
    assert_eq!(sim.nodes[0].record(id, Record::Log(1, 0)), None, "an idle object kept its past");
    let present = read(&mut sim, 0, id, None).unwrap();
    assert!(matches!(splice(&mut sim, id, Some(&base), json!([0, 0, "late"])), Err(Error::Gone(_))));
    assert!(matches!(read(&mut sim, 0, id, Some("1")), Err(Error::Gone(_))));
    assert_eq!((kept(&mut sim, id), read(&mut sim, 0, id, None).unwrap()), (vec![(4, 4)], present));
}

#[test]
fn the_past_keeps_to_its_bytes_but_an_archive_keeps_all() {
    for archive in [false, true] {
        let mut sim = Sim::new(0, 1);
        sim.nodes[0].config.archive = archive;
        let (id, mut rng) = (text(&mut sim, 1, Format::Two), Rng::new(0));
        let texts = Vec::from_iter((0..24).map(|_| noise(160_000, &mut rng)));
        for (text, index) in texts.iter().zip(0..) {
            splice(&mut sim, id, None, json!([0, text.len() * index.min(1), text])).unwrap();
            sim.snapshot(0, id).unwrap();
        }
        sim.run(if archive { 2 * DAY } else { 120_000 });
        let undo = sim.nodes[0].record(id, Record::Undo).unwrap().len();
        let (first, stored) = (kept(&mut sim, id)[0].0, sim.nodes[0].disk().size() - undo);
        assert!(if archive { first == 0 } else { (16..22).contains(&first) && stored < 1_500_000 }, "{first} {stored}");
        for epoch in first.max(1)..=24 {
            assert!(read(&mut sim, 0, id, Some(&epoch.to_string())).unwrap().1 == texts[epoch as usize - 1]);
        }
    }
}

#[test]
fn what_can_be_undone_outlasts_a_stop_but_not_a_crash() {
    let mut sim = Sim::new(0, 1);
    let id = text(&mut sim, 1, Format::Two);
    let undo = |sim: &mut Sim| ask(sim, 0, id, async |it| it.call("undo", Vec::new()).await).unwrap().result;
    ["a", "b", "c"].into_iter().for_each(|letter| splice(&mut sim, id, None, json!([0, 0, letter])).unwrap());
    sim.stop(0, 10);
    sim.run(20);
    assert_eq!(undo(&mut sim), true);
    sim.restart(0, 10);
    sim.run(20);
    assert_eq!((undo(&mut sim), read(&mut sim, 0, id, None).unwrap().1), (json!(false), json!("ba")));
}

#[test]
fn what_can_be_undone_outlasts_leaving_memory_as_a_presence_ends() {
    let mut sim = Sim::new(0, 1);
    sim.nodes[0].idle_ms = 3000;
    let id = text(&mut sim, 1, Format::Two);
    splice(&mut sim, id, None, json!([0, 0, "a"])).unwrap();
    sim.snapshot(0, id).unwrap();
    ask(&mut sim, 0, id, async |it| it.set_presence("", &json!(1)).await).unwrap();
    sim.run(60_000);
    assert_eq!(sim.nodes[0].metric("drp_objects_loaded"), 0);
    assert_eq!(ask(&mut sim, 0, id, async |it| it.call("undo", Vec::new()).await).unwrap().result, true);
}

#[test]
fn a_large_state_that_is_removed_does_not_stay_beneath_an_earlier_snapshot() {
    let (mut sim, mut rng) = (Sim::new(0, 1), Rng::new(0));
    let id = standard(&mut sim, "json", &[], &LabOptions { replicas: 1, keepers: vec![0], ..LabOptions::default() });
    let large = json!(Vec::from_iter((0..3000).map(|_| noise(992, &mut rng)))).to_string();
    for (pointer, value) in [("/large", &*large), ("/small", "1"), ("/small", "2"), ("", "3")] {
        sim.call(0, id, "set", &[json!(pointer), json!(value)]).unwrap().unwrap();
        sim.snapshot(0, id).unwrap();
    }
    sim.run(120_000);
    assert_eq!(kept(&mut sim, id), [(4, 4)]);
    assert!(sim.nodes[0].disk().size() < 500_000);
}
