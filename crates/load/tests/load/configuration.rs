//! The configuration file.

use crate::support::*;
use aliasproof_isa::Clears;
use aliasproof_load::{
    Argument, Board, Contract, Declarations, Error, Image, LoadOptions, Region, Returns, load_bytes,
};
use std::path::Path;

fn library() -> Image {
    let text =
        ".globl handler\n nop\nhandler: jal malloc\n jal strcpy\n lw $a0, uart\n.data\nrom: .space 8\n.size rom, 8";
    from_text("a.s", text).unwrap()
}

fn parse(text: &str, image: &Image) -> Result<Declarations, Error> {
    Declarations::parse(Path::new("a.toml"), text.as_bytes(), image)
}

#[test]
fn every_kind_of_declaration_is_resolved() {
    let image = library();
    let text = r#"
        version = 1
        entries = ["handler", 0]
        device = [{ start = "uart", size = 4 }, { name = "timer", start = 0xffff_f000, size = 0x1000 }]
        alias-free = [{ start = "rom" }]
        [[contract]]
        function = "malloc"
        returns = "fresh"
        [[contract]]
        function = "strcpy"
        arguments = [{ string = { step = 1, width = 1, written = true } }, "data", { array = { size = 8, width = 4 } }]
        returns = { argument = 0 }
        [[contract]]
        function = 4
        returns = "never""#;
    let region =
        |name: &str, start: u32, size, device| Region { name: name.to_owned(), range: start..start + size, device };
    let contract = |name: &str, arguments, returns| Contract {
        name: name.to_owned(),
        address: address(&image, name),
        arguments,
        returns,
    };
    let arguments = vec![
        Argument::String { step: 1, width: 1, written: true },
        Argument::Data,
        Argument::Array { size: 8, width: 4, written: false },
    ];
    let expected = Declarations {
        entries: vec![0, 4],
        regions: vec![
            region("rom", address(&image, "rom"), 8, false),
            region("uart", address(&image, "uart"), 4, true),
            region("timer", 0xffff_f000, 0xfff, true),
        ],
        contracts: vec![
            contract("malloc", vec![], Returns::Fresh),
            contract("strcpy", arguments, Returns::Argument(0)),
            contract("handler", vec![], Returns::Never),
        ],
        ..Declarations::default()
    };
    assert_eq!(parse(text, &image).unwrap(), expected);
    assert_eq!(expected.check(&image), Ok(()));
    assert!(Declarations { entries: vec![2], ..expected }.check(&image).is_err());
}

#[test]
fn mistakes_are_named_with_their_line() {
    let image = library();
    for (line, expected) in [
        ("entry = []", "unknown key `entry`"),
        ("device = [{ start = 0xb0000000, length = 4 }]", "unknown key `length`"),
        ("device = [{ size = 4 }]", "missing key `start`"),
        ("entries = [\"handlr\"]", "unknown symbol `handlr`; did you mean `handler`?"),
        ("entries = [\"0x4\"]", "unknown symbol `0x4`; an address is written without quotes"),
        ("entries = [0x100000000]", "expected a 32-bit address"),
        ("entries = [\"malloc\"]", "the entry point `malloc` is not the address of an instruction"),
        ("entries = [", "unclosed array"),
        ("entries\u{a0}= []", "(the line has the character U+00A0)"),
        ("device = [{ start = 0x1000, size = '8' }]", "expected a whole number"),
        ("device = [{ start = \"uart\" }]", "the region `uart` needs a `size` above 0"),
        ("device = [{ start = 0xffffffff, size = 2 }]", "runs past the end of memory"),
        ("device = [{ start = 0x1000, size = 8 }, { start = 0x1004, size = 8 }]", "`0x1000` and `0x1004` overlap"),
        ("alias-free = [{ start = 0, size = 0x8000 }]", "holds 0x0, where the input was placed to be checked"),
        ("alias-free = [{ start = \"rom\", size = 0x8000 }]", "is too large: 16 bytes belong to its symbol"),
        ("hardware = { clears = 'or' }", "unknown value `or`"),
        ("memory = [{ kind = 'flash', start = 0, size = 4 }]", "unknown value `flash`"),
        ("memory = [{ kind = 'ram', start = 0, size = 0 }]", "the memory `RAM` needs a `size` above 0"),
        ("memory = [{ kind = 'ram', start = 0, size = 8 }, { kind = 'rom', start = 4, size = 8 }]", "overlap"),
        ("reset = 2", "the entry point 0x2 is not the address of an instruction"),
        ("contract = [{ function = \"rom\" }]", "the contract for `rom` names data, not a function"),
        ("contract = [{ function = 4 }, { function = \"handler\" }]", "`handler` already has a contract"),
        ("contract = [{ function = 4, returns = \"new\" }]", "unknown value `new`"),
        ("contract = [{ function = 4, returns = { argument = 4 } }]", "not among those in registers, 0 to 3"),
        ("contract = [{ function = 4, arguments = ['data', 'data', 'data', 'data', 'data'] }]", "has 5 arguments"),
        ("contract = [{ function = 4, arguments = [{ array = { size = 6, width = 4 } }] }]", "has the size 6"),
        ("contract = [{ function = 4, arguments = [{ string = { step = 3, width = 3 } }] }]", "has the width 3"),
        ("contract = [{ function = 4, arguments = [{ string = { step = 1, width = 1, write = true } }] }]", "write"),
    ] {
        let refusal = message(parse(&format!("version = 1\n{line}"), &image));
        assert!(refusal.starts_with("a.toml:2: ") && refusal.contains(expected), "{refusal}");
    }
    assert_eq!(message(parse("entries = []", &image)), "a.toml: the file must start with `version = 1`");
    assert!(message(parse("version = 2\nnew = 1", &image)).starts_with("a.toml:1: the file has version 2"));
}

