//! Random edits against plain values.

use std::collections::{BTreeMap, BTreeSet};

use drp_tests::{Lab, Rng, standard};
use serde_json::{Value, json};

use super::{document, edit, read, stored, text};
use crate::blueprints::support::{Drive, lab_of};

pub fn pointers(value: &Value, here: String, all: &mut Vec<String>) {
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

/// Some of these are long enough to be stored in pages.
fn random_value(rng: &mut Rng) -> Value {
    match rng.below(20) {
        0 => (0..rng.below(400)).map(|n| json!(n)).collect(),
        1 => (0..rng.below(150)).map(|_| (random_name(rng), json!(rng.below(100)))).collect(),
        2 => json!("long, \"]".repeat(rng.below(200))),
        3 => (0..rng.below(8)).map(|_| random_value(rng)).collect(),
        4 => (0..rng.below(8)).map(|_| (random_name(rng), random_value(rng))).collect(),
        _ => {
            let values =
                [json!(rng.below(100)), json!("é\"👍"), json!(null), json!({}), json!([[], 1.5]), json!({"a": [true]})];
            rng.pick(&values).unwrap().clone()
        }
    }
}

fn random_name(rng: &mut Rng) -> String {
    let parts = ["a", "b", "", "0", "-", "~/", "🦀", "\"", "\0", "a long start"];
    (0..=rng.below(3)).map(|_| *rng.pick(&parts).unwrap()).collect()
}

/// What the update `merge` does to a plain value.
fn merge(plain: &mut Value, value: &Value) {
    match (plain, value) {
        (Value::Object(ours), Value::Object(theirs)) => {
            theirs.iter().for_each(|(name, member)| merge(ours.entry(name).or_insert(Value::Null), member));
        }
        (Value::Array(ours), Value::Array(theirs)) => ours.extend_from_slice(theirs),
        (plain, value) => *plain = value.clone(),
    }
}

/// Applies a random edit to a plain value, and returns it.
pub fn random_edit(plain: &mut Value, may_merge: bool, rng: &mut Rng) -> Value {
    let mut containers = Vec::new();
    pointers(plain, String::new(), &mut containers);
    let parent = rng.pick(&containers).unwrap();
    let (value, removes, merges) = (random_value(rng), rng.chance(25), may_merge && rng.chance(20));
    match plain.pointer_mut(parent).unwrap() {
        Value::Object(members) => {
            let known = members.keys().nth(rng.below(2 * members.len())).cloned();
            let name = &known.unwrap_or_else(|| random_name(rng));
            let pointer = format!("{parent}/{}", escape(name));
            if removes && members.remove(name).is_some() {
                return json!(["remove", pointer]);
            }
            if merges {
                merge(members.entry(name).or_insert(Value::Null), &value);
                return json!(["merge", pointer, value]);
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
            } else if merges {
                merge(&mut items[index], &value);
                json!(["merge", pointer, value])
            } else {
                items[index] = value.clone();
                json!(["set", pointer, value])
            }
        }
        _ => unreachable!(),
    }
}

/// Takes the value at a pointer out.
fn take(plain: &mut Value, pointer: &str) -> Value {
    let (parent, step) = pointer.rsplit_once('/').unwrap();
    match plain.pointer_mut(parent).unwrap() {
        Value::Array(items) => items.remove(step.parse().unwrap()),
        members => members.as_object_mut().unwrap().remove(&step.replace("~1", "/").replace("~0", "~")).unwrap(),
    }
}

/// The same with moves and splices among the edits.
pub fn any_edit(plain: &mut Value, rng: &mut Rng) -> Value {
    let mut containers = Vec::new();
    pointers(plain, String::new(), &mut containers);
    let parent = rng.pick(&containers).unwrap().clone();
    let steps: Vec<_> = match plain.pointer(&parent).unwrap() {
        Value::Array(items) => (0..items.len()).map(|index| index.to_string()).collect(),
        members => members.as_object().unwrap().keys().map(|name| escape(name)).collect(),
    };
    let Some(from) = rng.pick(&steps).map(|step| format!("{parent}/{step}")).filter(|_| rng.chance(55)) else {
        return random_edit(plain, true, rng);
    };
    if let Some(Value::String(text)) = plain.pointer_mut(&from).filter(|_| rng.chance(70)) {
        let mut chars = Vec::from_iter(text.chars());
        let at = rng.below(chars.len() + 1);
        let (delete, insert) = (rng.below((chars.len() - at).min(3) + 1), random_name(rng) + "x");
        chars.splice(at..at + delete, insert.chars());
        *text = chars.into_iter().collect();
        return json!(["splice", from, at, delete, insert]);
    }
    containers.retain(|other| !format!("{other}/").starts_with(&format!("{from}/")));
    let into = if rng.chance(40) { parent.clone() } else { rng.pick(&containers).unwrap().clone() };
    // The value is copied to its place before it is taken from the old one, so a marker keeps track of that.
    let value = std::mem::replace(plain.pointer_mut(&from).unwrap(), json!({"the old place": true}));
    let step = match plain.pointer_mut(&into).unwrap() {
        Value::Array(items) => {
            let own = items.iter().position(|item| item["the old place"] == true);
            let index = rng.below(items.len() + usize::from(own.is_none()));
            items.insert(index + usize::from(own.is_some_and(|own| own <= index)), value);
            index.to_string()
        }
        members => {
            let name = random_name(rng);
            members[&name] = value;
            escape(&name)
        }
    };
    containers.clear();
    pointers(plain, String::new(), &mut containers);
    if let Some(old) = containers.iter().find(|it| plain.pointer(it).unwrap()["the old place"] == true) {
        take(plain, old);
    }
    json!(["move", from, format!("{into}/{step}")])
}

/// Checks the whole text, and the place that `change` was made at.
#[track_caller]
pub fn assert_reads(lab: &mut Lab, replica: usize, plain: &mut Value, change: &Value) {
    plain.sort_all_objects();
    assert_eq!(text(lab, replica, ""), plain.to_string(), "{change}");
    let expected = plain.pointer(change[1].as_str().unwrap()).map(Value::to_string);
    assert_eq!(lab.ask(replica, "get", json!([change[1]])), json!(expected), "{change}");
}

#[test]
fn each_edit_acts_as_on_a_plain_value_and_none_is_ever_void() {
    for seed in 0..25 {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 3, seed), Rng::new(seed));
        for _ in 0..60 {
            let replica = lab.stir(&mut rng, (30, 4));
            let mut plain = read(&mut lab, replica);
            let change = any_edit(&mut plain, &mut rng);
            edit(&mut lab, replica, &change);
            assert_reads(&mut lab, replica, &mut plain, &change);
            assert_eq!(lab.voids(replica), [""; 0], "seed {seed}");
        }
        lab.sync();
    }
}

