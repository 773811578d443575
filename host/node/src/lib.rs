//! A drp node to embed: storage, network and objects.

#[doc(hidden)]
pub mod directory;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod store;
