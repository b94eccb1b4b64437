//! The constants that the main line shows: the numbers of system calls, and the addresses of narrow accesses.
//!
//! They are evidence for refusing a program early, with a reason. No translation rests on them.

use super::survey::{Survey, ends_run};
use aliasproof_isa::{Alu, Data, LinuxCall, Op, Operand, Reg, RegSet, Target};
use rustc_hash::{FxHashMap, FxHashSet};

/// A constant this large, plus an unknown number, is taken to be an address and an index.
const LEAST_BASE: u32 = 1 << 24;
/// How many calls deep an argument is followed.
const DEEPEST_CALL: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Known {
    Nothing,
    Number(u32),
    /// An index away from this address.
    Near(u32),
    /// What this register held at the function's entry, plus a distance.
    Argument(Reg, u32),
}

type State = [Known; 32];

/// What a number is used as.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) enum Use {
    /// The address of an access narrower than a word.
    Narrow,
    /// The address of a store.
    Stored,
    /// Where a jump through a register goes.
    Target,
    CallNumber,
    /// The first argument of a system call.
    CallArgument,
}

#[derive(Default)]
pub(super) struct Evidence {
    /// Each use of a constant, with its instruction.
    pub uses: Vec<(Use, u32, u32)>,
    /// The system calls whose number is no constant of their own function.
    pub open_calls: Vec<u32>,
    /// Every constant that is made.
    pub constants: FxHashSet<u32>,
}

impl Evidence {
    pub fn gather(survey: &Survey) -> Evidence {
        let mut evidence = Evidence::default();
        // The uses of each function's arguments, and the arguments of each call.
        let (mut passed_on, mut calls) = (FxHashMap::<u32, FxHashSet<(Use, u32, Reg, u32)>>::default(), Vec::new());
        for function in survey.units.chunk_by(|_, next| !survey.place(*next).starts_function) {
            let mut heads = FxHashMap::default();
            while walk(survey, function, &mut heads, |_, _, _| {}) {}
            walk(survey, function, &mut heads, |address, op, state| {
                // The state is that after the slot, and a jump reads its target before.
                let is_late =
                    survey.slot(address).is_some_and(|slot| !slot.op.writes().intersection(op.reads()).is_empty());
                for (usage, known) in uses(survey, op, state).into_iter().filter(|_| !is_late) {
                    match known {
                        Known::Number(number) => evidence.uses.push((usage, address, number)),
                        Known::Near(number) if usage == Use::Narrow => evidence.uses.push((usage, address, number)),
                        Known::Argument(reg, distance) => {
                            _ = passed_on.entry(function[0]).or_default().insert((usage, address, reg, distance))
                        }
                        _ => {}
                    }
                    evidence
                        .open_calls
                        .extend((usage == Use::CallNumber && !matches!(known, Known::Number(_))).then_some(address));
                }
                evidence.constants.extend(if let Some((_, Known::Number(number))) = result(survey, op, state) {
                    Some(number)
                } else {
                    None
                });
                if let Op::Jump { .. } = op {
                    let callee = survey.direct_target(address).or_else(|| {
                        survey
                            .direct_target(address.wrapping_sub(4))
                            .filter(|_| survey.fused_jump(address.wrapping_sub(4)).is_some())
                    });
                    let callee =
                        callee.map(|(callee, _)| callee).filter(|callee| survey.place(*callee).starts_function);
                    let arguments = survey.isa.abi().arguments.iter().map(|reg| (*reg, state[reg.index()]));
                    let known = arguments.filter(|(_, known)| *known != Known::Nothing);
                    calls.extend(
                        callee
                            .into_iter()
                            .flat_map(|callee| known.clone().map(move |known| (function[0], callee, known))),
                    );
                }
            });
        }
        calls.retain(|(_, _, (_, known))| !matches!(known, Known::Number(0)));
        for _ in 0..DEEPEST_CALL {
            let mut further = FxHashMap::<u32, FxHashSet<_>>::default();
            for &(caller, callee, (argument, known)) in &calls {
                for &(usage, site, _, distance) in
                    passed_on.get(&callee).into_iter().flatten().filter(|it| it.2 == argument)
                {
                    match known {
                        Known::Number(number) => evidence.uses.push((usage, site, number.wrapping_add(distance))),
                        Known::Argument(reg, more) => {
                            _ = further.entry(caller).or_default().insert((
                                usage,
                                site,
                                reg,
                                more.wrapping_add(distance),
                            ))
                        }
                        _ => {}
                    }
                }
            }
            passed_on = further;
        }
        evidence.uses.sort_by_key(|(_, site, number)| (*site, *number));
        evidence.uses.dedup();
        evidence
    }

    /// The instructions and numbers of one use.
    pub fn of(&self, wanted: Use) -> impl Iterator<Item = (u32, u32)> {
        self.uses.iter().filter(move |(usage, ..)| *usage == wanted).map(|(_, site, number)| (*site, *number))
    }
}

fn operand(state: &State, operand: Operand) -> Known {
    match operand {
        Operand::Reg(Reg::ZERO) => Known::Number(0),
        Operand::Reg(reg) => state.get(reg.index()).copied().unwrap_or(Known::Nothing),
        Operand::Imm(number) => Known::Number(number),
    }
}

