//! The executor, driven through `Program` with small guests and a scripted host.

mod abi;
mod cache;
mod complexity;
mod containment;
mod depth;
mod formats;
mod fuel;
mod generated;
mod imports;
mod loading;
mod merge;
mod restoring;
mod support;
mod values;
mod wasi;
