//! What each SDK keeps of a removed key, and where.

use std::sync::Arc;

use drp_core::abi::{Abi, Kind};
use drp_core::limits::Limits;
use drp_core::program::{Fault, Host, Invocation, Program, Request, Run};
use drp_core::{BlueprintId, Contents, Key};
use drp_tests::load_guest;
use serde_json::json;

use super::{in_each, list};
use crate::blueprints::support::{Drive, lab_of};
use crate::types::twins::{Twins, upgrade};

in_each!("tasks" in [rust, ts, python, c]:
    what_a_removal_leaves_lies_beneath_the_empty_key,
    a_blueprint_can_choose_where_markers_go,
    a_write_in_flight_at_an_upgrade_loses_to_a_removal,
    a_map_reads_as_with_markers_in_place,
);

/// The paths of the multi-value cells that hold something, after some steps with their keys.
fn cells_after(guest: &str, steps: &[(&str, &str)]) -> Vec<String> {
    let mut lab = list(guest, 1);
    lab.batch(0, steps.iter().map(|(step, key)| ("poke", json!([step, key, 1]))));
    let standing = |(key, contents): (Key, Contents)| {
        let path = key.path().join("/").trim_start_matches("probe/").to_owned();
        matches!(contents, Contents::Multi(values) if !values.is_empty()).then_some(path)
    };
    drp_tests::cells(&lab.replicas[0]).into_iter().filter_map(standing).collect()
}

fn what_a_removal_leaves_lies_beneath_the_empty_key(guest: &str) {
    let steps = ["strict-set", "strict-remove", "ban-add", "ban-remove", "nested-add", "nested-remove"];
    let cells = cells_after(guest, &steps.map(|step| (step, "k")));
    assert_eq!(cells, ["ban///k", "ban//layout", "nested///k", "strict///k", "strict//layout"]);
}

fn a_blueprint_can_choose_where_markers_go(guest: &str) {
    let (in_place, aside, remove) = (("strict-in-place", ""), ("strict-aside", ""), |key| ("strict-remove", key));
    // Once they are aside, the `migrate` of a later upgrade does not bring them back.
    let cells = cells_after(guest, &[in_place, remove("a"), aside, remove("b"), in_place, remove("c")]);
    assert_eq!(cells, ["strict///b", "strict///c", "strict//layout", "strict/a"]);
}

/// The guest with its first SDK, and as it is.
fn versions(name: &str) -> [Arc<dyn Program>; 2] {
    let new = load_guest(name).own.clone();
    [Arc::new(FirstSdk { guest: new.clone(), name: name.into() }), new]
}

fn a_write_in_flight_at_an_upgrade_loses_to_a_removal(guest: &str) {
    let [old, new] = versions(guest);
    let mut lab = lab_of(old, json!(["chores"]), 3, 0);
    lab.ok(0, "poke", json!(["strict-set", "final", 1]));
    lab.ok(1, "poke", json!(["strict-remove", "raced", 0]));
    lab.ok(1, "poke", json!(["strict-remove", "back", 0]));
    lab.ok(1, "poke", json!(["strict-set", "back", 2]));
    lab.ok(2, "poke", json!(["strict-set", "raced", 3]));
    upgrade(&mut lab, &new);
    assert_eq!(lab.agreed("page", json!(["strict", null, 9])), json!(["back 2", "final 1"]));
}

fn a_map_reads_as_with_markers_in_place(guest: &str) {
    let [old, new] = versions(guest);
    let write = |key: &str, value: Option<u8>| {
        ("poke", json!([if value.is_some() { "strict-set" } else { "strict-remove" }, key, value.unwrap_or(0)]))
    };
    let twins = Twins { old, new, create: json!(["chores"]), write, query: "peek" };
    (0..8).for_each(|seed| twins.compare(seed));
}

/// A guest whose delete-wins map is written as its language's first SDK did: one version in the key's own cell.
struct FirstSdk {
    guest: Arc<dyn Program>,
    name: String,
}

impl Program for FirstSdk {
    fn id(&self) -> BlueprintId {
        BlueprintId([1; 32])
    }

    fn abi(&self) -> &Abi {
        self.guest.abi()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let [Invocation { function: "poke", args, .. }] = calls else { return self.guest.run(calls, limits, host) };
        let args = self.abi().function(Kind::Update, "poke").unwrap().args_to_json(args).unwrap();
        let (key, value) =
            (args[1].as_str().unwrap(), (args[0] == "strict-set").then(|| args[2].as_u64().unwrap() as u8));
        let version = match (self.name.as_str(), value) {
            ("tasks-rust", None) => vec![0],
            (_, None) => Vec::new(),
            ("tasks-rust", Some(n)) => vec![1, n],
            ("tasks-c", Some(n)) => vec![0, n, 0, 0, 0],
            (_, Some(n)) => n.to_string().into_bytes(),
        };
        let path = (self.name == "tasks-rust").then_some("probe").into_iter().chain(["strict", key]);
        let mut fuel = limits.fuel;
        host.begin(0);
        host.request(Request::MultiWrite(Key::from_path(path).unwrap(), Some(version.into())), &mut fuel).unwrap();
        Ok(Run { outcome: Ok(vec![Vec::new()]), fuel: limits.fuel - fuel, log: String::new() })
    }

    fn merge(&self, path: &[String], a: &[u8], b: &[u8], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.guest.merge(path, a, b, limits, host)
    }
}
