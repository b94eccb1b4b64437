//! Seeded random machine code. Half of the programs use every register, and all accesses and jumps are held to where they can go.

use super::targets::{CODE_BYTES, DATA_BYTES, Linked, symbol};
use aliasproof_isa::{
    Address, Alu, Combine, Compare, Condition, Data, Delay, Float, FloatUnary, Instruction, Isa, Op, Operand, Other,
    Reg, RegSet, Rounding, Target,
};
use fastrand::Rng;

/// The data from here on holds only doubles that RV32D can load.
pub const DOUBLES: u32 = DATA_BYTES - 0x100;
const FUNCTIONS: usize = 3;

enum Item {
    Bytes(Vec<u8>),
    Label(usize),
    /// Its target is a label's number.
    Jump(Instruction),
    /// Two instructions that give a register a label's address.
    Address(Reg, usize),
}

struct Generator {
    isa: Isa,
    rng: Rng,
    data: u32,
    items: Vec<Item>,
    /// What follows the main part.
    remote: Vec<Item>,
    labels: usize,
    /// A pointer to words, one to any byte, and a loop's counter.
    words: Reg,
    bytes: Reg,
    counter: Reg,
    /// The registers that random instructions must not write, and those of them that they must not read.
    kept: RegSet,
    unused: RegSet,
    /// Whether other instructions may lead up to an access. They may not in a delay slot, or before a branch's test.
    may_lead: bool,
}

/// The template with random code in it.
pub fn program(template: &Linked, seed: u64) -> Linked {
    let image = template.image();
    let (isa, mut rng) = (image.isa, Rng::with_seed(seed));
    let kernel = if matches!(isa, Isa::Mips(_)) { isa.abi().reserved } else { RegSet::EMPTY };
    let fixed = kernel.with(isa.abi().stack).with(isa.abi().link);
    let mut free: Vec<Reg> = (1..32).map(Reg).filter(|reg| !fixed.contains(*reg)).collect();
    rng.shuffle(&mut free);
    // The seal takes more registers from a program that has some to spare.
    let unused = kernel.union(RegSet::of(&free[3..][..[0, 0, 8, 14][rng.usize(..4)]]));
    let (words, bytes, counter, kept) = (free[0], free[1], free[2], fixed.union(unused).union(RegSet::of(&free[..3])));
    let data = symbol(&image, "data").unwrap();
    let mut generator = Generator {
        isa,
        rng,
        data,
        items: Vec::new(),
        remote: Vec::new(),
        labels: FUNCTIONS + 1,
        words,
        bytes,
        counter,
        kept,
        unused,
        may_lead: true,
    };
    generator.whole();
    let code = generator.assemble(symbol(&image, "code").unwrap());
    let mut program = template.clone();
    let place = program.bytes.windows(64).position(|window| window == [0x5a; 64]).unwrap();
    program.bytes[place..][..code.len()].copy_from_slice(&code);
    program
}

impl Generator {
    fn whole(&mut self) {
        for reg in (1..32).map(Reg).filter(|reg| !self.kept.contains(*reg)).collect::<Vec<_>>() {
            let number = self.rng.u32(..);
            self.constant(reg, number);
        }
        // A register of RISC-V holds no single until it is given one.
        for number in 0..32 {
            let (dst, src) = (Float::Boxed([Reg::float(number), Reg::float_upper(number)]), Float::Int(self.free()));
            self.try_op(Op::Other(Other::FloatUnary {
                op: FloatUnary::Bits,
                dst,
                src,
                rounding: Rounding::NearestEven,
            }));
        }
        self.aim(self.words);
        self.aim(self.bytes);
        (0..14).for_each(|_| self.block(2));
        self.jump(Condition::Always, FUNCTIONS, None);
        self.items.append(&mut self.remote);
        for function in 0..FUNCTIONS {
            self.items.push(Item::Label(function));
            (0..2).for_each(|_| self.block(0));
            self.jump_through(self.isa.abi().link, None);
            self.items.append(&mut self.remote);
        }
    }

