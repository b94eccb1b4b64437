//! What the analysis knows of each instruction, for those who rewrite or test a program.

use crate::Walks;
use aliasproof_isa::{Instruction, Reg};
use aliasproof_rules::{Annotation, Frame, Interface, Lifter, Node, Number, Place, Trace, conclude, walk};

/// One instruction, with what is known round it. For a jump, "after" is when its delay slot and its callee have run.
#[derive(Debug)]
pub struct Moment<'a> {
    /// Its address.
    pub address: u32,
    /// The instruction.
    pub instruction: Instruction,
    /// The exact values.
    pub exact: &'a aliasproof_rules::Transition<'a>,
}

impl Moment<'_> {
    /// What is known of the number in `reg` before the instruction.
    pub fn before(&self, reg: Reg) -> Number {
        self.exact.values.number(self.exact.before.get(reg))
    }

    /// The same, after it.
    pub fn after(&self, reg: Reg) -> Number {
        self.exact.values.number(self.exact.after.get(reg))
    }

    /// The register whose entry value `reg` holds an exact copy of before the instruction, if there is one.
    pub fn entry_value(&self, reg: Reg) -> Option<Reg> {
        match *self.exact.values.node(self.exact.before.get(reg)) {
            Node::Entry(Place::Reg(entry)) => Some(entry),
            _ => None,
        }
    }
}

/// What is known of a function as a whole.
#[derive(Debug)]
pub struct Flow<'a> {
    /// The claims about it.
    pub annotation: &'a Annotation,
    /// Its transfers, calls, accesses and faults.
    pub trace: Trace,
    /// What it does to its caller.
    pub interface: Interface,
    /// Its frame.
    pub frame: Frame,
}

impl Walks<'_> {
    /// Shows `visit` each instruction that the function at `entry` reaches. A delay slot comes before its jump, and
    /// is shown again if control also comes to it another way.
    pub fn trace(&self, entry: u32, mut visit: impl FnMut(&Moment)) -> Option<Flow<'_>> {
        self.functions.summaries.get(&entry)?;
        let annotation = &self.functions.found.get(&entry)?.annotation;
        let interfaces = &|entry| self.interface(entry);
        let observer = &mut |exact: &aliasproof_rules::Transition| {
            visit(&Moment { address: exact.address, instruction: exact.instruction, exact })
        };
        let trace = walk(&self.program, annotation, interfaces, Some(observer));
        let (interface, frame) = conclude(&self.program, annotation, &trace);
        Some(Flow { annotation, trace, interface, frame })
    }

    /// What callers rely on of the function at `entry`.
    pub fn interface(&self, entry: u32) -> Option<&Interface> {
        self.functions.summaries.get(&entry).map(|summary| &summary.interface)
    }

    /// Gives `use_forms` a lifter for the values of `flow`.
    pub fn with_lifter<T>(&self, flow: &Flow, use_forms: impl FnOnce(&mut Lifter) -> T) -> T {
        let signatures = &|entry| self.functions.summaries.get(&entry).map(|summary| &summary.signature);
        use_forms(&mut Lifter::new(&self.program, flow.annotation, &flow.trace, signatures))
    }
}
