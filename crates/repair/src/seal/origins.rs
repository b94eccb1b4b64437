//! Guesses at where each access's base comes from: which accesses share one, and how often it changes. They choose among
//! ways that are all right, so they may trust the calling convention.

use super::bases::leaves;
use super::flow::BlockId;
use super::runtime::Part;
use super::survey::Survey;
use aliasproof_isa::{Alu, Op, Operand, Reg, RegSet};
use rustc_hash::FxHashMap;

pub(super) type RootId = u32;

/// The root of all constants.
const ZERO: RootId = 0;
/// The region of all that is calculated from the stack pointer.
pub(super) const STACK: RootId = RootId::MAX;

/// A register's number: that of a root, plus a constant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Origin {
    pub root: RootId,
    pub bias: i32,
}

/// A number that is not known to be another's plus a constant.
#[derive(Clone, Copy)]
pub(super) struct Root {
    /// How often it is made anew in one call of its function.
    pub frequency: f32,
    pub source: Source,
    /// The chance that it is what it was in the last call of its function.
    pub sameness: f32,
    /// The root that it is likely to lie near.
    pub stream: RootId,
    /// The root that it is likely to share a window with, or [`STACK`].
    pub region: RootId,
    /// The root at the head of a loop that it moves along with.
    driver: RootId,
    /// For such a root, the shortest step from one round to the next.
    step: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// A constant, the stack pointer or the global pointer. Its root is a multiple of four.
    Fixed,
    /// A word of the table that the global pointer points to, or a calculation on such numbers alone.
    Listed,
    /// It came in with the function.
    Inherited,
    Other,
}

/// An access with a constant offset, which lies in one word if it is aligned.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub base: Reg,
    pub origin: Origin,
    pub offset: i32,
    pub part: Part,
}

/// What a loop does.
#[derive(Clone, Copy, Default)]
pub(super) struct Effects {
    pub written: RegSet,
    /// The registers that it reads in its likelier blocks, and those of them that are bases.
    pub read: RegSet,
    pub bases: RegSet,
    pub calls: bool,
}

pub(super) struct Origins {
    roots: Vec<Root>,
    pub accesses: FxHashMap<u32, Access>,
    /// By the head of each loop.
    pub loops: FxHashMap<BlockId, Effects>,
}

type Registers = [Origin; 32];

/// Through how many calls an argument is followed.
const CALL_DEPTH: usize = 4;

/// The registers at a direct call.
struct Passing {
    callee: u32,
    /// How often it is made in one call of its function, and in all.
    frequency: f32,
    weight: f32,
    registers: Registers,
}

impl Origins {
    pub fn of(survey: &Survey) -> Origins {
        let mut origins = Origins { roots: Vec::new(), accesses: FxHashMap::default(), loops: effects(survey) };
        origins.fresh(0.0, Source::Fixed);
        let blocks = &survey.flow.blocks;
        let (mut after, mut heads) = (vec![Registers::default(); blocks.len()], Vec::new());
        let (mut starts, mut calls) = (FxHashMap::default(), Vec::new());
        for &id in &survey.flow.order {
            let (mut registers, units) = (origins.arrive(survey, id, &after), &survey.units[blocks[id].units.clone()]);
            starts.extend(survey.place(units[0]).starts_function.then_some((units[0], registers)));
            heads.extend((!blocks[id].latches.is_empty()).then_some((id, registers)));
            for &unit in units {
                // A call changes the registers after its slot has.
                let mut ops = survey.unit(unit);
                let (own, slot) = (ops.next(), ops.next());
                let callee = survey.direct_target(unit).filter(|(target, _)| survey.place(*target).starts_function);
                for (address, op) in slot.into_iter().chain(own) {
                    let frequency = blocks[id].frequency;
                    let call =
                        |(callee, _)| Passing { callee, frequency, weight: survey.weight(unit) as f32, registers };
                    calls.extend(callee.filter(|_| address == unit).map(call));
                    origins.follow(survey, (address, op), frequency, &mut registers);
                }
            }
            after[id] = registers;
        }
        for (head, before) in heads {
            for (latch, reg) in blocks[head].latches.iter().flat_map(|latch| (1..32).map(move |reg| (latch, reg))) {
                let (Origin { root, .. }, later) = (before[reg], after[*latch][reg]);
                // After ways with different steps have met, the step is a guess.
                let step = if later.root == root { later.bias.unsigned_abs() } else { 2 };
                if later != before[reg] && origins.root(later.root).stream == root {
                    let known = &mut origins.roots[root as usize].step;
                    *known = Some(known.map_or(step, |known| known.min(step)));
                }
            }
        }
        origins.follow_arguments(survey, &starts, &calls);
        origins
    }

