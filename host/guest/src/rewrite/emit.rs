//! The pieces of code that the rewrite adds to a function.
//!
//! The fuel lives in a local, and goes to its global only around calls. The body runs inside one block for each
//! [`Cause`], so a check is a single branch, and an innermost block that stands for the function's own label.

use wasm_encoder::{BlockType, Encode, InstructionSink, MemArg, ValType};
use wasmparser::Operator;

use super::module::Indices;
use super::operators::Float;
use super::{CHUNK, Cause, Control, OVERHANG};

/// The locals that are added.
#[derive(Clone, Copy)]
pub enum Local {
    Fuel,
    I64,
    /// The depth that was left on entry.
    Depth,
    Address,
    I32,
    Length,
    F32,
    F64,
    V128,
    Left,
    Right,
}

const LOCALS: [(u32, ValType); 5] =
    [(2, ValType::I64), (4, ValType::I32), (1, ValType::F32), (1, ValType::F64), (3, ValType::V128)];
const CHUNK_BITS: i32 = CHUNK.ilog2().cast_signed();

impl Local {
    pub const COUNT: u32 = Self::Right as u32 + 1;

    pub fn holding(ty: ValType) -> Self {
        match ty {
            ValType::I64 => Self::I64,
            ValType::F32 => Self::F32,
            ValType::F64 => Self::F64,
            ValType::V128 => Self::V128,
            ValType::I32 | ValType::Ref(_) => Self::I32,
        }
    }
}

/// How much depth a frame takes.
#[derive(Clone, Copy)]
pub struct Weight {
    pub base: u32,
    pub surcharge: u32,
}

pub struct Emitter<'a> {
    pub bytes: Vec<u8>,
    indices: &'a Indices,
    first_local: u32,
    /// The labels around the next instruction, the function's own included.
    pub labels: u32,
    /// Fuel that the code has used, and not yet added up.
    pub pending: i64,
    pub surcharge: i64,
}

impl<'a> Emitter<'a> {
    pub fn new(indices: &'a Indices, first_local: u32) -> Self {
        Self { bytes: Vec::new(), indices, first_local, labels: 1, pending: 0, surcharge: 0 }
    }

