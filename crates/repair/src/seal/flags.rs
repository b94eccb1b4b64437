//! Where OpenRISC's condition flag and carry are live. The new code changes both, so a live one is kept in memory.

use super::survey::Survey;
use aliasproof_isa::{Condition, Delay, Isa, Op, Other, Reg, RegSet, Target};

pub(super) const FLAGS: RegSet = RegSet::of(&[Reg::FLAG, Reg::CARRY]);

/// The flags that may be read before they are written, from each address on.
pub(super) struct Liveness {
    before: Vec<RegSet>,
    /// Those that are taken to be live at a computed jump: all that any likely target reads.
    pub at_computed_jumps: RegSet,
}

/// The flags that the instruction at `address` reads, and those that it surely writes.
pub(super) fn uses(survey: &Survey, address: u32) -> (RegSet, RegSet) {
    let Some(instruction) = survey.instruction(address).filter(|_| survey.isa == Isa::OpenRisc) else {
        return (RegSet::EMPTY, RegSet::EMPTY);
    };
    // It may or may not be the status register.
    if matches!(instruction.op, Op::Other(Other::Control(access)) if access.index != Reg::ZERO) {
        return (FLAGS, RegSet::EMPTY);
    }
    let carries = survey.isa.overflow(survey.image.bytes_from(address)).is_some();
    let writes = match instruction.op {
        Op::ExceptionReturn => FLAGS,
        op if carries => op.writes().with(Reg::CARRY),
        op => op.writes(),
    };
    (instruction.op.reads().intersection(FLAGS), writes.intersection(FLAGS))
}

impl Liveness {
    pub fn of(survey: &Survey) -> Liveness {
        let mut liveness = Liveness { before: Vec::new(), at_computed_jumps: RegSet::EMPTY };
        if survey.isa != Isa::OpenRisc {
            return liveness;
        }
        liveness.before = vec![RegSet::EMPTY; survey.spans.count];
        let addresses: Vec<u32> = survey.spans.addresses().collect();
        let effects: Vec<_> = addresses.iter().map(|address| uses(survey, *address)).collect();
        let through = |index: usize, after: RegSet| match effects.get(index) {
            Some((reads, writes)) => after.minus(*writes).union(*reads),
            None => after,
        };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (index, &address) in addresses.iter().enumerate().rev() {
                let Some(instruction) = survey.instruction(address) else { continue };
                let after = liveness.after(survey, address);
                let after = if instruction.delay == Delay::None { after } else { through(index + 1, after) };
                let live = through(index, after);
                changed |= std::mem::replace(&mut liveness.before[index], live) != live;
                if survey.place(address).is_open {
                    changed |= !live.minus(liveness.at_computed_jumps).is_empty();
                    liveness.at_computed_jumps = liveness.at_computed_jumps.union(live);
                }
            }
        }
        liveness
    }

    pub fn before(&self, survey: &Survey, address: u32) -> RegSet {
        let index = survey.spans.index(address).filter(|_| !self.before.is_empty());
        index.map_or(RegSet::EMPTY, |index| self.before[index])
    }

    /// Those that are live after the instruction at `address` and its delay slot.
    pub fn after(&self, survey: &Survey, address: u32) -> RegSet {
        if self.before.is_empty() {
            return RegSet::EMPTY;
        }
        let next = self.before(survey, address.wrapping_add(survey.extent(address).unwrap_or(4)));
        match survey.instruction(address).map(|found| found.op) {
            Some(Op::Jump { target: Target::Indirect(..), .. }) => self.at_computed_jumps,
            Some(Op::Jump { condition, target: Target::Direct(target), .. }) => {
                let taken = self.before(survey, target);
                if condition == Condition::Always { taken } else { taken.union(next) }
            }
            _ => next,
        }
    }
}
