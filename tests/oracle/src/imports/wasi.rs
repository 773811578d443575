//! A WASI 0.2 world that is the same on every machine: the call's time and random stream, a log, and nothing else.

use drp_core::codec::Bytes;
use drp_core::fuel;
use drp_core::program::FailureKind;
use wasmtime::component::{ComponentNamedList, ComponentType, Lift, LinkerInstance, Lower, Resource, ResourceType};
use wasmtime::{Result, bail};

use super::request::{random_bytes, random_number, time};
use super::{Defined, Slot};
use crate::canon::{Arg, Count};
use crate::cost::{BYTE, MAX_HANDLES, VALUE};
use crate::guest::{Context, Guest, charge};
use crate::outcome::{fail, over_limit};

/// What `check-write` permits.
const WRITE_PERMIT: u64 = 1 << 20;
const NANOS_PER_MILLI: u64 = 1_000_000;

/// No stream, pollable or network has any state, so one type serves for every resource.
struct Stateless;
type Handle = Resource<Stateless>;

#[derive(ComponentType, Lower)]
#[component(record)]
struct Datetime {
    seconds: u64,
    nanoseconds: u32,
}

#[derive(ComponentType, Lower)]
#[component(variant)]
enum StreamError {
    #[component(name = "last-operation-failed")]
    #[expect(dead_code, reason = "the WIT type has this case")]
    LastOperationFailed(Handle),
    #[component(name = "closed")]
    Closed,
}

#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "only guests make these")]
enum AddressFamily {
    #[component(name = "ipv4")]
    V4,
    #[component(name = "ipv6")]
    V6,
}

