//! Gives each call through a pointer a dispatcher without the functions whose arguments could not fit its frame.

use super::{Action, Block, End, Function, FunctionId, Kind, Program, Step, settle};
use aliasproof_rules::Number;
use rustc_hash::FxHashMap;

impl Function {
    /// How many bytes of arguments its frame can hold for `call`: those up to the first saved register.
    fn room_at(&self, call: &Step, home: i32) -> i32 {
        let Some(depth) = call.stack.height().filter(|depth| *depth < 0) else { return i32::MAX };
        let saves = self.steps().filter(|step| step.saves && step.stack != Number::Stack(0) && self.is_restored(step));
        saves.filter_map(|step| step.number.height()).filter(|start| *start >= depth + home).fold(0, i32::min) - depth
    }

    /// Whether what `save` stores is loaded again, as an argument is not.
    fn is_restored(&self, save: &Step) -> bool {
        self.steps().any(|step| step.number == save.number && step.access().is_some_and(|access| !access.stores))
    }
}

impl Program {
    pub fn narrow_dispatchers(&mut self) {
        let is_dispatcher: Vec<bool> =
            self.functions.iter().map(|function| matches!(function.kind, Kind::Dispatcher(_))).collect();
        let end = |step: &Step| {
            if let Number::Stack(start @ 0..) = step.number { Some(start + step.access()?.width as i32) } else { None }
        };
        let mut extents: Vec<i32> =
            self.functions.iter().map(|function| function.steps().filter_map(end).max().unwrap_or(0)).collect();
        let callers = self.callers();
        settle(extents.len(), |id, again| {
            let direct = self.functions[id].tail_calls().filter(|callee| !is_dispatcher[*callee]);
            let extent = direct.map(|callee| extents[callee]).fold(extents[id], i32::max);
            if std::mem::replace(&mut extents[id], extent) != extent {
                callers[id].iter().for_each(|caller| again(*caller));
            }
        });
        // A tail call passes no more than its function got, which is no more than any direct caller has room for.
        let (mut sites, mut given) = (Vec::new(), vec![i32::MAX; extents.len()]);
        for (id, function) in self.functions.iter().enumerate() {
            let mut rooms = FxHashMap::default();
            for (step, callee) in function.calls() {
                let room =
                    *rooms.entry(step.stack).or_insert_with(|| function.room_at(step, self.isa.abi().home_area as i32));
                given[callee] = given[callee].min(room);
                sites.extend(is_dispatcher[callee].then_some(((id, step.address), room)));
            }
        }
        let sites: FxHashMap<(FunctionId, u32), i32> = sites.into_iter().collect();
        let (mut made, mut ids) = (Vec::new(), FxHashMap::default());
        let wide = self
            .functions
            .iter()
            .map(|function| matches!(function.kind, Kind::Dispatcher(_)).then(|| function.clone()));
        let wide: Vec<Option<Function>> = wide.collect();
        let mut narrow = |callee: &mut FunctionId, room: i32| {
            let Some(dispatcher) = wide[*callee].as_ref().filter(|_| extents[*callee] > room) else { return };
            let largest = dispatcher.tail_calls().map(|target| extents[target]).filter(|extent| *extent <= room).max();
            *callee = *ids.entry((*callee, largest)).or_insert_with(|| {
                made.push(only(dispatcher, |target| extents[target] <= room));
                wide.len() + made.len() - 1
            });
        };
        for (id, function) in self.functions.iter_mut().enumerate().filter(|(id, _)| !is_dispatcher[*id]) {
            for block in &mut function.blocks {
                for Step { action, address, .. } in &mut block.steps {
                    if let (Action::Call(callee), Some(room)) = (action, sites.get(&(id, *address))) {
                        narrow(callee, *room);
                    }
                }
                if let End::Tail(callee) = &mut block.end {
                    narrow(callee, given[id].max(extents[id]));
                }
            }
        }
        self.functions.extend(made);
    }
}

/// The dispatcher with the targets that `is_kept`.
fn only(dispatcher: &Function, is_kept: impl Fn(FunctionId) -> bool) -> Function {
    let mut blocks: Vec<Block> = vec![dispatcher.blocks[0].clone()];
    if let End::Switch(reg, cases) = &dispatcher.blocks[0].end {
        let kept = cases
            .iter()
            .filter(|(_, block)| matches!(dispatcher.blocks[*block].end, End::Tail(target) if is_kept(target)));
        blocks.extend(kept.clone().map(|(_, block)| dispatcher.blocks[*block].clone()));
        blocks[0].end = End::Switch(*reg, kept.map(|(address, _)| *address).zip(1..).collect());
    }
    Function::new(dispatcher.kind, blocks)
}
