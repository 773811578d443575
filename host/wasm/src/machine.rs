//! A wasmtime store as the executor's [`Machine`].
#![expect(unsafe_code, reason = "calls skip wasmtime's checks of types, and a store's data must be 'static")]

use std::borrow::Cow;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Arc;

use drp_core::program::Fault;
use drp_guest::{Callee, Code, Frame, Item, Machine, Number, PAGE, Signature, Stop, Trap, fault};
use wasmtime::{AsContextMut, Caller, Error, Extern, Func, FuncType, Global, GlobalType, Instance, Memory, Module};
use wasmtime::{Mutability, ResourceLimiter, Store, Val, ValRaw, ValType, WasmBacktrace};

use crate::shared::Shared;

/// The most values that a call between host and guest has.
const MAX_SLOTS: usize = 17;
/// `(module (memory (export "m") 0))`. Only an instance's memory comes from the engine's own allocator.
const MEMORY_MODULE: &[u8] = b"\0asm\x01\0\0\0\x05\x03\x01\0\0\x07\x05\x01\x01m\x02\0";

/// The compiled modules of one blueprint.
pub struct Modules {
    shared: Arc<Shared>,
    modules: Arc<[Arc<Module>]>,
}

impl Modules {
    pub fn new(shared: Arc<Shared>, modules: Vec<Arc<Module>>) -> Self {
        Self { shared, modules: modules.into() }
    }
}

impl Code for Modules {
    fn machine(&self) -> Result<Box<dyn Machine + Send>, Fault> {
        let (shared, modules) = (self.shared.clone(), self.modules.clone());
        let data = Data { shared, modules, items: Vec::new(), instances: Vec::new(), callee: None, stop: None };
        let mut store = Store::new(&self.shared.engine, data);
        store.limiter(|data| data);
        Ok(Box::new(Wasmtime(store)))
    }
}

struct Data {
    shared: Arc<Shared>,
    modules: Arc<[Arc<Module>]>,
    items: Vec<Held>,
    instances: Vec<Instance>,
    /// Whoever made the innermost call that is in progress.
    callee: Option<Borrowed>,
    /// Why the host stopped the guest, while wasmtime unwinds.
    stop: Option<Stop>,
}

#[derive(Clone, Copy)]
struct Borrowed(NonNull<dyn Callee>);

// SAFETY: it is in a store only during a call, and so never goes to another thread with it.
unsafe impl Send for Borrowed {}

enum Held {
    /// With its layout, if the host can call it.
    Function(Func, Option<Layout>),
    /// Whether it is an `i64`.
    Global(Global, bool),
    Memory(Memory, Shrinkable),
    Other(Extern),
}

#[cfg(unix)]
type Shrinkable = Option<Arc<crate::memory::Mapping>>;
#[cfg(not(unix))]
type Shrinkable = Option<std::convert::Infallible>;

/// A function's type, when it has only numbers. Each mask has a bit for each value of 64 bits.
#[derive(Clone, Copy)]
struct Layout {
    params: (usize, u32),
    results: (usize, u32),
}

impl Layout {
    fn of(ty: &FuncType) -> Option<Self> {
        let list = |types: Vec<ValType>| {
            types.into_iter().try_fold((0, 0), |(count, wide), ty| match ty {
                _ if count == MAX_SLOTS => None,
                ValType::I32 | ValType::F32 => Some((count + 1, wide)),
                ValType::I64 | ValType::F64 => Some((count + 1, wide | 1 << count)),
                _ => None,
            })
        };
        Some(Self { params: list(ty.params().collect())?, results: list(ty.results().collect())? })
    }
}

/// # Safety
///
/// `values` must start with numbers of this count and these widths.
unsafe fn unpack(values: &[MaybeUninit<ValRaw>], (count, wide): (usize, u32), slots: &mut [u64]) {
    for (index, (slot, value)) in slots.iter_mut().zip(&values[..count]).enumerate() {
        // SAFETY: the caller's promise.
        let value = unsafe { value.assume_init_ref() };
        *slot = if wide >> index & 1 == 1 { value.get_u64() } else { value.get_u32().into() };
    }
}

