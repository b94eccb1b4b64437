//! The accesses of a loop without inner branches whose addresses move by a constant in each round. Those that stay near each
//! other are a *walk*, and a lane keeps its cursor from one round to the next.
//!
//! This is no guess: steps have no test. Each register is followed as a sum of those at the head of the loop.

use crate::seal::runtime::Part;
use crate::seal::survey::Survey;
use aliasproof_isa::{Alu, Delay, Op, Operand, Reg};
use rustc_hash::FxHashMap;

/// A multiple of each register's value at the head, plus a constant, modulo 2^32.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Sum {
    factors: [i32; 32],
    constant: i32,
}

/// Accesses whose addresses differ only in their constants.
pub(super) struct Walk {
    factors: [i32; 32],
    stride: i32,
    /// Each with its address and that constant.
    accesses: Vec<(u32, i32)>,
}

/// The walks of the loop that is being copied, by their lanes.
#[derive(Default)]
pub(super) struct Walks {
    strides: Vec<i32>,
    places: FxHashMap<u32, (usize, i32)>,
    /// A bit for each that has been used since the copies last started over.
    used: u32,
}

impl Sum {
    fn of(reg: usize) -> Sum {
        Sum { factors: std::array::from_fn(|other| (other == reg && reg != 0).into()), constant: 0 }
    }

    fn number(number: u32) -> Sum {
        Sum { constant: number as i32, ..Sum::default() }
    }

    /// This plus a multiple of `other`.
    fn plus(self, times: i32, other: Sum) -> Sum {
        let join = |own: i32, added: i32| own.wrapping_add(times.wrapping_mul(added));
        let factors = std::array::from_fn(|reg| join(self.factors[reg], other.factors[reg]));
        Sum { factors, constant: join(self.constant, other.constant) }
    }
}

/// What `op` gives its result, if that is a sum.
fn result(op: Op, sums: &[Option<Sum>; 32]) -> Option<Sum> {
    let of = |operand: Operand| match operand {
        Operand::Reg(reg) => *sums.get(reg.index())?,
        Operand::Imm(number) => Some(Sum::number(number)),
    };
    match op {
        Op::Const { value, .. } => Some(Sum::number(value)),
        Op::Copy { src, .. } => of(src.into()),
        Op::Calc { alu: Alu::Add, left, right, .. } => Some(of(left.into())?.plus(1, of(right)?)),
        Op::Calc { alu: Alu::Sub, left, right, .. } => Some(of(left.into())?.plus(-1, of(right)?)),
        Op::Calc { alu: Alu::ShiftLeft, left, right: Operand::Imm(shift @ ..32), .. } => {
            Some(Sum::default().plus(1 << shift, of(left.into())?))
        }
        _ => None,
    }
}

/// The operations of a round that goes on to the next. The slot of a likely branch out of the loop is not among them.
fn round<'a>(survey: &'a Survey, body: &'a [u32]) -> impl Iterator<Item = (u32, Op)> + 'a {
    body.iter().flat_map(|unit| {
        let is_likely = survey.instruction(*unit).is_some_and(|found| found.delay == Delay::IfTaken);
        survey.unit(*unit).take(if is_likely && Some(unit) != body.last() { 1 } else { 2 })
    })
}

/// The walks among the accesses that are `wanted`. No step of one is longer than `longest`.
pub(super) fn find(survey: &Survey, body: &[u32], longest: u32, wanted: impl Fn(u32, Reg, Part) -> bool) -> Vec<Walk> {
    let (mut sums, mut addresses) = (std::array::from_fn(|reg| Some(Sum::of(reg))), Vec::new());
    for (at, op) in round(survey, body) {
        if let Op::Load { data, address } | Op::Store { data, address } = op
            && let (Some((part, _)), Operand::Imm(_)) = (Part::of(data), address.offset)
            && wanted(at, address.base, part)
        {
            let sum = Op::Calc { dst: Reg::ZERO, alu: Alu::Add, left: address.base, right: address.offset };
            addresses.extend(result(sum, &sums).map(|sum| (at, sum)));
        }
        let result = result(op, &sums);
        op.writes()
            .iter()
            .filter(|reg| reg.is_general() && *reg != Reg::ZERO)
            .for_each(|reg| sums[reg.index()] = result);
    }
    let step = |reg: usize| sums[reg].filter(|later| later.factors == Sum::of(reg).factors).map(|later| later.constant);
    let is_short = |distance: i32| distance.unsigned_abs() <= longest / 2;
    let mut walks = Vec::<Walk>::new();
    for (at, Sum { factors, constant }) in addresses {
        let mut moves = (0..32).filter(|reg| factors[*reg] != 0).map(|reg| Some(factors[reg].wrapping_mul(step(reg)?)));
        let stride = moves.try_fold(0i32, |stride, moved| Some(stride.wrapping_add(moved?)));
        let Some(stride) = stride.filter(|stride| *stride != 0 && is_short(*stride)) else { continue };
        match walks.iter_mut().find(|it| it.factors == factors && is_short(constant.wrapping_sub(it.accesses[0].1))) {
            Some(walk) => walk.accesses.push((at, constant)),
            None => walks.push(Walk { factors, stride, accesses: vec![(at, constant)] }),
        }
    }
    walks
}

impl Walk {
    pub fn accesses(&self) -> impl Iterator<Item = u32> {
        self.accesses.iter().map(|(at, _)| *at)
    }
}

impl Walks {
    /// They get the first lanes.
    pub fn new(walks: &[Walk]) -> Walks {
        let places = walks
            .iter()
            .enumerate()
            .flat_map(|(lane, walk)| walk.accesses.iter().map(move |(at, constant)| (*at, (lane, *constant))));
        Walks { strides: walks.iter().map(|walk| walk.stride).collect(), places: places.collect(), used: 0 }
    }

    /// The lane of the access at `address`, and its distance from where this round has the walk.
    pub fn place(&self, address: u32) -> Option<(usize, i32)> {
        self.places.get(&address).copied()
    }

    pub fn has_lane(&self, lane: usize) -> bool {
        lane < self.strides.len()
    }

    pub fn stride(&self, lane: usize) -> i32 {
        self.strides[lane]
    }

    /// Notes a use of a lane, and says whether it is the first since [`Walks::start_over`].
    pub fn starts_round(&mut self, lane: usize) -> bool {
        let is_first = self.used >> lane & 1 == 0;
        self.used |= 1 << lane;
        is_first
    }

    pub fn start_over(&mut self) {
        self.used = 0;
    }
}
