//! The translations of old instructions.
//!
//! Every address gets a *compact* one, which assumes nothing and calls routines. The main line gets a *fast* one too,
//! which is entered only at its heads, and which leaves for the compact one whenever its own way does not do.

mod access;
mod atomic;
mod computed;
mod control;
mod jump;
mod plain;
mod prepare;
mod sparse;

pub(super) use control::is_supported;

use super::assembler::{Spot, Word};
use super::bases::{GroupId, Prepared, leaves};
use super::memory::Cell;
use super::runtime::{Routine, Stop};
use super::stand::{At, Flag, Stand};
use super::survey::ends_run;
use super::writer::Writer;
use aliasproof_isa::{Condition, Instruction, Op, Reg, RegSet};
use fixedbitset::FixedBitSet;
use prepare::{GroupMiss, WindowMiss};
use rustc_hash::FxHashMap;

/// The compact translations follow the fast ones in portions of about this many old bytes, or by functions.
const PORTION: u32 = 4096;

/// One old instruction to translate.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub address: u32,
    pub instruction: Instruction,
    /// Where the program stands before its commit: at it, or at the jump in whose slot it is.
    pub restart: Stand,
    /// Where the program stands after that.
    pub next: Stand,
    pub fast: bool,
    /// The flags that are live after it.
    pub live: RegSet,
}

/// The fast translation of a head.
#[derive(Clone, Copy)]
struct Head {
    /// Where any code may enter it, if anywhere.
    entrance: Option<Spot>,
    /// Where code enters that has prepared what it wants.
    inside: Spot,
}

#[derive(Default)]
pub(super) struct Translation {
    /// The compact translation of the first address. The others follow.
    first_compact: u32,
    /// The addresses whose compact translation is written, and the heads whose compact one is needed.
    written: FixedBitSet,
    needed: FixedBitSet,
    /// The addresses at which code leaves for the interpreter, each with the spot that is yet to lead there.
    exits: Vec<(u32, Spot)>,
    heads: FxHashMap<u32, Head>,
    prepared: Prepared,
    /// The base and offset whose canonical word is in the register for cells.
    held: Option<(Reg, i32)>,
    flag_in_hardware: bool,
    window_misses: Vec<WindowMiss>,
    group_misses: Vec<GroupMiss>,
    jump_misses: Vec<computed::JumpMiss>,
    /// How many sites have taken a cell from each pool.
    taken: [u32; 6],
    /// The cell that the accesses with one key have taken.
    recent: FxHashMap<(GroupId, i32, bool), Cell>,
    /// The cells that hold the word of a base, an offset and an alignment.
    repeated: Vec<((Reg, i32, u32), Cell)>,
    /// The function that is being translated, and the return addresses of each function's calls.
    function: u32,
    returns: FxHashMap<u32, Vec<u32>>,
    renamings: FxHashMap<Word, Option<Word>>,
    pub counts: Counts,
}

/// What was translated, for the report.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub addresses: usize,
    pub fast: usize,
    pub grouped: usize,
    pub inline: usize,
}

