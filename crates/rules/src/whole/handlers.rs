//! The rules for the handlers of traps.
//!
//! A handler has no caller: it neither returns through the link register nor touches the stack above its own frame. One
//! that never resumes is a further start of the program. Each of the processor's own vectors that has code is a handler,
//! or else the program makes no trap.
//!
//! A handler that *resumes* must be as if it had not run, but for its stores. So its return stands in code that traps
//! alone reach, which keeps to the stack that it finds and leaves the status alone. It gives back, as a copy, each
//! register that the code it may interrupt reads anywhere. Beside it the program makes no return from a trap to a
//! constant, since each of the two returns could take the other's address. If it stands at a vector, it
//! [makes no trap](super::faults) of its own, and does not answer a system call in place of a kernel.
//!
//! Where the walk takes two loads of a word to give one value, no handler stores to that word. Where a handler has a
//! frame, the code that it may interrupt keeps nothing below the stack pointer. Where it may rebuild an address, or fault
//! on a misaligned slot, that code keeps the stack pointer aligned.

use super::{Placement, Pool};
use crate::ranges::lies_in;
use crate::{Access, Checkable, Effect, Number, Reach, Root, Rule, Summary, Violation};
use aliasproof_isa::{Op, Other, Reg, RegSet, Service};
use rustc_hash::FxHashSet;

/// The most bytes of padding that a trap is followed through.
const LONGEST_PADDING: u32 = 0x200;

impl<'a> Pool<'a> {
    pub(super) fn is_handler(&self, entry: u32) -> bool {
        let declared = &self.program.declarations;
        let is_vector = self.vectors.contains(&entry) && self.program.image.entry != Some(entry);
        (is_vector || declared.entries.contains(&entry)) && declared.reset != Some(entry)
    }

    /// Whether the code that starts at `entry` may resume what a trap interrupted.
    pub(super) fn resumes(&self, entry: u32) -> bool {
        self.called_from(vec![entry]).iter().any(|it| self.summaries[it].traps.resumes.is_some())
    }

