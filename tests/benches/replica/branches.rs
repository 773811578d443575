//! Merging two branches of 50,000 offline operations, whose times interleave from first to last.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::abi::Kind;
use drp_core::{Call, Replica};
use drp_protocol::{Action, Frame, Input, Peer};
use drp_tests::bench::{Bench, Target, timed};
use drp_tests::{LabOptions, Rng};
use serde_json::json;

use crate::ROUNDS;
use crate::station::{Origin, Station};

const BRANCH: usize = 50_000;

/// A writer that has made `count` operations alone. Each raises the result of the blueprint's `measure` by one.
fn branch(origin: &Origin, writer: usize, count: usize) -> Result<Station> {
    let (mut replica, mut rng) = (origin.replica(writer)?, Rng::new(writer as u64));
    let mut cursor = 0;
    for step in 0..count {
        // A typist who moves elsewhere after 20 characters, on average.
        cursor = if step == 0 || rng.chance(5) { rng.below(step + 1) } else { cursor + 1 };
        let (function, args) = match replica.function(Kind::Update, "splice") {
            Ok(splice) => (splice, vec![json!(cursor), json!(0), json!("x")]),
            Err(_) => (replica.function(Kind::Update, "add")?, vec![json!(1)]),
        };
        let call = Call::new(function.name.clone(), function.args_from_json(&args)?);
        replica.call(vec![call], origin.genesis.time + (2 * step + writer) as u64)?;
    }
    let mut station = Station::new(replica);
    station.flush()?;
    Ok(station)
}

fn check(replica: &mut Replica, measure: &str) -> Result<()> {
    ensure!(replica.query_json(measure, &[])? == 2 * BRANCH, "operations are missing");
    Ok(())
}

/// The time that `taker` spends on a bundle of all that `giver` holds.
fn import(taker: &mut Station, giver: &mut Station) -> Result<Duration> {
    let (bundle, _) = giver.object.export(&giver.node)?;
    let (time, done) = timed(|| {
        taker.object.import(bundle.parts().map(Ok), &taker.node)?;
        taker.flush()
    });
    done.map(|_| time)
}

/// The time that `taker` spends until the two are level, on serving as well as on taking.
fn sync(taker: &mut Station, giver: &mut Station) -> Result<Duration> {
    let (mut stations, peers) = ([taker, giver], [Peer([0; 32]), Peer([1; 32])]);
    (0..2).for_each(|side| stations[side].node.peers = vec![peers[1 - side]]);
    let mut inputs = VecDeque::from([(0, Input::Joined(peers[1])), (1, Input::Joined(peers[0]))]);
    let mut spent = [Duration::ZERO; 2];
    while let Some((side, input)) = inputs.pop_front() {
        let (time, actions) = timed(|| stations[side].handle(input));
        spent[side] += time;
        for action in actions? {
            if let Action::Send(_, Frame::Object(_, message)) = action {
                inputs.push_back((1 - side, Input::Message(peers[side], message)));
            }
        }
    }
    // Whatever either side has put off still counts.
    let [(time, ours), (_, theirs)] = stations.map(|station| timed(|| station.object.replica_mut().state_hash()));
    ensure!(ours? == theirs?, "the replicas differ");
    Ok(spent[0] + time)
}

type Meeting = fn(&mut Station, &mut Station) -> Result<Duration>;

pub fn merging(bench: &mut Bench) -> Result<()> {
    for (blueprint, measure) in [("text", "length"), ("counter", "value")] {
        let origin = Origin::new(blueprint, &LabOptions::default())?;
        for (way, meet) in [("import", import as Meeting), ("sync", sync)] {
            let (mut merging, mut following) = (Duration::MAX, Duration::MAX);
            for _ in 0..ROUNDS {
                let (mut ours, mut empty) = (branch(&origin, 0, BRANCH)?, branch(&origin, 0, 0)?);
                merging = merging.min(meet(&mut ours, &mut branch(&origin, 1, BRANCH)?)?);
                following = following.min(meet(&mut empty, &mut branch(&origin, 1, 2 * BRANCH)?)?);
                check(ours.object.replica_mut(), measure)?;
                check(empty.object.replica_mut(), measure)?;
            }
            let row = format!("two branches of 50,000 on {blueprint}, by {way}");
            bench.compare(&row, merging, ("100,000 in sequence", following), Target::AtMost(2.0));
        }
    }
    Ok(())
}
