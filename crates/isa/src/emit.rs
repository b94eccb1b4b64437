//! What a rewriter or a generator needs to emit code without knowing which ISA it is for.
//!
//! [`Op::Nop`], an unconditional [`Op::Trap`], copies between general registers, and accesses and additions with one of
//! [`Isa::immediates`] encode on every ISA that has an encoding. For anything else, ask [`Isa::has`].

use crate::meaning::{ZERO, branch, calc, when};
use crate::table::{Style, Word};
use crate::{
    Alu, Compare, Condition, Delay, Encoded, Instruction, Isa, Mips, MipsLevel, Op, Operand, Other, Reg, Spelling,
    Target, TrapKind, Written, paper, riscv,
};
use std::ops::RangeInclusive;

impl Isa {
    /// One four-byte instruction at `address` that decodes to exactly `op`, within this ISA's level. A jump has the
    /// ISA's usual delay slot, and is relative to its address where that reaches.
    ///
    /// An operation leaves out a barrier's kind, a trap's code, an atomic's ordering and whether a sum traps. To keep
    /// those, use [`Isa::encode_as`]; for an operation that says still less, such as a privileged one, there is no
    /// other way.
    pub fn encode(self, op: Op, address: u32) -> Option<Encoded> {
        self.encode_if(op, address, |found| found.size == 4 && found.delay != Delay::IfTaken)
    }

    /// As [`Isa::encode`], with the size and the kind of delay slot given: a compressed instruction, a likely branch.
    pub fn encode_instruction(self, instruction: Instruction, address: u32) -> Option<Encoded> {
        self.encode_if(instruction.op, address, |found| found == instruction)
    }

    fn encode_if(self, op: Op, address: u32, suits: impl Fn(Instruction) -> bool) -> Option<Encoded> {
        let vague = matches!(op, Op::Other(Other::Privileged { .. }));
        self.table().filter(|_| !vague)?.encode(self, op, address, suits)
    }

    /// What the instruction that starts `bytes` says beyond its operation, if it decodes.
    pub fn spelling(self, bytes: &[u8], address: u32) -> Option<Spelling> {
        self.table()?.spelling(self.fetch(bytes, address)?)
    }

    /// `op` at `address` in the given spelling, at whatever level. With an instruction's own operation, address and
    /// spelling, these are its own bits; with another register, offset or address, it is that instruction changed.
    pub fn encode_as(self, op: Op, address: u32, spelling: Spelling) -> Option<Encoded> {
        self.table()?.encode_as(self, op, address, spelling)
    }

    /// The instruction that starts `bytes`, at the same address and at full size, with its general registers renamed as
    /// by [`Op::renamed`]. All else is kept: a trap's code, an atomic's ordering, whether a sum traps. There is none if
    /// the opcode implies a register that changes, as MIPS's `jal` does, or if two registers that become one make it
    /// another operation.
    pub fn renamed(self, bytes: &[u8], address: u32, rename: impl Fn(Reg) -> Reg) -> Option<Encoded> {
        let (table, word) = (self.table()?, self.fetch(bytes, address)?);
        let old = table.decode(word)?;
        let wanted = Instruction { op: old.op.renamed(&rename), size: 4, ..old };
        if old.size == 2 && matches!(old.op, Op::Trap(_)) && self.trap_kind(bytes) == TrapKind::Illegal {
            return table.renamed(Word { bits: riscv::UNIMP, ..word }, wanted, &rename);
        }
        table.renamed(word, wanted, &rename).or_else(|| {
            let any_level = if old.size == 2 { self.fullest() } else { self };
            any_level.encode_instruction(wanted, address)
        })
    }

    /// Whether `op` is one instruction. A direct jump counts as within reach.
    pub fn has(self, op: Op) -> bool {
        match self {
            Isa::Paper => paper::assembly(op, None).is_some(),
            _ => self.encode(op, beside_target(op)).is_some(),
        }
    }

    /// One instruction that does `op`, as a line for the GNU assembler or for a `.risc` file. The label, if any, stands
    /// for the target of a direct jump. The line does not fill a delay slot.
    pub fn assembly(self, op: Op, label: Option<&str>) -> Option<String> {
        let Some(table) = self.table() else { return paper::assembly(op, label) };
        let address = beside_target(op);
        table.text(self.fetch(&self.encode(op, address)?, address)?, Style::Source(label))
    }

    /// The full-size instruction at `address` that is written so. No pseudo-instruction of several words is known.
    pub fn assemble(self, mnemonic: &str, operands: &[Written], address: u32) -> Option<Encoded> {
        self.table()?.assemble(self, mnemonic, operands, address)
    }

    /// Whether [`Isa::assemble`] knows the mnemonic.
    pub fn has_mnemonic(self, mnemonic: &str) -> bool {
        self.table().is_some_and(|table| table.spelt(mnemonic).next().is_some())
    }

