//! The encoding of a pack: a table of authors and four columns, compressed together.
//!
//! Hashes inside the pack are left out, since the reader computes them, and each vertex is written as its difference
//! from its author's last one. Typing a character then costs a few bytes.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::MAX_PACK_VERTICES;
use crate::codec::{DecodeError, Reader, Wire, at_most, ensure, put_bytes};
use crate::compress::{compress_mixed, decompress};
use crate::limits::MAX_DEPS;
use crate::{Author, Body, Format, ObjectId, Ref, Signed, Vertex, VertexHash};

/// Follows its author's last vertex in the pack, so it needs no `seq` or `previous`.
const FOLLOWS: u8 = 1;
/// Has the epoch and grants of its author's last vertex.
const SAME_STANDING: u8 = 2;
const HAS_DEPS: u8 = 4;
const SIGNED: u8 = 8;
/// Its payload is as long as the last one of its author, and is written as the bytewise difference.
const DELTA: u8 = 16;

/// An author's last vertex in the pack.
#[derive(Clone, Default)]
struct Last {
    vertex: Option<Arc<Vertex>>,
    payload: Vec<u8>,
}

#[derive(Default)]
struct Columns<T> {
    shape: T,
    times: T,
    opaque: T,
    payloads: T,
}

/// The latest format that a reader of a pack must know. It is the pack's first byte.
pub fn format(pack: &[u8]) -> Format {
    pack.first().and_then(|first| Format::try_from(*first).ok()).unwrap_or(Format::One)
}

fn needed_for(items: &[Signed]) -> Format {
    items.iter().map(|item| item.vertex.action.format()).max().unwrap_or(Format::One)
}

/// Encodes vertices in the given order, as they are.
pub fn encode(items: &[Signed]) -> Vec<u8> {
    let mut columns = Columns::<Vec<u8>>::default();
    let (mut authors, mut lasts) = (Vec::new(), Vec::<Last>::new());
    let mut author_index = HashMap::new();
    let mut intern = |author: Author| {
        *author_index.entry(author).or_insert_with(|| {
            authors.push(author);
            authors.len() as u32 - 1
        })
    };
    let mut places = HashMap::<VertexHash, usize>::new();
    let any_deps = items.iter().any(|item| !item.vertex.deps.is_empty());
    let (mut time, mut payload, mut random) = (0_u64, Vec::new(), 0);
    for (index, Signed { vertex, signature }) in items.iter().enumerate() {
        let author = intern(vertex.author);
        lasts.resize(lasts.len().max(author as usize + 1), Last::default());
        let last = &mut lasts[author as usize];
        payload.clear();
        vertex.action.write(&mut payload);
        vertex.sent.write(&mut payload);
        let before = last.vertex.as_ref();
        let follows = before.is_some_and(|last| Some(last.reference()) == vertex.previous_ref());
        let same = before.is_some_and(|last| (last.epoch, &last.grants) == (vertex.epoch, &vertex.grants));
        let delta = payload.len() == last.payload.len();
        let flags = [follows, same, !vertex.deps.is_empty(), signature.is_some(), delta];
        (author, flags.iter().rev().fold(0_u8, |bits, flag| bits << 1 | u8::from(*flag))).write(&mut columns.shape);
        if !follows {
            (vertex.seq, vertex.previous).write(&mut columns.opaque);
        }
        if !same {
            vertex.epoch.write(&mut columns.opaque);
            vertex.grants.write(&mut columns.opaque);
        }
        if !vertex.deps.is_empty() {
            (vertex.deps.len() as u32).write(&mut columns.shape);
        }
        for dep in &vertex.deps {
            let place = places.get(&dep.hash).filter(|place| items[**place].vertex.reference() == *dep);
            place.map_or(0, |place| (index - place) as u32).write(&mut columns.shape);
            if place.is_none() {
                (intern(dep.author), (dep.seq, dep.hash)).write(&mut columns.opaque);
                random += size_of::<VertexHash>();
            }
        }
        if let Some(signature) = signature {
            signature.write(&mut columns.opaque);
            random += signature.len();
        }
        (vertex.time.wrapping_sub(time) as i64).write(&mut columns.times);
        time = vertex.time;
        if delta {
            columns.payloads.extend(payload.iter().zip(&last.payload).map(|(new, old)| new.wrapping_sub(*old)));
        } else {
            put_bytes(&mut columns.payloads, &payload);
        }
        std::mem::swap(&mut last.payload, &mut payload);
        last.vertex = Some(vertex.clone());
        if any_deps {
            places.insert(vertex.hash(), index);
        }
    }
    random += size_of_val(&authors[..]);
    let mut plain = (items.len() as u32, authors).to_bytes();
    for column in [columns.shape, columns.times, columns.opaque, columns.payloads] {
        put_bytes(&mut plain, &column);
    }
    let mut out = needed_for(items).to_bytes();
    compress_mixed(&plain, random, &mut out);
    out
}

