//! A WASI 0.2 world that is the same on every machine: the call's time and random stream, a log, and nothing else.

use drp_core::fuel;

use super::{Call, Hosted, hosted};
use crate::Stop;
use crate::cost::{BYTE, MAX_HANDLES, VALUE};

/// What `check-write` permits.
const WRITE_PERMIT: u64 = 1 << 20;
const NANOS_PER_MILLI: u64 = 1_000_000;

/// Results in canonical form. A handle takes no bytes.
const HANDLE: [u8; 0] = [];
const NOTHING: [u8; 0] = [];
const EMPTY: u8 = 0;
const OK: u8 = 0;
const CLOSED: [u8; 2] = [1, 1];
const ACCESS_DENIED: [u8; 2] = [1, 1];

macro_rules! stream {
    ($params:literal, $ok:literal) => {
        concat!($params, " -> result<", $ok, ", variant{last-operation-failed: handle, closed}>")
    };
}

macro_rules! socket {
    ($params:literal) => {
        concat!(
            $params,
            " -> result<handle, enum{unknown, access-denied, not-supported, invalid-argument, out-of-memory, timeout, \
             concurrency-conflict, not-in-progress, would-block, invalid-state, new-socket-limit, \
             address-not-bindable, address-in-use, remote-unreachable, connection-refused, connection-reset, \
             connection-aborted, datagram-too-large, name-unresolvable, temporary-resolver-failure, \
             permanent-resolver-failure}>"
        )
    };
}

impl Call<'_, '_, '_> {
    /// Each call costs as much as a call to the host does, once its arguments have been read.
    fn pay(&mut self) -> Result<&mut Self, Stop> {
        self.context.charge(fuel::CALL).map(|_| self)
    }
}

/// Apart from HTTP, these all need a handle that no guest can get.
pub fn is_denied(interface: &str) -> bool {
    matches!(
        interface,
        "io/error"
            | "filesystem/types"
            | "sockets/network"
            | "sockets/tcp"
            | "sockets/udp"
            | "sockets/ip-name-lookup"
            | "http/types"
            | "http/outgoing-handler"
    )
}

pub fn find(interface: &str, name: &str) -> Option<Hosted> {
    let empty = |signature| hosted(signature, |call| call.pay()?.give(&EMPTY));
    let handle = |signature| hosted(signature, |call| call.pay()?.give(&HANDLE));
    match (interface, name) {
        ("cli/environment", "get-environment") => empty("() -> list<(string, string)>"),
        ("cli/environment", "get-arguments") => empty("() -> list<string>"),
        ("cli/environment", "initial-cwd") => empty("() -> option<string>"),
        ("cli/exit", "exit") => hosted("(result<_, _>)", |call| call.case().and_then(|_| exit(call))),
        ("cli/exit", "exit-with-code") => hosted("(u8)", exit),
        ("cli/stdin", "get-stdin")
        | ("cli/stdout", "get-stdout")
        | ("cli/stderr", "get-stderr")
        | ("sockets/instance-network", "instance-network") => handle("() -> handle"),
        ("cli/terminal-stdin", "get-terminal-stdin")
        | ("cli/terminal-stdout", "get-terminal-stdout")
        | ("cli/terminal-stderr", "get-terminal-stderr") => empty("() -> option<handle>"),

        ("clocks/wall-clock", "now") => hosted("() -> {seconds: u64, nanoseconds: u32}", |call| {
            let millis = call.pay()?.time()?;
            call.give(&datetime(millis))
        }),
        ("clocks/wall-clock", "resolution") => {
            hosted("() -> {seconds: u64, nanoseconds: u32}", |call| call.pay()?.give(&datetime(1)))
        }
        ("clocks/monotonic-clock", "now") => hosted("() -> u64", |call| {
            let millis = call.pay()?.time()?;
            call.give(&millis.saturating_mul(NANOS_PER_MILLI))
        }),
        ("clocks/monotonic-clock", "resolution") => hosted("() -> u64", |call| call.pay()?.give(&NANOS_PER_MILLI)),
        ("clocks/monotonic-clock", "subscribe-instant" | "subscribe-duration") => handle("(u64) -> handle"),

        ("random/random", "get-random-bytes") | ("random/insecure", "get-insecure-random-bytes") => {
            hosted("(u64) -> list<u8>", |call| {
                let count = call.u64();
                let bytes = call.pay()?.random_bytes(count)?;
                call.give(&bytes)
            })
        }
        ("random/random", "get-random-u64") | ("random/insecure", "get-insecure-random-u64") => {
            hosted("() -> u64", |call| call.pay()?.random_number().and_then(|number| call.give(&number)))
        }
        ("random/insecure-seed", "insecure-seed") => hosted("() -> (u64, u64)", |call| {
            let seed = (call.pay()?.random_number()?, call.random_number()?);
            call.give(&seed)
        }),

        ("io/poll", "[method]pollable.ready") => hosted("(handle) -> bool", |call| call.handle()?.pay()?.give(&true)),
        ("io/poll", "[method]pollable.block") => hosted("(handle)", |call| call.handle()?.pay()?.give(&NOTHING)),
        ("io/poll", "poll") => hosted("(list<handle>) -> list<u32>", poll),
        ("io/streams", _) => streams(name),

        ("filesystem/preopens", "get-directories") => empty("() -> list<(handle, string)>"),
        ("sockets/tcp-create-socket", "create-tcp-socket") | ("sockets/udp-create-socket", "create-udp-socket") => {
            hosted(socket!("(enum{ipv4, ipv6})"), |call| call.case().and_then(|_| call.pay()?.give(&ACCESS_DENIED)))
        }
        ("sockets/ip-name-lookup", "resolve-addresses") => hosted(socket!("(handle, string)"), |call| {
            let name: String = call.handle()?.text()?;
            call.pay()?.context.charge(name.len() as u64 * BYTE)?;
            call.give(&ACCESS_DENIED)
        }),
        _ => None,
    }
}

