//! The store, on a file of the origin's private file system or in memory.

use std::io;
use std::ops::Bound;
use std::sync::Arc;

use drp_kernel::Error;
use drp_kernel::platform::{Op, Storage, Visitor};
use drp_store::{CHECKPOINT_BYTES, Engine, Fault, Reach, StoreError};
use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    /// Each method does all that it is asked, or throws a `DOMException`.
    #[derive(Debug)]
    #[wasm_bindgen(typescript_type = "import('../file.ts').StoreFile")]
    pub type File;
    #[wasm_bindgen(method, catch)]
    fn size(this: &File) -> Result<f64, js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn read(this: &File, bytes: &mut [u8], at: f64) -> Result<(), js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn write(this: &File, bytes: &[u8], at: f64) -> Result<(), js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn resize(this: &File, size: f64) -> Result<(), js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn flush(this: &File) -> Result<(), js_sys::Error>;
}

#[derive(Debug)]
struct Backend(SendWrapper<File>);

fn failed(error: js_sys::Error) -> BackendError {
    let kind = if error.name() == "QuotaExceededError" { io::ErrorKind::StorageFull } else { io::ErrorKind::Other };
    io::Error::new(kind, String::from(error.message())).into()
}

impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.size().map(|size| size as u64).map_err(failed)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(out, offset as f64).map_err(failed)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.resize(len as f64).map_err(failed)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.flush().map_err(failed)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(data, offset as f64).map_err(failed)
    }
}

/// Makes an empty store of an empty file.
#[wasm_bindgen]
pub fn format(file: File) -> Result<(), JsValue> {
    Engine::format(Arc::new(Backend(SendWrapper::new(file)))).map_err(|fault| crate::thrown(explained(fault)))
}

fn explained(fault: Fault) -> Error {
    Error::Internal(match fault.named("this site's storage") {
        StoreError::Full { name } => format!("{name} is full; free some space, or remove objects"),
        StoreError::Io { name, reason } => format!("the browser cannot read or write {name}: {reason}"),
        StoreError::Corrupt { name, reason } => {
            format!("{name} is damaged ({reason}); open a peer of another name, and subscribe again")
        }
        other => other.to_string(),
    })
}

pub struct Store {
    engine: Engine,
    /// The bytes written since the last checkpoint, or the error that stopped it.
    unsaved: Mutex<Result<usize, Error>>,
}

impl Store {
    pub fn open(file: Option<File>) -> Result<Self, Error> {
        let engine = file.map_or_else(Engine::memory, |file| Engine::open(Arc::new(Backend(SendWrapper::new(file)))));
        Ok(Self { engine: engine.map_err(explained)?, unsaved: Mutex::new(Ok(0)) })
    }

    pub fn checkpoint(&self) -> Result<(), Error> {
        let unsaved = self.unsaved.lock().clone()?;
        if unsaved == 0 { Ok(()) } else { self.write(&[], Reach::Checkpoint) }
    }

    fn write(&self, ops: &[Op], reach: Reach) -> Result<(), Error> {
        let unsaved = self.unsaved.lock().clone()? + drp_store::size_of(ops);
        let reach = if unsaved > CHECKPOINT_BYTES { reach.max(Reach::Checkpoint) } else { reach };
        self.engine.write(ops, reach).map_err(|fault| self.fail(fault))?;
        *self.unsaved.lock() = Ok(if reach >= Reach::Checkpoint { 0 } else { unsaved });
        Ok(())
    }

    /// Stops all writing, and returns the first cause.
    fn fail(&self, fault: Fault) -> Error {
        self.engine.freeze();
        let cause = self.health().err().unwrap_or_else(|| explained(fault));
        *self.unsaved.lock() = Err(cause.clone());
        cause
    }
}

impl Storage for Store {
    fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error> {
        self.write(&ops, if durable { Reach::Journal } else { Reach::Later })
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.engine.get(key).map_err(|fault| self.fail(fault))
    }

    fn scan(&self, from: &[u8], to: &[u8], visit: Visitor<'_>) -> Result<(), Error> {
        if from >= to {
            return Ok(());
        }
        self.engine.scan(from, Bound::Excluded(to), visit).map_err(|fault| self.fail(fault))
    }

    fn health(&self) -> Result<(), Error> {
        self.unsaved.lock().clone().map(drop)
    }

    fn size(&self) -> u64 {
        self.engine.size()
    }

    fn shrink(&self) -> Result<(), Error> {
        self.write(&[], Reach::Shrink)
    }
}
