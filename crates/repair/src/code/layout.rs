//! Addresses and bytes. A jump starts in its shortest form and is lengthened until it reaches.

use super::{Code, Jump, Label, Line, Plain, To, negated};
use crate::elf::Origin;
use aliasproof_isa::{Condition, Delay, Encoded, Instruction, Isa, Op, Target};
use aliasproof_load::Image;
use rustc_hash::FxHashMap;

/// Code with its addresses.
pub(crate) struct Layout {
    pub start: u32,
    pub bytes: Vec<u8>,
    pub origins: Vec<Origin>,
    /// The input's instructions for which something has no encoding. A trap stands in its place.
    pub failures: Vec<u32>,
    labels: Vec<u32>,
}

impl Layout {
    pub fn address(&self, label: Label) -> u32 {
        self.labels[label.0]
    }
}

/// How a jump gets to its label.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Near,
    /// A branch on the opposite condition skips an unconditional jump.
    Skipping,
    /// The address goes into the jump's scratch register.
    Register,
}

/// Gives `code` the addresses from `start` on.
pub(crate) fn lay_out(code: &Code, input: &Image, start: u32) -> Layout {
    let (isa, labels) = (code.isa, vec![0; code.labels]);
    let layout = Layout { start, bytes: Vec::new(), origins: Vec::new(), failures: Vec::new(), labels };
    let mut writer = Writer { isa, input, layout, known: FxHashMap::default() };
    let mut reaches = vec![Reach::Near; code.lines.len()];
    let size = |line: &Line| if let Line::Plain(plain) = line { writer.plain_size(plain) } else { 0 };
    let sizes: Vec<u32> = code.lines.iter().map(size).collect();
    let mut grown = true;
    while std::mem::take(&mut grown) {
        let (mut address, mut jumps) = (start, Vec::new());
        for (index, line) in code.lines.iter().enumerate() {
            match line {
                Line::Label(label) => writer.layout.labels[label.0] = address,
                Line::Plain(_) => address = address.wrapping_add(sizes[index]),
                Line::Jump(jump) => {
                    jumps.push((index, address, jump));
                    address = address.wrapping_add(writer.jump_size(jump, reaches[index]));
                }
            }
        }
        for (index, address, jump) in jumps {
            if let (Reach::Near, Some(longer)) = (reaches[index], writer.longer_reach(jump, address)) {
                (reaches[index], grown) = (longer, true);
            }
        }
    }
    for (line, reach) in code.lines.iter().zip(reaches) {
        match line {
            Line::Label(_) => {}
            Line::Plain(plain) => writer.plain(plain),
            Line::Jump(jump) => writer.jump(jump, reach),
        }
    }
    writer.layout
}

struct Writer<'a> {
    isa: Isa,
    input: &'a Image,
    layout: Layout,
    /// The encodings that are the same at every address.
    known: FxHashMap<Op, Option<Encoded>>,
}

