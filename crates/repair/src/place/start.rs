//! What a program shows of its surroundings, in the code that direct jumps and calls reach.

use super::Platform;
use crate::trailing;
use aliasproof_isa::{Alu, Condition, Data, Delay, Op, Operand, Other, Reg, Target};
use aliasproof_load::{Image, SectionKind};
use rustc_hash::FxHashSet;

/// The most instructions that are followed to find that a function never returns.
const LONGEST_EXIT: usize = 48;

/// A constant that the program puts in the stack pointer.
#[derive(Clone, Copy, Debug)]
pub(super) struct StackTop {
    pub address: u32,
    /// The same, or higher where the last step that made it may as well have made a frame.
    pub highest: u32,
}

#[derive(Default)]
pub(super) struct Start {
    pub stack_tops: Vec<StackTop>,
    pub reached: FxHashSet<u32>,
    /// Whether it has an instruction that faults in a process.
    is_privileged: bool,
    calls_system: bool,
}

/// The registers whose numbers are known on one path.
#[derive(Clone, Default)]
struct Known(Vec<(Reg, u32)>);

impl Start {
    /// Visits each instruction once, with the constants of the first path that comes to it.
    pub fn follow(image: &Image, entries: &[u32]) -> Start {
        let mut start = Start::default();
        let mut paths: Vec<(u32, Known)> =
            entries.iter().chain(&image.entry).map(|at| (*at, Known::default())).collect();
        while let Some((mut address, mut known)) = paths.pop() {
            while let Some(instruction) = image.instruction(address).filter(|_| start.reached.insert(address)) {
                let target = known.target(instruction.op);
                start.visit(image, instruction.op, &mut known);
                address = address.wrapping_add(instruction.size.into());
                if let Some(slot) = image.instruction(address).filter(|_| instruction.delay != Delay::None) {
                    start.visit(image, slot.op, &mut known);
                    address = address.wrapping_add(slot.size.into());
                }
                paths.extend(target.map(|target| (target, known.clone())));
                match instruction.op {
                    Op::Jump { link: Some(_), .. } | Op::SystemCall if trailing::is_data(image, address) => break,
                    Op::Jump { link: Some(_), .. } if target.is_some_and(|callee| exits(image, callee)) => break,
                    Op::Jump { link: Some(link), .. } => {
                        known.0.retain(|(reg, _)| *reg == link || Some(*reg) == image.isa.abi().global);
                    }
                    Op::Jump { condition: Condition::Always, .. } | Op::ExceptionReturn => break,
                    _ => {}
                }
                if !image.is_code(address) {
                    break;
                }
            }
        }
        start
    }

    fn visit(&mut self, image: &Image, op: Op, known: &mut Known) {
        self.is_privileged |= is_privileged(op);
        self.calls_system |= op == Op::SystemCall;
        let stack = image.isa.abi().stack;
        let result = known.result(image, op);
        let was_known = known.get(stack).is_some();
        known.0.retain(|(reg, _)| !op.writes().contains(*reg));
        let Some((dst, value)) = result else { return };
        if dst != stack {
            return known.0.push((dst, value));
        }
        // A constant takes two steps. Whatever moves the stack pointer after those makes a frame.
        match self.stack_tops.last_mut().filter(|_| was_known && op.reads().contains(stack)) {
            Some(top) => *top = StackTop { address: value, highest: top.highest.max(value) },
            None => self.stack_tops.push(StackTop { address: value, highest: value }),
        }
        known.0.extend(matches!(op, Op::Const { .. }).then_some((dst, value)));
    }

    /// A process cannot even end without a system call, and is given its stack.
    pub fn platform(&self, image: &Image) -> Platform {
        let is_process = self.calls_system || (self.stack_tops.is_empty() && has_system_call(image));
        if is_process && !self.is_privileged { Platform::Process } else { Platform::BareMetal }
    }
}

/// Whether it faults in a process.
pub(crate) fn is_privileged(op: Op) -> bool {
    matches!(op, Op::ExceptionReturn | Op::Other(Other::Control(_) | Other::Wait | Other::Privileged { .. }))
}

/// Whether the function at `address` runs straight into a loop around a system call, as `exit` does. Data may follow a call
/// of it.
fn exits(image: &Image, mut address: u32) -> bool {
    let (mut known, mut passed, mut last_call) = (Known::default(), Vec::new(), None);
    while let Some(instruction) = image.instruction(address).filter(|_| passed.len() < LONGEST_EXIT) {
        if let Some(position) = passed.iter().position(|earlier| *earlier == address) {
            return last_call >= Some(position);
        }
        last_call = if instruction.op == Op::SystemCall { Some(passed.len()) } else { last_call };
        passed.push(address);
        address = match (instruction.op, known.target(instruction.op)) {
            (Op::Jump { condition: Condition::Always, .. }, Some(target)) => target,
            (Op::Jump { .. }, _) => return false,
            _ => address.wrapping_add(instruction.size.into()),
        };
        known = Known(Vec::from_iter(known.result(image, instruction.op)));
    }
    false
}

fn has_system_call(image: &Image) -> bool {
    let code = image.sections.iter().filter(|section| section.kind == SectionKind::Code);
    let mut addresses = code.flat_map(|section| section.range.clone().step_by(image.isa.alignment() as usize));
    addresses.any(|address| image.instruction(address).is_some_and(|found| found.op == Op::SystemCall))
}

impl Known {
    fn get(&self, wanted: Reg) -> Option<u32> {
        let found = self.0.iter().find(|(reg, _)| *reg == wanted).map(|(_, value)| *value);
        found.or((wanted == Reg::ZERO).then_some(0))
    }

    fn operand(&self, operand: Operand) -> Option<u32> {
        match operand {
            Operand::Reg(reg) => self.get(reg),
            Operand::Imm(value) => Some(value),
        }
    }

    fn target(&self, op: Op) -> Option<u32> {
        match op {
            Op::Jump { target: Target::Direct(target), .. } => Some(target),
            Op::Jump { target: Target::Indirect(reg, by), .. } => Some(self.get(reg)?.wrapping_add_signed(by)),
            _ => None,
        }
    }

    /// The register that `op` gives a known number. A load is taken to find the initial data.
    fn result(&self, image: &Image, op: Op) -> Option<(Reg, u32)> {
        match op {
            Op::Const { dst, value } => Some((dst, value)),
            Op::Copy { dst, src } => Some((dst, self.get(src)?)),
            Op::Calc { dst, alu, left, right } => Some((dst, alu.apply(self.get(left)?, self.operand(right)?))),
            Op::Load { data: Data::Word(dst), address } => {
                let from = Alu::Add.apply(self.get(address.base)?, self.operand(address.offset)?);
                Some((dst, image.word(from).filter(|word| *word != 0)?))
            }
            _ => None,
        }
    }
}
