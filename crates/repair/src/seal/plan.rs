//! The choices that shape a seal, made before any code is written.

use super::bases::Bases;
use super::calls::Calls;
use super::constants::Constants;
use super::flags::FLAGS;
use super::flow::BlockId;
use super::interpret::{self, Coverage};
use super::linux;
use super::memory::{Cell, Private, Slot};
use super::outlook::Outlook;
use super::registers::{Choice, Lanes, Registers};
use super::survey::Survey;
use super::watch::Watch;
use aliasproof_isa::{Alu, Clears, Data, Isa, Op, Operand, Other, Reg, Role, Target};
use aliasproof_load::Declarations;
use std::ops::Range;
use std::rc::Rc;

/// What runs the program, and what can interrupt it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum World {
    /// Linux. Without `signals`, the number of every system call is known and none installs a handler.
    Process { signals: bool },
    /// Nothing: it takes its own traps. With `loads_code`, it may enter user code that it has loaded.
    Machine { loads_code: bool },
    /// Bare metal, with no instruction that needs a privilege.
    Unprivileged,
}

impl World {
    /// Whether a handler may see the program in the middle of a translation.
    pub fn has_handlers(self) -> bool {
        matches!(self, World::Process { signals: true } | World::Machine { .. })
    }

    pub fn is_process(self) -> bool {
        matches!(self, World::Process { .. })
    }
}

/// One way to trade bytes for speed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// Whether the main line gets a fast translation.
    pub fast: bool,
    /// The link table serves `1 << window_bits` bytes.
    pub window_bits: u32,
    /// Whether its entries add their digits. That needs delay slots, and [`ADDING_WINDOW`].
    pub adds: bool,
    /// Whether busy functions get versions of their blocks.
    pub versions: bool,
}

/// The window of a link table that adds, as an exponent: an immediate has as many bits.
pub(super) const ADDING_WINDOW: u32 = 16;

/// Cells that many fast translations share. Sharing one costs only time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pool {
    WordWindows,
    PartWindows,
    RecentWords,
    RecentParts,
    /// Each is a pair of cells.
    Jumps,
}

/// Each pool, with the share of the room that it may take.
const POOLS: [(Pool, u32); 5] = [
    (Pool::WordWindows, 12),
    (Pool::PartWindows, 16),
    (Pool::RecentWords, 6),
    (Pool::RecentParts, 16),
    (Pool::Jumps, 24),
];

/// How many cells each pool has.
#[derive(Clone, Copy, Default)]
pub(super) struct Pools([u32; POOLS.len()]);

pub(super) struct Plan {
    pub world: World,
    pub effort: Effort,
    pub clears: Option<Clears>,
    pub registers: Registers,
    pub private: Private,
    pub pools: Pools,
    pub bases: Bases,
    pub calls: Calls,
    /// Of the functions that get versions.
    pub outlook: Outlook,
    /// The bits that tell the words of a window apart. Without windows, those that do so for a piece of the map.
    pub mask: u32,
    /// The link table has `1 << spread` bytes for each that it serves.
    pub spread: u32,
    /// The bytes of the new code before the link table, which are its lower margin.
    pub lead: u32,
    pub devices: Vec<Range<u32>>,
    pub watch: Watch,
    /// Without one, every address is translated.
    pub coverage: Option<Rc<Coverage>>,
}

/// The doublewords through which RV32D moves a double: the double itself, and two borrowed registers.
const DOUBLEWORDS: u32 = 3;
/// A trap writes every cell anew, so a program that takes them gets one cell for so many instructions.
const INSTRUCTIONS_PER_CELL: usize = 128;
/// How many windows `find` keeps beside the last, where every access goes through it.
const OLDER_WINDOWS: u32 = 5;
/// How many windows are tried before fast code calculates one.
const REFILLED_WINDOWS: u32 = 3;
/// The bytes of the program's memory that a margin stands for, and the same beside a table that adds. Both keep a step
/// within an immediate.
const MARGIN: u32 = 1024;
const ADDING_MARGIN: u32 = 4096;
/// The most units of all functions that get versions, and of one.
const MOST_VERSIONED: usize = 12_000;
const LONGEST_VERSIONED: usize = 4000;
/// The most words at constant addresses that get cells.
const MOST_CONSTANTS: usize = 512;
const CONSTANTS_WITH_SIGNALS: usize = 16;
const FEWEST_CELLS: usize = 24;
const MOST_CELLS: usize = 4096;

