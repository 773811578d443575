//! Makes strings that pass between the parts of a composition cost fuel.
//!
//! The host copies them, and format 1 charges nothing for that. But the receiver's `realloc` is always asked for the
//! room first, so that export is replaced by one that burns fuel in proportion to the size.

use std::collections::{BTreeSet, HashMap};

use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{BlockType, Component, Encode, ExportSection, Function, Module, RawSection, SectionId, ValType};
use wasmparser::{BinaryReader, CanonicalFunction, CanonicalOption, ComponentAlias, ExternalKind, Instance, Parser};
use wasmparser::{Payload, TypeRef};

use super::Payloads;
use crate::LoadError;

/// A module's index and the name of one of its exports.
type Export<'a> = (u32, &'a str);

/// Returns the component with metered `realloc`s, and how many functions were appended to each of its modules.
pub fn meter(component: &[u8]) -> Result<(Vec<u8>, Vec<u32>), LoadError> {
    let mut appended = Vec::new();
    Ok((meter_component(component, &mut appended)?, appended))
}

/// Every section but a changed module's is copied as bytes, since the size of a function's code decides its weight.
fn meter_component(component: &[u8], appended: &mut Vec<u32>) -> Result<Vec<u8>, LoadError> {
    let (mut tracer, mut own) = (Tracer::default(), Vec::new());
    let mut payloads = Parser::new(0).parse_all(component);
    while let Some(payload) = payloads.next().transpose()? {
        tracer.see(&payload);
        if matches!(payload, Payload::ModuleSection { .. } | Payload::ComponentSection { .. }) {
            skip_nested(&mut payloads)?;
        }
        own.push(payload);
    }
    let (mut out, mut modules) = (Component::new(), 0);
    for payload in own {
        let Some((id, range)) = payload.as_section() else { continue };
        let data = match &payload {
            Payload::ModuleSection { .. } => {
                let names = tracer.reallocs.iter().filter(|(module, _)| *module == modules);
                meter_module(&component[range], &names.map(|(_, name)| *name).collect(), appended)?
            }
            Payload::ComponentSection { .. } => meter_component(&component[range], appended)?,
            _ => component[range].to_vec(),
        };
        modules += super::layout::modules_named_by(&payload)?;
        out.section(&RawSection { id, data: &data });
    }
    Ok(out.finish())
}

fn skip_nested(payloads: &mut Payloads<'_, '_>) -> Result<(), LoadError> {
    let mut depth = 1;
    while depth > 0 {
        match payloads.next().transpose()? {
            Some(Payload::ModuleSection { .. } | Payload::ComponentSection { .. }) => depth += 1,
            Some(Payload::End(_)) | None => depth -= 1,
            Some(_) => {}
        }
    }
    Ok(())
}

fn meter_module(module: &[u8], reallocs: &BTreeSet<&str>, appended: &mut Vec<u32>) -> Result<Vec<u8>, LoadError> {
    let (mut types, mut functions, mut exports, mut bodies) = (0, 0, ExportSection::new(), Vec::new());
    let mut sections = Vec::new();
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        sections.extend(payload.as_section().map(|(id, range)| (id, module[range].to_vec())));
        match payload {
            Payload::TypeSection(section) => types = section.into_iter_err_on_gc_types().count() as u32,
            Payload::FunctionSection(section) => functions += section.count(),
            Payload::ImportSection(section) => {
                let imports = section.into_imports().flatten();
                functions += imports.filter(|import| matches!(import.ty, TypeRef::Func(_))).count() as u32;
            }
            Payload::ExportSection(section) => {
                for export in section {
                    let mut export = export?;
                    if export.kind == ExternalKind::Func && reallocs.contains(export.name) {
                        bodies.push(metered(export.index));
                        export.index = functions + bodies.len() as u32 - 1;
                    }
                    RoundtripReencoder.parse_export(&mut exports, export).map_err(LoadError::invalid)?;
                }
            }
            _ => {}
        }
    }
    appended.push(bodies.len() as u32);
    for body in &bodies {
        const FUNCTION_TYPE: u8 = 0x60;
        let (params, results): (&[ValType], &[ValType]) = (&[ValType::I32; 4], &[ValType::I32]);
        append(&mut sections, SectionId::Type, &[FUNCTION_TYPE], &[&params, &results])?;
        append(&mut sections, SectionId::Function, &[], &[&types])?;
        append(&mut sections, SectionId::Code, &[], &[body])?;
    }
    let mut out = Module::new();
    for (id, data) in &sections {
        match *id == SectionId::Export as u8 {
            true => out.section(&exports),
            false => out.section(&RawSection { id: *id, data }),
        };
    }
    Ok(out.finish())
}

