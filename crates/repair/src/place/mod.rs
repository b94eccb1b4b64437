//! Where the new code and its private memory go, for every method.
//!
//! A process owns its address space, so they go far from all that it uses (`process`). On bare metal, memory is scarce
//! and the file shows only some of its uses (`board`, `start`); what cannot be known becomes a [`Condition`].

mod board;
mod process;
mod start;
mod stretch;

pub(crate) use start::is_privileged;

use crate::Condition;
use crate::elf::{Original, Patch};
use aliasproof_isa::{self as isa, Isa, Op, Reg, Target};
use aliasproof_load::Declarations;
use start::Start;
use std::ops::Range;
use stretch::Stretch;

/// A MIPS jump reaches all of an aligned region of this size, and nothing else.
const REGION: u64 = 1 << 28;

/// What a program runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Platform {
    /// Linux loads it, and starts it at the entry point that the file names.
    Process,
    /// It is flashed or loaded as it lies, and starts at its old entry point whatever the file says.
    BareMetal,
}

/// What a method needs room for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Needs {
    pub code_bytes: u32,
    /// A power of two.
    pub code_alignment: u32,
    /// Writable bytes, perhaps none. They end an aligned window that holds nothing else.
    pub private_bytes: u32,
    /// The window has `1 << window_bits` bytes, at most 256 MiB.
    pub window_bits: u32,
    /// Whether to start the code at the window's end even if that pads a flashed image. In a process it always does.
    pub adjacent: bool,
    /// How many of the code's first bytes should lie before a multiple of [`Needs::ROUND`]. A board ignores it.
    pub lead: u32,
}

impl Needs {
    const ROUND: u64 = 1 << 20;

    /// Room for code alone.
    pub fn code(code_bytes: u32) -> Needs {
        Needs { code_bytes, code_alignment: 4, private_bytes: 0, window_bits: 0, adjacent: false, lead: 0 }
    }

    /// The size of the window, or 0 if none is needed.
    fn window(&self) -> u64 {
        if self.private_bytes == 0 { 0 } else { 1 << self.window_bits }
    }
}

/// The room that was found.
#[derive(Clone, Debug)]
pub(crate) struct Places {
    pub code_address: u32,
    /// Where the code is stored.
    pub load_address: u32,
    /// Empty if no private bytes are needed.
    pub window: Range<u32>,
    /// The memory for the file to declare: the private bytes, and in a process the rest of the window too, so that
    /// nothing else is mapped there.
    pub zeros: Option<Range<u32>>,
    pub conditions: Vec<Condition>,
}

/// Why no room was found.
#[derive(Clone, Debug)]
pub(crate) struct NoRoom {
    pub lack: Lack,
    /// It says by how many bytes, and what to declare.
    pub reason: String,
}

/// What there is no room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lack {
    /// Less code might fit.
    Code,
    /// A smaller window might fit.
    Window,
    /// Less code might fit at the address that the user chose.
    Chosen,
    /// The code at this address runs from RAM, and the new code would not. No size helps.
    RamCode(u32),
}

/// What is known of the memory around a program.
pub(crate) struct Space<'a> {
    pub platform: Platform,
    /// The most bytes of stack that the program uses, if that is known.
    pub stack_bound: Option<u32>,
    original: &'a Original<'a>,
    declarations: &'a Declarations,
    /// The address that the user chose.
    chosen: Option<u32>,
    start: Start,
}

impl<'a> Space<'a> {
    pub fn survey(original: &'a Original<'a>, declarations: &'a Declarations, chosen: Option<u32>) -> Space<'a> {
        let start = Start::follow(original.image, &declarations.entries);
        let is_stored_elsewhere = original.loads().any(|load| load.stored > 0 && load.load_address != load.address);
        let has_board = is_stored_elsewhere || !declarations.memories.is_empty() || declarations.reset.is_some();
        let platform = if has_board { Platform::BareMetal } else { start.platform(original.image) };
        Space { platform, stack_bound: None, original, declarations, chosen, start }
    }

    pub fn place(&self, needs: Needs) -> Result<Places, NoRoom> {
        if let Some(chosen) = self.chosen.filter(|chosen| chosen % needs.code_alignment != 0) {
            return Err(cannot_go_at(chosen, &format!("it must start at a multiple of {}", needs.code_alignment)));
        }
        let places = match self.platform {
            Platform::Process => process::place(self, needs)?,
            Platform::BareMetal => board::place(self, needs)?,
        };
        let code = Stretch::sized(places.code_address, needs.code_bytes);
        let over = code.end.saturating_sub((code.start + 1).next_multiple_of(REGION));
        if over > 0 && matches!(self.original.image.isa, Isa::Mips(_)) {
            let problem = format!("its last {over} bytes would lie in another 256 MiB, which its jumps cannot reach");
            return Err(cannot_go_at(places.code_address, &problem));
        }
        Ok(places)
    }

    /// The program's segments, and the declared regions that are devices.
    fn occupied(&self) -> Vec<Stretch> {
        let loads = self.original.loads().map(|load| Stretch::sized(load.address, load.size));
        let devices = self.declarations.regions.iter().filter(|region| region.device);
        loads.chain(devices.map(|device| Stretch::from(&device.range))).collect()
    }
}

fn cannot_go_at(chosen: u32, problem: &str) -> NoRoom {
    NoRoom { lack: Lack::Chosen, reason: format!("the new code cannot go at {chosen:#x}: {problem}") }
}

/// Refuses `wanted`, which starts at or near the address that the user chose, if it meets anything that is `taken`.
fn check_chosen(chosen: u32, wanted: Stretch, taken: &[Stretch]) -> Result<(), NoRoom> {
    match taken.iter().filter(|taken| taken.meets(wanted)).min_by_key(|taken| taken.start) {
        Some(taken) => Err(cannot_go_at(chosen, &format!("it would take {wanted}, and {taken} is in use"))),
        None if wanted.end > u32::MAX.into() => Err(cannot_go_at(chosen, "it would pass the end of memory")),
        None => Ok(()),
    }
}

/// A jump at `address` to `target`, with its delay slot. It changes `scratch` if no one instruction reaches.
pub(crate) fn jump_patch(isa: Isa, address: u32, target: u32, scratch: Reg) -> Option<Patch> {
    let jump = |target| Op::Jump { condition: isa::Condition::Always, target, link: None };
    let (upper, lower) = isa.split(target);
    let ways = [
        vec![jump(Target::Direct(target))],
        vec![Op::Const { dst: scratch, value: upper }, jump(Target::Indirect(scratch, lower))],
        [isa.constant(scratch, target), vec![jump(Target::Indirect(scratch, 0))]].concat(),
    ];
    ways.into_iter().find_map(|ops| {
        let mut bytes = Vec::new();
        for op in ops.into_iter().chain(isa.has_delay_slots().then_some(Op::Nop)) {
            bytes.extend(&*isa.encode(op, address.wrapping_add(bytes.len() as u32))?);
        }
        Some(Patch { address, bytes })
    })
}
