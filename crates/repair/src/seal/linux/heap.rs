//! The heap. Linux starts it after the last segment, which is the seal's; the program expects it after its own.

use super::SCRATCH;
use crate::seal::memory::Slot;
use crate::seal::runtime::Routine;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, LinuxCall, Reg};

/// Entries of the auxiliary vector: one to skip, the size of a page, the entry point, and the kernel's shared object.
const IGNORE: u32 = 1;
const PAGE_SIZE: u32 = 6;
const ENTRY: u32 = 9;
const KERNEL_OBJECT: u32 = 33;

/// Linux maps nothing of its own below this address before a process starts.
const LOWEST_MAPPING: u32 = 0x2000_0000;

const READ_WRITE: u32 = 3;
const PRIVATE: u32 = 2;
/// Map at the address asked for, unless something is there.
const FIXED_UNLESS_TAKEN: u32 = 0x10_0000;

impl Writer<'_> {
    /// Notes the size of a page, shows the old entry point, and hides the kernel's shared object, whose code is not sealed.
    pub(super) fn read_auxiliary_vector(&mut self) {
        let (regs, plain, cursor) = (self.regs, self.labels.plain, Slot::Spill(4));
        self.keep_number(1 << 12, Slot::PageSize);
        self.keep(self.isa.abi().stack, cursor);
        let advance = |w: &mut Self| {
            w.recall(regs.address, cursor);
            w.calc(Alu::Add, regs.address, regs.address, 4);
            w.keep(regs.address, cursor);
            w.load_word(regs.address, 0);
        };
        // The arguments, then the environment.
        for _ in 0..2 {
            let again = self.here(plain);
            advance(self);
            self.branch(Compare::Ne, regs.value, Reg::ZERO, again);
        }
        let (again, end) = (self.here(plain), self.asm.spot(plain));
        advance(self);
        self.branch(Compare::Eq, regs.value, Reg::ZERO, end);
        self.keep(regs.value, Slot::Spill(3));
        self.constant(regs.cell, KERNEL_OBJECT);
        self.unless((Compare::Ne, regs.value, regs.cell), plain, |w| {
            w.constant(regs.value, IGNORE);
            w.recall(regs.address, cursor);
            w.store_word(regs.address, 0);
        });
        advance(self);
        self.recall(regs.address, Slot::Spill(3));
        self.constant(regs.cell, ENTRY);
        self.unless((Compare::Ne, regs.address, regs.cell), plain, |w| {
            w.constant(regs.value, w.survey.image.entry.unwrap_or(0));
            w.recall(regs.address, cursor);
            w.store_word(regs.address, 0);
            w.goto(again);
        });
        self.branch_on(Compare::Ne, regs.address, PAGE_SIZE, again);
        self.keep(regs.value, Slot::PageSize);
        self.goto(again);
        self.asm.place(end);
    }

    fn image_end(&self) -> u32 {
        self.survey.image.segments.iter().map(|segment| segment.start.saturating_add(segment.size)).max().unwrap_or(0)
    }

    fn heap_start(&mut self, dst: Reg) {
        self.constant(dst, self.image_end());
        self.round_to_page(dst);
    }

    /// Rounds up. It changes the register for cells.
    fn round_to_page(&mut self, reg: Reg) {
        let cell = self.regs.cell;
        self.recall(cell, Slot::PageSize);
        self.calc(Alu::Add, reg, reg, cell);
        self.calc(Alu::Add, reg, reg, u32::MAX);
        self.calc(Alu::Sub, cell, Reg::ZERO, cell);
        self.calc(Alu::And, reg, reg, cell);
    }

    pub(super) fn start_heap(&mut self) {
        self.heap_start(self.regs.value);
        self.keep(self.regs.value, Slot::Break);
        if self.routines.contains_key(&Routine::Gate) {
            self.release_heap();
        }
    }

    /// qemu keeps all between the lowest segment and the highest mapped, and the heap could not be mapped there.
    fn release_heap(&mut self) {
        let (start, size) = (self.argument(0), self.argument(1));
        let end = self.geometry.barred.min(self.geometry.code).min(LOWEST_MAPPING) & !0xffff;
        if self.image_end().saturating_add(1 << 16) < end {
            self.park();
            self.heap_start(start);
            self.constant(size, end);
            self.calc(Alu::Sub, size, size, start);
            self.kernel(self.number_of(LinuxCall::Munmap));
            self.unpark();
        }
    }

    /// Maps fresh memory at the first argument, of the size in the second, with these flags besides.
    pub(super) fn map_memory(&mut self, flags: u32) {
        let (abi, call) = (self.isa.abi(), &self.isa.abi().system_call);
        let rest = [READ_WRITE, PRIVATE | call.map_anonymous | flags, u32::MAX, 0];
        for (index, number) in (2..).zip(rest) {
            match call.arguments.get(index) {
                Some(reg) => self.constant(*reg, number),
                None => self.keep_number(number, Slot::Record(SCRATCH + index as u8)),
            }
        }
        // The other arguments lie on the stack, at their places in the list.
        if call.arguments.len() < 6 {
            self.record_address(abi.stack, SCRATCH);
        }
        self.kernel(self.number_of(LinuxCall::Mmap));
        self.recall(abi.stack, Slot::Home(abi.stack));
    }

    /// `brk`: the result is the new end of the heap, or the old if that cannot be.
    pub(super) fn move_break(&mut self) {
        let (regs, plain, call) = (self.regs, self.labels.plain, &self.isa.abi().system_call);
        let (start, size, wanted) = (self.argument(0), self.argument(1), Slot::Home(self.argument(0)));
        let [moved, shrinks, done] = [(); 3].map(|()| self.asm.spot(plain));
        let old_and_new = |w: &mut Self| {
            for (reg, slot) in [(regs.value, Slot::Break), (regs.address, wanted)] {
                w.recall(reg, slot);
                w.round_to_page(reg);
            }
        };
        self.heap_start(regs.value);
        self.recall(regs.address, wanted);
        self.branch(Compare::LtUnsigned, regs.address, regs.value, done);
        old_and_new(self);
        self.branch(Compare::Eq, regs.address, Reg::ZERO, done);
        self.branch(Compare::Eq, regs.address, regs.value, moved);
        self.branch(Compare::LtUnsigned, regs.address, regs.value, shrinks);
        self.copy(start, regs.value);
        self.calc(Alu::Sub, size, regs.address, regs.value);
        self.map_memory(FIXED_UNLESS_TAKEN);
        self.branch_if_failed(done);
        // An older kernel takes the address for a hint.
        old_and_new(self);
        self.branch(Compare::Eq, call.result, regs.value, moved);
        self.copy(start, call.result);
        self.calc(Alu::Sub, size, regs.address, regs.value);
        self.kernel(self.number_of(LinuxCall::Munmap));
        self.goto(done);

        self.asm.place(shrinks);
        self.copy(start, regs.address);
        self.calc(Alu::Sub, size, regs.value, regs.address);
        self.kernel(self.number_of(LinuxCall::Munmap));
        self.asm.place(moved);
        self.move_slot(wanted, Slot::Break);
        self.asm.place(done);
        call.failed.into_iter().for_each(|flag| self.keep(Reg::ZERO, Slot::Home(flag)));
        self.move_slot(Slot::Break, Slot::Home(call.result));
    }
}
