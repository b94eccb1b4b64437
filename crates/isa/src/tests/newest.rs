//! What the tools of the other tests are too old for, or lack: Zicond, Zcb, RV32E, and the names of other extensions.

use super::tools::{MIPS, OPENRISC, RISCV, Tools};
use crate::meaning::calc;
use crate::{Alu, Extensions, Isa, Reg, RiscV};

/// The bits that LLVM 19's assembler gives for each line.
const ENCODINGS: [(u32, &str); 14] = [
    (0x0ec5_d533, "czero.eqz a0,a1,a2"),
    (0x0fcf_f2b3, "czero.nez t0,t6,t3"),
    (0x81c8, "lbu a0,1(a1)"),
    (0x87a0, "lhu s0,2(a5)"),
    (0x845c, "lh a5,0(s0)"),
    (0x8a24, "sb s1,2(a2)"),
    (0x8eb8, "sh a4,2(a3)"),
    (0x9d61, "zext.b a0,a0"),
    (0x9ce5, "sext.b s1,s1"),
    (0x9de9, "zext.h a1,a1"),
    (0x9fed, "sext.h a5,a5"),
    (0x9e75, "not a2,a2"),
    (0x9d4d, "mul a0,a0,a1"),
    (0x9c5d, "mul s0,s0,a5"),
];

#[test]
fn zicond_and_zcb_have_llvms_encodings_and_the_meanings_of_their_full_forms() {
    let isa = RISCV.isa;
    for (bits, text) in ENCODINGS {
        let (bytes, found) = (bits.to_le_bytes(), isa.decode(&bits.to_le_bytes(), 0).unwrap());
        assert_eq!(isa.text(&bytes, 0), text);
        assert_eq!(isa.encode_instruction(found, 0).as_deref(), Some(&bytes[..found.size.into()]));
        assert_eq!(Isa::RiscV(RiscV::IMAFDC).encode_instruction(found, 0), None, "{text}");
        if found.size == 2 {
            assert_eq!(isa.decode(&RISCV.assemble(&[text]), 0).unwrap().op, found.op, "{text}");
        }
    }
    let results = |alu: Alu| [0, 9].map(|condition| alu.apply(7, condition));
    assert_eq!((results(Alu::KeepIfNonZero), results(Alu::KeepIfZero)), ([0, 7], [7, 0]));
}

#[test]
fn rv32e_has_sixteen_registers() {
    let small = Isa::RiscV(RiscV { extensions: Extensions::E, ..RiscV::IMAC });
    for (reg, exists) in [(Reg(15), true), (Reg(16), false)] {
        let op = calc(Alu::Sub, Reg(10), Reg(10), reg);
        let bytes = RISCV.isa.encode(op, 0).unwrap();
        assert_eq!((small.has(op), small.decode(&bytes, 0).is_some()), (exists, exists));
        assert_eq!(small.unsupported(&bytes).is_some_and(|name| name.contains("RV32E")), !exists);
    }
}

#[test]
fn an_extension_that_is_not_supported_is_named() {
    let riscv = Tools { assembler_options: &["-march=rv32gqv_zfh_zbc_zkn_zicbom_zawrs"], ..RISCV };
    let rv64 = Tools { assembler_options: &["-march=rv64g"], ..RISCV };
    let mips = Tools { assembler_options: &["-mips64r5", "-mabi=32", "-mfp64", "-mdspr2", "-mmsa", "-mmt"], ..MIPS };
    let rows: [(&Tools, &str, &[&str]); 14] = [
        (&riscv, "(V)", &["vadd.vv v1,v2,v3", "vle8.v v1,(a0)", "vse32.v v1,(a0)", "vle16.v v1,(a0)"]),
        (&riscv, "Zfh", &["flh f0,0(a0)", "fadd.h f0,f1,f2", "fmadd.h f0,f1,f2,f3"]),
        (&riscv, "(Q)", &["fsq f0,0(a0)", "fmul.q f0,f1,f2"]),
        (&riscv, "Zbc", &["clmul a0,a1,a2", "clmulh a0,a1,a2"]),
        (&riscv, "Zk", &["pack a0,a1,a2", "xperm8 a0,a1,a2", "sha256sum0 a0,a1", "aes32esi a0,a1,a2,1", "zip a0,a1"]),
        (&riscv, "Zicbom", &["cbo.flush (a0)"]),
        (&riscv, "Zawrs", &["wrs.nto", "wrs.sto"]),
        (&riscv, "vendor", &[".insn r CUSTOM_0,0,0,a0,a1,a2", ".insn r CUSTOM_3,0,0,a0,a1,a2"]),
        (&rv64, "RV64", &["ld a0,0(a1)", "sd a0,0(a1)", "addiw a0,a0,1", "addw a0,a0,a1"]),
        (&mips, "microMIPS", &[".word 0x74000010"]),
        (&mips, "DSP", &["addu.qb $2,$3,$4", "lwx $2,$3($4)", "rddsp $2", "dpa.w.ph $ac1,$2,$3"]),
        (&mips, "MSA", &["addv.w $w0,$w1,$w2"]),
        (&mips, "MIPS64", &["daddu $2,$3,$4", "daddiu $2,$3,1", "dsll32 $2,$3,1"]),
        (&OPENRISC, "ORFPX64", &["lf.add.d r4,r5,r6,r7,r8,r9"]),
    ];
    for (tools, name, lines) in rows {
        for (line, bytes) in lines.iter().zip(tools.assemble(lines).chunks(4)) {
            let found = tools.isa.unsupported(bytes);
            assert!(found.is_some_and(|found| found.contains(name)), "{line}: {found:?}");
        }
    }
    assert_eq!([RISCV.isa, MIPS.isa, OPENRISC.isa].map(|isa| isa.unsupported(&[0xff; 4])), [None; 3]);
}
