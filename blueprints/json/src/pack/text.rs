//! Finds the way through packed text, which is known to be well formed.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::scalar::plain_end;

/// Takes the first of some items that are separated by commas.
pub fn take_item<'a>(items: &mut &'a [u8]) -> &'a [u8] {
    let (all, mut depth, mut at) = (*items, 0_u32, 0);
    while at < all.len() {
        match all[at] {
            b'"' => at = string_end(all, at),
            b',' if depth == 0 => {
                *items = &all[at + 1..];
                return &all[..at];
            }
            // A brace differs from its bracket in one bit.
            byte if byte | 0x20 == b'{' => depth += 1,
            byte if byte | 0x20 == b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    std::mem::take(items)
}

/// Takes the members up to `name`. Returns those before it, and its value if it is there.
pub fn take_through<'a>(members: &mut &'a [u8], name: &str) -> (&'a [u8], Option<&'a [u8]>) {
    let (all, mut value) = (*members, None);
    let mut passed = 0;
    while !members.is_empty() {
        let (found, colon) = first_name(members);
        let order = compare(&found, name.as_bytes(), 0);
        if order.is_gt() {
            break;
        }
        let (start, mut rest) = (all.len() - members.len() + colon + 1, &members[colon + 1..]);
        let item = take_item(&mut rest);
        *members = rest;
        if order.is_eq() {
            value = Some(item);
            break;
        }
        passed = start + item.len();
    }
    (&all[..passed], value)
}

/// Where the string that opens at `start` closes.
#[inline(always)]
fn string_end(text: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while text[at] != b'"' {
        at = at.wrapping_add(1 + usize::from(text[at] == b'\\'));
    }
    at
}

/// The unescaped name of the first member, and where its colon is.
#[inline(always)]
fn first_name(members: &[u8]) -> (Cow<'_, [u8]>, usize) {
    let stop = plain_end(members, 1);
    if members[stop] == b'"' {
        return (Cow::Borrowed(&members[1..stop]), stop + 1);
    }
    let colon = string_end(members, 0) + 1;
    let name: String = serde_json::from_slice(&members[..colon]).expect("a packed name is a string");
    (Cow::Owned(name.into_bytes()), colon)
}

/// Appends a member's name, or any other string, in quotes.
pub fn put_name(out: &mut Vec<u8>, name: &str) {
    if plain_end(name.as_bytes(), 0) < name.len() {
        return serde_json::to_writer(out, name).expect("any string can be JSON");
    }
    out.push(b'"');
    out.extend_from_slice(name.as_bytes());
    out.push(b'"');
}

/// Orders two names that share `from` bytes. Most differ too early to be worth a call to `memcmp`.
#[inline(always)]
pub fn compare(ours: &[u8], theirs: &[u8], mut from: usize) -> Ordering {
    while from < ours.len() && from < theirs.len() {
        if ours[from] != theirs[from] {
            return if ours[from] < theirs[from] { Ordering::Less } else { Ordering::Greater };
        }
        from += 1;
    }
    ours.len().cmp(&theirs.len())
}

/// Ends a container whose items each have a comma after them.
#[inline(always)]
pub fn close(out: &mut Vec<u8>, bracket: u8) {
    out.pop_if(|last| *last == b',');
    out.push(bracket);
}

/// The number that some digits spell.
pub fn number(digits: &[u8]) -> u32 {
    digits.iter().fold(0, |number, digit| number * 10 + u32::from(digit - b'0'))
}
