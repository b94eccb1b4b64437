//! Returns from traps to user code that the program has loaded, which is outside the seal.

use super::{Routine, Stop};
use crate::seal::assembler::Spot;
use crate::seal::entries::PATCH_BYTES;
use crate::seal::memory::Slot;
use crate::seal::writer::{Writer, aligned_blocks};
use aliasproof_isa::{Alu, Compare, Reg, Role};

/// The bits of RISC-V's status with the mode that a return goes to.
const PREVIOUS_MODE: u32 = 3 << 11;
/// Code is compared with the file's in blocks of `1 << BLOCK_BITS` bytes.
const BLOCK_BITS: u32 = 5;

impl Writer<'_> {
    /// Goes to `outside` if the return is to user mode, and to code that is not the file's: outside it, or in a block
    /// of it that has been changed. It keeps `address`.
    pub(super) fn branch_if_loaded_code(&mut self, outside: Spot) {
        let (regs, inside) = (self.regs, self.labels.routine);
        self.read_control(regs.value, self.control_number(Role::Status));
        self.calc_number(Alu::And, regs.value, regs.value, PREVIOUS_MODE, regs.cell);
        self.unless((Compare::Ne, regs.value, Reg::ZERO), inside, |w| {
            let (digests, compare, mut first) = (w.routine(Routine::Stands), w.asm.spot(inside), 0);
            for blocks in w.code_blocks() {
                w.calc(Alu::ShiftRight, regs.value, regs.address, BLOCK_BITS);
                w.calc_number(Alu::Add, regs.value, regs.value, blocks.start.wrapping_neg(), regs.cell);
                w.constant(regs.back, blocks.len() as u32);
                w.unless((Compare::GeUnsigned, regs.value, regs.back), inside, |w| {
                    w.calc_number(Alu::Add, regs.value, regs.value, first, regs.cell);
                    w.goto(compare);
                });
                first += blocks.len() as u32;
            }
            w.goto(outside);
            w.asm.place(compare);
            w.keep(regs.address, Slot::Noted);
            w.calc(Alu::ShiftLeft, regs.value, regs.value, 2);
            w.asm.address(regs.address, digests);
            w.calc(Alu::Add, regs.address, regs.address, regs.value);
            w.find();
            w.load(regs.value, regs.cell, 0);
            for offset in (0..1 << BLOCK_BITS).step_by(4) {
                w.recall(regs.address, Slot::Noted);
                w.calc(Alu::And, regs.address, regs.address, u32::MAX << BLOCK_BITS);
                w.calc(Alu::Add, regs.address, regs.address, offset);
                w.find();
                w.load(regs.back, regs.cell, 0);
                w.calc(Alu::Sub, regs.value, regs.value, regs.back);
            }
            w.recall(regs.address, Slot::Noted);
            w.branch(Compare::Ne, regs.value, Reg::ZERO, outside);
        });
    }

    /// The numbers of the blocks that hold the file's code.
    fn code_blocks(&self) -> Vec<std::ops::Range<u32>> {
        let segments = self.survey.image.segments.iter().filter(|segment| self.loads_code() && segment.executable);
        let end = |start: u32, size: usize| (u64::from(start) + size as u64).div_ceil(1 << BLOCK_BITS) as u32;
        segments.map(|segment| segment.start >> BLOCK_BITS..end(segment.start, segment.bytes.len())).collect()
    }

    /// The sum of the words of each such block. They follow the last instruction.
    pub fn digests(&self) -> Vec<u32> {
        let words = |block: u32| (0..1 << BLOCK_BITS).step_by(4).map(move |offset| block << BLOCK_BITS | offset);
        let sum = |block| words(block).filter_map(|address| self.survey.image.word(address)).fold(0, u32::wrapping_add);
        self.code_blocks().into_iter().flatten().map(sum).collect()
    }

    pub(super) fn digest_bytes(&self) -> u32 {
        4 * self.code_blocks().iter().map(|blocks| blocks.len() as u32).sum::<u32>()
    }

    /// Returns to `address` with the program's own registers. Masks show the validator that this is no code of the seal.
    pub(super) fn return_outside(&mut self) {
        let (regs, geometry) = (self.regs, self.geometry);
        let around = |start: &u32| {
            u64::from(start & !(PATCH_BYTES - 1))..u64::from(start | (PATCH_BYTES - 1)) + u64::from(PATCH_BYTES) + 1
        };
        let code = u64::from(geometry.code)..u64::from(geometry.code_end.max(geometry.code));
        let mut sealed: Vec<_> = self.patched.iter().map(around).chain([code, 1 << 32..1 << 32]).collect();
        sealed.sort_by_key(|range| range.start);
        let (mut blocks, mut free) = (Vec::new(), 0);
        for range in sealed {
            blocks.extend(aligned_blocks(free..range.start));
            free = free.max(range.end);
        }
        // Loaded code is likeliest in a large block.
        blocks.sort_by_key(|(_, bits)| std::cmp::Reverse(*bits));
        for (start, bits) in blocks {
            self.calc_number(Alu::Xor, regs.back, regs.address, start, regs.back);
            self.calc(Alu::ShiftRight, regs.back, regs.back, bits);
            self.unless((Compare::Ne, regs.back, Reg::ZERO), self.labels.plain, |w| {
                w.bounded(regs.cell, regs.address, (0, bits), 0, regs.back);
                w.calc_number(Alu::Add, regs.cell, regs.cell, start, regs.back);
                w.return_through(regs.cell, |w| {
                    regs.all
                        .without(regs.private)
                        .iter()
                        .chain([regs.private])
                        .for_each(|reg| w.recall(reg, Slot::Home(reg)));
                });
            });
        }
        self.stop(Stop::JumpOutside);
    }
}
