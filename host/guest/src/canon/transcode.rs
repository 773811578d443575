//! Copies a string from one part of a composition to another, for an adapter that has checked the bounds.
//!
//! An adapter guesses the size, and asks for a second pass if the first stopped at a character that did not fit.

use wasmtime_environ::component::{FixedEncoding, Transcode};

use super::source::{from_latin1, from_utf16, units};
use super::{UTF16_TAG, latin1_prefix, to_utf16};
use crate::run::Context;
use crate::{Stop, Trap};

/// `slots` starts with the source, its length in code units, and the destination.
pub fn transcode(
    context: &mut Context<'_, '_>,
    how: Transcode,
    from: usize,
    to: usize,
    slots: &mut [u64],
) -> Result<(), Stop> {
    use Transcode::*;
    let [source, length, at] = [0, 1, 2].map(|index| slots[index] as usize);
    let size = match how {
        Copy(FixedEncoding::Utf16)
        | Utf16ToCompactProbablyUtf16
        | Utf16ToCompactUtf16
        | Utf16ToLatin1
        | Utf16ToUtf8 => 2 * length as u64,
        _ => length as u64,
    };
    context.surcharge(size * context.session.prices.converted_byte)?;
    let (from, to) = (context.session.links.memories[from], context.session.links.memories[to]);
    let read = |memory, at, size| context.machine.read(memory, at, size).ok_or(Trap::StringOutOfBounds);
    let source = read(from.data, source, usize::try_from(size).unwrap_or(usize::MAX))?.into_owned();
    let utf8 = || str::from_utf8(&source).map_err(Stop::invalid);
    let (bytes, results) = match how {
        Copy(FixedEncoding::Utf8) => utf8().map(drop).map(|()| (source, [0; 2]))?,
        Copy(FixedEncoding::Utf16) => from_utf16(&source).map(|_| (source, [0; 2]))?,
        Copy(FixedEncoding::Latin1) => (source, [0; 2]),
        Latin1ToUtf16 => (to_utf16(&from_latin1(&source)), [0; 2]),
        Utf8ToUtf16 => {
            let bytes = to_utf16(utf8()?);
            let written = bytes.len() / 2;
            (bytes, [written, 0])
        }
        Utf16ToCompactProbablyUtf16 => {
            let text = from_utf16(&source)?;
            let (mut narrow, rest) = latin1_prefix(&text);
            if rest.is_empty() {
                // It is narrowed in place, which leaves the second half of the wide form behind it.
                narrow.extend_from_slice(&source[length..]);
                (narrow, [length, 0])
            } else {
                (source, [length | UTF16_TAG as usize, 0])
            }
        }
        Utf8ToLatin1 => {
            let valid = source.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let (bytes, rest) = latin1_prefix(valid);
            let written = bytes.len();
            (bytes, [valid.len() - rest.len(), written])
        }
        Utf16ToLatin1 => {
            let bytes: Vec<_> = units(&source).map_while(|unit| u8::try_from(unit).ok()).collect();
            let written = bytes.len();
            (bytes, [written; 2])
        }
        Latin1ToUtf8 => to_utf8(source.iter().map(|byte| Ok((char::from(*byte), 1))), slots)?,
        Utf16ToUtf8 => {
            let characters = char::decode_utf16(units(&source)).map(|it| it.map_err(Stop::invalid));
            to_utf8(characters.map(|it| it.map(|character| (character, character.len_utf16()))), slots)?
        }
        Utf8ToCompactUtf16 | Utf16ToCompactUtf16 => {
            let rest = if how == Utf8ToCompactUtf16 { to_utf16(utf8()?) } else { to_utf16(&from_utf16(&source)?) };
            let mut bytes = to_utf16(&from_latin1(&read(to.data, at, slots[4] as usize)?));
            bytes.extend(rest);
            let written = bytes.len() / 2;
            (bytes, [written, 0])
        }
    };
    if at.saturating_add(bytes.len()) > to.size {
        return Err(Trap::StringOutOfBounds.into());
    }
    context.machine.write(to.data, at, &bytes);
    to.mark(context.machine, at, bytes.len());
    slots[..2].copy_from_slice(&results.map(|result| result as u64));
    Ok(())
}

/// Each character comes with the code units that it took. `slots` ends with the room, and whether to stop after ASCII.
fn to_utf8(
    characters: impl Iterator<Item = Result<(char, usize), Stop>>,
    slots: &[u64],
) -> Result<(Vec<u8>, [usize; 2]), Stop> {
    let (room, only_ascii) = (slots[3] as usize, slots[4] != 0);
    let (mut text, mut read) = (String::new(), 0);
    for next in characters {
        let (character, units) = next?;
        if only_ascii && !character.is_ascii() || text.len() + character.len_utf8() > room {
            break;
        }
        text.push(character);
        read += units;
    }
    let written = text.len();
    Ok((text.into_bytes(), [read, written]))
}
