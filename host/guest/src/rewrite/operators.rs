//! What the rewrite must know of each instruction.

use wasm_encoder::ValType;
use wasmparser::MemArg;
use wasmparser::Operator::{self, *};

/// The fuel of an instruction in every format.
pub fn price(operator: &Operator<'_>) -> i64 {
    i64::from(!matches!(operator, Nop | Drop | Block { .. } | Loop { .. } | Unreachable | Return | Else | End))
}

/// What format 2 adds to that, so that no instruction takes much longer for its fuel than a plain loop does.
pub fn surcharge(operator: &Operator<'_>) -> i64 {
    match operator {
        MemoryGrow { .. } | TableGrow { .. } => 150,
        RefFunc { .. } | ElemDrop { .. } | DataDrop { .. } => 60,
        MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } => 10,
        TableCopy { .. } | TableFill { .. } | TableInit { .. } => 30,
        F32x4RelaxedMadd | F32x4RelaxedNmadd | F64x2RelaxedMadd | F64x2RelaxedNmadd => 20,
        CallIndirect { .. } | ReturnCallIndirect { .. } => 8,
        I32DivS | I32DivU | I32RemS | I32RemU | I64DivS | I64DivU | I64RemS | I64RemU => 5,
        F32Div | F64Div | F32Sqrt | F64Sqrt | F32x4Div | F64x2Div | F32x4Sqrt | F64x2Sqrt => 6,
        BrTable { .. } => 4,
        I32TruncSatF32S | I32TruncSatF32U | I32TruncSatF64S | I32TruncSatF64U | I64TruncSatF32S | I64TruncSatF32U
        | I64TruncSatF64S | I64TruncSatF64U | F32ConvertI32S | F32ConvertI32U | F32ConvertI64S | F32ConvertI64U
        | F64ConvertI32S | F64ConvertI32U | F64ConvertI64S | F64ConvertI64U => 2,
        I32x4TruncSatF32x4S
        | I32x4TruncSatF32x4U
        | I32x4TruncSatF64x2SZero
        | I32x4TruncSatF64x2UZero
        | I32x4RelaxedTruncF32x4S
        | I32x4RelaxedTruncF32x4U
        | I32x4RelaxedTruncF64x2SZero
        | I32x4RelaxedTruncF64x2UZero
        | F32x4ConvertI32x4S
        | F32x4ConvertI32x4U
        | F64x2ConvertLowI32x4S
        | F64x2ConvertLowI32x4U
        | I8x16Popcnt
        | I64x2Mul
        | I16x8RelaxedDotI8x16I7x16S
        | I32x4RelaxedDotI8x16I7x16AddS => 4,
        _ => match (arithmetic(operator), truncated(operator)) {
            (Some(Float::F32x4 | Float::F64x2), _) => 3,
            (Some(_), _) | (_, Some(_)) => 2,
            (None, None) => 0,
        },
    }
}

/// What format 2 adds for each element of a bulk operation on a table.
pub const ELEMENT_SURCHARGE: i64 = 4;
/// Format 2 adds one unit for each this many values that a branch, a block or a call carries.
pub const VALUES_PER_FUEL: u32 = 4;

#[derive(Clone, Copy)]
pub enum Float {
    F32,
    F64,
    F32x4,
    F64x2,
}

/// The result of an instruction that may make a NaN with bits of the CPU's choosing.
pub fn arithmetic(operator: &Operator<'_>) -> Option<Float> {
    Some(match operator {
        F32Add | F32Sub | F32Mul | F32Div | F32Min | F32Max | F32Sqrt | F32Ceil | F32Floor | F32Trunc | F32Nearest
        | F32DemoteF64 => Float::F32,
        F64Add | F64Sub | F64Mul | F64Div | F64Min | F64Max | F64Sqrt | F64Ceil | F64Floor | F64Trunc | F64Nearest
        | F64PromoteF32 => Float::F64,
        F32x4Add | F32x4Sub | F32x4Mul | F32x4Div | F32x4Min | F32x4Max | F32x4Sqrt | F32x4Ceil | F32x4Floor
        | F32x4Trunc | F32x4Nearest | F32x4DemoteF64x2Zero | F32x4RelaxedMin | F32x4RelaxedMax | F32x4RelaxedMadd
        | F32x4RelaxedNmadd => Float::F32x4,
        F64x2Add | F64x2Sub | F64x2Mul | F64x2Div | F64x2Min | F64x2Max | F64x2Sqrt | F64x2Ceil | F64x2Floor
        | F64x2Trunc | F64x2Nearest | F64x2PromoteLowF32x4 | F64x2RelaxedMin | F64x2RelaxedMax | F64x2RelaxedMadd
        | F64x2RelaxedNmadd => Float::F64x2,
        _ => return None,
    })
}

/// The operand of a conversion that traps on a NaN.
pub fn truncated(operator: &Operator<'_>) -> Option<ValType> {
    match operator {
        I32TruncF32S | I32TruncF32U | I64TruncF32S | I64TruncF32U => Some(ValType::F32),
        I32TruncF64S | I32TruncF64U | I64TruncF64S | I64TruncF64U => Some(ValType::F64),
        _ => None,
    }
}

/// Where a load or a store goes, and the type of what a store takes.
pub fn access(operator: &Operator<'_>) -> Option<(MemArg, Option<ValType>)> {
    macro_rules! any_of {
        ($memarg:ident: $($name:ident)*) => { $($name { memarg: $memarg, .. })|* };
    }
    Some(match *operator {
        any_of!(at: I32Store I32Store8 I32Store16) => (at, Some(ValType::I32)),
        any_of!(at: I64Store I64Store8 I64Store16 I64Store32) => (at, Some(ValType::I64)),
        any_of!(at: F32Store) => (at, Some(ValType::F32)),
        any_of!(at: F64Store) => (at, Some(ValType::F64)),
        any_of!(at: V128Store V128Store8Lane V128Store16Lane V128Store32Lane V128Store64Lane) => {
            (at, Some(ValType::V128))
        }
        any_of!(at: I32Load I64Load F32Load F64Load I32Load8S I32Load8U I32Load16S I32Load16U I64Load8S I64Load8U
            I64Load16S I64Load16U I64Load32S I64Load32U V128Load V128Load8x8S V128Load8x8U V128Load16x4S V128Load16x4U
            V128Load32x2S V128Load32x2U V128Load8Splat V128Load16Splat V128Load32Splat V128Load64Splat V128Load32Zero
            V128Load64Zero V128Load8Lane V128Load16Lane V128Load32Lane V128Load64Lane) => (at, None),
        _ => return None,
    })
}
