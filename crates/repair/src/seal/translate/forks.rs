//! Where a loop walks over bytes or halfwords, its code forks by the place in the word that the walk has come to.
//!
//! From there on that *phase* is a fact. The accesses need no shift from their address, and those in one word share its
//! canonical address.

use super::versions::Kind;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::runtime::Part;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Address, Alu, Compare, Op, Reg};

/// A fork pays if so many more accesses are expected to know their phase by it.
const LEAST_PARTS: f32 = 1.2;
/// The most units of all the copies of a loop that its forks lead to.
const MOST_COPIED: usize = 640;

impl Writer<'_> {
    /// Forks before the unit at `address`, if that pays. The result is the way that is left when the others are ruled out.
    pub(super) fn fork(&mut self, address: u32) -> Option<Spot> {
        let loop_units = self.versions().loop_units.filter(|_| self.versions().budget > 0)?;
        let (access, part) = self.walking_access(address)?;
        let (sum, ways) = (self.facts().values.address(access)?, 4 / part.alignment());
        let forked: u32 = self.facts().phases.iter().fold(ways, |ways, phase| ways.saturating_mul(phase.ways));
        if self.facts().phase(sum).is_some() || forked as usize * loop_units > MOST_COPIED {
            return None;
        }
        let (regs, plain) = (self.regs, self.labels.plain);
        self.translation.is_flag_needed = self.is_flag_live(address);
        self.save();
        self.free_flag();
        let base = self.fetch(access.base, regs.cell);
        self.calc(Alu::And, regs.cell, base, 3);
        let (facts, of_base) = (self.facts().clone(), self.facts().values.address(at(access.base, 0))?);
        let offset = sum.above(of_base)? as u32;
        let way = |w: &mut Self, bits: u32| {
            let (mut facts, spot) = (facts.clone(), w.asm.spot(plain));
            facts.learn_phase(of_base, bits, ways);
            w.versions().add(address, spot, facts, Kind::Fork(loop_units))
        };
        // A misaligned halfword is left to compact code.
        let mut order: Vec<u32> = (0..4).collect();
        order.sort_by_key(|bits| (bits.wrapping_add(offset) % part.alignment(), *bits));
        let mut taken_off = 0u32;
        for (position, &bits) in order[..3].iter().enumerate() {
            self.calc(Alu::Add, regs.cell, regs.cell, taken_off.wrapping_sub(bits));
            taken_off = bits;
            let condition = self.test(Compare::Eq, regs.cell, Reg::ZERO, regs.back);
            let (target, next) = (way(self, bits), order[position + 1]);
            let is_last = position + 1 == ways.min(3) as usize;
            let step =
                Op::Calc { dst: regs.cell, alu: Alu::Add, left: regs.cell, right: bits.wrapping_sub(next).into() };
            let slot = (self.isa.has_delay_slots() && !is_last).then(|| self.asm.word_of(step));
            taken_off = if slot.is_some() { next } else { taken_off };
            self.asm.jump(Jump { condition, slot, after: plain, ..Jump::to(target) });
            if is_last {
                break;
            }
        }
        Some(if ways == 4 { way(self, order[3]) } else { self.needed_compact(address) })
    }

    /// The access of the unit at `address`, if it moves a part and many others are expected at known distances.
    fn walking_access(&self, address: u32) -> Option<(Address, Part)> {
        let (site, op) = self.survey.unit(address).last()?;
        let (Op::Load { data, address } | Op::Store { data, address }) = op else { return None };
        let (part, _) = Part::of(data).filter(|(part, _)| matches!(part, Part::Byte { .. } | Part::Half { .. }))?;
        let sequel = self.plan.outlook.after(site).filter(|_| self.plan.clears.is_none())?;
        (sequel.parts >= LEAST_PARTS).then_some((address, part))
    }
}
