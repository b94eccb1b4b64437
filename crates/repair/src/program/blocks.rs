//! From what the analysis saw of a function to its blocks.

use super::flow::{Aim, Exit, Flow, Seen};
use super::{Action, Block, BlockId, End, FrameAddresses, Function, FunctionId, Kind, Step, entry_frame};
use aliasproof_isa::{Abi, Condition, Delay, Op, Reg, Target};
use aliasproof_load::Image;
use aliasproof_rules::Number;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

const UNRESOLVED: &str = "the targets of this jump are not known";
pub(super) const NO_INSTRUCTION: &str = "control goes from here to bytes that are not an instruction";

/// What a call goes to.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Wanted {
    Function(u32),
    /// The function whose address is in the register: one of these, or any whose address is taken.
    Pointer(Reg, Option<Vec<u32>>),
    /// Code outside the input, and its address if that is known.
    Outside(Option<u32>),
}

pub(super) struct Built {
    pub function: Function,
    pub obstacles: Vec<(u32, &'static str)>,
    /// The calls after which the analysis did not go on, each with its callee.
    pub last_calls: Vec<(u32, FunctionId)>,
    /// The functions that the analysis found to be called through a pointer.
    pub pointed_to: Vec<u32>,
    pub open_jumps: Vec<OpenJump>,
}

/// A jump that may be a computed goto, or go through a table of unknown length.
pub(super) struct OpenJump {
    pub site: u32,
    /// What is added to the word that was stored or passed.
    pub bias: u32,
    pub may_be_call: bool,
}

struct Builder<'a> {
    flow: &'a Flow,
    image: &'a Image,
    abi: &'static Abi,
    callee: &'a mut dyn FnMut(Wanted) -> FunctionId,
    /// The block that starts at each address where one does.
    starts: FxHashMap<u32, BlockId>,
    built: Built,
}

pub(super) fn build(flow: &Flow, image: &Image, entry: u32, callee: &mut dyn FnMut(Wanted) -> FunctionId) -> Built {
    let abi = image.isa.abi();
    let mut starts = BTreeSet::from([entry]);
    for (address, seen) in flow.seen.iter().filter(|(_, seen)| matches!(seen.instruction.op, Op::Jump { .. })) {
        starts.insert(following(seen));
        starts.extend(
            flow.exits(*address)
                .iter()
                .flat_map(|exit| if let Exit::Goto(targets) = exit { &targets[..] } else { &[] }),
        );
    }
    starts.retain(|start| flow.seen.contains_key(start));
    let blocks = vec![Block::new(entry, entry_frame(abi), Vec::new(), End::Stop); starts.len() + 1];
    let function = Function { kind: Kind::Original(entry), blocks, unwritten: flow.unwritten.clone() };
    let built = Built {
        function,
        obstacles: Vec::new(),
        last_calls: Vec::new(),
        pointed_to: Vec::new(),
        open_jumps: Vec::new(),
    };
    let mut builder = Builder { flow, image, abi, callee, starts: starts.iter().copied().zip(1..).collect(), built };
    builder.built.function.blocks[0].end = End::Goto(builder.edge(entry, entry, &entry_frame(abi)));
    for (start, id) in starts.into_iter().zip(1..) {
        builder.built.function.blocks[id] = builder.block(start);
    }
    builder
        .built
        .obstacles
        .extend(flow.uses_link.map(|site| (site, "the return address is used as data, and would be another")));
    builder.built
}

/// The address after an instruction and its delay slot.
fn following(seen: &Seen) -> u32 {
    let size = u32::from(seen.instruction.size);
    seen.step.address.wrapping_add(if seen.instruction.delay == Delay::None { size } else { 2 * size })
}

