//! The assumptions of a verdict, in words.

use crate::assumption::IN_RANGE;
use crate::{AssumedRange, Assumption, Names, text};
use aliasproof_isa::{Service, Writes};
use aliasproof_load::{Argument, Contract, Returns};
use aliasproof_rules::{Callee, Checkable, Judgement, OPEN_END, Reliance, Root};

pub(crate) const OUTSIDE: &str = "outside-code";
const USUAL_CONTRACT: &str = "\
    keeps the calling convention with exact copies of the stack pointer and the saved registers, returns at most \
    once, reaches this code's memory only by the calculations that this code uses, and writes it only from the \
    addresses in its arguments to the ends of their objects";
const NO_OTHER_MEMORY: &str = "\
    it returns at most once, and of this code's other memory it writes none and reads only stack arguments that were \
    stored at an offset from the stack pointer that it is given";

/// The stable name of a reliance's kind.
pub(crate) fn code(reliance: Reliance) -> &'static str {
    use Reliance::*;
    match reliance {
        CodeUnchanged | LayoutKept => "code-unchanged",
        StackApart | CarvingFits | StackElsewhere | StackInMemory | StackAbove { .. } => "stack-apart",
        Range { .. } | ShortSteps | PrivateSlots => IN_RANGE,
        Alive => "object-alive",
        Written => "object-written",
        Call { callee: Callee::Contract(_), .. } | Entry(_) | Region(_) | Clearing => "declared",
        NullFaults | FailureFaults | ObjectsHold | WritesOnlyLent | Lent { .. } | Call { .. } | SystemCall(_) => {
            OUTSIDE
        }
        SupportRoutines | KnownEntries | Callers | CallersWriteFirst | ContextSet | MemoryAnswers | Loader | View => {
            OUTSIDE
        }
        NoInterference => "no-interference",
    }
}

/// All that `judgement` rests on. The ranges of one kind make one assumption.
pub(crate) fn assumptions(program: &Checkable, judgement: &Judgement) -> Vec<Assumption> {
    let mut all: Vec<Assumption> = Vec::new();
    for (&reliance, places) in &judgement.reliances {
        let (message, range) = (message(program, reliance), range(program, reliance, places));
        if all.last().is_none_or(|last| last.message != message) {
            all.push(Assumption::new(code(reliance), message, &[]));
        }
        let last = all.len() - 1;
        all[last].places.extend(places);
        all[last].ranges.extend(range);
    }
    for assumption in &mut all {
        assumption.places.sort_unstable();
        assumption.places.dedup();
    }
    all.sort_by_key(|assumption| assumption.code == "declared");
    all
}

pub(crate) fn range(program: &Checkable, reliance: Reliance, places: &[u32]) -> Option<AssumedRange> {
    let (Reliance::Range { root, start, end } | Reliance::Lent { root, start, end }) = reliance else { return None };
    let base = root.map(|root| match root {
        Root::Frame(_) => "the entry stack pointer".into(),
        _ => text::base(program, root),
    });
    let (symbol, end) = (text::object(program, root, start), Some(end).filter(|end| root.is_none() || *end < OPEN_END));
    Some(AssumedRange { start, end, base, symbol, places: places.to_vec() })
}

pub(crate) fn message(program: &Checkable, reliance: Reliance) -> String {
    let fixed = match reliance {
        Reliance::CodeUnchanged => "the code is not changed while it runs",
        Reliance::LayoutKept => {
            "the verdict is for this link of the objects. In the finished program, bytes that are apart here stay \
             apart, calculations that are equal stay equal, and no index or count changes. A linker that relaxes \
             instructions, merges data or GOT entries, or defines or replaces a symbol may break that, so check the \
             finished program too"
        }
        Reliance::StackApart => "the stack does not grow into other memory",
        Reliance::CarvingFits => "a size taken from the stack pointer does not take it round the address space",
        Reliance::StackElsewhere => {
            "the stack does not lie at the constant addresses that are used here, which are outside the program's \
             memory"
        }
        Reliance::StackInMemory => {
            "a stack at a constant address outside the program's memory lies in RAM, and in no device, mapping or \
             other stack"
        }
        Reliance::StackAbove { top, floor } => {
            return format!("the stack at {top:#x}, which has no bound, stays at or above {floor:#x}");
        }
        Reliance::Range { .. } => {
            "an access whose steps nothing bounds stays within the assumed range that it starts in"
        }
        Reliance::ShortSteps => {
            "the steps between two uses of a pointer do not take it round the address space, as version 1 assumed"
        }
        Reliance::PrivateSlots => "an access whose pointer is not followed reaches no private slot of a frame",
        Reliance::Alive => "a pointer is not used once its object's life has ended",
        Reliance::Written => {
            "the result does not depend on bytes of a local object that were never written, where all that these \
             accesses read of the stack counts as local objects"
        }
        Reliance::NullFaults => "there is no memory within 4096 bytes of address 0, so an access there ends the run",
        Reliance::FailureFaults => {
            "no mapping or heap lies in the lowest 64 KiB or the last page, so an access through the result of a \
             failed mapping ends the run"
        }
        Reliance::ObjectsHold => {
            "an object that comes from outside or from an allocator holds all the offsets that are used of it"
        }
        Reliance::WritesOnlyLent => {
            "whatever addresses it is given or finds, outside code writes none of this code's own data and frames but \
             exported variables, the 16 bytes above a MIPS stack pointer, what a contract or system call is said to \
             write, and the ranges that this report lists as lent"
        }
        Reliance::Lent { .. } => "outside code is lent these ranges, and writes nothing past them",
        Reliance::Call { callee, returns } => return call(program, callee, returns),
        Reliance::SystemCall(number) => return system_call(program, number),
        Reliance::SupportRoutines => {
            "the ABI's routines that save and restore registers, which the input leaves undefined, are the usual ones"
        }
        Reliance::KnownEntries => "outside code starts this code only at these places, which were checked as entries",
        Reliance::Callers => {
            "callers keep the calling convention, and pass a function its own address, where it needs that, as a \
             constant; no index or count depends on where the loader puts this code or a symbol from outside; callers \
             reach what they share with this code, its own data included, only by the calculations listed here, and a \
             stack argument as an offset from the stack pointer that they pass; they replace none of its definitions, \
             and store only in its exported variables what it uses as a pointer, an index or a target; an access that \
             it makes through a pointer from outside, or to an undefined symbol, counts as theirs, so where that can \
             meet another access (through a second argument, in another call, or to its own data), the calculations \
             listed for the two must agree"
        }
        Reliance::Loader => {
            "the loader passes an aligned stack that lies 4096 bytes or more from the program's memory, with a count \
             and a list of strings of their own; a return from the entry point ends the run"
        }
        Reliance::View => {
            "what the file stores as far from its address as the entry point is at its address from the start"
        }
        Reliance::NoInterference => {
            "interrupt handlers and other threads leave this code's registers and memory as it expects"
        }
        Reliance::CallersWriteFirst => {
            "outside code loads no byte of the stack before it has stored it, not even padding, since these accesses \
             leave bytes below the stack pointer under their alias"
        }
        Reliance::ContextSet => {
            "callers keep no pointer in the thread pointer or a floating-point register across these functions, which \
             change one that the convention preserves"
        }
        Reliance::MemoryAnswers => {
            "the memory and devices that a handler uses take its aligned accesses without a fault"
        }
        Reliance::Entry(entry) => {
            let name = program.function_name(entry);
            return format!(
                "{name} is an entry point, and an exception return from it goes back to what it interrupted"
            );
        }
        Reliance::Region(start) => return region(program, start),
        Reliance::Clearing => {
            let operation = program.declarations.clears.map_or("", |clears| clears.name());
            return format!("the hardware clears the extra bits of each result of `{operation}`");
        }
    };
    fixed.into()
}

