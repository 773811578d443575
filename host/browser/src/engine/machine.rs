//! One of the script's machines as the executor's [`Machine`]. `host/web/src/peer/engines.ts` describes the other side.
//!
//! An exception that passed through Rust's frames would leave them half done. So a guest is stopped only once the host
//! has returned, and the host is entered only with enough stack.
#![expect(unsafe_code, reason = "a host call comes back through the script, which cannot carry a borrow")]

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::rc::Rc;

use drp_core::program::Fault;
use drp_guest::{Callee, Frame, Item, Machine, Number, PAGE, Signature, Stop, Trap, fault};
use wasm_bindgen::prelude::*;

use super::modules::Types;

/// The most values that a call between host and guest has.
const MAX_SLOTS: usize = 17;
/// A guest that may be using more stack than this has the rest measured, which is slow, before it enters the host.
const SHALLOW_BYTES: u64 = 160 << 10;
/// Calls within calls, as destructors make them. The stack in linear memory has room for these, and no guard.
const MAX_NESTING: usize = 256;
/// By the number that the script gives each, from 1.
const TRAPS: [Trap; 6] = [
    Trap::Unreachable,
    Trap::MemoryOutOfBounds,
    Trap::TableOutOfBounds,
    Trap::WrongSignature,
    Trap::IntegerOverflow,
    Trap::DivisionByZero,
];

#[wasm_bindgen]
extern "C" {
    pub type Script;
    #[wasm_bindgen(method, catch, js_name = newMemory)]
    fn new_memory(this: &Script, pages: usize) -> Result<u32, js_sys::Error>;
    #[wasm_bindgen(method, catch, js_name = newGlobal)]
    fn new_global(this: &Script, wide: bool, mutable: bool, value: i64) -> Result<u32, js_sys::Error>;
    #[wasm_bindgen(method, catch, js_name = newFunction)]
    fn new_function(this: &Script, ty: &str, id: u32) -> Result<u32, js_sys::Error>;
    #[wasm_bindgen(method)]
    fn instantiate(this: &Script, module: usize, imports: &[u32]) -> u32;
    #[wasm_bindgen(method, catch)]
    fn export(this: &Script, instance: usize, name: &str, ty: &str) -> Result<u32, js_sys::Error>;
    #[wasm_bindgen(method)]
    fn call(this: &Script, function: u32) -> u32;
    #[wasm_bindgen(method)]
    fn get(this: &Script, global: u32);
    #[wasm_bindgen(method)]
    fn set(this: &Script, global: u32);
    #[wasm_bindgen(method)]
    fn read(this: &Script, memory: u32, at: usize, length: usize, to: *mut u8);
    #[wasm_bindgen(method)]
    fn write(this: &Script, memory: u32, at: usize, length: usize, from: *const u8);
    #[wasm_bindgen(method, catch)]
    fn grow(this: &Script, memory: u32, pages: usize) -> Result<(), js_sys::Error>;
    #[wasm_bindgen(method, js_name = hasRoom)]
    fn has_room(this: &Script) -> bool;
    #[wasm_bindgen(method, getter)]
    fn problem(this: &Script) -> String;
    #[wasm_bindgen(method)]
    fn frames(this: &Script) -> Vec<u32>;
}

pub fn failed(doing: &str) -> impl FnOnce(js_sys::Error) -> Fault {
    move |error| fault(doing, String::from(error.message()))
}

/// A call into a guest that is in progress.
#[derive(Clone, Copy)]
struct Entered {
    machine: NonNull<Handle>,
    callee: NonNull<dyn Callee>,
    /// The calls in progress, this one included.
    nesting: usize,
    is_serving: bool,
}

thread_local! {
    /// Where the script finds a call's arguments or a global's value, and leaves results.
    static SLOTS: Cell<[u64; MAX_SLOTS]> = const { Cell::new([0; MAX_SLOTS]) };
    static INNERMOST: Cell<Option<Entered>> = const { Cell::new(None) };
    static MEMORIES: Cell<usize> = const { Cell::new(0) };
}

/// The memories of all machines, and one for each machine, as the interpreter has its own.
pub fn memories() -> usize {
    MEMORIES.get()
}

#[wasm_bindgen]
pub fn slots() -> *const u64 {
    SLOTS.with(|slots| slots.as_ptr().cast_const().cast())
}

/// Serves a guest's call to the host. False if the guest must stop.
#[wasm_bindgen]
pub fn serve(id: u32, count: usize) -> bool {
    let Some(mut entered) = INNERMOST.get() else { return false };
    // SAFETY: `call` holds the only borrows of both, and is waiting for this to return.
    let (machine, callee) = unsafe { (entered.machine.as_mut(), entered.callee.as_mut()) };
    let mut slots = SLOTS.get();
    let is_shallow = entered.nesting == 1 && callee.stack(machine) <= SHALLOW_BYTES;
    if !is_shallow && (entered.nesting > MAX_NESTING || !machine.0.script.has_room()) {
        machine.0.stop.set(Some(fault("run the blueprint", "the browser's stack is too small").into()));
        return false;
    }
    INNERMOST.set(Some(Entered { is_serving: true, ..entered }));
    let served = callee.serve(machine, id, &mut slots[..count]);
    INNERMOST.set(Some(entered));
    SLOTS.set(slots);
    served.map_err(|stop| machine.0.stop.set(Some(stop))).is_ok()
}

struct Shared {
    script: Script,
    types: Rc<[Types]>,
    /// The module of each instance.
    instances: RefCell<Vec<usize>>,
    sizes: RefCell<Vec<(Item, usize)>>,
    /// Why the host stopped the guest, while the engine unwinds.
    stop: Cell<Option<Stop>>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        MEMORIES.set(MEMORIES.get() - 1 - self.sizes.borrow().len());
    }
}

