//! Finding one function's annotation: walk it, fill the gaps, and walk again.
//!
//! The annotation starts with nothing varying and nothing shared, and grows until the rules want no more.

use crate::layout::{lay_out, starts_prologue};
use crate::rebuilders::Rebuilders;
use aliasproof_rules::{
    Annotation, Code, Frame, Gap, Interface, Interfaces, Motion, Node, Number, Place, Program, Trace, Transfer,
    conclude, walk,
};
use std::collections::{BTreeMap, BTreeSet};

/// The most walks of one function in one search.
const MOST_WALKS: usize = 200;

/// A walk that wants no more claims, but perhaps for callees.
pub(crate) struct Settled {
    pub trace: Trace,
    pub concluded: (Interface, Frame),
}

impl Settled {
    /// The callees whose interfaces were not known.
    pub fn missing(&self) -> impl Iterator<Item = u32> {
        self.trace.gaps.iter().filter_map(|gap| if let Gap::Callee(entry) = gap { Some(*entry) } else { None })
    }
}

/// What the search needs besides the annotation.
#[derive(Clone, Copy)]
pub(crate) struct Search<'a> {
    pub program: &'a Program<'a>,
    pub rebuilders: &'a Rebuilders,
    pub interfaces: &'a Interfaces<'a>,
}

