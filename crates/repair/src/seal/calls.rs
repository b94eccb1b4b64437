//! Guesses at where each function returns to. They choose among ways that are all right.

use super::bases::leaves;
use super::survey::Survey;
use aliasproof_isa::{Isa, Op, Target};
use rustc_hash::{FxHashMap, FxHashSet};

/// Trying more return addresses than this costs more than the map of jumps.
const MOST_GUESSES: usize = 3;

#[derive(Default)]
pub(super) struct Calls {
    /// The addresses that each function seems to return to, likeliest first.
    returns: FxHashMap<u32, Vec<u32>>,
    /// The functions whose callers hand them the new return address.
    takers: FxHashSet<u32>,
}

impl Calls {
    /// With `clears`, a function keeps its new return address in a register, at no cost.
    pub fn of(survey: &Survey, clears: bool) -> Calls {
        let mut returns = callers(survey);
        // So many guesses cost no more than handing the address over.
        let cheap_guesses = match survey.isa {
            _ if clears => 0,
            Isa::Mips(_) => 2,
            _ => 1,
        };
        let pays = |leaf: &u32| returns.get(leaf).is_none_or(|found| !(1..=cheap_guesses).contains(&found.len()));
        let takers = leaves_of(survey).into_iter().filter(pays).collect();
        returns.retain(|_, found| found.len() <= MOST_GUESSES);
        returns.values_mut().for_each(|found| found.sort_by_key(|at| std::cmp::Reverse(survey.weight(*at))));
        Calls { returns, takers }
    }

    pub fn guesses(&self, function: u32) -> &[u32] {
        self.returns.get(&function).map_or(&[], Vec::as_slice)
    }

    pub fn takes_return(&self, function: u32) -> bool {
        self.takers.contains(&function)
    }
}

/// The return address of each direct call, by callee. A tail call hands on those of its own function.
fn callers(survey: &Survey) -> FxHashMap<u32, Vec<u32>> {
    let (mut returns, mut tails, mut function) = (FxHashMap::<u32, Vec<u32>>::default(), Vec::new(), 0);
    for &unit in &survey.units {
        function = if survey.place(unit).starts_function { unit } else { function };
        let size = survey.fused_jump(unit).map(|(_, size)| size).or(survey.extent(unit));
        match survey.direct_target(unit) {
            Some((callee, true)) => returns.entry(callee).or_default().push(unit.wrapping_add(size.unwrap_or(0))),
            Some((callee, _)) if callee != function && survey.place(callee).starts_function => {
                tails.push((function, callee))
            }
            _ => {}
        }
    }
    for (caller, callee) in tails {
        let inherited: Vec<u32> = returns.get(&caller).into_iter().flatten().take(MOST_GUESSES + 1).copied().collect();
        returns.entry(callee).or_default().extend(inherited);
    }
    returns
}

/// The functions that return, make no other computed jump, and neither call nor change their return address.
fn leaves_of(survey: &Survey) -> Vec<u32> {
    let link = survey.isa.abi().link;
    let is_leaf = |units: &&[u32]| {
        let mut ops = units.iter().flat_map(|unit| survey.unit(*unit)).map(|(_, op)| op);
        let returns = |op| matches!(op, Op::Jump { target: Target::Indirect(through, 0), .. } if through == link);
        let is_switch = |op| matches!(op, Op::Jump { target: Target::Indirect(..), .. }) && !returns(op);
        ops.clone().any(returns) && !ops.any(|op| leaves(op) || is_switch(op) || op.writes().contains(link))
    };
    survey.functions().filter(is_leaf).map(|units| units[0]).collect()
}
