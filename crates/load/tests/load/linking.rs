//! Objects and archives.

use crate::support::*;
use aliasproof_isa::{Op, Operand};
use aliasproof_load::{Image, LoadOptions, SectionKind, load};

/// An executable with the image's bytes and the ELF header of `object`.
fn executable(image: &Image, object: &[u8]) -> Vec<u8> {
    let word = if image.isa.big_endian() { u32::to_be_bytes } else { u32::to_le_bytes };
    let half = if image.isa.big_endian() { u16::to_be_bytes } else { u16::to_le_bytes };
    let mut file = without_sections(object[..52].to_vec());
    file[16..18].copy_from_slice(&half(2));
    file[24..32].copy_from_slice(&[address(image, "_start"), 52].map(word).concat());
    file[42..46].copy_from_slice(&[32, 2].map(half).concat());
    file.resize(1 << 16, 0);
    for (index, segments) in [&image.segments[..1], &image.segments[1..]].into_iter().enumerate() {
        let (offset, start) = (file.len(), segments[0].start & !0xffff);
        for segment in segments {
            file.resize(offset + (segment.start - start) as usize, 0);
            file.extend(&segment.bytes);
            file.resize((offset + (segment.start + segment.size - start) as usize).next_multiple_of(4), 0);
        }
        file.resize(file.len().next_multiple_of(1 << 16), 0);
        let size = (file.len() - offset) as u32;
        let header = [1, offset as u32, start, start, size, size, 7, 1 << 16].map(word).concat();
        file[52 + 32 * index..][..32].copy_from_slice(&header);
    }
    file
}

/// Links the test program and libgcc in memory, and has qemu run the result.
fn assert_runs(qemu: &str, gcc: &str, compiler: &str, variants: &[&str]) {
    let folder = Folder::new();
    let libgcc = folder.run(&format!("{gcc} -print-libgcc-file-name"));
    folder.run(&format!(
        "ar x {} _divdi3.o _clz.o; ar x {0} save-restore.o _clzsi2.o div.o _udivsi3.o _umodsi3.o _mulsi3.o",
        libgcc.trim()
    ));
    folder.run("ar rc support.a *.o; rm *.o");
    for flags in variants {
        folder.run(&format!("{gcc} -c start.S; {compiler} -O2 -g -fcommon {flags} -c main.c other.c"));
        let options = LoadOptions { base: Some(0x40_0000), ..LoadOptions::default() };
        let image = folder.try_load("start.o main.o other.o support.a", &options).unwrap();
        assert_well_formed(&image);
        folder.write("linked", executable(&image, &folder.read("start.o")));
        assert_eq!(folder.run(&format!("chmod +x linked; {qemu} linked || echo $?")), "42\n", "{compiler} {flags}");
        let line = image.source(address(&image, "twice")).unwrap();
        assert_eq!((&*line.path, line.line), (&*folder.path("other.c"), 6), "{compiler} {flags}");
        for name in ["next", "twice"] {
            assert!(image.code_pointers.contains(&address(&image, name)), "{name}: {compiler} {flags}");
        }
    }
}

#[test]
fn linked_mips_objects_run() {
    let variants = ["-mno-abicalls -fno-pic -G8", "-fPIC", "-fPIC -mxgot -gz", "-fno-pic -mplt -gz=zlib-gnu"];
    assert_runs("qemu-mips", "mips-linux-gnu-gcc", "mips-linux-gnu-gcc", &variants);
    assert_runs("qemu-mipsel", "mipsel-linux-gnu-gcc", "mipsel-linux-gnu-gcc", &["-fPIC -ffunction-sections"]);
    assert_runs("qemu-mipsel", "mipsel-linux-gnu-gcc", "clang --target=mipsel-linux-gnu", &["-fPIC"]);
}

#[test]
fn linked_riscv_objects_run() {
    let gcc = "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32";
    assert_runs(
        "qemu-riscv32",
        gcc,
        gcc,
        &[
            "-msave-restore -Os",
            "-mcmodel=medany -fdata-sections -falign-labels=16",
            "-fPIC -Wa,--compress-debug-sections=zstd",
        ],
    );
    assert_runs("qemu-riscv32", gcc, "clang --target=riscv32 -march=rv32imac", &["-fPIC"]);
}