    /// Works out the sameness of the registers with which each function `starts`, from those that its `calls` pass.
    fn follow_arguments(&mut self, survey: &Survey, starts: &FxHashMap<u32, Registers>, calls: &[Passing]) {
        let (graph, abi) = (&survey.graph, survey.isa.abi());
        let inherited = |roots: &[Root], origin: Origin| roots[origin.root as usize].source == Source::Inherited;
        for _ in 0..CALL_DEPTH {
            let mut sums = FxHashMap::<RootId, (f32, f32)>::default();
            for (call, start) in calls.iter().filter_map(|call| Some((call, starts.get(&call.callee)?))) {
                for reg in abi.arguments.iter().map(|reg| reg.index()) {
                    let (passed, sum) = (self.root(call.registers[reg].root), sums.entry(start[reg].root).or_default());
                    let sameness = if 3.0 * passed.frequency <= call.frequency { 1.0 } else { passed.sameness };
                    *sum = (sum.0 + sameness * call.weight, sum.1 + call.weight);
                }
            }
            for origin in starts.values().flat_map(|start| abi.arguments.iter().map(|reg| start[reg.index()])) {
                if inherited(&self.roots, origin) {
                    self.roots[origin.root as usize].sameness = sums.get(&origin.root).map_or(0.0, |sum| sum.0 / sum.1);
                }
            }
        }
        let recursive = graph.starts.iter().zip(graph.recursions()).filter(|(_, recurs)| *recurs);
        for start in recursive.filter_map(|(start, _)| starts.get(start)) {
            self.roots[start[abi.stack.index()].root as usize].sameness = 0.0;
        }
    }

    pub fn root(&self, root: RootId) -> Root {
        self.roots[root as usize]
    }

    /// How far a root moves in each round of its loop, if that is known.
    pub fn step(&self, root: RootId) -> Option<u32> {
        self.root(self.root(root).driver).step
    }

    fn fresh(&mut self, frequency: f32, source: Source) -> Origin {
        let root = self.roots.len() as RootId;
        let sameness = if source == Source::Other { 0.0 } else { 1.0 };
        self.roots.push(Root { frequency, source, sameness, stream: root, region: root, driver: root, step: None });
        Origin { root, bias: 0 }
    }

    /// The registers at the start of a block, given those `after` each block before it.
    fn arrive(&mut self, survey: &Survey, id: BlockId, after: &[Registers]) -> Registers {
        let (block, abi) = (&survey.flow.blocks[id], survey.isa.abi());
        let written = self.loops.get(&id).map_or(RegSet::EMPTY, |effects| effects.written);
        std::array::from_fn(|index| {
            let reg = Reg(index as u8);
            let is_fixed = reg == abi.stack || Some(reg) == abi.global;
            let mut brought = block.arrivals.iter().map(|(from, _)| after[*from][index]);
            let (first, known) = (brought.next(), self.roots.len());
            let origin = match first {
                _ if reg == Reg::ZERO => Origin::default(),
                None => self.fresh(1.0, if is_fixed { Source::Fixed } else { Source::Inherited }),
                Some(first) if is_fixed => first,
                Some(_) if written.contains(reg) => self.fresh(block.frequency, Source::Other),
                Some(first) if brought.clone().all(|other| other == first) => first,
                Some(first) => {
                    let (kin, merged) = (self.root(first.root), self.fresh(block.frequency, Source::Other));
                    let alike = brought.clone().filter(|other| self.root(other.root).stream == kin.stream).count();
                    if 2 * alike >= brought.count() {
                        let root = &mut self.roots[merged.root as usize];
                        (root.stream, root.driver) = (kin.stream, kin.driver);
                    }
                    merged
                }
            };
            let region = if reg == abi.stack { Some(STACK) } else { first.map(|first| self.root(first.root).region) };
            self.roots.get_mut(known).into_iter().zip(region).for_each(|(root, region)| root.region = region);
            origin
        })
    }

