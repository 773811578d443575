//! JSON to canonical values.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_PAD_INDIFFERENT, URL_SAFE_PAD_INDIFFERENT};
use serde_json::{Map, Value};

use super::Type;
use super::error::{Mismatch, clip};
use super::to_json::EXACT;
use super::value::{f32_bytes, f64_bytes};
use crate::codec::{Wire, put_bytes};

pub(super) fn write(ty: &Type, json: &Value, out: &mut Vec<u8>) -> Result<(), Mismatch> {
    encode(ty, json, out).map_err(|mismatch| mismatch.of(ty))
}

fn encode(ty: &Type, json: &Value, out: &mut Vec<u8>) -> Result<(), Mismatch> {
    match ty {
        Type::Bool => json.as_bool().ok_or_else(|| expected("true or false", json))?.write(out),
        Type::U8 => integer(json, u8::MIN, u8::MAX)?.write(out),
        Type::U16 => u32::from(integer(json, u16::MIN, u16::MAX)?).write(out),
        Type::U32 => integer(json, u32::MIN, u32::MAX)?.write(out),
        Type::U64 => integer(json, u64::MIN, u64::MAX)?.write(out),
        Type::S8 => integer(json, i8::MIN, i8::MAX)?.cast_unsigned().write(out),
        Type::S16 => i64::from(integer(json, i16::MIN, i16::MAX)?).write(out),
        Type::S32 => i64::from(integer(json, i32::MIN, i32::MAX)?).write(out),
        Type::S64 => integer(json, i64::MIN, i64::MAX)?.write(out),
        Type::F32 => match float(json)? {
            wide if wide.is_finite() && (wide as f32).is_infinite() => return Err(expected("a smaller number", json)),
            wide => f32_bytes(wide as f32).write(out),
        },
        Type::F64 => f64_bytes(float(json)?).write(out),
        Type::Char => {
            let only = json.as_str().and_then(|text| text.parse::<char>().ok());
            u32::from(only.ok_or_else(|| expected("a string of one code point", json))?).write(out);
        }
        Type::String => put_bytes(out, string(json)?.as_bytes()),
        Type::List(element) if **element == Type::U8 && json.is_string() => {
            let decoded = [STANDARD_PAD_INDIFFERENT, URL_SAFE_PAD_INDIFFERENT]
                .iter()
                .find_map(|it| it.decode(string(json).ok()?).ok());
            put_bytes(out, &decoded.ok_or_else(|| expected("an array of bytes, or base64", json))?);
        }
        Type::List(element) => {
            let items = array(json)?;
            (items.len() as u64).write(out);
            sequence(std::iter::repeat(&**element), items, out)?;
        }
        Type::Option(_) if json.is_null() => false.write(out),
        Type::Option(some) if matches!(**some, Type::Option(_)) => {
            tagged([("none", None), ("some", Some(&**some))].into_iter(), json, out)?;
        }
        Type::Option(some) => {
            true.write(out);
            write(some, json, out)?;
        }
        Type::Result { ok, err } => tagged([("ok", ok.as_deref()), ("err", err.as_deref())].into_iter(), json, out)?,
        Type::Tuple(types) => match array(json)? {
            items if items.len() == types.len() => sequence(types.iter(), items, out)?,
            _ => return Err(expected(&format!("an array of {}", types.len()), json)),
        },
        Type::Record(fields) => record(fields, json.as_object().ok_or_else(|| expected("an object", json))?, out)?,
        Type::Variant(cases) => tagged(cases.iter().map(|(name, ty)| (name.as_str(), ty.as_ref())), json, out)?,
        Type::Enum(names) => position(names, json, "case")?.write(out),
        Type::Flags(names) => {
            let mut mask = 0;
            for flag in array(json)? {
                let bit = 1u32.checked_shl(position(names, flag, "flag")?);
                mask |= bit.ok_or_else(|| Mismatch::new("a type has at most 32 flags"))?;
            }
            mask.write(out);
        }
    }
    Ok(())
}