#[test]
fn supplied_save_routines_behave_as_libgcc_s_do() {
    let (folder, gcc) = (Folder::new(), "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32");
    folder.write("frames.s", include_str!("programs/frames.s"));
    folder.run(&format!("{gcc} -c frames.s; {gcc} -nostdlib -Wl,--no-relax frames.o -lgcc -o real"));
    let image = folder.try_load("frames.o", &LoadOptions { base: Some(0x40_0000), ..LoadOptions::default() }).unwrap();
    assert_well_formed(&image);
    assert!(image.imports.is_empty() && image.supplied.len() == 26);
    assert!(image.supplied.iter().all(|code| image.name(code.start).unwrap().starts_with("__riscv_")));
    folder.write("linked", executable(&image, &folder.read("frames.o")));
    let [real, linked] =
        ["real", "linked"].map(|name| folder.run(&format!("chmod +x {name}; qemu-riscv32 {name} | od -v")));
    assert!(real == linked && real.lines().count() == 70, "{real}\n{linked}");
}

#[test]
fn linked_openrisc_objects_run() {
    assert_runs("qemu-or1k", "or1k-elf-gcc", "or1k-elf-gcc", &["", "-fPIC", "-fPIC -mcmodel=large"]);
}

#[test]
fn real_archives_link_whole() {
    let picolibc = "/usr/lib/picolibc/riscv64-unknown-elf/lib/rv32imac/ilp32/libc.a";
    for (path, nm) in
        [(&*format!("{MIPS_LIBRARIES}/libc.a"), "mips-linux-gnu-nm"), (picolibc, "riscv64-unknown-elf-nm")]
    {
        let image = load(&[path], &LoadOptions::default()).unwrap();
        assert_well_formed(&image);
        let starts = image.symbols.iter().filter(|symbol| image.function_starts.binary_search(&symbol.address).is_ok());
        let functions: std::collections::HashSet<&str> = starts.map(|symbol| symbol.name.as_str()).collect();
        let listed = Folder::new().run(&format!("{nm} {path} | sed -n 's/.* T //p'"));
        assert!(listed.lines().count() > 1000 && listed.lines().all(|name| functions.contains(name)), "{path}");
        let member = image.section(address(&image, "strlen")).unwrap().member.as_deref().unwrap();
        assert!(member.starts_with("libc.a(") && member.contains("strlen"), "{member}");
    }
}

#[test]
fn jumps_reach_imports_at_any_distance() {
    for (text, jumps) in [
        (".set noreorder\n jal far\n nop\n b far\n move $a0, $a1", [0, 8]),
        ("jal far\n j far\n ret", [0, 4]),
        ("l.jal far\n l.nop\n l.bf far\n l.nop", [0, 8]),
    ] {
        let image = from_text("jumps.s", text).unwrap();
        let far = address(&image, "far");
        assert!(image.segment(far).is_none());
        for jump in jumps {
            assert_eq!(direct_target(&image, jump), far, "{text}");
            assert!(image.text(jump).ends_with(&format!("{far:x}")), "{}", image.text(jump));
        }
    }
}

#[test]
fn an_import_reaches_as_far_as_its_addends() {
    let image =
        from_text("a.s", ".weak b, c\n jr $ra\n.data\nwords: .word a + 0x123456, a - 0x54321, b, c + 4").unwrap();
    let import = |index: u32| image.import(image.word(address(&image, "words") + 4 * index).unwrap()).unwrap();
    let found = [0, 1, 2, 3].map(|index| (import(index).name.as_str(), import(index).weak));
    assert_eq!(found, [("a", false), ("a", false), ("b", true), ("c", true)]);
}

#[test]
fn a_small_import_lies_near_the_global_pointer() {
    let image = from_text("a.s", "lw $v0, %gp_rel(small)($gp)\n.data\nglobal: .word _gp").unwrap();
    let Op::Load { address: access, .. } = image.instruction(0).unwrap().op else { panic!("not a load") };
    let global_pointer = image.word(address(&image, "global")).unwrap();
    assert_eq!(access.offset, Operand::Imm(address(&image, "small").wrapping_sub(global_pointer)));
    assert_well_formed(&image);
}

