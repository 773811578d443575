//! `#[blueprint]`.

use std::path::PathBuf;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::{Attribute, Error, Expr, FnArg, ImplItem, ItemImpl, Result, Signature};

use crate::world::{Export, World, rust_name};

struct Method {
    signature: Signature,
    rank: Option<Attribute>,
}

pub(crate) fn expand(option: Option<Ident>, mut item: ItemImpl) -> TokenStream {
    let methods = take_methods(&mut item);
    // The methods are kept after an error too, so that it is the only one reported.
    let exports = exports(option, &item, &methods).unwrap_or_else(Error::into_compile_error);
    quote!(#item #exports)
}

/// Lists the methods, and strips the `rank` attributes that the compiler would not know.
fn take_methods(item: &mut ItemImpl) -> Vec<Method> {
    let mut methods = Vec::new();
    for member in &mut item.items {
        if let ImplItem::Fn(method) = member {
            let rank = method.attrs.iter().position(|attribute| attribute.path().is_ident("rank"));
            methods.push(Method { signature: method.sig.clone(), rank: rank.map(|at| method.attrs.remove(at)) });
        }
    }
    methods
}

fn exports(option: Option<Ident>, item: &ItemImpl, methods: &[Method]) -> Result<TokenStream> {
    let derives = match option {
        None => quote!(),
        Some(option) if option == "serde" => quote!(serde::Serialize, serde::Deserialize),
        Some(option) => return Err(Error::new(option.span(), "the only option is `serde`")),
    };
    let folder = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("wit");
    let world = World::read(&folder).map_err(|message| Error::new(Span::call_site(), message))?;
    let traits = world.exports.iter().map(|export| implement(export, item, methods)).collect::<Result<Vec<_>>>()?;
    let semantics = semantics(&world, item, methods)?;
    let types = &world.types;
    Ok(quote! {
        /// The types of the blueprint's world.
        mod wit {
            ::drp_sdk::glue::wit_bindgen::generate!({
                path: "wit",
                runtime_path: "::drp_sdk::glue::wit_bindgen::rt",
                bitflags_path: "::drp_sdk::glue::wit_bindgen::rt::bitflags",
                additional_derives: [#derives],
                generate_all,
                generate_unused_types: true,
            });
            #(#[allow(unused_imports)] pub use super::#types;)*
        }

        const _: () = {
            struct Exports;
            #(#traits)*
            #semantics
            wit::export!(Exports with_types_in wit);
        };
    })
}

/// Implements one generated trait by calling the methods.
fn implement(export: &Export, item: &ItemImpl, methods: &[Method]) -> Result<TokenStream> {
    let state = &item.self_ty;
    let mut functions = Vec::new();
    for function in &export.functions {
        let name = rust_name(function);
        let Some(Method { signature, .. }) = methods.iter().find(|method| method.signature.ident == name) else {
            return Err(Error::new_spanned(state, format!("the world exports `{function}`; add a method `{name}`")));
        };
        let Some(receiver) = signature.receiver() else {
            return Err(Error::new_spanned(signature, "an exported method takes `&self` or `&mut self`"));
        };
        if export.interface.as_deref() == Some("queries") && receiver.mutability.is_some() {
            return Err(Error::new_spanned(receiver, "a query cannot write; take `&self`"));
        }
        let types: Vec<_> = (signature.inputs.iter())
            .filter_map(|input| if let FnArg::Typed(input) = input { Some(&input.ty) } else { None })
            .collect();
        let args: Vec<_> = (0..types.len()).map(|index| format_ident!("arg{index}")).collect();
        let Signature { ident, output, .. } = signature;
        functions.push(quote_spanned! {ident.span()=>
            fn #ident(#(#args: #types),*) #output {
                ::drp_sdk::glue::enter::<#state>().#ident(#(#args),*)
            }
        });
    }
    let module = &export.module;
    Ok(quote!(impl #module::Guest for Exports { #(#functions)* }))
}

/// Exports `semantics` whether or not the world lists it, so that a rank or a joined cell cannot be lost by omission.
fn semantics(world: &World, item: &ItemImpl, methods: &[Method]) -> Result<TokenStream> {
    let mut ranks = Vec::new();
    for Method { signature, rank } in methods {
        let Some(attribute) = rank else { continue };
        let function = (world.exports.iter())
            .filter(|export| matches!(export.interface.as_deref(), Some("updates" | "receivers")))
            .flat_map(|export| &export.functions)
            .find(|function| signature.ident == rust_name(function))
            .ok_or_else(|| Error::new_spanned(attribute, "only an update or a receiver has a rank"))?;
        let rank: Expr = attribute.parse_args()?;
        ranks.push(quote!(#function => #rank,));
    }
    let (module, export) = match &world.semantics {
        Some(module) => (module.clone(), quote!()),
        None => (
            quote!(::drp_sdk::glue::bindings::exports::drp::blueprint::semantics),
            quote!(::drp_sdk::glue::bindings::export_semantics!(Exports with_types_in ::drp_sdk::glue::bindings);),
        ),
    };
    let state = &item.self_ty;
    Ok(quote! {
        impl #module::Guest for Exports {
            fn rank(function: String) -> i32 {
                match function.as_str() {
                    #(#ranks)*
                    _ => 0,
                }
            }

            fn merge(path: Vec<String>, ours: Vec<u8>, theirs: Vec<u8>) -> Vec<u8> {
                ::drp_sdk::glue::merge::<#state>(&path, &ours, &theirs)
            }
        }
        #export
    })
}
