//! The encoder, and the helpers for those who emit code.

use super::samples;
use super::tools::{MIPS, MIPS_FP64, MIPSEL, OPENRISC, RISCV, Tools};
use crate::Compare::*;
use crate::meaning::{ZERO, at, branch, calc, jump, when};
use crate::{
    Alu, Condition, Data, Delay, Extensions, Instruction, Isa, Mips, MipsLevel, Op, Operand, Other, Reg, RiscV, Target,
};
use std::collections::BTreeSet;

const ISAS: [Isa; 4] = [MIPS.isa, MIPSEL.isa, Isa::RiscV(RiscV::I), OPENRISC.isa];
const ADDRESS: u32 = 0x1000_0000;
const NUMBERS: [u32; 14] =
    [0, 1, 2, 0x7ff, 0x800, 0x7fff, 0x8000, 0xffff, 0x1234_8765, !0 >> 1, 1 << 31, !0x7fff, !0x7ff, !0];

fn decoded_samples(isa: Isa) -> impl Iterator<Item = (Vec<u8>, Instruction)> {
    let words = samples::of_rows(isa, 40).into_iter().map(move |word| samples::bytes(isa, word));
    words.filter_map(move |bytes| isa.decode(&bytes, ADDRESS).map(|instruction| (bytes, instruction)))
}

#[test]
fn whatever_decodes_encodes_without_its_spelling() {
    for isa in [MIPS.isa, MIPSEL.isa, MIPS_FP64.isa, RISCV.isa, OPENRISC.isa] {
        for (bytes, instruction) in decoded_samples(isa) {
            let text = isa.text(&bytes, ADDRESS);
            let vague = matches!(instruction.op, Op::Other(Other::Privileged { .. }));
            match isa.encode_instruction(instruction, ADDRESS) {
                Some(again) => assert!(!vague && isa.decode(&again, ADDRESS) == Some(instruction), "{text}"),
                None => assert!(vague || optional_on_openrisc(&text), "{text}"),
            }
        }
    }
}

fn optional_on_openrisc(text: &str) -> bool {
    let starts = "lf. l.cmov l.adrp l.muli l.muld l.ror l.ext l.ff1 l.fl1 l.mac l.msb l.lwa l.swa";
    let float_status = text.contains("spr ") && text.ends_with(",0x14");
    float_status
        || starts.split(' ').any(|start| text.starts_with(start))
        || text.starts_with("l.sf") && text.contains("i ")
}

/// The assembler, set to the same level, must take each line and give the encoder's bits.
fn assembles(tools: &Tools) {
    let all = match tools.isa {
        Isa::RiscV(_) => RISCV.isa,
        isa => isa,
    };
    let ops = decoded_samples(all).map(|(_, instruction)| match instruction.op {
        Op::Jump { condition, target: Target::Direct(_), link } => {
            Op::Jump { condition, target: Target::Direct(ADDRESS), link }
        }
        op => op,
    });
    // The assembler refuses what the manual calls unpredictable: a call that tests or follows its own link register.
    let refused = |op: &Op| matches!(op, Op::Jump { .. }) && !op.reads().intersection(op.writes()).is_empty();
    let ops: Vec<_> = ops.filter(|op| tools.isa.has(*op) && !refused(op)).collect();
    let lines: Vec<_> = ops.iter().map(|op| tools.isa.assembly(*op, Some(".")).unwrap()).collect();
    assert!(lines.len() > 1000);
    for ((op, line), word) in ops.iter().zip(&lines).zip(tools.assemble(&lines).chunks(4)) {
        assert_eq!(tools.isa.decode(word, ADDRESS).map(|found| found.op), Some(*op), "{line}");
    }
}

#[test]
fn the_assembler_reads_our_text_at_each_mips_level() {
    assembles(&MIPSEL);
    assembles(&MIPS_FP64);
    for (level, option) in [
        (MipsLevel::One, &["-mips1", "-mfp32"]),
        (MipsLevel::Two, &["-mips2", "-mfp32"]),
        (MipsLevel::Release1, &["-mips32", "-mfp32"]),
    ] {
        assembles(&Tools { isa: Isa::Mips(Mips { level, ..Mips::BIG }), assembler_options: option, ..MIPS });
    }
}

