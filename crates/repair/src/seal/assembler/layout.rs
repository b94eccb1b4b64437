//! The addresses and bytes of new code. Each jump gets the shortest form that reaches.

use super::{Assembler, Form, Item, Jump, Spot, Word, opposite};
use crate::elf::Origin;
use crate::seal::stand::Stand;
use aliasproof_isa::{Alu, Compare, Condition, Delay, Instruction, Op, Operand, Reg, Target};
use aliasproof_seal::{Label, NO_LABEL};

/// Laid-out code.
pub(in crate::seal) struct Layout {
    pub bytes: Vec<u8>,
    /// A label for each instruction.
    pub labels: Vec<Label>,
    /// Each holds from the instruction with this index on.
    pub stands: Vec<(u32, Stand)>,
    pub origins: Vec<Origin>,
    addresses: Vec<u32>,
}

impl Layout {
    pub fn address(&self, spot: Spot) -> u32 {
        self.addresses[spot.0 as usize]
    }
}

impl Assembler {
    /// Gives every item its address, from `start` on, and returns the end.
    fn settle(&mut self, start: u32, addresses: &mut [u32]) -> u32 {
        let mut sites = vec![0; self.jumps.len()];
        loop {
            let mut at = start;
            for item in &self.items {
                match *item {
                    Item::Word(_) => at = at.wrapping_add(4),
                    Item::Bytes(index) => at = at.wrapping_add(self.blocks[index as usize].len() as u32),
                    Item::Address(..) => at = at.wrapping_add(8),
                    Item::JumpInto(..) => at = at.wrapping_add(12),
                    Item::Align(bytes) => at = at.wrapping_add(at.wrapping_neg() % bytes),
                    Item::Spot(spot) => addresses[spot.0 as usize] = at,
                    Item::Jump(index) => {
                        sites[index as usize] = at;
                        at = at.wrapping_add(self.size(&self.jumps[index as usize]));
                    }
                    Item::Label(_) | Item::Stand(_) | Item::Origin(_) => {}
                }
            }
            let mut grew = false;
            for ((jump, form), site) in self.jumps.iter_mut().zip(&sites) {
                let distance = addresses[jump.target.0 as usize].abs_diff(*site);
                // Where there are delay slots, a direct jump reaches all of the new code.
                let needed = match distance {
                    _ if distance <= self.isa.branch_reach() => Form::Branch,
                    _ if distance + 4 <= self.isa.jump_reach() || self.isa.has_delay_slots() => Form::Direct,
                    _ => Form::ThroughRegister,
                };
                grew |= needed > *form;
                *form = needed.max(*form);
            }
            if !grew {
                return at;
            }
        }
    }

    pub(super) fn size(&self, (jump, form): &(Jump, Form)) -> u32 {
        let one = if self.isa.has_delay_slots() { 8 } else { 4 };
        let skip = if jump.condition != Condition::Always && *form != Form::Branch { one } else { 0 };
        one + skip + if *form == Form::ThroughRegister { 4 } else { 0 }
    }

    /// Lays the code out from `start` on, unless it has an operation that is no instruction. A spot that was never placed
    /// lies at its end.
    pub fn finish(mut self, start: u32) -> Result<Layout, Op> {
        let mut addresses = vec![u32::MAX; self.spots.len()];
        let end = self.settle(start, &mut addresses);
        addresses.iter_mut().filter(|address| **address == u32::MAX).for_each(|address| *address = end);
        let size = end.wrapping_sub(start) as usize;
        let (bytes, labels) = (Vec::with_capacity(size), vec![NO_LABEL; size / 4]);
        let mut layout = Layout { bytes, labels, stands: Vec::new(), origins: Vec::new(), addresses };
        for item in std::mem::take(&mut self.items) {
            let at = start.wrapping_add(layout.bytes.len() as u32);
            match item {
                Item::Word(word) => layout.bytes.extend(word),
                Item::Bytes(index) => layout.bytes.append(&mut self.blocks[index as usize]),
                Item::Address(dst, spot) => {
                    let (upper, lower) = self.isa.split(layout.address(spot));
                    layout.bytes.extend(self.word_of(Op::Const { dst, value: upper }));
                    let add = Op::Calc { dst, alu: Alu::Add, left: dst, right: Operand::Imm(lower as u32) };
                    layout.bytes.extend(self.word_of(if lower == 0 { Op::Nop } else { add }));
                }
                Item::JumpInto(spot, dst, spare) => {
                    let (upper, lower) = self.isa.split(layout.address(spot));
                    let sum = Op::Calc { dst, alu: Alu::Add, left: dst, right: spare.into() };
                    let jump =
                        Op::Jump { condition: Condition::Always, target: Target::Indirect(dst, lower), link: None };
                    for op in [Op::Const { dst: spare, value: upper }, sum, jump] {
                        layout.bytes.extend(self.word_of(op));
                    }
                }
                Item::Align(bytes) => {
                    let nop = self.word_of(Op::Nop);
                    (0..at.wrapping_neg() % bytes / 4).for_each(|_| layout.bytes.extend(nop));
                }
                Item::Jump(index) => self.write_jump(self.jumps[index as usize], at, &mut layout),
                Item::Label(label) => layout.label(label),
                Item::Stand(stand) => layout.stand(stand),
                Item::Origin(origin) => set_run(&mut layout.origins, at, origin),
                Item::Spot(_) => {}
            }
        }
        self.lacking.map_or(Ok(layout), Err)
    }

