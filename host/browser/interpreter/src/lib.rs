//! One machine on wasmi, whose frames are on the heap. `host/web/src/peer/interpreted.ts` makes an instance of this
//! module for each machine, so that the browser frees all of it at once.
//!
//! Bytes and names come in through [`buffer`], and values through [`slots`]. A function that gives an item gives -1 if it
//! fails. Others give 0, or the number of a trap as in `engines.ts`.
#![cfg(target_family = "wasm")]
#![expect(unsafe_code, reason = "it has a C interface, and a host call comes back in through that")]

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use wasmi::errors::{ErrorKind, InstantiationError};
use wasmi::{AsContextMut, Caller, CompilationMode, Config, Engine, Error, Extern, Func, FuncType, Global, Instance};
use wasmi::{F32, F64, Memory, MemoryType, Module, Mutability, Store, StoreContextMut, TrapCode, Val, ValType};

/// Four parts at the greatest depth, with room for the frames that are not counted.
const MAX_FRAMES: usize = 1 << 20;
const MAX_STACK_BYTES: usize = 1 << 30;
const FAILED: u32 = 7;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Gives 0 if the guest must stop.
    safe fn serve(id: u32) -> u32;
}

thread_local! {
    static STORE: RefCell<Store<()>> = {
        let mut config = Config::default();
        config.set_max_recursion_depth(MAX_FRAMES).set_max_stack_height(MAX_STACK_BYTES);
        config.compilation_mode(CompilationMode::Lazy).ignore_custom_sections(true);
        RefCell::new(Store::new(&Engine::new(&config), ()))
    };
    /// The way to the store while the host serves a call.
    static CALLER: Cell<Option<NonNull<Caller<'static, ()>>>> = const { Cell::new(None) };
    static MODULES: RefCell<Vec<Module>> = RefCell::default();
    static INSTANCES: RefCell<Vec<Instance>> = RefCell::default();
    static ITEMS: RefCell<Vec<Extern>> = RefCell::default();
    static BUFFER: RefCell<Vec<u8>> = RefCell::default();
    static SLOTS: Cell<[u64; 17]> = const { Cell::new([0; 17]) };
}

fn with_store<T>(work: impl FnOnce(StoreContextMut<'_, ()>) -> T) -> T {
    match CALLER.get() {
        // SAFETY: the host function that owns it is waiting for `serve` to return.
        Some(mut caller) => work(unsafe { caller.as_mut() }.as_context_mut()),
        None => STORE.with_borrow_mut(|store| work(store.as_context_mut())),
    }
}

fn hold(item: Option<impl Into<Extern>>) -> i32 {
    let Some(item) = item else { return -1 };
    ITEMS.with_borrow_mut(|items| {
        items.push(item.into());
        items.len() as i32 - 1
    })
}

fn item(index: usize) -> Extern {
    ITEMS.with_borrow(|items| items[index])
}

fn status(result: Result<(), Error>) -> u32 {
    let trap = |error: Error| match error.kind() {
        ErrorKind::Instantiation(InstantiationError::ElementSegmentDoesNotFit { .. }) => {
            Some(TrapCode::TableOutOfBounds)
        }
        _ => error.as_trap_code(),
    };
    match result.map_err(trap) {
        Ok(()) => 0,
        Err(Some(TrapCode::UnreachableCodeReached)) => 1,
        Err(Some(TrapCode::MemoryOutOfBounds)) => 2,
        Err(Some(TrapCode::TableOutOfBounds)) => 3,
        Err(Some(TrapCode::BadSignature)) => 4,
        Err(Some(TrapCode::IntegerOverflow)) => 5,
        Err(Some(TrapCode::IntegerDivisionByZero)) => 6,
        Err(_) => FAILED,
    }
}

fn value(ty: ValType, bits: u64) -> Val {
    match ty {
        ValType::I64 => Val::I64(bits.cast_signed()),
        ValType::F32 => Val::F32(F32::from_bits(bits as u32)),
        ValType::F64 => Val::F64(F64::from_bits(bits)),
        _ => Val::I32(bits as i32),
    }
}

fn load(types: &[ValType]) -> Vec<Val> {
    types.iter().zip(SLOTS.get()).map(|(ty, bits)| value(*ty, bits)).collect()
}

fn store(values: &[Val]) {
    let bits = |index| match values.get(index) {
        Some(Val::I32(value)) => value.cast_unsigned().into(),
        Some(Val::I64(value)) => value.cast_unsigned(),
        Some(Val::F32(value)) => value.to_bits().into(),
        Some(Val::F64(value)) => value.to_bits(),
        _ => 0,
    };
    SLOTS.set(std::array::from_fn(bits));
}

#[unsafe(no_mangle)]
extern "C" fn slots() -> *const u64 {
    SLOTS.with(|slots| slots.as_ptr().cast_const().cast())
}

/// Room for the bytes that the next function takes.
#[unsafe(no_mangle)]
extern "C" fn buffer(length: usize) -> *mut u8 {
    BUFFER.set(vec![0; length]);
    BUFFER.with_borrow_mut(|buffer| buffer.as_mut_ptr())
}

/// Takes the next module.
#[unsafe(no_mangle)]
extern "C" fn add_module() -> u32 {
    // SAFETY: the executor has validated it.
    let module = with_store(|store| unsafe { Module::new_unchecked(store.engine(), &BUFFER.take()) });
    status(module.map(|module| MODULES.with_borrow_mut(|modules| modules.push(module))))
}

#[unsafe(no_mangle)]
extern "C" fn new_memory(pages: u32) -> i32 {
    hold(with_store(|store| Memory::new(store, MemoryType::new(pages, None))).ok())
}

#[unsafe(no_mangle)]
extern "C" fn new_global(wide: bool, mutable: bool, bits: u64) -> i32 {
    let value = value(if wide { ValType::I64 } else { ValType::I32 }, bits);
    hold(Some(with_store(|store| Global::new(store, value, if mutable { Mutability::Var } else { Mutability::Const }))))
}

/// Takes its type.
#[unsafe(no_mangle)]
extern "C" fn new_function(id: u32) -> i32 {
    let number = |letter: &u8| match letter {
        b'I' => ValType::I64,
        b'f' => ValType::F32,
        b'F' => ValType::F64,
        _ => ValType::I32,
    };
    let written = BUFFER.take();
    let mut lists = written.split(|letter| *letter == b'>').map(|list| list.iter().map(number).collect::<Vec<_>>());
    let (params, results) = (lists.next().unwrap_or_default(), lists.next().unwrap_or_default());
    let ty = FuncType::new(params, results.clone());
    let function = move |mut caller: Caller<'_, ()>, arguments: &[Val], out: &mut [Val]| {
        store(arguments);
        let outer = CALLER.replace(Some(NonNull::from(&mut caller).cast()));
        let goes_on = serve(id) != 0;
        CALLER.set(outer);
        out.clone_from_slice(&load(&results));
        if goes_on { Ok(()) } else { Err(Error::new("the host stopped the guest")) }
    };
    hold(Some(with_store(|store| Func::new(store, ty, function))))
}

