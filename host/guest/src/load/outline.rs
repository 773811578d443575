//! What a component imports and exports, read from its own types.

use drp_core::abi::{Abi, Function, Kind, MAX_FUNCTIONS, Type};
use wasmparser::component_types::{
    ComponentAnyTypeId, ComponentEntityType as Entity, ComponentFuncTypeId, ComponentInstanceType,
};
use wasmparser::types::Types;
use wasmparser::{Parser, Payload, ValidPayload, Validator, WasmFeatures};

use super::depths::Depths;
use super::prepare;
use super::types::Expander;
use crate::LoadError;
use crate::cost::MAX_NESTING;
use crate::error::refuse;

const SEMANTICS: &str = "drp:blueprint/semantics";

/// A component's world.
#[derive(Default)]
pub struct Outline {
    /// With every rank still 0.
    pub abi: Abi,
    /// Where each of the ABI's functions is, in the same order.
    pub exports: Vec<Export>,
    pub rank: Option<Export>,
    pub merge: Option<Export>,
    pub imports: Vec<Import>,
}

/// The place of an exported function.
pub struct Export {
    pub interface: Option<String>,
    pub name: String,
}

/// An imported interface.
pub struct Import {
    /// With its version, if it has one.
    pub name: String,
    pub functions: Vec<String>,
    pub resources: Vec<String>,
}

impl Import {
    /// The name without its version, and the version.
    pub fn split(&self) -> (&str, Option<&str>) {
        split_version(&self.name)
    }
}

impl Outline {
    /// Skips the code, so a wrong world is refused at once.
    pub fn read(component: &[u8]) -> Result<Self, LoadError> {
        Self::read_prepared(&prepare(component)?)
    }

    pub(super) fn read_prepared(component: &[u8]) -> Result<Self, LoadError> {
        if Parser::is_core_wasm(component) {
            refuse!(
                "it is a core module, not a component; use `drp build`, or wrap it with `wasm-tools component new`"
            );
        } else if !component.starts_with(b"\0asm") {
            refuse!("the file is not WebAssembly; give the .wasm component that `drp build` prints");
        }
        // Every feature passes here, so that an async function or a stream can be refused by name.
        let mut validator = Validator::new_with_features(WasmFeatures::all());
        let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
        let mut depths = Depths::default();
        for payload in Parser::new(0).parse_all(component) {
            let payload = payload?;
            depths.see(component, &payload)?;
            match (validator.payload(&payload)?, payload) {
                (ValidPayload::Parser(_), _) if depth == MAX_NESTING => {
                    refuse!("it nests over {MAX_NESTING} deep; link it from fewer pieces")
                }
                (ValidPayload::Parser(_), _) => depth += 1,
                (ValidPayload::End(types), _) if depth == 0 => return Self::of(&types, &imports, &exports),
                (ValidPayload::End(_), _) => depth -= 1,
                (_, Payload::ComponentImportSection(section)) if depth == 0 => {
                    imports.extend(section.into_iter().flatten().map(|import| import.name.name));
                }
                (_, Payload::ComponentExportSection(section)) if depth == 0 => {
                    exports.extend(section.into_iter().flatten().map(|export| export.name.name));
                }
                _ => {}
            }
        }
        refuse!("the file is cut off; build it again")
    }

