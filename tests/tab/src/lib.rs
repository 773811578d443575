//! What `tests/benches/replica/trace.rs` times natively, in a browser: a vertex for each edit, and a signature for 64.
#![cfg(target_family = "wasm")]

use drp_browser::engine::{Browser, Engines};
use drp_core::abi::Kind;
use drp_core::{AccessMode, Call, Genesis, Identity, Replica};
use drp_kernel::platform::Engine;
use wasm_bindgen::prelude::*;
use web_time::Instant;

/// `edits` is a JSON list of the arguments of `splice`. Gives the milliseconds that they took.
#[wasm_bindgen]
pub fn replay(engines: Engines, text: &[u8], edits: &str, expected: &str) -> Result<f64, JsError> {
    let (program, identity) = (Browser::new(engines).load(text, &|_, _| ())?, Identity::from_secret([1; 32]));
    let genesis = Genesis {
        format: Default::default(),
        blueprint: program.id(),
        creator: identity.author(),
        nonce: Default::default(),
        time: 0,
        args: Genesis::encode_args(program.abi(), &[])?,
        access: AccessMode::Members,
        keepers: vec![identity.author()],
        limits: Default::default(),
        forked_from: None,
    };
    let mut replica = Replica::new(genesis, identity, program)?;
    let splice = replica.function(Kind::Update, "splice")?;
    let edits = serde_json::from_str::<Vec<Vec<serde_json::Value>>>(edits)?;
    let encoded = edits.iter().map(|args| splice.args_from_json(args)).collect::<Result<Vec<_>, _>>()?;
    let (name, start) = (splice.name.clone(), Instant::now());
    for (count, args) in (1..).zip(&encoded) {
        replica.call(vec![Call::new(name.clone(), &args[..])], count * 250)?;
        if count % 64 == 0 {
            replica.take_written();
        }
    }
    replica.take_written();
    let time = start.elapsed();
    match replica.query_json("text", &[])? == expected {
        true => Ok(time.as_secs_f64() * 1000.0),
        false => Err(JsError::new("the document has the wrong text")),
    }
}