pub struct Handle(Rc<Shared>);

// SAFETY: without atomics there is no other thread.
#[cfg(not(target_feature = "atomics"))]
unsafe impl Send for Handle {}

impl Handle {
    pub fn new(script: Script, types: Rc<[Types]>) -> Self {
        MEMORIES.set(MEMORIES.get() + 1);
        let (instances, sizes, stop) = Default::default();
        Self(Rc::new(Shared { script, types, instances, sizes, stop }))
    }

    fn ended(&self, status: u32) -> Result<(), Stop> {
        let Some(index) = status.checked_sub(1) else { return Ok(()) };
        let Shared { script, stop, .. } = &*self.0;
        let stop = stop.take().or_else(|| TRAPS.get(index as usize).map(|trap| (*trap).into()));
        let stop = stop.unwrap_or_else(|| fault("run the blueprint", script.problem()).into());
        let frame = |&[module, function]: &[u32; 2]| Frame { module: module as usize, function };
        Err(stop.at(script.frames().as_chunks().0.iter().map(frame)))
    }
}

impl Machine for Handle {
    fn new_memory(&mut self, bytes: usize) -> Result<Item, Fault> {
        let memory = Item(self.0.script.new_memory(bytes / PAGE).map_err(failed("make a memory"))?);
        MEMORIES.set(MEMORIES.get() + 1);
        self.0.sizes.borrow_mut().push((memory, bytes));
        Ok(memory)
    }

    fn new_global(&mut self, ty: Number, mutable: bool, value: i64) -> Result<Item, Fault> {
        self.0.script.new_global(ty == Number::I64, mutable, value).map(Item).map_err(failed("make a global"))
    }

    fn new_function(&mut self, Signature { params, results }: &Signature, id: u32) -> Result<Item, Fault> {
        let letter = |number: &Number| match number {
            Number::I32 => 'i',
            Number::I64 => 'I',
            Number::F32 => 'f',
            Number::F64 => 'F',
        };
        let ty: String = params.iter().map(letter).chain(['>']).chain(results.iter().map(letter)).collect();
        self.0.script.new_function(&ty, id).map(Item).map_err(failed("make a function"))
    }

    fn instantiate(&mut self, module: usize, imports: &[Item]) -> Result<(), Stop> {
        self.ended(self.0.script.instantiate(module, &imports.iter().map(|item| item.0).collect::<Vec<_>>()))?;
        self.0.instances.borrow_mut().push(module);
        Ok(())
    }

    fn export(&mut self, instance: usize, name: &str) -> Result<Item, Fault> {
        let ty = self.0.types[self.0.instances.borrow()[instance]].get(name).map_or("", String::as_str);
        self.0.script.export(instance, name, ty).map(Item).map_err(failed("link the blueprint"))
    }

    fn call(&mut self, function: Item, slots: &mut [u64], callee: &mut dyn Callee) -> Result<(), Stop> {
        let (outer, mut lent) = (INNERMOST.get(), Self(self.0.clone()));
        // SAFETY: only the lifetime changes, and the pointer is taken back before this function returns.
        let callee = unsafe { std::mem::transmute::<NonNull<dyn Callee + '_>, NonNull<dyn Callee>>(callee.into()) };
        let nesting = outer.map_or(1, |outer| outer.nesting + 1);
        INNERMOST.set(Some(Entered { machine: (&mut lent).into(), callee, nesting, is_serving: false }));
        SLOTS.with(|all| all.as_array_of_cells().iter().zip(&*slots).for_each(|(cell, slot)| cell.set(*slot)));
        let status = self.0.script.call(function.0);
        let is_whole = INNERMOST.replace(outer).is_some_and(|it| it.nesting == nesting && !it.is_serving);
        assert!(is_whole, "an exception passed through the host: {}", self.0.script.problem());
        SLOTS.with(|all| all.as_array_of_cells().iter().zip(slots).for_each(|(cell, slot)| *slot = cell.get()));
        self.ended(status)
    }

    fn get(&mut self, global: Item) -> i64 {
        self.0.script.get(global.0);
        SLOTS.with(|all| all.as_array_of_cells()[0].get().cast_signed())
    }

    fn set(&mut self, global: Item, value: i64) {
        SLOTS.with(|all| all.as_array_of_cells()[0].set(value.cast_unsigned()));
        self.0.script.set(global.0);
    }

    fn read(&self, memory: Item, at: usize, length: usize) -> Option<Cow<'_, [u8]>> {
        let (_, size) = *self.0.sizes.borrow().iter().find(|(item, _)| *item == memory)?;
        let mut bytes = (at.checked_add(length)? <= size).then(|| vec![0; length])?;
        self.0.script.read(memory.0, at, length, bytes.as_mut_ptr());
        Some(Cow::Owned(bytes))
    }

    fn write(&mut self, memory: Item, at: usize, bytes: &[u8]) {
        self.0.script.write(memory.0, at, bytes.len(), bytes.as_ptr());
    }

    fn grow(&mut self, memory: Item, by_bytes: usize) -> Result<(), Fault> {
        self.0.script.grow(memory.0, by_bytes / PAGE).map_err(failed("give the blueprint more memory"))?;
        let mut sizes = self.0.sizes.borrow_mut();
        sizes.iter_mut().filter(|(item, _)| *item == memory).for_each(|(_, size)| *size += by_bytes);
        Ok(())
    }

    fn shrink(&mut self, _: Item, _: usize) -> bool {
        false
    }
}
