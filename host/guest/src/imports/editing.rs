//! The interface `drp:blueprint/editing`.

use drp_core::codec::Wire;
use drp_core::program::{Reply, Request, TextEdit, TreeEdit};

use super::drp::{answers, asks, done, fallible, flag, length, text};
use super::request::wrong_reply;
use super::{Call, Hosted, hosted};
use crate::Stop;

pub const INTERFACE: &str = "drp:blueprint/editing";
const TREE_PUT: &str = "(list<string>, string, string, option<u32>) -> result<bool, string>";

pub fn find(name: &str) -> Option<Hosted> {
    match name {
        "cursor" => asks!(
            "(list<string>, u32) -> result<string, string>",
            |call| Request::Cursor(call.key()?, call.u32()) => fallible(text)
        ),
        "position" => asks!(
            "(list<string>, string) -> result<u32, string>",
            |call| Request::Position(call.key()?, call.text()?) => fallible(length)
        ),
        "text-answer" => asks!("(list<string>)", |call| Request::TextAnswer(call.key()?) => done),
        "text-seed" => asks!("(list<string>, string)", |call| Request::TextSeed(call.key()?, call.text()?) => done),
        "text-edit" => asks!(
            "(list<string>, u32, u32, string, list<u8>) -> result<_, string>",
            |call| text_edit(call)? => fallible(done)
        ),
        "text-revert" => asks!(
            "(list<string>, list<u8>, list<u8>)",
            |call| Request::TextRevert { key: call.key()?, change: call.bytes()?, note: call.bytes()? } => done
        ),
        "remember" => asks!("(list<u8>)", |call| Request::Remember(call.bytes()?) => done),
        "recall" => asks!(
            "(bool) -> option<list<{note: list<u8>, change: list<u8>}>>",
            |call| Request::Recall(call.u32() != 0) => steps
        ),
        "list-find" => asks!(
            "(list<string>, string) -> option<{index: u32, value: option<list<u8>>}>",
            |call| Request::ListFind(call.key()?, call.text()?) => found
        ),
        "list-insert-after" => asks!(
            "(list<string>, string, list<u8>) -> result<string, string>",
            |call| Request::ListInsertAfter { key: call.key()?, id: call.text()?, value: call.bytes()? }
                => fallible(text)
        ),
        "tree-insert" => asks!(TREE_PUT, |call| tree_put(call, true)? => fallible(flag)),
        "tree-move" => asks!(TREE_PUT, |call| tree_put(call, false)? => fallible(flag)),
        "tree-remove" => {
            asks!("(list<string>, string) -> bool", |call| Request::TreeRemove(call.key()?, call.text()?) => flag)
        }
        "tree-place" => asks!(
            "(list<string>, string) -> option<{parent: string, index: u32}>",
            |call| Request::TreePlace(call.key()?, call.text()?) => place
        ),
        _ => None,
    }
}

fn text_edit(call: &mut Call<'_, '_, '_>) -> Result<Request, Stop> {
    let (key, at, remove) = (call.key()?, call.u32(), call.u32());
    Ok(Request::TextEdit(TextEdit { key, at, remove, insert: call.text()?, note: call.bytes()? }))
}

fn tree_put(call: &mut Call<'_, '_, '_>, is_new: bool) -> Result<Request, Stop> {
    let (key, id, parent) = (call.key()?, call.text()?, call.text()?);
    Ok(Request::TreePut(Box::new(TreeEdit { key, id, parent, at: call.option(1, |call| Ok(call.u32()))?, is_new })))
}

answers! {
    steps: Reply::Steps(steps) => steps;
    found: Reply::Found(found) => found;
    place: Reply::Place(place) => place;
}
