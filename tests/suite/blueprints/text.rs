//! Cursors, undo, and writes that name their base.

use std::collections::{BTreeMap, BTreeSet};

use drp_core::codec::{Wire, put_bytes};
use drp_core::{Action, Base, Call, Error, Format, Pinning, ShutOut};
use drp_tests::sim::seeds;
use drp_tests::{Lab, LabOptions, Rng, standard};
use serde_json::json;

use super::support::{Drive, lab, lab_of, members, void_unseen};

fn holding(text: &str) -> Lab {
    let mut lab = lab("text", json!([]), 2);
    lab.ok(0, "splice", json!([0, 0, text]));
    lab.sync();
    lab
}

fn chars(lab: &mut Lab, replica: usize) -> Vec<char> {
    lab.ask(replica, "text", json!([])).as_str().unwrap().chars().collect()
}

/// Gives characters that are all different, so that each can be told wherever it turns up.
struct Letters(u32);

impl Letters {
    /// A splice of a text of this length.
    fn splice(&mut self, len: usize, rng: &mut Rng) -> (usize, usize, String) {
        let at = rng.below(len + 1);
        let delete = if rng.chance(40) { rng.below((len - at).min(6) + 1) } else { 0 };
        let count = usize::from(delete == 0) + rng.below(4);
        (at, delete, (0..count).map(|_| self.next()).collect())
    }

    fn next(&mut self) -> char {
        self.0 += 1;
        char::from_u32(0x1_0000 + self.0).unwrap()
    }
}

#[test]
fn a_cursor_survives_edits_removals_and_snapshots() {
    let mut lab = holding("hello 🌍 world");
    let cursors = [0, 8, 13].map(|at| lab.ask(0, "cursor", json!([at])));
    let positions = |lab: &mut Lab| cursors.clone().map(|cursor| lab.agreed("position", json!([cursor])));
    assert_eq!(positions(&mut lab), [0, 8, 13]);
    lab.ok(1, "splice", json!([0, 0, "oh, "]));
    lab.ok(0, "splice", json!([13, 0, "!"]));
    assert_eq!(positions(&mut lab), [4, 12, 18]);
    lab.ok(1, "splice", json!([9, 6, ""]));
    assert_eq!(positions(&mut lab), [4, 9, 12]);
    lab.compact(|_| true);
    assert_eq!(positions(&mut lab), [4, 9, 12]);
}

#[test]
fn a_cursor_that_is_forged_foreign_or_early_is_refused() {
    let (mut lab, mut other) = (holding("hello"), lab_of(standard("text"), json!([]), 1, 1));
    other.ok(0, "splice", json!([0, 0, "hello"]));
    let refusal = |lab: &mut Lab, function, argument| lab.query(0, function, &[argument]).unwrap_err().to_string();
    let genuine = lab.ask(0, "cursor", json!([1]));
    let shifted = genuine.as_str().unwrap().replace("1048577", "1048578");
    assert_ne!(genuine, shifted);
    for forged in ["", "end", "end-00000000", "é-é", &shifted] {
        assert!(refusal(&mut lab, "position", json!(forged)).contains("not a cursor"), "{forged}");
    }
    lab.ok(1, "splice", json!([0, 0, "new"]));
    for unknown in [lab.ask(1, "cursor", json!([0])), other.ask(0, "cursor", json!([0]))] {
        assert!(refusal(&mut lab, "position", unknown).contains("has not come"));
    }
    assert!(refusal(&mut lab, "cursor", json!(6)).contains("outside a length of 5"));
}

#[test]
fn an_undo_takes_back_one_vertex_and_leaves_what_others_typed_inside_it() {
    let mut lab = holding("one two");
    lab.batch(
        0,
        [("splice", json!([0, 3, "three"])), ("splice", json!([9, 0, " four!"])), ("splice", json!([14, 1, ""]))],
    );
    lab.sync();
    lab.ok(1, "splice", json!([2, 0, "X"]));
    assert_eq!(lab.agreed("text", json!([])), "thXree two four");
    for (function, done, text) in [
        ("redo", false, "thXree two four"),
        ("undo", true, "Xone two"),
        ("undo", true, "X"),
        ("undo", false, "X"),
        ("redo", true, "Xone two"),
    ] {
        assert_eq!(lab.ok(0, function, json!([])), done);
        assert_eq!(lab.agreed("text", json!([])), text);
    }
    lab.ok(0, "splice", json!([0, 0, "!"]));
    assert_eq!(lab.ok(0, "redo", json!([])), false);
}

