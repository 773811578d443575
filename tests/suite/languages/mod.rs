//! One conformance suite for a task list and an outliner in Rust, TypeScript, Python and C, each built from source.

mod ambient;
mod builds;
mod histories;
mod markers;
mod outlines;
mod pages;
mod signals;
mod tasks;
mod values;

use drp_core::Error;
use drp_core::program::{Failure, FailureKind};
use drp_tests::{Lab, LabOptions, load_guest};
use serde_json::{Value, json};

/// Makes a test in each language of each function, which takes the name of a guest.
macro_rules! in_each {
    ($guest:literal in $languages:tt: $($test:ident),+ $(,)?) => {
        $(in_each!(@module $guest $test $languages);)+
    };
    (@module $guest:literal $test:ident [$($language:ident),+]) => {
        mod $test {
            $(#[test]
            fn $language() {
                super::$test(concat!($guest, "-", stringify!($language)));
            })+
        }
    };
}
use in_each;

/// A task list called "chores", on `replicas` replicas.
fn list(guest: &str, replicas: usize) -> Lab {
    Lab::new(load_guest(guest), &[json!("chores")], &LabOptions { replicas, ..LabOptions::default() }).unwrap()
}

fn try_call(lab: &mut Lab, replica: usize, function: &str, args: Value) -> Result<Value, Failure> {
    lab.call(replica, function, args.as_array().unwrap()).map_err(failure)
}

#[track_caller]
fn call(lab: &mut Lab, replica: usize, function: &str, args: Value) -> Value {
    try_call(lab, replica, function, args).unwrap()
}

fn failure(error: Error) -> Failure {
    match error {
        Error::Failed(failure) => failure,
        other => panic!("the call did not reach the blueprint: {other}"),
    }
}

#[track_caller]
fn refusal<T: std::fmt::Debug>(outcome: Result<T, Failure>) -> String {
    let failure = outcome.unwrap_err();
    assert_eq!(failure.kind, FailureKind::Refused, "{failure:?}");
    failure.reason
}

/// Heals all partitions, and returns a query's result, on which all replicas must agree.
#[track_caller]
fn settled(lab: &mut Lab, query: &str) -> Value {
    lab.exchange().unwrap();
    assert!(lab.agrees().unwrap());
    lab.query(0, query, &[]).unwrap()
}

/// One field of each record in a list.
fn column(records: &Value, field: &str) -> Value {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}
