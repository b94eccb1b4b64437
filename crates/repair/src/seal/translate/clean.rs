//! Accesses on hardware that clears its extra bits. Each stays as it is, but for a clean base.
//!
//! A base is cleared in place, or into a lane's register. That *twin* stays clean when the base moves on, so later accesses
//! reach their places at distances from it.

use super::Site;
use super::cursor::Cursor;
use crate::seal::runtime::{Holder, Part};
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Address, Clears, Data, Op, Operand, Reg};

/// A walk clears its twin anew after so many rounds of a loop of one block, and of another.
const TIGHT_ROUNDS: u32 = 4;
const ROUNDS: u32 = 2;

impl Writer<'_> {
    pub(super) fn clean_access(&mut self, site: Site, clears: Clears, data: Data, address: Address, is_store: bool) {
        let regs = self.regs;
        let op = |data, address| if is_store { Op::Store { data, address } } else { Op::Load { data, address } };
        let own = op(data, address);
        if matches!(address.offset, Operand::Imm(_)) && self.stays_in_place(site, own) && self.has(own) {
            let twinned = self.by_twin(site, clears, address).map(|address| op(data, address));
            self.bring(twinned.unwrap_or(own).reads().intersection(own.reads()));
            if twinned.is_none() && !self.asm.is_constant(address.base) {
                self.prepare((address.base, 0), site.restart, None);
            }
            self.write_in_place(site, own.writes(), |w| w.asm.op(twinned.unwrap_or(own)));
            return self.committed(site);
        }
        self.save();
        let address = match address.offset {
            Operand::Imm(_) if address.base == Reg::ZERO => address,
            Operand::Imm(_) if !self.is_aside(address.base) => {
                self.prepare((address.base, 0), site.restart, None);
                address
            }
            offset => {
                let (whole, rest) =
                    if let Operand::Imm(rest) = offset { (at(address.base, 0), rest) } else { (address, 0) };
                let base = self.address_in(whole, 0);
                self.asm.op(clears.clearing(regs.address, base));
                at(regs.address, rest as i32)
            }
        };
        match Part::of(data).filter(|(_, reg)| self.is_aside(*reg)) {
            Some((part, reg)) => {
                (is_store || part.merges()).then(|| self.fetch(reg, regs.value));
                self.copied_op(op(part.with(regs.value), address));
                self.deliver(site, if is_store { Reg::ZERO } else { reg });
            }
            None => {
                self.copied_op(op(data, address));
                self.committed(site);
            }
        }
    }

    /// Whether an access can name the program's own registers, once they are resident.
    fn stays_in_place(&mut self, site: Site, access: Op) -> bool {
        site.fast && self.can_defer(site, access.writes()) && self.can_lend(access.reads().union(access.writes()))
    }

    /// The same place at a distance from a twin, which it may make, unless the base itself does as well.
    fn by_twin(&mut self, site: Site, clears: Clears, address: Address) -> Option<Address> {
        if self.asm.is_constant(address.base) || self.is_prepared((address.base, 0)) {
            return None;
        }
        let (sequel, lanes, immediates) = (self.sequel(site), self.regs.lanes, self.isa.immediates());
        let values = &self.facts().values;
        let (place, base) = values.address(address).zip(values.address(at(address.base, 0)))?;
        let rounds = if sequel.is_tight { TIGHT_ROUNDS } else { ROUNDS };
        let mut cursors = self.facts().cursors.iter().copied();
        let known = cursors.find_map(|it| Some((it.lane, place.above(it.address)?, base.above(it.address)?)));
        if let Some((lane, distance, drift)) = known
            && immediates.contains(&distance)
            && (sequel.stride == 0 || drift.unsigned_abs() / rounds < sequel.stride)
        {
            return Some(at(lanes[lane].entry?, distance));
        }
        let spare = |w: &mut Self| w.spare_lane(Some(site), true, false).filter(|_| sequel.outlives_base);
        let lane = known.map(|(lane, ..)| lane).or_else(|| spare(self))?;
        let (twin, source) = (lanes[lane].entry?, self.borrow_or_fetch(address.base, address.base));
        self.asm.op(clears.clearing(twin, source));
        let window = Holder::Register(twin);
        self.facts().cursors.push(Cursor { lane, address: base, alignment: 1, window, is_whole: true });
        self.note_use(lane, site);
        Some(Address { base: twin, ..address })
    }
}