fn pack(slots: &[u64], values: &mut [MaybeUninit<ValRaw>]) {
    values.iter_mut().zip(slots).for_each(|(value, slot)| _ = value.write(ValRaw::u64(*slot)));
}

/// Refusing memory to a table is a fault, which a guest must not see as a `table.grow` that failed.
impl ResourceLimiter for Data {
    fn memory_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        Ok(maximum.is_none_or(|maximum| desired <= maximum))
    }

    fn table_grow_failed(&mut self, error: Error) -> wasmtime::Result<()> {
        Err(error)
    }
}

/// A store, or a host call's view of one.
struct Wasmtime<S>(S);

impl<S: AsContextMut<Data = Data>> Wasmtime<S> {
    fn data(&self) -> &Data {
        self.0.as_context().data()
    }

    fn with_data<T>(&mut self, job: impl FnOnce(&mut Data) -> T) -> T {
        job(self.0.as_context_mut().data_mut())
    }

    fn hold(&mut self, item: Extern) -> Item {
        let held = match item {
            Extern::Func(function) => Held::Function(function, Layout::of(&function.ty(&self.0))),
            Extern::Global(global) => Held::Global(global, global.ty(&self.0).content().is_i64()),
            #[cfg(unix)]
            Extern::Memory(memory) => Held::Memory(memory, crate::memory::Mapping::take_newest()),
            #[cfg(not(unix))]
            Extern::Memory(memory) => Held::Memory(memory, None),
            other => Held::Other(other),
        };
        self.with_data(|data| data.items.push(held));
        Item(self.data().items.len() as u32 - 1)
    }

    fn memory(&self, item: Item) -> Memory {
        let Held::Memory(memory, _) = self.data().items[item.0 as usize] else { panic!("{item:?} is no memory") };
        memory
    }

    /// Asking the mapping is several times quicker than asking the store.
    #[inline(always)]
    fn bytes(&self, item: Item) -> NonNull<[u8]> {
        #[cfg(unix)]
        if let Held::Memory(_, Some(mapping)) = &self.data().items[item.0 as usize] {
            return mapping.bytes();
        }
        self.bytes_in_store(item)
    }

    #[inline(never)]
    fn bytes_in_store(&self, item: Item) -> NonNull<[u8]> {
        let memory = self.memory(item);
        NonNull::slice_from_raw_parts(
            NonNull::new(memory.data_ptr(&self.0)).unwrap_or(NonNull::dangling()),
            memory.data_size(&self.0),
        )
    }

    fn global(&self, item: Item) -> (Global, bool) {
        let Held::Global(global, wide) = self.data().items[item.0 as usize] else { panic!("{item:?} is no global") };
        (global, wide)
    }

    fn stopped(&mut self, error: &Error) -> Stop {
        let stop = self.with_data(|data| data.stop.take()).unwrap_or_else(|| trapped(error));
        let frames = error.downcast_ref().map_or(&[][..], WasmBacktrace::frames);
        stop.at(frames.iter().filter_map(|frame| {
            let module = self.data().modules.iter().position(|module| Module::same(module, frame.module()))?;
            Some(Frame { module, function: frame.func_index() })
        }))
    }
}

fn trapped(error: &Error) -> Stop {
    Stop::from(match error.downcast_ref() {
        Some(wasmtime::Trap::UnreachableCodeReached) => Trap::Unreachable,
        Some(wasmtime::Trap::MemoryOutOfBounds) => Trap::MemoryOutOfBounds,
        Some(wasmtime::Trap::TableOutOfBounds) => Trap::TableOutOfBounds,
        Some(wasmtime::Trap::BadSignature) => Trap::WrongSignature,
        Some(wasmtime::Trap::IntegerOverflow) => Trap::IntegerOverflow,
        Some(wasmtime::Trap::IntegerDivisionByZero) => Trap::DivisionByZero,
        Some(wasmtime::Trap::StackOverflow) => return fault("run the blueprint", "the native stack overflowed").into(),
        _ => return fault("run the blueprint", error.root_cause()).into(),
    })
}

