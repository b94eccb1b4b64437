//! Accesses made of whole canonical words, as routines and as the ends of fast accesses.

use super::{Routine, Stop};
use crate::seal::memory::Slot;
use crate::seal::stand::At;
use crate::seal::writer::{Writer, aligned_blocks, at};
use aliasproof_isa::{Alu, Compare, Data, Op, Reg};

/// Which bytes of a word an access moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::seal) enum Part {
    Byte { signed: bool },
    Half { signed: bool },
    Word,
    Left,
    Right,
}

impl Part {
    /// With its register, unless it is more than one word or one register.
    pub fn of(data: Data) -> Option<(Part, Reg)> {
        match data {
            Data::Byte { reg, signed } => Some((Part::Byte { signed }, reg)),
            Data::Half { reg, signed } => Some((Part::Half { signed }, reg)),
            Data::Word(reg) => Some((Part::Word, reg)),
            Data::Left(reg) => Some((Part::Left, reg)),
            Data::Right(reg) => Some((Part::Right, reg)),
            Data::Boxed { .. } | Data::Double { .. } => None,
        }
    }

    pub fn with(self, reg: Reg) -> Data {
        match self {
            Part::Byte { signed } => Data::Byte { reg, signed },
            Part::Half { signed } => Data::Half { reg, signed },
            Part::Word => Data::Word(reg),
            Part::Left => Data::Left(reg),
            Part::Right => Data::Right(reg),
        }
    }

    /// What its address must be a multiple of, if it is to lie in one word for certain.
    pub fn alignment(self) -> u32 {
        match self {
            Part::Half { .. } => 2,
            Part::Word => 4,
            _ => 1,
        }
    }

    /// Whether a load keeps some of its register.
    pub fn merges(self) -> bool {
        matches!(self, Part::Left | Part::Right)
    }
}

/// What an access routine does with `value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::seal) enum Accessor {
    Load(Part),
    Store(Part),
    /// Stores it, and gives it the word that was there.
    Exchange,
    /// Stores it, and gives it this number.
    StoreThenSet(u32),
}

impl Accessor {
    pub(super) fn name(self) -> String {
        let part = |part| match part {
            Part::Byte { signed: false } => "byte",
            Part::Byte { signed: true } => "signed_byte",
            Part::Half { signed: false } => "half",
            Part::Half { signed: true } => "signed_half",
            Part::Word => "word",
            Part::Left => "left",
            Part::Right => "right",
        };
        match self {
            Accessor::Load(which) => format!("load_{}", part(which)),
            Accessor::Store(which) => format!("store_{}", part(which)),
            Accessor::Exchange => "exchange".into(),
            Accessor::StoreThenSet(_) => "store_conditional".into(),
        }
    }
}

