#![no_main]

#[expect(dead_code, reason = "the file holds other targets too")]
#[path = "../../../host/node/tests/layers/fuzz/store.rs"]
mod body;

libfuzzer_sys::fuzz_target!(
    // The store catches the panics of redb on a damaged file, which libFuzzer's hook would not let it do.
    init: drop(std::panic::take_hook()),
    |bytes: &[u8]| {
        body::store_file(bytes);
    }
);
