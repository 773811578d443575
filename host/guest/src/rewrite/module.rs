//! Rewrites the sections of one module.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;

use wasm_encoder::reencode::{self, Reencode};
use wasm_encoder::{self as encoder, BlockType, ConstExpr, EntityType, ExportKind, ValType};
use wasmparser::{DataKind, ExternalKind, FuncValidatorAllocations, KnownCustom, Operator, Parser, Payload, TypeRef};
use wasmparser::{ValidPayload, Validator};
use wasmtime_environ::{EntityIndex, FuncIndex, GlobalIndex, TableIndex};

use super::complexity::{Budget, Work};
use super::{Control, Extent, Names, RESTORE, Role, SAVE, START, Segment, Shape, Term, export_name, function};
use crate::{FEATURES, LoadError};

/// A memory as the new module imports it. The host enforces the sizes that were declared.
const ANY_MEMORY: encoder::MemoryType =
    encoder::MemoryType { minimum: 0, maximum: None, memory64: false, shared: false, page_size_log2: None };

/// How the old module's indices map to the new one's, and what its functions need to know of it.
#[derive(Default)]
pub struct Indices {
    pub imported_functions: u32,
    imported_globals: u32,
    /// The declared maximum of each memory, in bytes.
    pub memories: Vec<u64>,
    /// An active segment is empty once it has been applied, so segment 0 of the new module stands for them all.
    pub data: Vec<u32>,
    /// The immutable globals whose value is a plain `i32`.
    pub constants: HashMap<u32, u32>,
}

impl Indices {
    pub fn function(&self, index: u32) -> u32 {
        index + u32::from(index >= self.imported_functions)
    }

    pub fn global(&self, index: u32) -> u32 {
        if index < self.imported_globals { index } else { index + Control::COUNT }
    }

    pub fn control(&self, control: Control) -> u32 {
        self.imported_globals + control as u32
    }

    pub fn map(&self, memory: u32) -> u32 {
        self.memories.len() as u32 + memory
    }

    /// The import that takes the pages and the index of a memory.
    pub fn grow(&self) -> u32 {
        self.imported_functions
    }
}

impl Reencode for Indices {
    type Error = Infallible;

    fn function_index(&mut self, index: u32) -> Result<u32, reencode::Error> {
        Ok(self.function(index))
    }
}

#[derive(Default)]
struct Rewriter {
    indices: Indices,
    shape: Shape,
    types: encoder::TypeSection,
    imports: encoder::ImportSection,
    functions: encoder::FunctionSection,
    tables: encoder::TableSection,
    globals: encoder::GlobalSection,
    exports: encoder::ExportSection,
    elements: encoder::ElementSection,
    code: encoder::CodeSection,
    /// None if no instruction may name a segment.
    data: Option<encoder::DataSection>,
    exported: HashSet<String>,
    /// The position of each imported global among all imports.
    global_imports: Vec<usize>,
    /// The mutable globals that the module defines, by their new index.
    mutable: Vec<(u32, encoder::GlobalType)>,
    block_types: HashMap<Vec<ValType>, u32>,
}

/// Validates a module, and returns its replacement.
pub fn module(bytes: &[u8], role: Role, budget: &mut Budget) -> Result<(Shape, Vec<u8>), LoadError> {
    let mut rewriter = Rewriter::default();
    rewriter.look_ahead(bytes)?;
    let mut validator = Validator::new_with_features(FEATURES);
    let mut allocations = FuncValidatorAllocations::default();
    let mut startup = Work::default();
    for payload in Parser::new(0).parse_all(bytes) {
        let payload = payload?;
        if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
            let counts_depth = match role {
                Role::Guest { appended } => rewriter.code.len() + appended < rewriter.functions.len(),
                Role::Adapter => false,
            };
            let mut checker = function.into_validator(allocations);
            let block = rewriter.block_type(&function::results(&checker)?);
            let code = function::rewrite(&body, &mut checker, &rewriter.indices, block, counts_depth, budget);
            let name = || format!("the function `{}`", rewriter.shape.names.get(checker.index()));
            rewriter.code.raw(&code.map_err(|problem| problem.of(name))?);
            allocations = checker.into_allocations();
        } else {
            startup.add_section(&payload)?;
            budget.afford(&startup).map_err(|problem| problem.of(|| "the start-up of a module".into()))?;
            rewriter.section(payload).map_err(|error| match error {
                reencode::Error::ParseError(error) => error.into(),
                error => LoadError::invalid(error),
            })?;
        }
    }
    budget.spend(&startup);
    Ok(rewriter.finish())
}