impl Builder<'_> {
    fn obstacle(&mut self, address: u32, reason: &'static str) -> End {
        self.built.obstacles.push((address, reason));
        End::Stop
    }

    /// Control goes to an address where the file has nothing. At a null pointer, the input faults too.
    fn leave_file(&mut self, site: u32, target: u32) -> End {
        if target == 0 {
            End::Stop
        } else {
            self.obstacle(site, "control goes to code outside the file that has no contract")
        }
    }

    fn add(&mut self, site: u32, frame: &FrameAddresses, steps: Vec<Step>, end: End) -> BlockId {
        let blocks = &mut self.built.function.blocks;
        blocks.push(Block::new(site, frame.clone(), steps, end));
        blocks.len() - 1
    }

    /// How control gets from `site` to `target`.
    fn go(&mut self, site: u32, target: u32) -> End {
        let is_tail = |exit: &Exit| matches!(exit, Exit::Call { callees, tail: true, open: false, .. } if callees.contains(&target));
        match self.starts.get(&target) {
            _ if self.flow.exits(site).iter().any(is_tail) => End::Tail((self.callee)(Wanted::Function(target))),
            Some(block) => End::Goto(*block),
            None if self.image.import(target).is_some() => End::Tail((self.callee)(Wanted::Outside(None))),
            None if self.flow.outside.contains_key(&site) => End::Tail((self.callee)(Wanted::Outside(Some(target)))),
            None if self.image.instruction(target).is_some() => {
                self.obstacle(site, "the analysis did not follow control from here")
            }
            None if self.image.segment(target).is_none() => self.leave_file(site, target),
            None => self.obstacle(site, NO_INSTRUCTION),
        }
    }

    fn edge(&mut self, site: u32, target: u32, frame: &FrameAddresses) -> BlockId {
        match self.go(site, target) {
            End::Goto(block) => block,
            end => self.add(site, frame, Vec::new(), end),
        }
    }

    fn block(&mut self, start: u32) -> Block {
        let mut seen = &self.flow.seen[&start];
        let mut block = Block::new(start, seen.step.frame.clone(), Vec::new(), End::Stop);
        loop {
            let (site, next, op) = (seen.step.address, following(seen), seen.instruction.op);
            (block.end_address, block.frame_after) = (site, seen.frame_after.clone());
            if let Op::Jump { condition, target, link } = op {
                block.end = self.jump(&mut block, seen, condition, target, link);
                return block;
            }
            if op == Op::ExceptionReturn {
                block.end = End::Leave(op);
                return block;
            }
            block.steps.push(seen.step.clone());
            match (self.flow.exits(site), self.flow.seen.get(&next)) {
                _ if op == Op::Trap(Condition::Always) => return block,
                ([Exit::Goto(_)], _) => return block,
                ([], Some(following)) if !self.starts.contains_key(&next) => seen = following,
                _ => return Block { end: self.go(site, next), ..block },
            }
        }
    }

    fn jump(&mut self, block: &mut Block, seen: &Seen, condition: Condition, target: Target, link: Option<Reg>) -> End {
        let (site, next) = (seen.step.address, following(seen));
        let is_padding = |slot: &Step| {
            slot.op() == Op::Nop
                && Some(&self.image.bytes_from(slot.address)[..4]) == self.image.isa.encode(Op::Nop, 0).as_deref()
        };
        let slot = seen.slot.clone().filter(|slot| !is_padding(slot));
        let is_call = self.flow.exits(site).iter().any(|exit| matches!(exit, Exit::Call { tail: false, .. }));
        if let Some(link) = link.filter(|_| !is_call || condition != Condition::Always) {
            block.steps.push(Step::new(site, Op::Const { dst: link, value: next }, seen.step.stack));
        }
        let touches_link = |slot: &Step| slot.op().reads().union(slot.op().writes()).contains(self.abi.link);
        if seen.slot.is_none() && seen.instruction.delay != Delay::None
            || is_call && slot.as_ref().is_some_and(touches_link)
        {
            return self.obstacle(site, "the delay slot holds a jump, no instruction, or a use of the return address");
        }
        if condition == Condition::Always {
            block.steps.extend(slot);
            return self.taken(&mut block.steps, seen, target);
        }
        let mut steps = Vec::new();
        let taken = match self.taken(&mut steps, seen, target) {
            End::Goto(taken) if steps.is_empty() => taken,
            end => self.add(site, &block.frame_after, steps, end),
        };
        let other = self.edge(site, next, &block.frame_after);
        End::Branch {
            condition,
            slot: slot.map(Box::new),
            likely: seen.instruction.delay == Delay::IfTaken,
            taken,
            other,
        }
    }

    /// What a jump does when it is taken, after its delay slot.
    fn taken(&mut self, steps: &mut Vec<Step>, seen: &Seen, target: Target) -> End {
        let (site, exits) = (seen.step.address, self.flow.exits(seen.step.address));
        let call =
            exits.iter().find(|exit| matches!(exit, Exit::Call { tail: false, .. } | Exit::Call { open: true, .. }));
        let pointer = match target {
            Target::Indirect(reg, 0) if !seen.slot.as_ref().is_some_and(|slot| slot.op().writes().contains(reg)) => {
                Ok(reg)
            }
            _ => Err("the target is not a register that keeps its value through the delay slot"),
        };
        let may_be_call = matches!(call, Some(Exit::Call { open: true, tail: true, .. }));
        let is_guess = call.is_none() && self.flow.claimed.contains(&site);
        let is_open = may_be_call || is_guess || matches!(exits, [.., Exit::Unresolved]);
        if is_open && pointer.is_ok_and(|reg| reg != self.abi.link) {
            // No case of a switch starts just after the frame has been popped.
            let pops = steps.iter().any(|step| step.op().writes().contains(self.abi.stack));
            match seen.aim {
                Aim::Constant(address) if self.image.segment(address).is_none() => {
                    return self.leave_file(site, address);
                }
                _ if may_be_call && pops => {}
                Aim::Word(bias) if !self.flow.adds_to_label => {
                    self.built.open_jumps.push(OpenJump { site, bias, may_be_call })
                }
                _ => drop(self.obstacle(site, UNRESOLVED)),
            }
        }
        let labels = exits.iter().flat_map(|exit| match exit {
            Exit::Goto(targets) | Exit::Call { callees: targets, open: false, .. } => &targets[..],
            Exit::Call { .. } | Exit::Return | Exit::Unresolved => &[],
        });
        let labels: BTreeSet<u32> = labels.copied().collect();
        let end = match (call, target, exits) {
            (Some(Exit::Call { callees, open, tail, returns }), ..) => {
                let wanted = match (&callees[..], open) {
                    ([], false) => Ok(Wanted::Outside(self.flow.outside.get(&site).copied())),
                    ([only], false) => Ok(Wanted::Function(*only)),
                    _ => pointer.map(|reg| Wanted::Pointer(reg, (!open).then(|| callees.clone()))),
                };
                self.built.pointed_to.extend(callees.iter().filter(|_| *open));
                match wanted.map(|wanted| self.call(steps, seen, wanted, *tail, *returns)) {
                    Ok(end) if may_be_call && !labels.is_empty() => {
                        let otherwise = self.add(site, &seen.frame_after, Vec::new(), end);
                        pointer.map(|reg| self.switch(seen, reg, &labels, Some(otherwise)))
                    }
                    end => end,
                }
            }
            (_, Target::Direct(address), _) => Ok(self.go(site, address)),
            (_, _, [Exit::Return]) => pointer.map(End::Return),
            (_, _, [.., Exit::Unresolved]) => {
                self.obstacle(site, UNRESOLVED);
                pointer.map(|_| End::Leave(seen.instruction.op))
            }
            _ => match (labels.first(), labels.len()) {
                (None, _) => Ok(End::Stop),
                (Some(only), 1) if !is_guess => Ok(self.go(site, *only)),
                _ => pointer.map(|reg| self.switch(seen, reg, &labels, None)),
            },
        };
        end.unwrap_or_else(|reason| self.obstacle(site, reason))
    }

    fn switch(&mut self, seen: &Seen, reg: Reg, labels: &BTreeSet<u32>, otherwise: Option<BlockId>) -> End {
        let cases = labels.iter().map(|to| (*to, self.edge(seen.step.address, *to, &seen.frame_after))).collect();
        End::Switch(reg, cases, otherwise)
    }

    fn call(&mut self, steps: &mut Vec<Step>, seen: &Seen, wanted: Wanted, tail: bool, returns: bool) -> End {
        let site = seen.step.address;
        match wanted {
            Wanted::Pointer(reg, _) if reg == self.abi.link => {
                return self.obstacle(site, "the call overwrites its own target");
            }
            Wanted::Function(entry) if self.image.segment(entry).is_none() => return self.leave_file(site, entry),
            _ => {}
        }
        let callee = (self.callee)(wanted);
        if tail {
            return End::Tail(callee);
        }
        let frame = seen.frame_at_call.clone();
        let stack = frame.iter().find(|(reg, _)| *reg == self.abi.stack).map_or(Number::Unknown, |(_, number)| *number);
        steps.push(Step { action: Action::Call(callee), frame, ..Step::new(site, Op::Nop, stack) });
        if !returns {
            self.built.last_calls.push((site, callee));
            return End::Stop;
        }
        match self.starts.get(&following(seen)) {
            Some(block) => End::Goto(*block),
            None => self.obstacle(site, "no instruction follows a call that may return"),
        }
    }
}
