//! The blueprints that come with every node. Together they are large, so each is downloaded when it is first used.

use std::sync::Arc;

use drp_core::BlueprintId;
use drp_kernel::{Error, Shipped, Standard};
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[derive(Clone)]
    #[wasm_bindgen(typescript_type = "{ download(name: string): Uint8Array }")]
    pub type Library;
    #[wasm_bindgen(method, catch)]
    fn download(this: &Library, name: &str) -> Result<Vec<u8>, js_sys::Error>;
}

const LISTED: &[(&str, [u8; 32], u64)] = &include!(concat!(env!("OUT_DIR"), "/standard.rs"));

pub fn from(library: &Library) -> Standard {
    let shipped = |&(name, id, size): &(&'static str, _, _)| {
        let (library, id) = (SendWrapper::new(library.clone()), BlueprintId(id));
        let read = move || {
            let failed = |why| Error::Unavailable(format!("cannot download the blueprint `{name}`: {why}"));
            let component = library.download(name).map_err(|error| failed(String::from(error.message())))?;
            (BlueprintId::of(&component) == id)
                .then(|| component.into())
                .ok_or_else(|| failed("the file is not that of this peer's release".into()))
        };
        (name, Shipped { id, size, read: Arc::new(read) })
    };
    LISTED.iter().map(shipped).collect()
}
