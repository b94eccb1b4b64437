//! Executables and shared libraries, with their dynamic, unwind and line tables.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    aliasproof_fuzz::load("input.elf", bytes, &Default::default());
});
