//! Text on its way in from files that people type, and on its way out to a terminal.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

/// The bytes of a config, scenario or argument file.
const MAX_TEXT_BYTES: usize = 32 << 20;
const MAX_COPIED_BYTES: u64 = 8 << 30;

/// Reads a file of at most `limit` bytes. `-` is standard input.
pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let read = || {
        let too_large = || anyhow!("it is over the size limit of {} MiB", limit >> 20);
        let source: Box<dyn Read> = match path.to_str() {
            Some("-") => Box::new(io::stdin()),
            _ => {
                let file = File::open(path)?;
                ensure!(file.metadata()?.len() <= limit as u64, too_large());
                Box::new(file)
            }
        };
        let mut bytes = Vec::new();
        source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
        if bytes.len() <= limit { Ok(bytes) } else { Err(too_large()) }
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Opens a file of any size. What cannot be read twice, such as `-` for standard input, is copied to a temporary one.
pub fn open_bytes(path: &Path) -> Result<File> {
    let open = || -> io::Result<File> {
        let mut source: Box<dyn Read> = match (path != "-").then(|| File::open(path)).transpose()? {
            Some(file) if file.metadata()?.is_file() => return Ok(file),
            Some(other) => Box::new(other.take(MAX_COPIED_BYTES)),
            None => Box::new(io::stdin().take(MAX_COPIED_BYTES)),
        };
        let mut copy = tempfile::tempfile()?;
        if io::copy(&mut source, &mut copy)? == MAX_COPIED_BYTES {
            return Err(io::Error::other("a pipe may bring less than 8 GiB; name a file"));
        }
        copy.rewind().map(|()| copy)
    };
    open().with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_text(path: &Path) -> Result<String> {
    decode(&read_bytes(path, MAX_TEXT_BYTES)?).with_context(|| format!("cannot read {}", path.display()))
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>());
        text.ok().filter(|_| rest.is_empty()).context("it starts as UTF-16 but is not; save it as UTF-8")
    };
    // Every format that is read here starts with an ASCII character, so a zero beside it gives the byte order.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.into()).map_err(|error| {
            let line = 1 + bytes[..error.utf8_error().valid_up_to()].iter().filter(|byte| **byte == b'\n').count();
            anyhow!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Escapes what a terminal would act on, or that reorders a line. JSON stays JSON, with the same value.
pub fn safe(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\n' | '\t' => shown.push(c),
            _ if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') => {
                shown.push_str(&format!("\\u{:04x}", u32::from(c)));
            }
            _ => shown.push(c),
        }
    }
    shown
}

/// Keeps someone's text from passing for further lines of output.
pub fn one_line(text: &str) -> String {
    text.trim_end().replace('\n', "\\n")
}

/// Standard output could not be written.
#[derive(Debug, thiserror::Error)]
#[error("cannot write the output: {0}")]
pub struct Unwritten(pub io::Error);

/// Passes a reply of the node on to standard output.
pub fn copy_out(mut reply: impl Read) -> Result<()> {
    let mut piece = vec![0; 1 << 20];
    while let length @ 1.. = reply.read(&mut piece).context("the node's reply is cut off")? {
        write_out(&piece[..length])?;
    }
    Ok(())
}

pub fn write_out(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    Ok(out.write_all(bytes).and_then(|()| out.flush()).map_err(Unwritten)?)
}

/// Prints a result.
pub fn say(line: impl Display) -> Result<()> {
    write_out(safe(&format!("{line}\n")).as_bytes())
}

/// Prints something that is not the result.
pub fn note(line: impl Display) {
    let _ = io::stderr().write_all(safe(&format!("{line}\n")).as_bytes());
}

/// Prints rows in columns. The first is the heading.
pub fn table(rows: &[Vec<String>]) -> Result<()> {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<usize> = (0..).map_while(width).map(|width| width.min(1000)).collect();
    rows.iter().try_for_each(|row| {
        let cells: Vec<_> = row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}", one_line(cell))).collect();
        say(cells.join("  ").trim_end())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let clean = "a = \"é🙂\"\nb = 2\n";
        for text in [clean.into(), clean.replace('\n', "\r\n"), format!("\u{feff}{clean}")] {
            let units = || text.encode_utf16();
            let (little, big) =
                (units().flat_map(u16::to_le_bytes).collect(), units().flat_map(u16::to_be_bytes).collect());
            for bytes in [text.as_bytes().to_vec(), little, big] {
                assert_eq!(decode(&bytes).unwrap(), clean);
            }
        }
        assert_eq!(decode(b"a\nb\xe9").unwrap_err().to_string(), "line 2 is not UTF-8; save the file as UTF-8");
    }

    #[test]
    fn escaped_json_keeps_its_value() {
        let value = serde_json::json!("\u{1b}[2J\u{9b}\u{202e}\n");
        let shown = safe(&value.to_string());
        assert!(shown.is_ascii());
        assert_eq!(serde_json::from_str::<serde_json::Value>(&shown).unwrap(), value);
    }
}
