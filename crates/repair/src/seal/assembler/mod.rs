//! New code as a list of instructions and marks. Delay slots are filled as it grows.

mod layout;

pub(super) use layout::Layout;

use super::stand::Stand;
use aliasproof_isa::{Accumulate, Alu, Compare, Condition, Isa, Op, Operand, Other, Reg, RegSet, Target};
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
    /// The bytes with this index. They are no landings.
    Bytes(u32),
    Spot(Spot),
    Label(Label),
    Stand(Stand),
    Origin(Option<u32>),
    Jump(u32),
    /// Two instructions that give a register the address of a spot.
    Address(Reg, Spot),
    /// Three that jump to a spot plus the first register, and change both registers.
    JumpInto(Spot, Reg, Reg),
    /// Padding that never runs, or no-ops, up to a multiple of this.
    Align(u32),
}

pub(super) struct Assembler {
    isa: Isa,
    /// The register that a far jump may change.
    scratch: Reg,
    items: Vec<Item>,
    jumps: Vec<(Jump, Form)>,
    blocks: Vec<Vec<u8>>,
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
    /// The registers that may have changed since [`Assembler::take_written`].
    written: RegSet,
    /// Whether there has been a landing since [`Assembler::take_landed`].
    has_landed: bool,
    /// The registers that have been given constants since the last landing or jump.
    constants: RegSet,
    /// The first operation that was asked for and is no instruction.
    lacking: Option<Op>,
}

impl Assembler {
    pub fn new(isa: Isa, scratch: Reg) -> Assembler {
        let (items, jumps, spots, encodings) = Default::default();
        let (movable, loading) = (None, None);
        Assembler {
            isa,
            scratch,
            items,
            jumps,
            blocks: Vec::new(),
            spots,
            encodings,
            movable,
            loading,
            label: NO_LABEL,
            most_bytes: 0,
            written: RegSet::EMPTY,
            has_landed: false,
            constants: RegSet::EMPTY,
            lacking: None,
        }
    }

    /// A bound on the size of the code so far.
    pub fn most_bytes(&self) -> u32 {
        self.most_bytes
    }

    /// How far a jump goes without a register. Where there are delay slots, it reaches all of the new code.
    pub fn direct_reach(&self) -> u32 {
        if self.isa.has_delay_slots() { u32::MAX } else { self.isa.jump_reach() }
    }

    /// The first of `count` new spots.
    pub fn spots(&mut self, count: usize, label: Label) -> Spot {
        self.spots.resize(self.spots.len() + count, label);
        Spot((self.spots.len() - count) as u32)
    }

    pub fn spot(&mut self, label: Label) -> Spot {
        self.spots(1, label)
    }

    /// Gives a spot its label, before it is placed.
    pub fn relabel(&mut self, spot: Spot, label: Label) {
        self.spots[spot.0 as usize] = label;
    }

    /// Whether the validator knows `reg` for a constant.
    pub fn is_constant(&self, reg: Reg) -> bool {
        reg == Reg::ZERO || self.constants.contains(reg)
    }

    pub fn take_written(&mut self) -> RegSet {
        std::mem::take(&mut self.written)
    }

    pub fn take_landed(&mut self) -> bool {
        std::mem::take(&mut self.has_landed)
    }

    /// Notes that other code runs here, which may change any register.
    pub fn note_call(&mut self) {
        self.written = RegSet::ALL;
    }

    /// Notes that the link table has changed a register.
    pub fn note_written(&mut self, reg: Reg) {
        self.written.insert(reg);
    }

    /// A mark for [`Assembler::move_to_front`].
    pub fn end(&self) -> usize {
        self.items.len()
    }

    /// Puts all that follows the mark before all other code. Neither may run on into what follows it.
    pub fn move_to_front(&mut self, mark: usize) {
        self.items.rotate_left(mark);
    }

    pub fn place(&mut self, spot: Spot) {
        self.label(self.spots[spot.0 as usize]);
        self.items.push(Item::Spot(spot));
    }

    /// Makes the next instruction a landing.
    pub fn label(&mut self, label: Label) {
        (self.movable, self.constants) = (None, RegSet::EMPTY);
        self.has_landed |= label != NO_LABEL;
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
        let word = self.encoding(op);
        self.lacking = self.lacking.or(word.is_none().then_some(op));
        word.unwrap_or_default()
    }

    pub fn op(&mut self, op: Op) {
        let word = self.word_of(op);
        self.word(word, op);
    }

