//! Two machines side by side. Whenever the sealed program stands at an old instruction, or shows itself to a handler,
//! it must have the state that the original has there.

use super::random::DOUBLES;
use super::targets::{DATA_BYTES, Host, Linked, SIGNAL, symbol};
use crate::elf::Original;
use crate::seal::plan::Plan;
use crate::seal::product::Product;
use crate::seal::stand::{At, Stand};
use crate::seal::{Wishes, seal};
use aliasproof_isa::{Clears, Op, Reg, RegSet};
use aliasproof_load::{Board, Declarations, Image};
use aliasproof_machine::{End, Machine, Memory, RunOptions};
use aliasproof_seal::{Claims, validate};
use fastrand::Rng;

/// A comparison ends after so many old instructions.
const MOST_INSTRUCTIONS: u64 = 30_000;
/// A translation may pass over an old instruction or two without standing at it.
const MOST_PASSED: usize = 3;
const SOFTWARE_INTERRUPT: u32 = 3;

/// What the sealer knows of its own code.
pub struct View {
    start: u32,
    stands: Vec<(u32, Stand)>,
    /// Where the interpreter starts on an instruction, and the register with that one's address.
    interpreter: Option<(u32, Reg)>,
    homes: Vec<(Reg, u32)>,
    lendable: [Reg; 4],
    constants: usize,
}

impl View {
    pub(in crate::seal) fn of(start: u32, plan: &Plan, product: &Product) -> View {
        let interpreter = product.symbols.iter().find(|symbol| symbol.name == "aliasproof.interpret");
        let interpreter = interpreter.map(|symbol| (symbol.range.start, plan.registers.address));
        View {
            start,
            interpreter,
            lendable: plan.registers.lendable(),
            constants: plan.bases.constants.words.len(),
            stands: product.stands.clone(),
            homes: product.shifts.homes.clone(),
        }
    }

    fn stand(&self, pc: u32) -> Option<Stand> {
        let after = self.stands.partition_point(|(index, _)| *index <= pc.wrapping_sub(self.start) / 4);
        Some(self.stands[after.checked_sub(1)?].1)
    }

    /// The old instruction at which the program stands, if no register waits for its value.
    fn old_address(&self, machine: &Machine) -> Option<u32> {
        let pc = machine.pc();
        if let Some((_, address)) = self.interpreter.filter(|(start, _)| *start == pc) {
            return Some(machine.register(address).number);
        }
        match self.stand(pc)? {
            Stand { at: At::Old(address), deliver: Reg::ZERO, .. } => Some(address),
            _ => None,
        }
    }

    fn register(&self, machine: &Machine, reg: Reg) -> u32 {
        let unsaved = self.stand(machine.pc()).map_or(0, |stand| stand.unsaved);
        let is_unsaved = self.lendable.iter().position(|lent| *lent == reg).is_some_and(|bit| unsaved >> bit & 1 == 1);
        let home = self.homes.iter().find(|(aside, _)| *aside == reg && !is_unsaved);
        home.map_or_else(|| machine.register(reg), |(_, home)| machine.word(*home).unwrap()).number
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub small: bool,
    pub budget: Option<u32>,
    pub passed_over: usize,
    pub clears: Option<Clears>,
    pub seed: u64,
}

#[derive(Default)]
pub struct Tally {
    pub instructions: u64,
    pub interrupts: u64,
    pub interpreted: u64,
    /// The steps that have landed in the link table's margin.
    pub strays: u64,
    /// The maps of single switches, and the cells of constant addresses.
    pub switch_maps: usize,
    pub constants: usize,
}

/// The original, which is moved on to where the sealed program is.
struct Leader<'a> {
    image: &'a Image,
    machine: Machine<'a>,
    /// The registers that it has written. The others start as they like.
    written: RegSet,
    /// The words that it has stored to since they were last compared.
    stored: Vec<u32>,
}

