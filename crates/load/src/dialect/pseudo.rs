//! The pseudo-instructions. What one expands to decides the calculations that it makes, so each simulator has its own.
//!
//! A row has mnemonics, the kinds of their operands, and the expansion. The first row that fits is taken, and an
//! instruction that fits none is the processor's own. An expansion may use other rows.
//!
//! | kind | operand |
//! |---|---|
//! | `r`, `f`, `b` | a general register, a floating-point one, a base |
//! | `x` | either kind of register |
//! | `v` | any number or label |
//! | `s`, `u` | a number that fits a signed or an unsigned immediate; `S` and `U` are all else |
//! | `w` | a number that fits an unsigned immediate and no signed one |
//! | `n`, `e` | a number with no label in it; no offset at all before a base |
//! | `z`, `m` | the number 0; the largest signed number |
//! | `h` | a number or an earlier label whose lower half is 0 |
//!
//! In an expansion, `A`, `B`, `C` and `D` are the operands, `.` is the address of its first instruction, `*` is the
//! mnemonic, and `~` is the partner that follows the mnemonic after a colon. `=` marks the processor's own. A mnemonic in `<>`
//! serves only other rows: `<at>` puts a number into `$1`, and `<lw>` and its kin reach a far offset through it.

use crate::Dialect;

pub(super) type Expansion = (&'static str, &'static str, &'static str);

/// The rows of a simulator, in order.
pub(super) fn rows(dialect: Dialect) -> impl Iterator<Item = &'static Expansion> {
    let tables = match dialect {
        Dialect::Spim => [SPIM, MIPS],
        Dialect::Mars => [MARS, MIPS],
        Dialect::Rars => [RARS, &[]],
    };
    tables.into_iter().flatten()
}

#[rustfmt::skip]
const SPIM: &[Expansion] = &[
    ("<at> <at.wide>",         "v",   "li $1,A"),
    ("li la",                  "ru",  "ori A,$0,B"),
    ("li la",                  "rh",  "lui A,%upper(B)"),
    ("la",                     "rsb", "addi A,C,B"),
    ("abs",                    "rr",  "move A,B; bgez B,.+12; sub A,$0,B"),
    ("sub:add subu:addu",      "rrv", "~ A,B,-C"),
    ("addu",                   "rrs", "addiu A,B,C"),
    ("beq bne",                "rzv", "* $0,A,C"),
    ("bgt:bge ble:blt",        "rmv", "li $1,B; * A,$1,C"),
    ("bgt:bge ble:blt",        "rvv", "~ A,B+1,C"),
    ("seq",                    "rrr", "beq C,B,.+12; li A,0; beq $0,$0,.+16; li A,1"),
    ("sne",                    "rrr", "beq C,B,.+12; li A,1; beq $0,$0,.+16; li A,0"),
    ("sge:slt sgeu:sltu",      "rrr", "bne C,B,.+12; li A,1; beq $0,$0,.+16; ~ A,C,B"),
    ("sle:slt sleu:sltu",      "rrr", "bne C,B,.+12; li A,1; beq $0,$0,.+16; ~ A,B,C"),
];

