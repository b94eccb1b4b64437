//! Finds every function that a run can come to, and builds the program from them.

use super::blocks::{Built, NO_INSTRUCTION, OpenJump, Wanted, build};
use super::flow::Flow;
use super::{Block, End, Function, FunctionId, Kind, Program, Step, entry_frame, pointers, settle, temporaries};
use aliasproof_infer::{TooLarge, Walks, follow};
use aliasproof_isa::{Condition, Op, Reg, Target};
use aliasproof_load::{Declarations, Image};
use aliasproof_rules::{Annotation, Number, Targets};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// How often the program is analysed again with further entries, at most.
const MOST_ROUNDS: usize = 32;

/// A program, and what could not be brought into it: instructions, each with its function's entry and the reason.
pub(crate) struct Lifted {
    pub program: Program,
    pub obstacles: Vec<(u32, u32, &'static str)>,
}

/// `first` are the walks of `image` under `declarations`.
pub(crate) fn lift(image: &Image, declarations: &Declarations, first: &Walks) -> Result<Lifted, TooLarge> {
    let exported = if image.entry.is_none() { &image.function_starts[..] } else { &[] };
    let roots: Vec<u32> = image.entry.iter().chain(&declarations.entries).chain(exported).copied().collect();
    // Code under contract is rewritten with the rest if the file has it, so it must be followed.
    let mut widened = declarations.clone();
    widened.contracts.retain(|it| image.segment(it.address).is_none() && image.import(it.address).is_none());
    let is_enough = widened.contracts.len() == declarations.contracts.len() && pointers::offset_table(image).is_none();
    let mut later = if is_enough { None } else { Some(follow(image, &widened, annotations(image, &Hints::new()))?) };
    let (stored, mut hints, mut rounds) = (pointers::in_data(image, 0), Hints::new(), 0);
    loop {
        let mut lifter = Lifter::new(image, later.as_ref().unwrap_or(first), &stored, hints.clone());
        let roots = roots.iter().map(|root| lifter.id(Wanted::Function(*root))).collect();
        lifter.close();
        lifter.offer_foreign_labels();
        rounds += 1;
        let is_complete = lifter.hints == hints && lifter.unseen.iter().all(|entry| widened.entries.contains(entry));
        if is_complete || rounds > MOST_ROUNDS {
            return Ok(lifter.finish(roots));
        }
        // The unseen functions will want others, so all that are known go in at once.
        widened.entries.extend(lifter.unseen.iter().chain(&image.function_starts));
        widened.entries.sort_unstable();
        widened.entries.dedup();
        hints = lifter.hints;
        later = Some(follow(image, &widened, annotations(image, &hints))?);
    }
}

/// What each function's annotation starts from. Every load from the offset table is to give a constant.
fn annotations(image: &Image, hints: &Hints) -> Vec<Annotation> {
    let reads_constants = pointers::offset_table(image).is_some();
    let annotation = |&entry: &u32| {
        let targets = hints.get(&entry).cloned().unwrap_or_default();
        Annotation { entry, targets, reads_constants, ..Annotation::default() }
    };
    hints.keys().chain(&image.function_starts).map(annotation).collect()
}

/// Where computed gotos may go, by function and instruction.
type Hints = BTreeMap<u32, BTreeMap<u32, Targets>>;

struct Lifter<'a> {
    image: &'a Image,
    walks: &'a Walks<'a>,
    /// The addresses of code in the initial contents of memory.
    stored: &'a BTreeSet<u32>,
    offset_table: pointers::OffsetTable,
    hints: Hints,
    wanted: Vec<Wanted>,
    ids: FxHashMap<Wanted, FunctionId>,
    /// One for each of the first few `wanted`. A dispatcher has none.
    built: Vec<Option<Built>>,
    /// The numbers that may be addresses of functions, and have not been looked at.
    candidates: BTreeSet<u32>,
    /// The functions whose addresses are taken.
    taken: BTreeSet<u32>,
    /// The numbers that have been looked at.
    settled: FxHashSet<u32>,
    /// The cases of jump tables.
    cases: FxHashSet<u32>,
    /// The entries that the analysis did not come to.
    unseen: Vec<u32>,
}