fn val_type(number: Number) -> ValType {
    match number {
        Number::I32 => ValType::I32,
        Number::I64 => ValType::I64,
        Number::F32 => ValType::F32,
        Number::F64 => ValType::F64,
    }
}

fn integer(wide: bool, value: i64) -> Val {
    if wide { Val::I64(value) } else { Val::I32(value as i32) }
}

fn serve(
    caller: Caller<'_, Data>,
    id: u32,
    layout: Layout,
    values: &mut [MaybeUninit<ValRaw>],
) -> wasmtime::Result<()> {
    let mut machine = Wasmtime(caller);
    let Borrowed(mut callee) = machine.data().callee.ok_or_else(|| Error::msg("the host was called outside a call"))?;
    let mut slots = [0; MAX_SLOTS];
    let slots = &mut slots[..layout.params.0.max(layout.results.0)];
    // SAFETY: wasmtime passes the function's parameters.
    unsafe { unpack(values, layout.params, slots) };
    // SAFETY: `call` holds the only borrow of the callee, and is waiting for this to return.
    if let Err(stop) = unsafe { callee.as_mut() }.serve(&mut machine, id, slots) {
        machine.with_data(|data| data.stop = Some(stop));
        return Err(Error::msg("the host stopped the guest"));
    }
    pack(&slots[..layout.results.0], values);
    Ok(())
}

impl<S: AsContextMut<Data = Data>> Machine for Wasmtime<S> {
    fn new_memory(&mut self, bytes: usize) -> Result<Item, Fault> {
        let shared = self.data().shared.clone();
        let module = shared.memory_module.get_or_init(|| Module::new(&shared.engine, MEMORY_MODULE).ok());
        let module = module.as_ref().ok_or_else(|| fault("make a memory", "its module did not compile"))?;
        let instance = Instance::new(&mut self.0, module, &[]).map_err(|error| fault("make a memory", error))?;
        let memory = instance.get_export(&mut self.0, "m").ok_or_else(|| fault("make a memory", "it is missing"))?;
        let memory = self.hold(memory);
        self.grow(memory, bytes).map(|()| memory)
    }

    fn new_global(&mut self, ty: Number, mutable: bool, value: i64) -> Result<Item, Fault> {
        let value = integer(ty == Number::I64, value);
        let ty = GlobalType::new(val_type(ty), if mutable { Mutability::Var } else { Mutability::Const });
        let global = Global::new(&mut self.0, ty, value).map_err(|error| fault("make a global", error))?;
        Ok(self.hold(global.into()))
    }

    fn new_function(&mut self, Signature { params, results }: &Signature, id: u32) -> Result<Item, Fault> {
        let [params, results] = [params, results].map(|types| types.iter().copied().map(val_type));
        let ty = FuncType::new(&self.data().shared.engine, params, results);
        let layout = Layout::of(&ty).ok_or_else(|| fault("make a function", "it has too many parameters"))?;
        // SAFETY: `serve` reads and writes only numbers, as the type says.
        let function =
            unsafe { Func::new_unchecked(&mut self.0, ty, move |caller, values| serve(caller, id, layout, values)) };
        Ok(self.hold(function.into()))
    }

    fn instantiate(&mut self, module: usize, imports: &[Item]) -> Result<(), Stop> {
        let import = |item: &Item| match &self.data().items[item.0 as usize] {
            Held::Function(function, _) => Extern::Func(*function),
            Held::Global(global, _) => Extern::Global(*global),
            Held::Memory(memory, _) => Extern::Memory(*memory),
            Held::Other(other) => other.clone(),
        };
        let (module, imports) = (self.data().modules[module].clone(), imports.iter().map(import).collect::<Vec<_>>());
        let instance = Instance::new(&mut self.0, &module, &imports).map_err(|error| self.stopped(&error))?;
        self.with_data(|data| data.instances.push(instance));
        Ok(())
    }

