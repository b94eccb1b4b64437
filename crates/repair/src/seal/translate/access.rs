//! Loads and stores.

use super::Site;
use super::reach::{Reached, Way};
use crate::seal::bases::GroupId;
use crate::seal::memory::{Cell, Slot};
use crate::seal::runtime::{Accessor, OTHER_WORD, Part, Routine};
use crate::seal::stand::Stand;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Address, Alu, Data, Float, FloatUnary, Isa, Op, Operand, Reg, RegSet};

impl Writer<'_> {
    /// `held` is what the register for cells held before.
    pub(super) fn access(
        &mut self,
        site: Site,
        data: Data,
        address: Address,
        is_store: bool,
        held: Option<(Reg, i32)>,
    ) -> bool {
        match (self.plan.clears, Part::of(data), data) {
            (Some(clears), ..) => self.clean_access(site, clears, data, address, is_store),
            (_, Some((part, reg)), _) => self.part_access(site, (part, reg), address, is_store, held),
            (_, _, Data::Boxed { lower, .. }) => self.part_access(site, (Part::Word, lower), address, false, held),
            (_, _, Data::Double { .. }) if matches!(self.isa, Isa::RiscV(riscv) if !riscv.double) => {
                return self.unsupported();
            }
            (_, _, Data::Double { lower, upper }) => self.double_access(site, [lower, upper], address, is_store),
            _ => return self.unsupported(),
        }
        true
    }

    /// An access that the runtime makes as if the program did.
    pub fn runtime_access(&mut self, data: Data, address: Address, is_store: bool, stand: Stand) {
        let instruction = aliasproof_isa::Instruction { op: Op::Nop, size: 4, delay: aliasproof_isa::Delay::None };
        let site = Site {
            address: 0,
            instruction,
            restart: stand,
            next: stand,
            fast: false,
            defers: false,
            live: Default::default(),
        };
        self.forget_facts();
        self.access(site, data, address, is_store, None);
    }

    /// A register with the number of `address + beyond`: its base, or the register for addresses.
    pub(super) fn address_in(&mut self, address: Address, beyond: u32) -> Reg {
        let regs = self.regs;
        let base = self.fetch(address.base, regs.address);
        let offset = match address.offset {
            Operand::Imm(offset) => offset.wrapping_add(beyond),
            Operand::Reg(index) => {
                let index = self.fetch(index, regs.cell);
                self.calc(Alu::Add, regs.address, base, index);
                self.calc(Alu::Add, regs.address, regs.address, beyond);
                return regs.address;
            }
        };
        if offset == 0 && base != Reg::ZERO {
            return base;
        }
        self.calc_number(Alu::Add, regs.address, base, offset, regs.cell);
        regs.address
    }

    pub fn set_address(&mut self, address: Address, beyond: u32) {
        let reg = self.address_in(address, beyond);
        self.copy(self.regs.address, reg);
    }

    /// An operation that the program has, and that its declared level may lack.
    pub(super) fn copied_op(&mut self, op: Op) {
        match self.asm.encoding(op).or_else(|| (*self.isa.fullest().encode(op, 0)?).try_into().ok()) {
            Some(word) => self.asm.word(word, op),
            None => _ = self.unsupported(),
        }
    }

    fn part_access(
        &mut self,
        site: Site,
        (part, reg): (Part, Reg),
        address: Address,
        is_store: bool,
        held: Option<(Reg, i32)>,
    ) {
        if !site.fast {
            return self.routine_access(site, (part, reg), address, is_store);
        }
        let key = if let Operand::Imm(offset) = address.offset { Some((address.base, offset as i32)) } else { None };
        match key.zip(self.plan.bases.member(site.address)) {
            Some(((base, offset), id)) => return self.grouped_access(site, (part, reg), (base, offset, id), is_store),
            None if let Some(byte) = self.place_in_word(part, address) => {
                let beyond = byte.wrapping_neg();
                self.save();
                self.reach(site, Way { part: Part::Word, is_store, address, beyond, is_for_part: true }, None);
                return self.part_at_cell(site, (part, reg), byte, is_store);
            }
            None if part != Part::Word => return self.shifted_access(site, (part, reg), address, is_store),
            None if held.is_some() && held == key => {}
            None => {
                let then = (!self.is_aside(reg)).then(|| self.word_access(reg, is_store));
                if self.reach(site, Way { part, is_store, address, beyond: 0, is_for_part: false }, then).is_made {
                    return;
                }
            }
        }
        self.translation.held = key;
        self.word_at_cell(site, reg, is_store);
    }

    /// Moves a part whose place in its word is not known.
    fn shifted_access(&mut self, site: Site, (part, reg): (Part, Reg), address: Address, is_store: bool) {
        let (regs, way) = (self.regs, Way { part, is_store, address, beyond: 0, is_for_part: false });
        let load = self.word_load(part, is_store, Some(regs.link));
        let Reached { is_made, shift } = self.reach(site, way, Some(load));
        (!is_made).then(|| self.asm.op(load));
        if is_store {
            let src = self.fetch(reg, regs.value);
            self.insert(part, src, Some(regs.link), shift);
            return self.committed(site);
        }
        let old = if part.merges() { self.fetch(reg, regs.value) } else { reg };
        self.load_into(site, reg, |w, dst| w.extract(part, dst, old, shift));
    }

    /// The first byte of a part in its word, if its phase is known and it is aligned.
    fn place_in_word(&mut self, part: Part, address: Address) -> Option<u32> {
        let facts = self.facts();
        let byte = facts.phase(facts.values.address(address)?)?.bits;
        let is_part = matches!(part, Part::Byte { .. } | Part::Half { .. });
        (is_part && byte.is_multiple_of(part.alignment())).then_some(byte)
    }

    /// Ends a load that has no effect but its result.
    fn load_into(&mut self, site: Site, reg: Reg, load: impl FnOnce(&mut Self, Reg)) {
        let dst = if reg == Reg::ZERO || self.is_aside(reg) { self.regs.value } else { reg };
        load(self, dst);
        self.put(reg, dst);
        self.committed(site);
    }

    /// Moves the word at the canonical address, which may be a device's.
    pub(super) fn word_at_cell(&mut self, site: Site, reg: Reg, is_store: bool) {
        let (cell, value, own) = (self.regs.cell, self.regs.value, self.word_access(reg, is_store));
        let moved = RegSet::of(&[reg]);
        if !self.is_aside(reg) || (site.fast && self.can_defer(site, own.writes()) && self.can_lend(moved)) {
            is_store.then(|| self.bring(moved));
            self.write_in_place(site, own.writes(), |w| w.asm.op(own));
            return self.committed(site);
        }
        self.save();
        if is_store {
            let src = self.fetch(reg, value);
            self.store(src, cell, 0);
            return self.committed(site);
        }
        self.load(value, cell, 0);
        self.deliver(site, reg);
    }

    /// The access of one word at the canonical address.
    fn word_access(&self, reg: Reg, is_store: bool) -> Op {
        let address = at(self.regs.cell, 0);
        if is_store {
            Op::Store { data: Data::Word(reg), address }
        } else {
            Op::Load { data: self.whole(reg), address }
        }
    }

    /// What a load of one word into `reg` is.
    fn whole(&self, reg: Reg) -> Data {
        match self.isa {
            Isa::RiscV(_) if !reg.is_general() => Data::Boxed { lower: reg, upper: Reg::float_upper(reg.0 - 32) },
            _ => Data::Word(reg),
        }
    }

    fn grouped_access(
        &mut self,
        site: Site,
        (part, reg): (Part, Reg),
        (base, offset, id): (Reg, i32, GroupId),
        is_store: bool,
    ) {
        let group = self.plan.bases.group(id);
        let index = group.words.partition_point(|word| *word <= offset) - 1;
        (part != Part::Word).then(|| self.save());
        self.prepare((base, id), site.restart, Some(Cell::Canonical(group.first_cell + index as u32)));
        self.translation.counts.grouped += 1;
        if part == Part::Word {
            return self.word_at_cell(site, reg, is_store);
        }
        self.part_at_cell(site, (part, reg), (offset - group.words[index]) as u32, is_store);
    }

    /// Moves the part that starts at `byte` of the word at the canonical address.
    fn part_at_cell(&mut self, site: Site, (part, reg): (Part, Reg), byte: u32, is_store: bool) {
        let (regs, bits, first) = (self.regs, 8 * part.alignment(), 8 * byte);
        let lowest = if self.isa.big_endian() { 32 - bits - first } else { first };
        let (word, change) = (regs.back, regs.address);
        self.load(word, regs.cell, 0);
        if !is_store {
            let signed = matches!(part, Part::Byte { signed: true } | Part::Half { signed: true });
            return self.load_into(site, reg, |w, dst| w.narrow(dst, word, bits, signed, lowest));
        }
        let src = self.fetch(reg, regs.value);
        let insert = Op::Other(aliasproof_isa::Other::Insert { dst: word, src, mask: ((1 << bits) - 1) << lowest });
        if self.has(insert) {
            self.asm.op(insert);
        } else {
            self.changed_bits(change, (word, src), bits, lowest);
            self.calc(Alu::Xor, word, word, change);
        }
        self.store(word, regs.cell, 0);
        self.committed(site);
    }

    /// Gives `dst` the bits that change in `word` when so many of `src` replace those from `lowest` up.
    fn changed_bits(&mut self, dst: Reg, (word, src): (Reg, Reg), bits: u32, lowest: u32) {
        let mask = ((1u32 << bits) - 1) << lowest;
        if self.has(Op::Calc { dst, alu: Alu::And, left: dst, right: mask.into() }) {
            (lowest > 0).then(|| self.calc(Alu::ShiftLeft, dst, src, lowest));
            self.calc(Alu::Xor, dst, word, if lowest > 0 { dst } else { src });
            return self.calc(Alu::And, dst, dst, mask);
        }
        (lowest > 0).then(|| self.calc(Alu::ShiftRight, dst, word, lowest));
        self.calc(Alu::Xor, dst, if lowest > 0 { dst } else { word }, src);
        self.calc(Alu::ShiftLeft, dst, dst, 32 - bits);
        (lowest + bits < 32).then(|| self.calc(Alu::ShiftRight, dst, dst, 32 - bits - lowest));
    }

    fn routine_access(&mut self, site: Site, (part, reg): (Part, Reg), address: Address, is_store: bool) {
        let (value, source) = (self.regs.value, (is_store || part.merges()).then_some(reg));
        let accessor = if is_store { Accessor::Store(part) } else { Accessor::Load(part) };
        if !self.call_prelude(accessor, address, source) {
            self.set_address(address, 0);
            match source {
                None => {}
                Some(reg) if reg.is_general() => self.fetch_into(value, reg),
                Some(reg) => self.read_float(value, reg),
            }
            self.call(Routine::Access(accessor));
        }
        if is_store || reg.is_general() {
            return self.deliver(site, if is_store { Reg::ZERO } else { reg });
        }
        self.write_float(reg, value);
        self.committed(site);
    }

    fn read_float(&mut self, dst: Reg, src: Reg) {
        match self.isa {
            Isa::RiscV(_) => self.float_unary(FloatUnary::Bits, Float::Int(dst), Float::Single(src)),
            _ => self.copied_op(Op::Copy { dst, src }),
        }
    }

    fn write_float(&mut self, dst: Reg, src: Reg) {
        match self.whole(dst) {
            Data::Boxed { lower, upper } => {
                self.float_unary(FloatUnary::Bits, Float::Boxed([lower, upper]), Float::Int(src))
            }
            _ => self.copied_op(Op::Copy { dst, src }),
        }
    }

    /// Two accesses of a word each. A trap between them makes it start again.
    fn double_access(&mut self, site: Site, [lower, upper]: [Reg; 2], address: Address, is_store: bool) {
        let (regs, is_joined) = (self.regs, matches!(self.isa, Isa::RiscV(_)));
        self.save();
        self.free_flag();
        if is_joined && is_store {
            self.move_double([lower, upper], 0, true);
            self.call(Routine::Split);
            self.keep(regs.value, Slot::Spill(4));
        }
        let (big, access) = (self.isa.big_endian(), if is_store { Accessor::Store } else { Accessor::Load });
        // On MIPS a write to the lower word may change the upper.
        for (half, beyond, slot) in
            [(lower, 4 * u32::from(big), Slot::Spill(4)), (upper, 4 * u32::from(!big), OTHER_WORD)]
        {
            if site.fast {
                self.reach(site, Way { part: Part::Word, is_store, address, beyond, is_for_part: false }, None);
            } else {
                self.set_address(address, beyond);
            }
            match (is_store, is_joined) {
                (true, true) => self.recall(regs.value, slot),
                (true, false) => self.read_float(regs.value, half),
                _ => {}
            }
            match (site.fast, is_store) {
                (true, true) => self.store(regs.value, regs.cell, 0),
                (true, false) => self.load(regs.value, regs.cell, 0),
                _ => self.call(Routine::Access(access(Part::Word))),
            }
            match (is_store, is_joined) {
                (false, true) if half == lower => self.keep(regs.value, OTHER_WORD),
                (false, false) => self.write_float(half, regs.value),
                _ => {}
            }
        }
        if is_joined && !is_store {
            self.call(Routine::Join);
            self.move_double([lower, upper], 0, false);
        }
        self.committed(site);
    }
}