impl Plan {
    /// There is none if registers or private memory do not suffice.
    pub fn new(
        survey: &Survey,
        declarations: &Declarations,
        world: World,
        effort: Effort,
        coverage: Option<Rc<Coverage>>,
    ) -> Option<Plan> {
        let (isa, clears) = (survey.isa, declarations.clears);
        let mask = if clears.is_some() { survey.spans.mask(0) } else { word_mask(effort) };
        let masking = Op::Calc { dst: Reg(1), alu: Alu::And, left: Reg(1), right: Operand::Imm(mask) };
        let inserts = effort.fast && isa.has(Op::Other(Other::Insert { dst: Reg(1), src: Reg(2), mask }));
        let needs_mask = clears.is_none() && if effort.adds { !inserts } else { inserts || !isa.has(masking) };
        let likes_mask = effort.fast && !isa.has(masking);
        let small = !effort.fast && world != World::Process { signals: true };
        let lanes = match effort {
            Effort { adds: true, .. } => Lanes::Entries,
            Effort { fast: true, .. } if clears.is_none() && !isa.has_delay_slots() => Lanes::Pairs,
            Effort { versions: true, .. } if clears.is_some() => Lanes::Twins,
            _ => Lanes::None,
        };
        let registers = Registers::choose(
            survey,
            Choice { needs_mask, likes_mask, fast: effort.fast, has_kernel: world.is_process(), small, lanes },
        )?;
        let has_doubles = matches!(isa, Isa::RiscV(riscv) if riscv.double) && clears.is_none();
        let doublewords = if has_doubles { DOUBLEWORDS } else { 0 };
        let mut slots = slots(survey, world, &registers, has_doubles);
        slots.extend(coverage.iter().flat_map(|_| interpret::SLOTS));

        let reach = isa.immediates().start().unsigned_abs().min(1 << effort.window_bits) as usize / 4;
        let mut cells =
            if clears.is_none() { vec![Cell::FindLink, Cell::LastWindow, Cell::StackWindow] } else { Vec::new() };
        cells.extend((effort.fast && clears.is_none()).then_some(Cell::Return));
        cells.extend((0..OLDER_WINDOWS).filter(|_| !effort.fast && clears.is_none()).map(Cell::OlderWindow));
        cells.extend((0..REFILLED_WINDOWS).filter(|_| effort.fast && clears.is_none()).map(Cell::RefilledWindow));
        let room = reach.checked_sub(slots.len() + cells.len() + 2 * doublewords as usize + 1)?.min(MOST_CELLS);
        let room = match world {
            _ if !effort.fast || clears.is_some() => 0,
            World::Machine { .. } => room.min((survey.main_line.len() / INSTRUCTIONS_PER_CELL).max(FEWEST_CELLS)),
            _ => room,
        };
        let pools = if effort.fast && clears.is_none() { Pools::within(survey, room as u32) } else { Pools::default() };
        let mut pooled: Vec<Cell> =
            POOLS.iter().flat_map(|(pool, _)| (0..pools.size(*pool)).flat_map(|index| pool.cells(index))).collect();
        pooled.extend(pooled.clone().into_iter().filter_map(Cell::former).filter(|_| effort.adds));
        let left = room.checked_sub(pooled.len())?;
        cells.extend(pooled);
        // A trap or a signal fills them all anew.
        let most_constants = match world {
            World::Machine { .. } => 0,
            World::Process { signals: true } => CONSTANTS_WITH_SIGNALS,
            _ => MOST_CONSTANTS,
        };
        let constants = Constants::choose(survey, declarations, most_constants.min(left / 2));
        let bases = if effort.fast {
            Bases::choose(survey, &registers, clears.is_some(), left, constants)
        } else {
            Bases::default()
        };
        cells.extend(bases.cells());

        let devices = declarations.regions.iter().filter(|region| region.device).map(|region| region.range.clone());
        let calls = if effort.fast { Calls::of(survey, clears.is_some()) } else { Calls::default() };
        let mut outlook = Outlook::default();
        for blocks in if effort.versions { busiest(survey) } else { Vec::new() } {
            outlook.add(survey, blocks, &bases);
        }
        let (private, devices) = (Private::new(doublewords, cells, slots), devices.collect());
        let watch = Watch::of(survey, declarations, world);
        let spread = if effort.adds { 3 } else { isa.has_delay_slots().into() };
        let margin = if effort.adds { ADDING_MARGIN } else { MARGIN };
        let lead = if clears.is_none() && registers.entries().next().is_some() { margin << spread } else { 0 };
        Some(Plan {
            watch,
            world,
            effort,
            clears,
            registers,
            private,
            pools,
            bases,
            calls,
            outlook,
            mask,
            spread,
            lead,
            devices,
            coverage,
        })
    }
}

