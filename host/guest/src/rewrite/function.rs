//! Rewrites one function.
//!
//! Fuel is checked on entry, at the top of a loop and before a bulk operation, and is saved for the host to see around
//! calls. Those places decide which of two failures a call meets first, so they are part of the protocol.

use wasm_encoder::{BlockType, ValType};
use wasmparser::Operator::{self, *};
use wasmparser::{FuncValidator, FunctionBody, MemArg, OperatorsReader, ValidatorResources, WasmModuleResources};

use super::complexity::{Budget, Problem, Work};
use super::emit::{Emitter, Local, Weight};
use super::module::Indices;
use super::operators::{self, ELEMENT_SURCHARGE, VALUES_PER_FUEL};
use super::values::{Value, Values};
use super::{Cause, OVERHANG};
use crate::LoadError;
use crate::cost::{CODE_PER_FRAME, MAX_TABLE_ELEMENTS, SLOTS_PER_FRAME, STACK_PER_FRAME};

/// A bulk operation whose length is a constant up to this does not check the fuel.
const SMALL_BULK: u32 = 128;

pub type Checker = FuncValidator<ValidatorResources>;

pub fn results(checker: &Checker) -> Result<Vec<ValType>, LoadError> {
    let module = checker.resources();
    let ty = module.type_id_of_function(checker.index()).map(|id| module.sub_type_at_id(id).unwrap_func());
    let results = ty.map_or(&[][..], |ty| ty.results());
    results.iter().map(|ty| ValType::try_from(*ty).map_err(LoadError::invalid)).collect()
}

/// Validates `body` and returns its replacement. `block` is the type of a block with the function's results.
pub fn rewrite(
    body: &FunctionBody<'_>,
    checker: &mut Checker,
    indices: &Indices,
    block: BlockType,
    counts_depth: bool,
    budget: &mut Budget,
) -> Result<Vec<u8>, Problem> {
    let source = |from: usize, to: usize| &body.as_bytes()[from - body.range().start..to - body.range().start];
    let mut reader = body.get_binary_reader();
    let mut after_count = reader.clone();
    let groups = after_count.read_var_u32()?;
    let params = checker.len_locals();
    checker.read_locals(&mut reader)?;
    let (declared, locals) =
        (source(after_count.original_position(), reader.original_position()), checker.len_locals());

    let mut work = Work::function(checker)?;
    let mut rewriter = Rewriter {
        out: Emitter::new(indices, locals),
        values: Values::new(params, locals),
        calls: false,
        indices,
        counts_depth,
    };
    let mut operators = OperatorsReader::new(reader);
    while !operators.eof() {
        let (operator, start) = operators.read_with_offset()?;
        let arity = operator.operator_arity(&*checker).unwrap_or_default();
        // Checking an instruction can itself be slow, so it is paid for first.
        work.add_instruction(&operator, arity, checker)?;
        budget.afford(&work)?;
        rewriter.out.labels = checker.control_stack_height();
        checker.op(start, &operator)?;
        work.see_result(&operator, arity, checker);
        rewriter.instruction(&operator, source(start, operators.original_position()), arity);
        rewriter.values.step(&operator, arity.1, checker.operand_stack_height(), indices);
    }
    operators.finish()?;
    work.finish();
    budget.afford(&work)?;
    budget.spend(&work);

    let base = 1 + work.slots() / SLOTS_PER_FRAME + body.range().len() as u32 / CODE_PER_FRAME;
    // A small function that calls nothing adds one frame at most, and is often the hottest.
    let weight = (counts_depth && (rewriter.calls || base > 1))
        .then(|| Weight { base, surcharge: work.stack().div_ceil(STACK_PER_FRAME).saturating_sub(base) });
    if rewriter.calls && counts_depth {
        budget.afford_stack(work.stack() / base)?;
    }
    rewriter.out.leave(weight.is_some());
    let mut out = Emitter::new(indices, locals);
    out.enter(groups, declared, weight, block);
    out.bytes.extend_from_slice(&rewriter.out.bytes);
    Ok(out.bytes)
}

struct Rewriter<'a> {
    out: Emitter<'a>,
    values: Values,
    indices: &'a Indices,
    counts_depth: bool,
    calls: bool,
}

