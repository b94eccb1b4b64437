//! Reading one machine instruction as an instruction of the paper's stack machine, with its events.

use super::types::{Kind, Types};
use super::{Event, Visit};
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Op, Operand, Reg, Target};
use aliasproof_report::Names;
use aliasproof_rules::{Callee, Number, Transfer, Value};

/// How far ahead a copy of the stack pointer is watched, to see whether it takes over.
const LOOK_AHEAD: usize = 64;

struct Reading<'r, 'a, 'l> {
    types: &'r mut Types<'a, 'l>,
    visit: &'r Visit,
    later: &'r [Visit],
    events: Vec<Event>,
}

/// The stack instruction and the events of the first of `visits`.
pub(super) fn read(types: &mut Types, visits: &[Visit]) -> (String, Vec<Event>) {
    let mut reading = Reading { types, visit: &visits[0], later: &visits[1..], events: Vec::new() };
    (reading.stack_op(), reading.events)
}

impl Reading<'_, '_, '_> {
    fn name(&self, reg: Reg) -> &'static str {
        self.types.program.image.isa.reg_name(reg)
    }

    fn operand(&self, operand: Operand) -> String {
        match operand {
            Operand::Reg(reg) => self.name(reg).into(),
            Operand::Imm(number) => numeral(number),
        }
    }

    fn event(&mut self, value: Value, symbol: String, meaning: String) {
        self.events.push(Event { trace: self.types.trace_of(value), symbol, meaning });
    }

    /// `reg` starts a trace.
    fn introduce(&mut self, reg: Reg, how: &str) {
        let value = self.visit.after.get(reg);
        if let Some(ty) = self.types.text(value, &self.visit.after).filter(|_| reg != Reg::ZERO) {
            self.event(value, ty, format!("{} is {how}", self.name(reg)));
        }
    }

    fn height(&self, value: Value) -> Option<i32> {
        self.types.trace.values.number(value).height()
    }

    fn stack_op(&mut self) -> String {
        let op = self.visit.instruction.op;
        match op {
            Op::Nop => "nop".into(),
            Op::Const { dst, .. } => self.constant(dst),
            Op::Copy { dst, src } => self.copy(dst, src),
            Op::CopyPair { dst, src, .. } => format!("mov {} {}", self.name(dst[0]), self.name(src[0])),
            Op::Select { dst, then, otherwise, .. } => {
                format!("select {} {} {}", self.name(dst), self.name(then), self.name(otherwise))
            }
            Op::Calc { dst, alu, left, right } => self.calc(dst, alu, left, right),
            Op::Load { data, address } => self.access(data, address, false),
            Op::LoadLinked { dst, address } => self.access(Data::Word(dst), address, false),
            Op::Store { data, address } => self.access(data, address, true),
            Op::StoreConditional { src, address, .. } | Op::Atomic { src, address, .. } => {
                self.access(Data::Word(src), address, true)
            }
            Op::Jump { condition, target, .. } => self.jump(condition, target),
            Op::SystemCall => "syscall".into(),
            Op::Trap(_) => "trap".into(),
            Op::ExceptionReturn => "return".into(),
            Op::Other(_) => {
                op.writes().iter().filter(|reg| reg.is_general()).for_each(|reg| self.introduce(reg, "new data"));
                let regs = op.writes().iter().chain(op.reads().iter()).map(|reg| self.name(reg));
                std::iter::once("calc").chain(regs).collect::<Vec<_>>().join(" ")
            }
        }
    }

    fn constant(&mut self, dst: Reg) -> String {
        let value = self.visit.after.get(dst);
        let Number::Known(number) = self.types.trace.values.number(value) else { return "nop".into() };
        let Kind::Pointer(origin) = self.types.kind(value) else {
            self.introduce(dst, "a constant");
            return format!("mov {} {}", self.name(dst), numeral(number));
        };
        let (usage, address) = (self.types.usage(&origin), self.types.program.address_name(number));
        self.introduce(dst, if usage.step.is_some() { "the address of a string" } else { "the address of an array" });
        match usage.step {
            Some(step) => format!("newx {} {address} {step}", self.name(dst)),
            None => format!("newh {} {address} {}", self.name(dst), usage.size),
        }
    }

    fn copy(&mut self, dst: Reg, src: Reg) -> String {
        let (stack, value) = (self.types.program.abi.stack, self.visit.holds(src));
        if dst == stack {
            return format!("{} {}", if self.pop() { "rspf" } else { "cspf" }, self.name(src));
        }
        if src != stack {
            return format!("mov {} {}", self.name(dst), self.name(src));
        }
        // The stack pointer moves to the copy if that is what the frame is next reached from.
        let next_base = self.later.iter().take(LOOK_AHEAD).find_map(|visit| match visit.instruction.op {
            Op::Load { address: Address { base, .. }, .. } | Op::Store { address: Address { base, .. }, .. } => {
                Some(base).filter(|base| visit.holds(*base) == value)
            }
            Op::Calc { left, .. } => Some(left).filter(|left| visit.holds(*left) == value),
            _ => None,
        });
        format!("{} {}", if next_base == Some(dst) { "mspt" } else { "cspt" }, self.name(dst))
    }

    /// Whether the instruction raises the stack pointer, which is then an event.
    fn pop(&mut self) -> bool {
        let stack = self.types.program.abi.stack;
        let (before, after) = (self.visit.holds(stack), self.visit.after.get(stack));
        let size = self.height(after).zip(self.height(before)).map_or(0, |(after, before)| after - before);
        if size > 0 {
            self.event(before, format!("{size}↓"), format!("the frame of {size} bytes ends"));
        }
        size > 0
    }

    fn calc(&mut self, dst: Reg, alu: Alu, left: Reg, right: Operand) -> String {
        let (from, to) = (self.visit.holds(left), self.visit.after.get(dst));
        let [target, source] = [dst, left].map(|reg| self.name(reg));
        let kinds = (self.types.kind(from), self.types.kind(to));
        match (kinds, alu, right) {
            ((Kind::Frame(_), Kind::Frame(_)), ..) if self.height(to) <= self.height(from) => {
                let size = self.height(from).zip(self.height(to)).map(|(from, to)| from - to).filter(|size| *size > 0);
                let size = size.map_or_else(|| self.operand(right), |size| size.to_string());
                self.event(from, format!("{size}↑"), format!("a frame of {size} bytes is made"));
                return if dst == left { format!("push {size}") } else { format!("pushto {target} {size}") };
            }
            ((Kind::Pointer(origin), Kind::Pointer(same)), Alu::Add, Operand::Imm(step)) if origin == same => {
                let step = step as i32;
                self.event(from, format!("{step}↓"), format!("the pointer takes a step of {step}"));
                return if dst == left {
                    format!("stepx {target} {step}")
                } else {
                    format!("stepto {target} {source} {step}")
                };
            }
            ((_, Kind::Pointer(_)), ..) if matches!(self.types.trace.values.number(to), Number::Known(_)) => {
                return self.constant(dst);
            }
            _ => self.introduce(dst, "new data"),
        }
        let name = match (alu, right) {
            (Alu::Add, Operand::Imm(_)) => "addaiu".into(),
            (Alu::Set(compare), _) => format!("set{}", comparison(compare)),
            _ => format!("{alu:?}").to_lowercase(),
        };
        format!("{name} {target} {source} {}", self.operand(right))
    }

    fn access(&mut self, data: Data, address: Address, stores: bool) -> String {
        let (reg, width) = match data {
            Data::Byte { reg, .. } => (reg, "b"),
            Data::Half { reg, .. } => (reg, "h"),
            Data::Word(reg) | Data::Left(reg) | Data::Right(reg) | Data::Boxed { lower: reg, .. } => (reg, ""),
            Data::Double { lower, .. } => (lower, "d"),
        };
        let (base, offset, name) = (self.visit.holds(address.base), self.operand(address.offset), self.name(reg));
        let (symbol, meaning, verb) = if stores { ('!', "written", "put") } else { ('?', "read", "get") };
        self.event(base, format!("{symbol}{offset}"), format!("offset {offset} is {meaning}"));
        let kind = self.types.kind(base);
        if matches!(kind, Kind::Frame(_))
            || (address.base == self.types.program.abi.stack && self.height(base).is_some())
        {
            if !stores && reg == self.types.program.abi.stack {
                self.pop();
            }
            return format!("{verb}{width} {name} {offset}");
        }
        if !stores {
            self.introduce(reg, "loaded from memory");
        }
        let place = format!("{name} {offset}({})", self.name(address.base));
        let letter = if width.is_empty() { "w" } else { width };
        match kind {
            Kind::Pointer(origin) if self.types.usage(&origin).step.is_some() => format!("{verb}{width}x {place}"),
            _ if stores => format!("s{letter}th {place}"),
            _ => format!("l{letter}fh {place}"),
        }
    }

    fn jump(&mut self, condition: Condition, target: Target) -> String {
        let (program, trace, site) = (self.types.program, self.types.trace, self.visit.address);
        let to = match target {
            Target::Direct(address) => {
                program.image.name(address).map_or_else(|| format!("{address:#x}"), str::to_owned)
            }
            Target::Indirect(reg, _) => self.name(reg).into(),
        };
        let action = match self.types.transfer(site) {
            Some(Transfer::Return) => "return".into(),
            Some(Transfer::Rebuild) => format!("gosub {to}"),
            Some(&Transfer::Call(call)) => {
                let call = &trace.calls[call];
                let to = match call.callees[..] {
                    [Callee::Function(entry)] => program.function_name(entry),
                    [Callee::Import(address)] => program.address_name(address),
                    _ => to.clone(),
                };
                format!("{} {to}", if call.tail { "goto" } else { "gosub" })
            }
            _ => format!("goto {to}"),
        };
        let action = if condition == Condition::Always { return action } else { action.trim_start_matches("goto ") };
        match condition {
            Condition::Compare(Compare::Ne, reg, Operand::Reg(Reg::ZERO) | Operand::Imm(0)) => {
                format!("ifnz {} {action}", self.name(reg))
            }
            Condition::Compare(Compare::Eq, reg, Operand::Reg(Reg::ZERO) | Operand::Imm(0)) => {
                format!("ifz {} {action}", self.name(reg))
            }
            Condition::Compare(compare, left, right) => {
                format!("if{} {} {} {action}", comparison(compare), self.name(left), self.operand(right))
            }
            _ => format!("ifbit {action}"),
        }
    }
}

fn comparison(compare: Compare) -> String {
    format!("{compare:?}").replace("Unsigned", "u").to_lowercase()
}

/// A large number is most likely an address or a mask.
fn numeral(number: u32) -> String {
    if (number as i32).unsigned_abs() < 1 << 16 { (number as i32).to_string() } else { format!("{number:#x}") }
}
