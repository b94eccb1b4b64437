//! The claims that a function's first walk would ask for, foreseen from its code and its callees' interfaces.
//!
//! A forecast that is right makes the first walk the only one. A claim that it lacks is a gap as any other is. A claim
//! too many would lose precision, so each is taken back unless the walk bears it out.

use crate::layout::Layout;
use crate::settle::{Search, only_source};
use aliasproof_isa::{Abi, Alu, Data, Delay, Op, Operand, Reg, RegSet};
use aliasproof_rules::{Addressing, Annotation, Call, Frame, Gap, Interface, Motion, Place, StackUse, Trace};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::mem::take;
use std::ops::Range;

/// The claims that were foreseen, and that may still be taken back.
#[derive(Default)]
pub(crate) struct Forecast {
    /// Whether a place may still be marked as varying that does not vary.
    has_marks: bool,
    /// The marks that were taken back. One that a walk asks for again stays.
    unmarked: FxHashSet<(u32, Place)>,
    incoming: Vec<StackUse>,
    /// Whether the frame was foreseen to be shared.
    shares: bool,
    /// Whether it stays so even if no callee is seen to use the address. Its calls go through registers, and so are
    /// compiled to the convention, by which any argument may be used.
    keeps_sharing: bool,
}

/// What one block changes.
#[derive(Clone, Default)]
struct Changes {
    registers: RegSet,
    /// These of [`Reader::stored`].
    slots: Range<usize>,
}

/// Reads the blocks in order, as if each followed the last.
struct Reader<'a> {
    search: Search<'a>,
    /// The distance from the entry stack pointer of each general register that has one.
    heights: [Option<i32>; 32],
    /// The words of the stack that are stored, in order.
    stored: Vec<i32>,
    /// Those in the caller's frame, and the words there that were loaded first.
    overwritten: BTreeSet<i32>,
    loaded: Vec<i32>,
    /// The registers that are yet to be saved, and the words that save the others.
    unsaved: RegSet,
    saves: BTreeSet<i32>,
    /// The highest frame address that a callee is given.
    lent: Option<i32>,
    /// Whether an address in the caller's frame is made, as it is for a variable list of arguments.
    reaches_caller: bool,
}

impl Forecast {
    /// Adds claims to `annotation`, whose blocks and loops are those of `layout`.
    pub fn make(search: Search, layout: &Layout, annotation: &mut Annotation) -> Forecast {
        let (program, abi) = (search.program, search.program.abi);
        let (heights, stored, overwritten, loaded, saves, lent, reaches_caller) = Default::default();
        let unsaved = abi.preserved.with(abi.link).without(Reg::ZERO).without(abi.stack);
        let mut reader = Reader { search, heights, stored, overwritten, loaded, unsaved, saves, lent, reaches_caller };
        reader.heights[abi.stack.index()] = Some(0);
        let mut changes = vec![Changes::default(); layout.runs.len()];
        for &block in &layout.order {
            let run = &layout.runs[block as usize];
            let end = layout.runs.get(block as usize + 1).map_or(u32::MAX, |next| next.start - 1).min(run.last);
            changes[block as usize] = reader.read(run.start..end, run.callee);
        }
        // The global pointer is loaded again after each call.
        let steady = RegSet::of(&[Reg::ZERO, abi.stack, abi.global.unwrap_or(abi.stack)]);
        // No walk shows whether a mark on another register than the general ones is needless.
        let steady = steady.union(abi.preserved.minus(RegSet::GENERAL));
        for (header, block) in &layout.bodies {
            let (claims, changes) = (annotation.loops.entry(*header).or_default(), &changes[*block as usize]);
            claims.registers = claims.registers.union(changes.registers.minus(steady));
            claims.slots.extend(&reader.stored[changes.slots.clone()]);
        }
        let has_marks = !layout.bodies.is_empty();
        // The reader does not follow an address through the rebuilder.
        if program.rebuilder.is_some() {
            return Forecast { has_marks, ..Forecast::default() };
        }
        let words = reader.loaded.iter().map(|&offset| StackUse { offset, width: 4, reach: Addressing::Direct });
        let incoming = words.filter(|word| annotation.incoming.insert(*word)).collect();
        let lent = reader.lent.filter(|_| program.is_library() && annotation.shared.is_empty());
        if let Some(highest) = lent {
            annotation.shared = i32::MIN..if highest < 0 && !reader.reaches_caller { 0 } else { i32::MAX };
            annotation.private = reader.saves;
        }
        let (shares, keeps_sharing) = (lent.is_some(), layout.jumps_indirectly);
        Forecast { has_marks, incoming, shares, keeps_sharing, ..Forecast::default() }
    }

