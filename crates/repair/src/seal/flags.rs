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
        // Each address's flags can grow twice, and then those that lead to it are looked at again.
        let (mut sources, mut computed) = (vec![Vec::new(); addresses.len()], Vec::new());
        for (index, &address) in addresses.iter().enumerate() {
            let next = address.wrapping_add(survey.extent(address).unwrap_or(4));
            let target = survey.direct_target(address).map(|(target, _)| target);
            let ways = target.into_iter().chain([next]).filter_map(|to| survey.spans.index(to));
            ways.for_each(|to| sources[to].push(index));
            let op = survey.instruction(address).map(|found| found.op);
            computed.extend(matches!(op, Some(Op::Jump { target: Target::Indirect(..), .. })).then_some(index));
        }
        let mut open: Vec<usize> = (0..addresses.len()).collect();
        while let Some(index) = open.pop() {
            let Some(instruction) = survey.instruction(addresses[index]) else { continue };
            let after = liveness.after(survey, addresses[index]);
            let live = through(index, if instruction.delay == Delay::None { after } else { through(index + 1, after) });
            if std::mem::replace(&mut liveness.before[index], live) != live {
                open.extend(&sources[index]);
            }
            if survey.place(addresses[index]).is_open && !live.minus(liveness.at_computed_jumps).is_empty() {
                liveness.at_computed_jumps = liveness.at_computed_jumps.union(live);
                open.extend(&computed);
            }
        }
        liveness
    }

    /// The unsigned products in the accumulator whose carry is read. Saving it would be a second change of state, and a
    /// trap between the two would add the product twice.
    pub fn accumulator_carries(&self, survey: &Survey) -> Vec<u32> {
        let products =
            survey.operations().filter(|(_, op)| matches!(op, Op::Other(Other::Multiply { signed: false, .. })));
        products
            .map(|(address, _)| address)
            .filter(|address| self.after_operation(survey, *address).contains(Reg::CARRY))
            .collect()
    }

    /// What is live after an instruction that is no jump, which may stand in a delay slot.
    fn after_operation(&self, survey: &Survey, address: u32) -> RegSet {
        self.after(survey, if survey.place(address).on_main_line { address } else { address.wrapping_sub(4) })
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