impl Writer<'_> {
    /// Makes the spots of all translations.
    pub fn foresee_translations(&mut self) {
        let (survey, count) = (self.survey, self.survey.spans.count);
        self.translation.first_compact = self.asm.spots(count, self.labels.plain).0;
        self.translation.written = FixedBitSet::with_capacity(count);
        self.translation.needed = FixedBitSet::with_capacity(count);
        let heads = survey.units.iter().filter(|unit| self.plan.effort.fast && survey.place(**unit).is_head);
        let mut heads: Vec<u32> = heads.copied().collect();
        self.translation.returns = if self.plan.effort.fast { survey.returns() } else { FxHashMap::default() };
        // Labels may run out, so the deepest loops get theirs first.
        heads.sort_by_key(|head| std::cmp::Reverse(survey.place(*head).depth));
        for address in heads {
            let (wanted, may_enter) = self.plan.bases.at_head(address);
            let label = self.label_for(wanted).0;
            let inside = self.asm.spot(label);
            let entrance = may_enter.then(|| if wanted.is_empty() { inside } else { self.asm.spot(self.labels.plain) });
            self.translation.heads.insert(address, Head { entrance, inside });
        }
    }

    /// The compact translation of `address`.
    fn compact(&mut self, address: u32) -> Spot {
        match self.survey.spans.index(address) {
            Some(index) if self.survey.has_translation(address) => {
                let spot = Spot(self.translation.first_compact + index as u32);
                self.note_exit(address, index, spot);
                spot
            }
            Some(_) if !self.survey.image.bytes_from(address).is_empty() => {
                self.routine(Routine::Stop(Stop::Undecoded))
            }
            _ => self.routine(Routine::Stop(Stop::JumpOutside)),
        }
    }

    /// Where any code may go on at `address`.
    pub fn entrance(&mut self, address: u32) -> Spot {
        let head = self.survey.place(address).is_head.then(|| self.translation.heads.get(&address)).flatten();
        head.and_then(|head| head.entrance).unwrap_or_else(|| self.compact(address))
    }

    /// Where this code goes on at `address`.
    fn edge(&mut self, address: u32) -> Spot {
        let wanted = self.plan.bases.at_head(address).0;
        match self.translation.heads.get(&address) {
            Some(head) if wanted.iter().all(|wanted| self.is_prepared(*wanted)) => head.inside,
            _ => self.entrance(address),
        }
    }

    /// Leaves fast code for the compact translation of the instruction that `restart` is at.
    fn give_up(&mut self, restart: Stand) {
        let At::Old(address) = restart.at else { unreachable!("a translation starts at an old address") };
        if let Flag::Known(set) = restart.flag {
            self.put_flag(set);
        }
        self.translation.needed.extend(self.survey.spans.index(address));
        let compact = self.compact(address);
        self.goto(compact);
    }

    pub fn write_translations(&mut self) {
        if let Some(coverage) = &self.plan.coverage {
            return self.write_sparse(coverage);
        }
        let survey = self.survey;
        let mut addresses = survey.spans.addresses().peekable();
        let mut units = if self.plan.effort.fast { &survey.units[..] } else { &[] };
        while !units.is_empty() {
            let count = self.write_fast_portion(units);
            units = &units[count..];
            let end = units.first().copied();
            let portion = std::iter::from_fn(|| addresses.next_if(|address| end.is_none_or(|end| *address < end)));
            self.write_compact_portion(&portion.collect::<Vec<_>>());
        }
        self.write_compact_portion(&addresses.collect::<Vec<_>>());
    }

    /// Translates some of `units`, and says how many.
    fn write_fast_portion(&mut self, units: &[u32]) -> usize {
        let (mut count, mut goes_on) = (0, None);
        while let Some(&address) = units.get(count) {
            if let Some(elsewhere) = goes_on.filter(|next| *next != address) {
                self.leave_for(elsewhere);
                goes_on = None;
            }
            let is_cut = self.survey.place(address).starts_function || address - units[0] > PORTION;
            if goes_on.is_none() && count > 0 && is_cut {
                break;
            }
            self.write_window_misses(goes_on.is_some());
            self.asm.origin(Some(address));
            self.stand(self.standing_at(address));
            if self.survey.place(address).starts_function {
                self.translation.function = address;
            }
            let is_entered = self.enter_head(address, goes_on.is_some());
            count += 1;
            if is_entered || goes_on.is_some() {
                goes_on = self.translate(address, true);
                self.translation.counts.fast += 1;
                count += units[count..].iter().take(1).filter(|unit| goes_on.is_some_and(|next| **unit < next)).count();
            }
        }
        goes_on.into_iter().for_each(|next| self.leave_for(next));
        self.write_window_misses(false);
        self.write_group_misses();
        self.write_jump_misses();
        count
    }

    fn leave_for(&mut self, address: u32) {
        let target = self.edge(address);
        self.goto(target);
    }

    fn standing_at(&self, address: u32) -> Stand {
        let flag = if self.translation.flag_in_hardware { Flag::InHardware } else { Flag::Saved };
        Stand { flag, ..At::Old(address).into() }
    }

    /// Places the spots of the head at `address`, if it is one.
    fn enter_head(&mut self, address: u32, falls_in: bool) -> bool {
        let Some(head) = self.translation.heads.get(&address).copied() else { return false };
        let wanted = self.plan.bases.at_head(address).0;
        if let Some(entrance) = head.entrance.filter(|entrance| *entrance != head.inside) {
            self.asm.place(entrance);
            self.translation.prepared.clear();
        }
        if falls_in || head.entrance.is_some() {
            wanted.iter().for_each(|wanted| self.prepare(*wanted, At::Old(address).into()));
        }
        self.asm.place(head.inside);
        self.translation.repeated.clear();
        (self.translation.prepared, self.translation.held) = (self.label_for(wanted).1, None);
        true
    }

    fn write_compact_portion(&mut self, addresses: &[u32]) {
        let last = addresses.last().copied().unwrap_or(0);
        let is_due = |w: &mut Self, address: u32| {
            let index = w.survey.spans.index(address).filter(|_| w.survey.has_translation(address))?;
            let is_used = w.translation.needed[index] || w.entrance(address) == w.compact(address);
            (is_used && !w.translation.written[index] && address <= last).then_some(index)
        };
        // The main line comes first, so that it runs without a jump.
        let (main, other): (Vec<u32>, Vec<u32>) = addresses.iter().partition(|at| self.survey.place(**at).on_main_line);
        for mut address in main.into_iter().chain(other) {
            while let Some(index) = is_due(self, address) {
                self.translation.written.insert(index);
                self.translation.counts.addresses += 1;
                self.translation.prepared.clear();
                self.asm.origin(self.survey.image.is_code(address).then_some(address));
                self.stand(At::Old(address));
                let spot = self.compact(address);
                self.asm.place(spot);
                let Some(next) = self.translate(address, false) else { break };
                let target = self.entrance(next);
                if target != self.compact(next) || is_due(self, next).is_none() {
                    self.goto(target);
                    break;
                }
                address = next;
            }
        }
    }

    /// Translates the instruction at `address` with its slot, and says where the code after it must go on, if anywhere.
    fn translate(&mut self, address: u32, fast: bool) -> Option<u32> {
        let survey = self.survey;
        let next = address.wrapping_add(survey.extent(address)?);
        let Some(instruction) = survey.instruction(address) else {
            self.semihosting(address, next);
            return Some(next);
        };
        let (restart, live) = (self.standing_at(address), self.liveness.after(survey, address));
        let site = Site { address, instruction, restart, next: self.standing_at(next), fast, live };
        if !fast {
            self.translation.held = None;
        }
        let goes_on = match (instruction.op, survey.fused_jump(address)) {
            (Op::Const { dst, value }, Some((jump, size))) if self.is_within(jump) => {
                if !jump.writes().contains(dst) {
                    self.put_number(dst, value);
                    self.note_written(RegSet::of(&[dst]));
                }
                self.jump(Site { instruction: Instruction { op: jump, ..instruction }, ..site }, address + size)
            }
            (Op::Jump { .. }, _) => self.jump(site, next),
            (Op::Const { .. }, _) if self.fuse_constant(site).is_some() => {
                return Some(next.wrapping_add(survey.extent(next)?));
            }
            _ => self.single(site),
        };
        if leaves(instruction.op) {
            self.translation.repeated.clear();
            self.translation.prepared.clear();
        }
        goes_on.then_some(next).filter(|_| !ends_run(instruction.op))
    }

    /// An instruction that is no jump. It says whether control goes on.
    fn single(&mut self, site: Site) -> bool {
        let op = site.instruction.op;
        let held = self.translation.held.take();
        let goes_on = match op {
            Op::Load { data, address } => self.access(site, data, address, false, held),
            Op::Store { data, address } => self.access(site, data, address, true, held),
            Op::LoadLinked { .. } | Op::StoreConditional { .. } | Op::Atomic { .. } => self.atomic(site),
            Op::SystemCall | Op::Trap(Condition::Always) | Op::ExceptionReturn => self.exception(site),
            Op::Other(aliasproof_isa::Other::Control(access)) => self.control(site, access),
            Op::Jump { .. } => self.unsupported(),
            _ => self.plain(site, held),
        };
        self.note_written(op.writes());
        self.note_clean(op);
        goes_on
    }

    fn unsupported(&mut self) -> bool {
        self.stop(Stop::Unsupported);
        false
    }

    /// The instruction that has just been written was the commit.
    fn committed(&mut self, site: Site) {
        self.stand(site.next);
    }

    /// The same, and it has left the new value of `dst` in the register `value`.
    fn deliver(&mut self, site: Site, dst: Reg) {
        self.stand(Stand { deliver: dst, ..site.next });
        self.put(dst, self.regs.value);
        self.committed(site);
    }
}
