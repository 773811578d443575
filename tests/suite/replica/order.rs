//! The incremental order and fold, against a plain sort and a replay from scratch.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use drp_core::limits::MAX_DEPS;
use drp_core::{Action, Body, Error, Notice, ObjectId, Ref, Replica, Signed, Vertex, pack};
use drp_tests::{Lab, Rng};

use super::native::{STEPS, call, native, step};
use super::support::*;

/// The design's rule, word for word. It shares no code with the replica.
fn plain_sort(items: &[Signed]) -> Vec<&Vertex> {
    let rank = |name: &str| STEPS.iter().find(|(known, _)| *known == name).unwrap().1;
    let key = |it: &Vertex| (it.action.calls().iter().map(|call| rank(&call.function)).max().unwrap_or(0), it.time);
    let (mut done, mut sorted) = (BTreeSet::new(), Vec::new());
    loop {
        let waiting = items.iter().map(|item| &*item.vertex).filter(|vertex| !done.contains(&vertex.hash()));
        let ready =
            waiting.filter(|it| it.deps.iter().map(|dep| &dep.hash).chain(&it.previous).all(|it| done.contains(it)));
        let Some(next) = ready.min_by_key(|vertex| (key(vertex), vertex.hash())) else { return sorted };
        done.insert(next.hash());
        sorted.push(next);
    }
}

fn assert_matches_replay(replica: &mut Replica, items: &[Signed], case: &str) {
    let (mut expected, mut outcomes) = (1, Vec::new());
    for vertex in plain_sort(items) {
        let next = vertex.action.calls().iter().try_fold(expected, |value, it| step(value, &it.function, it.args[0]));
        outcomes.push((vertex.reference(), next.is_some()));
        expected = next.unwrap_or(expected);
    }
    let found: Vec<_> = log(replica).iter().map(|it| (it.vertex.reference(), it.outcome.failure.is_none())).collect();
    assert_eq!(found, outcomes, "{case}");
    assert_eq!(value(replica), expected, "{case}");
}

/// Authors who fork, lie about the time and name any earlier vertices.
fn random_graph(object: ObjectId, rng: &mut Rng) -> Vec<Signed> {
    let (mut items, authors) = (Vec::<Signed>::new(), 1 + rng.below(5));
    for index in 0..5 + rng.below(40) {
        let author = rng.below(authors);
        let all: Vec<Ref> = items.iter().map(|item| item.vertex.reference()).collect();
        let own: Vec<Ref> = all.iter().copied().filter(|it| it.author == Lab::author(author)).collect();
        let previous = if rng.chance(15) { own.get(rng.below(own.len() + 1)) } else { own.last() };
        let deps: BTreeSet<Ref> = (0..rng.below(3)).filter_map(|_| rng.pick(&all).copied()).collect();
        let time = [index as u64, index as u64, rng.below(4) as u64, rng.next_u64(), u64::MAX][rng.below(5)];
        let calls = (0..1 + rng.below(2)).map(|_| call(STEPS[rng.below(4)].0, index as u8)).collect();
        let (deps, action) = (deps.into_iter().collect(), Action::Calls(calls));
        items.push(sign(author, Body { deps, time, action, ..body(object, author, previous.copied()) }));
    }
    items
}

#[test]
fn random_graphs_in_any_arrival_order_equal_a_plain_sort_and_replay() {
    let mut forks = 0;
    for seed in 0..200 {
        let (mut rng, mut lab) = (Rng::new(seed), open_lab(3));
        let items = random_graph(lab.replicas[0].id(), &mut rng);

        // Causally, and checked after every arrival.
        for (index, item) in items.iter().enumerate() {
            offer(&mut lab.replicas[0], std::slice::from_ref(item)).unwrap();
            assert_matches_replay(&mut lab.replicas[0], &items[..=index], &format!("seed {seed}, vertex {index}"));
        }
        // Shuffled, with duplicates, in batches, and with previews of a snapshot that must leave no trace.
        let mut arrivals = items.clone();
        arrivals.extend(items.iter().filter(|_| rng.chance(30)).cloned());
        rng.shuffle(&mut arrivals);
        for batch in arrivals.chunks(1 + rng.below(6)) {
            let replica = &mut lab.replicas[1];
            offer(replica, batch).unwrap();
            let held: Vec<Ref> = replica.vertices().map(|vertex| vertex.reference()).collect();
            match rng.pick(&held) {
                Some(head) if rng.chance(30) => drop(replica.preview(&[*head], NO_LIBRARY).unwrap()),
                _ if rng.chance(50) => replica.settle().unwrap(),
                _ => {}
            }
        }
        // In stretches that keep only their last signatures, and so can depend on each other in circles.
        let mut stretches: Vec<_> = items.chunks(2 + rng.below(12)).map(|it| pack::strip(it.to_vec())).collect();
        rng.shuffle(&mut stretches);
        stretches.iter().for_each(|stretch| _ = offer(&mut lab.replicas[2], stretch).unwrap());

        for replica in &mut lab.replicas {
            assert_matches_replay(replica, &items, &format!("seed {seed}"));
            assert_eq!(replica.pending_count(), 0, "seed {seed}");
        }
        assert!(lab.agrees().unwrap(), "seed {seed}");
        forks += lab.replicas[0].evidence().count();
        lab.replicas[2].evidence().for_each(|evidence| evidence.verify(items[0].vertex.object).unwrap());
    }
    assert!(forks > 100, "the graphs must fork, and only {forks} authors did");
}