impl Rewriter {
    /// Reads what the code needs from the sections that follow it.
    fn look_ahead(&mut self, bytes: &[u8]) -> Result<(), LoadError> {
        for payload in Parser::new(0).parse_all(bytes) {
            match payload? {
                Payload::DataSection(section) => {
                    let mut passive = 0;
                    for segment in section {
                        let is_passive = matches!(segment?.kind, DataKind::Passive);
                        passive += u32::from(is_passive);
                        self.indices.data.push(if is_passive { passive } else { 0 });
                    }
                }
                Payload::CustomSection(section) => {
                    if let KnownCustom::Name(names) = section.as_known() {
                        self.shape.names = Names::read(names);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn section(&mut self, payload: Payload<'_>) -> Result<(), reencode::Error> {
        match payload {
            Payload::TypeSection(section) => self.indices.parse_type_section(&mut self.types, section)?,
            Payload::ImportSection(section) => section.into_imports().try_for_each(|import| self.import(import?.ty))?,
            Payload::FunctionSection(section) => self.indices.parse_function_section(&mut self.functions, section)?,
            Payload::TableSection(section) => self.indices.parse_table_section(&mut self.tables, section)?,
            Payload::ElementSection(section) => self.indices.parse_element_section(&mut self.elements, section)?,
            Payload::GlobalSection(section) => section.into_iter().try_for_each(|global| self.global(&global?))?,
            Payload::DataCountSection { .. } => _ = self.data.insert(encoder::DataSection::new()).passive([]),
            Payload::DataSection(section) => section.into_iter().try_for_each(|segment| self.segment(&segment?))?,
            Payload::MemorySection(section) => {
                for memory in section {
                    let wasmparser::MemoryType { initial, maximum, .. } = memory?;
                    self.shape.memories.push(Extent { initial, maximum });
                    self.import_memory(maximum);
                }
            }
            Payload::ExportSection(section) => {
                for export in section {
                    let wasmparser::Export { kind, index, .. } = export?;
                    self.export(kind, index);
                }
            }
            Payload::StartSection { func, .. } => {
                self.shape.has_start = true;
                self.exports.export(START, ExportKind::Func, self.indices.function(func));
            }
            _ => {}
        }
        Ok(())
    }

    fn import(&mut self, ty: TypeRef) -> Result<(), reencode::Error> {
        match ty {
            TypeRef::Memory(memory) => {
                self.import_memory(memory.maximum);
                return Ok(());
            }
            TypeRef::Func(_) => self.indices.imported_functions += 1,
            TypeRef::Global(_) => {
                self.indices.imported_globals += 1;
                self.global_imports.push(self.imports.len() as usize);
            }
            _ => {}
        }
        let ty = self.indices.entity_type(ty)?;
        self.add_import(ty);
        Ok(())
    }

    fn import_memory(&mut self, maximum: Option<u64>) {
        self.indices.memories.push(maximum.unwrap_or(1 << 16) << 16);
        self.add_import(ANY_MEMORY.into());
    }

    /// An import is named after its position.
    fn add_import(&mut self, ty: EntityType) {
        self.imports.import("", &self.imports.len().to_string(), ty);
    }

    fn export(&mut self, kind: ExternalKind, index: u32) -> String {
        let (entity, kind, index) = match kind {
            ExternalKind::Func => (FuncIndex::from_u32(index).into(), ExportKind::Func, self.indices.function(index)),
            ExternalKind::Table => (TableIndex::from_u32(index).into(), ExportKind::Table, index),
            ExternalKind::Global => {
                (EntityIndex::from(GlobalIndex::from_u32(index)), ExportKind::Global, self.indices.global(index))
            }
            // The host holds every memory itself.
            _ => return String::new(),
        };
        let name = export_name(entity);
        if self.exported.insert(name.clone()) {
            self.exports.export(&name, kind, index);
        }
        name
    }

    fn global(&mut self, global: &wasmparser::Global<'_>) -> Result<(), reencode::Error> {
        let index = self.indices.imported_globals + self.globals.len();
        let ty = self.indices.global_type(global.ty)?;
        let mut initial = self.indices.const_expr(global.init_expr.clone())?;
        let mut terms = global.init_expr.get_operators_reader();
        let plain = match (terms.read()?, terms.is_end_then_eof()) {
            (Operator::I32Const { value }, true) => Some(i64::from(value)),
            (Operator::I64Const { value }, true) => Some(value),
            _ => None,
        };
        match plain {
            // A pre-initialised interpreter has other values here in each blueprint.
            Some(value) if ty.mutable => {
                initial = zero(ty.val_type);
                let name = self.export(ExternalKind::Global, index);
                self.shape.globals.push((name, value));
            }
            Some(value) if ty.val_type == ValType::I32 => _ = self.indices.constants.insert(index, value as u32),
            _ => {}
        }
        self.mutable.extend(ty.mutable.then_some((self.indices.global(index), ty)));
        self.globals.global(ty, &initial);
        Ok(())
    }

    fn segment(&mut self, segment: &wasmparser::Data<'_>) -> Result<(), reencode::Error> {
        let DataKind::Active { memory_index, offset_expr } = &segment.kind else {
            self.data.iter_mut().for_each(|data| _ = data.passive(segment.data.iter().copied()));
            return Ok(());
        };
        let mut offset = Vec::new();
        for operator in offset_expr.get_operators_reader() {
            offset.push(match operator? {
                Operator::I32Const { value } => Term::Constant(value.cast_unsigned()),
                Operator::GlobalGet { global_index } => Term::Import(self.global_imports[global_index as usize]),
                Operator::I32Add => Term::Apply(u32::wrapping_add),
                Operator::I32Sub => Term::Apply(u32::wrapping_sub),
                Operator::I32Mul => Term::Apply(u32::wrapping_mul),
                _ => continue,
            });
        }
        self.shape.data.push(Segment { memory: *memory_index as usize, offset, bytes: segment.data.into() });
        Ok(())
    }

    fn add_type(&mut self, params: &[ValType], results: &[ValType]) -> u32 {
        self.types.ty().function(params.iter().copied(), results.iter().copied());
        self.types.len() - 1
    }

    fn block_type(&mut self, results: &[ValType]) -> BlockType {
        match (results, self.block_types.get(results)) {
            ([], _) => BlockType::Empty,
            ([only], _) => BlockType::Result(*only),
            (_, Some(known)) => BlockType::FunctionType(*known),
            (_, None) => {
                let added = self.add_type(&[], results);
                self.block_types.insert(results.to_vec(), added);
                BlockType::FunctionType(added)
            }
        }
    }

    fn import_controls(&mut self) {
        (0..self.indices.memories.len()).for_each(|_| self.add_import(ANY_MEMORY.into()));
        let variable = |val_type| encoder::GlobalType { val_type, mutable: true, shared: false };
        for val_type in [ValType::I64, ValType::I32, ValType::I32, ValType::I32] {
            self.add_import(variable(val_type).into());
        }
        self.add_import(encoder::GlobalType { mutable: false, ..variable(ValType::I64) }.into());
        let grow = self.add_type(&[ValType::I32; 2], &[ValType::I32]);
        self.add_import(EntityType::Function(grow));
    }

    /// Gives each mutable global a twin that holds its saved value. That works for vectors and references too.
    fn keep_globals(&mut self) {
        let (mut save, mut restore) = (encoder::Function::new([]), encoder::Function::new([]));
        for (global, ty) in std::mem::take(&mut self.mutable) {
            let twin = self.indices.global(self.indices.imported_globals + self.globals.len());
            self.globals.global(ty, &zero(ty.val_type));
            save.instructions().global_get(global).global_set(twin);
            restore.instructions().global_get(twin).global_set(global);
        }
        let ty = self.add_type(&[], &[]);
        for (name, mut body) in [(SAVE, save), (RESTORE, restore)] {
            body.instructions().end();
            let index = self.indices.function(self.indices.imported_functions + self.functions.len());
            self.functions.function(ty);
            self.code.function(&body);
            self.exports.export(name, ExportKind::Func, index);
        }
    }

    fn finish(mut self) -> (Shape, Vec<u8>) {
        self.import_controls();
        self.shape.imported_functions = self.indices.imported_functions;
        self.shape.has_state = !self.mutable.is_empty();
        if self.shape.has_state {
            self.keep_globals();
        }
        let mut module = encoder::Module::new();
        module.section(&self.types).section(&self.imports).section(&self.functions).section(&self.tables);
        module.section(&self.globals).section(&self.exports).section(&self.elements);
        self.data.iter().for_each(|data| _ = module.section(&encoder::DataCountSection { count: data.len() }));
        module.section(&self.code);
        self.data.iter().for_each(|data| _ = module.section(data));
        (self.shape, module.finish())
    }
}

fn zero(ty: ValType) -> ConstExpr {
    match ty {
        ValType::I32 => ConstExpr::i32_const(0),
        ValType::I64 => ConstExpr::i64_const(0),
        ValType::F32 => ConstExpr::f32_const(0.0.into()),
        ValType::F64 => ConstExpr::f64_const(0.0.into()),
        ValType::V128 => ConstExpr::v128_const(0),
        ValType::Ref(reference) => ConstExpr::ref_null(reference.heap_type),
    }
}