    fn export(&mut self, instance: usize, name: &str) -> Result<Item, Fault> {
        let export = self.data().instances[instance].clone().get_export(&mut self.0, name);
        Ok(self.hold(export.ok_or_else(|| fault("link the blueprint", format_args!("`{name}` is missing")))?))
    }

    fn call(&mut self, function: Item, slots: &mut [u64], callee: &mut dyn Callee) -> Result<(), Stop> {
        let Held::Function(function, Some(layout)) = self.data().items[function.0 as usize] else {
            return Err(fault("run the blueprint", "the host cannot call that function").into());
        };
        if !crate::stack::has_room() {
            return Err(trapped(&wasmtime::Trap::StackOverflow.into()));
        }
        let mut values = [MaybeUninit::uninit(); MAX_SLOTS];
        let values = &mut values[..layout.params.0.max(layout.results.0)];
        pack(&slots[..layout.params.0], values);
        // SAFETY: only the lifetime changes, and the pointer leaves the store before this function returns.
        let callee = unsafe { std::mem::transmute::<NonNull<dyn Callee + '_>, NonNull<dyn Callee>>(callee.into()) };
        let outer = self.with_data(|data| data.callee.replace(Borrowed(callee)));
        // SAFETY: all its types are numbers, its parameters are set, and there is room for its results.
        let result = unsafe { function.call_unchecked(&mut self.0, std::ptr::from_mut(values) as *mut [ValRaw]) };
        self.with_data(|data| data.callee = outer);
        result.map_err(|error| self.stopped(&error))?;
        // SAFETY: the call has written its results.
        unsafe { unpack(values, layout.results, slots) };
        Ok(())
    }

    fn get(&mut self, global: Item) -> i64 {
        match self.global(global).0.get(&mut self.0) {
            Val::I32(value) => value.into(),
            value => value.unwrap_i64(),
        }
    }

    fn set(&mut self, global: Item, value: i64) {
        let (global, wide) = self.global(global);
        global.set(&mut self.0, integer(wide, value)).expect("the executor sets only mutable integers");
    }

    fn read(&self, memory: Item, at: usize, length: usize) -> Option<Cow<'_, [u8]>> {
        // SAFETY: only a guest or `write` changes the memory, and both need this machine mutably.
        unsafe { self.bytes(memory).as_ref() }.get(at..)?.get(..length).map(Cow::Borrowed)
    }

    fn write(&mut self, memory: Item, at: usize, bytes: &[u8]) {
        // SAFETY: no guest runs and nothing that `read` returned lives while this machine is borrowed mutably.
        let memory = unsafe { self.bytes(memory).as_mut() };
        memory[at..][..bytes.len()].copy_from_slice(bytes);
    }

    fn grow(&mut self, memory: Item, by_bytes: usize) -> Result<(), Fault> {
        let grown = self.memory(memory).grow(&mut self.0, (by_bytes / PAGE) as u64);
        grown.map(drop).map_err(|error| fault("give the blueprint more memory", error))
    }

    #[cfg(unix)]
    fn shrink(&mut self, memory: Item, bytes: usize) -> bool {
        let Data { items, callee: None, .. } = self.data() else { return false };
        let Held::Memory(memory, Some(ref mapping)) = items[memory.0 as usize] else { return false };
        // SAFETY: no guest is running, and modules declare no minimum size. Growing by nothing makes wasmtime read the
        // size again. If it did not, the executor drops this machine.
        unsafe { mapping.resize(bytes) }.is_ok()
            && memory.grow(&mut self.0, 0).is_ok()
            && memory.data_size(&self.0) == bytes
    }

    #[cfg(not(unix))]
    fn shrink(&mut self, _: Item, _: usize) -> bool {
        false
    }
}
