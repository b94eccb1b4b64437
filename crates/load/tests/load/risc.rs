//! The paper's notation.

use crate::support::*;
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Op, Operand, Reg, Target};
use aliasproof_load::{LoadOptions, load};

const SP: Reg = Reg(29);
const A0: Reg = Reg(4);

#[test]
fn instructions_mean_what_the_model_says_and_print_as_in_the_paper() {
    let slot = Address { base: SP, offset: Operand::Imm(-8_i32 as u32) };
    let jump = |condition, link| Op::Jump { condition, target: Target::Direct(0), link };
    let calc = |alu, right| Op::Calc { dst: A0, alu, left: SP, right };
    for (written, text, op) in [
        ("LI $a0, 0xB0000010", "li a0 0xb0000010", Op::Const { dst: A0, value: 0xb000_0010 }),
        ("li a0 data", "li a0 <data>", Op::Const { dst: A0, value: 0x1000_0000 }),
        ("li a0 '#'", "li a0 35", Op::Const { dst: A0, value: 35 }),
        ("move $4,$S8", "move a0 fp", Op::Copy { dst: A0, src: Reg(30) }),
        ("addiu a0 sp 0", "addiu a0 sp 0", calc(Alu::Add, Operand::Imm(0))),
        ("addiu a0 zero -1", "addiu a0 zero -1", Op::Const { dst: A0, value: u32::MAX }),
        ("addu a0 zero sp", "addu a0 zero sp", Op::Copy { dst: A0, src: SP }),
        ("nand a0 sp zero", "nand a0 sp zero", calc(Alu::Nand, Operand::Reg(Reg::ZERO))),
        ("move zero sp", "move zero sp", Op::Nop),
        ("sw\ta0, -8 ( $sp ) # slot", "sw a0 -8(sp)", Op::Store { data: Data::Word(A0), address: slot }),
        ("lb a0 -0x8(sp)", "lb a0 -8(sp)", Op::Load { data: Data::Byte { reg: A0, signed: true }, address: slot }),
        ("bnez a0 $A", "bnez a0 <$A>", jump(Condition::Compare(Compare::Ne, A0, Operand::Reg(Reg::ZERO)), None)),
        ("beq zero zero <main>", "beq zero zero <main>", jump(Condition::Always, None)),
        ("jal main", "jal <main>", jump(Condition::Always, Some(Reg(31)))),
    ] {
        let image = from_text("a.risc", format!("main:\n$A: {written}\ndata: .byte 0")).unwrap();
        assert_eq!((image.text(0).as_str(), image.instruction(0).unwrap().op), (text, op));
        assert_eq!((image.source(0).unwrap().line, image.source(4)), (2, None));
        assert!([2, 4, 0x1000_0000].iter().all(|address| image.instruction(*address).is_none()));
    }
}

#[test]
fn a_data_label_reaches_to_the_next() {
    let text =
        "text: .asciiz \"a#\\n\\x41\\101\\\"\"\nmain: jr ra\nwords:\n also: .word main, <text>, -1\nroom: .space 6";
    let image = from_text("a.risc", text).unwrap();
    assert_well_formed(&image);
    let symbols: Vec<_> = image.symbols.iter().map(|it| (it.name.as_str(), it.address & 0xff, it.size)).collect();
    assert_eq!(symbols, [("main", 0, 0), ("text", 0, 8), ("words", 8, 12), ("also", 8, 12), ("room", 20, 6)]);
    assert_eq!(image.bytes_from(0x1000_0000), b"a#\nAA\"\0\0\0\0\0\0\x10\0\0\0\xff\xff\xff\xff");
    assert_eq!(
        (image.segments[1].size, image.devices[0].start, image.devices[1].start),
        (26, 0xb000_0000, 0xb000_0010)
    );
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (line, expected) in [
        ("frob a0", "unknown instruction `frob`"),
        ("move a0 q7", "unknown register `q7`"),
        ("move a0 f2", "unknown register `f2`"),
        ("move a0", "expected a register after `move a0`"),
        ("jr ra ra", "unexpected `ra` after `jr ra`"),
        ("addiu a0 a0 32768", "`32768` is not between -32768 and 32767"),
        ("lw a0 4 sp", "expected `(register)`, found `sp`"),
        ("j <nowhere>", "the label `nowhere` is not defined"),
        ("main: nop", "the label `main` is defined twice"),
        (".asciiz \"open", "a closing `\"` is missing"),
        (".asciiz \"\\q\"", "unknown escape `\\q`"),
        ("addiu a0 a0 \u{2212}1", "unexpected character U+2212"),
        (".byte 256", "`256` is not between -128 and 255"),
        (".half 1", "unknown directive `.half`; data is `.asciiz`, `.byte`, `.word` or `.space`"),
    ] {
        assert_eq!(message(from_text("a.risc", format!("main: nop\n{line}"))), format!("a.risc:2: {expected}"));
    }
    assert!(message(from_text("a.risc", "start: nop")).contains("no instruction has the label `main`"));
    assert!(message(from_text("a.risc", ".space 0x10000000\n.space 1")).contains("larger than the limit"));
    assert!(
        message(from_text("a.risc", b"main: nop\n.asciiz \"caf\xe9\""))
            .contains("2: the string is in an unknown code page")
    );
}

#[test]
#[ignore = "needs ../shared"]
fn shared_paper_example_prints_as_its_table_does() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/paper");
    let image = load(&[format!("{folder}/hello.risc")], &LoadOptions::default()).unwrap();
    let table = std::fs::read_to_string(format!("{folder}/hello.tsv")).unwrap();
    let expected: Vec<&str> = table.lines().skip(1).map(|row| row.split('\t').nth(1).unwrap()).collect();
    assert_eq!(image.sections[0].range.clone().step_by(4).map(|at| image.text(at)).collect::<Vec<_>>(), expected);
}
