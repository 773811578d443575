//! Rewrites one core module. Sections are copied as bytes and added to, so function indices and names stay as they are.

use std::collections::{HashMap, HashSet};

use drp_core::limits::Limits;
use wasm_encoder::{BlockType, ConstExpr, Encode, EntityType, ExportKind, Function, GlobalType, Module, RawSection};
use wasm_encoder::{SectionId, ValType};
use wasmparser::{BinaryReader, ExternalKind, FuncValidatorAllocations, Payload, TypeRef, ValidPayload, Validator};

use super::function::{self, Globals};
use super::{Payloads, reallocs};
use crate::LoadError;

/// The module name under which the counter is imported.
pub const COUNTER_MODULE: &str = "drp:host";
/// The core exports that are added.
pub const SET_COUNTER: &str = "drp:set-depth";
pub const START: &str = "drp:start";
const COUNTER: &str = "drp:depth";
const COUNTER_TYPE: GlobalType = GlobalType { val_type: ValType::I32, mutable: true, shared: false };

/// Every section that is a list of items, in the order that a module must have. The data count is a list of nothing.
const SECTIONS: [SectionId; 11] = [
    SectionId::Type,
    SectionId::Import,
    SectionId::Function,
    SectionId::Table,
    SectionId::Memory,
    SectionId::Global,
    SectionId::Export,
    SectionId::Element,
    SectionId::DataCount,
    SectionId::Code,
    SectionId::Data,
];

#[derive(Default)]
struct Section {
    count: u32,
    items: Vec<u8>,
}

/// By section id.
#[derive(Default)]
struct Sections([Option<Section>; 13]);

impl Sections {
    fn get(&mut self, id: SectionId) -> &mut Section {
        self.0[id as usize].get_or_insert_default()
    }

    /// Appends an item and returns its position in the section.
    fn push(&mut self, id: SectionId, parts: &[&dyn Encode]) -> u32 {
        let section = self.get(id);
        parts.iter().for_each(|part| part.encode(&mut section.items));
        section.count += 1;
        section.count - 1
    }

    fn push_type(&mut self, params: &[ValType], results: &[ValType]) -> u32 {
        const FUNCTION_TYPE: u8 = 0x60;
        self.get(SectionId::Type).items.push(FUNCTION_TYPE);
        self.push(SectionId::Type, &[&params, &results])
    }

    fn push_function(&mut self, params: &[ValType], results: &[ValType], body: &Function) {
        let ty = self.push_type(params, results);
        self.push(SectionId::Function, &[&ty]);
        self.push(SectionId::Code, &[body]);
    }

    fn block_type(&mut self, results: &[ValType], added: &mut AddedTypes) -> BlockType {
        match results {
            [] => BlockType::Empty,
            [only] => BlockType::Result(*only),
            _ => {
                BlockType::FunctionType(*added.entry(results.to_vec()).or_insert_with(|| self.push_type(&[], results)))
            }
        }
    }
}

type AddedTypes = HashMap<Vec<ValType>, u32>;

