//! Fuel decides outcomes, so its figures are part of the protocol.

use std::sync::{Arc, LazyLock};

use drp_core::Format;
use drp_core::limits::Limits;
use drp_core::program::{Reply, Run};

use serde_json::{Value, json};

use crate::support::*;

/// Written as a whole component, so that no figure depends on what a toolchain adds.
static METERED: LazyLock<Arc<Blueprint>> = LazyLock::new(|| load_text(include_str!("fuel.wat")));

fn burn(name: &str, args: &[Value], fuel: u64, host_cost: u64) -> Run {
    let mut host =
        Script { format: Format::One, cost: host_cost, ..Script::of(vec![Reply::Value(Some([7; 100].into())); 3]) };
    run(&METERED, name, args, Limits { fuel, ..Limits::default() }, &mut host).unwrap()
}

/// Each row of the file is an update, its arguments and its fuel.
fn figures() -> Vec<(String, Vec<Value>, u64)> {
    serde_json::from_str(include_str!("fuel.json")).unwrap()
}

#[test]
fn the_figures_are_those_of_the_protocol() {
    let measure = |(name, args, _): (String, Vec<Value>, u64)| {
        let fuel = burn(&name, &args, Limits::default().fuel, 0).fuel;
        (name, args, fuel)
    };
    assert_eq!(json!(figures().into_iter().map(measure).collect::<Vec<_>>()).to_string(), json!(figures()).to_string());
}

#[test]
fn a_call_succeeds_only_with_fuel_to_spare() {
    for (name, args, fuel) in figures() {
        assert!(burn(&name, &args, fuel + 1, 0).outcome.is_ok(), "{name}");
        for short in [fuel, fuel / 2, 1] {
            let run = burn(&name, &args, short, 0);
            assert_eq!((run.outcome.unwrap_err().reason.as_str(), run.fuel), ("the call ran out of fuel", short));
        }
    }
}

#[test]
fn what_the_host_takes_is_added_and_leaves_the_guests_share_alone() {
    let read = |fuel, host_cost| burn("read", &[json!(3)], fuel, host_cost);
    let own = read(1_000_000, 0).fuel;
    assert_eq!(read(1_000_000, 1000).fuel, own + 3000);
    assert!(read(own + 3001, 1000).outcome.is_ok());
    assert!(read(own + 3000, 1000).outcome.is_err());
    assert_eq!(read(2000, 1000).fuel, 2000);
}

#[test]
fn a_string_between_the_parts_of_a_composition_costs_by_its_size() {
    let text = r#"(component
      (component $receiver
        (core module $m
          (memory (export "memory") 1)
          (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 0))
          (func (export "take") (param i32 i32)))
        (core instance $i (instantiate $m))
        (core instance $renamed (export "other" (func $i "realloc")))
        (func (export "take") (param "text" string)
          (canon lift (core func $i "take")
            (memory (core memory $i "memory")) (realloc (core func $renamed "other")))))
      (component $sender
        (import "take" (func $take (param "text" string)))
        (core module $heap (memory (export "memory") 1))
        (core instance $heap (instantiate $heap))
        (core func $lowered (canon lower (func $take) (memory (core memory $heap "memory"))))
        (core module $m
          (import "receiver" "take" (func $take (param i32 i32)))
          (func (export "send") (param i32) (call $take (i32.const 0) (local.get 0))))
        (core instance $i (instantiate $m (with "receiver" (instance (export "take" (func $lowered))))))
        (func (export "send") (param "size" u32) (canon lift (core func $i "send"))))
      (instance $receiver (instantiate $receiver))
      (instance $sender (instantiate $sender (with "take" (func $receiver "take"))))
      (export "updates" (instance $sender)))"#;
    let blueprint = load_text(text);
    for (format, fuel) in [(Format::One, 7000), (Format::Two, 23_000)] {
        let mut host = Script { format, ..Script::default() };
        let mut send = |size: u32| run(&blueprint, "send", &[json!(size)], Limits::default(), &mut host).unwrap();
        assert!(send(8008).outcome.is_ok());
        assert_eq!(send(8008).fuel - send(8).fuel, fuel);
    }
}
