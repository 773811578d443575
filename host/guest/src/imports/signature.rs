//! Writes the type of an imported function as text, to compare it with the host's.
//!
//! Parameters' names are left out, and every resource is just `handle`, since the host's resources are all alike.

use wasmtime_environ::component::{ComponentTypes, InterfaceType, TypeFuncIndex};

use crate::canon::fields;

/// A few bytes of a component can describe an enormous type. No type of the host's is this long.
const MAX_LENGTH: usize = 1000;

pub fn of(types: &ComponentTypes, function: TypeFuncIndex) -> String {
    let mut writer = Writer { types, text: String::new() };
    writer.ty(InterfaceType::Tuple(types[function].params));
    for result in fields(types, InterfaceType::Tuple(types[function].results)) {
        writer.text += " -> ";
        writer.ty(result);
    }
    writer.text
}

struct Writer<'a> {
    types: &'a ComponentTypes,
    text: String,
}

impl Writer<'_> {
    fn ty(&mut self, ty: InterfaceType) {
        let types = self.types;
        let unnamed = |ty| ("", ty);
        match ty {
            InterfaceType::List(list) => self.group("list<", [unnamed(Some(types[list].element))], ">"),
            InterfaceType::Option(option) => self.group("option<", [unnamed(Some(types[option].ty))], ">"),
            InterfaceType::Result(result) => {
                self.group("result<", [types[result].ok, types[result].err].map(unnamed), ">")
            }
            InterfaceType::Tuple(_) => self.group("(", fields(types, ty).map(Some).map(unnamed), ")"),
            InterfaceType::Record(record) => {
                self.group("{", types[record].fields.iter().map(|field| (&*field.name, Some(field.ty))), "}");
            }
            InterfaceType::Variant(variant) => {
                self.group("variant{", types[variant].cases.iter().map(|(name, ty)| (&**name, *ty)), "}");
            }
            InterfaceType::Enum(cases) => {
                self.group("enum{", types[cases].names.iter().map(|name| (&**name, None)), "}")
            }
            InterfaceType::Own(_) | InterfaceType::Borrow(_) => self.text += "handle",
            _ => self.text += &format!("{ty:?}").to_lowercase(),
        }
    }

    fn group<'n>(
        &mut self,
        open: &str,
        items: impl IntoIterator<Item = (&'n str, Option<InterfaceType>)>,
        close: &str,
    ) {
        self.text += open;
        for (index, (name, ty)) in items.into_iter().enumerate() {
            if self.text.len() > MAX_LENGTH {
                break;
            }
            self.text += if index > 0 { ", " } else { "" };
            self.text += name;
            self.text += match (name, ty) {
                ("", None) => "_",
                ("", _) | (_, None) => "",
                _ => ": ",
            };
            ty.into_iter().for_each(|ty| self.ty(ty));
        }
        self.text += close;
    }
}