macro_rules! socket_errors {
    ($($case:ident $name:tt)*) => {
        #[derive(Clone, Copy, ComponentType, Lower)]
        #[component(enum)]
        #[repr(u8)]
        #[expect(dead_code, reason = "the WIT type has these cases")]
        enum SocketError { $(#[component(name = $name)] $case),* }
    };
}
socket_errors! {
    Unknown "unknown" AccessDenied "access-denied" NotSupported "not-supported" InvalidArgument "invalid-argument"
    OutOfMemory "out-of-memory" Timeout "timeout" ConcurrencyConflict "concurrency-conflict"
    NotInProgress "not-in-progress" WouldBlock "would-block" InvalidState "invalid-state"
    NewSocketLimit "new-socket-limit" AddressNotBindable "address-not-bindable" AddressInUse "address-in-use"
    RemoteUnreachable "remote-unreachable" ConnectionRefused "connection-refused" ConnectionReset "connection-reset"
    ConnectionAborted "connection-aborted" DatagramTooLarge "datagram-too-large" NameUnresolvable "name-unresolvable"
    TemporaryResolverFailure "temporary-resolver-failure" PermanentResolverFailure "permanent-resolver-failure"
}

pub fn define_resource(instance: &mut LinkerInstance<'_, Guest>, name: &str) -> Result<()> {
    instance.resource(name, ResourceType::host::<Stateless>(), |_, _| Ok(()))
}

pub fn define(interface: &str, slot: Slot<'_, '_>) -> Defined {
    match (interface, slot.name) {
        ("cli/environment", "get-environment") => answer(slot, |()| (Vec::<(String, String)>::new(),)),
        ("cli/environment", "get-arguments") => answer(slot, |()| (Vec::<String>::new(),)),
        ("cli/environment", "initial-cwd") => answer(slot, |()| (None::<String>,)),
        ("cli/exit", "exit") => work(slot, |_, _: (Result<(), ()>,)| exit()),
        ("cli/exit", "exit-with-code") => work(slot, |_, _: (u8,)| exit()),
        ("cli/stdin", "get-stdin")
        | ("cli/stdout", "get-stdout")
        | ("cli/stderr", "get-stderr")
        | ("sockets/instance-network", "instance-network") => answer(slot, |()| handle()),
        ("cli/terminal-stdin", "get-terminal-stdin")
        | ("cli/terminal-stdout", "get-terminal-stdout")
        | ("cli/terminal-stderr", "get-terminal-stderr") => answer(slot, |()| (None::<Handle>,)),

        ("clocks/wall-clock", "now") => work(slot, |store, ()| Ok((datetime(time(store)?),))),
        ("clocks/wall-clock", "resolution") => answer(slot, |()| (datetime(1),)),
        ("clocks/monotonic-clock", "now") => {
            work(slot, |store, ()| Ok((time(store)?.saturating_mul(NANOS_PER_MILLI),)))
        }
        ("clocks/monotonic-clock", "resolution") => answer(slot, |()| (NANOS_PER_MILLI,)),
        ("clocks/monotonic-clock", "subscribe-instant" | "subscribe-duration") => answer(slot, |_: (u64,)| handle()),

        ("random/random", "get-random-bytes") | ("random/insecure", "get-insecure-random-bytes") => {
            work(slot, |store, (count,)| Ok((random_bytes(store, count)?,)))
        }
        ("random/random", "get-random-u64") | ("random/insecure", "get-insecure-random-u64") => {
            work(slot, |store, ()| Ok((random_number(store)?,)))
        }
        ("random/insecure-seed", "insecure-seed") => {
            work(slot, |store, ()| Ok(((random_number(store)?, random_number(store)?),)))
        }

        ("io/poll", "[method]pollable.ready") => answer(slot, |_: (Handle,)| (true,)),
        ("io/poll", "[method]pollable.block") => answer(slot, |_: (Handle,)| ()),
        ("io/poll", "poll") => work(slot, poll),
        ("io/streams", _) => streams(slot),

        ("filesystem/preopens", "get-directories") => answer(slot, |()| (Vec::<(Handle, String)>::new(),)),
        ("sockets/tcp-create-socket", "create-tcp-socket") | ("sockets/udp-create-socket", "create-udp-socket") => {
            answer(slot, |_: (AddressFamily,)| denied())
        }
        ("sockets/ip-name-lookup", "resolve-addresses") => work(slot, |store, (_, name): (Handle, Arg<Box<str>>)| {
            charge(store, name.0.len() as u64 * BYTE).map(|_| denied())
        }),
        // Apart from HTTP, these all need a handle that no guest can get.
        (
            "io/error"
            | "filesystem/types"
            | "sockets/network"
            | "sockets/tcp"
            | "sockets/udp"
            | "sockets/ip-name-lookup"
            | "http/types"
            | "http/outgoing-handler",
            name,
        ) => {
            let denial = format!("a blueprint cannot use `{name}` of wasi:{interface}");
            Some(slot.instance.func_new(name, move |_, _, _, _| bail!("{denial}")))
        }
        _ => None,
    }
}

fn streams(slot: Slot<'_, '_>) -> Defined {
    type Stream<T> = (Result<T, StreamError>,);
    match slot.name.strip_prefix("[method]")?.split_once('.')? {
        ("input-stream" | "output-stream", "subscribe") => answer(slot, |_: (Handle,)| handle()),
        ("input-stream", "read" | "blocking-read") => {
            answer::<(Handle, u64), Stream<Bytes>>(slot, |_| (Err(StreamError::Closed),))
        }
        ("input-stream", "skip" | "blocking-skip") => {
            answer::<(Handle, u64), Stream<u64>>(slot, |_| (Err(StreamError::Closed),))
        }
        ("output-stream", "splice" | "blocking-splice") => {
            answer::<(Handle, Handle, u64), Stream<u64>>(slot, |_| (Err(StreamError::Closed),))
        }
        ("output-stream", "check-write") => answer::<(Handle,), Stream<u64>>(slot, |_| (Ok(WRITE_PERMIT),)),
        ("output-stream", "flush" | "blocking-flush") => answer::<(Handle,), Stream<()>>(slot, |_| (Ok(()),)),
        ("output-stream", "write-zeroes" | "blocking-write-zeroes-and-flush") => {
            answer::<(Handle, u64), Stream<()>>(slot, |_| (Ok(()),))
        }
        ("output-stream", "write" | "blocking-write-and-flush") => {
            work::<(Handle, Arg<Bytes>), Stream<()>>(slot, |store, (_, Arg(bytes))| {
                charge(store, bytes.len() as u64 * BYTE)?;
                store.data_mut().log.write(&bytes);
                Ok((Ok(()),))
            })
        }
        _ => None,
    }
}

/// Defines a function that needs the run. Each call costs as much as a call to the host does.
fn work<Params, Results>(slot: Slot<'_, '_>, body: fn(&mut Context<'_>, Params) -> Result<Results>) -> Defined
where
    Params: ComponentNamedList + Lift + 'static,
    Results: ComponentNamedList + Lower + 'static,
{
    Some(slot.instance.func_wrap(slot.name, move |mut store, params| {
        charge(&mut store, fuel::CALL)?;
        body(&mut store, params)
    }))
}

/// Defines a function with a fixed answer, at the same cost.
fn answer<Params, Results>(slot: Slot<'_, '_>, body: fn(Params) -> Results) -> Defined
where
    Params: ComponentNamedList + Lift + 'static,
    Results: ComponentNamedList + Lower + 'static,
{
    Some(
        slot.instance
            .func_wrap(slot.name, move |mut store, params| charge(&mut store, fuel::CALL).map(|_| body(params))),
    )
}

/// Time stands still during a call, so everything is as ready as it will ever be.
fn poll(store: &mut Context<'_>, (Arg(Count(count, ..)),): (Arg<Count<Handle>>,)) -> Result<(Vec<u32>,)> {
    if count as usize > MAX_HANDLES {
        return Err(over_limit(format!("the blueprint polled over {MAX_HANDLES} handles")));
    }
    charge(store, u64::from(count) * VALUE)?;
    Ok(((0..count).collect(),))
}

fn handle() -> (Handle,) {
    (Handle::new_own(0),)
}

fn denied() -> (Result<Handle, SocketError>,) {
    (Err(SocketError::AccessDenied),)
}

fn exit() -> Result<()> {
    Err(fail(FailureKind::Trapped, "the blueprint trapped: it called exit"))
}

fn datetime(millis: u64) -> Datetime {
    Datetime { seconds: millis / 1000, nanoseconds: (millis % 1000 * NANOS_PER_MILLI) as u32 }
}
