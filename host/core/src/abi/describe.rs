//! An ABI as WIT text and as JSON.

use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};

use super::{Abi, Function, Kind, Type};

impl Abi {
    /// The description that the HTTP API serves and that bindings are generated from.
    pub fn to_json(&self) -> Value {
        let all = |kind| self.functions.iter().filter(move |function| function.kind == kind);
        let list = |kind| all(kind).map(Function::describe).collect::<Value>();
        json!({
            "create": all(Kind::Create).next().map(Function::describe),
            "updates": list(Kind::Update),
            "queries": list(Kind::Query),
            "receivers": list(Kind::Receiver),
            "migrates": all(Kind::Migrate).next().is_some(),
            "merges": self.merges,
        })
    }
}

impl Function {
    fn describe(&self) -> Value {
        json!({
            "name": &*self.name,
            "params": describe_fields(&self.params),
            "result": self.result.as_ref().map(describe),
            "rank": self.rank,
            "signature": self.to_string(),
        })
    }
}

fn describe_fields(fields: &[(String, Type)]) -> Value {
    fields.iter().map(|(name, ty)| json!({ "name": name, "type": describe(ty) })).collect()
}

fn describe(ty: &Type) -> Value {
    match ty {
        Type::List(element) => json!({ "list": describe(element) }),
        Type::Option(some) => json!({ "option": describe(some) }),
        Type::Result { ok, err } => {
            json!({ "result": { "ok": ok.as_deref().map(describe), "err": err.as_deref().map(describe) } })
        }
        Type::Tuple(types) => json!({ "tuple": types.iter().map(describe).collect::<Value>() }),
        Type::Record(fields) => json!({ "record": describe_fields(fields) }),
        Type::Variant(cases) => {
            let cases = cases.iter().map(|(name, ty)| json!({ "name": name, "type": ty.as_ref().map(describe) }));
            json!({ "variant": cases.collect::<Value>() })
        }
        Type::Enum(names) => json!({ "enum": names }),
        Type::Flags(names) => json!({ "flags": names }),
        primitive => primitive.to_string().into(),
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Create => "create",
            Self::Update => "update",
            Self::Query => "query",
            Self::Receiver => "receiver",
            Self::Migrate => "migrate",
        })
    }
}

/// As in `add: func(n: s64) -> result<s64, string>`.
impl Display for Function {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}: func({})", self.name, commas(&self.params, field))?;
        self.result.iter().try_for_each(|result| write!(f, " -> {result}"))
    }
}

/// A component's types are structural, so a named type is written out where it is used.
impl Display for Type {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => f.write_str("bool"),
            Self::U8 => f.write_str("u8"),
            Self::U16 => f.write_str("u16"),
            Self::U32 => f.write_str("u32"),
            Self::U64 => f.write_str("u64"),
            Self::S8 => f.write_str("s8"),
            Self::S16 => f.write_str("s16"),
            Self::S32 => f.write_str("s32"),
            Self::S64 => f.write_str("s64"),
            Self::F32 => f.write_str("f32"),
            Self::F64 => f.write_str("f64"),
            Self::Char => f.write_str("char"),
            Self::String => f.write_str("string"),
            Self::List(element) => write!(f, "list<{element}>"),
            Self::Option(some) => write!(f, "option<{some}>"),
            Self::Result { ok: None, err: None } => f.write_str("result"),
            Self::Result { ok: Some(ok), err: None } => write!(f, "result<{ok}>"),
            Self::Result { ok: None, err: Some(err) } => write!(f, "result<_, {err}>"),
            Self::Result { ok: Some(ok), err: Some(err) } => write!(f, "result<{ok}, {err}>"),
            Self::Tuple(types) => write!(f, "tuple<{}>", commas(types, Type::fmt)),
            Self::Record(fields) => write!(f, "record {{ {} }}", commas(fields, field)),
            Self::Variant(cases) => write!(f, "variant {{ {} }}", commas(cases, case)),
            Self::Enum(names) => write!(f, "enum {{ {} }}", names.join(", ")),
            Self::Flags(names) => write!(f, "flags {{ {} }}", names.join(", ")),
        }
    }
}

fn field((name, ty): &(String, Type), f: &mut Formatter<'_>) -> fmt::Result {
    write!(f, "{name}: {ty}")
}

fn case((name, payload): &(String, Option<Type>), f: &mut Formatter<'_>) -> fmt::Result {
    f.write_str(name)?;
    payload.iter().try_for_each(|ty| write!(f, "({ty})"))
}

fn commas<T>(items: &[T], show: fn(&T, &mut Formatter<'_>) -> fmt::Result) -> impl Display {
    fmt::from_fn(move |f| {
        items.iter().enumerate().try_for_each(|(index, item)| {
            f.write_str(if index == 0 { "" } else { ", " })?;
            show(item, f)
        })
    })
}
