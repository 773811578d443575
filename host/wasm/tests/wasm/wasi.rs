//! The deterministic WASI world.

use std::sync::{Arc, LazyLock};

use drp_core::limits::Limits;
use drp_core::program::{FailureKind, Reply, Request};

use serde_json::{Value, json};
use wit_component::StringEncoding;

use crate::support::*;

/// Its packages have different versions, as a component from two toolchains' parts does.
pub const WIT: &str = "package test:guest;
    world guest {
      import wasi:clocks/wall-clock@0.2.0; import wasi:clocks/monotonic-clock@0.2.0; import wasi:random/random@0.2.99;
      import wasi:cli/stdin@0.2.6; import wasi:cli/stderr@0.2.6; import wasi:cli/exit@0.2.6;
      import wasi:cli/environment@0.2.6; import wasi:filesystem/preopens@0.2.3; import wasi:http/types@0.2.3;
      import wasi:sockets/tcp-create-socket@0.2.3;
      export updates: interface {
        wall: func() -> tuple<u64, u32>; monotonic: func() -> u64; random: func() -> list<u8>; print: func();
        sleep: func() -> list<u32>; read: func() -> list<u8>; environment: func() -> u32; preopens: func() -> u32;
        socket: func() -> list<u8>; fetch: func(); exit: func();
      }
    }
    package wasi:io@0.2.3 {
      interface error { resource error; }
      interface poll { resource pollable; poll: func(in: list<borrow<pollable>>) -> list<u32>; }
      interface streams {
        use error.{error};
        variant stream-error { last-operation-failed(error), closed }
        resource input-stream { blocking-read: func(len: u64) -> result<list<u8>, stream-error>; }
        resource output-stream { blocking-write-and-flush: func(contents: list<u8>) -> result<_, stream-error>; }
      }
    }
    package wasi:clocks@0.2.0 {
      interface wall-clock { record datetime { seconds: u64, nanoseconds: u32 } now: func() -> datetime; }
      interface monotonic-clock {
        use wasi:io/poll@0.2.3.{pollable}; now: func() -> u64; subscribe-duration: func(when: u64) -> pollable;
      }
    }
    package wasi:random@0.2.99 { interface random { get-random-bytes: func(len: u64) -> list<u8>; } }
    package wasi:cli@0.2.6 {
      interface stdin { use wasi:io/streams@0.2.3.{input-stream}; get-stdin: func() -> input-stream; }
      interface stderr { use wasi:io/streams@0.2.3.{output-stream}; get-stderr: func() -> output-stream; }
      interface exit { exit: func(status: result); }
      interface environment { get-environment: func() -> list<tuple<string, string>>; }
    }
    package wasi:filesystem@0.2.3 {
      interface types { resource descriptor; }
      interface preopens { use types.{descriptor}; get-directories: func() -> list<tuple<descriptor, string>>; }
    }
    package wasi:http@0.2.3 { interface types { resource fields { constructor(); } } }
    package wasi:sockets@0.2.3 {
      interface tcp-create-socket {
        resource tcp-socket;
        enum ip-address-family { ipv4, ipv6 }
        enum error-code {
          unknown, access-denied, not-supported, invalid-argument, out-of-memory, timeout, concurrency-conflict,
          not-in-progress, would-block, invalid-state, new-socket-limit, address-not-bindable, address-in-use,
          remote-unreachable, connection-refused, connection-reset, connection-aborted, datagram-too-large,
          name-unresolvable, temporary-resolver-failure, permanent-resolver-failure,
        }
        create-tcp-socket: func(address-family: ip-address-family) -> result<tcp-socket, error-code>;
      }
    }";

const IMPORTS: &str = r#"
    (import "wasi:clocks/wall-clock@0.2.0" "now" (func $wall (param i32)))
    (import "wasi:clocks/monotonic-clock@0.2.0" "now" (func $monotonic (result i64)))
    (import "wasi:clocks/monotonic-clock@0.2.0" "subscribe-duration" (func $timer (param i64) (result i32)))
    (import "wasi:io/poll@0.2.3" "poll" (func $poll (param i32 i32 i32)))
    (import "wasi:io/streams@0.2.3" "[method]input-stream.blocking-read" (func $read (param i32 i64 i32)))
    (import "wasi:io/streams@0.2.3" "[method]output-stream.blocking-write-and-flush"
      (func $write (param i32 i32 i32 i32)))
    (import "wasi:io/streams@0.2.3" "[resource-drop]output-stream" (func $close (param i32)))
    (import "wasi:random/random@0.2.99" "get-random-bytes" (func $random (param i64 i32)))
    (import "wasi:cli/stdin@0.2.6" "get-stdin" (func $stdin (result i32)))
    (import "wasi:cli/stderr@0.2.6" "get-stderr" (func $stderr (result i32)))
    (import "wasi:cli/exit@0.2.6" "exit" (func $exit (param i32)))
    (import "wasi:cli/environment@0.2.6" "get-environment" (func $environment (param i32)))
    (import "wasi:filesystem/preopens@0.2.3" "get-directories" (func $preopens (param i32)))
    (import "wasi:http/types@0.2.3" "[constructor]fields" (func $fields (result i32)))
    (import "wasi:sockets/tcp-create-socket@0.2.3" "create-tcp-socket" (func $socket (param i32 i32)))"#;

