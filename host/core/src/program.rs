//! The boundary between the replica and whatever executes a blueprint.

use crate::abi::{Abi, Kind};
use crate::codec::Bytes;
use crate::key::Key;
use crate::limits::Limits;
use crate::{BlueprintId, Format, ObjectId};

/// A blueprint that is ready to run. Equal inputs and replies must give an equal [`Run`] on every machine.
pub trait Program: Send + Sync {
    fn id(&self) -> BlueprintId;

    fn abi(&self) -> &Abi;

    /// The first format whose hosts all have what it imports.
    fn format(&self) -> Format {
        Format::One
    }

    /// Runs the calls in order in one fresh instance, and stops at the first that fails. Their arguments have been
    /// checked against the ABI. The run succeeds only if the guest and `host` together use less than `limits.fuel`.
    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault>;

    /// Runs `semantics.merge` in a fresh instance. The one result is the merged value. May be called from inside
    /// [`Host::request`].
    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault>;
}

/// One function to run.
#[derive(Clone, Copy, Debug)]
pub struct Invocation<'a> {
    pub kind: Kind,
    pub function: &'a str,
    /// The arguments in canonical form, one after another.
    pub args: &'a [u8],
}

/// What running a blueprint came to.
#[derive(Clone, Debug)]
pub struct Run {
    /// Each call's value in canonical form, as [`Function::output`](crate::abi::Function::output) types it.
    pub outcome: Result<Vec<Vec<u8>>, Failure>,
    /// Fuel used by the guest and by the host.
    pub fuel: u64,
    /// What the guest logged or printed, cut at [`MAX_LOG_BYTES`](crate::limits::MAX_LOG_BYTES).
    pub log: String,
}

/// Why a call changed nothing. Every replica comes to the same `kind` and `reason`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Failure {
    pub kind: FailureKind,
    pub reason: String,
    /// Help for the blueprint's author, such as a panic message and function names. Never part of state.
    pub detail: String,
}
crate::wire!(struct Failure { kind, reason, detail });

/// The kinds of [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FailureKind {
    /// The function returned `err`.
    Refused,
    /// The guest trapped or misused the host.
    Trapped,
    /// The call passed a limit of the object, such as fuel, memory or depth.
    Limit,
    /// The author lacks permission.
    Forbidden,
}
crate::wire!(enum FailureKind { 0 => Refused, 1 => Trapped, 2 => Limit, 3 => Forbidden });

impl Failure {
    pub fn new(kind: FailureKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into(), detail: String::new() }
    }

    pub fn out_of_fuel() -> Self {
        Self::new(FailureKind::Limit, "the call ran out of fuel")
    }

    pub fn is_out_of_fuel(&self) -> bool {
        self.kind == FailureKind::Limit && self.reason == Self::out_of_fuel().reason
    }
}

/// A fault of this machine, such as a lack of memory. It is never a call's outcome: the object pauses instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub String);

/// Why a host call stops the guest.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Abort {
    #[error(transparent)]
    Failure(#[from] Failure),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// Serves a running guest's imports.
pub trait Host {
    /// The format of the object that the run is for. It sets the prices, and the order in which modules start.
    fn format(&self) -> Format;
    /// Called before each invocation of a run, with its index. Requests made earlier belong to the first.
    fn begin(&mut self, call: usize);

    /// Serves one import and takes its cost from `fuel`, the amount that the run has left.
    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort>;

    /// Undoes all that was requested, so that another engine can do the run again. False if this host cannot.
    fn restart(&mut self) -> bool {
        false
    }
}

/// A call to an import of `drp:blueprint`. Each variant names its [`Reply`]; the WIT gives the meaning.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// [`Reply::Value`].
    Get(Key),
    /// [`Reply::Done`].
    Put(Key, Bytes),
    /// [`Reply::Done`].
    Delete(Key),
    /// [`Reply::Entries`].
    Scan { key: Key, after: Option<Box<str>>, limit: u32 },
    /// [`Reply::Done`].
    Join(Key, Bytes),
    /// [`Reply::Flag`].
    Raced(Key),
    /// [`Reply::Done`] or [`Reply::Error`].
    CounterAdd(Key, i64),
    /// [`Reply::Signed`].
    CounterValue(Key),
    /// [`Reply::Done`].
    MultiWrite(Key, Option<Bytes>),
    /// [`Reply::Values`].
    MultiRead(Key),
    /// [`Reply::Unsigned`], within `u32`.
    Length(Key),
    /// [`Reply::Done`] or [`Reply::Error`].
    TextSplice { key: Key, at: u32, remove: u32, insert: Box<str> },
    /// [`Reply::Text`].
    TextRead { key: Key, start: u32, count: u32 },
    /// [`Reply::Text`] or [`Reply::Error`].
    ListInsert { key: Key, at: Option<u32>, value: Bytes },
    /// [`Reply::Elements`] with one element, or [`Reply::Error`].
    ListAt(Key, u32),
    /// [`Reply::Flag`].
    ListRemove(Key, Box<str>),
    /// [`Reply::Elements`].
    ListRead { key: Key, start: u32, count: u32 },
    /// [`Reply::Text`] or [`Reply::Error`].
    Cursor(Key, u32),
    /// [`Reply::Unsigned`], within `u32`, or [`Reply::Error`].
    Position(Key, Box<str>),
    /// [`Reply::Done`].
    TextAnswer(Key),
    /// [`Reply::Done`].
    TextSeed(Key, Box<str>),
    /// [`Reply::Done`] or [`Reply::Error`].
    TextEdit(TextEdit),
    /// [`Reply::Done`].
    TextRevert { key: Key, change: Bytes, note: Bytes },
    /// [`Reply::Done`].
    Remember(Bytes),
    /// [`Reply::Steps`].
    Recall(bool),
    /// [`Reply::Found`].
    ListFind(Key, Box<str>),
    /// [`Reply::Text`] or [`Reply::Error`].
    ListInsertAfter { key: Key, id: Box<str>, value: Bytes },
    /// [`Reply::Flag`] or [`Reply::Error`].
    TreePut(Box<TreeEdit>),
    /// [`Reply::Flag`].
    TreeRemove(Key, Box<str>),
    /// [`Reply::Place`].
    TreePlace(Key, Box<str>),
    /// [`Reply::Text`].
    Object,
    /// [`Reply::Text`].
    Author,
    /// [`Reply::Text`].
    Operation,
    /// [`Reply::Unsigned`]. WASI clocks read it too.
    Time,
    /// [`Reply::Flag`].
    HasRole(Box<str>),
    /// [`Reply::Value`] with that many bytes, for `context.random` (8, little-endian) and for WASI.
    Random(u32),
    /// [`Reply::Value`], never none.
    Pin(Box<str>, Bytes),
    /// [`Reply::Done`].
    Emit(Box<Event>),
    /// [`Reply::Done`].
    Send(Box<Signal>),
    /// [`Reply::Done`] or [`Reply::Error`].
    Post(Box<Signal>),
    /// [`Reply::Sender`].
    Sender,
}

