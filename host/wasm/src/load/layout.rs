//! The core modules of a component and the instances made from them.

use drp_core::limits::Limits;
use wasmparser::{ComponentAlias, ComponentExternalKind, ComponentInstance, ComponentOuterAliasKind};
use wasmparser::{Instance, Parser, Payload};

use crate::LoadError;
use crate::cost::{MAX_INSTANCES, MAX_MEMORIES, MAX_TABLE_ELEMENTS, MAX_TABLES, STARTUP_BYTES_PER_FUEL};
use crate::error::refuse;

/// What instantiating a component does. Only components whose instances can all be counted are accepted.
#[derive(Default)]
pub struct Layout {
    /// The first module to be instantiated. It holds the depth counter.
    pub counter: Option<Counter>,
    /// The core instances whose modules have a start function, in order.
    pub starts: Vec<u32>,
    /// The charge for an instance. wasmtime's own depends on whether the machine can map data copy-on-write.
    pub fuel: u64,
    /// By module index. None for a module that is only another name for one.
    modules: Vec<Option<Needs>>,
    total: Needs,
    core_instances: u32,
}

/// Indices in the component.
#[derive(Clone, Copy)]
pub struct Counter {
    pub module: u32,
    pub instance: u32,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    instances: u32,
    memories: u32,
    tables: u32,
    bytes: u64,
    start: bool,
}

impl Layout {
    pub fn read(component: &[u8]) -> Result<Self, LoadError> {
        let mut layout = Self::default();
        let mut payloads = Parser::new(0).parse_all(component);
        while let Some(payload) = payloads.next() {
            match payload? {
                Payload::ModuleSection { .. } => layout.modules.push(Some(module_needs(&mut payloads)?)),
                Payload::ComponentSection { .. } => check_nested(&mut payloads)?,
                Payload::InstanceSection(section) => {
                    section.into_iter().try_for_each(|instance| layout.add_instance(&instance?))?;
                }
                Payload::ComponentInstanceSection(section) => {
                    for instance in section {
                        layout.total.instances += u32::from(matches!(instance?, ComponentInstance::Instantiate { .. }));
                    }
                }
                Payload::ComponentAliasSection(section) => {
                    for alias in section {
                        layout.modules.extend(names_module(&alias?).then_some(None));
                    }
                }
                Payload::ComponentExportSection(section) => {
                    for export in section {
                        layout.modules.extend((export?.kind == ComponentExternalKind::Module).then_some(None));
                    }
                }
                _ => {}
            }
        }
        layout.total.check()?;
        layout.fuel = layout.total.bytes / STARTUP_BYTES_PER_FUEL;
        Ok(layout)
    }

    fn add_instance(&mut self, instance: &Instance<'_>) -> Result<(), LoadError> {
        let index = self.core_instances;
        self.core_instances += 1;
        let &Instance::Instantiate { module_index: module, .. } = instance else { return Ok(()) };
        let Some(Some(needs)) = self.modules.get(module as usize) else {
            refuse!("core instance {index} is made from an alias of a module; instantiate the module itself");
        };
        let counter = self.counter.get_or_insert(Counter { module, instance: index });
        if counter.module == module && counter.instance != index {
            refuse!("its first core module is instantiated twice; instantiate another, even an empty one, before it");
        }
        self.starts.extend(needs.start.then_some(index));
        self.total.instances += 1;
        self.total.memories += needs.memories;
        self.total.tables += needs.tables;
        self.total.bytes += needs.bytes;
        Ok(())
    }
}

impl Needs {
    fn check(&self) -> Result<(), LoadError> {
        for (count, limit, what) in [
            (self.instances, MAX_INSTANCES, "instances"),
            (self.memories, MAX_MEMORIES, "memories"),
            (self.tables, MAX_TABLES, "tables"),
        ] {
            if count > limit {
                refuse!("it has {count} {what}, over the limit of {limit}; link it into fewer core modules");
            }
        }
        Ok(())
    }
}

fn names_module(alias: &ComponentAlias<'_>) -> bool {
    matches!(
        alias,
        ComponentAlias::InstanceExport { kind: ComponentExternalKind::Module, .. }
            | ComponentAlias::Outer { kind: ComponentOuterAliasKind::CoreModule, .. }
    )
}

fn module_needs<'a>(payloads: impl Iterator<Item = wasmparser::Result<Payload<'a>>>) -> Result<Needs, LoadError> {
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

/// Toolchains nest a component only to give an exported interface its types. One with code would escape the counter.
fn check_nested<'a>(payloads: impl Iterator<Item = wasmparser::Result<Payload<'a>>>) -> Result<(), LoadError> {
    for payload in payloads {
        match payload? {
            Payload::End(_) => break,
            Payload::ModuleSection { .. }
            | Payload::InstanceSection(_)
            | Payload::ComponentSection { .. }
            | Payload::ComponentInstanceSection(_)
            | Payload::ComponentCanonicalSection(_) => {
                refuse!("it is composed of several components; link their code into one component instead");
            }
            _ => {}
        }
    }
    Ok(())
}
