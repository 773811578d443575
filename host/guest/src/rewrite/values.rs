//! Tells which of a function's operands are constants, or the same as an earlier one.
//!
//! It looks no further back than the last place where paths join.

use wasmparser::Operator;

use super::module::Indices;

/// How many marked addresses are remembered.
const RECENT: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Value {
    Constant(u32),
    /// Equal numbers stand for equal values.
    Numbered(u32),
}

#[derive(Default)]
pub struct Values {
    stack: Vec<Value>,
    /// What each local holds, and in which stretch of code that was learned.
    locals: Vec<(u32, Value)>,
    stretch: u32,
    numbered: u32,
    /// Memories, and addresses whose chunks are already marked.
    marked: Vec<(u32, Value)>,
}

impl Values {
    pub fn new(params: u32, locals: u32) -> Self {
        let initial = |index| if index < params { (0, Value::Numbered(0)) } else { (1, Value::Constant(0)) };
        Self { locals: (0..locals).map(initial).collect(), stretch: 1, ..Self::default() }
    }

    fn fresh(&mut self) -> Value {
        self.numbered += 1;
        Value::Numbered(self.numbered)
    }

    /// An operand, counted from the top.
    pub fn operand(&mut self, depth: usize) -> Value {
        self.stack.iter().rev().nth(depth).copied().unwrap_or_else(|| self.fresh())
    }

    /// Whether the address in an operand still needs its mark. From here on it has one.
    pub fn mark_operand(&mut self, memory: u32, depth: usize) -> bool {
        let address = self.operand(depth);
        let is_new = !self.marked.contains(&(memory, address));
        if is_new {
            self.marked.truncate(RECENT - 1);
            self.marked.insert(0, (memory, address));
        }
        is_new
    }

    /// Follows a valid instruction that pushed `pushes` operands, and left `height`.
    pub fn step(&mut self, operator: &Operator<'_>, pushes: u32, height: u32, indices: &Indices) {
        let known = match *operator {
            Operator::I32Const { value } => Some(Value::Constant(value.cast_unsigned())),
            Operator::GlobalGet { global_index } => indices.constants.get(&global_index).copied().map(Value::Constant),
            Operator::LocalGet { local_index } => Some(match self.locals[local_index as usize] {
                (stretch, value) if stretch == self.stretch => value,
                _ => {
                    let value = self.fresh();
                    self.assign(local_index, value)
                }
            }),
            Operator::LocalSet { local_index } | Operator::LocalTee { local_index } => {
                let value = self.operand(0);
                Some(self.assign(local_index, value))
            }
            Operator::Loop { .. } | Operator::Else | Operator::End => {
                self.stretch += 1;
                self.marked.clear();
                None
            }
            _ => None,
        };
        self.stack.truncate(height.saturating_sub(pushes) as usize);
        while self.stack.len() < height as usize {
            let value = known.filter(|_| self.stack.len() + 1 == height as usize).unwrap_or_else(|| self.fresh());
            self.stack.push(value);
        }
    }

    fn assign(&mut self, local: u32, value: Value) -> Value {
        self.locals[local as usize] = (self.stretch, value);
        value
    }
}
