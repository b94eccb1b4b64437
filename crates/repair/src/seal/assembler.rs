//! New code as a list, and its layout: jumps get the shortest form that reaches, and delay slots are filled.

use super::stand::Stand;
use crate::elf::Origin;
use aliasproof_isa::{Alu, Compare, Condition, Delay, Instruction, Isa, Op, Operand, Reg, Target};
use aliasproof_seal::{Label, NO_LABEL};
use rustc_hash::FxHashMap;

/// The bytes of one instruction.
pub(super) type Word = [u8; 4];

/// A place in the new code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Spot(pub u32);

/// A jump or a branch to a spot.
#[derive(Clone, Copy)]
pub(super) struct Jump {
    pub condition: Condition,
    pub target: Spot,
    pub link: Option<Reg>,
    /// Without one, the instruction before the jump is moved there if that changes nothing.
    pub slot: Option<Word>,
    /// Whether the slot runs only if the jump is taken.
    pub likely: bool,
    /// The label of what follows a call, or a branch that may have to skip a longer jump.
    pub after: Label,
    /// Where the program stands in that longer jump, if the slot has changed its state.
    pub taken: Option<Stand>,
}

impl Jump {
    pub fn to(target: Spot) -> Jump {
        let condition = Condition::Always;
        Jump { condition, target, link: None, slot: None, likely: false, after: NO_LABEL, taken: None }
    }
}

/// The forms of a jump, shortest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Branch,
    Direct,
    ThroughRegister,
}

#[derive(Clone, Copy)]
enum Item {
    Word(Word),
    Spot(Spot),
    Label(Label),
    Stand(Stand),
    Origin(Option<u32>),
    Jump(u32),
    /// Two instructions that give a register the address of a spot.
    Address(Reg, Spot),
    /// Padding that never runs, or no-ops, up to a multiple of this.
    Align(u32),
}

/// Laid-out code.
pub(super) struct Layout {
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

pub(super) struct Assembler {
    isa: Isa,
    /// The register that a far jump may change.
    scratch: Reg,
    items: Vec<Item>,
    jumps: Vec<(Jump, Form)>,
    /// The label of each spot.
    spots: Vec<Label>,
    encodings: FxHashMap<Op, Option<Word>>,
    /// The last instruction and its item, if it may move into a delay slot.
    movable: Option<(Op, usize)>,
    /// The register that the next instruction must not read, where loads have a delay.
    loading: Option<Reg>,
    /// The label of the next instruction.
    label: Label,
    most_bytes: u32,
}

impl Assembler {
    pub fn new(isa: Isa, scratch: Reg) -> Assembler {
        let (items, jumps, spots, encodings) = Default::default();
        let (movable, loading) = (None, None);
        Assembler { isa, scratch, items, jumps, spots, encodings, movable, loading, label: NO_LABEL, most_bytes: 0 }
    }

    /// A bound on the size of the code so far.
    pub fn most_bytes(&self) -> u32 {
        self.most_bytes
    }

    /// The first of `count` new spots.
    pub fn spots(&mut self, count: usize, label: Label) -> Spot {
        self.spots.resize(self.spots.len() + count, label);
        Spot((self.spots.len() - count) as u32)
    }

    pub fn spot(&mut self, label: Label) -> Spot {
        self.spots(1, label)
    }

    pub fn place(&mut self, spot: Spot) {
        self.label(self.spots[spot.0 as usize]);
        self.items.push(Item::Spot(spot));
    }

    /// Makes the next instruction a landing.
    pub fn label(&mut self, label: Label) {
        self.movable = None;
        if label != NO_LABEL && label != self.label {
            if self.label != NO_LABEL {
                self.op(Op::Nop);
                self.movable = None;
            }
            self.items.push(Item::Label(label));
            self.label = label;
        }
    }

    pub fn stand(&mut self, stand: Stand) {
        self.items.push(Item::Stand(stand));
    }

    pub fn origin(&mut self, origin: Option<u32>) {
        self.items.push(Item::Origin(origin));
    }

    /// The instruction that does `op`, which names no address.
    pub fn encoding(&mut self, op: Op) -> Option<Word> {
        let isa = self.isa;
        *self.encodings.entry(op).or_insert_with(|| isa.encode(op, 0).and_then(|bytes| (*bytes).try_into().ok()))
    }

    pub fn word_of(&mut self, op: Op) -> Word {
        self.encoding(op).unwrap_or_else(|| panic!("the sealer chose {op:?}, which is no instruction"))
    }

    pub fn op(&mut self, op: Op) {
        let word = self.word_of(op);
        self.word(word, op);
    }