    /// An instruction that does `op`.
    pub fn word(&mut self, word: Word, op: Op) {
        self.await_load(op);
        let is_simple = matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. })
            || matches!(op, Op::Load { .. } | Op::Store { .. })
            || (is_late_arithmetic(op) && matches!(self.isa, Isa::Mips(_)));
        let constants = match op {
            Op::Const { dst, .. } => self.constants.with(dst),
            Op::Jump { .. } | Op::SystemCall | Op::Trap(_) => RegSet::EMPTY,
            _ => self.constants.minus(op.writes()),
        };
        self.push(Item::Word(word), 4);
        (self.written, self.constants) = (self.written.union(op.writes()), constants);
        // Before MIPS IV, a product must not be started just after the last one is read.
        let reads_product =
            !is_late_arithmetic(op) && !op.reads().intersection(RegSet::of(&[Reg::HI, Reg::LO])).is_empty();
        self.movable = (is_simple && !reads_product && self.isa.has_delay_slots()).then(|| (op, self.items.len() - 1));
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
        (self.movable, self.loading, self.label, self.constants) = (None, None, NO_LABEL, RegSet::EMPTY);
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
        self.written.insert(dst);
    }

    /// Jumps to the address of `spot` plus `distance`. It changes that register and `spare`.
    pub fn jump_into(&mut self, spot: Spot, distance: Reg, spare: Reg) {
        if !self.isa.has_delay_slots() {
            return self.push(Item::JumpInto(spot, distance, spare), 12);
        }
        self.address(spare, spot);
        self.op(Op::Calc { dst: distance, alu: Alu::Add, left: distance, right: spare.into() });
        self.jump_through(distance, 0, None, None);
    }

    pub fn bytes(&mut self, bytes: Vec<u8>) {
        self.push(Item::Bytes(self.blocks.len() as u32), bytes.len() as u32);
        self.blocks.push(bytes);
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

    /// Whether the last instruction may as well run after `jump` has read its operands and linked.
    pub fn fills_slot(&self, jump: Op) -> bool {
        self.movable.filter(|_| !self.isa.has_load_delay()).is_some_and(|(op, _)| {
            let touched = op.reads().union(op.writes());
            jump.reads().intersection(op.writes()).union(jump.writes().intersection(touched)).is_empty()
        })
    }

    /// Takes back that instruction, with the marks that follow it.
    fn take_for_slot(&mut self, jump: Op) -> Option<(Word, Vec<Item>)> {
        let fits = self.fills_slot(jump);
        let (_, index) = self.movable.take().filter(|_| fits)?;
        let Item::Word(word) = self.items[index] else { return None };
        Some((word, self.items.drain(index..).skip(1).collect()))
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
        jump.link.into_iter().for_each(|link| self.written.insert(link));
        let longest = match form {
            Form::Branch if jump.after == NO_LABEL => Form::Branch,
            _ if self.isa.has_delay_slots() => Form::Direct,
            _ => Form::ThroughRegister,
        };
        self.push(Item::Jump(self.jumps.len() as u32 - 1), self.size(&(jump, longest)));
        self.items.extend(later);
        self.has_landed |= jump.after != NO_LABEL;
        if jump.link.is_some() {
            self.label(jump.after);
        }
    }

    /// The target of the last instruction, if that is a branch which can be turned round.
    pub fn last_branch(&self) -> Option<Spot> {
        let last = self.items.iter().rfind(|item| !matches!(item, Item::Stand(_) | Item::Origin(_)))?;
        let Item::Jump(index) = *last else { return None };
        let (jump, _) = self.jumps[index as usize];
        let is_plain = !jump.likely && jump.link.is_none() && jump.after != NO_LABEL;
        (is_plain && jump.condition != Condition::Always).then_some(jump.target)
    }

    /// Makes that branch go to `target` where it went on, with the program standing at `stand`.
    pub fn invert_branch(&mut self, target: Spot, stand: Stand) {
        if let Some((jump, _)) = self.jumps.last_mut() {
            *jump = Jump { condition: opposite(jump.condition), target, taken: Some(stand), ..*jump };
        }
    }

    /// A jump that takes just so many bytes, which must be enough.
    pub fn jump_of_size(&mut self, jump: Jump, bytes: u32) {
        self.jump(jump);
        let is_short = self.jumps.last().is_some_and(|last| self.size(last) < bytes);
        self.jumps.last_mut().filter(|_| is_short).into_iter().for_each(|(_, form)| *form = Form::ThroughRegister);
    }

    /// A jump to `reg + distance`.
    pub fn jump_through(&mut self, reg: Reg, distance: i32, link: Option<Reg>, slot: Option<Op>) {
        let word = slot.map(|slot| self.word_of(slot));
        self.jump_through_with(reg, distance, link, word);
        self.written = self.written.union(slot.map_or(RegSet::EMPTY, |slot| slot.writes()));
    }

    /// The same, with the bytes of its slot.
    pub fn jump_through_with(&mut self, reg: Reg, distance: i32, link: Option<Reg>, slot: Option<Word>) {
        let op = Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, distance), link };
        let (moved, later) = slot.is_none().then(|| self.take_for_slot(op)).flatten().unzip();
        self.op(op);
        if self.isa.has_delay_slots() {
            let slot = moved.or(slot).unwrap_or_else(|| self.word_of(Op::Nop));
            self.push(Item::Word(slot), 4);
        }
        self.items.extend(later.unwrap_or_default());
    }
}

/// Whether it is one of the further calculations that later MIPS levels have, which may stand in any delay slot.
pub(super) fn is_late_arithmetic(op: Op) -> bool {
    let accumulates = matches!(op, Op::Other(Other::Multiply { accumulate, .. }) if accumulate != Accumulate::Replace);
    accumulates || matches!(op, Op::Select { .. } | Op::Other(Other::Insert { .. }))
}

/// Whether its result comes one instruction late, where loads have a delay.
pub(super) fn is_late(op: Op) -> bool {
    match op {
        Op::Copy { dst, src } => !dst.is_general() || !src.is_general(),
        _ => matches!(op, Op::Load { .. } | Op::Other(_)),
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
