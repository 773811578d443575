//! `#[derive(State)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DataStruct, DeriveInput, Error, Field, Fields, LitStr, Result};

pub(crate) fn derive(input: &DeriveInput) -> Result<TokenStream> {
    let Data::Struct(DataStruct { fields: fields @ (Fields::Named(_) | Fields::Unit), .. }) = &input.data else {
        let message = "`State` needs a struct with named fields; keep any other type in a `Cell` or a `Register`";
        return Err(Error::new_spanned(&input.ident, message));
    };
    let (mut names, mut handles, mut routes) = (Vec::new(), Vec::new(), Vec::new());
    for field in fields {
        let name = stored_name(field)?;
        if names.contains(&name) {
            return Err(Error::new_spanned(field, format!("two fields are stored as `{name}`")));
        }
        let Field { ident, ty, .. } = field;
        let state = quote_spanned!(ty.span()=> <#ty as ::drp_sdk::State>);
        handles.push(quote!(#ident: #state::at(path.child(#name))));
        routes.push(quote!([field, rest @ ..] if field == #name => #state::merge(rest, ours, theirs),));
        names.push(name);
    }
    let ident = &input.ident;
    let (generics, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #generics ::drp_sdk::State for #ident #arguments #bounds {
            fn at(path: ::drp_sdk::Path) -> Self {
                Self { #(#handles),* }
            }

            fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
                match path {
                    #(#routes)*
                    _ => None,
                }
            }
        }
    })
}

fn stored_name(field: &Field) -> Result<String> {
    let mut name = field.ident.as_ref().map(|ident| ident.unraw().to_string()).unwrap_or_default();
    for attribute in field.attrs.iter().filter(|attribute| attribute.path().is_ident("state")) {
        attribute.parse_nested_meta(|option| {
            if !option.path.is_ident("name") {
                return Err(option.error("the only option is `name = \"..\"`"));
            }
            name = option.value()?.parse::<LitStr>()?.value();
            Ok(())
        })?;
    }
    Ok(name)
}
