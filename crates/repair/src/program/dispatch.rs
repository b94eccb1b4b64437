//! Gives each call through a pointer a dispatcher for the room that its frame has for arguments. A function that could
//! read more, as a variadic one may, is called through a frame that has the room. A function that ends in such a call
//! gets a copy for each size of frame that calls it.

use super::padding::padded_call;
use super::{Action, Block, End, Function, FunctionId, Kind, Program, Step, settle};
use aliasproof_isa::Abi;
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

/// What narrowing needs to know of the functions as they were lifted.
struct Narrower {
    originals: Vec<Function>,
    /// How many bytes of its caller's frame each touches, with the functions that it tail-calls directly.
    extents: Vec<i32>,
    /// The most that each may touch, through dispatchers too.
    reaches: Vec<i32>,
    /// The copies that are wanted, each as a function and a size. One with too little is a padded call.
    copies: Vec<(FunctionId, i32)>,
    ids: FxHashMap<(FunctionId, i32), FunctionId>,
}

impl Narrower {
    fn new(program: &Program) -> Narrower {
        let (functions, callers) = (&program.functions, program.callers());
        let end = |step: &Step| {
            if let Number::Stack(start @ 0..) = step.number { Some(start + step.access()?.width as i32) } else { None }
        };
        let own: Vec<i32> =
            functions.iter().map(|function| function.steps().filter_map(end).max().unwrap_or(0)).collect();
        let [extents, reaches] = [false, true].map(|through_dispatchers| {
            let mut extents = own.clone();
            settle(extents.len(), |id, again| {
                let follows = through_dispatchers || !matches!(functions[id].kind, Kind::Dispatcher(_));
                let extent = functions[id]
                    .tail_calls()
                    .filter(|_| follows)
                    .map(|callee| extents[callee])
                    .fold(extents[id], i32::max);
                if std::mem::replace(&mut extents[id], extent) != extent {
                    callers[id].iter().for_each(|caller| again(*caller));
                }
            });
            extents
        });
        Narrower { originals: functions.clone(), extents, reaches, copies: Vec::new(), ids: FxHashMap::default() }
    }

    /// The function to call in place of `id`, with `room` bytes for arguments.
    fn within(&mut self, id: FunctionId, room: i32) -> FunctionId {
        self.copy(id, room.max(self.extents[id]))
    }

    fn copy(&mut self, id: FunctionId, size: i32) -> FunctionId {
        if self.reaches[id] <= size {
            return id;
        }
        *self.ids.entry((id, size)).or_insert_with(|| {
            self.copies.push((id, size));
            self.originals.len() + self.copies.len() - 1
        })
    }

    /// `id`, where it is called with `size` bytes for arguments. A tail call passes no more than its function got.
    fn function(&mut self, id: FunctionId, size: i32, abi: &Abi) -> Function {
        if size < self.extents[id] {
            let (entry, extent) = (self.originals[id].entry(), self.extents[id]);
            return padded_call(abi, entry, self.copy(id, extent), size, extent);
        }
        let (mut function, home) = (self.originals[id].clone(), abi.home_area as i32);
        let is_dispatcher = matches!(function.kind, Kind::Dispatcher(_));
        let mut rooms = FxHashMap::default();
        for block in &mut function.blocks {
            for step in &mut block.steps {
                if let Action::Call(callee) = step.action
                    && self.reaches[callee] > self.extents[callee]
                {
                    let room = *rooms.entry(step.stack).or_insert_with(|| self.originals[id].room_at(step, home));
                    step.action = Action::Call(self.within(callee, room));
                }
            }
            if let End::Tail(callee) = &mut block.end {
                *callee = if is_dispatcher { self.copy(*callee, size) } else { self.within(*callee, size) };
            }
        }
        function
    }
}

impl Program {
    pub fn narrow_dispatchers(&mut self) {
        let (mut narrower, abi) = (Narrower::new(self), self.isa.abi());
        self.functions = (0..self.functions.len()).map(|id| narrower.function(id, i32::MAX, abi)).collect();
        while let Some(&(id, size)) = narrower.copies.get(self.functions.len() - narrower.originals.len()) {
            self.functions.push(narrower.function(id, size, abi));
        }
        // What nothing calls any more must not weigh on the functions that it calls.
        let (mut is_reached, mut open) = (vec![false; self.functions.len()], self.roots.clone());
        while let Some(id) = open.pop() {
            if !std::mem::replace(&mut is_reached[id], true) {
                open.extend(self.functions[id].callees());
            }
        }
        for (function, _) in self.functions.iter_mut().zip(is_reached).filter(|(_, is_reached)| !is_reached) {
            *function = Function::new(Kind::Unused, vec![Block::new(0, Vec::new(), Vec::new(), End::Stop)]);
        }
    }
}