#[test]
fn a_write_over_more_heads_than_it_can_name_takes_the_same_place_everywhere() {
    for seed in 0..8 {
        let (mut rng, mut lab) = (Rng::new(seed), open_lab(1));
        let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
        let lone = |author, time| sign(author, Body { time, ..body(object, author, None) });
        // Those with the greater keys come first, so the links that gather them belong in the middle of the order.
        let mut authors: Vec<usize> = (1..2 * MAX_DEPS + 20).collect();
        authors.sort_by_cached_key(|author| std::cmp::Reverse(Lab::author(*author)));
        let heads: Vec<_> = authors.iter().zip(100..).map(|(author, time)| lone(*author, time)).collect();
        offer(replica, &heads).unwrap();
        replica.call(vec![call("early", 1)], 100 + rng.below(200) as u64).unwrap();
        assert_eq!((replica.held_count(), replica.heads().len()), (heads.len() + 3, 1));
        for author in 1000..1004 {
            let items = everything(replica);
            assert_matches_replay(replica, &items, &format!("seed {seed}"));
            offer(replica, &[lone(author, 150 + rng.below(300) as u64)]).unwrap();
        }
    }
}

#[test]
fn an_arrival_undoes_only_what_it_displaces_and_a_batch_does_so_once() {
    let mut lab = open_lab(2);
    (0..50).for_each(|n| _ = note(&mut lab, 0, n));
    lab.exchange().unwrap();
    (0..5).for_each(|n| _ = note(&mut lab, 1, n));
    (0..3).for_each(|n| _ = note(&mut lab, 0, n));
    lab.send(1, 0).unwrap();
    assert_eq!(lab.replicas[0].work().undone, 3);
}

#[test]
fn watchers_hear_once_of_an_event_and_of_each_change_of_outcome() {
    let mut lab = open_lab(1);
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let picky = replica.call(vec![call("picky", 0), call("shout", 0)], 100).unwrap().vertex;
    assert!(matches!(replica.take_notices()[..], [Notice::Event(vertex, _)] if vertex == picky));

    let (mut before, mut previous) = (1, None);
    for refused in [true, false] {
        let n = (0..=255).find(|n| step(before, "note", *n).unwrap().is_multiple_of(3) == refused).unwrap();
        let item = sign(1, Body { action: Action::Calls(vec![call("note", n)]), ..body(object, 1, previous) });
        (before, previous) = (step(before, "note", n).unwrap(), Some(item.vertex.reference()));
        offer(replica, &[item]).unwrap();
        replica.settle().unwrap();
        match &replica.take_notices()[..] {
            [Notice::Void(vertex, _)] if refused => assert_eq!(*vertex, picky),
            [Notice::Applied(vertex), Notice::Event(..)] if !refused => assert_eq!(*vertex, picky),
            other => panic!("{other:?}"),
        }
    }
    finalise(&mut lab, 0, &[], &[]);
    assert_eq!(lab.replicas[0].take_notices(), []);
}

#[test]
fn a_fault_of_the_machine_pauses_the_object_and_voids_nothing() {
    let program = native();
    let mut lab = Lab::new(program.clone(), &[], &kept(2)).unwrap();
    note(&mut lab, 0, 1);
    note(&mut lab, 1, 2);
    program.broken.store(true, Ordering::Relaxed);
    assert!(lab.send(0, 1).is_err());
    assert!(matches!(lab.replicas[1].call(vec![call("note", 3)], 0), Err(Error::Fault(_))));
    let cut = lab.replicas[1].cut();
    assert!(lab.replicas[1].preview(&cut, NO_LIBRARY).is_err());

    program.broken.store(false, Ordering::Relaxed);
    assert_eq!(value(&mut lab.replicas[1]), noted(&[1, 2]));
    assert_eq!(lab.replicas[1].take_notices(), []);
}
