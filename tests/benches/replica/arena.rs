//! 256 players of `physics`, each a real replica, so that their vertices have pins.

use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::{Pack, Signed};
use drp_protocol::{Input, Peer};
use drp_tests::bench::{Bench, Target, cpu_time, verifying};
use drp_tests::sim::craft;
use drp_tests::{LabOptions, Rng};

use crate::live::playing;
use crate::station::{Origin, Station};

const PLAYERS: usize = 256;
const FRAME_MICROS: u64 = 1_000_000 / 60;
/// A player has heard the others' vertices of this many frames ago, which is 33 to 50 ms.
const LAG: usize = 3;
/// The frames in which players join, and those that are measured. Making each takes 256 times as long as it measures.
const FRAMES: (usize, usize) = (6, 6);

/// A vertex, after the links that gather the heads it has no room for.
type Write = Vec<Signed>;

/// Each frame's writes, in the order of their times.
fn play(origin: &Origin) -> Result<Vec<Vec<Write>>> {
    let mut replicas = (0..PLAYERS).map(|index| origin.replica(index)).collect::<Result<Vec<_>>>()?;
    let (mut frames, mut rng) = (Vec::<Vec<Write>>::new(), Rng::new(0));
    for frame in 0..FRAMES.0 + FRAMES.1 {
        let heard = frame.checked_sub(LAG).map(|frame| pack::encode(&frames[frame].concat()));
        let heard = heard.map(|bytes| Pack::open(replicas[0].id(), &bytes, MAX_PACK_BYTES)).transpose()?;
        let mut written = Vec::new();
        for (player, replica) in replicas.iter_mut().enumerate() {
            let now = origin.genesis.time + (frame * PLAYERS + player) as u64 * FRAME_MICROS / PLAYERS as u64 / 1000;
            heard.iter().try_for_each(|pack| replica.receive(pack.clone(), 0, now).map(drop))?;
            replica.call(playing(replica, frame, &mut rng)?, now)?;
            written.push(replica.take_written());
        }
        frames.push(written);
    }
    Ok(frames)
}

pub fn crowded(bench: &mut Bench) -> Result<()> {
    let origin = Origin::new("physics", &LabOptions::default())?;
    let (frames, mut rng) = (play(&origin)?, Rng::new(1));
    // Each player's link has a delay of its own, of 40 ± 10 ms.
    let delays: Vec<_> = (0..PLAYERS).map(|_| 30 + rng.below(20) as u64).collect();
    let arrival =
        |(index, write): (usize, &Write)| (write[0].vertex.time + delays[index % PLAYERS], index, craft::gossip(write));
    let mut arrivals: Vec<_> = frames.iter().flatten().enumerate().map(arrival).collect();
    arrivals.sort();

    let (mut station, mut spent) = (Station::new(origin.replica(PLAYERS)?), Duration::ZERO);
    let mut drawn = 0;
    for (count, (at, index, bytes)) in arrivals.into_iter().enumerate() {
        station.node.now = at;
        let start = cpu_time();
        station.handle(Input::Gossip { peer: Peer([index as u8; 32]), bytes, ticket: 0 })?;
        if at * 1000 >= drawn + FRAME_MICROS {
            station.object.replica_mut().settle()?;
            drawn = at * 1000;
        }
        spent += if count >= FRAMES.0 * PLAYERS { cpu_time() - start } else { Duration::ZERO };
    }
    let replica = station.object.replica_mut();
    ensure!(replica.held_count() == frames.iter().flatten().map(Vec::len).sum::<usize>(), "a vertex is missing");
    ensure!(
        replica.query_json("players", &[])?.as_array().is_some_and(|all| all.len() > PLAYERS / 2),
        "players are missing"
    );

    let (row, real) =
        ("physics, 256 real players, CPU on one replica", Duration::from_micros(FRAMES.1 as u64 * FRAME_MICROS));
    bench.compare(row, spent, ("real time, on each of two cores", 2 * real), Target::AtMost(1.0));
    bench.compare(row, spent, ("verifying their signatures", verifying(FRAMES.1 * PLAYERS)), Target::None);
    Ok(())
}
