//! The modules and components inside a component, and the instances made from them.

use drp_core::limits::Limits;
use wasmparser::{CanonicalFunction, CanonicalOption, ExternalKind, Instance, Parser, Payload};
use wasmparser::{ComponentAlias, ComponentExternalKind as Sort, ComponentInstance, ComponentOuterAliasKind};

use super::Payloads;
use crate::LoadError;
use crate::cost::STARTUP_BYTES_PER_FUEL;
use crate::cost::{MAX_INSTANCES, MAX_MEMORIES, MAX_PARTS, MAX_RELAYS, MAX_TABLE_ELEMENTS, MAX_TABLES};
use crate::error::refuse;

/// Each call between parts gets an adapter, whose size follows its types. This bounds the product of the two.
const MAX_ADAPTER_WORK: u64 = 1 << 25;

/// What instantiating a component does. Only components whose instances can all be counted are accepted.
#[derive(Default)]
pub struct Layout {
    /// By component index. None for one that is imported, or only another name for one.
    nested: Vec<Option<Needs>>,
    /// By module index, likewise.
    modules: Vec<Option<Needs>>,
    /// The first module to be instantiated.
    first: Option<u32>,
    total: Needs,
    /// By core function index, whether it may be a lowered function.
    core_functions: Vec<bool>,
    /// By core instance index, whether it is a bundle that may hold one.
    core_instances: Vec<bool>,
    instances: u32,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    parts: u32,
    instances: u32,
    memories: u32,
    tables: u32,
    bytes: u64,
    lowerings: u64,
    /// The translator recurses from one lowered function to the next. It groups their adapters into modules, which
    /// joins short chains into long ones, so every link counts.
    relays: u32,
    type_bytes: u64,
}

impl Layout {
    /// The component's nesting must already be known to be shallow.
    pub fn read(component: &[u8]) -> Result<Self, LoadError> {
        Self::take(&mut Parser::new(0).parse_all(component))
    }

    /// The charge for an instance.
    pub fn fuel(&self) -> u64 {
        self.total.bytes / STARTUP_BYTES_PER_FUEL
    }

    /// How many components with code it has. Several may call each other.
    pub fn parts(&self) -> u32 {
        self.total.parts
    }

    fn take(payloads: &mut Payloads<'_, '_>) -> Result<Self, LoadError> {
        let mut layout = Self::default();
        while let Some(payload) = payloads.next() {
            match payload? {
                Payload::End(_) => break,
                Payload::ModuleSection { .. } => layout.modules.push(Some(module_needs(payloads)?)),
                Payload::ComponentSection { .. } => layout.nested.push(Some(Self::take(payloads)?.total)),
                Payload::ComponentTypeSection(section) => layout.total.type_bytes += section.range().len() as u64,
                Payload::ComponentCanonicalSection(section) => {
                    section.into_iter().flatten().for_each(|function| layout.add_canonical(&function));
                }
                Payload::InstanceSection(section) => {
                    section.into_iter().try_for_each(|instance| layout.add_core_instance(&instance?))?;
                }
                Payload::ComponentInstanceSection(section) => {
                    section.into_iter().try_for_each(|instance| layout.add_instance(&instance?))?;
                }
                other => layout.add_names(&other)?,
            }
        }
        layout.total.check().map(|()| layout)
    }

