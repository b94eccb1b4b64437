//! The table of stands, and the code by which a trap reads it.
//!
//! The table has two words for each 32 new instructions: a bit for each at which the stand changes, and the distance
//! from those words to the entry that holds before them. The entries follow, one word each.

use super::Routine;
use crate::seal::assembler::Spot;
use crate::seal::memory::Slot;
use crate::seal::spans::Spans;
use crate::seal::stand::{At, Flag, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Isa, Reg};

/// The bits of an entry: the register to deliver, whether registers are parked, where the flag is, and the place.
/// Parked registers leave none to deliver, so with [`PARKED`] those bits are the unsaved registers.
pub(in crate::seal) const DELIVER: u32 = 0x1f;
pub(in crate::seal) const PARKED: u32 = 0x20;
const FLAG_IS_SET: u32 = 0x40;
const FLAG_NOT_SAVED: u32 = 0x80;
const FLAG_IN_HARDWARE: u32 = 0x100;
const PLACE_SHIFT: u32 = 9;

/// The places that are no old address. An old address's number counts on from theirs.
const PLACES: [At; 10] = [
    At::InReturn,
    At::BeforeCall,
    At::AfterCall,
    At::InTable,
    At::InAddress,
    At::InMap,
    At::Noted,
    At::AfterNoted,
    At::Finishing,
    At::Nowhere,
];

/// The most addresses that entries can tell apart.
pub(in crate::seal) const MOST_ADDRESSES: usize = (1 << (32 - PLACE_SHIFT)) - PLACES.len();

/// OpenRISC's register that keeps the status of the interrupted code has the flag and the carry in these bits.
pub(in crate::seal) const STATUS_BITS: [(Reg, u32); 2] = [(Reg::FLAG, 9), (Reg::CARRY, 10)];

fn entry(stand: Stand, spans: &Spans) -> u32 {
    let code_of = |at| PLACES.iter().position(|place| *place == at).unwrap_or(0);
    let place = match stand.at {
        At::Old(address) => spans.index(address).map_or(code_of(At::Nowhere), |index| index + PLACES.len()),
        at => code_of(at),
    };
    let flag = match stand.flag {
        Flag::Saved => 0,
        Flag::InHardware => FLAG_NOT_SAVED | FLAG_IN_HARDWARE,
        Flag::Known(set) => FLAG_NOT_SAVED | if set { FLAG_IS_SET } else { 0 },
    };
    let waiting = match stand.unsaved {
        0 => u32::from(stand.deliver.0) | if stand.parked { PARKED } else { 0 },
        unsaved => u32::from(unsaved) | PARKED,
    };
    (place as u32) << PLACE_SHIFT | flag | waiting
}

/// The table for so many instructions. Each of `stands` holds from an instruction's index on.
pub(in crate::seal) fn stand_table(stands: &[(u32, Stand)], instructions: usize, spans: &Spans) -> Vec<u32> {
    let groups = instructions.div_ceil(32);
    let (mut table, mut rest) = (vec![0; 2 * groups], stands.iter().peekable());
    for group in 0..groups {
        table[2 * group + 1] = (4 * (table.len() - 1 - 2 * group)) as u32;
        while let Some((index, stand)) = rest.next_if(|(index, _)| *index as usize / 32 == group) {
            table[2 * group] |= 1 << (index % 32);
            table.push(entry(*stand, spans));
        }
    }
    table
}

