//! The new code of each function: its instructions in their order, edited, and with jumps to their new targets.
//!
//! Code addresses in registers and memory stay the old ones, but for the return addresses of calls.

use super::Plan;
use crate::Doubt;
use crate::code::{Code, Label, Plain, To};
use crate::mend::{Piece, may_precede};
use crate::program::{Action, Exit, Node, temporaries};
use aliasproof_isa::{Compare, Condition, Delay, Op, Operand, Reg, Target};
use aliasproof_load::{Declarations, Image};
use aliasproof_rules::Number;
use std::collections::BTreeMap;

/// The code of all functions, and the label of each one's entry.
pub(super) fn program(image: &Image, declarations: &Declarations, plans: &[Plan]) -> Result<(Code, Vec<Label>), Doubt> {
    let mut code = Code::new(image.isa);
    let entries: BTreeMap<u32, Label> = plans.iter().map(|plan| (plan.function.entry, code.label())).collect();
    for plan in plans {
        let labels = plan.function.nodes.keys().map(|address| (*address, code.label())).collect();
        let end = code.label();
        Writer { code: &mut code, declarations, plan, entries: &entries, labels, end, may_end: false }.function()?;
    }
    code.schedule();
    Ok((code, entries.into_values().collect()))
}

struct Writer<'a> {
    code: &'a mut Code,
    declarations: &'a Declarations,
    plan: &'a Plan,
    /// Of all functions, by their old entries.
    entries: &'a BTreeMap<u32, Label>,
    /// Of this function's instructions.
    labels: BTreeMap<u32, Label>,
    /// A trap, which stands for all that the rules show no run to reach.
    end: Label,
    may_end: bool,
}

