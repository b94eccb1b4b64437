//! The rules for functions that a loader, a trap or code outside the input starts.
//!
//! Each is checked, with what such a start passes, and needs nothing of its caller.

use super::Pool;
use super::loader::{self, loaders_words};
use crate::ranges::lies_in;
use crate::{Checkable, Form, Place, Root, Rule, Shape, Violation};
use std::ops::Range;

impl Pool<'_> {
    /// The code that a trap or code outside the input may start, and that is not checked as an entry.
    pub fn unchecked_entries(&self) -> Vec<u32> {
        let (program, reached) = (self.program, self.reached_code());
        let is_entry = |address: &u32| self.functions.binary_search_by_key(address, |summary| summary.entry).is_ok();
        // A word in a table may be a label of the function that reaches it.
        let is_label =
            |address: u32| lies_in(&reached, address) && program.image.code_pointers.binary_search(&address).is_ok();
        let is_function = |address: &&u32| !is_label(**address) && !program.is_data(**address);
        let started = self.escaped.iter().filter(is_function).chain(&self.vectors);
        let mut entries: Vec<_> = started.copied().filter(|it| !is_entry(it) && !program.is_trusted(*it)).collect();
        entries.sort_unstable();
        entries.dedup();
        entries
    }

    pub(super) fn check_entries(&self) -> Vec<Violation<'_>> {
        let program = self.program;
        let is_called =
            |entry: u32| self.escaped.contains(&entry) || self.functions.iter().any(|it| it.callees.contains(&entry));
        let entered = self.functions.iter().filter(|summary| self.entered.contains(&summary.entry));
        let unmet_needs = entered.filter_map(|summary| {
            let (entry, needs) = (summary.entry, &summary.interface);
            let is_started = is_started(program, entry) || self.vectors.contains(&entry);
            let rules = [
                (needs.needs_rebuilt_stack, Rule::StartsWithoutRebuiltStack),
                (needs.needs_address && is_started, Rule::StartsWithoutAddress),
                (
                    program.image.entry == Some(entry)
                        && needs.reads.iter().any(|it| i64::from(it.offset) < loaders_words(program)),
                    Rule::StartsWithoutHome,
                ),
                (
                    summary.needs_no_caller && (is_called(entry) || self.vectors.contains(&entry)),
                    Rule::FixedStackEnteredOnce,
                ),
            ];
            rules.into_iter().find(|(is_broken, _)| *is_broken).map(|(_, rule)| Violation::at(rule, entry, entry))
        });
        let copied = self.functions.iter().filter_map(|summary| {
            let code = summary.reached.iter().find(|code| program.is_copied(code.start))?;
            Some(Violation::at(Rule::CodeInPlace, summary.entry, code.start))
        });
        unmet_needs.chain(copied).collect()
    }
}

/// Whether a loader or an interrupt starts `function`, rather than a call.
fn is_started(program: &Checkable, function: u32) -> bool {
    program.image.entry == Some(function) || (!program.is_library() && program.declarations.entries.contains(&function))
}

/// What code outside the input passes in `place`.
pub(crate) fn outside_argument(program: &Checkable, function: u32, is_open: bool, place: Place) -> Form {
    let is_called = !is_started(program, function);
    match place {
        Place::Reg(reg) if is_called && Some(reg) == program.abi.callee_address => {
            Form::new(Shape::Const(function), function)
        }
        // A loader passes pointers on the stack alone, and an interrupt passes none.
        Place::Reg(_) if !is_called => Form::unknown(function),
        // A pointer that runs through the caller's frame may come to the same word.
        Place::Slot(offset) if is_open || !is_called => {
            stack_argument(program, function, offset.into()..i64::from(offset) + 4)
        }
        _ => Form::new(Shape::Root(Root::Outside { origin: function, place: Some(place), field: None }), function),
    }
}

/// What code outside the input passes in these `bytes` of the stack.
pub(super) fn stack_argument(program: &Checkable, function: u32, bytes: Range<i64>) -> Form {
    let root = Root::Outside { origin: function, place: Some(Place::Reg(program.abi.stack)), field: None };
    match is_started(program, function) {
        true if program.image.entry == Some(function) => loader::word(program, function, root, bytes),
        true => Form::unknown(function),
        false => Form::new(Shape::Root(root), function),
    }
}