#[test]
fn the_assembler_reads_our_text_with_each_riscv_extension() {
    let mut known = RiscV::IMAFDC;
    [Extensions::ZBA, Extensions::ZBB, Extensions::ZBS].into_iter().for_each(|more| known.extensions.insert(more));
    assembles(&Tools { isa: Isa::RiscV(known), ..RISCV });
    let single = RiscV { single: true, ..RiscV::I };
    for (riscv, option) in [
        (RiscV::I, &["-march=rv32i_zicsr_zifencei"]),
        (RiscV::IM, &["-march=rv32im_zicsr_zifencei"]),
        (single, &["-march=rv32if_zifencei"]),
    ] {
        assembles(&Tools { isa: Isa::RiscV(riscv), assembler_options: option, ..RISCV });
    }
}

#[test]
fn the_assembler_reads_our_openrisc_text() {
    assembles(&OPENRISC);
}

#[test]
fn the_encoder_prefers_what_is_safe_everywhere() {
    let (a0, a1) = (Reg(4), Reg(5));
    let cases = [
        (MIPS.isa, calc(Alu::Add, a0, a1, 1), "addiu a0,a1,1"),
        (MIPS.isa, calc(Alu::Sub, a0, a1, a1), "subu a0,a1,a1"),
        (MIPS.isa, Op::Copy { dst: Reg::float(3), src: a0 }, "mthc1 a0,$f2"),
        (MIPS.isa, jump(ZERO, ADDRESS + 8), "b 0x10000008"),
        (MIPS.isa, jump(Reg(31), ADDRESS + 0x10_0000), "jal 0x10100000"),
        (MIPS.isa, Op::Trap(Condition::Always), "break"),
        (MIPS.isa, Op::Nop, "nop"),
        (RISCV.isa, Op::Nop, "nop"),
        (RISCV.isa, Op::Trap(Condition::Always), "ebreak"),
        (OPENRISC.isa, Op::Nop, "l.nop 0x0"),
        (OPENRISC.isa, Op::SystemCall, "l.sys 0x1"),
        (OPENRISC.isa, Op::Const { dst: a0, value: !0 }, "l.xori r4,r0,-1"),
    ];
    for (isa, op, text) in cases {
        assert_eq!(isa.text(&isa.encode(op, ADDRESS).unwrap(), ADDRESS), text);
    }
}

#[test]
fn a_calculation_is_never_encoded_as_a_copy() {
    let plus_zero = calc(Alu::Add, Reg(4), Reg(5), 0);
    assert_eq!(ISAS.map(|isa| isa.has(plus_zero)), [true, true, false, true]);
    assert!(!Isa::Paper.has(calc(Alu::Add, Reg(4), Reg(5), ZERO)));
}

#[test]
fn a_spelling_carries_over_to_another_operation_and_address() {
    let likely = branch(when(Eq, Reg(6), Reg(7)), ADDRESS - 64);
    let reserved = Op::LoadLinked { dst: Reg(5), address: at(Reg(6), 0) };
    let cases = [
        (&MIPS, "addi $a0,$a1,1", calc(Alu::Add, Reg(6), Reg(7), 9), "addi a2,a3,9"),
        (&MIPS, "beql $a0,$a1,.", likely, "beql a2,a3,0xfffffc0"),
        (&MIPS, "teq $a0,$zero,7", Op::Trap(when(Eq, Reg(6), ZERO)), "teq a2,zero,0x7"),
        (&RISCV, "lr.w.aq a0,(a1)", reserved, "lr.w.aq t0,(t1)"),
    ];
    for (tools, line, op, text) in cases {
        let (isa, spelling) = (tools.isa, tools.isa.spelling(&tools.assemble(&[line]), 0).unwrap());
        assert_eq!(isa.text(&isa.encode_as(op, ADDRESS, spelling).unwrap(), ADDRESS), text);
        assert_eq!(isa.encode_as(Op::SystemCall, ADDRESS, spelling), None);
    }
}

#[test]
fn compressed_instructions_need_their_extension() {
    let short = Instruction { op: Op::Copy { dst: Reg(10), src: Reg(11) }, size: 2, delay: Delay::None };
    assert_eq!(RISCV.isa.encode_instruction(short, 0).as_deref(), Some(&[0x2e, 0x85][..]));
    assert_eq!(Isa::RiscV(RiscV::IM).encode_instruction(short, 0), None);
}