impl Writer<'_> {
    /// Gives `back` the shift that [`Writer::extract`] and [`Writer::insert`] need for an access to `address`.
    pub fn shift_for(&mut self, part: Part, is_store: bool, address: Reg) {
        let (back, big) = (self.regs.back, self.isa.big_endian());
        let flip = match part {
            Part::Left | Part::Right if (part == Part::Left) != big => 3,
            Part::Byte { .. } | Part::Half { .. } if big && is_store => 4 - part.alignment(),
            _ => 0,
        };
        if flip != 0 {
            self.calc(Alu::Xor, back, address, flip);
        }
        self.calc(Alu::ShiftLeft, back, if flip == 0 { address } else { back }, 3);
    }

    /// Loads a part of the word at `cell`. Only its last instruction writes `dst`; `old` is what it merges with.
    pub fn extract(&mut self, part: Part, dst: Reg, old: Reg) {
        let (cell, shift) = (self.regs.cell, self.regs.back);
        let word = self.regs.address;
        self.load(if part == Part::Word { dst } else { word }, cell, 0);
        match part {
            Part::Word => {}
            Part::Byte { signed } | Part::Half { signed } => {
                let big = self.isa.big_endian();
                self.calc(if big { Alu::ShiftLeft } else { Alu::ShiftRight }, word, word, shift);
                self.narrow(dst, word, 8 * part.alignment(), signed, if big { 32 - 8 * part.alignment() } else { 0 });
            }
            Part::Left | Part::Right => {
                let (towards, away) = directions(part);
                self.calc(away, cell, old, shift);
                self.calc(Alu::Xor, word, word, cell);
                self.calc(towards, word, word, shift);
                self.calc(Alu::Xor, dst, old, word);
            }
        }
    }

    /// Gives `dst` so many bits of `word`, from `lowest` up, extended. It may change `word` first.
    pub fn narrow(&mut self, dst: Reg, word: Reg, bits: u32, signed: bool, lowest: u32) {
        let mask = (1u32 << bits) - 1;
        let at_once = match signed {
            true => (lowest == 0).then_some((Alu::SignExtend, bits)),
            false => Some(if lowest == 0 { (Alu::And, mask) } else { (Alu::Extract, mask << lowest) }),
        };
        let exists =
            |w: &mut Self, (alu, right): (Alu, u32)| w.has(Op::Calc { dst, alu, left: word, right: right.into() });
        if let Some((alu, right)) = at_once.filter(|way| exists(self, *way)) {
            return self.calc(alu, dst, word, right);
        }
        if !signed && lowest + bits < 32 && exists(self, (Alu::And, mask)) {
            self.calc(Alu::ShiftRight, word, word, lowest);
            return self.calc(Alu::And, dst, word, mask);
        }
        if lowest + bits < 32 {
            self.calc(Alu::ShiftLeft, word, word, 32 - lowest - bits);
        }
        self.calc(if signed { Alu::ShiftRightSigned } else { Alu::ShiftRight }, dst, word, 32 - bits);
    }

    /// Stores `src` in a part of the word at `cell`, with its last instruction. With no `spare`, it loads the word twice.
    pub fn insert(&mut self, part: Part, src: Reg, spare: Option<Reg>) {
        let (cell, shift, change) = (self.regs.cell, self.regs.back, self.regs.address);
        if part == Part::Word {
            return self.store(src, cell, 0);
        }
        let (inwards, outwards) = if part.merges() { directions(part) } else { (Alu::ShiftRight, Alu::ShiftLeft) };
        self.load(spare.unwrap_or(change), cell, 0);
        self.calc(inwards, change, spare.unwrap_or(change), shift);
        if src != Reg::ZERO {
            self.calc(Alu::Xor, change, change, src);
        }
        if !part.merges() {
            self.narrow(change, change, 8 * part.alignment(), false, 0);
        }
        self.calc(outwards, change, change, shift);
        if spare.is_none() {
            self.load(shift, cell, 0);
        }
        self.calc(Alu::Xor, change, change, spare.unwrap_or(shift));
        self.store(change, cell, 0);
    }

    pub(super) fn write_accessor(&mut self, accessor: Accessor) {
        let (regs, routine) = (self.regs, self.labels.routine);
        let part = match accessor {
            Accessor::Load(part) | Accessor::Store(part) => part,
            Accessor::Exchange | Accessor::StoreThenSet(_) => Part::Word,
        };
        let is_store = !matches!(accessor, Accessor::Load(_));
        let (misaligned, device) = (self.asm.spot(routine), self.asm.spot(self.labels.found));
        let may_straddle = part.alignment() > 1 && self.plan.clears.is_none();
        let may_meet_devices = part != Part::Word && self.plan.clears.is_none() && !self.plan.devices.is_empty();
        if may_straddle {
            self.calc(Alu::And, regs.cell, regs.address, part.alignment() - 1);
            self.branch(Compare::Ne, regs.cell, Reg::ZERO, misaligned);
        }
        self.find();
        if may_meet_devices {
            self.recall(regs.back, Slot::NearDevice);
            self.branch_far(Compare::Ne, regs.back, Reg::ZERO, device, self.labels.found);
        }
        let memory = self.here(self.labels.found);
        if part != Part::Word && self.plan.clears.is_none() {
            self.shift_for(part, is_store, regs.address);
        }
        match accessor {
            Accessor::Load(_) | Accessor::Store(_) if self.plan.clears.is_some() => {
                self.access_as_it_is(part, is_store, regs.cell)
            }
            Accessor::Load(_) => self.extract(part, regs.value, regs.value),
            Accessor::Store(_) => self.insert(part, regs.value, None),
            Accessor::Exchange | Accessor::StoreThenSet(_) => {
                self.copy(regs.address, regs.value);
                match accessor {
                    Accessor::StoreThenSet(status) => self.constant(regs.value, status),
                    _ => self.load(regs.value, regs.cell, 0),
                }
                self.store(regs.address, regs.cell, 0);
            }
        }
        self.return_committed();

        if may_straddle {
            self.asm.place(misaligned);
            match accessor {
                Accessor::Load(_) => self.load_bytewise(part),
                Accessor::Store(_) => self.store_bytewise(part),
                _ => self.stop(Stop::MisalignedAtomic),
            }
        }
        if may_meet_devices {
            self.asm.place(device);
            self.access_devices(part, is_store);
            self.goto(memory);
        }
    }

    /// In a routine, gives `cell` the address through which `address` is reached. It changes `back`.
    pub(super) fn find(&mut self) {
        match self.plan.clears {
            Some(clears) => self.asm.op(clears.clearing(self.regs.cell, self.regs.address)),
            None => self.call(Routine::Find),
        }
    }

    fn access_as_it_is(&mut self, part: Part, is_store: bool, base: Reg) {
        let (data, address) = (part.with(self.regs.value), at(base, 0));
        self.asm.op(if is_store { Op::Store { data, address } } else { Op::Load { data, address } });
    }

    /// Returns from a routine whose last instruction was its commit.
    pub fn return_committed(&mut self) {
        self.stand(At::AfterCall);
        self.return_from_routine();
        self.stand(At::BeforeCall);
    }

    /// Makes the access in its own width if it goes to a device. It keeps `cell` otherwise.
    fn access_devices(&mut self, part: Part, is_store: bool) {
        let (regs, lowest) = (self.regs, part.alignment().trailing_zeros());
        let blocks = self.plan.devices.iter().flat_map(|device| aligned_blocks(device.start.into()..device.end.into()));
        for (start, bits) in blocks.filter(|(_, bits)| *bits >= lowest).collect::<Vec<_>>() {
            self.constant(regs.back, start);
            self.calc(Alu::Xor, regs.back, regs.back, regs.address);
            (bits > 0).then(|| self.calc(Alu::ShiftRight, regs.back, regs.back, bits));
            self.unless((Compare::Ne, regs.back, Reg::ZERO), self.labels.found, |w| {
                if part.merges() {
                    return w.stop(Stop::Unsupported);
                }
                w.calc_number(Alu::And, regs.cell, regs.address, (1 << bits) - (1 << lowest), regs.cell);
                w.calc_number(Alu::Add, regs.cell, regs.cell, start, regs.back);
                w.access_as_it_is(part, is_store, regs.cell);
                w.return_committed();
            });
        }
    }

    /// Runs `body` with each byte's address in the second spill and in `address`, and its word's in `cell`.
    fn each_byte(&mut self, count: u32, downwards: bool, body: impl FnOnce(&mut Self)) {
        let (regs, step) = (self.regs, if downwards { -1i32 } else { 1 });
        self.calc(Alu::Add, regs.address, regs.address, if downwards { count - 1 } else { 0 });
        self.calc(Alu::Add, regs.cell, regs.address, (step * count as i32) as u32);
        self.keep(regs.cell, Slot::Spill(2));
        let again = self.here(self.labels.routine);
        self.keep(regs.address, Slot::Spill(1));
        self.call(Routine::Find);
        body(self);
        self.recall(regs.address, Slot::Spill(1));
        self.calc(Alu::Add, regs.address, regs.address, step as u32);
        self.recall(regs.cell, Slot::Spill(2));
        self.branch(Compare::Ne, regs.address, regs.cell, again);
    }

    fn load_bytewise(&mut self, part: Part) {
        let (regs, byte) = (self.regs, Part::Byte { signed: false });
        self.each_byte(part.alignment(), !self.isa.big_endian(), |w| {
            w.shift_for(byte, false, regs.address);
            w.extract(byte, regs.address, Reg::ZERO);
            w.calc(Alu::ShiftLeft, regs.value, regs.value, 8);
            w.calc(Alu::Or, regs.value, regs.value, regs.address);
        });
        if let Part::Half { signed } = part {
            self.narrow(regs.value, regs.value, 16, signed, 0);
        }
        self.return_committed();
    }

    /// A trap between two bytes makes it start again, which stores the same.
    fn store_bytewise(&mut self, part: Part) {
        let (regs, byte) = (self.regs, Part::Byte { signed: false });
        self.each_byte(part.alignment(), self.isa.big_endian(), |w| {
            w.shift_for(byte, true, regs.address);
            w.insert(byte, regs.value, None);
            w.calc(Alu::ShiftRight, regs.value, regs.value, 8);
        });
        self.return_committed();
    }

    /// Gives `value` the word at `base + offset`. It changes `address`, `cell`, `back` and `link`.
    pub fn load_word(&mut self, base: Reg, offset: i32) {
        self.calc(Alu::Add, self.regs.address, base, offset as u32);
        self.call(Routine::Access(Accessor::Load(Part::Word)));
    }

    /// Stores `value` at `base + offset`, and changes the same and `value`.
    pub fn store_word(&mut self, base: Reg, offset: i32) {
        self.calc(Alu::Add, self.regs.address, base, offset as u32);
        self.call(Routine::Access(Accessor::Store(Part::Word)));
    }
}

/// The shift that moves a word's bytes into place in a register, and its opposite.
fn directions(part: Part) -> (Alu, Alu) {
    if part == Part::Left { (Alu::ShiftLeft, Alu::ShiftRight) } else { (Alu::ShiftRight, Alu::ShiftLeft) }
}
