//! The interfaces of `drp:blueprint`, each function as a [`Request`] and its [`Reply`].

use drp_core::codec::Wire;
use drp_core::fuel;
use drp_core::program::{Element, Event, Reply, Request, Signal};

use super::request::wrong_reply;
use super::{Call, Hosted, hosted};
use crate::Stop;
use crate::cost::BYTE;

/// Defines a function by its type, how its arguments make a request, and the reply that it expects.
macro_rules! asks {
    ($signature:expr, |$call:ident| $request:expr => $answer:expr) => {
        hosted($signature, |$call| {
            let request = $request;
            let reply = $call.ask(request)?;
            $answer(reply, &mut $call.reply).ok_or_else(wrong_reply)
        })
    };
}
pub(super) use asks;

pub fn find(interface: &str, name: &str) -> Option<Hosted> {
    match interface {
        "state" => state(name),
        "crdt" => crdt(name),
        "editing" => super::editing::find(name),
        "context" => context(name),
        "signals" => signals(name),
        _ => None,
    }
}

fn state(name: &str) -> Option<Hosted> {
    match name {
        "get" => asks!("(list<string>) -> option<list<u8>>", |call| Request::Get(call.key()?) => value),
        "put" => asks!("(list<string>, list<u8>)", |call| Request::Put(call.key()?, call.bytes()?) => done),
        "delete" => asks!("(list<string>)", |call| Request::Delete(call.key()?) => done),
        "scan" => asks!(
            "(list<string>, option<string>, u32) -> list<{name: string, value: option<list<u8>>}>",
            |call| Request::Scan { key: call.key()?, after: call.option(2, Call::text)?, limit: call.u32() } => entries
        ),
        "join" => asks!("(list<string>, list<u8>)", |call| Request::Join(call.key()?, call.bytes()?) => done),
        "raced" => asks!("(list<string>) -> bool", |call| Request::Raced(call.key()?) => flag),
        _ => None,
    }
}

fn crdt(name: &str) -> Option<Hosted> {
    match name {
        "counter-add" => asks!(
            "(list<string>, s64) -> result<_, string>",
            |call| Request::CounterAdd(call.key()?, call.u64().cast_signed()) => fallible(done)
        ),
        "counter-value" => asks!("(list<string>) -> s64", |call| Request::CounterValue(call.key()?) => signed),
        "multi-write" => asks!(
            "(list<string>, option<list<u8>>)",
            |call| Request::MultiWrite(call.key()?, call.option(2, Call::bytes)?) => done
        ),
        "multi-read" => asks!("(list<string>) -> list<list<u8>>", |call| Request::MultiRead(call.key()?) => values),
        "length" => asks!("(list<string>) -> u32", |call| Request::Length(call.key()?) => length),
        "text-splice" => asks!(
            "(list<string>, u32, u32, string) -> result<_, string>",
            |call| Request::TextSplice { key: call.key()?, at: call.u32(), remove: call.u32(), insert: call.text()? }
                => fallible(done)
        ),
        "text-read" => asks!(
            "(list<string>, u32, u32) -> string",
            |call| Request::TextRead { key: call.key()?, start: call.u32(), count: call.u32() } => text
        ),
        "list-insert" => asks!(
            "(list<string>, option<u32>, list<u8>) -> result<string, string>",
            |call| Request::ListInsert {
                key: call.key()?,
                at: call.option(1, |call| Ok(call.u32()))?,
                value: call.bytes()?,
            } => fallible(text)
        ),
        "list-at" => asks!(
            "(list<string>, u32) -> result<{id: string, value: list<u8>, removed: bool}, string>",
            |call| Request::ListAt(call.key()?, call.u32()) => fallible(last_element)
        ),
        "list-remove" => {
            asks!("(list<string>, string) -> bool", |call| Request::ListRemove(call.key()?, call.text()?) => flag)
        }
        "list-read" => asks!(
            "(list<string>, u32, u32) -> list<{id: string, value: list<u8>, removed: bool}>",
            |call| Request::ListRead { key: call.key()?, start: call.u32(), count: call.u32() } => elements
        ),
        _ => None,
    }
}

