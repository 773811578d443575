//! Documents of real size, with the default limits. Costs are counted in fuel and bytes, which no machine changes.

use drp_core::abi::Kind;
use drp_core::{Action, Call};
use drp_tests::documents::{self, record};
use drp_tests::{Lab, Rng};
use serde_json::{Value, json};

use super::stored;
use crate::blueprints::support::lab;

const LARGE: usize = 3_000_000;

/// An update and its arguments.
type Edit = (&'static str, Vec<String>);

fn set(pointer: impl Into<String>, json: impl ToString) -> Edit {
    ("set", vec![pointer.into(), json.to_string()])
}

/// Makes the edits in one vertex. Returns its fuel and the bytes of its pins.
fn write(lab: &mut Lab, edits: &[Edit]) -> (u64, usize) {
    let (now, replica) = (lab.tick(), &mut lab.replicas[0]);
    let call = |(function, args): &Edit| {
        let args: Vec<_> = args.iter().cloned().map(Value::String).collect();
        Call::new(*function, replica.function(Kind::Update, function).unwrap().args_from_json(&args).unwrap())
    };
    let fuel = replica.call(edits.iter().map(call).collect(), now).unwrap().fuel;
    let written = replica.take_written().pop().unwrap();
    let Action::Calls(calls) = &written.vertex.action else { unreachable!() };
    (fuel, calls.iter().map(|call| call.pins.len()).sum())
}

fn write_all(lab: &mut Lab, edits: impl Iterator<Item = Edit>) {
    edits.collect::<Vec<_>>().chunks(1000).for_each(|edits| _ = write(lab, edits));
}

/// The text at a pointer, and the fuel for reading it.
fn get(lab: &mut Lab, pointer: &str) -> (String, u64) {
    let replica = &mut lab.replicas[0];
    let args = replica.function(Kind::Query, "get").unwrap().args_from_json(&[json!(pointer)]).unwrap();
    let (value, fuel) = replica.query("get", &args).unwrap();
    let text = replica.function(Kind::Query, "get").unwrap().output_to_json(&value).unwrap();
    (text.as_str().unwrap().into(), fuel)
}

fn holding(text: &str) -> Lab {
    let mut lab = lab("json", json!([]), 1);
    write(&mut lab, &[set("", text)]);
    lab
}

#[test]
fn three_megabytes_go_in_one_set_and_read_back() {
    let digits = format!("[{}0]", "7,".repeat(LARGE / 2));
    let shapes = [
        ("records", documents::records(LARGE)),
        ("deep", documents::deep(LARGE)),
        ("floats", documents::floats(LARGE)),
        ("digits", digits),
        ("points", format!("[{}{{}}]", r#"{"y":10,"x":2},"#.repeat(LARGE / 15))),
        ("members", documents::members(LARGE, "")),
        ("members with one prefix", documents::members(LARGE, "customer-number-")),
    ];
    for (shape, text) in shapes {
        let mut lab = lab("json", json!([]), 1);
        let (fuel, pins) = write(&mut lab, &[set("/data", &text)]);
        let ((read, read_fuel), (bytes, cells)) = (get(&mut lab, "/data"), stored(&lab, 0));
        let costs =
            format!("{shape} of {}: {fuel} and {read_fuel} fuel, {pins} of pins, {bytes} in {cells} cells", text.len());
        assert!(read == documents::sorted(&text), "{shape} changed");
        assert!(read_fuel < 25 * text.len() as u64 && pins < 32, "{costs}");
        // The host adds about 200 bytes to a cell.
        assert!(bytes < text.len() * 5 / 4 && cells < text.len() / 250, "{costs}");
    }
}

#[test]
fn a_merge_takes_ten_thousand_leaves() {
    let members: Vec<_> = (0..2000).map(|n| format!(r#""{n}":{}"#, record(n))).collect();
    let (mut lab, text) = (holding("{}"), format!("{{{}}}", members.join(",")));
    write(&mut lab, &[("merge", vec!["/users".into(), text.clone()])]);
    assert!(get(&mut lab, "/users").0 == documents::sorted(&text));
}

/// The most fuel that a small edit or read takes at some places in an array of records, and the most pins.
fn small_costs(lab: &mut Lab, length: usize) -> (u64, usize) {
    let (mut most_fuel, mut most_pins) = (0, 0);
    for index in (1..20).map(|part| length * part / 20) {
        let pointer = format!("/{index}");
        let edits = [
            set(format!("{pointer}/name"), "\"changed\""),
            ("insert", vec![pointer.clone(), "{}".into()]),
            ("remove", vec![format!("/{}", index + 1)]),
        ];
        most_fuel = most_fuel.max(get(lab, &format!("{pointer}/name")).1);
        for (fuel, pins) in edits.map(|edit| write(lab, &[edit])) {
            (most_fuel, most_pins) = (most_fuel.max(fuel), most_pins.max(pins));
        }
    }
    (most_fuel, most_pins)
}

#[test]
fn a_small_edit_costs_little_in_a_large_array_even_after_many() {
    let [short, long] = [LARGE / 100, LARGE].map(documents::records);
    let ids = |text: &str| -> Vec<u64> {
        serde_json::from_str::<Vec<Value>>(text).unwrap().iter().map(|record| record["id"].as_u64().unwrap()).collect()
    };
    let small = small_costs(&mut holding(&short), ids(&short).len());
    let (mut lab, mut plain, mut rng) = (holding(&long), ids(&long), Rng::new(0));
    let fresh = small_costs(&mut holding(&long), plain.len());

    let edits = (100_000..200_000).map(|id| {
        let index = rng.below(plain.len());
        match id % 3 {
            0 => {
                plain.remove(index);
                ("remove", vec![format!("/{index}")])
            }
            1 => {
                plain.insert(index, id);
                ("insert", vec![format!("/{index}"), record(id as usize)])
            }
            _ => {
                plain[index] = id;
                set(format!("/{index}/id"), id)
            }
        }
    });
    write_all(&mut lab, edits);
    let (text, fuel) = get(&mut lab, "");
    assert!(ids(&text) == plain);
    let worn = small_costs(&mut lab, plain.len());
    let costs =
        format!("fuel and pins: {small:?} in 30 KB, {fresh:?} in 3 MB, {worn:?} after the edits; {fuel} to read");
    assert!(fresh.0 < small.0 * 3 / 2 && worn.0 < small.0 * 2 && worn.0 < 200_000 && worn.1 < 100, "{costs}");
}

#[test]
fn a_small_edit_costs_little_in_a_large_object() {
    let [small, large] = [LARGE / 100, LARGE].map(|size| {
        let mut lab = holding(&documents::members(size, ""));
        let costs =
            (0..20).map(|n| format!("/{}", n * 100)).map(|at| get(&mut lab, &at).1 + write(&mut lab, &[set(at, 1)]).0);
        costs.max().unwrap()
    });
    assert!(large < small * 3 / 2 && large < 200_000, "{small} fuel in 30 KB, and {large} in 3 MB");
}

/// Grows a document to 4.5 MB and reads it. `growth` gives the edits for an item, and the text that they add.
fn grow(brackets: &str, growth: impl Fn(usize) -> (Vec<Edit>, String)) {
    let (mut lab, mut edits, mut items, mut size) = (holding(brackets), Vec::new(), Vec::new(), 0);
    while size < 4_500_000 {
        let (more, item) = growth(items.len());
        size += item.len() + 1;
        edits.extend(more);
        items.push(item);
    }
    write_all(&mut lab, edits.into_iter());
    let ((text, fuel), (bytes, cells)) = (get(&mut lab, ""), stored(&lab, 0));
    let costs = format!("{} items take {bytes} bytes in {cells} cells, and {fuel} fuel to read", items.len());
    assert!(text == documents::sorted(&[&brackets[..1], &items.join(","), &brackets[1..]].concat()));
    assert!(bytes < 3 * text.len(), "{costs}");
}

#[test]
fn an_array_that_appends_grew_can_be_read() {
    grow("[]", |n| (vec![set("/-", record(n))], record(n)));
}

#[test]
fn an_object_that_new_members_grew_can_be_read() {
    grow("{}", |n| (vec![set(format!("/user-{n}"), record(n))], format!(r#""user-{n}":{}"#, record(n))));
    grow("{}", |n| (vec![set(format!("/user-{n}"), n)], format!(r#""user-{n}":{n}"#)));
}

#[test]
fn an_array_whose_every_record_was_edited_can_be_read() {
    grow("[]", |n| (vec![set("/-", record(n)), set(format!("/{n}/done"), true)], record(n).replace("false", "true")));
}
