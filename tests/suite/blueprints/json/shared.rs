//! The update `merge`, and the containers that it shares.

use drp_tests::Lab;
use serde_json::{Value, json};

use super::{document, edit, race, read, stored};
use crate::blueprints::support::Drive;

/// Makes each edit on its replica, in this order of time, and then exchanges them.
fn apart(lab: &mut Lab, edits: &[(usize, Value)]) -> Value {
    edits.iter().for_each(|(replica, change)| edit(lab, *replica, change));
    lab.sync();
    assert_eq!(lab.voids(0), [""; 0]);
    read(lab, 0)
}

#[test]
fn containers_that_are_created_at_once_keep_both_authors_members() {
    let edits = [json!(["merge", "/a", {"b": {"x": 1}, "c": 1}]), json!(["merge", "", {"a": {"b": {"y": 2}}}])];
    let expected = json!({"a": {"b": {"x": 1, "y": 2}, "c": 1}});
    for start in [json!({}), json!({"a": 7}), json!({"a": [7]}), json!({"a": {}}), json!(null)] {
        let mut edits = edits.clone();
        if start.is_null() {
            edits[0] = json!(["merge", "", {"a": edits[0][2]}]);
        }
        assert_eq!(race(&start, edits), [expected.clone(), expected.clone()], "from {start}");
    }
    for result in race(&json!({}), [json!(["merge", "/a", [1, 2]]), json!(["merge", "/a", [3, 4]])]) {
        assert!(result["a"] == json!([1, 2, 3, 4]) || result["a"] == json!([3, 4, 1, 2]), "{result}");
    }
}

#[test]
fn only_the_leaves_of_a_shared_container_conflict() {
    let mut lab = document(json!({}));
    let edits = [
        (0, json!(["merge", "/a", {"n": 0}])),
        (1, json!(["merge", "/a", {"n": 1}])),
        (0, json!(["set", "/a/first", 0])),
        (1, json!(["set", "/a/second", 1])),
    ];
    assert_eq!(apart(&mut lab, &edits), json!({"a": {"first": 0, "n": 1, "second": 1}}));
    assert_eq!(lab.ask(0, "conflicts", json!(["/a"])), json!([r#"{"first":0,"n":1,"second":1}"#]));
    assert_eq!(lab.ask(0, "conflicts", json!(["/a/n"])), json!(["0", "1"]));
}

#[test]
fn a_shared_container_does_not_mix_with_a_set_or_with_the_other_kind() {
    let merge = json!(["merge", "/a", {"x": 1}]);
    for other in [json!(["set", "/a", {"y": 2}]), json!(["merge", "/a", [2]])] {
        assert_eq!(race(&json!({}), [merge.clone(), other.clone()]), [json!({"a": other[2]}), json!({"a": {"x": 1}})]);
    }
}

#[test]
fn a_removal_takes_the_merges_of_those_who_saw_the_container() {
    for removal_first in [true, false] {
        let mut lab = document(json!({}));
        apart(&mut lab, &[(0, json!(["merge", "/a", {"old": 1}])), (1, json!(["merge", "/a", {}]))]);
        let mut edits = vec![(0, json!(["remove", "/a"])), (0, json!(["merge", "/a", {"new": 1}]))];
        edits.insert(if removal_first { 2 } else { 0 }, (1, json!(["merge", "/a", {"late": 1}])));
        assert_eq!(apart(&mut lab, &edits), json!({"a": {"new": 1}}));
        assert_eq!(stored(&lab, 0).1, 3, "the removed container left cells behind");
    }
}

#[test]
fn a_merge_that_saw_no_container_joins_the_one_that_stands_at_its_turn() {
    let expected =
        [json!({"new": 1}), json!({"new": 1}), json!({"b": 1, "c": 1, "new": 1}), json!({"b": 1, "c": 1, "new": 1})];
    for (turn, expected) in expected.into_iter().enumerate() {
        let first = [json!(["merge", "/a", {"old": 1}]), json!(["remove", "/a"]), json!(["merge", "/a", {"new": 1}])];
        let mut edits = first.map(|change| (0, change)).to_vec();
        edits.insert(turn, (1, json!(["merge", "/a", {"b": 1}])));
        edits.push((1, json!(["set", "/a/c", 1])));
        assert_eq!(apart(&mut document(json!({})), &edits)["a"], expected, "at turn {turn}");
    }
}

#[test]
fn two_who_remove_a_container_and_create_it_again_share_the_new_one() {
    let remake = |replica: usize| [json!(["remove", "/a"]), json!(["merge", "/a", {replica.to_string(): 1}])];
    for order in [[0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 0, 1], [1, 1, 0, 0]] {
        let mut lab = document(json!({}));
        apart(&mut lab, &[(0, json!(["merge", "/a", {"old": 1}]))]);
        let mut changes = [0, 1].map(|replica| remake(replica).into_iter());
        let edits = order.map(|replica| (replica, changes[replica].next().unwrap()));
        assert_eq!(apart(&mut lab, &edits), json!({"a": {"0": 1, "1": 1}}), "{order:?}");
    }
}

#[test]
fn the_rest_of_a_merge_applies_when_part_of_it_is_gone() {
    let mut lab = document(json!({"gone": {"in": {}}, "kept": {}}));
    apart(&mut lab, &[(0, json!(["set", "/kept/n", 1]))]);
    let merge = json!(["merge", "", {"gone": {"in": {"n": 1}, "list": [1], "n": 1}, "kept": {"n": 2}}]);
    assert_eq!(apart(&mut lab, &[(0, json!(["remove", "/gone"])), (1, merge)]), json!({"kept": {"n": 2}}));
    assert_eq!(lab.ask(0, "conflicts", json!(["/kept/n"])), json!(["2"]));
}
