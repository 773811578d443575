//! Algorithm 3 of the DRP paper.

use std::collections::VecDeque;

use drp_core::{Notice, Signed};
use drp_tests::{Lab, Rng, standard};
use serde::Deserialize;
use serde_json::json;

use super::support::{Drive, key, lab, lab_of};

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct Player {
    id: String,
    x: f64,
    y: f64,
    vx: f64,
    vy: f64,
    radius: f64,
    mass: f64,
}

#[derive(Debug, Deserialize)]
struct Impact {
    id: String,
    mass: f64,
    before: [f64; 2],
    after: [f64; 2],
}

fn players(lab: &mut Lab, replica: usize) -> Vec<Player> {
    serde_json::from_value(lab.ask(replica, "players", json!([]))).unwrap()
}

/// The circle of `who` as `replica` sees it.
fn player(lab: &mut Lab, replica: usize, who: usize) -> Player {
    players(lab, replica).into_iter().find(|player| player.id == key(who)).unwrap()
}

fn collisions(lab: &Lab, replica: usize) -> Vec<[Impact; 2]> {
    let events = lab.replicas[replica].log(u64::MAX).flat_map(|entry| entry.outcome.events);
    events.filter(|event| event.name == "collision").map(|event| serde_json::from_str(&event.data).unwrap()).collect()
}

/// Sends a circle at full speed towards a point.
fn steer(lab: &mut Lab, who: usize, [x, y]: [f64; 2]) {
    let own = player(lab, who, who);
    let scale = 600.0 / (x - own.x).hypot(y - own.y);
    lab.ok(who, "drive", json!([(x - own.x) * scale - own.vx, (y - own.y) * scale - own.vy]));
}

fn joined(count: usize) -> Lab {
    let mut lab = lab("physics", json!([]), count);
    for who in 0..count {
        lab.ok(who, "join", json!([]));
    }
    lab.sync();
    lab
}

fn assert_apart(players: &[Player]) {
    for (index, a) in players.iter().enumerate() {
        assert!((a.radius..=1200.0 - a.radius).contains(&a.x) && (a.radius..=800.0 - a.radius).contains(&a.y));
        for b in &players[..index] {
            assert!((a.x - b.x).hypot(a.y - b.y) >= a.radius + b.radius - 1e-9, "{a:?} overlaps {b:?}");
        }
    }
}

#[test]
fn eight_players_at_60_hz_and_40_ms_end_identical_and_conserve_momentum() {
    const PLAYERS: usize = 8;
    const FRAME_MICROS: u64 = 16_667;
    const DELAY_MICROS: u64 = 40_000;
    let (mut lab, mut rng) = (joined(PLAYERS), Rng::new(1));
    let start = lab.now * 1000;
    let mut inboxes = vec![VecDeque::<(u64, Vec<Signed>)>::new(); PLAYERS];
    for frame in 0..600 {
        for who in 0..PLAYERS {
            let now = start + frame * FRAME_MICROS + who as u64 * FRAME_MICROS / PLAYERS as u64;
            let due = inboxes[who].iter().take_while(|(arrival, _)| *arrival <= now).count();
            let arrived: Vec<_> = inboxes[who].drain(..due).flat_map(|(_, vertices)| vertices).collect();
            lab.deliver(who, &arrived).unwrap();
            lab.now = now / 1000;
            if rng.chance(8) {
                steer(&mut lab, who, [600.0, 400.0]);
                assert_apart(&players(&mut lab, who));
            }
            lab.ok(who, "tick", json!([]));
            let written = lab.replicas[who].take_written();
            for other in (0..PLAYERS).filter(|other| *other != who) {
                inboxes[other].push_back((now + DELAY_MICROS, written.clone()));
            }
        }
    }
    lab.sync();
    let end = lab.replicas[0].query("players", &[]).unwrap().0;
    for replica in &mut lab.replicas {
        assert_eq!(replica.query("players", &[]).unwrap().0, end);
        assert!(replica.work().undone > 1000, "the players did not overlap in time");
    }
    assert_eq!(lab.voids(0), [""; 0]);

    let (players, collisions) = (players(&mut lab, 0), collisions(&lab, 0));
    assert_apart(&players);
    assert!(collisions.len() >= 50, "only {} collisions", collisions.len());
    for pair in collisions {
        let change = |measure: fn([f64; 2]) -> f64| -> f64 {
            pair.iter().map(|side| side.mass * (measure(side.after) - measure(side.before))).sum()
        };
        assert!(change(|v| v[0]).abs() < 1e-9 && change(|v| v[1]).abs() < 1e-9, "momentum: {pair:?}");
        assert!(change(|v| v[0] * v[0] + v[1] * v[1]).abs() < 1e-6, "energy: {pair:?}");
        assert!(pair.iter().all(|side| players.iter().any(|it| it.id == side.id && it.mass == side.mass)));
    }
}

