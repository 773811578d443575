//! A blueprint's functions and their WIT types.

mod describe;
mod error;
mod from_json;
mod to_json;
pub mod value;

use std::sync::Arc;

use serde_json::Value;

use crate::codec::Reader;
pub use error::AbiError;

/// How deeply types may nest, so that every walk over a value may recurse.
pub const MAX_TYPE_DEPTH: usize = 32;
/// The types, fields and cases of an ABI with every use of a named type written out.
pub const MAX_TYPE_NODES: usize = 100_000;
/// The functions of an ABI.
pub const MAX_FUNCTIONS: usize = 1024;
/// The bytes of the name of a function, parameter, field or case.
pub const MAX_NAME_BYTES: usize = 128;
/// The JSON values that one result or one list of arguments may become.
pub const MAX_JSON_VALUES: usize = 5_000_000;

/// How a `list<u8>` in a result becomes JSON. An argument may be in either form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ByteForm {
    /// An array of numbers.
    #[default]
    Numbers,
    /// A string in standard base64, with padding.
    Base64,
}

/// What a blueprint exports.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Abi {
    pub functions: Vec<Function>,
    /// Whether it exports `semantics.merge`.
    pub merges: bool,
}

impl Abi {
    pub fn function(&self, kind: Kind, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.kind == kind && &*function.name == name)
    }

    /// Looks up an update or a query that somebody asks for.
    pub fn callable(&self, kind: Kind, name: &str) -> Result<&Function, crate::Error> {
        let kind_name = if kind == Kind::Query { "query" } else { "update" };
        self.function(kind, name).ok_or_else(|| crate::Error::Function { kind: kind_name, name: name.into() })
    }

    /// Fails unless every call that was valid for `old` can still be replayed with this ABI.
    pub fn accepts_calls_of(&self, old: &Abi) -> Result<(), AbiError> {
        for before in old.functions.iter().filter(|function| matches!(function.kind, Kind::Update | Kind::Receiver)) {
            let Some(after) = self.function(before.kind, &before.name) else {
                return Err(AbiError::Dropped { kind: before.kind, signature: before.to_string() });
            };
            if !before.params.iter().map(|(_, ty)| ty).eq(after.params.iter().map(|(_, ty)| ty)) {
                return Err(AbiError::Changed { before: before.to_string(), after: after.to_string() });
            }
        }
        if old.merges && !self.merges { Err(AbiError::DroppedMerge) } else { Ok(()) }
    }
}

/// Where a function is exported. `create` and `migrate` are named after their kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Create,
    Update,
    Query,
    Receiver,
    Migrate,
}

/// One exported function.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub kind: Kind,
    pub name: Arc<str>,
    pub params: Vec<(String, Type)>,
    /// The declared result.
    pub result: Option<Type>,
    /// The answer of `semantics.rank`.
    pub rank: i32,
}

impl Function {
    /// The type of a successful call's value: the declared result, or its `ok` side when it is a `result`.
    pub fn output(&self) -> Option<&Type> {
        match &self.result {
            Some(Type::Result { ok, .. }) => ok.as_deref(),
            other => other.as_ref(),
        }
    }

    /// Fails unless `args` is exactly this function's arguments in canonical form.
    pub fn check_args(&self, args: &[u8]) -> Result<(), AbiError> {
        let mut from = Reader::new(args);
        for param in &self.params {
            value::check(&param.1, &mut from).map_err(|mismatch| mismatch.in_param(self, param))?;
        }
        from.finish().map_err(|_| AbiError::Trailing { function: self.name.clone() })
    }

    /// The canonical form of one JSON value for each parameter.
    pub fn args_from_json(&self, args: &[Value]) -> Result<Vec<u8>, AbiError> {
        if args.len() != self.params.len() {
            return Err(AbiError::Count { signature: self.to_string(), takes: self.params.len(), given: args.len() });
        }
        let mut out = Vec::new();
        for (param, arg) in self.params.iter().zip(args) {
            from_json::write(&param.1, arg, &mut out).map_err(|mismatch| mismatch.in_param(self, param))?;
        }
        Ok(out)
    }

    /// The inverse of [`Function::args_from_json`].
    pub fn args_to_json(&self, args: &[u8]) -> Result<Vec<Value>, AbiError> {
        self.check_args(args)?;
        let mut decoder = to_json::Decoder::new(args, ByteForm::Numbers);
        let read = |param: &(String, Type)| decoder.read(&param.1).map_err(|mismatch| mismatch.in_param(self, param));
        self.params.iter().map(read).collect()
    }

    /// A successful call's value as JSON: null when the function has no [`output`](Function::output).
    pub fn output_to_json(&self, output: &[u8]) -> Result<Value, AbiError> {
        self.output_in(ByteForm::Numbers, output)
    }

    /// The same, with its bytes in this form.
    pub fn output_in(&self, form: ByteForm, output: &[u8]) -> Result<Value, AbiError> {
        self.result_to_json(self.output(), output, form)
    }

    /// The `err` side of the function's result as JSON: null when it has no payload.
    pub fn error_to_json(&self, error: &[u8]) -> Result<Value, AbiError> {
        match &self.result {
            Some(Type::Result { err, .. }) => self.result_to_json(err.as_deref(), error, ByteForm::Numbers),
            _ => self.result_to_json(None, error, ByteForm::Numbers),
        }
    }

    fn result_to_json(&self, ty: Option<&Type>, bytes: &[u8], form: ByteForm) -> Result<Value, AbiError> {
        let mut decoder = to_json::Decoder::new(bytes, form);
        let value = ty.map_or(Ok(Value::Null), |ty| decoder.read(ty));
        value.and_then(|value| decoder.finish().map(|()| value)).map_err(|mismatch| mismatch.in_result(self))
    }
}

/// A WIT value type.
#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Bool,
    U8,
    U16,
    U32,
    U64,
    S8,
    S16,
    S32,
    S64,
    F32,
    F64,
    Char,
    String,
    List(Box<Type>),
    Option(Box<Type>),
    Result { ok: Option<Box<Type>>, err: Option<Box<Type>> },
    Tuple(Vec<Type>),
    Record(Vec<(String, Type)>),
    Variant(Vec<(String, Option<Type>)>),
    Enum(Vec<String>),
    Flags(Vec<String>),
}
