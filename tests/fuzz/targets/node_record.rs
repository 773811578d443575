#![no_main]

#[expect(dead_code, reason = "the file holds other targets too")]
#[path = "../../../host/node/tests/layers/fuzz/node.rs"]
mod body;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    body::node_record(bytes);
});
