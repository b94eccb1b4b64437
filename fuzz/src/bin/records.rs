//! Intel HEX and S-records.
#![no_main]

use aliasproof_isa::Isa;
use aliasproof_load::LoadOptions;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = LoadOptions { isa: Some(Isa::OpenRisc), ..LoadOptions::default() };
    for text in [bytes, &with_right_checksums(bytes)] {
        aliasproof_fuzz::load("input.hex", text, &options);
        aliasproof_fuzz::load("input.srec", text, &options);
    }
});

/// The records with their last byte put right, so that changed ones get past that check.
fn with_right_checksums(bytes: &[u8]) -> Vec<u8> {
    let mend = |line: &str| {
        let (start, sum) = if line.starts_with(':') { (1, 0_u8) } else { (2, 0xff) };
        let kept = line.get(..line.len().checked_sub(2)?)?;
        let mut bytes = (start..kept.len()).step_by(2).map(|at| u8::from_str_radix(kept.get(at..at + 2)?, 16).ok());
        Some(format!("{kept}{:02X}\n", bytes.try_fold(sum, |sum, byte| Some(sum.wrapping_sub(byte?)))?))
    };
    String::from_utf8_lossy(bytes).lines().filter_map(mend).collect::<String>().into()
}
