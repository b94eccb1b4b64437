//! The configuration file, against a program and against an object with imports.
#![no_main]

use aliasproof_load::{Declarations, Image, Import, load_bytes};
use std::sync::LazyLock;

static IMAGES: LazyLock<[Image; 2]> = LazyLock::new(|| {
    let text = "main: jal handler\nhandler: jr ra\nrom: .space 8";
    let program = || load_bytes("program.risc", text, &Default::default()).unwrap();
    let mut object = program();
    object.relocatable = true;
    object.imports.push(Import {
        name: "malloc".into(),
        address: 0x2000_0010,
        range: 0x2000_0000..0x2000_0100,
        weak: false,
    });
    [program(), object]
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for image in &*IMAGES {
        if let Ok(declarations) = Declarations::parse("input.toml".as_ref(), bytes, image) {
            assert_eq!(declarations.check(image), Ok(()));
            assert!(declarations.regions.iter().all(|region| !region.range.is_empty()));
        }
    }
});