impl Writer<'_> {
    /// Finds where the program stands at the new instruction whose address is noted, from the caught registers. It
    /// notes the old address in its place, and keeps the entry. It goes to `stopped` if the program has stopped.
    pub fn wind_back(&mut self, stopped: Spot) {
        let (regs, plain, spans) = (self.regs, self.labels.plain, &self.survey.spans);
        let (address, cell, value) = (regs.address, regs.cell, regs.value);
        let again = self.here(plain);
        self.read_entry();
        self.keep(value, Slot::Stand);
        self.calc(Alu::ShiftRight, value, value, PLACE_SHIFT);
        let [numbered, done] = [(); 2].map(|()| self.asm.spot(plain));
        self.calc(Alu::Add, value, value, (PLACES.len() as u32).wrapping_neg());
        self.branch(Compare::Ge, value, Reg::ZERO, numbered);
        let call_size = if self.isa.has_delay_slots() { -8i32 } else { -4 } as u32;
        let absent = if self.plan.coverage.is_some() { At::InMap } else { At::Finishing };
        for (code, place) in PLACES.into_iter().enumerate().filter(|(_, place)| *place != absent) {
            self.constant(cell, (code as u32).wrapping_sub(PLACES.len() as u32));
            self.unless((Compare::Ne, value, cell), plain, |w| {
                let (from, distance, next) = match place {
                    At::BeforeCall => (Slot::Caught(regs.link), call_size, again),
                    At::AfterCall => (Slot::Caught(regs.link), 0, again),
                    At::InTable => (Slot::Caught(w.table_link()), call_size, again),
                    At::InAddress => (Slot::Caught(address), 0, done),
                    At::InReturn if !w.plan.effort.fast => return w.goto(stopped),
                    At::InReturn if w.is_aside(w.isa.abi().link) => (Slot::Home(w.isa.abi().link), 0, done),
                    At::InReturn => (Slot::Caught(w.isa.abi().link), 0, done),
                    At::Noted => (Slot::Spill(5), 0, done),
                    At::AfterNoted => (Slot::Spill(5), 4, done),
                    At::Finishing => {
                        w.recall(value, Slot::Stand);
                        w.recall(cell, Slot::Destination);
                        w.calc(Alu::Or, value, value, cell);
                        w.keep(value, Slot::Stand);
                        (Slot::Following, 0, done)
                    }
                    At::InMap => {
                        w.recall(value, Slot::Noted);
                        w.asm.address(cell, w.map.starts[0]);
                        w.calc(Alu::Sub, value, value, cell);
                        w.calc(Alu::ShiftRight, value, value, w.map.entry_bits);
                        return w.goto(numbered);
                    }
                    At::Old(_) | At::Nowhere => return w.goto(stopped),
                };
                w.recall(address, from);
                w.calc(Alu::Add, address, address, distance);
                w.keep(address, Slot::Noted);
                w.goto(next);
            });
        }
        self.asm.place(numbered);
        for piece in &spans.pieces {
            self.constant(cell, piece.first as u32);
            self.branch(Compare::LtUnsigned, value, cell, done);
            self.calc(Alu::ShiftLeft, address, value, spans.grain);
            let shift = piece.start.wrapping_sub((piece.first as u32) << spans.grain);
            self.calc_number(Alu::Add, address, address, shift, cell);
            self.keep(address, Slot::Noted);
        }
        self.asm.place(done);
        if self.plan.effort.fast {
            self.save_caught();
        }
    }

    /// The registers that a trap must keep for [`Writer::wind_back`].
    pub fn caught(&self) -> Vec<Reg> {
        let link = Some(self.isa.abi().link)
            .filter(|link| (self.plan.effort.fast && !self.is_aside(*link)) || *link == self.table_link());
        self.regs.lendable().into_iter().chain(link).collect()
    }

    /// Saves the registers that the entry says are unsaved, and takes them out of it.
    fn save_caught(&mut self) {
        let (regs, plain, done) = (self.regs, self.labels.plain, self.asm.spot(self.labels.plain));
        self.recall(regs.address, Slot::Stand);
        self.branch_if_clear(regs.address, PARKED, done);
        self.branch_if_clear(regs.address, DELIVER, done);
        for (bit, reg) in regs.lendable().into_iter().enumerate() {
            self.if_any(regs.address, 1 << bit, plain, |w| {
                w.recall(regs.value, Slot::Caught(reg));
                w.keep(regs.value, Slot::Home(reg));
            });
        }
        self.calc_number(Alu::And, regs.address, regs.address, !(PARKED | DELIVER), regs.cell);
        self.keep(regs.address, Slot::Stand);
        self.asm.place(done);
    }

    /// Goes to `target`, which must be near, unless the entry that was found is just after a system call.
    pub fn branch_unless_after_call(&mut self, target: Spot) {
        self.recall(self.regs.value, Slot::Stand);
        self.branch_on(Compare::Ne, self.regs.value, entry(At::AfterNoted.into(), &self.survey.spans), target);
    }

    /// Notes the new address in `src`, for [`Writer::wind_back`], and keeps what was noted before.
    pub fn note_interrupted(&mut self, src: Reg) {
        self.recall(self.regs.cell, Slot::Noted);
        self.keep(self.regs.cell, Slot::Spill(5));
        self.keep(src, Slot::Noted);
    }

    /// Gives `value` the entry for the noted address.
    fn read_entry(&mut self) {
        let (regs, plain, table) = (self.regs, self.labels.plain, self.routine(Routine::Stands));
        let (address, cell, value) = (regs.address, regs.cell, regs.value);
        let distance = |w: &mut Self, dst| {
            w.recall(dst, Slot::Noted);
            w.calc_number(Alu::Add, dst, dst, w.geometry.code.wrapping_neg(), cell);
        };
        distance(self, address);
        self.calc(Alu::ShiftRight, address, address, 7);
        self.calc(Alu::ShiftLeft, address, address, 3);
        self.asm.address(cell, table);
        self.calc(Alu::Add, address, address, cell);
        self.calc_number(Alu::Add, address, address, self.digest_bytes(), cell);
        self.keep(address, Slot::Spill(3));
        self.load_word(address, 4);
        self.keep(value, Slot::Spill(4));
        self.recall(address, Slot::Spill(3));
        self.load_word(address, 0);
        // Each change up to this instruction moves on by one entry.
        distance(self, address);
        self.calc(Alu::ShiftRight, address, address, 2);
        self.calc(Alu::Xor, address, address, 31);
        self.calc(Alu::And, address, address, 31);
        self.calc(Alu::ShiftLeft, value, value, address);
        self.recall(address, Slot::Spill(3));
        self.recall(cell, Slot::Spill(4));
        self.calc(Alu::Add, address, address, cell);
        self.unless((Compare::Eq, value, Reg::ZERO), plain, |w| {
            let count = w.here(plain);
            w.calc(Alu::Add, cell, value, u32::MAX);
            w.calc(Alu::And, value, value, cell);
            w.calc(Alu::Add, address, address, 4);
            w.branch(Compare::Ne, value, Reg::ZERO, count);
        });
        self.load_word(address, 0);
    }

    /// Puts the program's flags into the OpenRISC status in `value`, which a trap has saved.
    pub fn show_flags(&mut self) {
        let (regs, plain) = (self.regs, self.labels.plain);
        debug_assert_eq!(self.isa, Isa::OpenRisc);
        self.recall(regs.address, Slot::Stand);
        self.if_any(regs.address, FLAG_NOT_SAVED, plain, |w| {
            w.calc(Alu::ShiftRight, regs.back, regs.address, FLAG_IS_SET.trailing_zeros());
            w.if_any(regs.address, FLAG_IN_HARDWARE, plain, |w| {
                w.calc(Alu::ShiftRight, regs.back, regs.value, STATUS_BITS[0].1);
            });
            w.calc(Alu::And, regs.back, regs.back, 1);
            w.keep(regs.back, Slot::Home(Reg::FLAG));
        });
        for (flag, bit) in STATUS_BITS {
            self.recall(regs.back, Slot::Home(flag));
            self.calc(Alu::ShiftLeft, regs.back, regs.back, bit);
            self.calc(Alu::Xor, regs.back, regs.back, regs.value);
            self.calc(Alu::And, regs.back, regs.back, 1 << bit);
            self.calc(Alu::Xor, regs.value, regs.value, regs.back);
        }
    }

    /// Makes the flags in the OpenRISC status in `status` the program's. It changes `back`.
    pub fn adopt_flags(&mut self, status: Reg) {
        for (flag, bit) in STATUS_BITS {
            self.calc(Alu::ShiftRight, self.regs.back, status, bit);
            self.calc(Alu::And, self.regs.back, self.regs.back, 1);
            self.keep(self.regs.back, Slot::Home(flag));
        }
    }
}