/// Takes one module from `payloads`. It defines the counter if `holds_counter`, and otherwise imports it.
/// The exports named in `reallocs` are replaced by metered ones.
pub fn rewrite(
    component: &[u8],
    payloads: &mut Payloads<'_, '_>,
    validator: &mut Validator,
    holds_counter: bool,
    reallocs: &HashSet<&str>,
) -> Result<Vec<u8>, LoadError> {
    let mut sections = Sections::default();
    let mut added_types = AddedTypes::new();
    let mut allocations = FuncValidatorAllocations::default();
    let (mut imported_globals, mut defined_globals, mut functions, mut names) = (0, 0, 0, None);
    let mut wrapped = Vec::new();
    for payload in payloads {
        let payload = payload?;
        functions = validator.types(0).map_or(functions, |types| types.function_count());
        let globals = Globals { counter: imported_globals + if holds_counter { defined_globals } else { 0 } };
        match (validator.payload(&payload)?, &payload) {
            (ValidPayload::End(_), _) => break,
            (ValidPayload::Func(function, body), _) => {
                let mut checker = function.into_validator(allocations);
                let block_type = |results: &[ValType]| sections.block_type(results, &mut added_types);
                let code = function::rewrite(component, &body, &mut checker, globals, block_type)?;
                sections.push(SectionId::Code, &[&code.as_slice()]);
                allocations = checker.into_allocations();
                continue;
            }
            (_, Payload::CodeSectionStart { .. }) => continue,
            (_, Payload::CustomSection(section)) => {
                names = names.or((section.name() == "name").then(|| section.range()));
                continue;
            }
            (_, Payload::StartSection { func, .. }) => {
                sections.push(SectionId::Export, &[&START, &ExportKind::Func, func]);
                continue;
            }
            (_, Payload::ExportSection(section)) => {
                for export in section.clone() {
                    let export = export?;
                    let (kind, index) = match export.kind {
                        ExternalKind::Global => (ExportKind::Global, globals.moved(export.index)),
                        ExternalKind::Memory => (ExportKind::Memory, export.index),
                        ExternalKind::Table => (ExportKind::Table, export.index),
                        ExternalKind::Tag => (ExportKind::Tag, export.index),
                        ExternalKind::Func if reallocs.contains(export.name) => {
                            wrapped.push(export.index);
                            (ExportKind::Func, functions + wrapped.len() as u32 - 1)
                        }
                        ExternalKind::Func | ExternalKind::FuncExact => (ExportKind::Func, export.index),
                    };
                    sections.push(SectionId::Export, &[&export.name, &kind, &index]);
                }
                continue;
            }
            (_, Payload::ImportSection(section)) => {
                for import in section.clone().into_imports() {
                    imported_globals += u32::from(matches!(import?.ty, TypeRef::Global(_)));
                }
            }
            (_, Payload::GlobalSection(section)) => defined_globals = section.count(),
            _ => {}
        }
        // A constant expression can read only imported globals, and those keep their indices.
        if let Some((id, range)) = payload.as_section()
            && let Some(slot) = sections.0.get_mut(usize::from(id))
        {
            let mut reader = BinaryReader::new(&component[range], 0);
            let count = reader.read_var_u32()?;
            *slot = Some(Section { count, items: reader.read_bytes(reader.bytes_remaining())?.to_vec() });
        }
    }
    for realloc in &wrapped {
        sections.push_function(&[ValType::I32; 4], &[ValType::I32], &reallocs::metered(*realloc));
    }
    if holds_counter {
        define_counter(&mut sections, imported_globals + defined_globals, functions + wrapped.len() as u32);
    } else {
        sections.push(SectionId::Import, &[&COUNTER_MODULE, &COUNTER, &EntityType::Global(COUNTER_TYPE)]);
    }
    Ok(assemble(&sections, names.map(|range| &component[range])))
}

fn define_counter(sections: &mut Sections, counter: u32, setter: u32) {
    let initial = ConstExpr::i32_const(Limits::default().depth.cast_signed());
    sections.push(SectionId::Global, &[&COUNTER_TYPE, &initial]);
    sections.push(SectionId::Export, &[&COUNTER, &ExportKind::Global, &counter]);

    let mut body = Function::new([]);
    body.instructions().local_get(0).global_set(counter).end();
    sections.push_function(&[ValType::I32], &[], &body);
    sections.push(SectionId::Export, &[&SET_COUNTER, &ExportKind::Func, &setter]);
}

fn assemble(sections: &Sections, names: Option<&[u8]>) -> Vec<u8> {
    let mut module = Module::new();
    for id in SECTIONS {
        if let Some(section) = &sections.0[id as usize] {
            let mut data = Vec::with_capacity(section.items.len() + 5);
            section.count.encode(&mut data);
            data.extend_from_slice(&section.items);
            module.section(&RawSection { id: id.into(), data: &data });
        }
    }
    if let Some(data) = names {
        module.section(&RawSection { id: SectionId::Custom.into(), data });
    }
    module.finish()
}