/// Decodes vertices whose canonical encodings take at most `limit` bytes together. Checks no signature.
pub fn decode(object: ObjectId, bytes: &[u8], limit: usize) -> Result<Vec<Signed>, DecodeError> {
    let mut from = Reader::new(bytes);
    let found = from.get()?;
    let format = Format::try_from(found).map_err(|_| DecodeError::Version { what: "the pack of vertices", found })?;
    let plain = decompress(from.rest(), limit + limit / 4)?;
    let mut from = Reader::new(&plain);
    let (count, authors): (u32, Vec<Author>) = from.get()?;
    at_most(count as usize, MAX_PACK_VERTICES, "the number of vertices in a pack")?;
    let mut column = || from.bytes().map(Reader::new);
    let mut columns = Columns { shape: column()?, times: column()?, opaque: column()?, payloads: column()? };
    from.finish()?;
    let author = |index: u32| authors.get(index as usize).copied().ok_or(DecodeError::Malformed("an unknown author"));
    let mut lasts = HashMap::<u32, Last>::new();
    let (mut items, mut time, mut size) = (Vec::<Signed>::with_capacity(count as usize), 0_u64, 0);
    for _ in 0..count {
        let (index, flags): (u32, u8) = columns.shape.get()?;
        ensure(flags < DELTA << 1, "a vertex has unknown flags")?;
        let last = lasts.entry(index).or_default();
        let before = last.vertex.as_ref().ok_or(DecodeError::Malformed("a vertex follows none"));
        let (seq, previous) = match flags & FOLLOWS {
            0 => columns.opaque.get()?,
            _ => before.clone().map(|last| (last.seq + 1, Some(last.hash())))?,
        };
        let (epoch, grants) = match flags & SAME_STANDING {
            0 => columns.opaque.get()?,
            _ => before.map(|last| (last.epoch, last.grants.clone()))?,
        };
        let count = if flags & HAS_DEPS == 0 { 0 } else { columns.shape.get::<u32>()? as usize };
        at_most(count, MAX_DEPS, "the number of dependencies")?;
        let mut deps = Vec::with_capacity(count);
        for _ in 0..count {
            let back = columns.shape.get::<u32>()? as usize;
            ensure(back <= items.len(), "a dependency lies before the pack")?;
            deps.push(match items.get(items.len() - back) {
                Some(item) => item.vertex.reference(),
                None => {
                    let (index, (seq, hash)) = columns.opaque.get()?;
                    Ref { author: author(index)?, seq, hash }
                }
            });
        }
        let signature = (flags & SIGNED != 0).then(|| columns.opaque.get().map(Arc::new)).transpose()?;
        time = time.wrapping_add(columns.times.get::<i64>()? as u64);
        if flags & DELTA == 0 {
            columns.payloads.bytes()?.clone_into(&mut last.payload);
        } else {
            let delta = columns.payloads.take(last.payload.len())?;
            last.payload.iter_mut().zip(delta).for_each(|(byte, delta)| *byte = byte.wrapping_add(*delta));
        }
        at_most(last.payload.len(), crate::limits::MAX_VERTEX_BYTES, "the size of a vertex")?;
        let (action, sent) = Wire::from_bytes(&last.payload)?;
        let body = Body { object, author: author(index)?, seq, previous, deps, time, epoch, grants, action, sent };
        let vertex = Arc::new(Vertex::new(body)?);
        size += vertex.size();
        at_most(size, limit, "the size of a pack's vertices")?;
        last.vertex = Some(vertex.clone());
        items.push(Signed { vertex, signature });
    }
    [columns.shape, columns.times, columns.opaque, columns.payloads].iter().try_for_each(Reader::finish)?;
    // A relay passes these bytes on, and a node that took them for an earlier format would blame it for them.
    ensure(format == needed_for(&items), "a pack names another format than its vertices need").map(|()| items)
}
