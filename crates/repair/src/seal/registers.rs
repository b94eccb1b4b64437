//! The registers that the seal sets aside. The program's own values of them live in private memory.

use super::survey::Survey;
use aliasproof_isa::{Isa, Op, Reg, RegSet, Target};

/// How many registers every seal takes, and how many more there must be before it takes one that it can do without.
const NEEDED: usize = 6;
const SPARE: usize = 2;

/// The registers that are set aside, by their use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Registers {
    /// The number of the address of an access, or the old address that a jump goes to.
    pub address: Reg,
    /// The canonical address. Also what a far jump goes through.
    pub cell: Reg,
    /// Where the link table jumps back to.
    pub back: Reg,
    /// What is loaded or stored, or a window.
    pub value: Reg,
    /// Where a routine returns to.
    pub link: Reg,
    /// Always the constant through which private memory is reached.
    pub private: Reg,
    /// What [`super::writer::Writer::in_mask`] says, unless an immediate can be that.
    pub mask: Option<Reg>,
    /// Always the address at which the old code starts, if calls and computed jumps gain enough by that.
    pub origin: Option<Reg>,
    /// Always the mask that makes the address of a byte that of its word, if that saves enough instructions.
    pub words: Option<Reg>,
    pub lanes: [Lane; LANES],
    pub all: RegSet,
}

pub(super) const LANES: usize = 3;

/// Registers in which fast code keeps a part of an access's work for later ones.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lane {
    /// Always an entry of the link table, if there is one.
    pub entry: Option<Reg>,
    /// Always a window.
    pub window: Option<Reg>,
}

/// What lanes can have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lanes {
    None,
    /// A delay slot loads the window for nothing.
    Entries,
    Pairs,
    /// On hardware that clears, a clean copy of a base takes the place of an entry.
    Twins,
}

/// What the choice depends on.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub needs_mask: bool,
    /// Whether fast code could use a mask for its computed jumps, and whether there is fast code.
    pub likes_mask: bool,
    pub fast: bool,
    /// Whether an operating system may change the registers that it keeps for itself.
    pub has_kernel: bool,
    /// Whether calls to routines should be short rather than the program's own calls fast.
    pub small: bool,
    pub lanes: Lanes,
}

impl Registers {
    /// Those that fast code lends back to the program while it does not need them.
    pub fn lendable(&self) -> [Reg; 4] {
        [self.address, self.back, self.value, self.link]
    }

    pub fn entries(self) -> impl Iterator<Item = Reg> {
        self.lanes.into_iter().filter_map(|lane| lane.entry)
    }

    pub fn windows(self) -> impl Iterator<Item = Reg> {
        self.lanes.into_iter().filter_map(|lane| lane.window)
    }

