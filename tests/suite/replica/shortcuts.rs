//! No optimisation may change a result.

use drp_core::limits::Limits;
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::{Error, Pack, Shortcuts, Work};
use drp_tests::{Lab, LabOptions, Rng, standard};
use serde_json::{Value, json};

use super::native::{STEPS, call};
use super::support::*;

const WRITERS: usize = 3;

fn random_call(blueprint: &str, rng: &mut Rng) -> (&'static str, Vec<Value>) {
    let (n, word) = (rng.below(6), ["a", "b", "cé"][rng.below(3)]);
    let pointer = ["/a", "/b", "/a/0", "/a/-", "/b/x"][rng.below(5)];
    let document = ["[]", "{}", "[1,2]", "7"][rng.below(4)];
    match (blueprint, rng.below(3)) {
        ("add-mul", 0) => ("mul", vec![json!(1_i64 << (n * 6))]),
        ("counter" | "add-mul", _) => ("add", vec![json!(n as i64 - 2)]),
        ("set", 0) => ("remove", vec![json!(word)]),
        ("set", _) => ("add", vec![json!(word)]),
        ("map", 0) => ("delete", vec![json!(word)]),
        ("map", _) => ("set", vec![json!(word), json!(document)]),
        ("text", delete) => ("splice", vec![json!(n), json!(delete), json!(word)]),
        ("json", 0) => ("remove", vec![json!(pointer)]),
        ("json", 1) => ("insert", vec![json!(pointer), json!(document)]),
        ("json", _) => ("set", vec![json!(pointer), json!(document)]),
        ("wallet", 0) => ("deposit", vec![json!(n)]),
        ("wallet", _) => ("spend", vec![json!(n)]),
        ("physics", 0) => ("join", vec![]),
        ("physics", 1) => ("drive", vec![json!(n), json!(1.5)]),
        ("physics", _) => ("tick", vec![]),
        ("gmap-gset", _) => ("add", vec![json!(word), json!(document)]),
        _ => panic!("no calls for {blueprint}"),
    }
}

/// Leaves `to` with only a prefix of its order executed.
fn send_in_parts(lab: &mut Lab, from: usize, to: usize) {
    let [sender, receiver] = lab.replicas.get_disjoint_mut([from, to]).unwrap();
    let missing = sender.select(|vertex| !receiver.has(vertex));
    for items in missing.split_inclusive(|item| item.signature.is_some()).flat_map(pack::divide) {
        receiver.receive(Pack::open(receiver.id(), &pack::encode(&items), MAX_PACK_BYTES).unwrap(), 0, 0).unwrap();
        receiver.settle_arrivals().unwrap();
    }
}

/// Three writers, then an observer for each choice of shortcuts. Returns the work of the observers.
fn run(blueprint: &str, args: &[Value], seed: u64, limits: Limits) -> Vec<Work> {
    let (mut rng, case) = (Rng::new(seed), format!("{blueprint}, seed {seed}, fuel {}", limits.fuel));
    let options = LabOptions { seed, limits, ..kept(WRITERS + 4) };
    let mut lab = Lab::new(standard(blueprint), args, &options).unwrap();
    for (choice, observer) in lab.replicas[WRITERS..].iter_mut().enumerate() {
        observer.set_shortcuts(Shortcuts { reuse_effects: choice & 1 == 0, undo_suffix: choice & 2 == 0 });
    }
    for step in 0..45 {
        let writer = rng.below(WRITERS);
        lab.now = 1_000_000 + step + rng.below(20) as u64;
        let (function, args) = random_call(blueprint, &mut rng);
        assert!(matches!(lab.call(writer, function, &args), Ok(_) | Err(Error::Failed(_))), "{case}");
        if rng.chance(30) {
            lab.send(writer, rng.below(WRITERS)).unwrap();
        }
        if rng.chance(40) {
            let seen = |observer| {
                if observer == WRITERS {
                    send_in_parts(&mut lab, writer, observer);
                }
                lab.send(writer, observer).unwrap();
                (lab.replicas[observer].state_hash().unwrap(), log(&mut lab.replicas[observer]))
            };
            let seen: Vec<_> = (WRITERS..WRITERS + 4).map(seen).collect();
            assert!(seen.iter().all(|view| *view == seen[0]), "{case}, step {step}");
        }
        if step == 25 && seed % 2 == 1 && lab.replicas[0].held_count() > 0 {
            finalise(&mut lab, 0, &Vec::from_iter(1..WRITERS + 4), &[]);
            lab.replicas[1] = restart(&mut lab.replicas[1]);
        }
    }
    lab.exchange().unwrap();
    assert!(lab.agrees().unwrap(), "{case}");
    assert_eq!(restart(&mut lab.replicas[0]).state_hash(), lab.replicas[0].state_hash(), "{case}");
    lab.replicas[WRITERS..].iter().map(|observer| observer.work()).collect()
}

