//! The violations that one function shows alone, with the calculations that take part in them.

use crate::trace::{Detail, Fault};
use crate::{Evidence, Lifter, Motion, Node, Number, Rule, SlotAccess, Spelling, Value, Violation};
use rustc_hash::FxHashSet;

/// How many accesses are searched for a store to a slot that is read unwritten.
const LONGEST_SEARCH: usize = 1 << 12;

impl Lifter<'_> {
    pub(crate) fn violations(&mut self) -> Vec<Violation<'static>> {
        let (trace, function) = (self.trace, self.annotation.entry);
        let broken =
            |fault: &Fault| Violation { rule: fault.rule, function, site: fault.site, evidence: self.evidence(fault) };
        let unwritten = |load: &SlotAccess| {
            let is_store = |store: &&SlotAccess| {
                matches!(store.motion, Motion::Store(_))
                    && store.bytes.start < load.bytes.end
                    && load.bytes.start < store.bytes.end
            };
            let store = trace.slot_accesses.iter().take(LONGEST_SEARCH).find(is_store).map(|store| store.site);
            let evidence = Evidence::Unwritten { offset: load.spelling.offset, start: load.bytes.start, store };
            Violation { rule: Rule::SlotWritten, function, site: load.site, evidence }
        };
        let loads = trace.slot_accesses.iter().filter(|access| access.unwritten && !access.shared);
        trace.faults.iter().map(broken).chain(loads.map(unwritten)).collect()
    }

    fn evidence(&mut self, fault: &Fault) -> Evidence<'static> {
        let values = &self.trace.values;
        match fault.detail {
            Detail::None => Evidence::None,
            Detail::Stack { exit, value } => Evidence::Stack {
                exit,
                made: self.maker(value),
                height: if let Number::Stack(height) = values.number(value) { Some(height) } else { None },
                given: self.form(self.trace.entry_stack),
                left: self.form(value),
            },
            Detail::Slot { spelling, owner, written, by_callee } => {
                let mut form = |spelling, site| (spelling != Spelling::MIXED).then(|| self.spelled(spelling, site));
                let (read, owner) = (form(spelling, fault.site), form(owner, written));
                Evidence::Slot { read, base: values.site(spelling.base), owner, written, by_callee }
            }
        }
    }

    /// The instruction that made a stack pointer which is not the entry one, looking through joins.
    fn maker(&self, stack: Value) -> u32 {
        let (mut open, mut seen) = (vec![stack], FxHashSet::default());
        while let Some(value) = open.pop() {
            match self.trace.values.node(value) {
                _ if value == self.trace.entry_stack || !seen.insert(value) => {}
                Node::Join(_) | Node::Varying { .. } => open.extend(self.trace.alternatives(value)),
                _ => return self.trace.values.site(value),
            }
        }
        self.trace.values.site(stack)
    }
}