    /// An instruction that does `op`.
    pub fn word(&mut self, word: Word, op: Op) {
        self.await_load(op);
        let is_simple = matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. })
            || matches!(op, Op::Load { .. } | Op::Store { .. });
        self.push(Item::Word(word), 4);
        self.movable = (is_simple && self.isa.has_delay_slots()).then(|| (op, self.items.len() - 1));
        if self.isa.has_load_delay() && is_late(op) {
            self.loading = op.writes().iter().next();
        }
    }

    /// Keeps the last instruction out of a delay slot.
    pub fn pin(&mut self) {
        self.movable = None;
    }

    fn push(&mut self, item: Item, most_bytes: u32) {
        self.items.push(item);
        self.most_bytes += most_bytes;
        (self.movable, self.loading, self.label) = (None, None, NO_LABEL);
    }

    fn await_load(&mut self, next: Op) {
        let is_jump = matches!(next, Op::Jump { .. } | Op::SystemCall);
        if self.loading.is_some_and(|reg| is_jump || next.reads().union(next.writes()).contains(reg)) {
            self.op(Op::Nop);
        }
    }

    /// Gives `dst` the address of `spot`.
    pub fn address(&mut self, dst: Reg, spot: Spot) {
        self.await_load(Op::Const { dst, value: 0 });
        self.push(Item::Address(dst, spot), 8);
    }

    pub fn align(&mut self, bytes: u32) {
        self.push(Item::Align(bytes), bytes);
    }

    /// Takes back the last instruction since [`Assembler::pin`], for a delay slot.
    pub fn take_last(&mut self) -> Option<(Word, Op)> {
        let (op, index) = self.movable.take()?;
        let Item::Word(word) = self.items.remove(index) else { return None };
        Some((word, op))
    }

    /// Takes back the last instruction, if it may as well run after `jump` has read its operands and linked.
    fn take_for_slot(&mut self, jump: Op) -> Option<(Word, Vec<Item>)> {
        let (op, index) = self.movable.take().filter(|_| !self.isa.has_load_delay())?;
        let touched = op.reads().union(op.writes());
        let interferes = jump.reads().intersection(op.writes()).union(jump.writes().intersection(touched));
        let Item::Word(word) = self.items[index] else { return None };
        interferes.is_empty().then(|| (word, self.items.drain(index..).skip(1).collect()))
    }

    pub fn jump(&mut self, mut jump: Jump) {
        let op = Op::Jump { condition: jump.condition, target: Target::Direct(0), link: jump.link };
        self.await_load(op);
        let may_fill = jump.slot.is_none() && !jump.likely && jump.taken.is_none();
        let (slot, later) = may_fill.then(|| self.take_for_slot(op)).flatten().unzip();
        let later: Vec<Item> = later.unwrap_or_default();
        jump.slot = jump.slot.or(slot);
        let last_stand = |item: &Item| if let Item::Stand(stand) = item { Some(*stand) } else { None };
        jump.taken = jump.taken.or_else(|| later.iter().rev().find_map(last_stand));
        let form = if jump.condition == Condition::Always { Form::Direct } else { Form::Branch };
        self.jumps.push((jump, form));
        let is_near = jump.after == NO_LABEL && form == Form::Branch;
        self.push(Item::Jump(self.jumps.len() as u32 - 1), if is_near { 8 } else { 16 });
        self.items.extend(later);
        if jump.link.is_some() {
            self.label(jump.after);
        }
    }

    /// A jump that takes just so many bytes, which must be enough.
    pub fn jump_of_size(&mut self, target: Spot, bytes: u32) {
        self.jump(Jump::to(target));
        let is_short = self.jumps.last().is_some_and(|last| self.size(last) < bytes);
        self.jumps.last_mut().filter(|_| is_short).into_iter().for_each(|(_, form)| *form = Form::ThroughRegister);
    }

    /// A jump to `reg + distance`.
    pub fn jump_through(&mut self, reg: Reg, distance: i32, link: Option<Reg>, slot: Option<Op>) {
        let op = Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, distance), link };
        let (moved, later) = slot.is_none().then(|| self.take_for_slot(op)).flatten().unzip();
        self.op(op);
        if self.isa.has_delay_slots() {
            let slot = moved.unwrap_or_else(|| self.word_of(slot.unwrap_or(Op::Nop)));
            self.push(Item::Word(slot), 4);
        }
        self.items.extend(later.unwrap_or_default());
    }

    /// Gives every item its address, from `start` on, and returns the end.
    fn settle(&mut self, start: u32, addresses: &mut [u32]) -> u32 {
        let mut sites = vec![0; self.jumps.len()];
        loop {
            let mut at = start;
            for item in &self.items {
                match *item {
                    Item::Word(_) => at = at.wrapping_add(4),
                    Item::Address(..) => at = at.wrapping_add(8),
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

    fn size(&self, (jump, form): &(Jump, Form)) -> u32 {
        let one = if self.isa.has_delay_slots() { 8 } else { 4 };
        let skip = if jump.condition != Condition::Always && *form != Form::Branch { one } else { 0 };
        one + skip + if *form == Form::ThroughRegister { 4 } else { 0 }
    }

    /// Lays the code out from `start` on. A spot that was never placed lies at its end.
    pub fn finish(mut self, start: u32) -> Layout {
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
                Item::Address(dst, spot) => {
                    let (upper, lower) = self.isa.split(layout.address(spot));
                    layout.bytes.extend(self.word_of(Op::Const { dst, value: upper }));
                    let add = Op::Calc { dst, alu: Alu::Add, left: dst, right: Operand::Imm(lower as u32) };
                    layout.bytes.extend(self.word_of(if lower == 0 { Op::Nop } else { add }));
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
        layout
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
        layout.bytes.extend(&*encoded.unwrap_or_else(|| panic!("{op:?} is no instruction at {at:#x}")));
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

/// Whether its result comes one instruction late, where loads have a delay.
pub(super) fn is_late(op: Op) -> bool {
    match op {
        Op::Copy { dst, src } => !dst.is_general() || !src.is_general(),
        _ => matches!(op, Op::Load { .. } | Op::Other(_)),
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

/// The condition that holds when `condition` does not.
pub(super) fn opposite(condition: Condition) -> Condition {
    match condition {
        Condition::Compare(compare, left, right) => Condition::Compare(compare.negated(), left, right),
        Condition::Bit { reg, bit, set } => Condition::Bit { reg, bit, set: !set },
        Condition::Always => Condition::Compare(Compare::Ne, Reg::ZERO, Operand::Reg(Reg::ZERO)),
    }
}
