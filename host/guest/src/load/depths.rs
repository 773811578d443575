//! Keeps wasmparser and the translator from overflowing the stack, panicking or exhausting memory on definitions that
//! build on one another.
//!
//! Each section comes here before the validator gets it. Three depths are bounded:
//!
//! - Declarations inside declarations, which wasmparser parses, validates and drops by recursion.
//! - Types that refer to earlier ones. It bounds only those of values, and panics when another is 128 deep.
//! - Instances and components that hold earlier ones, which the translator copies and drops by recursion. Their types
//!   need not show what they hold.
//!
//! Core types need no bound: a module type cannot declare another, and the features that let a core type refer to
//! another are off when the translator runs. `layout` bounds chains of functions.
//!
//! The size of all that is copied is bounded too. The translator shares nothing: at each use it copies an instance or a
//! component with all that it holds, and writes a type out in full. It goes through a nested component's definitions
//! again for each instance. The validator copies types to give them fresh resources, even where nothing is
//! instantiated.

use std::collections::HashMap;
use std::mem;

use wasmparser::{BinaryReader, CanonicalFunction, ComponentAlias, ComponentDefinedType as Defined, ComponentExport};
use wasmparser::{ComponentExternName, Encoding, Instance, Payload, TypeBounds};
use wasmparser::{ComponentExternalKind as Sort, ComponentImport, ComponentInstance, ComponentOuterAliasKind};
use wasmparser::{ComponentType, ComponentTypeDeclaration as Declaration, ComponentTypeRef, ComponentValType};

use super::size::Size;
use crate::LoadError;
use crate::cost::{MAX_DEFINITION_DEPTH, MAX_EXPANDED_BYTES};
use crate::error::refuse;

/// Follows a component's index spaces. An index or name that is not there is a leaf, since the validator stops at it.
#[derive(Default)]
pub struct Depths<'a> {
    scope: Scope,
    outer: Vec<Scope>,
    /// By the owner's id and the name. Items hold no items, so dropping them does not recurse.
    exports: HashMap<(u32, &'a str), Item>,
    /// By the component's id. `layout` refuses an instance of a component that is only known by its type.
    bodies: HashMap<u32, Body>,
    last_id: u32,
    /// The size of the type of the module that is being read.
    module: Option<Size>,
    /// Every definition once, and once more for each instance of the nested component that it is in.
    spent: Size,
    /// How many modules and components have ended.
    ended: u64,
    /// Of core, function and value types. It stands in for a type whose index is not followed.
    largest_type: Size,
    /// Of the names of imports and exports.
    longest_name: usize,
}

/// A component, or the declaration of a component type or an instance type.
#[derive(Default)]
struct Scope {
    /// By sort.
    spaces: [Vec<Item>; 6],
    whole: Item,
    body: Body,
}

/// What each instance of a component takes.
#[derive(Clone, Copy, Default)]
struct Body {
    copied: Size,
    exported: Size,
    lowerings: u64,
}

#[derive(Clone, Copy, Default)]
struct Item {
    /// How deep its type is: 1 for `u8`, and 2 for a list of those.
    depth: u8,
    /// How deeply it may hold instances and components, beside what the enclosing component is given for its imports.
    layers: u8,
    /// Zero for all but instances, components and their types.
    id: u32,
    /// The size of its type, written out.
    written: Size,
    /// The size of an instance's exports, of what a component has captured, or of a module's type, which is written out
    /// wherever the module is exported. For an instance type, that of the least instance.
    held: Size,
    /// How many resources it is or exports.
    resources: u64,
}

const LEAF: Item = Item { depth: 1, layers: 0, id: 0, written: Size::PART, held: Size::ZERO, resources: 0 };
const RESOURCE: Item = Item { resources: 1, ..LEAF };

