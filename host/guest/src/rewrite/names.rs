//! The names of a module's functions, for its author to read in a report.

use std::collections::HashMap;

use wasmparser::{Name, NameSectionReader};

/// A mangled name is cut here.
const MAX_MANGLED: usize = 1000;

#[derive(Default)]
pub struct Names(HashMap<u32, Box<str>>);

impl Names {
    /// Takes what can be read. A damaged name section is no fault in a module.
    pub fn read(section: NameSectionReader<'_>) -> Self {
        let functions = section.map_while(Result::ok).filter_map(|names| match names {
            Name::Function(names) => Some(names),
            _ => None,
        });
        let names = functions.flat_map(|names| names.into_iter().map_while(Result::ok));
        Self(names.map(|it| (it.index, it.name[..it.name.floor_char_boundary(MAX_MANGLED)].into())).collect())
    }

    /// Demangles a Rust name and leaves out its hashes. Other names pass through.
    pub fn get(&self, function: u32) -> String {
        let Some(name) = self.0.get(&function) else { return format!("<wasm function {function}>") };
        // A short mangled name can stand for a megabyte, so writing stops when the buffer is full.
        let mut buffer = std::io::Cursor::new([0; 200]);
        _ = std::io::Write::write_fmt(&mut buffer, format_args!("{:#}", rustc_demangle::demangle(name)));
        String::from_utf8_lossy(&buffer.get_ref()[..buffer.position() as usize]).into_owned()
    }
}