#[test]
fn no_address_has_a_lower_part_of_0() {
    // Wherever the section starts, one of its first few labels would otherwise land on a multiple of 4 KiB.
    let uses: String = (0..8).map(|index| format!("lui a0, %hi(x + {})\n", 0xfe0 + 4 * index)).collect();
    let image = from_text("a.s", uses + "ret\n.data\nx: .space 0x2000").unwrap();
    assert!((0..8).all(|index| !(address(&image, "x") + 0xfe0 + 4 * index).is_multiple_of(0x1000)));
}

#[test]
fn relative_pairs_of_two_sections_are_two_calculations() {
    let section = |name| format!(".section .text.{name}\n{name}: nop\n lla a0, x\n ret\n .org 0xffc\n");
    let image = from_text("a.s", section("f") + &section("g") + ".data\nx: .word 0").unwrap();
    assert_ne!(address(&image, "f") % 0x1000, address(&image, "g") % 0x1000);
}

#[test]
fn no_path_runs_from_one_section_into_the_next() {
    for nop in ["move $a0, $a1", "mv a0, a1", "l.nop"] {
        let image = from_text("a.s", format!("{nop}\n.section .text.next, \"ax\"\n{nop}")).unwrap();
        assert_eq!((image.sections[0].range.start, image.function_starts[0]), (0, 0));
        assert_eq!(image.instruction(image.sections[0].range.end), None, "{nop}");
    }
}

#[test]
fn a_full_got_is_followed_by_another() {
    let folder = Folder::new();
    for name in ["a", "b"] {
        let loads: String = (0..13_000).map(|index| format!("lw $t9, %call16({name}{index})($gp)\n")).collect();
        folder.write(&format!("{name}.s"), format!("{name}: {loads}.data\n{name}_global: .word _gp"));
    }
    let image = folder.load("a.s b.s");
    for name in ["a", "b"] {
        let op = image.instruction(address(&image, name) + 4 * 12_999).unwrap().op;
        let Op::Load { address: aliasproof_isa::Address { offset: Operand::Imm(offset), .. }, .. } = op else {
            panic!()
        };
        let slot = image.word(address(&image, &format!("{name}_global"))).unwrap().wrapping_add(offset);
        assert_eq!(image.word(slot), Some(address(&image, &format!("{name}12999"))));
        assert_eq!(image.section(slot).unwrap().kind, SectionKind::Constant);
    }
}

#[test]
fn a_name_that_two_objects_define() {
    let folder = Folder::new();
    folder.write("twin.s", ".set noreorder\n.globl f\nf: jal f\n move $a0, $a1");
    folder.write("user.s", "jal f\n jr $ra");
    folder.run("for name in a b; do mips-linux-gnu-as twin.s -o $name.o; done; ar rc twins.a a.o b.o");
    let image = folder.load("user.s twins.a");
    let [user, first, second] = image.function_starts[..] else { panic!("{:?}", image.function_starts) };
    assert_eq!([user, first, second].map(|start| direct_target(&image, start)), [first, first, second]);
    assert_eq!(folder.load("a.o b.o").function_starts.len(), 2);
    assert_eq!(folder.refusal("user.s a.o b.o"), "user.s: it uses `f`, which both a.o and b.o define");
}

