//! Findings before they are sorted out, and the words for those that one function shows alone.

use crate::trace::{Detail, Fault};
use crate::{Code, Finding, Lifter, Motion, Node, Number, Related, Spelling, Value, text};
use aliasproof_isa::Alu;
use rustc_hash::FxHashSet;

/// A finding, with what tells its cause from others of its kind in its function.
#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub finding: Finding,
    pub cause: u64,
    /// The access that it is about, which may be in a callee.
    pub access: Option<u32>,
    /// The instruction whose finding this one only follows from, if there is one.
    pub follows_from: Option<u32>,
}

impl Report {
    pub fn new(function: u32, address: u32, code: Code, message: impl Into<String>) -> Report {
        let finding = Finding { address, function, code, message: message.into(), related: Vec::new() };
        Report { finding, cause: address.into(), access: None, follows_from: None }
    }

    pub fn caused_by(self, cause: impl Into<u64>) -> Report {
        Report { cause: cause.into(), ..self }
    }

    pub fn with(mut self, address: u32, message: impl Into<String>, calculation: Option<String>) -> Report {
        self.finding.related.push(Related { address, message: message.into(), calculation });
        self
    }
}

impl Lifter<'_> {
    /// The findings of the walk.
    pub(crate) fn reports(&mut self) -> Vec<Report> {
        let (trace, function) = (self.trace, self.annotation.entry);
        let mut reports: Vec<_> = trace.faults.iter().map(|fault| self.fault(fault)).collect();
        for access in trace.slot_accesses.iter().filter(|access| access.unwritten && !access.shared) {
            let mut stores =
                trace.slot_accesses.iter().take(1 << 12).filter(|store| matches!(store.motion, Motion::Store(_)));
            let store =
                stores.find(|store| store.bytes.start < access.bytes.end && access.bytes.start < store.bytes.end);
            let message = format!("slot {} is read, but not every path has written it", access.spelling.offset);
            let report =
                Report::new(function, access.site, Code::UnwrittenSlot, message).caused_by(access.bytes.start as u32);
            reports.push(match store {
                Some(store) => report.with(store.site, "this write does not reach the read on every path", None),
                None => report,
            });
        }
        if self.program.rebuilder.is_some() {
            let mut seen = FxHashSet::default();
            let stack = self.program.abi.stack.index();
            for call in trace.calls.iter().filter(|call| !self.is_aligned(call.regs[stack], &mut seen)) {
                let message = "the stack pointer is not known to be aligned, which rebuilt frame addresses rely on";
                reports.push(Report::new(function, call.site, Code::BrokenConvention, message).caused_by(function));
            }
        }
        reports
    }

    fn fault(&mut self, fault: &Fault) -> Report {
        let report = |message: String| Report::new(self.annotation.entry, fault.site, fault.code, message);
        match fault.detail {
            Detail::Said(said) if fault.code == Code::UndecodedInstruction => {
                report(match self.program.image.foreign_encoding(fault.site & !1) {
                    Some(encoding) => format!("control reaches {encoding} code, which is not supported"),
                    None => said.into(),
                })
            }
            Detail::Said(said) => report(said.into()),
            Detail::Stack { exit, value } => {
                let message = match self.trace.values.number(value) {
                    Number::Stack(0) => "the stack pointer gets its entry number back by a new calculation, so the caller's frame is lost".into(),
                    Number::Stack(height) => format!("the function leaves with the stack pointer {} bytes too low", -height),
                    _ => "the function leaves with a stack pointer that is not known to be the one it was given".into(),
                };
                let report = report(message);
                let (given, left) = (self.written_out(self.trace.entry_stack), self.written_out(value));
                let made = self.culprit(value);
                let report =
                    report.with(self.annotation.entry, "the caller's frame lies under this calculation", Some(given));
                let report = report.with(made, "the stack pointer that the caller gets back is made here", Some(left));
                if exit == fault.site { report } else { report.with(exit, "the function leaves here", None) }
            }
            Detail::Slot { spelling, owner, written, by_callee } => {
                let subject = if by_callee { "the callee reads a stack argument" } else { "a frame slot is read" };
                let report = report(match fault.code {
                    Code::CallerFrame => {
                        "the caller's frame is read from another base than the entry stack pointer".into()
                    }
                    Code::OverlappingAccesses => format!("{subject} at another offset than it was written at"),
                    _ => format!("{subject} through another calculation than the one that wrote it"),
                });
                let cause = if fault.code == Code::CallerFrame { 0 } else { spelling.base.index() as u64 };
                let read = self.spelled_out(spelling, fault.site);
                let report = report.caused_by(cause).with(fault.site, "it is read here", read);
                let who = match owner == Spelling::MIXED {
                    true => "it is written here, and by another calculation on some path or in a callee",
                    false if written == self.annotation.entry && fault.code == Code::CallerFrame => {
                        "the caller wrote it from the stack pointer that it passed"
                    }
                    false => "it was written here",
                };
                let report = report.with(written, who, self.spelled_out(owner, written));
                report.with(self.trace.values.site(spelling.base), "the base of the read is made here", None)
            }
        }
    }

    fn written_out(&mut self, value: Value) -> String {
        text::calculation(self.program, &self.form(value))
    }

    fn spelled_out(&mut self, spelling: Spelling, site: u32) -> Option<String> {
        (spelling != Spelling::MIXED).then(|| text::calculation(self.program, &self.spelled(spelling, site)))
    }

    /// The instruction that made a stack pointer which is not the entry one, looking through joins.
    fn culprit(&self, stack: Value) -> u32 {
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

    fn is_aligned(&self, stack: Value, seen: &mut FxHashSet<Value>) -> bool {
        let (values, mut open) = (&self.trace.values, vec![stack]);
        while let Some(value) = open.pop() {
            match (values.number(value), values.node(value)) {
                _ if !seen.insert(value) => {}
                (Number::Known(number), _) if number % 4 == 0 => {}
                (Number::Stack(height), _) if height % 4 == 0 => {}
                (_, Node::Rebuilt(_) | Node::Lost) => {}
                (_, &Node::Calc(Alu::And, _, mask)) if matches!(values.number(mask), Number::Known(mask) if mask % 4 == 0) =>
                    {}
                (_, &Node::Offset(base, distance)) if distance % 4 == 0 => open.push(base),
                (_, &Node::Carved { value, .. }) => open.push(value),
                (_, Node::Join(_) | Node::Varying { .. }) => open.extend(self.trace.alternatives(value)),
                _ => return false,
            }
        }
        true
    }
}
