//! Who is present.

use drp_core::{AccessMode, ObjectId};
use drp_kernel::Error;
use drp_protocol::{Gossip, PRESENCE_MS, Presence};
use drp_tests::sim::Sim;
use drp_tests::{Lab, LabOptions};
use serde_json::{Value, json};

use crate::{ask, assert_blamed, journal, puppet};

fn say(sim: &mut Sim, node: usize, id: ObjectId, session: &str, data: Value) -> Result<(), Error> {
    let session = session.to_owned();
    ask(sim, node, id, async move |it| it.set_presence(&session, &data).await)
}

/// The data of each session, once what is on its way has come.
fn present(sim: &mut Sim, node: usize, id: ObjectId) -> Vec<Value> {
    sim.run(500);
    let mut all =
        Vec::from_iter(ask(sim, node, id, async |it| it.presence().await).unwrap().into_iter().map(|it| it.data));
    all.sort_by_key(Value::to_string);
    all
}

#[test]
fn sessions_come_leave_and_expire_across_a_relay_and_nothing_is_stored() {
    let (mut sim, id) = journal(0, 4, 4, &[]);
    sim.connect(0, 1);
    sim.connect(1, 2);
    sim.run(5000);
    let disks = [0, 1, 2].map(|node| sim.nodes[node].disk().values);
    say(&mut sim, 0, id, "a", json!(1)).unwrap();
    say(&mut sim, 0, id, "b", json!(2)).unwrap();
    say(&mut sim, 0, id, "b", json!(3)).unwrap();
    assert_eq!(present(&mut sim, 2, id), [1, 3]);
    sim.connect(2, 3);
    assert_eq!(present(&mut sim, 3, id), [1, 3]);
    say(&mut sim, 0, id, "a", Value::Null).unwrap();
    assert_eq!(present(&mut sim, 3, id), [3]);
    sim.run(PRESENCE_MS);
    assert!((0..4).all(|node| present(&mut sim, node, id).is_empty()));
    assert!([0, 1, 2].map(|node| sim.nodes[node].disk().values) == disks);
}

#[test]
fn a_node_refuses_to_send_what_is_oversized_too_frequent_or_from_an_outsider() {
    let mut sim = Sim::new(0, 2);
    let id = sim.journal(&LabOptions { access: AccessMode::Members, ..LabOptions::default() });
    assert!(matches!(say(&mut sim, 1, id, "", json!(1)), Err(Error::Forbidden(_))));
    assert!(matches!(say(&mut sim, 0, id, "", json!("x".repeat(4095))), Err(Error::TooLarge(_))));
    assert!(matches!(say(&mut sim, 0, id, &"x".repeat(65), json!(1)), Err(Error::TooLarge(_))));
    assert_eq!(present(&mut sim, 0, id), [0; 0]);
    let sent = (0..100).map_while(|number| say(&mut sim, 0, id, "", json!(number)).ok()).count();
    assert!(matches!((sent, say(&mut sim, 0, id, "", json!(0))), (60, Err(Error::TooMany(_)))));
    say(&mut sim, 0, id, "", Value::Null).unwrap();
    let sessions = (0..300).map_while(|number| say(&mut sim, 0, id, &number.to_string(), json!(1)).ok()).count();
    assert_eq!(sessions, 256);
}

#[test]
fn a_peer_cannot_forge_replay_or_flood_it() {
    let mut sim = Sim::new(0, 2);
    let id = sim.journal(&LabOptions { access: AccessMode::Members, ..LabOptions::default() });
    puppet(&mut sim, 0, 1);
    sim.run(100);
    // The messages arrive in order.
    sim.weather.delay = (5, 5);
    let now = sim.now;
    let signed = |by, data: &str, time| Presence::new(&Lab::identity(by), id, (String::new(), Some(data.into())), time);
    let send = |sim: &mut Sim, all: Vec<Presence>| {
        all.into_iter().for_each(|it| sim.transmit(0, 1, Some(id), Gossip::Presence(Box::new(it)).encode().into()));
        present(sim, 1, id)
    };
    assert_eq!(send(&mut sim, vec![signed(7, "1", now), signed(0, "2", now - 400_000)]), [0; 0]);
    assert_eq!(send(&mut sim, vec![signed(0, "3", now), signed(0, "4", now - 1)]), [3]);
    let flooded = send(&mut sim, (1..1000).map(|number| signed(0, &number.to_string(), now + number)).collect());
    assert!(flooded[0] != 999 && sim.nodes[1].blamed.is_empty());
    assert_eq!(send(&mut sim, vec![Presence { data: Some("5".into()), ..signed(0, "6", now + 2000) }]), flooded);
    assert_blamed(&sim, 1, "forged");
}