#[test]
fn what_cannot_be_linked_is_named() {
    let folder = Folder::new();
    folder.write("unknown.s", "jr $ra\n.data\n.word 0\n.reloc ., R_MIPS_SHIFT5, x\n.word 0");
    folder.write("boot.s", "jr $ra\n.section .boot\n.globl start\nstart: jr $ra");
    folder.write("local.s", "j there\n.section .boot\nthere: jr $ra");
    folder.write("ram.s", "jr $ra\n.data\n.globl f\n.type f, @function\nf: jr $ra");
    folder.write("data.s", ".data\n.word 1");
    folder.run(
        "mips-linux-gnu-gcc -c other.c; mipsel-linux-gnu-gcc -c main.c; mips-linux-gnu-gcc -flto -c main.c -o lto.o
         ar rc text.a other.o main.c; ar rcT thin.a other.o; ar rc none.a; mips-linux-gnu-as data.s -o data.o
         mips-linux-gnu-gcc -shared -fPIC other.c -o other.so; ar rcs two.a other.o data.o lto.o",
    );
    for (names, expected) in [
        ("unknown.s", "unknown.s: relocation type 16, at .data+0x4, is not supported"),
        ("other.o main.o", "main.o: it cannot be linked with other.o: it has mipsel code, not mips"),
        ("lto.o", "lto.o: an object that holds only GCC's bytecode (from -flto) is not supported"),
        ("text.a", "text.a(main.c): the file is not an ELF file"),
        ("thin.a", "thin.a: a thin archive does not hold its members"),
        ("none.a", "none.a: the archive has no members"),
        ("boot.s", "boot.s: `start` lies in the section `.boot`, which lacks flags"),
        ("local.s", "local.s: a label lies in the section `.boot`, which lacks flags"),
        ("ram.s", "ram.s: `f` lies in the section `.data`, which lacks flags"),
        ("data.o", "data.o: the file holds no code"),
        ("other.o other.so", "other.so: this file must be given alone"),
    ] {
        assert!(folder.refusal(names).starts_with(expected), "{}", folder.refusal(names));
    }
    let archive = folder.read("two.a");
    folder.write("cut.a", &archive[..archive.len() - folder.read("lto.o").len() - 60]);
    assert!(folder.refusal("cut.a").contains("truncated"));
}

/// Links source in memory, and with the GNU linker at the same addresses. Both must give the same bytes.
fn assert_links_as_ld_does(tools: &str, options: [&str; 2], source: &str) {
    let (folder, [for_as, for_ld]) = (Folder::new(), options);
    folder.write("a.s", format!(".globl f\nf: {source}\n"));
    folder.run(&format!("{tools}-as {for_as} a.s -o a.o"));
    let ours = folder.try_load("a.o", &LoadOptions { base: Some(0x40_0000), ..LoadOptions::default() }).unwrap();
    let places = ours.sections.iter().map(|section| format!("-T{}={:#x}", &section.name[1..], section.range.start));
    let places: Vec<_> = places.filter(|option| !option.starts_with("-Tgnu")).collect();
    folder.run(&format!("{tools}-ld {for_ld} -e f {} a.o -o linked", places.join(" ")));
    let theirs = folder.load("linked");
    for section in &ours.sections {
        let bytes = |image: &Image| image.bytes_from(section.range.start)[..section.range.len()].to_vec();
        assert_eq!(bytes(&ours), bytes(&theirs), "{} of {source}", section.name);
    }
    let extents = |image: &Image| {
        ["f", "x"].map(|name| image.symbols.iter().find(|it| it.name == name).map(|it| (it.address, it.size)))
    };
    assert_eq!(extents(&ours), extents(&theirs));
}

#[test]
fn padding_and_rare_relocations_come_out_as_from_ld() {
    let riscv = ["-march=rv32imac", "-m elf32lriscv --no-relax"];
    let padded = "nop; .balign 16; 1: j 2f; lui a0,%hi(x); .balign 8; .balign 32; 2: beqz a0,1b; .size f,.-f";
    let data = ".data; x: .8byte f+4, 1b-2b, 2b-1b; .4byte 2b";
    assert_links_as_ld_does("riscv64-unknown-elf", riscv, &format!("{padded}; {data}"));
    for order in ["-EB", "-EL"] {
        assert_links_as_ld_does("mips-linux-gnu", [order; 2], "nop; .data; x: .8byte f+4, x");
    }
    let paged = "l.adrp r3,x+0x1802; l.lhz r4,po(x+0x1802)(r3); l.sh po(x+0x1802)(r3),r4; l.adrp r3,f-0x4000";
    assert_links_as_ld_does("or1k-elf", [""; 2], &format!("{paged}; .data; x: .word 1"));
}

#[test]
fn the_first_copy_of_a_group_is_the_one_that_is_used() {
    let folder = Folder::new();
    folder.write("group.s", ".section .text.t,\"axG\",@progbits,t,comdat\n.globl t\nt: ret\n");
    folder.write("user.s", ".globl f\nf: j t\n");
    folder.run(
        "for name in group user; do riscv64-unknown-elf-as -march=rv32i $name.s -o $name.o; done; cp group.o copy.o",
    );
    let image = folder.load("group.o copy.o user.o");
    assert_eq!(direct_target(&image, address(&image, "f")), 0);
}
