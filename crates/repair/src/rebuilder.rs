//! The routine that makes an address again from constants alone, so that its calculation follows from its number.
//!
//! Instruction fetch sees only numbers. So the routine jumps into a table by the address's top bits, and the entry
//! there loads those bits as a constant. That entry jumps into a second table by the middle bits, and that one into a
//! third by the low bits. The three targets are calculated first, so an entry is one or two instructions and a jump.

use crate::code::{Code, Label, Line, To};
use aliasproof_isa::{Alu, Condition, Isa, Op, Reg, RegSet, Target};

/// How many of the address's bits choose an entry of the first table.
const TOP_BITS: u32 = 10;

/// The registers that the routine changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Registers {
    pub input: Reg,
    pub output: Reg,
    pub temporaries: [Reg; 2],
    pub link: Reg,
}

impl Registers {
    /// The registers that cost least to take, among those that carry nothing into or out of a call.
    pub fn choose(isa: Isa, cost: impl Fn(Reg) -> usize) -> Registers {
        let abi = isa.abi();
        let taken = abi.preserved.union(abi.reserved).union(abi.inputs).union(abi.outputs).with(abi.link);
        let special = |reg: &Reg| taken.contains(*reg) || [abi.global, abi.callee_address].contains(&Some(*reg));
        let mut free: Vec<Reg> = (1..32).map(Reg).filter(|reg| !special(reg)).collect();
        free.sort_by_key(|reg| cost(*reg));
        let links =
            |reg| isa.has(Op::Jump { condition: Condition::Always, target: Target::Direct(0), link: Some(reg) });
        let link = free.get(4).copied().filter(|reg| links(*reg)).unwrap_or(abi.link);
        Registers { input: free[0], output: free[1], temporaries: [free[2], free[3]], link }
    }

    pub fn all(&self) -> RegSet {
        RegSet::of(&self.temporaries).with(self.input).with(self.output).with(self.link)
    }
}

/// One table: an entry for each value of `count` bits of the address, from bit `from` up.
#[derive(Clone, Copy)]
struct Table {
    from: u32,
    count: u32,
    /// An entry has `1 << stride` bytes.
    stride: u32,
    /// Where its entries jump.
    next: Reg,
}

impl Table {
    fn size(&self) -> u32 {
        1 << (self.count + self.stride)
    }
}

/// The routine of one program.
pub(crate) struct Rebuilder {
    pub registers: Registers,
    pub entry: Label,
    /// For the top, the middle and the low bits.
    tables: [Table; 3],
    /// How far the top and the middle bits are put below their places, so that the middle ones fit an instruction.
    lowered: u32,
}

impl Rebuilder {
    /// Writes the tables at `start`, which is aligned to 64 KiB, and then the routine.
    pub fn write(code: &mut Code, registers: Registers, start: u32) -> Rebuilder {
        let Registers { input, output, temporaries: [first, second], link } = registers;
        let or_bits = (1..32).take_while(|bits| code.has_imm(Alu::Or, (1 << bits) - 1)).count() as u32;
        let (top, middle) = (32 - TOP_BITS, or_bits.min(12));
        let lowered = top - or_bits;
        let tables = [
            Table { from: top, count: TOP_BITS, stride: if lowered > 6 { 4 } else { 3 }, next: second },
            Table { from: middle, count: top - middle, stride: 4, next: input },
            Table { from: 2, count: middle - 2, stride: 3, next: link },
        ];
        let rebuilder = Rebuilder { registers, entry: code.label(), tables, lowered };

        // With the largest first, each table is aligned to its size.
        let (mut bases, mut end) = ([0; 3], start);
        for level in [1, 0, 2] {
            let table = tables[level];
            bases[level] = end;
            for index in 0..1 << table.count {
                code.lines.push(Line::At(end + (index << table.stride)));
                rebuilder.add_bits(code, level, output, index << table.from);
                code.jump(To::Register(table.next, 0), |_| ());
            }
            end += table.size();
        }

        code.lines.push(Line::At(end));
        code.place(rebuilder.entry);
        let mut held = None;
        for (level, target) in [(1, second), (0, first), (2, input)] {
            let (table, base) = (tables[level], bases[level]);
            match held.replace(base) {
                Some(held) if !code.isa.has(Op::Const { dst: output, value: base }) => {
                    code.imm(output, Alu::Add, output, base - held);
                }
                _ => code.constant(output, base),
            }
            code.field(target, input, table.from, table.count, table.stride);
            code.regs(target, Alu::Or, target, output);
        }
        code.jump(To::Register(first, 0), |_| ());
        rebuilder
    }

    /// The bytes that the tables take.
    pub fn table_bytes(&self) -> u32 {
        self.tables.iter().map(Table::size).sum()
    }

    /// What the entry of one table does for `address`.
    fn add_bits(&self, code: &mut Code, level: usize, dst: Reg, address: u32) {
        let table = self.tables[level];
        let bits = address & (u32::MAX >> (32 - table.count) << table.from);
        match level {
            0 => code.constant(dst, bits >> self.lowered),
            1 => {
                code.imm(dst, Alu::Or, dst, bits >> self.lowered);
                code.imm(dst, Alu::ShiftLeft, dst, self.lowered);
            }
            _ => code.imm(dst, Alu::Or, dst, bits),
        }
    }

    /// Gives `dst` the very calculation that the routine gives for `address`.
    pub fn spell(&self, code: &mut Code, dst: Reg, address: u32) {
        (0..self.tables.len()).for_each(|level| self.add_bits(code, level, dst, address));
    }
}
