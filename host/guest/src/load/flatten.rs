//! Makes a [`Plan`] from what wasmtime-environ's translator finds in a component.
//!
//! The translator also writes the adapters between the parts of a composition. Their instructions cost fuel, so its
//! release is part of the protocol.

use std::borrow::Cow;
use std::collections::HashMap;

use drp_core::BlueprintId;
use wasmparser::Validator;
use wasmtime_environ::component::{self as environ, ComponentTypes, CoreDef, CoreExport, ExportItem};
use wasmtime_environ::component::{GlobalInitializer, InterfaceType, Trampoline, TypeResourceTable};
use wasmtime_environ::{EntityIndex, EntityRef, ScopeVec, Tunables, WasmValType};

use super::layout::Layout;
use super::plan::{CoreInstance, Resource};
use super::{Builtin, Callable, Def, Export, FEATURES, Lifted, Options, Outline, Plan, prepare, reallocs};
use crate::error::refuse;
use crate::rewrite::{self, Budget, Extent, Role, START, Shape};
use crate::{LoadError, Number, Signature, imports};

pub fn flatten(original: &[u8]) -> Result<(Plan, Vec<Vec<u8>>), LoadError> {
    let prepared = prepare(original)?;
    let component = &*prepared;
    // This and the layout bound every recursion of what follows.
    let outline = Outline::read_prepared(component)?;
    let layout = Layout::read(component)?;
    imports::check_names(&outline.imports)?;
    let (metered, appended) = match layout.parts() {
        ..=1 => (Cow::Borrowed(component), Vec::new()),
        _ => reallocs::meter(component).map(|(metered, appended)| (Cow::Owned(metered), appended))?,
    };

    let tunables = Tunables { concurrency_support: false, ..Tunables::default_u32() };
    let mut validator = Validator::new_with_features(FEATURES);
    let (mut types, adapters) = (environ::ComponentTypesBuilder::new(&validator), ScopeVec::new());
    let translator = environ::Translator::new(&tunables, &mut validator, &mut types, &adapters);
    let (translation, modules) = translator.translate(&metered).map_err(untranslatable)?;
    let resource_tables = types.num_resource_tables();
    let (types, _) = types.finish(&translation.component);
    imports::check_types(&translation.component, &types)?;

    let mut budget = Budget::new(component.len(), layout.parts());
    let rewritten = modules.iter().map(|(index, module)| {
        let role = match metered.as_ptr_range().contains(&module.wasm.as_ptr()) {
            true => Role::Guest { appended: appended.get(index.index()).copied().unwrap_or(0) },
            false => Role::Adapter,
        };
        rewrite::module(module.wasm, role, &mut budget)
    });
    let (shapes, code): (Vec<_>, Vec<_>) = rewritten.collect::<Result<_, _>>()?;

    let mut joiner = Joiner::new(&translation, &types, &shapes);
    translation.component.initializers.iter().try_for_each(|initializer| joiner.initialize(initializer))?;
    let functions = outline.exports.iter().map(|export| joiner.lifted(export)).collect::<Result<_, _>>()?;
    let rank = outline.rank.as_ref().map(|export| joiner.lifted(export)).transpose()?;
    let merge = outline.merge.as_ref().map(|export| joiner.lifted(export)).transpose()?;
    let resources = joiner.resources(resource_tables);
    let Joiner { instances, memories, builtins, callables, .. } = joiner;
    let plan = Plan {
        id: BlueprintId::of(original),
        format: imports::format(&outline.imports),
        abi: outline.abi,
        parts: translation.component.num_runtime_component_instances as usize,
        startup_fuel: layout.fuel(),
        modules: shapes,
        functions,
        rank,
        merge,
        types,
        instances,
        memories,
        builtins,
        callables,
        resources,
    };
    Ok((plan, code))
}

fn untranslatable(error: wasmtime_environ::error::Error) -> LoadError {
    match error.downcast_ref::<wasmparser::BinaryReaderError>() {
        Some(error) => error.clone().into(),
        None => LoadError::invalid(format_args!("{}; build it again without that", error.root_cause())),
    }
}

/// Follows the translator's initializers, in which each index refers to something earlier.
struct Joiner<'a> {
    translation: &'a environ::ComponentTranslation,
    types: &'a ComponentTypes,
    shapes: &'a [Shape],
    instances: Vec<CoreInstance>,
    memories: Vec<Extent>,
    builtins: Vec<(Signature, Builtin)>,
    callables: Vec<Def>,
    /// These go by the translator's indices.
    trampolines: HashMap<environ::TrampolineIndex, usize>,
    lowered: Vec<environ::RuntimeImportIndex>,
    extracted: Vec<usize>,
    reallocs: Vec<Callable>,
    post_returns: Vec<Callable>,
    destructors: HashMap<environ::DefinedResourceIndex, Callable>,
}