/// The blocks of the functions that get versions: those whose instructions seem to run most.
fn busiest(survey: &Survey) -> Vec<Range<BlockId>> {
    let (flow, mut room) = (&survey.flow, MOST_VERSIONED);
    let units = |blocks: &Range<BlockId>| flow.blocks[blocks.start].units.start..flow.blocks[blocks.end - 1].units.end;
    let mut functions = survey.graph.functions.clone();
    functions.retain(|blocks| units(blocks).len() <= LONGEST_VERSIONED);
    functions.sort_by_cached_key(|blocks| {
        let weight: u64 = survey.units[units(blocks)].iter().map(|unit| survey.weight(*unit)).sum();
        std::cmp::Reverse(weight / units(blocks).len() as u64)
    });
    functions.retain(|blocks| room.checked_sub(units(blocks).len()).inspect(|left| room = *left).is_some());
    functions
}

/// The bits that tell the words of a window apart.
fn word_mask(effort: Effort) -> u32 {
    (1 << effort.window_bits) - 4
}

impl Pool {
    fn cells(self, index: u32) -> impl Iterator<Item = Cell> {
        [self.cell(index)].into_iter().chain((self == Pool::Jumps).then_some(Cell::JumpTarget(index)))
    }

    pub fn cell(self, index: u32) -> Cell {
        match self {
            Pool::WordWindows => Cell::WordWindow(index),
            Pool::PartWindows => Cell::PartWindow(index),
            Pool::RecentWords => Cell::RecentWord(index),
            Pool::RecentParts => Cell::RecentPart(index),

            Pool::Jumps => Cell::JumpKey(index),
        }
    }
}

impl Pools {
    fn within(survey: &Survey, room: u32) -> Pools {
        let (mut words, mut parts, mut jumps) = (0, 0, 0);
        for (_, op) in survey.operations() {
            match op {
                Op::Load { data: Data::Word(_), .. } | Op::Store { data: Data::Word(_), .. } => words += 1,
                Op::Load { .. } | Op::Store { .. } => parts += 1,
                Op::Jump { target: Target::Indirect(..), .. } => jumps += 1,
                _ => {}
            }
        }
        let wanted = [words, parts, words, parts, jumps];
        Pools(std::array::from_fn(|pool| wanted[pool].min(room / POOLS[pool].1).max(1)))
    }

    pub fn size(&self, pool: Pool) -> u32 {
        self.0[pool as usize]
    }
}

fn slots(survey: &Survey, world: World, registers: &Registers, has_doubles: bool) -> Vec<Slot> {
    let isa = survey.isa;
    let mut homes = registers.all.union(if isa == Isa::OpenRisc { FLAGS } else { Default::default() });
    let mut slots = vec![Slot::Noted, Slot::Reservation, Slot::NearDevice];
    slots.extend((0..6).map(Slot::Spill));
    slots.extend(has_doubles.then_some(Slot::Borrowed));
    if world.has_handlers() {
        slots.extend(registers.all.with(isa.abi().link).iter().map(Slot::Caught).chain([Slot::Stand, Slot::Vector]));
    }
    match world {
        World::Process { .. } => {
            homes = homes.union(linux::parked(isa));
            slots.extend(linux::slots());
        }
        World::Machine { loads_code } => slots.extend(kept_controls(isa, loads_code).into_iter().map(Slot::Control)),
        World::Unprivileged => {}
    }
    slots.extend(homes.iter().map(Slot::Home));
    if world.is_process() {
        let shared = slots.iter().filter(|slot| linux::is_backed_up(**slot)).count();
        slots.extend((0..shared as u8).map(Slot::Backup));
    }
    slots
}

/// The control registers that the seal needs for itself, so that the program's values of them live in memory.
fn kept_controls(isa: Isa, loads_code: bool) -> Vec<u32> {
    let scratch = isa.control_register(Role::Scratch).filter(|_| loads_code);
    isa.usual_return_registers().iter().copied().chain(isa.control_register(Role::TrapVector)).chain(scratch).collect()
}

/// Whether the program shows that it runs code that it has written.
pub(super) fn syncs_code(op: Op) -> bool {
    matches!(op, Op::Other(Other::SyncCode { .. }))
}
