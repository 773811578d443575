//! Runs drp blueprints deterministically on wasmtime.