#[test]
fn a_collision_beats_a_concurrent_drive_and_is_an_event() {
    let mut lab = joined(2);
    let target = player(&mut lab, 0, 1);
    steer(&mut lab, 0, [target.x, target.y]);
    let striker = player(&mut lab, 0, 0);
    // By the clocks this drive comes before every tick.
    lab.sync();
    lab.ok(1, "drive", json!([100, 100]));
    let hit = (0..200).any(|_| {
        lab.ok(0, "tick", json!([]));
        !collisions(&lab, 0).is_empty()
    });
    assert!(hit);
    let compensated = players(&mut lab, 0);
    lab.sync();
    assert_eq!(players(&mut lab, 1), compensated);
    let notices = lab.replicas[1].take_notices();
    assert!(matches!(&notices[..], [Notice::Event(_, event)] if event.name == "collision"), "{notices:?}");

    let total = compensated.iter().fold([0.0; 2], |sum, it| [sum[0] + it.mass * it.vx, sum[1] + it.mass * it.vy]);
    assert!((total[0] - striker.mass * striker.vx).hypot(total[1] - striker.mass * striker.vy) < 1e-9);

    // A drive that has seen the collision counts.
    let struck = player(&mut lab, 1, 1);
    lab.ok(1, "drive", json!([-struck.vx, -struck.vy]));
    lab.sync();
    assert_eq!((struck.vx == 0.0, player(&mut lab, 0, 1).vx), (false, 0.0));
}

#[test]
fn a_player_moves_only_their_own_circle_and_only_by_numbers() {
    let mut lab = lab("physics", json!([]), 2);
    lab.ok(0, "join", json!([]));
    lab.sync();
    lab.fails(0, "join", json!([]), "joined already");
    lab.fails(1, "tick", json!([]), "call `join` first");
    lab.fails(1, "drive", json!([1, 1]), "call `join` first");
    for bad in [json!("NaN"), json!("Infinity"), json!("-Infinity"), json!(1e300)] {
        lab.fails(0, "drive", json!([bad, 0]), "must be numbers");
        lab.fails(0, "drive", json!([0, bad]), "must be numbers");
    }
    lab.ok(1, "join", json!([]));
    let before = [0, 1].map(|who| player(&mut lab, 1, who));
    assert!(before[0].radius != before[1].radius && before[0].mass != before[1].mass);
    lab.ok(1, "drive", json!([1e6, 0]));
    lab.ok(1, "tick", json!([]));
    lab.sync();
    assert_eq!(player(&mut lab, 0, 0), before[0]);
    assert!(((player(&mut lab, 0, 1).vx).abs() - 600.0).abs() < 1e-9);
}

#[test]
fn circles_that_a_merge_put_together_can_part() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("physics"), json!([]), 2, seed));
    for (lab, who) in [(&mut ours, 0), (&mut theirs, 1)] {
        lab.ok(who, "join", json!([]));
        for _ in 0..100 {
            steer(lab, who, [600.0, 400.0]);
            lab.ok(who, "tick", json!([]));
        }
        lab.sync();
    }
    ours.absorb(&mut theirs);
    let [a, b] = [0, 1].map(|who| player(&mut ours, 0, who));
    assert!((a.x - b.x).hypot(a.y - b.y) < a.radius + b.radius);
    steer(&mut ours, 0, [b.x, b.y]);
    for _ in 0..10 {
        ours.ok(0, "tick", json!([]));
    }
    assert_apart(&players(&mut ours, 0));
}
