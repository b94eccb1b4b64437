//! Static executables, and files for other processors.

use crate::support::*;
use aliasproof_isa::{Convention, Isa, Mips, MipsLevel, RiscV};
use aliasproof_load::{LoadOptions, SectionKind, load};

const PROGRAM: &str = "int x = 1, zero; const int y = 2;
__attribute__((noinline)) int f(int n) { return n + x; }
void _start(void) { for (;;) zero = f(zero); }";
const MIPS: &str = "mips-linux-gnu-gcc -mno-abicalls -fno-pic";
const RISCV: &str = "riscv64-unknown-elf-gcc";

fn built(compiler: &str) -> Folder {
    let folder = Folder::new();
    folder.write("p.c", PROGRAM);
    folder.run(&format!("{compiler} -O1 -g -nostdlib -static -Wl,-e,_start p.c -o p"));
    folder
}

#[test]
fn the_header_and_attributes_give_the_isa() {
    for (compiler, isa) in [
        (MIPS.to_owned(), Isa::Mips(Mips::BIG)),
        (format!("{MIPS} -EL -march=mips1 -mfp32"), Isa::Mips(Mips { level: MipsLevel::One, ..Mips::LITTLE })),
        (format!("{MIPS} -mfp64 -mnan=2008"), Isa::Mips(Mips { wide_floats: true, nan2008: true, ..Mips::BIG })),
        (format!("{RISCV} -march=rv32i -mabi=ilp32"), Isa::RiscV(RiscV::I)),
        (format!("{RISCV} -march=rv32imac -mabi=ilp32"), Isa::RiscV(RiscV::IMAC)),
        (
            format!("{RISCV} -march=rv32gc -mabi=ilp32f"),
            Isa::RiscV(RiscV { convention: Convention::Ilp32f, ..RiscV::IMAFDC }),
        ),
        ("or1k-elf-gcc".to_owned(), Isa::OpenRisc),
    ] {
        let image = built(&compiler).load("p");
        assert_well_formed(&image);
        assert_eq!(image.isa, isa, "{compiler}");
        assert_eq!(image.function_starts, [address(&image, "f"), image.entry.unwrap()]);
        assert_eq!(image.word(address(&image, "x")), Some(1));
        assert_eq!(
            ["f", "x", "zero"].map(|name| kind_at(&image, name)),
            [SectionKind::Code, SectionKind::Data, SectionKind::Data]
        );
        assert!(image.instruction(address(&image, "f")).is_some() && image.instruction(address(&image, "x")).is_none());
        assert_eq!(image.source(image.entry.unwrap()).unwrap().line, 3);
    }
}

#[test]
fn lines_agree_with_addr2line() {
    let folder = Folder::new();
    folder.run("mips-linux-gnu-gcc -O2 -g -fcommon -static -ffunction-sections -Wl,--gc-sections -z muldefs main.c other.c -o p");
    let image = folder.load("p");
    let main = image.symbols.iter().find(|symbol| symbol.name == "main").unwrap();
    let addresses: Vec<u32> = (main.address..main.address + main.size).step_by(4).collect();
    let arguments: String = addresses.iter().map(|address| format!(" {address:#x}")).collect();
    let expected = folder.run(&format!("mips-linux-gnu-addr2line -e p {arguments} | sed 's/ (discr.*//'"));
    let lines = addresses.iter().map(|address| image.source(*address).unwrap());
    assert_eq!(lines.map(|line| format!("{}:{}\n", line.path.display(), line.line)).collect::<String>(), expected);
    assert_eq!(image.source(8), None);
    let (headers, count) = image.program_headers.unwrap();
    assert!((0..count).any(|index| image.word(headers + 32 * index) == Some(7)), "no PT_TLS among the headers");
    assert_eq!(image.digest() + "  p\n", folder.run("sha256sum p"));
}

#[test]
fn stripped_files_keep_their_function_starts() {
    for (compiler, strip) in [
        (MIPS.to_owned(), "mips-linux-gnu-strip"),
        (format!("{RISCV} -march=rv32imac -mabi=ilp32 -fasynchronous-unwind-tables"), "riscv64-unknown-elf-strip"),
    ] {
        let folder = built(&compiler);
        folder.run(&format!("{strip} p -o stripped"));
        let (whole, stripped) = (folder.load("p"), folder.load("stripped"));
        assert!(stripped.symbols.is_empty());
        assert_eq!(stripped.function_starts, whole.function_starts);
    }
}

#[test]
fn segments_stand_in_for_sections() {
    let folder = built(MIPS);
    folder.write("bare", without_sections(folder.read("p")));
    let (whole, bare) = (folder.load("p"), folder.load("bare"));
    assert_well_formed(&bare);
    assert!(bare.is_code(address(&whole, "f")));
    assert_eq!(bare.section(address(&whole, "zero")).unwrap().kind, SectionKind::Data);
    assert_eq!(bare.instruction(address(&whole, "f")), whole.instruction(address(&whole, "f")));
}