#[test]
fn one_author_can_undo_and_redo_all_the_way() {
    seeds(20, |seed| {
        let (mut lab, mut rng, mut letters) =
            (lab_of(standard("text"), json!([]), 2, seed), Rng::new(seed), Letters(0));
        let (mut texts, mut at) = (vec![Vec::new()], 0_usize);
        for _ in 0..150 {
            match rng.below(10) {
                0..3 => {
                    let count = 1 + rng.below(4);
                    lab.batch(0, vec![("undo", json!([])); count]);
                    at = at.saturating_sub(count);
                }
                3..5 => {
                    assert_eq!(lab.ok(0, "redo", json!([])), at + 1 < texts.len());
                    at = (at + 1).min(texts.len() - 1);
                }
                5 if rng.chance(30) => lab.compact(|_| true),
                _ => {
                    let mut text = texts[at].clone();
                    let splices = (0..=rng.below(3)).map(|_| {
                        let (start, delete, insert) = letters.splice(text.len(), &mut rng);
                        text.splice(start..start + delete, insert.chars());
                        ("splice", json!([start, delete, insert]))
                    });
                    lab.batch(0, Vec::from_iter(splices));
                    at += 1;
                    texts.splice(at.., [text]);
                }
            }
            assert_eq!(chars(&mut lab, 0), texts[at]);
        }
        lab.sync();
    });
}

#[test]
fn an_undo_never_removes_the_text_of_another_author() {
    let mut voids = 0;
    seeds(60, |seed| {
        let (mut lab, mut rng, mut letters) = (members(standard("text"), seed), Rng::new(seed), Letters(0));
        let has_voids = seed % 2 == 1;
        // Who typed each character, and who has ever removed it with a splice.
        let (mut typists, mut removed) = (BTreeMap::new(), BTreeSet::new());
        for _ in 0..120 {
            let replica = lab.stir(&mut rng, (30, 4));
            if has_voids && replica > 0 && rng.chance(10) {
                voids += void_unseen(&mut lab, replica);
            }
            let before = chars(&mut lab, replica);
            if rng.chance(60) {
                let (at, delete, insert) = letters.splice(before.len(), &mut rng);
                typists.extend(insert.chars().map(|letter| (letter, replica)));
                removed.extend(before[at..at + delete].iter().map(|letter| (*letter, replica)));
                lab.ok(replica, "splice", json!([at, delete, insert]));
                continue;
            }
            lab.ok(replica, if rng.chance(65) { "undo" } else { "redo" }, json!([]));
            let after = chars(&mut lab, replica);
            let is_own = |letter: &char| typists[letter] == replica || removed.contains(&(*letter, replica));
            assert!(before.iter().filter(|it| !is_own(it)).eq(after.iter().filter(|it| !is_own(it))));
        }
        lab.sync();
        assert!(has_voids || lab.voids(0).is_empty());
        // Once the others have undone all, what is left is the first author's, with all that nobody has removed.
        let before = chars(&mut lab, 0);
        (1..3).for_each(|replica| while lab.ok(replica, "undo", json!([])) == true {});
        lab.sync();
        let (after, is_untouched) = (chars(&mut lab, 0), |it: &&char| (0..3).all(|by| !removed.contains(&(**it, by))));
        // An undo that became void has left its author's text.
        let left = after.iter().filter(is_untouched).filter(|it| !has_voids || typists[it] == 0);
        assert!(left.eq(before.iter().filter(is_untouched).filter(|it| typists[it] == 0)));
    });
    assert!(voids > 0);
}

fn forged_undo(change: &[u8]) -> Call {
    let (mut pins, steps) = (Vec::new(), Some(vec![(Box::<[u8]>::default(), Box::<[u8]>::from(change))]));
    put_bytes(&mut pins, &[5, 0]);
    put_bytes(&mut pins, &steps.to_bytes());
    Call { pins: pins.into(), ..Call::new("undo", []) }
}

#[test]
fn a_forged_undo_cannot_multiply_its_spans_without_bound() {
    let mut lab = holding("a");
    let (replica, rounds) = (&mut lab.replicas[0], ["undo", "redo"].repeat(20).into_iter().map(|it| Call::new(it, [])));
    let mut calls = replica.pin(rounds.collect(), Base::Near(replica.version()), 2_000_000).unwrap();
    calls.push(forged_undo(&(vec![(0_u64, u64::MAX); 8192], 0_u8).to_bytes()));
    let error = replica.write_with(Action::Calls(calls), Pinning::Repeated, 2_000_000).unwrap_err();
    assert!(error.to_string().contains("stretches of text that one undo removes"), "{error}");
}

#[test]
fn an_undo_that_a_fork_shut_out_is_not_repeated_on_the_other_branchs_text() {
    let [mut lost, mut won] = ["abc", "XYZ"].map(holding);
    lost.ok(0, "undo", json!([]));
    let writes = lost.replicas[0].log(u64::MAX).map(|it| ShutOut { vertex: it.vertex, certain: true });
    won.replicas[0].set_shut_out(writes.collect());
    let resent = won.replicas[0].resend(|_| true, 2_000_000);
    assert!(matches!(&resent[..], [(_, Ok(_)), (_, Err(Error::Unfit(_)))]));
    assert_eq!(chars(&mut won, 0).len(), 6);
}

