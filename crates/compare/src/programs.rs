//! Random machine code, in which a few pointers meet in a few words of data.

use aliasproof_isa::{Address, Alu, Clears, Condition, Instruction, Isa, Op, Operand, Other, Reg, Target};
use aliasproof_load::{Declarations, Image, Region, Segment};
use fastrand::Rng;

const CODE: u32 = 0x1000;
pub const DATA: u32 = 0x4000;
const DATA_BYTES: u32 = 256;
const LENGTH: u32 = 48;

const POINTERS: [Reg; 3] = [Reg(10), Reg(11), Reg(12)];
const NUMBERS: [Reg; 4] = [Reg(13), Reg(14), Reg(15), Reg(16)];
const LINK: Reg = Reg(17);

/// Every operation, by counting through its stored form, so that a new one is not missed.
pub fn operations() -> Vec<Alu> {
    let stored = (0..128).flat_map(|variant| (0..16).map(move |comparison| [variant, comparison]));
    let mut all: Vec<Alu> = stored.filter_map(|bytes| postcard::from_bytes(&bytes).ok()).collect();
    all.dedup();
    all
}

/// A number, often one at which arithmetic has an edge.
pub fn number(rng: &mut Rng) -> u32 {
    let (any, bit) = (rng.u32(..), 1u32 << rng.u32(..32));
    [0, 1, u32::MAX, 1 << 31, bit, bit - 1, any % 40, any & 0xff00_ffff, any, any][rng.usize(..10)]
}

struct Drawing {
    isa: Isa,
    rng: Rng,
    code: Vec<u8>,
}

pub fn draw(seed: u64) -> (Image, Declarations) {
    let mut rng = Rng::with_seed(seed);
    let isa = Isa::NAMED[rng.usize(..4)].1;
    let clears = [Clears::And, Clears::Xor, Clears::Sll].get(rng.usize(..12)).copied();
    let mut declarations = Declarations { clears, ..Declarations::default() };
    if rng.u8(..6) == 0 {
        declarations.regions.push(Region { name: "rom".into(), range: DATA + 128..DATA + 136, device: false });
    }
    let data = (0..DATA_BYTES).map(|_| rng.u8(..)).collect();
    let mut drawing = Drawing { isa, rng, code: Vec::new() };
    for dst in POINTERS {
        drawing.emit(Op::Const { dst, value: DATA + 128 });
    }
    for dst in NUMBERS {
        isa.constant(dst, number(&mut drawing.rng)).into_iter().for_each(|op| drawing.emit(op));
    }
    while drawing.here() < CODE + 4 * LENGTH {
        drawing.statement();
    }
    let mut image = Image::new(isa);
    image.entry = Some(CODE);
    image.segments = vec![Segment::new(CODE, drawing.code, false, true), Segment::new(DATA, data, true, false)];
    (image, declarations)
}

impl Drawing {
    fn here(&self) -> u32 {
        CODE + self.code.len() as u32
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// Leaves out what the ISA does not have.
    fn emit(&mut self, op: Op) {
        self.code.extend(self.isa.encode(op, self.here()).iter().flat_map(|bytes| bytes.iter()));
    }

    /// Any four-byte instruction of a wanted kind, on the registers that hold numbers.
    fn any(&mut self, wanted: impl Fn(Op) -> bool) -> Instruction {
        loop {
            // Many encodings have fields that must be zero.
            let holes = self.pick(&[0, 0x7c0, 0x03e0_0000, 0xfe00_0000, 0xfc00_07c0, 0xbe00_0000, 0x0700, 0xffe0_0000]);
            let bits = self.rng.u32(..) & !holes;
            let bytes = if self.isa.big_endian() { bits.to_be_bytes() } else { bits.to_le_bytes() };
            if let Some(found) =
                self.isa.decode(&bytes, self.here()).filter(|found| found.size == 4 && wanted(found.op))
            {
                return Instruction { op: found.op.renamed(|reg| NUMBERS[reg.index() % 4]), ..found };
            }
        }
    }

    fn statement(&mut self) {
        let (dst, src) = (self.pick(&POINTERS), self.pick(&POINTERS));
        match self.rng.u8(..20) {
            0..7 => self.calculation(),
            7..14 => self.access(src),
            14 => self.emit(Op::Copy { dst, src }),
            15 => {
                let (alu, by) = self.pick(&[
                    (Alu::Add, 0),
                    (Alu::Add, 8),
                    (Alu::Add, !7),
                    (Alu::And, 0x47f8),
                    (Alu::Xor, 0),
                    (Alu::ShiftLeft, 0),
                ]);
                self.emit(Op::Calc { dst, alu, left: src, right: Operand::Imm(by) });
            }
            16 => {
                // A pointer goes through memory.
                let address = Address { base: src, offset: Operand::Imm(32) };
                self.emit(Op::Store { data: aliasproof_isa::Data::Word(dst), address });
                let data = aliasproof_isa::Data::Word(self.pick(&POINTERS));
                self.emit(Op::Load { data, address });
            }
            _ => self.jump(),
        }
    }

    fn calculation(&mut self) {
        let found = self.any(|op| {
            matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::CopyPair { .. } | Op::Select { .. } | Op::Calc { .. })
                || matches!(op, Op::Other(Other::Multiply { .. } | Other::Insert { .. }))
        });
        self.emit(found.op);
    }

    fn access(&mut self, base: Reg) {
        let plain = self.rng.u8(..4) > 0;
        let mut op = self
            .any(|op| match op {
                Op::Load { .. } | Op::Store { .. } => true,
                Op::LoadLinked { .. } | Op::StoreConditional { .. } | Op::Atomic { .. } => !plain,
                _ => false,
            })
            .op;
        let offset = match op {
            Op::Load { data, .. } | Op::Store { data, .. } => {
                let is_part = matches!(data, aliasproof_isa::Data::Left(_) | aliasproof_isa::Data::Right(_));
                // Most accesses of one word start at its first byte, and so do not end the run with a stale load.
                let within = if self.rng.u8(..5) == 0 { self.rng.u32(..8) } else { 0 };
                8 * self.rng.u32(..3) + if is_part { within } else { within & data.width().wrapping_neg() }
            }
            _ => 0,
        };
        if let Op::Load { address, .. }
        | Op::Store { address, .. }
        | Op::LoadLinked { address, .. }
        | Op::StoreConditional { address, .. }
        | Op::Atomic { address, .. } = &mut op
        {
            *address = Address { base, offset: Operand::Imm(offset) };
        }
        self.emit(op);
    }

    fn jump(&mut self) {
        let found = self.any(|op| matches!(op, Op::Jump { .. }));
        let Op::Jump { condition, target, link } = found.op else { return };
        let goal = self.here().wrapping_add_signed(4 * self.rng.i32(-3..7));
        let target = if let Target::Direct(_) = target {
            Target::Direct(goal)
        } else {
            let dropped = !self.isa.jump_mask() & self.rng.u32(..2);
            self.emit(Op::Const { dst: LINK, value: goal | dropped });
            Target::Indirect(LINK, 0)
        };
        let link = link.map(|link| if self.isa.has_delay_slots() { self.isa.abi().link } else { link });
        let condition = if let Target::Direct(_) = target { condition } else { Condition::Always };
        let jump = Instruction { op: Op::Jump { condition, target, link }, ..found };
        self.code.extend(self.isa.encode_instruction(jump, self.here()).iter().flat_map(|bytes| bytes.iter()));
        self.calculation();
    }
}