    fn of(types: &Types, imports: &[&str], exports: &[&str]) -> Result<Self, LoadError> {
        let mut outline = Self::default();
        let mut expander = Expander::new(types);
        let mut seen: Vec<(&str, &str)> = Vec::new();
        for (name, item) in exports.iter().filter_map(|name| Some((*name, types.component_item_for_export(name)?))) {
            let (unversioned, _) = split_version(name);
            let role =
                if unversioned == SEMANTICS { SEMANTICS } else { unversioned.rsplit('/').next().unwrap_or(name) };
            match (role, item.ty) {
                ("create", Entity::Func(id)) => outline.add(None, expander.function(Kind::Create, role, id)?, name)?,
                ("migrate", Entity::Func(id)) => {
                    outline.add(None, expander.function(Kind::Migrate, role, id)?, name)?
                }
                ("updates" | "queries" | "receivers" | SEMANTICS, Entity::Instance(id)) => {
                    outline.add_interface(role, name, &types[id], &mut expander)?;
                }
                _ => continue,
            }
            if let Some((_, first)) = seen.iter().find(|(other, _)| *other == role) {
                refuse!("it exports both `{first}` and `{name}`; keep one");
            }
            seen.push((role, name));
        }
        if seen.iter().all(|(role, _)| *role != "updates") {
            refuse!("it exports no interface named `updates`; add `export updates;` to its world");
        }
        for (name, item) in imports.iter().filter_map(|name| Some((*name, types.component_item_for_import(name)?))) {
            match item.ty {
                Entity::Instance(id) => outline.imports.push(import(name, &types[id])?),
                Entity::Type { created: ComponentAnyTypeId::Defined(_), .. } => {}
                _ => refuse!("it imports `{name}`, which the host lacks; import only drp:blueprint and WASI 0.2"),
            }
        }
        Ok(outline)
    }

    fn add_interface(
        &mut self,
        role: &str,
        interface: &str,
        instance: &ComponentInstanceType,
        expander: &mut Expander<'_>,
    ) -> Result<(), LoadError> {
        for (name, item) in &instance.exports {
            match (role, item.ty) {
                (SEMANTICS, Entity::Func(id)) => self.add_semantic(interface, name, id, expander)?,
                (_, Entity::Func(id)) => {
                    let kind = match role {
                        "updates" => Kind::Update,
                        "queries" => Kind::Query,
                        _ => Kind::Receiver,
                    };
                    self.add(Some(interface), expander.function(kind, name, id)?, name)?;
                }
                (_, Entity::Type { created: ComponentAnyTypeId::Resource(_), .. }) => {
                    refuse!("`{interface}` has the resource `{name}`, which cannot outlast a call; use an id instead");
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn add(&mut self, interface: Option<&str>, function: Function, name: &str) -> Result<(), LoadError> {
        if self.exports.len() == MAX_FUNCTIONS {
            refuse!("it exports over {MAX_FUNCTIONS} functions; split it into several blueprints");
        } else if function.kind == Kind::Migrate && !function.params.is_empty() {
            refuse!("`{function}` has parameters, and an upgrade gives no arguments; remove them");
        }
        self.exports.push(Export { interface: interface.map(str::to_owned), name: name.to_owned() });
        self.abi.functions.push(function);
        Ok(())
    }

    fn add_semantic(
        &mut self,
        interface: &str,
        name: &str,
        id: ComponentFuncTypeId,
        expander: &mut Expander<'_>,
    ) -> Result<(), LoadError> {
        let bytes = || Type::List(Type::U8.into());
        let (slot, params, result) = match name {
            "rank" => (&mut self.rank, vec![Type::String], Type::S32),
            "merge" => (&mut self.merge, vec![Type::List(Type::String.into()), bytes(), bytes()], bytes()),
            _ => return Ok(()),
        };
        let found = expander.function(Kind::Query, name, id)?;
        if !found.params.iter().map(|(_, ty)| ty).eq(&params) || found.result != Some(result) {
            refuse!("`{found}` is not the `{name}` of {SEMANTICS}; build it against this release's WIT");
        }
        *slot = Some(Export { interface: Some(interface.to_owned()), name: name.to_owned() });
        self.abi.merges = self.merge.is_some();
        Ok(())
    }
}

fn import(interface: &str, instance: &ComponentInstanceType) -> Result<Import, LoadError> {
    let mut import = Import { name: interface.to_owned(), functions: Vec::new(), resources: Vec::new() };
    for (name, item) in &instance.exports {
        match item.ty {
            Entity::Func(_) => import.functions.push(name.clone()),
            Entity::Type { created: ComponentAnyTypeId::Resource(_), .. } => import.resources.push(name.clone()),
            Entity::Type { .. } => {}
            _ => refuse!("it imports `{name}` from `{interface}`, which the host lacks; remove that import"),
        }
    }
    Ok(import)
}

fn split_version(name: &str) -> (&str, Option<&str>) {
    name.split_once('@').map_or((name, None), |(name, version)| (name, Some(version)))
}
