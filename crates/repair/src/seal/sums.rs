//! The numbers in the program's registers, as sums of unknown ones. This is no guess: two addresses with the same terms
//! are as far apart as their constants.

use aliasproof_isa::{Address, Alu, Op, Operand, Reg, RegSet};

/// A longer sum is taken for a new unknown number.
const MOST_TERMS: usize = 3;
/// The unknown numbers below this one are those that the registers had at the start.
const REGISTERS: u32 = 32;

/// Unknown numbers in order, each with its factor. The unused places come last, and are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Terms([(u32, i32); MOST_TERMS]);

/// All arithmetic is modulo 2^32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Sum {
    pub terms: Terms,
    pub constant: i32,
}

/// What the general registers hold, in terms of what they held at some start and of numbers that have come since.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Values {
    changed: Vec<(Reg, Sum)>,
    /// How many unknown numbers have come.
    newcomers: u32,
}

impl Terms {
    fn unknown(number: u32) -> Terms {
        Terms(std::array::from_fn(|place| if place == 0 { (number, 1) } else { (0, 0) }))
    }

    /// What a register had at the start.
    pub fn of(reg: Reg) -> Terms {
        if reg == Reg::ZERO { Terms::default() } else { Terms::unknown(reg.0.into()) }
    }

    fn iter(self) -> impl Iterator<Item = (u32, i32)> {
        self.0.into_iter().take_while(|(_, factor)| *factor != 0)
    }

    /// The sum of up to twice the most terms, unless too many are left.
    fn gather(terms: impl Iterator<Item = (u32, i32)>) -> Option<Terms> {
        let mut all = [(u32::MAX, 0i32); 2 * MOST_TERMS];
        for (unknown, factor) in terms {
            let place = all.iter_mut().find(|(other, _)| *other == unknown || *other == u32::MAX)?;
            *place = (unknown, place.1.wrapping_add(factor));
        }
        all.sort_unstable();
        let mut left = all.into_iter().filter(|(_, factor)| *factor != 0);
        let gathered = Terms(std::array::from_fn(|_| left.next().unwrap_or_default()));
        left.next().is_none().then_some(gathered)
    }

    /// Terms that have the same two lowest bits.
    pub fn lowest_bits(self) -> Terms {
        let mut left = self.0.into_iter().map(|(unknown, factor)| (unknown, factor & 3)).filter(|term| term.1 != 0);
        Terms(std::array::from_fn(|_| left.next().unwrap_or_default()))
    }

    /// Whether they are only what registers had at the start.
    pub fn are_initial(self) -> bool {
        self.iter().all(|(unknown, _)| unknown < REGISTERS)
    }
}

impl Sum {
    fn number(number: u32) -> Sum {
        Sum::default().moved(number as i32)
    }

    pub fn moved(self, distance: i32) -> Sum {
        Sum { constant: self.constant.wrapping_add(distance), ..self }
    }

    /// How far it lies above `other`, if that is known.
    pub fn above(self, other: Sum) -> Option<i32> {
        (self.terms == other.terms).then(|| self.constant.wrapping_sub(other.constant))
    }

    pub fn exact(self) -> Option<u32> {
        self.above(Sum::default()).map(|number| number as u32)
    }

    /// This plus a multiple of `other`.
    fn plus(self, times: i32, other: Sum) -> Option<Sum> {
        if other.exact().is_some() || (times == 1 && self.exact().is_some()) {
            let terms = self.terms.max(other.terms);
            return Some(Sum { terms, ..self }.moved(other.constant.wrapping_mul(times)));
        }
        let added = other.terms.iter().map(|(unknown, factor)| (unknown, factor.wrapping_mul(times)));
        let terms = Terms::gather(self.terms.iter().chain(added))?;
        Some(Sum { terms, ..self }.moved(other.constant.wrapping_mul(times)))
    }
}

impl From<Terms> for Sum {
    fn from(terms: Terms) -> Sum {
        Sum { terms, constant: 0 }
    }
}

impl Values {
    fn of(&self, operand: impl Into<Operand>) -> Option<Sum> {
        match operand.into() {
            Operand::Imm(number) => Some(Sum::number(number)),
            Operand::Reg(reg) => {
                let changed = self.changed.iter().find(|(other, _)| *other == reg).map(|(_, sum)| *sum);
                changed.or_else(|| reg.is_general().then(|| Terms::of(reg).into()))
            }
        }
    }

    /// The number of an address with a constant offset.
    pub fn address(&self, address: Address) -> Option<Sum> {
        let Operand::Imm(offset) = address.offset else { return None };
        Some(self.of(address.base)?.moved(offset as i32))
    }

    /// The number of a sum whose terms stand for the registers as they are now.
    pub fn evaluate(&self, sum: Sum) -> Option<Sum> {
        let add = |so_far: Sum, (reg, factor): (u32, i32)| so_far.plus(factor, self.of(Reg(reg as u8))?);
        sum.terms.iter().try_fold(Sum::number(sum.constant as u32), add)
    }

    fn set(&mut self, reg: Reg, sum: Option<Sum>) {
        self.newcomers += u32::from(sum.is_none());
        self.changed.retain(|(other, _)| *other != reg);
        self.changed.push((reg, sum.unwrap_or(Terms::unknown(REGISTERS + self.newcomers).into())));
    }

    /// Gives these registers new unknown numbers.
    pub fn forget(&mut self, regs: RegSet) {
        regs.iter().filter(|reg| reg.is_general() && *reg != Reg::ZERO).for_each(|reg| self.set(reg, None));
    }

    /// Does what `op` does to the registers.
    pub fn follow(&mut self, op: Op) {
        let (dst, result) = match op {
            Op::Const { dst, value } => (dst, Some(Sum::number(value))),
            Op::Copy { dst, src } => (dst, self.of(src)),
            Op::Calc { dst, alu, left, right } => {
                (dst, self.of(left).zip(self.of(right)).and_then(|(left, right)| calculate(alu, left, right)))
            }
            _ => return self.forget(op.writes()),
        };
        if dst.is_general() && dst != Reg::ZERO {
            self.set(dst, result);
        }
    }

    /// Keeps what holds in `earlier` too, from which these values have come.
    pub fn meet(&mut self, earlier: &Values) {
        let differing = self.changed.iter().filter(|(reg, sum)| earlier.of(*reg) != Some(*sum)).map(|(reg, _)| *reg);
        self.forget(differing.collect());
    }
}

fn calculate(alu: Alu, left: Sum, right: Sum) -> Option<Sum> {
    match (alu, left.exact(), right.exact()) {
        (Alu::Add, ..) => left.plus(1, right),
        (Alu::Sub, ..) => left.plus(-1, right),
        (Alu::ShiftLeft, _, Some(shift @ ..32)) => Sum::default().plus(1 << shift, left),
        (Alu::Mul, _, Some(factor)) => Sum::default().plus(factor as i32, left),
        (Alu::Or | Alu::Xor, Some(left), Some(right)) => Some(Sum::number(alu.apply(left, right))),
        _ => None,
    }
}
