//! Where a function's values hold a `u32`. componentize-qjs passes one as if it were signed, and the SDK mends that.

use heck::ToLowerCamelCase;
use serde_json::{Map, Value, json};
use wit_parser::{Function, Type, TypeDefKind};

use crate::build::world::World;

/// The `Signature` of the SDK's glue.ts.
pub(super) fn signature(world: &World, function: &Function) -> Value {
    let result = world.result(function);
    json!({
        "fallible": result.is_some(),
        "params": fields(world, function.params.iter().map(|param| param.ty).enumerate()),
        "ok": result.map_or(function.result, |result| result.ok).and_then(|ty| places(world, ty)),
        "err": result.and_then(|result| places(world, result.err?)),
    })
}

/// None when the type holds no `u32`.
fn places(world: &World, ty: Type) -> Option<Value> {
    let Some(kind) = world.definition(ty) else { return (world.unalias(ty) == Type::U32).then_some(true.into()) };
    let cases = |cases: &mut dyn Iterator<Item = (&str, Option<Type>)>| {
        Some(json!({ "cases": named(world, cases.filter_map(|(tag, ty)| Some((tag, ty?))))? }))
    };
    match kind {
        TypeDefKind::List(ty) => Some(json!({ "each": places(world, *ty)? })),
        TypeDefKind::Tuple(tuple) => fields(world, tuple.types.iter().copied().enumerate()),
        TypeDefKind::Record(record) => {
            fields(world, record.fields.iter().map(|field| (field.name.to_lower_camel_case(), field.ty)))
        }
        TypeDefKind::Option(ty) if matches!(world.definition(*ty), Some(TypeDefKind::Option(_))) => {
            cases(&mut [("some", Some(*ty))].into_iter())
        }
        TypeDefKind::Option(ty) => places(world, *ty),
        TypeDefKind::Result(result) => cases(&mut [("ok", result.ok), ("err", result.err)].into_iter()),
        TypeDefKind::Variant(variant) => cases(&mut variant.cases.iter().map(|case| (case.name.as_str(), case.ty))),
        _ => None,
    }
}

fn fields(world: &World, parts: impl Iterator<Item = (impl ToString, Type)>) -> Option<Value> {
    Some(json!({ "fields": named(world, parts)? }))
}

fn named(world: &World, parts: impl Iterator<Item = (impl ToString, Type)>) -> Option<Map<String, Value>> {
    let found: Map<_, _> = parts.filter_map(|(name, ty)| Some((name.to_string(), places(world, ty)?))).collect();
    (!found.is_empty()).then_some(found)
}
