//! Passes a request to the host, and charges for what crosses the boundary each way.

use drp_core::codec::Bytes;
use drp_core::limits::MAX_REPLY_BYTES;
use drp_core::program::{Abort, Fault, Reply, Request};
use wasmtime::Result;

use crate::cost::{BYTE, VALUE};
use crate::guest::{Context, charge, spend};
use crate::outcome::too_large;

/// `read` picks the reply that the request calls for.
pub fn ask<T>(store: &mut Context<'_>, request: Request, read: fn(Reply) -> Option<T>) -> Result<T> {
    let before = charge(store, request_bytes(&request) as u64 * BYTE)?;
    let mut left = before;
    let reply = store.data_mut().host().request(request, &mut left);
    spend(store, before.saturating_sub(left));
    let reply = reply?;
    let (items, bytes) = reply_size(&reply);
    if bytes > MAX_REPLY_BYTES {
        return Err(too_large());
    }
    charge(store, items as u64 * VALUE + bytes as u64 * BYTE)?;
    Ok(read(reply).ok_or_else(|| Abort::from(Fault("the host gave a blueprint the wrong kind of reply".into())))?)
}

pub fn time(store: &mut Context<'_>) -> Result<u64> {
    ask(store, Request::Time, unsigned)
}

pub fn random_bytes(store: &mut Context<'_>, count: u64) -> Result<Bytes> {
    ask(store, Request::Random(count.try_into().unwrap_or(u32::MAX)), |reply| value(reply)?)
}

pub fn random_number(store: &mut Context<'_>) -> Result<u64> {
    ask(store, Request::Random(8), |reply| Some(u64::from_le_bytes((*value(reply)??).try_into().ok()?)))
}

pub fn unsigned(reply: Reply) -> Option<u64> {
    if let Reply::Unsigned(number) = reply { Some(number) } else { None }
}

pub fn value(reply: Reply) -> Option<Option<Bytes>> {
    if let Reply::Value(value) = reply { Some(value) } else { None }
}

fn size(value: &Option<Bytes>) -> usize {
    value.as_ref().map_or(0, |bytes| bytes.len())
}

fn request_bytes(request: &Request) -> usize {
    use Request::*;
    match request {
        Get(key) | Delete(key) | Raced(key) | CounterAdd(key, _) | CounterValue(key) | MultiRead(key) => {
            key.as_bytes().len()
        }
        Length(key) | TextRead { key, .. } | ListAt(key, _) | ListRead { key, .. } => key.as_bytes().len(),
        Put(key, value) | Join(key, value) | ListInsert { key, value, .. } => key.as_bytes().len() + value.len(),
        MultiWrite(key, value) => key.as_bytes().len() + size(value),
        Scan { key, after, .. } => key.as_bytes().len() + after.as_deref().map_or(0, str::len),
        TextSplice { key, insert: text, .. } | ListRemove(key, text) => key.as_bytes().len() + text.len(),
        HasRole(role) => role.len(),
        Pin(name, value) => name.len() + value.len(),
        Emit(event) => event.name.len() + event.data.len(),
        Send(signal) | Post(signal) => signal.target.len() + signal.function.len() + signal.args.len(),
        Object | Author | Operation | Time | Random(_) | Sender => 0,
        later => unreachable!("the first release has no {later:?}"),
    }
}

/// The list elements and the bytes of a reply.
fn reply_size(reply: &Reply) -> (usize, usize) {
    match reply {
        Reply::Done | Reply::Flag(_) | Reply::Signed(_) | Reply::Unsigned(_) | Reply::Sender(_) => (0, 0),
        Reply::Error(text) | Reply::Text(text) => (0, text.len()),
        Reply::Value(value) => (0, size(value)),
        Reply::Values(all) => (all.len(), all.iter().map(|value| value.len()).sum()),
        Reply::Entries(all) => (all.len(), all.iter().map(|(name, value)| name.len() + size(value)).sum()),
        Reply::Steps(_) | Reply::Found(_) | Reply::Place(_) => unreachable!("the first release has no {reply:?}"),
        Reply::Elements(all) => (all.len(), all.iter().map(|element| element.id.len() + element.value.len()).sum()),
    }
}
