//! Makes the same histories wherever it runs, and prints each one's state hash and fuel. Run it from the checkout.

mod floats;

use std::sync::Arc;

use anyhow::{Result, ensure};
use drp_core::abi::Kind;
use drp_core::limits::Limits;
use drp_core::program::Program;
use drp_core::{AccessMode, Call, Format, Genesis, Identity, Replica, Rng};
use drp_wasm::{Options, Runtime};
use serde_json::{Value, json};

/// Updates, each with its arguments.
type History = Vec<(&'static str, Value)>;

fn replay(program: Arc<dyn Program>, format: Format, history: &History) -> Result<String> {
    let identity = Identity::from_secret([1; 32]);
    let genesis = Genesis {
        format,
        blueprint: program.id(),
        creator: identity.author(),
        nonce: [0; 16],
        time: 0,
        args: [].into(),
        access: AccessMode::Open,
        keepers: Vec::new(),
        limits: Limits::default(),
        forked_from: None,
    };
    let mut replica = Replica::new(genesis, identity, program)?;
    for (now, (function, args)) in (0..).step_by(17).zip(history) {
        let args =
            replica.function(Kind::Update, function)?.args_from_json(args.as_array().map_or(&[], |args| args))?;
        replica.call(vec![Call::new(*function, args)], now)?;
    }
    ensure!(replica.held_count() == history.len(), "a write is missing");
    Ok(format!("{} after {} fuel", replica.state_hash()?, replica.work().fuel))
}

fn main() -> Result<()> {
    let mut rng = Rng::new(0);
    let mut number = |below| rng.below(below) as f64 / 7.0;
    let pairs = floats::OPERANDS.iter().flat_map(|a| floats::OPERANDS.map(|b| (a, b)));
    let triples = pairs.flat_map(|(a, b)| floats::OPERANDS.map(|c| [*a, b, c].map(|bits| bits.to_string())));
    let driving =
        (0..300).flat_map(|_| [("drive", json!([number(2000) - 140.0, number(2000) - 140.0])), ("tick", json!([]))]);
    let histories: [(&str, History); 3] = [
        ("physics", [("join", json!([]))].into_iter().chain(driving).collect()),
        ("text", (0..500).map(|n| ("splice", json!([n / 2, n % 2, format!("é{n}😀")]))).collect()),
        ("floats", triples.map(|args| ("apply", json!(args))).collect()),
    ];
    let runtime = Runtime::new(Options::default())?;
    for (name, history) in histories {
        for format in Format::ALL {
            let component = match (name, format) {
                ("floats", _) => drp_wasm::from_text(floats::blueprint().as_bytes())?,
                ("text", Format::One) => std::fs::read("blueprints/prebuilt/text-format1.wasm")?,
                _ => std::fs::read(format!("blueprints/prebuilt/{name}.wasm"))?,
            };
            let program = runtime.load(&component)?;
            println!("{name} in format {}: {}", format.number(), replay(program, format, &history)?);
        }
    }
    Ok(())
}
