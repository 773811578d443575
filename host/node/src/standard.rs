//! The blueprints that come with every node.

use std::sync::LazyLock;

use drp_kernel::Standard;

use crate::BlueprintId;

pub static STANDARD: LazyLock<Standard> = LazyLock::new(|| {
    static FILES: include_dir::Dir<'_> = include_dir::include_dir!("$CARGO_MANIFEST_DIR/standard");
    let named = |file: &'static include_dir::File<'_>| {
        let name = file.path().to_str()?.strip_suffix(".wasm")?;
        Some((name, (BlueprintId::of(file.contents()), file.contents())))
    };
    FILES.files().filter_map(named).collect()
});

/// The component of a standard blueprint.
pub fn standard(name: &str) -> Option<&'static [u8]> {
    STANDARD.get(name).map(|(_, component)| *component)
}

/// The names of the standard blueprints, sorted.
pub fn standard_names() -> impl Iterator<Item = &'static str> {
    STANDARD.keys().copied()
}
