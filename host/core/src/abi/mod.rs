//! A blueprint's functions and their WIT types.

use std::sync::Arc;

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