#[rustfmt::skip]
const MARS: &[Expansion] = &[
    ("<at>",                   "s",   "addi $1,$0,A"),
    ("<at> <at.wide>",         "v",   "lui $1,%upper(A); ori $1,$1,%lower(A)"),
    ("li la",                  "rs",  "addiu A,$0,B"),
    ("li la",                  "ru",  "ori A,$0,B"),
    ("la",                     "reb", "addi A,C,0"),
    ("la",                     "rub", "ori $1,$0,B; add A,C,$1"),
    ("abs",                    "rr",  "sra $1,B,31; xor A,$1,B; subu A,A,$1"),
    ("addu:addu subu:subu subiu:subu", "rrv", "<at.wide> C; ~ A,B,$1"),
    ("ble",                    "rsv", "addi $1,A,-1; slti $1,$1,B; bne $1,$0,C"),
    ("bgt:bge ble:blt",        "rSv", "<at.wide> B+1; ~ A,$1,C"),
    ("b",                      "v",   "bgez $0,A"),
    ("seq",                    "rrr", "subu A,B,C; ori $1,$0,1; sltu A,A,$1"),
    ("sne",                    "rrr", "subu A,B,C; sltu A,$0,A"),
    ("sge:slt sgeu:sltu",      "rrr", "~ A,B,C; ori $1,$0,1; subu A,$1,A"),
    ("sle:slt sleu:sltu",      "rrr", "~ A,C,B; ori $1,$0,1; subu A,$1,A"),
    ("lb lbu lh lhu lw lwl lwr ll sb sh sw swl swr sc", "rw",  "ori $1,$0,B; * A,0($1)"),
    ("lb lbu lh lhu lw lwl lwr ll sb sh sw swl swr sc", "rwb", "ori $1,$0,B; addu $1,$1,C; * A,0($1)"),
    // With any offset written, the part of a wide access that lies further on is taken to be far.
    ("ld:lw sd:sw",            "reb", "~ A,0(C); ~ %next(A),4(C)"),
    ("ld:lw sd:sw",            "rsb", "~ A,B(C); <~> %next(A),B+4(C)"),
    ("ld:lw sd:sw",            "rvb", "<~> A,B(C); <~> %next(A),B+4(C)"),
    ("ulw:lw usw:sw",          "reb", "~l A,3(C); ~r A,0(C)"),
    ("ulw:lw usw:sw",          "rsb", "<~l> A,B+3(C); ~r A,B(C)"),
    ("ulw:lw usw:sw",          "rvb", "<~l> A,B+3(C); <~r> A,B(C)"),
    ("ulh:lb ulhu:lbu",        "reb", "~ A,1(C); lbu $1,0(C); sll A,A,8; or A,A,$1"),
    ("ulh:lb ulhu:lbu",        "rsb", "<~> A,B+1(C); lbu $1,B(C); sll A,A,8; or A,A,$1"),
    ("ulh:lb ulhu:lbu",        "rvb", "<~> A,B+1(C); <lbu> $1,B(C); sll A,A,8; or A,A,$1"),
    ("ush",                    "reb", "sb A,0(C); ror A,A,8; sb A,1(C); rol A,A,8"),
    ("ush",                    "rsb", "sb A,B(C); ror A,A,8; <sb> A,B+1(C); rol A,A,8"),
    ("ush",                    "rvb", "<sb> A,B(C); ror A,A,8; <sb> A,B+1(C); rol A,A,8"),
    ("<lb>:lb <lbu>:lbu <lw>:lw <lwl>:lwl <lwr>:lwr <sb>:sb <sw>:sw <swl>:swl <swr>:swr", "rvb",
                                      "lui $1,%hi(B); addu $1,$1,C; ~ A,%lo(B)($1)"),
];

