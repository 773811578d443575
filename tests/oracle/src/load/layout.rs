//! The modules and components inside a component, and the instances made from them.

use drp_core::limits::Limits;
use wasmparser::{ComponentAlias, ComponentExternalKind as Sort, ComponentInstance, ComponentOuterAliasKind};
use wasmparser::{Instance, Parser, Payload};

use super::Payloads;
use super::reallocs::Tracer;
use crate::LoadError;
use crate::cost::{MAX_INSTANCES, MAX_MEMORIES, MAX_PARTS, MAX_TABLE_ELEMENTS, MAX_TABLES, STARTUP_BYTES_PER_FUEL};
use crate::error::refuse;

/// What instantiating a component does. Only components whose instances can all be counted are accepted.
#[derive(Default)]
pub struct Layout {
    /// The first module to be instantiated. It holds the depth counter of this component's own modules.
    pub counter: Option<Counter>,
    /// What the host calls on a fresh instance, in order.
    pub hooks: Vec<Hook>,
    /// By component index. None for one that is imported, or only another name for one.
    pub nested: Vec<Option<Layout>>,
    /// By module index, likewise.
    modules: Vec<Option<Needs>>,
    /// The exports that serve as a `realloc`, each with its module's index.
    pub reallocs: Vec<(u32, String)>,
    total: Needs,
    core_instances: u32,
    instances: u32,
}

/// Indices in the component.
#[derive(Clone, Copy)]
pub struct Counter {
    pub module: u32,
    pub instance: u32,
}

/// A function that instrumenting exports.
#[derive(Clone, Copy)]
pub struct Hook {
    pub job: Job,
    /// A core instance, or the instance of a nested component when `inner` is set.
    pub instance: u32,
    /// The hook's position among those of the nested component.
    pub inner: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    /// `func(depth: u32)`. Until it is called, the default limit holds.
    SetDepth,
    /// `func()`, a module's start function.
    Start,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    parts: u32,
    instances: u32,
    memories: u32,
    tables: u32,
    bytes: u64,
    start: bool,
}

impl Layout {
    /// The component's nesting must already be known to be shallow.
    pub fn read(component: &[u8]) -> Result<Self, LoadError> {
        Self::take(&mut Parser::new(0).parse_all(component))
    }

    /// The charge for an instance. wasmtime's own depends on whether the machine can map data copy-on-write.
    pub fn fuel(&self) -> u64 {
        self.total.bytes / STARTUP_BYTES_PER_FUEL
    }

    /// Whether it has several components with code, which may call each other.
    pub fn is_composed(&self) -> bool {
        self.total.parts > 1
    }

    fn take(payloads: &mut Payloads<'_, '_>) -> Result<Self, LoadError> {
        let mut layout = Self::default();
        let mut tracer = Tracer::default();
        while let Some(payload) = payloads.next() {
            let payload = payload?;
            tracer.see(&payload);
            match payload {
                Payload::End(_) => break,
                Payload::ModuleSection { .. } => layout.modules.push(Some(module_needs(payloads)?)),
                Payload::ComponentSection { .. } => layout.nested.push(Some(Self::take(payloads)?)),
                Payload::InstanceSection(section) => {
                    section.into_iter().try_for_each(|instance| layout.add_core_instance(&instance?))?;
                }
                Payload::ComponentInstanceSection(section) => {
                    section.into_iter().try_for_each(|instance| layout.add_instance(&instance?))?;
                }
                Payload::ComponentAliasSection(section) => {
                    section.into_iter().try_for_each(|alias| alias.map(|alias| layout.add_alias(&alias)))?;
                }
                Payload::ComponentImportSection(section) => {
                    section.into_iter().try_for_each(|import| import.map(|import| layout.name(import.ty.kind())))?;
                }
                Payload::ComponentExportSection(section) => {
                    section.into_iter().try_for_each(|export| export.map(|export| layout.name(export.kind)))?;
                }
                _ => {}
            }
        }
        layout.reallocs = tracer.reallocs.into_iter().map(|(module, name)| (module, name.to_owned())).collect();
        layout.total.check().map(|()| layout)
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
            ComponentAlias::Outer { .. } | ComponentAlias::CoreInstanceExport { .. } => {}
        }
    }

    fn add_core_instance(&mut self, definition: &Instance<'_>) -> Result<(), LoadError> {
        let instance = self.core_instances;
        self.core_instances += 1;
        let &Instance::Instantiate { module_index: module, .. } = definition else { return Ok(()) };
        let Some(Some(needs)) = self.modules.get(module as usize) else {
            refuse!("core instance {instance} is made from a module defined elsewhere; define it beside the instance");
        };
        match self.counter {
            Some(counter) if counter.module == module => {
                refuse!("its first core module is instantiated twice; instantiate another, even an empty one, first");
            }
            Some(_) => {}
            None => {
                self.counter = Some(Counter { module, instance });
                self.hooks.push(Hook { job: Job::SetDepth, instance, inner: None });
                self.total.parts += 1;
            }
        }
        self.hooks.extend(needs.start.then_some(Hook { job: Job::Start, instance, inner: None }));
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
        let hooks = nested.hooks.iter().enumerate();
        self.hooks.extend(hooks.map(|(position, hook)| Hook { job: hook.job, instance, inner: Some(position) }));
        self.total.add_instance(&nested.total);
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
    }

    fn check(&self) -> Result<(), LoadError> {
        for (count, limit, what) in [
            (self.parts, MAX_PARTS, "components with code"),
            (self.instances, MAX_INSTANCES, "instances"),
            (self.memories, MAX_MEMORIES, "memories"),
            (self.tables, MAX_TABLES, "tables"),
        ] {
            if count > limit {
                refuse!("it has {count} {what}, over the limit of {limit}; link it from fewer pieces");
            }
        }
        Ok(())
    }
}

fn module_needs(payloads: &mut Payloads<'_, '_>) -> Result<Needs, LoadError> {
    let mut needs = Needs::default();
    for payload in payloads {
        match payload? {
            Payload::End(_) => break,
            Payload::CodeSectionStart { .. } | Payload::CustomSection(_) => {}
            Payload::StartSection { .. } => needs.start = true,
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
