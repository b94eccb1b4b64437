//! Where a rebuilt address is worth keeping.
//!
//! A *cell* is a word in the gap of a frame that holds the last address rebuilt for some accesses. One that probably
//! goes to the same word compares its address with the cell, and calls the rebuilder only if they differ. So the
//! guesses made here decide speed alone. The one thing that must be right is that a cell is written before it is read.

use super::{Frame, Policy, Route};
use crate::program::{Action, BlockId, Function, Step, settle};
use aliasproof_isa::{Abi, Alu, Data, Op, Operand, Reg};
use aliasproof_rules::Number;
use fixedbitset::FixedBitSet;
use petgraph::algo::{dominators, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

/// Cells make a frame larger, which matters under recursion.
const MOST_CELLS: usize = 96;
/// The most blocks times addresses for which cells are worked out.
const EFFORT: usize = 1 << 26;

/// What an access does with its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CellUse {
    /// It rebuilds its address and leaves it there.
    Fill(usize),
    /// It does so unless the address is there already.
    Test(usize),
    /// The address is there on every path.
    Trust(usize),
}

#[derive(Default)]
pub(crate) struct Cells {
    pub count: usize,
    /// By block and step.
    pub uses: FxHashMap<(BlockId, usize), CellUse>,
    /// The cells that get some canonical address at the end of a block, before a loop tests them.
    pub primed: FxHashMap<BlockId, Vec<usize>>,
}

/// An index into [`Names::list`].
type NameId = usize;

/// Where a register's value comes from. Values with one name are probably equal, until it or a part of it is renewed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    Constant,
    Frame,
    Entry(Reg),
    /// Renewed on entry to the block.
    Joined(BlockId, Reg),
    /// Renewed by the step.
    Made(BlockId, usize),
    /// Renewed by a store to the same place.
    Loaded(Term),
    Calc(Alu, Term, Term),
}

/// A named value plus a constant.
type Term = (NameId, i32);

#[derive(Default)]
struct Names {
    list: Vec<Name>,
    ids: FxHashMap<Name, NameId>,
}

impl Names {
    fn term(&mut self, name: Name, plus: i32) -> Term {
        let id = *self.ids.entry(name).or_insert(self.list.len());
        if id == self.list.len() {
            self.list.push(name);
        }
        (id, plus)
    }

    fn operand(&mut self, regs: &[Term; 32], operand: Operand) -> Term {
        match operand {
            Operand::Reg(reg) => regs[reg.index() % 32],
            Operand::Imm(number) => self.term(Name::Constant, number as i32),
        }
    }

    fn address(&mut self, regs: &[Term; 32], step: &Step) -> Option<Term> {
        let address = step.access()?.address;
        Some(match (step.number, address.offset) {
            (Number::Stack(start), _) => self.term(Name::Frame, start),
            (Number::Known(address), _) => self.term(Name::Constant, address as i32),
            (_, offset) => self.calc(regs, Alu::Add, address.base, offset),
        })
    }

    fn calc(&mut self, regs: &[Term; 32], alu: Alu, left: Reg, right: Operand) -> Term {
        let (left, right) = (self.operand(regs, Operand::Reg(left)), self.operand(regs, right));
        match (alu, self.list[right.0]) {
            (Alu::Add, Name::Constant) => (left.0, left.1.wrapping_add(right.1)),
            _ => self.term(Name::Calc(alu, left, right), 0),
        }
    }

    fn step(&mut self, regs: &mut [Term; 32], step: &Step, place: (BlockId, usize), abi: &Abi) {
        let made = self.term(Name::Made(place.0, place.1), 0);
        let result = match step.op() {
            Op::Const { value, .. } => self.term(Name::Constant, value as i32),
            Op::Copy { src, .. } if src.is_general() => regs[src.index()],
            Op::Calc { alu, left, right, .. } => self.calc(regs, alu, left, right),
            Op::Load { data: Data::Word(_), .. } => {
                self.address(regs, step).map_or(made, |at| self.term(Name::Loaded(at), 0))
            }
            _ => made,
        };
        let written = if let Action::Call(_) = step.action { abi.outputs } else { step.writes(abi) };
        written.iter().filter(|reg| reg.is_general()).for_each(|reg| regs[reg.index()] = result);
    }

    /// Calls `found` on `id` and on the names that it is made from, as far as a few steps down.
    fn parts(&self, id: NameId, depth: u32, found: &mut impl FnMut(NameId)) {
        found(id);
        match self.list[id] {
            Name::Loaded((from, _)) if depth > 0 => self.parts(from, depth - 1, found),
            Name::Calc(_, (left, _), (right, _)) if depth > 0 => {
                [left, right].into_iter().for_each(|side| self.parts(side, depth - 1, found));
            }
            _ => {}
        }
    }
}