    fn add_names(&mut self, payload: &Payload<'_>) -> wasmparser::Result<()> {
        match payload {
            Payload::ComponentAliasSection(section) => {
                section.clone().into_iter().try_for_each(|alias| alias.map(|alias| self.add_alias(&alias)))?;
            }
            Payload::ComponentImportSection(section) => {
                section.clone().into_iter().try_for_each(|import| import.map(|import| self.name(import.ty.kind())))?;
            }
            Payload::ComponentExportSection(section) => {
                section.clone().into_iter().try_for_each(|export| export.map(|export| self.name(export.kind)))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Counts an index that is not a definition.
    fn name(&mut self, sort: Sort) {
        match sort {
            Sort::Module => self.modules.push(None),
            Sort::Component => self.nested.push(None),
            Sort::Instance => self.instances += 1,
            Sort::Func | Sort::Value | Sort::Type => {}
        }
    }

    fn add_alias(&mut self, alias: &ComponentAlias<'_>) {
        match alias {
            ComponentAlias::InstanceExport { kind, .. } => self.name(*kind),
            ComponentAlias::Outer { kind: ComponentOuterAliasKind::CoreModule, .. } => self.name(Sort::Module),
            ComponentAlias::Outer { kind: ComponentOuterAliasKind::Component, .. } => self.name(Sort::Component),
            ComponentAlias::CoreInstanceExport { kind, instance_index, .. } if is_function(*kind) => {
                self.core_functions.push(self.core_instances.get(*instance_index as usize) == Some(&true));
            }
            ComponentAlias::Outer { .. } | ComponentAlias::CoreInstanceExport { .. } => {}
        }
    }

    fn is_lowered(&self, function: u32) -> bool {
        self.core_functions.get(function as usize) == Some(&true)
    }

    fn add_canonical(&mut self, function: &CanonicalFunction) {
        if let CanonicalFunction::Lift { options, .. } | CanonicalFunction::Lower { options, .. } = function {
            for option in options {
                if let CanonicalOption::Realloc(index) | CanonicalOption::PostReturn(index) = option {
                    self.total.relays += u32::from(self.is_lowered(*index));
                }
            }
        }
        match function {
            CanonicalFunction::Lift { core_func_index, .. } => {
                self.total.relays += u32::from(self.is_lowered(*core_func_index));
            }
            CanonicalFunction::Lower { .. } => {
                self.total.lowerings += 1;
                self.core_functions.push(true);
            }
            _ => self.core_functions.push(false),
        }
    }

    fn add_core_instance(&mut self, definition: &Instance<'_>) -> Result<(), LoadError> {
        let instance = self.core_instances.len();
        let holds_lowered = match definition {
            Instance::FromExports(items) => {
                items.iter().any(|item| is_function(item.kind) && self.is_lowered(item.index))
            }
            Instance::Instantiate { .. } => false,
        };
        self.core_instances.push(holds_lowered);
        let &Instance::Instantiate { module_index: module, .. } = definition else { return Ok(()) };
        let Some(Some(needs)) = self.modules.get(module as usize) else {
            refuse!("core instance {instance} is made from a module defined elsewhere; define it beside the instance");
        };
        match self.first {
            Some(first) if first == module => {
                refuse!("its first core module is instantiated twice; instantiate another, even an empty one, first");
            }
            Some(_) => {}
            None => {
                self.first = Some(module);
                self.total.parts += 1;
            }
        }
        self.total.add_instance(needs);
        Ok(())
    }

    fn add_instance(&mut self, definition: &ComponentInstance<'_>) -> Result<(), LoadError> {
        let instance = self.instances;
        self.instances += 1;
        let &ComponentInstance::Instantiate { component_index, .. } = definition else { return Ok(()) };
        let Some(Some(nested)) = self.nested.get(component_index as usize) else {
            refuse!("instance {instance} is made from a component defined elsewhere; define it beside the instance");
        };
        self.total.add_instance(nested);
        Ok(())
    }
}

impl Needs {
    fn add_instance(&mut self, of: &Self) {
        self.parts += of.parts;
        self.instances += of.instances + 1;
        self.memories += of.memories;
        self.tables += of.tables;
        self.bytes += of.bytes;
        self.lowerings += of.lowerings;
        self.relays += of.relays;
        self.type_bytes += of.type_bytes;
    }

    fn check(&self) -> Result<(), LoadError> {
        for (count, limit, what) in [
            (self.parts, MAX_PARTS, "components with code"),
            (self.instances, MAX_INSTANCES, "instances"),
            (self.memories, MAX_MEMORIES, "memories"),
            (self.tables, MAX_TABLES, "tables"),
            (self.relays, MAX_RELAYS, "uses of a lowered function in a `canon` definition"),
        ] {
            if count > limit {
                refuse!("it has {count} {what}, over the limit of {limit}; link it from fewer pieces");
            }
        }
        if self.parts > 1 && self.lowerings.saturating_mul(self.type_bytes) > MAX_ADAPTER_WORK {
            let Self { lowerings, type_bytes, .. } = self;
            refuse!(
                "it is too complex to compile: its parts import {lowerings} functions over {type_bytes} bytes of \
                 types; give them smaller interfaces"
            );
        }
        Ok(())
    }
}

/// How many indices of modules a section of a component defines.
pub fn modules_named_by(payload: &Payload<'_>) -> Result<u32, LoadError> {
    let mut layout = Layout::default();
    layout.add_names(payload)?;
    Ok(layout.modules.len() as u32 + u32::from(matches!(payload, Payload::ModuleSection { .. })))
}

fn is_function(kind: ExternalKind) -> bool {
    matches!(kind, ExternalKind::Func | ExternalKind::FuncExact)
}

fn module_needs(payloads: &mut Payloads<'_, '_>) -> Result<Needs, LoadError> {
    let mut needs = Needs::default();
    for payload in payloads {
        match payload? {
            Payload::End(_) => break,
            Payload::CodeSectionStart { .. } | Payload::CustomSection(_) | Payload::StartSection { .. } => {}
            Payload::MemorySection(section) => {
                needs.memories = section.count();
                for memory in section {
                    if memory?.initial > Limits::MAX.memory >> 16 {
                        refuse!("a memory starts at over 1 GiB, which no object allows; link it with less");
                    }
                }
            }
            Payload::TableSection(section) => {
                needs.tables = section.count();
                for table in section {
                    if table?.ty.initial > MAX_TABLE_ELEMENTS as u64 {
                        refuse!("a table starts with over {MAX_TABLE_ELEMENTS} elements; link it with fewer");
                    }
                }
            }
            other => needs.bytes += other.as_section().map_or(0, |(_, range)| range.len() as u64),
        }
    }
    needs.check().map(|()| needs)
}
