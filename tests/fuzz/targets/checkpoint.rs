#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = drp_tests::fuzz::checkpoint(bytes));
