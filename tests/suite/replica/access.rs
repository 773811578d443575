//! Who may do what, whatever the order of arrival.

use drp_core::program::FailureKind::{Forbidden, Refused};
use drp_core::{Action, Body, Error, Ref, Replica};
use drp_tests::{Lab, Rng};

use super::native::call;
use super::support::*;

fn roles(replica: &Replica, who: usize) -> Vec<String> {
    replica.members().remove(&Lab::author(who)).unwrap_or_default().iter().map(ToString::to_string).collect()
}

/// Replica 0 owns, 1 and 2 are admins, and 3 is a writer.
fn staffed() -> Lab {
    let mut lab = members_lab(5);
    grant(&mut lab, 0, 1, "admin");
    grant(&mut lab, 0, 2, "admin");
    grant(&mut lab, 0, 3, "writer");
    lab.exchange().unwrap();
    lab
}

fn assert_everywhere(lab: &mut Lab, expected: u64, who: usize, held: &[&str]) {
    lab.exchange().unwrap();
    for replica in &mut lab.replicas {
        assert_eq!(value(replica), expected);
        assert_eq!(roles(replica, who), held);
    }
}

#[test]
fn authority_flows_only_down_and_a_refusal_makes_no_vertex() {
    let mut lab = staffed();
    let who = Lab::author(4);
    let [owner, admin, _, writer, stranger] = &mut lab.replicas[..] else { unreachable!() };
    for refused in [
        stranger.call(vec![call("note", 0)], 0),
        stranger.transfer(who, 0),
        writer.grant(who, role("writer"), 0),
        writer.revoke(Lab::author(1), role("admin"), 0),
        admin.grant(who, role("admin"), 0),
        admin.revoke(Lab::author(2), role("admin"), 0),
        admin.transfer(who, 0),
        admin.set_keepers(vec![who], 0),
        admin.write(Action::Upgrade(Default::default()), 0),
    ] {
        assert_eq!(failure(refused), Forbidden);
    }
    assert!(matches!(owner.grant(who, role("owner"), 0), Err(Error::Unfit(_))));
    assert!(matches!(owner.revoke(Lab::author(0), role("owner"), 0), Err(Error::Unfit(_))));
    assert!(matches!(stranger.revoke(who, role("writer"), 0), Err(Error::Unfit(_))));
    assert!(lab.replicas.iter().all(|replica| replica.held_count() == 3));
}

#[test]
fn a_revocation_beats_a_concurrent_grant_and_a_later_grant_beats_it() {
    for (grant_first, snapshot) in [(true, false), (false, false), (true, true), (false, true)] {
        let mut lab = staffed();
        lab.now += 100;
        grant(&mut lab, 1, 4, "writer");
        lab.send(1, 4).unwrap();
        note(&mut lab, 4, 1);
        lab.now -= if grant_first { 0 } else { 50 };
        revoke(&mut lab, 2, 4, "writer");
        if snapshot {
            finalise(&mut lab, 2, &[0, 1, 3, 4], &[]);
        }
        assert_everywhere(&mut lab, noted(&[]), 4, &[]);

        grant(&mut lab, 1, 4, "writer");
        lab.send(1, 4).unwrap();
        note(&mut lab, 4, 2);
        assert_everywhere(&mut lab, noted(&[2]), 4, &["writer"]);
    }
}

#[test]
fn a_revoked_admin_gains_nothing_by_backdating_or_by_forking() {
    let mut lab = staffed();
    let mut earlier_self = restart(&mut lab.replicas[1]);
    note(&mut lab, 1, 1);
    lab.send(1, 0).unwrap();
    revoke(&mut lab, 0, 1, "admin");
    let late = note(&mut lab, 3, 2);

    for admin in [&mut earlier_self, &mut lab.replicas[1]] {
        admin.call(vec![call("early", 9)], 0).unwrap();
        admin.grant(Lab::author(4), role("writer"), 0).unwrap();
        admin.revoke(Lab::author(3), role("writer"), 0).unwrap();
    }
    lab.deliver(4, &everything(&mut earlier_self)).unwrap();
    lab.send(1, 4).unwrap();
    lab.now = 0;
    note(&mut lab, 4, 9);
    // An honest admin builds on all of it before hearing of the revocation, so everyone has to hold it.
    lab.send(4, 2).unwrap();
    lab.now = 2_000_000;
    note(&mut lab, 2, 3);
    assert_everywhere(&mut lab, noted(&[1, 2, 3]), 4, &[]);
    assert!(lab.replicas.iter_mut().all(|replica| stands(replica, late) && replica.held_count() == 14));
}

