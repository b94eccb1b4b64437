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

#[test]
fn a_count_can_end_s_records_and_an_end_record_can_hold_the_start() {
    let options = LoadOptions { isa: Some(isa("rv32")), entry: Some(0x1000), ..LoadOptions::default() };
    let counted = load_bytes("a.srec", "S10F1000130570009308D0057300000075\nS5030001FB\n", &options).unwrap();
    let started = records("a.hex", ":0C100000130570009308D0057300000079\n:00100001EF\n").unwrap();
    assert_eq!((counted.word(0x1008), started.entry), (Some(0x73), Some(0x1000)));
}

#[test]
fn an_image_may_end_at_the_top_of_memory() {
    let folder = Folder::new();
    folder.write("a.s", ".globl _start\n_start: nop; nop; nop; j _start\n");
    folder.run(
        "riscv64-unknown-elf-gcc -march=rv32i -mabi=ilp32 -nostdlib -Wl,-N,--section-start=.text=0xfffffff0 a.s -o a.elf
        riscv64-unknown-elf-objcopy -O binary a.elf a.bin; riscv64-unknown-elf-objcopy -O ihex a.elf a.hex",
    );
    for (name, base) in [("a.elf", None), ("a.hex", None), ("a.bin", Some(0xffff_fff0))] {
        let image =
            folder.try_load(name, &LoadOptions { isa: Some(isa("rv32")), base, ..LoadOptions::default() }).unwrap();
        assert_well_formed(&image);
        assert_eq!((image.word(0xffff_fffc), direct_target(&image, 0xffff_fffc)), (Some(0xff5f_f06f), 0xffff_fff0));
    }
}