fn region(program: &Checkable, start: u32) -> String {
    program.region(&(start.into()..i64::from(start) + 1)).map_or_else(String::new, |region| {
        let kind = if region.device { "a device" } else { "free of aliasing" };
        let name = if region.name.is_empty() { "the memory" } else { &region.name };
        format!("{name} at {start:#x} ({}) is {kind}", text::bytes(region.range.len() as i64))
    })
}

fn call(program: &Checkable, callee: Callee, returns: bool) -> String {
    let ending = if returns { "" } else { "; it does not return to these calls" };
    match callee {
        Callee::Contract(index) => contract(program, &program.declarations.contracts[index]) + ending,
        Callee::Import(address) => format!("{} {USUAL_CONTRACT}{ending}", program.address_name(address)),
        _ => format!("a function from outside that is called through a pointer {USUAL_CONTRACT}{ending}"),
    }
}

fn system_call(program: &Checkable, number: Option<u32>) -> String {
    let Some(number) = number else {
        return "a system call whose number is passed in writes only from the addresses in its argument registers on"
            .into();
    };
    let isa = program.image.isa;
    let what = match (program.abi.system_call.service(number), isa.writes(number)) {
        (Some(Service::Exit), _) => "does not return".into(),
        (Some(Service::Read | Service::ReadLine), _) => "writes only the buffer that it is given".into(),
        (Some(Service::Allocate), _) => "returns new memory that holds zeros".into(),
        (Some(Service::Map), _) => {
            "fails or returns new memory that holds zeros, unless it is given an address or a file".into()
        }
        (Some(Service::SetThreadArea), _) | (_, Writes::Through([])) => "writes no memory".into(),
        (_, Writes::Through(arguments)) => {
            let arguments: Vec<_> = arguments.iter().map(|index| (index + 1).to_string()).collect();
            format!("writes only through these of its arguments: {}", arguments.join(", "))
        }
        (_, Writes::Found) => "writes only memory whose address it is given or finds".into(),
        (_, Writes::Handler | Writes::Unknown) => "returns".into(),
    };
    let name = isa.system_call_name(number).map_or(String::new(), |name| format!(" ({name})"));
    format!("system call {number}{name} {what}")
}

/// A declared contract in words.
pub(crate) fn contract(program: &Checkable, contract: &Contract) -> String {
    let name = |index: usize| program.abi.arguments.get(index).map_or("?", |reg| program.image.isa.reg_name(*reg));
    let how = |written| if written { "written" } else { "read" };
    let arguments = contract.arguments.iter().enumerate().filter_map(|(index, argument)| match *argument {
        Argument::Data => None,
        Argument::String { step, written, .. } => {
            Some(format!("; {}: string, step {step}, {}", name(index), how(written)))
        }
        Argument::Array { size, written, .. } => {
            Some(format!("; {}: array, {size} bytes, {}", name(index), how(written)))
        }
    });
    let result = match contract.returns {
        Returns::Data | Returns::Never => String::new(),
        Returns::Fresh => "; returns null, or a new object whose bytes have no owner, and are zero or are written before they are used".into(),
        Returns::Argument(index) => format!("; returns {}", name(index.into())),
    };
    let (name, arguments) = (&contract.name, arguments.collect::<String>());
    format!(
        "{name} keeps the calling convention, with exact copies, and its contract{arguments}{result}; {NO_OTHER_MEMORY}"
    )
}
