//! Builds a C blueprint with clang and wasi-libc.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use heck::ToSnakeCase;
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME as ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as ADAPTER,
};
use wit_bindgen_core::Files;
use wit_component::ComponentEncoder;
use wit_parser::abi::AbiVariant;

use super::language::{is_c, sources};
use super::project::Project;
use super::world::{SEMANTICS, World};
use super::{BuildError, tool, write};

/// Names a release of wasi-sdk, to use instead of the system's packages.
const WASI_SDK: &str = "WASI_SDK_PATH";
/// More arguments for clang, one to a line. clangd reads this file too.
const FLAGS_FILE: &str = "compile_flags.txt";

/// The stack comes first in memory so that an overflow traps, and the names stay for a trap's backtrace.
const FLAGS: [&str; 8] = [
    "-O2",
    "-Isdk",
    "-Itarget",
    "-mexec-model=reactor",
    "-Wl,--stack-first",
    "-Wl,-z,stack-size=65536",
    "-Wl,--strip-debug",
    "-Werror=implicit-function-declaration",
];

pub(super) fn build(mut project: Project) -> Result<PathBuf, BuildError> {
    project.find(&["sdk/drp.h"])?;
    let (mut clang, install) = compiler()?;
    generate(&mut project.world, &project.target)?;
    let dir = project.dir;
    let flags = fs::read_to_string(dir.join(FLAGS_FILE)).unwrap_or_default();
    let files = ["src", "sdk"].into_iter().flat_map(|folder| sources(&dir.join(folder))).filter(|file| is_c(file));
    let module = project.target.join("module.partial");
    clang.current_dir(dir).args(FLAGS).args(flags.lines().map(str::trim).filter(|flag| !flag.is_empty()));
    // Relative names keep this folder out of the messages of `assert`, and so out of the component.
    clang.args(files.filter_map(|file| Some(file.strip_prefix(dir).ok()?.to_owned())));
    clang.args(["target/world.c", "target/release.c", "target/world_component_type.o", "-o"]).arg(&module);
    tool::run(&mut clang, &install)?;

    let module = fs::read(&module).map_err(BuildError::io(&module))?;
    let component = (ComponentEncoder::default().validate(true).module(&module))
        .and_then(|encoder| encoder.adapter(ADAPTER_NAME, ADAPTER)?.encode())
        .map_err(|error| BuildError::Invalid(format!("cannot make a component: {error:#}")))?;
    write(&project.draft(), component)?;
    project.finish()
}

/// A clang that links WebAssembly, and the command that installs one.
fn compiler() -> Result<(Command, String), BuildError> {
    let missing = |tool: &str, install: String| Err(BuildError::MissingTool { tool: tool.into(), install });
    let with_sdk = format!("unpack a release of https://github.com/WebAssembly/wasi-sdk and set {WASI_SDK} to it");
    if let Some(sdk) = std::env::var_os(WASI_SDK).filter(|sdk| !sdk.is_empty()) {
        let sdk = std::path::absolute(&sdk).map_err(BuildError::io(&sdk))?;
        return Ok((Command::new(sdk.join("bin/clang")), with_sdk));
    } else if !cfg!(target_os = "linux") {
        return missing("wasi-sdk", with_sdk);
    }
    let install = format!("sudo apt-get install -y clang lld wasi-libc libclang-rt-dev-wasm32 (or {with_sdk})");
    let has_libc = |target: &&str| Path::new("/usr/lib").join(target).join("libc.a").is_file();
    let target = ["wasm32-wasip1", "wasm32-wasi"].into_iter().find(has_libc);
    let clang = || {
        let mut clang = Command::new("clang");
        clang.args(target.map(|target| format!("--target={target}"))).arg("--sysroot=/usr");
        clang
    };
    let Some(linker) = tool::ask(clang().arg("-print-prog-name=wasm-ld")) else { return missing("clang", install) };
    if tool::ask(Command::new(linker).arg("--version")).is_none() {
        missing("wasm-ld", install)
    } else if target.is_none() {
        missing("wasi-libc", install)
    } else if !tool::ask(clang().arg("-print-libgcc-file-name")).is_some_and(|file| Path::new(&file).is_file()) {
        missing("clang's runtime library for wasm32", install)
    } else {
        Ok((clang(), install))
    }
}

/// Writes world.h and what goes with it.
fn generate(world: &mut World, target: &Path) -> Result<(), BuildError> {
    // Without their packages, so that C names do not change with the project's.
    let mut rename = vec![(SEMANTICS.to_owned(), "semantics".to_owned())];
    for interface in ["state", "crdt", "editing", "context", "signals"] {
        rename.push((format!("drp:blueprint/{interface}"), format!("host_{interface}")));
    }
    for export in world.exports() {
        rename.extend(
            export
                .key
                .zip(export.interface)
                .map(|(key, name)| (world.resolve.name_world_key(key), name.to_snake_case())),
        );
    }
    write(&target.join("release.c"), releases(world))?;
    let options = wit_bindgen_c::Opts { rename, rename_world: Some("world".into()), ..Default::default() };
    let mut files = Files::default();
    (options.build().generate(&mut world.resolve, world.id, &mut files))
        .map_err(|error| BuildError::Invalid(format!("cannot generate C for the world: {error:#}")))?;
    files.iter().try_for_each(|(name, contents)| write(&target.join(name), contents))
}

/// After each export the SDK releases the call's memory as a whole. These replace the generated functions that would
/// free a result piece by piece.
fn releases(world: &World) -> String {
    let mut code = "// Generated by `drp build`.\n#include <stdint.h>\n\nvoid drp_release(void);\n".to_owned();
    let mut define = |export: &str, name: &str, param: &str| {
        _ = writeln!(
            code,
            "\n__attribute__((export_name(\"cabi_post_{export}\")))\n\
             void __wasm_export_exports_{name}_post_return({param}) {{ drp_release(); }}"
        );
    };
    define(&format!("{SEMANTICS}#merge"), "semantics_merge", "__attribute__((unused)) uint8_t *result");
    for export in world.exports() {
        let interface = export.key.map(|key| world.resolve.name_world_key(key));
        for function in export.functions {
            let results = world.resolve.wasm_signature(AbiVariant::GuestExport, function).results;
            let param = results.first().map_or("void".into(), |result| {
                format!("__attribute__((unused)) {} result", wit_bindgen_c::wasm_type(*result))
            });
            let scope = export.interface.unwrap_or("world").to_snake_case();
            let name = format!("{scope}_{}", function.name.to_snake_case());
            define(&function.legacy_core_export_name(interface.as_deref()), &name, &param);
        }
    }
    code
}
