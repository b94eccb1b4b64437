//! Room on bare metal.
//!
//! The code follows the old image as closely as it can, so that what is flashed stays small. The memory between the
//! data and a stack's top is *unclaimed*: no segment has it, but the heap and the stack grow into it. Code goes there
//! only on the user's word, and the private window only as a last resort.

use super::start::StackTop;
use super::stretch::Stretch;
use super::{Lack, Needs, NoRoom, Places, Space, cannot_go_at, check_chosen};
use crate::Condition;
use crate::elf::Segment;
use aliasproof_load::{Declarations, Memory, SectionKind};
use object::elf::PF_W;

/// Where nothing is declared, addresses this close are taken to be in one memory.
const NEIGHBOURHOOD: u64 = 1 << 28;
/// How far a linker leaves the data from the code, at most, when it has no map of the memory.
const NEXT_PAGE: u64 = 1 << 16;
/// How far a stack is taken to reach where no data lies below it.
const DEEPEST_STACK: u64 = 1 << 20;
/// What a stack of unknown depth is left at most, when the window divides unclaimed memory between it and the heap.
const AMPLE_STACK: u64 = 64 << 10;
/// What it is left at least.
const LEAST_STACK: u64 = 256;
/// Undeclared RAM is taken to end at a multiple of this.
const RAM_UNIT: u64 = 4 << 10;

const HOW_TO_DECLARE: &str = "declare each memory in the configuration: [[memory]], with name, kind = \"rom\" or \"ram\", \
                              start and size";

/// One memory of the board.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Bank {
    addresses: Stretch,
    writable: bool,
}

fn declared_banks(declarations: &Declarations) -> Vec<Bank> {
    let bank = |memory: &Memory| Bank { addresses: Stretch::from(&memory.range), writable: memory.writable };
    declarations.memories.iter().map(bank).collect()
}

struct Board<'a> {
    space: &'a Space<'a>,
    needs: Needs,
    banks: Vec<Bank>,
    entry: u32,
    /// What turns an address in the old code into the place where it is stored.
    storage: u32,
    /// Segments, their stored copies and devices.
    taken: Vec<Stretch>,
    /// Below each stack's top.
    unclaimed: Vec<Stretch>,
}

pub(super) fn place(space: &Space, needs: Needs) -> Result<Places, NoRoom> {
    let board = Board::new(space, needs);
    let (code, beside) = match space.chosen {
        Some(chosen) => board.code_at(chosen)?,
        None => board.find_code()?,
    };
    board.check_ram_code(code)?;
    let window = match beside {
        None if needs.private_bytes > 0 => Some(board.find_window(code)?),
        _ => beside,
    };
    let private = window.map(|window| Stretch { start: window.end - u64::from(needs.private_bytes), ..window });
    let code_address = code.start as u32;
    let storage = if board.is_beside_old_code(code.start) { board.storage } else { 0 };
    Ok(Places {
        code_address,
        load_address: code_address.wrapping_add(storage),
        window: window.map_or(0..0, Stretch::narrow),
        zeros: private.map(Stretch::narrow),
        conditions: board.conditions(code, window),
    })
}

fn storage_of(load: &Segment) -> u32 {
    load.load_address.wrapping_sub(load.address)
}

fn span(load: &Segment) -> Stretch {
    Stretch::sized(load.address, load.size)
}