#[test]
fn a_stranger_cannot_grow_a_members_graph() {
    let mut lab = staffed();
    let (object, replica) = (lab.replicas[0].id(), &mut lab.replicas[0]);
    let (digest, who) = (replica.digest(), Lab::author(4));
    let genesis = Ref { author: Lab::author(0), seq: 0, hash: drp_core::VertexHash(object.0) };
    for borrowed in [genesis, order(replica)[0], order(replica)[2]] {
        for action in [
            Action::Calls(vec![call("note", 0)]),
            Action::Link,
            Action::Leave,
            Action::Transfer(who),
            Action::Keepers(vec![who]),
            Action::Grant { who, role: role("writer"), after: Vec::new() },
            Action::Revoke { who: Lab::author(3), role: role("writer"), seen: Vec::new() },
        ] {
            offer(replica, &[sign(4, Body { action, grants: vec![borrowed], ..body(object, 4, None) })]).unwrap();
        }
    }
    assert_eq!((replica.digest(), replica.pending_count()), (digest, 21));
    // A later grant does not reach back to them.
    grant(&mut lab, 0, 4, "writer");
    grant(&mut lab, 1, 4, "writer");
    lab.send(1, 0).unwrap();
    assert_eq!(lab.replicas[0].held_count(), 5);
}

#[test]
fn a_write_that_outruns_its_grant_waits_for_it() {
    let mut lab = members_lab(3);
    grant(&mut lab, 0, 1, "writer");
    lab.send(0, 1).unwrap();
    note(&mut lab, 1, 1);
    let written = lab.replicas[1].take_written();
    lab.deliver(2, &written).unwrap();
    assert_eq!((lab.replicas[2].held_count(), lab.replicas[2].pending_count()), (0, 1));
    lab.send(0, 2).unwrap();
    assert_eq!(value(&mut lab.replicas[2]), noted(&[1]));
}

#[test]
fn a_revoked_writers_vertex_enters_only_where_a_cut_needs_it() {
    let mut lab = staffed();
    let void = note(&mut lab, 3, 1);
    lab.send(3, 0).unwrap();
    revoke(&mut lab, 1, 3, "writer");
    lab.send(1, 2).unwrap();
    lab.send(3, 2).unwrap();
    assert!(!lab.replicas[2].has(&void) && lab.replicas[2].has_seen(&void));
    lab.send(1, 0).unwrap();
    finalise(&mut lab, 0, &[1, 2, 3, 4], &[]);
    assert_everywhere(&mut lab, noted(&[]), 3, &[]);
}

#[test]
fn a_revoked_writer_cannot_cut_a_member_off_with_a_branch_too_long_to_hold() {
    let mut lab = staffed();
    let (object, granted) = (lab.replicas[0].id(), order(&mut lab.replicas[0])[2]);
    revoke(&mut lab, 0, 3, "writer");
    let (mut previous, action) = (None, Action::Calls(vec![call("note", 0); 10_000]));
    for _ in 0..80 {
        let item = sign(3, Body { action: action.clone(), grants: vec![granted], ..body(object, 3, previous) });
        previous = Some(item.vertex.reference());
        offer(&mut lab.replicas[1], &[item]).unwrap();
    }
    lab.send(0, 1).unwrap();
    let honest = note(&mut lab, 1, 1);
    lab.send(1, 0).unwrap();
    assert!(!lab.replicas[0].has(&honest), "the branch must be too long to hold");
    for _ in 0..8 {
        lab.replicas[0].expire_pending(u64::MAX, None);
        lab.send(1, 0).unwrap();
    }
    assert_eq!(value(&mut lab.replicas[0]), noted(&[1]));
}

#[test]
fn ownership_moves_whole_and_a_forked_transfer_leaves_one_owner() {
    let mut lab = staffed();
    let mut earlier_self = restart(&mut lab.replicas[0]);
    lab.replicas[0].transfer(Lab::author(4), 5).unwrap();
    assert_everywhere(&mut lab, noted(&[]), 4, &["owner"]);
    assert_eq!(failure(lab.replicas[0].call(vec![call("note", 0)], 0)), Forbidden);
    revoke(&mut lab, 4, 1, "admin");
    assert_everywhere(&mut lab, noted(&[]), 1, &[]);

    earlier_self.transfer(Lab::author(3), 6).unwrap();
    lab.deliver(3, &everything(&mut earlier_self)).unwrap();
    lab.exchange().unwrap();
    let members = lab.replicas[0].members();
    assert_eq!(members.values().filter(|held| held.contains(&role("owner"))).count(), 1);
    assert!(lab.replicas.iter().all(|replica| replica.members() == members));
}

#[test]
fn a_final_transfer_cannot_be_taken_back() {
    let mut lab = staffed();
    let mut earlier_self = restart(&mut lab.replicas[0]);
    lab.replicas[0].transfer(Lab::author(4), 5).unwrap();
    finalise(&mut lab, 0, &[1, 2, 3, 4], &[]);
    (0..3).for_each(|n| drop(earlier_self.call(vec![call("note", n)], 0).unwrap()));
    earlier_self.transfer(Lab::author(3), 0).unwrap();
    lab.deliver(3, &everything(&mut earlier_self)).unwrap();
    assert_everywhere(&mut lab, noted(&[]), 4, &["owner"]);
}