    pub fn code(&mut self) -> InstructionSink<'_> {
        InstructionSink::new(&mut self.bytes)
    }

    pub fn local(&self, local: Local) -> u32 {
        self.first_local + local as u32
    }

    /// Declares the locals, checks the fuel, takes the frame's depth if it has a weight, and opens the blocks.
    pub fn enter(&mut self, groups: u32, locals: &[u8], weight: Option<Weight>, body: BlockType) {
        (groups + LOCALS.len() as u32).encode(&mut self.bytes);
        self.bytes.extend_from_slice(locals);
        for (count, ty) in LOCALS {
            count.encode(&mut self.bytes);
            ty.encode(&mut self.bytes);
        }
        Cause::ALL.iter().for_each(|_| _ = self.code().block(BlockType::Empty));
        self.labels = 0;
        self.load_fuel();
        self.pending += 1;
        self.check_fuel();
        if let Some(weight) = weight {
            let (depth, saved, taken) =
                (self.indices.control(Control::Depth), self.local(Local::Depth), self.local(Local::I32));
            self.code().global_get(depth).local_tee(saved).i32_const(weight.base.cast_signed());
            if weight.surcharge > 0 {
                self.if_surcharged(weight.surcharge.into()).i32_wrap_i64().i32_add();
            }
            self.code().local_tee(taken).i32_lt_u();
            self.stop_if(Cause::Depth);
            self.code().local_get(saved).local_get(taken).i32_sub().global_set(depth);
            self.pending += 9;
            self.flush();
        }
        self.code().block(body);
    }

    /// Follows the end of the body.
    pub fn leave(&mut self, has_weight: bool) {
        if has_weight {
            self.give_depth_back();
        }
        self.save_fuel();
        self.code().return_();
        let global = self.indices.control(Control::Cause);
        for cause in Cause::ALL {
            self.code().end().i32_const(cause as i32).global_set(global).unreachable();
        }
        self.code().end();
    }

    pub fn give_depth_back(&mut self) {
        let (saved, depth) = (self.local(Local::Depth), self.indices.control(Control::Depth));
        self.code().local_get(saved).global_set(depth);
        self.pending += 2;
    }

    /// Takes a condition from the stack.
    pub fn stop_if(&mut self, cause: Cause) {
        let label = self.labels + cause as u32 - 1;
        self.code().br_if(label);
    }

    /// Pushes `amount` or 0, as an `i64`.
    pub fn if_surcharged(&mut self, amount: i64) -> InstructionSink<'_> {
        let surcharges = self.indices.control(Control::Surcharges);
        self.code().global_get(surcharges).i64_const(amount).i64_mul();
        self.code()
    }

    /// Adds up the pending fuel. It must be done before any branch or label.
    pub fn flush(&mut self) {
        let (pending, surcharge) = (std::mem::take(&mut self.pending), std::mem::take(&mut self.surcharge));
        if pending > 0 {
            self.code().i64_const(pending);
            self.add_fuel();
        }
        if surcharge > 0 {
            self.if_surcharged(surcharge);
            self.add_fuel();
        }
    }

    /// Takes an `i64` from the stack.
    pub fn add_fuel(&mut self) {
        let fuel = self.local(Local::Fuel);
        self.code().local_get(fuel).i64_add().local_set(fuel);
    }

    pub fn check_fuel(&mut self) {
        self.flush();
        let fuel = self.local(Local::Fuel);
        self.code().local_get(fuel).i64_const(0).i64_ge_s();
        self.stop_if(Cause::Fuel);
    }

    pub fn save_fuel(&mut self) {
        self.flush();
        let (fuel, global) = (self.local(Local::Fuel), self.indices.control(Control::Fuel));
        self.code().local_get(fuel).global_set(global);
    }

    pub fn load_fuel(&mut self) {
        let (fuel, global) = (self.local(Local::Fuel), self.indices.control(Control::Fuel));
        self.code().global_get(global).local_set(fuel);
    }

    pub fn spoil(&mut self) {
        let spoiled = self.indices.control(Control::Spoiled);
        self.code().i32_const(1).global_set(spoiled);
    }

    /// Copies the top operands to locals, and leaves them as they were.
    pub fn keep(&mut self, locals: &[Local]) {
        let first = self.first_local;
        locals.iter().rev().for_each(|local| _ = self.code().local_set(first + *local as u32));
        locals.iter().for_each(|local| _ = self.code().local_get(first + *local as u32));
    }

    /// Marks the chunk of [`Local::Address`] plus `offset`, after a write there has succeeded.
    pub fn mark(&mut self, memory: u32, offset: u32) {
        let (address, memory_index) = (self.local(Local::Address), self.indices.map(memory));
        self.code().local_get(address);
        if offset > 0 {
            self.code().i32_const(offset.cast_signed()).i32_add();
        }
        self.code().i32_const(CHUNK_BITS).i32_shr_u().i32_const(1);
        self.code().i32_store8(MemArg { offset: 0, align: 0, memory_index });
    }

    /// Marks the further chunks of a write of [`Local::Length`] bytes.
    pub fn mark_rest(&mut self, memory: u32) {
        let (address, length, map) = (self.local(Local::Address), self.local(Local::Length), self.indices.map(memory));
        let mut code = self.code();
        code.local_get(length).i32_const(OVERHANG as i32).i32_gt_u().if_(BlockType::Empty);
        code.local_get(address).i32_const(CHUNK_BITS).i32_shr_u().i32_const(1);
        code.local_get(length).i32_const(CHUNK_BITS).i32_shr_u().i32_const(2).i32_add().memory_fill(map).end();
    }

    /// Replaces a NaN on top of the stack with the canonical one.
    pub fn canonicalize(&mut self, float: Float) {
        const NAN32: u32 = 0x7fc0_0000;
        const NAN64: u64 = 0x7ff8 << 48;
        let [single, double, vector] = [Local::F32, Local::F64, Local::V128].map(|local| self.local(local));
        let mut code = self.code();
        match float {
            Float::F32 => {
                code.local_tee(single).f32_const(wasm_encoder::Ieee32::new(NAN32));
                code.local_get(single).local_get(single).f32_eq().select()
            }
            Float::F64 => {
                code.local_tee(double).f64_const(wasm_encoder::Ieee64::new(NAN64));
                code.local_get(double).local_get(double).f64_eq().select()
            }
            Float::F32x4 => {
                code.local_tee(vector).v128_const(i128::from(NAN32) * 0x1_0000_0001_0000_0001_0000_0001);
                code.local_get(vector).local_get(vector).f32x4_eq().v128_bitselect()
            }
            Float::F64x2 => {
                code.local_tee(vector).v128_const(i128::from(NAN64) << 64 | i128::from(NAN64));
                code.local_get(vector).local_get(vector).f64x2_eq().v128_bitselect()
            }
        };
    }

    /// Emits the deterministic equivalent of a relaxed instruction, if it is one.
    pub fn unrelax(&mut self, operator: &Operator<'_>) -> bool {
        let [sum, left, right] = [Local::V128, Local::Left, Local::Right].map(|local| self.local(local));
        let mut code = self.code();
        // Adds the neighbouring lanes of two vectors, each `width` bytes wide, by gathering the even and the odd ones.
        let gather = |code: &mut InstructionSink<'_>, width: usize| {
            let lanes = |odd| std::array::from_fn(|byte| ((byte / width * 2 + odd) * width + byte % width) as u8);
            code.local_set(right).local_tee(left).local_get(right).i8x16_shuffle(lanes(0));
            code.local_get(left).local_get(right).i8x16_shuffle(lanes(1));
        };
        match operator {
            Operator::I8x16RelaxedSwizzle => code.i8x16_swizzle(),
            Operator::I32x4RelaxedTruncF32x4S => code.i32x4_trunc_sat_f32x4_s(),
            Operator::I32x4RelaxedTruncF32x4U => code.i32x4_trunc_sat_f32x4_u(),
            Operator::I32x4RelaxedTruncF64x2SZero => code.i32x4_trunc_sat_f64x2_s_zero(),
            Operator::I32x4RelaxedTruncF64x2UZero => code.i32x4_trunc_sat_f64x2_u_zero(),
            Operator::I8x16RelaxedLaneselect
            | Operator::I16x8RelaxedLaneselect
            | Operator::I32x4RelaxedLaneselect
            | Operator::I64x2RelaxedLaneselect => code.v128_bitselect(),
            Operator::F32x4RelaxedMin => code.f32x4_min(),
            Operator::F32x4RelaxedMax => code.f32x4_max(),
            Operator::F64x2RelaxedMin => code.f64x2_min(),
            Operator::F64x2RelaxedMax => code.f64x2_max(),
            Operator::I16x8RelaxedQ15mulrS => code.i16x8_q15mulr_sat_s(),
            Operator::I16x8RelaxedDotI8x16I7x16S => {
                code.local_set(right).local_tee(left).local_get(right).i16x8_extmul_low_i8x16_s();
                code.local_get(left).local_get(right).i16x8_extmul_high_i8x16_s();
                gather(&mut code, 2);
                code.i16x8_add()
            }
            Operator::I32x4RelaxedDotI8x16I7x16AddS => {
                code.local_set(sum).local_set(right).local_tee(left).local_get(right);
                code.i16x8_extmul_low_i8x16_s().i32x4_extadd_pairwise_i16x8_s();
                code.local_get(left).local_get(right).i16x8_extmul_high_i8x16_s().i32x4_extadd_pairwise_i16x8_s();
                gather(&mut code, 4);
                code.i32x4_add().local_get(sum).i32x4_add()
            }
            _ => return false,
        };
        true
    }
}
