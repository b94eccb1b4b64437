//! **The rule.** The entries of the link table are all one unconditional jump, whose slot at most calculates. They may
//! differ only in a digit that the slot adds. So an entry leaves a constant that depends on which entry it is: its link,
//! or that digit.
//!
//! Every other place in the table's margin is a landing with one label. A jump that stays within the margin and comes
//! back has therefore been to the table.

use crate::jump::Jump;
use crate::pass::Pass;
use crate::state::{Recent, State};
use crate::verdict::{Cause, require};
use crate::{Canon, Numbers, Value};
use aliasproof_isa::{Alu, Condition, Op, Operand, Target};

impl Pass<'_> {
    /// The one jump that all entries are, with zero for a digit in its slot.
    pub fn check_table(&self, canon: &Canon) -> Result<Jump, Cause> {
        let (table, digits) = (canon.table, self.recipe.numbers(canon.digit));
        let entry = self.entry_at(table.base, digits)?;
        let plain = entry.condition == Condition::Always && matches!(entry.slot, Op::Nop | Op::Calc { .. });
        let is_alike = |address| self.entry_at(address, digits) == Ok(entry);
        require(plain && table.last().is_some() && table.members().all(is_alike), Cause::Claims)?;

        let is_caught = |address| {
            Numbers::exactly(address).within(table) || self.recipe.claims.label(address) == canon.margin.label
        };
        let (first, last) = with_margin(canon).ok_or(Cause::Claims)?;
        require(
            canon.margin.bytes == 0 || (first..=last).step_by(entry.size() as usize).all(is_caught),
            Cause::Claims,
        )?;
        Ok(entry)
    }

    fn entry_at(&self, address: u32, digits: Numbers) -> Result<Jump, Cause> {
        let mut entry = self.jump_at(address)?;
        if let Op::Calc { alu: Alu::Add, right: Operand::Imm(added), .. } = &mut entry.slot {
            require(Numbers::exactly(std::mem::take(added)).within(digits), Cause::Claims)?;
        }
        Ok(entry)
    }

    /// Runs an entry of the link table, one of `entries`, which must come back to `next`.
    pub fn through_table(&mut self, state: &mut State, entries: Numbers, next: u32) -> Result<(), Cause> {
        let (canon, entry) = self.recipe.claims.canon.as_ref().zip(self.table_entry).ok_or(Cause::Claims)?;
        require(self.recipe.numbers(self.target(state, entry.target)).exact() == Some(next), Cause::Landing)?;
        let links = Numbers { base: entries.base.wrapping_add(entry.size()), free: entries.free };
        entry.link.iter().for_each(|link| state.set(*link, Value::Constant(links)));
        match entry.slot {
            Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(_) } => {
                let added = Value::Constant(self.recipe.numbers(canon.digit));
                state.set(dst, self.recipe.calculate(Alu::Add, state.get(left), added));
            }
            slot => self.step(state, slot)?,
        }
        state.recent = Recent::Nothing;
        Ok(())
    }

    /// The entries that `jump` may go to, if it is sure to go to the table or its margin. It checks the way to the margin,
    /// and leaves the state for the other way.
    pub fn entries_for(&mut self, state: &mut State, jump: Jump, next: u32) -> Result<Option<Numbers>, Cause> {
        let table = self.recipe.claims.canon.as_ref().zip(self.table_entry);
        let Some((canon, entry)) = table.filter(|_| jump.condition == Condition::Always) else { return Ok(None) };
        let targets = self.recipe.numbers(self.target(state, jump.target));
        if targets.within(canon.table) {
            return Ok(Some(targets));
        }
        if !is_within_margin(canon, targets, entry.size()) {
            return Ok(None);
        }
        let mut caught = state.clone();
        jump.link.iter().for_each(|link| caught.set(*link, Value::constant(next)));
        self.step(&mut caught, jump.slot)?;
        self.land(&caught, Value::Landing(canon.margin.label))?;
        if let Target::Indirect(through, distance) = jump.target
            && distance as u32 == canon.margin.distance
        {
            let base = canon.table.base.wrapping_sub(canon.margin.distance);
            state.set(through, Value::Number(Numbers { base, ..canon.table }));
        }
        Ok(Some(canon.table))
    }
}

/// The first and the last place of the table with its margin.
fn with_margin(Canon { table, margin, .. }: &Canon) -> Option<(u32, u32)> {
    table.base.checked_sub(margin.bytes).zip(table.last()?.checked_add(margin.bytes))
}

/// Whether each of `targets` is one of those places, which are `size` bytes apart.
fn is_within_margin(canon: &Canon, targets: Numbers, size: u32) -> bool {
    let Some(((first, last), highest)) = with_margin(canon).zip(targets.last()) else { return false };
    let is_inside = canon.margin.bytes > 0 && first <= targets.base && highest <= last;
    is_inside && (targets.base - first).is_multiple_of(size) && targets.free.is_multiple_of(size)
}
