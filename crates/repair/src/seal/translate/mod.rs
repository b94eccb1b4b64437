//! The translations of old instructions.
//!
//! Every address gets a *compact* one, which assumes nothing and calls routines. The main line gets a *fast* one too,
//! which is entered only at its heads, and which leaves for the compact one whenever its own way does not do. In
//! the busiest functions, a block has several fast ones: see `versions`.

mod access;
mod atomic;
mod clean;
mod computed;
mod control;
mod cursor;
mod facts;
mod flag;
mod forks;
mod heads;
mod jump;
mod misses;
mod plain;
mod prepare;
mod reach;
mod resident;
mod returns;
mod sparse;
mod switches;
mod traces;
mod versions;
mod watched;
mod worth;

pub(super) use control::is_supported;

use super::assembler::{Spot, Word};
use super::bases::leaves;
use super::habits::Memo;
use super::memory::Cell;
use super::origins::RootId;
use super::runtime::{Routine, Stop};
use super::stand::{At, Stand};
use super::survey::ends_run;
use super::writer::Writer;
use aliasproof_isa::{Condition, Instruction, Op, Reg, RegSet};
use fixedbitset::FixedBitSet;
use misses::WindowMiss;
use prepare::GroupMiss;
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
    /// Whether its result may stay unsaved. See `resident`.
    pub defers: bool,
    /// The flags that are live after it.
    pub live: RegSet,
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
    heads: FxHashMap<u32, heads::Head>,
    is_fast: bool,
    versions: Option<versions::Versions>,
    switch_maps: Vec<switches::SwitchMap>,
    lane_uses: cursor::LaneUses,
    strays: Vec<cursor::Stray>,
    facts: facts::Facts,
    unsaved: RegSet,
    /// The base and offset whose canonical word is in the register for cells.
    held: Option<(Reg, i32)>,
    flag: flag::FlagPlace,
    /// Whether the instruction that is being translated reads the flag, or leaves it for one that may.
    is_flag_needed: bool,
    window_misses: Vec<WindowMiss>,
    group_misses: Vec<GroupMiss>,
    jump_misses: Vec<computed::JumpMiss>,
    /// The heads whose first gates are yet to be written, and how many those are.
    late_gates: Vec<(u32, usize)>,
    /// How many sites have taken a cell from each pool.
    taken: [u32; 5],
    /// The cell that each memo has taken, and the one for the window of each stream of words, or of parts.
    memos: FxHashMap<Memo, Cell>,
    windows: FxHashMap<(RootId, bool), Cell>,
    /// The function that is being translated.
    function: u32,
    renamings: FxHashMap<Word, Option<Word>>,
    pub counts: Counts,
    /// Whether the versions of some function lie too far apart. A longer jump would change the register for cells.
    pub is_too_wide: bool,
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
        let count = self.survey.spans.count;
        self.translation.first_compact = self.asm.spots(count, self.labels.plain).0;
        self.translation.written = FixedBitSet::with_capacity(count);
        self.translation.needed = FixedBitSet::with_capacity(count);
        if self.plan.effort.fast {
            self.foresee_heads();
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

    /// The same, which is then sure to be written.
    fn needed_compact(&mut self, address: u32) -> Spot {
        self.translation.needed.extend(self.survey.spans.index(address));
        self.compact(address)
    }

    /// Leaves fast code for the compact translation of the instruction that `restart` is at.
    fn give_up(&mut self, restart: Stand) {
        let At::Old(address) = restart.at else { unreachable!("a translation starts at an old address") };
        self.restore_flag(restart.flag);
        let compact = self.needed_compact(address);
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
        self.translation.is_fast = true;
        let has_versions = |w: &Self, address: u32| w.plan.outlook.at(address).is_some();
        let (start, is_versioned) = (self.asm.most_bytes(), has_versions(self, units[0]));
        if is_versioned {
            count = 1 + units[1..].iter().take_while(|unit| !self.survey.place(**unit).starts_function).count();
            self.write_versions(&units[..count]);
        }
        while let Some(&address) = units.get(count) {
            if let Some(elsewhere) = goes_on.filter(|next| *next != address || has_versions(self, address)) {
                self.leave_for(elsewhere);
                goes_on = None;
            }
            let is_cut = self.survey.place(address).starts_function || address - units[0] > PORTION;
            if goes_on.is_none() && count > 0 && is_cut {
                break;
            }
            self.write_window_misses(goes_on.is_some());
            self.asm.origin(Some(address));
            self.stand(At::Old(address));
            if self.survey.place(address).starts_function {
                self.translation.function = address;
            }
            let is_reached = self.enter_head(address, goes_on.is_some()) || goes_on.is_some();
            (count, goes_on) = (count + 1, None);
            if is_reached {
                goes_on = self.translate(address, true);
                self.translation.counts.fast += 1;
                let is_taken_in = |unit: &&u32| goes_on > Some(**unit) && !self.survey.place(**unit).is_head;
                count += units[count..].iter().take(1).filter(is_taken_in).count();
            }
        }
        goes_on.into_iter().for_each(|next| self.leave_for(next));
        self.write_window_misses(false);
        self.write_late_gates();
        self.write_group_misses();
        self.write_jump_misses();
        self.write_switch_maps();
        self.write_window_misses(false);
        self.translation.is_too_wide |= is_versioned && self.asm.most_bytes() - start > self.asm.direct_reach();
        (self.translation.is_fast, self.translation.flag) = (false, flag::FlagPlace::Memory);
        count
    }

    fn leave_for(&mut self, address: u32) {
        self.save();
        self.place_flag_for(address);
        let target = self.edge(address);
        self.goto(target);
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
                self.forget_facts();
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
        self.translation.is_flag_needed = self.is_flag_live(address);
        self.watch_instruction(address);
        let Some(instruction) = survey.instruction(address) else {
            self.save();
            self.free_flag();
            self.semihosting(address, next);
            return Some(next);
        };
        let (restart, live) = (Stand::from(At::Old(address)), self.liveness.after(survey, address));
        let site = Site { address, instruction, restart, next: Stand::from(At::Old(next)), fast, defers: fast, live };
        if !fast {
            self.translation.held = None;
        }
        let goes_on = match (instruction.op, survey.fused_jump(address)) {
            (Op::Const { dst, value }, Some((jump, size))) if self.is_within(jump) => {
                self.save();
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
            _ => self.single(site).then_some(next).filter(|_| !ends_run(instruction.op)),
        };
        if leaves(survey.fused_jump(address).map_or(instruction.op, |(jump, _)| jump)) {
            self.forget_facts();
        }
        goes_on
    }

    /// An instruction that is no jump. It says whether control goes on.
    fn single(&mut self, site: Site) -> bool {
        let op = site.instruction.op;
        self.watch_operation(op);
        let held = self.translation.held.take();
        let is_special = matches!(
            op,
            Op::LoadLinked { .. }
                | Op::StoreConditional { .. }
                | Op::Atomic { .. }
                | Op::SystemCall
                | Op::Trap(Condition::Always)
                | Op::ExceptionReturn
                | Op::Other(aliasproof_isa::Other::Control(_))
        );
        if is_special {
            self.save();
            self.free_flag();
        }
        let goes_on = match op {
            Op::Load { data, address } => self.access(site, data, address, false, held),
            Op::Store { data, address } => self.access(site, data, address, true, held),
            Op::LoadLinked { .. } | Op::StoreConditional { .. } | Op::Atomic { .. } => self.atomic(site),
            Op::SystemCall | Op::Trap(Condition::Always) | Op::ExceptionReturn => self.exception(site),
            Op::Other(aliasproof_isa::Other::Control(access)) => self.control(site, access),
            Op::Jump { .. } => self.unsupported(),
            _ => self.plain(site, held),
        };
        self.note_done(op);
        self.note_clean(op);
        goes_on
    }

    fn unsupported(&mut self) -> bool {
        self.save();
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
