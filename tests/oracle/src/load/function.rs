//! Makes one function count its frame.
//!
//! The counter holds the depth that is left. A function saves it in a local, takes its own weight, runs its body inside
//! a block, and puts the saved value back.

use wasm_encoder::{BlockType, Encode, HeapType, InstructionSink, ValType};
use wasmparser::{FuncValidator, FunctionBody, Operator, ValidatorResources, WasmModuleResources};

use crate::LoadError;
use crate::cost::{CODE_PER_FRAME, SLOTS_PER_FRAME};

/// Where the counter sits among a module's globals.
#[derive(Clone, Copy)]
pub struct Globals {
    pub counter: u32,
}

impl Globals {
    pub fn moved(self, index: u32) -> u32 {
        index + u32::from(index >= self.counter)
    }
}

/// Validates `body` and returns its replacement. `block_type` gives the type of a block with the given results.
pub fn rewrite(
    component: &[u8],
    body: &FunctionBody<'_>,
    checker: &mut FuncValidator<ValidatorResources>,
    globals: Globals,
    block_type: impl FnOnce(&[ValType]) -> BlockType,
) -> Result<Vec<u8>, LoadError> {
    let mut reader = body.get_binary_reader();
    let mut groups = reader.clone();
    let group_count = groups.read_var_u32()?;
    checker.read_locals(&mut reader)?;
    let locals = &component[groups.original_position()..reader.original_position()];
    let saved = checker.len_locals();

    let mut code = Vec::with_capacity(body.range().len());
    let mut copied = reader.original_position();
    let mut operators = wasmparser::OperatorsReader::new(reader);
    let (mut operands, mut calls) = (0, false);
    while !operators.eof() {
        let (operator, start) = operators.read_with_offset()?;
        checker.op(start, &operator)?;
        operands = operands.max(checker.operand_stack_height());
        let mut replace_up_to = |end| {
            code.extend_from_slice(&component[copied..start]);
            copied = end;
        };
        match operator {
            Operator::Call { .. } | Operator::CallIndirect { .. } => calls = true,
            Operator::ReturnCall { .. } | Operator::ReturnCallIndirect { .. } => {
                calls = true;
                replace_up_to(start);
                InstructionSink::new(&mut code).local_get(saved).global_set(globals.counter);
            }
            Operator::Return => {
                replace_up_to(operators.original_position());
                InstructionSink::new(&mut code).br(checker.control_stack_height() - 1);
            }
            Operator::GlobalGet { global_index } => {
                replace_up_to(operators.original_position());
                InstructionSink::new(&mut code).global_get(globals.moved(global_index));
            }
            Operator::GlobalSet { global_index } => {
                replace_up_to(operators.original_position());
                InstructionSink::new(&mut code).global_set(globals.moved(global_index));
            }
            _ => {}
        }
    }
    operators.finish()?;
    code.extend_from_slice(&component[copied..body.range().end]);

    let weight = 1 + (saved + operands) / SLOTS_PER_FRAME + body.range().len() as u32 / CODE_PER_FRAME;
    // A small function that calls nothing adds one frame at most, and is often the hottest.
    let counted = calls || weight > 1;
    let mut out = Vec::with_capacity(locals.len() + code.len() + 48);
    (group_count + u32::from(counted)).encode(&mut out);
    out.extend_from_slice(locals);
    if counted {
        1u32.encode(&mut out);
        ValType::I32.encode(&mut out);
        enter(&mut InstructionSink::new(&mut out), globals.counter, saved, weight.cast_signed());
        InstructionSink::new(&mut out).block(block_type(&results(checker)?));
    }
    out.extend_from_slice(&code);
    if counted {
        InstructionSink::new(&mut out).local_get(saved).global_set(globals.counter).end();
    }
    Ok(out)
}

fn enter(code: &mut InstructionSink<'_>, counter: u32, saved: u32, weight: i32) {
    code.global_get(counter).local_tee(saved).i32_const(weight).i32_lt_u();
    code.if_(BlockType::Empty).ref_null(HeapType::FUNC).ref_as_non_null().drop().end();
    code.local_get(saved).i32_const(weight).i32_sub().global_set(counter);
}

fn results(checker: &FuncValidator<ValidatorResources>) -> Result<Vec<ValType>, LoadError> {
    let module = checker.resources();
    let ty = module.type_id_of_function(checker.index()).map(|id| module.sub_type_at_id(id).unwrap_func());
    let results = ty.map_or(&[][..], |ty| ty.results());
    results.iter().map(|ty| ValType::try_from(*ty).map_err(LoadError::invalid)).collect()
}