impl<'a> Lifter<'a> {
    fn new(image: &'a Image, walks: &'a Walks<'a>, stored: &'a BTreeSet<u32>, hints: Hints) -> Lifter<'a> {
        let (offset_table, wanted, ids, built, candidates, taken, settled, cases, unseen) = Default::default();
        Lifter {
            image,
            walks,
            stored,
            offset_table,
            hints,
            wanted,
            ids,
            built,
            candidates,
            taken,
            settled,
            cases,
            unseen,
        }
    }

    fn id(&mut self, wanted: Wanted) -> FunctionId {
        *self.ids.entry(wanted).or_insert_with_key(|wanted| {
            self.wanted.push(wanted.clone());
            self.wanted.len() - 1
        })
    }

    /// Builds what is wanted, and what that wants in turn.
    fn close(&mut self) {
        let mut calls_anything = false;
        loop {
            while let Some(wanted) = self.wanted.get(self.built.len()).cloned() {
                let built = match wanted {
                    Wanted::Function(entry) => self.function(entry),
                    Wanted::Pointer(_, Some(entries)) => {
                        entries.into_iter().for_each(|entry| _ = self.id(Wanted::Function(entry)));
                        None
                    }
                    Wanted::Outside(_) => None,
                    Wanted::Pointer(_, None) => {
                        self.outside().for_each(|address| _ = self.id(Wanted::Outside(Some(address))));
                        if !std::mem::replace(&mut calls_anything, true) {
                            self.candidates.extend(self.stored);
                        }
                        None
                    }
                };
                self.built.push(built);
            }
            if calls_anything && self.candidates.is_empty() {
                let loaded = self.offset_table.loaded(self.image);
                self.candidates
                    .extend(loaded.filter(|word| !self.taken.contains(word) && !self.settled.contains(word)));
            }
            // In ascending order, a function comes before the cases of its jump tables.
            let Some(candidate) = calls_anything.then(|| self.candidates.pop_first()).flatten() else { return };
            if self.taken.contains(&candidate) || self.is_function(candidate) {
                self.taken.insert(candidate);
                self.id(Wanted::Function(candidate));
            }
        }
    }

    /// The addresses of the code that has a contract and is not in the file.
    fn outside(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.walks.program().declarations.contracts.iter().map(|contract| contract.address)
    }

    fn flow(&mut self, entry: u32) -> Option<Flow> {
        let flow = Flow::of(self.walks, self.image, entry);
        self.unseen.extend(flow.is_none().then_some(entry));
        flow
    }

    fn function(&mut self, entry: u32) -> Option<Built> {
        let (flow, image) = (self.flow(entry)?, self.image);
        let built = build(&flow, image, entry, &mut |wanted| self.id(wanted));
        for block in &built.function.blocks {
            if let End::Switch(_, cases, _) = &block.end {
                let labels = cases.iter().map(|(label, _)| *label);
                self.cases.extend(labels.filter(|label| !pointers::is_known_start(image, *label)));
            }
        }
        let mut calculated = pointers::in_code(image, &built.function);
        calculated.retain(|address| !flow.only_called.contains(address));
        built.open_jumps.iter().for_each(|jump| self.offer_labels(entry, jump, &calculated));
        self.offset_table.note(image, &built.function);
        let pointed_to = || built.pointed_to.iter().filter(|entry| pointers::may_start(image, **entry));
        self.taken.extend(pointed_to());
        self.candidates.extend(calculated.iter().chain(pointed_to()));
        Some(built)
    }

    /// A nested function may calculate the labels that another function's computed goto goes to.
    fn offer_foreign_labels(&mut self) {
        let built = || self.built.iter().flatten();
        let calculated: BTreeSet<u32> =
            built().flat_map(|built| pointers::in_code(self.image, &built.function)).collect();
        for built in built().filter(|built| !built.open_jumps.is_empty()) {
            let (entry, own) = (built.function.entry(), pointers::in_code(self.image, &built.function));
            let inside = pointers::interior(self.image, entry).unwrap_or(0..0);
            let foreign = || calculated.range(inside.clone()).filter(|label| !own.contains(label));
            for jump in built.open_jumps.iter().filter(|jump| jump.bias == 0 && !jump.may_be_call) {
                let targets = self.hints.get_mut(&entry).and_then(|jumps| jumps.get_mut(&jump.site));
                targets.into_iter().for_each(|targets| targets.addresses.extend(foreign()));
            }
        }
    }

    /// Has the next analysis take `jump` to every label of its function that the file shows.
    fn offer_labels(&mut self, entry: u32, jump: &OpenJump, calculated: &[u32]) {
        let inside = pointers::interior(self.image, entry).unwrap_or(0..0);
        let mut labels: BTreeSet<u32> = match jump.bias {
            0 => self.stored.range(inside.clone()).chain(calculated).copied().collect(),
            bias => pointers::in_data(self.image, bias),
        };
        // Most such jumps are tail calls, and the cases of a switch beside one are no reason to doubt that.
        let is_case = |label: &u32| jump.may_be_call && jump.bias == 0 && self.cases.contains(label);
        labels.retain(|label| inside.contains(label) && !is_case(label));
        if jump.bias == 0 {
            // A jump that is found behind a label may go to any of the labels that were found before it.
            labels.extend(self.hints.get(&entry).into_iter().flatten().flat_map(|(_, targets)| &targets.addresses));
        }
        if !labels.is_empty() || !jump.may_be_call {
            let none = Targets { addresses: BTreeSet::new(), outside: jump.may_be_call };
            self.hints.entry(entry).or_default().entry(jump.site).or_insert(none).addresses.extend(labels);
        }
    }

    /// Whether a number that is met for the first time is a function's address. With no symbol to say so, the code
    /// there must behave like a function.
    fn is_function(&mut self, address: u32) -> bool {
        if !self.settled.insert(address) || self.cases.contains(&address) || !pointers::may_start(self.image, address) {
            return false;
        }
        if pointers::is_known_start(self.image, address) {
            return true;
        }
        let Some(flow) = self.flow(address) else { return false };
        let (built, abi) = (build(&flow, self.image, address, &mut |_| 0), self.image.isa.abi());
        let is_sound = |block: &Block| match block.end {
            End::Return(_) | End::Tail(_) => block.stack_after(abi) == Number::Stack(0),
            _ => block.stack_after(abi).height().is_some(),
        };
        built.obstacles.iter().all(|(_, reason)| *reason != NO_INSTRUCTION)
            && built.function.blocks.iter().all(is_sound)
    }

    fn dispatcher(&self, pointer: Reg, entries: impl Iterator<Item = u32>) -> Function {
        let frame = entry_frame(self.image.isa.abi());
        let entries: BTreeSet<u32> = entries.collect();
        let choice = End::Switch(pointer, entries.iter().copied().zip(1..).collect(), None);
        let id =
            |entry| self.ids.get(&Wanted::Outside(Some(entry))).unwrap_or_else(|| &self.ids[&Wanted::Function(entry)]);
        let ends = entries.iter().map(|entry| End::Tail(*id(*entry)));
        let blocks =
            [choice].into_iter().chain(ends).map(|end| Block::new(0, frame.clone(), Vec::new(), end)).collect();
        Function::new(Kind::Dispatcher(pointer), blocks)
    }

    /// A function that may use whatever the convention gives it.
    fn unknown(&self, entry: u32) -> Function {
        let abi = self.image.isa.abi();
        let leave = Op::Jump { condition: Condition::Always, target: Target::Indirect(abi.link, 0), link: None };
        let blocks = vec![Block::new(entry, entry_frame(abi), Vec::new(), End::Leave(leave))];
        Function::new(Kind::Original(entry), blocks)
    }

    /// A function that goes on to the code at `address`, outside the file.
    fn jump_out(&self, address: u32) -> Function {
        let abi = self.image.isa.abi();
        let through = abi.callee_address.or(temporaries(abi).iter().last()).unwrap_or(abi.link);
        let steps = vec![Step::new(0, Op::Const { dst: through, value: address }, Number::Stack(0))];
        let leave = Op::Jump { condition: Condition::Always, target: Target::Indirect(through, 0), link: None };
        Function::new(Kind::Outside(address), vec![Block::new(0, entry_frame(abi), steps, End::Leave(leave))])
    }

    fn finish(mut self, roots: Vec<FunctionId>) -> Lifted {
        let (mut functions, mut obstacles, mut last_calls) = (Vec::new(), Vec::new(), Vec::new());
        for (wanted, built) in self.wanted.iter().zip(std::mem::take(&mut self.built)) {
            functions.push(match (wanted, built) {
                (&Wanted::Function(entry), Some(built)) => {
                    obstacles.extend(built.obstacles.into_iter().map(|(address, reason)| (address, entry, reason)));
                    last_calls.extend(built.last_calls.into_iter().map(|(site, callee)| (site, entry, callee)));
                    built.function
                }
                (&Wanted::Function(entry), None) => {
                    obstacles.push((entry, entry, "the function could not be analysed"));
                    self.unknown(entry)
                }
                (Wanted::Outside(None), _) => self.unknown(0),
                (Wanted::Outside(Some(address)), _) => self.jump_out(*address),
                (Wanted::Pointer(reg, Some(entries)), _) => self.dispatcher(*reg, entries.iter().copied()),
                (Wanted::Pointer(reg, None), _) => {
                    self.dispatcher(*reg, self.taken.iter().copied().chain(self.outside()))
                }
            });
        }
        let program = Program { isa: self.image.isa, functions, roots };
        let returns = returning(&program);
        let doubtful = last_calls.into_iter().filter(|(_, _, callee)| returns[*callee]);
        obstacles.extend(
            doubtful
                .map(|(site, entry, _)| (site, entry, "the call may return, and the code after it was not analysed")),
        );
        Lifted { program, obstacles }
    }
}

/// For each function, whether it has a way back to its caller.
fn returning(program: &Program) -> Vec<bool> {
    let (mut returns, callers) = (vec![false; program.functions.len()], program.callers());
    settle(returns.len(), |id, again| {
        let function = &program.functions[id];
        let can = function.blocks.iter().any(|block| matches!(block.end, End::Return(_)))
            || function.tail_calls().any(|callee| returns[callee]);
        if can && !std::mem::replace(&mut returns[id], true) {
            callers[id].iter().for_each(|caller| again(*caller));
        }
    });
    returns
}
