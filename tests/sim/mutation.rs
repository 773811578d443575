//! Runs every fuzz target on seeded mutations of its corpus.

use std::panic::catch_unwind;

use drp_core::{Rng, hex};
use drp_tests::fuzz::TARGETS;
use drp_tests::sim::seeds;

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.below(bytes.len());
    let end = (at + 1 + rng.below(12)).min(bytes.len());
    match rng.below(10) {
        0 => bytes.truncate(at),
        1 => _ = bytes.drain(at..end),
        2 => _ = bytes.splice(at..at, bytes[at..end].to_vec()),
        // The largest integer, in place of a small one.
        3 => _ = bytes.splice(at..(at + 1).min(end), [255, 255, 255, 255, 255, 255, 255, 255, 255, 1]),
        kind => {
            let (bit, edge) = (1 << rng.below(8), [0, 1, 2, 0x7f, 0x80, 0xff][rng.below(6)]);
            if let Some(byte) = bytes.get_mut(at) {
                *byte = [*byte ^ bit, edge, byte.wrapping_add(1), byte.wrapping_sub(1)][kind % 4];
            }
        }
    }
}

#[test]
fn decoders_survive_mutated_input() {
    for target in TARGETS {
        let (name, corpus, mut refused) = (target.name, (target.corpus)(), 0);
        assert!(!corpus.is_empty(), "{name} has no corpus");
        corpus.iter().for_each(|input| assert!((target.run)(input).is_some(), "{name} refuses {}", hex(input)));
        let tries = if matches!(name, "conversation" | "checkpoint" | "bundle" | "records") { 15 } else { 200 };
        seeds(10, |seed| {
            let mut rng = Rng::new(seed);
            for _ in 0..tries {
                let mut input = rng.pick(&corpus).unwrap().clone();
                (0..=rng.below(5) / 2).for_each(|_| mutate(&mut input, &mut rng));
                let result = catch_unwind(|| (target.run)(&input));
                refused += usize::from(result.unwrap_or_else(|_| panic!("{name} fails on {}", hex(&input))).is_none());
            }
        });
        assert!(refused > 0, "{name} refuses nothing");
    }
}

#[test]
fn every_target_has_a_wrapper() {
    let folder = drp_tests::root().join("tests/fuzz");
    let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap();
    for name in TARGETS.iter().map(|target| target.name) {
        let wrapper = std::fs::read_to_string(folder.join(format!("targets/{name}.rs"))).unwrap();
        assert!(wrapper.contains(&format!("fuzz::{name}(")) && manifest.contains(&format!("targets/{name}.rs")));
    }
}

#[test]
#[ignore = "prepares cargo-fuzz"]
fn write_the_corpus() {
    for target in TARGETS {
        let folder = drp_tests::root().join("tests/fuzz/corpus").join(target.name);
        std::fs::create_dir_all(&folder).unwrap();
        for (index, input) in (target.corpus)().into_iter().enumerate() {
            assert!((target.run)(&input).is_some());
            std::fs::write(folder.join(format!("sample-{index}")), input).unwrap();
        }
    }
}
