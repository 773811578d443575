//! Watchers of values and of deltas, against the query itself.

use drp_core::{AccessMode, ObjectId, Rng};
use drp_kernel::view::{Change, Content, Update};
use drp_kernel::{Follow, Watch};
use drp_tests::sim::{Sim, seeds};
use drp_tests::{Lab, LabOptions};
use futures::FutureExt;
use serde_json::{Value, json};

use crate::{ask, standard};

fn apply(whole: &mut Value, change: &Change) {
    let (Change::Set { path, .. } | Change::Splice { path, .. }) = change else { panic!("{change:?} is new") };
    let part = path.iter().fold(whole, |part, step| match step.as_u64() {
        Some(index) => &mut part[index as usize],
        None => &mut part[step.as_str().unwrap()],
    });
    match (change, part) {
        (Change::Splice { at, delete, insert, .. }, Value::String(text)) => {
            let mut chars = Vec::from_iter(text.chars());
            chars.splice(*at as usize..(at + delete) as usize, insert.as_str().unwrap().chars());
            *text = chars.into_iter().collect();
        }
        (Change::Splice { at, delete, insert, .. }, Value::Array(items)) => {
            items.splice(*at as usize..(at + delete) as usize, insert.as_array().unwrap().clone());
        }
        (Change::Set { value, .. }, part) => *part = value.clone(),
        (_, part) => panic!("{change:?} does not fit {part}"),
    }
}

