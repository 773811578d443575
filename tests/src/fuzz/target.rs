//! Runs a fuzz target on seeded mutations of its corpus. The node's tests include this file too.

use std::panic::catch_unwind;
use std::path::Path;

use drp_core::{Rng, hex};

use super::seeds;

/// One decoder, with what uses its result.
pub struct Target {
    pub name: &'static str,
    /// None when the input is refused.
    pub run: fn(&[u8]) -> Option<()>,
    /// Inputs that it accepts.
    pub corpus: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Panics unless the target survives `tries` mutated inputs for each seed.
    pub fn survive(&self, tries: usize) {
        let (name, corpus, mut accepted, mut refused) = (self.name, (self.corpus)(), 0, 0);
        assert!(!corpus.is_empty(), "{name} has no corpus");
        corpus.iter().for_each(|input| assert!((self.run)(input).is_some(), "{name} refuses {}", hex(input)));
        seeds(10, |seed| {
            let mut rng = Rng::new(seed);
            for _ in 0..tries {
                let mut input = corpus[rng.below(corpus.len())].clone();
                (0..=rng.below(5) / 2).for_each(|_| mutate(&mut input, &mut rng));
                match catch_unwind(|| (self.run)(&input)) {
                    Ok(Some(())) => accepted += 1,
                    Ok(None) => refused += 1,
                    Err(_) => panic!("{name} fails on {}", hex(&input)),
                }
            }
        });
        println!("{name}: {accepted} accepted, {refused} refused");
        assert!(refused > 0, "{name} refuses nothing");
    }

    /// Panics unless the package of wrappers in `folder` has a wrapper for the target.
    pub fn assert_wrapped(&self, folder: &Path) {
        let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap_or_default();
        let wrapper = format!("targets/{}.rs", self.name);
        let calls = read(&wrapper).contains(&format!("::{}(", self.name));
        assert!(calls && read("Cargo.toml").contains(&wrapper), "{} has no wrapper", self.name);
    }

    /// Gives the corpus to the package of wrappers in `folder`.
    pub fn write_corpus(&self, folder: &Path) -> std::io::Result<()> {
        let folder = folder.join("corpus").join(self.name);
        std::fs::create_dir_all(&folder)?;
        let mut inputs = (self.corpus)().into_iter().enumerate();
        inputs.try_for_each(|(index, input)| std::fs::write(folder.join(format!("sample-{index}")), input))
    }
}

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