const BODY: &str = r#"
    (data (i32.const 0) "\ff\ff\ff\ff\ff\ff\ff\ff")
    (data (i32.const 64) "hi\ff" "\00" "\10\00\00\00\05\00\00\00")
    (func (export "updates#wall") (result i32) (call $wall (i32.const 0)) (i32.const 0))
    (func (export "updates#monotonic") (result i64) (call $monotonic))
    (func (export "updates#random") (result i32) (call $random (i64.const 3) (i32.const 0)) (i32.const 0))
    (func (export "updates#print") (local $stream i32)
      (call $write (local.tee $stream (call $stderr)) (i32.const 64) (i32.const 3) (i32.const 0))
      (call $close (local.get $stream)))
    (func (export "updates#sleep") (result i32)
      (i32.store (i32.const 16) (call $timer (i64.const -1))) (i32.store (i32.const 20) (call $timer (i64.const 0)))
      (call $poll (i32.const 16) (i32.const 2) (i32.const 0)) (i32.const 0))
    (func (export "updates#read") (result i32) (call $read (call $stdin) (i64.const 9) (i32.const 16)) (i32.const 68))
    (func (export "updates#socket") (result i32) (call $socket (i32.const 0) (i32.const 16)) (i32.const 68))
    (func (export "updates#environment") (result i32) (call $environment (i32.const 0)) (i32.load (i32.const 4)))
    (func (export "updates#preopens") (result i32) (call $preopens (i32.const 0)) (i32.load (i32.const 4)))
    (func (export "updates#fetch") (drop (call $fields)))
    (func (export "updates#exit") (call $exit (i32.const 0)))"#;

static GUEST: LazyLock<Arc<Blueprint>> =
    LazyLock::new(|| load(&package(WIT, &format!("{IMPORTS} {ALLOCATOR} {BODY}"), StringEncoding::UTF8)));

fn ask(name: &str, request: Request, reply: Reply) -> Value {
    let mut host = Script::of([reply]);
    let value = call_with(&GUEST, name, &[], Limits::default(), &mut host).unwrap();
    assert_eq!(host.requests, [request]);
    value
}

#[test]
fn clocks_and_randomness_come_from_the_call() {
    assert_eq!(ask("wall", Request::Time, Reply::Unsigned(12_345)), json!([12, 345_000_000]));
    assert_eq!(ask("monotonic", Request::Time, Reply::Unsigned(12)), json!(12_000_000));
    assert_eq!(ask("monotonic", Request::Time, Reply::Unsigned(u64::MAX)), json!(u64::MAX.to_string()));
    assert_eq!(ask("random", Request::Random(3), Reply::Value(Some([4, 5, 6].into()))), json!([4, 5, 6]));
}

#[test]
fn output_goes_to_the_log_and_polling_never_waits() {
    assert_eq!(run(&GUEST, "print", &[], Limits::default(), &mut Script::default()).unwrap().log, "hi\u{fffd}");
    assert_eq!(call(&GUEST, "sleep", &[]), Ok(json!([0, 1])));
}

#[test]
fn there_is_no_input_environment_file_or_network() {
    assert_eq!(call(&GUEST, "environment", &[]), Ok(json!(0)));
    assert_eq!(call(&GUEST, "preopens", &[]), Ok(json!(0)));
    // The stored `err` and its case 1, which is `closed` for a stream and `access-denied` for a socket.
    assert_eq!(call(&GUEST, "read", &[]), Ok(json!([1, 0, 0, 0, 1])));
    assert_eq!(call(&GUEST, "socket", &[]), Ok(json!([1, 0, 0, 0, 1])));
    let failure = call(&GUEST, "fetch", &[]).unwrap_err();
    assert_eq!(failure.kind, FailureKind::Trapped);
    assert_contains(&failure.detail, "cannot use `[constructor]fields` of wasi:http/types");
}

#[test]
fn exit_traps_even_with_success() {
    assert_eq!(call(&GUEST, "exit", &[]).unwrap_err().reason, "the blueprint trapped: it called exit");
}
