#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    drp_tests::fuzz::page(bytes);
});
