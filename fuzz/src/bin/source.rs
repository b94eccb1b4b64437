//! The check and the repair of `.risc` source, whose editor reads the lines again.
#![no_main]

use aliasproof_repair::{Input, fix_source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (name, options) = ("input.risc", &Default::default());
    if let Some(image) = aliasproof_fuzz::load(name, bytes, options) {
        aliasproof_fuzz::check(&image);
        let declare = &|_: &_| Ok(Default::default());
        let input = Input { name: name.as_ref(), bytes, options, declare, progress: &|_| {} };
        let _ = std::hint::black_box(fix_source(&input));
    }
});