    /// Takes those that the program seems to use least. There are none if the processor has too few.
    pub fn choose(survey: &Survey, choice: Choice) -> Option<Registers> {
        let mut weights = [0u64; 32];
        for (address, op) in survey.operations() {
            let (weight, uses) = (survey.weight(address), op.reads().iter().chain(op.writes().iter()));
            uses.filter(|reg| reg.is_general()).for_each(|reg| weights[reg.index()] += weight);
        }
        let (isa, abi) = (survey.isa, survey.isa.abi());
        let mut free: Vec<Reg> = (1..32).map(Reg).filter(|reg| may_set_aside(isa, *reg, choice.has_kernel)).collect();
        free.sort_by_key(|reg| (weights[reg.index()], std::cmp::Reverse(reg.0)));
        free.extend(last_resort(isa, choice.has_kernel));
        // One more register costs about as many instructions as the program has uses of the last one taken.
        let (calls, leaps) = jump_weights(survey);
        let pays = |gain: u64, taken: usize| {
            free.get(taken).is_some_and(|reg| weights[reg.index()] < gain) && taken + SPARE < free.len()
        };
        let has_mask = choice.needs_mask || (choice.likes_mask && pays(2 * leaps, NEEDED));
        let has_origin = choice.fast && pays(calls + leaps, NEEDED + usize::from(has_mask));
        let taken = NEEDED + usize::from(has_mask) + usize::from(has_origin);
        let (accesses, bytes) = (access_weight(survey, 8), access_weight(survey, 1));
        let has_words = choice.lanes == Lanes::Entries && pays(bytes / 2, taken + 1);
        let taken = taken + usize::from(has_words);
        // Each further register of the lanes serves a smaller share of the accesses.
        let shares: &[u64] = match choice.lanes {
            Lanes::None => &[],
            Lanes::Entries => &[1, 2, 6],
            Lanes::Twins => &[4, 8, 16],
            Lanes::Pairs => &[2, 3, 6, 6, 16, 16],
        };
        let for_lanes = (0..shares.len()).take_while(|more| pays(accesses / shares[*more], taken + more)).count();
        let for_lanes = for_lanes.max((choice.lanes == Lanes::Entries).into());
        let (mut free, mut all) = (free.into_iter(), RegSet::EMPTY);
        let mut take = || free.next().inspect(|reg| all.insert(*reg));
        // Its value at the start is lost, so it is the least used.
        let private = take()?;
        let mask = if has_mask { Some(take()?) } else { None };
        let origin = if has_origin { Some(take()?) } else { None };
        let words = if has_words { Some(take()?) } else { None };
        let mut lanes = [Lane::default(); LANES];
        for index in 0..for_lanes {
            match choice.lanes {
                Lanes::Pairs if index % 2 == 0 => lanes[index / 2].window = Some(take()?),
                Lanes::Pairs => lanes[index / 2].entry = Some(take()?),
                _ => lanes[index].entry = Some(take()?),
            }
        }
        // The others are lent back, which makes the program's uses of them cheap.
        let (cell, back, value, address) = (take()?, take()?, take()?, take()?);
        // Only `ra` is linked by a direct call on MIPS.
        let link = if choice.small && matches!(isa, Isa::Mips(_)) { abi.link } else { take()? };
        // Every call on OpenRISC changes the link register.
        let all = if isa == Isa::OpenRisc { all.with(abi.link) } else { all.with(link) };
        Some(Registers { address, cell, back, value, link, private, mask, origin, words, lanes, all })
    }
}

/// How often the program is expected to reach at most `width` bytes through other registers than its stack pointer and
/// global pointer.
fn access_weight(survey: &Survey, width: u32) -> u64 {
    let abi = survey.isa.abi();
    let varies = |(_, op): &(u32, Op)| {
        let (Op::Load { data, address } | Op::Store { data, address }) = op else { return false };
        data.width() <= width && address.base != abi.stack && Some(address.base) != abi.global
    };
    survey.operations().filter(varies).map(|(address, _)| survey.weight(address)).sum()
}

/// How often the program is expected to call, and to jump through a register.
fn jump_weights(survey: &Survey) -> (u64, u64) {
    let weight_of = |wanted: fn(Target, Option<Reg>) -> bool| {
        let jumps =
            survey.operations().filter(|(_, op)| matches!(*op, Op::Jump { target, link, .. } if wanted(target, link)));
        jumps.map(|(address, _)| survey.weight(address)).sum()
    };
    (weight_of(|_, link| link.is_some()), weight_of(|target, _| matches!(target, Target::Indirect(..))))
}

/// What RV32E gives up as well: the frame pointer, and with no kernel to call, the number of a call.
fn last_resort(isa: Isa, has_kernel: bool) -> Vec<Reg> {
    match isa {
        Isa::RiscV(_) if has_kernel => vec![Reg(8)],
        Isa::RiscV(_) => vec![isa.abi().system_call.number, Reg(8)],
        _ => Vec::new(),
    }
}

/// Kernels, debuggers and simulators find their operands in the registers that stay.
fn may_set_aside(isa: Isa, reg: Reg, has_kernel: bool) -> bool {
    let (abi, call) = (isa.abi(), &isa.abi().system_call);
    let kept = RegSet::of(call.arguments).union(RegSet::of(abi.results)).with(call.number);
    let special = match isa {
        Isa::Mips(_) if has_kernel => abi.reserved.with(Reg(25)).with(Reg(30)),
        Isa::Mips(_) | Isa::Paper => RegSet::of(&[Reg(25), Reg(30)]),
        Isa::RiscV(_) => RegSet::of(&[Reg(8)]),
        Isa::OpenRisc => RegSet::of(&[Reg(2)]),
    };
    let exists = isa.has(Op::Copy { dst: reg, src: abi.stack });
    exists && !kept.union(special).with(abi.stack).with(abi.link).contains(reg)
}
