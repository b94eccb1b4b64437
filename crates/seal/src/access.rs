//! **The rule.** An access is one of these:
//!
//! | kind | base | offset and width | its calculation |
//! |---|---|---|---|
//! | canonical | a window plus a digit | 0, a word | a function of the address; never in the barred window |
//! | private | the private constant | any, in the barred window; whole words or doublewords | that constant plus the offset |
//! | declared | any number that keeps it in one declared region | any | does not matter |
//! | clean | a constant or a cleared value, on hardware that clears | any | the one of all clean accesses |
//!
//! So two accesses that share a byte outside the regions have one address and one calculation. A store to a cell
//! brings what the cell is claimed to hold, and only a private store can reach one.

use crate::pass::Pass;
use crate::state::State;
use crate::verdict::{Cause, Reliance, require};
use crate::{Numbers, Value};
use aliasproof_isa::{Address, Alu, Data, Operand};

/// Where an access goes.
pub(crate) enum Reach {
    /// To the cell with this index.
    Cell(usize),
    /// To no cell.
    Elsewhere,
}

impl Pass<'_> {
    pub fn access(&mut self, state: &State, data: Data, address: Address) -> Result<Reach, Cause> {
        let Operand::Imm(offset) = address.offset else { return Err(Cause::Access) };
        let (base, width) = (state.get(address.base), data.width());
        match (&self.recipe.claims.canon, base) {
            (None, Value::Canonical | Value::Constant(_)) => Ok(Reach::Elsewhere),
            _ if matches!(data, Data::Left(_) | Data::Right(_)) => Err(Cause::Access),
            (Some(_), Value::Canonical) => require(offset == 0 && width == 4, Cause::Access).map(|()| Reach::Elsewhere),
            (Some(canon), _) if base == Value::constant(canon.private.base) => {
                let (private, at) = (&canon.private, canon.private.base.wrapping_add(offset));
                let wide = at < private.wide_end;
                let whole = if wide { at % 8 == 0 && width >= 4 } else { width == 4 };
                let inside = self.recipe.is_private(at) && (!wide || self.recipe.is_private(at + 4));
                require(whole && inside, Cause::Access)?;
                let index = at.checked_sub(private.start).map(|distance| distance as usize / 4);
                Ok(index.filter(|index| *index < private.cells.len()).map_or(Reach::Elsewhere, Reach::Cell))
            }
            _ => {
                let numbers = Numbers::calculate(Alu::Add, self.recipe.numbers(base), Numbers::exactly(offset));
                let end = u64::from(numbers.last().ok_or(Cause::Access)?) + u64::from(width);
                let mut regions = self.declarations.regions.iter();
                let region =
                    regions.position(|region| region.range.start <= numbers.base && end <= region.range.end.into());
                self.rely_on(Reliance::Region(region.ok_or(Cause::Access)?));
                Ok(Reach::Elsewhere)
            }
        }
    }

    /// The cells and doublewords are aligned, and no other access reaches a cell.
    pub fn check_private(&self) -> Result<(), Cause> {
        let Some(canon) = &self.recipe.claims.canon else { return Ok(()) };
        let private = &canon.private;
        let end = u64::from(private.start) + 4 * private.cells.len() as u64;
        let apart =
            |region: &aliasproof_load::Region| region.range.end <= private.start || end <= region.range.start.into();
        let aligned = private.start % 4 == 0 && private.wide_end % 8 == 0 && private.wide_end <= private.start;
        require(aligned && self.declarations.regions.iter().all(apart), Cause::Claims)
    }
}
