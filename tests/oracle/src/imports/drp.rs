//! The interfaces of `drp:blueprint`, each function as a [`Request`] and its [`Reply`].

use drp_core::codec::Bytes;
use drp_core::program::{Event, Reply, Request, Signal};
use drp_core::{Key, fuel};
use wasmtime::component::{ComponentNamedList, ComponentType, Lift, Lower};

use super::request::{ask, random_number, unsigned, value};
use super::{Defined, Slot};
use crate::canon::Arg;
use crate::cost::BYTE;
use crate::guest::charge;

type Path = Arg<Key>;
type Blob = Arg<Bytes>;
type Text = Arg<Box<str>>;

#[derive(ComponentType, Lower)]
#[component(record)]
struct Entry {
    name: String,
    value: Option<Bytes>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct Element {
    id: String,
    value: Bytes,
    removed: bool,
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct Origin {
    object: String,
    blueprint: String,
    certified: bool,
}

pub fn define(interface: &str, slot: Slot<'_, '_>) -> Defined {
    match interface {
        "state" => state(slot),
        "crdt" => crdt(slot),
        // A guest in JavaScript or Python imports all that its SDK has, whatever it calls.
        "editing" => {
            Some(slot.instance.func_new(slot.name, |_, _, _, _| wasmtime::bail!("the first release lacks it")))
        }
        "context" => context(slot),
        "signals" => signals(slot),
        _ => None,
    }
}

fn state(slot: Slot<'_, '_>) -> Defined {
    match slot.name {
        "get" => serve(slot, |(path,): (Path,)| Request::Get(path.0), |reply| Some((value(reply)?,))),
        "put" => serve(slot, |(path, value): (Path, Blob)| Request::Put(path.0, value.0), done),
        "delete" => serve(slot, |(path,): (Path,)| Request::Delete(path.0), done),
        "scan" => serve(
            slot,
            |(Arg(key), after, limit): (Path, Option<Text>, u32)| Request::Scan { key, after: inner(after), limit },
            entries,
        ),
        "join" => serve(slot, |(path, value): (Path, Blob)| Request::Join(path.0, value.0), done),
        "raced" => serve(slot, |(path,): (Path,)| Request::Raced(path.0), flag),
        _ => None,
    }
}

fn crdt(slot: Slot<'_, '_>) -> Defined {
    match slot.name {
        "counter-add" => serve(slot, |(path, amount): (Path, i64)| Request::CounterAdd(path.0, amount), checked),
        "counter-value" => serve(slot, |(path,): (Path,)| Request::CounterValue(path.0), signed),
        "multi-write" => serve(slot, |(path, new): (Path, Option<Blob>)| Request::MultiWrite(path.0, inner(new)), done),
        "multi-read" => serve(slot, |(path,): (Path,)| Request::MultiRead(path.0), values),
        "length" => serve(slot, |(path,): (Path,)| Request::Length(path.0), length),
        "text-splice" => {
            serve(slot, |(Arg(key), at, remove, Arg(insert))| Request::TextSplice { key, at, remove, insert }, checked)
        }
        "text-read" => serve(slot, |(Arg(key), start, count)| Request::TextRead { key, start, count }, text),
        "list-insert" => serve(
            slot,
            |(Arg(key), at, Arg(value))| Request::ListInsert { key, at, value },
            |reply| fallible(reply, |reply| Some(text(reply)?.0)),
        ),
        "list-at" => serve(
            slot,
            |(Arg(key), index)| Request::ListAt(key, index),
            |reply| fallible(reply, |reply| elements(reply)?.0.pop()),
        ),
        "list-remove" => serve(slot, |(Arg(key), Arg(id))| Request::ListRemove(key, id), flag),
        "list-read" => serve(slot, |(Arg(key), start, count)| Request::ListRead { key, start, count }, elements),
        _ => None,
    }
}

fn context(slot: Slot<'_, '_>) -> Defined {
    match slot.name {
        "object" => serve(slot, |()| Request::Object, text),
        "author" => serve(slot, |()| Request::Author, text),
        "operation" => serve(slot, |()| Request::Operation, text),
        "time" => serve(slot, |()| Request::Time, |reply| Some((unsigned(reply)?,))),
        "has-role" => serve(slot, |(Arg(role),)| Request::HasRole(role), flag),
        "random" => Some(slot.instance.func_wrap(slot.name, |mut store, ()| Ok((random_number(&mut store)?,)))),
        "pin" => serve(slot, |(Arg(name), Arg(value))| Request::Pin(name, value), |reply| Some((value(reply)??,))),
        "emit" => serve(
            slot,
            |(name, data): (Text, Text)| Request::Emit(Box::new(Event { name: name.0.into(), data: data.0.into() })),
            done,
        ),
        "log" => Some(slot.instance.func_wrap(slot.name, |mut store, (Arg(line),): (Text,)| {
            charge(&mut store, fuel::CALL + line.len() as u64 * BYTE)?;
            store.data_mut().log.write(line.as_bytes());
            store.data_mut().log.write(b"\n");
            Ok(())
        })),
        _ => None,
    }
}

fn signals(slot: Slot<'_, '_>) -> Defined {
    match slot.name {
        "send" => serve(slot, |params| Request::Send(signal(params)), done),
        "post" => serve(slot, |params| Request::Post(signal(params)), checked),
        "sender" => serve(slot, |()| Request::Sender, origin),
        _ => None,
    }
}

fn serve<Params, Results>(
    slot: Slot<'_, '_>,
    request: fn(Params) -> Request,
    read: fn(Reply) -> Option<Results>,
) -> Defined
where
    Params: ComponentNamedList + Lift + 'static,
    Results: ComponentNamedList + Lower + 'static,
{
    Some(slot.instance.func_wrap(slot.name, move |mut store, params| ask(&mut store, request(params), read)))
}

fn inner<T>(arg: Option<Arg<T>>) -> Option<T> {
    arg.map(|arg| arg.0)
}

fn signal((target, function, args): (Text, Text, Text)) -> Box<Signal> {
    Box::new(Signal { target: target.0.into(), function: function.0.into(), args: args.0.into() })
}

fn done(reply: Reply) -> Option<()> {
    matches!(reply, Reply::Done).then_some(())
}

fn fallible<T>(reply: Reply, read: fn(Reply) -> Option<T>) -> Option<(Result<T, String>,)> {
    Some((if let Reply::Error(reason) = reply { Err(reason) } else { Ok(read(reply)?) },))
}

fn checked(reply: Reply) -> Option<(Result<(), String>,)> {
    fallible(reply, done)
}

fn flag(reply: Reply) -> Option<(bool,)> {
    if let Reply::Flag(flag) = reply { Some((flag,)) } else { None }
}

fn signed(reply: Reply) -> Option<(i64,)> {
    if let Reply::Signed(number) = reply { Some((number,)) } else { None }
}

fn length(reply: Reply) -> Option<(u32,)> {
    Some((unsigned(reply)?.try_into().ok()?,))
}

fn text(reply: Reply) -> Option<(String,)> {
    if let Reply::Text(text) = reply { Some((text,)) } else { None }
}

fn values(reply: Reply) -> Option<(Vec<Bytes>,)> {
    if let Reply::Values(values) = reply { Some((values,)) } else { None }
}

fn entries(reply: Reply) -> Option<(Vec<Entry>,)> {
    let Reply::Entries(entries) = reply else { return None };
    Some((entries.into_iter().map(|(name, value)| Entry { name, value }).collect(),))
}

fn elements(reply: Reply) -> Option<(Vec<Element>,)> {
    let Reply::Elements(elements) = reply else { return None };
    Some((elements.into_iter().map(|it| Element { id: it.id, value: it.value, removed: it.removed }).collect(),))
}

fn origin(reply: Reply) -> Option<(Option<Origin>,)> {
    let Reply::Sender(sender) = reply else { return None };
    Some((sender.map(|sender| Origin {
        object: sender.object.to_string(),
        blueprint: sender.blueprint.to_string(),
        certified: sender.certified,
    }),))
}
