//! Algorithms 1 and 2 of the DRP paper.

use drp_tests::{Lab, standard};
use serde_json::{Value, json};

use super::support::{Drive, key, lab, lab_of};

fn contents(lab: &mut Lab) -> Value {
    lab.agreed("posts", json!([])).as_array().unwrap().iter().map(|post| post["content"].clone()).collect()
}

#[test]
fn a_post_shows_only_after_its_user_was_added() {
    let mut lab = lab("social-graph", json!([]), 2);
    lab.ok(0, "add-user", json!([10]));
    lab.ok(0, "add-post", json!(["too early", 10]));
    let id = lab.ok(0, "add-post", json!(["hello", 12]));
    lab.ok(1, "add-post", json!(["stranger", 11]));
    let post = json!({"id": id, "user": key(0), "content": "hello", "timestamp": 12});
    assert_eq!(lab.agreed("posts", json!([])), json!([post]));
    assert_eq!(lab.ask(1, "users", json!([])), json!([key(0)]));

    lab.ok(1, "add-user", json!([5]));
    assert_eq!(contents(&mut lab), json!(["stranger", "hello"]));
    lab.ok(0, "add-user", json!([20]));
    lab.ok(0, "add-user", json!([1]));
    assert_eq!(contents(&mut lab), json!(["stranger"]));
    lab.fails(0, "add-post", json!(["x".repeat(65537), 30]), "a post may have 65536 bytes");
}

#[test]
fn only_its_author_removes_a_post() {
    let mut lab = lab("social-graph", json!([]), 2);
    lab.ok(1, "add-user", json!([1]));
    let id = lab.ok(1, "add-post", json!(["mine", 2]));
    lab.sync();
    lab.fails(0, "remove-post", json!([id]), "only its author");
    lab.fails(1, "remove-post", json!(["x".repeat(10_000)]), "no post with this id");
    lab.ok(1, "remove-post", json!([id]));
    assert_eq!(contents(&mut lab), json!([]));
}

#[test]
fn a_merge_unites_users_posts_timestamps_and_removals() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("social-graph"), json!([]), 2, seed));
    ours.ok(0, "add-user", json!([1]));
    ours.ok(0, "add-post", json!(["hidden by the other timestamp", 2]));
    ours.ok(0, "add-post", json!(["ours", 9]));
    theirs.ok(0, "add-user", json!([5]));
    theirs.ok(1, "add-user", json!([1]));
    let id = theirs.ok(1, "add-post", json!(["theirs", 3]));
    theirs.sync();
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    assert_eq!(contents(&mut ours), json!(["theirs", "ours"]));

    ours.ok(1, "remove-post", json!([id]));
    ours.sync();
    ours.absorb(&mut theirs);
    theirs.absorb(&mut ours);
    assert_eq!([contents(&mut ours), contents(&mut theirs)], [json!(["ours"]), json!(["ours"])]);
}

#[test]
fn the_map_of_sets_is_a_blueprint_of_its_own() {
    let mut lab = lab("gmap-gset", json!([]), 2);
    for (replica, key, value) in [(0, "k", "b"), (1, "k", "a"), (1, "k", "b"), (1, "other", "c")] {
        lab.ok(replica, "add", json!([key, value]));
    }
    assert_eq!(lab.agreed("get", json!(["k"])), json!(["a", "b"]));
    assert_eq!(lab.ask(0, "keys", json!([])), json!(["k", "other"]));
    assert_eq!(lab.ask(0, "get", json!(["missing"])), json!([]));
}