impl<'a> Board<'a> {
    fn new(space: &'a Space<'a>, needs: Needs) -> Board<'a> {
        let entry = space.declarations.reset.or(space.original.image.entry).unwrap_or(0);
        let storage = space.original.loads().find(|load| load.holds(entry)).map_or(0, storage_of);
        let (banks, taken) = (declared_banks(space.declarations), space.occupied());
        let mut board = Board { space, needs, banks, entry, storage, taken, unclaimed: Vec::new() };
        board.taken.extend(board.stored().collect::<Vec<_>>());
        let tops = &space.start.stack_tops;
        board.unclaimed = tops.iter().filter_map(|top| board.unclaimed_below(*top)).collect();
        board.taken.extend(tops.iter().map(|top| Stretch { start: top.address.into(), end: top.highest.into() }));
        board
    }

    /// The bytes that are flashed, at the addresses by which the old code sees them.
    fn stored(&self) -> impl Iterator<Item = Stretch> {
        let loads = self.space.original.loads().filter(|load| load.stored > 0);
        loads.map(|load| Stretch::sized(load.load_address.wrapping_sub(self.storage), load.stored))
    }

    fn bank(&self, address: u64) -> Option<Bank> {
        self.banks.iter().copied().find(|bank| bank.addresses.holds(address))
    }

    /// The memory that holds `address`, as declared or as guessed.
    fn memory_of(&self, address: u64) -> Stretch {
        let guess = Stretch::sized(address / NEIGHBOURHOOD * NEIGHBOURHOOD, NEIGHBOURHOOD);
        let memory = self.bank(address).map_or(guess, |bank| bank.addresses);
        Stretch { end: memory.end.min(u32::MAX.into()), ..memory }
    }

    fn is_beside_old_code(&self, address: u64) -> bool {
        self.memory_of(self.entry.into()).holds(address)
    }

    fn stack_bound(&self) -> u64 {
        self.space.stack_bound.map_or(0, u64::from).max(LEAST_STACK)
    }

    fn unclaimed_below(&self, top: StackTop) -> Option<Stretch> {
        let end = u64::from(top.address);
        let memory = self.memory_of(end.checked_sub(1)?);
        let ends_below = |used: &Stretch| memory.meets(*used) && used.start < end;
        let floor = self.taken.iter().copied().filter(ends_below).map(|used| used.end).max().unwrap_or(memory.start);
        let has_data = self.space.original.loads().any(|load| load.may(PF_W) && span(load).end == floor);
        let deepest = end.saturating_sub(self.stack_bound().max(DEEPEST_STACK));
        let start = if has_data { floor } else { floor.max(deepest) };
        (start < end).then_some(Stretch { start, end })
    }

    /// The parts of `memory` that nothing is known to use.
    fn free_in(&self, memory: Stretch) -> Vec<Stretch> {
        memory.without(&[&self.taken[..], &self.unclaimed].concat())
    }

    /// Whether the free stretch from `address` on is RAM: as declared, or because data or a stack ends there.
    fn is_ram(&self, address: u64) -> bool {
        let follows_data = self.space.original.loads().any(|load| load.may(PF_W) && span(load).end == address);
        let follows_stack = self.space.start.stack_tops.iter().any(|top| u64::from(top.highest) == address);
        self.bank(address).map_or(follows_data || follows_stack, |bank| bank.writable)
    }

    /// The ways to lay out a free stretch, best first: the code, and the window if it goes before the code.
    fn layouts(&self, free: Stretch, is_ram: bool) -> impl Iterator<Item = (Stretch, Option<Stretch>)> + use<> {
        let (size, alignment) = (self.needs.window(), u64::from(self.needs.code_alignment));
        let code = |start: u64| Stretch::sized(start.next_multiple_of(alignment), self.needs.code_bytes);
        let paired = (self.needs.adjacent && size > 0 && is_ram).then(|| {
            let code = code((free.start + size).next_multiple_of(size));
            (code, Some(Stretch::sized(code.start - size, size)))
        });
        paired.into_iter().chain([(code(free.start), None)])
    }

    fn find_code(&self) -> Result<(Stretch, Option<Stretch>), NoRoom> {
        let home = Stretch { start: self.entry.into(), ..self.memory_of(self.entry.into()) };
        let mut free = self.free_in(home);
        if self.banks.is_empty() {
            // What lies further on may be another memory, in which nothing is flashed.
            let image_end = self.stored().filter(|stored| stored.meets(home)).map(|stored| stored.end).max();
            // Data that a linker has put on the next page is in the same memory.
            let mut loads: Vec<Stretch> = self.space.original.loads().map(span).collect();
            loads.sort_by_key(|load| load.start);
            let extend = |end: u64, load: &Stretch| if load.start <= end + NEXT_PAGE { end.max(load.end) } else { end };
            let image_end = image_end.map(|end| loads.iter().fold(end, extend));
            free.truncate(free.partition_point(|free| Some(free.start) < image_end) + 1);
        }
        let roms = self.banks.iter().filter(|bank| !bank.writable && !bank.addresses.holds(self.entry));
        free.extend(roms.flat_map(|rom| self.free_in(self.memory_of(rom.addresses.start))));
        let mut short_by = u64::from(self.needs.code_bytes);
        for free in free {
            for (code, window) in self.layouts(free, self.is_ram(free.start)) {
                if code.end <= free.end {
                    return Ok((code, window));
                }
                short_by = short_by.min(code.end - free.end);
            }
        }
        let advice = match self.unclaimed.iter().find(|unclaimed| unclaimed.meets(home)) {
            Some(unclaimed) => {
                format!("the heap and the stack may use {unclaimed}; give --code-address if some is free")
            }
            None if self.banks.is_empty() => HOW_TO_DECLARE.to_owned(),
            None => "declare a larger memory, or another ROM".to_owned(),
        };
        let bytes = self.needs.code_bytes;
        let reason =
            format!("the new code takes {bytes} bytes, which is {short_by} more than there is room for; {advice}");
        Err(NoRoom { lack: Lack::Code, reason })
    }

    /// The user's word is for the memory from `chosen` on, so a window that comes first starts there.
    fn code_at(&self, chosen: u32) -> Result<(Stretch, Option<Stretch>), NoRoom> {
        let tops = self.space.start.stack_tops.iter().map(|top| u64::from(top.address));
        let stacks = tops.map(|end| Stretch { start: end.saturating_sub(self.stack_bound()), end });
        let taken: Vec<Stretch> = self.taken.iter().copied().chain(stacks).collect();
        let bank = self.bank(chosen.into());
        if bank.is_none() && !self.banks.is_empty() {
            return Err(cannot_go_at(chosen, "no declared memory is there"));
        }
        let is_ram = bank.is_some_and(|bank| bank.writable);
        if is_ram && self.bank(self.entry.into()).is_some_and(|home| !home.writable) {
            return Err(cannot_go_at(chosen, "that is RAM, and nothing would copy it there from the ROM"));
        }
        let check = |end: u64| {
            check_chosen(chosen, Stretch { start: chosen.into(), end }, &taken)?;
            match bank.map_or(0, |bank| end.saturating_sub(bank.addresses.end)) {
                0 => Ok(()),
                over => Err(cannot_go_at(chosen, &format!("it would pass the end of that memory by {over} bytes"))),
            }
        };
        let layouts = self.layouts(Stretch::sized(chosen, 0u32), is_ram);
        let tried = layouts.map(|layout| check(layout.0.end).map(|()| layout));
        tried.reduce(Result::or).expect("there is a layout without a window")
    }

    fn is_declared_ram(&self, address: u64) -> bool {
        self.bank(address).is_some_and(|bank| bank.writable)
    }

    /// Whether the memory at `address` is stored apart from the code that starts the program.
    fn is_copied(&self, address: u32) -> bool {
        self.space.original.loads().any(|load| load.holds(address) && storage_of(load) != self.storage)
    }

    /// A function in the first section of code whose start is `wanted`.
    fn function_in(&self, wanted: impl Fn(u32) -> bool) -> Option<u32> {
        let image = self.space.original.image;
        let section = image.sections.iter().find(|it| it.kind == SectionKind::Code && wanted(it.range.start))?;
        let starts = || image.function_starts.iter().copied().filter(|start| section.range.contains(start));
        let reached = starts().find(|start| self.space.start.reached.contains(start));
        Some(reached.or(starts().next()).unwrap_or(section.range.start))
    }

    /// Code that is copied to RAM to run there may have to: it may erase the flash.
    fn check_ram_code(&self, code: Stretch) -> Result<(), NoRoom> {
        let in_ram = self.function_in(|start| self.is_copied(start) || self.is_declared_ram(start.into()));
        let Some(function) = in_ram.filter(|_| !self.is_declared_ram(code.start)) else { return Ok(()) };
        let reason = format!(
            "it runs from RAM, and its new code would run from where the program is stored, at {:#x}",
            code.start
        );
        Err(NoRoom { lack: Lack::RamCode(function), reason })
    }

    fn find_window(&self, code: Stretch) -> Result<Stretch, NoRoom> {
        let size = self.needs.window();
        let mut choices = Vec::new();
        // After the code, if that is in RAM. Then as far as can be from a heap that grows upwards.
        let around = self.free_in(self.memory_of(code.start)).into_iter().find(|free| free.holds(code.start));
        if let Some(around) = around.filter(|around| self.is_ram(around.start)) {
            choices.push(Stretch { start: code.end, end: around.end.min(code.end.next_multiple_of(size) + size) });
        }
        let rams = self.banks.iter().filter(|bank| bank.writable);
        choices.extend(rams.flat_map(|ram| self.free_in(self.memory_of(ram.addresses.start)).into_iter().rev()));
        for unclaimed in &self.unclaimed {
            let stack = (unclaimed.size() / 2).min(AMPLE_STACK).max(self.stack_bound());
            choices.push(Stretch { end: unclaimed.end.saturating_sub(stack), ..*unclaimed });
        }
        let data_end = self.space.original.loads().filter(|load| load.may(PF_W)).map(|load| span(load).end).max();
        if let Some(start) = data_end.filter(|_| self.banks.is_empty() && self.unclaimed.is_empty()) {
            let end = (start + 2 * u64::from(self.needs.private_bytes)).next_multiple_of(RAM_UNIT);
            choices.extend(self.free_in(Stretch { start, end: end.min(u32::MAX.into()) }));
        }
        let choices: Vec<Stretch> = choices.into_iter().flat_map(|choice| choice.without(&[code])).collect();
        choices.iter().find_map(|choice| choice.last_window(size)).ok_or_else(|| {
            let short = |choice: &Stretch| choice.start.next_multiple_of(size) + size - choice.end;
            let short_by = choices.iter().map(short).min().unwrap_or(size);
            let advice = if self.banks.is_empty() { HOW_TO_DECLARE } else { "leave that much RAM unused" };
            let reason = format!(
                "the new code needs {size} aligned bytes of RAM, which is {short_by} more than there is room for; {advice}"
            );
            NoRoom { lack: Lack::Window, reason }
        })
    }

    fn conditions(&self, code: Stretch, window: Option<Stretch>) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for (used, what, kind) in [(Some(code), "the new code", "memory"), (window, "the new code's data", "RAM")] {
            let Some(used) = used else { continue };
            let bank = self.bank(used.start);
            let is_unclaimed = self.unclaimed.iter().any(|unclaimed| unclaimed.meets(used));
            if bank.is_none() && !is_unclaimed {
                let message = format!("the board has {kind} at {used}, for {what}; to be sure, {HOW_TO_DECLARE}");
                conditions.push(Condition::new("memory-exists", message));
            }
            if bank.is_none_or(|bank| bank.writable) {
                let users =
                    if is_unclaimed { "neither the heap nor the stack grows into" } else { "no heap or stack uses" };
                conditions.push(Condition::new("memory-unused", format!("{users} {used}, which holds {what}")));
            }
        }
        if let Some(function) = self.function_in(|start| self.is_copied(start)) {
            let message = format!("the code that is copied to RAM to run there may as well run from {code}");
            conditions.push(Condition { places: vec![function], ..Condition::new("ram-code-moves", message) });
        }
        conditions
    }
}
