//! Text as users save it, and files as they are written.

use crate::support::*;
use aliasproof_load::{Declarations, Image, decode_text, write_atomically, write_atomically_like};
use std::path::Path;

/// The same text, saved in many ways.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        windows.chars().map(|c| c as u8).collect(),
        marked.into(),
        windows.into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t").into(),
        text.trim_end().into(),
    ]
}

fn summary(image: &Image) -> String {
    let code = [0, 4, 8].map(|at| (image.text(at), image.source(at)));
    format!("{code:?} {:?} {:?}", image.segments, image.symbols)
}

#[test]
fn source_is_the_same_however_it_was_saved() {
    let mips = "main: # café\n addiu $sp, $sp, -8\n sw $ra, 4($sp)\n jr $ra\n";
    for (name, text) in [
        ("a.risc", mips),
        ("a.s", mips),
        ("a.S", mips),
        ("a.s", "main: # café\n addi sp, sp, -8\n sw ra, 4(sp)\n jr ra\n"),
    ] {
        let clean = summary(&from_text(name, text).unwrap());
        let upper_case = text.replace("addi", "ADDI").replace("sw", "SW").replace("jr", "JR");
        for form in saved_forms(text).into_iter().chain([upper_case.into()]) {
            assert_eq!(summary(&from_text(name, &form).unwrap()), clean, "{name}: {form:?}");
        }
    }
}

#[test]
fn a_configuration_is_the_same_however_it_was_saved() {
    let image = from_text("a.risc", "main: nop\nhandler: nop").unwrap();
    for form in saved_forms("version = 1 # café\nentries = ['handler']\n") {
        assert_eq!(Declarations::parse(Path::new("a.toml"), &form, &image).unwrap().entries, [4]);
    }
}

#[test]
fn text_is_saved_again_as_it_was() {
    for form in saved_forms("main: # café\n nop\n") {
        let (text, encoding) = decode_text(&form).unwrap();
        assert!(text.starts_with("main:") && text.contains("café") && text.lines().count() == 2);
        assert_eq!(encoding.encode(&text), form);
    }
}

#[test]
fn a_write_replaces_a_whole_file_and_leaves_nothing_else() {
    let folder = Folder::new();
    folder.run("rm *; echo old >file; chmod 640 file; ln -s file link; touch model; chmod 755 model");
    write_atomically(&folder.path("link"), b"new").unwrap();
    write_atomically_like(&folder.path("program"), b"code", &folder.path("model")).unwrap();
    assert!(message(write_atomically(&folder.path("absent/file"), b"")).contains("absent/file: No such file"));
    let listing = folder.run("ls -A; ls -l file link program | cut -c1-7; cat file program");
    assert_eq!(listing, "file\nlink\nmodel\nprogram\n-rw-r--\nlrwxrwx\n-rwxr-x\nnewcode");
}
