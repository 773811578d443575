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

use super::layout::Hook;
use super::module::{self, COUNTER_MODULE, SET_COUNTER, START};
use super::{Job, Layout, Payloads};
use crate::LoadError;
use crate::error::refuse;
use crate::machine::FEATURES;

/// The name under which one of [`Layout::hooks`] is exported.
pub fn hook_export(position: usize) -> String {
    format!("drp-host-hook{position}")
}

/// Validates the component against the fixed feature set, and rewrites it.
pub fn instrument(component: &[u8], layout: &Layout) -> Result<Vec<u8>, LoadError> {
    let mut validator = Validator::new_with_features(FEATURES);
    rewrite(component, &mut Parser::new(0).parse_all(component), &mut validator, layout, layout.is_composed())
}

fn rewrite(
    whole: &[u8],
    payloads: &mut Payloads<'_, '_>,
    validator: &mut Validator,
    layout: &Layout,
    composed: bool,
) -> Result<Vec<u8>, LoadError> {
    let mut out = Component::new();
    let mut nested = layout.nested.iter().flatten();
    while let Some(payload) = payloads.next() {
        let payload = payload?;
        let modules_before = validator.types(0).map(|types| types.module_count());
        match (validator.payload(&payload)?, &payload) {
            (ValidPayload::End(types), _) => {
                export_hooks(&mut out, &layout.hooks, &types);
                return Ok(out.finish());
            }
            (_, Payload::ModuleSection { .. }) => {
                let holds_counter = layout.counter.map(|counter| counter.module) == modules_before;
                let reallocs = layout.reallocs.iter().filter(|(module, _)| composed && Some(*module) == modules_before);
                let reallocs = reallocs.map(|(_, name)| name.as_str()).collect();
                let data = &module::rewrite(whole, payloads, validator, holds_counter, &reallocs)?;
                out.section(&RawSection { id: ComponentSectionId::CoreModule.into(), data });
            }
            (_, Payload::ComponentSection { .. }) => {
                let Some(layout) = nested.next() else { break };
                let data = &rewrite(whole, payloads, validator, layout, composed)?;
                out.section(&RawSection { id: ComponentSectionId::Component.into(), data });
            }
            (_, Payload::InstanceSection(section)) => _ = out.section(&pass_counter(section.clone(), layout)?),
            (_, Payload::CustomSection(_)) => {}
            _ => _ = payload.as_section().map(|(id, range)| out.section(&RawSection { id, data: &whole[range] })),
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

fn export_hooks(out: &mut Component, hooks: &[Hook], known: &Types) {
    let known = known.as_ref();
    let mut types = ComponentTypeSection::new();
    let (takes_depth, takes_nothing) = (known.component_type_count(), known.component_type_count() + 1);
    types.function().params([("depth", PrimitiveValType::U32)]).result(None);
    types.function().params::<_, PrimitiveValType>([]).result(None);
    out.section(&types);

    let mut core_function = known.function_count();
    let mut exports = ComponentExportSection::new();
    for (function, (position, &Hook { job, instance, inner })) in
        (known.component_function_count()..).zip(hooks.iter().enumerate())
    {
        let mut aliases = ComponentAliasSection::new();
        if let Some(inner) = inner {
            let name = &hook_export(inner);
            out.section(aliases.alias(Alias::InstanceExport { instance, kind: ComponentExportKind::Func, name }));
        } else {
            let (name, ty) = if job == Job::Start { (START, takes_nothing) } else { (SET_COUNTER, takes_depth) };
            out.section(aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Func, name }));
            out.section(CanonicalFunctionSection::new().lift(core_function, ty, []));
            core_function += 1;
        }
        exports.export(hook_export(position).as_str(), ComponentExportKind::Func, function, None);
    }
    out.section(&exports);
}
