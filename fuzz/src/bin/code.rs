//! The whole check, on arbitrary code. The first byte chooses the ISA.
#![no_main]

use aliasproof_isa::Isa;
use aliasproof_load::LoadOptions;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, code @ ..] = bytes else { return };
    let (_, isa) = Isa::NAMED[usize::from(*choice) % Isa::NAMED.len()];
    let options = LoadOptions { isa: Some(isa), base: Some(0x40_0000), ..LoadOptions::default() };
    if let Some(image) = aliasproof_fuzz::load("input.bin", code, &options) {
        aliasproof_fuzz::check(&image);
    }
});
