//! Control registers, renaming and clearing, against the assembler.

use super::samples;
use super::tools::{MIPS, OPENRISC, RISCV, Tools};
use crate::StatusChange::{Keep, Replace};
use crate::{Clears, Op, Other, Reg, Role, TrapKind};

fn op_of(tools: &Tools, line: &str) -> Op {
    tools.isa.decode(&tools.assemble(&[line]), 0).unwrap().op
}

#[test]
fn a_control_register_has_its_role() {
    let cases = [
        (&RISCV, "csrw mtvec,a0", Role::TrapVector),
        (&RISCV, "csrrw sp,mscratch,sp", Role::Scratch),
        (&RISCV, "csrr a0,mepc", Role::TrapReturn),
        (&RISCV, "csrci mstatus,8", Role::Status),
        (&RISCV, "csrr a0,mcause", Role::Cause),
        (&RISCV, "csrw satp,a0", Role::Redirecting),
        (&RISCV, "csrs mie,a0", Role::Other),
        (&MIPS, "mtc0 $a0,$15,1", Role::TrapVector),
        (&MIPS, "mfc0 $a0,$15", Role::Other),
        (&MIPS, "mfc0 $k0,$14", Role::TrapReturn),
        (&MIPS, "di $a0", Role::Status),
        (&OPENRISC, "l.mtspr r0,r3,11", Role::TrapVector),
        (&OPENRISC, "l.mfspr r3,r0,32", Role::TrapReturn),
        (&OPENRISC, "l.mtspr r4,r3,0", Role::Unknown),
    ];
    for (tools, line, role) in cases {
        let Op::Other(Other::Control(access)) = op_of(tools, line) else { panic!("{line}") };
        assert_eq!(tools.isa.role(access), role, "{line}");
    }
}

#[test]
fn what_a_trap_handler_needs_encodes() {
    let cases = [
        (&RISCV, ["csrr t0,mepc", "csrw mepc,t0", "mret"]),
        (&MIPS, ["mfc0 $5,$14", "mtc0 $5,$14", "eret"]),
        (&OPENRISC, ["l.mfspr r5,r0,32", "l.mtspr r0,r5,32", "l.rfe"]),
    ];
    for (tools, lines) in cases {
        let (isa, code) = (tools.isa, tools.assemble(&lines));
        let number = isa.control_register(Role::TrapReturn).unwrap();
        let read = isa.control(Reg(5), number, Keep, Reg::ZERO.into());
        let write = isa.control(Reg::ZERO, number, Replace, Reg(5).into());
        let ours = [read, write, Op::ExceptionReturn].map(|op| isa.encode(op, 0).unwrap().to_vec());
        assert_eq!(ours.concat(), code[..12]);
        assert_eq!(isa.return_registers(&code[8..])[0], number);
    }
    assert_eq!(RISCV.isa.return_registers(&RISCV.assemble(&["sret"])), [0x141]);
}

#[test]
fn the_status_of_openrisc_holds_the_flags() {
    assert!(op_of(&OPENRISC, "l.mtspr r0,r3,17").writes().contains(Reg::CARRY));
    assert!(op_of(&OPENRISC, "l.mfspr r3,r4,0").reads().contains(Reg::FLAG));
    assert!(op_of(&OPENRISC, "l.mtspr r0,r3,32").writes().is_empty());
}

#[test]
fn renaming_changes_the_registers_and_nothing_else() {
    let rename = |reg: Reg| Reg(reg.0 % 31 + 1);
    for isa in [MIPS.isa, RISCV.isa, OPENRISC.isa] {
        for bytes in samples::of_rows(isa, 30).into_iter().map(|word| samples::bytes(isa, word)) {
            let Some(old) = isa.decode(&bytes, 0) else { continue };
            let text = isa.text(&bytes, 0);
            if old.size == 4 {
                assert_eq!(isa.renamed(&bytes, 0, |reg| reg).as_deref(), Some(&bytes[..]), "{text}");
            }
            let Some(new) = isa.renamed(&bytes, 0, rename) else {
                let implied = matches!(old.op, Op::Jump { link: Some(_), .. } | Op::Other(Other::Simulator { .. }));
                assert!(implied && isa != RISCV.isa, "{text}");
                continue;
            };
            assert_eq!((new.len(), isa.decode(&new, 0).unwrap().op), (4, old.op.renamed(rename)), "{text}");
            assert_eq!(isa.trap_kind(&new), isa.trap_kind(&bytes), "{text}");
            let tested = |bytes| isa.overflow(bytes).map(|overflow| overflow.left);
            let expected = tested(&bytes).map(|reg| if reg == Reg::ZERO { reg } else { rename(reg) });
            assert_eq!(tested(&new), expected, "{text}");
        }
    }
}

#[test]
fn traps_have_kinds() {
    let cases = [
        (&RISCV, "unimp", TrapKind::Illegal),
        (&RISCV, ".option rvc; unimp", TrapKind::Illegal),
        (&RISCV, "ebreak", TrapKind::Breakpoint),
        (&MIPS, "break 7", TrapKind::Arithmetic),
        (&MIPS, "teq $a0,$zero,7", TrapKind::Arithmetic),
        (&MIPS, "break", TrapKind::Breakpoint),
    ];
    for (tools, line, kind) in cases {
        assert!(matches!(op_of(tools, line), Op::Trap(_)), "{line}");
        assert_eq!(tools.isa.trap_kind(&tools.assemble(&[line])), kind, "{line}");
    }
}

#[test]
fn semihosting_is_the_whole_sequence() {
    let code = RISCV.assemble(&["slli zero,zero,0x1f", "ebreak", "srai zero,zero,7"]);
    assert_eq!(RISCV.isa.semihosting(&code).map(|call| call.size), Some(12));
    assert_eq!(RISCV.isa.semihosting(&code[..8]), None);
    assert!(MIPS.isa.semihosting(&MIPS.assemble(&["sdbbp 1"])).is_some());
}

#[test]
fn clearing_is_one_instruction_everywhere() {
    for isa in [MIPS.isa, RISCV.isa, OPENRISC.isa] {
        for clears in [Clears::And, Clears::Xor, Clears::Sll] {
            let op = clears.clearing(Reg(5), Reg(6));
            assert!(isa.has(op) && clears.cleaned(op) == Some(Reg(5)), "{op:?}");
        }
    }
}
