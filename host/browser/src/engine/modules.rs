//! A blueprint's core modules, in the hands of one of the script's engines.

use std::collections::BTreeMap;
use std::rc::Rc;

use drp_core::program::Fault;
use drp_guest::{Code, FEATURES, LoadError, Machine, fault};
use js_sys::Uint8Array;
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;
use wasm_encoder::{NameSection, Section};
use wasmparser::{ExternalKind, Parser, Payload, TypeRef, ValType, Validator, WasmFeatures};

use super::machine::{Handle, Script, failed};

#[wasm_bindgen]
extern "C" {
    #[derive(Clone)]
    #[wasm_bindgen(typescript_type = "import('../engines.ts').Engines")]
    pub type Engines;
    /// Whether the browser's `relaxed_madd` is fused.
    #[wasm_bindgen(method, getter)]
    fn fuses(this: &Engines) -> bool;
    #[wasm_bindgen(method, catch)]
    fn compile(this: &Engines, modules: Vec<Uint8Array>) -> Result<Prepared, js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn interpret(this: &Engines, modules: Vec<Uint8Array>) -> Result<Prepared, js_sys::Error>;

    type Prepared;
    #[wasm_bindgen(method, catch)]
    fn machine(this: &Prepared) -> Result<Script, js_sys::Error>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Compiled,
    Interpreted,
}

/// The types of a module's exported functions, by name. A script cannot ask a function for its type.
pub type Types = BTreeMap<String, String>;

pub struct Modules(SendWrapper<(Prepared, Rc<[Types]>)>);

impl Modules {
    pub fn new(engines: &Engines, modules: Vec<Vec<u8>>, kind: Kind) -> Result<Self, LoadError> {
        let is_relaxed = |module: &Vec<u8>| {
            Validator::new_with_features(FEATURES - WasmFeatures::RELAXED_SIMD).validate_all(module).is_err()
        };
        if kind == Kind::Compiled && !engines.fuses() && modules.iter().any(is_relaxed) {
            return Err(fault("compile the blueprint", "its engine does not fuse `relaxed_madd`").into());
        }
        let types = modules.iter().map(|module| types(module)).collect::<Result<_, _>>()?;
        let modules = modules.into_iter().enumerate().map(|(index, module)| named(module, index)).collect();
        let prepared = if kind == Kind::Compiled { engines.compile(modules) } else { engines.interpret(modules) };
        Ok(Self(SendWrapper::new((prepared.map_err(failed("load the blueprint"))?, types))))
    }
}

impl Code for Modules {
    fn machine(&self) -> Result<Box<dyn Machine + Send>, Fault> {
        let (prepared, types) = &*self.0;
        Ok(Box::new(Handle::new(prepared.machine().map_err(failed("make an instance"))?, types.clone())))
    }
}

/// The name tells in a stack trace which module a frame is in.
fn named(mut module: Vec<u8>, index: usize) -> Uint8Array {
    let mut names = NameSection::new();
    names.module(&format!("guest{index}"));
    names.append_to(&mut module);
    Uint8Array::from(&module[..])
}

/// Each is written as its parameters, `>` and its results, with `i`, `I`, `f` and `F` for the numbers of 32 and 64 bits.
fn types(module: &[u8]) -> wasmparser::Result<Types> {
    let letter = |ty: &ValType| match ty {
        ValType::I32 => 'i',
        ValType::I64 => 'I',
        ValType::F32 => 'f',
        ValType::F64 => 'F',
        _ => '?',
    };
    let (mut written, mut functions, mut exported) = (Vec::<String>::new(), Vec::new(), Types::new());
    for payload in Parser::new(0).parse_all(module) {
        match payload? {
            Payload::TypeSection(section) => {
                for ty in section.into_iter_err_on_gc_types() {
                    let ty = ty?;
                    let [params, results] = [ty.params(), ty.results()].map(|types| types.iter().map(letter));
                    written.push(params.chain(['>']).chain(results).collect());
                }
            }
            Payload::ImportSection(section) => {
                for import in section.into_imports() {
                    if let TypeRef::Func(ty) = import?.ty {
                        functions.push(ty);
                    }
                }
            }
            Payload::FunctionSection(section) => functions.extend(section.into_iter().collect::<Result<Vec<_>, _>>()?),
            Payload::ExportSection(section) => {
                for export in section {
                    let export = export?;
                    if export.kind == ExternalKind::Func {
                        exported.insert(export.name.into(), written[functions[export.index as usize] as usize].clone());
                    }
                }
                break;
            }
            _ => {}
        }
    }
    Ok(exported)
}
