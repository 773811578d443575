//! The macros of `drp-sdk`. Use them through that crate.

mod blueprint;
mod state;
mod world;

use proc_macro::TokenStream;
use syn::parse_macro_input;

/// Makes a struct of state types a state type itself. Each field is stored under its name.
///
/// `#[state(name = "old")]` on a field stores it under another name, so that it can be renamed without a migration.
#[proc_macro_derive(State, attributes(state))]
pub fn derive_state(input: TokenStream) -> TokenStream {
    state::derive(&parse_macro_input!(input)).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Exports the methods of a state type as the world in the crate's `wit` folder.
///
/// Each function of `updates`, `queries` and `receivers`, and `create` and `migrate`, calls the method of its name.
/// Other methods stay private. The world's records, enums and variants appear in a module `wit`, and
/// `#[blueprint(serde)]` lets them be stored. `#[rank(N)]` on a method orders it among concurrent calls, smaller first.
#[proc_macro_attribute]
pub fn blueprint(options: TokenStream, item: TokenStream) -> TokenStream {
    blueprint::expand(parse_macro_input!(options), parse_macro_input!(item)).into()
}