    fn write_jump(&mut self, (jump, form): (Jump, Form), mut at: u32, layout: &mut Layout) {
        let (target, mut slot) = (layout.address(jump.target), jump.slot);
        let end = at + self.size(&(jump, form));
        if form == Form::Branch {
            return self.write_direct(jump.condition, (target, None), jump.likely, slot, at, layout);
        }
        let (skips, before) = (jump.condition != Condition::Always, layout.stands.last().map(|(_, stand)| *stand));
        if skips {
            let early = if jump.likely { None } else { slot.take() };
            self.write_direct(opposite(jump.condition), (end, None), false, early, at, layout);
            jump.taken.filter(|_| !jump.likely).into_iter().for_each(|stand| layout.stand(stand));
            at += if self.isa.has_delay_slots() { 8 } else { 4 };
        }
        if form == Form::Direct {
            self.write_direct(Condition::Always, (target, jump.link), false, slot, at, layout);
        } else {
            let (through, (upper, lower)) = (jump.link.unwrap_or(self.scratch), self.isa.split(target));
            let target = Target::Indirect(through, lower);
            layout.bytes.extend(self.word_of(Op::Const { dst: through, value: upper }));
            layout.bytes.extend(self.word_of(Op::Jump { condition: Condition::Always, target, link: jump.link }));
        }
        if skips {
            layout.label(jump.after);
            before.into_iter().for_each(|stand| layout.stand(stand));
        }
    }

    fn write_direct(
        &mut self,
        condition: Condition,
        (target, link): (u32, Option<Reg>),
        likely: bool,
        slot: Option<Word>,
        at: u32,
        layout: &mut Layout,
    ) {
        let condition = if always_holds(condition) { Condition::Always } else { condition };
        let op = Op::Jump { condition, target: Target::Direct(target), link };
        let encoded = match likely {
            true => self.isa.encode_instruction(Instruction { op, size: 4, delay: Delay::IfTaken }, at),
            false => self.isa.encode(op, at),
        };
        self.lacking = self.lacking.or(encoded.is_none().then_some(op));
        layout.bytes.extend(encoded.as_deref().unwrap_or(&[0; 4]));
        if self.isa.has_delay_slots() {
            layout.bytes.extend(slot.unwrap_or_else(|| self.word_of(Op::Nop)));
        }
    }
}

impl Layout {
    fn label(&mut self, label: Label) {
        if let Some(place) = self.labels.get_mut(self.bytes.len() / 4) {
            *place = label;
        }
    }

    fn stand(&mut self, stand: Stand) {
        set_run(&mut self.stands, (self.bytes.len() / 4) as u32, stand);
    }
}

/// Starts a run of `value` at `at`, in place of an empty one, unless it only goes on.
fn set_run<T: PartialEq>(runs: &mut Vec<(u32, T)>, at: u32, value: T) {
    runs.pop_if(|(start, _)| *start == at);
    if runs.last().is_none_or(|(_, last)| *last != value) {
        runs.push((at, value));
    }
}

/// Such a condition decodes as [`Condition::Always`], and so has no encoding of its own.
fn always_holds(condition: Condition) -> bool {
    let Condition::Compare(compare, left, Operand::Reg(right)) = condition else { return false };
    match compare {
        _ if left == right => compare.holds(0, 0),
        Compare::GeUnsigned => right == Reg::ZERO,
        Compare::LeUnsigned => left == Reg::ZERO,
        _ => false,
    }
}