impl Writer<'_> {
    fn function(mut self) -> Result<(), Doubt> {
        let function = &self.plan.function;
        self.code.origin = Some(function.entry);
        self.code.place(self.entries[&function.entry]);
        let first = self.label(function.entry);
        self.code.goto(first);
        for (address, node) in &function.nodes {
            self.code.origin = Some(*address);
            self.code.place(self.labels[address]);
            match node.step.op {
                Op::Jump { condition, target, link } => self.jump(node, condition, target, link)?,
                Op::Const { dst, .. } if self.is_only_for_call(node, dst) => {}
                _ => self.plains(&node.step).into_iter().for_each(|plain| self.code.plain(plain)),
            }
            if let Some(next) = node.following() {
                let next = self.destination(node, next);
                self.code.jump(next, |_| ());
            }
        }
        if self.may_end {
            self.code.place(self.end);
            self.code.trap();
        }
        Ok(())
    }

    fn label(&mut self, address: u32) -> Label {
        self.may_end |= !self.labels.contains_key(&address);
        self.labels.get(&address).copied().unwrap_or(self.end)
    }

    /// Where control goes in the new code, when it goes from `node` to `address`.
    fn destination(&mut self, node: &Node, address: u32) -> To {
        let is_called = node.calls().any(|call| call.entry() == Some(address));
        let mut contracts = node.calls().filter_map(|call| call.contract());
        match self.entries.get(&address) {
            Some(entry) if is_called => To::Label(*entry),
            _ if contracts.any(|index| self.declarations.contracts[index].address == address) => To::Address(address),
            _ => To::Label(self.label(address)),
        }
    }

    /// Whether the next instruction calls a known function through `reg`, and then overwrites it.
    fn is_only_for_call(&self, node: &Node, reg: Reg) -> bool {
        self.plan.function.nodes.get(&node.step.end()).is_some_and(|next| {
            matches!(next.step.op, Op::Jump { link, .. } if link == Some(reg))
                && next.calls().any(|call| call.entry().is_some())
        })
    }

    /// The instructions that take the place of one that is no jump.
    fn plains(&self, step: &Action) -> Vec<Plain> {
        let (isa, origin) = (self.code.isa, Some(step.address));
        let new = |op| Plain { op, origin, as_original: false };
        let reads_own_address = isa.abi().callee_address.is_some_and(|reg| step.op.reads().contains(reg));
        match (self.plan.edits.pieces.get(&step.address), step.op, step.number) {
            (Some(pieces), ..) => {
                let plain = |piece: &Piece| Plain { as_original: *piece == Piece::Same, ..new(piece.op(step.op)) };
                pieces.iter().map(plain).collect()
            }
            // These depend on where the code is.
            (None, Op::Const { dst, value }, _) => isa.constant(dst, value).into_iter().map(new).collect(),
            (None, Op::Calc { dst, .. }, Number::Known(value)) if reads_own_address => {
                isa.constant(dst, value).into_iter().map(new).collect()
            }
            (None, op, _) => vec![Plain { op, origin, as_original: true }],
        }
    }

    /// Writes all of the delay slot's new code that may go before the jump, and gives what is left for the slot.
    fn slot(&mut self, node: &Node, must_empty: bool) -> Result<Option<Plain>, Doubt> {
        let Some(slot) = &node.slot else { return Ok(None) };
        let mut early = self.plains(slot);
        let precede = |early: &[Plain]| may_precede(node.step.op, node.delay, early.iter().map(|plain| plain.op));
        let is_kept = matches!(early[..], [only] if only.op == slot.op);
        let last = if (is_kept && !must_empty) || !precede(&early) { early.pop() } else { None };
        let is_late = self.code.isa.has_load_delay() && !is_kept;
        if last.is_some() && (must_empty || is_late) || !early.is_empty() && !precede(&early) {
            return Err(Doubt::new(slot.address, "the new code of this delay slot cannot go before its jump"));
        }
        early.into_iter().for_each(|plain| self.code.plain(plain));
        Ok(last)
    }

    fn jump(&mut self, node: &Node, condition: Condition, target: Target, link: Option<Reg>) -> Result<(), Doubt> {
        let is_call = node.calls().any(|call| !call.is_tail);
        if let Some(link) = link.filter(|_| !is_call) {
            let is_known = match &node.exits[..] {
                [Exit::Goto(targets)] => targets.len() == 1,
                exits => matches!(exits, [Exit::Call(call)] if call.entry().is_some()),
            };
            if node.step.op.reads().contains(link) && !(is_known && condition == Condition::Always) {
                return Err(Doubt::new(node.step.address, "this jump overwrites its own operand"));
            }
            self.code.constant(link, node.slot.as_ref().unwrap_or(&node.step).end());
        }
        let to = match (target, &node.exits[..]) {
            (Target::Direct(address), _) => self.destination(node, address),
            (_, [Exit::Goto(targets)]) if targets.len() == 1 => self.destination(node, targets[0]),
            (Target::Indirect(reg, by), [Exit::Goto(targets)]) => return self.switch(node, reg, by, targets),
            (_, [Exit::Call(call)]) if let Some(entry) = call.entry() => self.destination(node, entry),
            (Target::Indirect(reg, by), _) => To::Register(reg, by),
        };
        let slot = self.slot(node, false)?;
        self.code.jump(to, |jump| {
            (jump.condition, jump.slot, jump.likely) = (condition, slot, node.delay == Delay::IfTaken);
            jump.link = link.filter(|_| is_call);
            jump.scratch = jump.link;
        });
        Ok(())
    }

    /// A jump through a table, whose entries are old addresses, becomes a tree of comparisons.
    fn switch(&mut self, node: &Node, reg: Reg, by: i32, targets: &[u32]) -> Result<(), Doubt> {
        self.slot(node, true)?;
        let busy = node.step.op.reads().union(self.plan.edits.taken);
        let busy = targets.iter().fold(busy, |busy, target| busy.union(self.plan.live.before(*target)));
        let scratch = temporaries(self.code.isa.abi()).minus(busy).iter().next().filter(|_| !busy.contains(Reg::FLAG));
        let scratch = scratch.ok_or_else(|| Doubt::new(node.step.address, "no register is free"))?;
        let mut cases: Vec<_> = targets.iter().map(|to| (to.wrapping_sub(by as u32), self.label(*to))).collect();
        cases.sort_by_key(|(number, _)| *number);
        self.choose(reg, scratch, &cases);
        Ok(())
    }

    fn choose(&mut self, reg: Reg, scratch: Reg, cases: &[(u32, Label)]) {
        let (lower, upper) = cases.split_at(cases.len() / 2);
        match (lower, upper.first()) {
            (_, None) => self.code.trap(),
            ([], Some((_, only))) => self.code.goto(*only),
            (_, Some((middle, _))) => {
                let above = self.code.label();
                self.code.branch(Compare::GeUnsigned, reg, Operand::Imm(*middle), Some(scratch), above);
                self.choose(reg, scratch, lower);
                self.code.place(above);
                self.choose(reg, scratch, upper);
            }
        }
    }
}
