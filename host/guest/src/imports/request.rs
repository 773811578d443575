//! Passes a request to the host, and charges for what crosses the boundary each way.

use drp_core::codec::Bytes;
use drp_core::limits::MAX_REPLY_BYTES;
use drp_core::program::{Fault, Reply, Request};

use super::Call;
use crate::Stop;
use crate::cost::{BYTE, VALUE};

impl Call<'_, '_, '_> {
    pub fn ask(&mut self, request: Request) -> Result<Reply, Stop> {
        let context = &mut *self.context;
        let before = context.charge(request_bytes(&request) as u64 * BYTE)?;
        let mut left = before;
        context.session.has_asked = true;
        let reply = context.session.host.request(request, &mut left);
        context.spend(before.saturating_sub(left));
        let reply = reply?;
        let (items, bytes) = reply_size(&reply);
        if bytes > MAX_REPLY_BYTES {
            return Err(Stop::too_large());
        }
        context.charge(items as u64 * VALUE + bytes as u64 * BYTE)?;
        Ok(reply)
    }

    pub fn time(&mut self) -> Result<u64, Stop> {
        if let Reply::Unsigned(time) = self.ask(Request::Time)? { Ok(time) } else { Err(wrong_reply()) }
    }

    pub fn random_bytes(&mut self, count: u64) -> Result<Bytes, Stop> {
        let reply = self.ask(Request::Random(count.try_into().unwrap_or(u32::MAX)))?;
        if let Reply::Value(Some(bytes)) = reply { Ok(bytes) } else { Err(wrong_reply()) }
    }

    pub fn random_number(&mut self) -> Result<u64, Stop> {
        (*self.random_bytes(8)?).try_into().map(u64::from_le_bytes).map_err(|_| wrong_reply())
    }
}

pub fn wrong_reply() -> Stop {
    Fault("the host gave a blueprint the wrong kind of reply".into()).into()
}

fn size(value: &Option<Bytes>) -> usize {
    value.as_ref().map_or(0, |bytes| bytes.len())
}

fn request_bytes(request: &Request) -> usize {
    use Request::*;
    let rest = match request {
        Put(_, value) | Join(_, value) | ListInsert { value, .. } | Remember(value) => value.len(),
        MultiWrite(_, value) => size(value),
        Scan { after, .. } => after.as_deref().map_or(0, str::len),
        TextSplice { insert: text, .. } | ListRemove(_, text) | HasRole(text) | Position(_, text) => text.len(),
        TextSeed(_, text) | ListFind(_, text) | TreeRemove(_, text) | TreePlace(_, text) => text.len(),
        TextEdit(edit) => edit.insert.len() + edit.note.len(),
        TextRevert { change, note, .. } => change.len() + note.len(),
        TreePut(edit) => edit.id.len() + edit.parent.len(),
        Pin(name, value) | ListInsertAfter { id: name, value, .. } => name.len() + value.len(),
        Emit(event) => event.name.len() + event.data.len(),
        Send(signal) | Post(signal) => signal.target.len() + signal.function.len() + signal.args.len(),
        Get(_) | Delete(_) | Raced(_) | CounterAdd(..) | CounterValue(_) | MultiRead(_) | Length(_) => 0,
        TextRead { .. } | ListAt(..) | ListRead { .. } | Cursor(..) | TextAnswer(_) | Recall(_) => 0,
        Object | Author | Operation | Time | Random(_) | Sender => 0,
    };
    request.key().map_or(0, |key| key.as_bytes().len()) + rest
}

/// The list elements and the bytes of a reply.
fn reply_size(reply: &Reply) -> (usize, usize) {
    match reply {
        Reply::Done | Reply::Flag(_) | Reply::Signed(_) | Reply::Unsigned(_) | Reply::Sender(_) => (0, 0),
        Reply::Error(text) | Reply::Text(text) => (0, text.len()),
        Reply::Value(value) => (0, size(value)),
        Reply::Values(all) => (all.len(), all.iter().map(|value| value.len()).sum()),
        Reply::Entries(all) => (all.len(), all.iter().map(|(name, value)| name.len() + size(value)).sum()),
        Reply::Found(found) => (0, found.as_ref().map_or(0, |(_, value)| size(value))),
        Reply::Place(place) => (0, place.as_ref().map_or(0, |(parent, _)| parent.len())),
        Reply::Steps(all) => {
            (all.as_ref().map_or(0, Vec::len), all.iter().flatten().map(|it| it.note.len() + it.change.len()).sum())
        }
        Reply::Elements(all) => (all.len(), all.iter().map(|element| element.id.len() + element.value.len()).sum()),
    }
}