/// The names in the registers on entry to each block that is reached.
fn name_registers(function: &Function, names: &mut Names, abi: &Abi) -> Vec<Option<[Term; 32]>> {
    let mut entries = vec![None; function.blocks.len()];
    let entry = |index| if index == 0 { Name::Constant } else { Name::Entry(Reg(index as u8)) };
    entries[0] = Some(std::array::from_fn(|index| names.term(entry(index), 0)));
    let mut exits = entries.clone();
    let mut predecessors = vec![Vec::new(); entries.len()];
    for (id, block) in function.blocks.iter().enumerate() {
        block.successors().for_each(|next| predecessors[next].push(id));
    }
    let mut visits_left = 16 * entries.len();
    settle(entries.len(), |id, again| {
        let mut incoming = predecessors[id].iter().filter_map(|from| exits[*from]);
        let Some(mut regs) = incoming.next().or(entries[id]) else { return };
        let is_first = entries[id].is_none() || id == 0;
        for other in incoming {
            for index in (0..32).filter(|index| regs[*index] != other[*index]).collect::<Vec<_>>() {
                regs[index] = names.term(Name::Joined(id, Reg(index as u8)), 0);
            }
        }
        if entries[id].replace(regs) == Some(regs) && !is_first || visits_left == 0 {
            return;
        }
        visits_left -= 1;
        let block = &function.blocks[id];
        block.all_steps().enumerate().for_each(|(index, step)| names.step(&mut regs, step, (id, index), abi));
        exits[id] = Some(regs);
        block.successors().for_each(again);
    });
    entries
}

/// The word that an access goes to. Bytes are apart, since the next byte is likely in the same word.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    term: Term,
    bytes: bool,
}

enum Event {
    Access { step: usize, key: usize },
    Renewal(NameId),
}

/// What happens to the addresses of a function, block by block.
struct Events {
    names: Names,
    keys: Vec<Key>,
    blocks: Vec<Vec<Event>>,
    /// For each name, the keys that are made from it.
    dependents: FxHashMap<NameId, Vec<usize>>,
}

impl Events {
    fn of(function: &Function, frame: &Frame, policy: Policy, abi: &Abi) -> Events {
        let mut names = Names::default();
        let entries = name_registers(function, &mut names, abi);
        let (mut keys, mut ids, mut blocks) = (Vec::new(), FxHashMap::default(), Vec::new());
        for (id, (block, regs)) in function.blocks.iter().zip(entries).enumerate() {
            let joined = (1..32).filter_map(|reg| names.ids.get(&Name::Joined(id, Reg(reg))));
            let mut events: Vec<Event> = joined.map(|name| Event::Renewal(*name)).collect();
            let (mut regs, steps) = regs.map_or(([(0, 0); 32], &[][..]), |regs| (regs, &block.steps[..]));
            for (index, step) in steps.iter().enumerate() {
                if let (Some(access), Some(term)) = (step.access(), names.address(&regs, step)) {
                    // An address in the caller's frame or in a private slot must not seem to go anywhere.
                    let may_keep = match step.number {
                        Number::Stack(start) => start < 0 && frame.shared && start % access.alignment as i32 == 0,
                        number => !matches!(number, Number::Known(_)),
                    };
                    if may_keep && access.width <= 4 && policy.route(frame, step, &access) == Route::Rebuilt {
                        let is_slot = matches!(step.number, Number::Stack(_));
                        let bytes = access.width == 1 && !is_slot;
                        let key = Key { term: (term.0, if is_slot || bytes { term.1 & !3 } else { term.1 }), bytes };
                        let key = *ids.entry(key).or_insert_with(|| {
                            keys.push(key);
                            keys.len() - 1
                        });
                        events.push(Event::Access { step: index, key });
                    }
                    if access.stores {
                        events.push(Event::Renewal(names.term(Name::Loaded(term), 0).0));
                    }
                }
                names.step(&mut regs, step, (id, index), abi);
                events.push(Event::Renewal(names.term(Name::Made(id, index), 0).0));
            }
            blocks.push(events);
        }
        let mut dependents: FxHashMap<NameId, Vec<usize>> = FxHashMap::default();
        for (index, key) in keys.iter().enumerate().filter(|(_, key)| !key.bytes) {
            names.parts(key.term.0, 6, &mut |part| dependents.entry(part).or_default().push(index));
        }
        Events { names, keys, blocks, dependents }
    }

