//! **The rule.** Each landing starts with its type, and each instruction is checked in the state that the one before it
//! leaves. Control that runs into a landing must satisfy its type, and none may run off the end of a stretch. An
//! instruction that nothing runs into and that is no landing never runs.

use crate::jump::Jump;
use crate::recipe::Recipe;
use crate::state::State;
use crate::verdict::{Cause, Reliance, Sealed, Violation, require};
use crate::{Claims, NO_LABEL, Stretch};
use aliasproof_isa::{Alu, Condition, Delay, Instruction, Op, Target};
use aliasproof_load::{Declarations, Image};

/// The one pass over a program.
pub(crate) struct Pass<'a> {
    pub image: &'a Image,
    pub declarations: &'a Declarations,
    pub recipe: Recipe<'a>,
    pub table_entry: Option<Jump>,
    /// The operation that clears the extra bits, if the claims rest on one.
    pub clearing: Option<Alu>,
    /// The instruction that is being checked.
    address: u32,
    sealed: Sealed,
}

/// Accepts a program if `claims` prove it sealed.
pub fn validate(image: &Image, declarations: &Declarations, claims: &Claims) -> Result<Sealed, Violation> {
    let address = image.entry.unwrap_or_default();
    let recipe = Recipe::new(claims).map_err(|cause| Violation { address, cause })?;
    let mut pass =
        Pass { image, declarations, recipe, table_entry: None, clearing: None, address, sealed: Sealed::default() };
    let checked = pass.check_claims().and_then(|()| claims.code.iter().try_for_each(|stretch| pass.walk(stretch)));
    checked.map_err(|cause| Violation { address: pass.address, cause })?;
    Ok(pass.sealed)
}

impl Pass<'_> {
    fn check_claims(&mut self) -> Result<(), Cause> {
        let claims = self.recipe.claims;
        let in_order = claims.code.windows(2).all(|pair| pair[0].end() <= pair[1].start.into());
        require(in_order && claims.code.iter().all(|stretch| stretch.end() < 1 << 32), Cause::Claims)?;
        for map in &claims.maps {
            let labelled = |address| claims.label(address) == map.label;
            require(map.label != NO_LABEL && map.addresses.members().all(labelled), Cause::Claims)?;
        }
        match &claims.canon {
            Some(canon) => self.table_entry = Some(self.check_table(canon)?),
            None => {
                self.clearing = Some(self.declarations.clears.ok_or(Cause::Claims)?.alu());
                self.rely_on(Reliance::Clearing);
            }
        }
        self.check_private()?;
        self.check_entries()
    }

    fn walk(&mut self, stretch: &Stretch) -> Result<(), Cause> {
        let (mut state, mut reached, mut index) = (State::unknown(0), false, 0);
        while let Some(&label) = stretch.labels.get(index) {
            self.address = stretch.start + 4 * index as u32;
            index += 1;
            if label != NO_LABEL {
                let landing = self.recipe.claims.type_of(label).ok_or(Cause::Claims)?;
                require(!reached || state.satisfies(landing, &self.recipe), Cause::Landing)?;
                (state, reached) = (State::of(landing, &self.recipe), true);
            }
            if !reached {
                continue;
            }
            self.sealed.instructions += 1;
            let Ok(instruction) = self.instruction_at(self.address) else {
                self.semihosting(&mut state)?;
                continue;
            };
            match instruction.op {
                Op::Jump { .. } => {
                    let jump = self.jump_at(self.address)?;
                    if jump.delay != Delay::None {
                        require(stretch.labels.get(index) == Some(&NO_LABEL), Cause::Instruction)?;
                        index += 1;
                    }
                    reached = self.jump(&mut state, jump, self.address)?;
                }
                Op::SystemCall => self.system_call(&mut state)?,
                Op::Trap(Condition::Always) => self.leave_and_come_back(&mut state),
                Op::ExceptionReturn => {
                    self.return_from_trap(&state, self.address)?;
                    reached = false;
                }
                op => self.step(&mut state, op)?,
            }
        }
        require(!reached, Cause::Landing)
    }

    /// The start of a call to the debugger, which does not decode.
    fn semihosting(&mut self, state: &mut State) -> Result<(), Cause> {
        let call = self.image.isa.semihosting(self.image.bytes_from(self.address));
        require(
            call.is_some() && self.image.segment(self.address).is_some_and(|found| found.executable),
            Cause::Instruction,
        )?;
        self.leave_and_come_back(state);
        Ok(())
    }

    #[inline]
    fn instruction_at(&self, address: u32) -> Result<Instruction, Cause> {
        self.image.instruction(address).filter(|instruction| instruction.size == 4).ok_or(Cause::Instruction)
    }

    pub fn jump_at(&self, address: u32) -> Result<Jump, Cause> {
        let Instruction { op: Op::Jump { condition, target, link }, delay, .. } = self.instruction_at(address)? else {
            return Err(Cause::Instruction);
        };
        // A trap in the delay slot runs the jump again, with its link already written.
        let relinks = matches!(target, Target::Indirect(through, _) if link == Some(through));
        require(delay == Delay::None || !relinks, Cause::Instruction)?;
        let slot = if delay == Delay::None { Op::Nop } else { self.instruction_at(address.wrapping_add(4))?.op };
        Ok(Jump { condition, target, link, delay, slot })
    }

    pub fn rely_on(&mut self, reliance: Reliance) {
        self.sealed.relies_on.entry(reliance).or_default().push(self.address);
    }
}