fn context(name: &str) -> Option<Hosted> {
    match name {
        "object" => asks!("() -> string", |call| Request::Object => text),
        "author" => asks!("() -> string", |call| Request::Author => text),
        "operation" => asks!("() -> string", |call| Request::Operation => text),
        "time" => hosted("() -> u64", |call| call.time().and_then(|time| call.give(&time))),
        "has-role" => asks!("(string) -> bool", |call| Request::HasRole(call.text()?) => flag),
        "random" => hosted("() -> u64", |call| call.random_number().and_then(|number| call.give(&number))),
        "pin" => asks!("(string, list<u8>) -> list<u8>", |call| Request::Pin(call.text()?, call.bytes()?) => pinned),
        "emit" => asks!(
            "(string, string)",
            |call| Request::Emit(Box::new(Event { name: call.text()?, data: call.text()? })) => done
        ),
        "log" => hosted("(string)", |call| {
            let line: String = call.text()?;
            call.context.charge(fuel::CALL + line.len() as u64 * BYTE)?;
            call.log(line.as_bytes());
            call.log(b"\n");
            Ok(())
        }),
        _ => None,
    }
}

fn signals(name: &str) -> Option<Hosted> {
    match name {
        "send" => asks!("(string, string, string)", |call| Request::Send(signal(call)?) => done),
        "post" => {
            asks!("(string, string, string) -> result<_, string>", |call| Request::Post(signal(call)?) => fallible(done))
        }
        "sender" => asks!(
            "() -> option<{object: string, blueprint: string, certified: bool}>",
            |call| Request::Sender => origin
        ),
        _ => None,
    }
}

fn signal(call: &mut Call<'_, '_, '_>) -> Result<Box<Signal>, Stop> {
    Ok(Box::new(Signal { target: call.text()?, function: call.text()?, args: call.text()? }))
}

/// Writes a reply in canonical form. None if it is of another kind.
type Answer = fn(Reply, &mut Vec<u8>) -> Option<()>;

/// Defines an [`Answer`] by the reply that it takes and the value that it writes.
macro_rules! answers {
    ($($name:ident: $reply:pat => $value:expr;)*) => {$(
        pub(super) fn $name(reply: Reply, out: &mut Vec<u8>) -> Option<()> {
            let $reply = reply else { return None };
            $value.write(out);
            Some(())
        }
    )*};
}
pub(super) use answers;

answers! {
    flag: Reply::Flag(flag) => flag;
    signed: Reply::Signed(number) => number;
    length: Reply::Unsigned(number) => u32::try_from(number).ok()?;
    text: Reply::Text(text) => text;
    value: Reply::Value(value) => value;
    pinned: Reply::Value(Some(value)) => value;
    values: Reply::Values(values) => values;
    entries: Reply::Entries(entries) => entries;
    elements: Reply::Elements(all) => all.into_iter().map(fields).collect::<Vec<_>>();
    last_element: Reply::Elements(mut all) => fields(all.pop()?);
    origin: Reply::Sender(sender) => sender.map(|it| (it.object.to_string(), (it.blueprint.to_string(), it.certified)));
}

pub(super) fn done(reply: Reply, _: &mut Vec<u8>) -> Option<()> {
    matches!(reply, Reply::Done).then_some(())
}

fn fields(element: Element) -> impl Wire {
    (element.id, (element.value, element.removed))
}

pub(super) fn fallible(ok: Answer) -> impl Fn(Reply, &mut Vec<u8>) -> Option<()> {
    move |reply, out| {
        matches!(reply, Reply::Error(_)).write(out);
        if let Reply::Error(reason) = reply { text(Reply::Text(reason), out) } else { ok(reply, out) }
    }
}
