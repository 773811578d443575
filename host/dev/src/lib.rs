//! Tools for blueprint authors: templates, builds, checks and bindings.