#[test]
fn a_named_role_is_seen_by_the_blueprint_and_gives_no_right_to_write() {
    let mut lab = staffed();
    let moderate = |lab: &mut Lab, who: usize| lab.replicas[who].call(vec![call("moderate", 0)], 0);
    assert_eq!(failure(moderate(&mut lab, 3)), Refused);
    // Repeated grants must not crowd out another role.
    (0..40).for_each(|_| _ = grant(&mut lab, 1, 3, "writer"));
    grant(&mut lab, 1, 3, "moderator");
    grant(&mut lab, 1, 4, "moderator");
    lab.exchange().unwrap();
    assert_eq!(failure(moderate(&mut lab, 4)), Forbidden);
    let moderated = moderate(&mut lab, 3).unwrap().vertex;
    assert!(stands(&mut lab.replicas[3], moderated));
    revoke(&mut lab, 2, 3, "moderator");
    assert_everywhere(&mut lab, noted(&[]), 3, &["writer"]);
}

#[test]
fn a_member_can_give_up_a_role_and_its_earlier_writes_stand() {
    let mut lab = staffed();
    grant(&mut lab, 1, 3, "writer");
    lab.exchange().unwrap();
    note(&mut lab, 3, 1);
    revoke(&mut lab, 3, 3, "writer");
    assert_eq!(failure(lab.replicas[3].call(vec![call("note", 0)], 0)), Forbidden);
    assert_everywhere(&mut lab, noted(&[1]), 3, &[]);
}

/// Any act by anyone, including a second device that shares a key. Most are refused, which is fine.
fn random_act(lab: &mut Lab, rng: &mut Rng) {
    let (actor, who) = (rng.below(lab.replicas.len()), Lab::author(rng.below(5)));
    let (name, now) = (role(["admin", "writer", "writer", "moderator"][rng.below(4)]), rng.below(1000) as u64);
    let replica = &mut lab.replicas[actor];
    let result = match rng.below(20) {
        0 => replica.transfer(who, now),
        1..8 => replica.grant(who, name, now),
        8..11 => replica.revoke(who, name, now),
        11..14 => replica.call(vec![call("moderate", now as u8)], now),
        _ => replica.call(vec![call("note", now as u8)], now),
    };
    assert!(matches!(result, Ok(_) | Err(Error::Failed(_) | Error::Unfit(_))), "{result:?}");
    lab.send(actor, rng.below(lab.replicas.len())).unwrap();
}

#[test]
fn access_converges_in_any_delivery_order_with_and_without_snapshots() {
    let mut forbidden = 0;
    for seed in 0..200 {
        let (mut rng, mut lab) = (Rng::new(seed), staffed());
        lab.replicas.push(newcomer(&lab.replicas[0], rng.below(3)));
        for _ in 0..70 {
            random_act(&mut lab, &mut rng);
            let at = rng.below(6);
            if seed % 2 == 1 && rng.chance(5) && lab.replicas[at].held_count() > 0 {
                let (pruned, followers): (Vec<_>, Vec<_>) = (0..6).partition(|it| *it != at && rng.chance(30));
                finalise(&mut lab, at, &followers, &[]);
                pruned.into_iter().for_each(|to| install(&mut lab, at, to));
            }
        }
        lab.exchange().unwrap();

        // A latecomer hears each vertex by itself, in any order.
        lab.replicas.push(newcomer(&lab.replicas[0], 9));
        if !lab.replicas[0].chain().is_empty() {
            install(&mut lab, 0, 6);
        }
        let mut stretches: Vec<_> = lab.replicas.iter_mut().take(3).flat_map(stretches).collect();
        rng.shuffle(&mut stretches);
        stretches.iter().for_each(|stretch| lab.deliver(6, stretch).unwrap());
        let restarted = restart(&mut lab.replicas[0]);
        lab.replicas.push(restarted);

        assert!(lab.agrees().unwrap(), "seed {seed}");
        let members = lab.replicas[0].members();
        assert!(lab.replicas.iter().all(|replica| replica.members() == members), "seed {seed}");
        assert_eq!(members.values().filter(|held| held.contains(&role("owner"))).count(), 1, "seed {seed}");
        let failures = log(&mut lab.replicas[0]).into_iter().filter_map(|entry| entry.outcome.failure);
        forbidden += failures.filter(|failure| failure.kind == Forbidden).count();
    }
    assert!(forbidden > 100, "the histories must race with revocations, and only {forbidden} vertices did");
}

/// The smallest pieces in which a replica can pass on what it holds: each signed vertex with those that it covers.
fn stretches(replica: &mut Replica) -> Vec<Vec<drp_core::Signed>> {
    let items = everything(replica);
    let unsigned_before = |item: &&drp_core::Signed| {
        items.iter().find(|it| it.signature.is_none() && Some(it.vertex.hash()) == item.vertex.previous)
    };
    let stretch = |last| {
        let mut stretch: Vec<_> = std::iter::successors(Some(last), unsigned_before).cloned().collect();
        stretch.reverse();
        stretch
    };
    items.iter().filter(|item| item.signature.is_some()).map(stretch).collect()
}
