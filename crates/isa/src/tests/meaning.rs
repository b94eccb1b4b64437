//! Each row's meaning against its text, which objdump has checked.

use super::samples;
use super::tools::{MIPS, MIPS_FP64, OPENRISC, RISCV};
use crate::{Alu, Delay, Isa, Op, Other, Reg, RegSet, RiscV, Target};

/// Calls `check` with the text and the operation of many words of every row.
fn for_each_sample(check: impl Fn(Isa, &str, Op)) {
    for isa in [MIPS_FP64.isa, RISCV.isa, OPENRISC.isa] {
        for bytes in samples::of_rows(isa, 100).into_iter().map(|word| samples::bytes(isa, word)) {
            if let Some(instruction) = isa.decode(&bytes, 0x1000) {
                check(isa, &isa.text(&bytes, 0x1000), instruction.op);
            }
        }
    }
}

#[test]
fn an_operation_uses_the_registers_that_its_text_names() {
    for_each_sample(|isa, text, op| {
        let operands = text.split([' ', ',', '(', ')']).skip(1).map(|word| word.trim_start_matches('$'));
        let names = operands.filter(|word| word.starts_with(char::is_alphabetic));
        let named: RegSet = names.filter_map(|name| isa.reg_named(name)).filter(|reg| reg.index() < 64).collect();
        let visible = |reg: Reg| if (64..96).contains(&reg.0) { Reg(reg.0 - 32) } else { reg };
        let used: RegSet = op.reads().union(op.writes()).iter().map(visible).filter(|reg| reg.index() < 64).collect();
        let link = isa.abi().link;
        if matches!(op, Op::Other(Other::Simulator { .. })) {
            return assert!(op.reads().contains(Reg(3)), "{text}");
        }
        assert!(used.minus(named).iter().all(|reg| reg == link && matches!(op, Op::Jump { .. })), "{text}: {op:?}");
        // An operation may drop a register whose value does not matter.
        let dropped = matches!(op, Op::Nop | Op::Jump { .. } | Op::Trap(_));
        assert!(dropped || named.without(Reg::ZERO).minus(used).is_empty(), "{text}: {op:?}");
    });
}

#[test]
fn a_jump_goes_where_its_text_says() {
    for_each_sample(|_, text, op| {
        if let Op::Jump { target: Target::Direct(target), .. } = op {
            assert_eq!(text.rsplit([' ', ',']).next().unwrap(), format!("{target:#x}"), "{text}");
        }
    });
}

#[test]
fn only_jumps_have_delay_slots_and_only_likely_ones_annul_them() {
    for isa in [MIPS.isa, RISCV.isa, OPENRISC.isa] {
        for bytes in samples::of_rows(isa, 20).into_iter().map(|word| samples::bytes(isa, word)) {
            let Some(instruction) = isa.decode(&bytes, 0) else { continue };
            let text = isa.text(&bytes, 0);
            let mnemonic = text.split(' ').next().unwrap();
            let expected = match instruction.op {
                Op::Jump { .. } if mnemonic.ends_with('l') && !mnemonic.ends_with("al") => Delay::IfTaken,
                Op::Jump { .. } if isa.has_delay_slots() => Delay::Always,
                _ => Delay::None,
            };
            assert_eq!(instruction.delay, expected, "{text}");
        }
    }
}

#[test]
fn a_compressed_instruction_means_what_its_full_size_form_does() {
    let isa = RISCV.isa;
    let halves =
        (0..=u16::MAX).map(u16::to_le_bytes).filter_map(|bytes| Some((isa.decode(&bytes, 0)?.op, isa.text(&bytes, 0))));
    let (ops, texts): (Vec<_>, Vec<_>) =
        halves.filter(|(op, _)| !matches!(op, Op::Nop | Op::Jump { target: Target::Direct(_), .. })).unzip();
    assert!(ops.len() > 35_000);
    for ((op, text), word) in ops.iter().zip(&texts).zip(RISCV.assemble(&texts).chunks(4)) {
        assert_eq!(isa.decode(word, 0).unwrap().op, *op, "{text}");
    }
}

#[test]
fn overflow_traps_on_mips_and_carries_on_openrisc() {
    let cases = [
        (&MIPS, "add $zero,$a0,$a1", Some((true, Alu::Add))),
        (&MIPS, "addi $a0,$a0,1", Some((true, Alu::Add))),
        (&MIPS, "sub $a0,$a0,$a1", Some((true, Alu::Sub))),
        (&MIPS, "addu $a0,$a0,$a1", None),
        (&OPENRISC, "l.add r3,r4,r5", Some((false, Alu::Add))),
        (&OPENRISC, "l.addi r3,r0,1", Some((false, Alu::Add))),
        (&OPENRISC, "l.sub r3,r4,r5", Some((false, Alu::Sub))),
        (&OPENRISC, "l.mulu r3,r4,r5", Some((false, Alu::Mul))),
        (&OPENRISC, "l.divu r3,r4,r5", Some((false, Alu::DivUnsigned))),
        (&OPENRISC, "l.or r3,r4,r5", None),
        (&RISCV, "add a0,a1,a2", None),
    ];
    for (tools, line, expected) in cases {
        let overflow = tools.isa.overflow(&tools.assemble(&[line]));
        assert_eq!(overflow.map(|overflow| (overflow.traps, overflow.alu)), expected, "{line}");
    }
}

/// As a trap it would end a path that really goes on.
#[test]
fn a_semihosting_call_does_not_decode() {
    for (tools, line) in [(&MIPS, "sdbbp 0x1"), (&RISCV, "slli zero,zero,0x1f")] {
        let code = tools.assemble(&[line]);
        assert_eq!((tools.isa.decode(&code, 0), tools.isa.text(&code, 0).as_str()), (None, line));
    }
}

/// Zfinx and Zcmp give these encodings other meanings, which change general registers.
#[test]
fn riscv_floats_decode_only_with_their_extension() {
    let single = Isa::RiscV(RiscV { single: true, ..RiscV::IMAC });
    let cases =
        [("fadd.s fa0,fa0,fa1", [false, true, true]), (".option rvc; c.fsdsp fa6,48(sp)", [false, false, true])];
    for (line, expected) in cases {
        let code = RISCV.assemble(&[line]);
        assert_eq!([Isa::RiscV(RiscV::IMAC), single, RISCV.isa].map(|isa| isa.decode(&code, 0).is_some()), expected);
    }
}

#[test]
fn what_is_no_instruction_reads_as_data() {
    let (uncompressed, move_a0_a1) = (Isa::RiscV(RiscV::IM), [0x2e, 0x85, 0, 0]);
    let cases: [(Isa, &[u8], &str); 6] = [
        (MIPS.isa, &[0xff, 0xff, 0xff, 0xfe], ".word 0xfffffffe"),
        (MIPS.isa, &[0x27, 0xbd, 0], ".byte 0x27,0xbd,0x00"),
        (RISCV.isa, &[0x13, 0x05], ".byte 0x13,0x05"),
        (RISCV.isa, &[0, 0x90], ".half 0x9000"),
        (uncompressed, &move_a0_a1, ".byte 0x2e,0x85,0x00,0x00"),
        (Isa::Paper, &[0; 4], ".word 0x00000000"),
    ];
    for (isa, bytes, text) in cases {
        assert_eq!((isa.decode(bytes, 0), isa.text(bytes, 0).as_str()), (None, text));
    }
    assert_eq!(RISCV.isa.decode(&[], 0), None);
}