#[test]
fn a_forged_undo_removes_only_its_own_text_and_a_malformed_one_is_refused() {
    let mut lab = holding("theirs ");
    lab.ok(1, "splice", json!([7, 0, "mine"]));
    let mut forge = |change: &[u8]| {
        lab.replicas[1].write_with(Action::Calls(vec![forged_undo(change)]), Pinning::Repeated, 2_000_000)
    };
    assert!(forge(&[0xff; 9]).unwrap_err().to_string().contains("takes the change of a step"));
    forge(&(vec![(0_u64, u64::MAX), (u64::MAX, u64::MAX)], 0_u8).to_bytes()).unwrap();
    assert_eq!(lab.agreed("text", json!([])), "theirs ");
}

#[test]
fn the_removal_of_two_million_characters_can_be_undone_and_a_larger_one_ends_the_history() {
    let text = "0123456789".repeat(200_000);
    let mut lab = holding(&text);
    lab.ok(1, "splice", json!([0, text.len(), "x"]));
    lab.compact(|_| true);
    assert_eq!(lab.ok(1, "undo", json!([])), true);
    assert!(lab.agreed("text", json!([])) == text);
    lab.ok(1, "splice", json!([0, 0, text]));
    lab.ok(1, "splice", json!([0, 2 * text.len(), ""]));
    assert_eq!(lab.ok(1, "undo", json!([])), false);
}

#[test]
fn a_write_lands_where_its_base_meant_also_after_its_authors_later_writes() {
    seeds(30, |seed| {
        let (mut lab, mut rng, mut letters) =
            (lab_of(standard("text"), json!([]), 3, seed), Rng::new(seed), Letters(0));
        let mut read = vec![vec![(lab.replicas[0].version(), Vec::new())]; 3];
        // Each text as an author meant it to be, and all that has been removed.
        let (mut meant, mut removed) = (Vec::new(), BTreeSet::new());
        for _ in 0..80 {
            let replica = rng.below(3);
            lab.now = 1_000_000 + rng.below(1000) as u64;
            if rng.chance(40) {
                lab.send(rng.below(3), replica).unwrap();
            }
            read[replica].push((lab.replicas[replica].version(), chars(&mut lab, replica)));
            let (base, mut text) = read[replica].iter().rev().take(1 + rng.below(8)).next_back().unwrap().clone();
            let then = lab.replicas[replica].query_at(base, ("text", &[]), u64::MAX).unwrap();
            assert_eq!(then, String::from_iter(&text).to_bytes());
            let splices = Vec::from_iter((0..=rng.below(3)).map(|_| {
                let (at, delete, insert) = letters.splice(text.len(), &mut rng);
                removed.extend(text.splice(at..at + delete, insert.chars()));
                ("splice", json!([at, delete, insert]))
            }));
            lab.based(replica, base, &splices).unwrap();
            meant.push(text);
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0]);
        let places: BTreeMap<_, _> = chars(&mut lab, 0).into_iter().zip(0_usize..).collect();
        let left: BTreeSet<_> = meant.iter().flatten().filter(|letter| !removed.contains(*letter)).collect();
        assert!(places.keys().eq(left));
        assert!(meant.iter().all(|text| text.iter().filter_map(|letter| places.get(letter)).is_sorted()));
    });
}

#[test]
fn a_base_that_is_unknown_or_too_short_changes_nothing() {
    let mut lab = holding("ab");
    let base = lab.replicas[0].version();
    lab.ok(0, "splice", json!([2, 0, "cdef"]));
    lab.ok(1, "splice", json!([0, 0, "x"]));
    let [present, foreign] = [0, 1].map(|replica| lab.replicas[replica].version());
    let error = lab.based(0, base, &[("splice", json!([4, 0, "!"]))]).unwrap_err();
    assert!(error.to_string().contains("outside a length of 2"), "{error}");
    assert!(matches!(lab.based(0, foreign, &[("splice", json!([0, 0, "!"]))]), Err(Error::Gone(_))));
    assert_eq!((lab.replicas[0].version(), lab.ask(0, "text", json!([]))), (present, json!("abcdef")));
}

#[test]
fn format_1_takes_no_blueprint_that_its_first_nodes_could_not_run() {
    let options = LabOptions { format: Format::One, keepers: vec![0], ..LabOptions::default() };
    assert!(Lab::new(standard("text"), &[], &options).err().unwrap().to_string().contains("needs format 2"));
    let mut lab = Lab::new(standard("text-format1"), &[], &options).unwrap();
    assert!(lab.replicas[0].upgrade(&*standard("text"), 0).unwrap_err().to_string().contains("needs format 2"));
}
