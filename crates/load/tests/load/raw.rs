//! Raw images, Intel HEX and S-records.

use crate::support::*;
use aliasproof_load::{Error, Image, LoadOptions, load, load_bytes};

fn records(name: &str, text: impl AsRef<[u8]>) -> Result<Image, Error> {
    load_bytes(name, text, &LoadOptions { isa: Some(isa("mipsel")), ..LoadOptions::default() })
}

#[test]
fn u_boot_is_the_same_in_every_format() {
    let elf = load(&[format!("{U_BOOT}/uboot.elf")], &LoadOptions::default()).unwrap();
    let options = LoadOptions { isa: Some(isa("mipsel")), base: elf.entry, ..LoadOptions::default() };
    let mut images = vec![load(&[format!("{U_BOOT}/u-boot.bin")], &options).unwrap()];
    let folder = Folder::new();
    for format in ["ihex", "srec"] {
        folder.run(&format!("mipsel-linux-gnu-objcopy -O {format} {U_BOOT}/uboot.elf records"));
        images.push(records("records", folder.read("records")).unwrap());
    }
    for image in images {
        assert_well_formed(&image);
        assert_eq!(image.entry, elf.entry);
        // The raw image has U-Boot's own relocation table, which its build writes after linking.
        for section in &elf.sections[..2] {
            let same = |address| image.word(address) == elf.word(address);
            assert!(section.range.len() > 40_000 && section.range.clone().step_by(4).rev().skip(1).all(same));
        }
    }
}

#[test]
fn records_may_come_in_any_order_and_case() {
    let hex = ":020000021000EC\r\n\r\n:0400040005060708de\n :0400000001020304F2\n:0400000310000004E5\n:00000001FF";
    let image = records("a.hex", hex).unwrap();
    assert_eq!((image.entry, image.bytes_from(0x10000)), (Some(0x10004), &[1, 2, 3, 4, 5, 6, 7, 8][..]));
    let image = records("a.srec", "S0030000FC\ns107100001020304de\nS5030001FB\nS9031000EC").unwrap();
    assert_eq!((image.entry, image.word(0x1000)), (Some(0x1000), Some(0x0403_0201)));
}

#[test]
fn faulty_records_are_named_with_their_line() {
    for (name, text, expected) in [
        ("a.hex", ":0400000001020304F3", "a.hex:1: the file is damaged: the record's checksum is F3, and should be F2"),
        ("a.hex", ":0400000001020304F2\n:04000000010203", "a.hex:2: the file is damaged: the record's length"),
        ("a.hex", ":04000000010203O4F2", "a.hex:1: the file is damaged: 'O' is not a hexadecimal digit"),
        ("a.hex", ":0400000001020304F2", "a.hex: the file is truncated"),
        ("a.hex", ":00000001FF\n:00000001FF", "a.hex:2: the file is damaged: a record follows the end record"),
        ("a.hex", ":0100000001FE\n:0100000002FD\n:00000001FF", "a.hex:2: the file is damaged: another record gives"),
        ("a.hex", ":0400000001020304F2\n:00000001FF", "a.hex: the file has no start address; give --entry"),
        ("a.s19", "S107100001020304DE\nS9030000FC", "a.s19: the file has no start address; give --entry"),
        ("a.s19", "S107100001020304DE\nS5030002FA", "a.s19:2: the file is damaged: it counts 2 data records"),
        ("a.s37", "S309FFFFFFFE01020304F1\nS70500000004F6", "a.s37: the bytes at 0xfffffffe run past the end"),
    ] {
        assert!(message(records(name, text)).starts_with(expected), "{}", message(records(name, text)));
    }
    assert!(message(from_text("a.hex", ":00000001FF")).ends_with("give --isa (mips, mipsel, rv32, or1k)"));
}