    /// Takes back the marks and the reads that `trace` shows to be needless, and tells whether it rests on any.
    pub fn take_back(&mut self, abi: &Abi, annotation: &mut Annotation, trace: &Trace) -> bool {
        let is_changed = self.take_back_reads(abi, annotation, trace) | self.take_back_marks(annotation, trace);
        // A place may have seemed to vary only because of a claim that is now gone.
        self.has_marks &= is_changed;
        is_changed
    }

    /// If the frame was foreseen to be shared, has `share` decide afresh, and tells whether it decides otherwise.
    pub fn share_again(
        &mut self,
        annotation: &mut Annotation,
        frame: &Frame,
        share: impl FnOnce(&mut Annotation) -> bool,
    ) -> Option<bool> {
        take(&mut self.shares).then_some(())?;
        let foreseen = (take(&mut annotation.shared), take(&mut annotation.private));
        if frame.anchors.is_some() || self.keeps_sharing {
            share(annotation);
        }
        // What was loaded from a slot that is private after all may not vary.
        self.has_marks |= annotation.shared.end < foreseen.0.end || annotation.shared.is_empty();
        Some((&foreseen.0, &foreseen.1) != (&annotation.shared, &annotation.private))
    }

    /// A word comes from the caller if it is first used by a load, and no callee can have written it.
    fn take_back_reads(&mut self, abi: &Abi, annotation: &mut Annotation, trace: &Trace) -> bool {
        if self.incoming.is_empty() {
            return false;
        }
        let mut is_loaded_first = FxHashMap::default();
        for access in trace.slot_accesses.iter().filter(|access| access.bytes.end > 0) {
            for word in (access.bytes.start & !3..access.bytes.end).step_by(4) {
                let is_load = access.bytes == (word..word + 4) && matches!(access.motion, Motion::Load(_));
                is_loaded_first.entry(word).or_insert(is_load);
            }
        }
        let height = |call: &Call| trace.values.number(call.regs[abi.stack.index()]).height();
        let is_lent = trace.calls.iter().any(|call| !call.tail && height(call) >= Some(0));
        let mut is_changed = false;
        for word in take(&mut self.incoming) {
            let is_read = !is_lent && is_loaded_first.get(&word.offset) == Some(&true);
            is_changed |= !is_read && annotation.incoming.remove(&word);
        }
        is_changed
    }

    fn take_back_marks(&mut self, annotation: &mut Annotation, trace: &Trace) -> bool {
        if !self.has_marks {
            return false;
        }
        // A callee that is not known yet seems to change registers that it may keep, and so bears nothing out.
        let knows_callees = !trace.gaps.iter().any(|gap| matches!(gap, Gap::Callee(_)));
        let entered: FxHashSet<u32> = trace.loops.iter().filter(|_| knows_callees).map(|it| it.address).collect();
        // A walk gives no values to the other registers, so only their marks stay as they are, in the loops that it enters.
        for (header, claims) in &mut annotation.loops {
            claims.registers =
                claims.registers.minus(if entered.contains(header) { RegSet::GENERAL } else { RegSet::ALL });
            claims.slots.clear();
        }
        let mut is_changed = false;
        for header in trace.loops.iter().filter(|_| knows_callees) {
            let claims = annotation.loops.entry(header.address).or_default();
            for varying in &header.places {
                let is_steady = varying.next.iter().all(|next| [varying.value, varying.initial].contains(next))
                    || only_source(trace, varying.value).is_some();
                match varying.place {
                    place if is_steady && self.unmarked.insert((header.address, place)) => is_changed = true,
                    Place::Reg(reg) => claims.registers.insert(reg),
                    Place::Slot(start) => claims.slots.extend([start]),
                }
            }
        }
        is_changed
    }
}