    /// Whether the instruction after a load, or after a copy between register files, must not read its result.
    pub fn has_load_delay(self) -> bool {
        matches!(self, Isa::Mips(Mips { level: MipsLevel::One, .. }))
    }

    /// The numbers that one instruction can add to a register, or use as the offset of an access.
    pub fn immediates(self) -> RangeInclusive<i32> {
        let limit = 1 << (self.family().immediate_bits - 1);
        -limit..=limit - 1
    }

    /// How many bytes a conditional branch is sure to reach, in either direction from its own address.
    pub fn branch_reach(self) -> u32 {
        (1 << (self.family().branch_bits - 1)) - 4
    }

    /// The same for a direct jump or call. It may reach further: only [`Isa::encode`] can tell.
    pub fn jump_reach(self) -> u32 {
        (1 << (self.family().jump_bits - 1)) - 4
    }

    /// Two numbers whose sum is `value`: a constant that one instruction makes, and one of [`Isa::immediates`].
    pub fn split(self, value: u32) -> (u32, i32) {
        let lower = Alu::SignExtend.apply(value, self.family().immediate_bits.into());
        (value.wrapping_sub(lower), lower as i32)
    }

    /// The fewest operations that give a general register the number `value`: a constant, or the sum of
    /// [`Isa::split`].
    pub fn constant(self, dst: Reg, value: u32) -> Vec<Op> {
        let (whole, (upper, lower)) = (Op::Const { dst, value }, self.split(value));
        if self.has(whole) {
            vec![whole]
        } else {
            vec![Op::Const { dst, value: upper }, calc(Alu::Add, dst, dst, lower as u32)]
        }
    }

    /// The fewest operations that go to `target` if `left` stands in this relation to `right`. The last is the jump,
    /// whose delay slot is the caller's to fill. They may change [`Reg::FLAG`], the carry and `scratch`, which must
    /// differ from both operands. Without a scratch register, or on the paper's machine, there may be no way.
    pub fn branch(
        self,
        compare: Compare,
        left: Reg,
        right: Operand,
        scratch: Option<Reg>,
        target: u32,
    ) -> Option<Vec<Op>> {
        let right = if right == Operand::Imm(0) { Operand::Reg(ZERO) } else { right };
        let relations = equivalents(compare, left, right);
        let direct = relations.iter().map(|&(compare, left, right)| vec![branch(when(compare, left, right), target)]);
        let through = [Some(Reg::FLAG), scratch].into_iter().flatten().flat_map(|result| {
            let test = move |compare| branch(Condition::Compare(compare, result, ZERO.into()), target);
            relations.iter().flat_map(move |&(compare, left, right)| {
                let mut ways = vec![
                    vec![calc(Alu::Set(compare), result, left, right), test(Compare::Ne)],
                    vec![calc(Alu::Set(compare.negated()), result, left, right), test(Compare::Eq)],
                ];
                if let (Compare::Eq | Compare::Ne, Operand::Imm(number)) = (compare, right) {
                    ways.push(vec![calc(Alu::Add, result, left, number.wrapping_neg()), test(compare)]);
                }
                ways
            })
        });
        direct.chain(through).find(|ops| ops.iter().all(|op| self.has(*op))).or_else(|| {
            let (Operand::Imm(number), Some(scratch)) = (right, scratch) else { return None };
            let rest = self.branch(compare, left, scratch.into(), Some(scratch), target)?;
            Some([self.constant(scratch, number), rest].concat())
        })
    }
}

/// An address from which a direct jump reaches its target.
fn beside_target(op: Op) -> u32 {
    if let Op::Jump { target: Target::Direct(target), .. } = op { target } else { 0 }
}

/// A comparison, and the others that say the same.
fn equivalents(compare: Compare, left: Reg, right: Operand) -> Vec<(Compare, Reg, Operand)> {
    let next = |number: u32, last: u32| (number != last).then(|| Operand::Imm(number.wrapping_add(1)));
    let other = match (compare, right) {
        (_, Operand::Reg(right)) => Some((compare.swapped(), right, left.into())),
        (Compare::Le, Operand::Imm(n)) => next(n, i32::MAX as u32).map(|n| (Compare::Lt, left, n)),
        (Compare::Gt, Operand::Imm(n)) => next(n, i32::MAX as u32).map(|n| (Compare::Ge, left, n)),
        (Compare::LeUnsigned, Operand::Imm(n)) => next(n, u32::MAX).map(|n| (Compare::LtUnsigned, left, n)),
        (Compare::GtUnsigned, Operand::Imm(n)) => next(n, u32::MAX).map(|n| (Compare::GeUnsigned, left, n)),
        _ => None,
    };
    [(compare, left, right)].into_iter().chain(other).collect()
}
