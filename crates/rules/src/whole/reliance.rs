//! What a verdict takes on trust, each with the instructions that rely on it.

use super::entries::has_outside_code;
use super::loader::loaders_words;
use super::place::NULL_PAGES;
use super::{Index, Placement, Pool};
use crate::program::view;
use crate::walk::PAGE;
use crate::{Callee, Effect, OPEN_END, Root, Route, Solution, Span};
use aliasproof_isa::Service;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::ops::Range;

/// Below this address, the only memory is what the file or the user names.
const LOWEST_MAPPING: i64 = 1 << 16;

/// One thing that is taken on trust, in the order of the model's six assumptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Reliance {
    /// The code is not changed while it runs.
    CodeUnchanged,
    /// Nor by the linker.
    LayoutKept,
    /// The stack does not grow into other memory.
    StackApart,
    /// A size that is taken from the stack pointer does not take it round the address space.
    CarvingFits,
    /// The stack does not lie at the constant addresses that these accesses go to, which nothing names.
    StackElsewhere,
    /// A stack at a constant address that nothing names lies in plain memory.
    StackInMemory,
    /// The stack that starts at the constant `top`, and has no bound, stays at or above `floor`.
    StackAbove { top: u32, floor: u32 },

    /// An access stays within the bytes from `start` to `end` of `root`. The end of carved or allocated space is its own.
    Range { root: Option<Root>, start: i64, end: i64 },
    /// The steps between two uses of a pointer do not take it round the address space. See [`crate::Setting::trusts_steps`].
    ShortSteps,
    /// An access that may go anywhere reaches no private slot.
    PrivateSlots,
    /// A pointer is not used once its object's life has ended.
    Alive,
    /// Nothing depends on bytes of a local object that were never written.
    Written,

    /// An access to the pages round address 0 ends the run.
    NullFaults,
    /// A mapping that fails gives a number near 0, and what these accesses then reach is no memory.
    FailureFaults,
    /// An object from outside or from an allocator holds all the offsets that are used of it.
    ObjectsHold,
    /// Of the input's own memory, outside code writes only what is [lent](Reliance::Lent) or exported.
    WritesOnlyLent,
    /// Outside code that is given a pointer into these bytes writes no further.
    Lent { root: Option<Root>, start: i64, end: i64 },
    /// This code keeps its contract, and returns only if it is taken to.
    Call { callee: Callee, returns: bool },
    /// The system call with this number does what Linux's does.
    SystemCall(Option<u32>),
    /// The compiler's support routines are the usual ones.
    SupportRoutines,
    /// Outside code starts the input's only at these entries, which have been checked for that.
    KnownEntries,
    /// Those that call the input's functions use the calculations that these do.
    Callers,
    /// They load nothing unwritten from the stack, where these accesses leave owners below the stack pointer.
    CallersWriteFirst,
    /// They know that these functions change the thread pointer or saved floating-point registers.
    ContextSet,
    /// Memory and devices take the aligned accesses of a handler that resumes.
    MemoryAnswers,
    /// The loader starts the program as Linux does.
    Loader,
    /// What is stored as far from its address as the entry point is, is in place from the start.
    View,

    /// Handlers and other threads leave registers and memory as the code expects.
    NoInterference,

    /// The user declared this entry point.
    Entry(u32),
    /// The user declared the region that starts here.
    Region(u32),

    /// The user declared hardware that clears its extra bits.
    Clearing,
}

impl Reliance {
    /// Whether it is a part of the model's third assumption, that pointers behave.
    pub fn is_of_pointers(self) -> bool {
        use Reliance::*;
        matches!(self, Range { .. } | ShortSteps | PrivateSlots | Alive | Written)
    }
}

/// The instructions that rely on each, in order; none where the whole program does.
pub(super) type Reliances = BTreeMap<Reliance, Vec<u32>>;

#[derive(Default)]
struct Used(Reliances);

impl Used {
    fn everywhere(&mut self, reliance: Reliance, is_used: bool) {
        self.0.extend(is_used.then(|| (reliance, Vec::new())));
    }

    fn at(&mut self, reliance: Reliance, sites: impl IntoIterator<Item = u32>) {
        sites.into_iter().for_each(|site| self.0.entry(reliance).or_default().push(site));
    }
}