impl Leader<'_> {
    fn advance(&mut self) {
        loop {
            let op = self.image.instruction(self.machine.pc()).map_or(Op::Nop, |found| found.op);
            let call = &self.image.isa.abi().system_call;
            self.written =
                if op == Op::SystemCall { self.written.minus(call.clobbered) } else { self.written.union(op.writes()) };
            let has_ended = self.machine.step().is_some();
            let store = self.machine.last_access().filter(|access| access.stores);
            self.stored.extend(
                store.into_iter().flat_map(|access| [access.address, access.address + u32::from(access.width) - 1]),
            );
            if has_ended || !self.machine.in_delay_slot() {
                return;
            }
        }
    }

    /// The registers that differ, but for those that a translation may write before its commit.
    fn differences(&self, among: RegSet, register: &impl Fn(Reg) -> u32) -> Vec<(Reg, u32, u32)> {
        let early = match self.image.instruction(self.machine.pc()).map(|found| found.op) {
            Some(Op::Jump { link, .. }) => link.into_iter().collect(),
            Some(Op::Const { dst, .. }) => RegSet::of(&[dst]),
            Some(op @ Op::Load { data: aliasproof_isa::Data::Double { .. }, .. }) => op.writes(),
            Some(op @ Op::StoreConditional { .. }) => op.writes(),
            _ => RegSet::EMPTY,
        };
        let both = |reg| (reg, self.machine.register(reg).number, register(reg));
        self.written.intersection(among).minus(early).iter().map(both).filter(|(_, old, new)| old != new).collect()
    }

    /// Moves on until it is at `address` with these registers, and says whether it moved.
    fn catch_up(&mut self, address: u32, among: RegSet, register: impl Fn(Reg) -> u32, what: &str) -> bool {
        let mut nearest = None;
        for moves in 0..=MOST_PASSED {
            if self.machine.pc() == address {
                let differences = self.differences(among, &register);
                if differences.is_empty() {
                    return moves > 0;
                }
                nearest.get_or_insert(differences);
            }
            self.advance();
        }
        panic!(
            "{what}: at {address:#x}, `{}`, the original has not this state: {nearest:x?}",
            self.image.text(address)
        );
    }
}

fn bytes_at(machine: &Machine, address: u32, count: u32) -> Vec<u8> {
    let mut bytes = vec![0; count as usize];
    machine.read_memory(address, &mut bytes);
    bytes
}

/// Random bytes, and then doubles of every class.
fn random_data(rng: &mut Rng, big_endian: bool) -> Vec<u8> {
    let mut data: Vec<u8> = std::iter::repeat_with(|| rng.u8(..)).take(DOUBLES as usize).collect();
    while data.len() < DATA_BYTES as usize {
        let special = [0, 0x7ff0_0000, 0x7ff8_0000, 0x7fff_ffff, rng.u32(..1 << 20), 0x7fef_ffff, 0x10_0000, 1];
        let upper = special.get(rng.usize(..20)).copied().unwrap_or_else(|| rng.u32(..0x7ff0_0000)) | rng.u32(..) << 31;
        let double = u64::from(upper) << 32 | u64::from(rng.u32(..) * rng.u32(..2));
        data.extend(if big_endian { double.to_be_bytes() } else { double.to_le_bytes() });
    }
    data
}