    fn follow(&mut self, survey: &Survey, (address, op): (u32, Op), frequency: f32, registers: &mut Registers) {
        let abi = survey.isa.abi();
        let of = |reg: Reg| registers.get(reg.index()).copied();
        let access =
            simple_access(op).and_then(|(base, offset, part)| Some(Access { base, origin: of(base)?, offset, part }));
        self.accesses.extend(access.map(|access| (address, access)));
        let constant = |number: u32| Some(Origin { root: ZERO, bias: number as i32 });
        let result = match op {
            Op::Const { value, .. } => constant(value),
            Op::Copy { src, .. } => of(src),
            Op::Calc { alu, left, right, .. } => {
                let right = match right {
                    Operand::Reg(reg) => of(reg),
                    Operand::Imm(number) => constant(number),
                };
                of(left).zip(right).map(|(left, right)| self.calculate(alu, left, right))
            }
            _ => None,
        };
        let is_entry =
            matches!(op, Op::Load { address, .. } if Some(address.base) == abi.global && survey.isa.has_delay_slots());
        let written = if leaves(op) { RegSet::ALL.minus(abi.preserved).without(abi.stack) } else { op.writes() };
        for reg in written.iter().take_while(|reg| reg.is_general()).filter(|reg| *reg != Reg::ZERO) {
            let is_fixed = reg == abi.stack || Some(reg) == abi.global;
            let source = match (is_fixed, is_entry) {
                (true, _) => Source::Fixed,
                (_, true) => Source::Listed,
                _ => Source::Other,
            };
            let result = result.filter(|result| !is_fixed || self.root(result.root).source == source);
            registers[reg.index()] = result.unwrap_or_else(|| self.fresh(frequency, source));
        }
    }

    fn calculate(&mut self, alu: Alu, left: Origin, right: Origin) -> Origin {
        let (one, other) = (self.root(left.root), self.root(right.root));
        match alu {
            Alu::Add | Alu::Or if (left.root, right.root) == (ZERO, ZERO) => {
                Origin { root: ZERO, bias: alu.apply(left.bias as u32, right.bias as u32) as i32 }
            }
            Alu::Add if right.root == ZERO && is_distance(right.bias) => {
                Origin { root: left.root, bias: left.bias.wrapping_add(right.bias) }
            }
            _ => {
                let is_fixed = [one, other].iter().all(|root| matches!(root.source, Source::Fixed | Source::Listed));
                let source = if is_fixed { Source::Listed } else { Source::Other };
                let result = self.fresh(one.frequency.max(other.frequency), source);
                if alu == Alu::Add {
                    let calmer =
                        [one, other].into_iter().min_by_key(|root| (root.region != STACK, root.frequency as u32));
                    self.roots[result.root as usize].region = calmer.unwrap_or(one).region;
                }
                if alu == Alu::Add && one.frequency != other.frequency {
                    let busier = if one.frequency > other.frequency { one } else { other };
                    self.roots[result.root as usize].driver = busier.driver;
                }
                result
            }
        }
    }
}

/// Whether a constant is more likely a distance than an address.
fn is_distance(number: i32) -> bool {
    number.unsigned_abs() < 1 << 15
}

/// The base, offset and part of an access that lies in one word if it is aligned.
fn simple_access(op: Op) -> Option<(Reg, i32, Part)> {
    let (Op::Load { data, address } | Op::Store { data, address }) = op else { return None };
    let Operand::Imm(offset) = address.offset else { return None };
    let part = Part::of(data).map(|(part, _)| part).filter(|part| !part.merges())?;
    (address.base != Reg::ZERO).then_some((address.base, offset as i32, part))
}

fn effects(survey: &Survey) -> FxHashMap<BlockId, Effects> {
    let (flow, abi, mut loops) = (&survey.flow, survey.isa.abi(), FxHashMap::<BlockId, Effects>::default());
    for id in 0..flow.blocks.len() {
        let mut own = Effects::default();
        for (_, op) in survey.operations_of(id) {
            own.read = own.read.union(op.reads().minus(own.written));
            own.bases = own.bases.union(simple_access(op).map(|(base, ..)| base).into_iter().collect());
            own.written = own.written.union(if leaves(op) { RegSet::ALL.minus(abi.preserved) } else { op.writes() });
            own.calls |= leaves(op);
        }
        for head in flow.loops_around(id) {
            let effects = loops.entry(head).or_default();
            (effects.written, effects.calls) = (effects.written.union(own.written), effects.calls || own.calls);
            if 8.0 * flow.blocks[id].frequency >= flow.blocks[head].frequency {
                (effects.read, effects.bases) = (effects.read.union(own.read), effects.bases.union(own.bases));
            }
        }
    }
    loops
}
