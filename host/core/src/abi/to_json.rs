//! Canonical values to JSON.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

use super::error::Mismatch;
use super::value::{read_case, read_char, read_f32, read_f64, read_flags, read_signed, read_u16};
use super::{ByteForm, MAX_JSON_VALUES, Type};
use crate::codec::Reader;

/// Integers up to this size survive a reader that holds numbers as doubles.
pub(super) const EXACT: u64 = 1 << 53;

/// Reads values within a budget, since one byte can stand for a JSON object with several names.
pub(super) struct Decoder<'a> {
    from: Reader<'a>,
    left: usize,
    bytes: ByteForm,
}

impl<'a> Decoder<'a> {
    pub fn new(values: &'a [u8], bytes: ByteForm) -> Self {
        Self { from: Reader::new(values), left: MAX_JSON_VALUES, bytes }
    }

    pub fn finish(&self) -> Result<(), Mismatch> {
        Ok(self.from.finish()?)
    }

    fn spend(&mut self, values: usize) -> Result<(), Mismatch> {
        self.left = self.left.checked_sub(values).ok_or_else(|| {
            Mismatch::new(format_args!("it makes over {MAX_JSON_VALUES} JSON values; ask for less at a time"))
        })?;
        Ok(())
    }

    pub fn read(&mut self, ty: &Type) -> Result<Value, Mismatch> {
        self.spend(1)?;
        let from = &mut self.from;
        Ok(match ty {
            Type::Bool => from.get::<bool>()?.into(),
            Type::U8 => from.get::<u8>()?.into(),
            Type::S8 => from.get::<u8>()?.cast_signed().into(),
            Type::U16 => read_u16(from)?.into(),
            Type::U32 => from.get::<u32>()?.into(),
            Type::S16 => read_signed::<i16>(from)?.into(),
            Type::S32 => read_signed::<i32>(from)?.into(),
            Type::U64 => match from.get::<u64>()? {
                small @ ..=EXACT => small.into(),
                large => large.to_string().into(),
            },
            Type::S64 => match from.get::<i64>()? {
                small if small.unsigned_abs() <= EXACT => small.into(),
                large => large.to_string().into(),
            },
            Type::F32 => float(widen(read_f32(from)?)),
            Type::F64 => float(read_f64(from)?),
            Type::Char => read_char(from)?.to_string().into(),
            Type::String => from.str()?.into(),
            Type::List(element) if **element == Type::U8 && self.bytes == ByteForm::Base64 => {
                BASE64_STANDARD.encode(from.bytes()?).into()
            }
            Type::List(element) => {
                let count = from.count()?;
                self.array(std::iter::repeat_n(&**element, count))?
            }
            Type::Option(some) => match (from.get()?, &**some) {
                (false, _) => Value::Null,
                (true, Type::Option(_)) => self.tagged("some", Some(some))?,
                (true, _) => self.read(some)?,
            },
            Type::Result { ok, err } => match from.get()? {
                false => self.tagged("ok", ok.as_deref())?,
                true => self.tagged("err", err.as_deref())?,
            },
            Type::Tuple(types) => self.array(types.iter())?,
            Type::Record(fields) => {
                self.spend(fields.len())?;
                let mut object = Map::with_capacity(fields.len());
                for (name, ty) in fields {
                    object.insert(name.clone(), self.read(ty).map_err(|mismatch| mismatch.at_field(name))?);
                }
                object.into()
            }
            Type::Variant(cases) => {
                let (name, payload) = read_case(from, cases)?;
                self.tagged(name, payload.as_ref())?
            }
            Type::Enum(names) => read_case(from, names)?.as_str().into(),
            Type::Flags(names) => {
                let set: Vec<Value> = read_flags(from, names)?.map(|name| name.as_str().into()).collect();
                self.spend(set.len())?;
                set.into()
            }
        })
    }

    fn array<'t>(&mut self, types: impl Iterator<Item = &'t Type>) -> Result<Value, Mismatch> {
        types.enumerate().map(|(index, ty)| self.read(ty).map_err(|mismatch| mismatch.at_index(index))).collect()
    }

    fn tagged(&mut self, tag: &str, payload: Option<&Type>) -> Result<Value, Mismatch> {
        self.spend(4)?;
        let value = payload.map_or(Ok(Value::Null), |ty| self.read(ty)).map_err(|mismatch| mismatch.at_field(tag))?;
        Ok(Map::from_iter([("tag".to_owned(), tag.into()), ("value".to_owned(), value)]).into())
    }
}

/// The double that prints as `value` does, so that 0.1 stays 0.1, unless that double would not narrow back to it.
fn widen(value: f32) -> f64 {
    format!("{value:e}").parse().ok().filter(|short| *short as f32 == value).unwrap_or(value.into())
}

fn float(value: f64) -> Value {
    match value {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ if value.is_nan() => "NaN".into(),
        _ => value.into(),
    }
}
