//! Finds the end of a string, number or literal in unchecked JSON text.
//!
//! These loops run for every byte of a write, so they are inlined and their offsets wrap instead of being checked.

use super::write::{Flaw, Step};

/// A number with fewer digits, and at most two in its exponent, is within a double's range.
const SAFE_DIGITS: usize = 200;

/// Zero at the end, which JSON allows nowhere.
#[inline(always)]
pub fn byte(bytes: &[u8], at: usize) -> u8 {
    if at < bytes.len() { bytes[at] } else { 0 }
}

#[inline(always)]
pub fn scalar_end(input: &str, start: usize) -> Step<usize> {
    let literal = |word: &[u8]| input.as_bytes()[start..].starts_with(word).then_some(start + word.len());
    match byte(input.as_bytes(), start) {
        b'0'..=b'9' => number_end(input, start, start),
        b'"' => string_end(input, start),
        b'-' => number_end(input, start, start + 1),
        b't' => literal(b"true").ok_or(Flaw::Syntax),
        b'f' => literal(b"false").ok_or(Flaw::Syntax),
        _ => literal(b"null").ok_or(Flaw::Syntax),
    }
}

/// The first byte from `at` that does not stand for itself in a string.
#[inline(always)]
pub fn plain_end(bytes: &[u8], mut at: usize) -> usize {
    const ONES: u64 = u64::MAX / 0xff;
    // Eight bytes at a time. Subtracting borrows from the top bit of the first byte that is too small.
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word);
        // Flipping one bit makes a quote the smallest byte above the control characters.
        let quote_or_control = (word ^ (2 * ONES)).wrapping_sub(0x21 * ONES);
        let backslash = (word ^ (0x5c * ONES)).wrapping_sub(ONES);
        let stops = (quote_or_control | backslash) & !word & (0x80 * ONES);
        if stops != 0 {
            return at.wrapping_add(stops.trailing_zeros() as usize / 8);
        }
        at = at.wrapping_add(8);
    }
    loop {
        let byte = byte(bytes, at);
        if byte == b'"' || byte == b'\\' || byte < b' ' {
            return at;
        }
        at = at.wrapping_add(1);
    }
}

fn string_end(input: &str, start: usize) -> Step<usize> {
    let (bytes, mut at) = (input.as_bytes(), start + 1);
    loop {
        at = plain_end(bytes, at);
        at += match (byte(bytes, at), byte(bytes, at + 1)) {
            (b'"', _) => return Ok(at + 1),
            (b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => 2,
            _ => match code_unit(bytes, at).ok_or(Flaw::Syntax)? {
                0xd800..0xdc00 if matches!(code_unit(bytes, at + 6), Some(0xdc00..0xe000)) => 12,
                0xd800..0xe000 => return Err(Flaw::Unreadable),
                _ => 6,
            },
        };
    }
}

/// The value of a `\u` escape.
fn code_unit(bytes: &[u8], at: usize) -> Option<u32> {
    let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
    digits.iter().try_fold(0, |unit, digit| Some(unit << 4 | char::from(*digit).to_digit(16)?))
}

/// `first` is after the sign.
#[inline(always)]
fn number_end(input: &str, start: usize, first: usize) -> Step<usize> {
    let bytes = input.as_bytes();
    let mut at = if byte(bytes, first) == b'0' { first.wrapping_add(1) } else { digits_end(bytes, first)? };
    if byte(bytes, at) == b'.' {
        at = digits_end(bytes, at.wrapping_add(1))?;
    }
    let mut is_safe = at.wrapping_sub(first) < SAFE_DIGITS;
    if byte(bytes, at) | 0x20 == b'e' {
        let sign = byte(bytes, at + 1);
        let exponent = at + 1 + usize::from(matches!(sign, b'+' | b'-'));
        at = digits_end(bytes, exponent)?;
        is_safe &= sign == b'-' || at - exponent <= 2;
    }
    if is_safe || is_double(input, start, at) { Ok(at) } else { Err(Flaw::Unreadable) }
}

#[cold]
fn is_double(input: &str, start: usize, end: usize) -> bool {
    serde_json::from_str::<f64>(&input[start..end]).is_ok()
}

/// There must be a digit.
#[inline(always)]
fn digits_end(bytes: &[u8], start: usize) -> Step<usize> {
    let mut at = start;
    while byte(bytes, at).is_ascii_digit() {
        at = at.wrapping_add(1);
    }
    if at > start { Ok(at) } else { Err(Flaw::Syntax) }
}
