//! A blueprint in native code, fast enough for thousands of runs. Its state shows the order of every call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use drp_core::abi::{Abi, Function, Kind, Type};
use drp_core::codec::Wire;
use drp_core::limits::Limits;
use drp_core::program::{
    Abort, Event, Failure, FailureKind, Fault, Host, Invocation, Program, Reply, Request, Run, Signal,
};
use drp_core::{BlueprintId, Call, Key};

/// The updates that [`step`] models, with their ranks. Each takes one `u8`.
pub const STEPS: [(&str, i32); 4] = [("early", -1), ("note", 0), ("picky", 0), ("late", 1)];

/// The value after one call, or none if the call is refused. No two calls commute.
pub fn step(value: u64, function: &str, n: u8) -> Option<u64> {
    let mixed = (value.rotate_left(5) ^ u64::from(n) ^ (function.len() as u64) << 8).wrapping_mul(0x1_0000_01b3);
    (function != "picky" || !value.is_multiple_of(3)).then_some(mixed)
}

pub fn call(function: &str, n: u8) -> Call {
    Call::new(function, [n])
}

/// Besides [`STEPS`]: `moderate` needs the role `moderator`, `shout` emits an event, `mix` joins, and `send` and
/// `post` take a target, a receiver and JSON arguments. Of the receivers, `reject` refuses at great length, and
/// `hoard` pins a mebibyte.
pub struct Native {
    id: BlueprintId,
    pub abi: Abi,
    /// While set, every run is a fault of the machine.
    pub broken: AtomicBool,
}

pub fn function(kind: Kind, name: &str, params: &[Type], rank: i32) -> Function {
    let params = params.iter().zip('a'..).map(|(ty, name)| (name.to_string(), ty.clone())).collect();
    Function { kind, name: name.into(), params, result: (kind == Kind::Query).then_some(Type::String), rank }
}

pub fn native() -> Arc<Native> {
    variant("first", |_| {})
}

/// Another blueprint. A further update is one more [`step`], and `migrate` is a `picky(0)`.
pub fn variant(name: &str, change: impl FnOnce(&mut Vec<Function>)) -> Arc<Native> {
    let texts = [Type::String, Type::String, Type::String];
    let mut functions: Vec<_> = STEPS.map(|(name, rank)| function(Kind::Update, name, &[Type::U8], rank)).into();
    functions.extend(["moderate", "shout", "mix"].map(|name| function(Kind::Update, name, &[Type::U8], 0)));
    functions.extend(["send", "post"].map(|name| function(Kind::Update, name, &texts, 0)));
    functions.extend(["take", "reject", "hoard"].map(|name| function(Kind::Receiver, name, &[Type::U8], 0)));
    functions.push(function(Kind::Query, "value", &[], 0));
    change(&mut functions);
    let abi = Abi { functions, merges: true };
    Arc::new(Native { id: BlueprintId::of(name.as_bytes()), abi, broken: AtomicBool::new(false) })
}

impl Native {
    fn invoke(&self, call: &Invocation<'_>, host: &mut dyn Host, fuel: &mut u64) -> Result<Vec<u8>, Abort> {
        let mut ask = |request| host.request(request, fuel);
        let refuse = |reason: &str| Abort::from(Failure::new(FailureKind::Refused, reason));
        let key = Key::from_path(["value"]).unwrap();
        let value = match ask(Request::Get(key.clone()))? {
            Reply::Value(Some(bytes)) => u64::from_bytes(&bytes).unwrap(),
            _ => 1,
        };
        match call.function {
            "value" => return Ok(value.to_string().to_bytes()),
            "mix" => return ask(Request::Join(key, u64::from(call.args[0]).to_bytes().into())).map(|_| Vec::new()),
            "hoard" => drop(ask(Request::Pin("hoard".into(), vec![0; 1 << 20].into()))?),
            "reject" => return Err(refuse(&"no".repeat(4 << 20))),
            "moderate" if ask(Request::HasRole("moderator".into()))? != Reply::Flag(true) => {
                return Err(refuse("not a moderator"));
            }
            "shout" => drop(ask(Request::Emit(Box::new(Event { name: "shout".into(), data: "null".into() })))?),
            "send" | "post" => {
                let (target, (function, args)) = Wire::from_bytes(call.args).unwrap();
                let signal = Box::new(Signal { target, function, args });
                let request = if call.function == "send" { Request::Send(signal) } else { Request::Post(signal) };
                if let Reply::Error(reason) = ask(request)? {
                    return Err(refuse(&reason));
                }
            }
            _ => {}
        }
        let name = if call.kind == Kind::Migrate { "picky" } else { call.function };
        let next = step(value, name, call.args.first().copied().unwrap_or(0)).ok_or_else(|| refuse("not now"))?;
        ask(Request::Put(key, next.to_bytes().into())).map(|_| Vec::new())
    }
}

impl Program for Native {
    fn id(&self) -> BlueprintId {
        self.id
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        if self.broken.load(Ordering::Relaxed) {
            return Err(Fault("no memory".into()));
        }
        let mut fuel = limits.fuel;
        let results = calls.iter().enumerate().map(|(index, call)| {
            host.begin(index);
            self.invoke(call, host, &mut fuel)
        });
        let outcome = match results.collect() {
            Ok(values) => Ok(values),
            Err(Abort::Failure(failure)) => Err(failure),
            Err(Abort::Fault(fault)) => return Err(fault),
        };
        Ok(Run { outcome, fuel: limits.fuel - fuel, log: String::new() })
    }

    /// It obeys none of the laws.
    fn merge(&self, _: &[String], ours: &[u8], theirs: &[u8], _: &Limits, _: &mut dyn Host) -> Result<Run, Fault> {
        let [ours, theirs] = [ours, theirs].map(|bytes| u64::from_bytes(bytes).unwrap());
        Ok(Run { outcome: Ok(vec![(ours.wrapping_mul(10) ^ theirs).to_bytes()]), fuel: 0, log: String::new() })
    }
}
