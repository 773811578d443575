//! Each import of `drp:blueprint` becomes its request, and its reply reaches the guest.

use std::sync::{Arc, LazyLock};

use drp_core::codec::Bytes;
use drp_core::limits::Limits;
use drp_core::program::{
    Element, Event, Failure, FailureKind, Fault, Program, Reply, Request, Sender, Signal, Step, TextEdit, TreeEdit,
};
use drp_core::{BlueprintId, Key, ObjectId};

use serde_json::{Value, json};
use wit_parser::Resolve;
use wit_parser::abi::{AbiVariant, WasmSignature, WasmType};

use crate::support::*;

static RELAY: LazyLock<Arc<Blueprint>> = LazyLock::new(|| load(&relay(&["state", "crdt", "context", "signals"])));

/// For each function of these interfaces, an update of the same name and type that passes its call on.
fn relay(interfaces: &[&str]) -> Vec<u8> {
    let wit = std::fs::read_to_string(repository("wit/blueprint.wit")).unwrap();
    let mut resolve = Resolve::default();
    resolve.push_str("blueprint.wit", &wit).unwrap();
    let mut updates = "use drp:blueprint/state.{path, entry}; use drp:blueprint/crdt.{element};
        use drp:blueprint/signals.{origin}; use drp:blueprint/editing.{step, found, place};"
        .to_owned();
    let (mut imports, mut relays) = (String::new(), String::new());
    for (_, interface) in resolve.interfaces.iter().filter(|(_, it)| interfaces.contains(&it.name.as_deref().unwrap()))
    {
        for (name, function) in &interface.functions {
            updates += wit.lines().find(|line| line.trim().starts_with(&format!("{name}: func"))).unwrap();
            let module = format!("drp:blueprint/{}", interface.name.as_ref().unwrap());
            let [import, export] = [AbiVariant::GuestImport, AbiVariant::GuestExport]
                .map(|variant| resolve.wasm_signature(variant, function));
            imports += &format!(r#"(import "{module}" "{name}" (func ${name} {}))"#, core_type(&import));
            let args: String = (0..export.params.len()).map(|index| format!("(local.get {index})")).collect();
            let area = if import.retptr { "(i32.const 0)" } else { "" };
            let ty = core_type(&export);
            relays += &format!(r#"(func (export "updates#{name}") {ty} (call ${name} {args} {area}) {area})"#);
        }
    }
    let world = format!("include drp:blueprint/host; export updates: interface {{ {updates} }}");
    component(&world, &format!("{imports} {ALLOCATOR} {relays}"))
}

fn core_type(signature: &WasmSignature) -> String {
    let list = |types: &[WasmType]| -> String {
        types.iter().map(|ty| if *ty == WasmType::I64 { " i64" } else { " i32" }).collect()
    };
    format!("(param{}) (result{})", list(&signature.params), list(&signature.results))
}

fn key() -> Key {
    Key::from_path(["a", "é"]).unwrap()
}

fn bytes() -> Bytes {
    [1, 2].into()
}

/// Calls an import with `args`, and checks the request that the host gets and what the guest makes of `reply`.
#[track_caller]
fn check(name: &str, args: Value, request: Request, reply: Reply, seen: Result<Value, &str>) {
    check_on(&RELAY, (name, args), request, reply, seen);
}

#[track_caller]
fn check_on(
    relay: &Arc<impl Program>,
    (name, args): (&str, Value),
    request: Request,
    reply: Reply,
    seen: Result<Value, &str>,
) {
    let mut host = Script::of([reply]);
    let outcome = call_with(relay, name, args.as_array().unwrap(), Limits::default(), &mut host);
    assert_eq!(outcome.map_err(|failure| failure.reason), seen.map_err(str::to_owned));
    assert_eq!(host.requests, [request]);
}

const NOTHING: Result<Value, &str> = Ok(Value::Null);

#[test]
fn state() {
    let path = json!(["a", "é"]);
    check("get", json!([path]), Request::Get(key()), Reply::Value(Some(bytes())), Ok(json!([1, 2])));
    check("get", json!([[]]), Request::Get(Key::default()), Reply::Value(None), NOTHING);
    check("put", json!([path, [1, 2]]), Request::Put(key(), bytes()), Reply::Done, NOTHING);
    check("delete", json!([path]), Request::Delete(key()), Reply::Done, NOTHING);
    check("join", json!([path, [1, 2]]), Request::Join(key(), bytes()), Reply::Done, NOTHING);
    check("raced", json!([path]), Request::Raced(key()), Reply::Flag(true), Ok(json!(true)));
    let scan = Request::Scan { key: key(), after: Some("m".into()), limit: 9 };
    let entries = Reply::Entries(vec![("n".into(), None), ("o".into(), Some(bytes()))]);
    let seen = json!([{"name": "n", "value": null}, {"name": "o", "value": [1, 2]}]);
    check("scan", json!([path, "m", 9]), scan, entries, Ok(seen));
}

#[test]
fn crdt() {
    let path = json!(["a", "é"]);
    let no = || Reply::Error("no".into());
    check("counter-add", json!([path, -5]), Request::CounterAdd(key(), -5), Reply::Done, NOTHING);
    check("counter-add", json!([path, 5]), Request::CounterAdd(key(), 5), no(), Err("no"));
    check("counter-value", json!([path]), Request::CounterValue(key()), Reply::Signed(-7), Ok(json!(-7)));
    check("multi-write", json!([path, [1, 2]]), Request::MultiWrite(key(), Some(bytes())), Reply::Done, NOTHING);
    check("multi-read", json!([path]), Request::MultiRead(key()), Reply::Values(vec![bytes()]), Ok(json!([[1, 2]])));
    check("length", json!([path]), Request::Length(key()), Reply::Unsigned(3), Ok(json!(3)));
    let splice = Request::TextSplice { key: key(), at: 1, remove: 2, insert: "x".into() };
    check("text-splice", json!([path, 1, 2, "x"]), splice, Reply::Done, NOTHING);
    let read = Request::TextRead { key: key(), start: 1, count: 2 };
    check("text-read", json!([path, 1, 2]), read, Reply::Text("ab".into()), Ok(json!("ab")));

    let insert = Request::ListInsert { key: key(), at: Some(4), value: bytes() };
    check("list-insert", json!([path, 4, [1, 2]]), insert, Reply::Text("id".into()), Ok(json!("id")));
    let elements = || Reply::Elements(vec![Element { id: "id".into(), value: bytes(), removed: true }]);
    let element = json!({"id": "id", "value": [1, 2], "removed": true});
    check("list-at", json!([path, 4]), Request::ListAt(key(), 4), elements(), Ok(element.clone()));
    check("list-at", json!([path, 4]), Request::ListAt(key(), 4), no(), Err("no"));
    check(
        "list-remove",
        json!([path, "id"]),
        Request::ListRemove(key(), "id".into()),
        Reply::Flag(true),
        Ok(json!(true)),
    );
    let read = Request::ListRead { key: key(), start: 1, count: 2 };
    check("list-read", json!([path, 1, 2]), read, elements(), Ok(json!([element])));
}

#[test]
fn context() {
    for (name, request) in [("object", Request::Object), ("author", Request::Author), ("operation", Request::Operation)]
    {
        check(name, json!([]), request, Reply::Text("ab".into()), Ok(json!("ab")));
    }
    check("time", json!([]), Request::Time, Reply::Unsigned(12), Ok(json!(12)));
    check("has-role", json!(["admin"]), Request::HasRole("admin".into()), Reply::Flag(false), Ok(json!(false)));
    check("random", json!([]), Request::Random(8), Reply::Value(Some([1, 1, 0, 0, 0, 0, 0, 0].into())), Ok(json!(257)));
    check(
        "pin",
        json!(["n", [1, 2]]),
        Request::Pin("n".into(), bytes()),
        Reply::Value(Some([9].into())),
        Ok(json!([9])),
    );
    let event = Box::new(Event { name: "n".into(), data: "d".into() });
    check("emit", json!(["n", "d"]), Request::Emit(event), Reply::Done, NOTHING);
    assert_eq!(run(&RELAY, "log", &[json!("hi")], Limits::default(), &mut Script::default()).unwrap().log, "hi\n");
}

#[test]
fn signals() {
    let signal = || Box::new(Signal { target: "t".into(), function: "f".into(), args: "[]".into() });
    check("send", json!(["t", "f", "[]"]), Request::Send(signal()), Reply::Done, NOTHING);
    check("post", json!(["t", "f", "[]"]), Request::Post(signal()), Reply::Error("no".into()), Err("no"));
    let sender = Sender { object: ObjectId([0x11; 32]), blueprint: BlueprintId([0xab; 32]), certified: true };
    let seen = json!({"object": "11".repeat(32), "blueprint": "ab".repeat(32), "certified": true});
    check("sender", json!([]), Request::Sender, Reply::Sender(Some(sender.into())), Ok(seen));
}

#[test]
fn a_hosts_failure_is_the_outcome_and_its_fault_is_not() {
    let get = |reply| {
        let mut host = Script { replies: [reply].into(), ..Script::default() };
        run(&RELAY, "get", &[json!([])], Limits::default(), &mut host)
    };
    let failure = get(Err(Failure::new(FailureKind::Forbidden, "no").into())).unwrap().outcome.unwrap_err();
    assert_eq!((failure.kind, failure.reason.as_str()), (FailureKind::Forbidden, "no"));
    assert_eq!(get(Err(Fault("disk".into()).into())).unwrap_err(), Fault("disk".into()));
    assert_contains(&get(Ok(Reply::Done)).unwrap_err().0, "wrong kind of reply");
}

#[test]
fn an_oversized_path_never_reaches_the_host() {
    for (path, part) in [(json!(vec![""; 161]), "segments"), (json!(["x".repeat(8192)]), "size of a path")] {
        let failure = call(&RELAY, "get", &[path]).unwrap_err();
        assert_eq!(failure.kind, FailureKind::Limit);
        assert_contains(&failure.reason, part);
    }
}

/// The oracle lacks these.
#[test]
fn editing() {
    let (relay, path, id) = (RUNTIME.load(&relay(&["editing"])).unwrap(), json!(["a", "é"]), || Box::from("id"));
    let check = |name, args, request, reply, seen| check_on(&relay, (name, args), request, reply, seen);
    check("cursor", json!([path, 3]), Request::Cursor(key(), 3), Reply::Text("c".into()), Ok(json!("c")));
    check("position", json!([path, "id"]), Request::Position(key(), id()), Reply::Error("no".into()), Err("no"));
    check("text-answer", json!([path]), Request::TextAnswer(key()), Reply::Done, NOTHING);
    check("text-seed", json!([path, "id"]), Request::TextSeed(key(), id()), Reply::Done, NOTHING);
    let edit = Request::TextEdit(TextEdit { key: key(), at: 3, remove: 4, insert: id(), note: [1, 2].into() });
    check("text-edit", json!([path, 3, 4, "id", [1, 2]]), edit, Reply::Done, NOTHING);
    let revert = Request::TextRevert { key: key(), change: bytes(), note: [3].into() };
    check("text-revert", json!([path, [1, 2], [3]]), revert, Reply::Done, NOTHING);
    check("remember", json!([[1, 2]]), Request::Remember(bytes()), Reply::Done, NOTHING);
    let steps = Reply::Steps(Some(vec![Step { note: bytes(), change: [3].into() }]));
    check("recall", json!([true]), Request::Recall(true), steps, Ok(json!([{"note": [1, 2], "change": [3]}])));
    let (found, seen) = (Reply::Found(Some((3, Some(bytes())))), json!({"index": 3, "value": [1, 2]}));
    check("list-find", json!([path, "id"]), Request::ListFind(key(), id()), found, Ok(seen));
    let after = Request::ListInsertAfter { key: key(), id: id(), value: bytes() };
    check("list-insert-after", json!([path, "id", [1, 2]]), after, Reply::Text("new".into()), Ok(json!("new")));
    for (name, at, is_new) in [("tree-insert", None, true), ("tree-move", Some(3), false)] {
        let put = Request::TreePut(Box::new(TreeEdit { key: key(), id: id(), parent: "p".into(), at, is_new }));
        check(name, json!([path, "id", "p", at]), put, Reply::Flag(is_new), Ok(json!(is_new)));
    }
    check("tree-remove", json!([path, "id"]), Request::TreeRemove(key(), id()), Reply::Flag(true), Ok(json!(true)));
    let (place, seen) = (Reply::Place(Some(("p".into(), 3))), json!({"parent": "p", "index": 3}));
    check("tree-place", json!([path, "id"]), Request::TreePlace(key(), id()), place, Ok(seen));
}
