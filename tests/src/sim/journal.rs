//! A native blueprint, for runs that are too many or too large to spend on WebAssembly.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use drp_core::abi::{Abi, Function, Kind, Type};
use drp_core::codec::{Bytes, Wire};
use drp_core::limits::Limits;
use drp_core::program::{Abort, Failure, FailureKind, Fault, Host, Invocation, Program, Reply, Request, Run, Signal};
use drp_core::{BlueprintId, Call, Domain, Key, Rng};

/// Its state shows how often each note was applied, and in which order all of them were.
///
/// It has the update `note(number, padding)` and the query `count(number)`. `claim(number, slot)` is a note that fails if
/// its slot is taken, and `post(target)` sends a certified signal that every journal refuses. Later versions add the
/// update `annotate`, which is the same as `note`, and a migration that counts as note 0.
pub struct Journal {
    component: Vec<u8>,
    id: BlueprintId,
    abi: Abi,
    /// While set, every run fails as on a machine without memory.
    pub faulty: AtomicBool,
}

fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut rng = Rng::new(seed);
    std::iter::repeat_with(|| rng.next_u64().to_le_bytes()).flatten().take(bytes).collect()
}

fn key(path: &[&str]) -> Key {
    Key::from_path(path).expect("the path is short")
}

impl Journal {
    pub fn version(version: u64) -> Arc<Self> {
        let function = |kind, name: &str, params: &[Type], result| Function {
            kind,
            name: name.into(),
            params: params.iter().enumerate().map(|(index, ty)| (format!("p{index}"), ty.clone())).collect(),
            result,
            rank: 0,
        };
        let note = [Type::U64, Type::List(Box::new(Type::U8))];
        let mut functions = vec![
            function(Kind::Update, "note", &note, None),
            function(Kind::Update, "claim", &[Type::U64, Type::U64], None),
            function(Kind::Update, "post", &[Type::String], None),
            function(Kind::Query, "count", &[Type::U64], Some(Type::S64)),
        ];
        if version > 1 {
            functions.push(function(Kind::Update, "annotate", &note, None));
            functions.push(function(Kind::Migrate, "migrate", &[], None));
        }
        // More than one part of a fetch.
        let component = noise(version, 40 << 10);
        let abi = Abi { functions, merges: false };
        Arc::new(Self { id: BlueprintId::of(&component), component, abi, faulty: AtomicBool::new(false) })
    }

    /// The bytes that stand for it on the network.
    pub fn component(&self) -> &[u8] {
        &self.component
    }

    pub fn padding(number: u64, bytes: usize) -> Vec<u8> {
        noise(number, bytes)
    }

    /// The padding is kept in the state.
    pub fn note(number: u64, padding: usize) -> Call {
        Call::new("note", (number, Bytes::from(noise(number, padding))).to_bytes())
    }

    fn invoke(call: &Invocation<'_>, host: &mut dyn Host, fuel: &mut u64) -> Result<Vec<u8>, Abort> {
        if call.kind == Kind::Query {
            let number = u64::from_bytes(call.args).expect("the host checked the arguments");
            return match host.request(Request::CounterValue(key(&["count", &number.to_string()])), fuel)? {
                Reply::Signed(count) => Ok(count.to_bytes()),
                other => panic!("a counter's value is {other:?}"),
            };
        }
        let (number, padding): (u64, Bytes) = match call.function {
            "migrate" => Default::default(),
            "post" => {
                let target = String::from_bytes(call.args).expect("the host checked the arguments");
                let signal = Signal { target, function: "take".into(), args: "[]".into() };
                return host.request(Request::Post(Box::new(signal)), fuel).map(|_| Vec::new());
            }
            "claim" => {
                let (number, slot): (u64, u64) = Wire::from_bytes(call.args).expect("the host checked the arguments");
                let slot = key(&["slot", &slot.to_string()]);
                if host.request(Request::Get(slot.clone()), fuel)? != Reply::Value(None) {
                    return Err(Failure::new(FailureKind::Refused, "the slot is taken").into());
                }
                host.request(Request::Put(slot, number.to_bytes().into()), fuel)?;
                (number, Bytes::default())
            }
            _ => Wire::from_bytes(call.args).expect("the host checked the arguments"),
        };
        let name = number.to_string();
        host.request(Request::CounterAdd(key(&["count", &name]), 1), fuel)?;
        if !padding.is_empty() {
            host.request(Request::Put(key(&["padding", &name]), padding), fuel)?;
        }
        let before = match host.request(Request::Get(key(&["order"])), fuel)? {
            Reply::Value(value) => value.unwrap_or_default(),
            other => panic!("a cell's value is {other:?}"),
        };
        host.request(Request::Put(key(&["order"]), Domain::Digest.hash(&(before, number).to_bytes()).into()), fuel)?;
        Ok(Vec::new())
    }
}

impl Program for Journal {
    fn id(&self) -> BlueprintId {
        self.id
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        if self.faulty.load(Ordering::Relaxed) {
            return Err(Fault("there is no memory".into()));
        }
        let mut fuel = limits.fuel;
        let results = calls.iter().enumerate().map(|(index, call)| {
            host.begin(index);
            Self::invoke(call, host, &mut fuel)
        });
        let outcome = match results.collect() {
            Ok(results) => Ok(results),
            Err(Abort::Failure(failure)) => Err(failure),
            Err(Abort::Fault(fault)) => return Err(fault),
        };
        Ok(Run { outcome, fuel: limits.fuel - fuel, log: String::new() })
    }

    fn merge(&self, _: &[String], _: &[u8], _: &[u8], _: &Limits, _: &mut dyn Host) -> Result<Run, Fault> {
        let outcome = Err(Failure::new(FailureKind::Trapped, "a journal has no merge"));
        Ok(Run { outcome, fuel: 0, log: String::new() })
    }
}
