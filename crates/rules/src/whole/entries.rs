//! The rules for functions that a loader, a trap or code outside the input starts.
//!
//! Each is checked, with what such a start passes, and needs nothing of its caller.

use super::loader::{self, loaders_words};
use super::{Placement, Pool, Touch};
use crate::ranges::{lies_in, meets, merged, widened};
use crate::{Callee, Checkable, Evidence, Form, Place, Root, Rule, Shape, Summary, Violation};
use aliasproof_isa::RegSet;
use rustc_hash::FxHashSet;
use std::ops::Range;

impl Pool<'_> {
    /// The code that a trap or code outside the input may start, and that is not checked as an entry.
    pub fn unchecked_entries(&self) -> Vec<u32> {
        let is_entry = |address: &u32| self.functions.binary_search_by_key(address, |summary| summary.entry).is_ok();
        let started = self.escaped.iter().chain(&self.vectors).copied();
        let mut entries: Vec<_> = started.filter(|it| !is_entry(it) && !self.program.is_trusted(*it)).collect();
        entries.sort_unstable();
        entries.dedup();
        entries
    }

    /// Whether the function at `entry` is called, or its address gets to outside code.
    pub(super) fn is_called(&self, entry: u32) -> bool {
        self.escaped.contains(&entry) || self.functions.iter().any(|it| it.callees.contains(&entry))
    }

    /// Whether outside code can call the function at `entry` by name.
    fn is_exported(&self, entry: u32) -> bool {
        let (program, symbols) = (self.program, &self.program.image.symbols);
        let mut names =
            symbols[symbols.partition_point(|it| it.address < entry)..].iter().take_while(|it| it.address == entry);
        program.is_open() && !is_started(program, entry) && names.any(|it| it.exported)
    }

    /// The functions that outside code may call, and that change a preserved register. One that restores a context may
    /// do so, if that is a floating-point register or the thread pointer.
    pub(super) fn context_setters(&self) -> impl Iterator<Item = u32> {
        let changes =
            |it: &&&Summary| !self.program.abi.preserved.minus(it.interface.preserved).is_empty() && !it.is_refused();
        self.functions
            .iter()
            .filter(changes)
            .map(|it| it.entry)
            .filter(|it| self.is_exported(*it) || self.escaped.contains(it))
    }

    /// Whether code outside the input may call any of the functions.
    pub fn has_callers(&self) -> bool {
        self.program.is_open()
            || self.escaped.iter().any(|it| !is_started(self.program, *it) && !self.program.is_trusted(*it))
    }

    /// All functions of a library are taken to be given one global pointer and one thread pointer. So where an access
    /// goes through one of them, no function writes that register.
    pub(super) fn check_common_pointers(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let (program, abi) = (self.program, self.program.abi);
        let is_written = |reg| program.is_library() && self.functions.iter().any(|it| it.changed.contains(reg));
        let global = abi.global.filter(|reg| is_written(*reg)).map(|_| program.global_pointer(0));
        let of_thread = is_written(abi.thread).then(|| Form::new(Shape::Root(thread(program)), 0));
        let unsteady: Vec<Form> = global.into_iter().chain(of_thread).filter(|it| !it.is_anything()).collect();
        let touches = placement.touches.iter().filter(|touch| unsteady.iter().any(|it| has_part(&touch.address, it)));
        touches.map(|touch| Violation::of(Rule::CommonPointerKept, touch.access, Evidence::None)).collect()
    }

    /// Outside code stores a stack argument at an offset from its stack pointer, so it is reached in no other way.
    pub(super) fn check_stack_arguments(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let is_astray = |touch: &&Touch| {
            let Some(frame @ Root::Frame(function)) = touch.reach.root else { return false };
            let is_above = touch.reach.bytes.end > self.program.abi.home_area.into() && touch.has_calculation();
            let is_direct = || *touch.address.base_and_offset().0.shape() == Shape::Root(frame);
            is_above
                && self.is_entered(function)
                && !is_started(self.program, function)
                && !self.is_handler(function)
                && !is_direct()
        };
        let is_sound = |touch: &&Touch| self.summary(touch.access.function).is_some_and(|it| !it.is_refused());
        let astray = placement.touches.iter().filter(|_| self.program.is_open()).filter(is_astray).filter(is_sound);
        astray.map(|touch| Violation::of(Rule::ArgumentAtOffset, touch.access, Evidence::None)).collect()
    }

    pub(super) fn check_entries(&self) -> Vec<Violation<'_>> {
        let program = self.program;
        let starts = [program.image.entry, program.declarations.reset];
        let may_return_to_code = !program.image.entry_returns && !program.runs_nothing_at_null();
        let entered = self.functions.iter().filter(|summary| self.entered.contains(&summary.entry));
        let unmet_needs = entered.filter_map(|summary| {
            let (entry, needs) = (summary.entry, &summary.interface);
            let is_started = is_started(program, entry) || self.vectors.contains(&entry);
            let general = program.abi.preserved.intersection(RegSet::GENERAL);
            let owed = match self.escaped.contains(&entry) {
                true if program.is_library() => general,
                true => program.abi.preserved,
                false if self.is_exported(entry) => general.without(program.abi.thread),
                false => RegSet::EMPTY,
            };
            let is_kept = owed.minus(needs.preserved).is_empty();
            let rules = [
                (needs.needs_rebuilt_stack, Rule::StartsWithoutRebuiltStack),
                (needs.needs_address && is_started, Rule::StartsWithoutAddress),
                (needs.returns && starts.contains(&Some(entry)) && may_return_to_code, Rule::StartsWithoutLink),
                (!is_kept && !summary.is_refused(), Rule::CallbackPreserves),
                (
                    program.image.entry == Some(entry)
                        && needs.reads.iter().any(|it| i64::from(it.offset) < loaders_words(program)),
                    Rule::StartsWithoutHome,
                ),
                (
                    summary.needs_no_caller && (self.is_called(entry) || self.vectors.contains(&entry)),
                    Rule::FixedStackEnteredOnce,
                ),
            ];
            rules.into_iter().find(|(is_broken, _)| *is_broken).map(|(_, rule)| Violation::at(rule, entry, entry))
        });
        let copied = self.functions.iter().filter_map(|summary| {
            let rebuilder = program.rebuilder.iter().filter(|_| summary.uses_rebuilder).flat_map(|it| &it.reached);
            let code = summary.reached.iter().chain(rebuilder).find(|code| meets(&program.copied, &widened(code)))?;
            Some(Violation::at(Rule::CodeInPlace, summary.entry, code.start))
        });
        let is_unfit = |vector: &u32| program.is_trusted(*vector) || starts.contains(&Some(*vector));
        let unfit = self.functions.iter().filter(|summary| summary.traps.vectors.iter().any(is_unfit));
        unmet_needs
            .chain(copied)
            .chain(unfit.map(|it| Violation::at(Rule::VectorIsHandler, it.entry, it.entry)))
            .collect()
    }
}