/// Two watchers of one query. The value of a failure is its message.
struct Watchers {
    node: usize,
    query: (&'static str, Vec<Value>),
    deltas: (Follow, Value),
    values: (Watch, Value),
    /// The version of the last update, the whole values so far, and the changes.
    heard: (String, usize, Vec<Change>),
}

impl Watchers {
    fn new(sim: &mut Sim, node: usize, id: ObjectId, (function, args): (&'static str, Value)) -> Self {
        let args = args.as_array().unwrap().clone();
        let query = (function, args.clone());
        let join = async move |it: drp_kernel::Handle| {
            Ok((it.follow(function, args.clone()).await?, it.watch(function, args).await?))
        };
        let (deltas, values) = ask(sim, node, id, join).unwrap();
        Self { node, query, deltas: (deltas, Value::Null), values: (values, Value::Null), heard: Default::default() }
    }

    fn take(&mut self, update: &Update) {
        self.heard.0.clone_from(&update.version);
        match &update.content {
            Content::Whole(outcome) => {
                self.heard.1 += 1;
                self.deltas.1 = outcome.as_deref().map_or_else(|error| error.to_string().into(), Value::clone);
            }
            Content::Changes(changes) => {
                changes.iter().for_each(|change| apply(&mut self.deltas.1, change));
                self.heard.2.extend_from_slice(changes);
            }
            other => panic!("{other:?} is new"),
        }
    }

    /// Takes all that has come, and checks it against the query.
    #[track_caller]
    fn catch_up(&mut self, sim: &mut Sim, id: ObjectId) {
        let (function, args) = self.query.clone();
        // A watcher that is waiting has the node work, and that may give it something more to wait for.
        for _ in 0..4 {
            let (mut deltas, mut values) = (Box::pin(self.deltas.0.next()), Box::pin(self.values.0.next()));
            let early = ((&mut deltas).now_or_never(), (&mut values).now_or_never());
            ask(sim, self.node, id, async |object| object.abi().await).unwrap();
            let (update, value) =
                (early.0.or_else(|| deltas.now_or_never()), early.1.or_else(|| values.now_or_never()));
            if let Some(value) = value {
                self.values.1 = value.unwrap().unwrap_or_else(|error| error.to_string().into());
            }
            update.into_iter().for_each(|update| self.take(&update.unwrap()));
            while let Some(update) = self.deltas.0.next().now_or_never() {
                self.take(&update.unwrap());
            }
        }
        for at in [
            None,
            Some(self.heard.0.clone()).filter(|_| !self.deltas.1.as_str().is_some_and(|it| it.contains("no string"))),
        ] {
            let args = args.clone();
            let read = async move |it: drp_kernel::Handle| {
                it.query_at(at.as_deref(), Default::default(), function, args).await
            };
            let expected = ask(sim, self.node, id, read).map_or_else(|error| error.to_string().into(), |it| it.result);
            assert_eq!((&self.deltas.1, &self.values.1), (&expected, &expected), "{function}");
        }
    }
}

fn words(rng: &mut Rng) -> String {
    (0..rng.below(4)).map(|_| *rng.pick(&["a", "b ", "é,", "🌍", "\n"]).unwrap()).collect()
}

/// A blueprint, its arguments, the queries to watch, and a call that may well be refused.
type Workload = (&'static str, Value, Vec<(&'static str, Value)>, fn(&mut Rng) -> (&'static str, Value));

fn workload(seed: u64) -> Workload {
    match seed % 4 {
        0 | 1 => ("text", json!([]), vec![("text", json!([])), ("slice", json!([3, 9]))], |rng| match rng.below(10) {
            0 => ("undo", json!([])),
            _ => ("splice", json!([rng.below(12), rng.below(5) / 2, words(rng)])),
        }),
        2 => ("json", json!([]), vec![("get", json!([""])), ("text", json!(["/a"])), ("get", json!(["/b"]))], |rng| {
            let [one, other] = [(); 2].map(|()| *rng.pick(&["/a", "/a", "/b", "/b/0", "/c"]).unwrap());
            match rng.below(12) {
                0 => ("set", json!([one, json!(words(rng)).to_string()])),
                1 => ("insert", json!([one, json!([words(rng)]).to_string()])),
                2 => ("remove", json!([one])),
                3 => ("move", json!([one, other])),
                4 => ("undo", json!([])),
                _ => ("splice", json!([one, rng.below(3), rng.below(2), words(rng)])),
            }
        }),
        _ => ("map", json!(["delete-wins"]), vec![("entries", json!([])), ("page", json!(["3", 4]))], |rng| match rng
            .chance(30)
        {
            true => ("delete", json!([rng.below(20).to_string()])),
            false => ("set", json!([rng.below(20).to_string(), words(rng)])),
        }),
    }
}

#[test]
fn deltas_give_the_value_through_partitions_replays_and_void_writes() {
    let mut voids = 0;
    seeds(24, |seed| {
        let (mut sim, mut rng, (name, args, queries, write)) = (Sim::new(seed, 3), Rng::new(seed), workload(seed));
        for node in &mut sim.nodes {
            (node.config.snapshot_vertices, node.config.replay_vertices) = (25, seed / 4 % 2 * 1000);
            (node.idle_ms, node.config.history_bytes) = (if seed % 4 == 0 { 1 << 40 } else { 2000 }, u64::MAX);
        }
        let options =
            LabOptions { replicas: 3, keepers: vec![0], access: AccessMode::Members, seed, ..LabOptions::default() };
        let id = standard(&mut sim, name, args.as_array().unwrap(), &options);
        sim.connect_all();
        let mut watchers = Vec::new();
        for step in 0..250 {
            let (node, member) = (rng.below(3), Lab::author(1 + rng.below(2)));
            match rng.below(50) {
                _ if step % 40 == 0 => {
                    watchers.extend(queries.iter().map(|query| Watchers::new(&mut sim, step % 3, id, query.clone())));
                }
                0 | 1 => sim.partition(&[node], true),
                2 | 3 => sim.heal(),
                4 => drop(sim.write(0, id, |it, now| it.revoke(member, "writer".parse().unwrap(), now))),
                5..10 => drop(sim.write(0, id, |it, now| it.grant(member, "writer".parse().unwrap(), now))),
                10 => sim.run(10_000),
                _ => {
                    let (function, args) = write(&mut rng);
                    sim.call(node, id, function, args.as_array().unwrap());
                }
            }
            sim.run(rng.below(30) as u64);
            // The later ones are slow.
            for (index, watcher) in watchers.iter_mut().enumerate() {
                if rng.below(1 + 2 * index) == 0 {
                    watcher.catch_up(&mut sim, id);
                }
            }
        }
        sim.heal();
        sim.run(60_000);
        watchers.iter_mut().for_each(|watcher| watcher.catch_up(&mut sim, id));
        if name == "text" {
            // Only leaving memory ends a text's trail.
            let most = 1 + sim.nodes[0].metric("drp_object_loads_total") as usize;
            assert!(watchers[0].heard.1 <= most, "a watcher that keeps up got the whole text again");
        }
        voids += (0..3).map(|node| sim.nodes[node].metric("drp_vertices_void_total")).sum::<u64>();
    });
    assert!(voids > 0);
}

fn text(sim: &mut Sim, replicas: usize) -> ObjectId {
    standard(sim, "text", &[], &LabOptions { replicas, keepers: vec![0], ..LabOptions::default() })
}

#[test]
fn a_replay_sends_only_the_edit_that_caused_it_and_own_insertions_name_their_write() {
    let mut sim = Sim::new(0, 2);
    let id = text(&mut sim, 2);
    sim.connect_all();
    sim.call(0, id, "splice", &[json!(0), json!(0), json!("aaaa")]);
    sim.converge(id, 5000);
    let mut watchers = Watchers::new(&mut sim, 0, id, ("text", json!([])));
    sim.partition(&[1], true);
    sim.call(1, id, "splice", &[json!(1), json!(0), json!("a")]);
    sim.run(10);
    for (at, delete) in [(4, 0), (2, 1)] {
        sim.call(0, id, "splice", &[json!(at), json!(delete), json!("a")]);
        watchers.catch_up(&mut sim, id);
    }
    sim.heal();
    sim.converge(id, 60_000);
    watchers.catch_up(&mut sim, id);
    assert!(sim.nodes[0].metric("drp_vertices_undone_total") >= 2);
    let expected = json!([
        {"op": "splice", "path": [], "at": 4, "delete": 0, "insert": "a", "seq": 2},
        {"op": "splice", "path": [], "at": 2, "delete": 1, "insert": "a", "seq": 3},
        {"op": "splice", "path": [], "at": 1, "delete": 0, "insert": "a"},
    ]);
    assert_eq!(json!(watchers.heard.2), expected);
}

#[test]
fn a_watcher_that_falls_far_behind_another_gets_the_whole_value_again() {
    let mut sim = Sim::new(0, 1);
    let id = text(&mut sim, 1);
    let [mut quick, mut slow] = [(); 2].map(|()| Watchers::new(&mut sim, 0, id, ("text", json!([]))));
    slow.catch_up(&mut sim, id);
    for at in 0..300 {
        sim.call(0, id, "splice", &[json!(at), json!(0), json!("x")]);
        quick.catch_up(&mut sim, id);
    }
    slow.catch_up(&mut sim, id);
    assert_eq!([quick, slow].map(|it| (it.heard.1, it.heard.2.len())), [(1, 300), (2, 0)]);
}

#[test]
fn a_query_runs_once_for_all_watchers_and_only_when_what_it_read_has_changed() {
    let mut sim = Sim::new(0, 1);
    let id = standard(&mut sim, "map", &[json!("set-wins")], &LabOptions { replicas: 1, ..LabOptions::default() });
    let set = |sim: &mut Sim, key: &str, value: &str| sim.call(0, id, "set", &[json!(key), json!(value)]);
    ["a", "b", "c"].into_iter().for_each(|key| drop(set(&mut sim, key, "")));
    let mut all = Vec::from_iter((0..20).map(|_| Watchers::new(&mut sim, 0, id, ("page", json!([null, 2])))));
    let mut runs = |sim: &mut Sim| {
        all.iter_mut().for_each(|watchers| watchers.catch_up(sim, id));
        sim.nodes[0].metric("drp_watched_query_runs_total")
    };
    assert_eq!(runs(&mut sim), 1);
    for (key, expected) in [("b", 2), ("z", 2), ("c", 2), ("aa", 3), ("b", 3)] {
        set(&mut sim, key, "new");
        assert_eq!(runs(&mut sim), expected, "{key}");
    }
}

#[test]
fn an_update_does_not_overtake_one_of_the_same_turn() {
    seeds(10, |seed| {
        let mut sim = Sim::new(seed, 2);
        let id = text(&mut sim, 2);
        sim.connect_all();
        sim.converge(id, 5000);
        let mut watchers = Watchers::new(&mut sim, 0, id, ("text", json!([])));
        watchers.catch_up(&mut sim, id);
        for (node, letter) in [(1, "b"), (0, "a")] {
            sim.call(node, id, "splice", &[json!(0), json!(0), json!(letter)]);
        }
        // The watcher asks for the first change, which the node gets to when the second arrives.
        let mut next = Box::pin(watchers.deltas.0.next());
        assert!((&mut next).now_or_never().is_none());
        sim.run(1000);
        let first = next.now_or_never().unwrap().unwrap();
        watchers.take(&first);
        assert_eq!(watchers.deltas.1, "a");
        watchers.catch_up(&mut sim, id);
    });
}