/// Takes the imports, in four bytes each.
#[unsafe(no_mangle)]
extern "C" fn instantiate(module: usize) -> u32 {
    let mut imports: Vec<_> = BUFFER.take().as_chunks().0.iter().map(|it| item(usize::from_le_bytes(*it))).collect();
    // wasmi takes them grouped by kind.
    imports.sort_by_key(|import| match import {
        Extern::Func(_) => 0,
        Extern::Table(_) => 1,
        Extern::Memory(_) => 2,
        Extern::Global(_) => 3,
    });
    let instance = MODULES.with_borrow(|modules| with_store(|store| Instance::new(store, &modules[module], &imports)));
    status(instance.map(|instance| INSTANCES.with_borrow_mut(|instances| instances.push(instance))))
}

/// Takes its name.
#[unsafe(no_mangle)]
extern "C" fn export(instance: usize) -> i32 {
    let (instance, name) = (INSTANCES.with_borrow(|instances| instances[instance]), BUFFER.take());
    hold(with_store(|store| instance.get_export(store, &String::from_utf8_lossy(&name))))
}

#[unsafe(no_mangle)]
extern "C" fn call(function: usize) -> u32 {
    let Extern::Func(function) = item(function) else { return FAILED };
    status(with_store(|context| {
        let ty = function.ty(&context);
        let mut results = load(ty.results());
        function.call(context, &load(ty.params()), &mut results).map(|()| store(&results))
    }))
}

#[unsafe(no_mangle)]
extern "C" fn get(global: usize) -> i64 {
    match item(global).into_global().map(|global| with_store(|store| global.get(store))) {
        Some(Val::I32(value)) => value.into(),
        Some(Val::I64(value)) => value,
        _ => unreachable!("the executor reads only integers"),
    }
}

#[unsafe(no_mangle)]
extern "C" fn set(global: usize, bits: u64) {
    let set = |global: Global| {
        with_store(|store| {
            let value = value(global.ty(&store).content(), bits);
            global.set(store, value).ok()
        })
    };
    item(global).into_global().and_then(set).expect("the executor sets only mutable integers");
}

/// Where a memory's bytes are, until anything grows.
#[unsafe(no_mangle)]
extern "C" fn data(memory: usize) -> *mut u8 {
    item(memory).into_memory().map_or(std::ptr::null_mut(), |memory| with_store(|store| memory.data_ptr(store)))
}

#[unsafe(no_mangle)]
extern "C" fn grow(memory: usize, pages: u32) -> bool {
    item(memory).into_memory().is_some_and(|memory| with_store(|store| memory.grow(store, pages.into())).is_ok())
}