#[test]
fn the_stated_ranges_are_the_encodable_ones() {
    for isa in ISAS {
        let (lowest, highest) = isa.immediates().into_inner();
        for (number, fits) in [(lowest - 1, false), (lowest, true), (highest, true), (highest + 1, false)] {
            let store = Op::Store { data: Data::Word(Reg(4)), address: at(Reg(5), number as u32) };
            assert_eq!([isa.has(store), isa.has(calc(Alu::Add, Reg(4), Reg(5), number as u32))], [fits; 2]);
        }
        let reaches = |op: &dyn Fn(u32) -> Op, distance: u32| {
            [ADDRESS + distance, ADDRESS - distance].iter().all(|target| isa.encode(op(*target), ADDRESS).is_some())
        };
        let conditional = |target| *isa.branch(Ne, Reg(4), ZERO.into(), None, target).unwrap().last().unwrap();
        assert!(reaches(&conditional, isa.branch_reach()) && !reaches(&conditional, isa.branch_reach() + 4));
        let call = |target| jump(isa.abi().link, target);
        assert!(reaches(&call, isa.jump_reach()) && !reaches(&call, isa.jump_reach() + 4));
        assert_eq!(isa.encode(jump(ZERO, ADDRESS + 1), ADDRESS), None);
    }
}

/// Runs constants, calculations and a last branch, each of which the ISA must have; says if the branch is taken.
fn run(isa: Isa, ops: &[Op], registers: &mut [u32; Reg::COUNT]) -> bool {
    ops.iter().any(|op| {
        assert!(isa.has(*op), "{isa:?} lacks {op:?}");
        let number = |operand| match operand {
            Operand::Reg(reg) => registers[reg.index()],
            Operand::Imm(number) => number,
        };
        match *op {
            Op::Const { dst, value } => registers[dst.index()] = value,
            Op::Calc { dst, alu, left, right } => {
                registers[dst.index()] = alu.apply(number(left.into()), number(right))
            }
            Op::Jump { condition: Condition::Compare(compare, left, right), .. } => {
                return compare.holds(number(left.into()), number(right));
            }
            Op::Jump { condition: Condition::Always, .. } => return true,
            _ => panic!("unexpected {op:?}"),
        }
        false
    })
}

#[test]
fn any_constant_takes_at_most_two_instructions() {
    for (isa, value) in ISAS.into_iter().chain([Isa::Paper]).flat_map(|isa| NUMBERS.map(|value| (isa, value))) {
        let (ops, mut registers) = (isa.constant(Reg(4), value), [0; Reg::COUNT]);
        run(isa, &ops, &mut registers);
        assert!(ops.len() <= 2 && registers[4] == value, "{ops:?}");
    }
}

#[test]
fn a_branch_is_taken_when_its_comparison_holds() {
    let (left, other, scratch) = (Reg(4), Reg(5), Reg(6));
    for isa in ISAS {
        for compare in [Eq, Ne, Lt, Le, Gt, Ge, LtUnsigned, LeUnsigned, GtUnsigned, GeUnsigned] {
            for (right, b) in NUMBERS.into_iter().flat_map(|b| [(Operand::Imm(b), b), (Operand::Reg(other), b)]) {
                let ops = isa.branch(compare, left, right, Some(scratch), ADDRESS).unwrap();
                let written: BTreeSet<_> = ops.iter().flat_map(|op| op.writes().iter()).collect();
                assert!(written.is_subset(&[scratch, Reg::FLAG].into()), "{ops:?}");
                for a in NUMBERS {
                    let mut registers = [0; Reg::COUNT];
                    (registers[left.index()], registers[other.index()]) = (a, b);
                    assert_eq!(run(isa, &ops, &mut registers), compare.holds(a, b), "{a} {compare:?} {b}: {ops:?}");
                }
            }
        }
    }
}

#[test]
fn a_branch_needs_no_scratch_register_where_the_isa_compares() {
    let lengths = ISAS.map(|isa| isa.branch(GtUnsigned, Reg(4), Reg(5).into(), None, 0).map(|ops| ops.len()));
    assert_eq!(lengths, [None, None, Some(1), Some(2)]);
}

#[test]
fn the_papers_notation() {
    let (sp, ra, fp) = (Reg(29), Reg(31), Reg(30));
    let cases = [
        (Op::Copy { dst: fp, src: sp }, Some("move fp sp")),
        (calc(Alu::Add, sp, sp, -32i32 as u32), Some("addiu sp sp -32")),
        (Op::Store { data: Data::Word(ra), address: at(sp, 28) }, Some("sw ra 28(sp)")),
        (Op::Const { dst: fp, value: 0xb000_0010 }, Some("li fp 0xb0000010")),
        (branch(when(Ne, fp, ZERO), 8), Some("bnez fp <again>")),
        (jump(ra, 8), Some("jal <again>")),
        (calc(Alu::Sub, sp, sp, fp), None),
        (calc(Alu::Add, sp, sp, 0x8000), None),
    ];
    for (op, text) in cases {
        assert_eq!(Isa::Paper.assembly(op, Some("again")).as_deref(), text);
    }
}
