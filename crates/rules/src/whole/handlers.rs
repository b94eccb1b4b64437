//! The rules for the handlers of traps.
//!
//! A handler has no caller: it neither returns through the link register nor touches the stack above its own frame.
//!
//! A return that resumes goes back to what was interrupted only if its register still holds what the trap put there. So
//! it stands in code that traps alone reach, which keeps to the stack that it finds and lets no other trap in. Nor does the program set that register
//! for a return to a constant, since each of the two returns could then take the other's address.
//!
//! An installed handler that resumes gives back, as a copy, each register that the code it may interrupt reads anywhere.
//!
//! Where the walk takes two loads of a word to give one value, no handler stores to that word. Where a handler has a
//! frame, the code that it may interrupt keeps nothing below the stack pointer.

use super::{Placement, Pool};
use crate::ranges::lies_in;
use crate::{Access, Checkable, Number, Reach, Root, Rule, Summary, Violation};
use aliasproof_isa::{Reg, RegSet};
use rustc_hash::FxHashSet;

impl Pool<'_> {
    pub(super) fn is_handler(&self, entry: u32) -> bool {
        let declared = &self.program.declarations;
        let is_vector = self.vectors.contains(&entry) && self.program.image.entry != Some(entry);
        (is_vector || declared.entries.contains(&entry)) && declared.reset != Some(entry)
    }

    /// Whether the code that starts at `entry` may resume what a trap interrupted.
    pub(super) fn resumes(&self, entry: u32) -> bool {
        self.called_from(vec![entry]).iter().any(|it| self.summaries[it].traps.resumes.is_some())
    }

    /// The registers that a handler may not give back when it resumes.
    pub(super) fn changed_by(&self, handler: &Summary) -> RegSet {
        let callee_resumes = handler.callees.iter().any(|callee| self.resumes(*callee));
        if callee_resumes { RegSet::ALL } else { handler.traps.changed }
    }

    /// The code that a trap may come in.
    fn interruptible(&self) -> FxHashSet<u32> {
        let is_interruptible = |entry: &u32| !self.is_handler(*entry) || !self.resumes(*entry);
        self.called_from(self.entered.iter().copied().filter(is_interruptible).collect())
    }

    fn check_registers(&self) -> Vec<Violation<'_>> {
        let installed =
            self.functions.iter().filter(|it| self.vectors.contains(&it.entry) && self.is_handler(it.entry));
        let mut changing =
            installed.map(|it| (it, self.changed_by(it))).filter(|(_, regs)| !regs.is_empty()).peekable();
        let code = changing.peek().map(|_| self.interruptible()).unwrap_or_default();
        let sites = code.iter().flat_map(|entry| &self.summaries[entry].reached).flat_map(|range| range.clone());
        let is_start = |site: &u32| site.is_multiple_of(self.program.image.isa.alignment());
        let reads = sites.filter(is_start).filter_map(|site| self.program.instruction(site)).map(|it| it.op.reads());
        let read = reads.fold(RegSet::EMPTY, RegSet::union).without(Reg::ZERO);
        let spoiling = changing.filter(|(_, regs)| !regs.intersection(read).is_empty());
        spoiling
            .map(|(it, _)| Violation::at(Rule::RegistersKept, it.entry, it.traps.resumes.unwrap_or(it.entry)))
            .collect()
    }

    pub(super) fn check_handlers(&self) -> Vec<Violation<'_>> {
        let functions = || self.functions.iter();
        let resumes = |summary: &Summary| summary.traps.resumes.is_some();
        // Code that merely stands at one of the processor's own vectors, and is called, is a function like any other.
        let is_installed = |entry: u32| {
            functions().any(|it| it.traps.vectors.contains(&entry))
                || !functions().any(|it| it.callees.contains(&entry))
        };
        let (mut found, mut resuming) = (self.check_registers(), FxHashSet::default());
        for Summary { entry, interface, frame, .. } in functions().filter(|it| self.is_handler(it.entry)) {
            let code = self.called_from(vec![*entry]);
            let does_resume = self.resumes(*entry);
            let has_caller =
                interface.returns || frame.open || !interface.reads.is_empty() || !interface.writes.is_empty();
            if has_caller && (does_resume || (self.vectors.contains(entry) && is_installed(*entry))) {
                found.push(Violation::at(Rule::HandlerHasNoCaller, *entry, *entry));
            }
            resuming.extend(code.into_iter().filter(|_| does_resume));
        }
        let others = functions().any(|it| resumes(it)).then(|| self.entered.iter().filter(|it| !self.is_handler(**it)));
        let without_trap = self.called_from(others.into_iter().flatten().copied().collect());
        for Summary { entry, traps, .. } in functions() {
            let sites = [
                (traps.resumes.filter(|_| without_trap.contains(entry)), Rule::KnownTrapReturn),
                (traps.goto.filter(|_| !resuming.is_empty()), Rule::TrapReturnKept),
                (traps.stacks.first().map(|_| *entry).filter(|_| resuming.contains(entry)), Rule::HandlerHasNoCaller),
                (traps.lets_trap_in.filter(|_| resuming.contains(entry)), Rule::TrapReturnKept),
            ];
            found.extend(sites.into_iter().filter_map(|(site, rule)| Some(Violation::at(rule, *entry, site?))));
        }
        found
    }

    pub(super) fn check_room_for_handlers(&self, placement: &Placement) -> Vec<Violation<'_>> {
        if self.functions.iter().all(|it| !self.is_handler(it.entry) || it.interface.depth == Some(0)) {
            return Vec::new();
        }
        let interruptible = self.interruptible();
        let slots = self.functions.iter().filter_map(|it| Some((it.entry, it.traps.below_stack?)));
        let pointers = placement.touches.iter().filter(|touch| self.is_below_stack(touch));
        let below = slots.chain(pointers.map(|touch| (touch.access.function, touch.access.site)));
        let below = below.filter(|(function, _)| interruptible.contains(function));
        below.map(|(function, site)| Violation::at(Rule::RoomForHandlers, function, site)).collect()
    }

    pub(super) fn check_rereads(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let in_trap = self.called_from(self.entered.iter().copied().filter(|it| self.is_handler(*it)).collect());
        let is_in_trap = |access: &Access| access.writes() && in_trap.contains(&access.function);
        let stores: Vec<_> =
            placement.touches.iter().filter(|touch| is_in_trap(touch.access) && !touch.is_checked_slot()).collect();
        let is_wild = placement.anywhere.iter().any(|access| is_in_trap(access));
        let is_changed = |word: Reach| is_wild || stores.iter().any(|store| store.reach.overlaps(&word));
        let mut found = Vec::new();
        for Summary { entry, traps, .. } in self.functions.iter().filter(|_| !in_trap.is_empty()) {
            for &(address, site) in &traps.rereads {
                let reach = match address {
                    Number::Stack(height) => Reach::at(Some(Root::Frame(*entry)), height.into(), 4),
                    _ => Reach::at(None, address.known().unwrap_or(0).into(), 4),
                };
                found.extend(is_changed(reach).then(|| Violation::at(Rule::RereadKept, *entry, site)));
            }
        }
        found
    }
}

/// Where traps may go: to the vectors that the program sets, and to the processor's own if code stands there for no
/// other purpose.
pub(super) fn vectors(program: &Checkable, functions: &[&Summary]) -> FxHashSet<u32> {
    let is_handler = |address: &u32| {
        let is_code =
            program.image.word(*address).is_some_and(|word| word != 0) && program.instruction(*address).is_some();
        let runs_through = |summary: &&Summary| summary.entry != *address && lies_in(&summary.reached, *address);
        is_code && program.image.entry.is_some_and(|entry| entry != *address) && !functions.iter().any(runs_through)
    };
    let own = aliasproof_isa::vectors(program.image.isa);
    own.fixed_addresses()
        .filter(is_handler)
        .chain(functions.iter().flat_map(|summary| &summary.traps.vectors).copied())
        .collect()
}