fn streams(name: &str) -> Option<Hosted> {
    let closed = |signature| hosted(signature, |call| call.handle()?.pay()?.give(&CLOSED));
    let done = |signature| hosted(signature, |call| call.handle()?.pay()?.give(&OK));
    match name.strip_prefix("[method]")?.split_once('.')? {
        ("input-stream" | "output-stream", "subscribe") => {
            hosted("(handle) -> handle", |call| call.handle()?.pay()?.give(&HANDLE))
        }
        ("input-stream", "read" | "blocking-read") => closed(stream!("(handle, u64)", "list<u8>")),
        ("input-stream", "skip" | "blocking-skip") => closed(stream!("(handle, u64)", "u64")),
        ("output-stream", "splice" | "blocking-splice") => {
            hosted(stream!("(handle, handle, u64)", "u64"), |call| call.handle()?.handle()?.pay()?.give(&CLOSED))
        }
        ("output-stream", "check-write") => {
            hosted(stream!("(handle)", "u64"), |call| call.handle()?.pay()?.give(&(OK, WRITE_PERMIT)))
        }
        ("output-stream", "flush" | "blocking-flush") => done(stream!("(handle)", "_")),
        ("output-stream", "write-zeroes" | "blocking-write-zeroes-and-flush") => done(stream!("(handle, u64)", "_")),
        ("output-stream", "write" | "blocking-write-and-flush") => hosted(stream!("(handle, list<u8>)", "_"), |call| {
            let bytes = call.handle()?.bytes::<Box<[u8]>>()?;
            call.pay()?.context.charge(bytes.len() as u64 * BYTE)?;
            call.log(&bytes);
            call.give(&OK)
        }),
        _ => None,
    }
}

/// Time stands still during a call, so everything is as ready as it will ever be.
fn poll(call: &mut Call<'_, '_, '_>) -> Result<(), Stop> {
    let count = call.count()?;
    call.pay()?;
    if count as usize > MAX_HANDLES {
        return Err(Stop::over_limit(format!("the blueprint polled over {MAX_HANDLES} handles")));
    }
    call.context.charge(u64::from(count) * VALUE)?;
    call.give(&(0..count).collect::<Vec<u32>>())
}

fn exit(call: &mut Call<'_, '_, '_>) -> Result<(), Stop> {
    call.pay()?;
    Err(Stop::trapped("it called exit"))
}

fn datetime(millis: u64) -> (u64, u64) {
    (millis / 1000, millis % 1000 * NANOS_PER_MILLI)
}
