//! Makes strings that pass between the parts of a composition cost fuel.
//!
//! wasmtime copies them in native code and charges nothing. It always asks the receiver's `realloc` for the room first,
//! so that export is replaced by one that burns fuel in proportion to the size.

use std::collections::{BTreeSet, HashMap};

use wasm_encoder::{BlockType, Function, ValType};
use wasmparser::{CanonicalFunction, CanonicalOption, ComponentAlias, ExternalKind, Instance, Payload};

/// A module's index and the name of one of its exports.
type Export<'a> = (u32, &'a str);

/// Follows one component's core functions back to the modules that export them.
#[derive(Default)]
pub struct Tracer<'a> {
    /// None for a function of the host or of another component, which cannot be called as a `realloc`.
    functions: Vec<Option<Export<'a>>>,
    instances: Vec<Source<'a>>,
    pub reallocs: BTreeSet<Export<'a>>,
}

enum Source<'a> {
    Module(u32),
    Items(HashMap<&'a str, Export<'a>>),
}

impl<'a> Tracer<'a> {
    /// Takes the next payload of the component itself, which is known to be valid.
    pub fn see(&mut self, payload: &Payload<'a>) {
        match payload {
            Payload::InstanceSection(section) => section.clone().into_iter().flatten().for_each(|it| self.instance(it)),
            Payload::ComponentAliasSection(section) => {
                section.clone().into_iter().flatten().for_each(|alias| self.alias(&alias));
            }
            Payload::ComponentCanonicalSection(section) => {
                section.clone().into_iter().flatten().for_each(|function| self.canonical(&function));
            }
            _ => {}
        }
    }

    fn function(&self, index: u32) -> Option<Export<'a>> {
        *self.functions.get(index as usize)?
    }

    fn instance(&mut self, instance: Instance<'a>) {
        self.instances.push(match instance {
            Instance::Instantiate { module_index, .. } => Source::Module(module_index),
            Instance::FromExports(items) => {
                let functions = items.iter().filter(|item| item.kind == ExternalKind::Func);
                Source::Items(functions.filter_map(|item| Some((item.name, self.function(item.index)?))).collect())
            }
        });
    }

    fn alias(&mut self, alias: &ComponentAlias<'a>) {
        if let &ComponentAlias::CoreInstanceExport { kind: ExternalKind::Func, instance_index, name } = alias {
            self.functions.push(self.instances.get(instance_index as usize).and_then(|source| match source {
                Source::Module(module) => Some((*module, name)),
                Source::Items(items) => items.get(name).copied(),
            }));
        }
    }

    fn canonical(&mut self, function: &CanonicalFunction) {
        if let CanonicalFunction::Lift { options, .. } | CanonicalFunction::Lower { options, .. } = function {
            for option in options {
                if let CanonicalOption::Realloc(index) = option {
                    self.reallocs.extend(self.function(*index));
                }
            }
        }
        if !matches!(function, CanonicalFunction::Lift { .. }) {
            self.functions.push(None);
        }
    }
}

/// A `realloc` that burns 7 fuel for each 8 bytes and then calls `realloc`.
pub fn metered(realloc: u32) -> Function {
    let (size, rounds) = (3, 4);
    let mut body = Function::new([(1, ValType::I32)]);
    let mut code = body.instructions();
    code.local_get(size).i32_const(3).i32_shr_u().local_set(rounds);
    code.loop_(BlockType::Empty).local_get(rounds).i32_const(1).i32_sub().local_tee(rounds);
    code.i32_const(0).i32_gt_s().br_if(0).end();
    code.local_get(0).local_get(1).local_get(2).local_get(size).call(realloc).end();
    body
}
