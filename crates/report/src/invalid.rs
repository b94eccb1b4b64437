//! Why a certificate does not prove a program safe.

use crate::{Finding, Names, text};
use aliasproof_rules::{Checkable, Gap, Place, Unmet};

/// Why a certificate does not prove a program safe.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// It is bound to another file.
    #[error("the certificate is for another file: its SHA-256 is {claimed}, and the file's is {actual}")]
    #[allow(missing_docs)]
    OtherFile { claimed: String, actual: String },
    /// It is bound to the same text with other line ends.
    #[error("the certificate is for this text with other line ends (LF or CRLF); git may have changed them")]
    OtherLineEnds,
    /// One of its claims is false, or one that is needed is missing.
    #[error("a claim does not hold: {0}")]
    Claim(String),
    /// The rules refuse the program.
    #[error("the rules refuse the instruction at {:#x}: {} ({})", .0.address, .0.message, .0.code.name())]
    Refused(Finding),
}

impl Invalid {
    /// What the rules found wanting in the claims about `program`.
    pub fn unmet(program: &Checkable, unmet: Unmet) -> Invalid {
        Invalid::Claim(match unmet {
            Unmet::Rebuilder(entry) => format!("the routine at {entry:#x} does not rebuild addresses"),
            Unmet::Annotation(entry) => format!("the annotation at {entry:#x} is malformed or repeated"),
            Unmet::Gap(entry, gap) => format!("in {}, {}", program.function_name(entry), explain(program, gap)),
            Unmet::Interface(entry) => {
                format!("in {}, the claimed interface promises more than the code does", program.function_name(entry))
            }
            Unmet::Function(entry) => format!("the function at {entry:#x} is missing"),
            Unmet::Entry(address) => format!("the code at {address:#x} has its address taken, and is not checked"),
            Unmet::Form => "a pointer's calculation is malformed".into(),
            Unmet::Variable(var) => {
                format!("the value at {:#x} can be a pointer that is not claimed for it", var.site())
            }
        })
    }
}

fn explain(program: &Checkable, gap: Gap) -> String {
    match gap {
        Gap::Edge { from, to } => format!("control goes from {from:#x} to {to:#x}, where no block is claimed"),
        Gap::Loop(top) => format!("control goes back to {top:#x}, which is not claimed to be a loop"),
        Gap::Varies(top, place) => format!("{} changes round the loop at {top:#x}", text::place(program, place)),
        Gap::Spoiled(top, offset) => format!("the slot at {offset} is spoiled round the loop at {top:#x}"),
        Gap::Exceeds(top, reg) => {
            format!("{} may exceed its bound in the loop at {top:#x}", text::place(program, Place::Reg(reg)))
        }
        Gap::Descends(top) => format!("the stack pointer falls round the loop at {top:#x}"),
        Gap::Forgets(top) => format!("a test that holds before the loop at {top:#x} may fail in it"),
        Gap::Incoming(used) => format!("the caller's frame is read at {}, which is not claimed", used.offset),
        Gap::RebuiltStack => "a rebuilt stack pointer is needed, which is not claimed".into(),
        Gap::Callee(entry) => format!("{} is called before it has been checked", program.function_name(entry)),
    }
}
