//! `.risc` files, and the decoding of text.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    aliasproof_fuzz::load("input.risc", bytes, &Default::default());
    if let Ok((text, encoding)) = aliasproof_load::decode_text(bytes) {
        std::hint::black_box(encoding.encode(&text));
    }
});