impl Search<'_> {
    /// A first annotation of the function at `entry`, and the functions that it seems to call.
    pub fn start(&self, entry: u32, mut annotation: Annotation) -> (Annotation, Vec<u32>) {
        let program = self.program;
        let layout = lay_out(program, self.rebuilders, entry, None);
        let is_independent = (layout.jumps_indirectly || program.is_library()) && starts_prologue(program, entry);
        annotation.entry = entry;
        annotation.loops = layout.headers.iter().map(|header| (*header, Default::default())).collect();
        annotation.blocks = layout.blocks;
        annotation.reads_constants = layout.jumps_indirectly || is_independent;
        annotation.needs_address = is_independent;
        if !layout.jumps_indirectly {
            return (annotation, layout.callees);
        }
        let trace = self.close_gaps(&mut annotation, &mut { MOST_WALKS });
        annotation.incoming.clear();
        annotation.needs_rebuilt_stack = false;
        let callees =
            trace.gaps.iter().filter_map(|gap| if let Gap::Callee(entry) = gap { Some(*entry) } else { None });
        (annotation, callees.collect::<BTreeSet<_>>().into_iter().collect())
    }

    /// Completes `annotation`.
    pub fn settle(&self, annotation: &mut Annotation) -> Settled {
        let mut walks = MOST_WALKS;
        let (mut pinned, mut has_tidied) = (annotation.private.clone(), false);
        let mut has_pinned = false;
        loop {
            let trace = self.close_gaps(annotation, &mut walks);
            let settled = Settled { concluded: conclude(self.program, annotation, &trace), trace };
            if walks == 0 || settled.missing().next().is_some() {
                return settled;
            }
            let mut changed = self.claim_own_address(annotation, &settled.trace);
            if !changed && !has_pinned && !annotation.shared.is_empty() && is_lost(&settled.trace) {
                has_pinned = true;
                pinned.extend(self.exact_slots(&settled.trace));
            }
            changed |= self.share(annotation, &settled.concluded.1, &pinned);
            if !has_tidied {
                has_tidied = true;
                changed |= unmark_steady_places(annotation, &settled.trace);
            }
            if !changed {
                return settled;
            }
        }
    }

    fn close_gaps(&self, annotation: &mut Annotation, walks: &mut usize) -> Trace {
        loop {
            let mut trace = walk(self.program, annotation, &|entry| (self.interfaces)(entry), None);
            *walks = walks.saturating_sub(1);
            if trace.gaps.iter().all(|gap| matches!(gap, Gap::Callee(_))) {
                return trace;
            }
            if *walks == 0 {
                let callees: Vec<_> = trace.gaps.iter().copied().filter(|gap| matches!(gap, Gap::Callee(_))).collect();
                trace.give_up(annotation.entry);
                trace.gaps = callees;
                return trace;
            }
            self.fill(annotation, &trace);
        }
    }

    fn fill(&self, annotation: &mut Annotation, trace: &Trace) {
        let mut needs_layout = false;
        for gap in &trace.gaps {
            match *gap {
                Gap::Edge { .. } | Gap::Loop(_) => needs_layout = true,
                Gap::Varies(header, Place::Reg(reg)) => {
                    annotation.loops.entry(header).or_default().registers.insert(reg)
                }
                Gap::Varies(header, Place::Slot(start)) => {
                    drop(annotation.loops.entry(header).or_default().slots.insert(start))
                }
                Gap::Spoiled(header, start) => drop(annotation.loops.entry(header).or_default().spoiled.insert(start)),
                Gap::Descends(header) => annotation.loops.entry(header).or_default().stack_descends = true,
                Gap::Incoming(used) => drop(annotation.incoming.insert(used)),
                Gap::RebuiltStack => annotation.needs_rebuilt_stack = true,
                Gap::Callee(_) => {}
            }
        }
        if needs_layout {
            let layout = lay_out(self.program, self.rebuilders, annotation.entry, Some(trace));
            let mut known = std::mem::take(&mut annotation.loops);
            for header in layout.headers {
                annotation.loops.entry(header).or_insert_with(|| known.remove(&header).unwrap_or_default());
            }
            annotation.blocks = layout.blocks;
            annotation.reads_constants |= layout.jumps_indirectly;
        }
    }

    /// A callee that needs its own address gets it from the GOT, which the caller finds from its own.
    fn claim_own_address(&self, annotation: &mut Annotation, trace: &Trace) -> bool {
        let is_needed = trace.faults.iter().any(|fault| matches!(fault.code, Code::BrokenConvention));
        let is_needed = is_needed && self.program.rebuilder.is_none();
        let claims = (is_needed, is_needed && starts_prologue(self.program, annotation.entry));
        let before = (annotation.reads_constants, annotation.needs_address);
        annotation.reads_constants |= claims.0;
        annotation.needs_address |= claims.1;
        before != (annotation.reads_constants, annotation.needs_address)
    }

    /// Lets pointers change whatever they may reach. Any other choice would be refused rather than be unsound.
    fn share(&self, annotation: &mut Annotation, frame: &Frame, pinned: &BTreeSet<i32>) -> bool {
        if frame.anchors.is_none() {
            return false;
        }
        let mut shared = match self.program.rebuilder {
            Some(_) => frame.exposed.clone(),
            None => i32::MIN..if frame.open { i32::MAX } else { 0 },
        };
        if !annotation.shared.is_empty() {
            shared = shared.start.min(annotation.shared.start)..shared.end.max(annotation.shared.end);
        }
        let private = &frame.saves | pinned;
        let changed = (&shared, &private) != (&annotation.shared, &annotation.private) && !shared.is_empty();
        (annotation.shared, annotation.private) = (shared, private);
        changed
    }

    /// The slots that only ever get stack pointers or addresses of constants: spills that control may depend on.
    fn exact_slots(&self, trace: &Trace) -> impl Iterator<Item = i32> {
        let mut is_exact: BTreeMap<i32, bool> = BTreeMap::new();
        let loses_stack = trace.faults.iter().any(|fault| fault.code == Code::UnknownStackPointer);
        for access in &trace.slot_accesses {
            let Motion::Store(value) = access.motion else { continue };
            *is_exact.entry(access.bytes.start).or_insert(true) &= match trace.values.number(value) {
                Number::Known(address) => {
                    address > 0xff
                        && self
                            .program
                            .image
                            .section(address)
                            .is_some_and(|section| section.kind != aliasproof_load::SectionKind::Data)
                }
                number => loses_stack && number != Number::Unknown,
            };
        }
        is_exact.into_iter().filter_map(|(start, is_exact)| is_exact.then_some(start))
    }
}

fn is_lost(trace: &Trace) -> bool {
    trace.transfers.iter().any(|(_, transfer)| *transfer == Transfer::Unresolved)
        || trace.faults.iter().any(|fault| fault.code == Code::UnknownStackPointer)
}

/// Takes back the marks that an earlier guess at a callee made needless, where that can tell more of a value.
fn unmark_steady_places(annotation: &mut Annotation, trace: &Trace) -> bool {
    let mut changed = false;
    for header in &trace.loops {
        let Some(claims) = annotation.loops.get_mut(&header.address) else { continue };
        for varying in header.places.iter().filter(|varying| varying.next.iter().all(|next| *next == varying.value)) {
            if let (Place::Reg(reg), false) =
                (varying.place, matches!(trace.values.node(varying.initial), Node::Result { .. } | Node::Opaque { .. }))
            {
                claims.registers = claims.registers.without(reg);
                changed = true;
            }
        }
    }
    changed
}