#[rustfmt::skip]
const MIPS: &[Expansion] = &[
    ("li la",                  "rv",  "lui $1,%upper(B); ori A,$1,%lower(B)"),
    ("la",                     "rvb", "<at.wide> B; add A,C,$1"),
    ("move",                   "rr",  "addu A,$0,B"),
    ("not",                    "rr",  "nor A,B,$0"),
    ("add:addi slt:slti sltu:sltiu", "rrs", "~ A,B,C"),
    ("and:andi or:ori xor:xori", "rru", "~ A,B,C"),
    ("addi:add addiu:addu slti:slt sltiu:sltu", "rrS", "<at.wide> C; ~ A,B,$1"),
    ("andi:and ori:or xori:xor", "rrU", "<at.wide> C; ~ A,B,$1"),
    ("subi:sub subiu:subu",    "rrv", "<at> C; ~ A,B,$1"),
    ("add addu sub subu and or xor nor slt sltu mul mulu mulo mulou seq sne sge sgeu sgt sgtu sle sleu",
                               "rrv", "<at> C; * A,B,$1"),
    ("add addu addi addiu sub subu subi subiu and andi or ori xor xori", "rv", "* A,A,B"),
    ("sll:sllv srl:srlv sra:srav", "rrr", "~ A,B,C"),
    ("sgt:slt sgtu:sltu",      "rrr", "~ A,C,B"),
    ("rol",                    "rrr", "subu $1,$0,C; srlv $1,B,$1; sllv A,B,C; or A,A,$1"),
    ("ror",                    "rrr", "subu $1,$0,C; sllv $1,B,$1; srlv A,B,C; or A,A,$1"),
    ("rol ror",                "rrz", "or A,B,B"),
    ("rol",                    "rrv", "srl $1,B,32-C; sll A,B,C; or A,A,$1"),
    ("ror",                    "rrv", "sll $1,B,32-C; srl A,B,C; or A,A,$1"),
    ("mulu",                   "rrr", "multu B,C; mflo A"),
    ("mulo",                   "rrr", "mult B,C; mfhi $1; mflo A; sra A,A,31; beq $1,A,.+24; break; mflo A"),
    ("mulou",                  "rrr", "multu B,C; mfhi $1; beq $1,$0,.+16; break; mflo A"),
    ("div divu",               "rr",  "=* $0,A,B"),
    ("div divu",               "rrr", "bne C,$0,.+8; break; * B,C; mflo A"),
    ("rem:div remu:divu",      "rrr", "bne C,$0,.+8; break; ~ B,C; mfhi A"),
    ("div divu",               "rrv", "<at> C; * B,$1; mflo A"),
    ("rem:div remu:divu",      "rrv", "<at> C; ~ B,$1; mfhi A"),
    ("j:jr jal:jalr",          "r",   "~ A"),
    ("beq bne",                "rvv", "<at> B; * $1,A,C"),
    ("blt:bne bge:beq",        "rrv", "slt $1,A,B; ~ $1,$0,C"),
    ("blt:bne bge:beq",        "rvv", "slt $1,A,B; ~ $1,$0,C"),
    ("bltu:bne bgeu:beq",      "rrv", "sltu $1,A,B; ~ $1,$0,C"),
    ("bltu:bne bgeu:beq",      "rvv", "sltu $1,A,B; ~ $1,$0,C"),
    ("bgt:blt ble:bge bgtu:bltu bleu:bgeu", "rrv", "~ B,A,C"),
    ("bgt ble bgtu bleu",      "rvv", "<at> B; * A,$1,C"),
    ("lb lbu lh lhu lw lwl lwr ll sb sh sw swl swr sc lwc1 swc1 ldc1 sdc1", "xs",  "* A,B($0)"),
    ("lb lbu lh lhu lw lwl lwr ll sb sh sw swl swr sc lwc1 swc1 ldc1 sdc1", "xS",  "lui $1,%hi(B); * A,%lo(B)($1)"),
    ("lb lbu lh lhu lw lwl lwr ll sb sh sw swl swr sc lwc1 swc1 ldc1 sdc1", "xSb",
                                      "lui $1,%hi(B); addu $1,$1,C; * A,%lo(B)($1)"),
    ("l.s:lwc1 s.s:swc1 l.d:ldc1 s.d:sdc1", "fv",  "~ A,B"),
    ("l.s:lwc1 s.s:swc1 l.d:ldc1 s.d:sdc1", "fvb", "~ A,B(C)"),
    ("ld:lw sd:sw",            "rv",  "~ A,B; ~ %next(A),B+4"),
    ("ld:lw sd:sw",            "rvb", "~ A,B(C); ~ %next(A),B+4(C)"),
    ("ulw",                    "rv",  "lwl A,B+3; lwr A,B"),
    ("ulw",                    "rvb", "lwl A,B+3(C); lwr A,B(C)"),
    ("usw",                    "rv",  "swl A,B+3; swr A,B"),
    ("usw",                    "rvb", "swl A,B+3(C); swr A,B(C)"),
    ("ulh:lb ulhu:lbu",        "rv",  "~ A,B+1; lbu $1,B; sll A,A,8; or A,A,$1"),
    ("ulh:lb ulhu:lbu",        "rvb", "~ A,B+1(C); lbu $1,B(C); sll A,A,8; or A,A,$1"),
    ("ush",                    "rv",  "sb A,B; ror A,A,8; sb A,B+1; rol A,A,8"),
    ("ush",                    "rvb", "sb A,B(C); ror A,A,8; sb A,B+1(C); rol A,A,8"),
    ("mfc1.d:mfc1 mtc1.d:mtc1", "rf", "~ A,B; ~ %next(A),%next(B)"),
    // The assembler has turned the number into its words.
    ("li.s",                   "fv",  "li $1,B; mtc1 $1,A"),
    ("li.d",                   "fvv", "li $1,B; mtc1 $1,A; li $1,C; mtc1 $1,%next(A)"),
];

