//! The model's table of constants and copies, and the near misses that are calculations.

use super::samples;
use super::tools::{MIPS, MIPS_FP64, MIPSEL, OPENRISC, RISCV, Tools};
use crate::{Isa, Op};
use std::collections::BTreeSet;

const ADDRESS: u32 = 0x1000;

fn kind(isa: Isa, op: Op) -> String {
    let name = |reg| isa.reg_name(reg);
    match op {
        Op::Nop => "nothing".to_owned(),
        Op::Const { dst, value } => format!("{} = constant {value:#x}", name(dst)),
        Op::Copy { dst, src } => format!("{} = copy of {}", name(dst), name(src)),
        Op::Select { dst, then, otherwise, .. } => {
            format!("{} = copy of {} or {}", name(dst), name(then), name(otherwise))
        }
        Op::CopyPair { dst, src, .. } => format!("{} = copy of {}", dst.map(name).join(":"), src.map(name).join(":")),
        Op::Jump { link: Some(link), .. } => format!("{} = link address", name(link)),
        Op::Calc { .. } | Op::Other(_) => "calculation".to_owned(),
        _ => format!("{op:?}"),
    }
}

/// Assembles each line, and decodes it as if it stood at [`ADDRESS`].
#[track_caller]
fn expect(tools: &Tools, table: &[(&str, &str)]) {
    let code = tools.assemble(&Vec::from_iter(table.iter().map(|(line, _)| *line)));
    let mut rest = &code[..];
    for (line, expected) in table {
        let instruction = tools.isa.decode(rest, ADDRESS);
        assert_eq!(instruction.map_or("undecoded".to_owned(), |found| kind(tools.isa, found.op)), *expected, "{line}");
        rest = &rest[instruction.map_or(4, |found| found.size.into())..];
    }
}

#[test]
fn mips() {
    for tools in [&MIPS, &MIPSEL] {
        expect(
            tools,
            &[
                ("lui $a0,0x8001", "a0 = constant 0x80010000"),
                ("addiu $a0,$zero,-2", "a0 = constant 0xfffffffe"),
                ("ori $a0,$zero,0xfffe", "a0 = constant 0xfffe"),
                ("jalr $a1,$t9", "a1 = link address"),
                ("bltzal $a0,.", "ra = link address"),
                ("or $a0,$a1,$zero", "a0 = copy of a1"),
                ("or $a0,$zero,$a1", "a0 = copy of a1"),
                ("addu $fp,$sp,$zero", "fp = copy of sp"),
                ("addu $a0,$zero,$a1", "a0 = copy of a1"),
                ("or $a0,$zero,$zero", "a0 = copy of zero"),
                ("movn $a0,$a1,$a2", "a0 = copy of a1 or a0"),
                ("movz $a0,$a1,$a2", "a0 = copy of a1 or a0"),
                ("movt $a0,$a1,$fcc1", "a0 = copy of a1 or a0"),
                ("mfhi $a0", "a0 = copy of hi"),
                ("mflo $a0", "a0 = copy of lo"),
                ("mthi $a0", "hi = copy of a0"),
                ("mtlo $a0", "lo = copy of a0"),
                ("mtc1 $a0,$f2", "f2 = copy of a0"),
                ("mfc1 $a0,$f3", "a0 = copy of f3"),
                ("mthc1 $a0,$f2", "f3 = copy of a0"),
                ("mfhc1 $a0,$f2", "a0 = copy of f3"),
                ("mov.s $f0,$f2", "f0 = copy of f2"),
                ("mov.d $f0,$f2", "f0:f1 = copy of f2:f3"),
                ("rdhwr $v1,$29", "v1 = copy of thread"),
                ("addiu $a0,$a1,0", "calculation"),
                ("ori $a0,$a1,0", "calculation"),
                ("xori $a0,$zero,1", "calculation"),
                ("addi $a0,$zero,1", "calculation"),
                ("add $a0,$a1,$zero", "calculation"),
                ("or $a0,$a1,$a1", "calculation"),
                ("xor $a0,$a1,$zero", "calculation"),
                ("subu $a0,$a1,$zero", "calculation"),
                ("sll $a0,$a1,0", "calculation"),
                ("rdhwr $v1,$2", "calculation"),
                ("addu $zero,$a0,$a1", "nothing"),
                ("mflo $zero", "nothing"),
                ("mov.d $f0,$f3", "f0:f1 = copy of f3:f3.hi"),
            ],
        );
    }
}

