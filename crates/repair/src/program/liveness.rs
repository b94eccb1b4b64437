//! Which registers hold something that may still be read, across the whole program.
//!
//! The calling convention is not enough: a compiler that has seen a callee keeps values across the call in registers
//! that the convention gives up, and hand-written routines have conventions of their own.

use super::{Action, Block, End, Function, FunctionId, Kind, Program, Step, settle};
use aliasproof_isa::{Abi, Op, Reg, RegSet, Target};

/// What a function does to liveness: `used ∪ (after ∩ passed)` is live before it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Summary {
    used: RegSet,
    passed: RegSet,
}

#[derive(Clone)]
pub(crate) struct Liveness {
    abi: &'static Abi,
    summaries: Vec<Summary>,
    /// For each function, what is live when it returns.
    exits: Vec<RegSet>,
    /// For each function, the most that a call can give it.
    given: Vec<RegSet>,
    /// For each function, the most that a caller can expect to find after it.
    lasting: Vec<RegSet>,
}

/// The liveness within one function.
pub(crate) struct Local<'a> {
    liveness: &'a Liveness,
    exit: RegSet,
    /// What is live on entry to each block.
    pub entries: Vec<RegSet>,
}

impl Liveness {
    pub fn of(program: &Program) -> Liveness {
        let (abi, count) = (program.isa.abi(), program.functions.len());
        let kept = abi.preserved.union(abi.reserved);
        let conventional =
            abi.global.into_iter().chain(abi.callee_address).collect::<RegSet>().union(abi.inputs).union(kept);
        let usual = kept.union(abi.outputs).union(abi.global.into_iter().collect()).with(Reg::FLOAT_STATUS);
        let promised = |function: &Function| match function.kind {
            // Who calls through a pointer can rely on nothing but the convention.
            Kind::Dispatcher(pointer) => (conventional.with(pointer), usual),
            _ => (RegSet::ALL.without(abi.link), RegSet::ALL.without(abi.link)),
        };
        let (summaries, (given, lasting)) =
            (vec![Summary::default(); count], program.functions.iter().map(promised).unzip());
        let mut liveness = Liveness { abi, summaries, exits: vec![kept; count], given, lasting };
        let callers = program.callers();
        settle(count, |id, again| {
            let function = &program.functions[id];
            let [used, passed] = [RegSet::EMPTY, RegSet::ALL].map(|exit| liveness.solve(function, exit).entries[0]);
            let summary = Summary { used, passed };
            if std::mem::replace(&mut liveness.summaries[id], summary) != summary {
                callers[id].iter().for_each(|caller| again(*caller));
            }
        });
        for (id, function) in program.functions.iter().enumerate() {
            if let Kind::Routine(routine) = function.kind {
                liveness.exits[id] = routine.kept;
            }
        }
        program.roots.iter().for_each(|root| liveness.exits[*root] = kept.union(abi.outputs));
        settle(count, |id, again| {
            let function = &program.functions[id];
            let local = liveness.within(id, function);
            let mut needs: Vec<_> = function.tail_calls().map(|callee| (callee, local.exit)).collect();
            for block in &function.blocks {
                for (step, after) in block.steps.iter().zip(&local.points(block)[1..]) {
                    needs.extend(if let Action::Call(callee) = step.action { Some((callee, *after)) } else { None });
                }
            }
            for (callee, needed) in needs {
                let exit = liveness.exits[callee].union(needed.intersection(liveness.lasting[callee]));
                if std::mem::replace(&mut liveness.exits[callee], exit) != exit {
                    again(callee);
                }
            }
        });
        liveness
    }

    /// What `function` may read before it writes it.
    pub fn used_by(&self, function: FunctionId) -> RegSet {
        self.summaries[function].used.intersection(self.given[function])
    }