pub fn compare(program: &Linked, host: Host, setting: Setting, what: &str) -> Tally {
    let (old, mut rng) = (program.image(), Rng::with_seed(setting.seed));
    let board = (host == Host::Board).then_some(Board::Virt);
    let (memories, regions) = board.map(|board| (board.memories(), board.devices())).unwrap_or_default();
    let declarations = Declarations { memories, regions, clears: setting.clears, ..Declarations::default() };
    let Setting { small, budget, passed_over, .. } = setting;
    let wishes = Wishes { code_address: board.map(|_| 0x8020_0000), small, budget, passed_over };
    let sealed = seal(&Original::parse(&program.bytes, &old).unwrap(), &old, &declarations, wishes);
    let sealed = sealed.unwrap_or_else(|obstacles| panic!("{what}: {obstacles:#x?}"));
    let (new, view) = (Linked { bytes: sealed.bytes, host }.image(), sealed.view);
    let claims = Claims::find(&new).unwrap();
    let verdict = validate(&new, &declarations, &claims);
    verdict.unwrap_or_else(|violation| panic!("{what}: {violation:x?} at `{}`", new.text(violation.address)));

    let plain = RunOptions { memory: Memory::Plain, ..RunOptions::declared(&declarations) };
    let exact = RunOptions { memory: Memory::Exact, keep_owners: true, ..plain.clone() };
    let mut leader =
        Leader { image: &old, machine: Machine::new(&old, &plain), written: RegSet::EMPTY, stored: Vec::new() };
    let mut follower = Machine::new(&new, &exact);
    let data = symbol(&old, "data").filter(|_| symbol(&old, "handler").is_some());
    if let Some(data) = data {
        let bytes = random_data(&mut rng, old.isa.big_endian());
        assert!(leader.machine.write_memory(data, &bytes) && follower.write_memory(data, &bytes));
    }
    let handler = symbol(&old, "handler").unwrap_or(0)..symbol(&old, "handler_end").unwrap_or(0);
    let (code, frame, stack) = (symbol(&old, "code"), old.isa.signal_frame(true), old.isa.abi().stack);
    let general = RegSet::span(Reg(1), Reg(31));
    let others = RegSet::ALL.minus(general).without(Reg::FLAG).without(Reg::CARRY);
    let (mut tally, mut has_started, mut is_installed, mut was_in_handler) = (Tally::default(), false, false, false);

    let (astray, mut raised) = (symbol(&new, "aliasproof.astray"), 0);
    let end: Option<End> = loop {
        if leader.machine.steps() > MOST_INSTRUCTIONS {
            break None;
        }
        assert!(
            follower.steps() < 5_000 * (leader.machine.steps() + 100),
            "{what}: it runs on at {:#x}",
            follower.pc()
        );
        if let Some(end) = follower.step() {
            break Some(end.clone());
        }
        tally.strays += u64::from(Some(follower.pc()) == astray);
        // Some come while the last one's handler is being entered or left.
        let may_raise = is_installed && host != Host::Quiet && raised < 3 + leader.machine.steps() / 4;
        if may_raise && rng.u32(..if was_in_handler { 1500 } else { 80 }) == 0 {
            raised += 1;
            if host == Host::Board {
                follower.raise_interrupt(SOFTWARE_INTERRUPT)
            } else {
                follower.raise_signal(SIGNAL)
            };
        }
        let Some(address) = view.old_address(&follower).filter(|_| !follower.in_delay_slot()) else { continue };
        // The two files get different auxiliary vectors, and so different stacks.
        if !std::mem::replace(&mut has_started, true) && host != Host::Board {
            let top = (leader.machine.register(stack).number & !0xfff) - 0x1000;
            [&mut leader.machine, &mut follower].into_iter().for_each(|machine| machine.set_register(stack, top));
        }
        tally.interpreted += u64::from(view.interpreter.is_some_and(|(start, _)| start == follower.pc()));
        is_installed |= Some(address) == code;
        let is_entry = address == handler.start && !was_in_handler;
        was_in_handler = handler.contains(&address);
        tally.interrupts += u64::from(is_entry);
        if is_entry && host != Host::Board {
            let word = |offset: u32| follower.word(view.register(&follower, stack) + offset).unwrap().number;
            let shown = |reg| word(frame.registers.iter().find(|(known, _)| *known == reg).unwrap().1);
            let among = frame.registers.iter().map(|(reg, _)| *reg).filter(|reg| *reg != Reg::FLOAT_STATUS).collect();
            leader.catch_up(word(frame.pc), among, shown, &format!("{what}, in a frame"));
        } else if !was_in_handler && leader.catch_up(address, general, |reg| view.register(&follower, reg), what) {
            assert_eq!(leader.differences(others, &|reg| follower.register(reg).number), [], "{what}, at {address:#x}");
            for byte in std::mem::take(&mut leader.stored) {
                let word = |machine| bytes_at(machine, byte & !3, 4);
                assert_eq!(word(&leader.machine), word(&follower), "{what}: {byte:#x}, at {address:#x}");
            }
        }
    };
    if let Some(end) = end {
        assert_eq!((&end, &leader.machine.finish()), (&End::Exit(0), &End::Exit(0)), "{what}, at {:#x}", follower.pc());
        let all = |machine| data.map(|data| bytes_at(machine, data, DATA_BYTES));
        assert!(all(&leader.machine) == all(&follower), "{what}: the data differ at the end");
    }
    let switch_maps = claims.maps.iter().filter(|map| map.label != claims.maps[0].label).count();
    Tally { instructions: leader.machine.steps(), switch_maps, constants: view.constants, ..tally }
}
