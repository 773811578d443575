//! The blueprints that come with every node.

use std::sync::{Arc, LazyLock};

use drp_kernel::{Shipped, Standard};

use crate::BlueprintId;

static FILES: include_dir::Dir<'_> = include_dir::include_dir!("$CARGO_MANIFEST_DIR/standard");

pub static STANDARD: LazyLock<Standard> = LazyLock::new(|| {
    let named = |file: &'static include_dir::File<'_>| {
        let (name, component) = (file.path().to_str()?.strip_suffix(".wasm")?, file.contents());
        let read = Arc::new(move || Ok(component.into()));
        Some((name, Shipped { id: BlueprintId::of(component), size: component.len() as u64, read }))
    };
    FILES.files().filter_map(named).collect()
});

/// The component of a standard blueprint.
pub fn standard(name: &str) -> Option<&'static [u8]> {
    STANDARD.contains_key(name).then(|| FILES.get_file(format!("{name}.wasm")))?.map(|file| file.contents())
}

/// The names of the standard blueprints, sorted.
pub fn standard_names() -> impl Iterator<Item = &'static str> {
    STANDARD.keys().copied()
}