impl Reader<'_> {
    /// Reads the instructions from the start of `code` to the one at its end. `callee` is what that may call.
    fn read(&mut self, code: Range<u32>, callee: Option<u32>) -> Changes {
        let (program, first) = (self.search.program, self.stored.len());
        let (mut address, mut registers) = (code.start, RegSet::EMPTY);
        while let Some(instruction) = program.instruction(address).filter(|_| address <= code.end) {
            address = address.saturating_add(instruction.size.into());
            registers = registers.union(self.step(instruction.op));
            let Op::Jump { link, .. } = instruction.op else { continue };
            if let Some(slot) = program.instruction(address).filter(|_| instruction.delay != Delay::None) {
                registers = registers.union(self.step(slot.op));
            }
            if link == Some(program.abi.link) && callee != Some(address.wrapping_add(instruction.size.into())) {
                registers = registers.union(self.call(callee.and_then(self.search.interfaces)));
            }
            break;
        }
        Changes { registers, slots: first..self.stored.len() }
    }

    /// It gives the registers that the callee changes.
    fn call(&mut self, callee: Option<&Interface>) -> RegSet {
        let abi = self.search.program.abi;
        abi.arguments.iter().for_each(|reg| self.lent = self.lent.max(self.heights[reg.index()].take()));
        RegSet::ALL.minus(callee.filter(|callee| callee.returns).map_or(abi.preserved, |callee| callee.preserved))
    }

    fn height(&self, base: Reg, distance: Operand) -> Option<i32> {
        let Operand::Imm(distance) = distance else { return None };
        (*self.heights.get(base.index())?)?
            .checked_add(distance as i32)
            .filter(|height| height.unsigned_abs() < 1 << 28)
    }

    /// It gives the registers that `op` writes.
    fn step(&mut self, op: Op) -> RegSet {
        let abi = self.search.program.abi;
        let (dst, height) = match op {
            Op::Copy { dst, src } => (dst, self.height(src, Operand::Imm(0))),
            Op::Calc { dst, alu, left, right } => (dst, self.height(left, right).filter(|_| alu == Alu::Add)),
            Op::Const { dst, .. } => (dst, None),
            Op::Load { data: Data::Word(dst), address } => {
                let is_argument = |height: &i32| *height >= 0 && height % 4 == 0 && !self.overwritten.contains(height);
                let argument = self.height(address.base, address.offset).filter(is_argument);
                self.loaded.extend(argument);
                // The block that gives a register back to the caller is not on the way to the next.
                if address.base == abi.stack && abi.preserved.contains(dst) {
                    return RegSet::EMPTY.with(dst);
                }
                (dst, None)
            }
            Op::Store { data, address } if let Some(at) = self.height(address.base, address.offset) => {
                let words = (at & !3..at + data.width() as i32).step_by(4);
                self.stored.extend(words.clone());
                self.overwritten.extend(words.filter(|word| *word >= 0));
                if let Data::Word(reg) | Data::Double { lower: reg, .. } = data
                    && (self.unsaved.contains(reg) || Some(reg) == abi.global)
                {
                    self.unsaved = self.unsaved.without(reg);
                    self.saves.extend(self.stored.iter().rev().take(data.width() as usize / 4));
                }
                return RegSet::EMPTY;
            }
            Op::SystemCall => return self.call(None),
            _ => return op.writes(),
        };
        let stack = self.heights[abi.stack.index()];
        let is_released = dst == abi.stack && height.zip(stack).is_some_and(|(new, old)| new > old);
        self.reaches_caller |= dst != abi.stack && height.is_some_and(|height| height > 0);
        self.heights.get_mut(dst.index()).filter(|_| !is_released).into_iter().for_each(|held| *held = height);
        RegSet::EMPTY.with(dst)
    }
}
