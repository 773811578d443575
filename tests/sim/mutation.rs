//! Runs every fuzz target on seeded mutations of its corpus.

use drp_tests::fuzz::TARGETS;
use drp_tests::root;

fn is_component(name: &str) -> bool {
    name.starts_with("component")
}

#[test]
fn decoders_survive_mutated_input() {
    for target in TARGETS.iter().filter(|target| !is_component(target.name)) {
        target.survive(match target.name {
            "conversation" | "checkpoint" | "bundle" | "records" => 15,
            "scenario" => 100,
            _ => 200,
        });
    }
}

#[test]
fn the_loader_survives_mutated_components() {
    TARGETS.iter().filter(|target| is_component(target.name)).for_each(|target| target.survive(50));
}

#[test]
fn every_target_has_a_wrapper() {
    TARGETS.iter().for_each(|target| target.assert_wrapped(&root().join("tests/fuzz")));
}

#[test]
#[ignore = "tests/fuzz/run starts with it"]
fn write_the_corpus() {
    TARGETS.iter().for_each(|target| target.write_corpus(&root().join("tests/fuzz")).unwrap());
}