fn sequence<'t>(types: impl Iterator<Item = &'t Type>, items: &[Value], out: &mut Vec<u8>) -> Result<(), Mismatch> {
    let mut pairs = types.zip(items).enumerate();
    pairs.try_for_each(|(index, (ty, item))| write(ty, item, out).map_err(|mismatch| mismatch.at_index(index)))
}

fn record(fields: &[(String, Type)], object: &Map<String, Value>, out: &mut Vec<u8>) -> Result<(), Mismatch> {
    if fields.iter().filter(|(name, _)| object.contains_key(name)).count() < object.len()
        && let Some(stray) = object.keys().find(|key| fields.iter().all(|(name, _)| name != *key))
    {
        return Err(unknown("field", stray));
    }
    for (name, ty) in fields {
        match (object.get(name), ty) {
            (Some(json), _) => write(ty, json, out).map_err(|mismatch| mismatch.at_field(name))?,
            (None, Type::Option(_)) => false.write(out),
            (None, _) => return Err(Mismatch::new("the field is missing").of(ty).at_field(name)),
        }
    }
    Ok(())
}

fn tagged<'t>(
    cases: impl Iterator<Item = (&'t str, Option<&'t Type>)>,
    json: &Value,
    out: &mut Vec<u8>,
) -> Result<(), Mismatch> {
    let shaped = json.as_object().filter(|object| object.keys().all(|key| key == "tag" || key == "value"));
    let tag = shaped.and_then(|object| object.get("tag")?.as_str());
    let tag = tag.ok_or_else(|| expected(r#"{"tag": CASE, "value": PAYLOAD}"#, json))?;
    let (index, (_, payload)) =
        (0u32..).zip(cases).find(|(_, case)| case.0 == tag).ok_or_else(|| unknown("case", tag))?;
    index.write(out);
    match (payload, &json["value"]) {
        (Some(ty), value) => write(ty, value, out).map_err(|mismatch| mismatch.at_field(tag)),
        (None, Value::Null) => Ok(()),
        (None, value) => Err(expected(&format!("no value for the case `{tag}`"), value)),
    }
}

fn position(names: &[String], json: &Value, what: &str) -> Result<u32, Mismatch> {
    let wanted = string(json)?;
    (0..).zip(names).find(|(_, name)| *name == wanted).map(|(index, _)| index).ok_or_else(|| unknown(what, wanted))
}

fn integer<T: TryFrom<i128> + std::fmt::Display>(json: &Value, min: T, max: T) -> Result<T, Mismatch> {
    // A double from 2^53 up may already have been rounded, so it does not say which integer was meant.
    let whole = |double: f64| (double.fract() == 0.0 && double.abs() < EXACT as f64).then_some(double as i128);
    let wide = match json {
        Value::Number(number) => number.as_i128().or_else(|| whole(number.as_f64()?)),
        Value::String(digits) => digits.parse().ok(),
        _ => None,
    };
    wide.and_then(|wide| wide.try_into().ok()).ok_or_else(|| expected(&format!("an integer from {min} to {max}"), json))
}

fn float(json: &Value) -> Result<f64, Mismatch> {
    match json.as_str() {
        Some("NaN") => Ok(f64::NAN),
        Some("Infinity") => Ok(f64::INFINITY),
        Some("-Infinity") => Ok(f64::NEG_INFINITY),
        _ => json.as_f64().ok_or_else(|| expected("a number", json)),
    }
}

fn string(json: &Value) -> Result<&str, Mismatch> {
    json.as_str().ok_or_else(|| expected("a string", json))
}

fn array(json: &Value) -> Result<&[Value], Mismatch> {
    json.as_array().map(Vec::as_slice).ok_or_else(|| expected("an array", json))
}

fn unknown(what: &str, name: &str) -> Mismatch {
    Mismatch::new(format_args!("there is no {what} {:?}", clip(name, 40)))
}

fn expected(what: &str, json: &Value) -> Mismatch {
    let found = match json {
        Value::String(text) => format!("{:?}", clip(text, 40)),
        Value::Array(items) => format!("an array of {}", items.len()),
        Value::Object(_) => "an object".to_owned(),
        scalar => scalar.to_string(),
    };
    Mismatch::new(format_args!("expected {what}, found {found}"))
}
