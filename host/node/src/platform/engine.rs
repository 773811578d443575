//! Blueprints on wasmtime.

use std::sync::Arc;

use drp_core::program::Program;
use drp_kernel::Error;
use drp_kernel::platform::Engine;
use drp_wasm::{LoadError, Options, Runtime};

pub struct Wasmtime(Runtime);

impl Wasmtime {
    pub fn new(options: Options) -> Result<Self, Error> {
        Ok(Self(Runtime::new(options)?))
    }
}

impl Engine for Wasmtime {
    fn load(&self, component: &[u8], progress: &dyn Fn(u64, u64)) -> Result<Arc<dyn Program>, Error> {
        Ok(self.0.load_with_progress(component, progress).map_err(refusal)?)
    }

    fn assemble(&self, component: Vec<u8>) -> Result<Vec<u8>, Error> {
        drp_wasm::from_text(&component).map_err(refusal)
    }
}

fn refusal(error: LoadError) -> Error {
    match error {
        LoadError::Invalid(_) => Error::Malformed(error.to_string()),
        LoadError::Fault(fault) => Error::Unavailable(fault.0),
    }
}