impl Item {
    /// What a copy of it takes beside its own place.
    fn contents(&self, sort: Sort) -> Size {
        match sort {
            Sort::Instance | Sort::Component | Sort::Module => self.held,
            Sort::Func | Sort::Value | Sort::Type => Size::ZERO,
        }
    }

    /// Makes `part`, whose name has the size `name`, an import or export of its type.
    fn include(&mut self, name: Size, part: &Self) {
        self.depth = self.depth.max(part.depth + 1);
        self.written += name + part.written;
    }
}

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
}

impl<'a> Depths<'a> {
    /// Takes the next payload of `component`.
    pub fn see(&mut self, component: &'a [u8], payload: &Payload<'a>) -> Result<(), LoadError> {
        match payload {
            Payload::Version { encoding: Encoding::Module, .. } => self.module = Some(Size::ZERO),
            Payload::Version { .. } => self.open(),
            Payload::End(_) => self.end()?,
            Payload::ImportSection(section) => {
                for import in section.clone().into_imports() {
                    let import = import?;
                    self.add_to_module(Size::named(import.name) + Size::bytes(import.module.len()))?;
                }
            }
            Payload::ExportSection(section) => {
                section.clone().into_iter().try_for_each(|export| self.add_to_module(Size::named(export?.name)))?;
            }
            Payload::CoreTypeSection(section) => self.add_core_types(section.range().len())?,
            Payload::InstanceSection(section) => {
                section.clone().into_iter().try_for_each(|instance| self.core_instance(instance?))?;
            }
            Payload::ComponentTypeSection(section) => {
                let range = section.range();
                let mut from = BinaryReader::new(&component[range.clone()], range.start);
                for _ in 0..from.read_var_u32()? {
                    self.read_type(&mut from, 0)?;
                }
            }
            Payload::ComponentImportSection(section) => {
                section.clone().into_iter().try_for_each(|import| self.import(import?))?;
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
                section.clone().into_iter().try_for_each(|function| self.canonical(function?))?;
            }
            // A function has at most one result, which is less deep than the function.
            Payload::ComponentStartSection { start, .. } if start.results > 0 => {
                let function = self.scope.get(Sort::Func, start.func_index);
                self.add(Sort::Value, function)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Counts what is copied once, however many instances there are.
    fn spend(&mut self, size: Size) -> Result<(), LoadError> {
        self.spent += size;
        if self.spent.fixed > MAX_EXPANDED_BYTES {
            let limit = MAX_EXPANDED_BYTES >> 20;
            refuse!(
                "its instances, components and types come to over {limit} MiB when each use is written out; \
                 use fewer or smaller ones"
            );
        }
        Ok(())
    }

    /// Counts what is copied for each instance of the current component.
    fn copy(&mut self, size: Size) -> Result<(), LoadError> {
        self.scope.body.copied += size;
        self.spend(size)
    }

    fn add(&mut self, sort: Sort, item: Item) -> Result<(), LoadError> {
        if item.depth > MAX_DEFINITION_DEPTH {
            refuse!("a type is over {MAX_DEFINITION_DEPTH} deep, with the types that it refers to; flatten it");
        } else if item.layers > MAX_DEFINITION_DEPTH {
            refuse!("its instances or components wrap one another over {MAX_DEFINITION_DEPTH} deep; use fewer");
        }
        self.scope.whole.layers = self.scope.whole.layers.max(item.layers);
        self.scope.spaces[sort as usize].push(item);
        self.copy(Size::ITEM + item.contents(sort))
    }

    fn new_owner(&mut self) -> Item {
        self.last_id += 1;
        Item { id: self.last_id, ..LEAF }
    }

    fn open(&mut self) {
        let inner = Scope { whole: self.new_owner(), ..Scope::default() };
        self.outer.push(mem::replace(&mut self.scope, inner));
    }

    fn close(&mut self) -> Scope {
        mem::replace(&mut self.scope, self.outer.pop().unwrap_or_default())
    }

    fn end(&mut self) -> Result<(), LoadError> {
        // With each module and component, the translator keeps a list of the types of all the earlier ones.
        self.spend(Size::PART.times(self.ended))?;
        self.ended += 1;
        if let Some(ty) = self.module.take() {
            return self.add(Sort::Module, Item { written: ty, held: ty, ..LEAF });
        }
        let Scope { whole, body, .. } = self.close();
        self.bodies.insert(whole.id, body);
        // Each lowering of an import may keep the names of the interface and of the function.
        self.spend(Size::bytes(2 * self.longest_name).times(body.lowerings))?;
        self.add(Sort::Component, whole)
    }

    fn add_to_module(&mut self, size: Size) -> Result<(), LoadError> {
        self.module = self.module.map(|ty| ty + size);
        self.spend(size)
    }

    /// They are not read, so each of their bytes counts as a part.
    fn add_core_types(&mut self, length: usize) -> Result<(), LoadError> {
        let size = Size::PART.times(length as u64);
        self.largest_type = self.largest_type.covering(size);
        self.spend(size)
    }

    fn core_instance(&mut self, definition: Instance<'a>) -> Result<(), LoadError> {
        let size = match definition {
            Instance::Instantiate { module_index, args } => {
                let names: Size = args.iter().map(|arg| Size::named(arg.name)).sum();
                names + self.scope.get(Sort::Module, module_index).written
            }
            Instance::FromExports(exports) => exports.iter().map(|export| Size::named(export.name)).sum::<Size>(),
        };
        self.copy(Size::ITEM + size)
    }

    fn canonical(&mut self, function: CanonicalFunction) -> Result<(), LoadError> {
        let ty = match function {
            CanonicalFunction::Lift { type_index, .. } => {
                let ty = self.scope.get(Sort::Type, type_index);
                self.add(Sort::Func, ty)?;
                ty.written
            }
            CanonicalFunction::Lower { func_index, .. } => {
                self.scope.body.lowerings += 1;
                self.scope.get(Sort::Func, func_index).written
            }
            CanonicalFunction::ResourceNew { .. }
            | CanonicalFunction::ResourceDrop { .. }
            | CanonicalFunction::ResourceRep { .. } => Size::PART,
            _ => self.largest_type,
        };
        // The function, its options, its core type, and an adapter or a trampoline.
        self.copy(Size::ITEM.times(4) + ty)
    }

    /// Reads a type that is inside `nesting` declarations. wasmparser reads only the parts that cannot nest.
    fn read_type(&mut self, from: &mut BinaryReader<'a>, nesting: u8) -> Result<(), LoadError> {
        const COMPONENT_TYPE: u8 = 0x41;
        const INSTANCE_TYPE: u8 = 0x42;
        const DECLARES_TYPE: u8 = 0x01;
        if !matches!(from.clone().read_u8()?, COMPONENT_TYPE | INSTANCE_TYPE) {
            return self.read_other_type(from);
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
        self.end_declarations()
    }

    fn end_declarations(&mut self) -> Result<(), LoadError> {
        let Scope { whole, body, .. } = self.close();
        self.add(Sort::Type, Item { held: body.exported, ..whole })
    }

    fn read_other_type(&mut self, from: &mut BinaryReader<'a>) -> Result<(), LoadError> {
        let start = from.original_position();
        let ty: ComponentType<'a> = from.read()?;
        let parts = parts(&ty);
        let own = Size::PART.times(1 + labels(&ty) as u64) + Size::bytes(from.original_position() - start);
        self.spend(own + Size::PART.times(parts.len() as u64))?;
        let mut item = if matches!(ty, ComponentType::Resource { .. }) { RESOURCE } else { LEAF };
        item.written = own;
        for part in parts {
            item.include(Size::ZERO, &self.scope.value_type(part));
        }
        self.largest_type = self.largest_type.covering(item.written);
        self.add(Sort::Type, item)
    }

    fn read_other_declaration(&mut self, from: &mut BinaryReader<'a>) -> Result<(), LoadError> {
        let start = from.original_position();
        match from.read::<Declaration<'a>>()? {
            Declaration::Alias(alias) => self.alias(alias),
            Declaration::Import(import) => self.import(import),
            Declaration::Export { name, ty } => {
                let item = self.described(ty)?;
                self.add_export(name, ty.kind(), item)
            }
            Declaration::CoreType(_) => self.add_core_types(from.original_position() - start),
            Declaration::Type(_) => Ok(()),
        }
    }

    fn described(&self, ty: ComponentTypeRef) -> Result<Item, LoadError> {
        Ok(match ty {
            ComponentTypeRef::Module(_) => Item { written: self.largest_type, ..LEAF },
            ComponentTypeRef::Type(TypeBounds::SubResource) => RESOURCE,
            ComponentTypeRef::Value(ty) => self.scope.value_type(ty),
            // The validator would put any subtype in its place, however deep, and keep the depth that it had counted.
            ComponentTypeRef::Type(TypeBounds::Eq(index)) if self.scope.get(Sort::Type, index).id != 0 => {
                refuse!("it imports or exports the type of an instance or component; declare that where it is used")
            }
            ComponentTypeRef::Type(TypeBounds::Eq(index))
            | ComponentTypeRef::Func(index)
            | ComponentTypeRef::Instance(index)
            | ComponentTypeRef::Component(index) => self.scope.get(Sort::Type, index),
        })
    }

    /// Adds an import or an export, which is part of the scope's own type.
    fn add_external(&mut self, name: ComponentExternName<'a>, sort: Sort, item: Item) -> Result<(), LoadError> {
        self.longest_name = self.longest_name.max(name.name.len());
        self.scope.whole.include(named(name), &item);
        self.add(sort, item)?;
        self.copy(named(name) + item.written)
    }

    fn import(&mut self, import: ComponentImport<'a>) -> Result<(), LoadError> {
        let (sort, mut item) = (import.ty.kind(), self.described(import.ty)?);
        item.held += Size::GIVEN;
        self.add_external(import.name, sort, item)?;
        // The translator copies an instance to find each resource in it.
        self.copy(item.contents(sort).times(item.resources))
    }

    fn export(&mut self, export: ComponentExport<'a>) -> Result<(), LoadError> {
        let actual = self.scope.get(export.kind, export.index);
        let item = match export.ty {
            Some(ty) => {
                self.copy(actual.written)?;
                Item { layers: actual.layers, held: actual.held, ..self.described(ty)? }
            }
            None => actual,
        };
        self.add_export(export.name, export.kind, item)?;
        // It is copied into the instance as well as to a new index.
        self.copy(item.contents(export.kind))
    }

    fn add_export(&mut self, name: ComponentExternName<'a>, sort: Sort, item: Item) -> Result<(), LoadError> {
        self.exports.insert((self.scope.whole.id, name.name), item);
        self.scope.whole.resources = self.scope.whole.resources.saturating_add(item.resources);
        self.scope.body.exported += named(name) + item.contents(sort);
        self.add_external(name, sort, item)
    }

    fn alias(&mut self, alias: ComponentAlias<'a>) -> Result<(), LoadError> {
        match alias {
            ComponentAlias::InstanceExport { kind, instance_index, name } => {
                let instance = self.scope.get(Sort::Instance, instance_index);
                let mut item = self.exports.get(&(instance.id, name)).copied().unwrap_or(LEAF);
                if matches!(kind, Sort::Instance | Sort::Component) {
                    item.layers = instance.layers.saturating_sub(1);
                }
                if kind != Sort::Type {
                    item.held = instance.held;
                }
                self.add(kind, item)?;
                self.copy(Size::bytes(name.len()))
            }
            ComponentAlias::CoreInstanceExport { name, .. } => self.copy(Size::named(name)),
            ComponentAlias::Outer { kind, count, index } => match kind {
                ComponentOuterAliasKind::CoreType => self.spend(Size::ITEM),
                // The validator searches it for resources.
                ComponentOuterAliasKind::Type => {
                    let ty = self.enclosed(count, Sort::Type, index);
                    self.add(Sort::Type, ty)?;
                    self.spend(ty.written)
                }
                ComponentOuterAliasKind::CoreModule => {
                    let module = self.capture(count, Sort::Module, index);
                    self.add(Sort::Module, module)
                }
                ComponentOuterAliasKind::Component => {
                    let component = self.capture(count, Sort::Component, index);
                    self.add(Sort::Component, Item { layers: component.layers + 1, ..component })
                }
            },
        }
    }

    /// An item of the scope that is `count` further out.
    fn enclosed(&self, count: u32, sort: Sort, index: u32) -> Item {
        let scope = self.outer.iter().chain([&self.scope]).rev().nth(count as usize);
        scope.map_or(LEAF, |scope| scope.get(sort, index))
    }

    /// The translator keeps a copy of such an item in the component that names it, and in each one in between.
    fn capture(&mut self, count: u32, sort: Sort, index: u32) -> Item {
        let mut item = self.enclosed(count, sort, index);
        let first = (self.outer.len() + 1).saturating_sub(count as usize);
        for scope in self.outer.iter_mut().chain([&mut self.scope]).skip(first) {
            scope.whole.held += Size::ITEM + item.held;
            item.held = Size::GIVEN;
        }
        item
    }

    fn instance(&mut self, definition: ComponentInstance<'a>) -> Result<(), LoadError> {
        let instance = match definition {
            ComponentInstance::Instantiate { component_index, args } => {
                let component = self.scope.get(Sort::Component, component_index);
                let body = self.bodies.get(&component.id).copied().unwrap_or_default();
                let (mut layers, mut given) = (0u8, component.held);
                for arg in args.iter() {
                    let item = self.scope.get(arg.kind, arg.index);
                    layers = layers.max(item.layers);
                    given = given.covering(item.contents(arg.kind));
                    let passed = if arg.kind == Sort::Type { item.written } else { item.contents(arg.kind) };
                    self.copy(Size::named(arg.name) + passed)?;
                }
                let held = body.exported.with(given);
                self.copy(component.held + body.copied.with(given) + held.times(component.resources))?;
                self.scope.body.lowerings += body.lowerings;
                Item { layers: component.layers + layers, held, ..component }
            }
            ComponentInstance::FromExports(exports) => {
                let mut bundle = self.new_owner();
                for export in exports.iter() {
                    let item = self.scope.get(export.kind, export.index);
                    bundle.include(named(export.name), &item);
                    bundle.layers = bundle.layers.max(item.layers);
                    bundle.held += named(export.name) + item.contents(export.kind);
                    bundle.resources = bundle.resources.saturating_add(item.resources);
                    self.exports.insert((bundle.id, export.name.name), item);
                }
                bundle
            }
        };
        self.add(Sort::Instance, Item { layers: instance.layers + 1, ..instance })?;
        self.copy(instance.written)
    }
}

/// The size of an import or export, beside its type and its contents.
fn named(name: ComponentExternName<'_>) -> Size {
    let options = [name.implements, name.version_suffix, name.external_id];
    Size::named(name.name) + Size::bytes(options.into_iter().flatten().map(str::len).sum())
}

/// How many parameters, fields or cases a type names.
fn labels(ty: &ComponentType<'_>) -> usize {
    match ty {
        ComponentType::Func(function) => function.params.len(),
        ComponentType::Defined(Defined::Record(fields)) => fields.len(),
        ComponentType::Defined(Defined::Variant(cases)) => cases.len(),
        ComponentType::Defined(Defined::Flags(names) | Defined::Enum(names)) => names.len(),
        _ => 0,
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
