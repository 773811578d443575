//! Keeps wasmparser and the translator from overflowing the stack, or panicking, on deep definitions.
//!
//! Each section comes here before the validator gets it. Three things are bounded:
//!
//! - Declarations inside declarations, which wasmparser parses, validates and drops by recursion.
//! - Types that refer to earlier ones. It bounds only those of values, and panics when another is 128 deep.
//! - Instances and components that hold earlier ones, which the translator copies and drops by recursion. Their types
//!   need not show what they hold.
//!
//! Core types need no bound: a module type cannot declare another, and the features that let a core type refer to
//! another are off when the translator runs. `layout` bounds chains of functions.

use std::collections::HashMap;
use std::mem;

use wasmparser::{BinaryReader, CanonicalFunction, ComponentAlias, ComponentDefinedType as Defined, ComponentExport};
use wasmparser::{ComponentExternalKind as Sort, ComponentImport, ComponentInstance, ComponentOuterAliasKind};
use wasmparser::{ComponentType, ComponentTypeDeclaration as Declaration, ComponentTypeRef, ComponentValType};
use wasmparser::{Encoding, Payload, TypeBounds};

use crate::LoadError;
use crate::cost::MAX_DEFINITION_DEPTH;
use crate::error::refuse;

/// Follows a component's index spaces. An index or name that is not there is a leaf, since the validator stops at it.
#[derive(Default)]
pub struct Depths<'a> {
    scope: Scope,
    outer: Vec<Scope>,
    /// By the owner's id and the name. Items hold no items, so dropping them does not recurse.
    exports: HashMap<(u32, &'a str), Item>,
    last_id: u32,
    in_module: bool,
}

/// A component, or the declaration of a component type or an instance type.
#[derive(Default)]
struct Scope {
    /// By sort. Every module is a leaf, so their indices are not kept in step.
    spaces: [Vec<Item>; 6],
    whole: Item,
}

#[derive(Clone, Copy, Default)]
struct Item {
    /// How deep its type is: 1 for `u8`, and 2 for a list of those.
    depth: u8,
    /// How deeply it may hold instances and components, beside what the enclosing component is given for its imports.
    layers: u8,
    /// Zero for all but instances, components and their types.
    id: u32,
}

const LEAF: Item = Item { depth: 1, layers: 0, id: 0 };

impl Scope {
    fn get(&self, sort: Sort, index: u32) -> Item {
        self.spaces[sort as usize].get(index as usize).copied().unwrap_or(LEAF)
    }

    fn value_type(&self, ty: ComponentValType) -> Item {
        match ty {
            ComponentValType::Primitive(_) => LEAF,
            ComponentValType::Type(index) => self.get(Sort::Type, index),
        }
    }

    fn described(&self, ty: ComponentTypeRef) -> Result<Item, LoadError> {
        Ok(match ty {
            ComponentTypeRef::Module(_) | ComponentTypeRef::Type(TypeBounds::SubResource) => LEAF,
            ComponentTypeRef::Value(ty) => self.value_type(ty),
            // The validator would put any subtype in its place, however deep, and keep the depth that it had counted.
            ComponentTypeRef::Type(TypeBounds::Eq(index)) if self.get(Sort::Type, index).id != 0 => {
                refuse!("it imports or exports the type of an instance or component; declare that where it is used")
            }
            ComponentTypeRef::Type(TypeBounds::Eq(index))
            | ComponentTypeRef::Func(index)
            | ComponentTypeRef::Instance(index)
            | ComponentTypeRef::Component(index) => self.get(Sort::Type, index),
        })
    }

    fn add(&mut self, sort: Sort, item: Item) -> Result<(), LoadError> {
        if item.depth > MAX_DEFINITION_DEPTH {
            refuse!("a type is over {MAX_DEFINITION_DEPTH} deep, with the types that it refers to; flatten it");
        } else if item.layers > MAX_DEFINITION_DEPTH {
            refuse!("its instances or components wrap one another over {MAX_DEFINITION_DEPTH} deep; use fewer");
        }
        self.whole.layers = self.whole.layers.max(item.layers);
        self.spaces[sort as usize].push(item);
        Ok(())
    }

    /// Adds an import or an export, which is part of the scope's own type.
    fn add_external(&mut self, sort: Sort, item: Item) -> Result<(), LoadError> {
        self.whole.depth = self.whole.depth.max(item.depth + 1);
        self.add(sort, item)
    }

