//! What a crate's WIT world exports, under the names that wit-bindgen gives it.

use std::collections::BTreeSet;
use std::path::Path;

use heck::ToUpperCamelCase;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use wit_bindgen_core::name_package_module;
use wit_bindgen_core::wit_parser::{InterfaceId, Resolve, WorldItem, WorldKey};
use wit_bindgen_rust::to_rust_ident;

pub(crate) struct World {
    /// The exported interfaces but `semantics`, and the functions that the world exports by themselves.
    pub(crate) exports: Vec<Export>,
    /// The module of `drp:blueprint/semantics`, when the world exports it.
    pub(crate) semantics: Option<TokenStream>,
    /// A path to each type that an exported interface names.
    pub(crate) types: Vec<TokenStream>,
}

/// One generated `Guest` trait.
pub(crate) struct Export {
    /// None for the world's own functions.
    pub(crate) interface: Option<String>,
    pub(crate) module: TokenStream,
    pub(crate) functions: Vec<String>,
}

pub(crate) fn rust_name(name: &str) -> Ident {
    format_ident!("{}", to_rust_ident(name))
}

impl World {
    pub(crate) fn read(folder: &Path) -> Result<Self, String> {
        let mut resolve = Resolve::default();
        let id = (resolve.push_path(folder).and_then(|(package, _)| resolve.select_world(&[package], None))).map_err(
            |error| format!("cannot read the world in {}: {}", folder.display(), resolve.render_error(&error)),
        )?;
        let mut world = Self { exports: Vec::new(), semantics: None, types: Vec::new() };
        let mut own_functions = Vec::new();
        // The world's own types are in the `wit` module already.
        let mut named: BTreeSet<&String> = (resolve.worlds[id].imports.iter())
            .filter_map(|entry| match entry {
                (WorldKey::Name(name), WorldItem::Type { .. }) => Some(name),
                _ => None,
            })
            .collect();
        for (key, item) in &resolve.worlds[id].exports {
            match item {
                WorldItem::Function(function) => own_functions.push(function.name.clone()),
                WorldItem::Interface { id, .. } => {
                    let (name, module) = locate(&resolve, key, *id);
                    if resolve.name_world_key(key) == "drp:blueprint/semantics" {
                        world.semantics = Some(module);
                        continue;
                    }
                    let interface = &resolve.interfaces[*id];
                    for name in interface.types.keys().filter(|name| named.insert(name)) {
                        let name = format_ident!("{}", name.to_upper_camel_case());
                        world.types.push(quote!(#module::#name));
                    }
                    let functions = interface.functions.keys().cloned().collect();
                    world.exports.push(Export { interface: Some(name), module, functions });
                }
                WorldItem::Type { .. } => {}
            }
        }
        world.exports.push(Export { interface: None, module: quote!(wit), functions: own_functions });
        world.exports.retain(|export| !export.functions.is_empty());
        Ok(world)
    }
}

/// An exported interface's name and module.
fn locate(resolve: &Resolve, key: &WorldKey, id: InterfaceId) -> (String, TokenStream) {
    let interface = &resolve.interfaces[id];
    let (name, package) = match key {
        WorldKey::Name(name) => (name.clone(), None),
        WorldKey::Interface(_) => (interface.name.clone().unwrap_or_default(), interface.package),
    };
    let package = package.map(|package| {
        let namespace = rust_name(&resolve.packages[package].name.namespace);
        let package = rust_name(&name_package_module(resolve, package));
        quote!(#namespace::#package::)
    });
    let module = rust_name(&name);
    (name, quote!(wit::exports::#package #module))
}