impl Pool<'_> {
    pub(super) fn reliances(&self, placement: &Placement, stores: &Index, solution: &Solution) -> Reliances {
        let (program, functions, mut used) = (self.program, || self.functions.iter(), Used::default());
        let uses_stack = functions().any(|summary| summary.frame.lowest < 0);
        used.everywhere(Reliance::CodeUnchanged, true);
        used.everywhere(Reliance::LayoutKept, program.image.relocatable);
        used.everywhere(Reliance::StackApart, uses_stack);
        used.everywhere(Reliance::Callers, self.has_callers());
        let below =
            placement.touches.iter().filter(|it| program.is_open() && self.is_below_stack(it)).map(|it| it.access.site);
        used.at(
            Reliance::CallersWriteFirst,
            functions().filter_map(|it| it.litter).filter(|_| program.is_open()).chain(below),
        );
        used.at(Reliance::ContextSet, self.context_setters());
        used.everywhere(Reliance::NoInterference, true);

        used.everywhere(Reliance::MemoryAnswers, functions().any(|it| it.traps.resumes.is_some()));
        used.everywhere(Reliance::Clearing, program.declarations.clears.is_some());
        used.at(Reliance::CarvingFits, functions().flat_map(|summary| &summary.frame.carvings).map(|(site, ..)| *site));
        used.at(Reliance::Loader, program.image.entry);
        used.everywhere(Reliance::View, view(program.image) != 0);
        used.at(Reliance::NullFaults, placement.null.iter().copied());
        used.at(Reliance::Written, placement.unwritten.iter().copied());
        program.declarations.entries.iter().for_each(|entry| used.at(Reliance::Entry(*entry), [*entry]));
        let has_roots = uses_stack
            || placement.touches.last().is_some_and(|touch| touch.reach.root.is_some())
            || functions().any(|summary| summary.has_slots);
        let unnamed = placement.constants().filter(|touch| has_roots && !program.names(&touch.reach.bytes));
        used.at(Reliance::StackElsewhere, unnamed.map(|touch| touch.access.site));
        let is_unnamed = |stack: &Range<i64>| !program.names(stack);
        let has_unnamed_stack = self.all_fixed_stacks().iter().any(is_unnamed);
        used.everywhere(Reliance::StackInMemory, has_unnamed_stack);
        let on_two_stacks =
            functions().filter(|it| has_unnamed_stack && it.frame.lowest < 0 && !it.fixed_stacks.is_empty());
        used.at(Reliance::StackElsewhere, on_two_stacks.map(|summary| summary.entry));
        for (top, floor) in self.unbounded_stacks(placement) {
            used.everywhere(Reliance::StackAbove { top, floor }, true);
        }

        self.rely_on_pointers(placement, stores, solution, &mut used);
        self.rely_on_outside_code(&mut used);
        let mut all = self.with_twins(used.0);
        if has_outside_code(program, &self.functions) {
            all.insert(
                Reliance::KnownEntries,
                functions().map(|it| it.entry).filter(|it| self.is_entered(*it)).collect(),
            );
        }
        all
    }

    fn rely_on_pointers(&self, placement: &Placement, stores: &Index, solution: &Solution, used: &mut Used) {
        let functions = || self.functions.iter();
        // A simulator's `sbrk` gives no whole pages.
        let least_allocation = if self.program.image.isa.has_console_calls() { 0 } else { PAGE.into() };
        let mut lives = (!functions().any(|summary| summary.is_refused()) && self.restarts().is_empty())
            .then(|| self.lives(placement, solution));
        let (may_release, keeps_strings) = (self.may_release(), self.keeps_strings(placement));
        for touch in placement.touches.iter().filter(|touch| !touch.is_checked_slot()) {
            let (access, root, bytes) = (touch.access, touch.reach.root, &touch.reach.bytes);
            let mut rely = |reliance, is_used: bool| used.at(reliance, is_used.then_some(access.site));
            let (start, end) = (
                touch.range.as_ref().filter(|_| is_carved(root) && bytes.start >= 0).map_or(bytes.start, |it| it.start),
                bytes.end,
            );
            // Only a run shows where a loader's string ends.
            let (start, end) = if self.is_in_strings(touch) { (0, OPEN_END) } else { (start, end) };
            if self.is_under_contract(access) {
                rely(Reliance::Lent { root, start, end }, touch.range.is_some());
                continue;
            }
            let is_assumed = match root {
                Some(Root::Outside { .. }) => {
                    self.is_in_strings(touch) && !Self::is_in_one_string(touch, keeps_strings, solution)
                }
                _ if touch.range.is_some() => !self.is_bounded(touch, placement, stores, solution),
                // What fails to allocate gives a number near 0, and an access from there must not find memory.
                Some(Root::Fresh(_)) => {
                    let near_null = bytes.start + NULL_PAGES.start..bytes.end + NULL_PAGES.end;
                    let (may_fail, is_placed) = (least_allocation > 0, !self.program.is_library());
                    (self.allocated(root) == Some(None) && bytes.end > least_allocation)
                        || (may_fail
                            && (near_null.end > LOWEST_MAPPING || (is_placed && self.program.names_any(&near_null))))
                }
                _ => false,
            };
            rely(Reliance::Range { root, start, end }, is_assumed);
            rely(
                Reliance::ShortSteps,
                self.program.trusts_steps && Span::of(&touch.address).is_ok_and(|it| it.is_endless()),
            );
            rely(
                Reliance::NullFaults,
                !is_assumed && root.is_none() && touch.range.is_some() && !self.program.names(bytes),
            );
            match root {
                None => {
                    self.program.region(bytes).into_iter().for_each(|it| rely(Reliance::Region(it.range.start), true))
                }
                Some(Root::Outside { .. }) => rely(Reliance::ObjectsHold, self.program.is_open()),
                Some(Root::Fresh(_)) => {
                    rely(Reliance::ObjectsHold, self.allocated(root).is_none());
                    rely(
                        Reliance::FailureFaults,
                        !is_assumed && least_allocation > 0 && self.allocated(root).is_some(),
                    );
                    rely(Reliance::Alive, may_release);
                }
                Some(Root::Frame(function) | Root::Carved { function, .. }) => {
                    let Some(summary) = self.summaries.get(&function) else { continue };
                    let is_in_home = root == self.program.image.entry.map(Root::Frame)
                        && bytes.start.max(0) < bytes.end.min(loaders_words(self.program));
                    let is_alive = lives.as_mut().is_some_and(|lives| lives.is_alive(touch, summary));
                    rely(Reliance::Alive, access.route == Route::Pointer && !is_alive);
                    rely(Reliance::Written, touch.reads_local() && (is_in_home || !summary.has_written(touch)));
                }
            }
        }
        // A new mapping may come to lie wherever memory was given back, in the stack or the file's data too.
        let is_map = |number| self.program.abi.system_call.service(number) == Some(Service::Map);
        let maps = functions().flat_map(|it| &it.system_calls).any(|(_, number)| number.is_some_and(is_map));
        used.at(Reliance::Alive, self.calls_for(Service::Unmap).filter(|_| maps));
        if functions().any(|summary| summary.has_slots) {
            let wild = || placement.anywhere.iter();
            used.at(Reliance::PrivateSlots, wild().map(|access| access.site));
            used.at(Reliance::Alive, wild().map(|access| access.site));
            used.at(Reliance::Written, wild().filter(|access| !access.writes()).map(|access| access.site));
        }
    }

    /// Whether outside code other than an allocator is called, which may take back what was allocated.
    fn may_release(&self) -> bool {
        let (program, functions) = (self.program, || self.functions.iter());
        let allocates = |callee| matches!(callee, Callee::Contract(index) if program.declarations.contracts[index].returns == aliasproof_load::Returns::Fresh);
        self.calls_for(Service::Unmap).next().is_some()
            || functions()
                .flat_map(|summary| &summary.trusted_calls)
                .any(|(callee, _, returns)| *returns && !allocates(*callee))
    }

    fn rely_on_outside_code(&self, used: &mut Used) {
        let (program, functions) = (self.program, || self.functions.iter());
        for &(callee, site, returns) in functions().flat_map(|summary| &summary.trusted_calls) {
            used.at(Reliance::Call { callee, returns }, [site]);
            used.at(Reliance::WritesOnlyLent, (!matches!(callee, Callee::Contract(_))).then_some(site));
        }
        for &(site, number) in functions().flat_map(|summary| &summary.system_calls) {
            used.at(Reliance::SystemCall(number), [site]);
        }
        let lends = self.facts().filter_map(|fact| fact.access()).filter(|access| access.effect == Effect::Lend);
        used.at(
            Reliance::WritesOnlyLent,
            lends.filter(|access| self.is_under_contract(access)).map(|access| access.site),
        );
        let is_supplied =
            |code: &Range<u32>| program.image.supplied.iter().any(|it| it.start < code.end && code.start < it.end);
        used.at(
            Reliance::SupportRoutines,
            functions().filter(|it| it.reached.iter().any(is_supplied)).map(|it| it.entry),
        );
    }

    /// An access that is the same as another has no fact of its own, and relies on the same.
    fn with_twins(&self, mut reliances: Reliances) -> Reliances {
        let twins = self.twins();
        for sites in reliances.values_mut() {
            *sites = twins.of(std::mem::take(sites));
        }
        reliances
    }

    /// The instructions whose facts stand for those of others.
    pub fn twins(&self) -> Twins {
        let mut twins = Twins(FxHashMap::default());
        for (kept, twin) in self.functions.iter().flat_map(|summary| &summary.twins) {
            twins.0.entry(*kept).or_default().push(*twin);
        }
        twins
    }
}

/// For each instruction that has a fact, the others whose facts would be the same.
pub struct Twins(FxHashMap<u32, Vec<u32>>);

impl Twins {
    /// `sites` and all that they stand for, in order.
    pub fn of(&self, mut sites: Vec<u32>) -> Vec<u32> {
        let (mut next, mut seen) = (0, FxHashSet::default());
        while let Some(&site) = sites.get(next) {
            sites.extend(self.0.get(&site).filter(|_| seen.insert(site)).into_iter().flatten());
            next += 1;
        }
        sites.sort_unstable();
        sites.dedup();
        sites
    }
}

fn is_carved(root: Option<Root>) -> bool {
    matches!(root, Some(Root::Carved { .. }))
}