    fn assemble(&self, start: u32) -> Vec<u8> {
        let (mut addresses, mut at) = (vec![start + CODE_BYTES; self.labels], start);
        for item in &self.items {
            match item {
                Item::Bytes(bytes) => at += bytes.len() as u32,
                Item::Label(label) => addresses[*label] = at,
                Item::Jump(_) => at += 4,
                Item::Address(..) => at += 8,
            }
        }
        let mut code = Vec::new();
        for item in &self.items {
            let at = start + code.len() as u32;
            match *item {
                Item::Bytes(ref bytes) => code.extend(bytes),
                Item::Jump(
                    found @ Instruction { op: Op::Jump { condition, target: Target::Direct(label), link }, .. },
                ) => {
                    let op = Op::Jump { condition, target: Target::Direct(addresses[label as usize]), link };
                    code.extend(&*self.isa.encode_instruction(Instruction { op, ..found }, at).unwrap());
                }
                Item::Address(dst, label) => {
                    let (value, lower) = self.isa.split(addresses[label]);
                    let sum = Op::Calc { dst, alu: Alu::Add, left: dst, right: Operand::Imm(lower as u32) };
                    [Op::Const { dst, value }, sum]
                        .into_iter()
                        .for_each(|op| code.extend(&*self.isa.encode(op, at).unwrap()));
                }
                Item::Label(_) | Item::Jump(_) => {}
            }
        }
        assert!(code.len() <= CODE_BYTES as usize);
        code
    }

    /// Adds `op` if it is an instruction, in a compressed form if it has one.
    fn try_op(&mut self, op: Op) -> bool {
        let short = self.isa.encode_instruction(Instruction { op, size: 2, delay: Delay::None }, 0);
        let found = short.or_else(|| self.isa.encode(op, 0));
        self.items.extend(found.map(|bytes| Item::Bytes(bytes.to_vec())));
        found.is_some()
    }

    fn op(&mut self, op: Op) {
        assert!(self.try_op(op), "{op:?}");
    }

    fn calc(&mut self, alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) {
        self.op(Op::Calc { dst, alu, left, right: right.into() });
    }

    fn constant(&mut self, dst: Reg, value: u32) {
        self.isa.constant(dst, value).into_iter().for_each(|op| self.op(op));
    }

    fn any(&mut self) -> Reg {
        std::iter::repeat_with(|| Reg(self.rng.u8(..32))).find(|reg| !self.unused.contains(*reg)).unwrap()
    }

    fn free(&mut self) -> Reg {
        std::iter::repeat_with(|| Reg(self.rng.u8(1..32))).find(|reg| !self.kept.contains(*reg)).unwrap()
    }

    /// Points at a random place near the middle of the data.
    fn aim(&mut self, pointer: Reg) {
        let (index, any, spread) = (self.free(), self.any(), if self.rng.bool() { 0x100 } else { 0x20 });
        self.calc(Alu::And, index, any, spread - if pointer == self.words { 4 } else { 1 });
        self.constant(pointer, self.data + DATA_BYTES / 2 - spread / 2);
        self.calc(Alu::Add, pointer, pointer, index);
    }

    /// Random bits that calculate with registers.
    fn calculation(&mut self) {
        loop {
            let bits = self.rng.u32(..);
            // Most encodings want some fields to be zero.
            let bits = bits
                & [u32::MAX, 0x03ff_f83f, 0x01ff_ffff, 0xffff_f80f, 0x03e0_ffff | 0xfc00_0000][self.rng.usize(..5)];
            let bytes = if self.isa.big_endian() { bits.to_be_bytes() } else { bits.to_le_bytes() };
            let Some(Instruction { op, size, .. }) = self.isa.decode(&bytes, 0) else { continue };
            let is_plain = match op {
                Op::Other(other) => !matches!(
                    other,
                    Other::Control(_)
                        | Other::Wait
                        | Other::Privileged { .. }
                        | Other::ReadHardware { .. }
                        | Other::SyncCode { .. }
                        | Other::Simulator { .. }
                        | Other::FloatStatus { .. }
                ),
                _ => matches!(
                    op,
                    Op::Const { .. } | Op::Copy { .. } | Op::CopyPair { .. } | Op::Select { .. } | Op::Calc { .. }
                ),
            };
            let is_lacking = matches!(self.isa, Isa::RiscV(_)) && !self.isa.has(op);
            // A seal refuses code that reads the carry of these.
            let is_lacking = is_lacking
                || (self.isa == Isa::OpenRisc && matches!(op, Op::Other(Other::Multiply { signed: false, .. })));
            let may_trap = is_lacking || self.isa.overflow(&bytes).is_some_and(|overflow| overflow.traps);
            if is_plain
                && !may_trap
                && op.writes().intersection(self.kept).union(op.reads().intersection(self.unused)).is_empty()
            {
                return self.items.push(Item::Bytes(bytes[..size.into()].to_vec()));
            }
        }
    }

