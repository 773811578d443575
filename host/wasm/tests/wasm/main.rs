//! The executor, driven through `Program` with small guests and a scripted host.

mod containment;
mod support;