    fn import(&mut self, import: ComponentImport<'_>) -> Result<(), LoadError> {
        let item = self.described(import.ty)?;
        self.add_external(import.ty.kind(), item)
    }
}

impl<'a> Depths<'a> {
    /// Takes the next payload of `component`.
    pub fn see(&mut self, component: &'a [u8], payload: &Payload<'a>) -> Result<(), LoadError> {
        match payload {
            Payload::Version { encoding: Encoding::Module, .. } => self.in_module = true,
            Payload::End(_) if self.in_module => self.in_module = false,
            Payload::Version { .. } => self.open(),
            Payload::End(_) => self.close(Sort::Component)?,
            Payload::ComponentTypeSection(section) => {
                let range = section.range();
                let mut from = BinaryReader::new(&component[range.clone()], range.start);
                for _ in 0..from.read_var_u32()? {
                    self.read_type(&mut from, 0)?;
                }
            }
            Payload::ComponentImportSection(section) => {
                section.clone().into_iter().try_for_each(|import| self.scope.import(import?))?;
            }
            Payload::ComponentExportSection(section) => {
                section.clone().into_iter().try_for_each(|export| self.export(export?))?;
            }
            Payload::ComponentAliasSection(section) => {
                section.clone().into_iter().try_for_each(|alias| self.alias(alias?))?;
            }
            Payload::ComponentInstanceSection(section) => {
                section.clone().into_iter().try_for_each(|instance| self.instance(instance?))?;
            }
            Payload::ComponentCanonicalSection(section) => {
                for function in section.clone() {
                    if let CanonicalFunction::Lift { type_index, .. } = function? {
                        let ty = self.scope.get(Sort::Type, type_index);
                        self.scope.add(Sort::Func, ty)?;
                    }
                }
            }
            // A function has at most one result, which is less deep than the function.
            Payload::ComponentStartSection { start, .. } if start.results > 0 => {
                let function = self.scope.get(Sort::Func, start.func_index);
                self.scope.add(Sort::Value, function)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn new_owner(&mut self) -> Item {
        self.last_id += 1;
        Item { id: self.last_id, ..LEAF }
    }

    fn open(&mut self) {
        let inner = Scope { whole: self.new_owner(), ..Scope::default() };
        self.outer.push(mem::replace(&mut self.scope, inner));
    }

    fn close(&mut self, sort: Sort) -> Result<(), LoadError> {
        let inner = mem::replace(&mut self.scope, self.outer.pop().unwrap_or_default());
        self.scope.add(sort, inner.whole)
    }

    /// Reads a type that is inside `nesting` declarations. wasmparser reads only the parts that cannot nest.
    fn read_type(&mut self, from: &mut BinaryReader<'a>, nesting: u8) -> Result<(), LoadError> {
        const COMPONENT_TYPE: u8 = 0x41;
        const INSTANCE_TYPE: u8 = 0x42;
        const DECLARES_TYPE: u8 = 0x01;
        if !matches!(from.clone().read_u8()?, COMPONENT_TYPE | INSTANCE_TYPE) {
            let ty: ComponentType<'a> = from.read()?;
            let deepest = parts(&ty).into_iter().map(|part| self.scope.value_type(part).depth).max().unwrap_or(0);
            return self.scope.add(Sort::Type, Item { depth: deepest + 1, ..LEAF });
        } else if nesting == MAX_DEFINITION_DEPTH {
            refuse!("its type declarations nest over {MAX_DEFINITION_DEPTH} deep; declare them side by side");
        }
        from.read_u8()?;
        self.open();
        for _ in 0..from.read_var_u32()? {
            if from.clone().read_u8()? == DECLARES_TYPE {
                from.read_u8()?;
                self.read_type(from, nesting + 1)?;
            } else {
                self.read_other_declaration(from)?;
            }
        }
        self.close(Sort::Type)
    }

    fn read_other_declaration(&mut self, from: &mut BinaryReader<'a>) -> Result<(), LoadError> {
        match from.read::<Declaration<'a>>()? {
            Declaration::Alias(alias) => self.alias(alias),
            Declaration::Import(import) => self.scope.import(import),
            Declaration::Export { name, ty } => {
                let item = self.scope.described(ty)?;
                self.add_export(name.name, ty.kind(), item)
            }
            Declaration::CoreType(_) | Declaration::Type(_) => Ok(()),
        }
    }

    fn export(&mut self, export: ComponentExport<'a>) -> Result<(), LoadError> {
        let actual = self.scope.get(export.kind, export.index);
        let item = match export.ty {
            Some(ty) => Item { layers: actual.layers, ..self.scope.described(ty)? },
            None => actual,
        };
        self.add_export(export.name.name, export.kind, item)
    }

    fn add_export(&mut self, name: &'a str, sort: Sort, item: Item) -> Result<(), LoadError> {
        self.exports.insert((self.scope.whole.id, name), item);
        self.scope.add_external(sort, item)
    }

    fn alias(&mut self, alias: ComponentAlias<'a>) -> Result<(), LoadError> {
        match alias {
            ComponentAlias::InstanceExport { kind, instance_index, name } => {
                let instance = self.scope.get(Sort::Instance, instance_index);
                let mut item = self.exports.get(&(instance.id, name)).copied().unwrap_or(LEAF);
                if matches!(kind, Sort::Instance | Sort::Component) {
                    item.layers = instance.layers.saturating_sub(1);
                }
                self.scope.add(kind, item)
            }
            ComponentAlias::Outer { kind: ComponentOuterAliasKind::Type, count, index } => {
                let ty = self.enclosed(count, Sort::Type, index);
                self.scope.add(Sort::Type, ty)
            }
            // The translator keeps a copy of it in the component that names it.
            ComponentAlias::Outer { kind: ComponentOuterAliasKind::Component, count, index } => {
                let held = self.enclosed(count, Sort::Component, index);
                self.scope.add(Sort::Component, Item { layers: held.layers + 1, ..held })
            }
            ComponentAlias::Outer { .. } | ComponentAlias::CoreInstanceExport { .. } => Ok(()),
        }
    }

    /// An item of the scope that is `count` further out.
    fn enclosed(&self, count: u32, sort: Sort, index: u32) -> Item {
        let scope = self.outer.iter().chain([&self.scope]).rev().nth(count as usize);
        scope.map_or(LEAF, |scope| scope.get(sort, index))
    }

    fn instance(&mut self, definition: ComponentInstance<'a>) -> Result<(), LoadError> {
        let instance = match definition {
            ComponentInstance::Instantiate { component_index, args } => {
                let component = self.scope.get(Sort::Component, component_index);
                let given = args.iter().map(|arg| self.scope.get(arg.kind, arg.index).layers).max().unwrap_or(0);
                Item { layers: component.layers + given, ..component }
            }
            ComponentInstance::FromExports(exports) => {
                let mut bundle = self.new_owner();
                for export in exports.iter() {
                    let item = self.scope.get(export.kind, export.index);
                    bundle.depth = bundle.depth.max(item.depth + 1);
                    bundle.layers = bundle.layers.max(item.layers);
                    self.exports.insert((bundle.id, export.name.name), item);
                }
                bundle
            }
        };
        self.scope.add(Sort::Instance, Item { layers: instance.layers + 1, ..instance })
    }
}

/// The types that a function type or a value type is made of.
fn parts(ty: &ComponentType<'_>) -> Vec<ComponentValType> {
    match ty {
        ComponentType::Func(function) => function.params.iter().map(|(_, ty)| *ty).chain(function.result).collect(),
        ComponentType::Defined(defined) => match defined {
            Defined::Record(fields) => fields.iter().map(|(_, ty)| *ty).collect(),
            Defined::Variant(cases) => cases.iter().filter_map(|case| case.ty).collect(),
            Defined::Tuple(types) => types.to_vec(),
            Defined::List(ty) | Defined::FixedLengthList(ty, _) | Defined::Option(ty) => vec![*ty],
            Defined::Map(key, value) => vec![*key, *value],
            Defined::Result { ok, err } => ok.iter().chain(err).copied().collect(),
            Defined::Future(ty) | Defined::Stream(ty) => ty.iter().copied().collect(),
            Defined::Primitive(_) | Defined::Flags(_) | Defined::Enum(_) => Vec::new(),
            Defined::Own(_) | Defined::Borrow(_) => Vec::new(),
        },
        ComponentType::Component(_) | ComponentType::Instance(_) | ComponentType::Resource { .. } => Vec::new(),
    }
}
