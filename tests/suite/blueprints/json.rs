//! A JSON document addressed by pointers.

use drp_tests::{Lab, Rng, standard};
use serde_json::{Value, json};

use super::support::{Drive, lab, lab_of};

fn document(start: Value) -> Lab {
    let mut lab = lab("json", json!([]), 2);
    lab.ok(0, "set", json!(["", start.to_string()]));
    lab.sync();
    lab
}

fn read(lab: &mut Lab, replica: usize) -> Value {
    serde_json::from_str(lab.ask(replica, "get", json!([""])).as_str().unwrap()).unwrap()
}

/// An edit is `[function, pointer]` or `[function, pointer, value]`.
fn edit(lab: &mut Lab, replica: usize, edit: &Value) {
    let args = edit.get(2).map_or_else(|| json!([edit[1]]), |value| json!([edit[1], value.to_string()]));
    lab.ok(replica, edit[0].as_str().unwrap(), args);
}

/// The results of two concurrent edits: with the second claiming the later time, and with the first.
#[track_caller]
fn race(start: &Value, edits: [Value; 2]) -> [Value; 2] {
    [[0, 1], [1, 0]].map(|order| {
        let mut lab = document(start.clone());
        order.into_iter().for_each(|replica| edit(&mut lab, replica, &edits[replica]));
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0]);
        read(&mut lab, 0)
    })
}