    /// The registers that `function` seems to read, although no caller can have given it anything there.
    pub fn junk_read_by(&self, function: FunctionId) -> RegSet {
        self.summaries[function].used.minus(self.given[function]).without(self.abi.link)
    }

    /// The registers among `after` that seem to be read after a call of `function`, although they cannot outlast it.
    pub fn junk_after(&self, function: FunctionId, after: RegSet) -> RegSet {
        after.minus(self.lasting[function]).without(self.abi.link)
    }

    pub fn within(&self, id: FunctionId, function: &Function) -> Local<'_> {
        self.solve(function, self.exits[id])
    }

    /// The liveness within a function after which `exit` is live.
    pub fn solve(&self, function: &Function, exit: RegSet) -> Local<'_> {
        let mut local = Local { liveness: self, exit, entries: vec![RegSet::EMPTY; function.blocks.len()] };
        // The effect of each block's steps is worked out once, in the same shape as a function's.
        let effect = |block: &Block| {
            let before = |after| block.steps.iter().rev().fold(after, |live, step| self.before(step, live));
            Summary { used: before(RegSet::EMPTY), passed: before(RegSet::ALL) }
        };
        let effects: Vec<Summary> = function.blocks.iter().map(effect).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (id, block) in function.blocks.iter().enumerate().rev() {
                let live = effects[id].before(local.at_end(block));
                changed |= std::mem::replace(&mut local.entries[id], live) != live;
            }
        }
        local
    }

    fn before(&self, step: &Step, after: RegSet) -> RegSet {
        match step.action {
            Action::Call(callee) => {
                let passed = self.summaries[callee].passed.intersection(self.lasting[callee]);
                Summary { used: self.used_by(callee), passed }.before(after)
            }
            _ => after.minus(step.writes(self.abi)).union(step.reads(self.abi)),
        }
    }
}

impl Summary {
    fn before(self, after: RegSet) -> RegSet {
        self.used.union(after.intersection(self.passed))
    }
}

impl Local<'_> {
    pub fn before(&self, step: &Step, after: RegSet) -> RegSet {
        self.liveness.before(step, after)
    }

    /// What is live anywhere in `function`.
    pub fn anywhere(&self, function: &Function) -> RegSet {
        function.blocks.iter().flat_map(|block| self.points(block)).fold(RegSet::EMPTY, RegSet::union)
    }

    /// What is live before the block's end.
    pub fn at_end(&self, block: &Block) -> RegSet {
        let following = block.successors().fold(RegSet::EMPTY, |live, next| live.union(self.entries[next]));
        match &block.end {
            End::Goto(_) | End::Stop => following,
            End::Branch { condition, slot, likely, other, .. } => {
                let before_slot = slot.as_ref().map_or(following, |slot| self.liveness.before(slot, following));
                let skipping = if *likely { self.entries[*other] } else { RegSet::EMPTY };
                before_slot.union(skipping).union(Op::Trap(*condition).reads())
            }
            End::Switch(reg, ..) => following.with(*reg),
            End::Return(link) => self.exit.with(*link),
            End::Tail(callee) => {
                let summary = Summary { used: self.liveness.used_by(*callee), ..self.liveness.summaries[*callee] };
                summary.before(self.exit).with(self.liveness.abi.link)
            }
            // It may be a return, a tail call or `longjmp`.
            End::Leave(Op::Jump { target: Target::Indirect(reg, _), .. }) => {
                let abi = self.liveness.abi;
                self.exit.union(abi.inputs).union(abi.outputs).with(abi.link).with(*reg)
            }
            End::Leave(_) => RegSet::ALL,
        }
    }

    /// What is live before each of the block's steps, and then before its end.
    pub fn points(&self, block: &Block) -> Vec<RegSet> {
        let mut points = vec![self.at_end(block); block.steps.len() + 1];
        for (index, step) in block.steps.iter().enumerate().rev() {
            points[index] = self.liveness.before(step, points[index + 1]);
        }
        points
    }
}
