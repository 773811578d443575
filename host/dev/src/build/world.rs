//! A blueprint's WIT world, joined with all that the SDKs import and export.

use std::path::{Path, PathBuf};

use wit_component::WitPrinter;
use wit_parser::{Function, Resolve, Type, TypeDefKind, WorldId, WorldItem, WorldKey};

use super::{BuildError, write};

const CONTRACT: &str = include_str!("../../templates/c/wit/deps/drp/blueprint.wit");
pub(super) const SEMANTICS: &str = "drp:blueprint/semantics";

pub(super) struct World {
    pub resolve: Resolve,
    pub id: WorldId,
    /// What the blueprint's own WIT calls it.
    pub name: String,
}

/// An exported interface, or the functions that the world exports by themselves.
pub(super) struct Export<'a> {
    pub key: Option<&'a WorldKey>,
    /// Without its package, such as `updates`.
    pub interface: Option<&'a str>,
    pub functions: Vec<&'a Function>,
}

impl World {
    /// Reads the one world in the `wit` folder of `dir`.
    pub fn read(dir: &Path) -> Result<Self, BuildError> {
        let (mut resolve, folder) = (Resolve::default(), dir.join("wit"));
        let joined = resolve.push_path(&folder).and_then(|(package, _)| {
            let own = resolve.select_world(&[package], None)?;
            let name = resolve.worlds[own].name.clone();
            let own = resolve.id_of_name(package, &name);
            let own: String = own.split_inclusive([':', '/']).map(|name| format!("%{name}")).collect();
            if !resolve.package_names.keys().any(|name| name.to_string() == "drp:blueprint") {
                resolve.push_str("blueprint.wit", CONTRACT)?;
            }
            let joined = format!(
                "package drp:guest;
                 world sdk {{ include drp:blueprint/host; export {SEMANTICS}; }}
                 world guest {{ include sdk; include {own}; }}"
            );
            let joined = resolve.push_str("guest.wit", &joined)?;
            Ok((resolve.select_world(&[joined], Some("guest"))?, name))
        });
        let (id, name) = joined.map_err(|error| {
            BuildError::Invalid(format!(
                "cannot read the world in {}: {}",
                folder.display(),
                resolve.render_error(&error)
            ))
        })?;
        let world = Self { resolve, id, name };
        world.check()?;
        Ok(world)
    }

    /// Refuses what no host would deploy, before a tool fails on it with a message of its own.
    fn check(&self) -> Result<(), BuildError> {
        let refuse = |message: String| Err(BuildError::Invalid(message));
        let exports = self.exports();
        if exports.iter().all(|export| export.interface != Some("updates")) {
            return refuse("the world exports no interface named `updates`; add `export updates;` to it".into());
        }
        for export in &exports {
            if let Some(WorldKey::Name(name)) = export.key {
                return refuse(format!("the world writes `{name}` inline; declare `interface {name}` and export that"));
            }
            for Function { name, kind, .. } in &export.functions {
                if *kind != wit_parser::FunctionKind::Freestanding {
                    return refuse(format!("`{name}` is async or belongs to a resource; make it a plain function"));
                }
            }
        }
        Ok(())
    }

    /// What the blueprint's own code implements: all exports but `semantics`.
    pub fn exports(&self) -> Vec<Export<'_>> {
        let mut exports = vec![Export { key: None, interface: None, functions: Vec::new() }];
        for (key, item) in &self.resolve.worlds[self.id].exports {
            match item {
                WorldItem::Function(function) => exports[0].functions.push(function),
                WorldItem::Interface { id, .. } if self.resolve.name_world_key(key) != SEMANTICS => {
                    let interface = &self.resolve.interfaces[*id];
                    let name = if let WorldKey::Name(name) = key { Some(name) } else { interface.name.as_ref() };
                    let functions = interface.functions.values().collect();
                    exports.push(Export { key: Some(key), interface: name.map(String::as_str), functions });
                }
                _ => {}
            }
        }
        exports
    }

    /// The `result` that a function returns, if it returns one.
    pub fn result(&self, function: &Function) -> Option<&wit_parser::Result_> {
        match self.definition(function.result?)? {
            TypeDefKind::Result(result) => Some(result),
            _ => None,
        }
    }

    /// What a type is behind its aliases. None for a primitive.
    pub fn definition(&self, ty: Type) -> Option<&TypeDefKind> {
        let Type::Id(id) = self.unalias(ty) else { return None };
        Some(&self.resolve.types[id].kind)
    }

    pub fn unalias(&self, mut ty: Type) -> Type {
        while let Type::Id(id) = ty
            && let TypeDefKind::Type(alias) = self.resolve.types[id].kind
        {
            ty = alias;
        }
        ty
    }

    /// Writes everything as one file in `folder`, whose world is called `guest`.
    pub fn save(&self, folder: &Path) -> Result<PathBuf, BuildError> {
        let main = self.resolve.worlds[self.id].package;
        let (main, others): (Vec<_>, Vec<_>) =
            self.resolve.topological_packages().into_iter().partition(|package| Some(*package) == main);
        let mut printer = WitPrinter::default();
        (main.into_iter().try_for_each(|main| printer.print(&self.resolve, main, &others)))
            .map_err(|error| BuildError::Invalid(format!("cannot write the world: {error:#}")))?;
        let path = folder.join("guest.wit");
        write(&path, printer.output.to_string())?;
        Ok(path)
    }
}
