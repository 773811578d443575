//! The executor, driven through `Program` with small guests and a scripted host.

mod abi;
mod cache;
mod containment;
mod depth;
mod fuel;
mod imports;
mod loading;
mod merge;
mod support;
mod values;
mod wasi;
