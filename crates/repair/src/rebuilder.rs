//! The routine that makes an address again from constants alone, so that its calculation follows from its number.
//!
//! Instruction fetch sees only numbers. So the routine jumps into a table by the address's middle bits, and the entry
//! there loads those bits as a constant. That entry jumps into a second table by the top bits, and that one into a
//! third by the low bits. The three targets are calculated first, so an entry is one or two instructions and a jump.

use crate::code::{Code, Label, Line, To};
use aliasproof_isa::{Alu, Condition, Isa, Op, Reg, RegSet, Target};

/// The most bits of the address that choose an entry of one table.
const WIDEST_FIELD: u32 = 11;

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

    /// Its bits of `address`, in their places.
    fn bits(&self, address: u32) -> u32 {
        address & (u32::MAX >> (32 - self.count) << self.from)
    }
}

/// The routine of one program.
pub(crate) struct Rebuilder {
    pub registers: Registers,
    pub entry: Label,
    /// In the order of their use: for the middle, the top and the low bits.
    tables: [Table; 3],
}

impl Rebuilder {
    /// Writes the tables at `start`, which is aligned to 64 KiB, and then the routine. The program's own data lies below
    /// `data_end`.
    pub fn write(code: &mut Code, registers: Registers, start: u32, data_end: u32) -> Rebuilder {
        let Registers { input, output, temporaries: [first, second], link } = registers;
        let middle = (1..=12).take_while(|bits| code.has_imm(Alu::Or, (1 << bits) - 1)).count() as u32;
        // An address whose top bits are all 0 is the quickest to make.
        let top = (32 - data_end.leading_zeros()).max(32 - WIDEST_FIELD + 1);
        let top = if top <= middle + WIDEST_FIELD { top } else { 32 - WIDEST_FIELD + 1 };
        let tables = [
            Table { from: middle, count: top - middle, stride: 4, next: second },
            Table { from: top, count: 32 - top, stride: 4, next: input },
            Table { from: 2, count: middle - 2, stride: 3, next: link },
        ];
        let rebuilder = Rebuilder { registers, entry: code.label(), tables };

        // No table is larger than the one before, so each is aligned to its size.
        let (mut bases, mut end) = ([0; 3], start);
        for (level, table) in tables.into_iter().enumerate() {
            bases[level] = end;
            for index in 0..1 << table.count {
                code.lines.push(Line::At(end + (index << table.stride)));
                rebuilder.add_bits(code, level, output, first, index << table.from);
                code.jump(To::Register(table.next, 0), |_| ());
            }
            end += table.size();
        }

        code.lines.push(Line::At(end));
        code.place(rebuilder.entry);
        for (level, target) in [first, second, input].into_iter().enumerate() {
            let (table, base) = (tables[level], bases[level]);
            if level == 0 || code.isa.has(Op::Const { dst: output, value: base }) {
                code.constant(output, base);
            } else {
                let step = base - bases[level - 1];
                code.imm(output, if code.is_near(step as i32) { Alu::Add } else { Alu::Or }, output, step);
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
    fn add_bits(&self, code: &mut Code, level: usize, dst: Reg, scratch: Reg, address: u32) {
        match (level, self.tables[level].bits(address)) {
            (0, bits) => code.constant(dst, bits),
            (1, bits @ 1..) => {
                code.constant(scratch, bits);
                code.regs(dst, Alu::Or, dst, scratch);
            }
            (_, bits) => code.imm(dst, Alu::Or, dst, bits),
        }
    }

    /// Whether [`Rebuilder::spell`] needs a second register for `address`.
    pub fn needs_scratch(&self, address: u32) -> bool {
        self.tables[1].bits(address) != 0
    }

    /// Gives `dst` the very calculation that the routine gives for `address`. For 0, that is the constant.
    pub fn spell(&self, code: &mut Code, dst: Reg, scratch: Reg, address: u32) {
        (0..self.tables.len()).for_each(|level| self.add_bits(code, level, dst, scratch, address));
    }
}
