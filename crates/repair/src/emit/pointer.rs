//! Canonical addresses: from the rebuilder, or from a cell that it filled.

use super::{Emitted, Emitter};
use crate::code::{Label, at};
use crate::plan::CellUse;
use crate::program::{Kind, Routine};
use crate::rebuilder::Rebuilder;
use aliasproof_isa::{Alu, Compare, Data, Operand, Reg, RegSet};

/// An address that is a register plus a constant.
#[derive(Clone, Copy)]
pub(super) struct Pointer {
    pub base: Reg,
    pub offset: i32,
    /// Its two lowest bits, if they are known.
    pub position: Option<u32>,
}

/// What to do if an address is not a multiple of `alignment`.
#[derive(Clone, Copy)]
pub(super) struct Unaligned {
    pub alignment: u32,
    pub label: Label,
}

impl<'a> Emitter<'a> {
    pub(super) fn rebuilder(&self) -> Emitted<&'a Rebuilder> {
        self.context.rebuilder.ok_or("the address must be rebuilt")
    }

    /// Gives `dst` the canonical address of the word at `offset(base)`. The registers in `dead` may change too.
    pub(super) fn rebuild(&mut self, dst: Reg, base: Reg, offset: i32, dead: RegSet) -> Emitted {
        let rebuilder = self.rebuilder()?;
        let registers = rebuilder.registers;
        self.scope(|this| {
            this.busy = this.busy.minus(dead).without(dst).with(base);
            this.pinned = this.pinned.minus(dead).with(dst);
            this.park(registers.all(), RegSet::of(&[dst]).union(dead))?;
            let scratch = if base == registers.input { registers.output } else { registers.input };
            this.code.add(registers.input, base, offset, scratch);
            this.code.call(rebuilder.entry, registers.link);
            this.code.copy(dst, registers.output);
            Ok(())
        })
    }

    /// Gives `dst` the canonical address of the word that `pointer` lies in, or goes to `unaligned`. Each way out leaves
    /// the same loans.
    pub(super) fn canonical(
        &mut self,
        dst: Reg,
        pointer: Pointer,
        cell: Option<CellUse>,
        unaligned: Option<Unaligned>,
        low_bits: u32,
    ) -> Emitted {
        if let Some(CellUse::Trust(cell)) = cell {
            return self.load_private(dst, self.room.cell(cell));
        }
        let tested = if let Some(CellUse::Test(cell)) = cell { Some(cell) } else { None };
        let (Pointer { base, offset, .. }, mut scratch) = (pointer, None);
        if tested.is_some() || unaligned.is_some() {
            self.park_flag()?;
        }
        if unaligned.is_some() || tested.is_some() && (offset, low_bits) != (0, 0) {
            scratch = Some(self.borrow()?);
        }
        let rebuild = |this: &mut Self| {
            this.rebuild(dst, base, offset, scratch.into_iter().collect())?;
            if let Some(CellUse::Fill(cell) | CellUse::Test(cell)) = cell {
                this.scope(|this| {
                    let dead: RegSet = scratch.into_iter().collect();
                    (this.busy, this.pinned) = (this.busy.minus(dead), this.pinned.minus(dead));
                    this.store_private(dst, this.room.cell(cell))
                })?;
            }
            if let Some((Unaligned { alignment, label }, scratch)) = unaligned.zip(scratch) {
                let low = this.low_bits(scratch, pointer, alignment);
                this.code.imm(scratch, Alu::And, low, alignment - 1);
                this.code.branch(Compare::Ne, scratch, Operand::Reg(Reg::ZERO), None, label);
            }
            Ok(())
        };
        let Some(cell) = tested else { return rebuild(self) };
        let mut word = base;
        if let Some(scratch) = scratch {
            if offset != 0 {
                self.code.add(scratch, base, offset, scratch);
                word = scratch;
            }
            if low_bits != 0 {
                self.clear(scratch, word, low_bits);
                word = scratch;
            }
        }
        self.load_private(dst, self.room.cell(cell))?;
        let (miss, hit) = (self.code.label(), self.code.label());
        self.code.branch(Compare::Ne, word, Operand::Reg(dst), None, miss);
        self.code.place(hit);
        self.out_of_line(miss, |this| {
            rebuild(this)?;
            this.code.goto(hit);
            Ok(())
        })
    }

    fn clear(&mut self, dst: Reg, src: Reg, bits: u32) {
        if self.code.has_imm(Alu::And, !bits) {
            return self.code.imm(dst, Alu::And, src, !bits);
        }
        self.code.imm(dst, Alu::Or, src, bits);
        self.code.imm(dst, Alu::Xor, dst, bits);
    }

    /// A register, the base or `scratch`, that equals `pointer` modulo `modulus`.
    pub(super) fn low_bits(&mut self, scratch: Reg, pointer: Pointer, modulus: u32) -> Reg {
        let rest = pointer.offset as u32 % modulus;
        if rest == 0 {
            return pointer.base;
        }
        self.code.imm(scratch, Alu::Add, pointer.base, rest);
        scratch
    }

    /// Gives each cell the canonical address 0, which no access has.
    pub(super) fn prime(&mut self, cells: &[usize]) -> Emitted {
        cells.iter().try_for_each(|cell| self.store_private(Reg::ZERO, self.room.cell(*cell)))
    }

    /// Moves `data` one byte at a time, where the hardware may allow what the input does, and else traps.
    pub(super) fn access_unaligned(&mut self, stores: bool, data: Data, pointer: Pointer) -> Emitted {
        let is_wanted = |kind| matches!(kind, Kind::Routine(Routine { stores: kind, width, .. }) if (kind, width) == (stores, data.width()));
        let routine = self.context.program.functions.iter().rposition(|function| is_wanted(function.kind));
        let (Data::Half { reg, .. } | Data::Word(reg), Some(routine)) = (data, routine) else {
            self.code.trap();
            return Ok(());
        };
        let (registers, link) = (self.rebuilder()?.registers, self.abi.link);
        self.scope(|this| {
            this.park(registers.all().with(link), if stores { RegSet::EMPTY } else { RegSet::of(&[reg]) })?;
            let mut spare =
                registers.all().minus(RegSet::of(&[reg, pointer.base, registers.input, registers.output])).iter();
            let address = spare.next().ok_or("no register is left for the address")?;
            this.code.add(address, pointer.base, pointer.offset, address);
            if stores {
                this.code.copy(registers.output, reg);
            }
            this.code.copy(registers.input, address);
            this.code.call(this.context.labels[routine], link);
            this.written.callees.push(routine);
            match data {
                _ if stores => {}
                Data::Half { signed: true, .. } => {
                    this.code.imm(reg, Alu::ShiftLeft, registers.output, 16);
                    this.code.imm(reg, Alu::ShiftRightSigned, reg, 16);
                }
                _ => this.code.copy(reg, registers.output),
            }
            Ok(())
        })
    }

    /// Goes to `done` after an access of the original width, if `pointer` lies in a declared device.
    pub(super) fn divert_devices(&mut self, step: &crate::program::Step, pointer: Pointer, done: Label) -> Emitted {
        let policy = self.context.policy;
        if policy.devices().next().is_none() {
            return Ok(());
        }
        self.park_flag()?;
        let (inside, scratch) = (self.borrow()?, self.borrow()?);
        let skipped = step.access().filter(|access| !access.partial).map_or(0, |access| access.width.ilog2());
        for (start, bits) in policy.devices().flat_map(|device| blocks(&device.range)) {
            let label = self.code.label();
            self.code.add(inside, pointer.base, pointer.offset.wrapping_sub(start as i32), inside);
            self.code.branch(Compare::LtUnsigned, inside, Operand::Imm(1 << bits), Some(scratch), label);
            self.out_of_line(label, |this| {
                this.code.constant(scratch, start);
                // The mask changes nothing, and shows without the test that the access stays in the device.
                if bits > skipped {
                    this.code.field(inside, inside, skipped, bits - skipped, skipped);
                    this.code.regs(scratch, Alu::Add, scratch, inside);
                }
                this.restate(step, crate::program::moved(step.op(), at(scratch, 0)));
                this.code.goto(done);
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// `range` in blocks, each as its start and the power of two that is its length.
fn blocks(range: &std::ops::Range<u32>) -> impl Iterator<Item = (u32, u32)> + use<> {
    let (start, length) = (range.start, range.len() as u32);
    (0..32)
        .rev()
        .filter(move |bits| length >> bits & 1 != 0)
        .map(move |bits| (start + (length & !(u32::MAX >> (31 - bits))), bits))
}