#[rustfmt::skip]
const RARS: &[Expansion] = &[
    ("li",                     "rS",  "lui A,%hi(B); addi A,A,%lo(B)"),
    ("mv",                     "rr",  "add A,zero,B"),
    ("la lla",                 "rv",  "auipc A,%hi(B-.); addi A,A,%lo(B-.)"),
    ("lb lbu lh lhu lw sb sh sw flw fld fsw fsd", "xs", "* A,B(zero)"),
    ("lb lbu lh lhu lw",       "rn",  "lui A,%hi(B); * A,%lo(B)(A)"),
    ("sb sh sw flw fld fsw fsd", "xnr", "lui C,%hi(B); * A,%lo(B)(C)"),
    ("lb lbu lh lhu lw",       "rS",  "auipc A,%hi(B-.); * A,%lo(B-.)(A)"),
    ("sb sh sw flw fld fsw fsd", "xvr", "auipc C,%hi(B-.); * A,%lo(B-.)(C)"),
    ("b",                      "v",   "j A"),
    ("call",                   "v",   "auipc ra,%hi(A-.); jalr ra,%lo(A-.)(ra)"),
    ("tail",                   "v",   "auipc t1,%hi(A-.); jalr zero,%lo(A-.)(t1)"),
    ("jalr",                   "rrv", "jalr A,C(B)"),
    ("jalr jr",                "rv",  "* B(A)"),
    ("bgt:blt ble:bge bgtu:bltu bleu:bgeu", "rrv", "~ B,A,C"),
    ("sgt:slt sgtu:sltu",      "rrr", "~ A,C,B"),
    ("fmv.s:fsgnj.s fmv.d:fsgnj.d fneg.s:fsgnjn.s fneg.d:fsgnjn.d fabs.s:fsgnjx.s fabs.d:fsgnjx.d", "ff", "~ A,B,B"),
    ("fgt.s:flt.s fgt.d:flt.d fge.s:fle.s fge.d:fle.d", "rff", "~ A,C,B"),
    ("sext.b",                 "rr",  "slli A,B,24; srai A,A,24"),
    ("sext.h:srai zext.h:srli", "rr", "slli A,B,16; ~ A,A,16"),
    ("zext.b",                 "rr",  "andi A,B,255"),
    ("csrw:csrrw csrs:csrrs csrc:csrrc", "rv", "~ zero,B,A"),
    ("fmv.x.s",                "rf",  "fmv.x.w A,B"),
    ("fmv.s.x",                "fr",  "fmv.w.x A,B"),
    ("frcsr:fcsr frsr:fcsr frrm:frm frflags:fflags", "r", "csrr A,~"),
    ("rdcycle:cycle rdtime:time rdinstret:instret rdcycleh:cycleh rdtimeh:timeh rdinstreth:instreth", "r", "csrr A,~"),
    ("fscsr:fcsr fssr:fcsr fsrm:frm fsflags:fflags", "r", "csrrw zero,~,A"),
    ("fscsr:fcsr fssr:fcsr fsrm:frm fsflags:fflags", "rr", "csrrw A,~,B"),
];