#[test]
fn random_histories_give_equal_hashes_with_every_shortcut_on_and_off() {
    let mut works = Vec::new();
    for (blueprint, args) in [
        ("counter", vec![]),
        ("add-mul", vec![json!(1)]),
        ("set", vec![json!("add-wins")]),
        ("set", vec![json!("remove-wins")]),
        ("map", vec![json!("set-wins")]),
        ("text", vec![]),
        ("json", vec![]),
        ("wallet", vec![json!(6)]),
        ("physics", vec![]),
        ("gmap-gset", vec![]),
    ] {
        works.extend((0..4).map(|seed| run(blueprint, &args, seed, Limits::default())));
    }
    let total = |choice: usize, count: fn(&Work) -> u64| works.iter().map(|it| count(&it[choice])).sum::<u64>();
    assert!(total(0, |work| work.reused) > 0 && total(1, |work| work.reused) == 0);
    assert!(total(0, |work| work.undone) < total(2, |work| work.undone));
}

#[test]
fn shortcuts_agree_on_calls_at_the_edge_of_their_fuel() {
    let mut lab = Lab::new(standard("text"), &[], &kept(1)).unwrap();
    lab.call(0, "splice", &[json!(0), json!(0), json!("a")]).unwrap();
    let least = lab.replicas[0].work().fuel;
    for seed in 0..16 {
        run("text", &[], seed, Limits { fuel: least + 100 + 150 * seed, ..Limits::default() });
    }
}

#[test]
fn a_long_branch_that_comes_in_parts_displaces_each_vertex_once() {
    let mut lab = Lab::new(standard("add-mul"), &[json!(1)], &LabOptions::default()).unwrap();
    for step in 0..400 {
        lab.call(step % 2, "add", &[json!(step)]).unwrap();
        lab.replicas[step % 2].seal();
    }
    let (id, parts) = (lab.replicas[0].id(), lab.replicas[1].take_written());
    lab.send(0, 1).unwrap();
    let replica = &mut lab.replicas[0];
    for part in parts.chunks(20) {
        replica.receive(Pack::open(id, &pack::encode(part), MAX_PACK_BYTES).unwrap(), 0, 0).unwrap();
        replica.settle_arrivals().unwrap();
        assert_eq!(replica.is_current(), replica.held_count() == 400);
    }
    assert_eq!(replica.work().undone, 199);
    assert!(lab.agrees().unwrap());
}

#[test]
fn a_checkpoint_changes_no_result_whatever_arrives_after_it() {
    let (mut resumed, mut stale) = (0, 0);
    for seed in 0..12 {
        let (mut rng, mut lab) = (Rng::new(seed), members_lab(3));
        (1..3).for_each(|writer| _ = grant(&mut lab, 0, writer, "writer"));
        lab.exchange().unwrap();
        let mut checkpoint = None;
        for now in 0..900 {
            let at = rng.below(3);
            let written = lab.replicas[at].call(vec![call(STEPS[1 + rng.below(2)].0, now as u8)], now);
            assert!(matches!(written, Ok(_) | Err(Error::Failed(_))));
            // Replica 2 is heard from so seldom that it displaces what a checkpoint holds.
            if rng.below(if at == 2 { 150 } else { 5 }) == 0 {
                lab.send(at, rng.below(2)).unwrap();
            }
            if now == 700 && seed % 2 == 0 {
                revoke(&mut lab, 0, 2, "writer");
            }
            if now % 50 == 0 {
                checkpoint = lab.replicas[1].checkpoint().unwrap();
            } else if let Some(checkpoint) = checkpoint.as_ref().filter(|_| now % 50 == 40) {
                let mut restarted = restart(&mut lab.replicas[1]);
                *(if restarted.resume(checkpoint) { &mut resumed } else { &mut stale }) += 1;
                assert_eq!(log(&mut restarted), log(&mut lab.replicas[1]), "seed {seed}");
                assert_eq!(restarted.state_hash(), lab.replicas[1].state_hash(), "seed {seed}");
                lab.replicas[1] = restarted;
            }
        }
        finalise(&mut lab, 0, &[1, 2], &[]);
        lab.exchange().unwrap();
        assert!(lab.agrees().unwrap(), "seed {seed}");
    }
    assert!(resumed > 0 && stale > 0, "{resumed} checkpoints were taken up and {stale} were stale");
}