#[test]
fn a_private_name_with_two_meanings_is_refused() {
    let folder = Folder::new();
    folder.write("a.s", "helper: jr $ra");
    let refusal = message(parse("version = 1\nentries = ['helper']", &folder.load("a.s a.s")));
    assert_eq!(refusal, "a.toml:2: `helper` is the name of both 0x0 and 0x20; give the address");
}

#[test]
fn a_board_declares_what_the_configuration_leaves_open() {
    let options = LoadOptions { board: Some(Board::Virt), ..LoadOptions::default() };
    let image = load_bytes("a.bin", [0x6f, 0, 0, 0], &options).unwrap();
    let alone = Declarations::of(&image, None).unwrap();
    assert_eq!((image.entry, alone.reset, &alone.entries[..]), (Some(0x8000_0000), Some(0x8000_0000), &[][..]));
    assert_eq!((alone.memories, alone.regions), (Board::Virt.memories(), Board::Virt.devices()));

    let text = "version = 1
        hardware = { clears = 'xor' }
        memory = [{ kind = 'rom', start = 0x80000000, size = 0x4000 }]
        device = [{ name = 'mine', start = 0x10000000, size = 8 }]";
    let both = parse(text, &image).unwrap();
    let memories = Vec::from_iter(both.memories.iter().map(|memory| (memory.range.len(), memory.writable)));
    assert_eq!((both.clears, memories), (Some(Clears::Xor), vec![(0x4000, false)]));
    let name_at = |address| &both.regions.iter().find(|region| region.range.contains(&address)).unwrap().name;
    assert_eq!([0x1000_0007, 0x1000_0008].map(name_at), ["mine", "UART"]);
}

#[test]
fn a_board_starts_at_its_reset_address() {
    let folder = Folder::new();
    folder.write("a.s", ".globl _start\nnop\n_start: j _start");
    folder.run("riscv64-unknown-elf-as -march=rv32i a.s -o a.o");
    folder.run("for at in 80000000 80001000; do riscv64-unknown-elf-ld -melf32lriscv -N -Ttext=$at a.o -o $at; done");
    let options = LoadOptions { board: Some(Board::Virt), ..LoadOptions::default() };
    let image = folder.try_load("80000000", &options).unwrap();
    assert_eq!(Declarations::of(&image, None).unwrap().entries, [0x8000_0000]);
    assert!(
        message(folder.try_load("80001000", &options)).contains("starts at 0x80000000, where the file has no code")
    );
}

#[test]
fn initial_data_is_mapped_wherever_it_is_stored() {
    let folder = Folder::new();
    folder.write("a.s", ".globl _start\n_start: j _start\n.data\n.word 7");
    folder.run("riscv64-unknown-elf-as -march=rv32i a.s -o a.o");
    for at in [0x2000_0100, 0x2000_8000, 0x1000_0000] {
        let sections = format!(".text 0x20000000 : {{ *(.text) }} .data 0x80000000 : AT({at}) {{ *(.data) }}");
        folder.write("a.ld", format!("SECTIONS {{ {sections} }}"));
        folder.run("riscv64-unknown-elf-ld -melf32lriscv -T a.ld a.o -o a.elf");
        let image = folder.load("a.elf");
        assert_eq!((image.word(at), image.segment(0x8000_0000).unwrap().load_address), (Some(7), at));
    }
}