    /// The functions that the entries which are `wanted` reach, in address order.
    fn started_by(&self, wanted: impl Fn(u32) -> bool) -> Vec<&'a Summary> {
        let reached = self.called_from(self.entered.iter().copied().filter(|entry| wanted(*entry)).collect());
        self.functions.iter().copied().filter(|summary| reached.contains(&summary.entry)).collect()
    }

    /// The code that a trap may come in.
    fn interruptible(&self) -> Vec<&'a Summary> {
        self.started_by(|entry| !self.is_handler(entry) || !self.resumes(entry))
    }

    pub(super) fn check_handlers(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let (functions, mut found) = (|| self.functions.iter(), Vec::new());
        let is_installed = |entry: u32| functions().any(|it| it.traps.vectors.contains(&entry));
        let is_called = |entry: u32| functions().any(|it| it.callees.contains(&entry));
        let mut handles = FxHashSet::default();
        for Summary { entry, interface, frame, .. } in functions().filter(|it| self.is_handler(it.entry)) {
            if !interface.returns && !frame.open && interface.reads.is_empty() && interface.writes.is_empty() {
                handles.insert(*entry);
            // Code that merely stands at one of the processor's own vectors, and is called, is a function like any other.
            } else if self.resumes(*entry)
                || is_installed(*entry)
                || (self.vectors.contains(entry) && !is_called(*entry))
            {
                found.push(Violation::at(Rule::HandlerHasNoCaller, *entry, *entry));
            }
        }
        if own_vectors(self.program).any(|vector| !handles.contains(&vector)) && found.is_empty() {
            let trap = self.trap_in(&self.functions, placement);
            found.extend(trap.map(|(function, site)| Violation::at(Rule::VectorHasHandler, function, site)));
        }
        found.extend(self.check_late_uses(placement));
        let is_strict = self.program.image.isa.faults_on_misaligned();
        let needs_alignment = |it: &&Summary| it.uses_rebuilder || (it.has_slots && is_strict);
        if self.started_by(|entry| self.is_handler(entry)).iter().any(needs_alignment) {
            let misaligning = self.interruptible().into_iter().filter(|it| it.traps.misaligns);
            found.extend(misaligning.map(|it| Violation::at(Rule::AlignedForHandlers, it.entry, it.entry)));
        }
        if functions().any(|summary| summary.traps.resumes.is_some()) {
            found.extend(self.check_resumption(placement));
        }
        found
    }

    /// A trap that does not resume may come between a pointer's step and its use, again and again.
    fn check_late_uses(&self, placement: &Placement) -> impl Iterator<Item = Violation<'_>> {
        let starts = self.entered.iter().copied().filter(|entry| self.is_handler(*entry) && !self.resumes(*entry));
        let after_trap = self.called_from(starts.collect());
        let loads = |it: &Access| matches!(it.effect, Effect::Load(Some(_))) && after_trap.contains(&it.function);
        let loads_pointer = !after_trap.is_empty() && placement.touches.iter().any(|touch| loads(touch.access));
        let exposed = self.functions.iter().filter(move |_| loads_pointer);
        exposed.filter_map(|it| Some(Violation::at(Rule::UsedBeforeTrap, it.entry, it.late_use?)))
    }

    fn check_resumption(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let without_trap = self.started_by(|entry| !self.is_handler(entry));
        let resuming = self.started_by(|entry| self.is_handler(entry) && self.resumes(entry));
        let (interruptible, mut found) = (self.interruptible(), Vec::new());
        let mut refuse = |rule, code: &[&Summary], site: &dyn Fn(&Summary) -> Option<u32>| {
            found.extend(code.iter().filter_map(|it| Some(Violation::at(rule, it.entry, site(it)?))));
        };
        refuse(Rule::KnownTrapReturn, &without_trap, &|it| it.traps.resumes);
        if resuming.is_empty() {
            return found;
        }
        let (isa, read) = (self.program.image.isa, self.registers_read(&interruptible));
        let spoils = |it: &Summary| {
            // A callee knows nothing of what its callers have changed.
            let is_called = resuming.iter().any(|caller| caller.callees.contains(&it.entry));
            is_called || !it.traps.changed.intersection(read).is_empty()
        };
        refuse(Rule::RegistersKept, &resuming, &|it| it.traps.resumes.filter(|_| spoils(it)));
        refuse(Rule::HandlerHasNoCaller, &resuming, &|it| it.traps.stacks.first().map(|_| it.entry));
        refuse(Rule::TrapReturnKept, &self.functions, &|it| it.traps.goto);
        let is_loud = |op| matches!(op, Op::Other(Other::Control(access)) if !isa.is_quiet(access));
        refuse(Rule::TrapReturnKept, &resuming, &|it| Some(self.instructions(it).find(|(_, it)| is_loud(it.op))?.0));
        let installed = self.started_by(|entry| self.vectors.contains(&entry) && self.resumes(entry));
        if !installed.is_empty() && aliasproof_isa::vectors(isa).passes_call {
            refuse(Rule::CallsKernel, &interruptible, &|it| Some(it.system_calls.first()?.0));
        }
        let trap = self.trap_in(&installed, placement);
        found.extend(trap.map(|(function, site)| Violation::at(Rule::TrapReturnKept, function, site)));
        found
    }

    /// The registers that `code`, or the outside code and the rebuilder that it calls, may read.
    fn registers_read(&self, code: &[&Summary]) -> RegSet {
        let abi = self.program.abi;
        let has_outside = self.program.is_open() || code.iter().any(|it| !it.trusted_calls.is_empty());
        let outside = if has_outside { RegSet::ALL.minus(abi.reserved.minus(abi.preserved)) } else { RegSet::EMPTY };
        let rebuilder = self.rebuilder().map(|it| it.temporaries.with(it.input).with(it.output).with(it.link));
        let of_call = |(_, number): &(u32, Option<u32>)| match number.and_then(|it| abi.system_call.service(it)) {
            Some(Service::Exit) => RegSet::of(&[abi.system_call.number]),
            _ => RegSet::of(abi.system_call.arguments).with(abi.system_call.number),
        };
        let calls = code.iter().flat_map(|it| &it.system_calls).map(of_call);
        let own = code.iter().flat_map(|it| self.instructions(it)).map(|(_, instruction)| instruction.op.reads());
        own.chain(calls).chain(rebuilder).fold(outside, RegSet::union).without(Reg::ZERO)
    }

    pub(super) fn check_room_for_handlers(&self, placement: &Placement) -> Vec<Violation<'_>> {
        if self.functions.iter().all(|it| !self.is_handler(it.entry) || it.interface.depth == Some(0)) {
            return Vec::new();
        }
        let interruptible: FxHashSet<u32> = self.interruptible().iter().map(|summary| summary.entry).collect();
        let is_interruptible = |owner: Option<u32>| owner.is_some_and(|function| interruptible.contains(&function));
        let owners = self.functions.iter().filter(|it| is_interruptible(Some(it.entry)));
        let slots = owners.filter_map(|it| Some((it.entry, it.traps.below_stack?)));
        let pointers = placement.touches.iter().filter(|it| is_interruptible(it.reach.root.and_then(Root::function)));
        let pointers = pointers.filter(|it| self.is_below_stack(it)).map(|it| (it.access.function, it.access.site));
        slots.chain(pointers).map(|(function, site)| Violation::at(Rule::RoomForHandlers, function, site)).collect()
    }

    pub(super) fn check_rereads(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let in_trap = self.called_from(self.entered.iter().copied().filter(|it| self.is_handler(*it)).collect());
        if in_trap.is_empty() {
            return Vec::new();
        }
        let is_in_trap = |access: &Access| access.writes() && in_trap.contains(&access.function);
        let stores: Vec<_> =
            placement.touches.iter().filter(|touch| is_in_trap(touch.access) && !touch.is_checked_slot()).collect();
        let is_wild = placement.anywhere.iter().any(|access| is_in_trap(access));
        let is_changed = |word: Reach| is_wild || stores.iter().any(|store| store.reach.overlaps(&word));
        let mut found = Vec::new();
        for Summary { entry, traps, .. } in &self.functions {
            for &(address, site) in &traps.rereads {
                let may_differ = match address {
                    // A word of the caller's frame has another root there.
                    Number::Stack(0..) => is_wild || !stores.is_empty(),
                    Number::Stack(height) => is_changed(Reach::at(Some(Root::Frame(*entry)), height.into(), 4)),
                    _ => is_changed(Reach::at(None, address.known().unwrap_or(0).into(), 4)),
                };
                found.extend(may_differ.then(|| Violation::at(Rule::RereadKept, *entry, site)));
            }
        }
        found
    }
}

/// Where the processor's own vectors lead to in an executable, past any padding of zeros.
fn own_vectors(program: &Checkable) -> impl Iterator<Item = u32> {
    let image = program.image;
    let is_padding = |at: &u32| image.word(*at) == Some(0);
    // A board starts with 0 in its vector register.
    let fixed: Vec<u32> = aliasproof_isa::vectors(image.isa).fixed_addresses().chain(image.board.map(|_| 0)).collect();
    let reached =
        fixed.into_iter().filter_map(move |at| (at..at + LONGEST_PADDING).step_by(4).find(|at| !is_padding(at)));
    reached.filter(|at| image.entry.is_some() && program.instruction(*at).is_some())
}

/// Where traps may go: to the vectors that the program sets, and to the processor's own if no other code runs there.
pub(super) fn vectors(program: &Checkable, functions: &[&Summary]) -> FxHashSet<u32> {
    let is_free = |at: &u32| {
        program.image.entry != Some(*at) && !functions.iter().any(|it| it.entry != *at && lies_in(&it.reached, *at))
    };
    let set = functions.iter().flat_map(|summary| &summary.traps.vectors).copied();
    own_vectors(program).filter(is_free).chain(set).collect()
}