    fn access(&mut self) {
        self.access_through(None);
    }

    /// A `pointer` is to words if it says so, and else to any byte.
    fn access_through(&mut self, pointer: Option<(Reg, bool)>) {
        loop {
            let (is_store, signed) = (self.rng.bool(), self.rng.bool());
            let reg = if is_store { self.any() } else { self.free() };
            let (signed, float) = (signed && !is_store, Reg::float(self.rng.u8(..16) * 2));
            let data = match self.rng.u8(..12) {
                0..3 => Data::Byte { reg, signed },
                3..5 => Data::Half { reg, signed },
                5 => [Data::Left, Data::Right][self.rng.usize(..2)](reg),
                6 if !is_store && matches!(self.isa, Isa::RiscV(_)) => {
                    Data::Boxed { lower: float, upper: Reg(float.0 + 32) }
                }
                6 => Data::Word(float),
                _ => Data::Word(reg),
            };
            let alignment = if matches!(data, Data::Left(_) | Data::Right(_)) { 1 } else { data.width() };
            let is_anywhere = alignment == 1 || (!self.isa.faults_on_misaligned() && self.rng.u8(..8) == 0);
            let base = [self.words, self.isa.abi().stack, if is_anywhere { self.bytes } else { self.words }]
                [self.rng.usize(..3)];
            let base = match pointer {
                Some((_, false)) if !is_anywhere => continue,
                Some((pointer, _)) => pointer,
                None if self.may_lead && self.rng.u8(..8) == 0 => {
                    let (base, place) = (self.free(), DATA_BYTES / 2 - 4 * self.rng.u32(..8));
                    self.constant(base, self.data + place);
                    base
                }
                None => base,
            };
            let offset =
                self.rng.u32(..24) / if is_anywhere { 1 } else { alignment } * if is_anywhere { 1 } else { alignment };
            let address = Address { base, offset: Operand::Imm(offset) };
            if self.try_op(if is_store { Op::Store { data, address } } else { Op::Load { data, address } }) {
                return;
            }
        }
    }

    /// An atomic access or one of a double, where the ISA has it.
    fn rare_access(&mut self) {
        let (dst, src, address) = (self.free(), self.any(), Address { base: self.words, offset: Operand::Imm(0) });
        let combines = [Combine::Swap, Combine::Add, Combine::Xor, Combine::Min, Combine::MaxUnsigned];
        match self.rng.u8(..4) {
            0 => {
                let combine = combines[self.rng.usize(..combines.len())];
                self.try_op(Op::Atomic { dst, src, address, combine });
            }
            1 if self.try_op(Op::LoadLinked { dst, address }) => {
                let (status, success) = if matches!(self.isa, Isa::RiscV(_)) { (self.free(), 0) } else { (dst, 1) };
                self.try_op(Op::StoreConditional { src: dst, address, status, success });
                // An interrupt may make it fail, and it stores what was there.
                self.constant(status, 0);
            }
            _ => {
                let lower = Reg::float(self.rng.u8(..2) * 2);
                let upper = Reg(lower.0 + if matches!(self.isa, Isa::RiscV(_)) { 32 } else { 1 });
                self.constant(dst, self.data + DOUBLES);
                let mut address = || Address { base: dst, offset: Operand::Imm(8 * self.rng.u32(..32)) };
                let (data, from, to) = (Data::Double { lower, upper }, address(), address());
                let is_loaded = self.rng.bool();
                (is_loaded).then(|| self.try_op(Op::Load { data, address: from }));
                self.try_op(Op::Store { data, address: to });
            }
        }
    }

    /// One instruction, which may stand in a delay slot.
    fn single(&mut self) {
        self.may_lead = false;
        if self.rng.u8(..5) < 2 {
            self.access()
        } else {
            self.calculation()
        }
        self.may_lead = true;
    }

