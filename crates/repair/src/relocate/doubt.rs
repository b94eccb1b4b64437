//! What would make it a guess to move a program's functions.

use crate::Doubt;
use crate::mend::Mender;
use crate::program::{Action, Exit, Function, Node};
use aliasproof_isa::{Abi, Op, Other, Service, Target};
use aliasproof_load::{Declarations, Image};
use aliasproof_report::{Code, Finding};
use aliasproof_rules::Callee;
use rustc_hash::FxHashSet;

/// Only findings that leave the control flow known can be mended by small edits.
pub(super) fn of_findings(findings: &[Finding]) -> Result<(), Doubt> {
    let is_hard = |finding: &&Finding| !Mender::mends(finding.code) && finding.code != Code::TwoCalculations;
    findings.iter().find(is_hard).map_or(Ok(()), |finding| Err(Doubt::of(finding)))
}

pub(super) fn of_program(image: &Image, declarations: &Declarations, functions: &[Function]) -> Result<(), Doubt> {
    let called = functions.iter().flat_map(Function::calls).flat_map(|call| &call.callees);
    let known: FxHashSet<u32> = called.filter_map(|callee| callee.entry()).chain(image.entry).collect();
    let uncalled = functions.iter().map(|function| function.entry).filter(|entry| !known.contains(entry));
    let declared = declarations.entries.iter().copied().filter(|entry| Some(*entry) != image.entry);
    if let Some(entry) = declared.chain(uncalled).next() {
        return Err(Doubt::new(entry, "this code may be entered from outside"));
    }
    for function in functions {
        if let Some(address) = function.uses_link {
            return Err(Doubt::new(address, "the return address is used as data"));
        }
        if let Some(address) = function.repeats {
            return Err(Doubt::new(address, "this code is reached in several ways that differ"));
        }
        for node in function.nodes.values() {
            let of_step = |step: &Action| Some(Doubt::new(step.address, of_step(step, image.isa.abi())?));
            let of_exits = || Some(Doubt::new(node.step.address, of_exits(node, image, declarations)?));
            node.steps().find_map(of_step).or_else(of_exits).map_or(Ok(()), Err)?;
        }
    }
    Ok(())
}

fn of_step(step: &Action, abi: &Abi) -> Option<&'static str> {
    let service = step.number.known().and_then(|number| abi.system_call.service(number));
    match step.op {
        Op::SystemCall if service == Some(Service::Break) => Some("the heap would start after the new code"),
        Op::SystemCall if service.is_none() => Some("this system call may start a thread or install a handler"),
        Op::ExceptionReturn | Op::Other(Other::Control(_) | Other::Privileged { .. } | Other::Wait) => {
            Some("the program may take traps")
        }
        Op::Other(Other::SyncCode { .. }) => Some("the program may make code while it runs"),
        Op::Other(Other::AddWithCarry { .. }) => Some("an added instruction could change the carry"),
        _ => None,
    }
}

fn of_exits(node: &Node, image: &Image, declarations: &Declarations) -> Option<&'static str> {
    let is_outside = |index: usize| image.segment(declarations.contracts[index].address).is_none();
    let of_exit = |exit: &Exit| match exit {
        Exit::Lost => Some("the targets of this jump are not known"),
        Exit::Call(call) => match call.callees[..] {
            [Callee::Function(_)] if !call.is_open => None,
            [Callee::Contract(index)] if !call.is_open && is_outside(index) => None,
            [Callee::Contract(_)] => Some("this callee is taken on trust, and was not followed"),
            _ => Some("this call goes through a pointer"),
        },
        Exit::Goto(_) | Exit::Return => None,
    };
    let is_computed = matches!(node.step.op, Op::Jump { target: Target::Indirect(..), .. });
    let is_mixed = is_computed && node.exits.len() > 1;
    node.exits.iter().find_map(of_exit).or(is_mixed.then_some("this jump has targets of several kinds"))
}