fn calculate(alu: Alu, left: Known, right: Known) -> Known {
    use Known::{Argument, Near, Number};
    match (alu, left, right) {
        (_, Number(left), Number(right)) => Number(alu.apply(left, right)),
        (Alu::Add, Argument(reg, distance), Number(more)) if more < LEAST_BASE => {
            Argument(reg, distance.wrapping_add(more))
        }
        (Alu::Add, Near(base), Number(more)) => Near(base.wrapping_add(more)),
        (Alu::Add, Number(base), _) | (Alu::Add, _, Number(base)) if (base as i32).unsigned_abs() >= LEAST_BASE => {
            Near(base)
        }
        _ => Known::Nothing,
    }
}

fn result(survey: &Survey, op: Op, state: &State) -> Option<(Reg, Known)> {
    match op {
        Op::Const { dst, value } => Some((dst, Known::Number(value))),
        Op::Copy { dst, src } => Some((dst, operand(state, src.into()))),
        Op::Calc { dst, alu, left, right } => {
            Some((dst, calculate(alu, operand(state, left.into()), operand(state, right))))
        }
        // A pointer in the initial data.
        Op::Load { data: Data::Word(dst), address } => {
            let Known::Number(from) =
                calculate(Alu::Add, operand(state, address.base.into()), operand(state, address.offset))
            else {
                return None;
            };
            Some((
                dst,
                Known::Near(survey.image.word(from).filter(|word| (*word as i32).unsigned_abs() >= LEAST_BASE)?),
            ))
        }
        _ => None,
    }
}

fn uses(survey: &Survey, op: Op, state: &State) -> Vec<(Use, Known)> {
    let call = &survey.isa.abi().system_call;
    match op {
        Op::Load { data, address } | Op::Store { data, address } => {
            let at = calculate(Alu::Add, operand(state, address.base.into()), operand(state, address.offset));
            let usages = [
                (Use::Narrow, data.width() < 4),
                (Use::Stored, matches!(op, Op::Store { .. }) && matches!(at, Known::Number(_))),
            ];
            usages
                .into_iter()
                .filter(|(_, applies)| *applies && at != Known::Nothing)
                .map(|(usage, _)| (usage, at))
                .collect()
        }
        Op::Jump { target: Target::Indirect(reg, distance), .. } => {
            vec![(Use::Target, calculate(Alu::Add, operand(state, reg.into()), Known::Number(distance as u32)))]
        }
        Op::SystemCall => {
            vec![(Use::CallNumber, state[call.number.index()]), (Use::CallArgument, state[call.arguments[0].index()])]
        }
        _ => Vec::new(),
    }
}

/// Whether a system call in this state never comes back.
fn ends_process(survey: &Survey, state: &State) -> bool {
    let number = state[survey.isa.abi().system_call.number.index()];
    matches!(number, Known::Number(number) if survey.isa.linux().call(number) == Some(LinuxCall::Exit))
}

/// One pass over a function, which visits each operation with the state before it, and a jump after its slot. It says
/// whether the state at an earlier head has changed.
fn walk(
    survey: &Survey,
    function: &[u32],
    heads: &mut FxHashMap<u32, State>,
    mut visit: impl FnMut(u32, Op, &State),
) -> bool {
    let abi = survey.isa.abi();
    let mut entry = [Known::Nothing; 32];
    abi.arguments.iter().for_each(|reg| entry[reg.index()] = Known::Argument(*reg, 0));
    let mut arrive = |target: u32, state: &State| {
        let known = heads.entry(target).or_insert(*state);
        let before = *known;
        known.iter_mut().zip(state).filter(|(known, new)| known != new).for_each(|(known, _)| *known = Known::Nothing);
        (*known, before != *known)
    };
    let (mut changed, mut flowing, mut targets) = (false, Some(entry), FxHashMap::<u32, State>::default());
    for &unit in function {
        let incoming = flowing.or_else(|| targets.get(&unit).copied()).unwrap_or([Known::Nothing; 32]);
        let mut state = if survey.place(unit).is_head { arrive(unit, &incoming).0 } else { incoming };
        let own = survey.instruction(unit).map_or(Op::Nop, |found| found.op);
        for (address, op) in survey.slot(unit).map(|slot| (unit + 4, slot.op)).into_iter().chain([(unit, own)]) {
            visit(address, op, &state);
            let result = result(survey, op, &state).filter(|(dst, _)| dst.is_general());
            let lost = match op {
                Op::Jump { link: Some(_), .. } => RegSet::ALL.minus(abi.preserved),
                Op::SystemCall if ends_process(survey, &state) => RegSet::EMPTY,
                Op::SystemCall => abi.system_call.clobbered,
                _ => op.writes(),
            };
            lost.iter().take_while(|reg| reg.is_general()).for_each(|reg| state[reg.index()] = Known::Nothing);
            result.into_iter().for_each(|(dst, known)| state[dst.index()] = known);
        }
        if let Some((target, false)) =
            survey.direct_target(unit).filter(|(target, _)| function.binary_search(target).is_ok())
        {
            let (joined, has_changed) = arrive(target, &state);
            targets.insert(target, joined);
            changed |= has_changed && target <= unit;
        }
        flowing = (!ends_run(own)).then_some(state);
    }
    changed
}
