//! A component's function types as ABI types.

use drp_core::abi::{Function, Kind, MAX_NAME_BYTES, MAX_TYPE_DEPTH, MAX_TYPE_NODES, Type};
use wasmparser::PrimitiveValType;
use wasmparser::component_types::{ComponentDefinedType, ComponentFuncTypeId, ComponentValType};
use wasmparser::types::Types;

use crate::LoadError;

/// Writes types out within one budget, since a few bytes of a component can describe an enormous type.
pub struct Expander<'a> {
    types: &'a Types,
    nodes: usize,
}

/// Completes "the function ...".
type Problem = String;

impl<'a> Expander<'a> {
    pub fn new(types: &'a Types) -> Self {
        Self { types, nodes: 0 }
    }

    pub fn function(&mut self, kind: Kind, name: &str, id: ComponentFuncTypeId) -> Result<Function, LoadError> {
        let function = self.signature(kind, name, id);
        function.map_err(|problem| LoadError::invalid(format_args!("the function `{name}` {problem}")))
    }

    fn signature(&mut self, kind: Kind, name: &str, id: ComponentFuncTypeId) -> Result<Function, Problem> {
        let ty = &self.types[id];
        if ty.async_ {
            return Err("is async; declare it as a plain `func`".into());
        }
        let params = ty.params.iter().map(|(name, ty)| Ok((self.name(name)?, self.expand(ty, 1)?)));
        let params = params.collect::<Result<_, Problem>>()?;
        Ok(Function { kind, name: self.name(name)?.into(), params, result: self.payload(&ty.result, 0)?, rank: 0 })
    }

    fn count(&mut self) -> Result<(), Problem> {
        self.nodes += 1;
        match self.nodes {
            ..=MAX_TYPE_NODES => Ok(()),
            _ => Err(format!("takes the ABI over {MAX_TYPE_NODES} types and names; use smaller types")),
        }
    }

    fn name(&mut self, name: &str) -> Result<String, Problem> {
        self.count()?;
        match name.len() {
            ..=MAX_NAME_BYTES => Ok(name.to_owned()),
            _ => Err(format!("has a name of over {MAX_NAME_BYTES} bytes; shorten it")),
        }
    }

    fn payload(&mut self, ty: &Option<ComponentValType>, depth: usize) -> Result<Option<Type>, Problem> {
        ty.as_ref().map(|ty| self.expand(ty, depth + 1)).transpose()
    }

    fn expand(&mut self, ty: &ComponentValType, depth: usize) -> Result<Type, Problem> {
        self.count()?;
        if depth > MAX_TYPE_DEPTH {
            return Err(format!("has a type nested over {MAX_TYPE_DEPTH} deep; flatten it"));
        }
        let defined = match ty {
            ComponentValType::Primitive(ty) => return primitive(*ty),
            ComponentValType::Type(id) => &self.types[*id],
        };
        Ok(match defined {
            ComponentDefinedType::Primitive(ty) => primitive(*ty)?,
            ComponentDefinedType::List { element, .. } => Type::List(self.expand(element, depth + 1)?.into()),
            ComponentDefinedType::Option { ty, .. } => Type::Option(self.expand(ty, depth + 1)?.into()),
            ComponentDefinedType::Result { ok, err, .. } => Type::Result {
                ok: self.payload(ok, depth)?.map(Box::new),
                err: self.payload(err, depth)?.map(Box::new),
            },
            ComponentDefinedType::Tuple(tuple) => {
                Type::Tuple(tuple.types.iter().map(|ty| self.expand(ty, depth + 1)).collect::<Result<_, _>>()?)
            }
            ComponentDefinedType::Record(record) => {
                let fields = record.fields.iter().map(|(name, ty)| Ok((self.name(name)?, self.expand(ty, depth + 1)?)));
                Type::Record(fields.collect::<Result<_, Problem>>()?)
            }
            ComponentDefinedType::Variant(variant) => {
                let cases = variant.cases.iter();
                let cases = cases.map(|(name, case)| Ok((self.name(name)?, self.payload(&case.ty, depth)?)));
                Type::Variant(cases.collect::<Result<_, Problem>>()?)
            }
            ComponentDefinedType::Enum(names) => {
                Type::Enum(names.iter().map(|name| self.name(name)).collect::<Result<_, _>>()?)
            }
            ComponentDefinedType::Flags(names) => {
                Type::Flags(names.iter().map(|name| self.name(name)).collect::<Result<_, _>>()?)
            }
            ComponentDefinedType::Own(_) | ComponentDefinedType::Borrow(_) => return lacks("a resource", "an id"),
            ComponentDefinedType::Future { .. } => return lacks("a future", "the value itself"),
            ComponentDefinedType::Stream { .. } => return lacks("a stream", "a list"),
            ComponentDefinedType::Map { .. } => return lacks("a map", "a list of tuples"),
            ComponentDefinedType::FixedLengthList { .. } => return lacks("a fixed-length list", "a list"),
        })
    }
}

fn lacks(what: &str, instead: &str) -> Result<Type, Problem> {
    Err(format!("uses {what}, which a call cannot carry; use {instead} instead"))
}

fn primitive(ty: PrimitiveValType) -> Result<Type, Problem> {
    Ok(match ty {
        PrimitiveValType::Bool => Type::Bool,
        PrimitiveValType::U8 => Type::U8,
        PrimitiveValType::U16 => Type::U16,
        PrimitiveValType::U32 => Type::U32,
        PrimitiveValType::U64 => Type::U64,
        PrimitiveValType::S8 => Type::S8,
        PrimitiveValType::S16 => Type::S16,
        PrimitiveValType::S32 => Type::S32,
        PrimitiveValType::S64 => Type::S64,
        PrimitiveValType::F32 => Type::F32,
        PrimitiveValType::F64 => Type::F64,
        PrimitiveValType::Char => Type::Char,
        PrimitiveValType::String => Type::String,
        PrimitiveValType::ErrorContext => return lacks("an error-context", "a string"),
    })
}