#[test]
fn one_author_builds_a_plain_value_and_replacing_it_leaves_nothing() {
    for seed in 0..8 {
        let mut rng = Rng::new(seed);
        let mut plain: Value = (0..30).map(|_| (random_name(&mut rng), random_value(&mut rng))).collect();
        let mut lab = document(plain.clone());
        for _ in 0..200 {
            let change = any_edit(&mut plain, &mut rng);
            edit(&mut lab, 0, &change);
            assert_reads(&mut lab, 0, &mut plain, &change);
        }
        edit(&mut lab, 0, &json!(["set", "", 1]));
        assert_eq!(stored(&lab, 0).1, 1);
    }
}

/// What the authors of an array at `/list` meant. Each element is an object with an `id` of its own.
#[derive(Default)]
pub struct Intent {
    /// Every element that was ever there, with all that was written in it.
    elements: Vec<Value>,
    removed: BTreeSet<usize>,
    /// The ids in the order that an author saw after each edit.
    views: Vec<Vec<usize>>,
}

fn ids(list: &Value) -> Vec<usize> {
    list.as_array().unwrap().iter().map(|element| element["id"].as_u64().unwrap() as usize).collect()
}

impl Intent {
    pub fn start(lab: &mut Lab, length: usize) -> Self {
        let elements: Vec<_> = (0..length).map(|id| json!({"id": id})).collect();
        edit(lab, 0, &json!(["set", "/list", elements]));
        Self { elements, ..Self::default() }
    }

    pub fn edit(&mut self, lab: &mut Lab, replica: usize, rng: &mut Rng) {
        let mut view = ids(&read(lab, replica)["list"]);
        // Most edits crowd together, so that they meet: at the ends, and where two nodes of counts do.
        let near = *rng.pick(&[0, 62, 4094, view.len().saturating_sub(2), view.len() / 2]).unwrap();
        let index = (near + rng.below(4)).min(view.len());
        let pointer = format!("/list/{index}");
        if index == view.len() || rng.chance(35) {
            let id = self.elements.len();
            self.elements.push(json!({"id": id}));
            edit(lab, replica, &json!(["insert", pointer, self.elements[id]]));
            view.insert(index, id);
        } else if rng.chance(60) {
            edit(lab, replica, &json!(["remove", pointer]));
            self.removed.insert(view.remove(index));
        } else {
            let name = self.views.len().to_string();
            edit(lab, replica, &json!(["set", format!("{pointer}/{name}"), true]));
            self.elements[view[index]][name] = json!(true);
        }
        assert_eq!(ids(&read(lab, replica)["list"]), view);
        self.views.push(view);
    }

    /// For a replica that has every edit.
    pub fn check(&self, lab: &mut Lab, replica: usize) {
        let list = read(lab, replica)["list"].take();
        let places: BTreeMap<_, _> = ids(&list).into_iter().zip(0_usize..).collect();
        assert!(places.keys().copied().eq((0..self.elements.len()).filter(|id| !self.removed.contains(id))));
        assert_eq!(places.len(), list.as_array().unwrap().len());
        for (id, index) in &places {
            assert_eq!(list[index], self.elements[*id]);
            assert_eq!(text(lab, replica, &format!("/list/{index}/id")), id.to_string());
        }
        assert_eq!(lab.ask(replica, "get", json!([format!("/list/{}", places.len())])), json!(null));
        assert!(self.views.iter().all(|view| view.iter().filter_map(|id| places.get(id)).is_sorted()));
    }
}

#[test]
fn concurrent_edits_of_an_array_keep_every_intent() {
    for (seed, length) in (0..).zip([0, 1, 3, 3, 64, 65, 70, 70, 300, 4200]) {
        let (mut lab, mut rng) = (lab_of(standard("json"), json!([]), 3, seed), Rng::new(seed));
        let mut intent = Intent::start(&mut lab, length);
        lab.sync();
        for _ in 0..80 {
            let replica = lab.stir(&mut rng, (20, 3));
            intent.edit(&mut lab, replica, &mut rng);
        }
        lab.sync();
        assert_eq!(lab.voids(0), [""; 0], "seed {seed}");
        intent.check(&mut lab, 2);
    }
}