    fn slot(&mut self) {
        match self.rng.u8(..4) {
            _ if !self.isa.has_delay_slots() => {}
            0 => self.op(Op::Nop),
            1 if self.isa == Isa::OpenRisc => {
                let (left, right) = (self.any(), self.any());
                self.calc(Alu::Set(Compare::Lt), Reg::FLAG, left, right);
            }
            _ => self.single(),
        }
    }

    fn label(&mut self) -> usize {
        self.labels += 1;
        self.labels - 1
    }

    fn jump(&mut self, condition: Condition, label: usize, link: Option<Reg>) {
        let op = Op::Jump { condition, target: Target::Direct(label as u32), link };
        let likely =
            Instruction { op: Op::Jump { condition, target: Target::Direct(0), link }, size: 4, delay: Delay::IfTaken };
        let delay = match self.rng.u8(..4) {
            _ if !self.isa.has_delay_slots() => Delay::None,
            0 if self.isa.encode_instruction(likely, 0).is_some() => Delay::IfTaken,
            _ => Delay::Always,
        };
        self.items.push(Item::Jump(Instruction { op, size: 4, delay }));
        self.slot();
    }

    fn jump_through(&mut self, reg: Reg, link: Option<Reg>) {
        self.op(Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, 0), link });
        self.slot();
    }

    /// On OpenRISC, other instructions may come between the comparison and the branch, or an older flag may decide.
    fn branch(&mut self, (compare, left, right): (Compare, Reg, Reg), label: usize, may_drift: bool) {
        let scratch = std::iter::repeat_with(|| self.free()).find(|reg| ![left, right].contains(reg));
        let Some(mut ops) = self.isa.branch(compare, left, right.into(), scratch, 0) else { return };
        let Some(Op::Jump { condition, .. }) = ops.pop() else { return };
        if may_drift && self.isa == Isa::OpenRisc && self.rng.bool() {
            ops.clear();
        }
        ops.into_iter().for_each(|op| self.op(op));
        (0..if may_drift { self.rng.u8(..3) } else { 0 }).for_each(|_| self.single());
        self.jump(condition, label, None);
    }

    /// An access at a pointer plus an `index`, or plus some bits of any register.
    fn indexed_access(&mut self, index: Reg) {
        let (sum, any, to_words) = (self.free(), self.any(), self.rng.bool());
        let (pointer, is_counted) = (if to_words { self.words } else { self.bytes }, self.rng.bool());
        (!is_counted).then(|| self.calc(Alu::And, sum, any, 0x3f));
        let mut added = if is_counted { index } else { sum };
        if to_words {
            self.calc(Alu::ShiftLeft, sum, added, 2);
            added = sum;
        }
        let (left, right) = if self.rng.bool() { (pointer, added) } else { (added, pointer) };
        self.calc(Alu::Add, sum, left, right);
        self.access_through(Some((sum, to_words)));
    }

    /// A computed jump to one of two cases, each of which moves the pointer to bytes, or into the middle of one.
    fn switch(&mut self) {
        let (kept, through) = (self.kept, self.free());
        let [first, second, middle, chosen, end] = [(); 5].map(|()| self.label());
        self.kept = kept.with(through);
        for case in [first, second] {
            self.items.push(Item::Address(through, case));
            let operands = (Compare::Lt, self.any(), self.any());
            self.branch(operands, chosen, false);
        }
        self.items.push(Item::Address(through, middle));
        self.items.push(Item::Label(chosen));
        self.op(Op::Jump { condition: Condition::Always, target: Target::Indirect(through, 0), link: None });
        self.isa.has_delay_slots().then(|| self.op(Op::Nop));
        self.kept = kept;
        for case in [first, second] {
            self.items.push(Item::Label(case));
            self.access_through(Some((self.bytes, false)));
            let step = self.rng.u32(1..3);
            self.calc(Alu::Add, self.bytes, self.bytes, step);
            self.items.extend((case == second).then_some(Item::Label(middle)));
            self.try_op(Op::Calc {
                dst: Reg::FLAG,
                alu: Alu::Set(Compare::Lt),
                left: through,
                right: Reg::ZERO.into(),
            });
            self.access();
            self.jump(Condition::Always, end, None);
        }
        self.items.push(Item::Label(end));
    }

    /// A short loop that moves the pointers in each round, perhaps in some rounds only. It keeps the counter of a loop
    /// around it.
    fn walk(&mut self, label: usize) {
        let (kept, counter, out) = (self.kept, self.free(), self.label());
        let turns = self.rng.u32(1..14);
        self.kept = kept.with(counter);
        self.aim(self.bytes);
        self.aim(self.words);
        self.constant(counter, turns);
        self.items.push(Item::Label(label));
        let accesses = |it: &mut Self| {
            (0..it.rng.u8(..3)).for_each(|_| if it.rng.u8(..3) == 0 { it.indexed_access(counter) } else { it.access() })
        };
        for (pointer, steps) in [(self.bytes, [1, -1, 2, -2, 3, 0]), (self.words, [4, -4, 12, -160, 0, 0i32])] {
            let (step, skipped) = (steps[self.rng.usize(..steps.len())], self.label());
            accesses(self);
            let skips = (Compare::Lt, self.any(), self.any());
            (self.rng.u8(..4) == 0).then(|| self.branch(skips, skipped, false));
            (step != 0).then(|| self.calc(Alu::Add, pointer, pointer, step as u32));
            accesses(self);
            self.items.push(Item::Label(skipped));
        }
        (self.rng.u8(..3) == 0).then(|| self.switch());
        let leaves = (Compare::Eq, self.any(), counter);
        self.rng.bool().then(|| self.branch(leaves, out, false));
        self.calc(Alu::Add, counter, counter, u32::MAX);
        self.branch((Compare::Ne, counter, Reg::ZERO), label, false);
        self.items.push(Item::Label(out));
        self.kept = kept;
        self.aim(self.words);
    }

    /// With a `depth` of 2 it may loop, and with 1 it may call.
    fn block(&mut self, depth: u8) {
        (0..self.rng.u8(1..6)).for_each(|_| self.single());
        let (label, link, through) = (self.label(), Some(self.isa.abi().link), self.free());
        match self.rng.u8(..14) {
            0 => self.aim(if self.labels.is_multiple_of(2) { self.words } else { self.bytes }),
            1 => self.rare_access(),
            2 | 3 => {
                let compare = [Compare::Eq, Compare::Ne, Compare::Lt, Compare::GeUnsigned][self.rng.usize(..4)];
                let operands = (compare, self.any(), self.any());
                self.branch(operands, label, true);
                self.block(depth.min(1));
                self.items.push(Item::Label(label));
            }
            4 if depth > 0 => {
                let function = self.rng.usize(..FUNCTIONS);
                if self.rng.bool() {
                    return self.jump(Condition::Always, function, link);
                }
                self.items.push(Item::Address(through, function));
                self.jump_through(through, link);
            }
            5 => {
                // Into the middle of a block, which sets the flags before it reads them.
                self.items.push(Item::Address(through, label));
                self.jump_through(through, None);
                self.single();
                self.items.push(Item::Label(label));
                self.calc(Alu::Add, through, through, through);
                self.try_op(Op::Calc {
                    dst: Reg::FLAG,
                    alu: Alu::Set(Compare::Lt),
                    left: through,
                    right: Reg::ZERO.into(),
                });
            }
            6 => {
                // A part that lies out of line, and comes back.
                let (away, here) = (self.label(), std::mem::take(&mut self.items));
                self.items.push(Item::Label(away));
                self.block(0);
                self.jump(Condition::Always, label, None);
                self.remote.extend(std::mem::replace(&mut self.items, here));
                self.jump(Condition::Always, away, None);
                self.items.push(Item::Label(label));
            }
            7 | 12.. if depth > 0 => self.walk(label),
            8.. if depth > 1 => {
                let (turns, steps) = (self.rng.u32(2..12), self.rng.bool());
                self.constant(self.counter, turns);
                let middle = self.label();
                self.rng.bool().then(|| self.jump(Condition::Always, middle, None));
                for entry in [label, middle] {
                    self.items.push(Item::Label(entry));
                    self.block(1);
                }
                steps.then(|| {
                    [(self.words, 4), (self.bytes, 1)]
                        .map(|(pointer, step)| self.calc(Alu::Add, pointer, pointer, step))
                });
                self.calc(Alu::Add, self.counter, self.counter, u32::MAX);
                self.branch((Compare::Ne, self.counter, Reg::ZERO), label, false);
            }
            _ => {}
        }
    }
}
