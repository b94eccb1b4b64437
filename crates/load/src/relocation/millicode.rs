//! The routines that RISC-V code built with `-msave-restore` calls to make and drop its frames.
//!
//! They do not keep the calling convention, so no contract can stand for them. `__riscv_save_N` is called through
//! `t0`. It makes the smallest aligned frame that holds `ra` and `N` saved registers, and fills it from the top down
//! with `ra`, `s0`, `s1` and so on. `__riscv_restore_N` undoes that, and returns for the function that jumped to it.

use aliasproof_isa::{Address, Alu, Condition, Data, Isa, Op, Operand, Reg, Target};

const SAVED: [&str; 13] = ["ra", "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11"];

/// The code of the routine `name`, if it is one of them.
pub(crate) fn millicode(isa: Isa, name: &str) -> Option<Vec<u8>> {
    let (kind, count) = name.strip_prefix("__riscv_").filter(|_| matches!(isa, Isa::RiscV(_)))?.split_once('_')?;
    let count = (0..SAVED.len() as u32).find(|known| known.to_string() == count)?;
    // With 16 registers, one routine saves all three whatever the count.
    let unit = if isa.abi().stack_alignment == 4 { 12 } else { isa.abi().stack_alignment };
    let (stack, size) = (isa.abi().stack, (4 * (count + 1)).next_multiple_of(unit));
    let slots = SAVED.iter().filter_map(|name| isa.reg_named(name)).zip((0..size).step_by(4).rev());
    let slots = slots.map(|(reg, offset)| (Data::Word(reg), Address { base: stack, offset: Operand::Imm(offset) }));
    let step = |distance| Op::Calc { dst: stack, alu: Alu::Add, left: stack, right: Operand::Imm(distance) };
    let leave = |link: Reg| Op::Jump { condition: Condition::Always, target: Target::Indirect(link, 0), link: None };
    let ops: Vec<Op> = match kind {
        "save" => {
            let stores = slots.map(|(data, address)| Op::Store { data, address });
            [step(size.wrapping_neg())].into_iter().chain(stores).chain([leave(isa.reg_named("t0")?)]).collect()
        }
        "restore" => {
            slots.map(|(data, address)| Op::Load { data, address }).chain([step(size), leave(isa.abi().link)]).collect()
        }
        _ => return None,
    };
    let words = ops.into_iter().map(|op| Some(isa.encode(op, 0)?.to_vec())).collect::<Option<Vec<_>>>()?;
    Some(words.concat())
}