impl<'a> Joiner<'a> {
    fn new(translation: &'a environ::ComponentTranslation, types: &'a ComponentTypes, shapes: &'a [Shape]) -> Self {
        Self {
            translation,
            types,
            shapes,
            instances: Vec::new(),
            memories: Vec::new(),
            builtins: Vec::new(),
            callables: Vec::new(),
            trampolines: HashMap::new(),
            lowered: Vec::new(),
            extracted: Vec::new(),
            reallocs: Vec::new(),
            post_returns: Vec::new(),
            destructors: HashMap::new(),
        }
    }

    fn initialize(&mut self, initializer: &GlobalInitializer) -> Result<(), LoadError> {
        match initializer {
            GlobalInitializer::InstantiateModule(environ::InstantiateModule::Static(module, imports), part) => {
                self.instantiate(module.index(), imports, part.map(EntityRef::index))?;
            }
            GlobalInitializer::LowerImport { import, .. } => self.lowered.push(*import),
            GlobalInitializer::ExtractMemory(memory) => {
                let Def::Memory(memory) = self.export(&memory.export.clone().map_index(EntityIndex::Memory))? else {
                    return unsupported();
                };
                self.extracted.push(memory);
            }
            GlobalInitializer::ExtractRealloc(realloc) => {
                let realloc = self.callable(&realloc.def)?;
                self.reallocs.push(realloc);
            }
            GlobalInitializer::ExtractPostReturn(post_return) => {
                let post_return = self.callable(&post_return.def)?;
                self.post_returns.push(post_return);
            }
            GlobalInitializer::Resource(resource) => {
                if let Some(destructor) = &resource.dtor {
                    let destructor = self.callable(destructor)?;
                    self.destructors.insert(resource.index, destructor);
                }
            }
            _ => return unsupported(),
        }
        Ok(())
    }

    fn instantiate(&mut self, module: usize, imports: &[CoreDef], part: Option<usize>) -> Result<(), LoadError> {
        let (instance, shape) = (self.instances.len(), &self.shapes[module]);
        let imports = imports.iter().map(|import| self.def(import)).collect::<Result<Vec<_>, _>>()?;
        let imported =
            imports.iter().filter_map(|def| if let Def::Memory(memory) = def { Some(*memory) } else { None });
        let memories = imported.chain((self.memories.len()..).take(shape.memories.len())).collect();
        self.memories.extend(&shape.memories);
        let start = shape.has_start.then(|| self.add_callable(Def::Export { instance, name: START.into() }));
        let signature = Signature { params: vec![Number::I32; 2], results: vec![Number::I32] };
        self.builtins.push((signature, Builtin::Grow { instance }));
        self.instances.push(CoreInstance { module, part, imports, memories, start, grow: self.builtins.len() - 1 });
        Ok(())
    }

    fn callable(&mut self, def: &CoreDef) -> Result<Callable, LoadError> {
        self.def(def).map(|def| self.add_callable(def))
    }

    fn add_callable(&mut self, def: Def) -> Callable {
        self.callables.push(def);
        Callable(self.callables.len() - 1)
    }

    fn def(&mut self, def: &CoreDef) -> Result<Def, LoadError> {
        match def {
            CoreDef::Export(export) => self.export(export),
            CoreDef::InstanceFlags(part) => Ok(Def::MayLeave(part.index())),
            CoreDef::Trampoline(index) => {
                if !self.trampolines.contains_key(index) {
                    let builtin = (self.signature(*index)?, self.builtin(&self.translation.trampolines[*index])?);
                    self.trampolines.insert(*index, self.builtins.len());
                    self.builtins.push(builtin);
                }
                Ok(Def::Builtin(self.trampolines[index]))
            }
            CoreDef::UnsafeIntrinsic(_) | CoreDef::TaskMayBlock => unsupported(),
        }
    }

    fn export(&self, export: &CoreExport<EntityIndex>) -> Result<Def, LoadError> {
        let instance = export.instance.index();
        let made = &self.instances[instance];
        match export.item {
            ExportItem::Index(EntityIndex::Memory(memory)) => Ok(Def::Memory(made.memories[memory.index()])),
            ExportItem::Index(entity) => Ok(Def::Export { instance, name: rewrite::export_name(entity) }),
            ExportItem::Name(_) => unsupported(),
        }
    }