fn has_part(form: &Form, wanted: &Form) -> bool {
    form == wanted || form.shape().parts().any(|part| has_part(part, wanted))
}

/// Whether any code runs that is not checked. A pointer to such code comes only from such code.
pub(super) fn has_outside_code(program: &Checkable, functions: &[&Summary]) -> bool {
    let has_dynamic_loader = !program.image.relocatable && !program.image.code_pointers.is_empty();
    program.is_open()
        || has_dynamic_loader
        || functions.iter().flat_map(|it| &it.trusted_calls).any(|(callee, ..)| *callee != Callee::Outside)
}

/// The code that outside code may get the address of, if any outside code runs: each that is in a word of data, or that a
/// function lets go. Only a function's own labels, data, and the insides of a function that is not checked are left out.
pub(super) fn escaped(program: &Checkable, functions: &[&Summary]) -> FxHashSet<u32> {
    let (image, all) = (program.image, || functions.iter());
    if !has_outside_code(program, functions) {
        return FxHashSet::default();
    }
    let labels: FxHashSet<u32> = all().flat_map(|summary| &summary.labels).copied().collect();
    // The labels of a jump that was not followed are not known, and the program is refused for it.
    let cut_short = merged(all().filter(|it| it.is_cut_short).flat_map(|it| &it.reached).cloned().collect());
    let (data, reached) =
        (merged(image.data_in_code.clone()), merged(all().flat_map(|it| &it.reached).cloned().collect()));
    let is_unchecked = |at: u32| {
        program.sized_object(at).is_some_and(|it| program.is_named_start(it.start) && !lies_in(&reached, it.start))
    };
    let is_inside = |at: u32| labels.contains(&at) || lies_in(&cut_short, at) || lies_in(&data, at) || is_unchecked(at);
    let words = (!program.is_library()).then(|| program.data_words().filter(|word| program.has_code(*word)));
    let made = all().flat_map(|summary| &summary.escaped_code).chain(&image.code_pointers).copied();
    made.chain(words.into_iter().flatten()).filter(|at| program.is_named_start(*at) || !is_inside(*at)).collect()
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
        // These two are the same in every call, and lead to the input's own data.
        Place::Reg(reg) if Some(reg) == program.abi.global || reg == program.abi.thread => match program.is_library() {
            true if reg == program.abi.thread => Form::new(Shape::Root(thread(program)), function),
            true => program.global_pointer(function),
            false => Form::unknown(function),
        },
        // A pointer that runs through the caller's frame may come to the same word.
        Place::Slot(offset) if is_open || !is_called => {
            stack_argument(program, function, offset.into()..i64::from(offset) + 4)
        }
        _ => Form::new(Shape::Root(Root::Outside { origin: function, place: Some(place), field: None }), function),
    }
}

/// The root of a library's thread-local data.
pub(crate) fn thread(program: &Checkable) -> Root {
    Root::Outside { origin: 0, place: Some(Place::Reg(program.abi.thread)), field: None }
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