impl Rewriter<'_> {
    /// `source` is the instruction's own encoding.
    fn instruction(&mut self, operator: &Operator<'_>, source: &[u8], (pops, pushes): (u32, u32)) {
        let (out, indices) = (&mut self.out, self.indices);
        out.pending += operators::price(operator);
        out.surcharge += operators::surcharge(operator) + i64::from(pops.max(pushes) / VALUES_PER_FUEL);
        match *operator {
            If { .. } | Else | End | Br { .. } | BrIf { .. } | BrTable { .. } => {
                out.flush();
                out.bytes.extend_from_slice(source);
            }
            Loop { .. } => {
                out.flush();
                out.bytes.extend_from_slice(source);
                out.labels += 1;
                out.check_fuel();
            }
            Unreachable => {
                out.save_fuel();
                out.code().unreachable();
            }
            // It leaves by the end of the body, and in the guest's own code costs what that branch does.
            Return => {
                out.pending += i64::from(self.counts_depth);
                out.flush();
                let label = out.labels - 1;
                out.code().br(label);
            }
            Call { .. } | CallIndirect { .. } | ReturnCall { .. } | ReturnCallIndirect { .. } => {
                self.call(operator, source);
            }
            RefFunc { function_index } => _ = out.code().ref_func(indices.function(function_index)),
            GlobalGet { global_index } => _ = out.code().global_get(indices.global(global_index)),
            GlobalSet { global_index } => _ = out.code().global_set(indices.global(global_index)),
            MemoryGrow { mem } => {
                if !matches!(self.values.operand(0), Value::Constant(_)) {
                    out.check_fuel();
                }
                out.code().i32_const(mem.cast_signed()).call(indices.grow());
            }
            MemoryCopy { dst_mem: mem, .. } | MemoryFill { mem } | MemoryInit { mem, .. } => {
                self.write_in_bulk(operator, source, mem);
            }
            DataDrop { data_index } => {
                if let Some(&segment @ 1..) = indices.data.get(data_index as usize) {
                    out.spoil();
                    out.code().data_drop(segment);
                }
            }
            TableSet { .. } | ElemDrop { .. } => {
                out.spoil();
                out.bytes.extend_from_slice(source);
            }
            TableCopy { .. } | TableFill { .. } | TableInit { .. } | TableGrow { .. } => {
                self.change_table(operator, source);
            }
            _ => match operators::access(operator) {
                Some((at, stored)) => self.access(at, stored, source),
                None => self.compute(operator, source),
            },
        }
    }

    fn call(&mut self, operator: &Operator<'_>, source: &[u8]) {
        let out = &mut self.out;
        self.calls = true;
        let returns_here = matches!(operator, Call { .. } | CallIndirect { .. });
        if !returns_here && self.counts_depth {
            out.give_depth_back();
        }
        out.save_fuel();
        match *operator {
            Call { function_index } => _ = out.code().call(self.indices.function(function_index)),
            ReturnCall { function_index } => _ = out.code().return_call(self.indices.function(function_index)),
            CallIndirect { table_index, .. } | ReturnCallIndirect { table_index, .. } => {
                let element = out.local(Local::I32);
                out.code().local_tee(element).table_get(table_index).ref_is_null();
                out.stop_if(Cause::NullFunction);
                out.code().local_get(element);
                out.bytes.extend_from_slice(source);
            }
            _ => {}
        }
        if returns_here {
            out.load_fuel();
        }
    }

    /// Charges for the length on top of the stack, and leaves a copy of it in [`Local::Length`].
    fn charge_length(&mut self, surcharge: i64) {
        let (out, length) = (&mut self.out, self.values.operand(0));
        let local = out.local(Local::Length);
        out.code().local_tee(local);
        if let Value::Constant(length) = length {
            out.pending += i64::from(length);
            out.surcharge += i64::from(length) * surcharge;
        } else {
            out.code().local_get(local).i64_extend_i32_u();
            if surcharge > 0 {
                out.if_surcharged(surcharge).i64_const(1).i64_add().i64_mul();
            }
            out.add_fuel();
        }
        if !matches!(length, Value::Constant(..=SMALL_BULK)) {
            out.check_fuel();
        }
    }

    fn write_in_bulk(&mut self, operator: &Operator<'_>, source: &[u8], memory: u32) {
        self.charge_length(0);
        let out = &mut self.out;
        out.keep(&[Local::Address, Local::I32, Local::Length]);
        match *operator {
            MemoryInit { data_index, .. } => {
                let segment = self.indices.data.get(data_index as usize).copied().unwrap_or(0);
                out.code().memory_init(memory, segment);
            }
            _ => out.bytes.extend_from_slice(source),
        }
        if self.values.mark_operand(memory, 2) {
            out.mark(memory, 0);
        }
        if !matches!(self.values.operand(0), Value::Constant(length) if length as usize <= OVERHANG) {
            out.mark_rest(memory);
        }
    }

    fn change_table(&mut self, operator: &Operator<'_>, source: &[u8]) {
        self.charge_length(ELEMENT_SURCHARGE);
        let out = &mut self.out;
        if let TableGrow { table } = *operator {
            let length = out.local(Local::Length);
            let mut code = out.code();
            code.local_get(length).i32_const(MAX_TABLE_ELEMENTS as i32).table_size(table).i32_sub().i32_gt_u();
            out.stop_if(Cause::TableLimit);
        }
        out.spoil();
        out.bytes.extend_from_slice(source);
    }

    fn access(&mut self, at: MemArg, stored: Option<ValType>, source: &[u8]) {
        let out = &mut self.out;
        let reach = at.offset + (1 << at.max_align);
        if reach > self.indices.memories[at.memory as usize] {
            out.save_fuel();
        }
        let is_near = reach <= OVERHANG as u64;
        let marked = stored.filter(|_| !is_near || self.values.mark_operand(at.memory, 1));
        if let Some(stored) = marked {
            out.keep(&[Local::Address, Local::holding(stored)]);
        }
        out.bytes.extend_from_slice(source);
        if marked.is_some() {
            out.mark(at.memory, if is_near { 0 } else { at.offset as u32 });
        }
    }

    fn compute(&mut self, operator: &Operator<'_>, source: &[u8]) {
        let out = &mut self.out;
        if let Some(ty) = operators::truncated(operator) {
            let operand = out.local(Local::holding(ty));
            let mut code = out.code();
            code.local_tee(operand).local_get(operand).local_get(operand);
            _ = if ty == ValType::F32 { code.f32_ne() } else { code.f64_ne() };
            out.stop_if(Cause::NotANumber);
        }
        if !out.unrelax(operator) {
            out.bytes.extend_from_slice(source);
        }
        operators::arithmetic(operator).into_iter().for_each(|float| out.canonicalize(float));
    }
}
