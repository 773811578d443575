//! Rewrites a component so that it counts its call depth and leaves its start functions to the host.
//!
//! Everything is appended, so no index of the component changes. Start functions move out of instantiation because
//! the fuel that wasmtime takes there differs between machines, and theirs must be counted.

use wasm_encoder::{
    Alias, CanonicalFunctionSection, Component, ComponentAliasSection, ComponentExportKind, ComponentExportSection,
    ComponentSectionId, ComponentTypeSection, ExportKind, InstanceSection, ModuleArg, PrimitiveValType, RawSection,
    reencode::{Reencode, RoundtripReencoder},
};
use wasmparser::types::Types;
use wasmparser::{Instance, InstanceSectionReader, Parser, Payload, ValidPayload, Validator};

use super::Layout;
use super::module::{self, COUNTER_MODULE, SET_COUNTER, START};
use crate::LoadError;
use crate::error::refuse;
use crate::machine::FEATURES;

/// The added export `func(depth: u32)`. Until it is called, the default limit holds.
pub const SET_DEPTH: &str = "drp-host-set-depth";

/// The added export `func()` that runs the start function of a core instance.
pub fn start_export(instance: u32) -> String {
    format!("drp-host-start{instance}")
}

/// Validates the component against the fixed feature set, and rewrites it.
pub fn instrument(component: &[u8], layout: &Layout) -> Result<Vec<u8>, LoadError> {
    let mut out = Component::new();
    let mut validator = Validator::new_with_features(FEATURES);
    let mut payloads = Parser::new(0).parse_all(component);
    while let Some(payload) = payloads.next() {
        let payload = payload?;
        let modules_before = validator.types(0).map(|types| types.module_count());
        match (validator.payload(&payload)?, &payload) {
            (ValidPayload::End(types), _) => {
                add_exports(&mut out, layout, &types);
                return Ok(out.finish());
            }
            (_, Payload::ModuleSection { .. }) => {
                let holds_counter = layout.counter.map(|counter| counter.module) == modules_before;
                let data = &module::rewrite(component, &mut payloads, &mut validator, holds_counter)?;
                out.section(&RawSection { id: ComponentSectionId::CoreModule.into(), data });
            }
            (_, Payload::InstanceSection(section)) => _ = out.section(&pass_counter(section.clone(), layout)?),
            (_, Payload::CustomSection(_)) => {}
            (valid, _) => {
                if let Some((id, range)) = payload.as_section() {
                    out.section(&RawSection { id, data: component.get(range).unwrap_or_default() });
                }
                if matches!(valid, ValidPayload::Parser(_)) {
                    for nested in payloads.by_ref() {
                        if let ValidPayload::End(_) = validator.payload(&nested?)? {
                            break;
                        }
                    }
                }
            }
        }
    }
    refuse!("the file is cut off; build it again")
}

/// Gives every module the instance that holds the counter.
fn pass_counter(section: InstanceSectionReader<'_>, layout: &Layout) -> Result<InstanceSection, LoadError> {
    let mut instances = InstanceSection::new();
    for instance in section {
        match instance? {
            Instance::Instantiate { module_index, args } => {
                let counter = layout.counter.filter(|counter| counter.module != module_index);
                let args = args.iter().map(|arg| (arg.name, arg.index));
                let args = args.chain(counter.map(|counter| (COUNTER_MODULE, counter.instance)));
                let args: Vec<_> = args.map(|(name, index)| (name, ModuleArg::Instance(index))).collect();
                instances.instantiate(module_index, args);
            }
            Instance::FromExports(exports) => {
                let kind = |kind| RoundtripReencoder.export_kind(kind).map_err(LoadError::invalid);
                let exports = exports.iter().map(|export| Ok((export.name, kind(export.kind)?, export.index)));
                instances.export_items(exports.collect::<Result<Vec<_>, LoadError>>()?);
            }
        }
    }
    Ok(instances)
}

fn add_exports(out: &mut Component, layout: &Layout, known: &Types) {
    let known = known.as_ref();
    let mut types = ComponentTypeSection::new();
    let (takes_depth, takes_nothing) = (known.component_type_count(), known.component_type_count() + 1);
    types.function().params([("depth", PrimitiveValType::U32)]).result(None);
    types.function().params::<_, PrimitiveValType>([]).result(None);

    let setter = layout.counter.map(|counter| (counter.instance, SET_COUNTER, takes_depth, SET_DEPTH.to_owned()));
    let starts = layout.starts.iter().map(|instance| (*instance, START, takes_nothing, start_export(*instance)));
    let mut aliases = ComponentAliasSection::new();
    let mut lifts = CanonicalFunctionSection::new();
    let mut exports = ComponentExportSection::new();
    for (added, (instance, name, ty, export)) in (0..).zip(setter.into_iter().chain(starts)) {
        aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Func, name });
        lifts.lift(known.function_count() + added, ty, []);
        exports.export(export.as_str(), ComponentExportKind::Func, known.component_function_count() + added, None);
    }
    out.section(&types).section(&aliases).section(&lifts).section(&exports);
}
