//! Objects and archives, through the linker.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    aliasproof_fuzz::load("input.a", bytes, &Default::default());
});