#[test]
fn the_initial_data_of_firmware_is_also_in_its_rom() {
    let folder = built(&format!("{RISCV} -march=rv32im -mabi=ilp32 --specs=picolibc.specs -Wl,-u,x"));
    let image = folder.load("p");
    assert_well_formed(&image);
    let copy = address(&image, "__data_source") + address(&image, "x") - address(&image, "__data_start");
    assert_eq!((image.word(copy), image.section(copy).unwrap().kind), (Some(1), SectionKind::Constant));
}

#[test]
fn other_processors_are_named() {
    for (compiler, name) in [
        ("clang --target=x86_64-linux-gnu -c".to_owned(), "x86-64 code"),
        ("clang --target=i386-linux-gnu -c".to_owned(), "x86 code"),
        ("clang --target=armv7-none-eabi -c".to_owned(), "Arm code"),
        (format!("{MIPS} -mabi=64 -march=mips64"), "MIPS64 code"),
        (format!("{MIPS} -mabi=n32 -march=mips64"), "MIPS64 code for the n32 ABI"),
        (format!("{MIPS} -march=mips32r6"), "MIPS release 6 (R6) code"),
        (format!("{MIPS} -mips16"), "MIPS16 code"),
        (format!("{MIPS} -mips16 -c"), "MIPS16 code"),
        (format!("{MIPS} -mmicromips"), "microMIPS code"),
        (format!("{MIPS} -mmicromips -s"), "microMIPS code"),
        (format!("{MIPS} -mmicromips -c"), "microMIPS code"),
        (RISCV.to_owned(), "RV64 (64-bit RISC-V) code"),
    ] {
        assert_eq!(built(&compiler).refusal("p"), format!("p: {name} is not supported"), "{compiler}");
    }
}

#[test]
fn an_extension_that_reuses_encodings_is_refused() {
    let mut bytes = built(&format!("{RISCV} -march=rv32gc -mabi=ilp32")).read("p");
    let name = bytes.windows(6).position(|name| name == b"_zicsr").unwrap();
    bytes[name..name + 6].copy_from_slice(b"_zcmp0");
    assert_eq!(message(from_text("p", bytes)), "p: RISC-V code with the Zcmp or Zcmt extension is not supported");
}

#[test]
fn foreign_functions_among_others_are_marked() {
    let folder = Folder::new();
    for (attribute, name) in [("mips16", "MIPS16"), ("micromips", "microMIPS")] {
        folder.write("p.c", PROGRAM.replace("noinline", &format!("noinline, {attribute}")));
        folder.run(&format!("{MIPS} -O1 -minterlink-compressed -c p.c; mips-linux-gnu-ld -e _start p.o -o p"));
        for image in [folder.load("p.o"), folder.load("p")] {
            let (foreign, start) = (address(&image, "f"), address(&image, "_start"));
            assert_eq!(image.foreign_code, [(foreign..start, name)]);
            assert!(image.instruction(foreign).is_none() && image.instruction(start).is_some());
            assert_eq!(image.text(foreign), format!("({name} code)"));
        }
    }
}

#[test]
fn options_must_agree_with_the_file() {
    let folder = built(MIPS);
    let none = LoadOptions::default;
    for (options, expected) in [
        (LoadOptions { isa: Some(isa("mipsel")), ..none() }, "the file holds mips code, but --isa says mipsel"),
        (LoadOptions { base: Some(0), ..none() }, "the file has addresses of its own, so --base does not apply"),
        (LoadOptions { entry: Some(4), ..none() }, "the entry point 0x4 is not in executable memory"),
        (
            LoadOptions { entry: Some(0x40_0002), ..none() },
            "the entry point 0x400002 is not aligned for an instruction",
        ),
    ] {
        assert!(message(folder.try_load("p", &options)).ends_with(expected), "{expected}");
    }
}

#[test]
fn input_past_the_limit_is_refused_unread() {
    let folder = Folder::new();
    std::fs::File::create(folder.path("huge")).unwrap().set_len(aliasproof_load::limits::INPUT_BYTES + 1).unwrap();
    assert_eq!(folder.refusal("huge"), "huge: the file is larger than the limit of 512 MiB");
    folder.write("zeros.s", "jr $ra\n.bss\n.space 0x40000000");
    assert_eq!(folder.refusal("zeros.s"), "zeros.s: the data is larger than the limit of 256 MiB");
    assert!(message(load(&[folder.path("absent")], &LoadOptions::default())).contains("No such file"));
}