impl Writer<'_> {
    fn here(&self) -> u32 {
        self.layout.start.wrapping_add(self.layout.bytes.len() as u32)
    }

    /// The shortest encoding of an operation that is no jump to a label. At address 0, a constant that is relative to
    /// its address has no advantage over an absolute one, which the encoder prefers.
    fn anywhere(&mut self, op: Op) -> Option<Encoded> {
        let isa = self.isa;
        let short = || isa.encode_instruction(Instruction { op, size: 2, delay: Delay::None }, 0);
        *self
            .known
            .entry(op)
            .or_insert_with(|| (isa.alignment() == 2).then(short).flatten().or_else(|| isa.encode(op, 0)))
    }

    /// The bytes of an instruction, if it has any.
    fn encoding(&mut self, plain: &Plain) -> Option<([u8; 4], usize)> {
        let own = |bytes: &[u8]| (std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)), bytes.len());
        match plain.origin.filter(|_| plain.as_original) {
            Some(origin) => Some(own(&self.input.bytes_from(origin)[..self.input.instruction(origin)?.size.into()])),
            None => self.anywhere(plain.op).map(|encoded| own(&encoded)),
        }
    }

    fn plain_size(&mut self, plain: &Plain) -> u32 {
        self.encoding(plain).map_or(4, |(_, size)| size as u32)
    }

    fn jump_size(&self, jump: &Jump, reach: Reach) -> u32 {
        let one = if self.isa.has_delay_slots() { 8 } else { 4 };
        match reach {
            Reach::Near => one,
            Reach::Skipping => 2 * one,
            Reach::Register => one + if jump.scratch.is_some() { 4 } else { 0 },
        }
    }

    fn target(&self, jump: &Jump) -> Option<u32> {
        match jump.to {
            To::Label(label) => Some(self.layout.address(label)),
            To::Address(address) => Some(address),
            To::Register(..) => None,
        }
    }

    fn longer_reach(&self, jump: &Jump, address: u32) -> Option<Reach> {
        let target = self.target(jump)?;
        if jump.condition != Condition::Always {
            return (target.abs_diff(address) > self.isa.branch_reach()).then_some(Reach::Skipping);
        }
        let reaches =
            target.abs_diff(address) <= self.isa.jump_reach() || self.isa.encode(jump.op(target), address).is_some();
        (!reaches).then_some(Reach::Register)
    }

    fn put(&mut self, bytes: Option<&[u8]>, origin: Option<u32>) {
        if self.layout.origins.last().is_none_or(|(_, last)| *last != origin) {
            self.layout.origins.push((self.here(), origin));
        }
        let trap = || self.isa.encode(Op::Trap(Condition::Always), 0);
        match bytes {
            Some(bytes) => self.layout.bytes.extend(bytes),
            None => {
                self.layout.bytes.extend(trap().as_deref().unwrap_or(&[0; 4]));
                self.layout.failures.push(origin.unwrap_or_default());
            }
        }
    }

    fn plain(&mut self, plain: &Plain) {
        let encoding = self.encoding(plain);
        self.put(encoding.as_ref().map(|(bytes, size)| &bytes[..*size]), plain.origin);
    }

    /// One jump instruction and its delay slot.
    fn transfer(&mut self, op: Op, likely: bool, slot: Option<Plain>, origin: Option<u32>) {
        let encoded = match likely {
            true => self.isa.encode_instruction(Instruction { op, size: 4, delay: Delay::IfTaken }, self.here()),
            false => self.isa.encode(op, self.here()),
        };
        self.put(encoded.as_deref(), origin);
        if self.isa.has_delay_slots() {
            self.plain(&slot.unwrap_or(Plain { op: Op::Nop, origin, as_original: false }));
        }
    }

    fn jump(&mut self, jump: &Jump, reach: Reach) {
        let target = self.target(jump).unwrap_or_default();
        match (reach, negated(jump.condition), jump.scratch) {
            (Reach::Skipping, Some(condition), _) => {
                let past = Target::Direct(self.here().wrapping_add(self.jump_size(jump, reach)));
                let (always, if_taken) = if jump.likely { (None, jump.slot) } else { (jump.slot, None) };
                self.transfer(Op::Jump { condition, target: past, link: None }, false, always, jump.origin);
                self.transfer(Jump { condition: Condition::Always, ..*jump }.op(target), false, if_taken, jump.origin);
            }
            (Reach::Register, _, Some(scratch)) => {
                let (upper, lower) = self.isa.split(target);
                let constant = self.isa.encode(Op::Const { dst: scratch, value: upper }, self.here());
                self.put(constant.as_deref(), jump.origin);
                self.transfer(Jump { to: To::Register(scratch, lower), ..*jump }.op(0), false, jump.slot, jump.origin);
            }
            _ => self.transfer(jump.op(target), jump.likely, jump.slot, jump.origin),
        }
    }
}
