//! Keeps wasmparser from panicking on a 32-bit machine.
//!
//! The release that the translator uses adds a declared length to its position unchecked. A length that could wrap is
//! cut by 2 GiB here, which leaves it past the end of any blueprint, so it meets the error that it does elsewhere.

use std::borrow::Cow;

use wasmparser::{BinaryReader, ConstExpr, Parser, Payload};

pub fn shorten(component: &[u8]) -> Cow<'_, [u8]> {
    let mut shortened = Cow::Borrowed(component);
    // Whoever parses it next stops at the same error.
    _ = walk(component, &mut |at| {
        let could_wrap =
            matches!(component.get(at..), Some([0x80..=0xff, 0x80..=0xff, 0x80..=0xff, 0x80..=0xff, 0x0f, ..]));
        if could_wrap {
            shortened.to_mut()[at + 4] = 0x07;
        }
        could_wrap
    });
    shortened
}

/// Gives `cut` the place of each length before the parser gets there, until one is cut that the parser has to read.
fn walk(component: &[u8], cut: &mut dyn FnMut(usize) -> bool) -> wasmparser::Result<()> {
    let mut bodies = 0;
    for payload in Parser::new(0).parse_all(component) {
        let next = match payload? {
            Payload::ModuleSection { .. } | Payload::ComponentSection { .. } => continue,
            Payload::Version { range, .. } => range.end,
            Payload::End(end) => end,
            Payload::CodeSectionStart { count, range, size } => {
                bodies = count;
                range.end - size as usize
            }
            Payload::CodeSectionEntry(body) => {
                bodies -= 1;
                body.range().end
            }
            // What it holds decides no outcome, so whatever looks like such a length is cut.
            Payload::CustomSection(section) => {
                (section.data_offset()..section.range().end - 4).for_each(|at| _ = cut(at));
                section.range().end
            }
            Payload::DataSection(section) => {
                let range = section.range();
                walk_segments(BinaryReader::new(&component[range.clone()], range.start), cut)?;
                range.end
            }
            other => other.as_section().map_or(component.len(), |(_, range)| range.end),
        };
        // A section's length follows its id.
        if cut(if bodies > 0 { next } else { next + 1 }) {
            break;
        }
    }
    Ok(())
}

fn walk_segments(mut from: BinaryReader<'_>, cut: &mut dyn FnMut(usize) -> bool) -> wasmparser::Result<()> {
    const PASSIVE: u32 = 1;
    const NAMES_MEMORY: u32 = 2;
    for _ in 0..from.read_var_u32()? {
        let kind = from.read_var_u32()?;
        if kind == NAMES_MEMORY {
            from.read_var_u32()?;
        }
        if kind != PASSIVE {
            from.read::<ConstExpr<'_>>()?;
        }
        if cut(from.original_position()) {
            break;
        }
        from.read_reader()?;
    }
    Ok(())
}

#[test]
fn lengths_that_could_wrap_are_cut_and_nothing_else() {
    let component = |in_module: bool, before: &[u8], last: u8| {
        let sections = [before, &[0xff; 4], &[last]].concat();
        let module = [&[1, 8 + sections.len() as u8][..], b"\0asm\x01\0\0\0"].concat();
        [b"\0asm\x0d\0\x01\0".to_vec(), if in_module { module } else { Vec::new() }, sections].concat()
    };
    let cases: [(&str, bool, &[u8], u8); 6] = [
        ("a section", false, &[0], 0x07),
        ("a second body", true, &[3, 3, 2, 0, 0, 10, 9, 2, 2, 0, 0x0b], 0x07),
        ("a passive segment", true, &[11, 7, 1, 1], 0x07),
        ("an active segment", true, &[11, 11, 1, 2, 0, 0x41, 0, 0x0b], 0x07),
        ("a subsection of names", true, b"\0\x0b\x04name\x01", 0x07),
        ("a segment's bytes", true, &[11, 8, 1, 1, 5], 0x0f),
    ];
    for (what, in_module, before, last) in cases {
        assert_eq!(
            shorten(&component(in_module, before, 0x0f)).into_owned(),
            component(in_module, before, last),
            "{what}"
        );
    }
}