#[test]
fn concurrent_edits_have_the_documented_result_in_either_order() {
    let start = json!({"list": [{"n": 1}, {"n": 2}], "map": {"a": 1}});
    let list = |list: Value| json!({"list": list, "map": {"a": 1}});
    let map = |map: Value| json!({"list": start["list"], "map": map});
    let cases = [
        (json!(["insert", "/list/0", 0]), json!(["set", "/list/1/n", 9]), list(json!([0, {"n": 1}, {"n": 9}]))),
        (json!(["insert", "/list/0", 0]), json!(["remove", "/list/0"]), list(json!([0, {"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/1", 9]), list(json!([9]))),
        (json!(["remove", "/list/0"]), json!(["insert", "/list/2", 9]), list(json!([{"n": 2}, 9]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/0/n", 9]), list(json!([{"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["set", "/list/0", 9]), list(json!([{"n": 2}]))),
        (json!(["remove", "/list/0"]), json!(["remove", "/list/0"]), list(json!([{"n": 2}]))),
        (json!(["set", "/map/b", 2]), json!(["set", "/map/c", 3]), map(json!({"a": 1, "b": 2, "c": 3}))),
        (json!(["remove", "/map/a"]), json!(["remove", "/map/a"]), map(json!({}))),
        (json!(["remove", "/map/a"]), json!(["set", "/map/a", 2]), map(json!({"a": 2}))),
        (json!(["set", "/map", [1]]), json!(["set", "/map/b", 2]), map(json!([1]))),
        (json!(["set", "/map", {}]), json!(["set", "/map/b", 2]), map(json!({}))),
        (json!(["remove", "/list"]), json!(["insert", "/list/-", 3]), json!({"map": {"a": 1}})),
    ];
    for (first, second, expected) in cases {
        let case = format!("{first} with {second}");
        assert_eq!(race(&start, [first, second]), [expected.clone(), expected], "{case}");
    }
}

#[test]
fn of_concurrent_types_the_later_shows_whole_and_the_other_is_a_conflict() {
    let edits = [json!(["set", "/x", {"0": "member"}]), json!(["set", "/x", ["element"]])];
    assert_eq!(race(&json!({"x": 1}), edits.clone()), [json!({"x": ["element"]}), json!({"x": {"0": "member"}})]);

    let mut lab = document(json!({}));
    (0..2).for_each(|replica| edit(&mut lab, replica, &edits[replica]));
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!([r#"{"0":"member"}"#, r#"["element"]"#]));
    edit(&mut lab, 0, &json!(["set", "/x", null]));
    assert_eq!(lab.agreed("conflicts", json!(["/x"])), json!(["null"]));
    assert_eq!(lab.replicas[1].cells(None).count(), 2, "the replaced containers left cells behind");
}

fn pointers(value: &Value, here: String, all: &mut Vec<String>) {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(members) => members.iter().map(|(name, child)| (escape(name), child)).collect(),
        Value::Array(items) => items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect(),
        _ => return,
    };
    children.into_iter().for_each(|(step, child)| pointers(child, format!("{here}/{step}"), all));
    all.push(here);
}

fn escape(name: &str) -> String {
    name.replace('~', "~0").replace('/', "~1")
}

/// Applies a random edit to a plain value, and returns it.
fn random_edit(plain: &mut Value, rng: &mut Rng) -> Value {
    let mut containers = Vec::new();
    pointers(plain, String::new(), &mut containers);
    let parent = rng.pick(&containers).unwrap();
    let values =
        [json!(rng.below(100)), json!("é\"👍"), json!(null), json!({}), json!([[], 1.5]), json!({"a": [true]})];
    let (value, removes) = (rng.pick(&values).unwrap().clone(), rng.chance(25));
    match plain.pointer_mut(parent).unwrap() {
        Value::Object(members) => {
            let name = *rng.pick(&["a", "b", "", "0", "-", "~/", "🦀"]).unwrap();
            let pointer = format!("{parent}/{}", escape(name));
            if removes && members.remove(name).is_some() {
                return json!(["remove", pointer]);
            }
            members.insert(name.into(), value.clone());
            json!(["set", pointer, value])
        }
        Value::Array(items) => {
            let index = rng.below(items.len() + 1);
            let pointer = format!("{parent}/{index}");
            if index == items.len() || rng.chance(40) {
                items.insert(index, value.clone());
                json!(["insert", pointer, value])
            } else if removes {
                items.remove(index);
                json!(["remove", pointer])
            } else {
                items[index] = value.clone();
                json!(["set", pointer, value])
            }
        }
        _ => unreachable!(),
    }
}

#[test]
fn each_edit_acts_as_on_a_plain_value_and_none_is_ever_void() {
    for seed in 0..25 {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 3, seed), Rng::new(seed));
        for _ in 0..60 {
            let replica = rng.below(3);
            lab.now = 1_000_000 + rng.below(1000) as u64;
            if rng.chance(30) {
                lab.send(rng.below(3), replica).unwrap();
            } else if rng.chance(4) {
                lab.compact(|_| rng.chance(50));
            }
            let mut plain = read(&mut lab, replica);
            let change = random_edit(&mut plain, &mut rng);
            edit(&mut lab, replica, &change);
            assert_eq!(read(&mut lab, replica), plain, "seed {seed}: {change}");
            assert_eq!(lab.voids(replica), [""; 0], "seed {seed}");
        }
        lab.sync();
    }
}

#[test]
fn bad_pointers_and_bad_json_are_refused() {
    let mut lab = document(json!({"list": [1], "n": 1}));
    for (pointer, cause) in [
        ("list", "starts with `/`"),
        ("/~", "write `~` as `~0`"),
        ("/a~2", "write `~` as `~0`"),
        ("/missing/a", "set its parent first"),
        ("/n/a", "set its parent first"),
        ("/list/2", "outside a length of 1"),
        ("/list/01", "is no index"),
        ("/list/+0", "is no index"),
        ("/list/4294967296", "is no index"),
        ("/list/-/a", "the last step"),
        (&"/a".repeat(65), "64 steps"),
        (&format!("/{}", "a".repeat(2049)), "2048 bytes"),
    ] {
        lab.fails(0, "set", json!([pointer, "1"]), cause);
        lab.fails(0, "insert", json!([pointer, "1"]), cause);
        lab.fails(0, "remove", json!([pointer]), cause);
    }
    lab.fails(0, "remove", json!(["/missing"]), "there is nothing at");
    lab.fails(0, "remove", json!([""]), "the whole document");
    for text in ["", "{", "1 2", "NaN", "[1e999]", r#""\ud800""#, r#"{"\ud800": 1}"#, &"[".repeat(100_000)] {
        lab.fails(0, "set", json!(["/a", text]), "not valid JSON");
    }
    assert_eq!(lab.ask(0, "get", json!(["/list/7"])), json!(null));
    assert!(lab.query(0, "get", &[json!("list")]).is_err());
}

#[test]
fn a_document_works_up_to_its_limits_and_not_past_them() {
    let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
    let mut lab = document(json!({}));
    lab.ok(0, "set", json!(["/a", nested(63)]));
    assert_eq!(lab.agreed("get", json!(["/a"])), nested(63));
    lab.fails(0, "set", json!(["/a", nested(64)]), "nested 64 deep");
    lab.fails(0, "set", json!(["/a", nested(100_000)]), "nested 64 deep");

    // One level at a time, each container has a name of its own, which makes the longest paths.
    let mut pointer = format!("/{}", "k".repeat(1980));
    lab.ok(0, "set", json!([pointer, "[]"]));
    for _ in 0..62 {
        pointer.push_str("/0");
        lab.ok(0, "insert", json!([pointer, "[]"]));
    }
    lab.fails(0, "insert", json!([pointer.clone() + "/0", "[]"]), "nested 64 deep");
    lab.ok(0, "insert", json!([pointer + "/0", "123456789012345678901234567890.10"]));
    assert!(lab.agreed("get", json!([""])).as_str().unwrap().contains("[123456789012345678901234567890.10]"));

    let large = json!((0..2000).map(|n| json!({"id": n, "name": "item"})).collect::<Vec<_>>()).to_string();
    lab.ok(0, "set", json!(["/a", large]));
    assert!(lab.agreed("get", json!(["/a"])) == large);
}

#[test]
fn two_documents_merge_member_by_member() {
    let [mut ours, mut theirs] = [1, 2].map(|seed| lab_of(standard("json"), json!([]), 2, seed));
    edit(&mut ours, 0, &json!(["set", "/ours", [1]]));
    edit(&mut theirs, 0, &json!(["set", "/theirs", {"list": [2]}]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    edit(&mut ours, 0, &json!(["insert", "/theirs/list/0", 1]));
    edit(&mut theirs, 0, &json!(["insert", "/theirs/list/-", 3]));
    assert_eq!(ours.absorb(&mut theirs).skipped, []);
    ours.sync();
    assert_eq!(read(&mut ours, 1), json!({"ours": [1], "theirs": {"list": [1, 2, 3]}}));
}