    fn signature(&self, trampoline: environ::TrampolineIndex) -> Result<Signature, LoadError> {
        let ty = self.types.module_types()[self.translation.component.trampolines[trampoline]].unwrap_func();
        let number = |ty: &WasmValType| match ty {
            WasmValType::I32 => Ok(Number::I32),
            WasmValType::I64 => Ok(Number::I64),
            WasmValType::F32 => Ok(Number::F32),
            WasmValType::F64 => Ok(Number::F64),
            _ => unsupported(),
        };
        let numbers = |types: &[WasmValType]| types.iter().map(number).collect::<Result<_, _>>();
        Ok(Signature { params: numbers(ty.params())?, results: numbers(ty.results())? })
    }

    fn builtin(&self, trampoline: &Trampoline) -> Result<Builtin, LoadError> {
        Ok(match *trampoline {
            Trampoline::LowerImport { index, lower_ty, options } => {
                let component = &self.translation.component;
                let (import, path) = &component.imports[self.lowered[index.index()]];
                let (interface, [name]) = (&component.import_types[*import].0, &path[..]) else { return unsupported() };
                let (options, (params, results)) = (self.options(options)?, self.tuples(lower_ty));
                match imports::find(interface, name)? {
                    Some(hosted) => Builtin::Import { hosted, options, params, results },
                    None => {
                        let reason = format!("a blueprint cannot use `{name}` of {interface}");
                        Builtin::Denied { part: options.part, reason }
                    }
                }
            }
            Trampoline::Transcoder { op, from, to, .. } => {
                Builtin::Transcode { how: op, from: self.extracted[from.index()], to: self.extracted[to.index()] }
            }
            Trampoline::ResourceNew { ty, .. } => Builtin::NewResource(ty),
            Trampoline::ResourceRep { ty, .. } => Builtin::ReadResource(ty),
            Trampoline::ResourceDrop { ty, .. } => Builtin::DropResource(ty),
            Trampoline::ResourceTransferOwn => Builtin::PassOwned,
            Trampoline::ResourceTransferBorrow => Builtin::PassBorrowed,
            Trampoline::EnterSyncCall => Builtin::EnterPart,
            Trampoline::ExitSyncCall => Builtin::ExitPart,
            Trampoline::Trap => Builtin::Trap,
            _ => return unsupported(),
        })
    }

    fn options(&self, index: environ::OptionsIndex) -> Result<Options, LoadError> {
        let options = &self.translation.component.options[index];
        let environ::CanonicalOptionsDataModel::LinearMemory(linear) = options.data_model else { return unsupported() };
        Ok(Options {
            part: options.instance.index(),
            encoding: options.string_encoding,
            memory: linear.memory.map(|memory| self.extracted[memory.index()]),
            realloc: linear.realloc.map(|realloc| self.reallocs[realloc.index()]),
        })
    }

    fn tuples(&self, function: environ::TypeFuncIndex) -> (InterfaceType, InterfaceType) {
        let ty = &self.types[function];
        (InterfaceType::Tuple(ty.params), InterfaceType::Tuple(ty.results))
    }

    fn lifted(&mut self, Export { interface, name }: &Export) -> Result<Lifted, LoadError> {
        let component = &self.translation.component;
        let mut item: Option<&environ::Export> = None;
        for name in interface.iter().chain([name]) {
            let exports = match item {
                Some(environ::Export::Instance { exports, .. }) => exports,
                _ => &component.exports,
            };
            item = exports.get(name, &environ::NameMapNoIntern).map(|(index, _)| &component.export_items[*index]);
        }
        let Some(environ::Export::LiftedFunction { ty, func, options }) = item else {
            refuse!("its export `{name}` is not a function of its own");
        };
        let (params, results) = self.tuples(*ty);
        let post_return = component.options[*options].post_return.map(|index| self.post_returns[index.index()]);
        Ok(Lifted { core: self.callable(func)?, options: self.options(*options)?, post_return, params, results })
    }

    fn resources(&self, tables: usize) -> Vec<Resource> {
        let component = &self.translation.component;
        let tables = (0..tables).map(environ::TypeResourceTableIndex::new);
        let resource = |table: &TypeResourceTable| {
            let TypeResourceTable::Concrete { ty, instance } = *table else { return Resource::default() };
            let defined = component.defined_resource_index(ty);
            Resource {
                part: instance.index(),
                is_own: defined.is_some_and(|defined| component.defined_resource_instances[defined] == instance),
                destructor: defined.and_then(|defined| self.destructors.get(&defined).copied()),
            }
        };
        tables.map(|table| resource(&self.types[table])).collect()
    }
}

/// For what the feature set and the layout have already ruled out.
fn unsupported<T>() -> Result<T, LoadError> {
    refuse!("it uses a part of the component model that drp leaves off; build it again without that")
}