impl Request {
    /// The cell that it is about.
    pub fn key(&self) -> Option<&Key> {
        use Request::*;
        match self {
            Get(key) | Put(key, _) | Delete(key) | Scan { key, .. } | Join(key, _) | Raced(key) => Some(key),
            CounterAdd(key, _) | CounterValue(key) | MultiWrite(key, _) | MultiRead(key) | Length(key) => Some(key),
            TextSplice { key, .. } | TextRead { key, .. } | TextAnswer(key) | TextSeed(key, _) => Some(key),
            ListInsert { key, .. } | ListAt(key, _) | ListRemove(key, _) | ListRead { key, .. } => Some(key),
            Cursor(key, _) | Position(key, _) | ListFind(key, _) | ListInsertAfter { key, .. } => Some(key),
            TextRevert { key, .. } | TreeRemove(key, _) | TreePlace(key, _) => Some(key),
            TextEdit(edit) => Some(&edit.key),
            TreePut(edit) => Some(&edit.key),
            Remember(_) | Recall(_) | Object | Author | Operation | Time | HasRole(_) | Random(_) | Pin(..) => None,
            Emit(_) | Send(_) | Post(_) | Sender => None,
        }
    }
}

/// The arguments of `editing.text-edit`.
#[derive(Clone, Debug, PartialEq)]
pub struct TextEdit {
    pub key: Key,
    pub at: u32,
    pub remove: u32,
    pub insert: Box<str>,
    pub note: Box<[u8]>,
}

/// The arguments of `editing.tree-insert` if the item `is_new`, and else those of `editing.tree-move`.
#[derive(Clone, Debug, PartialEq)]
pub struct TreeEdit {
    pub key: Key,
    pub id: Box<str>,
    pub parent: Box<str>,
    pub at: Option<u32>,
    pub is_new: bool,
}

/// `editing.step`.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub note: Bytes,
    pub change: Bytes,
}
crate::wire!(struct Step { note, change });

/// The answer to a [`Request`].
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Done,
    /// The `err` of an import that returns a `result`.
    Error(String),
    Flag(bool),
    Signed(i64),
    Unsigned(u64),
    Text(String),
    Value(Option<Bytes>),
    Values(Vec<Bytes>),
    Entries(Vec<(String, Option<Bytes>)>),
    Elements(Vec<Element>),
    Sender(Option<Box<Sender>>),
    Steps(Option<Vec<Step>>),
    /// `editing.found`.
    Found(Option<(u32, Option<Bytes>)>),
    /// `editing.place`.
    Place(Option<(String, u32)>),
}

/// `crdt.element`.
#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    pub id: String,
    pub value: Bytes,
    pub removed: bool,
}

/// What a blueprint emitted.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Event {
    pub name: String,
    pub data: String,
}
crate::wire!(struct Event { name, data });

/// A call to another object, as the guest wrote it.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Signal {
    pub target: String,
    pub function: String,
    /// A JSON array.
    pub args: String,
}
crate::wire!(struct Signal { target, function, args });

/// `signals.origin`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    pub object: ObjectId,
    pub blueprint: BlueprintId,
    pub certified: bool,
}

/// The host for `rank` and `merge`: no state, a clock at zero and a fixed random stream.
#[derive(Debug, Default)]
pub struct Detached {
    format: Format,
    draws: u64,
}

impl Detached {
    pub fn new(format: Format) -> Self {
        Self { format, draws: 0 }
    }
}

impl Host for Detached {
    fn format(&self) -> Format {
        self.format
    }
    fn begin(&mut self, _call: usize) {}

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        crate::fuel::charge(fuel, crate::fuel::CALL)?;
        match request {
            Request::Time => Ok(Reply::Unsigned(0)),
            Request::Random(count) => Ok(crate::fuel::random(&[0; 32], &mut self.draws, count, fuel)?),
            _ => Err(Failure::new(FailureKind::Trapped, "rank and merge cannot use state or context").into()),
        }
    }

    fn restart(&mut self) -> bool {
        self.draws = 0;
        true
    }
}