#[test]
fn mips_with_wide_registers() {
    expect(
        &MIPS_FP64,
        &[
            ("mthc1 $a0,$f3", "f3.hi = copy of a0"),
            ("mfhc1 $a0,$f2", "a0 = copy of f2.hi"),
            ("mov.d $f0,$f3", "f0:f0.hi = copy of f3:f3.hi"),
        ],
    );
}

#[test]
fn riscv() {
    expect(
        &RISCV,
        &[
            ("lui a0,0x80001", "a0 = constant 0x80001000"),
            ("auipc a0,0xfffff", "a0 = constant 0x0"),
            ("addi a0,zero,-2", "a0 = constant 0xfffffffe"),
            ("addi a0,zero,0", "a0 = constant 0x0"),
            ("jalr t0,4(a0)", "t0 = link address"),
            ("addi a0,a1,0", "a0 = copy of a1"),
            ("add a0,a1,zero", "a0 = copy of a1"),
            ("add a0,zero,a1", "a0 = copy of a1"),
            ("or a0,a1,zero", "calculation"),
            ("ori a0,a1,0", "calculation"),
            ("ori a0,zero,1", "calculation"),
            ("sub a0,a1,zero", "calculation"),
            ("slli a0,a1,0", "calculation"),
            ("fmv.w.x fa0,a0", "calculation"),
            ("fmv.x.w a0,fa0", "calculation"),
            ("fmv.d fa0,fa1", "calculation"),
            ("add zero,a0,a1", "nothing"),
            (".option rvc; c.mv a0,a1", "a0 = copy of a1"),
            ("c.addi a0,0", "a0 = copy of a0"),
            ("c.li a0,-1", "a0 = constant 0xffffffff"),
            ("c.lui a0,0xfffff", "a0 = constant 0xfffff000"),
            ("c.jalr a0", "ra = link address"),
            ("c.add a0,a1", "calculation"),
            ("c.addi16sp sp,16", "calculation"),
            (".half 0", "Trap(Always)"),
            (".word 0xffffffff", "undecoded"),
        ],
    );
}

#[test]
fn openrisc() {
    expect(
        &OPENRISC,
        &[
            ("l.movhi r3,0x8001", "r3 = constant 0x80010000"),
            ("l.addi r3,r0,-2", "r3 = constant 0xfffffffe"),
            ("l.ori r3,r0,0xfffe", "r3 = constant 0xfffe"),
            ("l.xori r3,r0,-2", "r3 = constant 0xfffffffe"),
            ("l.jalr r3", "r9 = link address"),
            ("l.or r3,r4,r4", "r3 = copy of r4"),
            ("l.or r3,r4,r0", "r3 = copy of r4"),
            ("l.or r3,r0,r4", "r3 = copy of r4"),
            ("l.ori r3,r4,0", "r3 = copy of r4"),
            ("l.cmov r3,r4,r5", "r3 = copy of r4 or r5"),
            ("l.addi r3,r4,0", "calculation"),
            ("l.add r3,r4,r0", "calculation"),
            ("l.xori r3,r4,0", "calculation"),
            ("l.and r3,r4,r4", "calculation"),
            ("l.andi r3,r0,1", "calculation"),
            ("l.movhi r0,0", "nothing"),
            ("l.andi r0,r0,0", "nothing"),
            ("l.movhi r0,1", "undecoded"),
            ("l.lwz r0,0(r1)", "undecoded"),
        ],
    );
}

/// A wrong copy or constant would let two calculations pass for one, so these lists are closed.
#[test]
fn nothing_else_is_a_constant_or_a_copy() {
    let mips = "addu li lui mfc1 mfhc1 mfhi mflo mov.d mov.s move movf movf.d movf.s movn movn.d movn.s movt movt.d \
                movt.s movz movz.d movz.s mtc1 mthc1 mthi mtlo or rdhwr";
    let openrisc = "l.addi l.cmov l.movhi l.or l.ori l.xori";
    for (isa, expected) in [(MIPS.isa, mips), (RISCV.isa, "add addi auipc li lui mv"), (OPENRISC.isa, openrisc)] {
        let exact = |op| matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::CopyPair { .. } | Op::Select { .. });
        let words = samples::of_rows(isa, 300).into_iter().map(|word| samples::bytes(isa, word));
        let texts = words
            .filter(|bytes| isa.decode(bytes, 0).is_some_and(|found| exact(found.op)))
            .map(|bytes| isa.text(&bytes, 0));
        let found: BTreeSet<_> = texts.map(|text| text.split(' ').next().unwrap().to_owned()).collect();
        assert_eq!(Vec::from_iter(found).join(" "), expected);
    }
}
