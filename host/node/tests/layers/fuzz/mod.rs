//! Runs the node's fuzz targets on seeded mutations of their corpora.

mod node;
#[path = "../../../../../tests/src/sim/seeds.rs"]
mod seeding;
mod store;
#[path = "../../../../../tests/src/fuzz/target.rs"]
mod target;

use std::path::Path;

use self::seeding::seeds;
use self::target::Target;

const WRAPPERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fuzz");

macro_rules! targets {
    ($($module:ident::$name:ident: $corpus:ident, $tries:literal;)*) => {
        const TARGETS: &[Target] = &[$(Target { name: stringify!($name), run: $module::$name, corpus: $module::$corpus }),*];
        $(#[test]
        fn $name() {
            TARGETS.iter().find(|target| target.name == stringify!($name)).unwrap().survive($tries);
        })*
    };
}

targets! {
    store::store_file: store_file_corpus, 10;
    store::journal: journal_corpus, 15;
    node::key_file: key_file_corpus, 200;
    node::node_record: node_record_corpus, 6;
    node::ticket: ticket_corpus, 500;
    node::frame_stream: frame_stream_corpus, 200;
}

#[test]
fn every_target_has_a_wrapper() {
    TARGETS.iter().for_each(|target| target.assert_wrapped(Path::new(WRAPPERS)));
}

#[test]
#[ignore = "tests/fuzz/run starts with it"]
fn write_the_corpus() {
    TARGETS.iter().for_each(|target| target.write_corpus(Path::new(WRAPPERS)).unwrap());
}