    /// Runs a block on the keys that are `fresh` on some path and `written` on all, showing each access to `see`.
    fn run(&self, block: BlockId, (fresh, written): &mut Known, mut see: impl FnMut(usize, usize, bool, bool)) {
        for event in &self.blocks[block] {
            match *event {
                Event::Access { step, key } => see(step, key, fresh.put(key), written.put(key)),
                Event::Renewal(name) => {
                    self.dependents.get(&name).into_iter().flatten().for_each(|key| fresh.remove(*key))
                }
            }
        }
    }

    /// What is known on entry to each block that is reached.
    fn solve(&self, function: &Function) -> Vec<Option<Known>> {
        let mut entries: Vec<Option<Known>> = vec![None; self.blocks.len()];
        entries[0] = Some((FixedBitSet::with_capacity(self.keys.len()), FixedBitSet::with_capacity(self.keys.len())));
        settle(entries.len(), |id, again| {
            let Some(mut known) = entries[id].clone() else { return };
            self.run(id, &mut known, |_, _, _, _| ());
            for next in function.blocks[id].successors() {
                let joined = entries[next].as_ref().map_or(known.clone(), |old| (&old.0 | &known.0, &old.1 & &known.1));
                if entries[next].as_ref() != Some(&joined) {
                    entries[next] = Some(joined);
                    again(next);
                }
            }
        });
        entries
    }
}

type Known = (FixedBitSet, FixedBitSet);

/// For each block in a loop, the nearest block outside all loops that every path to it runs through.
fn preheaders(function: &Function) -> Vec<Option<BlockId>> {
    let mut graph = DiGraph::<(), ()>::new();
    let nodes: Vec<NodeIndex> = function.blocks.iter().map(|_| graph.add_node(())).collect();
    for (id, block) in function.blocks.iter().enumerate() {
        graph.extend_with_edges(block.successors().map(|next| (nodes[id], nodes[next])));
    }
    let mut in_loop = vec![false; nodes.len()];
    for component in kosaraju_scc(&graph) {
        let is_loop = component.len() > 1 || graph.contains_edge(component[0], component[0]);
        component.iter().for_each(|node| in_loop[node.index()] = is_loop);
    }
    let dominators = dominators::simple_fast(&graph, nodes[0]);
    let outside = |node: &NodeIndex| dominators.dominators(*node)?.map(NodeIndex::index).find(|id| !in_loop[*id]);
    nodes.iter().map(|node| outside(node).filter(|_| in_loop[node.index()])).collect()
}

impl Cells {
    pub fn plan(function: &Function, frame: &Frame, policy: Policy, abi: &Abi) -> Cells {
        let events = Events::of(function, frame, policy, abi);
        if events.keys.is_empty() || events.keys.len() * function.blocks.len() > EFFORT {
            return Cells::default();
        }
        let (entries, preheaders) = (events.solve(function), preheaders(function));
        let (mut sites, mut gains) = (Vec::new(), vec![0; events.keys.len()]);
        for (id, known) in entries.into_iter().enumerate() {
            let Some(mut known) = known else { continue };
            events.run(id, &mut known, |step, key, is_fresh, is_written| {
                let primer = preheaders[id].filter(|_| is_fresh && !is_written);
                let reuses = is_fresh && is_written || primer.is_some();
                gains[key] += if !reuses {
                    0
                } else if preheaders[id].is_some() {
                    8
                } else {
                    1
                };
                sites.push(((id, step), key, reuses, primer));
            });
        }
        let mut chosen: Vec<usize> = (0..gains.len()).filter(|key| gains[*key] > 0).collect();
        chosen.sort_by_key(|key| std::cmp::Reverse(gains[*key]));
        let cell_of: FxHashMap<usize, usize> = chosen.into_iter().take(MOST_CELLS).zip(0..).collect();
        let mut cells = Cells { count: cell_of.len(), ..Cells::default() };
        for (place, key, reuses, primer) in sites {
            let Some(&cell) = cell_of.get(&key) else { continue };
            let is_exact = events.names.list[events.keys[key].term.0] == Name::Frame
                && matches!(function.blocks[place.0].steps[place.1].number, Number::Stack(_));
            let used = match (reuses, primer) {
                (false, _) => CellUse::Fill(cell),
                (true, None) if is_exact => CellUse::Trust(cell),
                (true, _) => CellUse::Test(cell),
            };
            cells.uses.insert(place, used);
            if let Some(primed) =
                primer.map(|block| cells.primed.entry(block).or_default()).filter(|primed| !primed.contains(&cell))
            {
                primed.push(cell);
            }
        }
        cells
    }
}
