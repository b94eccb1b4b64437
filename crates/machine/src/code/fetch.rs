//! Instructions from the image, or from memory where the program may have written them.

use crate::Fault;
use crate::memory::{Frames, Runnable};
use aliasproof_isa::{Delay, Instruction, Op, Overflow};

/// The longest encoding of any ISA.
pub(super) const LONGEST_INSTRUCTION: u32 = 4;
/// The length of a semihosting call, which counts as one instruction.
const SEMIHOSTING_BYTES: usize = 12;

pub(super) struct Fetched {
    pub instruction: Instruction,
    pub overflow: Option<Overflow>,
    pub semihosting: bool,
}

pub(super) fn fetch(address: u32, memory: &mut Frames) -> Option<Fetched> {
    let (image, isa) = (memory.layout.image, memory.layout.isa);
    let (bytes, runnable) = (memory.code_bytes::<SEMIHOSTING_BYTES>(address), memory.layout.runnable(address)?);
    let call = isa.semihosting(&bytes).filter(|call| usize::from(call.size) == SEMIHOSTING_BYTES);
    let instruction = match (call, runnable) {
        (Some(call), _) => Instruction { op: Op::Nop, size: call.size, delay: Delay::None },
        (None, Runnable::AsLoaded) => image.instruction(address)?,
        _ if !address.is_multiple_of(isa.alignment()) || image.foreign_encoding(address).is_some() => return None,
        _ => isa.decode(&bytes, address)?,
    };
    if runnable == Runnable::Changeable {
        memory.layout.runnable(address.checked_add(u32::from(instruction.size) - 1)?)?;
        (0..instruction.size).for_each(|distance| memory.watch_code(address + u32::from(distance)));
    }
    Some(Fetched { instruction, overflow: isa.overflow(&bytes), semihosting: call.is_some() })
}

pub(super) fn why_not_fetched(address: u32, memory: &Frames) -> Fault {
    let layout = &memory.layout;
    match layout.image.import(address) {
        Some(import) => Fault::Undefined(import.name.clone()),
        None if layout.runnable(address).is_some() => {
            let needed = layout.image.foreign_encoding(address);
            let needed = needed.or_else(|| layout.isa.unsupported(&memory.code_bytes::<4>(address)));
            needed.map_or(Fault::Undecoded(address), Fault::Unsupported)
        }
        None if layout.image.segment(address).is_some() || layout.is_anonymous(address) => {
            Fault::NotExecutable(address)
        }
        None => Fault::NoCode(address),
    }
}