/// Adds an item to a section. A module that exports only imported functions may lack those of functions and of code.
fn append(sections: &mut Vec<(u8, Vec<u8>)>, id: SectionId, tag: &[u8], item: &[&dyn Encode]) -> Result<(), LoadError> {
    use SectionId::{Data, Export, Global, Memory, Table};
    let position = |ids: &[SectionId]| sections.iter().position(|(found, _)| ids.iter().any(|id| *id as u8 == *found));
    let later: &[SectionId] = if id == SectionId::Code { &[Data] } else { &[Table, Memory, Global, Export] };
    let (found, place) = (position(&[id]), position(later).unwrap_or(sections.len()));
    if found.is_none() {
        sections.insert(place, (id as u8, vec![0]));
    }
    let data = &mut sections[found.unwrap_or(place)].1;
    let mut reader = BinaryReader::new(data, 0);
    let mut count = Vec::new();
    (reader.read_var_u32()? + 1).encode(&mut count);
    let counted = reader.original_position();
    data.splice(..counted, count);
    data.extend_from_slice(tag);
    item.iter().for_each(|part| part.encode(data));
    Ok(())
}

/// Follows one component's core functions back to the modules that export them.
#[derive(Default)]
struct Tracer<'a> {
    /// None for a function of the host or of another component, which cannot be called as a `realloc`.
    functions: Vec<Option<Export<'a>>>,
    instances: Vec<Source<'a>>,
    reallocs: BTreeSet<Export<'a>>,
}

enum Source<'a> {
    Module(u32),
    Items(HashMap<&'a str, Export<'a>>),
}

impl<'a> Tracer<'a> {
    /// Takes the next payload of the component itself, which is known to be valid.
    fn see(&mut self, payload: &Payload<'a>) {
        match payload {
            Payload::InstanceSection(section) => section.clone().into_iter().flatten().for_each(|it| self.instance(it)),
            Payload::ComponentAliasSection(section) => {
                section.clone().into_iter().flatten().for_each(|alias| self.alias(&alias));
            }
            Payload::ComponentCanonicalSection(section) => {
                section.clone().into_iter().flatten().for_each(|function| self.canonical(&function));
            }
            _ => {}
        }
    }

    fn function(&self, index: u32) -> Option<Export<'a>> {
        *self.functions.get(index as usize)?
    }

    fn instance(&mut self, instance: Instance<'a>) {
        self.instances.push(match instance {
            Instance::Instantiate { module_index, .. } => Source::Module(module_index),
            Instance::FromExports(items) => {
                let functions = items.iter().filter(|item| item.kind == ExternalKind::Func);
                Source::Items(functions.filter_map(|item| Some((item.name, self.function(item.index)?))).collect())
            }
        });
    }

    fn alias(&mut self, alias: &ComponentAlias<'a>) {
        if let &ComponentAlias::CoreInstanceExport { kind: ExternalKind::Func, instance_index, name } = alias {
            self.functions.push(self.instances.get(instance_index as usize).and_then(|source| match source {
                Source::Module(module) => Some((*module, name)),
                Source::Items(items) => items.get(name).copied(),
            }));
        }
    }

    fn canonical(&mut self, function: &CanonicalFunction) {
        if let CanonicalFunction::Lift { options, .. } | CanonicalFunction::Lower { options, .. } = function {
            for option in options {
                if let CanonicalOption::Realloc(index) = option {
                    self.reallocs.extend(self.function(*index));
                }
            }
        }
        if !matches!(function, CanonicalFunction::Lift { .. }) {
            self.functions.push(None);
        }
    }
}

/// A `realloc` that burns 7 fuel for each 8 bytes and then calls `realloc`.
fn metered(realloc: u32) -> Function {
    let (size, rounds) = (3, 4);
    let mut body = Function::new([(1, ValType::I32)]);
    let mut code = body.instructions();
    code.local_get(size).i32_const(3).i32_shr_u().local_set(rounds);
    code.loop_(BlockType::Empty).local_get(rounds).i32_const(1).i32_sub().local_tee(rounds);
    code.i32_const(0).i32_gt_s().br_if(0).end();
    code.local_get(0).local_get(1).local_get(2).local_get(size).call(realloc).end();
    body
}
